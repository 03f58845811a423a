"""Matrices as people write them down: with labels, percentages or fractions, or as an upper triangle."""

import re
from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np


class Labelled(NamedTuple):
    """A matrix with the labels of its rows and of its columns. Each list is empty where there are none."""

    values: np.ndarray
    rows: list[str]
    columns: list[str]


def label_keys(labels: Sequence[object]) -> list[str]:
    """Labels in a form that can be compared: "To: Worn" as "worn", and 2.0 as "2"."""
    keys = []
    for label in labels:
        words = " ".join(str(label).casefold().split())
        keys.append(re.sub(r"^(from|to)\b:? *|\.0$", "", words))
    return keys


def is_header(numbers: Sequence[float]) -> bool:
    """Whether they number grades, and so are no row of probabilities or percentages."""
    are_distinct = len(set(numbers)) == len(numbers) > 1
    are_whole = all(number % 1 == 0 for number in numbers)
    return are_distinct and are_whole and sum(numbers) not in (1, 100)


def in_order_of(table: Labelled, scales: Sequence[Sequence[object]]) -> np.ndarray:
    """The values, with each side whose labels all belong to one of the scales put in the order of that scale."""
    values = table.values
    for axis, labels in enumerate([label_keys(table.rows), label_keys(table.columns)]):
        for scale in map(label_keys, scales):
            if labels and set(labels) <= set(scale):
                order = np.argsort([scale.index(label) for label in labels], kind="stable")
                values = values.take(order, axis)
                break
    return values


def as_labelled(given: Any) -> Labelled:
    """From an array, a DataFrame, a dict of rows or a list of rows."""
    if isinstance(given, Labelled):
        return given
    if isinstance(given, np.ndarray) and given.dtype.kind in "fiu":
        return Labelled(given, [], [])
    if hasattr(given, "columns"):
        return Labelled(given.fillna(0).to_numpy(float), _own_labels(given.index), _own_labels(given.columns))
    if not isinstance(given, Mapping):
        return _from_lines([list(line) for line in given], has_row_labels=False)
    if all(isinstance(row, Mapping) for row in given.values()):
        return _from_dict_of_dicts(given)
    return _from_lines([[str(label), *row] for label, row in given.items()], has_row_labels=True)


def _own_labels(axis: Any) -> list[str]:
    """A DataFrame's default labels are only positions."""
    return [] if type(axis).__name__ == "RangeIndex" else list(axis)


def _from_dict_of_dicts(given: Mapping[str, Mapping[str, object]]) -> Labelled:
    columns = list(given)
    for row in given.values():
        columns += [label for label in row if label not in columns]
    values = [[_probability(row.get(label)) for label in columns] for row in given.values()]
    return Labelled(np.array(values), list(given), columns)


def _from_lines(lines: list[list[Any]], has_row_labels: bool) -> Labelled:
    columns = lines.pop(0) if _is_header_line(lines[0]) else []
    has_corner = bool(columns) and columns[0] in ("", "from")
    rows = []
    if has_row_labels or has_corner or _is_word(lines[0][0]):
        rows = [line.pop(0) for line in lines]

    width = len(lines[0])
    is_upper_triangle = all(len(line) == width - number for number, line in enumerate(lines))
    if is_upper_triangle:
        lines = [[0] * number + line for number, line in enumerate(lines)]
    values = [[_probability(cell) for cell in line] for line in lines]
    return Labelled(np.array(values), rows, columns[-width:])


def _is_header_line(line: list[Any]) -> bool:
    corner, *cells = line
    if any(_is_word(cell) for cell in cells):
        return True
    return (corner == "" or _is_word(corner)) and is_header([_probability(cell) for cell in cells])


def _probability(cell: Any) -> float:
    """From a number, a blank, or text such as "1/3" and "5%"."""
    if cell is None:
        return 0.0
    if not isinstance(cell, str):
        return float(cell)
    number = Fraction(cell.strip("% ") or 0)
    return float(number / 100 if "%" in cell else number)


def _is_word(cell: object) -> bool:
    try:
        _probability(cell)
    except (ValueError, ZeroDivisionError):
        return True
    return False
