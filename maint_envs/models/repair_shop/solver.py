"""Policy iteration for RepairShop over boundaries g(w): repair exactly when S <= g(w).

Given the relative values v, the improved boundary solves c (w + S) + v(w + S) - v(w) = K. It is never above
K / c - w, so the grid of workloads ends at K / c.
"""

from dataclasses import dataclass, field
from functools import partial

import numpy as np
from numpy.typing import ArrayLike
from scipy.integrate import cumulative_trapezoid
from scipy.interpolate import CubicHermiteSpline

from maint_envs.core.bounds import Iteration
from maint_envs.core.numerics import GRID_ESTIMATE, ApproximateCost, refine
from maint_envs.core.policies import Actor
from maint_envs.core.score import QUADRATURE_TOLERANCE, Score, score_by_quadrature
from maint_envs.core.simulation_support import ControlVariate, Expected, Steps
from maint_envs.core.solution import Objective, Request, Solution, out_of_iterations
from maint_envs.errors import NotConvergedError
from maint_envs.models.repair_shop.grid import (
    FARTHEST,
    JobCells,
    cost_and_slopes,
    graded_times,
    job_cells,
    with_integration_error,
    within_reach,
)
from maint_envs.models.repair_shop.model import JOB, REPAIR, REPLACE, WORKLOAD, RepairShop

MAX_ITERATIONS = 60
FIRST_GRIDS = (160, 640, 1280)  # points


@dataclass(frozen=True, kw_only=True, eq=False)
class ShopSolution(Solution):
    """Holds, at each of the `workloads`, the boundary in `limits` and the slope of the relative value in `slopes`."""

    workloads: np.ndarray = field(repr=False)
    limits: np.ndarray = field(repr=False)
    slopes: np.ndarray = field(repr=False)

    def boundary(self, workload: ArrayLike) -> np.ndarray:
        """Return g(w), the longest repair that is taken on at each workload."""
        return np.interp(np.asarray(workload, float), self.workloads, self.limits)


def act_by_boundary(model: RepairShop, grid: np.ndarray, limits: np.ndarray, observations: ArrayLike) -> np.ndarray:
    workload, job = model.times_in(observations)
    return ((job <= np.interp(workload, grid, limits)) & (workload < grid[-1])).astype(int)


def solve(model: RepairShop, request: Request) -> ShopSolution:
    request.require_method(model, "policy_iteration")
    iteration = _BoundaryIteration(model, request)
    best, history = iteration.on_ever_finer_grids()
    best = with_integration_error(model, best, repairs_long_jobs=False)
    history[-1] = Iteration(best.cost - best.error, best.cost + best.error, best.cost)
    return ShopSolution(
        model=model,
        cost=best.cost,
        lower=history[-1].lower,
        upper=history[-1].upper,
        method="policy_iteration",
        exact=False,
        history=tuple(history),
        workloads=iteration.grid,
        limits=iteration.limits,
        slopes=iteration.slopes,
        policy=partial(act_by_boundary, model, iteration.grid, iteration.limits),
        notes=(GRID_ESTIMATE,),
    )


class _GridTooCoarse(Exception):
    """Says that the grid is too coarse for the jobs that are repaired."""


class _BoundaryIteration:
    """Keeps the `grid`, `limits` and `slopes` of the last grid on which it settled, from which the next one starts."""

    def __init__(self, model: RepairShop, request: Request) -> None:
        self._model = model
        self._request = request
        self._cost_of_replacing = model.arrival_rate * model.replacement_cost

        # Repairing only while the work is short is a start under which the queue stays short too.
        longest_job = min(model.scale, model.break_even, _longest_job_that_fits(model))
        self._scale = min(model.scale, model.break_even, 10 * longest_job)
        self.grid = np.array([0, self._scale])
        self.limits = np.array([longest_job, 0])
        self.slopes = np.zeros(2)

    def on_ever_finer_grids(self) -> tuple[ApproximateCost, list[Iteration]]:
        for first in FIRST_GRIDS:
            try:
                return refine(self._on_grid, first, most=5120, tolerance=1e-5, floor=1e-6)
            except _GridTooCoarse:
                continue
        raise NotConvergedError(
            "the repairs that pay are too short, beside the workloads that occur, for the finest grid; "
            f"the optimum is only known to be at most {self._cost_of_replacing:.10g}, the cost of always replacing",
            lower=0.0,
            upper=self._cost_of_replacing,
        )

    def _on_grid(self, points: int) -> ApproximateCost:
        model = self._model
        grid = self._scale * np.sinh(np.linspace(0, np.arcsinh(model.break_even / self._scale), points))
        limits = np.interp(grid, self.grid, self.limits)
        cells = job_cells(model, points, longest=model.break_even)
        costs: list[float] = []
        for _ in range(self._request.max_iterations or MAX_ITERATIONS):
            repaired = np.clip((limits[:, None] - cells.low) / np.maximum(cells.high - cells.low, 1e-300), 0, 1)
            result, slopes = cost_and_slopes(model, grid, cells, repaired)
            if not np.isfinite(slopes).all():
                break
            limits = _improved_limits(model, grid, slopes)
            self._request.progress(result.cost, costs[-1] if costs else np.inf)
            # With repair times that are atoms, two boundaries may take turns at one cost.
            if any(abs(result.cost - earlier) <= 1e-9 * result.cost for earlier in costs[-4:]):
                self.grid = grid
                self.limits = limits
                self.slopes = slopes
                return result
            costs.append(result.cost)

        if len(costs) == self._request.max_iterations:
            known = [Iteration(0.0, self._cost_of_replacing)]
            raise out_of_iterations("policy iteration", known, "leave out max_iterations")
        raise _GridTooCoarse


def _improved_limits(model: RepairShop, grid: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    values = cumulative_trapezoid(np.maximum(slopes, 0), grid, initial=0)
    of_replacing_here = model.prices[REPLACE, 0] + values
    of_repairing_up_to_here = model.prices[REPAIR, 1] * grid + values
    return np.interp(of_replacing_here, of_repairing_up_to_here, grid) - grid


def _longest_job_that_fits(model: RepairShop) -> float:
    """Return the length up to which all jobs together fill the repairer's time."""
    cells = job_cells(model, FIRST_GRIDS[0], longest=model.break_even)
    load = model.arrival_rate * np.cumsum(cells.probability * cells.mean)
    return float(cells.high[load >= 1].min(initial=np.inf))


# The cost of any policy, on ever finer grids that close in on the places where its decision turns.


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
    """Return workloads that lie closer together where the policy jumps, and the shares that it repairs at each."""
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
    """Return the shares as [workload, cell]. A cell's mean job stands for it, but beside a turn many jobs are tried."""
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
    """Count only the decisions, since the optimal values make the time between arrivals fair."""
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
