"""The cost of any policy, on ever finer grids that close in on the places where its decision turns."""

from functools import partial

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.interpolate import CubicHermiteSpline

from maint_envs.core.actor import Actor
from maint_envs.core.control_variate import ControlVariate, Expected, Steps
from maint_envs.core.request import Objective
from maint_envs.core.score import QUADRATURE_TOLERANCE, Score, score_by_quadrature
from maint_envs.core.solution import Solution
from maint_envs.families.repair_shop.cells import FARTHEST, JobCells, graded_times, job_cells
from maint_envs.families.repair_shop.grid import cost_and_slopes, with_integration_error, within_reach
from maint_envs.families.repair_shop.model import REPAIR, REPLACE, RepairShop
from maint_envs.families.repair_shop.sampler import JOB, WORKLOAD
from maint_envs.families.repair_shop.solver import ShopSolution
from maint_envs.numerics.refinement import ApproximateCost, refine

MOST_HALVINGS = 10  # of an interval of workloads in which the policy jumps
JOBS_IN_A_CELL = 16  # that are tried where the decision turns


def score(model: RepairShop, actor: Actor, objective: Objective) -> Score:
    on_grid = partial(_cost_on_grid, model, actor)
    result, _ = refine(on_grid, first=96, most=3072, tolerance=QUADRATURE_TOLERANCE, floor=1e-5)
    for_longest_job = _repair_probability(model, actor, np.zeros(1), np.array([FARTHEST * model.scale]))
    result = with_integration_error(model, result, repairs_long_jobs=bool(for_longest_job[0] > 0))

    if not np.isinf(result.cost):
        return score_by_quadrature(result)
    if result.extras["stable"]:
        return score_by_quadrature(result, ["the mean wait is infinite"])
    return score_by_quadrature(result, ["the queue grows without end"])


def _cost_on_grid(model: RepairShop, actor: Actor, points: int) -> ApproximateCost:
    cells = job_cells(model, points)
    grid, repaired = _grid_around_jumps(model, actor, cells, points)
    repaired = within_reach(model, grid, cells, repaired)
    result, _ = cost_and_slopes(model, grid, cells, repaired)

    jobs_wait_behind_longest = repaired[0, -1] > 0 and repaired[-1].any()
    if jobs_wait_behind_longest and np.isinf(model.repair_time.moment(2).value):
        return ApproximateCost(np.inf, 0.0, {}, result.extras)
    return result


def _grid_around_jumps(model: RepairShop, actor: Actor, cells: JobCells, points: int) -> tuple[np.ndarray, np.ndarray]:
    """Workloads that lie closer together where the policy jumps, and the shares that it repairs at each."""
    grid = graded_times(model.scale, points)
    repaired = _repaired_shares(model, actor, grid, cells)
    importance = cells.probability * (1 + cells.mean / model.repair_time.mean)
    for _ in range(MOST_HALVINGS):
        change = np.abs(np.diff(repaired, axis=0)) @ importance
        count = min(np.count_nonzero(change > 16 / points), points // 8)
        if not count:
            break
        jumps = np.argsort(-change)[:count]
        middles = (grid[jumps] + grid[jumps + 1]) / 2
        repaired = np.insert(repaired, jumps + 1, _repaired_shares(model, actor, middles, cells), axis=0)
        grid = np.insert(grid, jumps + 1, middles)
    return grid, repaired


def _repaired_shares(model: RepairShop, actor: Actor, workloads: np.ndarray, cells: JobCells) -> np.ndarray:
    """[workload, cell]. A cell's mean job stands for it, but beside a turn of the decision many jobs are tried."""
    shares = _repair_probability(model, actor, workloads[:, None], cells.mean)
    turns = np.pad(np.abs(np.diff(shares, axis=1)) > 0.2, ((0, 0), (1, 1)))
    is_beside_turn = turns[:, 1:] | turns[:, :-1]
    row, cell = np.nonzero(is_beside_turn & (cells.high > cells.low))
    if 0 < len(row) <= 32 * len(workloads):
        widths = (cells.high - cells.low)[cell, None]
        jobs = cells.low[cell, None] + widths * (np.arange(JOBS_IN_A_CELL) + 0.5) / JOBS_IN_A_CELL
        shares[row, cell] = _repair_probability(model, actor, workloads[row, None], jobs).mean(axis=1)
    return shares


def _repair_probability(model: RepairShop, actor: Actor, workloads: np.ndarray, jobs: np.ndarray) -> np.ndarray:
    observations = model.observe(workloads, jobs)
    probabilities = actor.probabilities(actor.ask(observations.reshape(-1, 2)))
    return probabilities[:, REPAIR].reshape(observations.shape[:-1])


def control_variate(model: RepairShop, objective: Objective, best: Solution) -> ControlVariate:
    """The optimal values make the time between arrivals fair, so only the decisions themselves can lose."""
    assert isinstance(best, ShopSolution)
    grid = best.workloads
    value_on_grid = CubicHermiteSpline(grid, cumulative_trapezoid(best.slopes, grid, initial=0), best.slopes)
    slope_beyond = model.arrival_rate * model.prices[REPLACE, 0] - best.cost  # where every item is replaced
    duration = 1 / model.arrival_rate
    error = duration * (2 * (best.upper - best.lower) + 1e-5 * best.cost)

    def expect(steps: Steps) -> Expected:
        workload = steps.states[:, WORKLOAD]
        workload_after = np.column_stack([workload, workload + steps.states[:, JOB]])  # [step, action]
        q_values = model.prices[:, 0] + model.prices[:, 1] * workload_after
        q_values += value_on_grid(np.minimum(workload_after, grid[-1]))
        q_values += slope_beyond * np.maximum(workload_after - grid[-1], 0)
        advantage = q_values[np.arange(len(q_values)), steps.actions.astype(int)] - q_values.min(axis=1)
        return Expected(best.cost * duration + advantage, duration, error)

    return ControlVariate(expect)
