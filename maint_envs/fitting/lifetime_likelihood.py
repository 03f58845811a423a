"""The likelihood of lifetimes that may be censored or left-truncated, and its peak.

With density f and survival function R, a failure at a known age t counts f(t), one between a and b counts R(a) - R(b),
and a unit that still runs at t counts R(t). Each is divided by R at the age from which the unit was watched.
"""

from collections.abc import Sequence
from contextlib import suppress
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy import special, stats
from scipy.optimize import minimize

from maint_envs.core.numerics import central_differences
from maint_envs.core.types import FrozenDistribution
from maint_envs.fitting.records.lives import Lives

STEP = 1e-4
ROUGH_ROWS = 3000
IMPOSSIBLE = 1e100
IN_WORDS = {
    "expon": "exponential",
    "weibull_min": "Weibull",
    "gamma": "gamma",
    "lognorm": "lognormal",
    "fisk": "log-logistic",
}


class Candidate(NamedTuple):
    """One of SciPy's families. Its unknowns are the logarithms of the shape, if that is free, and of the scale."""

    name: str
    fixed_shape: float | None = None

    @property
    def family(self) -> stats.rv_continuous:
        return getattr(stats, self.name)

    @property
    def has_free_shape(self) -> bool:
        return bool(self.family.shapes) and self.fixed_shape is None

    def shapes(self, logs: np.ndarray) -> list[Any]:
        """Return SciPy's shape arguments, of which there is one or none. The unknowns are along the first axis."""
        if self.has_free_shape:
            return [np.exp(logs[0])]
        return [] if self.fixed_shape is None else [self.fixed_shape]

    def frozen(self, logs: np.ndarray) -> FrozenDistribution:
        return self.family(*map(float, self.shapes(logs)), scale=float(np.exp(logs[-1])))

    def log_survival(self, ages: np.ndarray | float, logs: np.ndarray) -> np.ndarray:
        return self.family.logsf(ages, *self.shapes(logs), scale=np.exp(logs[-1]))


class Peak(NamedTuple):
    candidate: Candidate
    logs: np.ndarray
    covariance: np.ndarray
    log_likelihood: float


class _Ages(NamedTuple):
    ages: np.ndarray
    counts: np.ndarray

    def thinned(self, most: int | None) -> "_Ages":
        """Return them with runs of neighbouring ages each taken at their mean."""
        if most is None or len(self.ages) <= most:
            return self
        order = np.argsort(self.ages)
        runs = np.arange(len(order)) * most // len(order)
        counts = np.bincount(runs, self.counts[order])
        return _Ages(np.bincount(runs, (self.counts * self.ages)[order]) / counts, counts)


class LogLikelihood:
    """Gives the log-likelihood.

    With `most_ages` it is approximate, and keeps at most so many ages of survivors and of entry.
    """

    def __init__(self, lives: Lives, candidate: Candidate, most_ages: int | None = None) -> None:
        self.candidate = candidate
        self._exact = lives.select(lives.lower == lives.upper)
        self._in_intervals = lives.select(lives.is_interval_censored)
        survivors = lives.select(lives.upper == np.inf)
        truncated = lives.select(lives.entry > 0)
        self._survivors = _Ages(survivors.lower, survivors.counts).thinned(most_ages)
        self._entries = _Ages(truncated.entry, truncated.counts).thinned(most_ages)

    def __call__(self, logs: np.ndarray) -> np.ndarray:
        """Return its value. `logs` is [unknown] or [unknown, point]."""
        candidate = self.candidate
        logs = logs[..., None]

        def log_survival(ages: np.ndarray) -> np.ndarray:
            return candidate.log_survival(ages, logs) if len(ages) else ages

        log_density = candidate.family.logpdf(self._exact.lower, *candidate.shapes(logs), scale=np.exp(logs[-1]))
        at_start = log_survival(self._in_intervals.lower)
        at_end = log_survival(self._in_intervals.upper)
        return (
            log_density @ self._exact.counts
            + (at_start + np.log(-np.expm1(at_end - at_start))) @ self._in_intervals.counts
            + log_survival(self._survivors.ages) @ self._survivors.counts
            - log_survival(self._entries.ages) @ self._entries.counts
        )


class _Objective:
    """The negative log-likelihood. Its derivatives are central differences, which share their seven points."""

    def __init__(self, log_likelihood: LogLikelihood) -> None:
        self._log_likelihood = log_likelihood
        self._cached_value = lru_cache(64)(self._value)

    def __call__(self, logs: np.ndarray) -> float:
        return self._cached_value(*logs)

    def _value(self, *logs: float) -> float:
        total = self._log_likelihood(np.array(logs))
        return -float(total) if np.isfinite(total) else IMPOSSIBLE

    def gradient(self, logs: np.ndarray) -> np.ndarray:
        return central_differences(self, logs, STEP)

    def hessian(self, logs: np.ndarray) -> np.ndarray:
        def second_difference(step: np.ndarray) -> float:
            return (self(logs + step) + self(logs - step) - 2 * self(logs)) / STEP**2

        along_axes = [second_difference(step) for step in STEP * np.eye(len(logs))]
        hessian = np.diag(along_axes)
        if len(logs) == 2:
            mixed = (second_difference(np.full(2, STEP)) - sum(along_axes)) / 2
            hessian[0, 1] = mixed
            hessian[1, 0] = mixed
        return hessian


def find_peak(lives: Lives, candidate: Candidate) -> Peak:
    objective = _Objective(LogLikelihood(lives, candidate))
    options = {"gtol": 1e-7 * lives.failures, "maxiter": 100, "max_trust_radius": 3.0}
    with np.errstate(all="ignore"):
        start = _first_guess(lives, candidate)
        search = minimize(
            objective, start, jac=objective.gradient, hess=objective.hessian, method="trust-exact", options=options
        )
        logs = search.x
        # The point itself is checked, since the search also reports success on a likelihood that only levels off.
        gradient = objective.gradient(logs)
        hessian = objective.hessian(logs)
        covariance = np.linalg.pinv(hessian)
        is_peak = np.linalg.eigvalsh(hessian)[0] > 1e-3 and gradient @ covariance @ gradient < 1e-3
        if not (is_peak and objective(logs) < IMPOSSIBLE):
            name = IN_WORDS[candidate.name]
            raise ValueError(f"the {name} has no finite estimate for these records: its likelihood has no peak")
        return Peak(candidate, logs, covariance, -objective(logs))


def _first_guess(lives: Lives, candidate: Candidate) -> np.ndarray:
    rows = len(lives.counts)
    if rows > 3 * ROUGH_ROWS:  # most of the way can be found on a part
        with suppress(ValueError, ZeroDivisionError):
            return find_peak(lives.select(slice(None, None, rows // ROUGH_ROWS)), candidate).logs
    ends = np.where(lives.is_interval_censored, (lives.lower + lives.upper) / 2, lives.lower)
    if candidate.name == "weibull_min" and candidate.fixed_shape is not None:
        return np.log([weibull_scale(lives._replace(lower=ends), candidate.fixed_shape, lives.failures)])
    mean_life = weibull_scale(lives._replace(lower=ends), 1.0, lives.failures)
    return np.log([1.0, mean_life] if candidate.has_free_shape else [mean_life])


def weibull_scale(lives: Lives, shape: float, failures: float) -> float:
    """Return the scale at which a Weibull expects so many failures between the units' entries and their lower ends."""
    oldest = lives.oldest
    exposure = lives.counts @ ((lives.lower / oldest) ** shape - (lives.entry / oldest) ** shape)
    return oldest * float(exposure / failures) ** (1 / shape)


# Lifetime distributions that the records allow, each as often as it is likely. All intervals come from these.
#
# A family is drawn by its Akaike weight, so that the doubt between families is kept. Its parameters are drawn from the
# likelihood, under a flat prior on the logarithms of the shape and the scale. Without censoring, that prior gives the
# classical confidence intervals of the exponential and the lognormal.
#
# The likelihood is sampled by importance sampling, at fixed quasi-random points. They lie in the logarithms of the
# shape and of the cumulative hazard at a central age, in which the likelihood is nearly normal even under heavy
# censoring.


POINTS = 2048
MOST_AGES = 300
MANY_FAILURES = 300
SHAPE_FACTOR = 20  # with one or two failures the likelihood levels off, so shapes are kept this near to the estimate
WIDEST_SPREAD = 1.5
_PROPOSAL = stats.t(5, scale=1.2)


def is_large(lives: Lives) -> bool:
    """Return whether the likelihood takes long to work out, and its normal approximation is as good."""
    return int(np.count_nonzero(lives.upper < np.inf)) > MANY_FAILURES


class Draws:
    """Holds so many equally likely distributions, from the peaks of the families that were compared."""

    def __init__(self, lives: Lives, peaks: Sequence[Peak], count: int, rng: np.random.Generator) -> None:
        family_weights = special.softmax([peak.log_likelihood - len(peak.logs) for peak in peaks])
        families = _systematic_sample(family_weights, count, rng)
        self._by_family: list[tuple[Candidate, np.ndarray]] = []
        for number, peak in enumerate(peaks):
            size = int(np.count_nonzero(families == number))
            if size:
                logs, weights = _weighted_points(lives, peak)
                self._by_family.append((peak.candidate, logs[:, _systematic_sample(weights, size, rng)]))
        self._order = rng.permutation(count)  # so that the draws of two failure modes are independent

    def cumulative_hazards(self, ages: np.ndarray) -> np.ndarray:
        """Return them as [draw, age]."""
        with np.errstate(all="ignore"):
            parts = [-candidate.log_survival(ages, logs[..., None]) for candidate, logs in self._by_family]
        return np.vstack(parts)[self._order]


def _systematic_sample(weights: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """Draw indices, so that each comes within one of its expected number of times."""
    steps = (rng.random() + np.arange(count)) / count
    return np.minimum(np.searchsorted(weights.cumsum(), steps), len(weights) - 1)


def _weighted_points(lives: Lives, peak: Peak) -> tuple[np.ndarray, np.ndarray]:
    """Return the points as [unknown, point], and their weights."""
    coordinates = _HazardCoordinates(lives, peak.candidate)
    jacobian = central_differences(coordinates.of_logs, peak.logs, 1e-5)
    root = np.linalg.cholesky(jacobian.T @ peak.covariance @ jacobian)
    root /= np.maximum(root.diagonal() / WIDEST_SPREAD, 1)
    uniform = stats.qmc.Sobol(len(peak.logs), scramble=False).random(POINTS).T + 0.5 / POINTS
    standardised = stats.norm.ppf(uniform) if is_large(lives) else _PROPOSAL.ppf(uniform)
    points = coordinates.of_logs(peak.logs)[:, None] + root @ standardised

    with np.errstate(all="ignore"):
        logs = coordinates.to_logs(points)
        log_weights = np.zeros(POINTS)
        if not is_large(lives):
            log_weights = LogLikelihood(lives, peak.candidate, MOST_AGES)(logs)
            log_weights += coordinates.log_prior(points) - _PROPOSAL.logpdf(standardised).sum(axis=0)
    is_possible = np.isfinite(log_weights) & np.isfinite(logs).all(axis=0)
    if peak.candidate.has_free_shape:
        is_possible &= np.abs(logs[0] - peak.logs[0]) < np.log(SHAPE_FACTOR)

    # In the order of the hazard, so that a systematic sample spreads evenly over it.
    kept = np.flatnonzero(is_possible)[np.argsort(points[-1, is_possible])]
    return logs[:, kept], special.softmax(log_weights[kept])


class _HazardCoordinates:
    """The unknowns with the log of the cumulative hazard, at the mean log age of failure, in place of the log scale."""

    def __init__(self, lives: Lives, candidate: Candidate) -> None:
        failed = lives.select(lives.upper < np.inf)
        self._log_age = np.average(np.log((failed.lower + failed.upper) / 2), weights=failed.counts)
        self._candidate = candidate

    def of_logs(self, logs: np.ndarray) -> np.ndarray:
        hazard = -self._candidate.log_survival(np.exp(self._log_age), logs)
        return np.append(logs[:-1], np.log(hazard))

    def to_logs(self, points: np.ndarray) -> np.ndarray:
        return np.vstack([points[:-1], self._log_scale(points, points[-1])])

    def log_prior(self, points: np.ndarray) -> np.ndarray:
        """Return a density that is flat in the log scale, as seen in these coordinates."""
        return np.log(self._log_scale(points, points[-1] - 1e-4) - self._log_scale(points, points[-1] + 1e-4))

    def _log_scale(self, points: np.ndarray, log_hazard: np.ndarray) -> np.ndarray:
        family = self._candidate.family
        shapes = self._candidate.shapes(points)
        hazard = np.exp(log_hazard)
        at_unit_scale = np.where(
            hazard < 1, family.ppf(-np.expm1(-hazard), *shapes), family.isf(np.exp(-hazard), *shapes)
        )
        return self._log_age - np.log(at_unit_scale)
