"""Expectations over a random duration R.

They are integrals of the survival function over finite ranges, completed by the known mean:

    E[(R - u)+] = E[R] - int_0^u P(R > t) dt

The integrand is bounded, so heavy tails, atoms and densities that are unbounded at 0 need no special care. Every
expectation comes with its error, which enters the bounds of whatever is computed from it.
"""

import numpy as np

from maint_envs.numerics.bounds import EPSILON
from maint_envs.numerics.quadrature import Integral, integrate_panels
from maint_envs.parameters.durations import MAX_ATOMS, Duration

NEGLIGIBLE_EXPONENT = 45  # exp(-45) is far below rounding error


def survival_integrals(duration: Duration, edges: np.ndarray, rate: float = 0.0) -> Integral[np.ndarray]:
    """The integral of exp(-rate t) P(R > t) between each pair of neighbouring edges, which must rise.

    The error is that of all of them together.
    """
    if duration.is_discrete:
        # Past the last listed atom, panels that double keep a tiny survival from counting over a huge width.
        knots = np.append(duration.atoms(edges[-1]), (duration.mean + 1) * 2.0 ** np.arange(60))
    else:
        knots = duration.knots
    cuts = np.union1d(edges, knots[(knots > edges[0]) & (knots < edges[-1])])
    at_left = duration.survival(cuts[:-1]) if len(cuts) > 1 else np.zeros(0)

    def discounted_survival(times: np.ndarray) -> np.ndarray:
        survival = at_left if duration.is_discrete else duration.survival(times)
        return survival * np.exp(-rate * times)

    width = np.diff(cuts)[at_left * np.exp(-rate * cuts[:-1]) > 0].sum()
    tolerance = 1e-14 * min(duration.mean, width)
    if duration.survival_error:  # a survival function that is 1 minus the other has noise that no refinement takes out
        tolerance = max(tolerance, 4 * EPSILON * width)
    areas, error = integrate_panels(discounted_survival, cuts, tolerance)

    error += duration.survival_error * min(edges[-1] - edges[0], duration.mean)
    edge_of_panel = np.searchsorted(edges, cuts[:-1], side="right") - 1
    return Integral(np.bincount(edge_of_panel, areas, len(edges) - 1), error)


def expected_overrun(duration: Duration, thresholds: np.ndarray) -> Integral[np.ndarray]:
    """E[(R - u)+] for each threshold u."""
    edges = np.union1d(thresholds, [0.0])
    areas = survival_integrals(duration, edges)
    mean = duration.moment(1)
    overruns = np.maximum(mean.value - np.append(0, areas.value.cumsum()), 0)
    return Integral(overruns[np.searchsorted(edges, thresholds)], mean.error + areas.error)


def discount_lost(duration: Duration, thresholds: np.ndarray, rate: float) -> Integral[np.ndarray]:
    """1 - E[exp(-rate max(R, u))] for each threshold u."""
    edges = np.union1d(thresholds, [np.max(thresholds) + NEGLIGIBLE_EXPONENT / rate])
    areas = survival_integrals(duration, edges, rate)
    beyond = np.append(areas.value[::-1].cumsum()[::-1], 0)
    lost = -np.expm1(-rate * thresholds) + rate * beyond[np.searchsorted(edges, thresholds)]
    return Integral(lost, rate * areas.error)


def rare_value(duration: Duration, probability: float, power: int = 1) -> float:
    """A value that stands for the longest draws, those that together have this probability.

    Its `power` is their mean power, so one draw of it has the effect that all of them have on average.
    """
    with np.errstate(all="ignore"):
        threshold = float(duration.distribution.isf(probability))
    if not threshold < duration.highest:
        return min(duration.highest, duration.mean / probability)
    if power == 1:
        return threshold + float(expected_overrun(duration, np.array([threshold])).value[0]) / probability
    excess = duration.moment(2).value - _capped_square(duration, threshold)
    return float(np.sqrt(threshold**2 + max(excess, 0.0) / probability))


def _capped_square(duration: Duration, cap: float) -> float:
    """E[min(R, cap)^2]"""
    if duration.is_discrete:
        atoms = duration.atoms(min(cap, duration.lowest + MAX_ATOMS - 1))
        cuts = np.union1d([0.0, cap], atoms[atoms < cap])
        return float(duration.survival(cuts[:-1]) @ np.diff(cuts**2))
    cuts = np.union1d([0.0, cap], duration.knots[duration.knots < cap])
    areas = integrate_panels(lambda t: 2 * t * duration.survival(t), cuts, 1e-12 * duration.mean**2)
    return float(areas.value.sum())
