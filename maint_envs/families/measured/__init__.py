"""Measured wear whose pace differs between units, or changes over a life."""

from maint_envs.core.family import Family
from maint_envs.families.measured import advice, solver
from maint_envs.families.measured.model import MeasuredWear

FAMILY = Family(
    MeasuredWear,
    solve=solver.solve,
    score=solver.score,
    rules=solver.simple_rules,
    views=solver.LimitViews,
    work_list=advice.work_list,
    forecast=advice.forecast,
)
