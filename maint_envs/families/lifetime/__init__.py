"""Replacement at a chosen age, for any distribution of the lifetime."""

from maint_envs.core.family import Family
from maint_envs.families.lifetime import instances, solver, views
from maint_envs.families.lifetime.model import AgeReplacement

FAMILY = Family(
    AgeReplacement, solver.solve, solver.score, solver.rules, views.AgeViews, guide=solver.guide,
    check_objective=solver.check_objective, draw=instances.draw,
)  # fmt: skip
