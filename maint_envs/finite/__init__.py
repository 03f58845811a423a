"""Finite semi-Markov models as factored tables, and every method that solves or scores them."""

from maint_envs.core.family import Family
from maint_envs.finite import attribution, rules, scoring, solver, views
from maint_envs.finite.model import FiniteModel

FAMILY = Family(
    FiniteModel,
    solve=solver.solve,
    score=scoring.score,
    rules=rules.simple_rules,
    views=views.FiniteViews,
    explain=attribution.explain,
    guide=scoring.guide,
    check_objective=solver.check_objective,
)
