"""The source's rules for a system whose phase may be hidden, and periodic inspection."""

from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from maint_envs.core.family import CostOf
from maint_envs.core.grid_model import GridModel
from maint_envs.families.inspection.model import InspectionModel
from maint_envs.families.inspection.observed import AgeInspection, StageInspection
from maint_envs.families.inspection.per_stage import act_by_stage, best_per_stage
from maint_envs.families.inspection.phase_improvement import optimal_intervals
from maint_envs.families.inspection.totals import TIME
from maint_envs.numerics.search import pattern_search
from maint_envs.policies.basic import always
from maint_envs.types import Policy

INTERVAL_STEPS = 8  # to a doubling


def simple_rules(model: InspectionModel, cost_of: CostOf) -> dict[str, Policy]:
    found: dict[str, Policy] = {
        "run to failure": partial(always, model, model.actions_for(np.inf)),
        "one action per stage": partial(act_by_stage, model, best_per_stage(model).intervals),
    }
    if isinstance(model, AgeInspection) or (isinstance(model, StageInspection) and model.belief):
        found["most likely phase"] = partial(likeliest_phase, model, optimal_intervals(model).intervals)
    if isinstance(model.grid, GridModel):
        found["best interval and limit"] = _best_periodic(model, model.grid, cost_of)
    return found


def _best_periodic(model: InspectionModel, grid: GridModel, cost_of: CostOf) -> Policy:
    life = model.to_failure[0, TIME]

    def rule_at(point: np.ndarray) -> Policy:
        exponent, limit = point
        return partial(periodic, model, grid, life * 2.0 ** (exponent / INTERVAL_STEPS), limit)

    def cost_at(point: np.ndarray) -> float:
        return cost_of(rule_at(point))

    limits = np.unique(np.linspace(1, grid.n_states - 1, 12).round().astype(int))
    starts = [np.array([-3 * INTERVAL_STEPS, limit]) for limit in limits]  # an eighth of a life
    first_steps = np.array([4 * INTERVAL_STEPS, 2])
    return rule_at(pattern_search(cost_at, min(starts, key=cost_at), first_steps, 100))


def periodic(
    model: InspectionModel, grid: GridModel, interval: float, limit: int, observations: ArrayLike
) -> np.ndarray:
    """Inspect at one interval, and replace from the phase `limit` on."""
    return model.actions_for(np.where(grid.states_of(observations) >= limit, 0.0, interval))


def likeliest_phase(
    model: AgeInspection | StageInspection, intervals: np.ndarray, observations: ArrayLike
) -> np.ndarray:
    """Act as is best when the most likely phase is known to be the true one."""
    if isinstance(model, AgeInspection):
        beliefs = model.beliefs_at(model.stages_in(observations), model.ages_in(observations))
    else:
        beliefs = model.beliefs_in(observations)
    return model.actions_for(intervals[beliefs.argmax(axis=-1)])
