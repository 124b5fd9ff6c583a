"""The blocks of a PBF file, and the places of their nodes.

Osmium has no filter by place, and handing a country's nodes to Python one by one takes many times longer than
unpacking their coordinates as arrays. All else in a block is left to osmium.
"""

import zlib
from collections.abc import Iterator
from typing import BinaryIO

import numpy as np

_MAX_HEADER_BYTES, _MAX_BLOCK_BYTES = 1 << 16, 1 << 25  # the format's own limits
# Field numbers of the format's messages.
_DATA_SIZE, _RAW, _ZLIB_DATA, _GROUP, _DENSE = 3, 1, 3, 2, 2
_GRANULARITY, _LAT_OFFSET, _LON_OFFSET, _IDS, _LATS, _LONS = 17, 19, 20, 1, 8, 9
_KINDS = {1: "n", _DENSE: "n", 3: "w", 4: "r"}


def next_block(file: BinaryIO) -> tuple[bytes, bytes]:
    """The frame and the blob of the block that starts here; both are empty at the end of the file."""
    start = file.read(4)
    if not start:
        return b"", b""
    header = _exactly(file, int.from_bytes(start, "big"), _MAX_HEADER_BYTES)
    size = _numbers(memoryview(header)).get(_DATA_SIZE, 0)
    return start + header, _exactly(file, size, _MAX_BLOCK_BYTES)


def _exactly(file: BinaryIO, size: int, most: int) -> bytes:
    if not 0 < size <= most or len(content := file.read(size)) < size:
        raise ValueError("it is cut off or is no PBF file")
    return content


def unpacked(blob: bytes) -> memoryview | None:
    """None for a rare compression that only osmium knows."""
    parts = dict(_parts(memoryview(blob)))
    if _ZLIB_DATA in parts:
        return memoryview(zlib.decompressobj().decompress(parts[_ZLIB_DATA], _MAX_BLOCK_BYTES))
    return parts.get(_RAW)


def kinds_in(block: memoryview) -> str:
    """The letters of the kinds of object in a block: n, w and r. Each of its groups has one kind."""
    return "".join(_KINDS.get(group[0] >> 3, "") for group in _groups(block))


def dense_nodes(block: memoryview) -> tuple[np.ndarray, np.ndarray] | None:
    """Ids and (longitude, latitude), or None unless the block is the usual single group of packed nodes."""
    groups = _groups(block)
    if len(groups) != 1 or groups[0][0] >> 3 != _DENSE:
        return None
    columns, numbers = dict(_parts(dict(_parts(groups[0]))[_DENSE])), _numbers(block)
    if _IDS not in columns or numbers.get(_LAT_OFFSET) or numbers.get(_LON_OFFSET):
        return None
    ids, lons, lats = (_running_sums(columns[field]) for field in (_IDS, _LONS, _LATS))
    return ids, np.stack([lons, lats], axis=1) * numbers.get(_GRANULARITY, 100) / 1e9


def _running_sums(packed: memoryview) -> np.ndarray:
    """Numbers that are stored as signed differences, seven bits to a byte."""
    octets = np.frombuffer(packed, np.uint8)
    ends = np.flatnonzero(octets < 128) + 1
    starts = np.r_[0, ends[:-1]]
    shifts = 7 * (np.arange(len(octets)) - np.repeat(starts, ends - starts))
    values = np.add.reduceat((octets & 127).astype(np.int64) << shifts, starts)
    return np.cumsum((values >> 1) ^ -(values & 1))


def _groups(block: memoryview) -> list[memoryview]:
    return [part for field, part in _parts(block) if field == _GROUP and len(part)]


def _parts(message: memoryview) -> list[tuple[int, memoryview]]:
    return [(field, value) for field, value in _fields(message) if not isinstance(value, int)]


def _numbers(message: memoryview) -> dict[int, int]:
    return {field: value for field, value in _fields(message) if isinstance(value, int)}


def _fields(message: memoryview) -> Iterator[tuple[int, int | memoryview]]:
    at = 0
    while at < len(message):
        key, at = _varint(message, at)
        value, at = _varint(message, at)
        if key & 7 == 0:
            yield key >> 3, value
        elif key & 7 == 2 and at + value <= len(message):
            yield key >> 3, message[at : at + value]
            at += value
        else:
            raise ValueError("a block is damaged")


def _varint(message: memoryview, at: int) -> tuple[int, int]:
    value = 0
    for count, octet in enumerate(message[at : at + 10]):
        value |= (octet & 127) << 7 * count
        if octet < 128:
            return value, at + count + 1
    raise ValueError("a block is damaged")
