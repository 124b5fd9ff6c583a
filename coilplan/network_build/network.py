"""What a build yields: trips, runs and candidates with their geometry, but no vehicles or prices."""

from __future__ import annotations

import gzip
import zlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property
from pathlib import Path

import numpy as np
from pydantic import TypeAdapter
from pydantic_core import from_json

from coilplan.arrays import Array
from coilplan.errors import InputError
from coilplan.files import read_file, write_file
from coilplan.findings import Finding
from coilplan.network_build.settings import ChargerSettings
from coilplan.optimize.instance import NONE, Duty, Link, TripTable
from coilplan.optimize.plan import LeftOut

FORMAT = 2
MAX_PARTS = 3  # of a way: to a lane, along it, and on from it


@dataclass(frozen=True)
class Lines:
    """Many polylines in one array."""

    points: Array
    starts: Array

    @classmethod
    def of(cls, lines: Sequence[np.ndarray]) -> Lines:
        starts = np.cumsum([0, *map(len, lines)])
        return cls(np.concatenate(lines) if len(lines) else np.zeros((0, 2)), starts)

    def __len__(self) -> int:
        return len(self.starts) - 1

    def __getitem__(self, index: int) -> np.ndarray:
        return self.points[self.starts[index] : self.starts[index + 1]]


@dataclass(frozen=True)
class SiteCandidate:
    id: str
    name: str
    kind: str  # why it is a candidate
    point: tuple[float, float]
    own: ChargerSettings = field(default_factory=ChargerSettings)


@dataclass(frozen=True)
class LaneCandidate:
    id: str
    name: str
    segments: Lines
    lengths_m: tuple[float, ...]
    own: ChargerSettings = field(default_factory=ChargerSettings)
    reach_m: float = 1.0  # a vehicle that passes this close drives over it


@dataclass(frozen=True)
class Network:
    """Points are (longitude, latitude) if `geographic`, else in the plane of a published instance."""

    geographic: bool
    stop_names: tuple[str, ...]
    stop_points: Array
    depots: tuple[int, ...]
    links: tuple[Link, ...]
    link_lines: tuple[str, ...]  # the line that each link serves; empty for an empty run
    way_paths: Lines  # what `way_parts` refers to; without that, the path of each way
    sites: tuple[SiteCandidate, ...]
    lanes: tuple[LaneCandidate, ...]
    roads: Lines  # a background for the map
    way_parts: Array | None = None  # a row of paths for each way, link after link, filled up with NONE
    trips: TripTable | None = None  # None where there are `duties`
    duties: tuple[Duty, ...] = ()  # published routes, or those that a format-1 build chained
    unusable_blocks: dict[str, tuple[int, ...]] = field(default_factory=dict)  # with their trips
    stop_sites: tuple[tuple[int, int], ...] = ()  # each terminus with each site that lies at it
    major_roads: int = 0  # how many of `roads`, from the first, are main roads
    road_credit: str = ""
    way_heights: Lines | None = None  # (metres from its start, height in m) along each way, link after link
    height_credit: str = ""
    notes: tuple[str | Finding, ...] = ()
    left_out: tuple[LeftOut, ...] = ()
    format: int = FORMAT

    @cached_property
    def _first_ways(self) -> np.ndarray:
        return np.cumsum([0, *map(len, self.links)])

    def path(self, link: int, way: int = 0) -> np.ndarray:
        """The points along a way."""
        index = self._first_ways[link] + way
        parts = [index] if self.way_parts is None else self.way_parts[index]
        return np.concatenate([self.way_paths[part] for part in parts if part != NONE])

    def heights(self, link: int, way: int = 0) -> np.ndarray:
        """Points (metres from its start, height in m) along a way. Without heights, it is level at 0."""
        if self.way_heights is None:
            return np.array([[0.0, 0.0], [self.links[link][way].length_m, 0.0]])
        return self.way_heights[self._first_ways[link] + way]

    def save(self, path: Path) -> None:
        write_file(path, gzip.compress(_adapter().dump_json(self), compresslevel=1))

    @staticmethod
    def load(path: Path) -> Network:
        try:
            fields = from_json(gzip.decompress(read_file(path, "the built network")))
            if fields["format"] not in range(1, FORMAT + 1):
                raise InputError(
                    f"{path} has format {fields['format']}; this coilplan reads up to {FORMAT}. Upgrade coilplan."
                )
            return _adapter().validate_python(fields)
        except (OSError, EOFError, ValueError, KeyError, zlib.error) as error:
            raise InputError(f"{path} is damaged. Delete it; the next run builds it again.") from error


@cache
def _adapter() -> TypeAdapter[Network]:
    return TypeAdapter(Network)
