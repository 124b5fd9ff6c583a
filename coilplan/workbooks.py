"""The cells of an .xlsx workbook: numbers as numbers, and times as the text that a CSV would hold."""

import datetime
import io
import re
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from coilplan.clock import DAY_S, clock_with_seconds
from coilplan.errors import InputError

Lines = list[tuple[int, list[Any]]]
"""The rows that are not empty, each with its number. An empty cell is an empty text."""

_OTHER_FORMATS = (".xls", ".xlsb", ".ods", ".fods", ".numbers")
SPREADSHEET_SUFFIXES = (".xlsx", ".xlsm", *_OTHER_FORMATS)
_ZIP, _OLD_OFFICE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_SAVE_AS = 'Open it in your spreadsheet program, and use "Save as" with the type .xlsx or CSV, without a password.'
_DURATION_DAYS = 10  # a date this soon after the calendar's start is a time past 24:00


@dataclass(frozen=True)
class Unreadable:
    """A cell without a value. It is an error only in a column that is used."""

    problem: str


def is_workbook(path: Path, content: bytes) -> bool:
    """Judged by the content, since files get renamed. Raises InputError for a spreadsheet of another format."""
    if content.startswith(_OLD_OFFICE) or path.suffix.lower() in _OTHER_FORMATS:
        raise InputError(f"{path} is in a spreadsheet format that is not read, or has a password. {_SAVE_AS}")
    return content.startswith(_ZIP)


def read_sheets(path: Path, content: bytes) -> dict[str, Lines]:
    """The sheets by name, the hidden ones last."""
    book = _load(path, content, stored_values=False)
    has_formulas = any(cell.data_type == "f" for sheet in book.worksheets for cell in _cells(sheet))
    stored = _load(path, content, stored_values=True) if has_formulas else book
    sheets = sorted(book.worksheets, key=lambda sheet: sheet.sheet_state != "visible")
    return {sheet.title: _lines(sheet, stored[sheet.title]) for sheet in sheets}


def count_from_first_day(lines: Lines, column: int) -> datetime.date | None:
    """Turn a column's dates into times since the start of its first day, and return that day.

    Dates that all lack a time of day are no times, and stay.
    """
    dated = [cells for _, cells in lines if column < len(cells) and isinstance(cells[column], datetime.datetime)]
    if all(cells[column].time() == datetime.time() for cells in dated):
        return None
    first = min(cells[column] for cells in dated).date()
    for cells in dated:
        cells[column] = _clock_text((cells[column] - datetime.datetime.combine(first, datetime.time())).total_seconds())
    return first


def _load(path: Path, content: bytes, stored_values: bool) -> Any:
    import openpyxl  # most studies have no workbook, and need not wait for it

    try:
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions, which hold no values
            return openpyxl.load_workbook(io.BytesIO(content), data_only=stored_values, keep_links=False)
    except Exception as error:  # openpyxl passes on whatever its zip and XML readers raise
        raise InputError(f"{path} is not readable as an .xlsx workbook: {error}. {_SAVE_AS}") from error


def _cells(sheet: Any) -> list[Any]:
    """Those with content. `iter_rows` would create millions up to a stray format in the sheet's last row."""
    return [cell for cell in sheet._cells.values() if cell.value is not None]


def _lines(sheet: Any, stored: Any) -> Lines:
    rows: dict[int, dict[int, Any]] = {}
    for cell in _cells(sheet):
        value = _value(stored.cell(cell.row, cell.column), is_formula=cell.data_type == "f")
        if str(value).strip():
            rows.setdefault(cell.row, {})[cell.column] = value
    for merged in sheet.merged_cells.ranges:  # a cell merged down several rows holds for each
        value = rows.get(merged.min_row, {}).get(merged.min_col, "")
        for number in range(merged.min_row + 1, merged.max_row + 1):
            if number in rows:
                rows[number][merged.min_col] = value
    return [(number, [own.get(at, "") for at in range(1, max(own) + 1)]) for number, own in sorted(rows.items())]


def _value(cell: Any, is_formula: bool) -> Any:
    value = cell.value
    if value is None and is_formula and cell.data_type != "str":  # a formula may also give an empty text
        return Unreadable(
            f"(cell {cell.coordinate}) is a formula without a stored value. Open the file in a spreadsheet program"
            " and save it, or type the value"
        )
    if cell.data_type == "e":
        return Unreadable(f"(cell {cell.coordinate}) holds the error {value}. Correct it")
    if isinstance(value, datetime.datetime | datetime.time | datetime.timedelta):
        from openpyxl.utils.datetime import to_excel

        days = to_excel(value, cell.parent.parent.epoch)
        if days < 0:
            return Unreadable(f"(cell {cell.coordinate}) is a negative time. Correct it")
        return value if isinstance(value, datetime.datetime) and days >= _DURATION_DAYS else _clock_text(days * DAY_S)
    if type(value) is int and re.fullmatch("00+", cell.number_format):
        return str(value).zfill(len(cell.number_format))  # the id 007
    return "" if value is None else value


def _clock_text(time_s: float) -> str:
    return clock_with_seconds(round(time_s))  # a share of a day rarely gives whole seconds
