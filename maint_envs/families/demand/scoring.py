"""The exact cost of a policy: the solver's backward pass, with the policy's chances in place of the minimum."""

import numpy as np

from maint_envs.core.actor import Actor
from maint_envs.core.family import Objective
from maint_envs.core.guide import Expected, Guide, Steps
from maint_envs.core.score import Score, score_from
from maint_envs.core.solution import Solution
from maint_envs.families.demand.model import DemandInspection
from maint_envs.families.demand.solver import ROUNDING, q_values_in, rounded


def score(model: DemandInspection, actor: Actor, objective: Objective) -> Score:
    choice = actor.chances(actor.ask_states())
    probabilities = choice.reshape(*model.shape[::-1], -1).T  # [action, period, s, z]
    ahead = np.zeros((len(model.period_costs), *model.shape[:2]))
    for period in reversed(range(model.periods)):
        q_values = q_values_in(model, period, model.plan_outcomes[0], ahead)[:, model.effective[period]]
        ahead[:, period] = (q_values * probabilities[:, period]).sum(axis=1) @ model.demand_probabilities
    components = dict(zip(model.period_costs, ahead[:, 0, model.start_condition].tolist(), strict=True))
    return score_from(rounded(model, sum(components.values())), ROUNDING, components=components)


def guide(model: DemandInspection, objective: Objective, best: Solution) -> Guide:
    values, (costs, moves) = best.values.reshape(model.shape, order="F"), model.plan_outcomes
    costs, ahead = costs.sum(axis=0), values @ model.demand_probabilities

    def expect(steps: Steps) -> Expected:
        period, condition, demand = model.locate(steps.boxes).T
        action = model.effective[period, steps.commands.astype(int)]
        later = (moves[action, condition] * ahead[period + model.plans[action, 0]]).sum(axis=1)
        before = values[period, condition, demand]
        return Expected(
            model.period_weights[period] * costs[action, condition, demand] + later - before, 0.0, 1e-13 * before
        )

    return Guide(expect, best.cost)
