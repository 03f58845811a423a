"""From a model and the assets as they are now to a list of what to do today, and to what is coming."""

import warnings
from dataclasses import replace
from typing import Any

import pandas as pd

from maint_envs.catalog import resolve
from maint_envs.core.advice import ASSET, COUNT, Forecast
from maint_envs.core.family import family_of, model_and_objective
from maint_envs.core.model import EnvLike, Model
from maint_envs.core.sheets import folded
from maint_envs.errors import TooLargeError, require_count
from maint_envs.fitting.fitted_model import require_period
from maint_envs.fitting.records.in_service import InService
from maint_envs.fitting.records.table import FileOptions
from maint_envs.fitting.records.today import TodayTable, read_today, table_of_frame
from maint_envs.solving import optimum

MOST_PERIODS = 10_000
LAST_SEEN = "last_seen"


def advise(
    model: EnvLike, table: Any, *, discount: float | None = None, period: float = 1, encoding: str | None = None
) -> pd.DataFrame:
    """Say what to do to each asset today, and how much more the next best choice would cost.

    The table has a column `asset` with your own names, and these:

    - For a single machine, each row is one, with its `condition`: a name from `condition_names`, a number from 0 if the
      model names none, or a measurement if the names are ranges. A buffer's level is in `buffer`, or `buffer 1` and on.
    - For AgeReplacement, each row is a unit with its `age`. A `condition` of "failed" marks one that has failed.
    - For MinimalRepair, each row is a machine with its `age`. For AgeingMachine and MeasuredWear it has both an
      `age` and a `condition`, which for the latter is the measurement.
    - For ComponentSystem and Fleet, there is a row with the `condition` of each component. The asset is the
      component's name, unless a column `component` has that.
    - For a step model, each row is a state, with a column for each part. A part with several entries is a tuple, or has
      the columns `x[0]`, `x[1]` and on. Or the table is one state, and has a row for each of those entries.
    - For a step model with hidden parts, each asset has a row for each `period`, from 0 at its start. A row has the
      seen parts, and the parts of the action that was then taken. The last row is today's, and has no action. The
      result has that row alone, with what is believed.
    - For MisreadMachine, and for an InspectedSystem of one component, each row is a machine with a column `P(name)` for
      each of its conditions.

    Where a row is a machine or a unit, a column `count` says for how many like ones it stands.

    Args:
        model: an id, a model file, a model or an environment.
        table: a DataFrame, what makes one, or the path of a CSV, text or .xlsx file.
        discount: the factor per unit of time, to minimise the discounted cost; by default the long-run cost.
        period: for a model that goes by ages alone, the time until the next visit; 1 by default. For the others that
            is one of their own periods.
        encoding: that of a text file; by default UTF-8.

    Returns:
        The rows in the same order, with the columns that were read and these: `action`; `due`, which is false where the
        action is only to carry on; `next_best`; and `extra_cost`, which is what taking the next best choice this once
        adds to the total cost. `failure_probability` is that of having failed by the next visit if the asset is left
        to run, and `cost_of_waiting` is what that adds to the total cost. AgeReplacement also has `replace_in`, the
        time left. A step model has instead a column `action.x` for each part `x`, and `due` says whether any is above
        its lowest value. `attrs["notes"]` has any notes, and those that cast doubt on the list are warnings too.

    Raises:
        ValueError: if a column is missing or a name, grade or number is unknown, with its row; or if the model's state
            is no such table.
        TooLargeError: if the model is too large to solve.

    Example:
        >>> import maint_envs as me
        >>> today = {"asset": ["north", "south"], "condition": [1, 2]}
        >>> me.advise("MachineReplacement", today)[["asset", "action", "next_best", "extra_cost"]].round()
           asset    action next_best  extra_cost
        0  north       run   replace      3000.0
        1  south  overhaul   replace       667.0
    """
    require_period(period)
    today = read_today(table, FileOptions(encoding=encoding), {}, period)
    work = work_list(resolve(model), today, discount)
    for note in work.attrs["notes"]:
        warnings.warn(note, stacklevel=2)  # a DataFrame does not show its attrs
    work.attrs["notes"] += today.notes_on_use()
    return work


def forecast(
    model: EnvLike, table: Any, periods: int, period: float = 1, *, encoding: str | None = None
) -> pd.DataFrame:
    """Say how many replacements and failures to expect in each coming period, under the advised policy.

    Work that is due today, and any asset that has failed already, count in the first period. A failure and the cost of
    its repair count in the period in which it happens.

    Args:
        model: AgeReplacement, MinimalRepair, MeasuredWear, or a single machine without buffers such as
            MachineReplacement; as an id, a model file, a model or an environment.
        table: the assets as they are today, as `advise` takes them.
        periods: how many periods to cover, up to 10,000.
        period: the length of one; 1 by default. For a model that goes by ages alone it is in their unit. For the others
            it is a whole number of their own periods.
        encoding: that of a text file; by default UTF-8.

    Returns:
        A row for each period, numbered from 1, with the expected `planned` replacements, `failures` and `cost` of all
        the assets together. `attrs["error"]` is how far off a number of replacements or failures may be. It is 0 if
        they are exact, an estimate for AgeReplacement, and holds with 99% confidence for the simulated MeasuredWear.

    Raises:
        ValueError: if the table cannot be read, an argument is not valid, or the model has no forecast.
        TooLargeError: if it would cover too many periods or lives; the message gives the limit.

    Example:
        >>> import maint_envs as me
        >>> today = {"asset": ["P1", "P2"], "age": [120, 800]}
        >>> coming = me.forecast("AgeReplacement", today, periods=3, period=250)
        >>> coming["planned"].round(2).tolist(), coming["failures"].round(2).tolist()
        ([1.0, 1.69, 0.09], [0.11, 0.22, 0.12])
    """
    require_count("periods", periods)
    require_period(period)
    if periods > MOST_PERIODS:
        raise TooLargeError(f"periods is {periods:,}; the limit is {MOST_PERIODS:,}")
    resolved = resolve(model)
    make_forecast = family_of(resolved).forecast
    if make_forecast is None:
        raise ValueError(f"{resolved.name} has no forecast, which is for units that are each replaced on their own")
    today = read_today(table, FileOptions(encoding=encoding), {}, period)
    if not today.counts().any():
        raise today.fault(None, None, "the counts are all 0")
    *columns, error = make_forecast(resolved, today, periods, lambda: optimum(resolved))
    frame = pd.DataFrame(
        dict(zip(Forecast._fields, columns, strict=False)), pd.RangeIndex(1, periods + 1, name="period")
    )
    frame.attrs = {"error": error}
    return frame


def units_in_service(serving: InService) -> pd.DataFrame:
    """Return their names, and their counts and when they were last seen as far as the records have those."""
    columns = {ASSET: serving.names, COUNT: serving.counts, LAST_SEEN: serving.last_seen}
    return pd.DataFrame({title: column for title, column in columns.items() if column is not None})


def work_for(model: Model, units: pd.DataFrame, period: float) -> pd.DataFrame:
    """Return the work list for the units of a fit."""
    table = replace(table_of_frame(units), source="the records' last rows")
    work = work_list(model, TodayTable(table, {}, period))
    if LAST_SEEN in units:
        work.insert(work.columns.get_loc("action"), LAST_SEEN, units[LAST_SEEN].to_numpy())
    return work


def work_list(model: Model, today: TodayTable, discount: float | None = None) -> pd.DataFrame:
    """Return the work list, with its "notes" in `attrs`."""
    model, objective = model_and_objective(model, discount)
    make_list = family_of(model).work_list
    if make_list is None:
        raise ValueError(f"{model.name} has no work list, since its state is no table of known conditions or ages")
    assets = today.names(ASSET)
    work = make_list(model, objective, today, lambda: optimum(model, objective))

    frame = pd.DataFrame({ASSET: pd.Series(assets).iloc[work.rows].tolist()})
    next_best, extra_cost = work.next_best()
    found: dict[str, Any] = {
        "action": [work.names[action] for action in work.chosen],
        "due": work.is_due,
        "next_best": next_best,
        "extra_cost": extra_cost,
    }
    for title, column in work.as_read.items():
        frame[f"state.{title}" if title in found or title == ASSET else title] = column
    if COUNT in map(folded, today.unused):
        frame[COUNT] = today.counts()[work.rows]
    waiting = {"failure_probability": work.failure_probability, "cost_of_waiting": work.cost_of_waiting}
    for title, result in (found | work.details | waiting).items():
        if result is not None:
            frame[title] = result

    frame.attrs = {"notes": [*today.notes, *work.notes]}
    return frame
