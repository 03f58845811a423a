"""The best policy with one action for each stage (Yeh and Lam 1993, section 7).

The source's backward pass judges a stage by its first phase, and can miss the best policy. This search instead
minimises the true cost: globally over each stage's interval in turn, from many starting policies.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from maint_envs.families.inspection.model import InspectionModel
from maint_envs.families.inspection.totals import cost_rate, totals_to_renewal

MAX_SWEEPS = 100
POLISHING_WIDTHS = (0.3, 0.03, 3e-3, 3e-4, 3e-5, 3e-6)  # in the logarithm of the interval
STARTING_INTERVALS = (1 / 16, 1 / 4, 1, np.inf)  # in mean stays


class StagePolicy(NamedTuple):
    cost: float
    intervals: np.ndarray
    """By stage."""


@lru_cache(maxsize=16)
def best_per_stage(model: InspectionModel) -> StagePolicy:
    stages = np.arange(model.n_stages)
    guesses = model.intervals_of(model.actions_for(np.outer(STARTING_INTERVALS, model.stage_means)))
    found = []
    for last_kept in stages:
        for guess in guesses:
            found.append(_coordinate_descent(model, np.where(stages <= last_kept, guess, 0.0)))
    best = min(found, key=lambda policy: policy.cost)
    if model.continuous:
        return _coordinate_descent(model, best.intervals, POLISHING_WIDTHS)
    return best


def _coordinate_descent(model: InspectionModel, intervals: np.ndarray, widths: tuple[float, ...] = ()) -> StagePolicy:
    """Improves `intervals` in place. After all the choices, it tries a range of each width around the best."""
    choices = model.choices(per_doubling=3)
    cost = np.inf
    for _ in range(MAX_SWEEPS):
        cost_before = cost
        for stage in reversed(range(model.n_stages)):
            cost = _take_best(model, intervals, stage, choices)
            for width in widths:
                near = intervals[stage] * np.exp(width * np.linspace(-1, 1, 21))
                cost = _take_best(model, intervals, stage, near[near >= model.shortest_interval])
        if cost >= cost_before * (1 - 1e-12):
            break
    return StagePolicy(cost, intervals)


def _take_best(model: InspectionModel, intervals: np.ndarray, stage: int, rivals: np.ndarray) -> float:
    """Give the stage the best of its own interval and the rivals, and return the policy's cost."""
    trials = np.append(intervals[stage], rivals)
    known_phase = np.eye(model.n_phases)
    own = model.in_stage[stage]
    totals, found = model.expect(known_phase, intervals[model.stage_of])
    totals = np.repeat(totals[None], len(trials), axis=0)
    found = np.repeat(found[None], len(trials), axis=0)
    totals[:, own], found[:, own] = model.expect(known_phase[own], trials[:, None])

    costs = cost_rate(totals_to_renewal(totals, found)[:, 0])
    best = np.argmax(costs <= costs.min() * (1 + 1e-13))  # the first among ties
    intervals[stage] = trials[best]
    return float(costs[best])


def act_by_stage(model: InspectionModel, intervals: np.ndarray, observations: ArrayLike) -> np.ndarray:
    return model.actions_for(intervals[model.stages_in(observations)])
