"""The columns of a table by their roles, and errors that name the row and column of a cell."""

import re
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from datetime import date
from typing import NamedTuple, TypeVar

import numpy as np
import pandas as pd

from maint_envs.core.sheets import folded, tidied
from maint_envs.fitting.records.cells import (
    LONG_COLUMN,
    NUMBERS,
    CellError,
    a_century_earlier,
    day_order_in,
    in_years,
    read_numbers,
    read_times,
)
from maint_envs.fitting.records.table import Table

T = TypeVar("T")
MOST_TALLIED = 12
NO_NUMBER = "is not a number"
SHEET = "sheet"
"""As a column's name, it stands for the sheet of each row unless a column has that title."""


class Columns:
    """Finds columns by role.

    `names` are their titles, of which missing ones are ignored. A role's option is its first word.
    """

    def __init__(self, table: Table, names: dict[str, str]) -> None:
        if len(table.sheets) > 1 and not table.has(SHEET):
            table = table.with_column(SHEET, np.array(table.sheets, object)[table.sheet_numbers])
        self.table = table
        self.names = {role: name for role, name in names.items() if table.has(name)}
        self.cells = {role: table.column(name) for role, name in self.names.items()}
        self.row = table.row
        self.listed = table.listed

    def __len__(self) -> int:
        return len(self.table)

    def select(self, rows: np.ndarray) -> "Columns":
        return Columns(self.table.select(rows), self.names)

    @property
    def unused(self) -> list[str]:
        used = set(map(folded, self.names.values()))
        return [title for title in self.table.titles if folded(title) not in used]

    def in_words(self) -> str:
        """Return each column's role."""
        places = {folded(title): place for place, title in enumerate(self.table.titles)}
        in_order = sorted(self.names.items(), key=lambda item: places.get(folded(item[1]), len(places)))
        text = "columns: " + ", ".join(f"{name!r} as --{role.split()[0]}" for role, name in in_order)
        if self.unused:
            text += "; not used: " + ", ".join(map(repr, self.unused[:MOST_TALLIED]))
        if len(self.unused) > MOST_TALLIED:
            text += f" and {len(self.unused) - MOST_TALLIED} more"
        return text

    def read(self, role: str, convert: Callable[[list[str]], tuple[np.ndarray, T]]) -> tuple[np.ndarray, T]:
        """Convert each distinct cell of a column once."""
        codes, distinct = _distinct(self.cells[role])
        try:
            values, more = convert(distinct.tolist())
        except CellError as error:
            fault = str(error)
            if error.other is not None:
                fault += f" (compare {self.row(int(np.argmax(codes == error.other)))})"
            raise self.fault(int(np.argmax(codes == error.place)), role, fault) from None
        return values[codes], more

    def parse(self, cells: list[str]) -> np.ndarray:
        """Read the cells as numbers, with the file's decimal mark; NaN where a cell holds none."""
        return read_numbers(cells, self.table.separator, self.table.decimal)

    def numbers_or_nan(self, role: str) -> np.ndarray:
        return self.read(role, lambda cells: (self.parse(cells), None))[0]

    def numbers_in(self, role: str, empty: float | None = None) -> np.ndarray:
        """Return a column's numbers. `empty` is what an empty cell stands for, if it may be so."""
        values = self.numbers_or_nan(role)
        if empty is not None:
            values[self.cells[role] == ""] = empty
        self.refuse(np.isnan(values), role, NO_NUMBER)
        return values

    def words_in(self, role: str) -> np.ndarray:
        """Return a column's words. Names that differ only in their letter case or spaces get the first spelling."""

        def in_one_spelling(cells: list[str]) -> tuple[np.ndarray, None]:
            first: dict[str, str] = {}
            return np.array([first.setdefault(folded(cell), tidied(cell)) for cell in cells], object), None

        return self.read(role, in_one_spelling)[0]

    def counts(self) -> np.ndarray:
        counts = self.numbers_in("count")
        self.refuse((counts < 0) | (counts % 1 != 0), "count", "is not a whole number of 0 or more")
        return counts

    def require_filled(self, role: str) -> None:
        self.refuse(self.cells[role] == "", role, "is empty; fill it in or delete the row")

    def refuse(self, wrong: np.ndarray, role: str, fault: str) -> None:
        if wrong.any():
            raise self.fault(int(np.argmax(wrong)), role, fault)

    def fault(self, index: int, role: str, fault: str) -> ValueError:
        cell = self.cells[role][index]
        shown = repr(cell[:60]) if cell else "the cell"
        return ValueError(
            f"{self.table.source}, {self.row(index)}, column {self.title(index, role)!r}: {shown} {fault}"
        )

    def title(self, index: int, role: str) -> str:
        """Return the title of the column in which that record has this role."""
        return self.names[role]


def _distinct(cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the place of each cell among some that have them all. A long column with few repeats stays as it is."""
    sample = cells[: LONG_COLUMN // 5]
    if len(cells) > LONG_COLUMN and len(pd.unique(sample)) > 0.9 * len(sample):
        return np.arange(len(cells)), cells
    return pd.factorize(cells)


def tally(words: Iterable[str]) -> str:
    """Return the commonest words, each with how often it occurs."""
    counts = Counter(words).most_common()
    text = ", ".join(f"{word!r} ({count:,})" for word, count in counts[:MOST_TALLIED])
    if len(counts) > MOST_TALLIED:
        text += f" and {len(counts) - MOST_TALLIED} more"
    return text


def left_out_in_words(rows: int) -> str:
    return f"left out: {counted(rows, 'row')}, as the notes say" if rows else "left out: no row"


def counted(number: float, noun: str) -> str:
    return f"1 {noun}" if number == 1 else f"{number:,.0f} {noun}s"


# Columns of times, and the ages between two of them.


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
        """Apply the order of day and month that one column shows to the others too."""
        present = [role for role in roles if role in sheet.cells]
        if self.day_first is not None or len(present) < 2:
            return self
        cells = pd.unique(np.concatenate([sheet.cells[role] for role in present]))
        return replace(self, day_first=day_order_in([cell for cell in cells if cell]))


def times_in(sheet: Columns, role: str, form: TimeFormat) -> Times:
    times = Times(*sheet.read(role, lambda cells: read_times(cells, sheet.parse, form.day_first, form.code)))
    return _not_after(sheet, role, times, date.today().year + YEARS_AHEAD)


def ages_at(sheet: Columns, times: Times, form: TimeFormat) -> Times:
    """Return the time since that in the column "built"."""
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
    """Move two-digit years that would lie after that moment back by a century."""
    if times.unit == NUMBERS or last_year < EARLIEST_YEAR:
        return times
    values = times.values.copy()
    for row in np.flatnonzero(in_years(*times) > last_year + 1):
        if not _FULL_YEAR.search(sheet.cells[role][row]):
            values[row] = a_century_earlier(values[row], times.unit)
    return Times(values, times.unit)
