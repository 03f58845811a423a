"""Policy iteration for RepairShop over boundaries g(w): repair exactly when S <= g(w).

Given the relative values v, the improved boundary solves c (w + S) + v(w + S) - v(w) = K. It is never above
K / c - w, so the grid of workloads ends at K / c.
"""

from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial

import numpy as np
from numpy.typing import ArrayLike
from scipy.integrate import cumulative_trapezoid

from maint_envs.core.errors import NotConvergedError
from maint_envs.core.family import Request
from maint_envs.core.refinement import refine
from maint_envs.core.solution import Iteration, Measured, Solution, out_of_iterations
from maint_envs.families.repair_shop.grid import job_cells, slopes
from maint_envs.families.repair_shop.model import REPAIR, REPLACE, RepairShop

MAX_ITERATIONS = 60


@dataclass(frozen=True, kw_only=True, eq=False)
class ShopSolution(Solution):
    workloads: np.ndarray = field(repr=False)
    limits: np.ndarray = field(repr=False)
    slopes: np.ndarray = field(repr=False)
    """Of the relative value, at each of the workloads."""

    def boundary(self, workload: ArrayLike) -> np.ndarray:
        """g(w): the longest repair that is taken on at each workload."""
        return np.interp(np.asarray(workload, float), self.workloads, self.limits)


def _improved(model: RepairShop, grid: np.ndarray, slope: np.ndarray) -> np.ndarray:
    values = cumulative_trapezoid(np.maximum(slope, 0), grid, initial=0)
    return np.interp(model.prices[REPLACE, 0] + values, model.prices[REPAIR, 1] * grid + values, grid) - grid


def _longest_that_fits(model: RepairShop) -> float:
    """The length up to which all jobs together fill the repairer's time."""
    cells = job_cells(model, 160, model.break_even)
    return float(cells.high[model.arrival_rate * np.cumsum(cells.chance * cells.mean) >= 1].min(initial=np.inf))


def solve(model: RepairShop, request: Request) -> ShopSolution:
    request.require_method(model, "policy_iteration")
    # Repairing only while the work is short is a start under which the queue stays short too.
    longest = min(model.scale, model.break_even, _longest_that_fits(model))
    scale = min(model.scale, model.break_even, 10 * longest)
    grid, limits = np.array([0, scale]), np.array([longest, 0])
    slope = np.zeros(2)

    def on_grid(points: int) -> Measured:
        nonlocal grid, limits, slope
        finer = scale * np.sinh(np.linspace(0, np.arcsinh(model.break_even / scale), points))
        trial, cells = np.interp(finer, grid, limits), job_cells(model, points, model.break_even)
        history: list[Iteration] = []
        for _ in range(request.max_iterations or MAX_ITERATIONS):
            repaired = np.clip((trial[:, None] - cells.low) / np.maximum(cells.high - cells.low, 1e-300), 0, 1)
            found, slope = slopes(model, finer, cells, repaired)
            if not np.isfinite(slope).all():
                break
            trial = _improved(model, finer, slope)
            request.progress(found.cost, history[-1].upper if history else np.inf)
            # With repair times that are atoms, two boundaries may take turns at one cost.
            if any(abs(found.cost - earlier.upper) <= 1e-9 * found.cost for earlier in history[-4:]):
                grid, limits = finer, trial
                return found
            history.append(Iteration(0.0, found.cost))
        if len(history) == request.max_iterations:
            raise out_of_iterations("policy iteration", [Iteration(0.0, replacing)], "leave out max_iterations")
        raise FloatingPointError

    replacing = model.arrival_rate * model.replacement_cost
    for first in (160, 640, 1280):
        with suppress(FloatingPointError):  # the grid is too coarse for the jobs that are repaired
            best, history = refine(on_grid, first, most=5120, tolerance=1e-5, floor=1e-6)
            break
    else:
        raise NotConvergedError(
            "the repairs that pay are too short, beside the workloads that occur, for the finest grid; "
            f"the optimum is only known to be at most {replacing:.10g}, the cost of always replacing", 0.0, replacing,
        )  # fmt: skip
    return ShopSolution(
        model=model, cost=best.cost, lower=history[-1].lower, upper=history[-1].upper, method="policy_iteration",
        exact=False, history=tuple(history), workloads=grid, limits=limits, slopes=slope,
        policy=partial(act_by_boundary, model, grid, limits),
        notes=("the bounds are the grid error, estimated by halving the grid's step",),
    )  # fmt: skip


def act_by_boundary(model: RepairShop, grid: np.ndarray, limits: np.ndarray, observations: ArrayLike) -> np.ndarray:
    workload, job = model.times_in(observations)
    return ((job <= np.interp(workload, grid, limits)) & (workload < grid[-1])).astype(int)
