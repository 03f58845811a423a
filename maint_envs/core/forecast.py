"""What a family gives back when it is asked what is coming."""

from numbers import Integral
from typing import NamedTuple

import numpy as np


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
