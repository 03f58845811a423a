"""Systems of several components: k out of n with conditions seen or hidden, and fleets that share crews."""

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

SEEN = Family(
    ComponentSystem,
    exact.solve_exactly,
    scoring.score,
    rules.system_rules,
    views.SeenViews,
    control_variate=control_variates.when_seen,
    check_objective=solver.check_objective,
    draw=instances.draw_seen,
    extremes=extremes.extremes,
    action_structure=hooks.action_structure,
    fitted_parameters=hooks.fitted_parameters,
    most_conditions=MAX_CONDITIONS - 1,
    work_list=work_list.work_list,
)
FLEET = Family(
    Fleet,
    solver.solve_fleet,
    scoring.score,
    rules.fleet_rules,
    views.SeenViews,
    control_variate=control_variates.when_seen,
    check_objective=solver.check_objective,
    draw=instances.draw_fleet,
    extremes=extremes.extremes,
    action_structure=hooks.action_structure,
    fitted_parameters=hooks.fitted_parameters,
    most_conditions=MAX_CONDITIONS - 1,
    work_list=work_list.work_list,
)
HIDDEN = Family(
    InspectedSystem,
    belief_points.solve_hidden,
    None,
    rules.inspection_rules,
    views.HiddenViews,
    control_variate=control_variates.when_hidden,
    check_objective=solver.check_objective,
    draw=instances.draw_hidden,
    extremes=extremes.extremes,
    action_structure=hooks.action_structure,
    fitted_parameters=hooks.fitted_parameters,
    most_conditions=MAX_CONDITIONS - 1,
)
