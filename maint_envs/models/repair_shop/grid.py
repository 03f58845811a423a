"""The cost of any RepairShop policy, on a grid of workloads and cells of repair times.

The slope u = v' of the relative value between arrivals obeys

    u(w) = lambda E[cost of the decision + (integral of u from w to w + S, if repaired)] - y,        u(0) = 0.

It is linear in the cost rate y and looks only at larger workloads, so one backward sweep (the trapezoid rule)
solves it. Beyond the grid the policy is taken not to change, and u is a straight line that is known in closed form.

A policy is given as `repaired[workload, cell]`, the share of each cell's jobs that it repairs.
"""

from dataclasses import dataclass

import numpy as np

from maint_envs.core.compiling import compiled
from maint_envs.core.durations import MAX_ATOMS, Duration, expected_overrun, survival_integrals
from maint_envs.core.numerics import ApproximateCost
from maint_envs.models.repair_shop.model import REPAIR, REPLACE, RepairShop

# The repair time's distribution as a list of cells, each a range with its probability and its mean.


LEAST_SURVIVAL = 1e-11  # further out, some distributions' survival functions are rounding noise
SINGLE_ATOMS = 2000
FARTHEST = 1e8  # in units of model.scale; from here on a float32 observation is 1


@dataclass(frozen=True)
class JobCells:
    """An atom is a range of no width.

    `last_spread` is the probability of the last cell times its variance. With a heavy tail, no number of cells would
    make that small.
    """

    low: np.ndarray
    high: np.ndarray
    probability: np.ndarray
    mean: np.ndarray
    last_spread: float = 0.0


def graded_times(scale: float, points: int) -> np.ndarray:
    """Return times from 0 to FARTHEST * scale: even in what an observation shows, and geometric beyond."""
    shown = np.linspace(0, 1, points, endpoint=False)
    shown = shown[shown <= 0.9]
    near = scale * shown / (1 - shown)
    far = near[-1] * np.geomspace(1, FARTHEST, points // 2) ** np.linspace(0.3, 1, points // 2)
    return np.append(near[:-1], far)


def job_cells(model: RepairShop, points: int, longest: float = np.inf) -> JobCells:
    """Return the cells. Jobs past `longest` are never repaired, so they need not be told apart."""
    time = model.repair_time
    if time.is_discrete:
        end = min(max(longest, time.lowest), FARTHEST * model.scale, time.lowest + MAX_ATOMS - 1)
        return _cells_of_atoms(time, time.atoms(end), points)

    shortest = 1e-3 * min(model.break_even, time.mean, 1 / model.arrival_rate)
    short_jobs = np.geomspace(shortest, time.mean, points // 4)
    edges = np.concatenate(
        [[time.lowest], short_jobs, graded_times(2 * time.mean, points), time.quantiles(points // 4)]
    )
    return _cells_between(time, np.unique(np.clip(edges, time.lowest, time.highest)))


def _cells_of_atoms(time: Duration, atoms: np.ndarray, points: int) -> JobCells:
    """Return the cells. Past the first few thousand, neighbouring atoms share one, and all beyond them is one more."""
    probabilities = -np.diff(time.survival(atoms), prepend=1)
    atoms = atoms[probabilities > 0]
    probabilities = probabilities[probabilities > 0]

    single = np.arange(min(len(atoms), SINGLE_ATOMS))
    ever_wider = np.geomspace(1, max(len(atoms), 1), 8 * points).astype(int) - 1
    first = np.union1d(single, ever_wider[ever_wider < len(atoms)])
    last = np.append(first, len(atoms))[1:] - 1
    probability = np.add.reduceat(probabilities, first)
    first_moment = np.add.reduceat(probabilities * atoms, first)
    second_moment = np.add.reduceat(probabilities * atoms**2, first)
    mean = np.clip(first_moment / probability, atoms[first], atoms[last])
    cells = JobCells(low=atoms[first], high=atoms[last], probability=probability, mean=mean)

    last_atom = atoms[-1] if len(atoms) else 0.0
    beyond = float(time.survival(np.array(last_atom)))
    if beyond <= 1e-15:
        return cells
    mean_beyond = max((time.moment(1).value - first_moment.sum()) / beyond, last_atom + 1)
    return JobCells(
        low=np.append(cells.low, mean_beyond),
        high=np.append(cells.high, mean_beyond),
        probability=np.append(probability, beyond),
        mean=np.append(cells.mean, mean_beyond),
        last_spread=_usable(time.moment(2).value - second_moment.sum() - beyond * mean_beyond**2),
    )


def _cells_between(time: Duration, edges: np.ndarray) -> JobCells:
    """Return the cells, of which the last takes all that lies beyond the last edge."""
    survival = time.survival(edges)
    count = np.count_nonzero(survival > LEAST_SURVIVAL) + 1
    edges = edges[:count]
    survival = survival[:count]

    # The mean of a cell is its low edge plus the area under the survival function above the cell's floor.
    area = survival_integrals(time, edges).value - survival[1:] * np.diff(edges)
    area = np.append(area, expected_overrun(time, edges[-1:]).value)
    probability = -np.diff(survival, append=0)
    occurs = probability > 0
    low = edges[occurs]
    high = np.append(edges[1:], 1e3 * edges[-1])[occurs]
    mean = np.clip(low + area[occurs] / probability[occurs], low, high)
    if occurs[-1]:
        high[-1] = min(high[-1], 2 * mean[-1] - low[-1])

    last_spread = 0.0
    if edges[-1] > 100 * time.mean:
        last_spread = time.moment(2).value - _second_moment_below(time, edges) - survival[-1] * mean[-1] ** 2
    return JobCells(low, high, probability[occurs], mean, _usable(last_spread))


def _second_moment_below(time: Duration, edges: np.ndarray) -> float:
    """Return E[S^2; S <= the last edge], by Gauss-Legendre quadrature between the edges."""
    beyond = time.survival(edges)[-1]
    nodes, weights = np.polynomial.legendre.leggauss(6)
    widths = np.diff(edges)
    times = edges[:-1, None] + widths[:, None] * (nodes + 1) / 2
    integral = widths @ (times * (time.survival(times) - beyond)) @ weights
    return edges[0] ** 2 + integral - beyond * edges[0] ** 2


def _usable(spread: float) -> float:
    """Return a finite moment.

    An infinite variance is dealt with apart: it makes the wait infinite, or does not matter.
    """
    return max(spread, 0.0) if np.isfinite(spread) else 0.0


# The cost on the grid


REPLACING, WAITING, COST_RATE = range(3)  # the columns of u, one for each term that it is linear in
RESCALE = 1e4


def cost_and_slopes(
    model: RepairShop, grid: np.ndarray, cells: JobCells, repaired: np.ndarray
) -> tuple[ApproximateCost, np.ndarray]:
    """Return the policy's cost, and u at each workload."""
    arrival_rate = model.arrival_rate
    waiting_cost = model.prices[REPAIR, 1]
    accepted = arrival_rate * repaired * cells.probability  # jobs per unit of time
    accepted_in_all = accepted.sum(axis=1)
    load = accepted @ cells.mean
    if load[-1] >= 1 - 1e-9:
        return ApproximateCost(np.inf, 0.0, {}, {"stable": False}), np.full(len(grid), np.inf)

    sources = np.ones((len(grid), 3))
    sources[:, REPLACING] = model.prices[REPLACE, 0] * np.maximum(arrival_rate - accepted_in_all, 0)
    sources[:, WAITING] = waiting_cost * (accepted_in_all * grid + load)

    spare_capacity = 1 - load[-1]
    tail_slope = np.zeros(3)
    tail_slope[WAITING] = waiting_cost * accepted_in_all[-1] / spare_capacity
    sources[:, WAITING] += arrival_rate * repaired[:, -1] * cells.last_spread * tail_slope[WAITING] / 2
    at_last_point = (sources[-1] + tail_slope * (accepted[-1] @ cells.mean**2) / 2) / spare_capacity

    slopes, rates = _sweep(grid, cells.mean, accepted, sources, at_last_point, tail_slope)
    components = {"replacement": float(rates[REPLACING]), "waiting": float(rates[WAITING])}
    cost = float(rates[REPLACING] + rates[WAITING])
    return ApproximateCost(cost, 0.0, components, {"stable": True}), slopes[:, REPLACING] + slopes[:, WAITING]


def with_integration_error(model: RepairShop, result: ApproximateCost, repairs_long_jobs: bool) -> ApproximateCost:
    """Add the error of the repair time's own moments, which halving the grid's step does not show."""
    if not np.isfinite(result.cost):
        return result
    mean = model.repair_time.moment(1)
    # A wait grows with 1 / (1 - load), which in turn is at most the mean wait, in repairs, and one more.
    sensitivity = 1 + 2 * result.cost / (model.waiting_cost * model.arrival_rate * mean.value)
    share = sensitivity * mean.error / mean.value
    if repairs_long_jobs:
        square = model.repair_time.moment(2)
        share += square.error / square.value
    return result._replace(error=result.error + share * result.cost)


def within_reach(model: RepairShop, grid: np.ndarray, cells: JobCells, repaired: np.ndarray) -> np.ndarray:
    """Return `repaired`, with nothing repaired at the workloads that no run of repairs, however unlikely, leads to."""
    longest_in_cell = np.append(cells.high[:-1], model.repair_time.highest)
    longest_repaired = np.where(repaired > 0, longest_in_cell, 0).max(axis=1)
    highest_so_far = np.maximum.accumulate(grid + longest_repaired)
    gets_further = highest_so_far[:-1] > grid[:-1]
    is_reached = np.append(True, np.logical_and.accumulate(gets_further))
    return repaired * is_reached[:, None]


@compiled
def _sweep(
    grid: np.ndarray,
    jobs: np.ndarray,
    accepted: np.ndarray,
    sources: np.ndarray,
    at_last_point: np.ndarray,
    tail_slope: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Solve u(w) = sources(w) + sum over jobs S of accepted(w, S) * (integral of u from w to w + S), in each column.

    It returns u and, for each column of costs, the cost rate that makes u(0) = 0.

    Where the shop is overloaded every column grows alike, past any float, and their differences would be lost. So
    whenever that of the cost rate has grown, as much of it is taken from the others as brings them to 0 at that point.
    """
    slopes = np.zeros(sources.shape)
    slopes[-1] = at_last_point
    tail_slope = tail_slope.copy()
    rates = np.zeros(COST_RATE)
    scale = 1.0  # of the last column
    total = np.empty(sources.shape[1])
    for k in range(len(grid) - 2, -1, -1):
        total[COST_RATE] = scale * sources[k, COST_RATE]
        for column in range(COST_RATE):
            total[column] = sources[k, column] - rates[column] * sources[k, COST_RATE]
        own_weight = _add_integrals(total, k, grid, jobs, accepted[k], slopes, tail_slope)
        # Across a wide, overloaded cell the true growth is exponential: any large factor gives the same ratios.
        slopes[k] = total / max(1 - own_weight, 1e-9)

        size = slopes[k, COST_RATE]
        if size > RESCALE or size < 1 / RESCALE or k == 0:
            slopes[k:, COST_RATE] /= size
            tail_slope[COST_RATE] /= size
            scale /= size
            for column in range(COST_RATE):
                share = slopes[k, column]
                slopes[k:, column] -= share * slopes[k:, COST_RATE]
                tail_slope[column] -= share * tail_slope[COST_RATE]
                rates[column] += share * scale
    return slopes, rates


@compiled
def _add_integrals(
    total: np.ndarray,
    k: int,
    grid: np.ndarray,
    jobs: np.ndarray,
    accepted: np.ndarray,
    slopes: np.ndarray,
    tail_slope: np.ndarray,
) -> float:
    """Add each job's integral from grid[k] on, with the unknown slopes[k] still 0, and return the weight of that."""
    last = len(grid) - 1
    first_width = grid[k + 1] - grid[k]
    own_weight = 0.0
    point = k  # the last grid point that the job reaches; jobs come in order of length
    up_to_point = np.zeros(len(total))
    for job in range(len(jobs)):
        if accepted[job] == 0:
            continue
        while point < last and grid[point + 1] - grid[k] <= jobs[job]:
            for column in range(len(total)):
                mean_slope = (slopes[point, column] + slopes[point + 1, column]) / 2
                up_to_point[column] += mean_slope * (grid[point + 1] - grid[point])
            point += 1

        rest = jobs[job] - (grid[point] - grid[k])
        for column in range(len(total)):
            if point < last:
                rise = (slopes[point + 1, column] - slopes[point, column]) / (grid[point + 1] - grid[point])
            else:
                rise = tail_slope[column]
            total[column] += accepted[job] * (up_to_point[column] + rest * (slopes[point, column] + rise * rest / 2))

        in_first_interval = min(jobs[job], first_width)
        own_weight += accepted[job] * in_first_interval * (1 - in_first_interval / first_width / 2)
    return own_weight
