"""Reading text and tables as people save them: with any common separator and number format, or as .xlsx."""

import csv
import io
import itertools
import re
import unicodedata
import zipfile
from collections.abc import Callable, Iterator, Sequence
from datetime import datetime, timedelta
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from maint_envs.core.types import PathLike
from maint_envs.errors import TooLargeError, unknown

if TYPE_CHECKING:
    from openpyxl.cell.read_only import ReadOnlyCell
    from openpyxl.worksheet._read_only import ReadOnlyWorksheet

# The cells of an .xlsx workbook as text, as the spreadsheet shows them.


MAX_UNPACKED_BYTES = 512 * 2**20
NO_STORED_VALUE = "=(a formula without a stored value)"
"""The text of such a cell. A script that writes a formula does not work it out."""
_STRICT = b"purl.oclc.org/ooxml/spreadsheetml"
_FORMULA = re.compile(
    rb"<(?:\w+:)?c\s(?P<attributes>[^>]*)>\s*<(?:\w+:)?f\b(?:[^>]*/>|[^>]*>[^<]*</(?:\w+:)?f>)\s*"
    rb"(?:<(?:\w+:)?v\b[^>]*>(?P<value>[^<]*))?"
)
_PLACE = re.compile(rb"""\br=["']([A-Z]+)(\d+)["']""")
_GIVES_TEXT = re.compile(rb"""\bt=["']str["']""")
_AWAITS_CALCULATION = re.compile(rb"""\bfullCalcOnLoad=["'](?:1|true)["']""")
_MERGED_RANGE = re.compile(rb"""<(?:\w+:)?mergeCell\s+ref=["']([A-Z]+)(\d+):[A-Z]+(\d+)["']""")
_HIDDEN_ROW = re.compile(rb"""<(?:\w+:)?row\s[^>]*\bhidden=["'](?:1|true)["']""")


class Worksheet(NamedTuple):
    rows: Iterator[tuple[int, list[str]]]
    is_hidden: bool
    hidden_rows: int


def worksheets(data: bytes, source: object) -> dict[str, Worksheet]:
    """Return the worksheets by name."""
    import openpyxl

    try:
        archive = zipfile.ZipFile(io.BytesIO(data))
        if sum(part.file_size for part in archive.infolist()) > MAX_UNPACKED_BYTES:
            raise TooLargeError(f"{source} unpacks to more than {MAX_UNPACKED_BYTES // 2**20} MB; save it as CSV")
        contents = b"".join(archive.read(name) for name in archive.namelist() if name.endswith("workbook.xml"))
        if _STRICT in contents:
            raise ValueError(f'{source} is a "Strict Open XML" workbook; save it as an ordinary .xlsx workbook, or CSV')
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        is_calculated = not _AWAITS_CALCULATION.search(contents)
        return {sheet.title: _worksheet(sheet, is_calculated) for sheet in book.worksheets}
    except (zipfile.BadZipFile, KeyError, OSError):
        raise ValueError(f"{source} is not a readable .xlsx workbook; save it as .xlsx or CSV") from None


def _worksheet(sheet: "ReadOnlyWorksheet", is_calculated: bool) -> Worksheet:
    # Unless it holds every cell in memory, openpyxl reports neither merged cells nor hidden rows.
    with sheet._get_source() as part:
        xml = part.read()
    rows = _rows(sheet, _merged_downwards(xml), _formulas_without_values(xml, is_calculated))
    return Worksheet(rows, is_hidden=sheet.sheet_state != "visible", hidden_rows=len(_HIDDEN_ROW.findall(xml)))


def _merged_downwards(xml: bytes) -> dict[int, dict[int, int]]:
    """Return, by the first row and then by the column, the last row of each merged range."""
    from openpyxl.utils import column_index_from_string

    last_rows: dict[int, dict[int, int]] = {}
    for letters, first_row, last_row in _MERGED_RANGE.findall(xml):
        column = column_index_from_string(letters.decode()) - 1
        last_rows.setdefault(int(first_row), {})[column] = int(last_row)
    return last_rows


def _formulas_without_values(xml: bytes, is_calculated: bool) -> dict[int, list[int]]:
    """Return their columns by row. Some writers store a 0 for each formula, and leave it to Excel to calculate."""
    from openpyxl.utils import column_index_from_string

    columns: dict[int, list[int]] = {}
    for formula in _FORMULA.finditer(xml):
        value = (formula["value"] or b"").strip()
        is_missing = not value and not _GIVES_TEXT.search(formula["attributes"])
        place = _PLACE.search(formula["attributes"])
        if place and (is_missing or (value == b"0" and not is_calculated)):
            letters, row = place.groups()
            columns.setdefault(int(row), []).append(column_index_from_string(letters.decode()) - 1)
    return columns


def _rows(
    sheet: "ReadOnlyWorksheet", merged: dict[int, dict[int, int]], without_values: dict[int, list[int]]
) -> Iterator[tuple[int, list[str]]]:
    """Yield the numbered rows. A merged cell holds for all its rows."""
    sheet.reset_dimensions()  # some writers state a wrong size, which would hide rows
    carried: dict[int, tuple[str, int]] = {}
    for number, row in enumerate(sheet.iter_rows(), 1):
        cells = [_as_text(cell) for cell in row]
        for column in without_values.get(number, ()):
            cells[column] = NO_STORED_VALUE
        for column, (text, last_row) in carried.items():
            if number <= last_row and any(cells):
                cells += [""] * (column + 1 - len(cells))
                cells[column] = text
        for column, last_row in merged.get(number, {}).items():
            if column < len(cells):
                carried[column] = (cells[column], last_row)
        yield number, cells


def _as_text(cell: "ReadOnlyCell") -> str:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, datetime) and value.year < 1950 and not re.search("[dy]", cell.number_format.lower()):
        from openpyxl.utils.datetime import to_excel

        value = timedelta(days=to_excel(value, cell.parent.parent.epoch))  # a span of over a day, shown as h:mm
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        hours, minutes = divmod(minutes, 60)
        return f"{hours}:{minutes:02}:{seconds:02}"
    return str(value).strip()


# Text files, and the tables in any file


MAX_FILE_BYTES = 256 * 2**20
INFINITIES = ("inf", "+inf", "infinity", "\u221e")
SEPARATORS = "\t;,|"
SPACES = " "
HEADER_WITHIN = 100  # rows
SAVE_AS_UTF8 = "save it in the encoding UTF-8"
NAME_THE_ENCODING = (
    f'{SAVE_AS_UTF8} (in Excel, "CSV UTF-8"), or name its encoding, as in --encoding cp1252 or --encoding utf-16 '
    "(encoding=)"
)
_AS_SPACES = str.maketrans(dict.fromkeys("_-\ufeff\u200b", " "))
Row = tuple[int, list[str]]


def tidied(text: str) -> str:
    """Return the text in one spelling of its accents and spaces."""
    return " ".join(unicodedata.normalize("NFKC", text).split())


def folded(text: str) -> str:
    """Return a name without its letter case, and with any run of spaces, hyphens or underscores as one space."""
    return " ".join(unicodedata.normalize("NFKC", text).casefold().translate(_AS_SPACES).split())


def read_bytes(path: PathLike) -> bytes:
    size = Path(path).stat().st_size
    if size > MAX_FILE_BYTES:
        raise TooLargeError(f"{path} has {size / 2**20:,.0f} MB; the limit is {MAX_FILE_BYTES // 2**20} MB")
    return Path(path).read_bytes()


def decode(data: bytes, source: object, encoding: str | None = None, remedy: str = SAVE_AS_UTF8) -> str:
    """Return a file's text, with "\\n" at the end of each line. `remedy` ends the error if it is no such text."""
    name = encoding or "UTF-8"
    try:
        text = data.decode(name)
    except LookupError:
        raise ValueError(f"encoding must name an encoding of text, such as cp1252, not {encoding!r}") from None
    except UnicodeError:
        raise ValueError(f"{source} is not {name} text; {remedy}") from None
    text = text.removeprefix("\ufeff").rstrip("\x1a\0")
    if "\0" in text:
        raise ValueError(f"{source} is not {name} text; {remedy}")
    return text.replace("\r\n", "\n").replace("\r", "\n")


class Sheets(NamedTuple):
    rows: dict[str, Iterator[Row]]
    """By the name of the sheet, which is empty for a text file."""
    separator: str
    notes: list[str]
    text: str = ""
    """That of a file with separators."""


RowTest = Callable[[list[str]], bool]


def read_sheets(
    path: PathLike,
    is_first_row: RowTest,
    *,
    names: Sequence[str] = (),
    encoding: str | None = None,
    remedy: str = SAVE_AS_UTF8,
    may_be_aligned: bool = False,
) -> Sheets:
    """Return the numbered, non-empty rows from the first that passes the test on.

    Each separator in turn is tried, or every visible sheet of a workbook, or those with these `names`.
    """
    data = read_bytes(path)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise ValueError(f"{path} is an old or encrypted Excel file; save it as .xlsx or CSV")
    if data.startswith(b"PK\x03\x04"):
        return _workbook_sheets(data, path, is_first_row, names)
    if names:
        raise ValueError(f"--sheet is for workbooks, and {path} is a text file")

    text = decode(data, path, encoding, remedy)
    for separator in SEPARATORS:
        rows = _from_first(_text_rows(text, separator, path), is_first_row)
        if rows is not None:
            return Sheets({"": rows}, separator, [], text)
    if may_be_aligned:
        rows = _aligned_rows(text, path, is_first_row)
        if rows is not None:
            return Sheets({"": rows}, SPACES, [])
    return Sheets({}, ",", [])


def regular_columns(text: str, separator: str, header_row: int) -> list[np.ndarray] | None:
    """Return the columns below a header, or None unless each row is one line and no wider than the header.

    pandas reads such a table many times as fast as `Sheets.rows` gives it, but cannot name the line of a fault.
    """
    import pandas as pd

    table = text.split("\n", header_row - 1)[-1]
    try:
        frame = pd.read_csv(
            io.BytesIO(table.encode()),
            sep=separator,
            quotechar=_quotation_mark(text, separator),
            header=None,
            dtype=object,
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
        )
    except pd.errors.ParserError:
        return None
    if len(frame) != table.count("\n") + (not table.endswith("\n")):
        return None
    columns = [frame[place].to_numpy()[1:] for place in frame]
    if table.isascii() and " " not in table and (separator == "\t" or "\t" not in table):
        return columns
    return [np.fromiter(map(str.strip, column), object, len(column)) for column in columns]


def _from_first(rows: Iterator[Row], is_first_row: RowTest) -> Iterator[Row] | None:
    filled = ((number, cells) for number, cells in rows if any(cells))
    for number, cells in itertools.islice(filled, HEADER_WITHIN):
        if is_first_row(cells):
            return itertools.chain([(number, cells)], filled)
    return None


def _workbook_sheets(data: bytes, source: object, is_first_row: RowTest, names: Sequence[str]) -> Sheets:
    sheets = worksheets(data, source)
    if names:
        sheets = _named_sheets(sheets, names, source)

    found = {}
    others = []
    for name, sheet in sheets.items():
        rows = _from_first(sheet.rows, is_first_row)
        if rows is None:
            others.append(name)
        else:
            found[name] = rows

    notes = []
    if others:
        notes.append(f"passed over the sheets without the columns: {', '.join(others)}")
    hidden = [name for name in found if sheets[name].is_hidden]
    if hidden and len(hidden) < len(found) and not names:
        notes.append(f"passed over the hidden sheets: {', '.join(hidden)}; --sheet names those to read")
        found = {name: rows for name, rows in found.items() if name not in hidden}
    hidden_rows = sum(sheets[name].hidden_rows for name in found)
    if hidden_rows:
        notes.append(f"{hidden_rows:,} rows are hidden or filtered out in the workbook, and are read like the others")
    return Sheets(found, ",", notes)


def _named_sheets(sheets: dict[str, Worksheet], names: Sequence[str], source: object) -> dict[str, Worksheet]:
    by_folded_name = {folded(name): name for name in sheets}
    named = {}
    for name in names:
        if folded(name) not in by_folded_name:
            raise ValueError(f"{source}: --sheet: {unknown('sheet', name, sheets)}")
        as_in_workbook = by_folded_name[folded(name)]
        named[as_in_workbook] = sheets[as_in_workbook]
    return named


def _aligned_rows(text: str, source: object, is_first_row: RowTest) -> Iterator[Row] | None:
    """Split the rows at their spaces.

    If wide gaps alone give rows of one length, single spaces are part of the cells.
    """
    text = "\n".join(line.strip() for line in text.splitlines())
    with_tabs = re.sub(" {2,}", "\t", text)
    by_wide_gaps = list(_from_first(_text_rows(with_tabs, "\t", source), is_first_row) or ())
    if len({len(cells) for _, cells in by_wide_gaps}) == 1:
        return iter(by_wide_gaps)

    def is_aligned_first_row(cells: list[str]) -> bool:
        has_other_separator = any(mark in cell for cell in cells for mark in SEPARATORS)
        return not has_other_separator and is_first_row(cells)

    return _from_first(_text_rows(text, SPACES, source), is_aligned_first_row)


def _text_rows(text: str, separator: str, source: object) -> Iterator[Row]:
    quote = _quotation_mark(text, separator)
    lines = (line[0] for line in re.finditer(".*\n|.+", text))  # one by one, as most tries end within a few
    reader = csv.reader(lines, delimiter=separator, quotechar=quote, skipinitialspace=True)
    first_line = 1
    try:
        for cells in reader:
            if reader.line_num > first_line and _holds_whole_rows(cells, separator):
                raise csv.Error("a quotation mark that is not closed takes in the rows below")
            yield first_line, [cell.strip() for cell in cells]
            first_line = reader.line_num + 1
    except csv.Error as error:
        raise ValueError(f"{source}, row {first_line}: {error}") from None


def _quotation_mark(text: str, separator: str) -> str:
    """Return the single mark if nearly all of those enclose whole cells and they outnumber the double ones."""
    sample = text[:100_000]
    edge = re.escape(separator)
    single_quoted_cells = len(re.findall(rf"(?m)(?:^|{edge})'[^'\n]*'(?={edge}|$)", sample))
    if single_quoted_cells > sample.count('"') and 2 * single_quoted_cells >= 0.9 * sample.count("'"):
        return "'"
    return '"'


def _holds_whole_rows(cells: list[str], separator: str) -> bool:
    later_lines = "".join(cells).split("\n")[1:]
    return any(line.count(separator) > 1 for line in later_lines)


def decimal_mark(cells: Sequence[str], separator: str) -> str | None:
    """Return the decimal mark that a column of numbers uses, or None where 1,234 could be read either way."""
    grouped = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
    doubtful = set()
    for cell in cells:
        marks = re.findall(r"[.,]", cell)
        if len(marks) > 1 and len(set(marks)) == 1:
            return "," if marks[0] == "." else "."
        if marks and not grouped.fullmatch(cell):
            return marks[-1]
        doubtful.update(marks)
    usual = "," if separator == ";" else "."
    if not doubtful:
        return usual
    if doubtful == {usual} and not _are_closer_as_thousands(cells, usual):
        return usual
    return None


def _are_closer_as_thousands(cells: Sequence[str], mark: str) -> bool:
    """Return whether they agree better as thousands. Beside 379, the number 1.171 is likelier to be 1171."""
    as_decimals = np.abs([parse_number(cell, mark) for cell in cells])
    as_thousands = np.abs([parse_number(cell.replace(mark, ""), mark) for cell in cells])
    is_positive = as_decimals > 0
    return bool(np.log(as_thousands[is_positive]).std() < np.log(as_decimals[is_positive]).std() - 1e-9)


def parse_number(cell: str, mark: str) -> float:
    """Return the number in a cell, or NaN if it is none with this decimal mark."""
    cell = cell.replace("\u2212", "-").removeprefix("'")
    group = "[" + ("," if mark == "." else ".") + r"\s'\u2019]"
    if re.fullmatch(rf"[-+]?[1-9]\d{{0,2}}({group}\d{{3}})+([{mark}]\d*)?", cell):
        cell = re.sub(group, "", cell)
    if not re.fullmatch(rf"[-+]?(\d+[{mark}]?\d*|[{mark}]\d+)([eE][-+]?\d+)?", cell):
        return np.nan
    return float(cell.replace(mark, "."))
