"""A table of numbers in a file, with whatever labels it has."""

import warnings

import numpy as np

from maint_envs.core.labelled import Labelled, is_header
from maint_envs.core.types import PathLike
from maint_envs.formats.sheets import INFINITIES, decimal_mark, folded, parse_number, read_sheets


def _value(cell: str, mark: str) -> float:
    if folded(cell) in INFINITIES:
        return np.inf
    if cell.endswith("%"):
        return parse_number(cell[:-1].strip(), mark) / 100
    above, _, below = cell.partition("/")
    return parse_number(above.strip(), mark) / ((parse_number(below.strip(), mark) or np.nan) if below else 1)


def _is_number(cell: str) -> bool:
    return not (np.isnan(_value(cell, ".")) and np.isnan(_value(cell, ",")))


def _has_numbers(cells: list[str]) -> bool:
    return any(map(_is_number, cells))


def _rows(path: PathLike) -> tuple[list[tuple[int, list[str]]], str]:
    """From the row before the first with numbers, which may be a header."""
    for least in (2, 1):
        before: list[list[str]] = [[]]

        def is_first(cells: list[str], least: int = least, before: list[list[str]] = before) -> bool:
            if (found := sum(map(bool, cells)) >= least and _has_numbers(cells)) and len(before) == 1:
                before.append(before[0])
            before[0] = cells
            return found

        if (sheets := read_sheets(path, is_first)).rows:
            (name, rows), *others = sheets.rows.items()
            if others:
                warnings.warn(f"{path}: of several sheets with numbers, only {name!r} is read", stacklevel=2)
            return [(0, before[1]), *rows], sheets.separator
    raise ValueError(f"{path} holds no numbers separated by commas, semicolons or tabs")


def read_matrix(path: PathLike, chances: bool = False) -> Labelled:
    """Titles are passed over. Among `chances`, an empty cell is 0, and the labels may be numbers."""
    ((_, header), *rows), separator = _rows(path)
    first = min(column for _, cells in rows for column, cell in enumerate(cells) if cell)
    cornered = not _is_number(rows[0][1][first]) and all(cells[first] for _, cells in rows[1:])
    top = [_value(cell, ".") for cell in rows[0][1][first + cornered :] if cell]
    numbered = chances and len(rows) > 1 and is_header(top)
    if numbered:
        (_, header), *rows = rows
    names = [cells[first] if first < len(cells) else "" for _, cells in rows]
    named = not _has_numbers(names) or (numbered and (cornered or max(len(cells) for _, cells in rows) > len(header)))
    used = [column for _, cells in rows for column, cell in enumerate(cells) if cell and column >= first + named]
    columns = range(min(used, default=0), max(used, default=0) + 1)
    if chances and named and any(names):
        columns = range(first + 1, columns.stop)
    mark = decimal_mark([cell.rstrip("% ") for _, cells in rows for cell in cells[columns.start :]], separator)
    if mark is None:
        raise ValueError(f"{path}: numbers such as 1,234 can be read in two ways; save them without grouping digits")
    matrix = np.empty((len(rows), len(columns)))
    for line, (number, cells) in zip(matrix, rows, strict=True):
        for place, column in enumerate(columns):
            cell = cells[column] if column < len(cells) else ""
            line[place] = 0 if chances and cell in ("", "-", "\u2013") else _value(cell, mark)
            if np.isnan(line[place]):
                raise ValueError(f"{path}, row {number}, column {column + 1}: {cell!r} is not a number")
    titles = [cell for cell in header if cell][-len(columns) :]
    return Labelled(matrix, names if named and all(names) else [], titles if len(titles) == len(columns) else [])
