"""Doubling a grid until the result has settled."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from maint_envs.numerics.bounds import Iteration

GRID_ESTIMATE = "the optimum's bounds are estimates and not proven: the grid's error is judged by halving its step"


class ApproximateCost(NamedTuple):
    """A policy's cost, the half-width of the range that holds it, and whatever else was measured on the way."""

    cost: float
    error: float
    components: dict[str, float]
    extras: dict[str, float]


def refine(
    on_grid: Callable[[int], ApproximateCost], first: int, most: int, tolerance: float, floor: float
) -> tuple[ApproximateCost, list[Iteration]]:
    """The result on the last grid, with its error, and the bounds after each doubling.

    The grids have from `first` to `most` points. `tolerance` and `floor`, the least error stated, are relative.
    """
    points = first
    latest = on_grid(points)
    costs = [latest.cost]
    history: list[Iteration] = []
    while points < most:
        points *= 2
        latest = on_grid(points)
        if np.isinf(latest.cost) and np.isinf(costs[-1]):
            return latest, history
        costs.append(latest.cost)

        error = max(_error_of_last(costs), floor * abs(latest.cost))
        history.append(Iteration(latest.cost - error, latest.cost + error, latest.cost))
        if len(costs) >= 3 and error <= tolerance * abs(latest.cost):
            break
    return latest._replace(error=error), history


def _error_of_last(costs: list[float]) -> float:
    """Twice the last change, and at least half the one before, since two grids can agree by luck."""
    changes = np.abs(np.diff(costs[-3:]))
    changes[np.isnan(changes)] = np.inf
    return float(max(2 * changes[-1], changes[0] / 2))
