"""Summaries of gaps over seeds and environments. A 95% interval is given only where it holds the truth that often.

A gap is known as a range, whose ends are equal if it is exact. A summary of ranges is that of their low ends and that
of their high ends.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.stats import beta, binom, trim_mean

TAIL = 0.025
RESAMPLES = 2000
FEWEST_SEEDS_TO_RESAMPLE = 10

Range = tuple[float, float]
Groups = Sequence[Sequence[Range]]
"""For each environment, the gap of each seed."""


class Estimate(NamedTuple):
    """The interval is None where the seeds are too few for one."""

    value: Range
    interval: Range | None


def median(gaps: Sequence[Range]) -> Estimate:
    """The interval lies between two of the gaps, and holds for any distribution. It needs six seeds."""
    lows, highs = np.sort(gaps, axis=0).T
    value = float(np.median(lows)), float(np.median(highs))
    rank = int(np.count_nonzero(binom.cdf(np.arange(len(gaps)), len(gaps), 0.5) <= TAIL))
    if rank == 0:
        return Estimate(value, None)
    return Estimate(value, (float(lows[rank - 1]), float(highs[-rank])))


def interquartile_mean(groups: Groups) -> Estimate:
    """Return the mean of the middle half of all runs, with a bootstrap of the seeds within each environment."""
    low, high = trim_mean(np.concatenate(groups), 0.25).tolist()
    if min(map(len, groups)) < FEWEST_SEEDS_TO_RESAMPLE:
        return Estimate((low, high), None)

    generator = np.random.default_rng(0)
    resampled = np.hstack([generator.choice(group, (RESAMPLES, len(group))) for group in groups])
    lows, highs = trim_mean(resampled, 0.25, axis=1).T
    tail = TAIL / 5  # percentiles of a bootstrap are too narrow for so few seeds
    interval = np.quantile(lows, tail, method="lower"), np.quantile(highs, 1 - tail, method="higher")
    return Estimate((low, high), (float(interval[0]), float(interval[1])))


def profile(groups: Groups, thresholds: np.ndarray) -> np.ndarray:
    """Return [estimate, low, high][threshold]: the share of runs that are surely within a gap.

    Each environment counts alike. The band is Clopper and Pearson's, which errs on the wide side for unlike ones.
    """
    within = [(np.array(group)[..., None] <= thresholds).mean(axis=0) for group in groups]
    perhaps, surely = np.mean(within, axis=0)
    runs = len(groups) * min(map(len, groups))
    low = np.nan_to_num(beta.ppf(TAIL, runs * surely, runs * (1 - surely) + 1), nan=0)
    high = np.nan_to_num(beta.ppf(1 - TAIL, runs * perhaps + 1, runs * (1 - perhaps)), nan=1)
    return np.array([surely, low, high])
