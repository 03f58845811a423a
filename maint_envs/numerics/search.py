"""Searches over whole numbers, for tuning rules. A rule's cost is a step function, and has no gradient."""

from collections.abc import Callable
from itertools import combinations

import numpy as np


def grid_search(cost: Callable[[float], float], highest: float, points: int, step: float) -> tuple[float, float]:
    """The least cost among the multiples of `step` up to `highest`, and where it is.

    If there are more multiples than `points`, the search closes in on ever finer grids.
    """
    known: dict[float, float] = {}
    low = 0
    high = round(highest / step)
    while True:
        multiples = np.unique(np.linspace(low, high, points).round())
        for multiple in multiples:
            if multiple not in known:
                known[multiple] = cost(multiple * step)
        best = int(np.argmin([known[multiple] for multiple in multiples]))

        has_tried_all = len(multiples) > high - low
        if has_tried_all:
            return known[multiples[best]], multiples[best] * step
        low = multiples[max(best - 1, 0)]
        high = multiples[min(best + 1, len(multiples) - 1)]


def pattern_search(
    cost: Callable[[np.ndarray], float], start: np.ndarray, spans: np.ndarray, most_trials: int
) -> np.ndarray:
    """Whole numbers that no change of one or two of them improves, or else the best of the trials.

    The steps begin at half of each number's span, and are halved whenever no move helps.
    """
    known = {tuple(start): cost(start)}
    moves = _moves_of_one_or_two(len(start))

    def first_better_neighbour(point: np.ndarray, steps: np.ndarray) -> np.ndarray | None:
        for move in moves:
            neighbour = point + move * steps
            if tuple(neighbour) in known or len(known) >= most_trials:
                continue
            its_cost = cost(neighbour)
            known[tuple(neighbour)] = its_cost
            if its_cost < known[tuple(point)] - 1e-12 * abs(its_cost):
                return neighbour
        return None

    best = start
    steps = np.maximum(spans // 2, 1)
    while len(known) < most_trials:
        better = first_better_neighbour(best, steps)
        if better is not None:
            best = better
        elif (steps == 1).all():
            break
        else:
            steps = np.maximum(steps // 2, 1)
    return best


def _moves_of_one_or_two(size: int) -> list[np.ndarray]:
    up = np.eye(size, dtype=int)
    single = [*up, *-up]
    double = [one + other for one, other in combinations(single, 2)]
    return single + [move for move in double if move.any()]
