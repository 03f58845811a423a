"""Wrappers that are fixed maps, applied to whole batches, so that a policy behind them is still scored exactly."""

import copy
import sys
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import gymnasium as gym
import numpy as np
from gymnasium import spaces
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.vector.utils import batch_space, concatenate, create_empty_array, iterate

from maint_envs.core.answers import are_probabilities
from maint_envs.envs.wrappers.kinds import Kind, kind_of, users_function
from maint_envs.envs.wrappers.layers import Layer, inner, spaces_around
from maint_envs.envs.wrappers.references import references_of
from maint_envs.evaluation.generators import RandomGenerators
from maint_envs.types import Observation, Space

_ON_WHOLE_BATCHES = ("RescaleObservation", "ClipAction", "RescaleAction")


@dataclass(frozen=True)
class FixedMaps:
    """Wrappers of the kinds in FIXED_MAPS, outermost first."""

    layers: list[Layer]

    @property
    def changes_actions(self) -> bool:
        return any(kind_of(layer) == Kind.ACTIONS for layer in self.layers)

    def shown(self, observations: Observation, size: int) -> Observation:
        """What the policy is shown for a batch of the model's observations."""
        for layer in reversed(self.layers):
            observations = _shown_by(layer, observations, size)
        return observations

    def carried_out(self, answer: np.ndarray, action_space: Space, model_actions: int) -> np.ndarray:
        """A policy's answer in terms of the model's actions. Probabilities must be over Discrete actions."""
        if not self.changes_actions:
            return answer
        if not are_probabilities(answer, action_space):
            return self._mapped_actions(answer)
        assert isinstance(action_space, spaces.Discrete)
        each_action = self._mapped_actions(action_space.start + np.arange(action_space.n))
        return answer @ np.eye(model_actions)[each_action.ravel()]

    def _mapped_actions(self, actions: np.ndarray) -> np.ndarray:
        for layer in self.layers:
            actions = _done_by(layer, actions)
        return actions

    def unfixed(self, observations: np.ndarray) -> list[Layer]:
        """The wrappers whose function turns out to be no fixed map, when it is tried on these observations."""
        size = len(observations)
        for layer in reversed(self.layers):
            if kind_of(layer) in (Kind.OBSERVATIONS, Kind.ACTIONS) and not _is_fixed(layer, observations, size):
                return [layer]
            observations = _shown_by(layer, observations, size)
        return []


def _is_fixed(layer: Layer, observations: Observation, size: int) -> bool:
    function = users_function(layer)
    if function is None:
        return True
    if references_of(function).environments:
        return False
    if kind_of(layer) == Kind.OBSERVATIONS:
        return repeats_itself(function, partial(_shown_by, layer, observations, size))
    space = copy.deepcopy(spaces_around(layer)[1])
    space.seed(0)
    actions = stacked(space, [space.sample() for _ in range(size)])
    return repeats_itself(function, partial(_done_by, layer, actions))


def repeats_itself(function: object, use: Callable[[], object]) -> bool:
    """Whether a user's function gives the same in two uses, draws nothing, and is left as it was by the second."""
    generators = RandomGenerators(function)
    with generators.seeded(0):
        before = generators.state()
        first = use()
        digest = references_of(function).digest
        second = use()
        if generators.state() != before or references_of(function).digest != digest:
            return False
    return data_equivalence(first, second, exact=True)


def _shown_by(layer: Layer, observations: Observation, size: int) -> Observation:
    kind = kind_of(layer)
    name = type(layer).__name__
    if kind == Kind.NORMALISES:
        return _normalised(layer, observations)
    if kind == Kind.CONVERTS:
        convert = sys.modules["torch"].asarray if name == "NumpyToTorch" else layer._target_xp.asarray
        if isinstance(observations, dict):
            return {key: convert(part) for key, part in observations.items()}
        return convert(observations)
    if kind != Kind.OBSERVATIONS:
        return observations
    if name == "VecExtractDictObs":
        return observations[layer.key]
    if name == "VecTransposeImage":
        return layer.transpose_observations(observations)

    before = spaces_around(inner(layer))[0]
    if name == "FlattenObservation" and isinstance(before, spaces.Box):
        return observations.reshape(size, -1)
    return _Map(layer, "observation", before, spaces_around(layer)[0]).apply(observations, size)


def _normalised(normaliser: Layer, observations: Observation) -> Observation:
    """By its statistics as they stand, which stay as they are."""
    if hasattr(type(normaliser), "normalize_obs"):
        return normaliser.normalize_obs(observations)
    moments = normaliser.obs_rms
    return ((observations - moments.mean) / np.sqrt(moments.var + normaliser.epsilon)).astype(np.float32)


def _done_by(layer: Layer, actions: np.ndarray) -> np.ndarray:
    if kind_of(layer) != Kind.ACTIONS:
        return actions
    return _Map(layer, "action", spaces_around(layer)[1], spaces_around(inner(layer))[1]).apply(actions, len(actions))


@dataclass(frozen=True)
class _Map:
    """A wrapper's method "observation" or "action", which maps from one space to another."""

    layer: Layer
    method: str
    before: Space
    after: Space

    def apply(self, batch: Observation, size: int) -> Observation:
        wrapper = vars(self.layer).get("wrapper", self.layer)
        if isinstance(wrapper, gym.vector.VectorWrapper):
            return self._by_vector_wrapper(wrapper, batch, size)
        function = getattr(wrapper, self.method)
        if type(wrapper).__name__ in _ON_WHOLE_BATCHES and isinstance(self.before, spaces.Box):
            return function(batch)
        rows = batch.copy() if isinstance(batch, np.ndarray) else iterate(batch_space(self.before, size), batch)
        return stacked(self.after, [copy.copy(function(row)) for row in rows])

    def _by_vector_wrapper(self, wrapper: gym.vector.VectorWrapper, batch: Observation, size: int) -> Observation:
        """Its function may count on the number of copies, so it is given just so many rows at a time."""
        function = getattr(wrapper, self.method + "s")
        width = wrapper.num_envs
        rows = list(iterate(batch_space(self.before, size), batch))
        rows += rows[:1] * (-size % width)
        results: list[object] = []
        for first in range(0, size, width):
            part = copy.deepcopy(function(stacked(self.before, rows[first : first + width])))
            results += iterate(batch_space(self.after, width), part)
        return stacked(self.after, results[:size])


def stacked(space: Space, rows: list[Observation]) -> Observation:
    if isinstance(space, spaces.Dict | spaces.Tuple):
        return concatenate(space, rows, create_empty_array(space, len(rows)))  # type: ignore[arg-type]
    return np.array(rows)  # as they come: a wrapper need not declare what it does to the type
