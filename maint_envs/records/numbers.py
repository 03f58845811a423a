"""A column of numbers, with either decimal mark, or as hours and minutes."""

import io
import re
from collections.abc import Sequence
from contextlib import suppress

import numpy as np
import pandas as pd

from maint_envs.formats.sheets import decimal_mark, parse_number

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
    """NaN where a cell holds none. 379:30 is 379.5 hours."""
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
    """NumPy reads them many times as fast as `parse_number`. pandas is faster still, once it has started."""
    if len(cells) < LONG_COLUMN:
        return np.array(cells, float)
    lines = io.BytesIO("\n".join(["number", *cells, ""]).encode())
    return pd.read_csv(lines, dtype=float, na_filter=False, skip_blank_lines=False)["number"].to_numpy()


def is_number(cell: str) -> bool:
    """Under either decimal mark."""
    return not all(np.isnan(read_numbers([cell], ",", mark)[0]) for mark in ".,")


def _hours(cell: str) -> float:
    found = _HOURS_AND_MINUTES.fullmatch(cell)
    if not found:
        return np.nan
    hours, minutes, seconds = found.groups()
    return int(hours) + int(minutes) / 60 + float(seconds or 0) / 3600
