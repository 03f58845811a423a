"""If a policy changes at the dirt x with chance p(x), a cycle gets as far as x with chance exp(-integral of p / m)."""

import numpy as np

import maint_envs as me
from clogging_filter.model import CloggingFilter
from clogging_filter.sampler import CHANGE, KEEP
from maint_envs.core import Actor, Objective


def score(model: CloggingFilter, actor: Actor, objective: Objective) -> me.Score:
    coarse, cost = (_on_grid(model, actor, points) for points in (2**17 + 1, 2**18))
    error = 0.0 if np.isinf(cost) else 2 * abs(cost - coarse) + 1e-4 * cost  # an estimate, not a proof
    return me.Score(cost=cost, method="quadrature", interval=(cost - error, cost + error))


def _on_grid(model: CloggingFilter, actor: Actor, points: int) -> float:
    edges = model.mean_dirt * np.sinh(np.linspace(0, 14, points))
    dirt, visits = (edges[1:] + edges[:-1]) / 2, np.diff(edges) / model.mean_dirt
    chances = actor.chances(actor.ask(model.observe(dirt)))
    leaving = chances[:, CHANGE] * visits
    if leaving.sum() < 30:
        return np.inf  # some cycles never end
    visits *= np.exp(leaving / 2 - leaving.cumsum())
    costs = chances[:, KEEP] * model.prices[KEEP, 1] * dirt + chances[:, CHANGE] * model.prices[CHANGE, 0]
    return float(visits @ costs / visits.sum())
