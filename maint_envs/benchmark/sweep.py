"""The optimum as one parameter varies."""

import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
from tqdm import tqdm

from maint_envs.catalog import resolve
from maint_envs.core.model import EnvLike, Model
from maint_envs.core.solution import Solution
from maint_envs.errors import unknown
from maint_envs.solving import solve


def sweep(env: EnvLike, parameter: str, values: Iterable[object], **options: Any) -> pd.DataFrame:
    """Solve a model for each value of one parameter.

    Args:
        env: an environment, an id, a model file or a model.
        parameter: its name. Where it is a list, a number sets all entries, and a name such as "capacity[0]" sets one.
        values: the values to try, in the parameter's own unit.
        **options: the arguments of `solve`, such as `discount`.

    Returns:
        A table with a row for each value, and the columns `cost`, `lower` and `upper`. Its `attrs["notes"]` has
        the notes of the solutions, such as why one is not exact.

    Raises:
        ValueError: before any solving, if the parameter is unknown or a value is not valid.

    Example:
        >>> import maint_envs as me
        >>> table = me.sweep("AgeReplacement", "cm_cost", [5, 10, 20])
        >>> list(table.columns), table["cost"].is_monotonic_increasing
        (['cm_cost', 'cost', 'lower', 'upper'], True)
    """
    values = list(values)
    return sweep_table(parameter, values, sweep_solutions(resolve(env), parameter, values, **options))


def sweep_solutions(base: Model, parameter: str, values: Sequence[object], **options: Any) -> Iterator[Solution]:
    if not values:
        raise ValueError("values is empty")
    models = [_with_value(base, parameter, value) for value in values]  # so that a bad value shows before any work
    disable = True if options.get("progress") is False else None  # None shows the bar on a terminal only
    for _ in tqdm(values, parameter, delay=1, leave=False, disable=disable):
        yield solve(models.pop(0), **options)  # taken off the list, so that its tables can be freed


def sweep_table(parameter: str, values: Sequence[object], solutions: Iterable[Solution]) -> pd.DataFrame:
    rows = []
    notes = []
    for value, best in zip(values, solutions, strict=True):
        rows.append((value, best.cost, best.lower, best.upper))
        notes += [f"{parameter} = {value}: {note}" for note in best.notes]
    table = pd.DataFrame(rows, columns=[parameter, "cost", "lower", "upper"])
    table.attrs["notes"] = notes
    return table


def _with_value(model: Model, parameter: str, value: Any) -> Model:
    entry = re.fullmatch(r"(\w+)\[(\d+)\]", parameter)
    name = entry[1] if entry else parameter
    if name not in model.parameters:
        raise ValueError(unknown("parameter", name, model.parameters))
    current = model.parameters[name]
    if entry:
        place = int(entry[2])
        if not (np.ndim(current) and place < len(current)):
            raise ValueError(f"parameter: {name} has no entry {entry[2]}; entries count from 0")
        changed = np.array(current, float)
        changed[place] = value
        value = changed
    elif isinstance(current, np.ndarray) and np.ndim(value) == 0:
        value = np.full(current.shape, value, float)
    return model.replace(**{name: value})
