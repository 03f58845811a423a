"""Finite semi-Markov models as factored tables, and every method that solves or scores them."""

from maint_envs.core.family import Family
from maint_envs.finite import (
    attribution,
    control_variate,
    extremes,
    forecast,
    rules,
    scoring,
    solver,
    traps,
    views,
    work_list,
)
from maint_envs.finite.model import FiniteModel

FAMILY = Family(
    FiniteModel,
    solve=solver.solve,
    score=scoring.score,
    rules=rules.simple_rules,
    views=views.FiniteViews,
    explain=attribution.explain,
    control_variate=control_variate.control_variate,
    check_objective=solver.check_objective,
    extremes=extremes.extremes,
    work_list=work_list.work_list,
    markov_chain=traps.markov_chain,
    forecast=forecast.forecast,
)
