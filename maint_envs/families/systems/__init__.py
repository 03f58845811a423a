"""Systems of several components: k out of n with conditions seen or hidden, and fleets that share crews."""

from dataclasses import replace
from typing import Any

from maint_envs.core.family import Family
from maint_envs.families.systems import (
    belief_points,
    control_variates,
    exact,
    extremes,
    hooks,
    instances,
    rules,
    scoring,
    solver,
    views,
    work_list,
)
from maint_envs.families.systems.components import MAX_CONDITIONS
from maint_envs.families.systems.model import ComponentSystem, Fleet, InspectedSystem

SEEN: Family[Any] = Family(
    ComponentSystem,
    solve=exact.solve_exactly,
    score=scoring.score,
    rules=rules.system_rules,
    views=views.SeenViews,
    control_variate=control_variates.when_seen,
    check_objective=solver.check_objective,
    draw=instances.draw_seen,
    extremes=extremes.extremes,
    action_structure=hooks.action_structure,
    fitted_parameters=hooks.fitted_parameters,
    most_conditions=MAX_CONDITIONS - 1,
    work_list=work_list.work_list,
    markov_chain=scoring.markov_chain,
)
FLEET = replace(SEEN, model=Fleet, solve=solver.solve_fleet, rules=rules.fleet_rules, draw=instances.draw_fleet)
HIDDEN = replace(
    SEEN,
    markov_chain=None,
    model=InspectedSystem,
    solve=belief_points.solve_hidden,
    score=None,
    rules=rules.inspection_rules,
    views=views.HiddenViews,
    control_variate=control_variates.when_hidden,
    draw=instances.draw_hidden,
    work_list=None,
)
