"""The roads that a bus may drive, from an OpenStreetMap file."""

import itertools
from collections import Counter, defaultdict
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import shapely

from coilplan.errors import InputError
from coilplan.findings import Finding, Notes
from coilplan.geo.osm_stream import OsmFile, inside, is_early_download, members_of
from coilplan.geo.restrictions import Restriction, Street, bus_rule, is_timed, restrictions_of
from coilplan.geo.speeds import limit_kmh, speed_kmh
from coilplan.geo.tags import (
    MINOR_ROADS,
    ONEWAYS,
    Tags,
    barrier_blocks,
    bus_directions,
    folded,
    is_for_buses,
    is_off_ground,
    oneway_key,
)

MAX_ROAD_NODES = 4_000_000  # the graph takes about 1.3 kB for each
_SPARE_IDS = 1 << 62  # no real node has so high an id
_TURNED_BY_OSMNX = ("-1", "reverse", "T")
_NO_LIMIT_GIVEN = ("signals", "variable", "unknown", "default", "implicit", "national")


class Road(NamedTuple):
    node_ids: list[int]
    lonlats: list[tuple[float, float]]
    forward: bool
    backward: bool
    speeds_kmh: tuple[float, float]  # forward and backward
    name: str
    major: bool
    off_ground: bool = False  # a bridge or a tunnel
    restrictions: tuple[Restriction, ...] = ()  # the turn restrictions that start on it


class NoRoadsError(InputError):
    """The file has no road for a bus, or none in the area."""


def read_roads(path: Path, area: shapely.Geometry | None = None, notes: Notes | None = None) -> list[Road]:
    """The ways that a bus may drive. A way is cut where it leaves the file or the area, and at barriers."""
    reader = _Reader(path, area, [] if notes is None else notes)
    reader.read_ways()
    if not reader.parts:
        raise NoRoadsError(f"{path} holds no road that a bus may drive. Give an extract with the city's streets.")
    reader.read_restrictions()
    return reader.cut_at_barriers()


def some_places(path: Path) -> np.ndarray:
    """The (longitude, latitude) of a sample of the file's nodes, which tells where it lies."""
    return OsmFile(path).nodes(lambda ids, _: np.arange(len(ids)) % (1 + len(ids) // 20) == 0).lonlats


class _Reader:
    def __init__(self, path: Path, area: shapely.Geometry | None, notes: Notes) -> None:
        self.file, self.name, self.notes = OsmFile(path), path.name, notes
        self.nodes = self.file.nodes(inside(area), "barrier")
        self.streets: dict[int, Street] = {}  # whole, by the way's id
        self.parts: dict[int, list[Road]] = {}
        self.on_bus_roads: set[int] = set()  # barriers
        if self.file.deleted:
            notes.append(f"{self.file.deleted} objects of {self.name} are marked as deleted, and are not used.")

    def read_ways(self) -> None:
        early, count, reversible = is_early_download(self.file.path), 0, []
        if early:
            self.notes.append(
                f"{self.name} was downloaded by an earlier release, without barriers, turn restrictions, bridges and"
                " some bus lanes. To fetch the roads afresh, delete it and the study's build folder."
            )
        for way in self.file.ways("highway"):
            if not self.nodes.touch(way):
                continue
            written = dict(way.tags)
            name = written.pop("name", "")
            tags, directions, speeds_kmh = _meaning(tuple(written.items()))
            if not any(directions):
                if tags.get(oneway_key(tags)) == "reversible":
                    reversible.append(way.id)
                continue
            ids = [node.ref for node in way.nodes]
            if early and written.get("oneway") in _TURNED_BY_OSMNX:
                ids.reverse()
            if (count := count + len(ids)) > MAX_ROAD_NODES:
                raise self.file.too_large(f"{MAX_ROAD_NODES:,} nodes on roads")
            self._add(way.id, Street(ids, *directions), tags, speeds_kmh, name)
        if reversible:
            self.notes.append(f"Roads whose direction changes during the day are not used: {_some('way', reversible)}.")

    def _add(self, way: int, street: Street, tags: Tags, speeds_kmh: tuple[float, float], name: str) -> None:
        about = (street.forward, street.backward, speeds_kmh, name, tags["highway"] not in MINOR_ROADS)
        parts = [Road([], [], *about, is_off_ground(tags))]
        for node, lonlat in zip(street.node_ids, self.nodes.places(street.node_ids), strict=True):
            if lonlat:
                parts[-1].node_ids.append(node)
                parts[-1].lonlats.append(lonlat)
            elif parts[-1].node_ids:
                parts.append(parts[-1]._replace(node_ids=[], lonlats=[]))
        if not (parts := [part for part in parts if len(part.node_ids) > 1]):
            return
        self.streets[way], self.parts[way] = street, parts
        if (barriers := self.nodes.tags.keys() & street.node_ids) and is_for_buses(tags):
            self.on_bus_roads |= barriers
        place, lonlat, key = f"{self.name}, way {way}", parts[0].lonlats[0], oneway_key(tags)
        if tags.get(key, "no") not in ONEWAYS:
            self.notes.append(Finding(f'{key}="{tags[key]}" cannot be read and is not used.', place, lonlat))
        if (limit := tags.get("maxspeed")) and limit not in _NO_LIMIT_GIVEN and not limit_kmh(limit):
            text = f'maxspeed="{limit}" cannot be read, so {speeds_kmh[0]:.0f} km/h is assumed.'
            self.notes.append(Finding(text, place, lonlat))

    def read_restrictions(self) -> None:
        timed = []
        for relation in self.file.relations("type"):
            if not relation.tags["type"].lower().startswith("restriction"):
                continue
            members = members_of(relation)
            start = next((ref for k, ref, role in members if (k, role) == ("w", "from") and ref in self.parts), None)
            if start is None:
                continue
            tags, road = folded(dict(relation.tags)), self.parts[start][0]
            if is_timed(tags):
                timed.append(relation.id)
            elif rule := bus_rule(tags):
                try:
                    own = tuple(restrictions_of(rule, members, self.streets))
                except ValueError as error:
                    text = f"This turn restriction is not applied: {error}. Mend it in OpenStreetMap."
                    self.notes.append(Finding(text, f"{self.name}, relation {relation.id}", road.lonlats[-1]))
                else:
                    self.parts[start][0] = road._replace(restrictions=road.restrictions + own)
        if timed:
            self.notes.append(f"Turn restrictions that hold only at times are not applied: {_some('relation', timed)}.")

    def cut_at_barriers(self) -> list[Road]:
        """Each side of a barrier gets a node of its own, so that a bus can drive up to it but not through."""
        roads = [road for parts in self.parts.values() for road in parts]
        closed = {
            node
            for node, tags in self.nodes.tags.items()
            if barrier_blocks(folded(tags), on_bus_road=node in self.on_bus_roads)
        }
        arms, passages = Counter[int](), defaultdict(list)
        for number, road in enumerate(roads):
            for at, node in enumerate(road.node_ids) if not closed.isdisjoint(road.node_ids) else ():
                if node in closed:
                    inner = 0 < at < len(road.node_ids) - 1
                    arms[node] += 1 + inner
                    passages[number].append((at, node, inner))
        spare_ids, result, used = itertools.count(_SPARE_IDS), [], set[int]()
        for number, road in enumerate(roads):
            if number not in passages:
                result.append(road)
                continue
            # A barrier that is drawn on a junction belongs to the side street.
            cuts = [
                at
                for at, node, inner in passages[number]
                if arms[node] == 2 or (arms[node] > 2 and not inner and not road.major)
            ]
            used.update(road.node_ids[at] for at in cuts)
            for first, last in itertools.pairwise(sorted({0, *cuts, len(road.node_ids) - 1})):
                ids = road.node_ids[first : last + 1]
                ids[0] = next(spare_ids) if first in cuts else ids[0]
                ids[-1] = next(spare_ids) if last in cuts else ids[-1]
                own = () if first else road.restrictions
                result.append(road._replace(node_ids=ids, lonlats=road.lonlats[first : last + 1], restrictions=own))
        if used:
            named = [f"{node} ({self.nodes.tags[node]['barrier']})" for node in sorted(used)]
            self.notes.append(f"Barriers close roads to buses at {_some('node', named)}. Tag bus=yes to open one.")
        return result


@lru_cache(maxsize=4096)  # but for their names, most ways of a town are tagged alike
def _meaning(written: tuple[tuple[str, str], ...]) -> tuple[Tags, tuple[bool, bool], tuple[float, float]]:
    """A way's folded tags, the directions in which a bus may drive it, and its speeds in them."""
    tags = folded(dict(written))
    if not any(directions := bus_directions(tags)):
        return tags, directions, (0.0, 0.0)
    return tags, directions, (speed_kmh(tags, "forward"), speed_kmh(tags, "backward"))


def _some(kind: str, names: list[int] | list[str]) -> str:
    more = f" and {len(names) - 3} more" * (len(names) > 3)
    return f"{kind}{'s' * (len(names) > 1)} {', '.join(map(str, names[:3]))}{more}"
