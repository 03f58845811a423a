"""Assets with several rows, whose times may be lives or readings of a meter that runs on through repairs.

The frames have a row for each record: its index in the sheet as `source`, a number for its `asset`, and `lower`,
`upper` and `entry` as in `Lives`.
"""

import re

import numpy as np
import pandas as pd

from maint_envs.records.columns import Columns, counted
from maint_envs.records.endings import WAS_REMOVED, service_in
from maint_envs.records.titles import METER, stem

LIVES = "lives"
METER_READINGS = "meter"
METER_AT_RENEWALS = "renewals"
MINIMAL_REPAIRS = "minimal"
READINGS = (LIVES, METER_READINGS, METER_AT_RENEWALS, MINIMAL_REPAIRS)
NO_ACCIDENT = 1e-3
MOSTLY = 0.85


def without_copies(sheet: Columns, rows: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """A row that is entered twice counts once, if the names are those of single assets and not of kinds."""
    if "count" in sheet.cells or not rows["asset"].duplicated().any():
        return rows
    all_cells = pd.DataFrame({title: column[rows["source"]] for title, column in sheet.table.cells.items()})
    is_copy = all_cells.duplicated().to_numpy()
    if not is_copy.any() or rows["asset"][~is_copy].duplicated().any() or rows["asset"].nunique() < 5:
        return rows
    where = sheet.listed(rows["source"][is_copy].to_numpy())
    notes.append(f"left out {where}, as a copy of an earlier row of that asset; --repeats {LIVES} keeps such rows")
    return rows[~is_copy]


def guessed_reading(sheet: Columns, rows: pd.DataFrame) -> str:
    """One of READINGS, or an error if the rows allow several."""
    recurring = rows[rows["asset"].duplicated(keep=False)]
    if recurring.empty or "count" in sheet.cells or "upper" in sheet.cells:
        return LIVES
    by_asset = recurring.groupby("asset")
    is_running = recurring["upper"] == np.inf
    is_greatest = recurring["lower"] == by_asset["lower"].transform("max")
    runs_only_at_end = not (is_running & ~is_greatest).any() and not recurring["asset"][is_running].duplicated().any()
    probability_by_accident = (1 / by_asset["lower"].transform("size")[is_running]).prod()
    is_titled_meter = re.fullmatch(METER, stem(sheet.names["time"]))
    looks_like_a_meter = is_titled_meter or probability_by_accident < NO_ACCIDENT
    if runs_only_at_end and looks_like_a_meter and "entry" not in sheet.cells:
        return METER_READINGS

    steps = by_asset["lower"].diff().dropna()
    if max((steps > 0).mean(), (steps < 0).mean()) < MOSTLY and not is_titled_meter:
        return LIVES
    if "entry" in sheet.cells:
        return _with_entry(sheet, recurring)
    raise sheet.fault(
        recurring["source"][steps.index[0]],
        "time",
        f"is a further time of one asset, and such times run in order. Pass --repeats {METER_READINGS} if they are "
        f"readings of a meter at its failures, --repeats {METER_AT_RENEWALS} if every row also renews the asset, or "
        f"--repeats {LIVES} if each is a life of its own",
    )


def _with_entry(sheet: Columns, recurring: pd.DataFrame) -> str:
    """A life that is split over several rows is fine, unless it goes on after a failure."""
    failure_before = recurring.groupby("asset")["upper"].shift()
    goes_on = recurring["entry"] == failure_before
    if goes_on.any():
        raise sheet.fault(
            recurring["source"][goes_on].iloc[0],
            "entry",
            f"is the asset's failure before. If that renewed it, name this column with --built and pass --entry none; "
            f"if not, pass --repeats {LIVES}",
        )
    return LIVES


def lives_between_readings(sheet: Columns, rows: pd.DataFrame, reading: str, notes: list[str]) -> pd.DataFrame:
    """Each life runs from the asset's renewal before, or from 0."""
    if "upper" in sheet.cells or "entry" in sheet.cells or "count" in sheet.cells:
        raise ValueError(f"--repeats {reading} does not go with a column for --upper, --entry or --count")
    _refuse_resets(sheet, rows)
    rows = rows.sort_values(["asset", "lower", "upper"], kind="stable")
    is_mere_reading = (rows["upper"] == np.inf) & rows["asset"].duplicated(keep="last")
    is_mere_reading &= service_in(sheet)[rows["source"]] != WAS_REMOVED
    if reading != METER_AT_RENEWALS and is_mere_reading.any():
        notes.append(
            f"{sheet.listed(rows['source'][is_mere_reading].to_numpy())}: a reading without a failure is taken as no "
            f"renewal; if the asset was replaced then, pass --repeats {METER_AT_RENEWALS}"
        )
        rows = rows[~is_mere_reading]

    began = rows.groupby("asset")["lower"].shift(fill_value=0)
    rows = rows.assign(lower=rows["lower"] - began, upper=rows["upper"] - began)
    is_repeated = rows["upper"] == 0
    if is_repeated.any():
        where = sheet.listed(rows["source"][is_repeated].to_numpy())
        notes.append(f"{where}: the same asset and time as another failure, so counted once")
    rows = rows[~is_repeated]

    ends_in_failure = (rows["upper"] < np.inf) & ~rows["asset"].duplicated(keep="last")
    if ends_in_failure.any():
        notes.append(
            f"the last row of {counted(ends_in_failure.sum(), 'asset')} is a failure; if they have run since, add a "
            "row with each one's present reading, or lives seem too short"
        )
    return rows


def _refuse_resets(sheet: Columns, rows: pd.DataFrame) -> None:
    steps = rows.groupby("asset")["lower"].diff().dropna()
    if MOSTLY <= (steps >= 0).mean() < 1:
        fault = (
            "is below the asset's reading before; correct it or, if the meter was reset, give that life its own name"
        )
        raise sheet.fault(rows["source"][steps.index[steps < 0][0]], "time", fault)
