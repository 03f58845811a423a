"""From a model and the assets as they are now to a list of what to do today."""

import warnings
from collections import Counter
from typing import Any

import pandas as pd

from maint_envs.catalog import resolve
from maint_envs.core.family import family_of, model_and_objective
from maint_envs.core.model import EnvLike, Model
from maint_envs.core.work_list import ASSET
from maint_envs.records.table import FileOptions
from maint_envs.records.today import TodayTable, read_today
from maint_envs.solving import optimum


def advise(model: EnvLike, table: Any, *, discount: float | None = None) -> pd.DataFrame:
    """Say what to do to each asset today, and how much more the next best choice would cost.

    The table has a column `asset` with your own names, and these:

    - For a single machine, each row is one, with its `condition`: a name from `condition_names`, a number from 0 if the
      model names none, or a measurement if the names are ranges. A buffer's level is in `buffer`, or `buffer 1` and on.
    - For AgeReplacement, each row is a unit with its `age`. A `condition` of "failed" marks one that has failed.
    - For ComponentSystem and Fleet, there is a row with the `condition` of each component. The asset is the
      component's name, unless a column `component` has that.
    - For a step model, each row is a state, with a column for each part. A part with several entries is a tuple, or has
      the columns `x[0]`, `x[1]` and on. Or the table is one state, and has a row for each of those entries.

    Args:
        model: an id, a model file, a model or an environment.
        table: a DataFrame, what makes one, or the path of a CSV, text or .xlsx file.
        discount: the factor per unit of time, to minimise the discounted cost; by default the long-run cost.

    Returns:
        The rows in the same order, with the columns that were read and these: `action`; `due`, which is false where the
        action is only to carry on; `next_best`; and `extra_cost`, which is what taking the next best choice this once
        adds to the total cost. AgeReplacement also has `replace_in`, the time left. A step model has a column
        `action.x` for each part `x`, and `due` says whether any is above its lowest value. `attrs["notes"]` has any
        remarks, and those that cast doubt on the list are warnings too.

    Raises:
        ValueError: if a column is missing or a name, grade or number is unknown, with its row; or if the model's state
            is no such table, as where conditions are hidden.
        TooLargeError: if the model is too large to solve.

    Example:
        >>> import maint_envs as me
        >>> today = {"asset": ["north", "south"], "condition": [1, 2]}
        >>> me.advise("MachineReplacement", today)[["asset", "action", "next_best", "extra_cost"]].round()
           asset    action next_best  extra_cost
        0  north       run   replace      3000.0
        1  south  overhaul   replace       667.0
    """
    work = work_list(resolve(model), read_today(table, FileOptions(), {}), discount)
    for caution in work.attrs["cautions"]:
        warnings.warn(caution, stacklevel=2)
    return work


def work_list(model: Model, today: TodayTable, discount: float | None = None) -> pd.DataFrame:
    """Its `attrs` have the "notes", and as "cautions" those of them that cast doubt on it."""
    model, objective = model_and_objective(model, discount)
    make_list = family_of(model).work_list
    if make_list is None:
        raise ValueError(f"{model.name} has no work list, since its state is no table of known conditions or ages")
    assets = today.row_names()
    if today.has(ASSET):
        assets = [name or row for name, row in zip(today.texts(ASSET), assets, strict=True)]
    work = make_list(model, objective, today, lambda: optimum(model, objective))

    frame = pd.DataFrame({ASSET: assets})
    found: dict[str, Any] = {
        "action": work.action,
        "due": work.is_due,
        "next_best": work.next_best,
        "extra_cost": work.extra_cost,
    }
    for title, column in work.as_read.items():
        frame[f"state.{title}" if title in found or title == ASSET else title] = column
    for title, column in (found | work.details).items():
        frame[title] = column

    cautions = [*today.notes, *work.notes]
    notes = list(cautions)
    if today.unused:
        notes.append(f"these columns are not used: {', '.join(map(repr, today.unused))}")
    repeated = [name for name, count in Counter(assets).items() if count > 1]
    if repeated:
        notes.append(f"{repeated[0]!r} has several rows, and each is taken as an asset of its own")
    frame.attrs = {"notes": notes, "cautions": cautions}
    return frame
