"""The cost of any RepairShop policy, on a grid of workloads and cells of repair times.

The slope u = v' of the relative value between arrivals obeys

    u(w) = lambda E[cost of the decision + (integral of u from w to w + S, if repaired)] - y,        u(0) = 0.

It is linear in the cost rate y and looks only at larger workloads, so one backward sweep (the trapezoid rule)
solves it. Beyond the grid the policy is taken not to change, and u is a straight line that is known in closed form.

A policy is given as `repaired[workload, cell]`, the share of each cell's jobs that it repairs.
"""

import numpy as np

from maint_envs.families.repair_shop.cells import JobCells
from maint_envs.families.repair_shop.model import REPAIR, REPLACE, RepairShop
from maint_envs.numerics.compiling import compiled
from maint_envs.numerics.refinement import ApproximateCost

REPLACING, WAITING, COST_RATE = range(3)  # the columns of u, one for each term that it is linear in
RESCALE = 1e4


def cost_and_slopes(
    model: RepairShop, grid: np.ndarray, cells: JobCells, repaired: np.ndarray
) -> tuple[ApproximateCost, np.ndarray]:
    """The policy's cost, and u at each workload."""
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
    """Halving the grid's step does not show the error of the repair time's own moments."""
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
    """`repaired`, with nothing repaired at the workloads that no run of repairs, however unlikely, leads to."""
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
