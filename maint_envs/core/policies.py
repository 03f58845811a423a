"""Policies as the solvers and the scores see them: their checked answers, and the rules that fit any model."""

import inspect
import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import cached_property, partial
from typing import Any
from weakref import WeakSet

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

from maint_envs.core.model import Model
from maint_envs.core.spaces import action_generator, action_space_of, checked_actions
from maint_envs.core.types import Policy, Space

# A policy's answer to a batch of observations: actions, or the probabilities of actions.
#
# Probabilities have a row for each observation. For MultiDiscrete actions, that row lists each entry's choices in turn.


SUM_TOLERANCE = 0.002


def checked_answer(given: Any, count: int, space: Space) -> np.ndarray:
    """Return whatever a policy returned for `count` observations, as actions in the space or as their probabilities."""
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
    """Reshape probabilities that come as [observation, entry, choice], or as each entry's probability of a 1."""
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
    """Return whether an answer that has been checked holds probabilities."""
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
    """Turn an answer into actions. `choose` picks along the last axis of an array of probabilities."""
    if not are_probabilities(answer, space):
        return answer
    if not isinstance(space, spaces.MultiDiscrete):
        return getattr(space, "start", 0) + choose(answer)
    if (space.nvec == space.nvec[0]).all():
        return space.start + choose(answer.reshape(len(answer), len(space.nvec), -1))
    by_entry = np.split(answer, space.nvec.cumsum()[:-1], axis=1)
    return space.start + np.column_stack([choose(probabilities) for probabilities in by_entry])


# A policy as the scoring methods ask it: on the model's own observations, with every answer checked.


BATCH_CELLS = 2**22  # observations times actions in one question to the policy
STATES_AT_ONCE = 2**17


class Actor:
    """Stands for any policy of a user's in `Family.score`, with its wrappers applied and its answers checked.

    Args:
        model: the model whose observations it is asked about.
        policy: a function from a batch of those to a batch of actions, or of action probabilities.
        needs_simulation: whether its answers depend on more than the observations; by default, whether it has a
            method `reset`.

    Attributes:
        model, needs_simulation: as given.
        space: the model's action space.
        takes_step: whether its answers may depend on the number of the step.

    Example:
        >>> import maint_envs as me
        >>> actor = Actor(me.MachineReplacement(), lambda observations: 2 * (observations[:, 0] > 0.5))
        >>> actor.ask_states()
        array([0, 0, 2, 2])
    """

    def __init__(self, model: Model, policy: Callable[..., object], needs_simulation: bool | None = None) -> None:
        self.model = model
        self.takes_step = has_parameter(policy, "step")
        self.needs_simulation = hasattr(policy, "reset") if needs_simulation is None else needs_simulation
        self.policy = policy

    @cached_property
    def space(self) -> Space:
        return action_space_of(self.model)

    def reset(self, starting: np.ndarray) -> None:
        """Tell a policy with memory which rows of its batches begin anew."""
        if hasattr(self.policy, "reset"):
            self.policy.reset(starting)

    def ask(self, observations: np.ndarray, step: int | None = None) -> np.ndarray:
        """Return an action for each observation or, unless actions are a Box, perhaps a row of their probabilities.

        Raises:
            ValueError: if the policy's answer is neither.
        """
        batch_size = max(BATCH_CELLS // max(self.model.n_actions, 32), 1024)
        if len(observations) > batch_size and not self.needs_simulation:
            starts = range(0, len(observations), batch_size)
            return np.concatenate([self.ask(observations[start : start + batch_size], step) for start in starts])
        return self._ask_batch(observations, step)

    def _ask_batch(self, observations: np.ndarray, step: int | None) -> np.ndarray:
        if self.takes_step and step is not None:
            answer = self.policy(observations, step=step)
        else:
            answer = self.policy(observations)
        return checked_answer(answer, len(observations), self.space)

    def ask_states(self, step: int | None = None) -> np.ndarray:
        """Return the answer for every state of a `GridModel`."""
        model = self.model.grid
        assert model is not None
        batches = np.array_split(np.arange(model.n_states), math.ceil(model.n_states / STATES_AT_ONCE))
        return np.concatenate([self.ask(model.observe(states), step) for states in batches])

    def probabilities(self, answer: np.ndarray) -> np.ndarray:
        """Return an answer about Discrete actions as [observation, action] probabilities."""
        if answer.ndim == 2:
            return answer
        return (answer[:, None] == np.arange(self.model.n_actions)).astype(float)

    def branches(self, observations: np.ndarray) -> Iterator[tuple[float | np.ndarray, int | np.ndarray]]:
        """Return pairs of a probability and an action, each either one for all the observations or one for each."""
        answer = self.ask(observations)
        if self.model.action_size or answer.ndim == 1:
            yield 1.0, answer
            return
        for action, probability in enumerate(answer.T):
            if probability.any():
                yield probability, action


def has_parameter(function: Callable[..., object], name: str) -> bool:
    try:
        return name in inspect.signature(function).parameters
    except (TypeError, ValueError):  # some built-in callables have no signature
        return False


# The rules that fit any model. Bind all but the observations with functools.partial, so that a rule can be pickled.


def always(model: Model, action: ArrayLike, observations: ArrayLike) -> np.ndarray:
    shape = (*_batch_shape(model, observations), *np.shape(action))
    return np.broadcast_to(action, shape).copy()


def any_allowed(model: Model, observations: ArrayLike) -> np.ndarray:
    """Return equal probabilities for all the allowed actions."""
    masks = model.masks_for(np.asarray(observations))
    if model.action_counts:
        return masks / np.repeat(model.action_counts, model.action_counts)
    return masks / masks.sum(axis=-1, keepdims=True)


class AnyInterval:
    """Draws uniformly random Box actions. They have no list of probabilities, so this policy is simulated."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.generator = action_generator(0)

    def reset(self, starting: np.ndarray) -> None:
        """Do nothing, since starting its draws anew would give every batch of episodes the same actions."""

    def __call__(self, observations: ArrayLike) -> np.ndarray:
        shape = (*_batch_shape(self.model, observations), self.model.action_size)
        return self.generator.uniform(-1, 1, shape).astype(np.float32)


def _batch_shape(model: Model, observations: ArrayLike) -> tuple[int, ...]:
    if model.index_count:
        return np.shape(observations)
    return np.shape(observations)[:-1]


# Which policies a family made. They read the model's own observations, whatever the wrappers show.


_MADE_BY_FAMILIES: "WeakSet[object]" = WeakSet()


def mark_as_built_in(policies: Iterable[Policy]) -> None:
    """Mark the policies of another package's family, which their module does not give away."""
    for policy in policies:
        with suppress(TypeError):  # it cannot be hashed, or weakly referred to
            _MADE_BY_FAMILIES.add(policy)


def is_built_in(policy: object) -> bool:
    function = policy.func if isinstance(policy, partial) else policy
    module = getattr(function, "__module__", None) or ""
    if module.startswith("maint_envs.") and not module.startswith("maint_envs.envs."):
        return True
    try:
        return policy in _MADE_BY_FAMILIES
    except TypeError:
        return False
