"""An OpenStreetMap file of any size, read piece by piece.

Python opens the file and osmium sees only bytes, because on Windows osmium cannot open a path that is not ASCII.
"""

import bz2
import gzip
import re
import zlib
from bisect import bisect_left
from collections.abc import Callable, Iterator, Set
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import osmium
import shapely

from coilplan.errors import InputError
from coilplan.geo import osm_pbf, osm_xml

MAX_NODES = 40_000_000  # of those kept; sorting them takes about 60 bytes each
_ENTITIES = {"n": osmium.osm.NODE, "w": osmium.osm.WAY, "r": osmium.osm.RELATION}
_PACKED: dict[bytes, Callable[..., Any]] = {b"\x1f\x8b": gzip.open, b"BZ": bz2.open}

Choice = Callable[[np.ndarray, np.ndarray], np.ndarray]
"""From the ids and (longitude, latitude) of nodes to whether each is kept."""
Member = tuple[str, int, str]
"""The kind (n, w or r), the id, and the role in lower case."""


class Nodes:
    """The nodes that were kept, sorted by id."""

    def __init__(self, ids: np.ndarray, lonlats: np.ndarray, tags: dict[int, dict[str, str]]) -> None:
        order = np.argsort(ids, kind="stable")
        self.ids, self.lonlats, self.tags = ids[order], lonlats[order], tags
        self._ids = self.ids.data  # far quicker than NumPy for one id at a time

    def __contains__(self, node: int) -> bool:
        at = bisect_left(self._ids, node)
        return at < len(self._ids) and self._ids[at] == node

    def places(self, ids: list[int]) -> list[tuple[float, float] | None]:
        """The (longitude, latitude) of each, or None if it is not among these."""
        if not len(self.ids):
            return [None] * len(ids)
        at = self.ids.searchsorted(ids)
        found, lonlats = self.ids.take(at, mode="clip").tolist(), self.lonlats.take(at, 0, mode="clip").tolist()
        return [(lon, lat) if node == own else None for node, own, (lon, lat) in zip(ids, found, lonlats, strict=True)]

    def touch(self, way: "osmium.osm.Way") -> bool:
        """Whether a way runs over these nodes. Asking for each of its nodes would be slow in a country's file."""
        nodes = way.nodes
        last = len(nodes) - 1
        for at in range(0, last, max(2, last // 4)):
            if nodes[at].ref in self:
                return True
        return last > 0 and nodes[last].ref in self


def inside(area: shapely.Geometry | None) -> Choice:
    """The nodes in an area, or all."""
    if area is None:
        return lambda ids, _: np.ones(len(ids), bool)
    shapely.prepare(area)
    west, south, east, north = area.bounds

    def choose(_: np.ndarray, lonlats: np.ndarray) -> np.ndarray:
        lons, lats = lonlats.T
        kept = (lons >= west) & (lons <= east) & (lats >= south) & (lats <= north)
        kept[kept] = shapely.intersects_xy(area, lons[kept], lats[kept])
        return kept

    return choose


def among(wanted: Set[int]) -> Choice:
    """The nodes with these ids."""
    known = np.array(sorted(wanted) or [0], np.int64)
    return lambda ids, _: known.take(known.searchsorted(ids), mode="clip") == ids


def members_of(relation: "osmium.osm.Relation") -> list[Member]:
    return [(member.type, member.ref, member.role.strip().lower()) for member in relation.members]


class _Piece(NamedTuple):
    content: bytes
    format: str
    lines_skipped: int = 0
    block: memoryview | None = None  # of a PBF file, unpacked


class OsmFile:
    """Each method reads the file once more, so its objects may stand in any order."""

    def __init__(self, path: Path) -> None:
        if not path.is_file():
            raise InputError(f"{path}: no such file, so there are no roads to read. Check roads.file in the study.")
        self.path = path
        self.deleted = 0  # objects that are marked so, as of the last reading
        self._blocks: dict[int, tuple[str, int]] = {}  # the kinds in the PBF block that starts there, and its end

    def nodes(self, choose: Choice, *keys: str) -> Nodes:
        """The chosen nodes, with the tags of those that have one of the keys."""
        all_ids, all_lonlats, count = [np.zeros(0, np.int64)], [np.zeros((0, 2))], 0
        tags: dict[int, dict[str, str]] = {}
        for piece in self._pieces("n"):
            ids, lonlats = self._places(piece)
            kept = choose(ids, lonlats)
            if not kept.any():
                continue
            all_ids.append(ids[kept])
            all_lonlats.append(lonlats[kept])
            if (count := count + len(all_ids[-1])) > MAX_NODES:
                raise self.too_large(f"{MAX_NODES:,} nodes")
            if keys:
                own = set(all_ids[-1].tolist())
                tagged = self._read(piece, "n", osmium.filter.KeyFilter(*keys))
                tags |= {node.id: dict(node.tags) for node in tagged if node.id in own}
        return Nodes(np.concatenate(all_ids), np.concatenate(all_lonlats), tags)

    def ways(self, *keys: str) -> Iterator["osmium.osm.Way"]:
        """Those with one of the keys. Like all of osmium's objects, each is valid only until the next."""
        return self._objects("w", osmium.filter.KeyFilter(*keys))

    def ways_among(self, ids: Set[int]) -> Iterator["osmium.osm.Way"]:
        # The filter takes no negative ids, which editors give to new objects, and its memory grows with the largest.
        filters = [osmium.filter.IdFilter(ids)] if all(0 < way < 1 << 32 for way in ids) else []
        return (way for way in self._objects("w", *filters) if way.id in ids)

    def relations(self, *keys: str) -> Iterator["osmium.osm.Relation"]:
        return self._objects("r", osmium.filter.KeyFilter(*keys))

    def too_large(self, limit: str) -> InputError:
        return InputError(
            f"{self.path} has over {limit} in the study's area, which is the limit. "
            "Choose a smaller area with timetable.area."
        )

    def _objects(self, kind: str, *filters: "osmium.BaseFilter") -> Iterator[Any]:
        for piece in self._pieces(kind):
            yield from self._read(piece, kind, *filters)

    def _places(self, piece: _Piece) -> tuple[np.ndarray, np.ndarray]:
        with self._readable():
            if piece.block and (dense := osm_pbf.dense_nodes(piece.block)):
                return dense
        rows = [(node.id, at.x, at.y) for node in self._read(piece, "n") if (at := node.location).valid()]
        table = np.array(rows, np.int64).reshape(-1, 3)
        return table[:, 0], table[:, 1:] / 1e7

    def _read(self, piece: _Piece, kind: str, *filters: "osmium.BaseFilter") -> Iterator[Any]:
        with self._readable(piece.lines_skipped):
            objects = osmium.FileProcessor(osmium.io.FileBuffer(piece.content, piece.format), _ENTITIES[kind])
            for each in filters:
                objects.with_filter(each)
            yield from objects

    def _pieces(self, kind: str) -> Iterator[_Piece]:
        """The pieces that hold this kind of object. The content tells the format, as names are often wrong."""
        with self._readable():
            with self.path.open("rb") as file:
                start = file.read(16)
            if b"OSMHeader" in start:
                yield from self._pbf_pieces(kind)
                return
            self.deleted = 0
            with _PACKED.get(start[:2], open)(self.path, "rb") as text:
                for document in osm_xml.documents(text):
                    self.deleted += document.deleted
                    if kind in document.kinds or not document.kinds:
                        yield _Piece(document.text, "osm", document.lines_skipped)

    def _pbf_pieces(self, kind: str) -> Iterator[_Piece]:
        with self.path.open("rb") as file:
            frame, blob = osm_pbf.next_block(file)
            header = frame + blob
            if b"HistoricalInformation" in bytes(osm_pbf.unpacked(blob) or b""):
                raise ValueError("it holds the history of the map, not its present state")
            while True:
                start = file.tell()
                if start in self._blocks and kind not in self._blocks[start][0]:
                    file.seek(self._blocks[start][1])
                    continue
                frame, blob = osm_pbf.next_block(file)
                if not frame:
                    return
                block = osm_pbf.unpacked(blob)
                self._blocks[start] = "nwr" if block is None else osm_pbf.kinds_in(block), file.tell()
                if kind in self._blocks[start][0]:
                    yield _Piece(header + frame + blob, "pbf", block=block)

    @contextmanager
    def _readable(self, lines_skipped: int = 0) -> Iterator[None]:
        try:
            yield
        except (
            RuntimeError,
            ValueError,
            KeyError,
            OSError,
            EOFError,
            zlib.error,
            osmium.InvalidLocationError,
        ) as error:
            cause = re.sub(r"(?<=at line )\d+", lambda line: str(int(line[0]) + lines_skipped), str(error))
            raise InputError(
                f"{self.path} is not readable as OpenStreetMap data: {cause}. Give an .osm, .osm.gz or .osm.pbf file."
            ) from error


def is_early_download(path: Path) -> bool:
    """Whether the first release downloaded this file. Later downloads are XML."""
    return bool(re.fullmatch(r"(roads|routes)-[0-9a-f]{12}\.osm\.pbf", path.name))
