"""A policy, its control limits or its gap as a map. Maps are plain data, so results can store them."""

import math
from collections.abc import Sequence
from typing import NamedTuple, NotRequired, TypedDict

import numpy as np
from numpy.typing import ArrayLike

MOST_CELLS = 60  # along one axis; a longer one is thinned
MOST_PANELS = 12
NO_STATE = -1  # in a map of actions, a cell that stands for no state that can be reached


class Map(TypedDict):
    kind: str
    """One of "actions", "intervals", "limits" and "gap"."""
    cells: ArrayLike
    """[panel, row, column]"""
    axes: list[tuple[str, list[str]]]
    """For panels, rows and columns: a title, and a label for each."""
    names: NotRequired[dict[str, str]]
    """The name of each action that occurs."""


class Curves(NamedTuple):
    """A line plot. `lines` has the x and the y values of each named line."""

    title: str
    x_label: str
    y_label: str
    lines: dict[str, tuple[np.ndarray, np.ndarray]]


class Axis(NamedTuple):
    """The panels, the rows or the columns of a map of a policy. `Views.axes` returns one of each.

    Attributes:
        title: what it shows.
        picks: the values at which the policy is asked, such as ages or buffer levels.
        labels: the text for each of them.
        coordinate: on a `GridModel`, the coordinate of the state that they are values of; None by default.

    Example:
        >>> import numpy as np
        >>> Axis("age in years", np.array([0, 5, 10]), ["new", "5", "10"]).labels[0]
        'new'
    """

    title: str
    picks: np.ndarray
    labels: list[str]
    coordinate: int | None = None


NO_AXIS = Axis("", np.zeros(1, int), [""])


def numbered_axis(title: str, coordinate: int, labels: Sequence[object], most: int = MOST_CELLS) -> Axis:
    stride = math.ceil(len(labels) / most)
    picks = np.arange(0, len(labels), stride)
    return Axis(title, picks, [str(labels[pick]) for pick in picks.tolist()], coordinate)


def time_axis(title: str, end: float) -> Axis:
    round_step = float(f"{end / MOST_CELLS:.1g}")
    picks = np.arange(0, end, round_step)
    return Axis(title, picks, [f"{pick:.4g}" for pick in picks])


def policy_title(is_exact: bool) -> str:
    """Of the map of a solver's policy, which is only known to be optimal if the solution is exact."""
    return "optimal policy" if is_exact else "best policy found"


def map_of(kind: str, cells: np.ndarray, axes: list[Axis]) -> Map:
    shape = [len(axis.picks) for axis in axes]
    return {"kind": kind, "cells": cells.reshape(shape), "axes": [(axis.title, axis.labels) for axis in axes]}
