"""The best policy with one action for each stage (Yeh and Lam 1993, section 7).

The source's backward pass judges a stage by its first phase, and can miss the best policy. This search instead
minimises the true cost: globally over each stage's interval in turn, from many starting policies.
"""

from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from maint_envs.families.inspection.model import COST, TIME, InspectionModel
from maint_envs.families.inspection.phase_improvement import totals_to_renewal


def _costs(model: InspectionModel, intervals: np.ndarray, stage: int, trials: np.ndarray) -> np.ndarray:
    """The cost of the policy with each trial interval in one stage."""
    phases, own = np.eye(model.n_phases), model.in_stage[stage]
    parts = [np.repeat(part[None], len(trials), axis=0) for part in model.expect(phases, intervals[model.stage_of])]
    parts[0][:, own], parts[1][:, own] = model.expect(phases[own], trials[:, None])
    cycles = totals_to_renewal(*parts)[:, 0]
    return cycles[:, COST] / cycles[:, TIME]


def _descend(model: InspectionModel, intervals: np.ndarray, polish: bool = False) -> tuple[float, np.ndarray]:
    choices, cost = model.choices(per_doubling=3), np.inf
    for _ in range(100):
        before = cost
        for stage in reversed(range(model.n_stages)):
            trials = np.append(intervals[stage], choices)
            for width in (0.3, 0.03, 3e-3, 3e-4, 3e-5, 3e-6, 0) if polish else (0,):
                costs = _costs(model, intervals, stage, trials)
                best = np.argmax(costs <= costs.min() * (1 + 1e-13))
                cost, intervals[stage] = float(costs[best]), trials[best]
                near = intervals[stage] * np.exp(width * np.linspace(-1, 1, 21))
                trials = np.append(intervals[stage], near[near >= model.shortest_interval])
        if cost >= before * (1 - 1e-12):
            break
    return cost, intervals


@lru_cache(maxsize=16)
def best_per_stage(model: InspectionModel) -> tuple[float, np.ndarray]:
    """The cost and, by stage, the interval."""
    stages = np.arange(model.n_stages)
    guesses = model.intervals_of(model.actions_for(np.outer([1 / 16, 1 / 4, 1, np.inf], model.stage_means)))
    starts = [np.where(stages <= last, guess, 0.0) for last in stages for guess in guesses]
    best = min((_descend(model, start) for start in starts), key=lambda found: found[0])
    return _descend(model, best[1], polish=True) if model.continuous else best


def act_by_stage(model: InspectionModel, intervals: np.ndarray, observations: ArrayLike) -> np.ndarray:
    return model.actions_for(intervals[model.stages_in(observations)])
