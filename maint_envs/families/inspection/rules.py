"""The source's rules for a system whose phase may be hidden."""

from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from maint_envs.core.family import CostOf
from maint_envs.core.rules import always
from maint_envs.core.types import Policy
from maint_envs.families.inspection.model import InspectionModel
from maint_envs.families.inspection.observed import AgeInspection, StageInspection
from maint_envs.families.inspection.per_stage import act_by_stage, best_per_stage
from maint_envs.families.inspection.phase_improvement import optimal_intervals


def simple_rules(model: InspectionModel, cost_of: CostOf) -> dict[str, Policy]:
    found: dict[str, Policy] = {
        "run to failure": partial(always, model, model.actions_for(np.inf)),
        "one action per stage": partial(act_by_stage, model, best_per_stage(model)[1]),
    }
    if isinstance(model, AgeInspection) or (isinstance(model, StageInspection) and model.belief):
        found["most likely phase"] = partial(likeliest_phase, model, optimal_intervals(model)[1])
    return found


def likeliest_phase(
    model: AgeInspection | StageInspection, intervals: np.ndarray, observations: ArrayLike
) -> np.ndarray:
    if isinstance(model, AgeInspection):
        beliefs = model.beliefs_at(model.stages_in(observations), model.ages_in(observations))
    else:
        beliefs = model.beliefs_in(observations)
    return model.actions_for(intervals[beliefs.argmax(axis=-1)])
