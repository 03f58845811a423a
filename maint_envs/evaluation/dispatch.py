"""`evaluate`: the way from any model to the sharpest method that scores a policy on it."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from maint_envs.catalog import resolve
from maint_envs.errors import NotConvergedError, TooLargeError, require_count, unknown
from maint_envs.evaluation.actors import Actor
from maint_envs.evaluation.finite import score_finite
from maint_envs.evaluation.score import Score, relative_gap
from maint_envs.evaluation.simulation import simulate
from maint_envs.models.demand_inspection import DemandInspection
from maint_envs.models.finite import FiniteModel
from maint_envs.models.inspection import InspectionModel
from maint_envs.models.inspection_views import AgeInspection, PhaseInspection, StageInspection
from maint_envs.models.repair_shop import REPAIR, RepairShop
from maint_envs.solvers.age_grid import evaluate_ages
from maint_envs.solvers.demand_planning import evaluate_demand
from maint_envs.solvers.dispatch import check_objective, optimum
from maint_envs.solvers.observation_tree import evaluate_tree
from maint_envs.solvers.phase_improvement import measured, totals_to_renewal
from maint_envs.solvers.shop_grid import evaluate_shop
from maint_envs.solvers.solution import Measured

METHODS = ("exact", "quadrature", "simulation")
TOLERANCE = 3e-4  # of the cost, for quadrature
STEPS = 1_000_000


def evaluate(
    env: Any,
    policy: Any,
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
    discount = check_objective(model, discount, horizon)
    require_count("steps", steps)
    if method not in (None, *METHODS):
        raise ValueError(unknown("method", method, METHODS))
    score = score_policy(Actor(model, policy, env, deterministic), method, discount, horizon, steps, seed)
    try:
        best = optimum(model, discount, horizon)
    except TooLargeError as error:
        return replace(score, notes=(*score.notes, f"no gap: {error}"))
    corners = [relative_gap(cost, bound) for cost in score.interval for bound in (best.lower, best.upper)]
    gap = relative_gap(score.cost, best.cost)
    return replace(score, optimum=best.cost, gap=gap, gap_interval=(min(*corners, gap), max(*corners, gap)))


def score_policy(
    actor: Actor, method: str | None = None, discount: float | None = None, horizon: int | None = None,
    steps: int = STEPS, seed: int | None = 0,
) -> Score:  # fmt: skip
    """The cost alone, without solving the model."""
    if actor.needs_simulation and method not in (None, "simulation"):
        raise ValueError(f'method must be "simulation" for a policy with memory or random Box actions, not {method!r}')
    if method != "simulation" and not actor.needs_simulation:
        try:
            score = _without_sampling(actor, discount, horizon)
        except (TooLargeError, NotConvergedError):
            if method is not None:
                raise
        else:
            if method == "exact" and score.method != method:
                raise ValueError(f'method: {actor.model.name} is scored by "quadrature" or "simulation", not "exact"')
            return score
    return simulate(actor, discount, horizon, steps, seed)


def _without_sampling(actor: Actor, discount: float | None, horizon: int | None) -> Score:
    model = actor.model
    if isinstance(model, FiniteModel):
        return score_finite(model, actor, discount, horizon)
    if isinstance(model, DemandInspection):
        found = evaluate_demand(model, actor.chances(actor.ask_states()))
    elif isinstance(model, RepairShop):
        found = evaluate_shop(model, lambda seen: actor.chances(actor.ask(seen))[:, REPAIR], TOLERANCE)
    else:
        assert isinstance(model, InspectionModel)
        found = _inspection_cost(model, actor)
    notes = []
    if np.isinf(found.cost):
        notes.append("the mean wait is infinite" if found.extras["stable"] else "the queue grows without end")
    elif found.error > 5e-4 * abs(found.cost):
        notes.append(f"the finest grid still leaves an error of {found.error / found.cost:.2%} of the cost")
    exact = found.error == 0 and not isinstance(model, RepairShop)
    extras: dict[str, Any] = found.extras
    return Score(
        cost=found.cost, method="exact" if exact else "quadrature", components=found.components, notes=tuple(notes),
        interval=(found.cost - found.error, found.cost + found.error), **extras,
    )  # fmt: skip


def _inspection_cost(model: InspectionModel, actor: Actor) -> Measured:
    def mixture_for(observations: np.ndarray) -> Iterator[tuple[Any, np.ndarray]]:
        return ((chance, model.intervals_of(action)) for chance, action in actor.branches(observations))

    if isinstance(model, AgeInspection):
        return evaluate_ages(model, mixture_for, TOLERANCE)
    assert isinstance(model, PhaseInspection | StageInspection)
    if isinstance(model, StageInspection) and model.belief:
        return evaluate_tree(model, mixture_for, TOLERANCE)
    # The action follows from the phase, so the phases form a finite chain.
    phases = np.eye(model.n_phases)
    totals, found = np.zeros_like(model.to_failure), np.zeros_like(phases)
    for chance, intervals in mixture_for(
        model.observe() if isinstance(model, PhaseInspection) else model.observe(phases)
    ):
        step = model.expect(phases, intervals)
        totals += np.reshape(chance, (-1, 1)) * step[0]
        found += np.reshape(chance, (-1, 1)) * step[1]
    return measured(totals_to_renewal(totals, found)[0])
