"""From the rows of a log to pairs of successive inspections. No row is dropped without a note."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from maint_envs.errors import TooLargeError
from maint_envs.fitting.records.columns import Columns
from maint_envs.fitting.records.events import refuse_misread_words
from maint_envs.fitting.records.table import MAX_ROWS

FIRST_SEEN, GOES_ON, KNOWN_NEW = range(3)
MISREAD_BY = 2  # grades: one too bad, and then one too good


def _keeps_all(rows: np.ndarray) -> bool:
    """Return whether no row is lost. That is usual, and copying a long log takes much of the time of reading it."""
    return rows.dtype == bool and bool(rows.all())


class Inspections(NamedTuple):
    """Holds them by asset and then by time. `source` is the index of each in the sheet, and a grade of -1 is none."""

    source: np.ndarray
    asset: np.ndarray
    time: np.ndarray
    grade: np.ndarray
    renewed: np.ndarray

    def select(self, rows: np.ndarray) -> "Inspections":
        return self if _keeps_all(rows) else Inspections(*(column[rows] for column in self))

    def starts_an_asset(self) -> np.ndarray:
        return np.append(True, np.diff(self.asset) != 0)


class Pairs(NamedTuple):
    """An entry for each interval between two inspections."""

    source: np.ndarray
    """The index of the earlier row in the sheet."""
    end_source: np.ndarray
    asset: np.ndarray
    before: np.ndarray
    after: np.ndarray
    interval: np.ndarray
    link: np.ndarray
    """How `before` is known: FIRST_SEEN, GOES_ON from the pair before, or KNOWN_NEW."""

    def select(self, rows: np.ndarray) -> "Pairs":
        return self if _keeps_all(rows) else Pairs(*(column[rows] for column in self))


@dataclass(frozen=True, kw_only=True)
class Improvements:
    """Says what to make of a grade that is better than the one before, with no action between them."""

    misread: bool
    skip_up_to: int
    as_renewals: bool
    are_renewals_named: bool


def one_row_per_moment(sheet: Columns, rows: Inspections, notes: list[str]) -> Inspections:
    """Merge the rows of one asset and time.

    They must agree, but a renewal may have a second row in the best condition.
    """
    is_first = rows.starts_an_asset() | np.append(True, np.diff(rows.time) != 0)
    if is_first.all():
        return rows
    moment = np.cumsum(is_first) - 1
    kept = rows.select(is_first)._replace(renewed=np.bincount(moment, rows.renewed) > 0)
    follows_a_renewal = kept.renewed[moment] & (rows.grade <= 0)
    contradicts = (rows.grade != kept.grade[moment]) & ~follows_a_renewal
    if contradicts.any():
        row = np.argmax(contradicts)
        other = sheet.row(kept.source[moment[row]])
        fault = f"contradicts {other}, which has the same asset and time; correct or delete one of them"
        raise sheet.fault(rows.source[row], "condition", fault)
    notes.append(f"{sheet.listed(rows.source[~is_first])}: the same asset and time as another row, so counted once")
    return kept


def from_new(sheet: Columns, rows: Inspections, notes: list[str]) -> Inspections:
    """Give each asset a first row at age 0, which counts as a renewal."""
    too_early = rows.time <= 0
    if too_early.all():
        raise ValueError(f"{sheet.table.source}: no asset was inspected at an age above 0")
    if too_early.any():
        notes.append(f"{sheet.listed(rows.source[too_early])}: the age is 0 or less, so this shows no wear")
    rows = rows.select(~too_early)
    firsts = np.flatnonzero(rows.starts_an_asset())
    return Inspections(
        source=np.insert(rows.source, firsts, rows.source[firsts]),
        asset=np.insert(rows.asset, firsts, rows.asset[firsts]),
        time=np.insert(rows.time, firsts, 0),
        grade=np.insert(rows.grade, firsts, 0),
        renewed=np.insert(rows.renewed, firsts, True),
    )


def pair_up(sheet: Columns, rows: Inspections, improvements: Improvements, notes: list[str]) -> Pairs:
    ends = _interval_ends(sheet, rows, notes)
    earlier = rows.select(ends - 1)
    later = rows.select(ends)
    before = np.where(earlier.renewed, 0, earlier.grade)
    if "action" in sheet.cells and not improvements.are_renewals_named:
        worn = earlier.grade > 0
        improved = later.grade < earlier.grade
        refuse_misread_words(sheet, earlier.source[worn], earlier.renewed[worn], improved[worn])

    rise = before - later.grade
    explained_by_misreading = MISREAD_BY if improvements.misread else 0
    is_skipped = (rise > explained_by_misreading) & (rise <= improvements.skip_up_to)
    is_renewal = rise > max(explained_by_misreading, improvements.skip_up_to)
    if is_renewal.any():
        if not improvements.as_renewals:
            raise _unexplained_improvement(sheet, earlier.select(is_renewal), later.select(is_renewal))
        notes += _notes_on_renewals(sheet, later.select(is_renewal), rise[is_renewal])
    if is_skipped.all():
        raise ValueError(f"{sheet.table.source}: every interval improves; if the scale counts down, give --order")
    if is_skipped.any():
        notes.append(f"{sheet.listed(later.source[is_skipped])}: an improvement, so the interval before is left out")
    if (rise > 0).sum() > (rise < 0).sum():
        notes.append("more inspections improve than worsen; if the scale counts down, give --order")

    follows_a_kept_pair = np.append(False, (np.diff(ends) == 1) & ~is_skipped[:-1])
    link = np.where(follows_a_kept_pair, GOES_ON, FIRST_SEEN)
    link[earlier.renewed | is_renewal] = KNOWN_NEW
    pairs = Pairs(
        source=earlier.source,
        end_source=later.source,
        asset=later.asset,
        before=np.where(is_renewal, 0, before),
        after=later.grade,
        interval=later.time - earlier.time,
        link=link,
    )
    return pairs.select(~is_skipped)


def _interval_ends(sheet: Columns, rows: Inspections, notes: list[str]) -> np.ndarray:
    ends = np.flatnonzero(~rows.starts_an_asset() & (rows.grade >= 0))
    if not len(ends):
        raise ValueError(
            f"{sheet.table.source}: no asset was inspected twice, so the log shows no wear; one inspection is enough "
            "if its time is the age (--ages), or a column says when the asset was new (--built)"
        )
    alone = ~np.isin(rows.asset, rows.asset[ends])
    if alone.any():
        notes.append(f"{sheet.listed(rows.source[alone])}: the asset has no second inspection, so this shows no wear")
    return ends


def _unexplained_improvement(sheet: Columns, earlier: Inspections, later: Inspections) -> ValueError:
    first = np.argmin(later.source)
    if later.renewed[first]:
        cause = "and an action counts as done after its own row's inspection; move it to the row before"
    elif "action" in sheet.cells and (word := sheet.cells["action"][earlier.source[first]]):
        cause = f"and {word!r} is not known to renew an asset; if it does, name each action that does with --renewal"
    else:
        cause = "with no action recorded; record the action"
    fault = (
        f"is better than in {sheet.row(earlier.source[first])} ({sheet.listed(later.source)} improved), "
        f"{cause}. Or pass --misread, --skip-improvements 1 or --improvements-as-renewals; if the scale counts "
        "down, give --order"
    )
    return sheet.fault(later.source[first], "condition", fault)


def _notes_on_renewals(sheet: Columns, improved: Inspections, rise: np.ndarray) -> list[str]:
    notes = [f"{sheet.listed(improved.source)}: an improvement with no action, taken as a renewal"]
    small = np.count_nonzero((rise == 1) | ((improved.grade > 0) & (rise <= MISREAD_BY)))
    if small:
        notes.append(f"{small:,} of those are small, and may overstate the wear; see --misread and --skip-improvements")
    return notes


def with_copies(sheet: Columns, pairs: Pairs) -> Pairs:
    """Return each pair as often as its count says, with every copy as an asset of its own."""
    counts = sheet.counts()
    differs = counts[pairs.source] != counts[pairs.end_source]
    if differs.any():
        fault = "differs from the count in the asset's row before"
        raise sheet.fault(pairs.end_source[np.argmax(differs)], "count", fault)
    if not 0 < counts[pairs.end_source].sum() <= MAX_ROWS:
        raise TooLargeError(f"{sheet.table.source}: the counts must add up to between 1 and {MAX_ROWS:,} intervals")

    copies = counts[pairs.end_source].astype(int)
    original = np.repeat(np.arange(len(copies)), copies)
    copy_number = np.arange(len(original)) - (copies.cumsum() - copies)[original]
    assets = pairs.asset[original] * copies.max() + copy_number
    return pairs.select(original)._replace(asset=assets).select(np.argsort(assets, kind="stable"))
