"""Months, quarters and years in their common spellings and codes."""

import calendar
import re
from collections.abc import Sequence

import numpy as np

from maint_envs.fitting.columns import CellError

_YEAR, _MONTH = r"(?P<y>(?:1[89]|20)\d\d)", r"(?P<m>0?[1-9]|1[0-2])"
_PADDED, _NAME = r"(?P<m>0[1-9]|1[0-2])", r"(?P<m>[a-z]{3,9})\.?"
CODES = {
    "yyyymm": _YEAR + _PADDED,
    "mmyyyy": _MONTH + _YEAR,
    "yyyy.mm": _YEAR + r"[.,](?P<m>0[1-9]|1[0-2]?)",
    "mm.yyyy": _MONTH + "[.,]" + _YEAR,
    "mmyy": _MONTH + r"(?P<y>\d\d)",
    "yymm": r"(?P<y>\d{0,2})" + _PADDED,
}
_SPELLINGS = [
    _YEAR + "(?:[-/ 年]|-?m)" + _MONTH + "月?", _MONTH + "[-/ ]" + _YEAR, _NAME + r"[-/ ,']*(?P<y>\d\d|\d{4})",
    _YEAR + "[-/ ]*" + _NAME, _YEAR + "[-/ ]?q(?P<q>[1-4])", "q(?P<q>[1-4])[-/ ]?" + _YEAR,
    _PADDED + r"[-/](?P<y>\d\d)",
]  # fmt: skip
_NAMES = [name.casefold() for name in calendar.month_name]


def _month(pattern: str, cell: str) -> float:
    if not (found := re.fullmatch(pattern, cell.casefold().removesuffix(".0"))):
        return np.nan
    parts = found.groupdict()
    year, month = int(parts["y"] or 0), parts.get("m") or str(3 * int(parts["q"]) - 2)
    year += 0 if year > 99 else 2000 if year < 69 else 1900
    if month.isdigit():  # a spreadsheet shortens 2015.10 to 2015.1
        return 12 * year + (10 if month == "1" and pattern == CODES["yyyy.mm"] else int(month)) - 1
    return next((12 * year + k - 1 for k, name in enumerate(_NAMES) if name.startswith(month)), np.nan)


def _all_months(patterns: Sequence[str], cells: Sequence[str]) -> np.ndarray | None:
    months = []
    for cell in cells:
        months.append(next((month for each in patterns if not np.isnan(month := _month(each, cell))), np.nan))
        if np.isnan(months[-1]):
            return None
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
        if not found or not (found[1] or found[3]) or (found[3] and int(found[3]) != (int(found["y"]) + 1) % 100):
            return None
        years.append(float(found["y"]))
    return np.array(years)


def guessed_months(cells: Sequence[str]) -> np.ndarray | None:
    """The months that all cells spell. A short code, which may as well be a plain number, is refused."""
    for patterns in (_SPELLINGS, *([CODES[code]] for code in ("yyyymm", "mmyyyy", "mm.yyyy"))):
        if (months := _all_months(patterns, cells)) is not None:
            return months
    if any(cell[-2:] != ".1" for cell in cells) and (months := _all_months([CODES["yyyy.mm"]], cells)) is not None:
        return months
    for code in ("mmyy", "yymm"):
        if (months := _all_months([CODES[code]], cells)) is not None:
            years = np.unique(months // 12)
            plausible = len(years) > 1 and years.min() >= 1970 and years.max() <= 2040 and (years % 5).any()
            if plausible and len(np.unique(months % 12)) > 1 and not (code == "yymm" and set(years) <= {2019, 2020}):
                fault = f"may be a month in the form {code.upper()}; pass --time-format {code}, or --time-format number"
                raise CellError(0, fault)
    return None
