"""A column of times, as numbers or as dates in any common spelling. Dates count in days."""

import re
from collections.abc import Sequence
from datetime import date, datetime
from functools import cache

import numpy as np
from dateutil import parser

from maint_envs.fitting.columns import CellError
from maint_envs.formats.sheets import decimal_mark, parse_number

_CLOCK = re.compile(
    r"(?:T|,?\s+)(\d{1,2}):(\d\d)(?::(\d\d(?:[.,]\d+)?))?\s*(?:([AP])\.?M\.?)?\s*(?:Z|UTC|GMT)?(?:([-+])(\d\d):?(\d\d)?)?$",
    re.IGNORECASE,
)
_NUMERIC_DATE = re.compile(r"(\d{1,4})(?:[-/.年]\s?|\s)(\d{1,2})(?:[-/.月]\s?|\s)(\d{1,4})[.日]?")
_PACKED_DATE = re.compile(r"((?:19|20)\d\d)(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])")


def read_times(cells: Sequence[str], separator: str, day_first: bool | None) -> tuple[np.ndarray, bool]:
    """The times, and whether they were dates."""
    is_number = not (np.isnan(parse_number(cells[0], ".")) and np.isnan(parse_number(cells[0], ",")))
    if not is_number or all(map(_PACKED_DATE.fullmatch, cells)):
        return _dates(cells, day_first), True
    mark = decimal_mark(cells, separator)
    if mark is None:
        place = next(place for place, cell in enumerate(cells) if "." in cell or "," in cell)
        raise CellError(place, "may have a decimal mark or a thousands separator; save it without grouping digits")
    times = np.array([parse_number(cell, mark) for cell in cells])
    if not np.isfinite(times).all():
        raise CellError(int(np.argmin(np.isfinite(times))), f"is not a number with the decimal mark {mark!r}", 0)
    return times, False


def _dates(cells: Sequence[str], day_first: bool | None) -> np.ndarray:
    days, clock, readings = np.empty((len(cells), 2)), np.zeros(len(cells)), cache(_readings)
    for place, cell in enumerate(cells):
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
    return days[:, reading] - days[:, reading].min() + clock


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
