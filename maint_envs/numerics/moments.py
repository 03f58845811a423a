"""The moments of a continuous distribution, checked by working each out in more than one way.

SciPy has no formula for some means, integrates them to about 1e-8, and drops the error. Some of its survival functions
lose their digits near 0. So E[R^k] is compared with

    int k t^(k - 1) P(R > t) dt,        and if they differ, with        int t^k f(t) dt.

The two values that agree best give the moment, and their difference its error.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from maint_envs.numerics.quadrature import Integral, integrate_panels, integrate_tail

AGREEMENT = 1e-13
TAIL_PROBABILITY = 1e-3  # from here on the density is integrated, as a survival function may be rounding noise

SurvivalFunction = Callable[[np.ndarray], np.ndarray]


class CheckedMoment(NamedTuple):
    """A moment, and the reading of the survival function that agrees with it."""

    moment: Integral[float]
    survival: SurvivalFunction


def survival_from_cdf(distribution: Any, times: np.ndarray) -> np.ndarray:
    """P(R > t), from the distribution function wherever that is the smaller of the two."""
    failed = distribution.cdf(times)
    return np.where(failed < 0.5, 1 - failed, distribution.sf(times))


def check_moment(distribution: Any, knots: np.ndarray, power: int, stated: float) -> CheckedMoment:
    """E[R^power], which SciPy says is `stated`. The `knots` rise from the lowest value, and show every scale."""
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


def _body(distribution: Any, knots: np.ndarray) -> np.ndarray:
    """The knots up to the highest value or, if there is none, up to the start of the tail."""
    end = float(distribution.support()[1])
    if np.isinf(end):
        end = float(distribution.isf(TAIL_PROBABILITY))
    return np.append(knots[knots < end], end)


def _tail(distribution: Any, body: np.ndarray, power: int, tolerance: float) -> Integral[float]:
    """E[(R^power - x^power)+], where x is the end of the body."""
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
    distribution: Any, body: np.ndarray, power: int, tail: Integral[float], tolerance: float
) -> Integral[float]:
    # Counting from the lowest value keeps the integrand bounded where the density is not.
    least = body[0] ** power
    areas, error = integrate_panels(lambda t: (t**power - least) * distribution.pdf(t), body, tolerance)
    at_end = (body[-1] ** power - least) * distribution.sf(body[-1])
    return Integral(float(least + areas.sum() + at_end + tail.value), error + tail.error)
