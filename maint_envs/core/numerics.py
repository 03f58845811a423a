"""Numerical tools that know nothing of models: integrals, moments, grids, searches and derivatives."""

from collections.abc import Callable
from functools import partial
from itertools import combinations
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from maint_envs.core.bounds import Iteration
from maint_envs.core.types import FrozenDistribution

# Numerical integrals, each with SciPy's estimate of its error.


Value = TypeVar("Value", float, np.ndarray)
Function = Callable[[np.ndarray], np.ndarray]

RELATIVE_TOLERANCE = 1e-13
SUBDIVISION_LIMITS = (8, 24, 200)
NOISE = 1e-8
MOST_DOUBLINGS = 200
DOUBLINGS_AT_ONCE = 8
NEGLIGIBLE_SHARE = 1e-17


class Integral(NamedTuple, Generic[Value]):
    """A value, or an array of them, and how far off any one of them may be."""

    value: Value
    error: float


def integrate_panels(function: Function, cuts: np.ndarray, tolerance: float) -> Integral[np.ndarray]:
    """Return the integral between each pair of neighbouring cuts. The error is that of all the panels together."""
    from scipy.integrate import quad_vec  # slow to import, and most models have no use for it

    left = cuts[:-1]
    width = np.diff(cuts)
    if not len(left):
        return Integral(np.zeros(0), 0.0)

    def panels_at(share: float) -> np.ndarray:
        with np.errstate(all="ignore"):
            return np.nan_to_num(function(left + share * width), posinf=0.0) * width

    earlier_error = np.inf
    for limit in SUBDIVISION_LIMITS:
        areas, error, info = quad_vec(
            panels_at,
            0,
            1,
            epsabs=max(tolerance, 1e-300),
            epsrel=RELATIVE_TOLERANCE,
            norm=_sum_of_sizes,
            limit=limit,
            full_output=True,
        )
        # A small error that does not fall is the function's own noise, and such functions are often slow.
        only_noise = earlier_error / 3 < error < NOISE * _sum_of_sizes(areas)
        if len(info.intervals) < limit or only_noise:
            break
        earlier_error = error
    return Integral(areas, float(error))


def _sum_of_sizes(amounts: np.ndarray) -> float:
    return float(np.abs(amounts).sum())


def integrate_tail(function: Function, start: float, first_width: float, tolerance: float) -> Integral[float]:
    """Return the integral from `start` to infinity, over panels that double in width.

    It is infinite if they do not shrink.
    """
    ends = start + first_width * 2.0 ** np.arange(MOST_DOUBLINGS)
    cuts = np.append(start, _as_far_as_it_matters(function, ends))
    areas, error = integrate_panels(function, cuts, tolerance)
    total = float(areas.sum())
    if areas[-1] <= NEGLIGIBLE_SHARE * total:
        return Integral(total, error)

    # Under a power law the panels form a geometric series. Two estimates of its ratio show how well that holds.
    ratios = areas[-2:] / areas[-3:-1]
    if not (ratios < 1 - 1e-9).all():
        return Integral(np.inf, 0.0)
    remainders = areas[-1] * ratios / (1 - ratios)
    return Integral(total + float(remainders[-1]), error + 2 * float(np.ptp(remainders)))


def _as_far_as_it_matters(function: Function, ends: np.ndarray) -> np.ndarray:
    """Ask a function no further out than it must be asked, since it may be slow or wrong there."""
    largest = 0.0
    for count in range(DOUBLINGS_AT_ONCE, len(ends), DOUBLINGS_AT_ONCE):
        latest = ends[count - DOUBLINGS_AT_ONCE : count]
        with np.errstate(all="ignore"):
            sizes = np.nan_to_num(function(latest) * latest)
        largest = max(largest, sizes.max())
        if sizes[-3:].max() <= NEGLIGIBLE_SHARE * largest / 100:
            return ends[:count]
    return ends


# The moments of a continuous distribution, checked by working each out in more than one way.
#
# SciPy has no formula for some means, integrates them to about 1e-8, and drops the error. Some of its survival
# functions lose their digits near 0. So E[R^k] is compared with
#
#     int k t^(k - 1) P(R > t) dt,        and if they differ, with        int t^k f(t) dt.
#
# The two values that agree best give the moment, and their difference its error.


AGREEMENT = 1e-13
TAIL_PROBABILITY = 1e-3  # from here on the density is integrated, as a survival function may be rounding noise

SurvivalFunction = Callable[[np.ndarray], np.ndarray]


class CheckedMoment(NamedTuple):
    """A moment, and the reading of the survival function that agrees with it."""

    moment: Integral[float]
    survival: SurvivalFunction


def survival_from_cdf(distribution: FrozenDistribution, times: np.ndarray) -> np.ndarray:
    """Return P(R > t), from the distribution function wherever that is the smaller of the two."""
    failed = distribution.cdf(times)
    return np.where(failed < 0.5, 1 - failed, distribution.sf(times))


def check_moment(distribution: FrozenDistribution, knots: np.ndarray, power: int, stated: float) -> CheckedMoment:
    """Return E[R^power], which SciPy says is `stated`. The `knots` rise from the lowest value, and show every scale."""
    body = _body(distribution, knots)
    tolerance = 1e-14 * float(distribution.isf(0.5)) ** power
    tail = _tail(distribution, body, power, tolerance)
    if np.isinf(tail.value):
        return CheckedMoment(Integral(np.inf, 0.0), distribution.sf)

    readings = []
    for survival in (distribution.sf, partial(survival_from_cdf, distribution)):
        by_survival = _by_survival(survival, body, power, tail, tolerance)
        difference = abs(by_survival.value - stated)
        if difference + by_survival.error <= 4 * AGREEMENT * by_survival.value:
            return CheckedMoment(Integral(stated, difference + by_survival.error), survival)
        readings.append((survival, by_survival))

    by_density = _by_density(distribution, body, power, tail, tolerance)
    candidates = []
    for survival, by_survival in readings:
        error = abs(by_survival.value - by_density.value) + by_survival.error
        candidates.append(CheckedMoment(Integral(by_survival.value, error), survival))
        if np.isfinite(stated):
            error = abs(by_survival.value - stated) + by_survival.error
            candidates.append(CheckedMoment(Integral(stated, error), survival))
    return min(candidates, key=lambda candidate: candidate.moment.error)


def _body(distribution: FrozenDistribution, knots: np.ndarray) -> np.ndarray:
    """Return the knots up to the highest value or, if there is none, up to the start of the tail."""
    end = float(distribution.support()[1])
    if np.isinf(end):
        end = float(distribution.isf(TAIL_PROBABILITY))
    return np.append(knots[knots < end], end)


def _tail(distribution: FrozenDistribution, body: np.ndarray, power: int, tolerance: float) -> Integral[float]:
    """Return E[(R^power - x^power)+], where x is the end of the body."""
    start = body[-1]
    if start >= distribution.support()[1]:
        return Integral(0.0, 0.0)
    first_width = (start - float(distribution.isf(0.5))) / 16
    return integrate_tail(lambda t: (t**power - start**power) * distribution.pdf(t), start, first_width, tolerance)


def _by_survival(
    survival: SurvivalFunction, body: np.ndarray, power: int, tail: Integral[float], tolerance: float
) -> Integral[float]:
    areas, error = integrate_panels(lambda t: power * t ** (power - 1) * survival(t), body, tolerance)
    return Integral(float(body[0] ** power + areas.sum() + tail.value), error + tail.error)


def _by_density(
    distribution: FrozenDistribution, body: np.ndarray, power: int, tail: Integral[float], tolerance: float
) -> Integral[float]:
    # Counting from the lowest value keeps the integrand bounded where the density is not.
    least = body[0] ** power
    areas, error = integrate_panels(lambda t: (t**power - least) * distribution.pdf(t), body, tolerance)
    at_end = (body[-1] ** power - least) * distribution.sf(body[-1])
    return Integral(float(least + areas.sum() + at_end + tail.value), error + tail.error)


# Doubling a grid until the result has settled.


GRID_ESTIMATE = "the optimum's bounds are estimates and not proven: the grid's error is judged by halving its step"


class ApproximateCost(NamedTuple):
    """A policy's cost, the half-width of the range that holds it, and whatever else was measured on the way."""

    cost: float
    error: float
    components: dict[str, float]
    extras: dict[str, float]


def refine(
    on_grid: Callable[[int], ApproximateCost], first: int, most: int, tolerance: float, floor: float
) -> tuple[ApproximateCost, list[Iteration]]:
    """Return the result on the last grid, with its error, and the bounds after each doubling.

    The grids have from `first` to `most` points. `tolerance` and `floor`, the least error stated, are relative.
    """
    points = first
    latest = on_grid(points)
    costs = [latest.cost]
    history: list[Iteration] = []
    while points < most:
        points *= 2
        latest = on_grid(points)
        if np.isinf(latest.cost) and np.isinf(costs[-1]):
            return latest, history
        costs.append(latest.cost)

        error = max(_error_of_last(costs), floor * abs(latest.cost))
        history.append(Iteration(latest.cost - error, latest.cost + error, latest.cost))
        if len(costs) >= 3 and error <= tolerance * abs(latest.cost):
            break
    return latest._replace(error=error), history


def _error_of_last(costs: list[float]) -> float:
    """Return twice the last change, and at least half the one before, since two grids can agree by luck."""
    changes = np.abs(np.diff(costs[-3:]))
    changes[np.isnan(changes)] = np.inf
    return float(max(2 * changes[-1], changes[0] / 2))


# Searches over whole numbers, for tuning rules. A rule's cost is a step function, and has no gradient.


def grid_search(cost: Callable[[float], float], highest: float, points: int, step: float) -> tuple[float, float]:
    """Return the least cost among the multiples of `step` up to `highest`, and where it is.

    If there are more multiples than `points`, the search closes in on ever finer grids.
    """
    known: dict[float, float] = {}
    low = 0
    high = round(highest / step)
    while True:
        multiples = np.unique(np.linspace(low, high, points).round())
        for multiple in multiples:
            if multiple not in known:
                known[multiple] = cost(multiple * step)
        best = int(np.argmin([known[multiple] for multiple in multiples]))

        has_tried_all = len(multiples) > high - low
        if has_tried_all:
            return known[multiples[best]], multiples[best] * step
        low = multiples[max(best - 1, 0)]
        high = multiples[min(best + 1, len(multiples) - 1)]


def pattern_search(
    cost: Callable[[np.ndarray], float], start: np.ndarray, spans: np.ndarray, most_trials: int
) -> np.ndarray:
    """Return whole numbers that no change of one or two of them improves, or else the best of the trials.

    The steps begin at half of each number's span, and are halved whenever no move helps.
    """
    known = {tuple(start): cost(start)}
    moves = _moves_of_one_or_two(len(start))

    def first_better_neighbour(point: np.ndarray, steps: np.ndarray) -> np.ndarray | None:
        for move in moves:
            neighbour = point + move * steps
            if tuple(neighbour) in known or len(known) >= most_trials:
                continue
            its_cost = cost(neighbour)
            known[tuple(neighbour)] = its_cost
            if its_cost < known[tuple(point)] - 1e-12 * abs(its_cost):
                return neighbour
        return None

    best = start
    steps = np.maximum(spans // 2, 1)
    while len(known) < most_trials:
        better = first_better_neighbour(best, steps)
        if better is not None:
            best = better
        elif (steps == 1).all():
            break
        else:
            steps = np.maximum(steps // 2, 1)
    return best


def _moves_of_one_or_two(size: int) -> list[np.ndarray]:
    up = np.eye(size, dtype=int)
    single = [*up, *-up]
    double = [one + other for one, other in combinations(single, 2)]
    return single + [move for move in double if move.any()]


# Derivatives by central differences.
#
# SciPy's public `approx_fprime` takes one-sided differences, too rough for a Hessian, and `scipy.differentiate` calls
# the function many times more often.


def central_differences(
    function: Callable[[np.ndarray], float | np.ndarray], point: np.ndarray, step: float | np.ndarray
) -> np.ndarray:
    """Return the derivatives.

    Row i is the derivative by entry i of the point. `step` is one number, or one for each entry.
    """
    steps = np.broadcast_to(step, len(point))
    rows = []
    for size, shift in zip(steps, np.diag(steps), strict=True):
        rows.append((function(point + shift) - function(point - shift)) / (2 * size))
    return np.array(rows)
