"""Wrappers that are fixed maps, applied to whole batches, so that a policy behind them is still scored exactly."""

import copy
import pickle
import random
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from itertools import takewhile
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium import spaces
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.vector.utils import batch_space, concatenate, create_empty_array, iterate

from maint_envs.core.model import Model
from maint_envs.core.policies import are_probabilities
from maint_envs.core.types import Observation, Space
from maint_envs.envs.references import references_of
from maint_envs.envs.wrappers import FIXED_MAPS, Kind, Layer, inner, kind_of, spaces_around, users_function

# The random generators that a policy may draw from: to see whether it does, to seed them, and to put them back.


class RandomGenerators:
    """The global generators of Python, NumPy and torch, and those that `holder` refers to."""

    def __init__(self, holder: object = None) -> None:
        self._generators: list[Any] = [random, np.random]
        if "torch" in sys.modules:
            self._generators.append(sys.modules["torch"].default_generator)
        if holder is not None:
            self._generators += references_of(holder).generators

    def state(self) -> bytes:
        """Return a value that differs from an earlier one if any of them has drawn since."""
        states = [_state_of(generator) for generator in self._generators]
        return pickle.dumps([state.numpy() if hasattr(state, "numpy") else state for state in states])

    @contextmanager
    def seeded(self, seed: int | None) -> Iterator[None]:
        """Give each a stream of its own within the block, and afterwards put it back as it was."""
        before = [_state_of(generator) for generator in self._generators]
        seeds = np.random.SeedSequence(seed).generate_state(len(self._generators)).tolist()
        for generator, own_seed in zip(self._generators, seeds, strict=True):
            _seed(generator, own_seed)
        try:
            yield
        finally:
            for generator, state in zip(self._generators, before, strict=True):
                _restore(generator, state)


def _state_of(generator: Any) -> Any:
    if isinstance(generator, np.random.Generator):
        return generator.bit_generator.state
    if hasattr(generator, "getstate"):
        return generator.getstate()
    return generator.get_state()


def _restore(generator: Any, state: Any) -> None:
    if isinstance(generator, np.random.Generator):
        generator.bit_generator.state = state
    elif hasattr(generator, "setstate"):
        generator.setstate(state)
    else:
        generator.set_state(state)


def _seed(generator: Any, seed: int) -> None:
    if isinstance(generator, np.random.Generator):
        generator.bit_generator.state = type(generator.bit_generator)(seed).state
    elif hasattr(generator, "manual_seed"):
        generator.manual_seed(seed)
    else:
        generator.seed(seed)


# The maps


_ON_WHOLE_BATCHES = ("RescaleObservation", "ClipAction", "RescaleAction")


@dataclass(frozen=True)
class FixedMaps:
    """Applies wrappers of the kinds in FIXED_MAPS, outermost first."""

    layers: list[Layer]

    @property
    def changes_actions(self) -> bool:
        return any(kind_of(layer) == Kind.ACTIONS for layer in self.layers)

    def shown(self, observations: Observation, size: int) -> Observation:
        """Return what the policy is shown for a batch of the model's observations."""
        for layer in reversed(self.layers):
            observations = _shown_by(layer, observations, size)
        return observations

    def effective_actions(self, answer: np.ndarray, action_space: Space, model_actions: int) -> np.ndarray:
        """Return a policy's answer in terms of the model's actions. Probabilities must be over Discrete actions."""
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
        """Return the wrappers whose function turns out to be no fixed map, when it is tried on these observations."""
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
    """Return whether a user's function gives the same in two uses, draws nothing, and is not changed by the second."""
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
    """Normalise by its statistics as they stand, which stay as they are."""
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
        """Apply the wrapper to just as many rows at a time as it has copies, since its function may count on that."""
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


# Which wrappers may make the problem harder than the model's own, whose optimum is then only a lower bound.


MOST_COMPARED_STATES = 200_000
_LOSE_NOTHING = {
    "FlattenObservation",
    "ReshapeObservation",
    "RescaleObservation",
    "VecTransposeImage",
    "FrameStackObservation",
    "VecFrameStack",
    "ClipAction",
    "RescaleAction",
}
_KINDS_THAT_LOSE_NOTHING = {Kind.NORMALISES, Kind.CONVERTS, Kind.MASKS, Kind.CLOCKS}


def hiding_wrappers(layers: list[Layer], model: Model) -> list[Layer]:
    """Return those that are not known to show all of the observation and to allow every action. Outermost is first."""
    doubtful = [layer for layer in layers if not _is_known_to_lose_nothing(layer)]
    fixed = list(takewhile(lambda layer: kind_of(layer) in FIXED_MAPS | {Kind.MASKS}, reversed(layers)))[::-1]
    observing = [layer for layer in fixed if kind_of(layer) == Kind.OBSERVATIONS]
    is_worth_trying = any(layer in doubtful for layer in observing)
    if is_worth_trying and _tell_all_states_apart([each for each in fixed if kind_of(each) != Kind.CONVERTS], model):
        doubtful = [layer for layer in doubtful if layer not in observing]
    return doubtful


def _is_known_to_lose_nothing(layer: Layer) -> bool:
    kind = kind_of(layer)
    if kind == Kind.UNKNOWN:
        return False
    if kind in _KINDS_THAT_LOSE_NOTHING or type(vars(layer).get("wrapper", layer)).__name__ in _LOSE_NOTHING:
        return True
    return kind == Kind.ACTIONS and _reaches_every_action(layer)


def _reaches_every_action(layer: Layer) -> bool:
    outer = spaces_around(layer)[1]
    beneath = spaces_around(inner(layer))[1]
    if not (isinstance(outer, spaces.Discrete) and isinstance(beneath, spaces.Discrete)):
        return False
    effective_actions = FixedMaps([layer]).effective_actions(outer.start + np.arange(outer.n), outer, int(beneath.n))
    return len(np.unique(effective_actions)) == beneath.n


def _tell_all_states_apart(layers: list[Layer], model: Model) -> bool:
    grid = model.grid
    if grid is None or grid.n_states > MOST_COMPARED_STATES or model.own_horizon:
        return False
    observations = grid.observe()
    maps = FixedMaps(layers)
    if maps.unfixed(observations[:64]):
        return False
    return _count_distinct(maps.shown(observations, len(observations))) == _count_distinct(observations)


def _count_distinct(batch: Observation) -> int:
    return len(np.unique(_as_rows(batch), axis=0))


def _as_rows(batch: Observation) -> np.ndarray:
    if isinstance(batch, dict):
        batch = tuple(batch.values())
    if isinstance(batch, tuple):
        return np.hstack([_as_rows(part) for part in batch])
    return np.reshape(batch, (len(batch), -1))
