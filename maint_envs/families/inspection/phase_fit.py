"""Fitting an acyclic phase-type distribution to a SciPy distribution or to observed durations.

The form is Coxian: phases in series, each of which may end the stay. The likelihood is maximised; for a
distribution, on its quantiles. The result is then scaled to the target's mean, which cost rates depend on most.
"""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import minimize
from scipy.special import expit
from threadpoolctl import threadpool_limits

from maint_envs.core.checks import non_negative
from maint_envs.core.durations import Distribution, Duration
from maint_envs.core.errors import require_count
from maint_envs.families.inspection import flow

MAX_FITTED_PHASES = 20
POINTS = 400
POOR_FIT = 0.05


@dataclass(frozen=True)
class PhaseTypeFit:
    generator: np.ndarray
    """Rates among the phases. The stay starts in the first; what a row lacks of 0 is its rate of ending."""
    distance: float
    """The largest difference between the fitted and the target distribution function (Kolmogorov-Smirnov)."""
    mean: float
    standard_deviation: float
    target_standard_deviation: float

    def cdf(self, times: ArrayLike) -> np.ndarray:
        return 1 - _occupancy(self.generator, np.atleast_1d(times)).sum(axis=1)


Sojourn = Distribution | ArrayLike | PhaseTypeFit
"""The time spent in a stage: its distribution, observed durations, or a fit of either."""


@threadpool_limits.wrap(1, "blas")  # on matrices this small, threads only wait for each other
def fit_phase_type(target: Distribution | ArrayLike, phases: int = 4) -> PhaseTypeFit:
    """Fit `phases` phases to a frozen SciPy distribution or to a sequence of complete, observed durations."""
    require_count("phases", phases)
    if phases > MAX_FITTED_PHASES:
        raise ValueError(f"phases must be at most {MAX_FITTED_PHASES}, not {phases}")
    try:
        sample, mean, deviation = _summarise(target)
    except ValueError as error:
        raise ValueError(f"target: {error}") from None
    points = sample if len(sample) <= POINTS else np.quantile(sample, (np.arange(POINTS) + 0.5) / POINTS)

    def surprise(parameters: np.ndarray) -> float:
        rates = _coxian(parameters)
        return -np.log(np.maximum(_occupancy(rates, points / mean) @ -rates.sum(axis=1), 1e-300)).mean()

    ends = phases - 1
    starts = [  # nearly Erlang, evenly spread, and widely spread
        np.r_[np.log(phases) + np.linspace(0.1, -0.1, phases), np.full(ends, 4.0)],
        np.r_[np.log(phases) + np.linspace(0.5, -1, phases), np.full(ends, 1.0)],
        np.r_[np.linspace(3, -1.5, phases), np.full(ends, 0.5)],
    ]
    bounds = [(-9, 9)] * phases + [(-15, 15)] * ends
    rates = _coxian(min((minimize(surprise, x, bounds=bounds) for x in starts), key=lambda fit: fit.fun).x)
    rates *= np.linalg.inv(-rates)[0].sum() / mean
    stay = np.linalg.inv(-rates)
    fitted = 1 - _occupancy(rates, sample).sum(axis=1)
    distance = np.abs(fitted - (np.arange(len(sample)) + 0.5) / len(sample)).max() + 0.5 / len(sample)
    spread = np.sqrt(2 * (stay @ stay)[0].sum() - mean**2)
    return PhaseTypeFit(rates, float(distance), float(stay[0].sum()), float(spread), deviation)


def stage_generators(sojourns: Sequence[Sojourn], phases: int) -> list[np.ndarray]:
    fits = [each if isinstance(each, PhaseTypeFit) else fit_phase_type(each, phases) for each in sojourns]
    for stage, fit in enumerate(fits):
        if fit.distance > POOR_FIT:
            message = f"sojourns[{stage}]: the fitted distribution function is off by up to {fit.distance:.3f}"
            warnings.warn(f"{message}; more phases, or more observations, would fit better", stacklevel=3)
    return [fit.generator for fit in fits]


def _summarise(target: Distribution | ArrayLike) -> tuple[np.ndarray, float, float]:
    if hasattr(target, "support"):
        duration = Duration(target)
        sample = np.sort(duration.distribution.isf((np.arange(4000) + 0.5) / 4000))
        mean, deviation = duration.mean, duration.variance**0.5
    else:
        sample = np.sort(non_negative(target), axis=None)
        if len(sample) < 2:
            raise ValueError("needs a distribution, or at least two observed durations")
        mean, deviation = float(sample.mean()), float(sample.std(ddof=1))
    if mean == 0:
        raise ValueError("is always 0")
    return sample, mean, deviation


def _coxian(parameters: np.ndarray) -> np.ndarray:
    rates, going_on = np.split(parameters, [(len(parameters) + 1) // 2])
    return np.diag(-np.exp(rates)) + np.diag(np.exp(rates[:-1]) * expit(going_on), 1)


def _occupancy(rates: np.ndarray, times: np.ndarray) -> np.ndarray:
    chances = np.tile(np.eye(1, len(rates)), (len(times), 1))
    flow.flow_rows(chances, np.asarray(times, float) / flow.base_step(rates), flow.build_ladder(rates))
    return chances
