"""Overhaul a machine whose repairs leave it as old as it was.

Its failures are then a Poisson process, and their expected number by the age t is the cumulative hazard H(t) of the
time to the first one. Overhauling it at the age T costs (pm_cost + cm_cost H(T)) / T per unit of time.
"""

from functools import cached_property
from typing import Any, ClassVar, cast

import numpy as np

from maint_envs.core.advice import ActionCosts, Forecast, SolveLater, Today
from maint_envs.core.durations import RandomTime
from maint_envs.core.model import Gauge, Model
from maint_envs.core.parameters import NonNegative, Positive, parameter
from maint_envs.core.sampling import RESTART, SKIP, Sampler, generator_from
from maint_envs.core.solution import Objective
from maint_envs.models.lifetime.advice import AGE
from maint_envs.models.lifetime.model import FIRST, OBSERVATIONS, PLANNED, AgeReplacement, Life
from maint_envs.models.lifetime.solver import AgeSolution

MOST_DRAWN = 1e15  # failures; NumPy draws no Poisson number with a far greater mean


class MinimalRepair(AgeReplacement):
    """Choose the age at which to overhaul a machine whose repairs do not renew it.

    A step runs from one overhaul to the next, and pays for the repairs in between and for the overhaul that ends it.
    With a Weibull as the time to the first failure, the failures are a power-law process. The actions are those of
    AgeReplacement, where never stands for a million times the mean time to the first failure.

    Raises:
        ValueError: if a parameter is not valid.

    Example:
        >>> import maint_envs as me
        >>> from scipy import stats
        >>> model = me.MinimalRepair(lifetime=stats.weibull_min(3, scale=1000), pm_cost=1, cm_cost=10)
        >>> round(me.solve(model).age)
        368
    """

    lifetime: RandomTime = parameter(
        {"distribution": "weibull_min", "c": 2.5, "scale": 1000}, "that of the time to the first failure"
    )
    pm_cost: Positive = parameter(5, "of an overhaul, which makes the machine as good as new")
    cm_cost: NonNegative = parameter(1, "of a failure with its repair, which leaves the machine as old as it was")

    latest_age: ClassVar[float] = 1e6

    def check(self) -> None:
        super().check()
        if (
            not hasattr(self.lifetime.distribution, "logsf")
            or self.lifetime.is_discrete
            or self.lifetime.highest < np.inf
        ):
            raise ValueError("lifetime must be a continuous distribution without a greatest value, such as a Weibull")

    def failures_by(self, ages: np.ndarray) -> np.ndarray:
        """Return the expected number from new up to each age."""
        with np.errstate(over="ignore"):
            return np.minimum(-self.lifetime.distribution.logsf(ages), 1e200)

    def life(self, ages: np.ndarray, rate: float = 0.0) -> Life:
        length = np.minimum(ages, self.latest_age * self.lifetime.mean)
        no_error = np.zeros(length.shape)
        return Life(np.ones(length.shape), self.failures_by(length), length, no_error, no_error)

    def costs_under(self, ages: np.ndarray, cumulative_hazards: np.ndarray) -> np.ndarray:
        return (self.pm_cost + self.cm_cost * cumulative_hazards) / ages

    @cached_property
    def sampler(self) -> Sampler:
        return Sampler(self._advance, tables=(), state_width=1)

    def _advance(
        self,
        rng_function: int,
        rng_state: int,
        pool: np.ndarray,
        states: np.ndarray,
        actions: np.ndarray,
        observations: np.ndarray,
        outcome: np.ndarray,
    ) -> int:
        runs = actions >= 0
        life = self.life(actions[runs])
        failures = generator_from(rng_function, rng_state).poisson(np.minimum(life.failed, MOST_DRAWN))
        outcome[:2, actions == RESTART] = 0
        outcome[:2, runs] = self.pm_cost + self.cm_cost * failures, life.length
        moved = actions != SKIP
        states[moved, 0] = np.where(runs[moved], PLANNED, FIRST)
        observations[moved] = OBSERVATIONS[states[moved, 0].astype(int)]
        return len(actions)

    def sampler_state(self, state: Any) -> tuple[np.ndarray, np.ndarray]:
        return Model.sampler_state(self, state)

    def gauges(self, box: np.ndarray) -> list[Gauge]:
        return [Gauge("machine", 0.0, "overhauled" if box[0] else "new")]


def work_list(model: MinimalRepair, objective: Objective, today: Today, solve: SolveLater) -> ActionCosts:
    """Price the actions.

    With the optimum g, an overhaul at the age T leaves cm_cost H(T) - g T to pay, but for a constant.
    """
    ages = today.amounts(AGE)
    best = cast(AgeSolution, solve())
    next_visit = ages + today.period

    def to_pay(planned_ages: np.ndarray) -> np.ndarray:
        return model.cm_cost * model.failures_by(planned_ages) - best.cost * planned_ages

    is_due = ages >= best.age
    extra_cost = np.full(len(ages), np.nan)
    cost_of_waiting = np.zeros(len(ages))
    if best.age < np.inf:
        as_advised = to_pay(np.maximum(ages, best.age))
        cost_of_waiting = np.maximum(to_pay(np.maximum(next_visit, best.age)) - as_advised, 0)
        extra_cost = np.where(is_due, cost_of_waiting, np.maximum(to_pay(ages) - as_advised, 0))
    return ActionCosts(
        names=("run", "overhaul"),
        chosen=is_due.astype(int),
        is_allowed=np.ones((len(ages), 2), bool),
        extra=np.where(np.column_stack([is_due, ~is_due]), extra_cost[:, None], 0),
        is_due=is_due,
        as_read={AGE: ages},
        details={"replace_in": np.maximum(best.age - ages, 0)},
        failure_probability=-np.expm1(model.failures_by(ages) - model.failures_by(next_visit)),
        cost_of_waiting=cost_of_waiting,
        notes=tuple(best.notes_on_cost),
    )


def forecast(model: MinimalRepair, today: Today, periods: int, solve: SolveLater) -> Forecast:
    ages = today.amounts(AGE)
    counts = today.counts()
    edges = today.period * np.arange(periods + 1)
    age = min(cast(AgeSolution, solve()).age, 2 * (ages.max() + edges[-1]))
    ages = np.minimum(ages, age)
    per_cycle = model.failures_by(np.array(age))

    overhauls = np.zeros(len(edges))
    failures = np.zeros(len(edges))
    for number, time in enumerate(edges[1:], 1):
        cycles = np.ceil((ages + time) / age * (1 - 1e-12)) - 1
        overhauls[number] = counts @ cycles
        age_then = ages + time - cycles * age
        failures[number] = counts @ (cycles * per_cycle + model.failures_by(age_then) - model.failures_by(ages))
    planned, failed = np.diff([overhauls, failures])
    return Forecast(planned, failed, model.pm_cost * planned + model.cm_cost * failed)
