"""What each row of a file of lifetimes says on its own: its time, how that ended, and whose it is."""

import re

import numpy as np
import pandas as pd

from maint_envs.formats.sheets import folded
from maint_envs.records import life_ends, titles
from maint_envs.records.ages import TimeFormat, times_in
from maint_envs.records.columns import NO_NUMBER, Columns, tally
from maint_envs.records.endings import (
    FAILED,
    INTERVAL_CENSORED,
    LEFT_CENSORED,
    RIGHT_CENSORED,
    means_no_failure,
    read_endings,
)
from maint_envs.records.life_ends import UNMARKED, Ages
from maint_envs.records.life_options import SKIP_HINT, Account, LifetimeOptions, Timing


def timed_rows(sheet: Columns, timing: Timing, options: LifetimeOptions, account: Account) -> tuple[Columns, Ages]:
    """The rows that have a time, and those times."""
    if timing is Timing.AGES:
        return _rows_with_ages(sheet, options, account)

    role = "built" if timing is Timing.SERVICE_DATES else "time"
    is_incomplete = life_ends.is_nothing(sheet.cells[role])
    if not options.skip_unrated or is_incomplete.all():
        sheet.refuse(is_incomplete, role, f"is no time; {SKIP_HINT}")
    sheet = _without(sheet, is_incomplete, account)
    if "upper" in sheet.cells:
        raise ValueError("--upper takes ages, so it does not go with dates or --built")
    if timing is Timing.FAILURE_DATES:
        return sheet, _failure_dates(sheet, options.time_format)
    account.reading.append(f"an age is the time from {sheet.names['built']!r} to {sheet.names['time']!r}")
    return sheet, life_ends.dated_ages(sheet, options.time_format, options.as_of)


def _rows_with_ages(sheet: Columns, options: LifetimeOptions, account: Account) -> tuple[Columns, Ages]:
    ages = life_ends.marked_ages(sheet)
    cells = sheet.cells["time"]
    is_incomplete = np.isnan(ages.values)
    if "upper" in sheet.cells:
        failed_before_first_inspection = life_ends.is_nothing(cells) & (life_ends.upper_ends(sheet) < np.inf)
        is_incomplete &= ~failed_before_first_inspection
    if not is_incomplete.any():
        return sheet, ages

    # Such a cell is an age with an unknown mark, and leaving those out would bias the fit.
    has_a_digit = np.array([bool(re.match(r"(?!#).*\d", cell)) for cell in cells[is_incomplete]], bool)
    sheet.select(is_incomplete).refuse(has_a_digit, "time", NO_NUMBER)
    if not options.skip_unrated or is_incomplete.all():
        sheet.refuse(is_incomplete, "time", f"{NO_NUMBER}; {SKIP_HINT}")
    sheet = _without(sheet, is_incomplete, account)
    return sheet, life_ends.marked_ages(sheet)  # the cells that were left out may have hidden the unit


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
    """By row, from the first kind of evidence that the file has. UNMARKED where only an interval's ends can tell."""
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
    """With each row's index in the sheet as `source`, a number for its `asset`, and the columns of `Lives`."""
    lower = np.nan_to_num(ages.values)
    upper = life_ends.upper_ends(sheet) if "upper" in sheet.cells else lower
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
    if "built" in sheet.cells and titles.holds_dates(sheet.cells["entry"]):
        return life_ends.dated_entries(sheet, form)
    return sheet.numbers_in("entry", 0.0)


def asset_numbers(sheet: Columns) -> np.ndarray:
    """A row without a name is an asset of its own."""
    own = np.arange(len(sheet))
    if "asset" not in sheet.cells:
        return own
    cells = sheet.cells["asset"]
    numbers, _ = sheet.read("asset", lambda names: pd.factorize(np.array([folded(name) for name in names], object)))
    is_unit_of_time = re.fullmatch(titles.MEASURES, cells[0], re.IGNORECASE) and not numbers.any()
    if is_unit_of_time:
        return own
    keys = pd.DataFrame({"name": numbers, "row": np.where(cells == "", own, 0), "sheet": sheet.table.sheet_numbers})
    if "group" in sheet.cells:
        keys["group"] = sheet.words_in("group")
    return keys.groupby(list(keys), sort=False).ngroup().to_numpy()
