"""A comma-separated file of any size, as Arrow tables of a few megabytes each.

Arrow reads a block that has one regular row on each line. Any other block is read row by row, and mended.
"""

import csv
import io
import re
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import IO, NamedTuple, TypeVar

import numpy as np
import pyarrow as pa
import pyarrow.csv

from coilplan.decoding import legacy_text, wide_encoding
from coilplan.tables import column_name

LINE = "line"  # the column that holds each row's line number
SURPLUS = "surplus"  # the column that says what became of a row's surplus cells: the column that took them, or DROPPED
DROPPED = "-"
UNCLOSED = '"'  # in SURPLUS too: the row opens a quote that it does not close
BLOCK_BYTES = 4_000_000
_WORKERS = 2
_LINES_IN_A_CELL = 20  # at most, where a block is cut
_FREE_TEXT = ("_name", "_desc", "_headsign")
Result = TypeVar("Result")


class Block(NamedTuple):
    """Whole lines in UTF-8."""

    content: bytes
    first_line: int
    lines: int


def header_and_blocks(stream: IO[bytes], legacy: Callable[[bytes], str]) -> tuple[list[str], Iterator[Block]]:
    """The names in the first line that is not blank, and what follows. `legacy` names the codec of other bytes."""
    pieces = (_as_utf8(piece, legacy) for piece in _pieces(stream))
    first = next(pieces, b"").removeprefix(b"\xef\xbb\xbf")
    found = re.match(rb"(\s*)([^\r\n]*)(?:\r\n?|\n)?", first)
    assert found
    names = [column_name(cell) for row in csv.reader([found[2].decode()], skipinitialspace=True) for cell in row]

    def blocks() -> Iterator[Block]:
        content: bytes | None = first[found.end() :]
        line = 2 + found[1].count(b"\n")
        while content is not None:
            ends = int(np.count_nonzero(np.frombuffer(content, np.uint8) == ord("\n")))
            if content and not content.isspace():
                yield Block(content, line, ends + (not content.endswith(b"\n")))
            content, line = next(pieces, None), line + ends

    return names, blocks()


def _pieces(stream: IO[bytes]) -> Iterator[bytes]:
    """Each ends where a row does."""
    wide = wide_encoding(stream.read(4))
    stream.seek(0)
    text = io.TextIOWrapper(stream, wide, newline="") if wide else None
    while piece := text.read(BLOCK_BYTES).encode() if text else stream.read(BLOCK_BYTES):
        quotes = int(np.count_nonzero(np.frombuffer(piece, np.uint8) == ord('"'))) if b'"' in piece else 0
        rest = []
        for _ in range(_LINES_IN_A_CELL):
            rest.append(text.readline().encode() if text else stream.readline())
            quotes += rest[-1].count(b'"')
            if quotes % 2 == 0:
                break
        yield piece + b"".join(rest)


def _as_utf8(piece: bytes, legacy: Callable[[bytes], str]) -> bytes:
    try:
        piece.isascii() or piece.decode()
    except UnicodeDecodeError:
        return legacy_text(piece, legacy(piece)).encode()
    return piece


def scan(
    header: list[str], blocks: Iterator[Block], columns: Sequence[str], work: Callable[[pa.Table], Result]
) -> Iterator[Result]:
    """What `work` makes of each block, in order. It gets those of `columns` that exist, untrimmed, on any thread."""
    wanted = {column: header.index(column) for column in columns if column in header}
    with ThreadPoolExecutor(_WORKERS) as pool:
        waiting: deque[Future[Result]] = deque()
        for block in blocks:
            waiting.append(pool.submit(lambda own: work(_table(header, own, wanted)), block))
            if len(waiting) > _WORKERS:
                yield waiting.popleft().result()
        yield from (future.result() for future in waiting)


def _table(header: list[str], block: Block, wanted: dict[str, int]) -> pa.Table:
    kept = [str(at) for at in wanted.values()]
    try:
        table = pyarrow.csv.read_csv(
            pa.py_buffer(block.content),
            pyarrow.csv.ReadOptions(
                use_threads=False, block_size=len(block.content) + 1, column_names=list(map(str, range(len(header))))
            ),
            convert_options=pyarrow.csv.ConvertOptions(
                check_utf8=False, include_columns=kept, column_types=dict.fromkeys(kept, pa.string())
            ),
        )
    except pa.ArrowInvalid:
        return _row_by_row(header, block, wanted)
    if len(table) != block.lines or b', "' in block.content[:100_000]:  # Arrow keeps quotes that follow a space
        return _row_by_row(header, block, wanted)
    lines = pa.array(np.arange(block.first_line, block.first_line + len(table)))
    columns = table.select(kept).columns  # asked for no column, Arrow gives all
    return pa.table([*columns, lines, pa.nulls(len(table), pa.string())], [*wanted, LINE, SURPLUS])


def _row_by_row(header: list[str], block: Block, wanted: dict[str, int]) -> pa.Table:
    texts = list(io.StringIO(block.content.decode().rstrip("\x1a"), newline=None))
    unclosed = {at for at, text in enumerate(texts) if _leaves_quote_open(text, texts[at + 1 : at + 2], len(header))}
    for at in unclosed:
        texts[at] = "".join(texts[at].rsplit('"', 1))
    reader = csv.reader(texts, skipinitialspace=True)
    rows, lines, line = [], [], block.first_line
    for row in reader:
        if row:
            rows.append(row)
            lines.append(line)
        line = block.first_line + reader.line_num
    widths = [len(row) for row in rows if len(row) >= len(header) and not "".join(row[len(header) :]).strip()]
    width = int(np.bincount(widths or [len(header)]).argmax())  # every row may end in a comma
    surplus: list[str | None] = [UNCLOSED if line - block.first_line in unclosed else None for line in lines]
    model = next((row for row in rows if len(row) == width), [])
    for at, row in enumerate(rows):
        if len(row) > width:
            rows[at], surplus[at] = _mended(header, row, width, model)
        elif len(row) == width:
            model = row
    cells = [pa.array([row[at] if at < len(row) else "" for row in rows], pa.string()) for at in wanted.values()]
    return pa.table([*cells, pa.array(lines, pa.int64()), pa.array(surplus, pa.string())], [*wanted, LINE, SURPLUS])


def _leaves_quote_open(text: str, following: list[str], columns: int) -> bool:
    """A cell may go on in the next line, but not where both lines are whole rows."""
    if text.count('"') % 2 == 0 or not re.search(r'(^|,)\s*"[^"]*$', text):
        return False
    return all(line.count(",") >= columns - 1 for line in (text, *filter(str.strip, following)))


def _mended(header: list[str], row: list[str], width: int, model: list[str]) -> tuple[list[str], str | None]:
    """A comma without quotes shifts the cells after it. The reading that looks most like a regular row counts."""
    extra = len(row) - width
    readings: list[tuple[list[str], str | None]] = [
        ([*row[:at], ", ".join(row[at : at + extra + 1]), *row[at + extra + 1 :]], name)
        for at, name in enumerate(header)
        if name.endswith(_FREE_TEXT)
    ]
    is_blank = not "".join(row[len(header) :]).strip()
    readings.insert(0 if is_blank else len(readings), (row, None if is_blank else DROPPED))
    return max(readings, key=lambda reading: sum(_kind(a) == _kind(b) for a, b in zip(reading[0], model, strict=False)))


def _kind(cell: str) -> str:
    """Tells blanks, whole numbers, decimals, times and text apart."""
    return re.sub(r"-?\d+", "0", cell.strip()) if re.fullmatch(r"[-\d.:\s]*", cell) else "text"
