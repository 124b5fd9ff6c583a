"""Reading and writing whole files safely."""

import hashlib
import os
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from coilplan.errors import InputError


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a scratch path that takes the place of `path` only if the block succeeds."""
    scratch = path.with_name(f".partial-{os.getpid()}-{threading.get_ident()}-{path.name}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield scratch
            os.replace(scratch, path)
        finally:
            scratch.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(
            f"{path} cannot be written: {error.strerror or error}. Check the folder's permissions and free space."
        ) from error


def write_file(path: Path, content: str | bytes) -> None:
    """Replace `path` atomically; text is stored as UTF-8."""
    with replacing(path) as scratch:
        scratch.write_bytes(content.encode() if isinstance(content, str) else content)


def remove_partial_files(folder: Path) -> None:
    """Clear away the scratch files of a process that was killed while writing."""
    for path in folder.rglob(".partial-*"):
        path.unlink(missing_ok=True)


def content_digest(path: Path) -> str:
    """A hash of the tables in a folder with their names, or of a file with those that hold a part of its data."""
    if path.is_dir():
        names = "\n".join(file.relative_to(path).as_posix() for file in tables_in(path))
        return hashlib.sha256((names + digest_of_files(tables_in(path))).encode(errors="replace")).hexdigest()
    log = path.with_name(f"{path.name}-wal")  # SQLite's recent edits; a mere reader leaves an empty one
    parts = [path.with_suffix(suffix) for suffix in (".dbf", ".prj", ".cpg") if path.suffix.lower() == ".shp"]
    return digest_of_files([path, *parts, *([log] if log.is_file() and log.stat().st_size else [])])


def tables_in(folder: Path) -> list[Path]:
    return sorted(folder.rglob("*.[tT][xX][tT]"))


def digest_of_files(files: Iterable[Path]) -> str:
    """A hash of their content. One that is missing or unreadable does not count."""
    digest = hashlib.sha256()
    for file in files:
        with suppress(OSError), file.open("rb") as content:
            digest.update(hashlib.file_digest(content, "sha256").digest())
    return digest.hexdigest()


def read_file(path: Path, what: str) -> bytes:
    """The bytes of `path`; `what` says in an error which input it is."""
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot read {what}: {error.strerror}. Check the path.") from error
