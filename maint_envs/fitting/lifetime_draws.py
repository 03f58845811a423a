"""Lifetime distributions that the records allow, each as often as it is likely. All intervals come from these.

A family is drawn by its Akaike weight, so that the doubt between families is kept. Its parameters are drawn from the
likelihood, under a flat prior on the logarithms of the shape and the scale. Without censoring, that prior gives the
classical confidence intervals of the exponential and the lognormal.

The likelihood is sampled by importance sampling, at fixed quasi-random points. They lie in the logarithms of the shape
and of the cumulative hazard at a central age, in which the likelihood is nearly normal even under heavy censoring.
"""

from collections.abc import Sequence

import numpy as np
from scipy import special, stats

from maint_envs.fitting.differences import central_differences
from maint_envs.fitting.lifetime_likelihood import Candidate, LogLikelihood, Peak
from maint_envs.records.lives import Lives

POINTS = 2048
MOST_AGES = 300
MANY_FAILURES = 300
SHAPE_FACTOR = 20  # with one or two failures the likelihood levels off, so shapes are kept this near to the estimate
WIDEST_SPREAD = 1.5
_PROPOSAL = stats.t(5, scale=1.2)


def is_large(lives: Lives) -> bool:
    """Where the likelihood takes long to work out, and its normal approximation is as good."""
    return int(np.count_nonzero(lives.upper < np.inf)) > MANY_FAILURES


class Draws:
    """So many equally likely distributions, from the peaks of the families that were compared."""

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
        """[draw, age]"""
        with np.errstate(all="ignore"):
            parts = [-candidate.log_survival(ages, logs[..., None]) for candidate, logs in self._by_family]
        return np.vstack(parts)[self._order]


def _systematic_sample(weights: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """Each index comes within one of its expected number of times."""
    steps = (rng.random() + np.arange(count)) / count
    return np.minimum(np.searchsorted(weights.cumsum(), steps), len(weights) - 1)


def _weighted_points(lives: Lives, peak: Peak) -> tuple[np.ndarray, np.ndarray]:
    """[unknown, point], and the points' weights."""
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
        """A density that is flat in the log scale, as seen in these coordinates."""
        return np.log(self._log_scale(points, points[-1] - 1e-4) - self._log_scale(points, points[-1] + 1e-4))

    def _log_scale(self, points: np.ndarray, log_hazard: np.ndarray) -> np.ndarray:
        family = self._candidate.family
        shapes = self._candidate.shapes(points)
        hazard = np.exp(log_hazard)
        at_unit_scale = np.where(
            hazard < 1, family.ppf(-np.expm1(-hazard), *shapes), family.isf(np.exp(-hazard), *shapes)
        )
        return self._log_age - np.log(at_unit_scale)
