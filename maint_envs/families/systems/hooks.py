"""What the tuned agents are told of a system's actions, and how fitted wear enters its components."""

import numpy as np

from maint_envs.core.hooks import ActionStructure, FittedWear
from maint_envs.families.systems.model import InspectedSystem
from maint_envs.families.systems.system import System
from maint_envs.types import Parameters

_BY_CONDITION = ("start", "running_cost", "readings")


def action_structure(model: System, most_entries: int) -> ActionStructure:
    spans = None
    if model.joint_actions:
        spans = np.column_stack([model.sets, np.count_nonzero(model.sets, axis=1)])
    entries = model.listed_actions().sets if model.set_count <= most_entries else None
    limit = model.most_repairs if model.most_repairs < len(model.units) else None
    return ActionStructure(spans, entries, limit)


def fitted_parameters(model_class: type[System], fitted: FittedWear, given: Parameters) -> Parameters:
    """Every component gets the wear. Without any given, there is one, with the default system's costs."""
    changes: Parameters = {}
    if "components" not in given:
        changes = {name: value for name, value in _of_one_component(model_class).items() if name not in given}

    defaults: Parameters = {}
    measured: Parameters = {"wear": fitted.wear, "condition_names": fitted.conditions}
    if issubclass(model_class, InspectedSystem):
        defaults["readings"] = np.eye(len(fitted.conditions))
        if fitted.readings is not None:
            measured["readings"] = fitted.readings
    components = [defaults | dict(component) | measured for component in (given | changes)["components"]]
    return changes | {"components": components}


def _of_one_component(model_class: type[System]) -> Parameters:
    """The default system cut down to its first component, without what depends on the number of conditions."""
    system = model_class.default_system()
    first = system["components"][0]
    system["components"] = [{name: value for name, value in first.items() if name not in _BY_CONDITION}]
    if "required" in model_class.model_fields:
        system["required"] = 1
    return system
