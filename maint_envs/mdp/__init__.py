"""Finite semi-Markov models as tables, and every method that solves or scores them."""

from dataclasses import replace
from typing import Any, cast

from maint_envs.core.family import Family
from maint_envs.mdp import advice, rules, scoring, simulation_support, solver, traps
from maint_envs.mdp.model import FiniteModel, FiniteViews
from maint_envs.mdp.tabular import TabularModel, draw_arrays

FAMILY = Family(
    FiniteModel,
    solve=solver.solve,
    score=scoring.score,
    rules=rules.simple_rules,
    views=FiniteViews,
    explain=scoring.explain,
    control_variate=simulation_support.control_variate,
    check_objective=solver.check_objective,
    extremes=simulation_support.extremes,
    work_list=advice.work_list,
    markov_chain=traps.markov_chain,
    forecast=advice.forecast,
)
TABULAR = replace(cast(Family[Any], FAMILY), model=TabularModel, draw=draw_arrays)
