"""What the tuned agents are told of the plans."""

import numpy as np

from maint_envs.core.hooks import ActionStructure
from maint_envs.families.demand.model import DemandInspection


def action_structure(model: DemandInspection, most_entries: int) -> ActionStructure:
    length, pm_period = model.plans.T
    has_pm = pm_period > 0
    length_without_pm = np.where(has_pm, 0, length)
    length_with_pm = np.where(has_pm, length, 0)
    periods_from_pm = np.where(has_pm, length + 1 - pm_period, 0)
    return ActionStructure(spans=np.column_stack([length_without_pm, length_with_pm, pm_period, periods_from_pm]))
