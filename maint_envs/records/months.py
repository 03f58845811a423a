"""Months, quarters and years in their common spellings and codes."""

import calendar
import re
from collections.abc import Sequence

import numpy as np

from maint_envs.records.numbers import CellError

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
    """Counted from January of the year 0. NaN if the cell does not fit the pattern."""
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
    """None unless every cell fits one of the patterns."""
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
    """From FY2015 or 2015/16."""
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
    """The months that all cells spell. A short code, which may as well be a plain number, is refused."""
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
