"""Columns of times, and the ages between two of them."""

import re
from dataclasses import dataclass, replace
from datetime import date
from typing import NamedTuple

import numpy as np
import pandas as pd

from maint_envs.records.columns import Columns
from maint_envs.records.times import NUMBERS, a_century_earlier, day_order_in, in_years, read_times

EARLIEST_YEAR = 1000
LATEST_YEAR = 2200
YEARS_AHEAD = 10  # a two-digit year that lies further ahead is of the last century
_FULL_YEAR = re.compile(r"\d{4}")


class Times(NamedTuple):
    values: np.ndarray
    unit: str


@dataclass(frozen=True)
class TimeFormat:
    day_first: bool | None = None
    code: str | None = None

    def settled_by(self, sheet: Columns, roles: list[str]) -> "TimeFormat":
        """The order of day and month that one column shows holds for the others too."""
        present = [role for role in roles if role in sheet.cells]
        if self.day_first is not None or len(present) < 2:
            return self
        cells = pd.unique(np.concatenate([sheet.cells[role] for role in present]))
        return replace(self, day_first=day_order_in([cell for cell in cells if cell]))


def times_in(sheet: Columns, role: str, form: TimeFormat) -> Times:
    times = Times(*sheet.read(role, lambda cells: read_times(cells, sheet.parse, form.day_first, form.code)))
    return _not_after(sheet, role, times, date.today().year + YEARS_AHEAD)


def ages_at(sheet: Columns, times: Times, form: TimeFormat) -> Times:
    """The time since that in the column "built"."""
    built = times_in(sheet, "built", TimeFormat(form.day_first))
    built = _not_after(sheet, "built", built, in_years(times.values, times.unit).max())
    if built.unit == times.unit and not (times.unit == NUMBERS and are_years(times.values)):
        return Times(times.values - built.values, times.unit)

    for role, (values, unit) in (("time", times), ("built", built)):
        is_two_digits = values.max() < 100 and values.max() > 0
        if unit == NUMBERS and (built.unit != times.unit or is_two_digits):
            sheet.refuse((values < EARLIEST_YEAR) | (values > LATEST_YEAR), role, "is not a year or a date")
    unit = NUMBERS if built.unit == times.unit else "year"
    return Times(in_years(*times) - in_years(*built), unit)


def are_years(values: np.ndarray) -> bool:
    return bool(values.min() >= 1900 and values.max() <= 2100)


def _not_after(sheet: Columns, role: str, times: Times, last_year: float) -> Times:
    """Two-digit years that would lie after that moment are moved back by a century."""
    if times.unit == NUMBERS or last_year < EARLIEST_YEAR:
        return times
    values = times.values.copy()
    for row in np.flatnonzero(in_years(*times) > last_year + 1):
        if not _FULL_YEAR.search(sheet.cells[role][row]):
            values[row] = a_century_earlier(values[row], times.unit)
    return Times(values, times.unit)
