"""Summaries of gaps over seeds and environments, with 95% percentile bootstrap intervals."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.stats import trim_mean

RESAMPLES = 2000
Groups = Sequence[Sequence[float]]
"""For each environment, the gap of each seed."""


class Estimate(NamedTuple):
    """The interval is None where single seeds leave nothing to resample."""

    value: float
    interval: tuple[float, float] | None


def _resampled(groups: Groups) -> list[np.ndarray]:
    """Seeds are resampled within each environment. Row 0 is the sample itself."""
    generator = np.random.default_rng(0)
    return [np.vstack([group, generator.choice(group, (RESAMPLES, len(group)))]) for group in groups]


def _with_interval(values: np.ndarray) -> np.ndarray:
    return np.array([values[0], *np.quantile(values[1:], [0.025, 0.975], axis=0, method="nearest")])


def _estimate(groups: Groups, statistic: Callable[[np.ndarray], np.ndarray]) -> Estimate:
    samples = np.hstack(_resampled(groups))
    value, low, high = _with_interval(statistic(samples)).tolist()
    if all(len(seeds) == 1 for seeds in groups):
        return Estimate(value, None)
    return Estimate(value, (low, high))


def median(gaps: Sequence[float]) -> Estimate:
    return _estimate([gaps], lambda samples: np.median(samples, axis=1))


def interquartile_mean(groups: Groups) -> Estimate:
    """The mean of the middle half of all runs."""
    return _estimate(groups, lambda samples: trim_mean(samples, 0.25, axis=1))


def profile(groups: Groups, thresholds: np.ndarray) -> np.ndarray:
    """[estimate, low, high][threshold]: the share of runs within the gap, each environment counting alike."""
    shares = sum((samples[..., None] <= thresholds).mean(axis=1) for samples in _resampled(groups))
    return _with_interval(np.asarray(shares) / len(groups))
