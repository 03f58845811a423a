"""A column of conditions, as places on a scale from best to worst."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from maint_envs.core.errors import TooLargeError, unknown
from maint_envs.fitting.columns import CellError
from maint_envs.formats.sheets import parse_number, tidied

MAX_CONDITIONS = 20


def _key(grade: Any) -> str | float:
    """3, "3" and "3,0" are one grade, and so are "Good" and "good"."""
    text = tidied(str(grade))
    number = parse_number(text.replace(",", "."), ".")
    return text.casefold() if np.isnan(number) else number


def read_grades(
    cells: Sequence[str], order: Sequence[Any] | None, skip: bool = False
) -> tuple[np.ndarray, tuple[str, ...]]:
    """Each cell's place, and each place's name. -1 is for an empty cell or, with `skip`, any that is no grade."""
    keys = [_key(cell) for cell in cells]
    if skip and order is None and any(isinstance(key, float) for key in keys):
        keys = [key if isinstance(key, float) else "" for key in keys]
    if isinstance(order, str):
        raise TypeError(f"order must be a list of grades, not the text {order!r}")
    merged = [
        grade if isinstance(grade, list | tuple | range) else [grade]
        for grade in (_whole_numbers(keys) if order is None else order)
    ]
    if len(merged) > MAX_CONDITIONS:
        raise TooLargeError(f"order has {len(merged)} conditions; the limit is {MAX_CONDITIONS}, so merge some")
    if any(_key(grade) == "" for grades in merged for grade in grades):
        raise ValueError("order has an empty grade; take out the comma or bar that is too many")
    places = {_key(grade): place for place, grades in enumerate(merged) for grade in grades}
    if len(places) < sum(map(len, merged)):
        raise ValueError("order names a grade twice")
    for place, key in enumerate(keys):
        if key != "" and key not in places and not skip:
            hint = unknown("grade", cells[place], (str(grade) for grades in merged for grade in grades))
            raise CellError(place, f"is not in --order (order=): {hint}; --skip-unrated leaves out such rows")
    return np.array([places.get(key, -1) for key in keys]), tuple(" or ".join(map(str, grades)) for grades in merged)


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
    """Limits run from best to worst. A value on a limit counts with those above it, and NaN gives -1."""
    edges = np.asarray(limits, float)
    falling = edges.size > 1 and edges[0] > edges[-1]
    edges = edges[::-1] if falling else edges
    if edges.ndim != 1 or not 0 < len(edges) < MAX_CONDITIONS or not (np.diff(edges, prepend=-np.inf) > 0).all():
        raise ValueError(f"limits must be 1 to {MAX_CONDITIONS - 1} numbers that only rise or only fall, not {limits}")
    names = [f"below {edges[0]:g}", *(f"{a:g} to {b:g}" for a, b in pairwise(edges)), f"{edges[-1]:g} and up"]
    places = np.searchsorted(edges, values, "right")
    return np.where(np.isnan(values), -1, len(edges) - places if falling else places), tuple(names[:: 1 - 2 * falling])
