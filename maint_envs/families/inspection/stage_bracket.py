"""StageInspection: a proven lower bound on the optimum, and a policy close to it.

The lower bound is the optimum of ever finer lattices of beliefs. The upper one is the cost of a controller or, if
that leaves them far apart and this does better, of the policy that follows the last lattice's Q-values.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from maint_envs.core.solution import Solution, bracket_width
from maint_envs.display.progress import Progress
from maint_envs.errors import NotConvergedError
from maint_envs.families.inspection.belief_lattice import Lattice, act_by_lattice, interval_grid, relaxed_table
from maint_envs.families.inspection.controller import best_controller
from maint_envs.families.inspection.observation_tree import evaluate_tree
from maint_envs.families.inspection.observed import StageInspection
from maint_envs.families.inspection.per_stage import act_by_stage, best_per_stage
from maint_envs.families.inspection.phase_improvement import optimal_intervals
from maint_envs.finite.policy_iteration import policy_iteration
from maint_envs.numerics.bounds import Iteration
from maint_envs.types import Policy

TARGET_WIDTH = 1e-3
POINTS_PER_STAGE = (200, 800, 3200, 12_800)
MAX_PAIRS = 3_000_000  # of a lattice point and an interval


class _Candidate(NamedTuple):
    policy: Policy
    cost: float
    upper: float
    upper_is: str


def solve_stages(model: StageInspection, progress: Progress, max_iterations: int) -> Solution:
    if not model.belief:
        return _without_belief(model, progress, max_iterations)

    controller = best_controller(model)
    proven_cost = controller.cost * (1 + 1e-9) + controller.error
    best = _Candidate(controller, controller.cost, proven_cost, "the proven cost of this policy")
    lower = max(optimal_intervals(model).history[-1].lower, 0.0)  # seeing the phase can only help
    grid = interval_grid(model, lower)

    history: list[Iteration] = []
    for budget in POINTS_PER_STAGE:
        finer = Lattice(model, budget)
        is_too_large = len(finer.points) * len(grid.intervals) > MAX_PAIRS
        if best.upper <= lower * (1 + TARGET_WIDTH) or (history and is_too_large):
            break
        lattice = finer
        table = relaxed_table(lattice, grid)
        controllers_intervals = controller.intervals[controller.best_nodes(lattice.points)]
        start = np.searchsorted(grid.intervals, controllers_intervals).clip(max=len(grid.intervals) - 1)
        relaxed = policy_iteration(table, progress, max_iterations, start)
        lower = min(max(lower, relaxed.bounds.lower), best.cost)
        history.append(Iteration(lower, best.upper, best.cost))

    # A long run of inspections in one stage is more than a controller can count.
    if best.upper > lower * (1 + TARGET_WIDTH):
        q_values = table.q_values(relaxed.values, relaxed.gain).T.copy()
        best = _better_of(model, best, partial(act_by_lattice, lattice, grid.intervals, q_values), lower)

    lower = min(lower, best.cost)
    width = bracket_width(lower, best.upper)
    return Solution(
        model=model,
        cost=best.cost,
        lower=lower,
        upper=best.upper,
        method="belief_lattice",
        exact=False,
        policy=best.policy,
        history=(*history[:-1], Iteration(lower, best.upper, best.cost)),
        notes=(f"the optimum is bracketed to {width}: its lower bound is proven, and the upper is {best.upper_is}",),
    )


def _better_of(model: StageInspection, best: _Candidate, rival: Policy, lower: float) -> _Candidate:
    try:
        score = evaluate_tree(model, lambda observations: [(1.0, model.intervals_of(rival(observations)))], 2e-5)
    except NotConvergedError:
        return best
    upper = score.cost + score.error
    if upper < best.upper:
        upper_is = "an estimate of this policy's cost, with 99.9% confidence"
        return _Candidate(rival, max(score.cost, lower), upper, upper_is)
    return best


def _without_belief(model: StageInspection, progress: Progress, max_iterations: int) -> Solution:
    cost, intervals = best_per_stage(model)
    lower = solve_stages(model.replace(belief=True), progress, max_iterations).lower
    return Solution(
        model=model,
        cost=cost,
        lower=min(lower, cost),
        upper=cost * (1 + 1e-12),
        method="belief_lattice",
        exact=False,
        policy=partial(act_by_stage, model, intervals),
        history=(Iteration(lower, cost, cost),),
        notes=("cost is that of the best one action per stage; lower also holds for policies with memory",),
    )
