"""The cost of any policy, by one integral over the dirt.

If a policy changes the filter at dirt x with probability p(x), a cycle reaches x with probability
exp(-integral of p / m from 0 to x), where m is the mean dirt of a period.
"""

import numpy as np

import maint_envs as me
from clogging_filter.model import CloggingFilter
from clogging_filter.sampler import CHANGE, KEEP
from maint_envs.core import Actor, Objective

LEAST_TOTAL_HAZARD = 30  # below this, some cycles never end


def score(model: CloggingFilter, actor: Actor, objective: Objective) -> me.Score:
    coarse_cost = _cost_on_grid(model, actor, points=2**17 + 1)
    cost = _cost_on_grid(model, actor, points=2**18)
    if np.isinf(cost):
        error = 0.0
    else:
        error = 2 * abs(cost - coarse_cost) + 1e-4 * cost  # an estimate, not a proof
    return me.Score(cost=cost, method="quadrature", interval=(cost - error, cost + error))


def _cost_on_grid(model: CloggingFilter, actor: Actor, points: int) -> float:
    edges = model.mean_dirt * np.sinh(np.linspace(0, 14, points))
    dirt = (edges[1:] + edges[:-1]) / 2
    probabilities = actor.probabilities(actor.ask(model.observe(dirt)))

    visits_if_reached = np.diff(edges) / model.mean_dirt
    hazard = probabilities[:, CHANGE] * visits_if_reached
    if hazard.sum() < LEAST_TOTAL_HAZARD:
        return np.inf
    hazard_to_the_middle = hazard.cumsum() - hazard / 2
    visits = visits_if_reached * np.exp(-hazard_to_the_middle)

    cost_of_keeping = model.prices[KEEP, 1] * dirt
    cost_of_changing = model.prices[CHANGE, 0]
    costs = probabilities[:, KEEP] * cost_of_keeping + probabilities[:, CHANGE] * cost_of_changing
    return float(visits @ costs / visits.sum())
