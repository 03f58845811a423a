"""`evaluate`: the way from any model to the sharpest method that scores a policy on it."""

from dataclasses import replace

import numpy as np

from maint_envs.catalog import resolve
from maint_envs.core.errors import NotConvergedError, TooLargeError, require_count, unknown
from maint_envs.core.family import Objective, family_of, posed
from maint_envs.core.model import EnvLike, Model
from maint_envs.core.score import Score, relative_gap
from maint_envs.core.solution import Solution
from maint_envs.core.types import PolicyLike
from maint_envs.evaluation.dice import Dice
from maint_envs.evaluation.policies import Subject, draws_at_random, subject_for
from maint_envs.evaluation.simulation import simulate
from maint_envs.solving import optimum

METHODS = ("exact", "quadrature", "simulation")


def evaluate(
    env: EnvLike,
    policy: PolicyLike,
    method: str | None = None,
    *,
    discount: float | None = None,
    horizon: int | None = None,
    deterministic: bool = True,
    steps: int | None = None,
    seed: int | None = 0,
    sharp: bool = True,
) -> Score:
    """The cost of a policy and its gap to the optimum, for an environment, an id, a model file or a model.

    Args:
        policy: a callable from a batch of observations to a batch of actions or of action probabilities; the same
            as an array by state; or a Stable-Baselines3 model. It is scored as it runs behind the wrappers
            around `env`. A callable that draws at random is simulated; one that returns its probabilities need not be.
        method: by default the sharpest that applies. "simulation" also scores a policy with memory: row k of each
            batch is then always the same machine, and `policy.reset(starting)`, if there is one, is called with a
            mask of the rows that start anew. A policy that has `reset` is always simulated.
        discount, horizon: as in `solve`. With a horizon, a callable that takes `step` is given it.
        deterministic: whether a Stable-Baselines3 model takes its best action, or draws from its distribution.
        steps, seed: for a simulation. By default it runs until the gap is sharp, or for a million steps.
        sharp: whether a simulation uses the optimal values to take out noise. Without, it is independent of the solver.
    """
    return scored(env, policy, method, discount, horizon, deterministic, steps, seed, sharp)


def scored(
    env: EnvLike, policy: PolicyLike, method: str | None = None, discount: float | None = None,
    horizon: int | None = None, deterministic: bool = True, steps: int | None = None, seed: int | None = 0,
    sharp: bool = True, own_statistics: bool = False,
) -> Score:  # fmt: skip
    """`evaluate`, which can also be told to take a normaliser's statistics from the agent's own environment."""
    model, objective = posed(resolve(env), discount, horizon)
    if steps is not None:
        require_count("steps", steps)
    if method not in (None, *METHODS):
        raise ValueError(unknown("method", method, METHODS))
    dice = Dice(policy)
    with dice.seeded(seed):
        subject = subject_for(
            model, policy, env, deterministic, probe=method != "simulation", own_statistics=own_statistics
        )
        before, score = dice.state(), without_sampling(subject, method, objective)
        if score and dice.state() != before:  # only in states that the probe left out
            draws_at_random(subject)
            score = without_sampling(subject, method, objective)
        subject.draws |= method == "simulation" and not subject.player.is_own and subject.player.agent is None
        try:
            best = optimum(model, objective)
        except (TooLargeError, NotConvergedError) as error:
            score = score or simulate(subject, objective, steps, seed)
            return replace(score, notes=(*subject.notes, *score.notes, f"no gap: {error}"))
        score = score or simulate(subject, objective, steps, seed, best if sharp else None)
    gap, notes = relative_gap(score.cost, best.cost), (*subject.notes, *score.notes, *best.cautions)
    if not best.exact and score.interval[1] < best.cost - 1e-4 * abs(best.cost):
        notes += (f"it does better than the solution's own policy; the optimum is at least {best.lower:.7g}",)
    return replace(score, optimum=best.cost, gap=gap, gap_interval=_gap_range(score, best, gap), notes=notes)


def _gap_range(score: Score, best: Solution, gap: float) -> tuple[float, float]:
    costs, bounds = score.interval, (best.lower, best.upper)
    if best.exact and best.cost == 0:
        costs, bounds = (score.cost, score.cost) if score.method == "exact" else costs, (0, 0)
    corners = [gap, *(relative_gap(cost, bound) for cost in costs for bound in bounds)]
    if bounds[0] < 0 < bounds[1]:  # the gap divides by the optimum
        corners += [relative_gap(cost, 0) for cost in costs]
    return float(np.nanmin(corners)), float(np.nanmax(corners))


def without_sampling(subject: Subject, method: str | None, objective: Objective) -> Score | None:
    """The cost by the family's own method; None where the policy is to be simulated."""
    model, actor, score_with = subject.model, subject.without_memory, family_of(subject.model).score
    if actor is None or score_with is None:
        if method not in (None, "simulation"):
            cause = f"for {model.name}" if actor else "for a policy or wrappers with memory or chance"
            raise ValueError(f'method must be "simulation" {cause}, not {method!r}')
        return None
    try:
        score = None if method == "simulation" else score_with(model, actor, objective)
    except (TooLargeError, NotConvergedError):
        if method is not None:
            raise
        return None
    if score and method == "exact" and score.method == "bounds":
        raise NotConvergedError(f"{score.notes[0]}; leave out method to get these bounds", *score.interval)
    if score and method == "exact" and score.method != method:
        raise ValueError(f'method: {model.name} is scored by "quadrature" or "simulation", not "exact"')
    return score


def policy_cost(model: Model, policy: PolicyLike, method: str | None = None, steps: int | None = None) -> float:
    """The cost alone, without solving the model."""
    with Dice(policy).seeded(0):
        subject, objective = subject_for(model, policy), posed(model)[1]
        return (without_sampling(subject, method, objective) or simulate(subject, objective, steps, 0)).cost
