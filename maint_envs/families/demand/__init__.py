"""Planning inspections and maintenance over a finite horizon, under random demand."""

from maint_envs.core.family import Family
from maint_envs.families.demand import extremes, hooks, instances, rules, scoring, solver, views
from maint_envs.families.demand.model import DemandInspection

FAMILY = Family(
    DemandInspection,
    solve=solver.solve,
    score=scoring.score,
    rules=rules.simple_rules,
    views=views.DemandViews,
    control_variate=scoring.control_variate,
    check_objective=solver.check_objective,
    draw=instances.draw,
    extremes=extremes.extremes,
    action_structure=hooks.action_structure,
)
