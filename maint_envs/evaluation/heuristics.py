"""The rules that each family of models is compared with, tuned where they have a parameter."""

from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any

import numpy as np

from maint_envs.catalog import resolve
from maint_envs.errors import TooLargeError
from maint_envs.evaluation import rules
from maint_envs.evaluation.actors import Actor
from maint_envs.evaluation.dispatch import score_policy
from maint_envs.models.base import Model
from maint_envs.models.demand_inspection import DemandInspection
from maint_envs.models.finite import FiniteModel
from maint_envs.models.inspection import InspectionModel
from maint_envs.models.inspection_views import AgeInspection, StageInspection
from maint_envs.models.repair_shop import REPAIR, REPLACE, RepairShop
from maint_envs.solvers.belief_lattice import act_by_stage
from maint_envs.solvers.fixed_plans import best_fixed_plan, fixed_plan_policy
from maint_envs.solvers.per_stage import best_per_stage
from maint_envs.solvers.phase_improvement import optimal_intervals
from maint_envs.solvers.solution import Policy

EXACT_SEARCH_STATES = 200_000  # past it, candidates are ranked by simulation with common random numbers
CANDIDATES = 64


def heuristics(env: Any) -> dict[str, Policy]:
    """Simple policies for an environment, an id, a model file or a model, by name."""
    return dict(_heuristics(resolve(env)))


@lru_cache(maxsize=16)
def _heuristics(model: Model) -> dict[str, Policy]:
    if isinstance(model, FiniteModel):
        found = _control_limits(model)
    elif isinstance(model, InspectionModel):
        found = _inspection_rules(model)
    elif isinstance(model, DemandInspection):
        found = _plans(model)
    else:
        assert isinstance(model, RepairShop)
        found = _shop_rules(model)
    return found | {"random": rules.AnyInterval(model) if model.action_size else partial(rules.any_allowed, model)}


def _control_limits(model: FiniteModel) -> dict[str, Policy]:
    method = "simulation" if model.n_states > EXACT_SEARCH_STATES else None

    def cost(action: int, limit: float) -> float:
        policy = rules.control_limit_policy(model, limit, action)
        return score_policy(Actor(model, policy), method, steps=100_000).cost

    never = model.shape[0]
    best = [
        (*_search(partial(cost, action), never, CANDIDATES, 1), action) for action in model.maintenance_actions or [0]
    ]
    return {
        "run to failure": rules.control_limit_policy(model, never),
        "best control limit": rules.control_limit_policy(model, *min(best)[1:]),
    }


def _search(cost: Callable[[float], float], highest: float, points: int, step: float) -> tuple[float, float]:
    """The least cost among multiples of `step` up to `highest`, and its place; on ever finer grids if they are many."""
    known: dict[float, float] = {}
    low, high = 0, round(highest / step)
    while True:
        grid = np.unique(np.linspace(low, high, points).round())
        known |= {place: cost(place * step) for place in grid if place not in known}
        best = int(np.argmin([known[place] for place in grid]))
        if len(grid) > high - low:
            return known[grid[best]], grid[best] * step
        low, high = grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]


def _inspection_rules(model: InspectionModel) -> dict[str, Policy]:
    found: dict[str, Policy] = {
        "run to failure": partial(rules.always, model, model.actions_for(np.inf)),
        "one action per stage": partial(act_by_stage, model, best_per_stage(model)[1]),
    }
    if isinstance(model, AgeInspection) or (isinstance(model, StageInspection) and model.belief):
        found["most likely phase"] = partial(rules.likeliest_phase, model, optimal_intervals(model)[1])
    return found


def _plans(model: DemandInspection) -> dict[str, Policy]:
    found: dict[str, Policy] = {
        "inspect every period": fixed_plan_policy(model, "1" * model.periods),
        "never maintain": partial(rules.never_maintain, model),
    }
    try:
        return {"best fixed plan": best_fixed_plan(model).policy(), **found}
    except TooLargeError:
        return found


def _shop_rules(model: RepairShop) -> dict[str, Policy]:
    def cost(threshold: float) -> float:
        return score_policy(Actor(model, partial(rules.up_to_workload, model, threshold))).cost

    threshold = _search(cost, model.break_even, 7, model.break_even / 1000)[1]
    return {
        "always replace": partial(rules.always, model, REPLACE),
        "always repair": partial(rules.always, model, REPAIR),
        "myopic": partial(rules.myopic, model),
        "best workload threshold": partial(rules.up_to_workload, model, threshold),
    }
