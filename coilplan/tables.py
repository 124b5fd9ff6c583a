"""The one reader for text and tables that people write, however their editor or spreadsheet saved them."""

from __future__ import annotations

import codecs
import csv
import io
import math
import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

from coilplan.clock import parse_time_s
from coilplan.errors import InputError
from coilplan.files import read_file
from coilplan.findings import Notes

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_INVISIBLE = str.maketrans({"\u00a0": " ", "\0": None, "\u200b": None})
_HEADER_WITHIN_ROWS = 20
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def decode(content: bytes, name: object, notes: Notes) -> str:
    """Text with `\\n` line ends. A file that is not Unicode is read as Windows-1252, with a note."""
    encoding = next((encoding for mark, encoding in _MARKS if content.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and b"\0" in content[:4]:
        encoding = "utf-16-be" if content[0] == 0 else "utf-16-le"
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError as error:
        if encoding != "utf-8-sig":
            raise InputError(f"{name} is not readable as {encoding} text. Save it as UTF-8.") from error
        notes.append(f"{name} is not UTF-8 and was read as Windows-1252. If names look wrong, save it as UTF-8.")
        text = content.decode("cp1252", errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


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
        text = "" if value is None else _cleaned(str(value))
        if required and not text:
            raise self.error(f'"{column}" is empty. Fill it in')
        return text

    def number(self, column: str) -> float:
        self.text(column, required=True)
        return self.optional_number(column) or 0.0

    def optional_number(self, column: str, may_be_large: bool = False) -> float | None:
        """A decimal comma is fine. Where values reach thousands, `1,250` and `1.250` are refused as unclear."""
        text = self.text(column).replace("\u2212", "-")
        if not text:
            return None
        if may_be_large and isinstance(self.cells[column], str) and re.fullmatch(r"[1-9]\d{0,2}[.,]\d{3}", text):
            raise self.error(f'{column} "{text}" could mean thousands or decimals. Write it without a thousands mark')
        try:
            value = float(text.replace(",", ".").replace("_", "?"))
        except ValueError:
            value = math.nan
        if not math.isfinite(value):
            raise self.error(f'{column} "{text}" is not a number. Write digits only, with no unit or thousands mark')
        return value

    def time_s(self, column: str) -> float:
        try:
            return parse_time_s(self.text(column, required=True))
        except ValueError as error:
            raise self.error(str(error)) from error


def read_table(
    path: Path,
    required: Sequence[str],
    aliases: Mapping[str, str],
    notes: Notes,
    optional: Sequence[str] = (),
    may_be_empty: bool = False,
) -> list[Row]:
    """The rows under the first line that holds all `required` columns; `aliases` maps other names to them."""
    text = decode(read_file(path, "the table"), path, notes)
    for separator in ",;\t|":
        reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
        try:
            lines = [(reader.line_num, cells) for cells in reader if any(cell.strip() for cell in cells)]
        except csv.Error as error:
            raise InputError(f"{path}, line {reader.line_num}: {error}. Save the file as plain CSV.") from error
        for index, (_, cells) in enumerate(lines[:_HEADER_WITHIN_ROWS]):
            header = [aliases.get(column_name(cell), column_name(cell)) for cell in cells]
            if set(required) <= set(header):
                if index + 1 == len(lines) and not may_be_empty:
                    raise InputError(f"{path} has a header but no rows. Fill it in.")
                note_unused(path, header, [*required, *optional], notes)
                return _rows(path, header, lines[index + 1 :])
    raise InputError(f"{path} has no header line with the columns {', '.join(required)}. Add or correct it.")


def note_unused(path: Path, header: Sequence[str], known: Sequence[str], notes: Notes) -> None:
    if unused := [name for name in header if name and name not in known]:
        notes.append(f"{path.name}: these columns are not used: {', '.join(unused)}.")


def _rows(path: Path, header: list[str], lines: list[tuple[int, list[str]]]) -> list[Row]:
    if repeated := [name for name in header if name and header.count(name) > 1]:
        raise InputError(f'{path} has the column "{repeated[0]}" twice. Remove one.')
    rows = []
    for number, cells in lines:
        place = f"{path}, line {number}"
        if any(cell.strip() for cell in cells[len(header) :]):
            raise InputError(f"{place} has more cells than the header. Put quotes around values that hold a comma.")
        cells = [cell[1:] if cell.startswith("'") and as_cell(cell[1:]) == cell else cell for cell in cells]
        rows.append(Row(place, dict(zip(header, cells, strict=False))))
    return rows
