"""Reading a column of cells as numbers, as months or as dates."""

import calendar
import io
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from datetime import date, datetime
from functools import cache

import numpy as np
import pandas as pd
from dateutil import parser
from dateutil.relativedelta import relativedelta

from maint_envs.core.display import PLAIN_UNIT
from maint_envs.core.sheets import decimal_mark, parse_number
from maint_envs.errors import unknown

# A column of numbers, with either decimal mark, or as hours and minutes.


LONG_COLUMN = 100_000
_WIDE_SIGNS = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
_HOURS_AND_MINUTES = re.compile(r"(\d+):([0-5]\d)(?::([0-5]\d(?:\.\d+)?))?")
DIGITS_AND_DOTS = re.compile(r"[0-9.]*")


class CellError(ValueError):
    """A fault in the cell at `place` among those given; `other` is one that it conflicts with."""

    def __init__(self, place: int, fault: str, other: int | None = None) -> None:
        super().__init__(fault)
        self.place = place
        self.other = other


def read_numbers(cells: Sequence[str], separator: str, decimal: str | None = None) -> np.ndarray:
    """Return the numbers, with NaN where a cell holds none. 379:30 is 379.5 hours."""
    joined = "".join(cells)
    if not joined.isascii():
        cells = [cell.translate(_WIDE_SIGNS) for cell in cells]
    are_plain = DIGITS_AND_DOTS.fullmatch(joined)
    mark = decimal or decimal_mark(
        cells if are_plain else [cell for cell in cells if not cell[:1].isalpha()], separator
    )
    if mark is None:
        place = next(place for place, cell in enumerate(cells) if "." in cell or "," in cell)
        fault = (
            'may have a decimal mark or a thousands separator; name the decimal mark: --decimal "." or --decimal ","'
        )
        raise CellError(place, fault)
    if mark == "." and are_plain:
        with suppress(ValueError):  # as for an empty cell
            return _plain_numbers(cells)
    return np.array([_hours(cell) if ":" in cell else parse_number(cell, mark) for cell in cells])


def _plain_numbers(cells: Sequence[str]) -> np.ndarray:
    """Read them with NumPy, which is many times as fast as `parse_number`, or with pandas, which is faster once
    started.
    """
    if len(cells) < LONG_COLUMN:
        return np.array(cells, float)
    lines = io.BytesIO("\n".join(["number", *cells, ""]).encode())
    return pd.read_csv(lines, dtype=float, na_filter=False, skip_blank_lines=False)["number"].to_numpy()


def is_number(cell: str) -> bool:
    """Return whether it is one under either decimal mark."""
    return not all(np.isnan(read_numbers([cell], ",", mark)[0]) for mark in ".,")


def _hours(cell: str) -> float:
    found = _HOURS_AND_MINUTES.fullmatch(cell)
    if not found:
        return np.nan
    hours, minutes, seconds = found.groups()
    return int(hours) + int(minutes) / 60 + float(seconds or 0) / 3600


# Months, quarters and years in their common spellings and codes.


_YEAR = r"(?P<y>(?:1[89]|20)\d\d)"
_MONTH = r"(?P<m>0?[1-9]|1[0-2])"
_PADDED = r"(?P<m>0[1-9]|1[0-2])"
_NAME = r"(?P<m>[a-z]{3,9})\.?"
CODES = {
    "yyyymm": _YEAR + _PADDED,
    "mmyyyy": _MONTH + _YEAR,
    "yyyy.mm": _YEAR + r"[.,](?P<m>0[1-9]|1[0-2]?)",
    "mm.yyyy": _MONTH + "[.,]" + _YEAR,
    "mmyy": _MONTH + r"(?P<y>\d\d)",
    "yymm": r"(?P<y>\d{0,2})" + _PADDED,
}
_SPELLINGS = [
    _YEAR + "(?:[-/ 年]|-?m)" + _MONTH + "月?",
    _MONTH + "[-/ ]" + _YEAR,
    _NAME + r"[-/ ,']*(?P<y>\d\d|\d{4})",
    _YEAR + "[-/ ]*" + _NAME,
    _YEAR + "[-/ ]?q(?P<q>[1-4])",
    "q(?P<q>[1-4])[-/ ]?" + _YEAR,
    _PADDED + r"[-/](?P<y>\d\d)",
]
_NAMES = [name.casefold() for name in calendar.month_name]


def full_year(two_digits: int) -> int:
    return two_digits + (2000 if two_digits < 69 else 1900)


def _month(pattern: str, cell: str) -> float:
    """Return the month, counted from January of the year 0, or NaN if the cell does not fit the pattern."""
    found = re.fullmatch(pattern, cell.casefold().removesuffix(".0"))
    if not found:
        return np.nan
    parts = found.groupdict()
    year = int(parts["y"] or 0)
    if year <= 99:
        year = full_year(year)

    if "q" in parts:
        month = 3 * int(parts["q"]) - 2
    elif parts["m"] == "1" and pattern == CODES["yyyy.mm"]:  # a spreadsheet shortens 2015.10 to 2015.1
        month = 10
    elif parts["m"].isdigit():
        month = int(parts["m"])
    else:
        named = [number for number, name in enumerate(_NAMES) if name.startswith(parts["m"])]
        if not named:
            return np.nan
        month = named[0]
    return 12 * year + month - 1


def _all_months(patterns: Sequence[str], cells: Sequence[str]) -> np.ndarray | None:
    """Return None unless every cell fits one of the patterns."""
    months = []
    for cell in cells:
        readings = (_month(pattern, cell) for pattern in patterns)
        month = next((reading for reading in readings if not np.isnan(reading)), None)
        if month is None:
            return None
        months.append(month)
    return np.array(months, float)


def coded_months(cells: Sequence[str], code: str) -> np.ndarray:
    months = np.array([_month(CODES[code], cell) for cell in cells], float)
    if np.isnan(months).any():
        raise CellError(int(np.argmax(np.isnan(months))), f"is not a month in the form {code}")
    return months


def spelt_years(cells: Sequence[str]) -> np.ndarray | None:
    """Return the years from FY2015 or 2015/16."""
    years = []
    for cell in cells:
        found = re.fullmatch(rf"(fy ?)?{_YEAR}(?:[-/](?:\d\d)?(\d\d))?", cell.casefold())
        if not found:
            return None
        prefix, year, next_year = found.groups()
        if not (prefix or next_year):
            return None
        if next_year and int(next_year) != (int(year) + 1) % 100:
            return None
        years.append(float(year))
    return np.array(years)


def guessed_months(cells: Sequence[str]) -> np.ndarray | None:
    """Return the months that all cells spell. A short code, which may as well be a plain number, is refused."""
    candidates = [_SPELLINGS, [CODES["yyyymm"]], [CODES["mmyyyy"]], [CODES["mm.yyyy"]]]
    if not all(cell.endswith(".1") for cell in cells):
        candidates.append([CODES["yyyy.mm"]])
    for patterns in candidates:
        months = _all_months(patterns, cells)
        if months is not None:
            return months

    for code in ("mmyy", "yymm"):
        months = _all_months([CODES[code]], cells)
        if months is not None and _are_plausible(months, code):
            fault = f"may be a month in the form {code.upper()}; pass --time-format {code}, or --time-format number"
            raise CellError(0, fault)
    return None


def _are_plausible(months: np.ndarray, code: str) -> bool:
    years = np.unique(months // 12)
    if code == "yymm" and set(years) <= {2019, 2020}:  # so the cells are years such as 1905 and 2012
        return False
    are_varied = len(years) > 1 and len(np.unique(months % 12)) > 1
    are_round_numbers = not (years % 5).any()
    return bool(are_varied and not are_round_numbers and years.min() >= 1970 and years.max() <= 2040)


# A column of times, as numbers or as dates in any common spelling. Dates count in days, and months in months.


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
    """Return the times, and their unit: "day", "month", "year", or "time unit" for plain numbers."""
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
    """Return the times in years. Plain numbers are taken to be years already."""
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
    """Return whether it is a day or a month. Of the codes that are numbers too, only 20240331 counts."""
    if is_number(cell):
        return bool(_PACKED_DATE.fullmatch(cell))
    return not np.isnan(_both_readings([cell])).all() or guessed_months([cell]) is not None


def day_order_in(cells: Sequence[str]) -> bool | None:
    """Return whether the day comes first, if the dates among the cells show it."""
    times = _both_readings(cells)
    day_first_fits, month_first_fits = ~np.isnan(times[~np.isnan(times).all(axis=1)]).any(axis=0)
    return None if day_first_fits == month_first_fits else bool(day_first_fits)


def _both_readings(cells: Sequence[str]) -> np.ndarray:
    """Return [cell, order]: the time in days, with the day first and with the month first."""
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
