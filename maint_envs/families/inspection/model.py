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

from maint_envs.core.checks import (
    Generator,
    NonNegative,
    NonNegatives,
    OptionalNonNegatives,
    Positive,
    Wholes,
    parameter,
    require_shape,
)
from maint_envs.core.draws import alias_table
from maint_envs.core.errors import TooLargeError
from maint_envs.core.model import Model, Sampler
from maint_envs.core.types import Parameters
from maint_envs.families.inspection import flow
from maint_envs.families.inspection import sampler as kernel
from maint_envs.families.inspection.phase_fit import Sojourn, stage_generators

MAX_PHASES = 60
# The columns of every expected total below.
TOTALS = (
    "cost",
    "time",
    "operating",
    "inspection",
    "replacement",
    "downtime",
    "availability",
    "failure_rate",
    "renewals",
)
COST, TIME, RENEWALS = 0, 1, -1


def series_generator(rates_by_stage: Sequence[Sequence[float]], failure_chance: float = 0.1) -> Parameters:
    """`generator` and `stages` for phases in series, where leaving a stage may mean failure."""
    blocks = [np.diag(-np.array(rates)) + np.diag(rates[:-1], 1) for rates in rates_by_stage]
    return _join_stages(blocks, failure_chance)


def _join_stages(blocks: Sequence[np.ndarray], failure_chance: ArrayLike) -> Parameters:
    sizes = [len(block) for block in blocks]
    chances = np.asarray(failure_chance, float)
    if chances.shape not in ((), (len(blocks) - 1,)) or not ((chances >= 0) & (chances < 1)).all():
        raise ValueError("failure_chance must be in [0, 1): one number, or one for each stage but the last")
    generator = np.zeros((sum(sizes) + 1,) * 2)
    for block, end, chance in zip(blocks, np.cumsum(sizes), [*np.resize(chances, len(blocks) - 1), 1], strict=True):
        own, exits = slice(end - len(block), end), np.maximum(-block.sum(axis=1), 0)
        generator[own, own] = block
        generator[own, end] += exits * (1 - chance)
        generator[own, -1] += exits * chance
    return {"generator": generator, "stages": np.repeat(np.arange(len(sizes)), sizes)}


_EXAMPLE = series_generator([[0.01], [0.04762, 0.04546, 0.04348, 0.04167], [0.0125], [0.01429]])


class InspectionModel(Model):
    generator: Generator = parameter(_EXAMPLE["generator"], "rates between phases; upper triangular, failure last")
    stages: Wholes = parameter(_EXAMPLE["stages"], "the stage of each working phase, counted from 0")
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
        """A model from the time spent in each stage: SciPy distributions, observed durations or fits of them.

        `failure_chance` is the chance that leaving a stage means failure. A poor fit gives a warning.
        """
        return cls(**_join_stages(stage_generators(sojourns, phases), failure_chance), **others)

    def check(self) -> None:
        phases = len(self.generator) - 1
        if phases > MAX_PHASES:
            raise TooLargeError(f"generator has {phases} working phases; the limit is {MAX_PHASES}")
        if np.tril(self.generator, -1).any():
            raise ValueError("generator must be upper triangular: wear never goes back, and failure is last")
        if not self.rates.diagonal().all():
            raise ValueError(f"generator row {np.argmax(self.rates.diagonal())} is never left, so it never fails")
        if self.stages.shape != (phases + 1,):  # an entry for the failure row is accepted too
            require_shape("stages", self.stages, (phases,), "one for each working phase")
        if self.stages[0] != 0 or not np.isin(np.diff(self.stages), (0, 1)).all():
            raise ValueError("stages must start at 0 and rise by at most 1 from one phase to the next")
        entered = np.argwhere((self.rates > 0) & (self.stage_of[:, None] < self.stage_of))
        for source, target in entered[~np.isin(entered[:, 1], self.first_phases)]:
            raise ValueError(f"generator row {source}, column {target} enters a stage other than at its first phase")
        require_shape("operating_cost", self.operating_cost, (self.n_stages,), "one for each stage")
        for name in ("replacement_cost", "replacement_time"):
            require_shape(name, getattr(self, name), (self.n_stages + 1,), "one for each stage, and failure")
        if self.replacement_time[0] == 0:
            raise ValueError("replacement_time[0] is 0, so replacing a new system would be a cycle of zero duration")
        if self.intervals is not None and (self.intervals.ndim != 1 or not self.intervals.all()):
            raise ValueError("intervals must be a list of positive times")

    @property
    def rates(self) -> np.ndarray:
        return self.generator[:-1, :-1]

    @property
    def n_phases(self) -> int:
        return len(self.generator) - 1

    @property
    def stage_of(self) -> np.ndarray:
        return self.stages[: self.n_phases]

    @property
    def n_stages(self) -> int:
        return int(self.stage_of[-1]) + 1

    @cached_property
    def first_phases(self) -> np.ndarray:
        return np.searchsorted(self.stage_of, np.arange(self.n_stages))

    @cached_property
    def in_stage(self) -> np.ndarray:
        """[stage, phase]"""
        return self.stage_of == np.arange(self.n_stages)[:, None]

    @cached_property
    def stage_means(self) -> np.ndarray:
        return np.array([np.linalg.inv(-self.rates[np.ix_(own, own)])[0].sum() for own in self.in_stage])

    @cached_property
    def mean_life(self) -> float:
        return float(self.to_failure[0, TOTALS.index("availability")])

    @property
    def time_limit(self) -> float:
        return self.episode_time or 100 * self.mean_life

    def _totals(self, downtime: float | np.ndarray = 0.0, **amounts: float | np.ndarray) -> np.ndarray:
        amounts["downtime"] = self.downtime_cost * downtime
        amounts["cost"] = sum(amounts.get(name, 0) for name in TOTALS[2:6])
        amounts["time"] = downtime + amounts.get("availability", 0)
        return np.stack(np.broadcast_arrays(*(amounts.get(name, 0.0) for name in TOTALS)), axis=-1)

    @cached_property
    def per_time_running(self) -> np.ndarray:
        return self._totals(operating=self.operating_cost[self.stage_of], availability=1.0)

    @cached_property
    def per_inspection(self) -> np.ndarray:
        return self._totals(self.inspection_time, inspection=self.inspection_cost)

    @cached_property
    def per_replacement(self) -> np.ndarray:
        """By phase, and last after failure."""
        stage = np.append(self.stage_of, self.n_stages)
        failed = stage == self.n_stages
        return self._totals(
            self.replacement_time[stage], replacement=self.replacement_cost[stage], failure_rate=failed, renewals=1.0
        )

    @cached_property
    def to_failure(self) -> np.ndarray:
        """By phase, the totals of running to failure and replacing."""
        return solve_triangular(-self.rates, self.per_time_running) + self.per_replacement[-1]

    @cached_property
    def _per_time(self) -> np.ndarray:
        """By phase, the totals of a unit of time spent there, with the failures that it brings."""
        return self.per_time_running + self.generator[:-1, -1:] * self.per_replacement[-1]

    @cached_property
    def _ladder(self) -> np.ndarray:
        return flow.build_ladder(self.rates)

    @cached_property
    def _stays(self) -> np.ndarray:
        return flow.build_stays(self.rates, self._ladder)

    def _in_rows(self, beliefs: np.ndarray, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A copy of the belief for each time, and the times in base steps."""
        shape = np.broadcast_shapes(beliefs.shape[:-1], np.shape(times))
        copies = np.broadcast_to(beliefs, (*shape, self.n_phases)).astype(float, order="C")
        return copies, np.broadcast_to(times, shape).ravel() / flow.base_step(self.rates)

    def move(self, beliefs: np.ndarray, times: np.ndarray) -> np.ndarray:
        """The chance of being in each working phase after running; the arguments broadcast over leading axes."""
        moved, steps = self._in_rows(beliefs, times)
        flow.flow_rows(moved.reshape(-1, self.n_phases), steps, self._ladder)
        return moved

    def transition(self, times: np.ndarray) -> np.ndarray:
        """[time, phase, phase]"""
        return self.move(np.eye(self.n_phases), np.asarray(times)[..., None])

    def expect(self, beliefs: np.ndarray, intervals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The expected totals of one step, and the chance that its inspection finds the system in each phase."""
        replaced = (np.asarray(intervals) == 0)[..., None]
        found, steps = self._in_rows(beliefs, intervals)
        spent = flow.flow_and_stay(found.reshape(-1, self.n_phases), steps, self._ladder, self._stays)
        found *= ~replaced
        # Sums of positive terms only, so that a short interval in a long life keeps its digits.
        running = spent.reshape(found.shape) @ self._per_time + found.sum(axis=-1, keepdims=True) * self.per_inspection
        return np.where(replaced, beliefs @ self.per_replacement[:-1], running), found

    @cached_property
    def menu(self) -> np.ndarray:
        """The interval of each Discrete action: replace first, and run to failure last."""
        longest, shortest = self.mean_life, min(self.mean_life / 256, self.stage_means.min() / 32)
        usual = longest * 2 ** (-np.arange(np.ceil(3 * np.log2(longest / shortest)) + 1) / 3)
        return np.concatenate([[0], np.unique(usual if self.intervals is None else self.intervals), [np.inf]])

    @cached_property
    def shortest_interval(self) -> float:
        """The least positive interval of a Box action; without one, an episode need never end."""
        return 1e-4 * float(self.stage_means.min())

    @cached_property
    def longest_interval(self) -> float:
        """A time that the system outlives with a chance below 1e-13, from any phase."""
        times = float(self.stage_means.min()) * 2.0 ** np.arange(0, 100, 0.25)
        return float(times[np.argmax(self.transition(times).sum(axis=2).max(axis=1) < 1e-13)])

    def choices(self, per_doubling: int) -> np.ndarray:
        """The menu; or for Box actions 0, a geometric grid of all intervals, and infinity."""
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
    def _interval_scale(self) -> float:
        return float(np.exp(np.log(self.stage_means).mean())) / 3

    def intervals_of(self, actions: ArrayLike) -> np.ndarray:
        """The interval that each action stands for: 0 is replace, and infinity is run to failure."""
        if not self.continuous:
            return self.menu[np.asarray(actions)]
        replace, length = np.moveaxis(np.asarray(actions, float), -1, 0)
        with np.errstate(divide="ignore"):
            interval = self._interval_scale * ((1 + length) / (1 - length)) ** 2
        return np.where(replace > 0, 0.0, np.maximum(interval, self.shortest_interval))

    def actions_for(self, intervals: ArrayLike) -> np.ndarray:
        """The action for each interval; on a menu, the one nearest in ratio."""
        intervals = np.asarray(intervals, float)
        if not self.continuous:
            edges = np.sqrt(self.menu[1:-2] * self.menu[2:-1])
            return np.searchsorted(np.concatenate([[0], edges, [np.finfo(float).max]]), intervals)
        length = 1 - 2 / (1 + np.sqrt(intervals / self._interval_scale))
        return np.stack([np.where(intervals == 0, 1, -1), length], axis=-1).astype(np.float32)

    def commands(self, actions: np.ndarray) -> np.ndarray:
        return self.intervals_of(actions) if self.continuous else actions

    @abstractmethod
    def stages_in(self, observations: ArrayLike) -> np.ndarray: ...

    def sampler_state(self, state: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        """A phase, or a phase and the time spent in its stage."""
        given = np.atleast_1d(state)
        if (
            given.dtype.kind not in "iuf"
            or given.shape not in ((1,), (2,))
            or given[0] not in range(self.n_phases)
            or not 0 <= given[-1] < np.inf
        ):
            raise ValueError(f"state must be a phase from 0 to {self.n_phases - 1}, or (phase, age), not {state!r}")
        phase, age = int(given[0]), float(given[1:].sum())
        return np.concatenate([[0, phase, age], np.eye(self.n_phases)[phase]]), self._first_look(phase, age)

    @abstractmethod
    def _first_look(self, phase: int, age: float) -> np.ndarray: ...

    @abstractmethod
    def _view(self) -> tuple[int, np.ndarray]:
        """What the sampler shows, and by phase the part of the observation that is fixed."""

    @cached_property
    def sampler(self) -> Sampler:
        view, looks = self._view()
        leaving = -self.rates.diagonal()
        phases = np.zeros((self.n_phases + 2, 6))
        phases[:, kernel.STAGE] = np.append(self.stage_of, [-1, -1])
        phases[:-2, kernel.RATE] = leaving
        phases[:-2, kernel.COST_RATE] = self.per_time_running[:, COST]
        phases[:-2, kernel.AGE_SCALE] = self.stage_means[self.stage_of]
        phases[:, kernel.STOP_COST :] = np.vstack([self.per_replacement, self.per_inspection])[:, [COST, TIME]]
        jumps = alias_table(np.triu(self.generator[:-1], 1) / leaving[:, None])
        actions = (np.zeros(0), self._ladder) if self.continuous else (self.menu, self.transition(self.menu))
        settings = np.array([view, flow.base_step(self.rates), view == kernel.SHOW_BELIEF])
        tables = (settings, phases, *jumps, np.ascontiguousarray(looks, np.float32), *actions)
        return Sampler(kernel.advance, tables, kernel.BELIEF + self.n_phases)


def interval_name(interval: float) -> str:
    return "replace" if interval == 0 else "run to failure" if np.isinf(interval) else f"inspect in {interval:.4g}"
