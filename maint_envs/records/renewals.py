"""From a file's rows to lives, where an asset has several rows. The frames are those of `life_rows.as_frame`."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from maint_envs.records import life_ends, repeats
from maint_envs.records.ages import times_in
from maint_envs.records.columns import Columns
from maint_envs.records.life_options import Account, LifetimeOptions, Timing


class LifeRows(NamedTuple):
    rows: pd.DataFrame
    """One for each life."""
    are_between_renewals: bool
    """Whether each life was taken to begin at the asset's renewal before it."""


def lives_from_dates(sheet: Columns, rows: pd.DataFrame, options: LifetimeOptions, account: Account) -> LifeRows:
    """Where the times are the dates of each asset's failures."""
    last = rows.sort_values(["lower", "upper"]).drop_duplicates("asset", keep="last")
    failed_last = last[last["upper"] < np.inf]
    if options.as_of:
        unit = times_in(sheet, "time", options.time_format).unit
        end = life_ends.moment_of(sheet, options.as_of, options.time_format, unit)
        sheet.refuse((rows["lower"] > end).to_numpy(), "time", "lies after --as-of")
        rows = pd.concat([rows, failed_last.assign(lower=end, upper=np.inf, ran_until_today=True)], ignore_index=True)
    elif len(failed_last) == len(last):
        fault = "is a date of failure; say with --as-of DATE until when the assets ran after their last ones"
        raise sheet.fault(0, "time", fault)

    account.reading.append("a life runs from one failure of an asset to its next; the time before its first is unknown")
    reading = options.repeats or repeats.METER_READINGS
    if reading == repeats.LIVES:
        raise ValueError(f"--repeats {reading} needs ages, or --built")
    rows = repeats.lives_between_readings(sheet, rows, reading, account.notes)
    has_known_start = rows["asset"].duplicated()
    if not has_known_start.any():
        raise ValueError(f"{sheet.table.source}: no asset has a second time, so there is no life")
    return LifeRows(rows[has_known_start], are_between_renewals=True)


def lives_from_ages(sheet: Columns, rows: pd.DataFrame, options: LifetimeOptions, account: Account) -> LifeRows:
    """Where the times are ages, each of which may be a life of its own or a reading of the asset's meter."""
    if options.repeats not in (None, repeats.LIVES) and "asset" not in sheet.cells:
        raise ValueError(f"--repeats {options.repeats} needs the column that names the assets; give it with --asset")
    if options.repeats is None:
        rows = repeats.without_copies(sheet, rows, account.notes)
    assets = rows["asset"]
    do_assets_recur = assets.duplicated().any()
    if "built" in sheet.cells:  # a new date of installation sets the meter to 0, as if it were another asset's
        built = times_in(sheet, "built", options.time_format.settled_by(sheet, ["time", "built"])).values
        rows = rows.assign(built=built[rows["source"]])
        rows = rows.assign(asset=rows.groupby(["asset", "built"]).ngroup())

    reading = options.repeats or repeats.guessed_reading(sheet, rows)
    if reading != repeats.LIVES:
        account.reading.append("an asset's times are readings of a meter, so a life runs from one failure to the next")
        rows = repeats.lives_between_readings(sheet, rows, reading, account.notes)
    elif do_assets_recur:
        account.reading.append("each row is a life of its own, though assets recur; see --repeats")

    rows = rows.assign(asset=assets)
    if "built" in sheet.cells and do_assets_recur:
        rows = rows.sort_values("built", kind="stable")
    return LifeRows(rows, are_between_renewals=reading != repeats.LIVES)


def assets_in_order(rows: pd.DataFrame, timing: Timing, options: LifetimeOptions) -> np.ndarray:
    """A number that the lives of one asset share, unless sorting by age has lost the order in which they came."""
    if timing is Timing.AGES and options.repeats == repeats.LIVES:
        failures = rows[rows["upper"] < np.inf]
        rises_in_each_asset = (failures.groupby("asset")["lower"].diff().dropna() >= 0).all()
        if rises_in_each_asset or failures["lower"].is_monotonic_decreasing:
            return np.arange(len(rows))
    return rows["asset"].to_numpy()
