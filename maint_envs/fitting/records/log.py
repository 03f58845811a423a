"""Reading the columns of an inspection log."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from maint_envs.core.sheets import folded, tidied
from maint_envs.core.types import PathLike
from maint_envs.errors import require_count
from maint_envs.fitting.records import events, in_service, inspection_sheet
from maint_envs.fitting.records.columns import SHEET, Columns, TimeFormat, left_out_in_words, tally
from maint_envs.fitting.records.grades import cut_into_grades, read_grades
from maint_envs.fitting.records.in_service import InService
from maint_envs.fitting.records.inspection_sheet import Layout
from maint_envs.fitting.records.pairing import (
    GOES_ON,
    Improvements,
    Inspections,
    from_new,
    one_row_per_moment,
    pair_up,
    with_copies,
)
from maint_envs.fitting.records.table import Names, file_options, listed_names
from maint_envs.fitting.records.unused import refuse_in_log


class LastSeen(NamedTuple):
    """Holds each asset that is in service, as its last row left it."""

    in_service: InService
    conditions: np.ndarray
    covariates: dict[str, np.ndarray]
    intervals: np.ndarray
    """The number of the interval that ends with that row; -1 if there is none, or the asset was then renewed."""
    is_renewed: np.ndarray


@dataclass(frozen=True, eq=False)
class InspectionLog:
    """The arrays have an entry for each pair of successive inspections of an asset. Conditions count from the best."""

    conditions: tuple[str, ...]
    asset: np.ndarray = field(repr=False)
    before: np.ndarray = field(repr=False)
    after: np.ndarray = field(repr=False)
    interval: np.ndarray = field(repr=False)
    rows: int
    in_days: bool
    notes: tuple[str, ...]
    unit: str = "time unit"
    link: np.ndarray | None = field(default=None, repr=False)
    """How `before` is known: FIRST_SEEN, GOES_ON from the pair before, or KNOWN_NEW."""
    covariates: dict[str, np.ndarray] = field(default_factory=dict, repr=False)
    """At the interval's start: floats, or text for a group."""
    misread: bool = False
    reading: tuple[str, ...] = ()
    """How the file was understood."""
    last_seen: LastSeen | None = field(default=None, repr=False)
    measured: np.ndarray | None = field(default=None, repr=False)
    """Where grades are cut from measurements, the one at the interval's start. It rises with wear, or is NaN."""
    sheet: np.ndarray | None = field(default=None, repr=False)
    """Where several sheets are read as one, the name of the interval's."""

    def select(self, rows: np.ndarray) -> "InspectionLog":
        """Return the log with only some of its intervals."""
        arrays = {name: value[rows] for name, value in vars(self).items() if isinstance(value, np.ndarray)}
        return replace(self, **arrays, covariates={name: column[rows] for name, column in self.covariates.items()})

    def ages(self) -> np.ndarray:
        """Return the time at each interval's end since its asset was renewed or first seen."""
        assert self.link is not None
        return pd.Series(self.interval).groupby(np.cumsum(self.link != GOES_ON)).cumsum().to_numpy()


def read_log(
    path: PathLike,
    *,
    asset: Names = "asset",
    time: str = "time",
    condition: str = "condition",
    action: str | None = None,
    order: Sequence[Any] | None = None,
    renewals: Sequence[str] | None = None,
    day_first: bool | None = None,
    improvements_as_renewals: bool = False,
    time_format: str | None = None,
    limits: Sequence[float] | None = None,
    skip_unrated: bool = False,
    skip_improvements: int = 0,
    misread: bool = False,
    ages: bool = False,
    built: str | None = None,
    count: str | None = None,
    covariates: Names = (),
    groups: Names = (),
    sheets: Names = (),
    decimal: str | None = None,
    keep_summaries: bool = False,
    encoding: str | None = None,
    ignore: Names = (),
    as_of: str | None = None,
) -> InspectionLog:
    """Read a CSV, text or .xlsx file with a row for each inspection, or with a column for each year.

    No row is dropped without a note. Every option is off by default.

    Args:
        path: the file.
        asset, time, condition, action: the names of the columns, which by default are these words. "action" is used if
            it is there. Times are numbers in any unit, or dates, which count in days.
        order: the grades from best to worst, where they are text or count down. A list within it is one merged grade.
        renewals: the actions that renew the asset; by default words such as "replaced" and "overhaul", and ticks.
        day_first: how to read 03/04/2024, if no date in the file settles it.
        improvements_as_renewals: take an unexplained improvement as a renewal just after the inspection before it.
        time_format: "number", or a code for months such as "mmyy".
        limits: from best to worst, where to cut measurements into grades.
        skip_unrated: leave out the rows whose condition is no grade.
        skip_improvements: leave out the intervals that improve by up to so many grades.
        misread: a grade may be read as its neighbour, so small improvements are kept, and the fit allows for them.
        ages, built: every asset was new at time 0, or at the time in this column.
        count: a column that says for how many like assets a row stands.
        covariates, groups: columns of numbers, and of names, that scale the rates. "sheet" groups by sheet.
        sheets: the sheets of a workbook to read; by default all visible ones that have the columns.
        decimal: the decimal mark, "." or ",", if a number such as 1.171 can be read in two ways.
        keep_summaries: read rows that begin with words such as "Total" as records too.
        encoding: that of a text file, such as "cp1252"; by default UTF-8.
        ignore: columns that have no bearing on the fit, though they look as if they might.
        as_of: today, written as the times are; by default the latest of them. Grades are carried forward to it.

    Returns:
        The log, for `fit_wear`: the `conditions`; `before`, `after` and `interval` for each pair of successive
        inspections; `reading`, on how the file was understood; and `notes` on what was left out.

    Raises:
        ValueError: if a cell cannot be read or rows contradict each other; it names the file, the row and the column.
        TooLargeError: if the file has too many rows; the message gives the limit.

    Example:
        >>> from pathlib import Path
        >>> _ = Path("log.csv").write_text("asset,time,condition\\nP1,2024-01-01,good\\nP1,2024-01-31,poor")
        >>> log = read_log("log.csv", order=["good", "poor"])
        >>> log.interval, log.unit
        (array([30.]), 'day')
    """
    require_count("skip_improvements", skip_improvements, 0)
    if order is not None and limits is not None:
        raise ValueError("give order for grades or limits for measurements, not both")
    starts_new = bool(ages or built)

    names = {f"asset {number}": name for number, name in enumerate(listed_names(asset))}
    names |= {"time": time, "condition": condition, "action": action or "action"}
    if count:
        names["count"] = count
    if built:
        names["built"] = built
    names |= {f"covariate {name}": name for name in listed_names(covariates)}
    names |= {f"group {name}": name for name in listed_names(groups)}
    optional = set()
    if not (action or renewals):
        optional.add("action")
    if starts_new and asset == "asset":
        optional.add("asset 0")
    sheet = inspection_sheet.read_inspections(
        path,
        Layout(names=names, optional=optional, value="condition"),
        file_options(sheets, decimal, keep_summaries, encoding, ignore),
        words=[*map(str, order or ()), *(renewals or ())],
    )
    notes = _notes_on_file(sheet)
    for title in sheet.unused:
        if folded(title) in ("count", "quantity", "qty"):
            raise ValueError(
                f"{path}: the column {title!r} may say for how many assets a row stands; pass --count {title!r}, or "
                f"--ignore {title!r}"
            )

    # What each row says.
    assets = inspection_sheet.assets_in(sheet, notes)
    lives = inspection_sheet.lives_in(sheet, assets, notes)
    form = TimeFormat(day_first, time_format)
    moments, (times, unit) = inspection_sheet.moments_and_ages(sheet, form, notes)
    if not inspection_sheet.has_a_column_for_each_year(sheet):
        refuse_in_log(sheet, assets, moments.values, form)
    renewed = inspection_sheet.renewals_in(sheet, renewals, notes)
    measured = None
    if limits is None:
        grades, conditions = sheet.read("condition", lambda cells: read_grades(cells, order, skip_unrated))
    else:
        measured = inspection_sheet.measurements_in(sheet, "condition", skip_unrated)
        measured = inspection_sheet.averaged(measured, [lives, times], renewed, notes)
        grades, conditions = cut_into_grades(measured, limits)
        if limits[0] > limits[-1]:
            measured = -measured
        measured = np.where(renewed, np.nan, measured)

    # From rows to pairs of successive inspections.
    every_row = Inspections(source=np.arange(len(sheet)), asset=lives, time=times, grade=grades, renewed=renewed)
    rated = _rated(sheet, every_row, conditions, skip_unrated, notes)
    in_order = inspection_sheet.in_order(rated.asset, rated.time, -rated.grade)
    rows = one_row_per_moment(sheet, rated.select(in_order), notes)
    if starts_new:
        rows = from_new(sheet, rows, notes)
    improvements = Improvements(
        misread=misread,
        skip_up_to=skip_improvements,
        as_renewals=improvements_as_renewals,
        are_renewals_named=renewals is not None,
    )
    pairs = pair_up(sheet, rows, improvements, notes)
    columns = _covariate_columns(sheet, listed_names(covariates), listed_names(groups))

    # Of two rows at one moment, the later is that of the younger life, or the one with the renewal.
    latest = inspection_sheet.last_rows(assets[rated.source], moments.values[rated.source], -rated.time, rated.renewed)
    serving = in_service.in_log(sheet, rated.source[latest], moments, unit, as_of, form, ages)

    used_rows = int(np.count_nonzero(np.bincount(np.append(pairs.source, pairs.end_source))))
    unused_rows = len(sheet) - used_rows + sheet.table.summary_rows
    reading = (
        sheet.in_words(),
        inspection_sheet.rows_in_words(assets, renewed),
        _grades_in_words(grades, conditions),
        inspection_sheet.times_in_words(sheet, moments, pairs.interval, unit),
        left_out_in_words(unused_rows),
    )
    if count:
        pairs = with_copies(sheet, pairs)
    interval_by_row = np.full(len(sheet), -1)
    interval_by_row[pairs.end_source] = np.arange(len(pairs.end_source))
    last_seen = LastSeen(
        in_service=serving,
        conditions=np.where(renewed, 0, grades)[serving.rows],
        covariates={name: column[serving.rows] for name, column in columns.items()},
        intervals=np.where(renewed, -1, interval_by_row)[serving.rows],
        is_renewed=renewed[serving.rows],
    )

    asset_numbers, _ = pd.factorize(pairs.asset, sort=True)
    return InspectionLog(
        conditions=conditions,
        asset=asset_numbers,
        before=pairs.before,
        after=pairs.after,
        interval=pairs.interval,
        rows=len(sheet),
        in_days=unit == "day",
        notes=tuple(notes),
        unit=unit,
        link=pairs.link,
        covariates={name: column[pairs.source] for name, column in columns.items()},
        misread=misread,
        reading=reading,
        last_seen=last_seen,
        measured=None if measured is None else measured[pairs.source],
        sheet=sheet.table.column(SHEET)[pairs.source] if _pools_sheets(sheet) else None,
    )


def _pools_sheets(sheet: Columns) -> bool:
    return len(sheet.table.sheets) > 1 and f"group {SHEET}" not in sheet.cells


def _notes_on_file(sheet: Columns) -> list[str]:
    notes = list(sheet.table.notes)
    if _pools_sheets(sheet):
        notes.append(
            f"read the sheets {', '.join(sheet.table.sheets)} as one table; --sheet picks one, and --group sheet gives "
            "each its own pace"
        )
    return notes


def _grades_in_words(grades: np.ndarray, conditions: tuple[str, ...]) -> str:
    counts = np.bincount(grades[grades >= 0], minlength=len(conditions))
    return "grades, best first: " + ", ".join(
        f"{name} ({count:,})" for name, count in zip(conditions, counts, strict=True)
    )


def _rated(
    sheet: Columns, rows: Inspections, conditions: tuple[str, ...], skip_unrated: bool, notes: list[str]
) -> Inspections:
    """Return the rows that have a grade, a renewal or a removal."""
    unrated = (rows.grade < 0) & ~rows.renewed
    unrated[unrated] = ~events.are_removals(sheet, rows.source[unrated])
    if not skip_unrated:
        sheet.refuse(unrated, "condition", "is empty; fill it in, or pass --skip-unrated")
    if unrated.all():
        raise ValueError(f"{sheet.table.source}: no row has one of the grades {', '.join(conditions)}")
    if unrated.any():
        words = tally([sheet.cells["condition"][row] for row in np.flatnonzero(unrated)])
        notes.append(f"left out {unrated.sum():,} unrated rows: {words}")
    return rows.select(~unrated)


def _covariate_columns(sheet: Columns, covariates: list[str], groups: list[str]) -> dict[str, np.ndarray]:
    def read_names(cells: list[str]) -> tuple[np.ndarray, None]:
        return np.array([tidied(cell) or "(blank)" for cell in cells]), None

    columns = {}
    for name in groups:
        columns[name], _ = sheet.read(f"group {name}", read_names)
    for name in covariates:
        columns[name] = sheet.numbers_in(f"covariate {name}")
    return columns
