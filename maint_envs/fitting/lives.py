"""Records of lifetimes, from arrays or from a file, and what they show without any model."""

import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from maint_envs.core.errors import TooLargeError
from maint_envs.core.types import PathLike
from maint_envs.fitting.columns import MAX_ROWS, CellError, Columns, read_numbers
from maint_envs.formats.sheets import folded, read_rows

RUNNING, FAILED, BEFORE, BETWEEN = range(4)
_WORDS = {
    RUNNING: "0 0.0 0,0 no n false censored suspended suspension s right running working alive survived",
    FAILED: "1 1.0 1,0 yes y true t failed failure fail dead exact event",
    BEFORE: "left",
    BETWEEN: "interval",
}
_USUAL = {
    "time": ("time", "lower", "age", "lifetime", "life"),
    "failed": ("failed", "event", "status"),
    "entry": ("entry",),
    "upper": ("upper",),
    "count": ("count",),
}
Refuse = Callable[[np.ndarray, str, str], None]


class Lives(NamedTuple):
    """Each life ended above `lower` and by `upper`: equal for a known time, and `upper` is inf if it goes on."""

    lower: np.ndarray
    upper: np.ndarray
    entry: np.ndarray
    counts: np.ndarray

    @property
    def failures(self) -> float:
        return float(self.counts[self.upper < np.inf].sum())

    def survival(self) -> tuple[np.ndarray, np.ndarray]:
        """Kaplan and Meier's estimate, with late entry; for failures within intervals, Turnbull's."""
        ended = self.upper < np.inf
        times = np.unique(self.upper[ended])
        if len(times) > 5000 and (self.lower < self.upper)[ended].any():
            times = np.unique(np.quantile(times, np.linspace(0, 1, 5000), method="higher"))
        last, entered = np.searchsorted(times, self.upper), np.searchsorted(times, self.entry, "right")
        first = np.minimum(np.searchsorted(times, self.lower, "right"), last)

        def covering(begin: np.ndarray, end: np.ndarray, weights: np.ndarray) -> np.ndarray:
            size = len(times) + 2
            return (np.bincount(begin, weights, size) - np.bincount(end, weights, size)).cumsum()[: len(times)]

        at_risk = covering(entered, np.maximum(first, entered), self.counts)
        begin, end, counts = first[ended], last[ended] + 1, self.counts[ended]
        mass = np.full(len(times), 1 / len(times))
        rounds = 300 if (end - begin > 1).any() else 1
        for _ in range(rounds):  # share each failure among the times that it may have had
            total = np.append(0, mass.cumsum())
            shares = counts / np.maximum(total[end] - total[begin], 1e-300)
            failing = mass * covering(begin, end, shares)
            exposed = at_risk + covering(begin, end, shares * total[end]) - total[:-1] * covering(begin, end, shares)
            left = np.cumprod(1 - np.clip(failing / np.maximum(exposed, 1e-300), 0, 1))
            mass = np.maximum(-np.diff(left, prepend=1), 1e-12)
        return times, left


def _in_arrays(wrong: np.ndarray, role: str, fault: str) -> None:
    if wrong.any():
        name = {"time": "times", "count": "counts"}.get(role, role)
        raise ValueError(f"{name}, row {np.argmax(wrong)} (counting from 0): it {fault}")


def lives_of(
    times: ArrayLike, failed: ArrayLike | None, entry: ArrayLike | None, upper: ArrayLike | None,
    counts: ArrayLike | None, refuse: Refuse = _in_arrays,
) -> Lives:  # fmt: skip
    def column(name: str, given: ArrayLike | None, usual: ArrayLike) -> np.ndarray:
        try:
            return np.broadcast_to(np.asarray(usual if given is None else given, float), np.shape(times)[:1])
        except (TypeError, ValueError):
            raise ValueError(f"{name} must hold one number for each unit") from None

    if not np.ndim(times) or not np.size(times):
        raise ValueError("times must be a list with an entry for each unit")
    if len(np.asarray(times)) > MAX_ROWS:
        raise TooLargeError(f"times has over {MAX_ROWS:,} entries, the limit")
    if np.shape(times)[1:] == (2,) and upper is None:
        times, upper = np.transpose(times)
    lower, ended, entry = column("times", times, 0), column("failed", failed, 1), column("entry", entry, 0)
    upper, counts = column("upper", upper, lower), column("counts", counts, 1)
    refuse((ended != 0) & (ended != 1), "failed", "is neither 0 nor 1")
    refuse(upper < lower, "upper", "lies below the time")
    upper = np.where((ended == 0) | np.isnan(upper), np.inf, upper)
    refuse(~np.isfinite(lower), "time", "is not a number")
    refuse((lower < 0) | ((lower == 0) & ((upper == 0) | (upper == np.inf))), "time", "is not above 0")
    refuse(~(entry >= 0), "entry", "is not a number of 0 or more")
    refuse((entry > upper) | ((entry > lower) & (lower > 0)), "entry", "lies past the unit's time")
    refuse(entry == upper, "entry", "is the very time of failure, so the unit was never seen to work")
    refuse(~(counts >= 0) | (counts % 1 != 0), "count", "is not a whole number of 0 or more")
    rows, which = np.unique(np.column_stack([np.maximum(lower, entry), upper, entry]), axis=0, return_inverse=True)
    counts = np.bincount(which.ravel(), counts)
    return Lives(*rows[counts > 0].T.copy(), counts[counts > 0])  # type: ignore[call-arg]


def _endings(cells: list[str]) -> tuple[np.ndarray, None]:
    words, meanings = list(map(folded, cells)), {word: k for k, text in _WORDS.items() for word in text.split()}
    if ("t" in words) != ("s" in words):  # F is false beside T, and failed beside S
        meanings["f"] = RUNNING if "t" in words else FAILED
    for place, word in enumerate(words):
        if word not in meanings:
            raise CellError(place, "does not say whether the unit failed; write 1 if it did, and 0 if it still ran")
    return np.array([meanings[word] for word in words]), None


def read_lives(path: PathLike, **given: str | None) -> tuple[Lives, list[str]]:
    """`given` names the columns time, failed, entry, upper and count, where they have not their usual names."""
    wanted = {folded(given["time"])} if given.get("time") and given["time"] else set(_USUAL["time"])
    found = read_rows(path, lambda cells: bool(wanted & set(map(folded, cells))), list(wanted))
    header = list(map(folded, next(found[0])[1])) if found else []
    names = {role: given.get(role) or next((k for k in usual if k in header), "") for role, usual in _USUAL.items()}
    names = {role: name or "time" for role, name in names.items() if name or role == "time"}
    sheet = Columns(path, names, set(), [])
    if re.search(r"\d[-/.]\w+[-/.]\d", sheet.cells["time"][0]) and np.isnan(
        read_numbers(sheet.cells["time"][:1], sheet.separator)[0]
    ):
        lack = "is no age. A lifetime needs each unit's age at failure or at its last sight, and whether it failed; "
        raise sheet.fault(0, "time", lack + "a list of dates lacks when each unit was new, and those that still run")
    if "censor" in folded(names.get("failed", "")) and not any(cell.isalpha() for cell in sheet.cells["failed"][:1]):
        raise sheet.fault(0, "failed", "may mean censored or failed; give a column that is 1 for a failure")
    notes, endings = sheet.notes, sheet.read("failed", _endings)[0] if "failed" in names else None
    lower = sheet.numbers_in("time", 0.0 if "upper" in names else None)
    upper = sheet.numbers_in("upper", np.inf) if "upper" in names else lower
    if endings is not None:
        upper = np.where((endings == FAILED) & (upper == np.inf), lower, upper)
        sheet.refuse((endings == BETWEEN) & ~((lower < upper) & (upper < np.inf)), "failed", "needs an end, in --upper")
        lower, upper = (
            np.where(endings == BEFORE, 0, lower),
            np.where((endings == BEFORE) & (upper == np.inf), lower, upper),
        )
    elif "upper" not in names:
        notes.append("every row is taken as a failure; --failed names a column that is 0 for units that still run")
    notes.append("columns: " + ", ".join(f"{name!r} as --{role}" for role, name in names.items()))
    notes += [f"columns not used: {', '.join(sheet.unused)}"] * bool(sheet.unused)
    entry, counts = (
        sheet.numbers_in("entry", 0.0) if "entry" in names else None,
        sheet.counts() if "count" in names else None,
    )
    return lives_of(lower, None if endings is None else endings != RUNNING, entry, upper, counts, sheet.refuse), notes
