"""Assets with several rows, whose times may be lives or readings of a meter that runs on through repairs.

The frames have a row for each record: its index in the sheet as `source`, a number for its `asset`, and `lower`,
`upper` and `entry` as in `Lives`.
"""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from maint_envs.core.sheets import folded
from maint_envs.fitting.records.columns import Columns, counted, times_in
from maint_envs.fitting.records.events import WAS_REMOVED, service_in
from maint_envs.fitting.records.life_rows import Account, LifetimeOptions, Timing, moment_of
from maint_envs.fitting.records.titles import MEASURES, METER, stem

LIVES = "lives"
METER_READINGS = "meter"
METER_AT_RENEWALS = "renewals"
MINIMAL_REPAIRS = "minimal"
READINGS = (LIVES, METER_READINGS, METER_AT_RENEWALS, MINIMAL_REPAIRS)
NO_ACCIDENT = 1e-3
MOSTLY = 0.85


def without_copies(sheet: Columns, rows: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """Count a row that is entered twice once, if the names are those of single assets and not of kinds."""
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
    """Return one of READINGS, or an error if the rows allow several."""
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
    """Accept a life that is split over several rows, unless it goes on after a failure."""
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
    """Return the lives, of which each runs from the asset's renewal before, or from 0."""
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


# From a file's rows to lives, where an asset has several rows. The frames are those of `life_rows.as_frame`.


class LifeRows(NamedTuple):
    rows: pd.DataFrame
    """One for each life."""
    are_between_renewals: bool
    """Whether each life was taken to begin at the asset's renewal before it."""


def lives_from_dates(sheet: Columns, rows: pd.DataFrame, options: LifetimeOptions, account: Account) -> LifeRows:
    """Return the lives, where the times are the dates of each asset's failures."""
    last = rows.sort_values(["lower", "upper"]).drop_duplicates("asset", keep="last")
    failed_last = last[last["upper"] < np.inf]
    if options.as_of:
        unit = times_in(sheet, "time", options.time_format).unit
        end = moment_of(sheet, options.as_of, options.time_format, unit)
        sheet.refuse((rows["lower"] > end).to_numpy(), "time", "lies after --as-of")
        rows = pd.concat([rows, failed_last.assign(lower=end, upper=np.inf, ran_until_today=True)], ignore_index=True)
    elif len(failed_last) == len(last):
        fault = "is a date of failure; say with --as-of DATE until when the assets ran after their last ones"
        raise sheet.fault(0, "time", fault)

    account.reading.append("a life runs from one failure of an asset to its next; the time before its first is unknown")
    reading = options.repeats or METER_READINGS
    if reading == LIVES:
        raise ValueError(f"--repeats {reading} needs ages, or --built")
    rows = lives_between_readings(sheet, rows, reading, account.notes)
    has_known_start = rows["asset"].duplicated()
    if not has_known_start.any():
        raise ValueError(f"{sheet.table.source}: no asset has a second time, so there is no life")
    return LifeRows(rows[has_known_start], are_between_renewals=True)


def lives_from_ages(sheet: Columns, rows: pd.DataFrame, options: LifetimeOptions, account: Account) -> LifeRows:
    """Return the lives, where the times are ages, each of which may be a life of its own or a reading of the asset's
    meter.
    """
    if options.repeats not in (None, LIVES) and "asset" not in sheet.cells:
        raise ValueError(f"--repeats {options.repeats} needs the column that names the assets; give it with --asset")
    if options.repeats is None:
        rows = without_copies(sheet, rows, account.notes)
    assets = rows["asset"]
    do_assets_recur = assets.duplicated().any()
    if "built" in sheet.cells:  # a new date of installation sets the meter to 0, as if it were another asset's
        built = times_in(sheet, "built", options.time_format.settled_by(sheet, ["time", "built"])).values
        rows = rows.assign(built=built[rows["source"]])
        rows = rows.assign(asset=rows.groupby(["asset", "built"]).ngroup())

    reading = options.repeats or guessed_reading(sheet, rows)
    if reading != LIVES:
        account.reading.append("an asset's times are readings of a meter, so a life runs from one failure to the next")
        rows = lives_between_readings(sheet, rows, reading, account.notes)
    elif do_assets_recur:
        account.reading.append("each row is a life of its own, though assets recur; see --repeats")

    rows = rows.assign(asset=assets)
    if "built" in sheet.cells and do_assets_recur:
        rows = rows.sort_values("built", kind="stable")
    return LifeRows(rows, are_between_renewals=reading != LIVES)


def assets_in_order(rows: pd.DataFrame, timing: Timing, options: LifetimeOptions) -> np.ndarray:
    """Return a number that the lives of one asset share, unless sorting by age has lost their order."""
    if timing is Timing.AGES and options.repeats == LIVES:
        failures = rows[rows["upper"] < np.inf]
        rises_in_each_asset = (failures.groupby("asset")["lower"].diff().dropna() >= 0).all()
        if rises_in_each_asset or failures["lower"].is_monotonic_decreasing:
            return np.arange(len(rows))
    return rows["asset"].to_numpy()


# Whether what was read can be the ages of units.


YEARS = (1850, 2100)
SPREADSHEET_DAYS = (25_569, 55_000)  # 1970 to 2050, as a spreadsheet counts days
STANDS_APART = 3
FAR_APART = 20
LEAST_SPREAD = 0.15
IF_AGES = "if they are ages, pass --ages"


def refuse_what_is_no_age(sheet: Columns, rows: pd.DataFrame) -> None:
    ages = rows["lower"]
    first = rows["source"].iloc[0]
    if len(ages) > 2 and ages.between(*YEARS).all():
        raise sheet.fault(
            first,
            "time",
            "and all other times look like calendar years, not ages. Name the column of the years of installation with "
            f"--built, and not with --entry; {IF_AGES}",
        )
    is_titled_date = "date" in stem(sheet.names["time"])
    if ages.between(*SPREADSHEET_DAYS).all() and (is_titled_date or rows["entry"].between(*SPREADSHEET_DAYS).all()):
        raise sheet.fault(
            first,
            "time",
            "and all other times look like a spreadsheet's dates, not ages. Name the column of the dates of "
            f"installation with --built; {IF_AGES}",
        )
    greatest = ages.max()
    if re.fullmatch("9{3,}", f"{greatest:.0f}") and greatest > STANDS_APART * ages[ages < greatest].max():
        fault = f"looks like a code for a missing age; empty such cells and pass --skip-unrated or, {IF_AGES}"
        raise sheet.fault(rows["source"][ages.idxmax()], "time", fault)


def refuse_mixed_measures(sheet: Columns) -> None:
    for title in sheet.table.titles:
        if re.fullmatch("(time |age )?units?|uom|unit of (measure|time)", stem(title)):
            words = sorted({folded(word) for word in pd.unique(sheet.table.cells[folded(title)])} - {""})
            if len(words) > 1 and all(re.fullmatch(MEASURES, word) for word in words):
                raise ValueError(
                    f"{sheet.table.source}: the column {title!r} says that the ages are in {' and '.join(words)}; "
                    "convert them to one unit"
                )


def without_sum(sheet: Columns, rows: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """Return the rows without a total, which need not say that it is one."""
    greatest = rows["lower"].idxmax()
    others = rows["lower"].drop(greatest)
    is_at_an_end = greatest in (*rows.index[:1], *rows.index[-3:])
    if len(others) < 5 or not is_at_an_end or not np.isclose(rows["lower"][greatest], others.sum(), rtol=1e-4, atol=0):
        return rows
    where = sheet.row(rows["source"][greatest])
    notes.append(f"left out {where}, whose time is the sum of all others; --keep-summaries reads such rows")
    return rows.drop(greatest)


def notes_on(sheet: Columns, rows: pd.DataFrame) -> list[str]:
    """Return what is odd about the ages, but may be so."""
    failures = rows[rows["lower"] == rows["upper"]].groupby("lower")["counts"].sum()
    ages = np.unique(rows["lower"])
    notes = []
    if len(failures) > 2 and failures.index[-1] == ages[-1]:
        tied = failures.iloc[-1]
        if tied >= max(STANDS_APART * failures.iloc[:-1].max(), 0.05 * failures.sum()):
            notes.append(
                f"{tied:,.0f} failures are tied at the greatest age, {ages[-1]:g}, which looks like the end of a test; "
                f"if those units still worked, pass --censored-at {ages[-1]:g}"
            )
    if len(ages) >= 10 and ages[-1] > FAR_APART * ages[-2]:
        where = sheet.row(rows["source"][rows["lower"].idxmax()])
        notes.append(f"{where}: the age {ages[-1]:g} is {ages[-1] / ages[-2]:.0f} times the next; check it")
    if len(ages) >= 5 and ages[-1] < (1 + LEAST_SPREAD) * ages[0]:
        notes.append("the times differ very little; if they are dates or readings of a meter, see --built")
    return notes
