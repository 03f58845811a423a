"""A policy's cost set against the optimum."""

import math
from dataclasses import replace

import numpy as np

from maint_envs.core.score import Score, relative_gap
from maint_envs.core.solution import Solution
from maint_envs.errors import NotConvergedError, TooLargeError

NEAR_ZERO = "the optimum cannot be told from 0, and a gap divides by it; compare the costs"


def with_gap(score: Score, best: Solution) -> Score:
    notes = [*score.notes, *best.notes]
    if not best.exact and score.interval[1] < best.cost - 1e-4 * abs(best.cost):
        notes.append(f"it does better than the solution's own policy; the optimum is at least {best.lower:.7g}")
    if not best.exact and best.lower <= 0 <= best.upper and best.lower < best.upper:
        notes.append(NEAR_ZERO)

    costs = score.interval
    optima = (best.lower, best.upper)
    if best.exact and best.cost == 0:  # rounding error must not pass for an infinite gap
        optima = (0.0, 0.0)
        if score.method == "exact":
            costs = (score.cost, score.cost)
    gap = relative_gap(score.cost, best.cost)
    gap_interval = _gap_range((*costs, score.cost), (*optima, best.cost))
    return replace(score, optimum=best.cost, gap=gap, gap_interval=gap_interval, notes=tuple(notes))


def behind_hiding_wrappers(score: Score, names: str) -> Score:
    """The best policy behind them costs at least the model's optimum, and at most what this one does."""
    if score.gap_interval is None:
        return score
    low, high = score.gap_interval
    note = f"{names} may hide part of the state or limit the actions, so the optimum is only a lower bound"
    return replace(score, gap_interval=(min(low, 0.0), high), notes=(*score.notes, note))


def without_gap(score: Score, error: TooLargeError | NotConvergedError) -> Score:
    """Where the model was not solved. Any bounds that were proven on the way still bound the gap."""
    score = replace(score, notes=(*score.notes, f"no gap: {error}"))
    if isinstance(error, NotConvergedError) and math.isfinite(error.upper - error.lower):
        return replace(score, gap_interval=_gap_range(score.interval, (error.lower, error.upper)))
    return score


def _gap_range(costs: tuple[float, ...], optima: tuple[float, ...]) -> tuple[float, float]:
    if min(optima) < 0 < max(optima):  # the gap divides by the optimum
        optima = (*optima, 0.0)
    corners = [relative_gap(cost, optimum) for cost in costs for optimum in optima]
    return float(np.nanmin(corners)), float(np.nanmax(corners))
