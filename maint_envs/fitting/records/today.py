"""Reading the table of assets as they are now, from a file or a DataFrame."""

import copy
import os
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from maint_envs.core.advice import ASSET, CONDITION, COUNT, PERIOD
from maint_envs.core.sheets import folded
from maint_envs.errors import TooLargeError, unknown
from maint_envs.fitting.records.cells import is_number
from maint_envs.fitting.records.columns import Columns
from maint_envs.fitting.records.grades import Scale
from maint_envs.fitting.records.table import MAX_ROWS, FileOptions, Table, read_table

_ENTRY = re.compile(r"[^\s,;()\[\]]+")


class TodayTable:
    """Is the `Today` of a file or a DataFrame. `renamed` has the file's own titles, by usual title."""

    def __init__(self, table: Table, renamed: Mapping[str, str], period: float = 1) -> None:
        self.period = period
        self._table = table
        self._renamed = {folded(usual): title for usual, title in renamed.items()}
        self._used: set[str] = set()
        self._has_histories = False
        self.notes = table.notes

    def __len__(self) -> int:
        return len(self._table)

    @property
    def unused(self) -> list[str]:
        return [title for title in self._table.titles if folded(title) not in self._used]

    def notes_on_use(self) -> list[str]:
        """Say what of the table has had no effect, once a family has read it."""
        notes = []
        repeated = [name for name, count in Counter(self.names(ASSET)).items() if count > 1]
        if self.unused:
            notes.append(f"these columns are not used: {', '.join(map(repr, self.unused))}")
        if repeated and not self._has_histories:
            notes.append(f"{repeated[0]!r} has several rows, and each is taken as an asset of its own")
        return notes

    def has(self, title: str) -> bool:
        return folded(title) in self._renamed or self._table.has(title)

    def _column(self, usual_title: str) -> Columns:
        """Return the column with the role "cell"."""
        title = self._renamed.get(folded(usual_title), usual_title)
        if not self._table.has(title):
            message = unknown("column", title, self._table.titles)
            raise self.fault(None, None, f"{message}; --column {usual_title}=TITLE reads it from another one")
        self._used.add(folded(title))
        return Columns(self._table, {"cell": title})

    def texts(self, title: str) -> list[str]:
        return self._column(title).cells["cell"].tolist()

    def numbers(self, title: str) -> np.ndarray:
        column = self._column(title)
        numbers = column.numbers_in("cell")
        column.refuse(np.isinf(numbers), "cell", "is not a finite number")
        return numbers

    def amounts(self, title: str, default: float | None = None) -> np.ndarray:
        if default is not None and not self.has(title):
            return np.full(len(self), default)
        numbers = self.numbers(title)
        self.refuse(numbers < 0, title, "is below 0")
        return numbers

    def whole_numbers(self, title: str, low: ArrayLike, high: ArrayLike) -> np.ndarray:
        numbers, lows, highs = np.broadcast_arrays(self.numbers(title), low, high)
        is_wrong = (numbers % 1 != 0) | (numbers < lows) | (numbers > highs)
        first = is_wrong.argmax()
        self.refuse(is_wrong, title, f"is not a whole number from {lows[first]} to {highs[first]}")
        return numbers.astype(np.int64)

    def tuples(self, title: str, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        return np.array([self._tuple_in(cell, row, title, low, high) for row, cell in enumerate(self.texts(title))])

    def common_tuple(self, title: str, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        cells = self.texts(title)
        first, *others = [row for row, cell in enumerate(cells) if cell] or [0]
        values = self._tuple_in(cells[first], first, title, low, high)
        for row in others:
            if self._tuple_in(cells[row], row, title, low, high) != values:
                raise self.fault(row, title, "differs from an earlier row, though all rows make up one state")
        return np.array(values)

    def _tuple_in(self, cell: str, row: int, title: str, low: np.ndarray, high: np.ndarray) -> list[int]:
        words = _ENTRY.findall(cell)
        if len(words) != len(low) or not all(re.fullmatch(r"[-+]?\d+(\.0*)?", word) for word in words):
            wanted = "one whole number" if len(low) == 1 else f"{len(low)} whole numbers, such as {tuple(low.tolist())}"
            raise self.fault(row, title, f"must be {wanted}")
        values = [int(word.partition(".")[0]) for word in words]
        for value, least, most in zip(values, low.tolist(), high.tolist(), strict=True):
            if not least <= value <= most:
                raise self.fault(row, title, f"has {value}, outside its range of {least} to {most}")
        return values

    def has_single_numbers(self, title: str) -> bool:
        return self.has(title) and all(len(_ENTRY.findall(cell)) == 1 for cell in self.texts(title))

    def counts(self) -> np.ndarray:
        return self.amounts(COUNT, 1.0)

    def components(self, title: str, names: Sequence[str], shared_names: Sequence[str]) -> np.ndarray:
        """Give a shared name to the first of its components that has no row yet."""
        numbers_of: dict[str, list[int]] = {}
        for number in reversed(range(len(names))):
            for name in {folded(names[number]), folded(shared_names[number])}:
                numbers_of.setdefault(name, []).append(number)

        found: dict[int, None] = {}  # in the order of the rows
        for row, name in enumerate(self.texts(title)):
            if folded(name) not in numbers_of:
                raise self.fault(row, title, f"is no component of the model: {unknown('name', name, names)}")
            candidates = numbers_of[folded(name)]
            while candidates and candidates[-1] in found:
                candidates.pop()
            if not candidates:
                raise self.fault(row, title, "has a row already")
            found[candidates.pop()] = None

        missing = [name for number, name in enumerate(names) if number not in found]
        if missing:
            fault = f"{missing[0]!r} has no row"
            if len(missing) > 1:
                fault = f"{missing[0]!r} and {len(missing) - 1:,} more have no row"
            raise self.fault(None, None, f"{fault}; what to do to one component depends on all the others")
        return np.array(list(found))

    def conditions(self, scales: Sequence[Sequence[str]]) -> np.ndarray:
        column = self._column(CONDITION)
        column.require_filled("cell")
        scale_of = lru_cache(None)(Scale)
        by_row = [scale_of(tuple(names)) for names in scales]
        values = np.full(len(self), np.nan)
        if any(scale.has_ranges for scale in by_row):
            values = column.numbers_or_nan("cell")

        places = []
        for row, cell in enumerate(column.cells["cell"]):
            scale = by_row[row % len(by_row)]
            place = scale.place_of(cell, values[row])
            if place is None:
                raise column.fault(row, "cell", f"is no condition of the model: {unknown('grade', cell, scale.names)}")
            places.append(place)
        return np.array(places)

    def beliefs(self, names: Sequence[str]) -> dict[str, np.ndarray]:
        columns = {f"P({name})": self.amounts(f"P({name})") for name in names}
        totals = np.sum(list(columns.values()), axis=0)
        errors = np.abs(totals - 1)
        if errors.max() > 0.01:
            raise self.fault(int(errors.argmax()), None, "the probabilities of the conditions must sum to 1")
        return {title: column / totals for title, column in columns.items()}

    def histories(self) -> list[np.ndarray]:
        self._has_histories = True
        assets = np.zeros(len(self), int)
        if self.has(ASSET):
            self._column(ASSET).require_filled("cell")
            assets = pd.factorize(np.array([folded(name) for name in self.texts(ASSET)], object))[0]
        periods = self.whole_numbers(PERIOD, 0, MAX_ROWS)
        in_order = np.lexsort((periods, assets))
        ends = np.bincount(assets).cumsum()
        wanted = np.arange(len(self)) - np.append(0, ends)[assets[in_order]]
        for place in np.flatnonzero(periods[in_order] != wanted)[:1]:
            fault = f"should be {wanted[place]}: an asset needs one row for each period, from 0 at its start"
            raise self.fault(int(in_order[place]), PERIOD, fault)
        return np.split(in_order, ends[:-1])

    def only(self, rows: np.ndarray) -> "TodayTable":
        some = copy.copy(self)  # which still records the columns that are used
        some._table = self._table.select(rows)
        return some

    def refuse(self, wrong: np.ndarray, title: str, fault: str) -> None:
        self._column(title).refuse(wrong, "cell", fault)

    def fault(self, row: int | None, title: str | None, fault: str) -> ValueError:
        if row is None:
            return ValueError(f"{self._table.source}: {fault}")
        if title is None:
            return ValueError(f"{self._table.source}, {self._table.row(row)}: {fault}")
        return self._column(title).fault(row, "cell", fault)

    def names(self, title: str) -> list[str]:
        """Return the cells of a column, with its row's number for each that is empty or missing."""
        cells = self.texts(title) if self.has(title) else [""] * len(self)
        return [cell or self._table.row(row) for row, cell in enumerate(cells)]


def read_today(source: Any, options: FileOptions, renamed: Mapping[str, str], period: float = 1) -> TodayTable:
    """Read a path, or what makes a DataFrame."""
    if not isinstance(source, str | os.PathLike):
        return TodayTable(table_of_frame(source), renamed, period)

    def is_usual_header(cells: list[str]) -> bool:
        return not {ASSET, CONDITION, "age", *map(folded, renamed.values())}.isdisjoint(map(folded, cells))

    def has_several_titles(cells: list[str]) -> bool:
        return len(cells) > 1 and not any(map(is_number, cells))

    def is_one_title(cells: list[str]) -> bool:
        return len(cells) == 1 and cells[0].isidentifier()

    for is_header in (is_usual_header, has_several_titles, is_one_title):
        table = read_table(source, is_header, options)
        if table is not None:
            return TodayTable(table, renamed, period)
    raise ValueError(f"{source} has no header row, such as asset,condition or asset,age")


def table_of_frame(given: Any) -> Table:
    """Return the table, in which a row is named by its label in the index."""
    try:
        frame = pd.DataFrame(given)
    except (TypeError, ValueError) as error:
        raise ValueError(f"table must be a path, a DataFrame or what makes one: {error}") from None
    if frame.empty:
        raise ValueError("table has no rows")
    if len(frame) > MAX_ROWS:
        raise TooLargeError(f"table has over {MAX_ROWS:,} rows, the limit")
    labels = frame.index.to_numpy()
    if frame.index.name is not None and frame.index.name not in frame.columns:
        frame = frame.reset_index()

    titles = [str(title) for title in frame.columns]
    if len(set(map(folded, titles))) < len(titles):
        raise ValueError(f"table has two columns of one name: {', '.join(titles)}")
    cells = {}
    unusable = {}
    for title, (_, column) in zip(titles, frame.items(), strict=True):
        if pd.api.types.infer_dtype(column).startswith("timedelta"):
            unusable[folded(title)] = (
                f"table, column {title!r}: it holds time spans, and a model has no unit of time; divide it by the "
                "model's, as in spans / pd.Timedelta(days=1)"
            )
        is_missing = column.isna().tolist()
        texts = ["" if missing else _as_text(value) for value, missing in zip(column.tolist(), is_missing, strict=True)]
        cells[folded(title)] = np.array(texts, object)
    sheet_numbers = np.zeros(len(frame), int)
    return Table(
        source="table",
        titles=titles,
        cells=cells,
        row_numbers=labels,
        sheet_numbers=sheet_numbers,
        decimal=".",
        unusable=unusable,
    )


def _as_text(value: object) -> str:
    if isinstance(value, list | tuple | np.ndarray):
        return str(np.asarray(value).tolist())
    if isinstance(value, bool):
        return str(int(value))
    return str(value).strip()
