"""How many copies a simulation steps, for how long, and which of them are scouts.

A *round* is one decision for every copy. A *scout* is a copy that is first stepped with an accelerated sampler, and so
starts from a worn or a rare state that the policy can really lead to. Scouts never enter the estimate. They show
whether the copies forget where they began, and what an event that the other copies never met would cost.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from maint_envs.core.family import family_of
from maint_envs.core.model import Model
from maint_envs.core.sampling import Sampler
from maint_envs.core.simulation_support import ControlVariate, Extremes
from maint_envs.core.solution import Objective
from maint_envs.errors import TooLargeError

USUAL_STEPS = 1_000_000
USUAL_COPIES = 128
FEWEST_COPIES = 32
FEWEST_SCOUTS = 16
USUAL_ROUNDS = 1024  # before a run may stop early
FEWEST_ROUNDS = 24
MOST_ROUNDS = 65_536  # to which a slow model may lengthen a run
SLOW_MOVES_IN_A_RUN = 16
FEWEST_SLOW_MOVES_IN_A_RUN = 3  # with fewer, what is left of the start is as large as the noise, and cannot be detected
RUNS_THAT_SCOUTS_STAY_APART = 10  # if a move takes this many runs, a scout stays where it was put, and so shows it
MOST_ACCELERATED_ROUNDS = 1024
SEARCH_STRETCHES = 16
BURST_ROUNDS = (2, 4, 8, 16)
SHORTEST_STRETCH = 64
LONGEST_EPISODE = 200_000
UNSEEN_EVENTS = 5  # an event that is expected this often is missed in under 1% of runs


def _never() -> bool:
    return False


@dataclass(frozen=True, kw_only=True)
class Simulation:
    """Says what is to be simulated.

    Attributes:
        control_variate: takes out noise, if there is one.
        steps: of all the copies together. None leaves it to the model, and allows a run to stop early.
        with_scouts: False where only the estimate is wanted, and not its interval.
        most_copies: as many as are worth stepping side by side.
        batch_size: the number of copies must be a multiple of it.
        has_drawn: says whether the policy has drawn random numbers, perhaps once for all the copies.
        has_memory: says whether the policy may keep a calendar.
        fixed_copies: the number of copies, if it must be that of another run.
        is_search: whether nearly all copies are scouts.
        costs_found: the cheapest and the costliest step that a search has met.
        overtime: how many times `most_rounds` a long run goes on for, if its caller does not stop it.
    """

    model: Model
    objective: Objective
    control_variate: ControlVariate | None = None
    steps: int | None = None
    with_scouts: bool = True
    most_copies: int = USUAL_COPIES
    batch_size: int = 1
    has_drawn: Callable[[], bool] = _never
    has_memory: Callable[[], bool] = _never
    fixed_copies: int | None = None
    is_search: bool = False
    costs_found: tuple[float, ...] = ()
    overtime: int = 1

    def __post_init__(self) -> None:
        horizon = self.objective.horizon or 0
        if horizon > LONGEST_EPISODE:
            raise TooLargeError(f"horizon is {horizon:,}; a simulation takes up to {LONGEST_EPISODE:,}")

    @property
    def is_total(self) -> bool:
        """Return whether the objective is the total cost of an episode, and not a long-run rate."""
        return not (self.model.long_run and self.objective.is_own)

    @property
    def sampler(self) -> Sampler:
        if self.control_variate and self.control_variate.sampler:
            return self.control_variate.sampler
        return self.model.sampler

    @property
    def _budget(self) -> int:
        return self.steps or USUAL_STEPS

    @cached_property
    def extremes(self) -> Extremes:
        if not self.with_scouts:
            return Extremes()
        rare_probability = min(UNSEEN_EVENTS / self._budget, 0.01)
        known = family_of(self.model).extremes(self.model, self.sampler, rare_probability)
        costs = known.min_step_cost, known.max_step_cost, *self.costs_found
        return replace(known, min_step_cost=min(costs), max_step_cost=max(costs))

    @cached_property
    def _rounds_for_slow_moves(self) -> int:
        """Return enough rounds for the slowest move that a run can outlast. Any slower one is left to the scouts."""
        outlasted = [
            steps for _, steps in self.extremes.slow_moves if FEWEST_SLOW_MOVES_IN_A_RUN * steps <= MOST_ROUNDS
        ]
        return min(math.ceil(SLOW_MOVES_IN_A_RUN * max(outlasted, default=0)), MOST_ROUNDS)

    def moves_as_long_as(self, rounds: int) -> list[tuple[str, float]]:
        """Return the slow moves that a run of this length neither outlasts nor can leave to the scouts."""
        shortest = rounds / FEWEST_SLOW_MOVES_IN_A_RUN
        longest = rounds * RUNS_THAT_SCOUTS_STAY_APART
        return [(name, steps) for name, steps in self.extremes.slow_moves if shortest < steps < longest]

    @cached_property
    def _wanted_copies(self) -> int:
        if self.is_total:
            return self.most_copies
        # Fewer copies take more steps each.
        copies = self._budget // max(self._rounds_for_slow_moves, USUAL_ROUNDS // 2)
        return min(max(copies, FEWEST_COPIES), self.most_copies)

    @cached_property
    def scouts(self) -> int:
        """Return the scouts, which come after the counted copies."""
        if not self.extremes.accelerations:
            return 0
        if self.is_search and self.fixed_copies:
            return self.fixed_copies - FEWEST_SCOUTS
        return max(self._wanted_copies // 4, FEWEST_SCOUTS)

    @cached_property
    def all_copies(self) -> int:
        if self.fixed_copies:
            return self.fixed_copies
        return math.ceil((self._wanted_copies + self.scouts) / self.batch_size) * self.batch_size

    @property
    def counted_copies(self) -> int:
        return self.all_copies - self.scouts

    @cached_property
    def least_rounds(self) -> int:
        if self.steps is not None:
            copies = self._wanted_copies if self.is_search else self.counted_copies
            return max(self.steps // copies, FEWEST_ROUNDS)
        return max(self._rounds_for_slow_moves, USUAL_ROUNDS)

    @property
    def most_rounds(self) -> int:
        return max(self._budget // self.counted_copies, self.least_rounds)

    @property
    def stretch(self) -> int:
        """Return the rounds over which a search compares the copies."""
        return max(self.least_rounds // SEARCH_STRETCHES, SHORTEST_STRETCH)

    @cached_property
    def _acceleration_by_copy(self) -> np.ndarray:
        """Return which of the model's accelerations each copy gets; -1 for the counted ones."""
        chosen = np.full(self.all_copies, -1)
        if self.scouts:
            chosen[self.counted_copies :] = np.arange(self.scouts) % len(self.extremes.accelerations)
        return chosen

    @cached_property
    def accelerated_rounds(self) -> np.ndarray:
        """Return them by copy. Scouts are released at many different times, and so in many different states."""
        longest = min(4 * self.stretch if self.is_search else self.least_rounds // 4, MOST_ACCELERATED_ROUNDS)
        rounds = np.zeros(self.all_copies, int)
        for number, acceleration in enumerate(self.extremes.accelerations):
            scouts = np.flatnonzero(self._acceleration_by_copy == number)
            most = min(acceleration.most_steps or longest, longest)
            spacing = np.linspace if self.is_search else np.geomspace  # in a search, longer is better
            rounds[scouts] = spacing(most, min(2, most), len(scouts)).round()
        return rounds

    @cached_property
    def acceleration_schedule(self) -> np.ndarray:
        """Return [round, copy]: which of the model's accelerations is applied, or -1 for none.

        It ends with the last one.
        """
        rounds = np.arange(self.accelerated_rounds.max())
        schedule = np.tile(self._acceleration_by_copy, (len(rounds), 1))
        if self.is_search:
            self._add_bursts(schedule)
        return np.where(rounds[:, None] < self.accelerated_rounds, schedule, -1)

    def _add_bursts(self, schedule: np.ndarray) -> None:
        """Let most scouts change between calm and the accelerations, since some traps open only to a sudden event."""
        lasting = [number for number, each in enumerate(self.extremes.accelerations) if each.most_steps is None]
        scouts = np.flatnonzero(np.isin(self._acceleration_by_copy, lasting))
        generator = np.random.default_rng(0)
        rounds = np.arange(len(schedule))
        for scout in generator.permutation(scouts)[len(scouts) // 4 :]:
            bursts = generator.choice([-1, -1, *lasting], len(rounds))
            schedule[:, scout] = bursts[rounds // generator.choice(BURST_ROUNDS)]
