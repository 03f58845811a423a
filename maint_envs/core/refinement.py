"""Doubling a grid until the result has settled."""

from collections.abc import Callable

import numpy as np

from maint_envs.core.solution import Iteration, Measured


def refine(
    on_grid: Callable[[int], Measured], first: int, most: int, tolerance: float, floor: float
) -> tuple[Measured, list[Iteration]]:
    """The result on the last grid, with its error. `tolerance` and `floor`, the least error stated, are relative.

    The error is twice the last change, and at least half the one before, since two grids can agree by luck.
    """
    results, points = [on_grid(first)], first
    history: list[Iteration] = []
    while points < most:
        points *= 2
        results.append(on_grid(points))
        cost = results[-1].cost
        if np.isinf(cost) and np.isinf(results[-2].cost):
            return results[-1], history
        changes = np.abs(np.diff([result.cost for result in results[-3:]]))
        changes[np.isnan(changes)] = np.inf
        error = float(max(2 * changes[-1], changes[0] / 2, floor * abs(cost)))
        history.append(Iteration(cost - error, cost + error, cost))
        if len(changes) == 2 and error <= tolerance * abs(cost):
            break
    return results[-1]._replace(error=error), history
