"""Which combinations of the action's parts are ever allowed. Those are the environment's actions.

An action is left out only if no declared state allows it, so the optimum never misses one. That is shown without a
table, in either of two ways: `is_allowed` refuses it whatever the few parts of the state that it reads are, or all
the declared states are tried. If there are too many for both, the action stays, and the masks hide it.
"""

import math
from collections.abc import Callable
from itertools import product
from typing import TYPE_CHECKING, Any, cast

import numpy as np
from tqdm import tqdm

from maint_envs.errors import TooLargeError, about
from maint_envs.steps.layout import Layout, Parts

if TYPE_CHECKING:
    from maint_envs.steps.model import StepModel

MAX_COMBINATIONS = 2**20
MAX_ACTIONS = 10_000
MOST_STATES_BY_PART = 64
MOST_SCANNED_PAIRS = 20_000_000
PAIRS_AT_ONCE = 50_000

Masks = Callable[[np.ndarray, np.ndarray], np.ndarray]
"""From rows of actions and the offsets of states to [state, action]."""


def ever_allowed(model: "StepModel", states: Layout, actions: Layout, masks_among: Masks | None) -> np.ndarray:
    """Return a row for each, with the first entry running fastest. `masks_among` is None if all are allowed."""
    count = actions.count
    limit = MAX_COMBINATIONS if masks_among else MAX_ACTIONS
    if count > limit:
        raise TooLargeError(f"{model.name}: action_space has {about(count)} combinations; the limit is {limit:,}")
    combinations = actions.numbered_rows(np.arange(count))
    if masks_among is None:
        return combinations

    most_states = min(MOST_STATES_BY_PART, MAX_COMBINATIONS // count)
    shown = tqdm(combinations, "finding the actions", delay=1, leave=False, disable=None)
    answers = [_is_allowed_somewhere(model, states, actions, action, {}, most_states) for action in shown]
    is_kept = np.array([answer is not False for answer in answers])
    undecided = np.flatnonzero([answer is None for answer in answers])
    is_kept[_never_allowed(states, combinations, undecided, masks_among)] = False
    if is_kept.sum() > MAX_ACTIONS:
        raise TooLargeError(
            f"{model.name} has {is_kept.sum():,} actions that may be allowed; the limit is {MAX_ACTIONS:,}. If "
            "fewer are, let is_allowed refuse the others before it reads the state"
        )
    return combinations[is_kept]


class _Unread(BaseException):
    """Names a part that has no value yet. A user's `except Exception` lets it pass."""


class _PartlyKnown:
    def __init__(self, state: Parts, known: dict[str, Any]) -> None:
        self._state = state
        self._known = known

    def __getattr__(self, name: str) -> Any:
        value = getattr(self._state, name)
        if name not in self._known:
            raise _Unread(name)
        return value


def _is_allowed_somewhere(
    model: "StepModel", states: Layout, actions: Layout, action: np.ndarray, known: dict[str, Any], most_states: int
) -> bool | None:
    """Return whether it is in some state with these parts.

    Each further part that is read takes all its values, or its extremes.

    None if that leaves it open.
    """
    state = _PartlyKnown(Parts(states, states.row_from(known, states.low)), known)
    try:
        answer: bool | None = model.is_allowed(cast(Parts, state), Parts(actions, action.copy()))
        return None if answer is None else bool(answer)
    except _Unread as unread:
        (name,) = unread.args
    except (Exception, SystemExit):  # perhaps in a state that is never reached
        return None

    part = states.parts[name]
    sizes = states.sizes[part.entries].tolist()
    can_try_all = math.prod(sizes) <= most_states
    if can_try_all:
        values = list(product(*map(range, sizes)))
    else:
        values = [(0,) * len(sizes), tuple(size - 1 for size in sizes)][:most_states]

    found: bool | None = False if can_try_all else None
    for offsets in values:
        value = (states.low[part.entries] + offsets).reshape(part.shape)
        with_part = known | {name: value}
        answer = _is_allowed_somewhere(model, states, actions, action, with_part, most_states // len(values))
        if answer:
            return True
        if answer is None:
            found = None
    return found


def _never_allowed(states: Layout, combinations: np.ndarray, undecided: np.ndarray, masks_among: Masks) -> np.ndarray:
    """Return the undecided actions that no declared state allows, if all the states can be tried."""
    none = undecided[:0]
    if states.count * len(undecided) > MOST_SCANNED_PAIRS:
        return none
    first = 0
    while first < states.count and len(undecided):
        last = min(first + PAIRS_AT_ONCE // len(undecided) + 1, states.count)
        offsets = states.numbered_rows(np.arange(first, last)) - states.low
        try:
            masks = masks_among(combinations[undecided], offsets)
        except ValueError:  # if that state is ever reached, the mistake is reported then
            return none
        undecided = undecided[~masks.any(axis=0)]
        first = last
    return undecided
