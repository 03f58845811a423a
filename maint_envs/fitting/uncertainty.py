"""How sure a fitted policy is: resample the assets, fit and solve again, and score the recommended policy there."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits
from tqdm import tqdm

from maint_envs.catalog import with_wear
from maint_envs.core.errors import NotConvergedError, require_count
from maint_envs.core.model import EnvLike, FittedWear
from maint_envs.core.score import relative_gap
from maint_envs.core.solution import Solution
from maint_envs.core.types import PolicyLike
from maint_envs.evaluation.dispatch import policy_cost
from maint_envs.fitting.likelihood import Likelihood, Tally, unknown_conditions
from maint_envs.fitting.wear import WearFit, wear_matrix
from maint_envs.solving import solve

FEW_ASSETS = 20


@dataclass(frozen=True, kw_only=True, eq=False)
class PolicyUncertainty:
    """Costs are per period. Intervals hold the middle 95% of the resamples."""

    solution: Solution = field(repr=False)
    """That of the model fitted to the whole log; its policy is the recommended one."""
    cost: float
    cost_interval: tuple[float, float]
    mean_loss: float
    loss_interval: tuple[float, float]
    """The recommended policy's gap in the resampled models."""
    current_cost: float | None = None
    saving: float | None = None
    saving_interval: tuple[float, float] | None = None
    """The current rule's cost minus the recommended policy's."""
    resamples: int
    """How many gave a model."""
    notes: tuple[str, ...]


@threadpool_limits.wrap(1, "blas")  # on matrices this small, threads only wait for each other
def policy_uncertainty(
    fit: WearFit, env: EnvLike, *, period: float, current: PolicyLike | None = None, resamples: int = 200, seed: int = 0
) -> PolicyUncertainty:
    """`env` and `period` are those of `fit.model`. `current` is the policy in use now, in any form `evaluate` takes."""
    require_count("resamples", resamples, 2)
    model, tally, generator = fit.model(env, period=period), Tally(fit.log), np.random.default_rng(seed)
    if tally.assets < 2:
        raise ValueError("resampling needs at least two assets; name each life of a single machine as an asset")
    best = solve(model)
    policies: list[PolicyLike] = [best.policy] if current is None else [best.policy, current]
    current_cost = None if current is None else policy_cost(model, current)
    costs = []
    for _ in tqdm(range(resamples), "resampling", delay=1, leave=False, disable=None):
        if (wear := _drawn(fit, tally, generator, period)) is not None:
            other = with_wear(model, FittedWear(fit.conditions, wear, fit.readings))
            costs.append([solve(other).cost, *(policy_cost(other, policy) for policy in policies)])
    if len(costs) < max(resamples / 2, 2):
        raise ValueError(
            f"only {len(costs)} of {resamples} resamples had data on every condition; merge rare conditions"
        )
    notes = [f"{tally.assets} assets are few to resample, so the intervals are too narrow"] * (
        tally.assets < FEW_ASSETS
    )
    if fit.estimate:
        notes.append("with these options, resamples are drawn from the estimates' normal approximation")
    if len(costs) < resamples:
        notes.append(
            f"{resamples - len(costs)} of {resamples} resamples gave no rates for some condition and are left out"
        )
    optimal, recommended, *present = np.transpose(costs)
    losses = list(map(relative_gap, recommended, optimal))
    return PolicyUncertainty(
        solution=best, cost=best.cost, cost_interval=middle(optimal), mean_loss=float(np.mean(losses)),
        loss_interval=middle(losses), current_cost=current_cost, resamples=len(costs), notes=tuple(notes),
        saving=None if current_cost is None else current_cost - best.cost,
        saving_interval=middle(present[0] - recommended) if present else None,
    )  # fmt: skip


def _drawn(fit: WearFit, tally: Tally, generator: np.random.Generator, period: float) -> np.ndarray | None:
    if fit.estimate:  # fitting again would take seconds each time
        return wear_matrix(fit.estimate.generator(generator.standard_normal(len(fit.estimate.unknowns))), period)
    copies = np.bincount(generator.integers(tally.assets, size=tally.assets), minlength=tally.assets)
    likelihood = Likelihood(tally.counts(copies), fit.jumps)
    if unknown_conditions(likelihood.counts.pairs, fit.jumps):
        return None
    try:
        return wear_matrix(likelihood.generator(likelihood.maximise(fit.generator)), period)
    except NotConvergedError:
        return None


def middle(values: ArrayLike) -> tuple[float, float]:
    low, high = np.quantile(np.asarray(values, float), [0.025, 0.975]).tolist()
    return low, high
