"""The rules that fit any model, and a search for a rule's one parameter. Rules can be pickled."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from maint_envs.core.model import Model


def always(model: Model, action: ArrayLike, observations: ArrayLike) -> np.ndarray:
    batch = np.shape(observations)[: None if model.index_count else -1]
    return np.broadcast_to(action, (*batch, *np.shape(action))).copy()


def any_allowed(model: Model, observations: ArrayLike) -> np.ndarray:
    masks = model.masks_for(np.asarray(observations))
    return masks / (
        np.repeat(model.action_counts, model.action_counts)
        if model.action_counts
        else masks.sum(axis=-1, keepdims=True)
    )


class AnyInterval:
    """Uniformly random Box actions. They have no list of probabilities, so this policy is simulated."""

    def __init__(self, model: Model) -> None:
        self.model, self.generator = model, np.random.default_rng(0)

    def reset(self, starting: np.ndarray) -> None:
        self.generator = np.random.default_rng(0)

    def __call__(self, observations: ArrayLike) -> np.ndarray:
        return self.generator.uniform(
            -1, 1, always(self.model, [0] * self.model.action_size, observations).shape
        ).astype(np.float32)


def search(cost: Callable[[float], float], highest: float, points: int, step: float) -> tuple[float, float]:
    """The least cost among multiples of `step` up to `highest`, and its place; on ever finer grids if they are many."""
    known: dict[float, float] = {}
    low, high = 0, round(highest / step)
    while True:
        grid = np.unique(np.linspace(low, high, points).round())
        known |= {place: cost(place * step) for place in grid if place not in known}
        best = int(np.argmin([known[place] for place in grid]))
        if len(grid) > high - low:
            return known[grid[best]], grid[best] * step
        low, high = grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]
