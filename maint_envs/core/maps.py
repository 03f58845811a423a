"""A policy, its critical numbers or its gap as a map. Maps are plain data, so results can store them."""

from collections.abc import Sequence
from typing import NamedTuple, NotRequired, TypedDict

import numpy as np
from numpy.typing import ArrayLike

MOST_CELLS = 60  # along one axis; a longer one is thinned
MOST_PANELS = 12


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
    title: str
    across: str
    up: str
    lines: dict[str, tuple[np.ndarray, np.ndarray]]


class Axis(NamedTuple):
    """The places along one side of a map; on a grid of states, `coordinate` says which one they are of."""

    title: str
    picks: np.ndarray
    labels: list[str]
    coordinate: int | None = None


NO_AXIS = Axis("", np.zeros(1, int), [""])


def numbered_axis(title: str, coordinate: int, labels: Sequence[object], most: int = MOST_CELLS) -> Axis:
    picks = np.arange(0, len(labels), -(-len(labels) // most))
    return Axis(title, picks, [str(labels[pick]) for pick in picks.tolist()], coordinate)


def time_axis(title: str, end: float) -> Axis:
    step = float(f"{end / MOST_CELLS:.1g}")
    picks = np.arange(0, end, step)
    return Axis(title, picks, [f"{pick:.4g}" for pick in picks])


def map_of(kind: str, cells: np.ndarray, axes: list[Axis]) -> Map:
    shape = [len(axis.picks) for axis in axes]
    return {"kind": kind, "cells": cells.reshape(shape), "axes": [(axis.title, axis.labels) for axis in axes]}
