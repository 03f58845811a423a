"""The cells of an .xlsx workbook as text, as the spreadsheet shows them."""

import io
import re
import zipfile
from collections.abc import Iterator
from datetime import timedelta
from typing import Any, NamedTuple

from maint_envs.errors import TooLargeError

MAX_UNPACKED_BYTES = 512 * 2**20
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
        if sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(data)).infolist()) > MAX_UNPACKED_BYTES:
            raise TooLargeError(f"{source} unpacks to more than {MAX_UNPACKED_BYTES // 2**20} MB; save it as CSV")
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        return {sheet.title: _worksheet(sheet) for sheet in book.worksheets}
    except (zipfile.BadZipFile, KeyError, OSError):
        raise ValueError(f"{source} is not a readable .xlsx workbook; save it as .xlsx or CSV") from None


def _worksheet(sheet: Any) -> Worksheet:
    # Unless it holds every cell in memory, openpyxl reports neither merged cells nor hidden rows.
    with sheet._get_source() as part:
        xml = part.read()
    rows = _rows(sheet, _merged_downwards(xml))
    return Worksheet(rows, is_hidden=sheet.sheet_state != "visible", hidden_rows=len(_HIDDEN_ROW.findall(xml)))


def _merged_downwards(xml: bytes) -> dict[int, dict[int, int]]:
    """By the first row and then by the column, the last row of each merged range."""
    from openpyxl.utils import column_index_from_string

    last_rows: dict[int, dict[int, int]] = {}
    for letters, first_row, last_row in _MERGED_RANGE.findall(xml):
        column = column_index_from_string(letters.decode()) - 1
        last_rows.setdefault(int(first_row), {})[column] = int(last_row)
    return last_rows


def _rows(sheet: Any, merged: dict[int, dict[int, int]]) -> Iterator[tuple[int, list[str]]]:
    """A merged cell holds for all its rows."""
    sheet.reset_dimensions()  # some writers state a wrong size, which would hide rows
    carried: dict[int, tuple[str, int]] = {}
    for number, values in enumerate(sheet.iter_rows(values_only=True), 1):
        cells = [_as_text(value) for value in values]
        for column, (text, last_row) in carried.items():
            if number <= last_row and any(cells):
                cells += [""] * (column + 1 - len(cells))
                cells[column] = text
        for column, last_row in merged.get(number, {}).items():
            if column < len(cells):
                carried[column] = (cells[column], last_row)
        yield number, cells


def _as_text(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        hours, minutes = divmod(minutes, 60)
        return f"{hours}:{minutes:02}:{seconds:02}"
    return str(value).strip()
