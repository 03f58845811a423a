"""What a family is given, and gives back, when it is asked what to do today and what is coming."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from numbers import Integral
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from maint_envs.core.solution import Solution

# What a family is given, and gives back, when it is asked what to do today.


ASSET = "asset"
CONDITION = "condition"
COUNT = "count"
PERIOD = "period"
INSPECT = "inspect"
"""The action for an asset whose last reading is too old to act on, or to wait on."""

SolveLater = Callable[[], Solution]
"""A family calls it once it has read the table, so that a fault there shows before a long solve."""


class Today(Protocol):
    """Reads the user's table of assets as they are now, so that no family parses a cell. Errors name the cell."""

    period: float
    """The time until the next visit, and the length of each period of a forecast."""

    def __len__(self) -> int: ...

    def has(self, title: str) -> bool: ...

    def texts(self, title: str) -> list[str]: ...

    def numbers(self, title: str) -> np.ndarray:
        """Return a finite number for each row."""

    def amounts(self, title: str, default: float | None = None) -> np.ndarray:
        """Return a number of 0 or more for each row. With a `default`, the column may be missing."""

    def whole_numbers(self, title: str, low: ArrayLike, high: ArrayLike) -> np.ndarray:
        """Return one for each row. The limits hold for all rows, or are by row."""

    def tuples(self, title: str, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        """Return [row, entry], from cells with a whole number for each of the limits."""

    def common_tuple(self, title: str, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        """Return the tuple that stands in one row, or is the same in all that have it."""

    def has_single_numbers(self, title: str) -> bool:
        """Return whether there is such a column, and none of its cells is a tuple."""

    def counts(self) -> np.ndarray:
        """Return for how many like units each row stands."""

    def components(self, title: str, names: Sequence[str], shared_names: Sequence[str]) -> np.ndarray:
        """Return the component of each row. Each must have one row, under its name or one that it shares."""

    def conditions(self, scales: Sequence[Sequence[str]]) -> np.ndarray:
        """Return the place of each row's condition among the names. One scale serves all rows, or each has its own."""

    def beliefs(self, names: Sequence[str]) -> dict[str, np.ndarray]:
        """Return the columns `P(name)`, which must sum to about 1 in each row, scaled so that they do."""

    def histories(self) -> list[np.ndarray]:
        """Return each asset's rows in the order of the column `period`, which must count from 0 without a gap."""

    def only(self, rows: np.ndarray) -> "Today":
        """Return the table with only these rows."""

    def refuse(self, wrong: np.ndarray, title: str, fault: str) -> None:
        """Raise for the first of the wrong rows, if there is any."""

    def fault(self, row: int | None, title: str | None, fault: str) -> ValueError:
        """Return the error for a cell or, with None, for a whole row or the whole table."""


@dataclass(frozen=True, kw_only=True)
class ActionCosts:
    """Says what each action would cost in each row of the table. Arrays are by row, unless they say otherwise."""

    rows: np.ndarray | slice = field(default_factory=lambda: slice(None))
    """The rows of the table that it is for; by default all."""
    names: Sequence[str]
    chosen: np.ndarray
    """The number of the best action among the names."""
    is_allowed: np.ndarray
    """[row, action]"""
    extra: np.ndarray
    """[row, action]: what taking it this once adds to the total cost; NaN where that is not known."""
    is_due: np.ndarray
    """Whether the action is work, and not merely to carry on."""
    as_read: dict[str, Sequence[object] | np.ndarray]
    """The columns of the table that were used, beside the asset."""
    details: dict[str, Sequence[object] | np.ndarray] = field(default_factory=dict)
    """Further columns on the action."""
    failure_probability: np.ndarray | None = None
    """That of having failed by the next visit, if it is left to run."""
    cost_of_waiting: np.ndarray | None = None
    """What leaving it until the next visit adds to the total cost; NaN if it cannot be left."""
    notes: tuple[str, ...] = ()

    def next_best(self) -> tuple[list[str], np.ndarray]:
        """Return the name and the extra cost of the best other action; "" and NaN where there is no choice."""
        is_other = self.is_allowed & (np.arange(len(self.names)) != self.chosen[:, None])
        best = np.where(is_other, np.fmin(self.extra, np.finfo(float).max), np.inf).argmin(axis=1)
        has_a_choice = np.asarray(is_other.any(axis=1))
        names = np.where(has_a_choice, np.array(self.names, object)[best], "")
        return names.tolist(), np.where(has_a_choice, self.extra[np.arange(len(best)), best], np.nan)


def require_own_period(today: Today, name: str) -> None:
    if today.period != 1:
        raise ValueError(f"period: the next visit comes after one of {name}'s own periods, so it must be 1")


# What a family gives back when it is asked what is coming.


class Forecast(NamedTuple):
    """The expectations for each coming period. Work that is due at a period's very start counts in that period."""

    planned: np.ndarray
    failures: np.ndarray
    cost: np.ndarray
    error: float = 0.0
    """How far off a number of replacements or failures may be; 0 if they are exact."""


def whole_periods(period: float, name: str) -> int:
    """Return `period` for a model whose decisions come once in each of its own periods."""
    if not (isinstance(period, Integral) or float(period).is_integer()):
        raise ValueError(f"period counts the periods of {name}, so it must be a whole number, not {period!r}")
    return int(period)


def in_rows(by_period: np.ndarray, period: int) -> np.ndarray:
    """Return the sums over each run of so many periods, which are along the last axis."""
    return by_period.reshape(*by_period.shape[:-1], -1, period).sum(axis=-1)
