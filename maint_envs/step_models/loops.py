"""The loops that call a user's functions. Each is written once, and runs either compiled or as plain Python.

`model` is the `self` of those functions, `ranges` is the state's `Layout.ranges`, and `actions` has a row for each
action. Errors here have fixed texts; `mistakes` adds the state, the action and the draws.
"""

import math
from collections.abc import Callable
from numbers import Real
from typing import Any, NamedTuple

import numba
import numpy as np
from numba import types
from numba.extending import overload

from maint_envs.errors import TooLargeError
from maint_envs.numerics.compiling import helper
from maint_envs.sampling.sampler import RESTART
from maint_envs.step_models.layout import LOW, SIZE, STRIDE, WORD
from maint_envs.step_models.outcomes import NOT_ALLOWED, Branches, Outcomes, add_pair
from maint_envs.step_models.tape import branch_probability, next_branch

MAX_BRANCHES_OF_A_STEP = 2**20

NOTHING, IS_ALLOWED, STEP = range(3)  # which of the user's functions is running

OUTSIDE_THE_SPACE = "the next state lies outside its declared space"
NO_ALLOWED_ACTION = "no action is allowed; is_allowed must be true for at least one in every state"
TOO_MANY_BRANCHES = f"one step has more than {MAX_BRANCHES_OF_A_STEP:,} branches, which is the limit"

# The loops allocate nothing, so they can do without Numba's counting of references.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}


class Workspace(NamedTuple):
    """What the user's functions are handed, and the same memory as the loops see it.

    Attributes:
        rows: it has the rows `state` and `action`, `before` for the state before the call, `chosen` for the
            number of the action, and `running`.
    """

    state: Any
    action: Any
    draw: Any
    rows: Any
    tape: Any


class Loops(NamedTuple):
    write_masks: Callable[..., bool]
    advance: Callable[..., None]
    expand: Callable[..., None]


def cost_and_duration(result: Any) -> tuple[float, float]:
    """From what a step returns."""
    numbers = result if isinstance(result, tuple) else (result, 1.0)
    if len(numbers) != 2 or not all(isinstance(number, Real | np.bool_) for number in numbers):
        raise ValueError(f"step must return the cost, or the cost and the duration, and not {result!r}")
    return float(numbers[0]), float(numbers[1])


@overload(cost_and_duration, strict=False)
def _cost_and_duration_when_compiled(result: Any) -> Callable[..., tuple[float, float]]:
    if isinstance(result, types.BaseTuple):
        return lambda result: (result[0] * 1.0, result[1] * 1.0)
    return lambda result: (result * 1.0, 1.0)


def _as_it_is(function: Any) -> Any:
    return function


def make_loops(
    step: Callable[..., Any], is_allowed: Callable[..., Any], widths: tuple[int, int], compiled: bool
) -> Loops:
    """`widths` are those of a state and of an action."""
    prepare: Any = numba.njit(**_OPTIONS) if compiled else _as_it_is
    prepare_inner: Any = helper if compiled else _as_it_is
    state_width, action_width = widths

    @prepare_inner
    def load(rows: Any, actions: np.ndarray, action: int) -> None:
        rows.chosen = action
        for entry in range(state_width):
            rows.state[entry] = rows.before[entry]
        for entry in range(action_width):
            rows.action[entry] = actions[action, entry]

    @prepare_inner
    def allows(model: Any, work: Workspace, actions: np.ndarray, action: int) -> bool:
        load(work.rows, actions, action)
        work.rows.running = IS_ALLOWED
        answer = is_allowed(model, work.state, work.action)
        for entry in range(state_width):
            if work.rows.state[entry] != work.rows.before[entry]:
                raise ValueError("is_allowed must not change the state")
        work.rows.running = NOTHING
        return bool(answer)

    @prepare_inner
    def run_step(model: Any, work: Workspace, ranges: np.ndarray, actions: np.ndarray, action: int) -> Any:
        load(work.rows, actions, action)
        work.rows.running = STEP
        work.tape.draws = 0
        cost, duration = cost_and_duration(step(model, work.state, work.action, work.draw))
        for entry in range(state_width):
            if not 0 <= work.rows.state[entry] - ranges[LOW, entry] < ranges[SIZE, entry]:
                raise ValueError(OUTSIDE_THE_SPACE)
        if not abs(cost) < math.inf:
            raise ValueError("the cost is not finite")
        if duration < 0:
            raise ValueError("the duration is negative")
        if not duration < math.inf:
            raise ValueError("the duration is not finite")
        work.rows.running = NOTHING
        return cost, duration

    @prepare_inner
    def allowed_or_first(model: Any, work: Workspace, actions: np.ndarray, wanted: int) -> int:
        for attempt in range(-1, len(actions)):
            action = wanted if attempt < 0 else attempt
            if allows(model, work, actions, action):
                return action
        return NOT_ALLOWED

    @prepare_inner
    def list_branches(
        model: Any, work: Workspace, ranges: np.ndarray, actions: np.ndarray, action: int, branches: Branches
    ) -> int:
        """Run the step once for each branch, and return how many there are."""
        count = 0
        while count == 0 or next_branch(work.tape):
            if count == MAX_BRANCHES_OF_A_STEP:
                raise TooLargeError(TOO_MANY_BRANCHES)
            branches.cost[count], branches.duration[count] = run_step(model, work, ranges, actions, action)
            branches.probability[count] = branch_probability(work.tape)
            for word in range(branches.key.shape[1]):
                branches.key[count, word] = 0
            for entry in range(state_width):
                offset = work.rows.state[entry] - ranges[LOW, entry]
                branches.key[count, ranges[WORD, entry]] += offset * ranges[STRIDE, entry]
            count += 1
        return count

    @prepare
    def write_masks(
        model: Any, work: Workspace, ranges: np.ndarray, actions: np.ndarray, offsets: np.ndarray, masks: np.ndarray
    ) -> bool:
        """`offsets` has each state's entries above their lowest values. True if all have an allowed action."""
        all_have_one = True
        for copy in range(len(offsets)):
            for entry in range(state_width):
                work.rows.before[entry] = int(offsets[copy, entry]) + ranges[LOW, entry]
            has_one = False
            for action in range(len(actions)):
                masks[copy, action] = allows(model, work, actions, action)
                has_one |= masks[copy, action]
            all_have_one &= has_one
        return all_have_one

    @prepare
    def advance(
        model: Any,
        work: Workspace,
        ranges: np.ndarray,
        actions: np.ndarray,
        start: np.ndarray,
        effective: np.ndarray,
        offsets: np.ndarray,
        chosen: np.ndarray,
        outcome: np.ndarray,
    ) -> None:
        """One step of each copy, as a `Sampler` takes it.

        `start` has the offsets of the first state. `effective` is [declared state, action]: the action that is carried
        out. Where it is empty, `is_allowed` is asked.
        """
        for copy in range(len(chosen)):
            action = int(chosen[copy])
            if action == RESTART:
                outcome[0, copy] = 0.0
                outcome[1, copy] = 0.0
                for entry in range(state_width):
                    offsets[copy, entry] = start[entry]
            if action < 0:
                continue

            number = 0
            for entry in range(state_width):
                offset = int(offsets[copy, entry])
                work.rows.before[entry] = offset + ranges[LOW, entry]
                number += offset * ranges[STRIDE, entry]
            if len(effective):
                action = effective[number, action]
            else:
                action = allowed_or_first(model, work, actions, action)
            if action == NOT_ALLOWED:
                raise ValueError(NO_ALLOWED_ACTION)
            outcome[0, copy], outcome[1, copy] = run_step(model, work, ranges, actions, action)
            for entry in range(state_width):
                offsets[copy, entry] = work.rows.state[entry] - ranges[LOW, entry]

    @prepare
    def expand(
        model: Any,
        work: Workspace,
        ranges: np.ndarray,
        actions: np.ndarray,
        outcomes: Outcomes,
        branches: Branches,
        last_branch: int,
    ) -> None:
        """Write down the pairs of the states that are next in line, until there is no room or `last_branch` is past."""
        tally = outcomes.tally
        while tally.expanded < min(tally.states, len(outcomes.cost)) and tally.branches < last_branch:
            state = tally.expanded
            for entry in range(state_width):
                offset = outcomes.keys[state, ranges[WORD, entry]] // ranges[STRIDE, entry] % ranges[SIZE, entry]
                work.rows.before[entry] = offset + ranges[LOW, entry]

            has_an_action = False
            for action in range(len(actions)):
                outcomes.distribution[state, action] = NOT_ALLOWED
                if not allows(model, work, actions, action):
                    continue
                has_an_action = True
                count = list_branches(model, work, ranges, actions, action, branches)
                if not add_pair(outcomes, branches, count, state, action):
                    return
            if not has_an_action:
                raise ValueError(NO_ALLOWED_ACTION)
            tally.expanded += 1

    return Loops(write_masks, advance, expand)
