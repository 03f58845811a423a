"""The breadth-first search from the start, which lists every outcome of every allowed action in every state found."""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from maint_envs.display.progress import Progress
from maint_envs.errors import TooLargeError
from maint_envs.step_models.loops import MAX_BRANCHES_OF_A_STEP
from maint_envs.step_models.outcomes import TALLY, Branches, Outcomes, enter_distributions
from maint_envs.step_models.program import Program
from maint_envs.step_models.scout import states_found_by_sampling
from maint_envs.step_models.state_index import StateIndex, empty_slots, enter_keys

MAX_STATES = 5_000_000
MAX_BYTES = 8 * 2**30
MAX_BRANCHES = 3_000_000_000
MAX_PLAIN_BRANCHES = 30_000_000
# With what the solver adds:
BYTES_PER_STATE = 200
BYTES_PER_PAIR = 70
BYTES_PER_TRANSITION = 24

BRANCHES_AT_ONCE = 2_000_000
PLAIN_BRANCHES_AT_ONCE = 2000
SCOUTED_AFTER = 1 / 30  # of the limit on branches
BRANCHES_PER_SCOUTING_STEP = 25
FIRST_CAPACITY = 1024
GROWTH = 1.5
RENUMBERED_AT_ONCE = 2**22


class Listing(NamedTuple):
    """The arrays are [state, action]. `distribution` is a row of `transitions`, or NOT_ALLOWED."""

    states: StateIndex
    transitions: sparse.csr_array
    distribution: np.ndarray
    cost: np.ndarray
    duration: np.ndarray
    tally: np.record


def list_outcomes(program: Program, progress: Progress, discount: float | None = None) -> Listing:
    """With a discount, the durations and the transitions are such that a fixed duration gives the same values."""
    search = _Search(program, discount)
    work = partial(search.run, progress)
    if program.is_compiled:
        progress.run(work)  # Ctrl-C must also get past an endless loop in the step
    else:
        work()
    return search.in_declared_order()


class _Search:
    def __init__(self, program: Program, discount: float | None) -> None:
        self._program = program
        self._layout = program.definition.states
        self._action_count = len(program.actions)
        self._branch_limit = MAX_BRANCHES if program.is_compiled else MAX_PLAIN_BRANCHES
        self._scouted_states = 0
        words = self._layout.key_words

        self._tally = np.zeros(1, TALLY).view(np.recarray)[0]
        self._tally.states = 1
        self._tally.interest_rate = 0.0 if discount is None else -np.log(discount)
        self._tally.cheapest_step = np.inf
        self._tally.dearest_step = -np.inf
        self._branches = Branches(
            key=np.empty((MAX_BRANCHES_OF_A_STEP, words), np.int64),
            probability=np.empty(MAX_BRANCHES_OF_A_STEP),
            cost=np.empty(MAX_BRANCHES_OF_A_STEP),
            duration=np.empty(MAX_BRANCHES_OF_A_STEP),
        )
        self._outcomes = Outcomes(
            tally=self._tally,
            keys=self._layout.keys_of(program.start[None]).copy(),
            state_slots=empty_slots(0),
            last_transition=np.zeros(0, np.int64),
            distribution=np.zeros((0, self._action_count), np.int32),
            cost=np.zeros((0, self._action_count)),
            duration=np.zeros((0, self._action_count)),
            first_transition=np.zeros(1, np.int64),
            digest=np.zeros(0, np.uint64),
            distribution_slots=empty_slots(0),
            next_state=np.zeros(0, np.int32),
            probability=np.zeros(0),
        )

    @property
    def _transition_count(self) -> int:
        return int(self._outcomes.first_transition[self._tally.distributions])

    def run(self, progress: Progress) -> None:
        tally = self._tally
        at_once = BRANCHES_AT_ONCE if self._program.is_compiled else PLAIN_BRANCHES_AT_ONCE
        with progress.counting("listing", " states") as show:
            while tally.expanded < tally.states:
                self._make_room()
                self._program.expand(self._outcomes, self._branches, tally.branches + at_once)
                self._scout_if_long()
                self._check_limits(can_foresee=tally.branches >= 5 * at_once)
                show(int(tally.expanded), int(tally.states))

    def _scout_if_long(self) -> None:
        tally = self._tally
        is_long = tally.branches > SCOUTED_AFTER * self._branch_limit and tally.expanded < tally.states
        if is_long and not self._scouted_states:
            steps = int(tally.branches) // BRANCHES_PER_SCOUTING_STEP
            self._scouted_states = states_found_by_sampling(self._program, self._outcomes.keys[: tally.states], steps)

    @property
    def _states_reached(self) -> int:
        return max(int(self._tally.states), self._scouted_states)

    def _check_limits(self, can_foresee: bool) -> None:
        """It does not wait for the work on the states that it has found, once it knows what a state takes."""
        tally = self._tally
        states = self._states_reached
        if states > MAX_STATES:
            raise self._too_large(f"the limit is {MAX_STATES:,} states")

        bytes_per_state = BYTES_PER_STATE + 8 * self._layout.key_words + BYTES_PER_PAIR * self._action_count
        needed = states * bytes_per_state + self._transition_count * BYTES_PER_TRANSITION
        if needed > MAX_BYTES:
            raise self._too_large(
                f"with {self._action_count:,} actions and {self._transition_count:,} transitions so far, solving it "
                f"would need over {needed / 2**30:,.0f} GB of memory, and the limit is {MAX_BYTES // 2**30} GB"
            )

        limit = self._branch_limit
        foreseen = tally.branches / max(tally.expanded, 1) * states
        if can_foresee and foreseen > limit:
            speed = "" if self._program.is_compiled else " in plain Python"
            raise self._too_large(f"their steps have about {foreseen:,.0f} branches, and the limit{speed} is {limit:,}")

    def _too_large(self, reason: str) -> TooLargeError:
        return TooLargeError(
            f"{self._program.definition.name} is too large to solve: the search has reached {self._states_reached:,} "
            f"states; {reason}. It can still be simulated and trained on"
        )

    def _make_room(self) -> None:
        tally = self._tally
        outcomes = self._outcomes
        wanted = max(int(tally.room_wanted), 1)
        tally.room_wanted = 0

        if _grow([outcomes.keys, outcomes.last_transition], tally.states + wanted):
            outcomes = outcomes._replace(state_slots=empty_slots(len(outcomes.keys)))
            enter_keys(outcomes.state_slots, outcomes.keys[: tally.states])
        if _grow([outcomes.digest], tally.distributions + 1):
            _resize(outcomes.first_transition, len(outcomes.digest) + 1)
            outcomes = outcomes._replace(distribution_slots=empty_slots(len(outcomes.digest)))
            enter_distributions(outcomes.distribution_slots, outcomes.digest[: tally.distributions])
        _grow([outcomes.distribution, outcomes.cost, outcomes.duration], tally.expanded + 1)
        _grow([outcomes.next_state, outcomes.probability], self._transition_count + wanted)
        self._outcomes = outcomes

    def in_declared_order(self) -> Listing:
        outcomes = self._outcomes
        count = int(self._tally.states)
        _resize(outcomes.next_state, self._transition_count)
        _resize(outcomes.probability, self._transition_count)

        order = np.lexsort(outcomes.keys[:count].T)
        new_numbers = np.argsort(order).astype(np.int32)
        for first in range(0, len(outcomes.next_state), RENUMBERED_AT_ONCE):
            some = outcomes.next_state[first : first + RENUMBERED_AT_ONCE]
            some[:] = new_numbers[some]

        first_transition = outcomes.first_transition[: self._tally.distributions + 1].astype(np.int32)
        shape = (len(first_transition) - 1, count)
        transitions = sparse.csr_array((outcomes.probability, outcomes.next_state, first_transition), shape=shape)
        transitions.eliminate_zeros()  # products of probabilities that underflowed
        transitions.sort_indices()
        return Listing(
            StateIndex(self._layout, outcomes.keys[order]),
            transitions,
            outcomes.distribution[order],
            outcomes.cost[order],
            outcomes.duration[order],
            self._tally,
        )


def _grow(arrays: list[np.ndarray], needed: int) -> bool:
    """Lengthen them if they are too short, and say whether they were."""
    if len(arrays[0]) >= needed:
        return False
    for array in arrays:
        _resize(array, max(int(GROWTH * needed), FIRST_CAPACITY))
    return True


def _resize(array: np.ndarray, length: int) -> None:
    """In place, since a copy would need twice the memory. The search keeps no views of its arrays."""
    array.resize((length, *array.shape[1:]), refcheck=False)
