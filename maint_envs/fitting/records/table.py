"""The records of a file as columns of text. Rows that are no records, such as totals, are left out with a note."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from maint_envs.core.sheets import (
    NAME_THE_ENCODING,
    NO_STORED_VALUE,
    SPACES,
    RowTest,
    Sheets,
    folded,
    read_sheets,
    regular_columns,
)
from maint_envs.core.types import PathLike
from maint_envs.errors import TooLargeError, unknown

Names = str | Sequence[str]
MAX_ROWS = 5_000_000
MOST_LISTED = 5
MOST_SUMMARIES = 0.25  # of the rows; a label that is commoner than this is a name
_TOTAL = (
    r"(?:grand |sub-? ?)?totals?|totale|totaal|(?:zwischen|gesamt)?summe|gesamt|sum|overall"
    r"|average|avg\.?|mean|mittelwert"
)
_NO_DIGITS = str.maketrans("", "", "0123456789")
_IS_TOTAL = re.compile(rf"(?:(?:{_TOTAL})(?:[\s:(].*)?|.*\s(?:{_TOTAL}):?)", re.IGNORECASE)
_IS_STATISTIC = re.compile(
    r"(?:median|min(?:imum)?|max(?:imum)?|count|mt[bt]f|variance|sd|st(?:d|andard)?\.? ?(?:dev\w*)?\.?):?",
    re.IGNORECASE,
)


@dataclass(frozen=True, kw_only=True)
class FileOptions:
    """Holds what overrides the guesses about any file."""

    sheets: Sequence[str] = ()
    decimal: str | None = None
    keep_summaries: bool = False
    encoding: str | None = None
    ignored: Sequence[str] = ()
    """The titles of columns that have no bearing on the records."""

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise ValueError(f'decimal must be "." or ",", not {self.decimal!r}')


def listed_names(names: Names) -> list[str]:
    return [names] if isinstance(names, str) else list(names)


def file_options(
    sheets: Names, decimal: str | None, keep_summaries: bool, encoding: str | None, ignore: Names
) -> FileOptions:
    """Return the options from the arguments that every reader has."""
    return FileOptions(
        sheets=listed_names(sheets),
        decimal=decimal,
        keep_summaries=keep_summaries,
        encoding=encoding,
        ignored=listed_names(ignore),
    )


@dataclass(frozen=True, kw_only=True)
class Table:
    source: str
    titles: list[str]
    cells: dict[str, np.ndarray]
    """By folded title."""
    row_numbers: np.ndarray
    sheet_numbers: np.ndarray
    sheets: tuple[str, ...] = ("",)
    separator: str = ","
    decimal: str | None = None
    notes: tuple[str, ...] = ()
    summary_rows: int = 0
    unusable: dict[str, str] = field(default_factory=dict)
    """By folded title, the error for a column that cannot be read."""

    def __len__(self) -> int:
        return len(self.row_numbers)

    def select(self, rows: np.ndarray) -> "Table":
        cells = {title: column[rows] for title, column in self.cells.items()}
        return replace(self, cells=cells, row_numbers=self.row_numbers[rows], sheet_numbers=self.sheet_numbers[rows])

    def with_column(self, title: str, cells: np.ndarray) -> "Table":
        return replace(self, cells=self.cells | {folded(title): np.asarray(cells, object)})

    def column(self, title: str) -> np.ndarray:
        if folded(title) in self.unusable:
            raise ValueError(self.unusable[folded(title)])
        return self.cells[folded(title)]

    def has(self, title: str) -> bool:
        return folded(title) in self.cells

    def row(self, index: int) -> str:
        """Say in words where a record stands."""
        if len(self.sheets) == 1:
            return f"row {self.row_numbers[index]}"
        return f"row {self.row_numbers[index]} of {self.sheets[self.sheet_numbers[index]]!r}"

    def listed(self, indices: np.ndarray) -> str:
        """Say in words where the first few of some records stand."""
        rows = dict.fromkeys(self.row(index).removeprefix("row ") for index in np.sort(indices)[:MOST_LISTED])
        text = ("rows " if len(rows) > 1 else "row ") + ", ".join(rows)
        if len(indices) > MOST_LISTED:
            text += f" and {len(indices) - MOST_LISTED:,} more"
        return text


def read_table(path: PathLike, is_header: RowTest, options: FileOptions, expected: Sequence[str] = ()) -> Table | None:
    """Return the columns of every sheet with a header, or None if there is no header.

    None of the `expected` words marks a summary.
    """
    found = _sheets(path, is_header, options)
    if not found.rows:
        return None
    tables: dict[str, Table] = {}
    notes = list(found.notes)
    for name in found.rows:
        source = f"{path}, sheet {name!r}" if len(found.rows) > 1 else str(path)
        reader = _SheetReader(source, found, name)
        table = reader.read(MAX_ROWS - sum(map(len, tables.values())))
        if not options.keep_summaries:
            table = _without_summaries(table, reader.labels, expected)
        if not found.text:
            table = replace(table, unusable=table.unusable | _columns_with_bare_formulas(table))
        notes += [f"sheet {name!r}: {note}" if len(found.rows) > 1 else note for note in table.notes]
        original = next((other for other in tables if _have_equal_cells(tables[other], table)), None)
        if original is not None and not options.sheets:
            notes.append(
                f"passed over the sheet {name!r}, which is a copy of {original!r}; --sheet names those to read"
            )
        elif len(table):
            tables[name] = table
    if not tables:
        raise ValueError(f"{path} has a header but no records")
    table = replace(_joined(tables), source=str(path), decimal=options.decimal, notes=tuple(notes))
    return _without_columns(table, options.ignored)


def _sheets(path: PathLike, is_header: RowTest, options: FileOptions) -> Sheets:
    return read_sheets(
        path, is_header, names=options.sheets, encoding=options.encoding, remedy=NAME_THE_ENCODING, may_be_aligned=True
    )


def _without_columns(table: Table, ignored: Sequence[str]) -> Table:
    for title in ignored:
        if not table.has(title):
            raise ValueError(f"{table.source}: --ignore: {unknown('column', title, table.titles)}")
    left_out = set(map(folded, ignored))
    return replace(
        table,
        titles=[title for title in table.titles if folded(title) not in left_out],
        cells={title: column for title, column in table.cells.items() if title not in left_out},
    )


def _columns_with_bare_formulas(table: Table) -> dict[str, str]:
    """Return the errors for them, by folded title."""
    errors = {}
    for title in table.titles:
        rows = np.flatnonzero(table.cells[folded(title)] == NO_STORED_VALUE)
        if len(rows):
            errors[folded(title)] = (
                f"{table.source}, {table.row(rows[0])}, column {title!r}: the cell has a formula without a stored "
                "value; open the workbook in a spreadsheet program and save it, so that the values are worked out"
            )
    return errors


def likely_header(path: PathLike, wanted: Sequence[str], options: FileOptions) -> list[str]:
    """Return the row that is likeliest the header, for the message about a missing column."""
    folded_wanted = set(map(folded, wanted))

    def has_a_wanted_title(cells: list[str]) -> bool:
        return sum(map(bool, cells)) > 2 and not folded_wanted.isdisjoint(map(folded, cells))

    def has_several_cells(cells: list[str]) -> bool:
        return sum(map(bool, cells)) > 1

    for is_header in (has_a_wanted_title, has_several_cells, any):
        for rows in _sheets(path, is_header, options).rows.values():
            _, header = next(rows)
            return header
    return []


class _SheetReader:
    def __init__(self, source: str, sheets: Sheets, name: str) -> None:
        self._source = source
        self._text = sheets.text
        self._rows = sheets.rows[name]
        self._separator = sheets.separator
        self._header_row, self._header = next(self._rows)
        self._places = {folded(title): place for place, title in enumerate(self._header) if title}
        self.labels = np.zeros(0, object)  # the first filled cell of each row

    def read(self, most_rows: int) -> Table:
        row_numbers, columns = self._columns(most_rows)
        labels = columns[0].copy()
        unlabelled = np.flatnonzero(labels == "")
        repeated_headers = np.flatnonzero(labels == self._header[0])
        for title, column in zip(self._header[1:], columns[1:], strict=True):
            labels[unlabelled] = column[unlabelled]
            unlabelled = unlabelled[labels[unlabelled] == ""]
            repeated_headers = repeated_headers[column[repeated_headers] == title]
        left_out = np.union1d(unlabelled, repeated_headers)
        if len(left_out):
            row_numbers, labels, *columns = (np.delete(each, left_out) for each in (row_numbers, labels, *columns))
        self.labels = labels

        notes = []
        if len(repeated_headers):
            notes.append(f"left out {len(repeated_headers):,} rows that repeat the header")
        if any(any(column) for title, column in zip(self._header, columns, strict=True) if not title):
            notes.append("a column without a title is not read")
        return Table(
            source=self._source,
            titles=[title for title in self._header if title],
            cells={title: columns[place] for title, place in self._places.items()},
            row_numbers=row_numbers,
            sheet_numbers=np.zeros(len(row_numbers), int),
            separator=self._separator,
            notes=tuple(notes),
            unusable=self._repeated_titles(),
        )

    def _columns(self, most_rows: int) -> tuple[np.ndarray, list[np.ndarray]]:
        """Return the numbers of the rows below the header, and their cells by column."""
        if self._text and self._text.count("\n") <= most_rows:
            columns = regular_columns(self._text, self._separator, self._header_row)
            if columns is not None:
                return self._header_row + 1 + np.arange(len(columns[0])), columns

        row_numbers = []
        cells: list[str] = []
        for number, row in self._rows:
            row_numbers.append(number)
            cells += row if len(row) == len(self._header) else self._as_wide_as_header(row, number)
            if len(row_numbers) > most_rows:
                raise TooLargeError(f"{self._source} has over {MAX_ROWS:,} rows, the limit")
        return np.array(row_numbers, int), list(np.array(cells, object).reshape(-1, len(self._header)).T)

    def _repeated_titles(self) -> dict[str, str]:
        titles = [folded(title) for title in self._header]
        where = f"{self._source}, row {self._header_row}"
        repeated = [title for title in self._places if titles.count(title) > 1]
        return {title: f"{where}: two columns are named {title!r}; rename one" for title in repeated}

    def _as_wide_as_header(self, cells: list[str], number: int) -> list[str]:
        width = len(self._header)
        fault = f"{self._source}, row {number} has {len(cells)} cells, but the header has {width}"
        if any(cells[width:]):
            raise ValueError(f"{fault}; quote any text or number with {self._separator!r} in it")
        if self._separator == SPACES and len(cells) < width and not _IS_TOTAL.fullmatch(cells[0]):
            raise ValueError(f"{fault}; spaces do not show which cell is empty, so save the file as CSV")
        return (cells + [""] * width)[:width]


def _without_summaries(table: Table, labels: np.ndarray, expected: Sequence[str]) -> Table:
    without_digits = set("\0".join(labels.tolist()).translate(_NO_DIGITS).split("\0"))  # few, even in a long table
    if not any(_IS_TOTAL.fullmatch(label) or _IS_STATISTIC.fullmatch(label) for label in without_digits):
        return table
    codes, distinct = pd.factorize(labels)
    expected_words = set(map(folded, expected))

    def labelled(pattern: re.Pattern[str]) -> np.ndarray:
        fits = [bool(pattern.fullmatch(label)) and folded(label) not in expected_words for label in distinct]
        return np.array(fits, bool)[codes]

    # An asset that happens to have such a name has neighbouring rows, or many.
    same_as_before = np.diff(codes, prepend=-1) == 0
    is_repeated = np.bincount(codes, same_as_before)[codes] > 0
    is_common = np.bincount(codes)[codes] > max(1, MOST_SUMMARIES * len(codes))
    may_be_summary = ~is_repeated & ~is_common & (len(distinct) > 1)

    is_summary = may_be_summary & labelled(_IS_TOTAL)
    is_statistic = may_be_summary & labelled(_IS_STATISTIC)
    for row in np.flatnonzero(is_statistic):  # "Max" is a summary only among others, or at the end
        is_summary[row] = is_summary[row - 1] or (is_statistic | is_summary)[row:].all()
    if not is_summary.any():
        return table

    rows = np.flatnonzero(is_summary)
    words = ", ".join(repr(label) for label in list(dict.fromkeys(labels[row] for row in rows))[:MOST_LISTED])
    note = f"left out {table.listed(rows)}, as a summary of the others ({words}); --keep-summaries reads such rows"
    return replace(table.select(~is_summary), notes=(*table.notes, note), summary_rows=len(rows))


def _have_equal_cells(one: Table, other: Table) -> bool:
    if one.cells.keys() != other.cells.keys() or len(one) < 2:
        return False
    return all(np.array_equal(column, other.cells[title]) for title, column in one.cells.items())


def _joined(tables: dict[str, Table]) -> Table:
    """Join the sheets' columns by name. A column that a sheet lacks is empty there."""
    titles = {folded(title): title for table in tables.values() for title in table.titles}
    cells = {}
    unusable: dict[str, str] = {}
    for title in dict.fromkeys(title for table in tables.values() for title in table.cells):
        parts = []
        for table in tables.values():
            unusable |= table.unusable
            if title not in table.cells:
                unusable[title] = f"{table.source}: the column {titles[title]!r} must be in every sheet, or in none"
            parts.append(table.cells.get(title, np.full(len(table), "", object)))
        cells[title] = np.concatenate(parts)
    return replace(
        next(iter(tables.values())),
        titles=list(titles.values()),
        cells=cells,
        row_numbers=np.concatenate([table.row_numbers for table in tables.values()]),
        sheet_numbers=np.repeat(np.arange(len(tables)), [len(table) for table in tables.values()]),
        sheets=tuple(tables),
        summary_rows=sum(table.summary_rows for table in tables.values()),
        unusable=unusable,
    )
