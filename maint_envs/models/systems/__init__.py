"""Systems of several components: k out of n with conditions seen or hidden, and fleets that share crews.

This file has the `Family`, and those of its parts that are short.
"""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from maint_envs.core.family import ActionStructure, Family, FittedWear
from maint_envs.core.solution import Request, Solution, any_objective
from maint_envs.core.types import Parameters
from maint_envs.errors import NotConvergedError, TooLargeError, unknown
from maint_envs.models.systems import advice, belief_points, joint_beliefs, rules, scoring, simulation_support, views
from maint_envs.models.systems.bellman import SureBackup
from maint_envs.models.systems.by_count import ByCount
from maint_envs.models.systems.components import MAX_CONDITIONS
from maint_envs.models.systems.exact import solve_exactly, space_for
from maint_envs.models.systems.model import ComponentSystem, Fleet, InspectedSystem, SeenSystem
from maint_envs.models.systems.relaxation import solve_relaxed
from maint_envs.models.systems.system import System

# Which method each kind of system gets. Each method has a file of its own.


FLEET_METHODS = ("relaxation", "value_iteration", "backward_induction")
EXACT_FLEET = 10_000_000  # states, up to which a fleet is solved exactly unless another method is named
EXACT_FLEET_WORK = 3 * 10**9  # the same by counts, as operations in a sweep


def solve_fleet(model: SeenSystem, request: Request) -> Solution:
    if request.method is not None and request.method not in FLEET_METHODS:
        raise ValueError(unknown("method", request.method, FLEET_METHODS))
    if request.method == "relaxation":
        if not request.objective.is_own:
            raise ValueError('method="relaxation" is for the long-run cost; leave out discount and horizon')
        return solve_relaxed(model, request)
    if request.method is not None or not request.objective.is_own:
        return solve_exactly(model, request)
    if _is_small(model):
        with suppress(TooLargeError, NotConvergedError):
            return solve_exactly(model, request)
    return solve_relaxed(model, request)


def solve_inspected(model: InspectedSystem, request: Request) -> Solution:
    if request.method in (None, joint_beliefs.METHOD) and joint_beliefs.suits(model):
        return joint_beliefs.solve_jointly(model, request) or belief_points.solve_hidden(model, request)
    return belief_points.solve_hidden(model, request)


def _is_small(model: SeenSystem) -> bool:
    space = space_for(model, None)
    if isinstance(space, ByCount):
        return space.work <= EXACT_FLEET_WORK
    if SureBackup.applies(model):
        return model.n_states <= EXACT_FLEET
    return model.n_states * max(model.set_count // 20, 1) <= EXACT_FLEET  # each set must be tried


# What the tuned agents are told of a system's actions, and how fitted wear enters its components.


def action_structure(model: System, most_entries: int) -> ActionStructure:
    spans = None
    if model.joint_actions:
        spans = np.column_stack([model.sets, np.count_nonzero(model.sets, axis=1)])
    entries = model.listed_actions().sets if model.set_count <= most_entries else None
    limit = model.most_repairs if model.most_repairs < len(model.units) else None
    return ActionStructure(spans, entries, limit)


def fitted_parameters(model_class: type[System], fitted: FittedWear, given: Parameters) -> Parameters:
    """Give every component the wear."""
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


# The family


SEEN: Family[Any] = Family(
    ComponentSystem,
    solve=solve_exactly,
    score=scoring.score,
    rules=rules.system_rules,
    views=views.views_of_seen,
    control_variate=simulation_support.when_seen,
    check_objective=any_objective,
    draw=rules.draw_seen,
    extremes=simulation_support.extremes,
    action_structure=action_structure,
    fitted_parameters=fitted_parameters,
    most_conditions=MAX_CONDITIONS - 1,
    work_list=advice.work_list,
    markov_chain=scoring.markov_chain,
)
FLEET = replace(SEEN, model=Fleet, solve=solve_fleet, rules=rules.fleet_rules, draw=rules.draw_fleet)
HIDDEN = replace(
    SEEN,
    markov_chain=None,
    model=InspectedSystem,
    solve=solve_inspected,
    score=None,
    rules=rules.inspection_rules,
    views=views.HiddenViews,
    control_variate=simulation_support.when_hidden,
    draw=rules.draw_hidden,
    work_list=joint_beliefs.work_list,
)
