"""The cost of any RepairShop policy, on a grid of workloads and cells of repair times.

The slope u = v' of the relative value between arrivals obeys

    u(w) = lambda E[cost of the decision + (integral of u from w to w + S, if repaired)] - y,        u(0) = 0.

It is linear in the cost rate y and looks only at larger workloads, so one backward sweep (the trapezoid rule)
solves it. Beyond the grid the policy is taken not to change, and u is a straight line that is known in closed form.
"""

from dataclasses import dataclass

import numpy as np

from maint_envs.core.loops import compiled
from maint_envs.core.solution import Measured
from maint_envs.families.repair_shop.model import REPAIR, REPLACE, RepairShop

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


@compiled
def sweep_slopes(
    grid: np.ndarray, jobs: np.ndarray, accepted: np.ndarray, sources: np.ndarray, tail: np.ndarray
) -> np.ndarray:
    """Solve u(w) = sources(w) + sum over jobs S of accepted(w, S) * (integral of u from w to w + S).

    u is linear between grid points, and tail[0] + tail[1] * (w - last point) beyond them. It can grow past any
    float where the shop is overloaded, so the result is right up to one common positive factor.
    """
    count, columns = sources.shape
    slopes, tail, scale = np.zeros((count, columns)), tail.copy(), 1.0
    slopes[-1] = tail[0]
    total, passed = np.empty(columns), np.empty(columns)
    for k in range(count - 2, -1, -1):
        total[:], passed[:] = scale * sources[k], 0.0
        own, cell, first_width = 0.0, k, grid[k + 1] - grid[k]
        for q in range(len(jobs)):
            if accepted[k, q] == 0:
                continue
            while cell < count - 1 and grid[cell + 1] - grid[k] <= jobs[q]:
                for c in range(columns):
                    passed[c] += (slopes[cell, c] + slopes[cell + 1, c]) / 2 * (grid[cell + 1] - grid[cell])
                cell += 1
            rest = jobs[q] - (grid[cell] - grid[k])
            for c in range(columns):
                if cell < count - 1:
                    bend = (slopes[cell + 1, c] - slopes[cell, c]) / (grid[cell + 1] - grid[cell])
                else:
                    bend = tail[1, c]
                total[c] += accepted[k, q] * (passed[c] + rest * (slopes[cell, c] + bend * rest / 2))
            near = min(jobs[q], first_width)
            own += accepted[k, q] * near * (1 - near / first_width / 2)
        # Across a wide, overloaded cell the true growth is exponential: any large factor gives the same ratios.
        slopes[k] = total / max(1 - own, 1e-9)
        if np.abs(slopes[k]).max() > 1e100:
            slopes[k:] *= 1e-100
            tail *= 1e-100
            scale *= 1e-100
    return slopes
