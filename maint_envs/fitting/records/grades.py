"""A column of conditions, as places on a scale from best to worst."""

import re
from bisect import bisect_right
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from maint_envs.core.sheets import parse_number, tidied
from maint_envs.errors import TooLargeError, unknown
from maint_envs.fitting.records.cells import CellError

MAX_CONDITIONS = 20


def _key(grade: object) -> str | float:
    """Return a grade's key. 3, "3" and "3,0" are one grade, and so are "Good" and "good"."""
    text = tidied(str(grade))
    number = parse_number(text.replace(",", "."), ".")
    return text.casefold() if np.isnan(number) else number


def read_grades(
    cells: Sequence[str], order: Sequence[Any] | None, skip: bool = False
) -> tuple[np.ndarray, tuple[str, ...]]:
    """Return each cell's place, and each place's name. -1 is for an empty cell or, with `skip`, for no grade."""
    keys = [_key(cell) for cell in cells]
    if skip and order is None and any(isinstance(key, float) for key in keys):
        keys = [key if isinstance(key, float) else "" for key in keys]
    merged = _merged_grades(_whole_numbers(keys) if order is None else order)
    places = {_key(grade): place for place, grades in enumerate(merged) for grade in grades}
    for place, key in enumerate(keys):
        if key != "" and key not in places and not skip:
            hint = unknown("grade", cells[place], (str(grade) for grades in merged for grade in grades))
            raise CellError(place, f"is not in --order (order=): {hint}; --skip-unrated leaves out such rows")
    return np.array([places.get(key, -1) for key in keys]), tuple(" or ".join(map(str, grades)) for grades in merged)


def _merged_grades(order: Sequence[Any]) -> Sequence[Sequence[Any]]:
    """Return, for each condition, the grades that count as it."""
    if isinstance(order, str):
        raise TypeError(f"order must be a list of grades, not the text {order!r}")
    merged = [grade if isinstance(grade, list | tuple | range) else [grade] for grade in order]
    if len(merged) > MAX_CONDITIONS:
        raise TooLargeError(f"order has {len(merged)} conditions; the limit is {MAX_CONDITIONS}, so merge some")
    keys = [_key(grade) for grades in merged for grade in grades]
    if "" in keys:
        raise ValueError("order has an empty grade; take out the comma or bar that is too many")
    if len(set(keys)) < len(keys):
        raise ValueError("order names a grade twice")
    return merged


def _whole_numbers(keys: list[str | float]) -> range:
    for place, key in enumerate(keys):
        if key != "" and not (isinstance(key, float) and key.is_integer()):
            raise CellError(
                place,
                "is not a whole number; list the grades from best to worst, as in --order good,fair,poor, or cut "
                "measurements with --limits; --skip-unrated leaves out rows that have no grade",
            )
    numbers = [int(key) for key in keys if key != ""] or [0]
    if max(numbers) - min(numbers) >= MAX_CONDITIONS:
        fault = f"makes a scale of over {MAX_CONDITIONS} conditions, the limit; list or merge the grades with --order"
        raise CellError(keys.index(max(numbers, key=abs)), fault)
    return range(min(numbers), max(numbers) + 1)


def cut_into_grades(values: np.ndarray, limits: Sequence[float]) -> tuple[np.ndarray, tuple[str, ...]]:
    """Return each value's grade.

    Limits run from best to worst. A value on a limit counts with those above it, and NaN gives -1.
    """
    edges = np.asarray(limits, float)
    is_valid = edges.ndim == 1 and 0 < len(edges) < MAX_CONDITIONS and np.isfinite(edges).all()
    if not (is_valid and ((np.diff(edges) > 0).all() or (np.diff(edges) < 0).all())):
        raise ValueError(f"limits must be 1 to {MAX_CONDITIONS - 1} numbers that only rise or only fall, not {limits}")
    return np.where(np.isnan(values), -1, cut_at(values, limits)), range_names(limits)


def cut_at(values: np.ndarray, limits: Sequence[float]) -> np.ndarray:
    """Return the place of each value among the ranges that `range_names` gives."""
    places = np.searchsorted(np.sort(limits), values, "right")
    return len(limits) - places if limits[0] > limits[-1] else places


def range_names(limits: Sequence[float]) -> tuple[str, ...]:
    """Return the names of the grades between limits that run from best to worst."""
    edges = [f"{edge:.10g}" for edge in sorted(limits)]
    names = (f"below {edges[0]}", *(f"{a} to {b}" for a, b in pairwise(edges)), f"{edges[-1]} and up")
    return names[::-1] if limits[0] > limits[-1] else names


class Scale:
    """The conditions of a model, as a user may write them.

    That is by name, by one of the grades merged in a name, by number if the names are only numbered from 0, or by a
    measurement if they are those of `range_names`.
    """

    def __init__(self, names: tuple[str, ...]) -> None:
        self.names = names
        self._places: dict[str | float, int] = {}
        if re.fullmatch("(condition|state) 0", names[0]):
            self._places = {float(place): place for place in range(len(names))}
        for place, name in enumerate(names):
            self._places |= {_key(grade): place for grade in name.split(" or ")}
        self._places |= {_key(name): place for place, name in enumerate(names)}

        starts = {_start_of_range(name): place for place, name in enumerate(names)}
        self._range_starts = sorted(start for start in starts if start is not None)
        self._range_places = [starts[start] for start in self._range_starts]
        self.has_ranges = len(self._range_starts) > 1 and self._range_starts[0] == -np.inf

    def place_of(self, cell: str, value: float) -> int | None:
        """Return a cell's place. `value` is the cell as a number, or NaN."""
        if self.has_ranges and not np.isnan(value):
            return self._range_places[bisect_right(self._range_starts, value) - 1]
        return self._places.get(_key(cell))


def _start_of_range(name: str) -> float | None:
    number = r"-?\d[\d.]*(?:e[-+]\d+)?"
    if re.fullmatch(f"below {number}", name):
        return -np.inf
    found = re.fullmatch(f"({number}) (to {number}|and up)", name)
    return float(found[1]) if found else None
