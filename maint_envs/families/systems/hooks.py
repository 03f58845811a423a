"""What the tuned agents are told of a system's actions, and how fitted wear enters its components."""

import numpy as np

from maint_envs.core.hooks import ActionStructure, FittedWear
from maint_envs.families.systems.model import InspectedSystem
from maint_envs.families.systems.system import System
from maint_envs.types import Parameters


def action_structure(model: System, most_entries: int) -> ActionStructure:
    spans = None
    if model.joint_actions:
        spans = np.column_stack([model.sets, np.count_nonzero(model.sets, axis=1)])
    entries = model.listed_actions().sets if model.set_count <= most_entries else None
    limit = model.most_repairs if model.most_repairs < len(model.units) else None
    return ActionStructure(spans, entries, limit)


def fitted_parameters(model_class: type[System], fitted: FittedWear, given: Parameters) -> Parameters:
    """Every component gets the wear."""
    if "components" not in given:
        raise ValueError(
            "advice needs your own components, with their pm_cost and cm_cost; give them in a model file, or as in "
            "--set 'components=[{pm_cost = 1, cm_cost = 5, count = 4}]'"
        )
    defaults: Parameters = {}
    measured: Parameters = {"wear": fitted.wear, "condition_names": fitted.conditions}
    if issubclass(model_class, InspectedSystem):
        defaults["readings"] = np.eye(len(fitted.conditions))
        if fitted.readings is not None:
            measured["readings"] = fitted.readings
    return {"components": [defaults | dict(component) | measured for component in given["components"]]}
