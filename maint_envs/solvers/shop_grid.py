"""The cost of any RepairShop policy, on a grid of workloads and cells of repair times.

The slope u = v' of the relative value between arrivals obeys

    u(w) = lambda E[cost of the decision + (integral of u from w to w + S, if repaired)] - y,        u(0) = 0.

It is linear in the cost rate y and looks only at larger workloads, so one backward sweep (the trapezoid rule)
solves it. Beyond the grid the policy is taken not to change, and u is a straight line that is known in closed form.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from maint_envs.kernels.shop import sweep_slopes
from maint_envs.models.repair_shop import REPAIR, REPLACE, RepairShop
from maint_envs.solvers.refinement import refine
from maint_envs.solvers.solution import Measured

FARTHEST = 1e8  # in units of model.scale; from here on a float32 observation is 1


@dataclass(frozen=True)
class JobCells:
    """Ranges of the repair time, each with its chance and its mean. An atom is a range of no width."""

    low: np.ndarray
    high: np.ndarray
    chance: np.ndarray
    mean: np.ndarray


def graded(scale: float, points: int) -> np.ndarray:
    """Times from 0 to FARTHEST * scale: even in what an observation shows, and geometric beyond."""
    even = np.linspace(0, 1, points, endpoint=False)
    even = even[even <= 0.9]
    near = scale * even / (1 - even)
    return np.append(near[:-1], near[-1] * np.geomspace(1, FARTHEST, points // 2) ** np.linspace(0.3, 1, points // 2))


def job_cells(model: RepairShop, points: int) -> JobCells:
    time = model.repair_time
    if time.is_discrete:
        atoms = time.atoms(FARTHEST * model.scale)
        return JobCells(atoms, atoms, -np.diff(time.survival(atoms), prepend=1), atoms)
    edges = np.concatenate([[time.lowest], graded(2 * time.mean, points), time.quantiles(points // 4)])
    edges = np.unique(np.clip(edges, time.lowest, time.highest))
    survival = time.survival(edges)
    edges, survival = (part[: np.count_nonzero(survival > 1e-30) + 1] for part in (edges, survival))
    # The mean of a cell is its low edge plus the area under the survival function above the cell's floor.
    above = time.survival_integrals(edges) - survival[1:] * np.diff(edges)
    above, chance = np.append(above, time.overrun(edges[-1:])), -np.diff(survival, append=0)
    high, kept = np.append(edges[1:], 1e3 * edges[-1]), chance > 0
    low, high, chance = edges[kept], high[kept], chance[kept]
    return JobCells(low, high, chance, np.clip(low + above[kept] / chance, low, high))


def slopes(model: RepairShop, grid: np.ndarray, cells: JobCells, repaired: np.ndarray) -> tuple[Measured, np.ndarray]:
    """The cost and u, when a share repaired[w, cell] of each cell is repaired."""
    rate, prices = model.arrival_rate, model.prices
    accepted = rate * repaired * cells.chance
    taken, load = accepted.sum(axis=1), accepted @ cells.mean
    overloaded = load[-1] >= 1 - 1e-9
    if overloaded and _reaches_far_end(model, grid, cells, accepted):
        return Measured(np.inf, 0.0, {}, {"stable": False}), np.full(len(grid), np.inf)
    replacing, waiting = prices[REPLACE, 0] * np.maximum(rate - taken, 0), prices[REPAIR, 1] * (taken * grid + load)
    sources = np.column_stack([replacing, waiting, np.ones(len(grid))])
    tail, spare = np.zeros((2, 3)), 1 if overloaded else 1 - load[-1]
    tail[1, 1] = prices[REPAIR, 1] * taken[-1] / spare
    tail[0] = (sources[-1] + tail[1] * (accepted[-1] @ cells.mean**2) / 2) / spare
    found = sweep_slopes(grid, cells.mean, accepted, sources, tail)
    replacement, waiting = found[0, :2] / found[0, 2]
    components = {"replacement": float(replacement), "waiting": float(waiting)}
    cost = float(replacement + waiting)
    return Measured(cost, 0.0, components, {"stable": True}), found[:, 0] + found[:, 1] - cost * found[:, 2]


def _reaches_far_end(model: RepairShop, grid: np.ndarray, cells: JobCells, accepted: np.ndarray) -> bool:
    """Whether a run of repairs, however unlikely, can take the workload from 0 past the grid."""
    longest = np.append(cells.high[:-1], model.repair_time.highest)
    reach = np.maximum.accumulate(grid + np.where(accepted > 0, longest, 0).max(axis=1))
    return bool((reach[:-1] > grid[:-1]).all())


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
        found = slopes(model, grid, cells, repaired)[0]
        if repaired[0, -1] > 0 and repaired[-1].any() and not np.isfinite(model.repair_time.distribution.var()):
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
