"""What logs of grades and logs of measurements share: their assets, times and renewals."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np
import pandas as pd

from maint_envs.core.sheets import folded, tidied
from maint_envs.core.types import PathLike
from maint_envs.errors import unknown
from maint_envs.fitting.records.cells import NUMBERS
from maint_envs.fitting.records.columns import NO_NUMBER, SHEET, Columns, TimeFormat, Times, ages_at, counted, times_in
from maint_envs.fitting.records.events import read_renewals
from maint_envs.fitting.records.table import MOST_LISTED, FileOptions, Table, likely_header, read_table

_LOOSE_SPELLING = re.compile(r"(?<!\d)0+(?=\d)|\.0$|(?<!\d) | (?!\d)")  # leading zeros, ".0" and spaces
_YEAR_TITLE = re.compile(r"(\D*)((?:19|20)\d\d(?:-\d\d){0,2})(?:\.0| 00:00:00)?(\D*)")


@dataclass(frozen=True, kw_only=True)
class Layout:
    """The titles by role, of which `value` is the role of what an inspection finds."""

    names: dict[str, str]
    optional: set[str]
    value: str

    @property
    def needed(self) -> dict[str, str]:
        return {role: name for role, name in self.names.items() if role not in self.optional and name != SHEET}

    @property
    def needed_beside_years(self) -> dict[str, str]:
        return {role: name for role, name in self.needed.items() if role not in ("time", self.value)}


class ColumnsByYear(Columns):
    """A file with a column for each year, as if it had a row for each filled cell."""

    def __init__(self, table: Table, layout: Layout) -> None:
        years = _years(table.titles)
        cells = np.column_stack([table.column(title) for title in years])
        rows, places = np.nonzero(cells != "")
        if not len(rows):
            raise ValueError(f"{table.source} has a header but no records")
        titles = [title for title in table.titles if title not in years]
        others = {folded(title): table.cells[folded(title)] for title in titles}
        long = replace(table, titles=titles, cells=others).select(rows)
        long = long.with_column(layout.names["time"], np.array(list(years.values()), object)[places])
        super().__init__(long.with_column(layout.names[layout.value], cells[rows, places]), layout.names)
        self._value = layout.value

    def title(self, index: int, role: str) -> str:
        return self.cells["time"][index] if role == self._value else self.names[role]

    def in_words(self) -> str:
        others = {role: name for role, name in self.names.items() if role not in ("time", self._value)}
        return f"{Columns(self.table, others).in_words()}; and a {self._value} for each year in its own column"


def has_a_column_for_each_year(sheet: Columns) -> bool:
    return isinstance(sheet, ColumnsByYear)


def read_inspections(path: PathLike, layout: Layout, options: FileOptions, words: Sequence[str]) -> Columns:
    """Read the sheet. `words` are expected in the cells."""
    unshared = [folded(name) for role, name in layout.names.items() if not role.startswith(("covariate", "group"))]
    if len(set(unshared)) < len(unshared):
        raise ValueError(f"asset, time, {layout.value} and action must name different columns, not {layout.names}")

    def is_header(cells: list[str]) -> bool:
        return not _missing(layout.needed, cells)

    def is_header_with_years(cells: list[str]) -> bool:
        return not _missing(layout.needed_beside_years, cells) and len(_years(cells)) > 1

    expected = [*layout.names.values(), *words]
    sheet: Columns
    if (table := read_table(path, is_header, options, expected)) is not None:
        sheet = Columns(table, layout.names)
    elif (table := read_table(path, is_header_with_years, options, expected)) is not None:
        sheet = ColumnsByYear(table, layout)
    else:
        raise _missing_column(path, layout, options)
    if SHEET in layout.names.values() and not sheet.table.has(SHEET):
        raise ValueError(f"{path} has no column {SHEET!r}, and only one sheet with records")
    return sheet


def _missing(needed: dict[str, str], header: list[str]) -> list[str]:
    """Return the roles that have no column."""
    titles = set(map(folded, header))
    return [role for role, name in needed.items() if folded(name) not in titles]


def _missing_column(path: PathLike, layout: Layout, options: FileOptions) -> ValueError:
    header = likely_header(path, list(layout.names.values()), options)
    missing = _missing(layout.needed_beside_years if len(_years(header)) > 1 else layout.needed, header)
    if not header or not missing:
        return ValueError(f"{path} has no header row with the columns {', '.join(layout.needed.values())}")

    option = missing[0].split()[0]
    message = f"{path}: name the column with --{option}: {unknown('column', layout.names[missing[0]], header)}"
    if "condition" in missing:
        message += "; for times to failure, use `fit lifetimes`"
    return ValueError(message)


def _years(header: list[str]) -> dict[str, str]:
    """Return, by title, the year or month of the columns that have one, perhaps among the same words: "rating 2014"."""
    years = {}
    words_around = set()
    for title in header:
        match = _YEAR_TITLE.fullmatch(title)
        if match:
            before, years[title], after = match.groups()
            words_around.add((before, after))
    return years if len(words_around) == 1 else {}


def _asset_roles(sheet: Columns) -> list[str]:
    """Return the roles that name an asset. If each sheet is a group, equal names in two of them are two assets."""
    return [role for role in sheet.cells if role.startswith("asset") or role == f"group {SHEET}"]


def assets_in(sheet: Columns, notes: list[str]) -> np.ndarray:
    """Return a number for each record's asset. Without a column for them, each row is an asset."""
    if "asset 0" not in sheet.cells:
        return np.cumsum(np.diff(sheet.table.row_numbers, prepend=0) != 0)
    if "asset 1" not in sheet.cells:
        sheet.require_filled("asset 0")
    parts = []
    for role in _asset_roles(sheet):
        part, new_notes = sheet.read(role, _read_assets)
        parts.append(part)
        notes += new_notes
    return reduce(split_by, parts)


def split_by(numbers: np.ndarray, other: np.ndarray) -> np.ndarray:
    """Return a number for each pair that occurs."""
    _, codes = np.unique(other, return_inverse=True)
    _, pairs = np.unique(numbers * (codes.max() + 1) + codes, return_inverse=True)
    return pairs


def asset_names(sheet: Columns, rows: np.ndarray) -> list[str]:
    if "asset 0" not in sheet.cells:
        return [sheet.row(row) for row in rows]
    return [" ".join(parts) for parts in zip(*(sheet.cells[role][rows] for role in _asset_roles(sheet)), strict=True)]


def _read_assets(cells: list[str]) -> tuple[np.ndarray, list[str]]:
    """Return the assets' numbers, and notes on names that may be two spellings of one."""
    numbers, names = pd.factorize(np.array([tidied(cell) for cell in cells], object), sort=True)
    first_spelling: dict[str, str] = {}
    notes = []
    for name in names.tolist():
        first = first_spelling.setdefault(_LOOSE_SPELLING.sub("", folded(name)), name)
        if first != name:
            notes.append(f"{first!r} and {name!r} count as two assets; spell them alike if they are one")
    if len(notes) > MOST_LISTED:
        notes = [*notes[:MOST_LISTED], f"so do {len(notes) - MOST_LISTED:,} more pairs"]
    return numbers, notes


def moments_and_ages(sheet: Columns, form: TimeFormat, notes: list[str]) -> tuple[Times, Times]:
    """Return when each inspection was, and the asset's age then. Without a date of building, they are equal."""
    for role in ("time", "built"):
        if role in sheet.cells:
            sheet.require_filled(role)
    form = form.settled_by(sheet, ["time", "built"])
    times = times_in(sheet, "time", form)
    if has_a_column_for_each_year(sheet) and times.unit == NUMBERS:
        times = Times(times.values, "year")
    if times.unit == "month":
        notes.append(f"times such as {sheet.cells['time'][0]!r} are read as a month of a year")
    if "built" not in sheet.cells:
        return times, times
    return times, ages_at(sheet, times, form)


def lives_in(sheet: Columns, assets: np.ndarray, notes: list[str]) -> np.ndarray:
    """Return a number for each record's asset, where a new date of installation makes a new one."""
    if "built" not in sheet.cells:
        return assets
    lives = split_by(assets, sheet.cells["built"])
    further_lives = lives.max() + 1 - len(np.unique(assets))
    if further_lives:
        notes.append(f"a new time in {sheet.names['built']!r} starts a new life: {counted(further_lives, 'time')}")
    return lives


def renewals_in(sheet: Columns, renewals: Sequence[str] | None, notes: list[str]) -> np.ndarray:
    if "action" not in sheet.cells:
        return np.zeros(len(sheet), bool)
    renewed, new_notes = read_renewals(sheet, renewals)
    notes += new_notes
    return renewed


def measurements_in(sheet: Columns, role: str, skip_unrated: bool) -> np.ndarray:
    """Return the measurements, with NaN where there is none."""
    values = sheet.numbers_or_nan(role)
    if not skip_unrated:
        is_text = np.isnan(values) & (sheet.cells[role] != "")
        sheet.refuse(is_text, role, f"{NO_NUMBER}; --skip-unrated leaves out such rows")
    return values


def averaged(values: np.ndarray, moments: list[np.ndarray], renewed: np.ndarray, notes: list[str]) -> np.ndarray:
    """Average the measurements of one asset at one time, which `moments` give, unless it was renewed then."""
    order = in_order(*moments)
    is_repeat = np.all([np.diff(each[order]) == 0 for each in moments], axis=0)
    if not is_repeat.any():
        return values
    at_a_renewal = pd.Series(renewed).groupby(moments).transform("any").to_numpy()
    means = pd.Series(values).groupby(moments).transform("mean").to_numpy()
    means = np.where(at_a_renewal | np.isnan(values), values, means)
    if not np.allclose(means, values, equal_nan=True):
        notes.append("repeated measurements of one asset at one time are averaged")
    return means


def rows_in_words(assets: np.ndarray, renewed: np.ndarray) -> str:
    of_assets = counted(len(pd.unique(assets)), "asset")
    return f"rows: {len(assets):,}, of {of_assets}, with {counted(renewed.sum(), 'renewal')}"


def times_in_words(sheet: Columns, moments: Times, intervals: np.ndarray, unit: str) -> str:
    first = sheet.cells["time"][moments.values.argmin()]
    last = sheet.cells["time"][moments.values.argmax()]
    ends = dict.fromkeys([f"{intervals.min():.4g}", f"{intervals.max():.4g}"])
    lengths = f"1 {unit}" if list(ends) == ["1"] else f"{' to '.join(ends)} {unit}s"
    return f"times: from {first} to {last}, with {counted(len(intervals), 'interval')} of {lengths}"


def last_rows(assets: np.ndarray, moments: np.ndarray, *tie_breakers: np.ndarray) -> np.ndarray:
    """Return the index of each asset's latest row, in the order in which the assets first occur."""
    codes, _ = pd.factorize(assets)
    order = in_order(codes, moments, *tie_breakers)
    return order[np.bincount(codes).cumsum() - 1]


def in_order(assets: np.ndarray, moments: np.ndarray, *tie_breakers: np.ndarray) -> np.ndarray:
    """Return the indices that sort the rows by asset, then by time, and then by the other keys."""
    order = np.argsort(assets, kind="stable")
    if ((np.diff(moments[order]) > 0) | (np.diff(assets[order]) != 0)).all():  # as in most logs; a full sort is slow
        return order
    return np.lexsort((*reversed(tie_breakers), moments, assets))
