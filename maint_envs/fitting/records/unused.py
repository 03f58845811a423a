"""Columns that have no role, and would change the reading if they had one. Each stops the fit with its option."""

import numpy as np
import pandas as pd

from maint_envs.core.sheets import folded
from maint_envs.fitting.records import repeats, titles
from maint_envs.fitting.records.cells import is_number
from maint_envs.fitting.records.columns import Columns, TimeFormat, times_in
from maint_envs.fitting.records.life_rows import LifetimeOptions, Timing, asset_numbers, is_nothing

SAMPLED = 50
NEARLY_ALL = 0.9


def refuse_in_lifetimes(sheet: Columns, rows: pd.DataFrame, timing: Timing, options: LifetimeOptions) -> None:
    """Refuse such columns. `rows` are those of `life_rows.as_frame`."""
    may_lack_assets = timing is Timing.AGES and "asset" not in sheet.cells and "asset" not in options.columns
    for title in sheet.unused:
        cells = sheet.table.cells[folded(title)]
        if titles.holds_dates(cells):
            _refuse_dates_of_lives(sheet, title, rows, timing, options.time_format)
        elif may_lack_assets and _may_name_assets(sheet, title, rows):
            raise ValueError(
                f"{sheet.table.source}: the names in the column {title!r} repeat, and the times of each run in order "
                f"or end with a unit that still runs. If they are assets, pass --asset {title!r}, and perhaps "
                f"--repeats {repeats.METER_READINGS} or --repeats {repeats.LIVES}; if not, pass --asset none"
            )


def _may_name_assets(sheet: Columns, title: str, rows: pd.DataFrame) -> bool:
    """Return whether the rows of each name look like the history of one asset."""
    as_assets = Columns(sheet.table, sheet.names | {"asset": title})
    rows = rows.assign(asset=asset_numbers(as_assets)[rows["source"]])
    if not rows["asset"].duplicated().any() or "count" in sheet.cells or "upper" in sheet.cells:
        return False
    is_running = rows["upper"] == np.inf
    is_sorted_by_age = rows["lower"].is_monotonic_increasing or rows["lower"].is_monotonic_decreasing
    if is_sorted_by_age and rows["asset"][is_running].duplicated().any():
        return False
    try:
        if repeats.guessed_reading(as_assets, rows) != repeats.LIVES:
            return True
    except ValueError:
        return True
    last_rows = is_running[~rows["asset"].duplicated(keep="last")]
    return bool(last_rows.all() and is_running.mean() ** len(last_rows) < repeats.NO_ACCIDENT)


def _refuse_dates_of_lives(sheet: Columns, title: str, rows: pd.DataFrame, timing: Timing, form: TimeFormat) -> None:
    if timing is not Timing.AGES:
        raise _unused_dates(
            sheet,
            title,
            "say when a unit was new (--built), from when it was watched (--entry), or when its life ended (--time)",
        )
    has_no_date = is_nothing(sheet.table.cells[folded(title)][rows["source"]])
    of_survivors = has_no_date[rows["upper"] == np.inf]
    if of_survivors.any() and not of_survivors.all():
        raise _unused_dates(sheet, title, 'mark the units that were removed; give those the status "removed"')

    dated = rows[~has_no_date & rows["asset"].duplicated(keep=False)]
    if len(dated):
        dates = _dates_in(sheet, title, dated["source"].to_numpy(), form)
        if dates is None or (dated.assign(date=dates).groupby("asset")["date"].diff() < 0).any():
            raise _unused_dates(sheet, title, "put an asset's rows in another order; sort the rows by it")


def refuse_in_log(sheet: Columns, assets: np.ndarray, moments: np.ndarray, form: TimeFormat) -> None:
    """Refuse such columns. `assets` has a number for each row's asset, and `moments` its time."""
    rows = pd.DataFrame({"asset": assets, "moment": moments})
    for title in sheet.unused:
        cells = sheet.table.cells[folded(title)]
        if titles.holds_dates(cells):
            if not _follow_the_times(sheet, title, rows, form):
                raise _unused_dates(sheet, title, "say when an asset was new (--built), or when it was seen (--time)")
        elif _tell_parts_apart(cells, rows):
            raise ValueError(
                f"{sheet.table.source}: the column {title!r} tells apart rows of one asset and time. If it names "
                f"parts that wear on their own, add --asset {title!r} to the --asset that names the asset; if the "
                f"rows are repeats of one reading, pass --ignore {title!r}"
            )


def _follow_the_times(sheet: Columns, title: str, rows: pd.DataFrame, form: TimeFormat) -> bool:
    """Return whether the dates move on with each inspection, as that of its report or of the next visit does."""
    rows = rows[~is_nothing(sheet.table.cells[folded(title)])]
    dates = _dates_in(sheet, title, rows.index.to_numpy(), form)
    if dates is None:
        return False
    steps = rows.assign(date=dates).sort_values("moment").groupby("asset")[["moment", "date"]].diff()
    is_later = steps["date"][steps["moment"] > 0] > 0
    return bool(is_later.mean() >= NEARLY_ALL)


def _tell_parts_apart(cells: np.ndarray, rows: pd.DataFrame) -> bool:
    """Return whether these are names that repeat, and that differ between the rows of one inspection."""
    if all(is_number(cell) or not cell for cell in cells[:SAMPLED]):
        return False
    rows = rows.assign(name=cells)[cells != ""]
    further_rows = rows.duplicated(["asset", "moment"]) & ~rows.duplicated()
    recurs = rows.duplicated(["asset", "name"], keep=False)
    return bool((further_rows & recurs).sum() > 1)


def _dates_in(sheet: Columns, title: str, rows: np.ndarray, form: TimeFormat) -> np.ndarray | None:
    """Return the dates in these rows, or None if they cannot all be read."""
    try:
        return times_in(Columns(sheet.table.select(rows), {"date": title}), "date", TimeFormat(form.day_first)).values
    except ValueError:
        return None


def _unused_dates(sheet: Columns, title: str, meaning: str) -> ValueError:
    return ValueError(
        f"{sheet.table.source}: the dates in the column {title!r} are not used, and may {meaning}. If they have no "
        f"bearing on the fit, pass --ignore {title!r}"
    )
