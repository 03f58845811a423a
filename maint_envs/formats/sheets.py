"""Reading text and tables as people save them: any common encoding, separator and number format, or .xlsx."""

import codecs
import csv
import io
import itertools
import re
import unicodedata
import zipfile
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from maint_envs.core.errors import TooLargeError
from maint_envs.core.types import PathLike

MAX_FILE_BYTES = 256 * 2**20
INFINITIES = ("inf", "+inf", "infinity", "\u221e")
SEPARATORS = "\t;,|"
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"), (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"), (codecs.BOM_UTF16_BE, "utf-16"),
]  # fmt: skip
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp932", "cp936",
               "cp949", "cp950", "cp850", "mac_roman", "latin-1"]  # fmt: skip
Row = tuple[int, list[str]]


def tidied(text: str) -> str:
    """Text in one spelling of its accents and spaces."""
    return " ".join(unicodedata.normalize("NFKC", text).split())


def folded(text: str) -> str:
    """A name without its letter case, and with any run of spaces, hyphens or underscores as one space."""
    return " ".join(re.split(r"[\s_\-\ufeff\u200b]+", tidied(text).casefold())).strip()


def read_bytes(path: PathLike) -> bytes:
    if (size := Path(path).stat().st_size) > MAX_FILE_BYTES:
        raise TooLargeError(f"{path} has {size / 2**20:,.0f} MB; the limit is {MAX_FILE_BYTES // 2**20} MB")
    return Path(path).read_bytes()


def decode(data: bytes, source: object, expected: Sequence[str] = ()) -> str:
    """Of the legacy code pages, the first is taken in which most of the `expected` words can be read."""
    encodings = [encoding for mark, encoding in _MARKS if data.startswith(mark)][:1]
    if not encodings and data[:200].count(0) > 4:
        encodings = ["utf-16-le" if data[1:200:2].count(0) > data[0:200:2].count(0) else "utf-16-be"]
    words, best = [folded(word) for word in expected if not word.isascii()], (-1, "")
    for encoding in encodings or ["utf-8", *_CODE_PAGES]:
        try:
            text = data.decode(encoding).lstrip("\ufeff").rstrip("\x1a\0")
        except UnicodeDecodeError:
            continue
        sample = folded(text[:1_000_000]) if words else ""
        found = len(words) if encoding.startswith("utf") else sum(word in sample for word in words)
        best = max(best, (found, text), key=lambda each: each[0])
        if found == len(words):
            break
    if best[0] < 0 or "\0" in best[1]:
        raise ValueError(f"{source} is not a text file, or is cut short; save it as UTF-8 text")
    return best[1]


class Sheets(NamedTuple):
    rows: dict[str, Iterator[Row]]
    """By the name of the sheet, which is empty for a text file."""
    separator: str
    passed_over: list[str]


def read_sheets(path: PathLike, is_first_row: Callable[[list[str]], bool], expected: Sequence[str] = ()) -> Sheets:
    """The numbered, non-empty rows from the first that passes the test on.

    Each separator in turn, or every sheet of a workbook, is tried on its first 100 rows.
    """

    def from_first(rows: Iterator[Row]) -> Iterator[Row] | None:
        filled = (row for row in rows if any(row[1]))
        first = next((row for row in itertools.islice(filled, 100) if is_first_row(row[1])), None)
        return None if first is None else itertools.chain([first], filled)

    data = read_bytes(path)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise ValueError(f"{path} is an old or encrypted Excel file; save it as .xlsx or CSV")
    if data.startswith(b"PK\x03\x04"):
        sheets = {name: from_first(rows) for name, rows in _workbook_rows(data, path).items()}
        return Sheets({k: v for k, v in sheets.items() if v}, ",", [k for k, v in sheets.items() if not v])
    text = decode(data, path, expected)
    for separator in SEPARATORS:
        if rows := from_first(_text_rows(text, separator, path)):
            return Sheets({"": rows}, separator, [])
    return Sheets({}, ",", [])


def read_rows(
    path: PathLike, is_first_row: Callable[[list[str]], bool], expected: Sequence[str] = ()
) -> tuple[Iterator[Row], str] | None:
    """Those of the first sheet that has any, and the separator."""
    found = read_sheets(path, is_first_row, expected)
    return (next(iter(found.rows.values())), found.separator) if found.rows else None


def _text_rows(text: str, separator: str, source: object) -> Iterator[Row]:
    sample, edge = text[:100_000], re.escape(separator)
    single = len(re.findall(rf"(?m)(?:^|{edge})'[^'\n]*'(?={edge}|\r?$)", sample))
    quote = "'" if single > sample.count('"') and 2 * single >= 0.9 * sample.count("'") else '"'
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=separator, quotechar=quote, skipinitialspace=True)
    first_line = 1
    try:
        for cells in reader:
            if reader.line_num > first_line and any(
                line.count(separator) > 1 for line in "".join(cells).split("\n")[1:]
            ):
                raise csv.Error("a quotation mark that is not closed takes in the rows below")
            yield first_line, [cell.strip() for cell in cells]
            first_line = reader.line_num + 1
    except csv.Error as error:
        raise ValueError(f"{source}, row {first_line}: {error}") from None


def _workbook_rows(data: bytes, source: object) -> dict[str, Iterator[Row]]:
    import openpyxl

    try:
        if sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(data)).infolist()) > 2 * MAX_FILE_BYTES:
            raise TooLargeError(f"{source} unpacks to more than {MAX_FILE_BYTES // 2**19} MB; save it as CSV")
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    except (zipfile.BadZipFile, KeyError, OSError):
        raise ValueError(f"{source} is not a readable .xlsx workbook; save it as .xlsx or CSV") from None

    def rows(sheet: openpyxl.worksheet.worksheet.Worksheet) -> Iterator[Row]:
        sheet.reset_dimensions()  # some writers state a wrong size, which would hide rows
        for number, values in enumerate(sheet.iter_rows(values_only=True), 1):
            yield number, ["" if value is None else str(value).strip() for value in values]

    return {sheet.title: rows(sheet) for sheet in book.worksheets}


def decimal_mark(cells: Sequence[str], separator: str) -> str | None:
    """The decimal mark that a column of numbers uses, or None where 1,234 could be read either way."""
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
    return usual if doubtful <= {usual} else None


def parse_number(cell: str, mark: str) -> float:
    """NaN if the cell is not a number with this decimal mark."""
    cell = cell.replace("\u2212", "-").removeprefix("'")
    group = "[" + ("," if mark == "." else ".") + r"\s'\u2019]"
    if re.fullmatch(rf"[-+]?[1-9]\d{{0,2}}({group}\d{{3}})+([{mark}]\d*)?", cell):
        cell = re.sub(group, "", cell)
    if not re.fullmatch(rf"[-+]?(\d+[{mark}]?\d*|[{mark}]\d+)([eE][-+]?\d+)?", cell):
        return np.nan
    return float(cell.replace(mark, "."))
