"""A column of times, as numbers or as dates in any common spelling. Dates count in days, and months in months."""

import re
from collections.abc import Sequence
from datetime import date, datetime
from functools import cache

import numpy as np
from dateutil import parser

from maint_envs.core.errors import unknown
from maint_envs.fitting.columns import CellError, read_numbers
from maint_envs.fitting.months import CODES, coded_months, guessed_months, spelt_years
from maint_envs.formats.sheets import parse_number

_CLOCK = re.compile(
    r"(?:T|,?\s+)(\d{1,2}):(\d\d)(?::(\d\d(?:[.,]\d+)?))?\s*(?:([AP])\.?M\.?)?\s*(?:Z|UTC|GMT)?(?:([-+])(\d\d):?(\d\d)?)?$",
    re.IGNORECASE,
)
_NUMERIC_DATE = re.compile(r"(\d{1,4})(?:[-/.年]\s?|\s)(\d{1,2})(?:[-/.月]\s?|\s)(\d{1,4})[.日]?")
_OTHER_CODES = {
    "YYYYDDD": re.compile(r"(19|20)\d\d[0-3]\d\d"),
    "DDMMYYYY or MMDDYYYY": re.compile(r"[0-3]?\d[0-3]\d(19|20)\d\d"),
    "YYYYMMDDhhmm": re.compile(r"(19|20)\d\d[01]\d[0-3]\d[0-2]\d[0-5]\d([0-5]\d)?"),
}
_ZONE_NAME = re.compile(r" \([^()]*\)$")
_PACKED_DATE = re.compile(r"((?:19|20)\d\d)(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])")


def read_times(
    cells: Sequence[str], separator: str, day_first: bool | None, form: str | None = None
) -> tuple[np.ndarray, str]:
    """The times, and their unit: "day", "month", "year", or "time unit" for plain numbers."""
    if form not in (None, "number", *CODES):
        raise ValueError(unknown("time_format", form, ["number", *CODES]))
    if form in CODES:  # the short codes are those of registers that count in years
        return (coded_months(cells, form), "month") if "yyyy" in form else (coded_months(cells, form) / 12, "year")
    if form is None:
        if (years := spelt_years(cells)) is not None:
            return years, "year"
        if (months := guessed_months(cells)) is not None:
            return months, "month"
        is_number = not (np.isnan(parse_number(cells[0], ".")) and np.isnan(parse_number(cells[0], ",")))
        if not is_number or all(map(_PACKED_DATE.fullmatch, cells)):
            return _dates(cells, day_first), "day"
        for name, code in _OTHER_CODES.items():
            if all(map(code.fullmatch, cells)):
                raise CellError(0, f"may be a date as {name}; write it as 2024-03-31, or pass --time-format number")
    times = read_numbers(cells, separator)
    if not np.isfinite(times).all():
        raise CellError(int(np.argmin(np.isfinite(times))), "is not a number, or has another decimal mark", 0)
    return times, "time unit"


def in_years(times: np.ndarray, unit: str) -> np.ndarray:
    """Plain numbers are taken to be years already."""
    return {"day": 1 + (times - 1) / 365.2425, "month": times / 12}.get(unit, times)


def _dates(cells: Sequence[str], day_first: bool | None) -> np.ndarray:
    days, clock, readings = np.empty((len(cells), 2)), np.zeros(len(cells)), cache(_readings)
    for place, cell in enumerate(cells):
        cell = _ZONE_NAME.sub("", cell) if cell.endswith(")") else cell
        if found := _CLOCK.search(cell):
            cell, clock[place] = cell[: found.start()], _day_fraction(*found.groups())
        days[place] = readings(cell)
    valid = ~np.isnan(days + clock[:, None])
    if not valid.any(axis=1).all():
        raise CellError(
            int(np.argmin(valid.any(axis=1))), "is not a date; write it as 2024-03-31, or all times as numbers"
        )
    fits = np.asarray(valid.all(axis=0))
    if day_first is None and not fits.any():
        fault = "has the month first, but another date has the day first; write all dates as 2024-03-31"
        raise CellError(int(np.argmin(valid[:, 0])), fault, int(np.argmin(valid[:, 1])))
    if day_first is None and fits.all() and (differ := days[:, 0] != days[:, 1]).any():
        raise CellError(
            int(np.argmax(differ)), "is ambiguous in day and month; pass --day-first or --month-first (day_first=)"
        )
    reading = int(not (fits[0] if day_first is None else day_first))
    if not fits[reading]:
        raise CellError(int(np.argmin(valid[:, reading])), f"is not a date with the {('day', 'month')[reading]} first")
    return days[:, reading] + clock


def _day_fraction(hour: str, minute: str, second: str, half: str, sign: str, zone_hour: str, zone_minute: str) -> float:
    hours, seconds = int(hour), float((second or "0").replace(",", "."))
    if hours > (12 if half else 24) or int(minute) > 59 or seconds >= 61:
        return np.nan
    if half:
        hours = hours % 12 + 12 * (half in "Pp")
    zone = int(sign + "1") * (60 * int(zone_hour) + int(zone_minute or 0)) if sign else 0
    return (60 * hours + int(minute) - zone + seconds / 60) / 1440


def _readings(text: str) -> tuple[float, float]:
    """The day's number if the day is written first, and if the month is; NaN where that gives no date."""
    if found := _PACKED_DATE.fullmatch(text) or _NUMERIC_DATE.fullmatch(text):
        first, second, third = map(int, found.groups())
        if len(found[1]) == 4:
            return (_day(first, second, third),) * 2
        year = {4: third, 2: third + (2000 if third < 69 else 1900)}.get(len(found[3]), 0)
        return _day(year, second, first), _day(year, first, second)
    if not re.search("[A-Za-z]{3}", text):
        return np.nan, np.nan
    try:  # two different defaults show whether the text names its day, month and year
        one, other = (parser.parse(text, default=datetime(year, year % 10, year % 10)) for year in (2001, 2003))
    except (ValueError, OverflowError):
        return np.nan, np.nan
    return (one.toordinal() if one == other else np.nan,) * 2


def _day(year: int, month: int, day: int) -> float:
    try:
        return date(year, month, day).toordinal()
    except ValueError:
        return np.nan
