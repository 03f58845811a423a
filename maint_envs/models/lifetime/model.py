"""Replace a unit at a chosen age, or when it fails before that (Barlow and Proschan 1965).

A step is one unit's life. It begins by paying for the replacement that ended the life before, so that every cost falls
at the moment from which it is discounted.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from maint_envs.core.compiling import compiled
from maint_envs.core.durations import NEGLIGIBLE_EXPONENT, RandomTime, survival_integrals
from maint_envs.core.model import Gauge, Model
from maint_envs.core.parameters import NonNegative, OptionalNonNegatives, Positive, parameter
from maint_envs.core.sampling import RESTART, SKIP, Sampler, draws_left, take

# The sampler of AgeReplacement. The state is how the last life ended, and an action is the age at which to replace.


FIRST, PLANNED, FAILED = range(3)


@compiled
def advance(
    rng_function: int,
    rng_state: int,
    pool: np.ndarray,
    states: np.ndarray,
    actions: np.ndarray,
    observations: np.ndarray,
    outcome: np.ndarray,
    prices: np.ndarray,
) -> int:
    costs, durations = outcome
    for copy in range(len(actions)):
        age = actions[copy]
        if age == SKIP:
            continue
        if age == RESTART:
            cost = 0.0
            duration = 0.0
            ending = FIRST
        else:
            cost = prices[int(states[copy, 0])]
            lifetime = take(pool, 0)
            duration = min(lifetime, age)
            ending = FAILED if lifetime < age else PLANNED
        states[copy, 0] = ending
        observations[copy, 0] = ending == PLANNED
        observations[copy, 1] = ending == FAILED
        costs[copy] = cost
        durations[copy] = duration
    return draws_left(pool)


# The model


OBSERVATIONS = np.array([[0, 0], [1, 0], [0, 1]], np.float32)
"""By how the last life ended."""
ENDINGS = ("none", "replaced", "failed")
EARLIEST = 1e-12  # of the mean life, so that time always passes


class Life(NamedTuple):
    """Holds what is expected of a life, by the age chosen. All is discounted if the objective is.

    Attributes:
        planned, failed: the probability of each ending.
        length: its expected length.
        length_error, probability_error: how far off the length, and either probability, may be.
    """

    planned: np.ndarray
    failed: np.ndarray
    length: np.ndarray
    length_error: np.ndarray
    probability_error: np.ndarray


def discount_rate(discount: float | None) -> float:
    """Return the rate per unit of time, so that the discount factor is exp(-rate * time)."""
    return -np.log(discount or 1)


class AgeReplacement(Model):
    """Choose the age at which to replace a unit that has not failed.

    A step is one unit's life, which ends at the age chosen or in a failure before that. With survival function R,
    replacing at age T costs (pm_cost R(T) + cm_cost (1 - R(T))) / (integral of R from 0 to T) per unit of time (Barlow
    and Proschan 1965). A Box action a in [-1, 1] stands for the age m (1 + a) / (1 - a), where m is the mean life.

    The observation says whether the last unit was replaced as planned, and whether it failed.

    Raises:
        ValueError: if a parameter is not valid, or `ages` is given with `continuous=True`.

    Example:
        >>> import maint_envs as me
        >>> from scipy import stats
        >>> model = me.AgeReplacement(lifetime=stats.weibull_min(2.5, scale=1000), pm_cost=1, cm_cost=5)
        >>> round(me.solve(model).age)
        493
    """

    lifetime: RandomTime = parameter(
        {"distribution": "weibull_min", "c": 2.5, "scale": 1000}, "a SciPy distribution, in any unit of time"
    )
    pm_cost: Positive = parameter(1, "of a planned replacement")
    cm_cost: NonNegative = parameter(5, "of a replacement after failure, in all")
    continuous: bool = parameter(True, "true for any age as a Box action, false for a menu of ages")
    ages: OptionalNonNegatives = parameter(
        None, "the menu, to which never is added; by default 40 up to twice the mean"
    )
    episode_time: Positive = parameter(
        lambda given: 200 * given["lifetime"].mean or 1, "model time to truncation; by default 200 mean lives"
    )

    latest_age: ClassVar[float] = 100
    """In mean lives, the latest that the solver looks at beside the lifetime's own quantiles."""

    def check(self) -> None:
        if self.lifetime.mean == 0:
            raise ValueError("lifetime is always 0")
        if self.ages is not None and (self.continuous or self.ages.ndim != 1 or not self.ages.all()):
            raise ValueError("ages must be a list of positive numbers, and needs continuous=False")

    @cached_property
    def menu(self) -> np.ndarray:
        """Return the age that each Discrete action stands for."""
        ages = self.lifetime.mean * np.arange(1, 41) / 20 if self.ages is None else self.ages
        return np.append(ages, np.inf)

    def choices_among(self, ages: np.ndarray) -> np.ndarray:
        """Return these ages if any age may be chosen, and otherwise the finite ones of the menu."""
        return ages if self.continuous else self.menu[:-1]

    @property
    def action_names(self) -> Sequence[str]:
        if self.continuous:
            return ()
        return [*(f"replace at {age:.4g}" for age in self.menu[:-1]), "run to failure"]

    @property
    def action_size(self) -> int:
        return int(self.continuous)

    @property
    def observation_size(self) -> int:
        return 2

    @property
    def time_limit(self) -> float:
        return self.episode_time

    @cached_property
    def prices(self) -> np.ndarray:
        """Return the prices, by how the last life ended."""
        return np.array([0, self.pm_cost, self.cm_cost], float)

    @cached_property
    def sampler(self) -> Sampler:
        return Sampler(advance, tables=(self.prices,), state_width=1, pooled=[self.lifetime])

    def encode_actions(self, actions: np.ndarray) -> np.ndarray:
        """Return the ages. A Box action a stands for the mean life times (1 + a) / (1 - a)."""
        if not self.continuous:
            return self.menu[actions]
        chosen = np.asarray(actions, float)[..., 0]
        with np.errstate(divide="ignore"):
            return self.lifetime.mean * np.maximum((1 + chosen) / (1 - chosen), EARLIEST)

    def action_for(self, age: float) -> np.ndarray:
        """Return the action for that age, or the nearest before it."""
        if not self.continuous:
            preference = np.where(self.menu <= age, self.menu, -self.menu)  # with none before it, the earliest
            return np.asarray(np.argmax(preference))[()]
        action = np.array([1 - 2 / (age / self.lifetime.mean + 1)], np.float32)
        if self.encode_actions(action) > age:  # it was rounded up
            return np.nextafter(action, np.float32(-1))
        return action

    def sampler_state(self, state: Any) -> tuple[np.ndarray, np.ndarray]:
        if not (isinstance(state, int | np.integer) and FIRST <= state <= FAILED):
            raise ValueError(f"state must be 0 for the first unit, 1 after a planned replacement or 2, not {state!r}")
        return np.array([state], float), OBSERVATIONS[state]

    def gauges(self, box: np.ndarray) -> list[Gauge]:
        ending = int(box @ [1, 2])
        return [Gauge("last unit", ending / 2, ENDINGS[ending])]

    def life(self, ages: np.ndarray, rate: float = 0.0) -> Life:
        """Return what is expected of a unit that is replaced at each of these ages, at that discount rate."""
        ends = np.minimum(ages, NEGLIGIBLE_EXPONENT / rate) if rate else ages
        edges = np.union1d(ends[np.isfinite(ends)], [0.0])
        areas = survival_integrals(self.lifetime, edges, rate)
        mean = self.lifetime.moment(1)
        length_up_to_edge = np.concatenate([[0], areas.value.cumsum(), [mean.value]])  # the last for no end
        length = length_up_to_edge[np.searchsorted(edges, ends)]
        length_error = np.where(np.isfinite(ends), areas.error, mean.error)

        is_planned = np.isfinite(ages)
        finite = np.where(is_planned, ages, 1.0)
        reaches_age = self.lifetime.survival(np.nextafter(finite, 0))  # an atom at that very age is no failure
        planned = is_planned * np.exp(-rate * finite) * reaches_age
        failed = np.maximum(1 - planned - rate * length, 0)
        probability_error = is_planned * self.lifetime.survival_error + rate * length_error
        return Life(planned, failed, length, length_error, probability_error)

    def cost_at(self, ages: ArrayLike, discount: float | None = None) -> np.ndarray:
        """Return the cost of always replacing at each age: per unit of time or, with a discount, in all."""
        rate = discount_rate(discount)
        return self.cost_of(self.life(np.asarray(ages, float), rate), rate)

    def cost_of(self, life: Life, rate: float) -> np.ndarray:
        """Return the cost of an endless series of such lives, at that discount rate."""
        with np.errstate(divide="ignore"):
            return (self.pm_cost * life.planned + self.cm_cost * life.failed) / (life.length * (rate or 1))

    def costs_under(self, ages: np.ndarray, cumulative_hazards: np.ndarray) -> np.ndarray:
        """Return [lifetime, age]: roughly the long-run costs with other lifetimes, from their hazards on a grid."""
        from scipy.integrate import cumulative_trapezoid  # slow to import, and most models have no use for it

        survival = np.exp(-cumulative_hazards)
        length = ages[0] * survival[:, :1] + cumulative_trapezoid(ages * survival, np.log(ages), initial=0)
        return self.cost_of(Life(survival, 1 - survival, length, np.zeros(0), np.zeros(0)), rate=0.0)
