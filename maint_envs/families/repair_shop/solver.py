"""Policy iteration for RepairShop over boundaries g(w): repair exactly when S <= g(w).

Given the relative values v, the improved boundary solves c (w + S) + v(w + S) - v(w) = K. It is never above
K / c - w, so the grid of workloads ends at K / c.
"""

from dataclasses import dataclass, field
from functools import partial

import numpy as np
from numpy.typing import ArrayLike
from scipy.integrate import cumulative_trapezoid

from maint_envs.core.request import Request
from maint_envs.core.solution import Solution, out_of_iterations
from maint_envs.errors import NotConvergedError
from maint_envs.families.repair_shop.cells import job_cells
from maint_envs.families.repair_shop.grid import cost_and_slopes, with_integration_error
from maint_envs.families.repair_shop.model import REPAIR, REPLACE, RepairShop
from maint_envs.numerics.bounds import Iteration
from maint_envs.numerics.refinement import GRID_ESTIMATE, ApproximateCost, refine

MAX_ITERATIONS = 60
FIRST_GRIDS = (160, 640, 1280)  # points


@dataclass(frozen=True, kw_only=True, eq=False)
class ShopSolution(Solution):
    """At each of the `workloads`, `limits` has the boundary and `slopes` the slope of the relative value."""

    workloads: np.ndarray = field(repr=False)
    limits: np.ndarray = field(repr=False)
    slopes: np.ndarray = field(repr=False)

    def boundary(self, workload: ArrayLike) -> np.ndarray:
        """g(w): the longest repair that is taken on at each workload."""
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
    """For the jobs that are repaired."""


class _BoundaryIteration:
    """`grid`, `limits` and `slopes` are those of the last grid on which it settled, from which the next one starts."""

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
    """The length up to which all jobs together fill the repairer's time."""
    cells = job_cells(model, FIRST_GRIDS[0], longest=model.break_even)
    load = model.arrival_rate * np.cumsum(cells.probability * cells.mean)
    return float(cells.high[load >= 1].min(initial=np.inf))
