"""Named columns of a sheet, and errors that name the row and column of a cell."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

import numpy as np
import pandas as pd

from maint_envs.core.errors import TooLargeError, unknown
from maint_envs.core.types import PathLike
from maint_envs.formats.sheets import Row, decimal_mark, folded, parse_number, read_rows, read_sheets

T = TypeVar("T")
MAX_ROWS = 5_000_000
NO_NUMBER = "is not a number"
_SUMMARIES = {"total", "totals", "grand total", "sum", "average", "mean", "summe", "gesamt", "totaal"}
_WIDE_SIGNS = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
_YEAR_TITLE = re.compile(r"(\D*)((?:19|20)\d\d(?:-\d\d){0,2})(?:\.0| 00:00:00)?(\D*)")


class CellError(ValueError):
    """A fault in the cell at `place` among those given; `other` is one that it conflicts with."""

    def __init__(self, place: int, fault: str, other: int | None = None) -> None:
        super().__init__(fault)
        self.place, self.other = place, other


class Columns:
    """The wanted columns of every sheet that has them, with the way back from a cell to its row.

    `names` are by role; a role's option is its first word. With `wide`, a file that has a column for each year in place
    of "time" and "condition" is read as if it had a row for each filled cell.
    """

    def __init__(
        self, path: PathLike, names: dict[str, str], optional: set[str], words: Sequence[str], wide: bool = False
    ) -> None:
        self.path, self.names, self._optional = path, names, optional
        needed = {folded(name) for role, name in names.items() if role not in optional}
        beside_years = needed - {folded(names.get(role, "")) for role in ("time", "condition")}
        words = [*names.values(), *words]
        found = read_sheets(path, lambda cells: needed <= set(map(folded, cells)), words)
        self.is_wide = wide and not found.rows
        if self.is_wide:
            found = read_sheets(path, lambda row: beside_years <= set(map(folded, row)) and len(_years(row)) > 1, words)
        if not found.rows:
            raise self._missing_column()
        self.separator, self.unused, self._sheets = found.separator, list[str](), list(found.rows)
        self.cells: dict[str, list[str]] = {}
        numbers, self.notes = list[int](), list[str]()
        self._ends = [self._take(name, rows, numbers) for name, rows in found.rows.items()]
        if not numbers:
            raise ValueError(f"{path} has a header but no records")
        self.numbers = np.array(numbers)
        self.notes += [f"read the sheets {', '.join(self._sheets)} as one table"] * (len(self._sheets) > 1)
        if found.passed_over:
            self.notes.append(f"passed over the sheets without the columns: {', '.join(found.passed_over)}")

    def _take(self, sheet: str, rows: Iterator[Row], numbers: list[int]) -> int:
        (header_row, header), source = next(rows), f"{self.path}{f', sheet {sheet!r}' * (len(self._sheets) > 1)}"
        titles, years = [folded(title) for title in header], _years(header) if self.is_wide else {}
        for name in self.names.values():
            if titles.count(folded(name)) > 1:
                raise ValueError(f"{source}, row {header_row}: two columns are named {name!r}; rename one")
        places = {role: titles.index(folded(name)) for role, name in self.names.items() if folded(name) in titles}
        if years:
            places |= {"time": len(header), "condition": len(header) + 1}
        own = [place for role, place in places.items() if not role.startswith("covariate")]
        if len(set(own)) < len(own):
            raise ValueError(f"asset, time, condition and action must name different columns, not {self.names}")
        if numbers and (odd := places.keys() ^ self.cells.keys()):
            raise ValueError(f"{source}: the column {self.names[min(odd)]!r} must be in every sheet, or in none")
        self.unused = [title for place, title in enumerate(header) if title and place not in places.values()]
        width, targets = len(header), [(self.cells.setdefault(role, []), place) for role, place in places.items()]
        cells = before = list[str]()
        for number, following in rows:
            before, cells, kept = cells, following, len(numbers)
            if len(cells) != width:
                if any(cells[width:]):
                    raise ValueError(
                        f"{source}, row {number} has {len(cells)} cells, but the header has {width}; "
                        f"quote any text or number with {self.separator!r} in it"
                    )
                cells = (cells + [""] * width)[:width]
            for row in [[*cells, year, cells[at]] for at, year in years.items() if cells[at]] if years else (cells,):
                numbers.append(number)
                for column, place in targets:
                    column.append(row[place])
            if len(numbers) > MAX_ROWS:
                raise TooLargeError(f"{self.path} has over {MAX_ROWS:,} rows, the limit")
        if before and folded(cells[0]).rstrip(":") in _SUMMARIES and cells[0] != before[0]:
            self.notes.append(f"left out row {number}, since {cells[0]!r} sums up the others")
            del numbers[kept:]
            for entries in self.cells.values():
                del entries[kept:]
        return len(numbers)

    def _missing_column(self) -> ValueError:
        wanted = {folded(name) for name in self.names.values()}
        found = read_rows(self.path, lambda cells: sum(map(bool, cells)) > 2 and bool(wanted & set(map(folded, cells))))
        found = found or read_rows(self.path, lambda cells: sum(map(bool, cells)) > 1)
        header = next(found[0])[1] if found else []
        spared = self._optional | ({"time", "condition"} if self.is_wide and len(_years(header)) > 1 else set())
        missing = [r for r, name in self.names.items() if r not in spared and folded(name) not in map(folded, header)]
        if not header or not missing:
            return ValueError(f"{self.path} has no header row with the columns {', '.join(self.names.values())}")
        hint = unknown("column", self.names[missing[0]], header)
        other = "; for times to failure, pass --lifetimes" * ("condition" in missing)
        return ValueError(f"{self.path}: name the column with --{missing[0].split()[0]}: {hint}{other}")

    def read(self, role: str, convert: Callable[[list[str]], tuple[np.ndarray, T]]) -> tuple[np.ndarray, T]:
        """Convert each distinct cell of a column once."""
        codes, distinct = pd.factorize(np.array(self.cells[role], object))
        try:
            values, more = convert(distinct.tolist())
        except CellError as error:
            beside = f" (compare {self.row(int(np.argmax(codes == error.other)))})" if error.other is not None else ""
            raise self.fault(int(np.argmax(codes == error.place)), role, f"{error}{beside}") from None
        return values[codes], more

    def numbers_in(self, role: str, empty: float | None = None) -> np.ndarray:
        """`empty` is what an empty cell stands for, if it may be so."""
        values = self.read(role, lambda cells: (read_numbers(cells, self.separator), None))[0]
        if empty is not None:
            values[np.array(self.cells[role], object) == ""] = empty
        self.refuse(np.isnan(values) & (np.array(self.cells[role], object) != "" if empty else True), role, NO_NUMBER)
        return values

    def counts(self) -> np.ndarray:
        counts = self.numbers_in("count")
        self.refuse((counts < 0) | (counts % 1 != 0), "count", "is not a whole number of 0 or more")
        return counts

    def refuse(self, wrong: np.ndarray, role: str, fault: str) -> None:
        if wrong.any():
            raise self.fault(int(np.argmax(wrong)), role, fault)

    def _sheet_of(self, index: int) -> str:
        return f" of {self._sheets[np.searchsorted(self._ends, index, 'right')]!r}" * (len(self._sheets) > 1)

    def row(self, index: int) -> str:
        return f"row {self.numbers[index]}{self._sheet_of(index)}"

    def fault(self, index: int, role: str, fault: str) -> ValueError:
        cell = self.cells[role][index]
        name = self.cells["time"][index] if self.is_wide and role == "condition" else self.names[role]
        return ValueError(
            f"{self.path}, {self.row(index)}, column {name!r}: {repr(cell[:60]) if cell else 'the cell'} {fault}"
        )

    def listed(self, indices: np.ndarray) -> str:
        first = dict.fromkeys(self.row(index).removeprefix("row ") for index in np.sort(indices)[:5])
        return f"row{'s' * (len(first) > 1)} {', '.join(first)}" + f" and {len(indices) - 5:,} more" * (
            len(indices) > 5
        )


def _years(header: list[str]) -> dict[int, str]:
    """The columns whose titles are a year or month, perhaps among the same words each: "2014", "rating 2014"."""
    found = {place: match for place, title in enumerate(header) if (match := _YEAR_TITLE.fullmatch(title))}
    return (
        {place: match[2] for place, match in found.items()} if len({m.group(1, 3) for m in found.values()}) == 1 else {}
    )


def read_numbers(cells: Sequence[str], separator: str) -> np.ndarray:
    """NaN where a cell holds none."""
    cells = [cell if cell.isascii() else cell.translate(_WIDE_SIGNS) for cell in cells]
    mark = decimal_mark([cell for cell in cells if not cell[:1].isalpha()], separator)
    if mark is None:
        place = next(place for place, cell in enumerate(cells) if "." in cell or "," in cell)
        raise CellError(place, "may have a decimal mark or a thousands separator; save it without grouping digits")
    return np.array([parse_number(cell, mark) for cell in cells])


def tally(words: Sequence[str]) -> str:
    """The commonest words, each with how often it occurs."""
    counts = Counter(words).most_common()
    return ", ".join(f"{word!r} ({count:,})" for word, count in counts[:12]) + f" and {len(counts) - 12} more" * (
        len(counts) > 12
    )
