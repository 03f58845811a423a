"""A lifetime from its records alone, for lives that no distribution fits.

The failures and the units at risk are counted in narrow ranges of age, and each count is smoothed over the logarithm of
the age. Their ratio is the cumulative hazard of Nelson and Aalen, without the steps before which an age would seem
better than it is. Where failures are few, a gap between them would still seem safe, so one failure at each age is
spread over the gaps on both sides. The curve ends at the oldest unit, and the hazard stays at its last level beyond.
"""

import numpy as np
from scipy.ndimage import gaussian_filter1d

from maint_envs.parameters.survival_curve import SurvivalCurve
from maint_envs.records.lives import Lives

BANDWIDTH = 0.07  # of the age, for 100 failures; it falls with the fifth root of their number
RANGES_PER_BANDWIDTH = 2
MOST_RANGES = 400
LAST_FAILURES = 5  # those that set the hazard beyond the records


class SurvivalEstimate:
    def __init__(self, lives: Lives) -> None:
        failed = lives.select(lives.upper < np.inf)
        self._bandwidth = BANDWIDTH * (lives.failures / 100) ** -0.2
        oldest = max(lives.oldest, failed.upper.max())
        step = self._bandwidth / RANGES_PER_BANDWIDTH
        count = np.clip(np.log(oldest / failed.upper.min()) / step + 4 * RANGES_PER_BANDWIDTH, 2, MOST_RANGES)
        self.ages = oldest * np.exp(-step * np.arange(int(count)))[::-1]

        edges = np.append(0, self.ages)
        self._at_risk = np.maximum(np.diff(_exposure(lives, edges)) / np.diff(edges), 1e-9)
        self._failures = self._failures_by_range(lives, edges)

    def _failures_by_range(self, lives: Lives, edges: np.ndarray) -> np.ndarray:
        if not lives.is_interval_censored.any():
            failed = lives.select((lives.upper < np.inf) & (lives.counts > 0))
            ages, places = np.unique(failed.upper, return_inverse=True)
            tied = np.bincount(np.searchsorted(self.ages, ages), np.bincount(places, failed.counts) - 1, len(self.ages))
            at_failures = _exposure(lives, np.concatenate([[0], ages, edges[-1:]]))
            spread = np.interp(_exposure(lives, edges), at_failures, [0, *np.arange(len(ages)) + 0.5, len(ages)])
            return tied + np.diff(spread)
        ages, survival = lives.survival()
        hazards = -np.log(np.maximum(survival, 0.5 / lives.counts.sum()))
        return np.diff(np.interp(edges, np.append(0, ages), np.append(0, hazards))) * self._at_risk

    def curve(self, failures: np.ndarray | None = None) -> SurvivalCurve:
        failures = self._failures if failures is None else failures
        # The first range reaches down to 0, so it is kept apart from its narrow neighbours.
        smooth = [
            gaussian_filter1d(each[1:], RANGES_PER_BANDWIDTH, mode="constant") for each in (failures, self._at_risk)
        ]
        rises = np.append(failures[0] / self._at_risk[0], smooth[0] / smooth[1])

        widths = np.diff(self.ages, prepend=0)
        last = np.flatnonzero(failures[::-1].cumsum()[::-1] >= min(LAST_FAILURES, failures.sum() / 2))[-1]
        lately = failures[last:].sum() / (self._at_risk[last:] @ widths[last:])
        return SurvivalCurve(self.ages, rises.cumsum(), max(lately, rises[-1] / widths[-1]))


def _exposure(lives: Lives, ages: np.ndarray) -> np.ndarray:
    """Return the total time for which units were watched below each age."""
    ends = np.where(lives.is_interval_censored, (lives.lower + lives.upper) / 2, lives.lower)
    return np.maximum.accumulate(time_up_to(ages, ends, lives.counts) - time_up_to(ages, lives.entry, lives.counts))


def time_up_to(edges: np.ndarray, ages: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Return the sum of min(age, edge) over the units, for each edge."""
    places = np.searchsorted(edges, ages)
    younger = np.bincount(places, counts, len(edges) + 1).cumsum()[:-1]
    their_ages = np.bincount(places, counts * ages, len(edges) + 1).cumsum()[:-1]
    return their_ages + (counts.sum() - younger) * edges


class CurveDraws:
    """So many curves that the records allow, by the Bayesian bootstrap of the failures."""

    def __init__(self, lives: Lives, count: int, rng: np.random.Generator) -> None:
        estimate = SurvivalEstimate(lives)
        self._curves = [estimate.curve(rng.gamma(estimate._failures)) for _ in range(count)]

    def cumulative_hazards(self, ages: np.ndarray) -> np.ndarray:
        """[draw, age]"""
        return np.array([-curve.logsf(ages) for curve in self._curves])
