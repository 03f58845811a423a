"""The rules that fit any model. Bind all but the observations with functools.partial, so that a rule can be pickled."""

import numpy as np
from numpy.typing import ArrayLike

from maint_envs.core.action_spaces import action_generator
from maint_envs.core.model import Model


def always(model: Model, action: ArrayLike, observations: ArrayLike) -> np.ndarray:
    shape = (*_batch_shape(model, observations), *np.shape(action))
    return np.broadcast_to(action, shape).copy()


def any_allowed(model: Model, observations: ArrayLike) -> np.ndarray:
    """Equal probabilities for all the allowed actions."""
    masks = model.masks_for(np.asarray(observations))
    if model.action_counts:
        return masks / np.repeat(model.action_counts, model.action_counts)
    return masks / masks.sum(axis=-1, keepdims=True)


class AnyInterval:
    """Uniformly random Box actions. They have no list of probabilities, so this policy is simulated."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.generator = action_generator(0)

    def reset(self, starting: np.ndarray) -> None:
        """It remembers nothing. Starting its draws anew would give every batch of episodes the same actions."""

    def __call__(self, observations: ArrayLike) -> np.ndarray:
        shape = (*_batch_shape(self.model, observations), self.model.action_size)
        return self.generator.uniform(-1, 1, shape).astype(np.float32)


def _batch_shape(model: Model, observations: ArrayLike) -> tuple[int, ...]:
    if model.index_count:
        return np.shape(observations)
    return np.shape(observations)[:-1]
