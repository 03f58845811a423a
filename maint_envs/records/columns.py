"""The columns of a table by their roles, and errors that name the row and column of a cell."""

from collections import Counter
from collections.abc import Callable, Iterable
from typing import TypeVar

import numpy as np
import pandas as pd

from maint_envs.formats.sheets import folded, tidied
from maint_envs.records.numbers import LONG_COLUMN, CellError, read_numbers
from maint_envs.records.table import Table

T = TypeVar("T")
MOST_TALLIED = 12
NO_NUMBER = "is not a number"
SHEET = "sheet"
"""As a column's name, it stands for the sheet of each row unless a column has that title."""


class Columns:
    """`names` are the titles by role, and a role's option is its first word. Those that the table lacks are ignored."""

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
        """Each column's role."""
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
        """As numbers, with the file's decimal mark; NaN where a cell holds none."""
        return read_numbers(cells, self.table.separator, self.table.decimal)

    def numbers_or_nan(self, role: str) -> np.ndarray:
        return self.read(role, lambda cells: (self.parse(cells), None))[0]

    def numbers_in(self, role: str, empty: float | None = None) -> np.ndarray:
        """`empty` is what an empty cell stands for, if it may be so."""
        values = self.numbers_or_nan(role)
        if empty is not None:
            values[self.cells[role] == ""] = empty
        self.refuse(np.isnan(values), role, NO_NUMBER)
        return values

    def words_in(self, role: str) -> np.ndarray:
        """Names that differ only in their letter case or spaces get the first spelling."""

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
        """Of the column in which that record has this role."""
        return self.names[role]


def _distinct(cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the place of each cell among some that have them all. A long column with few repeats stays as it is."""
    sample = cells[: LONG_COLUMN // 5]
    if len(cells) > LONG_COLUMN and len(pd.unique(sample)) > 0.9 * len(sample):
        return np.arange(len(cells)), cells
    return pd.factorize(cells)


def tally(words: Iterable[str]) -> str:
    """The commonest words, each with how often it occurs."""
    counts = Counter(words).most_common()
    text = ", ".join(f"{word!r} ({count:,})" for word, count in counts[:MOST_TALLIED])
    if len(counts) > MOST_TALLIED:
        text += f" and {len(counts) - MOST_TALLIED} more"
    return text


def left_out_in_words(rows: int) -> str:
    return f"left out: {counted(rows, 'row')}, as the notes say" if rows else "left out: no row"


def counted(number: float, noun: str) -> str:
    return f"1 {noun}" if number == 1 else f"{number:,.0f} {noun}s"
