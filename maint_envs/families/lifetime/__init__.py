"""Replacement at a chosen age, for any distribution of the lifetime."""

from maint_envs.core.family import Family
from maint_envs.families.lifetime import extremes, instances, rules, scoring, solver, views, work_list
from maint_envs.families.lifetime.model import AgeReplacement

FAMILY = Family(
    AgeReplacement,
    solve=solver.solve,
    score=scoring.score,
    rules=rules.simple_rules,
    views=views.AgeViews,
    control_variate=scoring.control_variate,
    check_objective=solver.check_objective,
    draw=instances.draw,
    extremes=extremes.extremes,
    work_list=work_list.work_list,
)
