"""Replacement or overhaul at a chosen age, for any distribution of the lifetime."""

from typing import Any

from maint_envs.core.family import Family
from maint_envs.families.lifetime import (
    extremes,
    forecast,
    instances,
    minimal_repair,
    rules,
    scoring,
    solver,
    views,
    work_list,
)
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
    forecast=forecast.forecast,
)
MINIMAL_REPAIR: Family[Any] = Family(
    minimal_repair.MinimalRepair,
    solve=solver.solve,
    rules=rules.simple_rules,
    views=views.AgeViews,
    work_list=minimal_repair.work_list,
    forecast=minimal_repair.forecast,
)
