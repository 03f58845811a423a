"""What a model's agent sees and does, as Gymnasium spaces."""

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

from maint_envs.core.model import Model
from maint_envs.core.types import Space


def spaces_of(model: Model) -> tuple[Space, Space]:
    """The observation space and the action space."""
    return (
        spaces.Discrete(model.index_count) if model.index_count else spaces.Box(0, 1, (model.observation_size,)),
        spaces.Box(-1, 1, (model.action_size,)) if model.action_size else spaces.Discrete(model.n_actions),
    )


def checked_actions(model: Model, given: ArrayLike, batch: tuple[int, ...]) -> np.ndarray:
    actions = np.asarray(given)
    if model.action_size:
        expected = f"floats in [-1, 1] of shape {(*batch, model.action_size)}"
        valid = actions.shape == (*batch, model.action_size) and actions.dtype.kind in "fiu"
        valid = valid and bool((np.abs(actions) <= 1).all())
    else:
        expected = f"integers from 0 to {model.n_actions - 1}, of shape {batch}"
        valid = actions.shape == batch and actions.dtype.kind in "iub"
        valid = valid and actions.min() >= 0 and actions.max() < model.n_actions
    if not valid:
        raise ValueError(f"action is outside the action space ({expected}): {given!r}")
    return actions
