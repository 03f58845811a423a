"""Matrices as people write them down. Where they have labels, those count, and not the position."""

import re
import warnings
from collections.abc import Mapping, Sequence
from fractions import Fraction
from graphlib import CycleError, TopologicalSorter
from typing import Any, NamedTuple

import numpy as np

from maint_envs.core.types import Parameters


class Labelled(NamedTuple):
    values: np.ndarray
    rows: list[str]
    columns: list[str]
    """Empty where there are no labels."""


def _keys(labels: Sequence[object]) -> list[str]:
    return [re.sub(r"^(from|to)\b:? *|\.0$", "", " ".join(str(label).casefold().split())) for label in labels]


def is_header(numbers: Sequence[float]) -> bool:
    """Whether they number grades, and so are no row of chances or percentages."""
    return len(set(numbers)) == len(numbers) > 1 and all(x % 1 == 0 for x in numbers) and sum(numbers) not in (1, 100)


def in_order_of(table: Labelled, scales: Sequence[Sequence[object]]) -> np.ndarray:
    """Each side whose labels all belong to one of the scales is put in the order of that."""
    values = table.values
    for axis, labels in enumerate(map(_keys, table[1:])):
        for names in map(_keys, scales):
            if labels and set(labels) <= set(names):
                values = values.take(np.argsort([names.index(label) for label in labels], kind="stable"), axis)
                break
    return values


def _chance(cell: Any) -> float:
    if not isinstance(cell, str):
        return 0.0 if cell is None else float(cell)
    return float(Fraction(cell.strip("% ") or 0) / (100 if "%" in cell else 1))


def _is_word(cell: object) -> bool:
    try:
        return not np.isfinite(_chance(cell)) and isinstance(cell, str)
    except (ValueError, ZeroDivisionError):
        return True


def _inline(given: Any) -> Labelled:
    if hasattr(given, "columns"):  # a DataFrame, whose default labels are positions
        rows, columns = ([] if type(each).__name__ == "RangeIndex" else list(each) for each in given.axes)
        return Labelled(given.fillna(0).to_numpy(float), rows, columns)
    if isinstance(given, Mapping) and all(isinstance(row, Mapping) for row in given.values()):
        columns = list(dict.fromkeys([*given, *(key for row in given.values() for key in row)]))
        cells = [[_chance(row.get(key)) for key in columns] for row in given.values()]
        return Labelled(np.array(cells), list(given), columns)
    lines = [[str(key), *row] for key, row in given.items()] if isinstance(given, Mapping) else list(map(list, given))
    corner = lines[0][0] == "" or _is_word(lines[0][0])
    header = any(map(_is_word, lines[0][1:])) or (corner and is_header(list(map(_chance, lines[0][1:]))))
    columns = lines.pop(0) if header else []
    named = isinstance(given, Mapping) or _is_word(lines[0][0]) or (header and columns[0] in ("", "from"))
    rows = [line.pop(0) for line in lines] if named else []
    if list(map(len, lines)) == list(range(len(lines[0]), len(lines[0]) - len(lines), -1)):  # the upper triangle
        lines = [[0] * k + line for k, line in enumerate(lines)]
    return Labelled(np.array([list(map(_chance, line)) for line in lines]), rows, columns[-len(lines[0]) :])


def _by_labels(name: str, table: Labelled, scale: list[str]) -> np.ndarray:
    values, rows, columns = table.values, _keys(table.rows), _keys(table.columns)
    labels = rows + columns
    if len(set(rows)) < len(rows) or len(set(columns)) < len(columns):
        return values
    if not rows and len(values) == len(columns):  # a square matrix has one order for both sides
        rows = columns
    if not columns and len(rows) == values.shape[1]:
        columns = rows
    misplaced = [k for side in (rows, columns) for at, k in enumerate(side) if k in scale and scale.index(k) != at]
    if misplaced and not (rows and columns and set(labels) <= set(scale)) and not set(rows or "?") <= set(columns):
        raise ValueError(
            f"{name} has {misplaced[0]!r} in another place than condition_names; label each row and column as there"
        )
    if not rows or not set(rows) <= set(columns):
        return values
    order = scale if set(columns) == set(scale) else _wearing_order(name, values, rows, columns)
    if absent := [label for label in order[:-1] if label not in rows]:
        raise ValueError(f"{name} has no row for {absent[0]!r}")
    return values[np.ix_([rows.index(k) for k in order if k in rows], [columns.index(k) for k in order])]


def _wearing_order(name: str, values: np.ndarray, rows: list[str], columns: list[str]) -> list[str]:
    """Without names to go by: that in which the chances lead only onward."""
    moves = [(rows[i], columns[j]) for i, j in np.argwhere(values > 0) if rows[i] != columns[j]]
    if all(columns.index(a) < columns.index(b) for a, b in moves):
        return columns
    try:
        order = list(TopologicalSorter({k: [a for a, b in moves if b == k] for k in columns}).static_order())
    except CycleError:
        return columns
    warnings.warn(f"{name} is taken in the order {', '.join(order)}; list the costs in that order", stacklevel=2)
    return order


def _plain_wear(name: str, given: Any, scale: list[str]) -> object:
    try:
        plain = isinstance(given, np.ndarray) and given.dtype.kind in "fiu"
        table = given if isinstance(given, Labelled) else Labelled(given, [], []) if plain else _inline(given)
    except (TypeError, ValueError, IndexError, ZeroDivisionError, NotImplementedError):
        return given  # its own check says what is wrong
    if table.values.ndim != 2 or not table.values.size:
        return given
    values = _by_labels(name, table, scale)
    if (np.abs(values.sum(axis=1)[: len(values[0]) - 1] - 100) < 1).all():
        values = values / 100
    if len(values) == len(values[0]) > 1:
        if values[-1, :-1].any():
            raise ValueError(
                f"{name} must have shape {(len(values) - 1, len(values))}, with no row for failure; if its last "
                "row is the repair, delete that, and if failure is missing, add a column for it"
            )
        values = values[:-1]
    return values


def with_plain_wear(given: Parameters) -> Parameters:
    """The parameters, with each wear matrix as rows for the working conditions, from best to worst."""
    names = given.get("condition_names")
    scale = _keys(names) if isinstance(names, list | tuple) else []
    return {key: _plain_wear(key, value, scale) if is_wear(key) else value for key, value in given.items()}


def is_wear(name: str) -> bool:
    return name in ("wear", "slow_wear", "idle_wear")
