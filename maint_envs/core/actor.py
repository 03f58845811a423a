"""A policy as the scoring methods ask it: on the model's own observations, with every answer checked."""

import inspect
import math
from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np

from maint_envs.core.answers import checked_answer
from maint_envs.core.model import Model
from maint_envs.core.spaces import action_space_of
from maint_envs.types import Space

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
        """An action for each observation or, unless actions are a Box, perhaps a row of their probabilities.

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
        """The answer for every state of a `GridModel`."""
        model = self.model.grid
        assert model is not None
        batches = np.array_split(np.arange(model.n_states), math.ceil(model.n_states / STATES_AT_ONCE))
        return np.concatenate([self.ask(model.observe(states), step) for states in batches])

    def probabilities(self, answer: np.ndarray) -> np.ndarray:
        """An answer about Discrete actions as [observation, action] probabilities."""
        if answer.ndim == 2:
            return answer
        return (answer[:, None] == np.arange(self.model.n_actions)).astype(float)

    def branches(self, observations: np.ndarray) -> Iterator[tuple[float | np.ndarray, int | np.ndarray]]:
        """Pairs of a probability and an action, each either one for all the observations or one for each."""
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
