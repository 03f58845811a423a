"""Wrappers that are fixed maps, applied to whole batches, so that a policy behind them is still scored exactly."""

import copy
import sys
from functools import partial

import gymnasium as gym
import numpy as np
from gymnasium import spaces
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.vector.utils import batch_space, concatenate, create_empty_array, iterate

from maint_envs.core.model import GridModel
from maint_envs.core.types import Observation, Space
from maint_envs.envs.stack import Layer, inner, is_environment, spaces_around
from maint_envs.envs.wrapper_kinds import Kind, kind_of
from maint_envs.evaluation.dice import Dice, held_by

MAX_MASKED_STATES = 200_000
_ON_WHOLE_BATCHES = ("RescaleObservation", "ClipAction", "RescaleAction")


def shown_by(layer: Layer, seen: Observation, count: int) -> Observation:
    """What a wrapper makes of a batch of observations. A normaliser's statistics stay as they are."""
    kind, name, own = kind_of(layer), type(layer).__name__, vars(layer)
    if kind == Kind.NORMALISES:
        if hasattr(type(layer), "normalize_obs"):
            return layer.normalize_obs(seen)
        return ((seen - layer.obs_rms.mean) / np.sqrt(layer.obs_rms.var + layer.epsilon)).astype(np.float32)
    if kind == Kind.CONVERTS:
        convert = sys.modules["torch"].asarray if name == "NumpyToTorch" else layer._target_xp.asarray
        return {key: convert(part) for key, part in seen.items()} if isinstance(seen, dict) else convert(seen)
    if kind != Kind.OBSERVATIONS:
        return seen
    if name == "VecExtractDictObs":
        return seen[own["key"]]
    if name == "VecTransposeImage":
        return layer.transpose_observations(seen)
    before, after = spaces_around(inner(layer))[0], spaces_around(layer)[0]
    if name == "FlattenObservation" and isinstance(before, spaces.Box):
        return seen.reshape(count, -1)
    return _mapped(layer, "observation", seen, count, before, after)


def done_by(layer: Layer, actions: np.ndarray) -> np.ndarray:
    """What a wrapper makes of a batch of actions."""
    if kind_of(layer) != Kind.ACTIONS:
        return actions
    return _mapped(layer, "action", actions, len(actions), spaces_around(layer)[1], spaces_around(inner(layer))[1])


def _mapped(layer: Layer, method: str, batch: Observation, count: int, before: Space, after: Space) -> Observation:
    single = vars(layer).get("wrapper", layer)
    if isinstance(single, gym.vector.VectorWrapper):  # its function may count on the number of copies
        width, rows = single.num_envs, list(iterate(batch_space(before, count), batch))
        rows += rows[:1] * (-count % width)
        parts = (getattr(single, method + "s")(stacked(before, rows[k : k + width])) for k in range(0, count, width))
        return stacked(
            after, [row for part in parts for row in iterate(batch_space(after, width), copy.deepcopy(part))][:count]
        )
    if type(single).__name__ in _ON_WHOLE_BATCHES and isinstance(before, spaces.Box):
        return getattr(single, method)(batch)
    each = batch.copy() if isinstance(batch, np.ndarray) else iterate(batch_space(before, count), batch)
    return stacked(after, [copy.copy(getattr(single, method)(row)) for row in each])


def stacked(space: Space, rows: list[Observation]) -> Observation:
    if isinstance(space, spaces.Dict | spaces.Tuple):
        return concatenate(space, rows, create_empty_array(space, len(rows)))  # type: ignore[arg-type]
    return np.array(rows)  # as they come: a wrapper need not declare what it does to the type


def masks_by_state(masker: Layer, model: GridModel) -> np.ndarray:
    """[state, action], from a copy of an ActionMasker, whose environment is put in each state in turn."""
    masker.reset(seed=0)
    masks = np.ones((model.n_states, len(masker.action_masks())), bool)
    for state in np.flatnonzero(model.coordinates(np.arange(model.n_states))[:, 0] != model.final_key):
        masker.reset(options={"state": state})
        masks[state] = masker.action_masks()
    return masks


def is_fixed(layer: Layer, seen: Observation, count: int) -> bool:
    """Whether a wrapper with a function of the user's gives the same twice, draws nothing and reads no environment."""
    function = vars(vars(layer).get("wrapper", layer)).get("func")
    if not type(layer).__name__.startswith(("Transform", "Vectorize")):
        return True
    if not getattr(function, "__module__", "").startswith("gymnasium.") and any(map(is_environment, held_by(function))):
        return False
    dice, space = Dice(function), copy.deepcopy(spaces_around(layer)[1])
    space.seed(0)
    apply = partial(shown_by, layer, seen, count)
    if kind_of(layer) == Kind.ACTIONS:
        apply = partial(done_by, layer, stacked(space, [space.sample() for _ in range(count)]))
    with dice.seeded(0):
        before = dice.state()
        return data_equivalence(apply(), apply(), exact=True) and dice.state() == before
