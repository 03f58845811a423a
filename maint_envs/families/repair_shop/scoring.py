"""The cost of any policy, on ever finer grids that close in on the places where its decision turns."""

from collections.abc import Callable

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.interpolate import CubicHermiteSpline

from maint_envs.core.actor import Actor
from maint_envs.core.family import Objective
from maint_envs.core.guide import Expected, Guide, Steps
from maint_envs.core.refinement import refine
from maint_envs.core.score import QUADRATURE_TOLERANCE, Score, score_of
from maint_envs.core.solution import Measured, Solution
from maint_envs.families.repair_shop.grid import JobCells, graded, job_cells, slopes, within_reach
from maint_envs.families.repair_shop.model import REPAIR, REPLACE, RepairShop
from maint_envs.families.repair_shop.sampler import JOB, WORKLOAD
from maint_envs.families.repair_shop.solver import ShopSolution


def score(model: RepairShop, actor: Actor, objective: Objective) -> Score:
    found = evaluate_shop(model, lambda seen: actor.chances(actor.ask(seen))[:, REPAIR], QUADRATURE_TOLERANCE)
    why = "the mean wait is infinite" if found.extras["stable"] else "the queue grows without end"
    return score_of(found, [why] if np.isinf(found.cost) else [])


def evaluate_shop(model: RepairShop, repair_chance: Callable[[np.ndarray], np.ndarray], tolerance: float) -> Measured:
    def on_grid(points: int) -> Measured:
        cells, grid = job_cells(model, points), graded(model.scale, points)
        repaired = _shares(model, repair_chance, grid, cells)
        for _ in range(10):  # close in on the workloads at which the policy jumps
            change = np.abs(np.diff(repaired, axis=0)) @ (cells.chance * (1 + cells.mean / model.repair_time.mean))
            jumps = np.argsort(-change)[: min(np.count_nonzero(change > 16 / points), points // 8)]
            if not len(jumps):
                break
            middles = (grid[jumps] + grid[jumps + 1]) / 2
            repaired = np.insert(repaired, jumps + 1, _shares(model, repair_chance, middles, cells), axis=0)
            grid = np.insert(grid, jumps + 1, middles)
        repaired = within_reach(model, grid, cells, repaired)
        found = slopes(model, grid, cells, repaired)[0]
        if repaired[0, -1] > 0 and repaired[-1].any() and np.isinf(model.repair_time.variance):
            return Measured(np.inf, 0.0, {}, found.extras)  # jobs wait behind repairs of infinite variance
        return found

    return refine(on_grid, first=96, most=3072, tolerance=tolerance, floor=1e-5)[0]


def _shares(
    model: RepairShop, repair_chance: Callable[[np.ndarray], np.ndarray], workloads: np.ndarray, cells: JobCells
) -> np.ndarray:
    def ask(workload: np.ndarray, job: np.ndarray) -> np.ndarray:
        observations = model.observe(workload, job)
        return repair_chance(observations.reshape(-1, 2)).reshape(observations.shape[:-1])

    shares = ask(workloads[:, None], cells.mean)
    turns = np.pad(np.abs(np.diff(shares, axis=1)) > 0.2, ((0, 0), (1, 1)))
    row, cell = np.nonzero((turns[:, 1:] | turns[:, :-1]) & (cells.high > cells.low))
    if 0 < len(row) <= 32 * len(workloads):  # look closer where the decision turns
        inside = cells.low[cell, None] + (cells.high - cells.low)[cell, None] * (np.arange(16) + 0.5) / 16
        shares[row, cell] = ask(workloads[row, None], inside).mean(axis=1)
    return shares


def guide(model: RepairShop, objective: Objective, best: Solution) -> Guide:
    """The optimal values make the time between arrivals fair, so only the decisions themselves can lose."""
    assert isinstance(best, ShopSolution)
    grid, far = best.workloads, model.arrival_rate * model.prices[REPLACE, 0] - best.cost
    within = CubicHermiteSpline(grid, cumulative_trapezoid(best.slopes, grid, initial=0), best.slopes)
    gap = 1 / model.arrival_rate

    def expect(steps: Steps) -> Expected:
        left = steps.states[:, [WORKLOAD]] + np.array([0, 1]) * steps.states[:, [JOB]]
        worth = model.prices[:, 0] + model.prices[:, 1] * left + within(np.minimum(left, grid[-1]))
        worth += far * np.maximum(left - grid[-1], 0)
        lost = worth[np.arange(len(worth)), steps.commands.astype(int)] - worth.min(axis=1)
        return Expected(best.cost * gap + lost, gap, gap * (2 * (best.upper - best.lower) + 1e-5 * best.cost))

    return Guide(expect)
