"""The repair time's distribution as a list of cells, each a range with its probability and its mean."""

from dataclasses import dataclass

import numpy as np

from maint_envs.families.repair_shop.model import RepairShop
from maint_envs.parameters.duration_integrals import expected_overrun, survival_integrals
from maint_envs.parameters.durations import MAX_ATOMS, Duration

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
    """Times from 0 to FARTHEST * scale: even in what an observation shows, and geometric beyond."""
    shown = np.linspace(0, 1, points, endpoint=False)
    shown = shown[shown <= 0.9]
    near = scale * shown / (1 - shown)
    far = near[-1] * np.geomspace(1, FARTHEST, points // 2) ** np.linspace(0.3, 1, points // 2)
    return np.append(near[:-1], far)


def job_cells(model: RepairShop, points: int, longest: float = np.inf) -> JobCells:
    """Jobs past `longest` are never repaired, so they need not be told apart."""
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
    """Past the first few thousand, neighbouring atoms share a cell. All that lies beyond them is one more."""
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
    """The last cell takes all that lies beyond the last edge."""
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
    """E[S^2; S <= the last edge], by Gauss-Legendre quadrature between the edges."""
    beyond = time.survival(edges)[-1]
    nodes, weights = np.polynomial.legendre.leggauss(6)
    widths = np.diff(edges)
    times = edges[:-1, None] + widths[:, None] * (nodes + 1) / 2
    integral = widths @ (times * (time.survival(times) - beyond)) @ weights
    return edges[0] ** 2 + integral - beyond * edges[0] ** 2


def _usable(spread: float) -> float:
    """An infinite variance is dealt with apart: it makes the wait infinite, or does not matter."""
    return max(spread, 0.0) if np.isfinite(spread) else 0.0
