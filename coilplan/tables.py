"""The one reader for tables that people write, however their editor or spreadsheet saved them."""

from __future__ import annotations

import csv
import io
import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

from coilplan.clock import parse_time_s
from coilplan.decoding import decode
from coilplan.errors import InputError
from coilplan.files import read_file
from coilplan.findings import Notes
from coilplan.numerals import is_ambiguous, parse_number
from coilplan.workbooks import SPREADSHEET_SUFFIXES, Lines, Unreadable, count_from_first_day, is_workbook, read_sheets

_INVISIBLE = str.maketrans({"\u00a0": " ", "\0": None, "\u200b": None})
_HEADER_WITHIN_ROWS = 20
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def as_cell(text: str) -> str:
    """Text that a spreadsheet will not run as a formula. `read_table` takes the guard off again."""
    return f"'{text}" if text.lstrip("' ").startswith(_FORMULA_STARTS) else text


def column_name(text: object) -> str:
    return re.sub(r"[\s\-]+", "_", str(text).strip("\ufeff").strip().lower())


@lru_cache(maxsize=1 << 17)  # the cells of a large table repeat
def _cleaned(text: str) -> str:
    return unicodedata.normalize("NFC", text).translate(_INVISIBLE).strip()


@dataclass(frozen=True)
class Row:
    """One record of a user's file; every error about it names `place`."""

    place: str
    cells: Mapping[str, object]

    def error(self, problem: str) -> InputError:
        return InputError(f"{self.place}: {problem}.")

    def text(self, column: str, required: bool = False) -> str:
        value = self.cells.get(column)
        if isinstance(value, Unreadable):
            raise self.error(f'"{column}" {value.problem}')
        if isinstance(value, float) and value.is_integer():
            value = int(value)  # spreadsheets and GIS tools store the id 7 as 7.0
        text = "" if value is None else _cleaned(str(value))
        if required and not text:
            raise self.error(f'"{column}" is empty. Fill it in')
        return text

    def number(self, column: str) -> float:
        self.text(column, required=True)
        return self.optional_number(column) or 0.0

    def optional_number(self, column: str, may_be_large: bool = False) -> float | None:
        """Where values reach thousands, the texts `1,250` and `1.250` are refused as unclear."""
        text = self.text(column)
        if not text:
            return None
        if may_be_large and isinstance(self.cells[column], str) and is_ambiguous(text):
            raise self.error(f'{column} "{text}" could mean thousands or decimals. Write it without a thousands mark')
        try:
            return parse_number(text)
        except ValueError as error:
            raise self.error(f"{column} {error}") from error

    def time_s(self, column: str) -> float:
        text = self.text(column, required=True)
        if isinstance(self.cells[column], int | float):  # 0.25 may be 06:00, 00:15 or 00:25
            raise self.error(f"{column} is the number {text}. Format the cell as a time, or type it as HH:MM")
        try:
            return parse_time_s(text)
        except ValueError as error:
            raise self.error(str(error)) from error


def is_table_file(path: Path) -> bool:
    """Whether `read_table` reads a file of this name, or says how to save it."""
    return path.suffix.lower() in (".csv", ".tsv", ".txt", *SPREADSHEET_SUFFIXES)


def read_table(
    path: Path,
    required: Sequence[str],
    aliases: Mapping[str, str],
    notes: Notes,
    optional: Sequence[str] = (),
    may_be_empty: bool = False,
    encoding: str | None = None,
) -> list[Row]:
    """The rows under the first line that holds all `required` columns; `aliases` maps other names to them.

    The file is a CSV, in `encoding` unless it is Unicode, or a workbook, whose first sheet with such a line is read.
    """
    content, known = read_file(path, "the table"), [*required, *optional]
    sheets = read_sheets(path, content) if is_workbook(path, content) else {}
    readings = sheets.items() if sheets else _csv_readings(path, decode(content, path, notes, encoding))
    for sheet, lines in readings:
        if not (found := _header_and_body(lines, required, aliases)):
            continue
        (header, body), source = found, f'{path}, sheet "{sheet}"' if sheet else str(path)
        if not body and not may_be_empty:
            raise InputError(f"{source} has a header but no rows. Fill it in.")
        if repeated := [name for name in header if name and header.count(name) > 1]:
            raise InputError(f'{source} has the column "{repeated[0]}" twice. Remove one.')
        if others := [f'"{other}"' for other in sheets if other != sheet and sheets[other]]:
            notes.append(f'{path.name}: the sheet "{sheet}" was read, and not {", ".join(others)}.')
        note_unused(path, [*header, *_unnamed(header, body)], known, notes)
        if not sheet:
            return [_csv_row(f"{source}, line {number}", header, cells) for number, cells in body]
        for column in (at for at, name in enumerate(header) if name in known):
            if first := count_from_first_day(body, column):
                notes.append(f'{path.name}: "{header[column]}" has dates, and its times count from {first}.')
        return [Row(f"{source}, row {number}", dict(zip(header, cells, strict=False))) for number, cells in body]
    where = f" in any sheet ({', '.join(sheets)})" if sheets else ""
    raise InputError(f"{path} has no header line with the columns {', '.join(required)}{where}. Add or correct it.")


def note_unused(path: Path, header: Sequence[str], known: Sequence[str], notes: Notes) -> None:
    if unused := [name for name in header if name and name not in known]:
        notes.append(f"{path.name}: these columns are not used: {', '.join(unused)}.")


def _csv_readings(path: Path, text: str) -> Iterator[tuple[str, Lines]]:
    """The lines under each possible separator, as sheets without a name."""
    for separator in ",;\t|":
        reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
        try:
            lines = [(reader.line_num, cells) for cells in reader if any(cell.strip() for cell in cells)]
        except csv.Error as error:
            raise InputError(f"{path}, line {reader.line_num}: {error}. Save the file as plain CSV.") from error
        yield "", lines


def _header_and_body(
    lines: Lines, required: Sequence[str], aliases: Mapping[str, str]
) -> tuple[list[str], Lines] | None:
    for index, (_, cells) in enumerate(lines[:_HEADER_WITHIN_ROWS]):
        header = [aliases.get(column_name(cell), column_name(cell)) for cell in cells]
        if set(required) <= set(header):
            return header, lines[index + 1 :]
    return None


def _unnamed(header: list[str], body: Lines) -> list[str]:
    """The columns that have values but no name."""
    nameless = (at for at in range(max((len(cells) for _, cells in body), default=0)) if not any(header[at : at + 1]))
    filled = (at for at in nameless if any(str(cells[at]).strip() for _, cells in body if at < len(cells)))
    return [f"number {at + 1} (no name)" for at in filled]


def _csv_row(place: str, header: list[str], cells: list[str]) -> Row:
    if any(cell.strip() for cell in cells[len(header) :]):
        raise InputError(f"{place} has more cells than the header. Put quotes around values that hold a comma.")
    cells = [cell[1:] if cell.startswith("'") and as_cell(cell[1:]) == cell else cell for cell in cells]
    return Row(place, dict(zip(header, cells, strict=False)))
