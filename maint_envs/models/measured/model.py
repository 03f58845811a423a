"""Measure a unit once a period, and replace it by its reading and its age. `WearProcess` has the equations."""

from collections.abc import Sequence
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from maint_envs.core.model import Gauge, Model, checked_observations
from maint_envs.core.parameters import NonNegative, Number, Positive, PositiveCount, parameter
from maint_envs.core.sampling import RESTART, SKIP, Sampler, generator_from, squash
from maint_envs.core.types import Policy
from maint_envs.core.wear_process import Belief, WearProcess
from maint_envs.errors import TooLargeError

RUN, REPLACE = range(2)
AGE_SCALE = 100  # periods, at which the observed age is one half
MOST_PERIODS = 5000  # in a mean life
MOST_VISITS = 10_000_000
USUAL_VISITS = 600_000
USUAL_LIVES = (400, 40_000)
_FAILED, _PERIODS, _LEVEL, _SCALE = range(4)  # the entries of a state


class Readings(NamedTuple):
    """Holds what is known of some units: the last reading of each, and the first of its life. Wear counts from new."""

    wear: np.ndarray
    age: np.ndarray
    first_wear: np.ndarray | float = 0.0
    first_age: np.ndarray | float = 0.0


class MeasuredWear(Model):
    """Replace a unit by its measurement and its age, where units wear at their own rates or the rate changes.

    The unit is measured once a period, and may then be replaced at once. One that is past the failure limit must be.
    Wear is a gamma process, whose scale each unit draws for itself and never shows. A fit to measurements gives this
    model where no wear matrix can hold what the records show. The objective is the long-run cost per period.

    The observation has the reading as a share of the way to the limit, the age of p periods as p / (p + 100), and
    whether the unit has failed.

    Raises:
        ValueError: if a parameter is not valid.
        TooLargeError: if a mean life has over 5,000 periods.

    Example:
        >>> import maint_envs as me
        >>> pipe = me.MeasuredWear(new=12, failure_limit=9, shape=20, scale=0.01, spread=0.4, pm_cost=1, cm_cost=10)
        >>> today = {"asset": ["fast", "slow"], "condition": [9.6, 9.6], "age": [3, 30]}
        >>> me.advise(pipe, today)["action"].tolist()
        ['replace', 'run']
    """

    new: Number = parameter(0, "the measurement of a new unit")
    failure_limit: Number = parameter(1, "the measurement at which a unit has failed")
    period: Positive = parameter(1, "the time between measurements, in the unit of the ages")
    shape: Positive = parameter(4, "up to the age t, wear is gamma with the shape `shape * t ** age_power`")
    scale: Positive = parameter(0.02, "the scale of that wear for a typical unit, in the measured unit")
    spread: NonNegative = parameter(0, "how much lives differ for that reason, as a coefficient of variation")
    age_power: Positive = parameter(1, "above 1 where wear speeds up with age, and below 1 where it slows down")
    wear_power: Number = parameter(0, "the rate has the factor (1 + wear / wear_offset) ** wear_power")
    wear_offset: Number = parameter(1, "in the measured unit; if it is negative, it must lie beyond the limit")
    noise: NonNegative = parameter(0, "the standard deviation of a measurement's error")
    pm_cost: Positive = parameter(1, "of a planned replacement")
    cm_cost: NonNegative = parameter(5, "of a replacement after failure, in all")
    lives: PositiveCount | None = parameter(None, "how many are simulated to find a cost; by default by their length")
    episode_time: Positive = parameter(1000, "the periods after which an episode is truncated")

    def check(self) -> None:
        if self.new == self.failure_limit:
            raise ValueError("failure_limit must differ from new")
        if self.wear_offset == 0 or (self.wear_power and -self.distance <= self.wear_offset < 0):
            raise ValueError(f"wear_offset must be above 0, or below {-self.distance:g}")
        if not self.mean_life <= MOST_PERIODS:
            raise TooLargeError(
                f"a mean life has {self.mean_life:,.0f} periods, past the limit of {MOST_PERIODS:,}; raise the period"
            )
        if self.simulated_lives * self.mean_life > MOST_VISITS:
            raise TooLargeError(f"lives times the periods of a mean life may be {MOST_VISITS:,} at most")

    @cached_property
    def process(self) -> WearProcess:
        return WearProcess(*(getattr(self, name) for name in WearProcess._fields))

    @property
    def distance(self) -> float:
        """Return the wear at failure."""
        return abs(self.failure_limit - self.new)

    @cached_property
    def failure_level(self) -> float:
        return float(self.process.level(np.array(self.distance)))

    @cached_property
    def mean_life(self) -> float:
        """Return it roughly, in periods.

        Wear that comes in a few jumps waits for the one that takes it past the limit.
        """
        scales = self.process.scales(self.process.prior, (np.arange(1000) + 0.5) / 1000)
        scales = 1 / (1 / scales + 0.5 / self.failure_level)
        return 1 + float(self.process.age_at(self.distance, scales).mean()) / self.period

    @property
    def simulated_lives(self) -> int:
        return self.lives or int(np.clip(USUAL_VISITS / self.mean_life, *USUAL_LIVES))

    def wear_of(self, measurements: np.ndarray) -> np.ndarray:
        return np.sign(self.failure_limit - self.new) * (measurements - self.new)

    def measurement_of(self, wear: np.ndarray) -> np.ndarray:
        return self.new + np.sign(self.failure_limit - self.new) * wear

    # What happens

    def worn(
        self, scales: np.ndarray, ages: np.ndarray, time: np.ndarray | float, rng: np.random.Generator
    ) -> np.ndarray:
        """Draw the rise in the level of units of these scales and ages, over that time."""
        return rng.gamma(self.process.clock(ages + time) - self.process.clock(ages), scales)

    def read(self, levels: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Draw the wear that is measured on units at these levels."""
        wear = self.process.wear(np.minimum(levels, self.failure_level))
        return wear + rng.normal(0, self.noise, wear.shape) if self.noise else wear

    # What is known

    def belief(self, readings: Readings) -> Belief:
        process = self.process
        clock = process.clock(readings.age) - process.clock(np.asarray(readings.first_age))
        level = process.level(readings.wear) - process.level(np.asarray(readings.first_wear))
        return process.belief(clock, level, readings.wear)

    def risk(self, readings: Readings, time: np.ndarray | float) -> np.ndarray:
        """Return the probability of passing the limit within that time of the last reading."""
        process = self.process
        wear = np.minimum(readings.wear, self.distance)
        clock = process.clock(readings.age + time) - process.clock(readings.age)
        gap = self.failure_level - process.level(wear)
        return process.exceedance(gap, clock, self.belief(readings), process.error(wear))

    # The environment

    @property
    def action_names(self) -> Sequence[str]:
        return ("run", "replace")

    @property
    def observation_size(self) -> int:
        return 3

    @property
    def time_limit(self) -> float:
        return self.episode_time

    @cached_property
    def masks(self) -> np.ndarray:
        return np.array([[True, True], [False, True]])

    def masks_for(self, observations: np.ndarray) -> np.ndarray:
        return self.masks[self.observed(observations)[1].astype(int)]

    def effective_actions(self, observations: np.ndarray, actions: np.ndarray) -> np.ndarray:
        return np.where(self.observed(observations)[1], REPLACE, actions)

    def observe(self, wear: np.ndarray, periods: np.ndarray, has_failed: np.ndarray) -> np.ndarray:
        share = np.clip(wear / self.distance, 0, 1)
        return np.column_stack([share, squash(periods, AGE_SCALE), has_failed]).astype(np.float32)

    def observed(self, observations: ArrayLike) -> tuple[Readings, np.ndarray]:
        """Return the readings behind observations, and whether each unit has failed."""
        share, age, failed = np.moveaxis(checked_observations(3, observations).astype(float), -1, 0)
        periods = np.rint(AGE_SCALE * age / np.maximum(1 - age, 1e-7))
        return Readings(share * self.distance, periods * self.period), failed > 0.5

    def limit_policy(self, measurement: float) -> Policy:
        """Return the policy that replaces from that measurement on, at any age."""
        return partial(self._from_wear, float(self.wear_of(np.array(measurement))))

    def _from_wear(self, limit: float, observations: ArrayLike) -> np.ndarray:
        readings, has_failed = self.observed(observations)
        return (has_failed | ((readings.wear >= limit) & (limit < self.distance))).astype(int)

    def gauges(self, box: np.ndarray) -> list[Gauge]:
        readings, has_failed = self.observed(box)
        text = "failed" if has_failed else f"{self.measurement_of(readings.wear):.4g}"
        return [Gauge("measurement", float(box[0]), text), Gauge("age", float(box[1]), f"{readings.age:.4g}")]

    @cached_property
    def sampler(self) -> Sampler:
        return Sampler(self._advance, tables=(), state_width=4)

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
        rng = generator_from(rng_function, rng_state)
        moved = actions != SKIP
        units = states[moved]
        runs = actions[moved] != RESTART
        has_failed = units[:, _FAILED] > 0
        is_replaced = runs & (has_failed | (actions[moved] == REPLACE))
        outcome[:2, moved] = is_replaced * np.where(has_failed, self.cm_cost, self.pm_cost), runs

        is_new = is_replaced | ~runs
        units[is_new] = 0
        units[is_new, _SCALE] = self.process.scales(self.process.prior, rng.random(is_new.sum()))
        units[:, _LEVEL] += self.worn(units[:, _SCALE], units[:, _PERIODS] * self.period, runs * self.period, rng)
        units[:, _PERIODS] += runs
        units[:, _FAILED] = units[:, _LEVEL] >= self.failure_level
        states[moved] = units
        observations[moved] = self.observe(self.read(units[:, _LEVEL], rng), units[:, _PERIODS], units[:, _FAILED])
        return len(actions)
