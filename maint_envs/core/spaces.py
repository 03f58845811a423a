"""What a model's agent sees and does, as Gymnasium spaces."""

from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

from maint_envs.core.model import Model
from maint_envs.core.types import Space


def spaces_of(model: Model) -> tuple[Space, Space]:
    """The observation space and the action space."""
    seen: Space = (
        spaces.Discrete(model.index_count) if model.index_count else spaces.Box(0, 1, (model.observation_size,))
    )
    if model.action_counts:
        return seen, spaces.MultiDiscrete(list(model.action_counts))
    return seen, spaces.Box(-1, 1, (model.action_size,)) if model.action_size else spaces.Discrete(model.n_actions)


def checked_actions(space: Space, given: ArrayLike, batch: tuple[int, ...]) -> np.ndarray:
    actions, shape, kinds = np.asarray(given), (*batch, *(space.shape or ())), "iub"
    low: ArrayLike
    high: ArrayLike
    if isinstance(space, spaces.Discrete):
        low, high = space.start, space.start + space.n - 1
    elif isinstance(space, spaces.MultiDiscrete):
        low, high = space.start, space.start + space.nvec - 1
    elif isinstance(space, spaces.Box):
        low, high, kinds = space.low, space.high, "fiu"
    elif isinstance(space, spaces.MultiBinary):
        low, high = 0, 1
    else:
        raise ValueError(f"actions in {space} cannot be scored; wrap the environment so that they are an array")
    if not (actions.shape == shape and actions.dtype.kind in kinds and _within(actions, low, high)):
        raise ValueError(f"action is outside the action space ({space}, in an array of shape {shape}): {given!r}")
    return actions


def _within(actions: np.ndarray, low: Any, high: Any) -> bool:
    if np.ndim(low) == 0:
        return bool(actions.min() >= low and actions.max() <= high)
    return bool((actions >= low).all() and (actions <= high).all())
