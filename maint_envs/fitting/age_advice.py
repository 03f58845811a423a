"""At what age to replace, what that saves, and how sure both are."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from tqdm import tqdm

from maint_envs import catalog
from maint_envs.core.errors import require_count
from maint_envs.core.model import EnvLike
from maint_envs.core.solution import Solution
from maint_envs.fitting.lifetime import LifetimeFit, is_large, refitted
from maint_envs.fitting.uncertainty import middle
from maint_envs.solving import solve


@dataclass(frozen=True, kw_only=True, eq=False)
class AgeAdvice:
    """Costs are per unit of time. Intervals hold the middle 95% of the resamples, and are None without any."""

    solution: Solution = field(repr=False)
    age: float
    cost: float
    run_to_failure: float
    saving: float
    age_interval: tuple[float, float] | None
    saving_interval: tuple[float, float] | None
    """Of replacing at `age`, in the resampled distributions."""
    resamples: int
    notes: tuple[str, ...]


def replacement_advice(
    fit: LifetimeFit, env: EnvLike = catalog.FOR_LIFETIMES, *, resamples: int = 200, seed: int = 0, **parameters: object
) -> AgeAdvice:
    """`parameters` are those of the model, such as pm_cost and cm_cost."""
    require_count("resamples", resamples, 0)
    model = catalog.resolve(env, **parameters | {"lifetime": fit.distribution})
    best: Any = solve(model)
    generator, ages, savings, notes = np.random.default_rng(seed), [], [], list(best.notes)
    for _ in tqdm(range(resamples), "resampling", delay=1, leave=False, disable=None):
        if (lifetime := refitted(fit, generator)) is not None and np.isfinite(lifetime.mean()):
            other: Any = model.replace(lifetime=lifetime)
            ages.append(getattr(solve(other), "age"))  # noqa: B009 - a type checker cannot know the solution's class
            savings.append(np.diff(other.cost_at([best.age, np.inf]))[0])
    if len(ages) < resamples:
        notes.append(
            f"{resamples - len(ages)} of {resamples} resamples have no estimate, so any interval is too narrow"
        )
    if resamples and is_large(fit.lives):
        notes.append("with so many records, resamples are drawn from the estimates' normal approximation")
    if np.inf > best.age > (oldest := fit.lives.lower.max()):
        notes.append(f"no unit was seen to work beyond the age {oldest:.4g}, so this age rests on the fitted tail")
    enough = len(ages) >= max(resamples / 2, 2)
    low, high = np.quantile(ages, [0.025, 0.975], method="nearest").tolist() if enough else (0, 0)
    return AgeAdvice(
        solution=best, age=best.age, cost=best.cost, run_to_failure=best.run_to_failure, resamples=len(ages),
        saving=best.run_to_failure - best.cost, age_interval=(low, high) if enough else None,
        saving_interval=middle(savings) if enough else None, notes=tuple(notes),
    )  # fmt: skip
