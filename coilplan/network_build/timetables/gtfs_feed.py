"""The tables of a GTFS feed, from a zip file or a folder, as text. Files are read as streams."""

import csv
import zipfile
import zlib
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path, PurePosixPath
from typing import IO

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from coilplan.decoding import legacy_encoding
from coilplan.errors import InputError
from coilplan.findings import Finding, Notes
from coilplan.network_build.timetables.csv_blocks import (
    DROPPED,
    LINE,
    SURPLUS,
    UNCLOSED,
    Result,
    header_and_blocks,
    scan,
)
from coilplan.network_build.timetables.timetable import Source

MAX_UNPACKED_BYTES = 50_000_000_000
MAX_ROWS = 15_000_000  # that are kept of one table


def trimmed(table: pa.Table, column: str) -> pa.ChunkedArray:
    return pc.utf8_trim_whitespace(table[column])


def texts(values: Collection[str]) -> pa.Array:
    return pa.array(list(values), pa.string())


def _is_file(member: str) -> bool:
    return "__MACOSX" not in member and not member.endswith("/")


class Feed:
    def __init__(self, path: Path, notes: Notes, encoding: str | None = None) -> None:
        self.path, self.notes, self.encoding = path, notes, encoding
        self._codecs: dict[str, str] = {}
        if path.is_dir():
            sizes = {
                file.relative_to(path).as_posix(): file.stat().st_size for file in path.rglob("*") if file.is_file()
            }
        elif not path.exists():
            raise InputError(f"{path}: no such file or folder, so there is no GTFS feed to read. Check timetable.gtfs.")
        else:
            try:
                with zipfile.ZipFile(path) as archive:
                    sizes = {entry.filename: entry.file_size for entry in archive.infolist()}
            except (zipfile.BadZipFile, OSError) as error:
                raise InputError(
                    f"{path} is neither a readable zip file nor a folder. Download the feed again."
                ) from error
        members = {PurePosixPath(name.replace("\\", "/").lower()): name for name in sizes if _is_file(name)}
        homes = sorted(
            (member.parent for member in members if member.name == "trips.txt"), key=lambda home: len(home.parts)
        )
        if not homes:
            raise InputError(f"{path} holds no trips.txt, so it is no GTFS feed. Check the path.")
        if len(homes) > 1 and len(homes[0].parts) == len(homes[1].parts):
            raise InputError(f"{path} holds several feeds ({homes[0]}, {homes[1]}). Unpack it and name one of them.")
        self._members = {member.name: name for member, name in members.items() if member.parent == homes[0]}
        self.sizes = {name: sizes[member] for name, member in self._members.items()}
        if sum(self.sizes.values()) > MAX_UNPACKED_BYTES:
            raise InputError(
                f"{path} unpacks to over the limit of {MAX_UNPACKED_BYTES / 1e9:g} GB. Cut the city out of it first."
            )

    @property
    def file_names(self) -> list[str]:
        """In lower case. Of a folder, which may hold anything, only the kinds of file that GTFS has."""
        is_folder = self.path.is_dir()
        return sorted(name for name in self._members if name.endswith((".txt", ".geojson") if is_folder else ""))

    @contextmanager
    def open(self, name: str) -> Iterator[IO[bytes]]:
        """One of `file_names`, as it is stored."""
        try:
            if self.path.is_dir():
                with (self.path / self._members[name]).open("rb") as stream:
                    yield stream
            else:
                with zipfile.ZipFile(self.path) as archive, archive.open(self._members[name]) as stream:
                    yield stream
        except (OSError, RuntimeError, EOFError, zipfile.BadZipFile, zlib.error) as error:
            raise InputError(f"{self.path}, {name} cannot be read: {error}. Download the feed again.") from error
        except (csv.Error, UnicodeError) as error:
            raise InputError(f"{self.path}, {name} is not readable as CSV: {error}. Correct that file.") from error

    def table(
        self,
        name: str,
        required: Sequence[str],
        optional: Sequence[str] = (),
        *,
        may_lack: bool = False,
        where: tuple[str, Collection[str]] | None = None,
    ) -> pd.DataFrame:
        """Trimmed text, indexed by line number. An absent optional column is empty.

        `where` is a column and the values of the rows to keep.
        """
        values = texts(where[1]) if where else None

        def kept(block: pa.Table) -> pa.Table:
            if where and where[0] in block.column_names:
                return block.take(np.flatnonzero(pc.is_in(trimmed(block, where[0]), values)))
            return block.slice(0, 0) if where else block

        return self.frame(name, self.scan(name, required, optional, kept, may_lack), [*required, *optional])

    def scan(
        self,
        name: str,
        required: Sequence[str],
        optional: Sequence[str],
        work: Callable[[pa.Table], Result],
        may_lack: bool = False,
    ) -> Iterator[Result]:
        """What `work` makes of each block of the table."""

        def codec(sample: bytes) -> str:
            if name not in self._codecs:
                self._codecs[name] = legacy_encoding(sample, f"{name} in {self.path.name}", self.notes, self.encoding)
            return self._codecs[name]

        is_empty = True
        if name in self._members:
            with self.open(name) as stream:
                header, blocks = header_and_blocks(stream, codec)
                if lacking := [column for column in required if column not in header]:
                    if next(blocks, None):
                        raise InputError(
                            f"{self.path}, {name} has no column {lacking[0]}. "
                            "GTFS needs it, with commas between columns."
                        )
                else:
                    for result in scan(header, blocks, [*required, *optional], work):
                        is_empty = False
                        yield result
        if is_empty and not may_lack:
            raise InputError(f"{self.path}: {name} is missing or empty, and a GTFS feed needs it. Get a complete feed.")

    def frame(self, name: str, blocks: Iterator[pa.Table], columns: Sequence[str]) -> pd.DataFrame:
        """The rows of `blocks`, as `table` gives them."""
        kept, rows = [], 0
        for block in blocks:
            kept.append(block)
            if (rows := rows + len(block)) > MAX_ROWS:
                raise InputError(
                    f"{self.path}, {name} has over {MAX_ROWS:,} rows for this study, which is the limit. "
                    "Choose fewer with timetable.area, timetable.agencies or timetable.routes."
                )
        if not rows:
            return pd.DataFrame(columns=[*columns, SURPLUS], dtype=str)
        table, blank = pa.concat_tables(kept), pa.repeat("", rows)
        cells = {key: pc.utf8_trim_whitespace(table[key]) if key in table.column_names else blank for key in columns}
        frame = pa.table(cells | {SURPLUS: table[SURPLUS].fill_null("")}).to_pandas()
        frame.index = table[LINE].to_numpy()
        return frame[(frame != "").any(axis=1)]

    def place(self, name: str, line: int) -> str:
        return f"{self.path.name}/{name}, line {line}"

    def source(self, name: str, thing: str, lines: np.ndarray) -> Source:
        return Source(f"{self.path.name}/{name}", thing, lines)

    def note_surplus(self, name: str, used: pd.DataFrame) -> None:
        """Say how the rows among `used` were read that have more cells than the header, or an open quote."""
        for column, rows in used[used[SURPLUS] != ""].groupby(SURPLUS):
            how = "the surplus is not read"
            if column != DROPPED:
                example = f' "{rows[column].iloc[0]}"' if column in rows else ""
                how = f"the surplus is read as part of {column}{example}"
            others = f" ({len(rows)} rows are like that)" * (len(rows) > 1)
            text = f"The row has more cells than the header{others}; {how}. Put quotes around text that holds a comma."
            if column == UNCLOSED:
                text = f"The row opens a quote that it does not close{others}. It is read without that quote."
            self.notes.append(Finding(text, self.place(name, rows.index[0]), major=name == "stops.txt"))

    def parsed(
        self, name: str, column: pd.Series, parse: Callable[[str], float], expected: str, blank_ok: bool = False
    ) -> np.ndarray:
        """The column as numbers, with NaN for blanks. Any other text that cannot be parsed is an error."""
        values = numbers(column, parse)
        for line, text in column[np.isnan(values) & ((column != "") | (not blank_ok))].head(1).items():
            raise InputError(f'{self.path}, {name}, line {line}: {column.name} "{text}" is not {expected}. Correct it.')
        return values


def numbers(column: pd.Series, parse: Callable[[str], float] = float) -> np.ndarray:
    """NaN where the text cannot be parsed. Each distinct text is parsed once."""
    codes, distinct = pd.factorize(column)
    values = np.full(len(distinct), np.nan)
    for index, text in enumerate(distinct.tolist()):
        try:
            values[index] = parse(text)
        except ValueError:
            continue
    return np.where(np.isfinite(values), values, np.nan)[codes]
