"""Which of the units in the records are in service today, and how long ago each was last seen."""

from datetime import date
from typing import NamedTuple

import numpy as np
import pandas as pd

from maint_envs.fitting.records import inspection_sheet
from maint_envs.fitting.records.cells import NUMBERS, in_years
from maint_envs.fitting.records.columns import Columns, TimeFormat, Times, are_years, times_in
from maint_envs.fitting.records.events import IS_IN_SERVICE, RIGHT_CENSORED, WAS_REMOVED, are_removals, service_in
from maint_envs.fitting.records.life_rows import LifetimeOptions, Timing, is_nothing, moment_of
from maint_envs.fitting.records.repeats import MOSTLY
from maint_envs.fitting.records.titles import is_titled_removal


class InService(NamedTuple):
    """The units that are in service today. The arrays have an entry for each row that stands for such units."""

    rows: np.ndarray
    """The places among the lives of a file of lifetimes, or among the rows of a log."""
    names: np.ndarray
    counts: np.ndarray | None
    """For how many units each row stands, if the file says so."""
    elapsed: np.ndarray
    """The time from the last sight until today."""
    last_seen: np.ndarray | None = None
    """The time of the last sight as the file has it, if that is on a calendar."""
    today: str | None = None
    is_on_a_calendar: bool = True
    """False if `elapsed` holds only provided that plain numbers are one clock for all the assets."""
    doubt: str | None = None
    """Why the file does not show which units they are, if it does not."""

    def doubt_about_today(self, is_working: np.ndarray, interval: float) -> str | None:
        """Return a doubt if most working assets' times end long before the latest, as they do on clocks of their own.

        `interval` is the usual time between two inspections.
        """
        is_old = self.elapsed[is_working] > 2 * interval
        if self.is_on_a_calendar or 2 * is_old.sum() <= len(is_old):
            return None
        return (
            f"the times of most assets end long before the latest one, {self.today}. Pass --ages if each asset's "
            f"times are its age, or --as-of {self.today} if they are all on one clock"
        )


def in_log(
    sheet: Columns, last_rows: np.ndarray, moments: Times, unit: str, as_of: str | None, form: TimeFormat, ages: bool
) -> InService:
    """Find the assets in service.

    `last_rows` has each asset's latest row, and `unit` is that of the intervals. `ages` have no calendar.
    """
    rows = last_rows[~are_removals(sheet, last_rows)]
    names = np.array(inspection_sheet.asset_names(sheet, rows), object)
    counts = sheet.counts()[rows] if "count" in sheet.cells else None
    if ages:
        if as_of is not None:
            raise ValueError("--as-of is a time on a calendar, so it does not go with --ages")
        return InService(rows, names, counts, elapsed=np.zeros(len(rows)))
    elapsed, today = _time_until_today(sheet, moments, unit, as_of, form)
    is_on_a_calendar = as_of is not None or moments.unit not in (NUMBERS, "hour") or are_years(moments.values)
    return InService(rows, names, counts, elapsed[rows], _as_written(sheet, moments, rows), today, is_on_a_calendar)


def _time_until_today(
    sheet: Columns, moments: Times, unit: str, as_of: str | None, form: TimeFormat
) -> tuple[np.ndarray, str]:
    """Return that time for each row, and today in words. By default today is the latest time in the file."""
    latest = np.array([moments.values.argmax()])
    end = moments.values[latest[0]]
    today = _as_written(sheet, moments, latest)[0]
    if as_of is not None:
        end = moment_of(sheet, as_of, form, moments.unit)
        sheet.refuse(moments.values > end, "time", "lies after --as-of")
        today = as_of
    if unit == moments.unit or moments.unit == NUMBERS:
        return end - moments.values, today
    return in_years(np.array(end), moments.unit) - in_years(*moments), today


def _as_written(sheet: Columns, moments: Times, rows: np.ndarray) -> np.ndarray:
    """Return the times in these rows, with days in the one spelling that nobody misreads."""
    if moments.unit != "day":
        return sheet.cells["time"][rows]
    days, places = np.unique(moments.values[rows].astype(int), return_inverse=True)
    return np.array([date.fromordinal(day).isoformat() for day in days], object)[places]


def in_lifetimes(
    sheet: Columns, rows: pd.DataFrame, marks: np.ndarray, timing: Timing, unit: str, options: LifetimeOptions
) -> InService:
    """Find the units in service.

    `rows` has a row for each life, and `marks` is what each time in the file says of its ending.
    """
    sources = rows["source"].to_numpy()
    is_censored = (rows["upper"] == np.inf).to_numpy()
    said = service_in(sheet)[sources]
    if timing is Timing.SERVICE_DATES:
        has_no_end = marks[sources] == RIGHT_CENSORED
        if has_no_end.any() or is_titled_removal(sheet.names["time"]):  # a date there is that of a removal
            said = np.where(has_no_end | (said == IS_IN_SERVICE), IS_IN_SERVICE, WAS_REMOVED)

    runs = is_censored & (said == IS_IN_SERVICE)
    doubt = None
    if not runs.any():
        runs, doubt = _last_lives(sheet, rows, is_censored & (said != WAS_REMOVED), timing)
    runs = runs | rows["ran_until_today"].to_numpy()
    if "entry" in sheet.cells and "asset" in sheet.cells:  # a life may go on in another row
        starts = pd.MultiIndex.from_frame(rows[["asset", "entry"]][rows["entry"] < rows["lower"]])
        runs &= ~pd.MultiIndex.from_frame(rows[["asset", "lower"]]).isin(starts) | (rows["lower"] == 0).to_numpy()

    places = np.flatnonzero(runs)
    names = sheet.cells["asset"][sources[places]] if "asset" in sheet.cells else np.full(len(places), "", object)
    for unnamed in np.flatnonzero(names == ""):
        names[unnamed] = sheet.row(sources[places[unnamed]])
    counts = sheet.counts()[sources[places]] if "count" in sheet.cells else None
    found = InService(places, names, counts, elapsed=np.zeros(len(places)), doubt=doubt)
    if timing is Timing.AGES:
        return found
    return _with_dates(found, sheet, rows, unit, options)


def _last_lives(
    sheet: Columns, rows: pd.DataFrame, may_run: np.ndarray, timing: Timing
) -> tuple[np.ndarray, str | None]:
    """Return which lives still run where no word says so, and any doubt about that. An asset has one at most."""
    assets = rows["asset"]
    if "count" in sheet.cells:  # the names are those of kinds
        return may_run, None
    is_last = ~assets.duplicated(keep="last").to_numpy()
    if timing is not Timing.AGES or (may_run & is_last).sum() >= MOSTLY * assets[may_run].nunique():
        return may_run & is_last, None
    if not assets[may_run].duplicated().any():
        return may_run, None
    doubt = (
        f"an asset in {sheet.names['asset']!r} has several lives that did not end in failure, and nothing shows which "
        'is in service; give that one the status "running" or, if the names are those of kinds, pass --asset none'
    )
    return np.zeros(len(rows), bool), doubt


def _with_dates(found: InService, sheet: Columns, rows: pd.DataFrame, unit: str, options: LifetimeOptions) -> InService:
    """Add when each was last seen. One whose row has no such date, or ends with a failure, ran until today."""
    form = options.time_format.settled_by(sheet, ["time", "built"])
    dated = np.flatnonzero(~is_nothing(sheet.cells["time"]))
    if not len(dated):
        return found._replace(today=options.as_of)
    dated_sheet = sheet.select(dated)
    moments = times_in(dated_sheet, "time", form)
    if moments.unit == NUMBERS and not options.as_of:  # these may be the readings of each asset's own meter
        return found
    elapsed, today = _time_until_today(dated_sheet, moments, unit, options.as_of, form)

    lives = rows.iloc[found.rows]
    is_dated = np.isin(lives["source"], dated) & ~lives["ran_until_today"].to_numpy()
    places = np.searchsorted(dated, lives["source"][is_dated])
    last_seen = np.full(len(lives), today, object)
    last_seen[is_dated] = _as_written(dated_sheet, moments, places)
    found.elapsed[is_dated] = elapsed[places]
    return found._replace(last_seen=last_seen, today=today)
