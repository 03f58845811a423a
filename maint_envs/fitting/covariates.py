"""Covariates and groups as the columns of a design. Each multiplies all rates alike."""

from itertools import product
from typing import NamedTuple

import numpy as np

from maint_envs.core.errors import TooLargeError

MOST_GROUPS = 30


class Design(NamedTuple):
    names: list[str]
    columns: np.ndarray
    """[interval, effect], as differences from the reference."""
    reference: str
    groups: dict[str, np.ndarray]
    """The rows that each get a policy."""


def design_of(covariates: dict[str, np.ndarray], intervals: int) -> Design:
    names, columns, reference, choices = list[str](), [np.zeros((intervals, 0))], [], []
    for name, values in covariates.items():
        levels, counts = np.unique(values, return_counts=True)
        if len(levels) < 2:
            raise ValueError(f"the column {name!r} has the one value {levels[0]}, so it has no effect to estimate")
        if values.dtype.kind == "f":
            base = levels[0] if len(levels) == 2 else float(f"{values.mean():.3g}")
            shown = levels if len(levels) <= 3 else np.unique(np.quantile(values, [0.1, 0.5, 0.9], method="nearest"))
            names, columns = [*names, f"{name} + 1"], [*columns, values[:, None] - base]
            reference.append(f"{name} = {base:g}")
            choices.append({f"{name} = {level:g}": [level - base] for level in shown})
            continue
        if len(levels) > MOST_GROUPS:
            raise TooLargeError(f"the column {name!r} has {len(levels):,} groups; the limit is {MOST_GROUPS}")
        others = np.delete(levels, counts.argmax())
        names, columns = [*names, *(f"{name} = {level}" for level in others)], [*columns, values[:, None] == others]
        reference.append(f"{name} = {levels[counts.argmax()]}")
        choices.append({f"{name} = {level}": list(1.0 * (others == level)) for level in levels})
    design = np.hstack(columns)
    if names and np.linalg.matrix_rank(np.corrcoef(design.T).reshape(len(names), -1), 1e-9) < len(names):
        raise ValueError(f"some of the columns {', '.join(covariates)} follow from the others; leave one out")
    if np.prod([len(each) for each in choices]) > 10 * MOST_GROUPS:
        raise TooLargeError(f"the covariates make over {10 * MOST_GROUPS} groups, the limit")
    combined = product(*(each.items() for each in choices)) if choices else ()
    groups = {", ".join(name for name, _ in each): np.concatenate([row for _, row in each]) for each in combined}
    return Design(names, design, ", ".join(reference), groups)
