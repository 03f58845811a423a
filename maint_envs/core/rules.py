"""The rules that fit any model, and a search for a rule's one parameter. Rules can be pickled."""

from collections.abc import Callable
from itertools import combinations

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


def pattern_search(cost: Callable[[np.ndarray], float], start: np.ndarray, spans: np.ndarray, most: int) -> np.ndarray:
    """Whole numbers that no change of one or two of them improves, by halving steps; or the best of `most` trials."""
    known: dict[tuple[int, ...], float] = {tuple(start): cost(start)}
    single = [*np.eye(len(start), dtype=int), *-np.eye(len(start), dtype=int)]
    moves = [*single, *(one + other for one, other in combinations(single, 2) if (one + other).any())]
    best, steps = start, np.maximum(spans // 2, 1)
    while len(known) < most:
        for point in (best + move * steps for move in moves):
            if tuple(point) not in known and len(known) < most:
                known[tuple(point)] = cost(point)
                if known[tuple(point)] < known[tuple(best)] - 1e-12 * abs(known[tuple(point)]):
                    best = point
                    break
        else:
            if (steps == 1).all():
                break
            steps = np.maximum(steps // 2, 1)
    return best
