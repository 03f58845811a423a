"""Matrices as people write them down, in a file or in Python: with labels, percentages, fractions or blanks."""

import re
import warnings
from collections.abc import Mapping, Sequence
from contextlib import suppress
from graphlib import CycleError, TopologicalSorter
from itertools import chain
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from maint_envs.core.sheets import INFINITIES, Row, decimal_mark, folded, parse_number, read_sheets
from maint_envs.core.types import Parameters, PathLike

if TYPE_CHECKING:
    import pandas as pd

# A matrix with labels, and how those are compared.


class Labelled(NamedTuple):
    """A matrix with the labels of its rows and of its columns. Each list is empty where there are none."""

    values: np.ndarray
    rows: list[str]
    columns: list[str]


def label_keys(labels: Sequence[object]) -> list[str]:
    """Return labels in a form that can be compared: "To: Worn" as "worn", and 2.0 as "2"."""
    keys = []
    for label in labels:
        words = " ".join(str(label).casefold().split())
        keys.append(re.sub(r"^(from|to)\b:? *|\.0$", "", words))
    return keys


def is_header(numbers: Sequence[float]) -> bool:
    """Return whether they number grades, and so are no row of probabilities or percentages."""
    are_distinct = len(set(numbers)) == len(numbers) > 1
    are_whole = all(number % 1 == 0 for number in numbers)
    return are_distinct and are_whole and sum(numbers) not in (1, 100)


def in_order_of(table: Labelled, scales: Sequence[Sequence[object]]) -> np.ndarray:
    """Return the values, with each side whose labels all belong to one of the scales put in the order of that scale."""
    values = table.values
    for axis, labels in enumerate([label_keys(table.rows), label_keys(table.columns)]):
        for scale in map(label_keys, scales):
            if labels and set(labels) <= set(scale):
                order = np.argsort([scale.index(label) for label in labels], kind="stable")
                values = values.take(order, axis)
                break
    return values


# Reading a matrix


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
    """Read the table. A title may hold a number, so a row of one cell starts the table only if no wider one does."""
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
    """Read a matrix from a file.

    Titles are passed over. Among `probabilities`, an empty cell is 0, and the labels may be numbers.
    """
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


# A wear matrix in the one form that models take: a row for each working condition, from best to worst.
#
# Where the given matrix has labels, those count, and not the position.


def is_wear(name: str) -> bool:
    return name in ("wear", "slow_wear", "idle_wear")


def with_plain_wear(given: Parameters) -> Parameters:
    """Return the parameters, with each wear matrix among them in that form."""
    names = given.get("condition_names")
    scale = label_keys(names) if isinstance(names, list | tuple) else []
    plain = dict(given)
    for key, value in given.items():
        if is_wear(key):
            plain[key] = _plain_wear(key, value, scale)
    return plain


def _plain_wear(name: str, given: object, scale: list[str]) -> object:
    try:
        table = as_labelled(given)
    except (TypeError, ValueError, IndexError, ZeroDivisionError, NotImplementedError):
        return given  # the parameter's own check says what is wrong
    if table.values.ndim != 2 or not table.values.size:
        return given

    values = _in_order_of_wear(name, table, scale)
    conditions = values.shape[1]
    working_row_sums = values.sum(axis=1)[: conditions - 1]
    if (np.abs(working_row_sums - 100) < 1).all():  # percentages
        values = values / 100
    if len(values) == conditions > 1:
        return _without_failed_row(name, values)
    return values


def _without_failed_row(name: str, square: np.ndarray) -> np.ndarray:
    if square[-1, :-1].any():
        raise ValueError(
            f"{name} must have shape {(len(square) - 1, len(square))}, with no row for failure; if its last "
            "row is the repair, delete that, and if failure is missing, add a column for it"
        )
    return square[:-1]


def _in_order_of_wear(name: str, table: Labelled, scale: list[str]) -> np.ndarray:
    """Order the rows and the columns.

    `scale` has the names of the conditions from best to worst, if the user gave any.
    """
    values = table.values
    rows = label_keys(table.rows)
    columns = label_keys(table.columns)
    if len(set(rows)) < len(rows) or len(set(columns)) < len(columns):
        return values

    # A square matrix has one order for both sides.
    if not rows and len(values) == len(columns):
        rows = columns
    if not columns and len(rows) == values.shape[1]:
        columns = rows

    can_be_reordered = bool(rows) and set(rows) <= set(columns)
    if not can_be_reordered:
        _require_places_of_scale(name, rows, columns, scale)
        return values

    order = scale if set(columns) == set(scale) else _order_of_moves(name, values, rows, columns)
    for label in order[:-1]:
        if label not in rows:
            raise ValueError(f"{name} has no row for {label!r}")
    row_order = [rows.index(label) for label in order if label in rows]
    column_order = [columns.index(label) for label in order]
    return values[np.ix_(row_order, column_order)]


def _require_places_of_scale(name: str, rows: list[str], columns: list[str], scale: list[str]) -> None:
    if rows and columns and {*rows, *columns} <= set(scale):
        return  # a condition is missing, which the check of the shape reports
    for labels in (rows, columns):
        for place, label in enumerate(labels):
            if label in scale and scale.index(label) != place:
                raise ValueError(
                    f"{name} has {label!r} in another place than condition_names; label each row and column as there"
                )


def _order_of_moves(name: str, values: np.ndarray, rows: list[str], columns: list[str]) -> list[str]:
    """Return the order in which every move leads to a later condition, if there is one."""
    moves = [(rows[i], columns[j]) for i, j in np.argwhere(values > 0) if rows[i] != columns[j]]
    if all(columns.index(source) < columns.index(target) for source, target in moves):
        return columns
    sources: dict[str, list[str]] = {label: [] for label in columns}
    for source, target in moves:
        sources[target].append(source)
    try:
        order = list(TopologicalSorter(sources).static_order())
    except CycleError:
        return columns
    warnings.warn(f"{name} is taken in the order {', '.join(order)}; list the costs in that order", stacklevel=2)
    return order
