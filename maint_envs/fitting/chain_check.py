"""Whether a fitted chain agrees with its log.

A *life* runs from a renewal or a first inspection. The fitted share at some time is what the chain expects from the
lives' starts. The observed one carries each life on from its latest inspection, so that the two agree on average under
the chain, whenever and why ever assets are inspected or renewed.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from maint_envs.core.display import in_digits
from maint_envs.fitting.chain_likelihood import after_times, uniformised
from maint_envs.fitting.records.log import InspectionLog
from maint_envs.fitting.records.pairing import FIRST_SEEN, GOES_ON, KNOWN_NEW

TIMES = 8
MOST_INTERVALS = 20_000
SIGNIFICANT = 3.6  # standard errors
NOTABLE = 0.04  # a difference of shares


@dataclass(frozen=True, eq=False)
class FitCheck:
    times: np.ndarray
    observed: np.ndarray
    fitted: np.ndarray
    """[time, condition]: shares of the lives, by the time since their start."""
    warning: str | None


class Beliefs(NamedTuple):
    """The probabilities of the true conditions, where grades may be misread."""

    after_interval: np.ndarray
    by_first_reading: np.ndarray


class _Discrepancy(NamedTuple):
    standard_errors: float
    words: str


def check_fit(
    log: InspectionLog,
    generator: np.ndarray,
    *,
    factors: np.ndarray | float = 1.0,
    exact_failures: bool = False,
    beliefs: Beliefs | None = None,
) -> FitCheck:
    """Check the chain against its log. `factors` scale the rates in each interval."""
    lives = _Lives(log, generator, factors, exact_failures, beliefs)
    times = np.unique(np.quantile(lives.age, np.linspace(0, 0.95, TIMES + 1)[1:], method="nearest"))
    observed_shares = []
    fitted_shares = []
    discrepancies = []
    for time in times:
        observed, fitted = lives.conditions_at(time)
        observed_shares.append(observed.mean(axis=0))
        fitted_shares.append(fitted.mean(axis=0))
        for k, name in enumerate(log.conditions[1:], 1):
            what = f"the share in {name} or worse after {in_digits(time)} {log.unit}s"
            discrepancies.append(_discrepancy(what, observed[:, k:].sum(axis=1), fitted[:, k:].sum(axis=1)))
    if beliefs is None:
        discrepancies += lives.signs_of_memory(lives.predictions())

    worst = max(discrepancies)
    warning = None
    if worst.standard_errors > SIGNIFICANT:
        warning = f"the plain chain disagrees with the log: {worst.words}"
    return FitCheck(times, np.array(observed_shares), np.array(fitted_shares), warning)


def check_predictions(log: InspectionLog, generator: np.ndarray, predicted: np.ndarray) -> str | None:
    """Return where another model's predictions for the intervals' ends disagree with the log, if they do."""
    lives = _Lives(log, generator, factors=1.0, exact_failures=False, beliefs=None)
    discrepancies = lives.signs_of_memory(predicted)
    is_old = lives.age > np.median(lives.age)
    for k, name in enumerate(log.conditions[1:], 1):
        for rows in (is_old & (log.before < k), ~is_old & (log.before < k)):
            discrepancies.append(
                _discrepancy(f"the share that reach {name}", log.after[rows] >= k, predicted[rows, k:].sum(axis=1))
            )
    worst = max(discrepancies)
    return worst.words if worst.standard_errors > SIGNIFICANT else None


def _discrepancy(what: str, observed: np.ndarray, fitted: np.ndarray) -> _Discrepancy:
    """Return the discrepancy between some events and their probabilities."""
    excess = abs((observed - fitted).sum())
    if not len(fitted) or excess < NOTABLE * len(fitted):
        return _Discrepancy(0, "")
    words = f"{what} is {observed.mean():.0%}, where the fit has {fitted.mean():.0%}"
    return _Discrepancy((excess - 0.5) / np.sqrt(fitted @ (1 - fitted) + 0.25), words)


class _Lives:
    """The intervals of a log, life by life. Of a long log, only some lives are kept."""

    def __init__(
        self,
        log: InspectionLog,
        generator: np.ndarray,
        factors: np.ndarray | float,
        exact_failures: bool,
        beliefs: Beliefs | None,
    ) -> None:
        self.generator = generator
        self.exact_failures = exact_failures
        link = np.full(len(log.after), FIRST_SEEN) if log.link is None else log.link
        every = 1 + len(link) // MOST_INTERVALS
        kept = np.flatnonzero((np.cumsum(link != GOES_ON) - 1) % every == 0)

        # By interval.
        self.before = log.before[kept]
        self.after = log.after[kept]
        self.length = log.interval[kept]
        self.measured = None if log.measured is None else log.measured[kept]
        self.sheet = None if log.sheet is None else log.sheet[kept]
        self.renewals = pd.Series(link == KNOWN_NEW).groupby(log.asset).cumsum().to_numpy()[kept]
        self.factors = np.broadcast_to(factors, len(link))[kept]
        self.starts_a_life = link[kept] != GOES_ON
        self.life = np.cumsum(self.starts_a_life) - 1
        self.first_intervals = np.flatnonzero(self.starts_a_life)
        elapsed = self.length.cumsum()
        self.age = elapsed - (elapsed - self.length)[self.first_intervals][self.life]  # at the interval's end

        surely = np.eye(len(generator))
        first_readings = self.before[self.first_intervals]
        self.at_start = surely[first_readings]
        self.at_end = surely[self.after]
        if beliefs is not None:
            is_unsure = link[kept][self.first_intervals] == FIRST_SEEN
            self.at_start[is_unsure] = beliefs.by_first_reading[first_readings[is_unsure]]
            self.at_end = beliefs.after_interval[kept]
        self.chain = uniformised(generator, 1.01 * self.age.max() * self.factors.max())

    def conditions_at(self, time: float) -> tuple[np.ndarray, np.ndarray]:
        """Return [life, condition]: the probabilities given its latest inspection, and those given its start alone."""
        is_past = self.age <= time * (1 + 1e-9)
        intervals = np.bincount(self.life)
        past_intervals = np.bincount(self.life, is_past).astype(int)
        was_inspected = past_intervals > 0
        latest = self.first_intervals + past_intervals - 1
        current = self.first_intervals + np.minimum(past_intervals, intervals - 1)
        since_latest = np.maximum(time - self.age[latest] * was_inspected, 0) * self.factors[current]

        last_known = np.where(was_inspected[:, None], self.at_end[latest], self.at_start)
        observed = after_times(last_known, since_latest, self.chain)
        if self.exact_failures:  # a failure would be on record by now
            goes_on = (past_intervals < intervals) & (observed[:, :-1].sum(axis=1) > 0)
            observed[goes_on, -1] = 0
            observed /= observed.sum(axis=1, keepdims=True)
        since_start = np.bincount(self.life, self.length * self.factors * is_past) + since_latest
        return observed, after_times(self.at_start, since_start, self.chain)

    def predictions(self) -> np.ndarray:
        """Return [interval, condition]: the chain's probabilities for its end."""
        return after_times(np.eye(len(self.generator))[self.before], self.length * self.factors, self.chain)

    def signs_of_memory(self, predicted: np.ndarray) -> list[_Discrepancy]:
        """Test whether an asset's past tells if it stays more often than predicted.

        With right predictions it does not.
        """
        last = len(self.generator) - 1
        compared = self.before < last
        if self.exact_failures:  # the interval's own end then depends on failure, so only the others are compared
            compared &= self.after < last
            predicted[:, last] = 0
            predicted /= np.maximum(predicted.sum(axis=1, keepdims=True), 1e-300)
        intervals = np.arange(len(self.before))
        stayed = self.after == self.before
        probability_of_staying = predicted[intervals, self.before]

        just_arrived = ~self.starts_a_life & np.roll(self.after > self.before, 1)
        began = self.age - self.length
        first_in_condition = np.maximum.accumulate(intervals * (just_arrived | self.starts_a_life))
        time_in_condition = began - began[first_in_condition]
        is_early = time_in_condition * self.factors * -self.generator.diagonal()[self.before] < 0.5
        kinds = {
            "have just reached it": just_arrived,
            "did not just reach it": ~just_arrived,
            "have been seen in it for under half a mean stay": is_early,
            "have been seen in it for longer": ~is_early,
        }
        discrepancies = []
        for kind, is_of_kind in kinds.items():
            what = f"the share that stay in a condition, of those that {kind},"
            rows = compared & is_of_kind
            discrepancies.append(_discrepancy(what, stayed[rows], probability_of_staying[rows]))

        departures = _Departures(self.before, ~stayed, 1 - probability_of_staying, compared)
        discrepancies.append(departures.trend(time_in_condition, "have been in it for longer"))
        discrepancies.append(
            departures.trend(self.renewals, "have been renewed more often, as if repairs did not renew,")
        )
        if self.measured is not None:
            discrepancies.append(departures.trend(self.measured, "measure worse within it"))
        if self.sheet is not None:
            for name in np.unique(self.sheet):
                discrepancies.append(departures.trend(self.sheet == name, f"are in the sheet {name!r}"))
        return discrepancies


class _Departures(NamedTuple):
    """Holds, by interval, whether the asset left its condition, and how likely the chain takes that to be."""

    condition: np.ndarray
    left: np.ndarray
    probability: np.ndarray
    is_compared: np.ndarray

    def trend(self, amounts: np.ndarray, which: str) -> _Discrepancy:
        """Return the score test of whether leaving depends on these amounts, within each condition."""
        rows = self.is_compared & ~np.isnan(amounts)
        condition = self.condition[rows]
        probability = self.probability[rows]
        variances = probability * (1 - probability) + 1e-12
        ranks = pd.Series(amounts[rows], dtype=float).groupby(condition).rank(pct=True).to_numpy()
        means = np.bincount(condition, variances * ranks) / np.maximum(np.bincount(condition, variances), 1e-300)
        centred = ranks - means[condition]
        is_high = centred > 1e-9
        if not is_high.any():
            return _Discrepancy(0, "")

        seen = self.left[rows][is_high].mean()
        expected = probability[is_high].mean()
        if abs(seen - expected) < NOTABLE * min(1, 5 * expected):
            return _Discrepancy(0, "")
        score = abs(centred @ (self.left[rows] - probability)) - np.abs(centred).max() / 2
        words = (
            f"of the assets in a condition, those that {which} leave it in {seen:.0%} of the intervals, "
            f"where the fit has {expected:.0%}"
        )
        return _Discrepancy(score / np.sqrt(centred**2 @ variances), words)
