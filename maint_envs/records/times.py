"""A column of times, as numbers or as dates in any common spelling. Dates count in days, and months in months."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from datetime import date, datetime
from functools import cache

import numpy as np
import pandas as pd
from dateutil import parser
from dateutil.relativedelta import relativedelta

from maint_envs.display.numbers import PLAIN_UNIT
from maint_envs.errors import unknown
from maint_envs.records.months import CODES, coded_months, guessed_months, spelt_years
from maint_envs.records.numbers import CellError, is_number

NUMBERS = PLAIN_UNIT

_CLOCK = re.compile(
    r"(?:T|,?\s+)(?P<time>\d{1,2}:\d\d(?::\d\d(?:[.,]\d+)?)?\s*(?:[AP]\.?M\.?)?)\s*(?:Z|UTC|GMT)?(?P<zone>[-+]\d\d:?(?:\d\d)?)?$",
    re.IGNORECASE,
)
_BETWEEN_NUMBERS = re.compile(r"[-/.年月]\s?|\s")
_DAY_FIRST = ["%d-%m-%Y", "%d-%m-%y", "%Y-%m-%d"]
_MONTH_FIRST = ["%m-%d-%Y", "%m-%d-%y", "%Y-%m-%d"]
_ANY_DAY = "2000-01-01"
_OTHER_CODES = {
    "YYYYDDD": re.compile(r"(19|20)\d\d[0-3]\d\d"),
    "DDMMYYYY or MMDDYYYY": re.compile(r"[0-3]?\d[0-3]\d(19|20)\d\d"),
    "YYYYMMDDhhmm": re.compile(r"(19|20)\d\d[01]\d[0-3]\d[0-2]\d[0-5]\d([0-5]\d)?"),
}
_ZONE_NAME = re.compile(r" \([^()]*\)$")
_PACKED_DATE = re.compile(r"((?:19|20)\d\d)(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])")


def read_times(
    cells: list[str], read_numbers: Callable[[list[str]], np.ndarray], day_first: bool | None, form: str | None = None
) -> tuple[np.ndarray, str]:
    """The times, and their unit: "day", "month", "year", or "time unit" for plain numbers."""
    if form not in (None, "number", *CODES):
        raise ValueError(unknown("time_format", form, ["number", *CODES]))
    if form in CODES:
        coded = coded_months(cells, form)
        if "yyyy" in form:
            return coded, "month"
        return coded / 12, "year"  # the short codes are those of registers that count in years
    if form is None:
        if (years := spelt_years(cells)) is not None:
            return years, "year"
        if (months := guessed_months(cells)) is not None:
            return months, "month"
        if not is_number(cells[0]) or all(map(_PACKED_DATE.fullmatch, cells)):
            return _dates(cells, day_first), "day"
        for name, code in _OTHER_CODES.items():
            if all(map(code.fullmatch, cells)):
                raise CellError(0, f"may be a date as {name}; write it as 2024-03-31, or pass --time-format number")
    times = read_numbers(cells)
    if not np.isfinite(times).all():
        raise CellError(int(np.argmin(np.isfinite(times))), "is not a number, or has another decimal mark", 0)
    return times, "hour" if all(":" in cell for cell in cells) else NUMBERS


def in_years(times: np.ndarray, unit: str) -> np.ndarray:
    """Plain numbers are taken to be years already."""
    if unit == "day":
        return 1 + (times - 1) / 365.2425
    if unit == "month":
        return times / 12
    return times


def a_century_earlier(time: float, unit: str) -> float:
    if unit == "day":
        day = date.fromordinal(int(time)) - relativedelta(years=100)
        return day.toordinal() + time % 1
    return time - (1200 if unit == "month" else 100)


def is_date(cell: str) -> bool:
    """A day or a month. Of the codes that are numbers too, only 20240331 counts."""
    if is_number(cell):
        return bool(_PACKED_DATE.fullmatch(cell))
    return not np.isnan(_both_readings([cell])).all() or guessed_months([cell]) is not None


def day_order_in(cells: Sequence[str]) -> bool | None:
    """Whether the day comes first, if the dates among the cells show it."""
    times = _both_readings(cells)
    day_first_fits, month_first_fits = ~np.isnan(times[~np.isnan(times).all(axis=1)]).any(axis=0)
    return None if day_first_fits == month_first_fits else bool(day_first_fits)


def _both_readings(cells: Sequence[str]) -> np.ndarray:
    """[cell, order]: the time in days, with the day first and with the month first."""
    days = np.empty((len(cells), 2))
    clocks = {}
    readings = cache(_readings)
    for place, cell in enumerate(cells):
        if cell.endswith(")"):
            cell = _ZONE_NAME.sub("", cell)
        clock = _CLOCK.search(cell)
        if clock:
            clocks[place] = clock["time"].replace(",", ".") + (clock["zone"] or "")
            cell = cell[: clock.start()]
        days[place] = readings(cell)
    if clocks:
        days[list(clocks)] += _day_fractions(list(clocks.values()))[:, None]
    return days


def _dates(cells: Sequence[str], day_first: bool | None) -> np.ndarray:
    times = _both_readings(cells)
    is_valid = ~np.isnan(times).all(axis=1)
    if not is_valid.all():
        raise CellError(int(np.argmin(is_valid)), "is not a date; write it as 2024-03-31, or all times as numbers")
    with_day_first, with_month_first = times.T
    if day_first is None:
        day_first = _has_day_first(with_day_first, with_month_first)
    chosen = with_day_first if day_first else with_month_first
    if np.isnan(chosen).any():
        raise CellError(_first_invalid(chosen), f"is not a date with the {'day' if day_first else 'month'} first")
    return chosen.copy()


def _has_day_first(with_day_first: np.ndarray, with_month_first: np.ndarray) -> bool:
    day_first_fits = not np.isnan(with_day_first).any()
    month_first_fits = not np.isnan(with_month_first).any()
    if not (day_first_fits or month_first_fits):
        fault = "has the month first, but another date has the day first; write all dates as 2024-03-31"
        raise CellError(_first_invalid(with_day_first), fault, _first_invalid(with_month_first))
    differ = with_day_first != with_month_first
    if day_first_fits and month_first_fits and differ.any():
        fault = "is ambiguous in day and month; pass --day-first or --month-first (day_first=)"
        raise CellError(int(np.argmax(differ)), fault)
    return day_first_fits


def _first_invalid(times: np.ndarray) -> int:
    return int(np.argmax(np.isnan(times)))


def _day_fractions(clocks: list[str]) -> np.ndarray:
    """Return the times of day as fractions of a day in UTC; NaN where there is no such time."""
    places, distinct = pd.factorize(pd.Series(clocks))
    ends_the_day = distinct.str.startswith("24:")
    texts = f"{_ANY_DAY} " + distinct.str.replace("^24:", "00:", regex=True)
    moments = pd.to_datetime(texts, format="mixed", utc=True, errors="coerce")
    fractions = (moments - pd.Timestamp(_ANY_DAY, tz="UTC")) / pd.Timedelta(days=1)
    return (fractions.to_numpy() + ends_the_day)[places]


def _readings(text: str) -> tuple[float, float]:
    """Return the day's number if the day is written first, and if the month is; NaN where that gives no date."""
    if re.search("[A-Za-z]{3}", text):
        day = _day_in_words(text)
        return day, day
    packed = _PACKED_DATE.fullmatch(text)
    with_hyphens = "-".join(packed.groups()) if packed else _BETWEEN_NUMBERS.sub("-", text.rstrip(".日"))
    return _day(with_hyphens, _DAY_FIRST), _day(with_hyphens, _MONTH_FIRST)


def _day_in_words(text: str) -> float:
    try:  # two different defaults show whether the text names its day, month and year
        one = parser.parse(text, default=datetime(2001, 1, 1))
        other = parser.parse(text, default=datetime(2003, 3, 3))
    except (ValueError, OverflowError):
        return np.nan
    return one.toordinal() if one == other else np.nan


def _day(text: str, formats: list[str]) -> float:
    for form in formats:
        with suppress(ValueError):
            return datetime.strptime(text, form).toordinal()
    return np.nan
