"""The loops that call a model's methods. Each is written once, and runs either compiled or as plain Python.

A loop does its work from `first` up to `end`, and keeps its place in `work.position`. So if machine code hands over,
plain Python can go on from the very call, and give the work back afterwards. `memory` has the state and the action that
the methods see, `ranges` is the state's `Layout.ranges`, and `actions` has a row for each action. Errors here have
fixed texts; `mistakes` adds the state, the action and the draws. The two records each come in an array of one, which
Numba takes in far sooner.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numba.extending import overload

from maint_envs.core.compiling import helper, without_allocation
from maint_envs.core.sampling import RESTART, SKIP
from maint_envs.errors import TooLargeError
from maint_envs.steps.compiler.machine_code import call_machine_code
from maint_envs.steps.compiler.runtime import STATE
from maint_envs.steps.layout import LOW, MAX_ENTRIES, SIZE, STRIDE, WORD
from maint_envs.steps.numbering import write_observation
from maint_envs.steps.outcomes import (
    NOT_ALLOWED,
    Branches,
    Outcomes,
    add_cost_and_duration,
    merge_branches,
    number_of_distribution,
    room_for_branches,
)
from maint_envs.steps.tape import LISTING, Tape, branch_probability, next_branch

MAX_BRANCHES_OF_A_STEP = 2**20

METHODS = ("step", "is_allowed", "start")
STEP, IS_ALLOWED, START = range(3)
NOTHING = -1

OUTSIDE_THE_SPACE = "the next state lies outside its declared space"
NO_ALLOWED_ACTION = "no action is allowed; is_allowed must be true for at least one in every state"
TOO_MANY_BRANCHES = f"one step has more than {MAX_BRANCHES_OF_A_STEP:,} branches, which is the limit"

Work = Any
WORK = np.dtype(
    [
        ("address", np.int64),  # of the machine code
        ("has_masks", np.int64),
        ("start_draws", np.int64),
        ("position", np.int64),
        ("running", np.int64),  # which method
        ("action", np.int64),
        ("before", np.int64, MAX_ENTRIES),  # the state before the call
        ("start", np.int64, MAX_ENTRIES),  # the first state or, if `start` draws, the lowest one
    ]
)


def call_method(work: Work, tape: Tape, memory: np.ndarray, method: int) -> tuple[float, float]:
    """Return a step's cost and duration, or first whether the action is allowed."""
    return work.methods[method]()


@overload(call_method, strict=False, inline="always")
def _call_method_when_compiled(work: Any, tape: Any, memory: Any, method: Any) -> Callable[..., Any]:
    return lambda work, tape, memory, method: call_machine_code(work.address, method, memory, tape)  # type: ignore[call-arg]


@helper
def _load(work: Work, memory: np.ndarray, width: int, actions: np.ndarray, action: int) -> None:
    work.action = action
    for entry in range(width):
        memory[STATE + entry] = work.before[entry]
    for entry in range(actions.shape[1]):
        memory[STATE + width + entry] = actions[action, entry]


@helper
def _allows(work: Work, tape: Tape, memory: np.ndarray, width: int, actions: np.ndarray, action: int) -> bool:
    if not work.has_masks:
        return True
    _load(work, memory, width, actions, action)
    work.running = IS_ALLOWED
    answer, _ = call_method(work, tape, memory, IS_ALLOWED)
    for entry in range(width):
        if memory[STATE + entry] != work.before[entry]:
            raise ValueError("is_allowed must not change the state")
    work.running = NOTHING
    return answer != 0


@helper
def _allowed_or_first(work: Work, tape: Tape, memory: np.ndarray, width: int, actions: np.ndarray, wanted: int) -> int:
    for attempt in range(-1, len(actions)):
        action = wanted if attempt < 0 else attempt
        if _allows(work, tape, memory, width, actions, action):
            return action
    return NOT_ALLOWED


@helper
def _run(
    work: Work, tape: Tape, memory: np.ndarray, ranges: np.ndarray, actions: np.ndarray, action: int, method: int
) -> tuple[float, float]:
    """Run `step` or `start`, which leaves the next state in the memory."""
    _load(work, memory, ranges.shape[1], actions, action)
    work.running = method
    tape.draws = 0
    cost, duration = call_method(work, tape, memory, method)
    for entry in range(ranges.shape[1]):
        if not 0 <= int(memory[STATE + entry]) - ranges[LOW, entry] < ranges[SIZE, entry]:
            raise ValueError(OUTSIDE_THE_SPACE)
    if not abs(cost) < math.inf:
        raise ValueError("the cost is not finite")
    if duration < 0:
        raise ValueError("the duration is negative")
    if not duration < math.inf:
        raise ValueError("the duration is not finite")
    work.running = NOTHING
    return cost, duration


@without_allocation
def write_masks(
    works: Sequence[Work],
    tapes: Sequence[Tape],
    memory: np.ndarray,
    ranges: np.ndarray,
    first: int,
    end: int,
    actions: np.ndarray,
    offsets: np.ndarray,
    masks: np.ndarray,
    is_paired: bool,
) -> None:
    """Go through the pairs of a row of `offsets`, which has a state's entries above their lowest, and an action.

    If `is_paired`, each state has its own row of `actions`, and `masks` has one column.
    """
    work = works[0]
    tape = tapes[0]
    width = ranges.shape[1]
    for position in range(first, end):
        work.position = position
        row, column = divmod(position, masks.shape[1])
        if position == first or column == 0:
            for entry in range(width):
                work.before[entry] = int(offsets[row, entry]) + ranges[LOW, entry]
        masks[row, column] = _allows(work, tape, memory, width, actions, row if is_paired else column)
    work.position = end


@without_allocation
def advance(
    works: Sequence[Work],
    tapes: Sequence[Tape],
    memory: np.ndarray,
    ranges: np.ndarray,
    first: int,
    end: int,
    actions: np.ndarray,
    effective: np.ndarray,
    columns: np.ndarray,
    mode: int,
    rng_function: int,
    rng_state: int,
    offsets: np.ndarray,
    chosen: np.ndarray,
    observations: np.ndarray,
    outcome: np.ndarray,
) -> None:
    """Go through the copies, and step each as a `Sampler` does.

    `effective` is [declared state, action]: the action that is carried out. Where it is empty, `is_allowed` is asked.
    `columns` is that of `BoxForm`.
    """
    work = works[0]
    tape = tapes[0]
    tape.mode = mode
    tape.rng_function = rng_function
    tape.rng_state = rng_state
    width = ranges.shape[1]
    for copy in range(first, end):
        work.position = copy
        action = int(chosen[copy])
        if action == SKIP:
            continue
        method = START if action == RESTART else STEP
        if method == START:
            action = 0
            for entry in range(width):
                work.before[entry] = work.start[entry]
                memory[STATE + entry] = work.start[entry]
        else:
            number = 0
            for entry in range(width):
                offset = int(offsets[copy, entry])
                work.before[entry] = offset + ranges[LOW, entry]
                number += offset * ranges[STRIDE, entry]
            if len(effective):
                action = effective[number, action]
            else:
                action = _allowed_or_first(work, tape, memory, width, actions, action)
            if action == NOT_ALLOWED:
                raise ValueError(NO_ALLOWED_ACTION)

        cost, duration = 0.0, 0.0
        if method == STEP or work.start_draws:
            cost, duration = _run(work, tape, memory, ranges, actions, action, method)
        outcome[0, copy] = cost
        outcome[1, copy] = duration
        tape.replayed = 0
        for entry in range(width):
            offsets[copy, entry] = memory[STATE + entry] - ranges[LOW, entry]
        write_observation(columns, offsets, observations, copy)
    work.position = end


@without_allocation
def expand(
    works: Sequence[Work],
    tapes: Sequence[Tape],
    memory: np.ndarray,
    ranges: np.ndarray,
    first: int,
    end: int,
    actions: np.ndarray,
    outcomes: Outcomes,
    branches: Branches,
) -> None:
    """List the branches of the pairs that are next in line, as long as there is room. It counts the methods' calls."""
    work = works[0]
    tape = tapes[0]
    tape.mode = LISTING
    tally = outcomes.tally
    width = ranges.shape[1]
    work.position = first
    while work.position < end and tally.expanded < tally.states:
        state = tally.expanded
        action = tally.action
        room = room_for_branches(outcomes, branches)
        if tally.pending >= room:
            return
        if state < 0:
            for entry in range(width):
                work.before[entry] = work.start[entry]
        elif action == 0 or work.position == first:
            for entry in range(width):
                offset = outcomes.keys[state, ranges[WORD, entry]] // ranges[STRIDE, entry] % ranges[SIZE, entry]
                work.before[entry] = offset + ranges[LOW, entry]

        if state < 0 or tally.pending or _allows(work, tape, memory, width, actions, action):
            method = START if state < 0 else STEP
            if not _list_branches(work, tape, memory, ranges, end, actions, method, tally, branches, room):
                return
            if method == STEP:
                add_cost_and_duration(outcomes, branches, state, action)
            first_transition = outcomes.first_transition[tally.distributions]
            end_of_transitions = merge_branches(outcomes, branches, first_transition)
            distribution = number_of_distribution(outcomes, first_transition, end_of_transitions)
            tally.pending = 0
            if method == START:
                tally.expanded = 0
                continue
            outcomes.distribution[state, action] = distribution
            tally.allowed_actions += 1
        else:
            outcomes.distribution[state, action] = NOT_ALLOWED
            work.position += 1
        _go_to_next_pair(tally, len(actions))


@helper
def _list_branches(
    work: Work,
    tape: Tape,
    memory: np.ndarray,
    ranges: np.ndarray,
    end: int,
    actions: np.ndarray,
    method: int,
    tally: Any,
    branches: Branches,
    room: int,
) -> bool:
    """Run the method once for each further branch of the present pair. Return whether that was the last."""
    while work.position < end and tally.pending < room:
        branch = tally.pending
        if branch == MAX_BRANCHES_OF_A_STEP:
            raise TooLargeError(TOO_MANY_BRANCHES)
        cost, duration = _run(work, tape, memory, ranges, actions, tally.action, method)
        branches.cost[branch] = cost
        branches.duration[branch] = duration
        branches.probability[branch] = branch_probability(tape)
        word = 0
        key = 0
        for entry in range(ranges.shape[1]):
            if ranges[WORD, entry] > word:
                branches.key[branch, word] = key
                word += 1
                key = 0
            key += (int(memory[STATE + entry]) - ranges[LOW, entry]) * ranges[STRIDE, entry]
        branches.key[branch, word] = key
        tally.pending += 1
        work.position += 1
        if not next_branch(tape):
            return True
    return False


@helper
def _go_to_next_pair(tally: Any, action_count: int) -> None:
    if tally.action + 1 < action_count:
        tally.action += 1
        return
    if not tally.allowed_actions:
        raise ValueError(NO_ALLOWED_ACTION)
    tally.expanded += 1
    tally.action = 0
    tally.allowed_actions = 0
