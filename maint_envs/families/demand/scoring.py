"""The exact cost of a policy: the solver's backward pass, with the policy's probabilities in place of the minimum."""

import numpy as np

from maint_envs.core.actor import Actor
from maint_envs.core.control_variate import ControlVariate, Expected, Steps
from maint_envs.core.request import Objective
from maint_envs.core.score import Score, score_from_bounds
from maint_envs.core.solution import Solution
from maint_envs.families.demand.model import DemandInspection
from maint_envs.families.demand.solver import ROUNDING, bounds_of, q_values_in


def score(model: DemandInspection, actor: Actor, objective: Objective) -> Score:
    by_state = actor.probabilities(actor.ask_states())
    probabilities = by_state.reshape(*model.shape[::-1], -1).T  # [action, period, s, z]
    values = np.zeros((len(model.period_costs), *model.shape[:2]))  # [kind of cost, period, s], before z is known
    for period in reversed(range(model.periods)):
        q_values = q_values_in(model, period, model.plan_outcomes.costs, values)[:, model.effective[period]]
        values[:, period] = (q_values * probabilities[:, period]).sum(axis=1) @ model.demand_probabilities
    components = dict(zip(model.period_costs, values[:, 0, model.start_condition].tolist(), strict=True))
    return score_from_bounds(bounds_of(model, sum(components.values())), ROUNDING, components=components)


def control_variate(model: DemandInspection, objective: Objective, best: Solution) -> ControlVariate:
    values = best.values.reshape(model.shape, order="F")
    before_demand = values @ model.demand_probabilities
    costs = model.plan_outcomes.costs.sum(axis=0)

    def expect(steps: Steps) -> Expected:
        period, condition, demand = model.locate(steps.observations).T
        action = model.effective[period, steps.actions.astype(int)]
        next_period = period + model.plans[action, 0]
        cost = model.period_weights[period] * costs[action, condition, demand]
        next_value = (model.plan_outcomes.wear[action, condition] * before_demand[next_period]).sum(axis=1)
        value = values[period, condition, demand]
        return Expected(cost + next_value - value, duration=0.0, error=1e-13 * value)

    return ControlVariate(expect, start=best.cost)
