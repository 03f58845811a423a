"""The ages between which each life ended, from a column of ages or from two of dates."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from maint_envs.formats.sheets import INFINITIES, folded
from maint_envs.records.ages import TimeFormat, Times, ages_at, times_in
from maint_envs.records.columns import NO_NUMBER, Columns
from maint_envs.records.endings import FAILED, LEFT_CENSORED, RIGHT_CENSORED
from maint_envs.records.numbers import DIGITS_AND_DOTS, CellError
from maint_envs.records.times import NUMBERS, read_times
from maint_envs.records.titles import MEASURES, unit_of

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
    """Empty, or a word for that."""
    codes, distinct = pd.factorize(cells)
    return np.array([not cell[:1].isdigit() and folded(cell) in _NOTHING for cell in distinct], bool)[codes]


def marked_ages(sheet: Columns) -> Ages:
    """As textbooks print them: 379+, 379* or >379 is right-censored, and <379 is left-censored."""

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
    """From installation to removal. A unit that has no date of removal still runs at the date `as_of`."""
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
    """The ages at the dates from which units were watched."""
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
