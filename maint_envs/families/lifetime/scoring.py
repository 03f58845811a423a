"""The exact cost of any policy. It may choose by how the last life ended, which makes a chain of three states."""

import numpy as np

from maint_envs.core.actor import Actor
from maint_envs.core.control_variate import ControlVariate, Expected, Steps
from maint_envs.core.request import Objective
from maint_envs.core.score import Score, score_from_bounds
from maint_envs.core.solution import Solution
from maint_envs.families.lifetime.model import OBSERVATIONS, AgeReplacement, Life, discount_rate
from maint_envs.families.lifetime.sampler import FAILED, FIRST, PLANNED
from maint_envs.families.lifetime.solver import bounds_of

LATER = [PLANNED, FAILED]  # the states that recur


def score(model: AgeReplacement, actor: Actor, objective: Objective) -> Score:
    rate = discount_rate(objective.discount)
    life = _life_by_state(model, actor, rate)
    if rate:
        return _discounted(model, life, rate)
    return _long_run(model, life)


def _life_by_state(model: AgeReplacement, actor: Actor, rate: float) -> Life:
    answer = actor.ask(OBSERVATIONS.copy())
    if model.continuous:
        return model.life(model.encode_actions(answer), rate)
    probabilities = actor.probabilities(answer)
    return Life(*(probabilities @ by_age for by_age in model.life(model.menu, rate)))


def _discounted(model: AgeReplacement, life: Life, rate: float) -> Score:
    """The two equations for the values, solved by Cramer's rule so that nothing cancels as the discount nears 1."""
    lost_after_planned, lost_after_failed = rate * life.length[LATER]
    to_failed = life.failed[PLANNED]
    to_planned = life.planned[FAILED]
    cross_terms = lost_after_planned * to_planned + lost_after_failed * to_failed
    determinant = lost_after_planned * lost_after_failed + cross_terms
    value_of_planned = (model.pm_cost * (lost_after_failed + to_planned) + to_failed * model.cm_cost) / determinant
    value_of_failed = (model.cm_cost * (lost_after_planned + to_failed) + to_planned * model.pm_cost) / determinant

    cost = float(life.planned[FIRST] * value_of_planned + life.failed[FIRST] * value_of_failed)
    later_lives = Life(*(by_state[LATER] for by_state in life))
    return score_from_bounds(*bounds_of(model, cost, later_lives, rate))


def _long_run(model: AgeReplacement, life: Life) -> Score:
    # Each of the two states is visited in proportion to the probability of changing to it from the other.
    visits = np.array([life.planned[FAILED], life.failed[PLANNED]])
    if not visits.any():  # the first ending repeats for ever
        visits = np.array([life.planned[FIRST], life.failed[FIRST]]) / life.length[LATER]
    time = visits @ life.length[LATER]
    planned_cost, failure_cost = (visits * model.prices[LATER] / time).tolist()

    mean_life = Life(*(np.array([visits @ by_state[LATER] / visits.sum()]) for by_state in life))
    bounds, cause = bounds_of(model, planned_cost + failure_cost, mean_life, rate=0.0)
    components = {"planned": planned_cost, "failure": failure_cost}
    return score_from_bounds(bounds, cause, failure_rate=float(visits[1] / time), components=components)


def control_variate(model: AgeReplacement, objective: Objective, best: Solution) -> ControlVariate:
    """A life is charged for the replacement that ends it, so every life begins with the same value."""
    rate = discount_rate(objective.discount)
    value = best.cost if rate else 0.0

    def expect(steps: Steps) -> Expected:
        life = model.life(steps.actions, rate)
        cost = life.planned * (model.pm_cost + value) + life.failed * (model.cm_cost + value) - value
        error = (1e-12 + life.probability_error) * (model.prices.max() + value)
        if not rate:
            error = error + best.cost * life.length_error
        return Expected(cost, life.length, error)

    return ControlVariate(expect, start=value)
