"""A policy's answer to a batch of observations: actions, or the probabilities of actions.

Probabilities have a row for each observation. For MultiDiscrete actions, that row lists each entry's choices in turn.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from gymnasium import spaces

from maint_envs.core.spaces import checked_actions
from maint_envs.types import Space

SUM_TOLERANCE = 0.002


def checked_answer(given: Any, count: int, space: Space) -> np.ndarray:
    """Whatever a policy returned for `count` observations, as actions in the space or as their probabilities."""
    answer = _as_array(given)
    if isinstance(space, spaces.Discrete):
        if answer.shape == (count, space.n) and space.n > 1:
            return _normalised(answer, answer.sum(axis=1, keepdims=True, dtype=float), "in each row")
        if answer.shape == (count, 1):  # a column of actions or, where there is only one action, of its probability
            answer = answer[:, 0] * (space.n > 1)
    elif isinstance(space, spaces.MultiDiscrete):
        rows = _as_rows_of_choices(answer, count, space.nvec)
        if rows.shape == (count, space.nvec.sum()):
            sums = np.add.reduceat(rows, space.nvec.cumsum() - space.nvec, axis=1, dtype=float)
            return _normalised(rows, np.repeat(sums, space.nvec, axis=1), "for each entry of the action")
    return _as_actions(answer, count, space)


def _as_array(given: Any) -> np.ndarray:
    if isinstance(given, tuple) and len(given) == 2 and given[1] is None:  # as `predict` returns it
        given = given[0]
    if hasattr(given, "detach"):  # a tensor
        given = given.detach().cpu()
    return np.asarray(given)


def _normalised(probabilities: np.ndarray, sums: np.ndarray, where: str) -> np.ndarray:
    if not ((probabilities >= 0).all() and (np.abs(sums - 1) <= SUM_TOLERANCE).all()):
        raise ValueError(f"policy: action probabilities must be non-negative and sum to 1 {where}")
    return probabilities / sums


def _as_rows_of_choices(answer: np.ndarray, count: int, choices: np.ndarray) -> np.ndarray:
    """Probabilities may also come as [observation, entry, choice], or as each entry's probability of a 1."""
    is_one_float_for_each_entry = answer.shape == (count, len(choices)) and answer.dtype.kind == "f"
    if is_one_float_for_each_entry and (choices == 2).all() and (answer % 1).any():
        answer = np.stack([1 - answer, answer], axis=-1)
    if answer.ndim == 3 and answer.shape[:2] == (count, len(choices)):
        return answer.reshape(count, -1)
    return answer


def _as_actions(answer: np.ndarray, count: int, space: Space) -> np.ndarray:
    takes_whole_numbers = not isinstance(space, spaces.Box)
    if takes_whole_numbers and answer.dtype.kind in "fb" and _are_whole(answer):
        answer = answer.astype(np.int64)
    try:
        actions = checked_actions(space, answer, (count,))
    except ValueError as error:
        raise ValueError(f"policy must return an action for each of its {count} observations; {error}") from None
    return actions.astype(np.int64) if takes_whole_numbers else actions


def _are_whole(numbers: np.ndarray) -> bool:
    return bool((np.isfinite(numbers) & (numbers == np.rint(numbers.astype(float)))).all())


def are_probabilities(answer: np.ndarray, space: Space) -> bool:
    """For an answer that has been checked."""
    if isinstance(space, spaces.MultiDiscrete):
        return answer.dtype.kind == "f"
    return isinstance(space, spaces.Discrete) and answer.ndim == 2


def likeliest_actions(answer: np.ndarray, space: Space) -> np.ndarray:
    return _choose_actions(answer, space, lambda probabilities: probabilities.argmax(axis=-1))


def draw_actions(answer: np.ndarray, space: Space, generator: np.random.Generator) -> np.ndarray:
    def draw(probabilities: np.ndarray) -> np.ndarray:
        thresholds = probabilities.cumsum(axis=-1)[..., :-1]
        draws = generator.random((*probabilities.shape[:-1], 1))
        return (thresholds <= draws).sum(axis=-1)

    return _choose_actions(answer, space, draw)


def _choose_actions(answer: np.ndarray, space: Space, choose: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """`choose` picks along the last axis of an array of probabilities."""
    if not are_probabilities(answer, space):
        return answer
    if not isinstance(space, spaces.MultiDiscrete):
        return getattr(space, "start", 0) + choose(answer)
    if (space.nvec == space.nvec[0]).all():
        return space.start + choose(answer.reshape(len(answer), len(space.nvec), -1))
    by_entry = np.split(answer, space.nvec.cumsum()[:-1], axis=1)
    return space.start + np.column_stack([choose(probabilities) for probabilities in by_entry])
