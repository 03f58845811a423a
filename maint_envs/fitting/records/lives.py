"""Records of lifetimes, and what they show without any model."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from maint_envs.errors import TooLargeError
from maint_envs.fitting.records.table import MAX_ROWS

MOST_AGES = 5000
TURNBULL_ROUNDS = 300
ENOUGH_AT_RISK = 10

Refuse = Callable[[np.ndarray, str, str], None]
"""Takes a mask of wrong rows, the column's role and the fault, and raises if any row is wrong."""


class Lives(NamedTuple):
    """Holds lives that ended above `lower` and by `upper`.

    They are equal for a known age, and `upper` is inf for a survivor.
    """

    lower: np.ndarray
    upper: np.ndarray
    entry: np.ndarray
    """The age from which it was watched; above 0 if it is left-truncated."""
    counts: np.ndarray

    @property
    def failures(self) -> float:
        return float(self.counts[self.upper < np.inf].sum())

    @property
    def is_interval_censored(self) -> np.ndarray:
        return (self.lower < self.upper) & (self.upper < np.inf)

    def select(self, rows: np.ndarray | slice) -> "Lives":
        return Lives(*(column[rows] for column in self))

    @property
    def oldest(self) -> float:
        """Return the greatest age at which a unit was seen to work."""
        return float(self.lower.max())

    def merged(self) -> "Lives":
        """Return them with equal rows as one."""
        rows = self.select(np.argsort(self.lower))
        if (np.diff(rows.lower) == 0).any():
            rows = rows.select(np.lexsort((rows.entry, rows.upper, rows.lower)))
        is_first = np.ones(len(rows.counts), bool)
        is_first[1:] = np.any([column[1:] != column[:-1] for column in rows[:3]], axis=0)
        counts = np.bincount(is_first.cumsum() - 1, rows.counts)
        return rows.select(is_first)._replace(counts=counts).select(counts > 0)

    def from_age(self, age: float) -> "Lives":
        """Return them as if no unit had been watched before that age."""
        later = self.select((self.lower > age) | (self.entry >= age))
        return later._replace(entry=np.maximum(later.entry, age))

    def well_watched_from(self) -> float:
        """Return the age from which enough units are at risk.

        Before it, one failure can take the observed survival to 0.
        """
        entries = np.unique(self.entry)
        if len(entries) == 1:
            return float(entries[0])
        ends = np.where(self.upper < np.inf, self.upper, self.lower)

        def count_up_to_entries(ages: np.ndarray) -> np.ndarray:
            return np.bincount(np.searchsorted(entries, ages), self.counts, len(entries) + 1).cumsum()[:-1]

        at_risk = count_up_to_entries(self.entry) - count_up_to_entries(ends)
        busiest = int(at_risk.argmax())
        too_few = np.flatnonzero(at_risk[:busiest] < min(ENOUGH_AT_RISK, at_risk[busiest] / 2))
        start = entries[too_few[-1] + 1] if len(too_few) else entries[0]
        failed_before = (self.upper <= start).any()
        return float(start if failed_before and self.from_age(start).failures else entries[0])

    def mean_failures(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the ages of failure, and Nelson's estimate of the number of one machine's failures up to each.

        Each row is a stretch of one machine, from its entry on.
        """
        ages = np.sort(self.upper[self.upper < np.inf])
        at_risk = np.searchsorted(np.sort(self.entry), ages) - np.searchsorted(np.sort(self.lower), ages)
        return ages, np.cumsum(1 / at_risk)

    def survival(self) -> tuple[np.ndarray, np.ndarray]:
        """Return ages, and the share that outlives each: Kaplan and Meier's estimate or, with intervals, Turnbull's."""
        failed = self.upper < np.inf
        ages = np.unique(self.upper[failed])
        if len(ages) > MOST_AGES and self.is_interval_censored.any():
            ages = np.unique(np.quantile(ages, np.linspace(0, 1, MOST_AGES), method="higher"))

        def sum_by_age(begin: np.ndarray, end: np.ndarray, weights: np.ndarray) -> np.ndarray:
            """Return the sum of the weights of the rows whose range of places holds that age."""
            size = len(ages) + 2
            return (np.bincount(begin, weights, size) - np.bincount(end, weights, size)).cumsum()[: len(ages)]

        # Places among the ages: where a row comes under watch, and the first and last at which it may have failed.
        entered = np.searchsorted(ages, self.entry, "right")
        last = np.searchsorted(ages, self.upper)
        first = np.minimum(np.searchsorted(ages, self.lower, "right"), last)
        surely_at_risk = sum_by_age(entered, np.maximum(first, entered), self.counts)

        begin = first[failed]
        end = last[failed] + 1
        mass = np.full(len(ages), 1 / len(ages))
        rounds = TURNBULL_ROUNDS if (end - begin > 1).any() else 1
        for _ in range(rounds):  # share each failure among the ages at which it may have come
            cdf = np.append(0, mass.cumsum())
            shares = self.counts[failed] / np.maximum(cdf[end] - cdf[begin], 1e-300)
            covering = sum_by_age(begin, end, shares)
            at_risk = surely_at_risk + sum_by_age(begin, end, shares * cdf[end]) - cdf[:-1] * covering
            hazard = np.clip(mass * covering / np.maximum(at_risk, 1e-300), 0, 1)
            survival = np.cumprod(1 - hazard)
            mass = np.maximum(-np.diff(survival, prepend=1), 1e-12)
        return ages, survival


def _refuse_in_arrays(wrong: np.ndarray, role: str, fault: str) -> None:
    if wrong.any():
        name = {"time": "times", "count": "counts"}.get(role, role)
        raise ValueError(f"{name}, row {np.argmax(wrong)} (counting from 0): it {fault}")


def _spans_as_numbers(**given: ArrayLike | None) -> list[Any]:
    """Return the arguments with time spans as numbers: in NumPy's unit from minutes up if all have it, or in days."""
    arrays = {name: np.asarray(values) for name, values in given.items() if values is not None}
    spans = {}
    for name, array in arrays.items():
        kind = pd.api.types.infer_dtype(array.ravel())
        if kind.startswith("date"):
            raise ValueError(f"{name} holds dates; subtract the date at which each unit was new")
        if kind.startswith("timedelta"):
            spans[name] = array if array.dtype.kind == "m" else pd.to_timedelta(array.ravel()).to_numpy()
    if not spans:
        return list(given.values())
    if len(spans) < len(arrays):
        raise ValueError(f"{next(iter(spans))} holds time spans, so {' and '.join(arrays)} must all do")

    units = {np.datetime_data(array.dtype)[0] for array in spans.values()}
    unit = units.pop() if len(units) == 1 and units <= set("YMWDhm") else "D"
    numbers = {
        name: (array / np.ones((), f"timedelta64[{unit}]")).reshape(arrays[name].shape) for name, array in spans.items()
    }
    return [numbers.get(name) for name in given]


def lives_of(
    times: ArrayLike,
    failed: ArrayLike | None,
    entry: ArrayLike | None,
    upper: ArrayLike | None,
    counts: ArrayLike | None,
    refuse: Refuse = _refuse_in_arrays,
) -> Lives:
    """Checks the arguments of `fit_lifetime`. The result has a row for each of theirs."""
    if not np.ndim(times) or not np.size(times):
        raise ValueError("times must be a list with an entry for each unit")
    units = np.shape(times)[0]
    if units > MAX_ROWS:
        raise TooLargeError(f"times has over {MAX_ROWS:,} entries, the limit")
    times, entry, upper = _spans_as_numbers(times=times, entry=entry, upper=upper)
    if np.shape(times)[1:] == (2,) and upper is None:
        times, upper = np.transpose(times)

    def column(name: str, given: ArrayLike | None, default: ArrayLike) -> np.ndarray:
        try:
            return np.broadcast_to(np.asarray(default if given is None else given, float), units)
        except (TypeError, ValueError):
            raise ValueError(f"{name} must hold one number for each unit") from None

    lower = column("times", times, 0)
    failed = column("failed", failed, 1)
    entry = column("entry", entry, 0)
    upper = column("upper", upper, lower)
    counts = column("counts", counts, 1)
    refuse((failed != 0) & (failed != 1), "failed", "is neither 0 nor 1")
    refuse(upper < lower, "upper", "lies below the time")
    upper = np.where((failed == 0) | np.isnan(upper), np.inf, upper)
    refuse(~np.isfinite(lower), "time", "is not a number")
    refuse((lower < 0) | ((lower == 0) & ((upper == 0) | (upper == np.inf))), "time", "is not above 0")
    refuse(~(entry >= 0), "entry", "is not a number of 0 or more")
    refuse((entry > upper) | ((entry > lower) & (lower > 0)), "entry", "lies past the unit's time")
    refuse(entry == upper, "entry", "is the very time of failure, so the unit was never seen to work")
    refuse(~(counts >= 0) | (counts % 1 != 0), "count", "is not a whole number of 0 or more")

    return Lives(lower=np.maximum(lower, entry), upper=upper, entry=entry, counts=counts)
