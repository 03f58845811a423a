"""Which column of a file of lifetimes is which, going by its title and its cells."""

import itertools
import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from maint_envs.core.sheets import folded
from maint_envs.errors import unknown
from maint_envs.fitting.records import events
from maint_envs.fitting.records.cells import NUMBERS, is_date, is_number, read_numbers
from maint_envs.fitting.records.columns import SHEET
from maint_envs.fitting.records.table import Table

NO_COLUMN = "none"
"""As a column's name, it says that there is none with that role."""

MEASURES = "hours|hrs|hr|h|minutes|min|cycles|starts|days|d|weeks|months|years|yrs|km|miles|mi"
METER = r"odometer|(hour |hours )?meter( reading| hours)?|(cumulative|accumulated) .*|reading"
_DATE = r"( date| time| year| on| at| hours| meter| km)?"
_FIRST_CHOICES = {"time": ("time", "lower", "age", "lifetime", "life"), "failed": ("failed", "event")}
_PATTERNS = {
    "time": rf"((operating|operation|running|run|service|failure|survival) ?)?(time|age|life|{MEASURES})"
    rf"( (to|at) (failure|removal)| in service| run| (in )?({MEASURES}))?|mileage|duration|ttf|tbf|lower bound|{METER}"
    r"|state end time",
    "removed": r"(date |year )?(of )?(removed|removal|replaced|replacement|retired|ended|end|stop|failed|failure)"
    rf"{_DATE}|last seen|date ?(time)?|timestamp",
    "built": rf"(date |year )?(of )?(installed|install|installation|built|commissioned|fitted|in service since){_DATE}"
    r"|in service date",
    "start": rf"(date |year )?(start|started|begin|from){_DATE}",
    "entry": r"entry( age| time)?|age at entry|(left )?truncat(ion|ed)( age| time)?",
    "upper": r"upper( bound| end| limit)?",
    "count": r"count|quantity|qty|frequency|freq|(number|no) (of units|of items|in state)|anzahl",
    "mode": r"(failure )?(mode|cause)|(mode|cause) of failure|failure type",
    "asset": r"(asset|unit|machine|equipment|serial|tag|item|vehicle|system|pump) ?(id|no|number|name)?|id",
}
_MAY_BE_COUNTS = "n|number|units|items|amount|weight|counts"
_FAILURE_COUNTS = "(number |no )?(of )?(failures|failed|fails)"
_SURVIVOR_COUNTS = "(number |no )?(of )?(suspensions|suspended|censored|survivors|running)"
_FAILURE_AGES = "failures|(failure|failed) (time|age)s?|(time|age)s? (to|at|of) failure"
_SURVIVOR_AGES = "(suspensions?|suspended|(right )?censored|censoring|survivors|running|current)( (time|age)s?)?"
_AT_START = r".*\b(install\w*|fitted|mounted|start|started|starting|begin\w*|when new)\b.*"
_SAMPLED = 20
_COMPARED = 1000


def stem(title: str) -> str:
    """Return a title without its punctuation, and without what stands in brackets."""
    outside_brackets = re.sub(r"\(.*?\)|\[.*?\]", " ", title)
    return folded(re.sub(r"[?:#.*]", " ", outside_brackets))


def unit_of(title: str, unit: str) -> str:
    """Return the unit. Plain numbers are in that which their column's title names, if it names one."""
    named = set(re.findall(r"\b(hour|minute|day|week|month|year|cycle|mile)s?\b", folded(title)))
    return named.pop() if unit == NUMBERS and len(named) == 1 else unit


def is_titled_removal(title: str) -> bool:
    return bool(re.search(r"\b(remov|replac|retir)", folded(title)))


def is_header_for(given_time: str | None, cells: list[str]) -> bool:
    if given_time:
        return folded(given_time) in map(folded, cells)
    stems = [stem(cell) for cell in cells]
    if any(each in _FIRST_CHOICES["time"] for each in stems):
        return True
    pattern = f"{_PATTERNS['time']}|{_PATTERNS['removed']}|{_FAILURE_AGES}"
    has_time = any(re.fullmatch(pattern, each) for each in stems)
    return has_time and not any(is_number(cell) or is_date(cell) for cell in cells)


def with_a_row_for_each_ending(table: Table, given: Mapping[str, str]) -> tuple[Table, dict[str, str]]:
    """Give a flag to a table with one column for failures and one for survivors. The new columns' names are by role."""
    failures = _titled(table.titles, _FAILURE_AGES)
    survivors = _titled(table.titles, _SURVIVOR_AGES)
    other_times = set(_titled(table.titles, _PATTERNS["time"])) - {*failures, *survivors}
    if len(failures) == len(survivors) == 1 and not other_times and not {"time", "failed"} & given.keys():
        ages = np.concatenate([table.column(failures[0]), table.column(survivors[0])])
        words = pd.unique(table.column(survivors[0])).tolist()
        if not events.is_flag(words) and all(map(is_number, filter(None, words))):
            return _stacked(table, failures[0], survivors[0], "time", ages)
    return _life_table_stacked(table, given)


def _stacked(table: Table, failures: str, survivors: str, role: str, cells: np.ndarray) -> tuple[Table, dict[str, str]]:
    """Repeat each row for each of the two columns, whose `cells` take the role. Empty ones are left out."""
    flags = np.repeat(["failed", "right-censored"], len(table))
    names = {"failed": f"{failures} or {survivors}", role: f"{failures} and {survivors}"}
    table = table.select(np.tile(np.arange(len(table)), 2))
    table = table.with_column(names["failed"], flags).with_column(names[role], cells)
    titles = [title for title in table.titles if title not in (failures, survivors)]
    return replace(table.select(cells != ""), titles=titles), names


def _life_table_stacked(table: Table, given: Mapping[str, str]) -> tuple[Table, dict[str, str]]:
    """Stack a life table, which counts the failures and the survivors at each age."""
    failures = _titled(table.titles, _FAILURE_COUNTS)
    survivors = _titled(table.titles, _SURVIVOR_COUNTS)
    if "count" in given or len(failures) != 1 or len(survivors) != 1:
        return table, {}
    counts = np.concatenate([table.column(failures[0]), table.column(survivors[0])])
    counts[counts == ""] = "0"
    if not all(re.fullmatch(r"\d+(\.0+)?", count) for count in pd.unique(counts)) or counts.astype(float).max() < 2:
        return table, {}
    return _stacked(table, failures[0], survivors[0], "count", counts)


def column_names(table: Table, given: Mapping[str, str]) -> dict[str, str]:
    """Return the titles by role: those `given`, and guesses for the rest."""
    return _Guesser(table, given).names()


class _Guesser:
    def __init__(self, table: Table, given: Mapping[str, str]) -> None:
        self._table = table
        self._settled = set(given)
        self._names = {role: name for role, name in given.items() if name != NO_COLUMN or table.has(name)}
        for role, name in self._names.items():
            if not (table.has(name) or (name == SHEET and len(table.sheets) > 1)):
                raise ValueError(f"{table.source}: --{role}: {unknown('column', name, table.titles)}")

    def names(self) -> dict[str, str]:
        self._take("time", self._time())
        self._take("built", self._built())
        for role in ("entry", "upper", "count", "mode", "asset"):
            self._take(role, self._free(role))
        self._take("failed", self._failed())
        self._take("mode", [title for title in self._free_titles() if stem(title) == "failure"])
        if "count" not in self._settled:
            self._refuse_doubtful_counts()
        return self._names

    def _take(self, role: str, candidates: list[str]) -> None:
        if role in self._settled or not candidates:
            return
        if len(candidates) > 1 and role != "asset":
            titles = " and ".join(map(repr, candidates))
            raise ValueError(f"{self._table.source}: both {titles} may be meant; name one with --{role}")
        self._names[role] = candidates[0]
        self._settled.add(role)

    def _free_titles(self) -> list[str]:
        used = set(map(folded, self._names.values()))
        return [title for title in self._table.titles if folded(title) not in used]

    def _free(self, kind: str) -> list[str]:
        return _titled(self._free_titles(), _PATTERNS[kind])

    def _first_choices(self, role: str) -> list[str]:
        return [title for choice in _FIRST_CHOICES[role] for title in self._free_titles() if stem(title) == choice]

    def _words(self, title: str) -> list[str]:
        return pd.unique(self._table.cells[folded(title)]).tolist()

    def _holds_dates(self, title: str) -> bool:
        return holds_dates(self._table.cells[folded(title)])

    def _holds_years(self, title: str) -> bool:
        return all(re.fullmatch(r"((18|19|20)\d\d([.,]\d+)?)?", cell) for cell in self._words(title))

    def _time(self) -> list[str]:
        """Choose the column of times. Ages come before dates."""
        first_choices = [title for title in self._first_choices("time") if not self._holds_dates(title)]
        ages = first_choices[:1] or [title for title in self._free("time") if not self._holds_dates(title)]
        if ages:
            return ages
        ends = dict.fromkeys([*self._first_choices("time"), *self._free("time"), *self._free("removed")])
        return [title for title in ends if self._holds_times(title) and not events.is_flag(self._words(title))]

    def _holds_times(self, title: str) -> bool:
        """Return whether it does, unlike a column "failure" that names what failed."""
        return self._holds_dates(title) or any(map(is_number, self._words(title)[:_SAMPLED]))

    def _built(self) -> list[str]:
        time = self._names.get("time")
        if time is None:
            raise ValueError(f"{self._table.source}: name the column of ages or of dates of removal with --time")
        is_on_a_calendar = self._holds_dates(time) or self._holds_years(time)
        is_a_removal = is_on_a_calendar or bool(_titled([time], _PATTERNS["removed"]))
        if not (is_on_a_calendar or {"built", "entry"} & self._settled or (is_a_removal and self._free("built"))):
            self._refuse_readings_at_start(time)
        if not is_a_removal:
            return []
        if self._free("built") or not is_on_a_calendar:
            return self._free("built")
        return self._free("start")

    def _refuse_readings_at_start(self, time: str) -> None:
        """Refuse a column such as "km at installation", which never lies above the time."""
        table = self._table
        for title in _titled(self._free_titles(), f"{_AT_START}|{_PATTERNS['start']}"):
            if self._holds_dates(title) or self._holds_years(title):
                continue
            at_start = self._first_numbers(title)
            at_end = self._first_numbers(time)
            if (at_start > 0).any() and not (at_start > at_end).any():
                raise ValueError(
                    f"{table.source}: {title!r} may be the reading when a unit was new (--built) or the age from "
                    f"which it was watched (--entry); name it with one of those, or pass --built {NO_COLUMN}"
                )

    def _first_numbers(self, title: str) -> np.ndarray:
        return read_numbers(self._table.column(title)[:_COMPARED].tolist(), ",", self._table.decimal or ".")

    def _failed(self) -> list[str]:
        if "failed" in self._settled:
            return []
        free = self._free_titles()
        by_title = [title for title in free if events.says_how_lives_end(title) and self._may_be_flag(title)]
        by_cells = [title for title in free if events.speak_for_themselves(self._words(title))]
        status = [title for title in free if stem(title) == "status" and not self._is_one_other_word(title)]
        choices = [title for title in self._first_choices("failed") if not self._is_one_other_word(title)]
        found = [*choices, *by_title, *by_cells, *status]
        if not found and "upper" not in self._names and "mode" not in self._names:
            self._refuse_doubtful_flags(free)
        return found[:1]

    def _may_be_flag(self, title: str) -> bool:
        """Return whether it may be one. A column "failure" may name what failed."""
        return stem(title) != "failure" or events.is_flag(self._words(title))

    def _is_one_other_word(self, title: str) -> bool:
        """Return whether it is, as with the status of work orders that are all closed."""
        words = self._words(title)
        return len(set(map(folded, words))) == 1 and not events.is_flag(words)

    def _refuse_doubtful_flags(self, titles: list[str]) -> None:
        for title in titles:
            words = self._words(title)
            is_partly_filled = "" in words and bool(re.search(r"\bfail", stem(title)))
            if len(words) > 1 and (events.may_be_flag(words) or is_partly_filled):
                raise ValueError(
                    f"{self._table.source}: the column {title!r} may say which units failed; pass --failed {title!r} "
                    f"with its --failure-value or --censored-value, or --failed {NO_COLUMN} if all failed"
                )

    def _refuse_doubtful_counts(self) -> None:
        for title in _titled(self._free_titles(), _MAY_BE_COUNTS):
            words = self._words(title)
            numbers_the_rows = len(words) == len(self._table) and len(words) > _SAMPLED / 2
            if all(word.isdigit() for word in words) and words != ["1"] and not numbers_the_rows:
                raise ValueError(
                    f"{self._table.source}: the column {title!r} may say for how many units a row stands; pass "
                    f"--count {title!r}, or --count {NO_COLUMN}"
                )


def holds_dates(cells: np.ndarray) -> bool:
    """Return whether most of the first few cells are dates."""
    sample = list(itertools.islice(filter(None, cells), _SAMPLED))
    return 2 * sum(map(is_date, sample)) > len(sample)


def _titled(titles: list[str], pattern: str) -> list[str]:
    return [title for title in titles if re.fullmatch(pattern, stem(title))]
