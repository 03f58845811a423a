"""What each row of a file of lifetimes says on its own: its time, how that ended, and whose it is."""

import re
from dataclasses import dataclass, field
from enum import Enum
from typing import NamedTuple

import numpy as np
import pandas as pd

from maint_envs.core.sheets import INFINITIES, folded
from maint_envs.fitting.records.cells import DIGITS_AND_DOTS, NUMBERS, CellError, read_times
from maint_envs.fitting.records.columns import NO_NUMBER, SHEET, Columns, TimeFormat, Times, ages_at, tally, times_in
from maint_envs.fitting.records.events import (
    FAILED,
    INTERVAL_CENSORED,
    LEFT_CENSORED,
    RIGHT_CENSORED,
    NamedValues,
    means_no_failure,
    read_endings,
)
from maint_envs.fitting.records.table import FileOptions
from maint_envs.fitting.records.titles import MEASURES, holds_dates, unit_of

# What steers the reading of a file of lifetimes, and what the reading tells the user.


SKIP_HINT = "--skip-unrated leaves out such rows"


@dataclass(frozen=True, kw_only=True)
class LifetimeOptions:
    """Holds what overrides the guesses about a file of lifetimes. `read_lifetimes` explains each."""

    columns: dict[str, str] = field(default_factory=dict)
    """The titles by role: time, failed, entry, upper, count, built, asset, mode and group."""
    named_values: NamedValues = field(default_factory=NamedValues)
    repeats: str | None = None
    as_of: str | None = None
    censored_at: float | None = None
    are_ages: bool = False
    skip_unrated: bool = False
    time_format: TimeFormat = field(default_factory=TimeFormat)
    file: FileOptions = field(default_factory=FileOptions)


class Timing(Enum):
    """Says how a file gives its times."""

    AGES = "ages, or readings of a meter"
    SERVICE_DATES = "when each unit was installed, and when it was removed"
    FAILURE_DATES = "when each asset failed, and not when it was installed"


@dataclass(frozen=True)
class Account:
    """Tells how a file was read. Each step of the reading adds to it."""

    reading: list[str]
    """How the file was understood."""
    notes: list[str]
    """What was left out, or had to be assumed."""


# The ages between which each life ended, from a column of ages or from two of dates.


_MARKED_AGE = re.compile(rf"(?P<before>[<>]?) ?(?P<number>.*?\d) ?(?P<measure>{MEASURES})?\.? ?(?P<after>[+*]?)", re.I)
_NOTHING = {"", "na", "n/a", "nan", "null", "none", "\u2013", "\u2014", ".", "?", "unknown"}
UNMARKED = -1


class Ages(NamedTuple):
    values: np.ndarray
    """NaN where a cell holds none."""
    unit: str
    endings: np.ndarray
    """What the time's own cell says of the life's ending, or UNMARKED."""


def is_nothing(cells: np.ndarray) -> np.ndarray:
    """Return whether the cell is empty, or a word for that."""
    codes, distinct = pd.factorize(cells)
    return np.array([not cell[:1].isdigit() and folded(cell) in _NOTHING for cell in distinct], bool)[codes]


def marked_ages(sheet: Columns) -> Ages:
    """Read ages as textbooks print them: 379+, 379* or >379 is right-censored, and <379 is left-censored."""

    def convert(cells: list[str]) -> tuple[np.ndarray, str]:
        numbers = list(cells)
        endings = np.full(len(cells), UNMARKED)
        first_with_measure: dict[str, int] = {}
        are_plain = DIGITS_AND_DOTS.fullmatch("".join(cells))
        for place, cell in enumerate([] if are_plain else cells):
            found = _MARKED_AGE.fullmatch(cell)
            if not found:
                continue
            numbers[place] = found["number"]
            if found["after"] or found["before"]:
                endings[place] = LEFT_CENSORED if found["before"] == "<" else RIGHT_CENSORED
            if found["measure"]:
                first_with_measure.setdefault(found["measure"].casefold(), place)
        if len(first_with_measure) > 1:
            one, other, *_ = first_with_measure.values()
            raise CellError(other, "is in another unit than an earlier age; convert all to one", one)
        unit = "hour" if all(":" in cell for cell in cells) else NUMBERS
        if first_with_measure:
            ((measure, place),) = first_with_measure.items()
            unit = unit_of(measure, NUMBERS)
            clock = next((place for place, cell in enumerate(numbers) if ":" in cell), None)
            if clock is not None and not measure.startswith("h"):
                raise CellError(clock, "is in another unit than another age; convert all to one", place)
        return np.column_stack([sheet.parse(numbers), endings]), unit

    found, unit = sheet.read("time", convert)
    return Ages(found[:, 0], unit, found[:, 1].astype(int))


def upper_ends(sheet: Columns) -> np.ndarray:
    ends = sheet.numbers_or_nan("upper")
    cells = sheet.cells["upper"]
    ends[is_nothing(cells) | np.array([cell.casefold() in INFINITIES for cell in cells])] = np.inf
    sheet.refuse(np.isnan(ends), "upper", NO_NUMBER)
    return ends


def dated_ages(sheet: Columns, form: TimeFormat, as_of: str | None) -> Ages:
    """Return the ages from installation to removal.

    A unit that has no date of removal still runs at the date `as_of`.
    """
    still_runs = is_nothing(sheet.cells["time"])
    if as_of is None:
        sheet.refuse(still_runs, "time", "is no date of removal; if the unit still runs, say when with --as-of DATE")
    ends = np.where(still_runs, as_of or "", sheet.cells["time"])
    sheet = Columns(sheet.table.with_column(sheet.names["time"], ends), sheet.names)

    form = form.settled_by(sheet, ["time", "built", "entry"])
    removed = times_in(sheet, "time", form)
    if as_of is not None:
        sheet.refuse(removed.values > moment_of(sheet, as_of, form, removed.unit), "time", "lies after --as-of")
    ages = ages_at(sheet, removed, form)
    sheet.refuse(ages.values < 0, "time", f"lies before the unit's time in {sheet.names['built']!r}")
    endings = np.full(len(sheet), UNMARKED)
    if still_runs.any():
        endings = np.where(still_runs, RIGHT_CENSORED, UNMARKED if "failed" in sheet.cells else FAILED)
    return Ages(ages.values, ages.unit, endings)


def dated_entries(sheet: Columns, form: TimeFormat) -> np.ndarray:
    """Return the ages at the dates from which units were watched."""
    sheet.require_filled("entry")
    form = form.settled_by(sheet, ["time", "built", "entry"])
    return np.maximum(ages_at(sheet, times_in(sheet, "entry", form), form).values, 0)


def moment_of(sheet: Columns, as_of: str, form: TimeFormat, unit: str) -> float:
    try:
        moment = Times(*read_times([as_of], sheet.parse, form.day_first, form.code))
    except CellError as error:
        raise ValueError(f"--as-of: {as_of!r} {error}") from None
    if moment.unit != unit and (moment.unit, unit) != (NUMBERS, "year"):
        raise ValueError(f"--as-of: write {as_of!r} as the times in {sheet.names['time']!r} are written")
    return float(moment.values[0])


# The rows


def timed_rows(sheet: Columns, timing: Timing, options: LifetimeOptions, account: Account) -> tuple[Columns, Ages]:
    """Return the rows that have a time, and those times."""
    if timing is Timing.AGES:
        return _rows_with_ages(sheet, options, account)

    role = "built" if timing is Timing.SERVICE_DATES else "time"
    is_incomplete = is_nothing(sheet.cells[role])
    if not options.skip_unrated or is_incomplete.all():
        sheet.refuse(is_incomplete, role, f"is no time; {SKIP_HINT}")
    sheet = _without(sheet, is_incomplete, account)
    if "upper" in sheet.cells:
        raise ValueError("--upper takes ages, so it does not go with dates or --built")
    if timing is Timing.FAILURE_DATES:
        return sheet, _failure_dates(sheet, options.time_format)
    account.reading.append(f"an age is the time from {sheet.names['built']!r} to {sheet.names['time']!r}")
    return sheet, dated_ages(sheet, options.time_format, options.as_of)


def _rows_with_ages(sheet: Columns, options: LifetimeOptions, account: Account) -> tuple[Columns, Ages]:
    ages = marked_ages(sheet)
    cells = sheet.cells["time"]
    is_incomplete = np.isnan(ages.values)
    if "upper" in sheet.cells:
        failed_before_first_inspection = is_nothing(cells) & (upper_ends(sheet) < np.inf)
        is_incomplete &= ~failed_before_first_inspection
    if not is_incomplete.any():
        return sheet, ages

    # Such a cell is an age with an unknown mark, and leaving those out would bias the fit.
    has_a_digit = np.array([bool(re.match(r"(?!#).*\d", cell)) for cell in cells[is_incomplete]], bool)
    sheet.select(is_incomplete).refuse(has_a_digit, "time", NO_NUMBER)
    if not options.skip_unrated or is_incomplete.all():
        sheet.refuse(is_incomplete, "time", f"{NO_NUMBER}; {SKIP_HINT}")
    sheet = _without(sheet, is_incomplete, account)
    return sheet, marked_ages(sheet)  # the cells that were left out may have hidden the unit


def _without(sheet: Columns, is_incomplete: np.ndarray, account: Account) -> Columns:
    if not is_incomplete.any():
        return sheet
    account.notes.append(f"left out {sheet.listed(np.flatnonzero(is_incomplete))}, for want of a time")
    return sheet.select(~is_incomplete)


def _failure_dates(sheet: Columns, form: TimeFormat) -> Ages:
    if "asset" not in sheet.cells or not pd.Series(sheet.cells["asset"]).duplicated().any():
        fault = (
            "is no age; name the column of the dates when units were new with --built, or that of the assets "
            "with --asset if each has several failures"
        )
        raise sheet.fault(0, "time", fault)
    dates = times_in(sheet, "time", form)
    return Ages(dates.values, dates.unit, endings=np.full(len(sheet), UNMARKED))


def endings_of(sheet: Columns, ages: Ages, timing: Timing, options: LifetimeOptions, account: Account) -> np.ndarray:
    """Return each row's ending, from the first kind of evidence in the file.

    It is UNMARKED where only an interval can tell.
    """
    is_marked = ages.endings != UNMARKED
    if "failed" in sheet.cells:
        needs_flag = ~(is_marked & (sheet.cells["failed"] == ""))
        endings = ages.endings.copy()
        endings[needs_flag], in_words = read_endings(sheet.select(needs_flag), options.named_values)
        account.reading.append(in_words)
        disagree = (endings == RIGHT_CENSORED) != (ages.endings == RIGHT_CENSORED)
        sheet.refuse(is_marked & disagree, "time", f"contradicts the column {sheet.names['failed']!r}")
        return np.where(is_marked, ages.endings, endings)

    if is_marked.any():
        mark = "+, * or > at its age" if timing is Timing.AGES else "no time of removal"
        account.reading.append(f"a unit with {mark} is right-censored, and all others failed")
        return np.where(is_marked, ages.endings, FAILED)

    if "upper" in sheet.cells:
        account.reading.append(
            "a unit with no upper end is right-censored, and all others failed within their intervals"
        )
        return ages.endings

    if "mode" in sheet.cells:
        has_no_mode, _ = sheet.read("mode", lambda cells: (np.array([means_no_failure(cell) for cell in cells]), None))
        if has_no_mode.any():
            account.reading.append(
                f"a unit with {tally(sheet.cells['mode'][has_no_mode])} as its mode is right-censored"
            )
            return np.where(has_no_mode, RIGHT_CENSORED, FAILED)

    if options.censored_at is None:
        account.notes.append("every row is taken as a failure; --failed names a column that says which units still run")
    return np.full(len(sheet), FAILED)


def as_frame(
    sheet: Columns, ages: Ages, endings: np.ndarray, options: LifetimeOptions, account: Account
) -> pd.DataFrame:
    """Return the rows with each row's index in the sheet as `source`, a number for its `asset`, and the columns of
    `Lives`.
    """
    lower = np.nan_to_num(ages.values)
    upper = upper_ends(sheet) if "upper" in sheet.cells else lower
    is_interval = (lower < upper) & (upper < np.inf)
    sheet.refuse((endings == INTERVAL_CENSORED) & ~is_interval, "failed", "needs an end, in --upper")
    sheet.refuse(upper < lower, "upper", "lies below the time")

    has_failed_by_its_time = np.isin(endings, (FAILED, LEFT_CENSORED)) & (upper == np.inf)
    upper = np.where(has_failed_by_its_time, lower, upper)
    upper = np.where(endings == RIGHT_CENSORED, np.inf, upper)
    lower = np.where(endings == LEFT_CENSORED, 0, lower)
    if options.censored_at is not None:
        upper = np.where(lower >= options.censored_at, np.inf, upper)
        account.reading.append(f"a unit whose age is {options.censored_at:g} or more is right-censored")

    return pd.DataFrame(
        {
            "source": np.arange(len(sheet)),
            "asset": asset_numbers(sheet),
            "lower": lower,
            "upper": upper,
            "entry": _entry_ages(sheet, options.time_format),
            "counts": sheet.counts() if "count" in sheet.cells else 1.0,
            "ran_until_today": False,
        }
    )


def _entry_ages(sheet: Columns, form: TimeFormat) -> np.ndarray | float:
    if "entry" not in sheet.cells:
        return 0.0
    if "built" in sheet.cells and holds_dates(sheet.cells["entry"]):
        return dated_entries(sheet, form)
    return sheet.numbers_in("entry", 0.0)


def asset_numbers(sheet: Columns) -> np.ndarray:
    """Number the assets. A row without a name is an asset of its own."""
    own = np.arange(len(sheet))
    if "asset" not in sheet.cells:
        return own
    cells = sheet.cells["asset"]
    numbers, _ = sheet.read("asset", lambda names: pd.factorize(np.array([folded(name) for name in names], object)))
    is_unit_of_time = re.fullmatch(MEASURES, cells[0], re.IGNORECASE) and not numbers.any()
    if is_unit_of_time:
        return own
    keys = pd.DataFrame({"name": numbers, "row": np.where(cells == "", own, 0), "sheet": sheet.table.sheet_numbers})
    if "group" in sheet.cells:
        keys["group"] = sheet.words_in("group")
    return keys.groupby(list(keys), sort=False).ngroup().to_numpy()


# What goes with each life beside its ages: a failure mode and a group.


UNNAMED_MODE = "(not named)"


def labels_of(
    sheet: Columns, has_failed: np.ndarray, options: LifetimeOptions, account: Account
) -> dict[str, np.ndarray]:
    """Return the "mode", "group" and "sheet" of each row, as far as there are any."""
    labels: dict[str, np.ndarray] = {role: sheet.words_in(role) for role in ("mode", "group") if role in sheet.cells}
    if "group" in labels:
        has_no_group = labels["group"] == ""
        if has_no_group[~has_failed].all() and not has_failed.all():
            account.notes.append(f"only failures have a {sheet.names['group']!r}, so it is taken as --mode")
            labels["mode"] = labels.pop("group")
        else:
            labels["group"][has_no_group] = "(blank)"
    if "mode" in labels:
        modes = np.where(labels["mode"] == "", UNNAMED_MODE, labels["mode"])
        labels["mode"] = np.where(has_failed, modes, "")
        account.reading.append(f"failure modes: {tally(labels['mode'][has_failed])}")
    if len(sheet.table.sheets) > 1 and not options.file.sheets:
        labels[SHEET] = np.array(sheet.table.sheets, object)[sheet.table.sheet_numbers]
    return labels
