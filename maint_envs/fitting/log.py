"""Reading an inspection log into pairs of successive inspections. No row is dropped without a word."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from maint_envs.core.errors import TooLargeError, require_count
from maint_envs.core.types import PathLike
from maint_envs.fitting.actions import read_renewals
from maint_envs.fitting.columns import MAX_ROWS, NO_NUMBER, Columns, read_numbers, tally
from maint_envs.fitting.grades import cut_into_grades, read_grades
from maint_envs.fitting.times import in_years, read_times
from maint_envs.formats.sheets import folded, tidied

FIRST_SEEN, GOES_ON, KNOWN_NEW = range(3)
MISREAD_BY = 2  # grades: one too bad, and then one too good
Names = str | Sequence[str]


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


class _Rows(NamedTuple):
    """Inspections, by asset and then by time. `source` is the index of each in the sheet."""

    source: np.ndarray
    asset: np.ndarray
    time: np.ndarray
    grade: np.ndarray
    renewed: np.ndarray

    def only(self, which: np.ndarray) -> "_Rows":
        return _Rows(*(column[which] for column in self))

    def begins(self, by_time: bool = False) -> np.ndarray:
        return np.append(True, (np.diff(self.asset) != 0) | (by_time & (np.diff(self.time) != 0)))


def read_log(
    path: PathLike, *, asset: Names = "asset", time: str = "time", condition: str = "condition",
    action: str | None = None, order: Sequence[Any] | None = None, renewals: Sequence[str] | None = None,
    day_first: bool | None = None, improvements_as_renewals: bool = False, time_format: str | None = None,
    limits: Sequence[float] | None = None, skip_unrated: bool = False, skip_improvements: int = 0,
    misread: bool = False, ages: bool = False, built: str | None = None, count: str | None = None,
    covariates: Names = (), groups: Names = (),
) -> InspectionLog:  # fmt: skip
    """Read a CSV, text or .xlsx file with a row for each inspection, or with a column for each year.

    Args:
        asset, time, condition, action: the names of the columns. "action" is used if it is there.
        order: the grades from best to worst, where they are text or count down. A list within it is one merged grade.
        renewals: the actions that renew the asset; by default all but empty cells and words such as "none".
        day_first: how to read 03/04/2024, if no date in the file settles it.
        improvements_as_renewals: take an unexplained improvement as a renewal just after the inspection before it.
        time_format: "number", or a code for months such as "mmyy".
        limits: from best to worst, where to cut measurements into grades.
        skip_unrated: leave out the rows whose condition is no grade.
        skip_improvements: leave out the intervals that improve by up to so many grades.
        misread: a grade may be read as its neighbour, so small improvements are kept, and the fit allows for them.
        ages, built: every asset was new at time 0, or at the time in this column.
        count: a column that says for how many like assets a row stands.
        covariates, groups: columns of numbers, and of names, that scale the rates.
    """
    require_count("skip_improvements", skip_improvements, 0)
    if order is not None and limits is not None:
        raise ValueError("give order for grades or limits for measurements, not both")
    names = {f"asset {k}": name for k, name in enumerate(_listed(asset))} | {"time": time, "condition": condition}
    names |= {"action": action or "action", "count": count or "count"} | ({"built": built} if built else {})
    names |= {f"covariate {name}": name for name in (*_listed(covariates), *_listed(groups))}
    optional = set() if action or renewals else {"action"}
    if (ages or built) and asset == "asset":
        optional.add("asset 0")
    if not count:
        del names["count"]
    sheet = Columns(path, names, optional, [*map(str, order or ()), *(renewals or ())], wide=True)
    notes = sheet.notes + ["the column 'count' is not used; --count takes it"] * ("count" in map(folded, sheet.unused))
    assets, (times, unit) = _assets(sheet, notes), _times(sheet, day_first, time_format, built, notes)
    renewed, remarks = read_renewals(sheet, renewals) if "action" in sheet.cells else (np.zeros(len(times), bool), [])
    notes += remarks
    if limits is None:
        grades, conditions = sheet.read("condition", lambda cells: read_grades(cells, order, skip_unrated))
    else:
        grades, conditions = cut_into_grades(_measurements(sheet, assets, times, renewed, skip_unrated, notes), limits)
    unrated = (grades < 0) & ~renewed
    sheet.refuse(unrated & (not skip_unrated), "condition", "is empty; fill it in, or pass --skip-unrated")
    if unrated.any():
        words = tally([sheet.cells["condition"][k] for k in np.flatnonzero(unrated)])
        notes.append(f"left out {unrated.sum():,} unrated rows: {words}")
    if unrated.all():
        raise ValueError(f"{path}: no row has one of the grades {', '.join(conditions)}")
    rows = _Rows(np.arange(len(times)), assets, times, grades, renewed).only(~unrated)
    rows = _one_row_per_moment(sheet, rows.only(np.lexsort((-rows.grade, rows.time, rows.asset))), notes)
    rows = _from_new(sheet, rows, notes) if ages or built else rows
    allowed = MISREAD_BY * misread, skip_improvements, improvements_as_renewals
    earlier, later, before, link = _pairs(sheet, rows, allowed, notes)
    columns = {
        name: sheet.read(f"covariate {name}", lambda cells: (np.array([tidied(c) or "(blank)" for c in cells]), 0))[0]
        for name in _listed(groups)
    } | {name: sheet.numbers_in(f"covariate {name}") for name in _listed(covariates)}
    picks, owners = _copies(sheet, earlier, later) if count else (slice(None), later.asset)
    return InspectionLog(
        conditions, np.unique(owners, return_inverse=True)[1], before[picks], later.grade[picks],
        (later.time - earlier.time)[picks], len(times), unit == "day", tuple(notes), unit, link[picks],
        {name: column[earlier.source][picks] for name, column in columns.items()}, misread,
    )  # fmt: skip


def _listed(names: Names) -> list[str]:
    return [names] if isinstance(names, str) else list(names)


def _assets(sheet: Columns, notes: list[str]) -> np.ndarray:
    """Without a column for them, each row is an asset."""
    roles, assets = [role for role in sheet.cells if role.startswith("asset")], np.zeros(len(sheet.numbers), int)
    for role in roles:
        if "" in sheet.cells[role] and len(roles) == 1:
            raise sheet.fault(sheet.cells[role].index(""), role, "is empty; fill it in or delete the row")
        part, remarks = sheet.read(role, _read_assets)
        assets = np.unique(assets * (part.max() + 1) + part, return_inverse=True)[1]
        notes += remarks
    return assets if roles else np.cumsum(np.diff(sheet.numbers, prepend=0) != 0)


def _read_assets(cells: list[str]) -> tuple[np.ndarray, list[str]]:
    names, numbers = np.unique(np.array([tidied(cell) for cell in cells], object), return_inverse=True)
    first: dict[str, str] = {}
    keys = (re.sub(r"(?<!\d)0+(?=\d)|\.0$|(?<!\d) | (?!\d)", "", folded(name)) for name in names)
    alike = [
        (other, name) for name, key in zip(names, keys, strict=True) if (other := first.setdefault(key, name)) != name
    ]
    notes = [f"{one!r} and {other!r} count as two assets; spell them alike if they are one" for one, other in alike[:5]]
    return numbers, notes + [f"so do {len(alike) - 5:,} more pairs"] * (len(alike) > 5)


def _times(
    sheet: Columns, day_first: bool | None, form: str | None, built: str | None, notes: list[str]
) -> tuple[np.ndarray, str]:
    for role in ("time", "built")[: 1 + bool(built)]:
        if "" in sheet.cells[role]:
            raise sheet.fault(sheet.cells[role].index(""), role, "is empty; fill it in or delete the row")
    times, unit = sheet.read("time", lambda cells: read_times(cells, sheet.separator, day_first, form))
    unit = "year" if sheet.is_wide and unit == "time unit" else unit
    if unit == "month":
        notes.append(f"times such as {sheet.cells['time'][0]!r} are read as a month of a year")
    if not built:
        return times, unit
    new, new_unit = sheet.read("built", lambda cells: read_times(cells, sheet.separator, day_first))
    if new_unit == unit:
        return times - new, unit
    for role, numbers, kind in (("time", times, unit), ("built", new, new_unit)):
        sheet.refuse((kind == "time unit") & ((numbers < 1000) | (numbers > 2200)), role, "is not a year or a date")
    return in_years(times, unit) - in_years(new, new_unit), "year"


def _measurements(
    sheet: Columns, assets: np.ndarray, times: np.ndarray, renewed: np.ndarray, skip: bool, notes: list[str]
) -> np.ndarray:
    values = sheet.read("condition", lambda cells: (read_numbers(cells, sheet.separator), None))[0]
    words = np.isnan(values) & (np.array(sheet.cells["condition"], object) != "")
    sheet.refuse(words & (not skip), "condition", f"{NO_NUMBER}; --skip-unrated leaves out such rows")
    renewing = pd.Series(renewed).groupby([assets, times]).transform("any").to_numpy()
    means = pd.Series(values).groupby([assets, times]).transform("mean").to_numpy()
    means = np.where(renewing | np.isnan(values), values, means)
    if not np.allclose(means, values, equal_nan=True):
        notes.append("repeated measurements of one asset at one time are averaged")
    return means


def _one_row_per_moment(sheet: Columns, rows: _Rows, notes: list[str]) -> _Rows:
    """Rows of one asset and time must agree, except that a renewal may have a second row in the best condition."""
    first = rows.begins(by_time=True)
    moment = np.cumsum(first) - 1
    kept = rows.only(first)._replace(renewed=np.bincount(moment, rows.renewed) > 0)
    clash = (rows.grade != kept.grade[moment]) & ~(kept.renewed[moment] & (rows.grade <= 0))
    if clash.any():
        other = sheet.row(kept.source[moment[np.argmax(clash)]])
        fault = f"contradicts {other}, which has the same asset and time; correct or delete one of them"
        raise sheet.fault(rows.source[np.argmax(clash)], "condition", fault)
    if not first.all():
        notes.append(f"{sheet.listed(rows.source[~first])}: the same asset and time as another row, so counted once")
    return kept


def _from_new(sheet: Columns, rows: _Rows, notes: list[str]) -> _Rows:
    """Each asset gets a first row at age 0, which counts as a renewal."""
    if (early := rows.time <= 0).any():
        notes.append(f"{sheet.listed(rows.source[early])}: the age is 0 or less, so this shows no wear")
    if early.all():
        raise ValueError(f"{sheet.path}: no asset was inspected at an age above 0")
    rows = rows.only(~early)
    at = np.flatnonzero(rows.begins())
    new: list[ArrayLike] = [rows.source[at], rows.asset[at], 0, 0, True]
    return _Rows(*(np.insert(column, at, values) for column, values in zip(rows, new, strict=True)))


def _pairs(
    sheet: Columns, rows: _Rows, allowed: tuple[int, int, bool], notes: list[str]
) -> tuple[_Rows, _Rows, np.ndarray, np.ndarray]:
    """The earlier and the later row of each interval, the condition at its start, and how that is known."""
    (misread, skipped, as_renewals), ends = allowed, np.flatnonzero(~rows.begins() & (rows.grade >= 0))
    if (alone := ~np.isin(rows.asset, rows.asset[ends])).any():
        notes.append(f"{sheet.listed(rows.source[alone])}: the asset has no second inspection, so this shows no wear")
    if not len(ends):
        raise ValueError(
            f"{sheet.path}: no asset was inspected twice, so the log shows no wear; one inspection is enough if its "
            "time is the age (--ages), or a column says when the asset was new (--built)"
        )
    earlier, later = rows.only(ends - 1), rows.only(ends)
    before = np.where(earlier.renewed, 0, earlier.grade)
    rise = before - later.grade
    dropped, renewal = (rise > misread) & (rise <= skipped), rise > max(misread, skipped)
    if renewal.any() and not as_renewals:
        first = np.flatnonzero(renewal)[np.argmin(later.source[renewal])]
        cause = (
            "and an action counts as done after its own row's inspection; move it to the row before"
            if later.renewed[first]
            else "with no action recorded; record the action"
        )
        fault = (
            f"is better than in {sheet.row(earlier.source[first])} ({sheet.listed(later.source[renewal])} improved), "
            f"{cause}. Or pass --misread, --skip-improvements 1 or --improvements-as-renewals; if the scale counts "
            "down, give --order"
        )
        raise sheet.fault(later.source[first], "condition", fault)
    if renewal.any():
        notes.append(f"{sheet.listed(later.source[renewal])}: an improvement with no action, taken as a renewal")
    if (doubtful := renewal & (later.grade > 0) & (rise <= MISREAD_BY)).any() or (renewal & (rise == 1)).any():
        small = (doubtful | (renewal & (rise == 1))).sum()
        notes.append(f"{small:,} of those are small, and may overstate the wear; see --misread and --skip-improvements")
    if dropped.any():
        notes.append(f"{sheet.listed(later.source[dropped])}: an improvement, so the interval before is left out")
    if (rise > 0).sum() > (rise < 0).sum():
        notes.append("more inspections improve than worsen; if the scale counts down, give --order")
    if dropped.all():
        raise ValueError(f"{sheet.path}: every interval improves; if the scale counts down, give --order")
    link = np.where(np.append(False, (np.diff(ends) == 1) & ~dropped[:-1]), GOES_ON, FIRST_SEEN)
    link[earlier.renewed | renewal] = KNOWN_NEW
    return earlier.only(~dropped), later.only(~dropped), (before * ~renewal)[~dropped], link[~dropped]


def _copies(sheet: Columns, earlier: _Rows, later: _Rows) -> tuple[np.ndarray, np.ndarray]:
    """For each copy of an interval: which it is, and its asset."""
    counts = sheet.counts()
    if (odd := counts[earlier.source] != counts[later.source]).any():
        raise sheet.fault(later.source[np.argmax(odd)], "count", "differs from the count in the asset's row before")
    if not 0 < counts[later.source].sum() <= MAX_ROWS:
        raise TooLargeError(f"{sheet.path}: the counts must add up to between 1 and {MAX_ROWS:,} intervals")
    times = counts[later.source].astype(int)
    picks = np.repeat(np.arange(len(times)), times)
    owners = later.asset[picks] * times.max() + np.arange(len(picks)) - (times.cumsum() - times)[picks]
    order = np.argsort(owners, kind="stable")
    return picks[order], owners[order]
