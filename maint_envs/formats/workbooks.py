"""The cells of an .xlsx workbook as text, as the spreadsheet shows them."""

import io
import re
import zipfile
from collections.abc import Iterator
from datetime import datetime, timedelta
from typing import Any, NamedTuple

from maint_envs.errors import TooLargeError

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
    """By name."""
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


def _worksheet(sheet: Any, is_calculated: bool) -> Worksheet:
    # Unless it holds every cell in memory, openpyxl reports neither merged cells nor hidden rows.
    with sheet._get_source() as part:
        xml = part.read()
    rows = _rows(sheet, _merged_downwards(xml), _formulas_without_values(xml, is_calculated))
    return Worksheet(rows, is_hidden=sheet.sheet_state != "visible", hidden_rows=len(_HIDDEN_ROW.findall(xml)))


def _merged_downwards(xml: bytes) -> dict[int, dict[int, int]]:
    """By the first row and then by the column, the last row of each merged range."""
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
    sheet: Any, merged: dict[int, dict[int, int]], without_values: dict[int, list[int]]
) -> Iterator[tuple[int, list[str]]]:
    """A merged cell holds for all its rows."""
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


def _as_text(cell: Any) -> str:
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
