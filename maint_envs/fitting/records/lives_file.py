"""Reading a file with a row for each lifetime."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from maint_envs.core.sheets import NO_STORED_VALUE
from maint_envs.core.types import PathLike
from maint_envs.errors import unknown
from maint_envs.fitting.records import in_service, repeats, titles, unused
from maint_envs.fitting.records.cells import NUMBERS
from maint_envs.fitting.records.columns import Columns, TimeFormat, counted, left_out_in_words
from maint_envs.fitting.records.events import NamedValues
from maint_envs.fitting.records.in_service import InService
from maint_envs.fitting.records.life_rows import (
    SKIP_HINT,
    Account,
    LifetimeOptions,
    Timing,
    as_frame,
    endings_of,
    labels_of,
    timed_rows,
)
from maint_envs.fitting.records.lives import Lives, lives_of
from maint_envs.fitting.records.table import Names, file_options, likely_header, listed_names, read_table


@dataclass(frozen=True, kw_only=True)
class LifeRecords:
    """The arrays have an entry for each of the `lives`."""

    lives: Lives
    unit: str
    assets: np.ndarray
    """A number that the lives of one asset share, if they are in the order of time."""
    are_first_lives_known: bool
    """False if the records begin with each asset's first failure on record, and not when it was new."""
    are_repairs_minimal: bool
    """Whether the user says that a repair leaves an asset as old as it was."""
    are_modes_named: bool
    """Whether the user named the column of failure modes."""
    in_service: InService
    labels: dict[str, np.ndarray]
    """The "mode", "group" and "sheet", as far as there are any."""
    reading: list[str]
    """How the file was understood."""
    notes: list[str]


def read_lifetimes(
    path: PathLike,
    *,
    time: str | None = None,
    failed: str | None = None,
    entry: str | None = None,
    upper: str | None = None,
    count: str | None = None,
    built: str | None = None,
    asset: str | None = None,
    mode: str | None = None,
    group: str | None = None,
    failure_values: Names = (),
    censored_values: Names = (),
    repeats: str | None = None,
    as_of: str | None = None,
    censored_at: float | None = None,
    ages: bool = False,
    skip_unrated: bool = False,
    day_first: bool | None = None,
    time_format: str | None = None,
    sheets: Names = (),
    decimal: str | None = None,
    keep_summaries: bool = False,
    encoding: str | None = None,
    ignore: Names = (),
) -> LifeRecords:
    """Read a CSV, text or .xlsx file with a row for each life, or for each failure of an asset.

    A column that is not named is found by its title and its cells. "none" says that there is no such column.

    Args:
        path: the file.
        time: the column of ages or dates, at failure or at the last sight.
        failed: the column that says whether the unit failed.
        entry, upper, count: the columns with what `fit_lifetime` takes as `entry`, `upper` and `counts`.
        built: the column that says when each unit was new.
        asset, mode, group: the columns with the asset's name, the failure mode, and the groups that each get a fit.
        failure_values, censored_values: the cells under `failed` that mean a failure, and those that mean none.
        repeats: what several times of one asset are: "lives"; readings of a "meter" at its failures; such readings at
            "renewals"; or such readings at repairs that are known to be "minimal".
        as_of: the date on which the units without a date of removal still ran.
        censored_at: the age from which on every unit counts as right-censored.
        ages: the times are ages, though they look like years or dates.
        skip_unrated: leave out the rows that have no time.
        day_first, time_format, sheets, decimal, keep_summaries, encoding, ignore: as in `read_log`.

    Returns:
        The records, for `lifetime_report`: the `lives`; `reading`, on how the file was understood; and `notes` on what
        was left out.

    Raises:
        ValueError: if a cell cannot be read, or the file can be read in two ways; it names the option to pass.
        TooLargeError: if the file has too many rows; the message gives the limit.

    Example:
        >>> from pathlib import Path
        >>> _ = Path("lives.csv").write_text("hours,status\\n410,failed\\n650,running")
        >>> read_lifetimes("lives.csv").lives.failures
        1.0
    """
    columns = {"time": time, "failed": failed, "entry": entry, "upper": upper, "count": count, "built": built}
    columns |= {"asset": asset, "mode": mode, "group": group}
    options = LifetimeOptions(
        columns={role: title for role, title in columns.items() if title},
        named_values=NamedValues(listed_names(failure_values), listed_names(censored_values)),
        repeats=repeats,
        as_of=as_of,
        censored_at=censored_at,
        are_ages=ages,
        skip_unrated=skip_unrated,
        time_format=TimeFormat(day_first, time_format),
        file=file_options(sheets, decimal, keep_summaries, encoding, ignore),
    )
    return _read(path, options)


def _read(path: PathLike, options: LifetimeOptions) -> LifeRecords:
    whole_sheet = _read_columns(path, options)
    timing = _timing_of(whole_sheet, options)
    account = Account(reading=[whole_sheet.in_words()], notes=list(whole_sheet.table.notes))
    repeats.refuse_mixed_measures(whole_sheet)

    # What each row says on its own.
    sheet, ages = timed_rows(whole_sheet, timing, options, account)
    endings = endings_of(sheet, ages, timing, options, account)
    rows = as_frame(sheet, ages, endings, options, account)
    if timing is Timing.AGES and not options.file.keep_summaries:
        rows = repeats.without_sum(sheet, rows, account.notes)
    if timing is Timing.AGES and not options.are_ages:
        repeats.refuse_what_is_no_age(sheet, rows)
    unused.refuse_in_lifetimes(sheet, rows, timing, options)

    # From here on a row is a life.
    if timing is Timing.FAILURE_DATES:
        rows, are_between_renewals = repeats.lives_from_dates(sheet, rows, options, account)
    else:
        rows, are_between_renewals = repeats.lives_from_ages(sheet, rows, options, account)
    rows = _with_ages_of_zero_settled(sheet, rows, options, account)
    fitted_rows = _checked_rows(sheet, rows[~rows["is_new"]])
    lives = Lives(*(rows[column].to_numpy(float) for column in Lives._fields))

    # What goes with the lives, and what the user is told of them.
    unit = titles.unit_of(sheet.names["time"], ages.unit)
    account.reading.append(_counts_in_words(lives))
    account.reading.append(_ages_in_words(lives.select(lives.counts > 0), unit))
    sheet_by_life = sheet.select(rows["source"].to_numpy())
    labels = labels_of(sheet_by_life, lives.upper < np.inf, options, account)
    if are_between_renewals and "mode" in sheet.names:
        account.notes.append(
            "a failure of any mode is taken to renew the whole asset; if only that part is replaced, pass "
            f"--group {sheet.names['mode']!r}"
        )
    rows_in_file = len(whole_sheet) + whole_sheet.table.summary_rows
    account.reading.append(left_out_in_words(rows_in_file - fitted_rows["source"].nunique()))
    return LifeRecords(
        lives=lives,
        unit=unit,
        assets=repeats.assets_in_order(rows, timing, options),
        are_first_lives_known=timing is not Timing.FAILURE_DATES,
        are_repairs_minimal=options.repeats == repeats.MINIMAL_REPAIRS,
        are_modes_named=bool({"mode", "group"} & options.columns.keys()),
        in_service=in_service.in_lifetimes(sheet, rows, ages.endings, timing, ages.unit, options),
        labels=labels,
        reading=account.reading,
        notes=[*account.notes, *repeats.notes_on(sheet, fitted_rows)],
    )


def _read_columns(path: PathLike, options: LifetimeOptions) -> Columns:
    if options.repeats not in (None, *repeats.READINGS):
        raise ValueError(f"--repeats: {unknown('reading', options.repeats, repeats.READINGS)}")
    time = options.columns.get("time")
    expected = [*options.columns.values(), *options.named_values.failed, *options.named_values.censored]
    table = read_table(path, partial(titles.is_header_for, time), options.file, expected)
    if table is None:
        header = [title for title in likely_header(path, expected, options.file) if title]
        if not header:
            raise ValueError(f"{path} is empty")
        raise ValueError(f"{path}: name the column with --time: {unknown('column', time or 'time', header)}")
    for title, error in table.unusable.items():
        if title in table.cells and NO_STORED_VALUE in table.cells[title]:  # its cells would settle its role
            raise ValueError(f"{error}, or pass --ignore {title!r}")
    table, of_life_table = titles.with_a_row_for_each_ending(table, options.columns)
    sheet = Columns(table, titles.column_names(table, options.columns | of_life_table))
    if any(options.named_values) and "failed" not in sheet.cells:
        raise ValueError("--failure-value and --censored-value need their column; name that with --failed")
    return sheet


def _timing_of(sheet: Columns, options: LifetimeOptions) -> Timing:
    if "built" in sheet.cells:
        return Timing.SERVICE_DATES
    if titles.holds_dates(sheet.cells["time"]):
        return Timing.FAILURE_DATES
    if options.as_of:
        raise ValueError("--as-of is for dates of removal, but the times are ages; see --built")
    return Timing.AGES


def _with_ages_of_zero_settled(
    sheet: Columns, rows: pd.DataFrame, options: LifetimeOptions, account: Account
) -> pd.DataFrame:
    """Keep a new unit for the work list, marked `is_new` and with a count of 0, but not a failure at that age."""
    is_new = (rows["lower"] == 0) & (rows["upper"] == np.inf)
    if is_new.any():
        where = sheet.listed(rows["source"][is_new].to_numpy())
        account.notes.append(f"left out {where}, since a unit that still runs at the age 0 says nothing of lives")
    rows = rows.assign(is_new=is_new, counts=rows["counts"].where(~is_new, 0))

    failed_at_once = rows["upper"] == 0
    if failed_at_once.any():
        sources = rows["source"][failed_at_once].to_numpy()
        if not options.skip_unrated:
            raise sheet.fault(sources[0], "time", f"makes a failure at the age 0; correct it, or {SKIP_HINT}")
        account.notes.append(f"left out {sheet.listed(sources)}, as a failure at the age 0")
    return rows[~failed_at_once]


def _checked_rows(sheet: Columns, rows: pd.DataFrame) -> pd.DataFrame:
    """Check them as `fit_lifetime` checks its arguments, with errors that name the file's rows."""
    if rows.empty:
        raise ValueError(f"{sheet.table.source}: no unit has an age above 0")
    refuse = sheet.select(rows["source"].to_numpy()).refuse
    lives_of(rows["lower"], None, rows["entry"], rows["upper"], rows["counts"], refuse)
    return rows


def _counts_in_words(lives: Lives) -> str:
    units = lives.counts.sum()
    text = f"{counted(units, 'unit')}, of which {lives.failures:,.0f} failed and {units - lives.failures:,.0f} did not"
    truncated = lives.counts @ (lives.entry > 0)
    return f"{text}; {truncated:,.0f} are left-truncated" if truncated else text


def _ages_in_words(lives: Lives, unit: str) -> str:
    has_failed = lives.upper < np.inf
    parts = []
    if has_failed.any():
        parts.append(f"{lives.lower[has_failed].min():g} to {lives.upper[has_failed].max():g} at failure")
    if not has_failed.all():
        parts.append(f"{lives.lower[~has_failed].min():g} to {lives.lower[~has_failed].max():g} without failure")
    return ("ages: " if unit == NUMBERS else f"ages in {unit}s: ") + ", and ".join(parts)
