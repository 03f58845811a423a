"""What a model's agent sees and does, as Gymnasium spaces."""

from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

from maint_envs.core import action_spaces
from maint_envs.core.model import Model
from maint_envs.types import Space


def spaces_of(model: Model) -> tuple[Space, Space]:
    """The observation space and the action space."""
    return observation_space_of(model), action_space_of(model)


def observation_space_of(model: Model) -> Space:
    if model.index_count:
        return spaces.Discrete(model.index_count)
    return spaces.Box(0, 1, (model.observation_size,))


def action_space_of(model: Model) -> Space:
    if model.action_counts:
        return action_spaces.MultiDiscrete(list(model.action_counts))
    if model.action_size:
        return action_spaces.Box(-1, 1, (model.action_size,))
    return action_spaces.Discrete(model.n_actions)


def checked_actions(space: Space, given: ArrayLike, batch: tuple[int, ...]) -> np.ndarray:
    """The actions as an array, if they lie in the space and have that shape of batch."""
    actions = np.asarray(given)
    shape = (*batch, *(space.shape or ()))
    low, high = _range_of(space)
    allowed_kinds = "fiu" if isinstance(space, spaces.Box) else "iub"
    if not (actions.shape == shape and actions.dtype.kind in allowed_kinds and _within(actions, low, high)):
        raise ValueError(f"action is outside the action space ({space}, in an array of shape {shape}): {given!r}")
    return actions


def _range_of(space: Space) -> tuple[ArrayLike, ArrayLike]:
    if isinstance(space, spaces.Discrete):
        return space.start, space.start + space.n - 1
    if isinstance(space, spaces.MultiDiscrete):
        return space.start, space.start + space.nvec - 1
    if isinstance(space, spaces.Box):
        return space.low, space.high
    if isinstance(space, spaces.MultiBinary):
        return 0, 1
    raise ValueError(f"actions in {space} cannot be scored; wrap the environment so that they are an array")


def _within(actions: np.ndarray, low: Any, high: Any) -> bool:
    if np.ndim(low) == 0:  # this way is faster
        return bool(actions.min() >= low and actions.max() <= high)
    return bool((actions >= low).all() and (actions <= high).all())
