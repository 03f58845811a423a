"""Inspection and replacement of a system with phase-type wear (Yeh and Lam 1993).

Each decision is an interval t: 0 replaces the system, and any other runs it until an inspection after t or a
failure, whichever is first. A failure is followed by its replacement within the same step.
"""

from abc import abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import solve_triangular

from maint_envs.core.model import Model
from maint_envs.core.numerics import ApproximateCost
from maint_envs.core.parameters import (
    GeneratorMatrix,
    NonNegative,
    NonNegatives,
    OptionalNonNegatives,
    Positive,
    WholeNumbers,
    parameter,
    require_shape,
)
from maint_envs.core.sampling import Sampler, alias_table
from maint_envs.errors import TooLargeError
from maint_envs.models.inspection import sampler as kernel
from maint_envs.models.inspection.phase_fit import Sojourn, join_stages, series_generator, stage_generators
from maint_envs.models.inspection.sampler import TransientDistribution

# The expected totals of a step or of a renewal cycle, which stand in the last axis of an array.
#
# A policy's long-run cost is the cost of a cycle from one renewal to the next, over the length of that cycle.


COST_COMPONENTS = ("operating", "inspection", "replacement", "downtime")
# Over the time of a cycle, the running time gives the availability, and the failures give their rate.
MEASURES = ("availability", "failure_rate")
TOTALS = ("cost", "time", *COST_COMPONENTS, *MEASURES, "renewals")
COST = TOTALS.index("cost")
TIME = TOTALS.index("time")
RUNNING_TIME = TOTALS.index("availability")
RENEWALS = TOTALS.index("renewals")


def cost_rate(cycle: np.ndarray) -> np.ndarray:
    return cycle[..., COST] / cycle[..., TIME]


def excess(totals: np.ndarray, rate: float) -> np.ndarray:
    """Return the cost beyond what the same time would cost at this rate."""
    return totals[..., COST] - rate * totals[..., TIME]


def long_run_rates(cycle: np.ndarray, error: float = 0.0) -> ApproximateCost:
    """Return the rates that follow from the expected totals of a renewal cycle."""
    rates = dict(zip(TOTALS, (cycle / cycle[TIME]).tolist(), strict=True))
    components = {name: rates[name] for name in COST_COMPONENTS}
    extras = {name: rates[name] for name in MEASURES}
    extras["cycle_time"] = float(cycle[TIME])
    extras["cycle_cost"] = float(cycle[COST])
    return ApproximateCost(rates["cost"], error, components, extras)


def totals_to_renewal(step_totals: np.ndarray, found: np.ndarray) -> np.ndarray:
    """Return, by phase, the totals up to the next renewal, from what `model.expect` says of the step in each phase."""
    to_later_phases = np.triu(found, 1)
    leaving = to_later_phases.sum(axis=-1) + step_totals[..., RENEWALS]  # not 1 - staying, which would cancel
    identity = np.eye(found.shape[-1])
    return np.linalg.solve(leaving[..., None] * identity - to_later_phases, step_totals)


# The model


MAX_PHASES = 60
MENU_STEPS = 3  # intervals to a doubling
NEGLIGIBLE_SURVIVAL = 1e-13

_EXAMPLE = series_generator([[0.01], [0.04762, 0.04546, 0.04348, 0.04167], [0.0125], [0.01429]])


class InspectionModel(Model):
    """The dynamics and the actions of the three inspection models."""

    generator: GeneratorMatrix = parameter(
        _EXAMPLE["generator"], "rates between phases; upper triangular, failure last"
    )
    stages: WholeNumbers = parameter(_EXAMPLE["stages"], "the stage of each working phase, counted from 0")
    operating_cost: NonNegatives = parameter(np.array([1, 3, 6, 9]), "per unit of time, by stage (a_s)")
    replacement_cost: NonNegatives = parameter(
        np.array([500, 600, 1000, 1400, 2100]), "by stage, and last after failure (c_s)"
    )
    replacement_time: NonNegatives = parameter(np.array([20, 21, 23, 26, 30]), "by stage, and last after failure (r_s)")
    inspection_cost: NonNegative = parameter(1, "per inspection (M)")
    inspection_time: NonNegative = parameter(0.1, "per inspection (q)")
    downtime_cost: NonNegative = parameter(10, "per unit of time under inspection or replacement (m)")
    continuous: bool = parameter(False, "true for a Box action that gives any interval")
    intervals: OptionalNonNegatives = parameter(None, "the menu of intervals; by default a geometric series")
    episode_time: Positive | None = parameter(None, "model time to truncation; by default 100 mean lives")

    @classmethod
    def from_sojourns(
        cls, sojourns: Sequence[Sojourn], failure_chance: ArrayLike = 0.1, phases: int = 4, **others: Any
    ) -> Self:
        """Make a model from the time spent in each stage. A poor fit gives a warning.

        Args:
            sojourns: for each stage a SciPy distribution, observed durations or the result of `fit_phase_type`.
            failure_chance: the probability that leaving a stage means failure, as one number or one for each stage but
                the last; 0.1 by default.
            phases: the number of phases fitted to each stage; 4 by default.
            **others: the model's other parameters.

        Returns:
            The model.

        Raises:
            ValueError: if a sojourn cannot be fitted, or a parameter is not valid.

        Example:
            >>> import maint_envs as me
            >>> from scipy import stats
            >>> stays = [stats.expon(scale=mean) for mean in (100, 90, 80, 70)]
            >>> me.AgeInspection.from_sojourns(stays, phases=1).stage_means.round()
            array([100.,  90.,  80.,  70.])
        """
        return cls(**join_stages(stage_generators(sojourns, phases), failure_chance), **others)

    def check(self) -> None:
        self._check_generator()
        self._check_stages()
        require_shape("operating_cost", self.operating_cost, (self.n_stages,), "one for each stage")
        for name in ("replacement_cost", "replacement_time"):
            require_shape(name, getattr(self, name), (self.n_stages + 1,), "one for each stage, and failure")
        if self.replacement_time[0] == 0:
            raise ValueError("replacement_time[0] is 0, so replacing a new system would be a cycle of zero duration")
        if self.intervals is not None and (self.intervals.ndim != 1 or not self.intervals.all()):
            raise ValueError("intervals must be a list of positive times")

    def _check_generator(self) -> None:
        if self.n_phases > MAX_PHASES:
            raise TooLargeError(f"generator has {self.n_phases} working phases; the limit is {MAX_PHASES}")
        if np.tril(self.generator, -1).any():
            raise ValueError("generator must be upper triangular: wear never goes back, and failure is last")
        if not self.rates.diagonal().all():
            raise ValueError(f"generator row {np.argmax(self.rates.diagonal())} is never left, so it never fails")

    def _check_stages(self) -> None:
        if self.stages.shape != (self.n_phases + 1,):  # an entry for the failure row is accepted too
            require_shape("stages", self.stages, (self.n_phases,), "one for each working phase")
        if self.stages[0] != 0 or not np.isin(np.diff(self.stages), (0, 1)).all():
            raise ValueError("stages must start at 0 and rise by at most 1 from one phase to the next")
        to_later_stage = (self.rates > 0) & (self.stage_of[:, None] < self.stage_of)
        for source, target in np.argwhere(to_later_stage):
            if target not in self.first_phases:
                raise ValueError(
                    f"generator row {source}, column {target} enters a stage other than at its first phase"
                )

    # Phases and stages

    @property
    def rates(self) -> np.ndarray:
        """Return the generator among the working phases."""
        return self.generator[:-1, :-1]

    @property
    def n_phases(self) -> int:
        return len(self.generator) - 1

    @property
    def stage_of(self) -> np.ndarray:
        """Return the stage of each working phase."""
        return self.stages[: self.n_phases]

    @property
    def n_stages(self) -> int:
        return int(self.stage_of[-1]) + 1

    @cached_property
    def first_phases(self) -> np.ndarray:
        """Return the first phase of each stage."""
        return np.searchsorted(self.stage_of, np.arange(self.n_stages))

    @cached_property
    def in_stage(self) -> np.ndarray:
        """Return [stage, phase]: whether the phase belongs to the stage."""
        return self.stage_of == np.arange(self.n_stages)[:, None]

    @cached_property
    def stage_means(self) -> np.ndarray:
        """Return the mean stay in each stage."""
        return np.array([np.linalg.inv(-self.rates[np.ix_(own, own)])[0].sum() for own in self.in_stage])

    @cached_property
    def mean_life(self) -> float:
        return float(self.to_failure[0, RUNNING_TIME])

    @property
    def time_limit(self) -> float:
        return self.episode_time or 100 * self.mean_life

    # Expected totals

    def _totals(self, time_down: float | np.ndarray = 0.0, **amounts: float | np.ndarray) -> np.ndarray:
        amounts["downtime"] = self.downtime_cost * time_down
        amounts["cost"] = sum(amounts.get(name, 0) for name in COST_COMPONENTS)
        amounts["time"] = time_down + amounts.get("availability", 0)
        columns = [amounts.get(name, 0.0) for name in TOTALS]
        return np.stack(np.broadcast_arrays(*columns), axis=-1)

    @cached_property
    def per_time_running(self) -> np.ndarray:
        """Return the totals of a unit of running time, by phase."""
        return self._totals(operating=self.operating_cost[self.stage_of], availability=1.0)

    @cached_property
    def per_inspection(self) -> np.ndarray:
        return self._totals(self.inspection_time, inspection=self.inspection_cost)

    @cached_property
    def per_replacement(self) -> np.ndarray:
        """Return the totals of a replacement, by phase and last after failure."""
        stage = np.append(self.stage_of, self.n_stages)
        failed = stage == self.n_stages
        return self._totals(
            self.replacement_time[stage], replacement=self.replacement_cost[stage], failure_rate=failed, renewals=1.0
        )

    @cached_property
    def to_failure(self) -> np.ndarray:
        """Return, by phase, the totals of running to failure and replacing."""
        return solve_triangular(-self.rates, self.per_time_running) + self.per_replacement[-1]

    @cached_property
    def _per_time_with_failures(self) -> np.ndarray:
        """Return, by phase, the totals of a unit of time spent there, with the failures that it brings."""
        failure_rates = self.generator[:-1, -1:]
        return self.per_time_running + failure_rates * self.per_replacement[-1]

    @cached_property
    def _transient(self) -> TransientDistribution:
        return TransientDistribution(self.rates)

    def move(self, beliefs: np.ndarray, times: np.ndarray) -> np.ndarray:
        """Return the probability of each working phase after running; the arguments broadcast over leading axes."""
        return self._transient.after(beliefs, times)

    def transition(self, times: np.ndarray) -> np.ndarray:
        """Return [time, phase, phase]: the transition probabilities P(t)."""
        return self.move(np.eye(self.n_phases), np.asarray(times)[..., None])

    def expect(self, beliefs: np.ndarray, intervals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the expected totals of one step, and the probability that its inspection finds the system in each
        phase.
        """
        replaced = (np.asarray(intervals) == 0)[..., None]
        found, time_spent = self._transient.after_and_time_spent(beliefs, intervals)
        found *= ~replaced
        # Sums of positive terms only, so that a short interval in a long life keeps its digits.
        inspected = found.sum(axis=-1, keepdims=True)
        if_run = time_spent @ self._per_time_with_failures + inspected * self.per_inspection
        if_replaced = beliefs @ self.per_replacement[:-1]
        return np.where(replaced, if_replaced, if_run), found

    # Actions

    @cached_property
    def menu(self) -> np.ndarray:
        """Return the interval of each Discrete action: replace first, and run to failure last."""
        intervals = self.intervals
        if intervals is None:
            shortest = min(self.mean_life / 256, self.stage_means.min() / 32)
            count = np.ceil(MENU_STEPS * np.log2(self.mean_life / shortest)) + 1
            intervals = self.mean_life * 2 ** (-np.arange(count) / MENU_STEPS)
        return np.concatenate([[0], np.unique(intervals), [np.inf]])

    @cached_property
    def shortest_interval(self) -> float:
        """Return the least positive interval of a Box action; without one, an episode need never end."""
        return 1e-4 * float(self.stage_means.min())

    @cached_property
    def longest_interval(self) -> float:
        """Return a time that the system all but never outlives, from any phase."""
        times = float(self.stage_means.min()) * 2.0 ** np.arange(0, 100, 0.25)
        survival = self.transition(times).sum(axis=2).max(axis=1)
        return float(times[np.argmax(survival < NEGLIGIBLE_SURVIVAL)])

    def choices(self, per_doubling: int) -> np.ndarray:
        """Return the menu; or for Box actions 0, a geometric grid of all intervals, and infinity."""
        if not self.continuous:
            return self.menu
        count = int(per_doubling * np.log2(self.longest_interval / self.shortest_interval))
        return np.concatenate([[0], np.geomspace(self.shortest_interval, self.longest_interval, count), [np.inf]])

    @cached_property
    def action_names(self) -> Sequence[str]:
        return [interval_name(interval) for interval in self.menu]

    @property
    def action_size(self) -> int:
        return 2 if self.continuous else 0

    @cached_property
    def _middle_interval(self) -> float:
        """Return the interval of the Box action 0."""
        return float(np.exp(np.log(self.stage_means).mean())) / 3

    def intervals_of(self, actions: ArrayLike) -> np.ndarray:
        """Return the interval that each action stands for: 0 is replace, and infinity is run to failure."""
        if not self.continuous:
            return self.menu[np.asarray(actions)]
        replace, length = np.moveaxis(np.asarray(actions, float), -1, 0)
        with np.errstate(divide="ignore"):
            interval = self._middle_interval * ((1 + length) / (1 - length)) ** 2
        return np.where(replace > 0, 0.0, np.maximum(interval, self.shortest_interval))

    def actions_for(self, intervals: ArrayLike) -> np.ndarray:
        """Return the action for each interval; on a menu, the one nearest in ratio."""
        intervals = np.asarray(intervals, float)
        if not self.continuous:
            midpoints = np.sqrt(self.menu[1:-2] * self.menu[2:-1])
            return np.searchsorted(np.concatenate([[0], midpoints, [np.finfo(float).max]]), intervals)
        replace = np.where(intervals == 0, 1, -1)
        length = 1 - 2 / (1 + np.sqrt(intervals / self._middle_interval))
        return np.stack([replace, length], axis=-1).astype(np.float32)

    def encode_actions(self, actions: np.ndarray) -> np.ndarray:
        return self.intervals_of(actions) if self.continuous else actions

    # Observations and sampling

    @abstractmethod
    def stages_in(self, observations: ArrayLike) -> np.ndarray:
        """Return the stage that each observation shows."""

    @abstractmethod
    def _observation_at(self, phase: int, age: float) -> np.ndarray:
        """Return the observation of an episode which starts in this phase."""

    @abstractmethod
    def _view(self) -> tuple[int, np.ndarray]:
        """Return what the sampler shows, and by phase the part of the observation that is fixed."""

    def sampler_state(self, state: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        """Return the row and the observation from a phase, or a phase and the time spent in its stage."""
        given = np.atleast_1d(state)
        is_numbers = given.dtype.kind in "iuf" and given.shape in ((1,), (2,))
        if not (is_numbers and given[0] in range(self.n_phases) and 0 <= given[-1] < np.inf):
            raise ValueError(f"state must be a phase from 0 to {self.n_phases - 1}, or (phase, age), not {state!r}")
        phase = int(given[0])
        age = float(given[1]) if len(given) == 2 else 0.0
        belief = np.eye(self.n_phases)[phase]
        return np.concatenate([[0, phase, age], belief]), self._observation_at(phase, age)

    @cached_property
    def sampler(self) -> Sampler:
        view, fixed_observations = self._view()
        leaving = -self.rates.diagonal()
        jumps = alias_table(np.triu(self.generator[:-1], 1) / leaving[:, None])
        if self.continuous:
            menu = np.zeros(0)
            transitions = self._transient.powers
        else:
            menu = self.menu
            transitions = self.transition(self.menu)
        settings = np.array([view, self._transient.base_step, view == kernel.SHOW_BELIEF])
        shown = np.ascontiguousarray(fixed_observations, np.float32)
        tables = (settings, self._phase_table(), *jumps, shown, menu, transitions)
        return Sampler(kernel.advance, tables, kernel.BELIEF + self.n_phases)

    def _phase_table(self) -> np.ndarray:
        """Return a row for each working phase, one for failure and one for an inspection, as the sampler takes them."""
        table = np.zeros((self.n_phases + 2, kernel.PHASE_COLUMNS))
        table[:, kernel.STAGE] = np.append(self.stage_of, [-1, -1])
        table[:-2, kernel.RATE] = -self.rates.diagonal()
        table[:-2, kernel.COST_RATE] = self.per_time_running[:, COST]
        table[:-2, kernel.AGE_SCALE] = self.stage_means[self.stage_of]
        stops = np.vstack([self.per_replacement, self.per_inspection])
        table[:, kernel.STOP_COST] = stops[:, COST]
        table[:, kernel.STOP_TIME] = stops[:, TIME]
        return table


def interval_name(interval: float) -> str:
    if interval == 0:
        return "replace"
    if np.isinf(interval):
        return "run to failure"
    return f"inspect in {interval:.4g}"
