"""Reading an inspection log into pairs of successive inspections. No row is dropped without a word."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from maint_envs.core.types import PathLike
from maint_envs.fitting.columns import Columns
from maint_envs.fitting.grades import read_grades
from maint_envs.fitting.times import read_times
from maint_envs.formats.sheets import folded, tidied

_NO_ACTION = {
    "", "0", "0.0", "0,0", "no", "n", "none", "nothing", "false", "n/a", "na", "nan", "null", "nil", "\u2013", "\u2014",
    "no action", "do nothing", "inspect", "inspected", "inspection", "ok", "run",
}  # fmt: skip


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


def read_log(
    path: PathLike, *, asset: str = "asset", time: str = "time", condition: str = "condition",
    action: str | None = None, order: Sequence[Any] | None = None, renewals: Sequence[str] | None = None,
    day_first: bool | None = None, improvements_as_renewals: bool = False,
) -> InspectionLog:  # fmt: skip
    """Read a CSV, text or .xlsx file with a row for each inspection.

    Args:
        asset, time, condition, action: the names of the columns. "action" is used if it is there.
        order: the grades from best to worst, where they are text or count down. A list within it is one merged grade.
        renewals: the actions that renew the asset; by default all but empty cells and words such as "none".
        day_first: how to read 03/04/2024, if no date in the file settles it.
        improvements_as_renewals: take an unexplained improvement as a renewal just after the inspection before it.
    """
    names = {"asset": asset, "time": time, "condition": condition, "action": action or "action"}
    sheet = Columns(
        path, names, set() if action or renewals else {"action"}, [*map(str, order or ()), *(renewals or ())]
    )
    for role in ("asset", "time"):
        if "" in sheet.cells[role]:
            raise sheet.fault(sheet.cells[role].index(""), role, "is empty; fill it in or delete the row")
    assets, notes = sheet.read("asset", _read_assets)
    times, in_days = sheet.read("time", lambda cells: read_times(cells, sheet.separator, day_first))
    grades, conditions = sheet.read("condition", lambda cells: read_grades(cells, order))
    renewed = np.zeros(len(times), bool)
    if "action" in sheet.cells:
        renewed, remarks = sheet.read("action", lambda cells: _read_actions(cells, renewals))
        notes += remarks
    if (blank := (grades < 0) & ~renewed).any():
        raise sheet.fault(int(np.argmax(blank)), "condition", "is empty; fill it in or delete the row")

    rows, renewed = _one_row_per_moment(sheet, assets, times, grades, renewed, notes)
    paired = (assets[rows[1:]] == assets[rows[:-1]]) & (grades[rows[1:]] >= 0)
    earlier, later = rows[:-1][paired], rows[1:][paired]
    before, after = np.where(renewed[:-1][paired], 0, grades[earlier]), grades[later]
    improved = after < before
    if improved.any() and not improvements_as_renewals:
        first = np.flatnonzero(improved)[np.argmin(later[improved])]
        fault = (
            f"is better than in row {sheet.numbers[earlier[first]]}, with no action recorded "
            f"({sheet.listed(later[improved])} improved). Record the action, or pass --improvements-as-renewals; "
            "if the scale counts down, give --order"
        )
        raise sheet.fault(later[first], "condition", fault)
    if improved.any():
        notes.append(f"{sheet.listed(later[improved])}: an improvement with no action, taken as a renewal")
        if improved.sum() > (after > before).sum():
            notes.append("more inspections improve than worsen; if the scale counts down, give --order")
    if (alone := ~np.isin(assets, assets[later])).any():
        notes.append(
            f"{sheet.listed(np.flatnonzero(alone))}: the asset has no second inspection, so this shows no wear"
        )
    if not len(later):
        raise ValueError(f"{path}: no asset was inspected twice, so the log shows no wear")
    return InspectionLog(
        conditions, np.unique(assets[later], return_inverse=True)[1], before * ~improved, after,
        times[later] - times[earlier], len(times), in_days, tuple(notes),
    )  # fmt: skip


def _read_assets(cells: list[str]) -> tuple[np.ndarray, list[str]]:
    names, numbers = np.unique(np.array([tidied(cell) for cell in cells], object), return_inverse=True)
    first: dict[str, str] = {}
    alike = [(other, name) for name in names if (other := first.setdefault(folded(name), name)) != name]
    return numbers, [
        f"{one!r} and {other!r} count as two assets; spell them alike if they are one" for one, other in alike[:5]
    ]


def _read_actions(cells: list[str], renewals: Sequence[str] | None) -> tuple[np.ndarray, list[str]]:
    named = (
        None if renewals is None else {folded(word) for word in ([renewals] if isinstance(renewals, str) else renewals)}
    )
    renews = np.array([folded(cell) not in _NO_ACTION if named is None else folded(cell) in named for cell in cells])
    words = sorted({folded(cell) for cell, yes in zip(cells, renews, strict=True) if yes})
    if named is None and len(words) > 1:
        return renews, [f"{len(words)} actions count as renewals ({', '.join(words[:8])}); --renewal names fewer"]
    return renews, [f"the renewal {word!r} does not occur in the log" for word in sorted((named or set()) - set(words))]


def _one_row_per_moment(
    sheet: Columns, assets: np.ndarray, times: np.ndarray, grades: np.ndarray, renewed: np.ndarray, notes: list[str]
) -> tuple[np.ndarray, np.ndarray]:
    """The rows in order, and whether each is followed by a renewal.

    Rows of one asset and time must agree, except that a renewal may have a second row in the best condition.
    """
    order = np.lexsort((-grades, times, assets))
    first = np.append(True, (np.diff(assets[order]) != 0) | (np.diff(times[order]) != 0))
    moment = np.cumsum(first) - 1
    rows, renews = order[first], np.bincount(moment, renewed[order]) > 0
    clash = (grades[order] != grades[rows][moment]) & ~(renews[moment] & (grades[order] <= 0))
    if clash.any():
        other = sheet.numbers[rows[moment[np.argmax(clash)]]]
        fault = f"contradicts row {other}, which has the same asset and time; correct or delete one of them"
        raise sheet.fault(order[np.argmax(clash)], "condition", fault)
    if not first.all():
        notes.append(f"{sheet.listed(order[~first])}: the same asset and time as another row, so counted once")
    return rows, renews
