"""How sure a fitted policy is: resample the assets, fit and solve again, and score the recommended policy there."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits
from tqdm import tqdm

from maint_envs.core.model import EnvLike
from maint_envs.core.score import relative_gap
from maint_envs.core.solution import Solution
from maint_envs.core.types import PolicyLike
from maint_envs.errors import require_count
from maint_envs.evaluation.scoring import policy_cost
from maint_envs.fitting.gamma_process import GammaProcessFit
from maint_envs.fitting.replay import limit_of
from maint_envs.fitting.wear import WearFit
from maint_envs.solving import optimum, solve

FEW_ASSETS = 20


@dataclass(frozen=True, kw_only=True, eq=False)
class PolicyUncertainty:
    """The result of `policy_uncertainty`. Costs are per period. Intervals hold the middle 95% of the resamples.

    Attributes:
        solution: that of the model fitted to the whole log; its policy is the recommended one.
        cost, cost_interval: the optimal cost.
        mean_loss, loss_interval: the recommended policy's gap in the resampled models.
        current_cost: that of the current rule, if one was given.
        saving, saving_interval: the current rule's cost minus the recommended policy's.
        limit_interval: where the best policies are one limit, the number of the lowest condition that they maintain.
            For a model without conditions, it is that of the best limit on the measurement.
        resamples: how many gave a model.
        notes: whatever casts doubt on the intervals.
    """

    solution: Solution = field(repr=False)
    cost: float
    cost_interval: tuple[float, float]
    mean_loss: float
    loss_interval: tuple[float, float]
    current_cost: float | None = None
    saving: float | None = None
    saving_interval: tuple[float, float] | None = None
    limit_interval: tuple[float, float] | None = None
    resamples: int
    notes: tuple[str, ...]


@threadpool_limits.wrap(1, "blas")  # on matrices this small, threads only wait for each other
def policy_uncertainty(
    fit: WearFit | GammaProcessFit,
    env: EnvLike,
    *,
    period: float,
    current: PolicyLike | None = None,
    resamples: int = 200,
    seed: int = 0,
) -> PolicyUncertainty:
    """Find the best policy for fitted wear, and resample the assets to see how much it may lose.

    Args:
        fit: the result of `fit_wear` or `fit_gamma_process`.
        env: an id, a model file or a model with your costs, which takes the fitted wear.
        period: the time between decisions, in the log's unit.
        current: the policy in use now, in any form that `evaluate` takes; none by default.
        resamples: the number of bootstrap resamples, at least 2; 200 by default.
        seed: that of the resampling; 0 by default.

    Returns:
        The `solution`, its `cost` per period with `cost_interval`, and its `mean_loss` with `loss_interval`. With
        `current`, also the `saving` with `saving_interval`.

    Raises:
        ValueError: if the log has one asset only, or most resamples lack data on some condition.

    Example:
        >>> from pathlib import Path
        >>> import maint_envs as me
        >>> import numpy as np
        >>> grades = (np.random.default_rng(0).random((30, 9)) < 0.2).cumsum(axis=1).clip(max=2)  # by pump and month
        >>> rows = [f"{pump},{month},{grades[pump, month]}" for pump in range(30) for month in range(9)]
        >>> _ = Path("pumps.csv").write_text("\\n".join(["asset,time,condition", *rows]))
        >>> fit = me.fit_wear("pumps.csv")
        >>> costs = {"pm_cost": 5, "cm_cost": 40, "running_cost": [0, 0, 100]}
        >>> pump = me.Fleet(components=[{"wear": fit.wear(1)} | costs])
        >>> sure = me.policy_uncertainty(fit, pump, period=1, resamples=20)
        >>> low, high = sure.cost_interval
        >>> low < sure.cost < high
        True
    """
    require_count("resamples", resamples, 2)
    model = fit.model(env, period=period)
    resampling = fit.resampling(model, period)
    if resampling.assets < 2:
        raise ValueError("resampling needs at least two assets; name each life of a single machine as an asset")
    best = optimum(model)
    current_cost = None if current is None else policy_cost(model, current)

    rng = np.random.default_rng(seed)
    optimal_costs = []
    losses = []
    savings = []
    limits: list[float] = []
    for _ in tqdm(range(resamples), "resampling", delay=1, leave=False, disable=None):
        resampled = resampling.draw(rng)
        if resampled is None:
            continue
        best_there = solve(resampled)
        optimal_costs.append(best_there.cost)
        limit = limit_of(best_there) or getattr(best_there, "limit", None)
        if limit is not None:
            limits.append(limit)
        recommended_cost = policy_cost(resampled, best.policy)
        losses.append(relative_gap(recommended_cost, optimal_costs[-1]))
        if current is not None:
            savings.append(policy_cost(resampled, current) - recommended_cost)

    usable = len(optimal_costs)
    if usable < max(resamples / 2, 2):
        raise ValueError(f"only {usable} of {resamples} resamples had data on every condition; merge rare conditions")
    notes = list(resampling.notes)
    if resampling.assets < FEW_ASSETS:
        notes.insert(0, f"{resampling.assets} assets are few to resample, so the intervals are too narrow")
    if usable < resamples:
        notes.append(f"{resamples - usable} of {resamples} resamples gave no rates for some condition and are left out")
    limit_interval = None
    if len(limits) == usable:
        limit_interval = tuple(np.quantile(limits, [0.025, 0.975], method="nearest").tolist())
    return PolicyUncertainty(
        solution=best,
        cost=best.cost,
        cost_interval=percentile_interval(optimal_costs),
        mean_loss=float(np.mean(losses)),
        loss_interval=percentile_interval(losses),
        current_cost=current_cost,
        saving=None if current_cost is None else current_cost - best.cost,
        saving_interval=percentile_interval(savings) if savings else None,
        limit_interval=limit_interval,
        resamples=usable,
        notes=tuple(notes),
    )


def percentile_interval(values: ArrayLike) -> tuple[float, float]:
    """Return the middle 95%."""
    low, high = np.quantile(np.asarray(values, float), [0.025, 0.975]).tolist()
    return low, high
