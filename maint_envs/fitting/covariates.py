"""Covariates and groups as the columns of a design. Each multiplies all rates alike."""

import math
from itertools import product
from typing import NamedTuple

import numpy as np

from maint_envs.errors import TooLargeError

MOST_LEVELS = 30
MOST_GROUPS = 300
PER_UNIT = " + 1"  # ends the name of a number's effect


class Design(NamedTuple):
    names: list[str]
    """Of the effects."""
    columns: np.ndarray
    """[interval, effect], as differences from the reference."""
    reference: str
    groups: dict[str, np.ndarray]
    """By name, the rows that each get a policy."""


def design_of(covariates: dict[str, np.ndarray], has_worn: np.ndarray) -> Design:
    """`has_worn` is by interval. A level that shows no wear is no reference, since every factor would be infinite."""
    if not covariates:
        return Design([], np.zeros((len(has_worn), 0)), "", {})
    parts = [_design_of_column(name, values, has_worn) for name, values in covariates.items()]
    names = [name for part in parts for name in part.names]
    columns = np.hstack([part.columns for part in parts], dtype=float)
    correlations = np.corrcoef(columns.T).reshape(len(names), len(names))
    if np.linalg.matrix_rank(correlations, 1e-9) < len(names):
        raise ValueError(f"some of the columns {', '.join(covariates)} follow from the others; leave one out")
    if math.prod(len(part.groups) for part in parts) > MOST_GROUPS:
        raise TooLargeError(f"the covariates make over {MOST_GROUPS} groups, the limit")

    groups = {}
    for combination in product(*(part.groups.items() for part in parts)):
        labels, rows = zip(*combination, strict=True)
        groups[", ".join(labels)] = np.concatenate(rows)
    return Design(names, columns, ", ".join(part.reference for part in parts), groups)


def _design_of_column(name: str, values: np.ndarray, has_worn: np.ndarray) -> Design:
    levels, counts = np.unique(values, return_counts=True)
    shows_wear = np.isin(levels, values[has_worn])
    if len(levels) < 2:
        raise ValueError(f"the column {name!r} has the one value {levels[0]}, so it has no effect to estimate")

    if values.dtype.kind == "f":
        reference = levels[shows_wear.argmax()] if len(levels) == 2 else float(f"{values.mean():.3g}")
        groups = {f"{name} = {level:g}": np.array([level - reference]) for level in _shown_levels(values)}
        return Design([name + PER_UNIT], values[:, None] - reference, f"{name} = {reference:g}", groups)

    if len(levels) > MOST_LEVELS:
        raise TooLargeError(f"the column {name!r} has {len(levels):,} groups; the limit is {MOST_LEVELS}")
    commonest = (counts * shows_wear).argmax()
    others = np.delete(levels, commonest)
    groups = {f"{name} = {level}": (others == level).astype(float) for level in levels}
    effects = [f"{name} = {level}" for level in others]
    return Design(effects, values[:, None] == others, f"{name} = {levels[commonest]}", groups)


def _shown_levels(values: np.ndarray) -> np.ndarray:
    """The values of a number that each get a policy."""
    levels = np.unique(values)
    return levels if len(levels) <= 3 else np.unique(np.quantile(values, [0.1, 0.5, 0.9], method="nearest"))


def nearest_groups(covariates: dict[str, np.ndarray], of_assets: dict[str, np.ndarray]) -> np.ndarray:
    """The name of each asset's group, among those of the design for these covariates."""
    labels = []
    for name, values in of_assets.items():
        if values.dtype.kind == "f":
            levels = _shown_levels(covariates[name])
            labels.append([f"{name} = {level:g}" for level in levels[np.abs(values[:, None] - levels).argmin(axis=1)]])
        else:
            labels.append([f"{name} = {value}" for value in values])
    return np.array([", ".join(parts) for parts in zip(*labels, strict=True)])
