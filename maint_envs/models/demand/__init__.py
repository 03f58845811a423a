"""Planning inspections and maintenance over a finite horizon, under random demand.

This file has the `Family`, and those of its parts that are short.
"""

from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from maint_envs.core.family import ActionStructure, CostOf, Family
from maint_envs.core.policies import Actor
from maint_envs.core.random_parameters import LEAST_SAVING, ParameterSampler, rounded
from maint_envs.core.sampling import Sampler, with_even_odds
from maint_envs.core.simulation_support import Acceleration, Extremes
from maint_envs.core.solution import OWN, Request, Solution
from maint_envs.core.types import Policy, Row, Rows
from maint_envs.core.views import MOST_PANELS, Axis, Views, numbered_axis
from maint_envs.errors import TooLargeError
from maint_envs.models.demand.model import ALIAS_SLOTS, DemandInspection
from maint_envs.models.demand.solver import (
    best_fixed_plan,
    check_objective,
    control_variate,
    fixed_plan_policy,
    score,
    solve,
)

# Plans that are fixed at time 0.


def simple_rules(model: DemandInspection, cost_of: CostOf) -> dict[str, Policy]:
    rules: dict[str, Policy] = {
        "inspect every period": fixed_plan_policy(model, "1" * model.periods),
        "never maintain": partial(never_maintain, model),
    }
    try:
        return {"best fixed plan": best_fixed_plan(model).policy(), **rules}
    except TooLargeError:
        return rules


def never_maintain(model: DemandInspection, observations: ArrayLike) -> np.ndarray:
    """Plan no maintenance. An inspection is then of no use, so there is none after the first."""
    period = model.observed_coordinates(observations)[..., 0]
    return model.action_for(np.maximum(model.periods - period, 1))


# Random machines under demand, with costs in terms of a period's whole output.


def draw(kind: type[DemandInspection], draws: ParameterSampler) -> DemandInspection | None:
    periods = draws.integer(4, 52)
    working = draws.integer(2, 7)
    length = draws.time_unit()
    life = draws.log_uniform(2, max(periods, 4))

    # A wear matrix for a life of 100 steps gives the shape of the rates.
    moves = np.pad(np.triu(draws.wear(working, 100), 1), ((0, 1), (0, 0)))
    rates = rounded(moves * 100 / life / length)
    output = draws.log_uniform(10, 10_000)
    unit = draws.cost_unit()
    production_rate = output / length * (1 - np.linspace(0, 1, working + 1) ** draws.uniform(0.7, 3))
    model = kind(
        periods=periods,
        period_length=length,
        generator=rates - np.diag(rates.sum(axis=1)),
        demands=rounded(output * np.sort(draws.log_uniforms(0.3, 1.1, draws.integer(2, 5)))),
        production_rate=rounded(production_rate),
        shortage_cost=rounded(unit / output),
        inspection_cost=rounded(unit * draws.log_uniform(0.005, 0.15)),
        inspection_time=rounded(length * draws.log_uniform(0.003, 0.05)),
        pm_cost=rounded(unit * draws.log_uniform(0.05, 0.6) * draws.rising(working + 1, 4)),
        pm_time=rounded(length * draws.log_uniform(0.005, 0.05) * draws.rising(working + 1, 4)),
        discount=rounded(1 - draws.log_uniform(0.001, 0.15)),
    )
    best = solve(model, Request())
    never = score(model, Actor(model, lambda seen: never_maintain(model, seen)), OWN)
    return model if never.cost > (1 + LEAST_SAVING) * best.cost else None


# Plans by period, condition and demand.


class DemandViews(Views[DemandInspection]):
    def axes(self) -> list[Axis]:
        model = self.model
        periods = numbered_axis("period", 0, range(1, model.periods + 1), MOST_PANELS)
        demands = numbered_axis("demand", 2, [f"{demand:g}" for demand in model.demands])
        return [periods, numbered_axis("condition", 1, range(model.shape[1])), demands]

    def policy_rows(self, solution: Solution) -> Rows:
        model = self.model
        names = model.action_names
        actions = solution.actions.reshape(model.shape, order="F")
        rows: list[Row] = [["period", "condition", *(f"demand {demand:g}" for demand in model.demands)]]
        for period, condition in np.ndindex(model.periods, model.shape[1]):
            rows.append([period + 1, condition, *(names[action] for action in actions[period, condition])])
        return rows


# What the tuned agents are told of the plans.


def action_structure(model: DemandInspection, most_entries: int) -> ActionStructure:
    length, pm_period = model.plans.T
    has_pm = pm_period > 0
    length_without_pm = np.where(has_pm, 0, length)
    length_with_pm = np.where(has_pm, length, 0)
    periods_from_pm = np.where(has_pm, length + 1 - pm_period, 0)
    return ActionStructure(spans=np.column_stack([length_without_pm, length_with_pm, pm_period, periods_from_pm]))


# The rarest and costliest events of DemandInspection.


def extremes(model: DemandInspection, sampler: Sampler, rare_probability: float) -> Extremes:
    dearest_period = sum(costs.max() for costs in model.period_costs.values())
    return Extremes([Acceleration(with_even_odds(sampler, ALIAS_SLOTS))], max_step_cost=float(dearest_period))


# The family


FAMILY = Family(
    DemandInspection,
    solve=solve,
    score=score,
    rules=simple_rules,
    views=DemandViews,
    control_variate=control_variate,
    check_objective=check_objective,
    draw=draw,
    extremes=extremes,
    action_structure=action_structure,
)
