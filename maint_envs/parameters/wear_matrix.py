"""A wear matrix in the one form that models take: a row for each working condition, from best to worst.

Where the given matrix has labels, those count, and not the position.
"""

import warnings
from graphlib import CycleError, TopologicalSorter

import numpy as np

from maint_envs.formats.matrices import as_labelled
from maint_envs.parameters.labelled import Labelled, label_keys
from maint_envs.types import Parameters


def is_wear(name: str) -> bool:
    return name in ("wear", "slow_wear", "idle_wear")


def with_plain_wear(given: Parameters) -> Parameters:
    """The parameters, with each wear matrix among them in that form."""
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
    """`scale` has the names of the conditions from best to worst, if the user gave any."""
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
    """Without names to go by: the order in which every move leads to a later condition, if there is one."""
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
