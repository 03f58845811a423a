"""The breadth-first search from the start, which lists every outcome of every allowed action in every state found."""

from itertools import islice
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from maint_envs.core.compiling import call_quickest
from maint_envs.core.display import Progress
from maint_envs.errors import TooLargeError
from maint_envs.mdp.table import Start
from maint_envs.steps import loops, runner
from maint_envs.steps.numbering import OPERATIONS_PER_WORD, StateIndex, empty_slots, slots_for
from maint_envs.steps.outcomes import NOT_ALLOWED, TALLY, Branches, Outcomes, enter_distributions
from maint_envs.steps.program import Program
from maint_envs.steps.runner import extreme_states, spread
from maint_envs.steps.workspace import in_python, new_record

MAX_STATES = 5_000_000
MAX_BYTES = 8 * 2**30
MAX_BRANCHES = 3_000_000_000
MAX_PLAIN_BRANCHES = 30_000_000
# With what the solver adds:
BYTES_PER_STATE = 200
BYTES_PER_ENTRY = 8
BYTES_PER_PAIR = 70
BYTES_PER_TRANSITION = 24

FEWEST_CALLS_AT_ONCE = 100
MOST_ENTRIES_AT_ONCE = 30_000_000  # over all those calls
FORESEEN_AFTER = 1 / 300  # of the limit on branches
SCOUTED_AFTER = 1 / 100
CALLS_PER_SCOUTING_STEP = 25
MOST_SCOUTED_ENTRIES = 40_000_000
WIDE_ROUNDS = 20
DEEP_COPIES = 8
CALLS_PER_CHECKED_STATE = 10_000
FEWEST_CHECKED_STATES = 100
MOST_CHECKED_ENTRIES = 400_000
FIRST_CAPACITY = 64
GROWTH = 1.5
RENUMBERED_AT_ONCE = 2**22


class Listing(NamedTuple):
    """The arrays are [state, action]. `distribution` is a row of `transitions`, or NOT_ALLOWED."""

    states: StateIndex
    start: Start
    transitions: sparse.csr_array
    distribution: np.ndarray
    cost: np.ndarray
    duration: np.ndarray
    tally: Any


def list_outcomes(
    program: Program, progress: Progress, discount: float | None = None, first_rows: np.ndarray | None = None
) -> Listing:
    """List them from the model's own start or else from these states, as if each were as likely a start.

    With a discount, the durations and the transitions are such that a fixed duration gives the same values.
    """
    search = _Search(program, discount, first_rows)
    if not search.run(progress):
        search = _Search(program, discount, first_rows)
        search.run(progress)
    return search.in_declared_order()


class _Search:
    def __init__(self, program: Program, discount: float | None, first_rows: np.ndarray | None) -> None:
        self._program = program
        self._runner = program.runner
        self._space = program.new_workspace()
        self._layout = program.state_layout
        self._action_count = len(program.actions)
        self._calls = 0
        self._has_run_machine_code = False
        self._scouted_states = 0
        self._calls_at_scouting = 0

        self._is_start_listed = first_rows is None and program.start_draws
        if first_rows is None:
            first_rows = np.tile(program.start, (0 if program.start_draws else 1, 1))
        keys = np.unique(self._layout.keys_of(first_rows), axis=0).copy()
        self._given_first_states = len(keys)

        record = new_record(TALLY)
        self._tally = in_python(record)
        self._tally.states = len(keys)
        self._tally.expanded = -1 if self._is_start_listed else 0
        self._tally.interest_rate = 0.0 if discount is None else -np.log(discount)
        self._tally.min_step_cost = np.inf
        self._tally.max_step_cost = -np.inf
        self._branches = Branches(
            np.zeros((0, self._layout.key_words), np.int64), np.zeros(0), np.zeros(0), np.zeros(0)
        )
        self._outcomes = Outcomes(
            tally=record,
            keys=keys,
            state_slots=empty_slots(0),
            last_transition=np.zeros(0, np.int64),
            distribution=np.zeros((0, self._action_count), np.int32),
            cost=np.zeros((0, self._action_count)),
            duration=np.zeros((0, self._action_count)),
            first_transition=np.zeros(1, np.int64),
            digest=np.zeros(0, np.int64),
            distribution_slots=empty_slots(0),
            next_state=np.zeros(0, np.int32),
            probability=np.zeros(0),
        )

    @property
    def _transition_count(self) -> int:
        return int(self._outcomes.first_transition[self._tally.distributions])

    def run(self, progress: Progress) -> bool:
        """Return False if machine code has had a part in the listing, and has been found to differ from Python."""
        tally = self._tally
        with progress.counting("listing", " states") as show:
            while tally.expanded < tally.states:
                self._make_room()
                self._expand()
                self._scout_if_long()
                self._check_limits()
                show(max(tally.expanded, 0), tally.states)
        if not self._has_run_machine_code:
            return True
        return self._is_confirmed_by_python() if self._runner.compiled() else not self._runner.has_differed

    def _expand(self) -> None:
        """Do some more of the work. Its portions grow with it, so that limits and Ctrl-C are soon attended to."""
        tally = self._tally
        calls_to_come = self._calls / max(tally.expanded, 1) * (tally.states - tally.expanded)
        self._runner.expect(calls_to_come, runner.PLAIN_SECONDS)
        is_compiled = self._runner.compiled() is not None
        self._has_run_machine_code |= is_compiled

        most_calls = MOST_ENTRIES_AT_ONCE // (self._layout.width + 15)
        if self._plain_share:
            most_calls = min(most_calls, int(most_calls / (1000 * self._plain_share)))
        calls = max(min(self._calls // 2, most_calls), FEWEST_CALLS_AT_ONCE)
        self._runner.run(loops.expand, self._space, calls, self._program.actions, self._outcomes, self._branches)
        self._calls += self._space.work.position

    @property
    def _plain_share(self) -> float:
        """Return the share of the calls that plain Python takes."""
        return self._runner.calls_in_python / self._runner.calls if self._runner.calls else 1.0

    @property
    def _branch_limit(self) -> float:
        """Return the limit on all branches, given the share of them that plain Python must take."""
        if not self._runner.has_settled or not self._runner.calls or not self._plain_share:
            return MAX_BRANCHES
        return min(MAX_BRANCHES, MAX_PLAIN_BRANCHES / self._plain_share)

    def _is_confirmed_by_python(self) -> bool:
        """Compare in the extreme states, among them the deepest and the costliest, and in others of every depth."""
        outcomes = self._outcomes
        layout = self._layout
        count = self._tally.states
        keys = outcomes.keys[:count]
        extreme = extreme_states(count, layout.width, lambda entry: layout.offsets_in(keys, entry))
        is_allowed = outcomes.distribution[:count] != NOT_ALLOWED
        for amounts in (outcomes.cost[:count], outcomes.duration[:count]):
            highest = np.where(is_allowed, amounts, -np.inf).argmax()
            lowest = np.where(is_allowed, amounts, np.inf).argmin()
            extreme = np.union1d(extreme, [highest // self._action_count, lowest // self._action_count])
        wanted = min(self._calls // CALLS_PER_CHECKED_STATE, MOST_CHECKED_ENTRIES // layout.width)
        others = spread(count, max(wanted, FEWEST_CHECKED_STATES))
        return self._program.check(*(layout.rows_of(keys[states]) - layout.low for states in (extreme, others)))

    # Limits

    def _scout_if_long(self) -> None:
        """Count states by sampling, which finds them far sooner than listing does, so that a refusal need not wait."""
        tally = self._tally
        is_due = self._calls > max(SCOUTED_AFTER * self._branch_limit, 3 * self._calls_at_scouting)
        if not (is_due and 0 < tally.expanded < tally.states):
            return
        self._calls_at_scouting = self._calls
        layout = self._layout
        steps = min(self._calls // CALLS_PER_SCOUTING_STEP, MOST_SCOUTED_ENTRIES // layout.width)
        known = self._outcomes.keys[: tally.states]
        anywhere = known[np.random.default_rng(0).integers(len(known), size=max(steps // WIDE_ROUNDS, 1))]
        deepest = known[-1:].repeat(DEEP_COPIES, axis=0)
        digests = [
            _digests(known),
            self._digests_of_walk(anywhere, WIDE_ROUNDS),
            self._digests_of_walk(deepest, max(steps // DEEP_COPIES // 4, 1)),
        ]
        self._scouted_states = max(self._scouted_states, len(np.unique(np.concatenate(digests))))

    def _digests_of_walk(self, keys: np.ndarray, rounds: int) -> np.ndarray:
        layout = self._layout
        offsets = (layout.rows_of(keys) - layout.low).astype(float)
        walked = [offsets.astype(np.int64) for _ in islice(self._program.walk(offsets, from_start=False), rounds)]
        return _digests(layout.keys_of(np.concatenate(walked) + layout.low))

    @property
    def _states_reached(self) -> int:
        return max(self._tally.states, self._scouted_states)

    def _check_limits(self) -> None:
        """Refuse a model that is too large, as soon as the work that a state takes is known."""
        tally = self._tally
        if self._states_reached > MAX_STATES:
            raise self._too_large(f"the limit is {MAX_STATES:,} states")
        self._check_memory(more_bytes=0)

        limit = self._branch_limit
        foreseen = tally.branches / (tally.expanded + tally.action / self._action_count or 1) * self._states_reached
        if tally.branches < FORESEEN_AFTER * limit or foreseen <= limit:
            return
        reason = f"their steps have about {foreseen:,.0f} branches, and the limit"
        if limit == MAX_BRANCHES:
            raise self._too_large(f"{reason} is {MAX_BRANCHES:,}")
        cause = f", which it needs because of {self._runner.slowness}" if self._runner.slowness else ""
        raise self._too_large(f"{reason} is {MAX_PLAIN_BRANCHES:,} in plain Python{cause}")

    def _check_memory(self, more_bytes: int) -> None:
        layout = self._layout
        bytes_per_state = BYTES_PER_STATE + BYTES_PER_ENTRY * layout.width + BYTES_PER_PAIR * self._action_count
        needed = self._states_reached * bytes_per_state + self._transition_count * BYTES_PER_TRANSITION + more_bytes
        if needed > MAX_BYTES:
            raise self._too_large(
                f"with {self._action_count:,} actions and {self._transition_count:,} transitions so far, solving it "
                f"would need over {needed / 2**30:,.0f} GB of memory, and the limit is {MAX_BYTES // 2**30} GB"
            )

    def _too_large(self, reason: str) -> TooLargeError:
        return TooLargeError(
            f"{self._program.name} is too large to solve: the search has reached {self._states_reached:,} "
            f"states; {reason}. It can still be simulated and trained on"
        )

    # Memory

    def _make_room(self) -> None:
        """Make room for one more pair, with as many branches as any so far and one more."""
        tally = self._tally
        outcomes = self._outcomes
        branches = max(len(self._branches.cost), tally.pending + 1)
        self._check_memory(more_bytes=int(2 * GROWTH * branches * 8 * self._layout.key_words))
        _grow(list(self._branches), branches)

        if _grow([outcomes.last_transition, outcomes.keys], tally.states + branches):
            slots = slots_for(self._layout, outcomes.keys[: tally.states], len(outcomes.keys))
            outcomes = outcomes._replace(state_slots=slots)
        if _grow([outcomes.digest], tally.distributions + 1):
            _resize(outcomes.first_transition, len(outcomes.digest) + 1)
            outcomes = outcomes._replace(distribution_slots=empty_slots(len(outcomes.digest)))
            digests = outcomes.digest[: tally.distributions]
            call_quickest(enter_distributions, OPERATIONS_PER_WORD * len(digests), outcomes.distribution_slots, digests)
        _grow([outcomes.distribution, outcomes.cost, outcomes.duration], max(tally.expanded, 0) + 1)
        _grow([outcomes.next_state, outcomes.probability], self._transition_count + branches)
        self._outcomes = outcomes

    def in_declared_order(self) -> Listing:
        outcomes = self._outcomes
        count = self._tally.states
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
        transitions.eliminate_zeros()  # discount factors that underflowed
        transitions.sort_indices()
        if self._is_start_listed:
            first_step = transitions[[0]]
            start = Start(first_step.indices, first_step.data)
        else:
            first_states = np.sort(new_numbers[: self._given_first_states])
            start = Start(first_states, np.full(len(first_states), 1 / len(first_states)))
        return Listing(
            StateIndex(self._layout, outcomes.keys[order]),
            start,
            transitions,
            outcomes.distribution[order],
            outcomes.cost[order],
            outcomes.duration[order],
            self._tally,
        )


def _digests(keys: np.ndarray) -> np.ndarray:
    """Return one number for each key. If two keys share one, a count of them is still a lower bound."""
    return keys @ (2 * np.arange(keys.shape[1]) + 1) ** 7


def _grow(arrays: list[np.ndarray], needed: int) -> bool:
    """Lengthen them if they are too short, and say whether they were."""
    if len(arrays[0]) >= needed:
        return False
    for array in arrays:
        _resize(array, max(int(GROWTH * needed), FIRST_CAPACITY))
    return True


def _resize(array: np.ndarray, length: int) -> None:
    """Do so in place, since a copy would need twice the memory. The search keeps no views of its arrays."""
    array.resize((length, *array.shape[1:]), refcheck=False)
