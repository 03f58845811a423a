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

from maint_envs.core.distributions import Distribution
from maint_envs.core.durations import Duration
from maint_envs.core.parameters import non_negative
from maint_envs.core.types import Parameters
from maint_envs.errors import require_count
from maint_envs.models.inspection.sampler import TransientDistribution

MAX_FITTED_PHASES = 20
FITTED_POINTS = 400
QUANTILES = 4000
POOR_FIT = 0.05
FLAT_GRADIENT = 1e-3


@dataclass(frozen=True)
class PhaseTypeFit:
    """The result of `fit_phase_type`.

    Attributes:
        generator: the rates among the phases. The stay starts in the first; what a row lacks of 0 is its rate of
            ending.
        distance: the largest difference between the fitted and the target distribution function (Kolmogorov-Smirnov).
        mean, standard_deviation: those of the fit. The mean is also the target's.
        target_standard_deviation: that of the target.
    """

    generator: np.ndarray
    distance: float
    mean: float
    standard_deviation: float
    target_standard_deviation: float

    def cdf(self, times: ArrayLike) -> np.ndarray:
        """Return the probability that the stay has ended by each time."""
        return 1 - _phase_probabilities(self.generator, np.atleast_1d(times)).sum(axis=1)


Sojourn = Distribution | ArrayLike | PhaseTypeFit
"""The time spent in a stage: its distribution, observed durations, or a fit of either."""


@threadpool_limits.wrap(1, "blas")  # on matrices this small, threads only wait for each other
def fit_phase_type(target: Distribution | ArrayLike, phases: int = 4) -> PhaseTypeFit:
    """Fit a Coxian distribution to the time spent in a stage, for `from_sojourns` of an inspection model.

    Args:
        target: a frozen SciPy distribution, or at least two observed durations, none of them censored.
        phases: the number of exponential phases, up to 20; 4 by default.

    Returns:
        The fit, with its `generator`, its `cdf`, and the largest `distance` from the target's distribution function.

    Raises:
        ValueError: if `phases` is out of range, or the target is not that of a positive time.

    Example:
        >>> from scipy import stats
        >>> fit = fit_phase_type(stats.erlang(2, scale=50), phases=2)
        >>> print(round(fit.mean), round(fit.standard_deviation), fit.distance < 0.01)
        100 71 True
    """
    require_count("phases", phases)
    if phases > MAX_FITTED_PHASES:
        raise ValueError(f"phases must be at most {MAX_FITTED_PHASES}, not {phases}")
    try:
        sample, mean, target_deviation = _sample_and_moments(target)
    except ValueError as error:
        raise ValueError(f"target: {error}") from None

    points = sample
    if len(sample) > FITTED_POINTS:
        points = np.quantile(sample, _even_levels(FITTED_POINTS))
    rates = _likeliest_rates(points / mean, phases)
    rates *= np.linalg.inv(-rates)[0].sum() / mean

    time_in_phase = np.linalg.inv(-rates)
    second_moment = 2 * (time_in_phase @ time_in_phase)[0].sum()
    fitted_cdf = 1 - _phase_probabilities(rates, sample).sum(axis=1)
    distance = np.abs(fitted_cdf - _even_levels(len(sample))).max() + 0.5 / len(sample)
    return PhaseTypeFit(
        generator=rates,
        distance=float(distance),
        mean=float(time_in_phase[0].sum()),
        standard_deviation=float(np.sqrt(second_moment - mean**2)),
        target_standard_deviation=target_deviation,
    )


def stage_generators(sojourns: Sequence[Sojourn], phases: int) -> list[np.ndarray]:
    generators = []
    for stage, sojourn in enumerate(sojourns):
        fit = sojourn if isinstance(sojourn, PhaseTypeFit) else fit_phase_type(sojourn, phases)
        if fit.distance > POOR_FIT:
            message = f"sojourns[{stage}]: the fitted distribution function is off by up to {fit.distance:.3f}"
            warnings.warn(f"{message}; more phases, or more observations, would fit better", stacklevel=3)
        generators.append(fit.generator)
    return generators


def _likeliest_rates(durations: np.ndarray, phases: int) -> np.ndarray:
    """Fit the rates to durations with a mean of about 1."""

    def negative_log_likelihood(parameters: np.ndarray) -> float:
        rates = _coxian(parameters)
        densities = _phase_probabilities(rates, durations) @ -rates.sum(axis=1)
        return -np.log(np.maximum(densities, 1e-300)).mean()

    links = phases - 1
    nearly_erlang = np.append(np.log(phases) + np.linspace(0.1, -0.1, phases), np.full(links, 4.0))
    evenly_spread = np.append(np.log(phases) + np.linspace(0.5, -1, phases), np.full(links, 1.0))
    widely_spread = np.append(np.linspace(3, -1.5, phases), np.full(links, 0.5))
    bounds = [(-9, 9)] * phases + [(-15, 15)] * links
    searches = [
        minimize(negative_log_likelihood, start, bounds=bounds)
        for start in (nearly_erlang, evenly_spread, widely_spread)
    ]
    best = min(searches, key=lambda search: search.fun)
    # The line search often reports a failure at the very maximum, where the gradient is only noise.
    if not best.success and np.abs(best.jac).max() > FLAT_GRADIENT:
        warnings.warn(f"the search for the best fit stopped early ({best.message}); try fewer phases", stacklevel=4)
    return _coxian(best.x)


def _sample_and_moments(target: Distribution | ArrayLike) -> tuple[np.ndarray, float, float]:
    """Return sorted durations that stand for the target, its mean and its standard deviation."""
    if hasattr(target, "support"):
        duration = Duration(target)
        sample = np.sort(duration.distribution.isf(_even_levels(QUANTILES)))
        mean = duration.mean
        deviation = duration.variance**0.5
    else:
        sample = np.sort(non_negative(target), axis=None)
        if len(sample) < 2:
            raise ValueError("needs a distribution, or at least two observed durations")
        mean = float(sample.mean())
        deviation = float(sample.std(ddof=1))
    if mean == 0:
        raise ValueError("is always 0")
    return sample, mean, deviation


def _even_levels(count: int) -> np.ndarray:
    """Return the middles of so many equal parts of [0, 1]."""
    return (np.arange(count) + 0.5) / count


def _coxian(parameters: np.ndarray) -> np.ndarray:
    """Build it from the logarithm of each phase's rate, and the log-odds of going on from each phase to the next."""
    log_rates, log_odds = np.split(parameters, [(len(parameters) + 1) // 2])
    return np.diag(-np.exp(log_rates)) + np.diag(np.exp(log_rates[:-1]) * expit(log_odds), 1)


def _phase_probabilities(rates: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Return [time, phase], from the first phase."""
    return TransientDistribution(rates).after(np.eye(len(rates))[0], np.asarray(times, float))


# The generator of a whole life, from the generators of its stages.


def series_generator(rates_by_stage: Sequence[Sequence[float]], failure_chance: float = 0.1) -> Parameters:
    """Return `generator` and `stages` for phases in series, where leaving a stage may mean failure."""
    blocks = [np.diag(-np.array(rates)) + np.diag(rates[:-1], 1) for rates in rates_by_stage]
    return join_stages(blocks, failure_chance)


def join_stages(blocks: Sequence[np.ndarray], failure_chance: ArrayLike) -> Parameters:
    """Return `generator` and `stages`, from the rates among the phases of each stage."""
    given = np.asarray(failure_chance, float)
    if given.shape not in ((), (len(blocks) - 1,)) or not ((given >= 0) & (given < 1)).all():
        raise ValueError("failure_chance must be in [0, 1): one number, or one for each stage but the last")
    failure_probabilities = [*np.resize(given, len(blocks) - 1), 1]

    sizes = [len(block) for block in blocks]
    generator = np.zeros((sum(sizes) + 1, sum(sizes) + 1))
    for block, next_stage, failing in zip(blocks, np.cumsum(sizes), failure_probabilities, strict=True):
        phases = slice(next_stage - len(block), next_stage)
        exit_rates = np.maximum(-block.sum(axis=1), 0)
        generator[phases, phases] = block
        generator[phases, next_stage] += exit_rates * (1 - failing)
        generator[phases, -1] += exit_rates * failing
    return {"generator": generator, "stages": np.repeat(np.arange(len(sizes)), sizes)}
