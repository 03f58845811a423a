"""Matrices as people write them down, in a file or in Python: with labels, percentages, fractions or blanks."""

import warnings
from collections.abc import Mapping
from contextlib import suppress
from itertools import chain
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from maint_envs.formats.sheets import INFINITIES, Row, decimal_mark, folded, parse_number, read_sheets
from maint_envs.parameters.labelled import Labelled, is_header
from maint_envs.types import PathLike

if TYPE_CHECKING:
    import pandas as pd

_EMPTY = ("", "-", "\u2013")


def _value(cell: str, mark: str) -> float:
    if folded(cell) in INFINITIES:
        return np.inf
    if cell.endswith("%"):
        return parse_number(cell[:-1].strip(), mark) / 100
    numerator, _, denominator = cell.partition("/")
    value = parse_number(numerator.strip(), mark)
    if denominator:
        value /= parse_number(denominator.strip(), mark) or np.nan
    return value


def _is_number(cell: str) -> bool:
    return not (np.isnan(_value(cell, ".")) and np.isnan(_value(cell, ",")))


def _has_numbers(cells: list[str]) -> bool:
    return any(map(_is_number, cells))


class _Table(NamedTuple):
    header: list[str]
    rows: list[Row]
    separator: str


class _FirstRowOfNumbers:
    """A test for `read_sheets`, which also keeps the row before the first that passes."""

    def __init__(self, least_cells: int) -> None:
        self.least_cells = least_cells
        self.row_before: list[str] = []
        self._has_passed = False

    def __call__(self, cells: list[str]) -> bool:
        passes = sum(map(bool, cells)) >= self.least_cells and _has_numbers(cells)
        self._has_passed |= passes
        if not self._has_passed:
            self.row_before = cells
        return passes


def _read_table(path: PathLike) -> _Table:
    """A title may hold a number, so a row of one cell starts the table only if no wider one does."""
    for least_cells in (2, 1):
        test = _FirstRowOfNumbers(least_cells)
        sheets = read_sheets(path, test)
        if sheets.rows:
            name, *others = sheets.rows
            if others:
                warnings.warn(f"{path}: of several sheets with numbers, only {name!r} is read", stacklevel=2)
            return _Table(test.row_before, list(sheets.rows[name]), sheets.separator)
    raise ValueError(f"{path} holds no numbers separated by commas, semicolons or tabs")


def read_matrix(path: PathLike, probabilities: bool = False) -> Labelled:
    """Titles are passed over. Among `probabilities`, an empty cell is 0, and the labels may be numbers."""
    return _labelled(path, _read_table(path), probabilities)


def as_labelled(given: Any) -> Labelled:
    """Read probabilities from an array, a DataFrame, a dict of rows or a list of rows, as they would be from a file."""
    if isinstance(given, Labelled):
        return given
    if hasattr(given, "columns"):
        return Labelled(given.fillna(0).to_numpy(float), _own_labels(given.index), _own_labels(given.columns))
    if isinstance(given, Mapping):
        return _from_rows_by_label(given)
    with suppress(ValueError):  # the rows may differ in length
        array = np.asarray(given)
        if array.dtype.kind in "fiu":
            return Labelled(array, [], [])

    lines = [["" if cell is None else str(cell).strip() for cell in line] for line in given]
    header = [] if _has_numbers(lines[0]) else lines.pop(0)
    width = len(lines[0])
    if all(len(line) == width - number for number, line in enumerate(lines)):  # an upper triangle
        start = 0 if _is_number(lines[0][0]) else 1
        lines = [line[:start] + ["0"] * number + line[start:] for number, line in enumerate(lines)]
    if len(set(map(len, lines[1:]))) > 1:
        raise ValueError("the rows differ in length")
    return _labelled("the matrix", _Table(header, list(enumerate(lines, 1)), ","), probabilities=True)


def _own_labels(axis: "pd.Index") -> list[str]:
    """Return none for a DataFrame's default labels, which are only positions."""
    return [] if type(axis).__name__ == "RangeIndex" else list(axis)


def _from_rows_by_label(given: Mapping[str, Any]) -> Labelled:
    if not all(isinstance(row, Mapping) for row in given.values()):
        return Labelled(as_labelled(list(given.values())).values, list(given), [])
    columns = list(dict.fromkeys(chain(given, *given.values())))
    values = as_labelled([[row.get(label, 0) for label in columns] for row in given.values()]).values
    return Labelled(values, list(given), columns)


def _labelled(path: PathLike, table: _Table, probabilities: bool) -> Labelled:
    header, rows, separator = table
    first_column = min(_filled_columns(rows))
    _, top_cells = rows[0]
    has_corner_text = not _is_number(top_cells[first_column]) and all(cells[first_column] for _, cells in rows[1:])
    after_corner = first_column + 1 if has_corner_text else first_column
    top_values = [_value(cell, ".") for cell in top_cells[after_corner:] if cell]
    labels_are_numbers = probabilities and len(rows) > 1 and is_header(top_values)
    if labels_are_numbers:
        header = top_cells
        rows = rows[1:]

    names = [_cell_at(cells, first_column) for _, cells in rows]
    is_wider_than_header = max(len(cells) for _, cells in rows) > len(header)
    rows_are_numbered = labels_are_numbers and (has_corner_text or is_wider_than_header)
    has_names = rows_are_numbered or not _has_numbers(names)

    after_names = first_column + 1 if has_names else first_column
    used = [column for column in _filled_columns(rows) if column >= after_names]
    columns = range(min(used, default=0), max(used, default=0) + 1)
    if probabilities and has_names and any(names):  # empty columns at the left are zeros too
        columns = range(after_names, columns.stop)

    matrix = _numbers(path, _Table(header, rows, separator), columns, empty_is_zero=probabilities)
    titles = [cell for cell in header if cell][-len(columns) :]
    row_labels = names if has_names and all(names) else []
    column_labels = titles if len(titles) == len(columns) else []
    return Labelled(matrix, row_labels, column_labels)


def _filled_columns(rows: list[Row]) -> list[int]:
    return [column for _, cells in rows for column, cell in enumerate(cells) if cell]


def _cell_at(cells: list[str], column: int) -> str:
    return cells[column] if column < len(cells) else ""


def _numbers(path: PathLike, table: _Table, columns: range, empty_is_zero: bool) -> np.ndarray:
    texts = [cell.rstrip("% ") for _, cells in table.rows for cell in cells[columns.start :]]
    mark = decimal_mark(texts, table.separator)
    if mark is None:
        raise ValueError(f"{path}: numbers such as 1,234 can be read in two ways; save them without grouping digits")
    matrix = np.empty((len(table.rows), len(columns)))
    for row, (row_number, cells) in enumerate(table.rows):
        for place, column in enumerate(columns):
            cell = _cell_at(cells, column)
            if empty_is_zero and cell in _EMPTY:
                value = 0.0
            else:
                value = _value(cell, mark)
            if np.isnan(value):
                raise ValueError(f"{path}, row {row_number}, column {column + 1}: {cell!r} is not a number")
            matrix[row, place] = value
    return matrix
