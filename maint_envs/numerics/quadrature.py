"""Numerical integrals, each with SciPy's estimate of its error."""

from collections.abc import Callable
from typing import Generic, NamedTuple, TypeVar

import numpy as np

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
    """The integral between each pair of neighbouring cuts. The error is that of all the panels together."""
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
    """The integral from `start` to infinity, over panels that double in width. It is infinite if they do not shrink."""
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
    """A function may be slow or wrong far out, so it is not asked further than it must be."""
    largest = 0.0
    for count in range(DOUBLINGS_AT_ONCE, len(ends), DOUBLINGS_AT_ONCE):
        latest = ends[count - DOUBLINGS_AT_ONCE : count]
        with np.errstate(all="ignore"):
            sizes = np.nan_to_num(function(latest) * latest)
        largest = max(largest, sizes.max())
        if sizes[-3:].max() <= NEGLIGIBLE_SHARE * largest / 100:
            return ends[:count]
    return ends
