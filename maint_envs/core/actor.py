"""A policy as the scoring methods ask it: on the model's own observations, with every answer checked."""

import inspect
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from gymnasium import spaces

from maint_envs.core.model import Model
from maint_envs.core.spaces import checked_actions, spaces_of
from maint_envs.core.types import Space

BATCH_CELLS = 2**22  # observations times actions in one question to the policy


class Actor:
    """`ask` gives an action for each observation or, with Discrete actions, may give [observation, action] chances."""

    def __init__(self, model: Model, policy: Callable[..., object], needs_simulation: bool | None = None) -> None:
        self.model, self._policy = model, policy
        self.needs_simulation = hasattr(policy, "reset") if needs_simulation is None else needs_simulation
        self.takes_step, self.space = has_parameter(policy, "step"), spaces_of(model)[1]

    def reset(self, starting: np.ndarray) -> None:
        if hasattr(self._policy, "reset"):
            self._policy.reset(starting)

    def ask(self, observations: np.ndarray, step: int | None = None) -> np.ndarray:
        size = max(BATCH_CELLS // max(self.model.n_actions, 32), 1024)
        if len(observations) > size and not self.needs_simulation:
            return np.concatenate(
                [self.ask(observations[k : k + size], step) for k in range(0, len(observations), size)]
            )
        steps = {"step": step} if self.takes_step and step is not None else {}
        return checked_answer(self._policy(observations, **steps), len(observations), self.space)

    def ask_states(self, step: int | None = None) -> np.ndarray:
        """The answer for every numbered state."""
        model = self.model.grid
        assert model is not None
        batches = np.array_split(np.arange(model.n_states), -(-model.n_states // 2**17))
        return np.concatenate([self.ask(model.observe(states), step) for states in batches])

    def chances(self, answer: np.ndarray) -> np.ndarray:
        return answer if answer.ndim == 2 else (answer[:, None] == np.arange(self.model.n_actions)).astype(float)

    def branches(self, observations: np.ndarray) -> Iterator[tuple[float | np.ndarray, int | np.ndarray]]:
        """Pairs of a probability and an action, each either one for all observations or one for each."""
        answer = self.ask(observations)
        if self.model.action_size or answer.ndim == 1:
            yield 1.0, answer
        else:
            yield from ((chance, action) for action, chance in enumerate(answer.T) if chance.any())


def has_parameter(function: Callable[..., object], name: str) -> bool:
    try:
        return name in inspect.signature(function).parameters
    except (TypeError, ValueError):
        return False


def checked_answer(given: Any, count: int, space: Space) -> np.ndarray:
    """A policy's answer as actions in the space or, unless that is a Box, perhaps as their chances."""
    if isinstance(given, tuple) and len(given) == 2 and given[1] is None:  # as `predict` returns it
        given = given[0]
    answer = np.asarray(given.detach().cpu() if hasattr(given, "detach") else given)
    if isinstance(space, spaces.Discrete):
        if answer.shape == (count, space.n) and space.n > 1:
            sums = answer.sum(axis=1, keepdims=True, dtype=float)
            if not ((answer >= 0).all() and (np.abs(sums - 1) <= 0.002).all()):
                raise ValueError("policy: action probabilities must be non-negative and sum to 1 in each row")
            return answer / sums
        answer = answer[:, 0] * (space.n > 1) if answer.shape == (count, 1) else answer
    if isinstance(space, spaces.MultiDiscrete) and (chances := _as_flat_chances(answer, count, space.nvec)) is not None:
        return chances
    whole = not isinstance(space, spaces.Box)
    if whole and answer.dtype.kind in "fb" and (np.isfinite(answer) & (answer == np.rint(answer.astype(float)))).all():
        answer = answer.astype(np.int64)
    try:
        actions = checked_actions(space, answer, (count,))
    except ValueError as error:
        raise ValueError(f"policy must return an action for each of its {count} observations; {error}") from None
    return actions.astype(np.int64) if whole else actions


def _as_flat_chances(answer: np.ndarray, count: int, counts: np.ndarray) -> np.ndarray | None:
    """Each entry's chances in a row, also from [observation, entry, choice], or from each entry's chance of a 1."""
    if answer.shape == (count, len(counts)) and answer.dtype.kind == "f" and (counts == 2).all() and (answer % 1).any():
        answer = np.stack([1 - answer, answer], axis=-1)
    if answer.ndim == 3 and len(answer) == count and answer.shape[1] == len(counts):
        answer = answer.reshape(count, -1)
    if answer.shape != (count, counts.sum()):
        return None
    sums = np.add.reduceat(answer, counts.cumsum() - counts, axis=1, dtype=float)
    if not ((answer >= 0).all() and (np.abs(sums - 1) <= 0.002).all()):
        raise ValueError("policy: action probabilities must be non-negative and sum to 1 for each entry of the action")
    return answer / np.repeat(sums, counts, axis=1)


def are_chances(answer: np.ndarray, space: Space) -> bool:
    if isinstance(space, spaces.MultiDiscrete):
        return answer.dtype.kind == "f"
    return isinstance(space, spaces.Discrete) and answer.ndim == 2


def _by_entry(answer: np.ndarray, space: Space, choose: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    if not are_chances(answer, space):
        return answer
    if isinstance(space, spaces.MultiDiscrete):
        if (space.nvec == space.nvec[0]).all():
            return space.start + choose(answer.reshape(len(answer), len(space.nvec), -1))
        return space.start + np.column_stack(
            [choose(part) for part in np.split(answer, space.nvec.cumsum()[:-1], axis=1)]
        )
    return getattr(space, "start", 0) + choose(answer)


def likeliest(answer: np.ndarray, space: Space) -> np.ndarray:
    return _by_entry(answer, space, lambda chances: chances.argmax(axis=-1))


def drawn(answer: np.ndarray, space: Space, choices: np.random.Generator) -> np.ndarray:
    def draw(chances: np.ndarray) -> np.ndarray:
        return (chances.cumsum(axis=-1)[..., :-1] <= choices.random((*chances.shape[:-1], 1))).sum(axis=-1)

    return _by_entry(answer, space, draw)
