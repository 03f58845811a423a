"""The optimum as one parameter varies."""

import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
from tqdm import tqdm

from maint_envs.catalog import resolve
from maint_envs.core.errors import unknown
from maint_envs.core.model import EnvLike, Model
from maint_envs.core.solution import Solution
from maint_envs.solving import solve


def sweep(env: EnvLike, parameter: str, values: Iterable[object], **options: Any) -> pd.DataFrame:
    """A row for each value, with the optimal cost and its bounds. The options are those of `solve`.

    Where the parameter is a list, a number sets all its entries, and a name such as "capacity[0]" sets one.
    """
    values = list(values)
    return sweep_table(parameter, values, sweep_solutions(resolve(env), parameter, values, **options))


def sweep_solutions(base: Model, parameter: str, values: Sequence[object], **options: Any) -> Iterator[Solution]:
    if not values:
        raise ValueError("values is empty")
    models = [_with_value(base, parameter, value) for value in values]  # so that a bad value shows before any work
    for _ in tqdm(values, parameter, delay=1, leave=False, disable=options.get("progress") is False or None):
        yield solve(models.pop(0), **options)


def sweep_table(parameter: str, values: Sequence[object], solutions: Iterable[Solution]) -> pd.DataFrame:
    rows = [(value, best.cost, best.lower, best.upper) for value, best in zip(values, solutions, strict=True)]
    return pd.DataFrame(rows, columns=[parameter, "cost", "lower", "upper"])


def _with_value(model: Model, parameter: str, value: Any) -> Model:
    entry = re.fullmatch(r"(\w+)\[(\d+)\]", parameter)
    name = entry[1] if entry else parameter
    if name not in model.parameters:
        raise ValueError(unknown("parameter", name, model.parameters))
    current = model.parameters[name]
    if entry and not (np.ndim(current) and int(entry[2]) < len(current)):
        raise ValueError(f"parameter: {name} has no entry {entry[2]}; entries count from 0")
    if entry or (isinstance(current, np.ndarray) and np.ndim(value) == 0):
        changed = np.array(current, float)
        changed[int(entry[2]) if entry else ...] = value
        value = changed
    return model.replace(**{name: value})
