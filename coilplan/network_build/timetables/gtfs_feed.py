"""The tables of a GTFS feed, from a zip file or a folder, as text."""

import io
import zipfile
import zlib
from collections.abc import Callable, Sequence
from pathlib import Path, PurePosixPath

import numpy as np
import pandas as pd

from coilplan.errors import InputError
from coilplan.findings import Notes
from coilplan.tables import column_name, decode

MAX_ZIP_BYTES = 1_000_000_000
MAX_UNPACKED_BYTES = 3_000_000_000


def _is_file(member: str) -> bool:
    return "__MACOSX" not in member and not member.endswith("/")


class Feed:
    def __init__(self, path: Path, notes: Notes) -> None:
        self.path, self.notes = path, notes
        if path.is_dir():
            sizes = {
                file.relative_to(path).as_posix(): file.stat().st_size for file in path.rglob("*") if file.is_file()
            }
        elif not path.exists():
            raise InputError(f"{path}: no such file or folder, so there is no GTFS feed to read. Check timetable.gtfs.")
        elif path.stat().st_size > MAX_ZIP_BYTES:
            raise InputError(
                f"{path} is over the limit of {MAX_ZIP_BYTES / 1e9:g} GB. Cut the city out of the feed first."
            )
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
        if sum(sizes[name] for name in self._members.values()) > MAX_UNPACKED_BYTES:
            raise InputError(
                f"{path} unpacks to over the limit of {MAX_UNPACKED_BYTES / 1e9:g} GB. Cut the city out of it first."
            )

    def table(
        self, name: str, required: Sequence[str], optional: Sequence[str] = (), *, may_lack: bool = False
    ) -> pd.DataFrame:
        """Trimmed text, indexed by line number. An absent optional column is empty."""
        text = decode(self.read(name), f"{name} in {self.path.name}", self.notes) if name in self._members else ""
        columns, body = [*required, *optional], text.lstrip()
        frame = pd.DataFrame(columns=columns, dtype=str)
        if body:
            try:
                frame = pd.read_csv(
                    io.StringIO(body),
                    dtype=str,
                    na_filter=False,
                    skipinitialspace=True,
                    skip_blank_lines=False,
                    index_col=False,
                    usecols=lambda header: column_name(header) in columns,
                ).rename(columns=column_name)
            except ValueError as error:
                raise InputError(f"{self.path}, {name} is not readable as CSV: {error}. Correct that file.") from error
            frame.index += 2 + text[: len(text) - len(body)].count("\n")
        lacking = [column for column in required if column not in frame]
        if lacking and (not may_lack or "\n" in body.strip()):
            raise InputError(
                f"{self.path}, {name} has no column {lacking[0]}. GTFS needs it, with commas between columns."
            )
        frame = frame.loc[:, ~frame.columns.duplicated()].reindex(columns=columns, fill_value="").fillna("")
        frame = frame.apply(lambda column: column.astype(str).str.strip())
        frame = frame[(frame != "").any(axis=1)]
        if frame.empty and not may_lack:
            raise InputError(f"{self.path}: {name} is missing or empty, and a GTFS feed needs it. Get a complete feed.")
        return frame

    @property
    def file_names(self) -> list[str]:
        """In lower case. Of a folder, which may hold anything, only the kinds of file that GTFS has."""
        is_folder = self.path.is_dir()
        return sorted(name for name in self._members if name.endswith((".txt", ".geojson") if is_folder else ""))

    def read(self, name: str) -> bytes:
        """One of `file_names`, as it is stored."""
        try:
            if self.path.is_dir():
                return (self.path / self._members[name]).read_bytes()
            with zipfile.ZipFile(self.path) as archive:
                return archive.read(self._members[name])
        except (OSError, RuntimeError, EOFError, zipfile.BadZipFile, zlib.error) as error:
            raise InputError(f"{self.path}, {name} cannot be read: {error}. Download the feed again.") from error

    def parsed(
        self, name: str, column: pd.Series, parse: Callable[[str], float], expected: str, blank_ok: bool = False
    ) -> np.ndarray:
        """The column as numbers, with NaN for blanks; each distinct text is parsed once."""
        codes, texts = pd.factorize(column)
        values = np.full(len(texts), np.nan)
        for index, text in enumerate(texts):
            try:
                values[index] = parse(text) if text or not blank_ok else np.nan
                if text and not np.isfinite(values[index]):
                    raise ValueError(text)
            except ValueError as error:
                line = column.index[np.argmax(codes == index)]
                raise InputError(
                    f'{self.path}, {name}, line {line}: {column.name} "{text}" is not {expected}. Correct it.'
                ) from error
        return values[codes]
