"""`evaluate`: the way from any model to the sharpest method that scores a policy on it."""

from dataclasses import replace

import numpy as np

from maint_envs.catalog import resolve
from maint_envs.core.actor import Actor
from maint_envs.core.errors import NotConvergedError, TooLargeError, require_count, unknown
from maint_envs.core.family import OWN, Objective, checked_objective, family_of
from maint_envs.core.model import EnvLike
from maint_envs.core.score import Score, relative_gap
from maint_envs.core.solution import Solution
from maint_envs.core.types import PolicyLike
from maint_envs.evaluation.policies import actor_for
from maint_envs.evaluation.simulation import simulate
from maint_envs.solving import optimum

METHODS = ("exact", "quadrature", "simulation")
STEPS = 1_000_000


def evaluate(
    env: EnvLike,
    policy: PolicyLike,
    method: str | None = None,
    *,
    discount: float | None = None,
    horizon: int | None = None,
    deterministic: bool = True,
    steps: int = STEPS,
    seed: int | None = 0,
) -> Score:
    """The cost of a policy and its gap to the optimum, for an environment, an id, a model file or a model.

    Args:
        policy: a callable from a batch of observations to a batch of actions or of action probabilities; the same
            as an array by state; or a Stable-Baselines3 model. A callable is asked once for each observation, so
            one that draws its action at random should return its probabilities instead.
        method: by default the sharpest that applies. "simulation" also scores a policy with memory: row k of each
            batch is then always the same machine, and `policy.reset(starting)`, if there is one, is called with a
            mask of the rows that start anew. A policy that has `reset` is always simulated.
        discount, horizon: as in `solve`. With a horizon, a callable that takes `step` is given it.
        deterministic: whether a Stable-Baselines3 model takes its best action, or draws from its distribution.
        steps, seed: for a simulation.
    """
    model = resolve(env)
    objective = checked_objective(model, discount, horizon)
    require_count("steps", steps)
    if method not in (None, *METHODS):
        raise ValueError(unknown("method", method, METHODS))
    score = score_policy(actor_for(model, policy, env, deterministic), method, objective, steps, seed)
    try:
        best = optimum(model, objective)
    except TooLargeError as error:
        return replace(score, notes=(*score.notes, f"no gap: {error}"))
    gap, notes = relative_gap(score.cost, best.cost), (*score.notes, *best.cautions)
    return replace(score, optimum=best.cost, gap=gap, gap_interval=_gap_range(score, best, gap), notes=notes)


def _gap_range(score: Score, best: Solution, gap: float) -> tuple[float, float]:
    costs, bounds = score.interval, (best.lower, best.upper)
    if best.exact and best.cost == 0:
        costs, bounds = (score.cost, score.cost) if score.method == "exact" else costs, (0, 0)
    corners = [gap, *(relative_gap(cost, bound) for cost in costs for bound in bounds)]
    if bounds[0] < 0 < bounds[1]:  # the gap divides by the optimum
        corners += [relative_gap(cost, 0) for cost in costs]
    return float(np.nanmin(corners)), float(np.nanmax(corners))


def score_policy(
    actor: Actor, method: str | None = None, objective: Objective = OWN,
    steps: int = STEPS, seed: int | None = 0,
) -> Score:  # fmt: skip
    """The cost alone, without solving the model."""
    if actor.needs_simulation and method not in (None, "simulation"):
        raise ValueError(f'method must be "simulation" for a policy with memory or random Box actions, not {method!r}')
    without_sampling = family_of(actor.model).score
    if without_sampling is None and method not in (None, "simulation"):
        raise ValueError(f'method: {actor.model.name} is scored by "simulation", not {method!r}')
    if without_sampling and method != "simulation" and not actor.needs_simulation:
        try:
            score = without_sampling(actor.model, actor, objective)
        except (TooLargeError, NotConvergedError):
            if method is not None:
                raise
        else:
            if method == "exact" and score.method == "bounds":
                raise NotConvergedError(f"{score.notes[0]}; leave out method to get these bounds", *score.interval)
            if method == "exact" and score.method != method:
                raise ValueError(f'method: {actor.model.name} is scored by "quadrature" or "simulation", not "exact"')
            return score
    return simulate(actor, objective, steps, seed)
