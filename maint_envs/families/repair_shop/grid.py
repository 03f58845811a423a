"""The cost of any RepairShop policy, on a grid of workloads and cells of repair times.

The slope u = v' of the relative value between arrivals obeys

    u(w) = lambda E[cost of the decision + (integral of u from w to w + S, if repaired)] - y,        u(0) = 0.

It is linear in the cost rate y and looks only at larger workloads, so one backward sweep (the trapezoid rule)
solves it. Beyond the grid the policy is taken not to change, and u is a straight line that is known in closed form.
"""

from dataclasses import dataclass

import numpy as np

from maint_envs.core.durations import MAX_ATOMS, Duration
from maint_envs.core.loops import compiled
from maint_envs.core.solution import Measured
from maint_envs.families.repair_shop.model import REPAIR, REPLACE, RepairShop

LEAST_SURVIVAL = 1e-11  # further out, some distributions' survival functions are rounding noise
SINGLE_ATOMS = 2000
RESCALE = 1e4
FARTHEST = 1e8  # in units of model.scale; from here on a float32 observation is 1


@dataclass(frozen=True)
class JobCells:
    """Ranges of the repair time, each with its chance and its mean. An atom is a range of no width."""

    low: np.ndarray
    high: np.ndarray
    chance: np.ndarray
    mean: np.ndarray
    far_spread: float = 0.0
    """The chance of the last cell times its variance. With a heavy tail, no number of cells would make it small."""


def graded(scale: float, points: int) -> np.ndarray:
    """Times from 0 to FARTHEST * scale: even in what an observation shows, and geometric beyond."""
    even = np.linspace(0, 1, points, endpoint=False)
    even = even[even <= 0.9]
    near = scale * even / (1 - even)
    return np.append(near[:-1], near[-1] * np.geomspace(1, FARTHEST, points // 2) ** np.linspace(0.3, 1, points // 2))


def job_cells(model: RepairShop, points: int, longest: float = np.inf) -> JobCells:
    """Jobs past `longest` are never repaired, so they need not be told apart."""
    time, end = model.repair_time, FARTHEST * model.scale
    if not time.is_discrete:
        short = np.geomspace(1e-3 * min(model.break_even, time.mean, 1 / model.arrival_rate), time.mean, points // 4)
        edges = np.concatenate([[time.lowest], short, graded(2 * time.mean, points), time.quantiles(points // 4)])
        return _cells(time, np.unique(np.clip(edges, time.lowest, time.highest)))
    atoms = time.atoms(min(max(longest, time.lowest), end, time.lowest + MAX_ATOMS - 1))
    chances = -np.diff(time.survival(atoms), prepend=1)
    atoms, chances = atoms[chances > 0], chances[chances > 0]
    # Past the first few thousand, neighbouring values share a cell.
    first = np.unique(
        np.append(
            np.arange(min(len(atoms), SINGLE_ATOMS)), np.geomspace(1, max(len(atoms), 1), 8 * points).astype(int) - 1
        )
    )
    first = first[first < len(atoms)]
    chance, total, square = (np.add.reduceat(chances * atoms**k, first) if len(atoms) else atoms for k in range(3))
    low, high, mean = atoms[first], atoms[np.append(first[1:], len(atoms))[: len(first)] - 1], total / chance
    last = atoms[-1] if len(atoms) else 0.0
    rest = float(time.survival(np.array(last)))
    if rest <= 1e-15:
        return JobCells(low, high, chance, np.clip(mean, low, high))
    rest_mean = max((time.mean - total.sum()) / rest, last + 1)
    spread = time.variance + time.mean**2 - square.sum() - rest * rest_mean**2
    ends = [np.append(each, rest_mean) for each in (low, high, np.clip(mean, low, high))]
    return JobCells(ends[0], ends[1], np.append(chance, rest), ends[2], _far_spread(spread))


def _cells(time: Duration, edges: np.ndarray) -> JobCells:
    survival = time.survival(edges)
    edges, survival = (part[: np.count_nonzero(survival > LEAST_SURVIVAL) + 1] for part in (edges, survival))
    # The mean of a cell is its low edge plus the area under the survival function above the cell's floor.
    above = time.survival_integrals(edges) - survival[1:] * np.diff(edges)
    above, chance = np.append(above, time.overrun(edges[-1:])), -np.diff(survival, append=0)
    high, kept = np.append(edges[1:], 1e3 * edges[-1]), chance > 0
    low, high, chance = edges[kept], high[kept], chance[kept]
    mean, spread = np.clip(low + above[kept] / chance, low, high), 0.0
    high[-1] = min(high[-1], 2 * mean[-1] - low[-1]) if kept[-1] else high[-1]
    if edges[-1] > 100 * time.mean:
        nodes, weights = np.polynomial.legendre.leggauss(6)
        times = edges[:-1, None] + np.diff(edges)[:, None] * (nodes + 1) / 2
        below = edges[0] ** 2 + np.diff(edges) @ (times * (time.survival(times) - survival[-1])) @ weights
        below -= survival[-1] * edges[0] ** 2
        spread = time.variance + time.mean**2 - below - survival[-1] * mean[-1] ** 2
    return JobCells(low, high, chance, mean, _far_spread(spread))


def _far_spread(spread: float) -> float:
    """An infinite variance is dealt with apart: it makes the wait infinite, or does not matter."""
    return max(spread, 0.0) if np.isfinite(spread) else 0.0


def slopes(model: RepairShop, grid: np.ndarray, cells: JobCells, repaired: np.ndarray) -> tuple[Measured, np.ndarray]:
    """The cost and u, when a share repaired[w, cell] of each cell is repaired."""
    rate, prices = model.arrival_rate, model.prices
    accepted = rate * repaired * cells.chance
    taken, load = accepted.sum(axis=1), accepted @ cells.mean
    if load[-1] >= 1 - 1e-9:
        return Measured(np.inf, 0.0, {}, {"stable": False}), np.full(len(grid), np.inf)
    replacing, waiting = prices[REPLACE, 0] * np.maximum(rate - taken, 0), prices[REPAIR, 1] * (taken * grid + load)
    sources = np.column_stack([replacing, waiting, np.ones(len(grid))])
    tail, spare = np.zeros((2, 3)), 1 - load[-1]
    tail[1, 1] = prices[REPAIR, 1] * taken[-1] / spare
    sources[:, 1] += rate * repaired[:, -1] * cells.far_spread * tail[1, 1] / 2
    tail[0] = (sources[-1] + tail[1] * (accepted[-1] @ cells.mean**2) / 2) / spare
    found, (replacement, waiting) = sweep_slopes(grid, cells.mean, accepted, sources, tail)
    components = {"replacement": float(replacement), "waiting": float(waiting)}
    cost = float(replacement + waiting)
    return Measured(cost, 0.0, components, {"stable": True}), found[:, 0] + found[:, 1]


def within_reach(model: RepairShop, grid: np.ndarray, cells: JobCells, repaired: np.ndarray) -> np.ndarray:
    """`repaired`, with nothing repaired at the workloads that no run of repairs, however unlikely, leads to."""
    longest = np.append(cells.high[:-1], model.repair_time.highest)
    reach = np.maximum.accumulate(grid + np.where(repaired > 0, longest, 0).max(axis=1))
    return repaired * np.append(True, np.logical_and.accumulate(reach[:-1] > grid[:-1]))[:, None]


@compiled
def sweep_slopes(
    grid: np.ndarray, jobs: np.ndarray, accepted: np.ndarray, sources: np.ndarray, tail: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Solve u(w) = sources(w) + sum over jobs S of accepted(w, S) * (integral of u from w to w + S).

    u is linear between grid points, and tail[0] + tail[1] * (w - last point) beyond them. The last column of
    `sources` is that of the cost rate. For each other, returns u and the rate that makes u(0) = 0.

    Where the shop is overloaded every column grows alike, past any float, and their differences would be lost. So
    whenever the last has grown, as much of it is taken from the others as brings them to 0 at that point.
    """
    count, columns = sources.shape
    slopes, tail, scale = np.zeros((count, columns)), tail.copy(), 1.0
    slopes[-1] = tail[0]
    total, passed, rates = np.empty(columns), np.empty(columns), np.zeros(columns - 1)
    for k in range(count - 2, -1, -1):
        passed[:], total[columns - 1] = 0.0, scale * sources[k, -1]
        for c in range(columns - 1):
            total[c] = sources[k, c] - rates[c] * sources[k, -1]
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
        size = slopes[k, -1]
        if size > RESCALE or size < 1 / RESCALE or k == 0:
            slopes[k:, -1] /= size
            tail[:, -1] /= size
            scale /= size
            for c in range(columns - 1):
                share = slopes[k, c]
                slopes[k:, c] -= share * slopes[k:, -1]
                tail[:, c] -= share * tail[:, -1]
                rates[c] += share * scale
    return slopes, rates
