"""Estimates of a gamma process from measured increments, and whether the increments agree with it.

Over a time t the wear grows by a gamma amount with the shape `shape * t`, whatever it was before.
Measurements with an error of their own can seem to improve, which that likelihood rules out. They are fitted by their
means and covariances alone, through a normal likelihood: an increment has the variance `shape * scale^2 * t` plus twice
the error's, and shares one error with each neighbour.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg, special, stats
from scipy.optimize import brentq, minimize_scalar

from maint_envs.errors import NotConvergedError
from maint_envs.fitting.differences import central_differences

NOISE_SHOWS = 4.0  # a gain in log-likelihood
LEAST_PROCESS_SHARE = 1e-4  # of an increment's variance
MOST_CHECKED = 4000
PERMUTATIONS = 999
LEVEL = 0.01
NOTABLE = 0.1  # of the mean rate


class Increments(NamedTuple):
    """Between successive measurements, life by life. `wear` rises towards failure."""

    life: np.ndarray
    start: np.ndarray
    """The time since the life's first measurement."""
    length: np.ndarray
    wear: np.ndarray

    def select(self, rows: np.ndarray | slice) -> "Increments":
        return Increments(*(column[rows] for column in self))


class Estimate(NamedTuple):
    shape: float
    scale: float
    noise: float
    """The standard deviation of a measurement's error; 0 where the gamma likelihood is used."""
    log_likelihood: float

    @property
    def rate(self) -> float:
        return self.shape * self.scale


def estimate(increments: Increments, with_noise: bool | None = None) -> Estimate:
    """By default with noise if the increments show any."""
    rate = increments.wear.sum() / increments.length.sum()
    if not rate > 0:
        raise ValueError("the measurements do not move towards the failure limit on average, so they show no wear")
    if np.allclose(increments.wear, rate * increments.length, rtol=1e-6, atol=0):
        raise ValueError("all increments have the very same rate, so nothing shows how much the wear varies")
    if with_noise is False:
        return _by_gamma_likelihood(increments, rate)

    noisy = _by_normal_likelihood(increments)
    gain = noisy.log_likelihood - _normal_fit(increments, process_share=1.0).log_likelihood
    if with_noise or (increments.wear <= 0).any() or gain > NOISE_SHOWS:
        return noisy
    return _by_gamma_likelihood(increments, rate)


def _by_gamma_likelihood(increments: Increments, rate: float) -> Estimate:
    """At the peak, shape * scale is the mean rate, which leaves one equation."""
    _, _, length, wear = increments

    def score(log_shape: float) -> float:
        shape = np.exp(log_shape)
        return length @ (np.log(wear * shape / rate) - special.digamma(shape * length))

    centre = -np.log(length.mean())
    shape = float(np.exp(brentq(score, centre - 40, centre + 30, xtol=1e-12)))
    return Estimate(shape, rate / shape, 0.0, _gamma_log_likelihood(increments, shape, rate / shape))


def _gamma_log_likelihood(increments: Increments, shape: float, scale: float) -> float:
    return float(stats.gamma.logpdf(increments.wear, shape * increments.length, scale=scale).sum())


def _by_normal_likelihood(increments: Increments) -> Estimate:
    search = minimize_scalar(
        lambda share: -_normal_fit(increments, share).log_likelihood, bounds=(LEAST_PROCESS_SHARE, 1 - 1e-9)
    )
    if not search.success:
        raise NotConvergedError(f"the likelihood of the measurements has no clear maximum ({search.message})")
    return _normal_fit(increments, search.x)


def _normal_fit(increments: Increments, process_share: float) -> Estimate:
    """The best fit in which the process makes up this share of the variance of a mean increment."""
    process = process_share / increments.length.mean()
    error = (1 - process_share) / 2
    (length, wear), log_determinant = _whitened(increments, process, error, increments.length, increments.wear)
    rate = length @ wear / (length @ length)
    if not rate > 0:
        raise ValueError("the wear is too small to tell from the measurements' errors")
    size = np.mean((wear - rate * length) ** 2)
    log_likelihood = -(len(wear) * (np.log(2 * np.pi * size) + 1) + log_determinant) / 2
    scale = size * process / rate
    return Estimate(float(rate / scale), float(scale), float(np.sqrt(size * error)), float(log_likelihood))


def _whitened(increments: Increments, process: float, error: float, *columns: np.ndarray) -> tuple[np.ndarray, float]:
    """The columns made independent, and the covariance's log-determinant.

    `process` is the variance per unit of time, and `error` that of a measurement.
    """
    shares_an_error = np.append(np.diff(increments.life) == 0, False)
    root = linalg.cholesky_banded([process * increments.length + 2 * error, -error * shares_an_error], lower=True)
    return linalg.solve_banded((1, 0), root, np.transpose(columns)).T, 2 * float(np.log(root[0]).sum())


def standard_errors(increments: Increments, found: Estimate) -> dict[str, float]:
    """From the observed information. NaN where the noise hides how much the wear itself varies."""

    def log_likelihood(logs: np.ndarray) -> float:
        shape, scale, *noise = np.exp(logs)
        if not noise:
            return _gamma_log_likelihood(increments, shape, scale)
        excess = increments.wear - shape * scale * increments.length
        (residuals,), log_determinant = _whitened(increments, shape * scale**2, noise[0] ** 2, excess)
        return -(residuals @ residuals + log_determinant) / 2

    values = np.array(found[:3] if found.noise else found[:2])
    hessian = central_differences(lambda logs: central_differences(log_likelihood, logs, 1e-3), np.log(values), 1e-3)
    is_seen = np.abs(hessian.diagonal()) > 1e-3  # a noise of next to 0 has no bearing
    variances = np.linalg.pinv(-hessian[np.ix_(is_seen, is_seen)]).diagonal()[:2]
    errors = np.where((variances > 0) & (variances < 9), values[:2] * np.sqrt(np.abs(variances)), np.nan)
    return dict(zip(("shape", "scale"), errors.tolist(), strict=True))


def misfits(increments: Increments, found: Estimate) -> list[str]:
    """Permutation tests: if the process is right, the standardised increments could as well come in any order."""
    every = 1 + len(increments.life) // MOST_CHECKED
    _, life = np.unique(increments.life, return_inverse=True)
    some = increments._replace(life=life // every).select(life % every == 0).select(slice(2 * MOST_CHECKED))
    excess = some.wear - found.rate * some.length
    (residuals, weights), _ = _whitened(some, found.rate * found.scale, found.noise**2, excess, some.length)
    shuffled = np.random.default_rng(0).permuted(np.tile(residuals, (PERMUTATIONS, 1)), axis=1)
    orders = np.vstack([residuals, shuffled])

    def stands_out(statistics: np.ndarray) -> bool:
        return bool(np.mean(statistics >= statistics[0] * (1 - 1e-9)) <= LEVEL)

    found_faults = []
    firsts = np.flatnonzero(np.diff(some.life, prepend=-1))
    by_life = np.add.reduceat(orders * weights, firsts, axis=1) ** 2 / np.add.reduceat(weights**2, firsts)
    rates = np.add.reduceat(some.wear, firsts) / np.add.reduceat(some.length, firsts)
    slowest, fastest = np.quantile(rates, [0.05, 0.95], method="nearest")
    if stands_out(by_life.sum(axis=1)) and fastest - slowest > NOTABLE * found.rate:
        found_faults.append(
            f"the assets differ from one another, with rates from {slowest:.3g} to {fastest:.3g}, where the fit takes "
            "them to be alike; the fastest will reach the limit sooner than it says"
        )

    middles = some.start + some.length / 2
    is_late = middles > np.median(middles)
    if is_late.any():
        early, late = (some.wear[rows].sum() / some.length[rows].sum() for rows in (~is_late, is_late))
        centred = middles - np.average(middles, weights=weights**2)
        if stands_out(np.abs(orders @ (weights * centred))) and abs(late - early) > NOTABLE * found.rate:
            found_faults.append(
                f"the rate of wear changes from {early:.3g} early in a life to {late:.3g} later, but is fitted as one"
            )
    return found_faults
