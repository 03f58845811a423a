"""Whether a fitted lifetime agrees with its records, and whether lives are alike as a fit takes them to be.

The check of fit cuts the ages into a few ranges, and gives the fitted hazard a factor of its own in each.
The likelihood ratio says whether that fits better. It holds under censoring and left truncation alike.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats
from scipy.ndimage import gaussian_filter1d
from scipy.optimize import minimize

from maint_envs.core.display import in_digits
from maint_envs.core.distributions import SurvivalCurve
from maint_envs.core.types import FrozenDistribution
from maint_envs.fitting.records.lives import Lives

# A lifetime from its records alone, for lives that no distribution fits.
#
# The failures and the units at risk are counted in narrow ranges of age, and each count is smoothed over the logarithm
# of the age. Their ratio is the cumulative hazard of Nelson and Aalen, without the steps before which an age would seem
# better than it is. Where failures are few, a gap between them would still seem safe, so one failure at each age is
# spread over the gaps on both sides. The curve ends at the oldest unit, and the hazard stays at its last level beyond.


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
    """Holds so many curves that the records allow, by the Bayesian bootstrap of the failures."""

    def __init__(self, lives: Lives, count: int, rng: np.random.Generator) -> None:
        estimate = SurvivalEstimate(lives)
        self._curves = [estimate.curve(rng.gamma(estimate._failures)) for _ in range(count)]

    def cumulative_hazards(self, ages: np.ndarray) -> np.ndarray:
        """Return them as [draw, age]."""
        return np.array([-curve.logsf(ages) for curve in self._curves])


# The checks


RANGE_COUNTS = (3, 4, 6, 9)
LEAST_FAILURES_IN_RANGE = 4
MISFIT_LEVEL = 0.025  # for each of RANGE_COUNTS; baselines/advice_coverage.py counts the false alarms of all together
NOTABLE_FACTOR = 0.1
CLUSTER_LEVEL = 1e-4  # small, since every age of failure is tried as the start of a cluster
TREND_SCORE = 2.6  # standard errors
NOTABLE_TREND = 0.02


class _Misfit(NamedTuple):
    p_value: float
    low: float
    high: float
    factor: float
    """On the hazard between those ages, where the fit is furthest off."""


def misfit(lives: Lives, distribution: FrozenDistribution, free_parameters: int) -> str | None:
    exposure = _Exposure(lives, distribution)
    found = []
    for count in RANGE_COUNTS:
        edges = _edges(lives, count)
        if lives.failures >= LEAST_FAILURES_IN_RANGE * count and len(edges) - 1 > free_parameters:
            found.append(exposure.test(edges, free_parameters))
    if not found or min(found).p_value > MISFIT_LEVEL:
        return None
    _, low, high, factor = min(found)
    ages = (
        f"between the ages {in_digits(low)} and {in_digits(high)}"
        if high < np.inf
        else f"past the age {in_digits(low)}"
    )
    return f"{ages}, units failed at {in_digits(factor, 2)} times the fitted rate"


def _edges(lives: Lives, count: int) -> np.ndarray:
    """Return the edges of ranges with about equally many failures."""
    failed = lives.select(lives.upper < np.inf)
    shares = np.arange(1, count) / count
    inner = np.quantile(failed.upper, shares, weights=failed.counts, method="inverted_cdf")
    if not lives.is_interval_censored.any():  # ages may have been rounded, so an edge lies between two of them
        ages = np.unique(lives.lower)
        inner = np.append((ages[1:] + ages[:-1]) / 2, np.inf)[np.searchsorted(ages, inner)]
    return np.unique([0, *inner[inner < lives.oldest], np.inf])


class _Exposure:
    """The fitted cumulative hazard that each unit met, range by range."""

    def __init__(self, lives: Lives, distribution: FrozenDistribution) -> None:
        self._lives = lives
        self._distribution = distribution
        self._at_entry = self._hazard(lives.entry)
        self._at_lower = self._hazard(lives.lower)
        self._at_upper = self._hazard(lives.upper[lives.is_interval_censored])

    def _hazard(self, ages: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            return np.minimum(-self._distribution.logsf(ages), 1e100)

    def test(self, edges: np.ndarray, free_parameters: int) -> _Misfit:
        lives = self._lives
        at_edges = self._hazard(edges)
        ranges = list(pairwise(at_edges))
        survived = np.array(
            [lives.counts @ (self._at_lower.clip(*ends) - self._at_entry.clip(*ends)) for ends in ranges]
        )
        exact = lives.select(lives.lower == lives.upper)
        failures = np.bincount(np.searchsorted(edges, exact.upper) - 1, exact.counts, len(ranges))
        at_start = self._at_lower[lives.is_interval_censored]
        in_intervals = np.array([self._at_upper.clip(*ends) - at_start.clip(*ends) for ends in ranges])
        interval_counts = lives.counts[lives.is_interval_censored]

        def negative_log_and_gradient(log_factors: np.ndarray) -> tuple[float, np.ndarray]:
            factors = np.exp(log_factors)
            hazards = np.clip(factors @ in_intervals, 1e-300, 500)
            value = failures @ log_factors - survived @ factors + interval_counts @ np.log(-np.expm1(-hazards))
            gradient = failures + factors * (in_intervals @ (interval_counts / np.expm1(hazards)) - survived)
            return -value, -gradient

        # A search that stops short only makes the test more cautious, so its status is not needed.
        unchanged = np.zeros(len(ranges))
        search = minimize(negative_log_and_gradient, unchanged, jac=True, bounds=[(-10, 10)] * len(ranges))
        as_fitted, gradient = negative_log_and_gradient(unchanged)
        # Among very many failures, a misfit too small to matter would show.
        statistic = 2 * (as_fitted - search.fun) - NOTABLE_FACTOR**2 * lives.failures
        worst = int(np.abs(gradient * search.x).argmax())
        # The fit was not made on these ranges, so its parameters take a little less than a degree of freedom each.
        freedom = len(ranges) - 0.9 * free_parameters
        factor = round(float(np.exp(search.x[worst])), 3)
        return _Misfit(float(stats.chi2.sf(statistic, freedom)), edges[worst], edges[worst + 1], factor)


def cluster_before(age: float, lives: Lives, distribution: FrozenDistribution) -> str | None:
    """Return where far more units failed just before that age than the fit expects, if they did."""
    failed = lives.select((lives.lower == lives.upper) & (lives.upper < age))
    starts, places = np.unique(failed.upper, return_inverse=True)
    if not len(starts) or lives.is_interval_censored.any():
        return None
    observed = np.bincount(places, failed.counts)[::-1].cumsum()[::-1]
    edges, at_ends, at_entries = (
        -distribution.logsf(np.minimum(ages, age)) for ages in (np.append(starts, age), lives.lower, lives.entry)
    )
    up_to_edges = time_up_to(edges, at_ends, lives.counts) - time_up_to(edges, at_entries, lives.counts)
    expected = up_to_edges[-1] - up_to_edges[:-1]
    p_values = stats.poisson.sf(observed - 1, expected)
    worst = p_values.argmin()
    if not p_values[worst] < CLUSTER_LEVEL:
        return None
    return (
        f"{observed[worst]:,.0f} units failed between the ages {in_digits(starts[worst])} and {in_digits(age)}, where "
        f"it expects {in_digits(expected[worst], 2)}"
    )


def failures_stop(lives: Lives) -> str | None:
    """Return whether a few weak units failed early, and the others have since run for far longer without a failure."""
    last_failure = lives.upper[lives.upper < np.inf].max()
    time_before = lives.counts @ (np.minimum(lives.lower, last_failure) - np.minimum(lives.entry, last_failure))
    time_after = lives.counts @ (np.maximum(lives.lower, last_failure) - np.maximum(lives.entry, last_failure))
    share_before = time_before / (time_before + time_after) if time_after else 1.0
    probability_at_a_constant_rate = share_before**lives.failures
    if share_before > 0.5 or probability_at_a_constant_rate > 1e-4:
        return None
    share = lives.failures / lives.counts.sum()
    return (
        f"failures stop at the age {in_digits(last_failure)}, though units ran up to {in_digits(lives.oldest)}: it "
        f"seems that {100 * share:.2g}% of the units are weak, and the records say nothing of how long the others last"
    )


def trend(lives: Lives, assets: np.ndarray) -> str | None:
    """Return whether an asset's lives change from each to the next. The rows of one asset are in the order of time.

    If each repair renews, every order of an asset's completed lives is equally likely, however much assets differ. The
    test compares the slope of log life on its number with its spread over those orders.
    """
    is_complete = (lives.lower == lives.upper) & (lives.counts == 1)
    rows = pd.DataFrame({"asset": assets[is_complete], "life": np.log(lives.lower[is_complete])})
    rows = rows[rows["asset"].duplicated(keep=False)]
    rows["number"] = rows.groupby("asset").cumcount()
    centred = rows[["life", "number"]] - rows.groupby("asset").transform("mean")
    squares = (centred**2).groupby(rows["asset"]).sum()
    variance = (squares["life"] * squares["number"] / (rows.groupby("asset").size() - 1)).sum()
    covariance = centred["life"] @ centred["number"]
    if not variance or abs(covariance) < TREND_SCORE * np.sqrt(variance):
        return None
    change = np.expm1(covariance / squares["number"].sum())
    if abs(change) < NOTABLE_TREND:
        return None
    verb = "shorten" if change < 0 else "lengthen"
    return f"an asset's lives {verb} from repair to repair, by about {abs(change):.0%} each time"


def are_alike(log_likelihood: float, of_parts: Sequence[float], free_parameters: int) -> bool:
    """Test that by the likelihood ratio of one fit to all the parts, against a fit to each."""
    statistic = 2 * (sum(of_parts) - log_likelihood)
    return bool(stats.chi2.sf(statistic, free_parameters * (len(of_parts) - 1)) > 0.01)
