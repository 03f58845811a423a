"""Replace a unit at a chosen age, or when it fails before that (Barlow and Proschan 1965).

A step is one unit's life. It begins by paying for the replacement that ended the life before, so that every cost falls
at the moment from which it is discounted.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from maint_envs.core.checks import NonNegative, OptionalNonNegatives, Positive, parameter
from maint_envs.core.draws import draws_left, take
from maint_envs.core.durations import RandomTime
from maint_envs.core.loops import RESTART, SKIP, compiled
from maint_envs.core.model import Gauge, Model, Sampler

FIRST, PLANNED, FAILED = range(3)
OBSERVATIONS = np.eye(3, 2, -1, np.float32)
EARLIEST = 1e-12  # of the mean life, so that time always passes


@compiled
def advance(
    source: int, seat: int, pool: np.ndarray, states: np.ndarray, commands: np.ndarray, observations: np.ndarray,
    outcome: np.ndarray, prices: np.ndarray,
) -> int:  # fmt: skip
    """A command is the age at which to replace."""
    for e in range(len(commands)):
        if commands[e] == SKIP:
            continue
        cost, life, ending = 0.0, 0.0, FIRST
        if commands[e] != RESTART:
            cost, life = prices[int(states[e, 0])], take(pool, 0)
            life, ending = min(life, commands[e]), FAILED if life < commands[e] else PLANNED
        states[e, 0], observations[e, 0], observations[e, 1] = ending, ending == PLANNED, ending == FAILED
        outcome[0, e], outcome[1, e] = cost, life
    return draws_left(pool)


class Life(NamedTuple):
    """By the age chosen: the chance of each ending, and the length. All are discounted if the objective is."""

    planned: np.ndarray
    failed: np.ndarray
    length: np.ndarray


class AgeReplacement(Model):
    """Choose the age at which to replace a unit that has not failed."""

    lifetime: RandomTime = parameter({"distribution": "weibull_min", "c": 2.5, "scale": 1000}, "a distribution")
    pm_cost: Positive = parameter(1, "of a planned replacement")
    cm_cost: NonNegative = parameter(5, "of a replacement after failure, in all")
    continuous: bool = parameter(True, "true for any age as a Box action, false for a menu of ages")
    ages: OptionalNonNegatives = parameter(
        None, "the menu, to which never is added; by default 40 up to twice the mean"
    )
    episode_time: Positive = parameter(lambda given: 200 * given["lifetime"].mean or 1, "model time to truncation")

    def check(self) -> None:
        if self.lifetime.mean == 0:
            raise ValueError("lifetime is always 0")
        if self.ages is not None and (self.continuous or self.ages.ndim != 1 or not self.ages.all()):
            raise ValueError("ages must be a list of positive numbers, and needs continuous=False")

    @cached_property
    def menu(self) -> np.ndarray:
        return np.append(self.lifetime.mean * np.arange(1, 41) / 20 if self.ages is None else self.ages, np.inf)

    @property
    def action_names(self) -> Sequence[str]:
        return () if self.continuous else [*(f"replace at {age:.4g}" for age in self.menu[:-1]), "run to failure"]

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
        return np.array([0, self.pm_cost, self.cm_cost], float)

    @cached_property
    def sampler(self) -> Sampler:
        return Sampler(advance, (self.prices,), 1, [self.lifetime])

    def commands(self, actions: np.ndarray) -> np.ndarray:
        """The ages. A Box action a stands for the mean life times (1 + a) / (1 - a)."""
        if not self.continuous:
            return self.menu[actions]
        chosen = np.asarray(actions, float)[..., 0]
        with np.errstate(divide="ignore"):
            return self.lifetime.mean * np.maximum((1 + chosen) / (1 - chosen), EARLIEST)

    def action_for(self, age: float) -> np.ndarray:
        """The action for that age, or the nearest before it."""
        if not self.continuous:
            return np.argmax(np.where(self.menu <= age, self.menu, -self.menu))[()]  # type: ignore[index]
        action = np.array([1 - 2 / (age / self.lifetime.mean + 1)], np.float32)
        return np.nextafter(action, np.float32(-1)) if self.commands(action) > age else action

    def sampler_state(self, state: Any) -> tuple[np.ndarray, np.ndarray]:
        if not (isinstance(state, int | np.integer) and FIRST <= state <= FAILED):
            raise ValueError(f"state must be 0 for the first unit, 1 after a planned replacement or 2, not {state!r}")
        return np.array([state], float), OBSERVATIONS[state]

    def gauges(self, box: np.ndarray) -> list[Gauge]:
        return [Gauge("last unit", float(box @ [0.5, 1]), ("none", "replaced", "failed")[int(box @ [1, 2])])]

    def life(self, ages: np.ndarray, rate: float = 0.0) -> Life:
        cut = np.minimum(ages, 45 / rate) if rate else ages
        edges = np.union1d(cut[np.isfinite(cut)], [0.0])
        lengths = np.append(0, self.lifetime.survival_integrals(edges, rate).cumsum())
        length = np.append(lengths, self.lifetime.mean)[np.searchsorted(edges, cut)]
        finite = np.where(np.isfinite(ages), ages, 1.0)
        planned = np.isfinite(ages) * np.exp(-rate * finite) * self.lifetime.survival(np.nextafter(finite, 0))
        return Life(planned, np.maximum(1 - planned - rate * length, 0), length)

    def cost_at(self, ages: ArrayLike, discount: float | None = None) -> np.ndarray:
        """Of always replacing at each age: per unit of time or, with a discount for that unit, in all."""
        rate = -np.log(discount or 1)
        planned, failed, length = self.life(np.asarray(ages, float), rate)
        with np.errstate(divide="ignore"):
            return (self.pm_cost * planned + self.cm_cost * failed) / (length * (rate or 1))
