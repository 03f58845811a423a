"""Named columns of a sheet, and errors that name the row and column of a cell."""

from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np
import pandas as pd

from maint_envs.core.errors import TooLargeError, unknown
from maint_envs.core.types import PathLike
from maint_envs.formats.sheets import folded, read_rows

T = TypeVar("T")
MAX_ROWS = 5_000_000


class CellError(ValueError):
    """A fault in the cell at `place` among those given; `other` is one that it conflicts with."""

    def __init__(self, place: int, fault: str, other: int | None = None) -> None:
        super().__init__(fault)
        self.place, self.other = place, other


class Columns:
    """The wanted columns of a file, with the way back from a cell to its row."""

    def __init__(self, path: PathLike, names: dict[str, str], optional: set[str], words: Sequence[str]) -> None:
        self.path, self.names = path, names
        needed = {folded(name) for role, name in names.items() if role not in optional}
        found = read_rows(path, lambda cells: needed <= set(map(folded, cells)), [*names.values(), *words])
        if found is None:
            raise self._missing_column(optional)
        rows, self.separator = found
        header_row, header = next(rows)
        titles = [folded(title) for title in header]
        for name in names.values():
            if titles.count(folded(name)) > 1:
                raise ValueError(f"{path}, row {header_row}: two columns are named {name!r}; rename one")
        places = {role: titles.index(folded(name)) for role, name in names.items() if folded(name) in titles}
        if len(set(places.values())) < len(places):
            raise ValueError(f"asset, time, condition and action must name different columns, not {names}")
        self.cells: dict[str, list[str]] = {role: [] for role in places}
        numbers, width, targets = [], len(header), [(self.cells[role], place) for role, place in places.items()]
        for number, cells in rows:
            if len(cells) != width:
                if any(cells[width:]):
                    raise ValueError(
                        f"{path}, row {number} has {len(cells)} cells, but the header has {width}; "
                        f"quote any text or number with {self.separator!r} in it"
                    )
                cells += [""] * (width - len(cells))
            numbers.append(number)
            if len(numbers) > MAX_ROWS:
                raise TooLargeError(f"{path} has over {MAX_ROWS:,} rows, the limit")
            for column, place in targets:
                column.append(cells[place])
        if not numbers:
            raise ValueError(f"{path} has a header but no inspections")
        self.numbers = np.array(numbers)

    def _missing_column(self, optional: set[str]) -> ValueError:
        wanted = {folded(name) for name in self.names.values()}
        found = read_rows(self.path, lambda cells: sum(map(bool, cells)) > 2 and bool(wanted & set(map(folded, cells))))
        found = found or read_rows(self.path, lambda cells: sum(map(bool, cells)) > 1)
        header = next(found[0])[1] if found else []
        missing = [r for r, name in self.names.items() if r not in optional and folded(name) not in map(folded, header)]
        if not header or not missing:
            return ValueError(f"{self.path} has no header row with the columns {', '.join(self.names.values())}")
        hint = unknown("column", self.names[missing[0]], header)
        return ValueError(f"{self.path}: name the column with --{missing[0]}: {hint}")

    def read(self, role: str, convert: Callable[[list[str]], tuple[np.ndarray, T]]) -> tuple[np.ndarray, T]:
        """Convert each distinct cell of a column once."""
        codes, distinct = pd.factorize(np.array(self.cells[role], object))
        try:
            values, more = convert(distinct.tolist())
        except CellError as error:
            beside = (
                f" (compare row {self.numbers[np.argmax(codes == error.other)]})" if error.other is not None else ""
            )
            raise self.fault(int(np.argmax(codes == error.place)), role, f"{error}{beside}") from None
        return values[codes], more

    def fault(self, index: int, role: str, fault: str) -> ValueError:
        cell = self.cells[role][index]
        shown = repr(cell[:60]) if cell else "the cell"
        return ValueError(f"{self.path}, row {self.numbers[index]}, column {self.names[role]!r}: {shown} {fault}")

    def listed(self, indices: np.ndarray) -> str:
        numbers = np.sort(self.numbers[indices])
        return (
            f"row{'s' * (len(numbers) > 1)} {', '.join(map(str, numbers[:5]))}"
            + f" and {len(numbers) - 5:,} more" * (len(numbers) > 5)
        )
