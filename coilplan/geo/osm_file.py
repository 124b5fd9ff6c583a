"""Roads and bus routes from an OpenStreetMap file."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np
import osmium

from coilplan.errors import InputError
from coilplan.geo.tags import MINOR_ROADS, bus_directions, speed_kmh

MAX_FILE_BYTES = 1_000_000_000


class Road(NamedTuple):
    node_ids: list[int]
    lonlats: list[tuple[float, float]]
    forward: bool
    backward: bool
    speed_kmh: float
    name: str
    major: bool


class RouteStop(NamedTuple):
    id: str
    name: str
    lonlat: tuple[float, float]


class BusRoute(NamedTuple):
    id: str
    ref: str
    name: str
    operator: str
    stops: list[RouteStop]
    ways: list[np.ndarray]  # in the relation's order, each in its own direction
    complete: bool  # False if the file lacks some of its stops


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    if not path.is_file():
        raise InputError(f"{path}: no such file, so there are no roads to read. Check roads.file in the study.")
    if path.stat().st_size > MAX_FILE_BYTES:
        raise InputError(f"{path} is over the limit of {MAX_FILE_BYTES / 1e9:g} GB. Cut the city out of it first.")
    try:
        yield
    except (RuntimeError, ValueError, osmium.InvalidLocationError) as error:
        raise InputError(
            f"{path} is not readable as OpenStreetMap data: {error}. Give an .osm, .osm.gz or .osm.pbf file."
        ) from error


def _ways(path: Path, wanted: "osmium.BaseFilter") -> Iterator["osmium.osm.Way"]:
    """Ways with their nodes' places. Nodes are read first, because not every file lists them first."""
    locations = osmium.NodeLocationsForWays(osmium.index.create_map("flex_mem"))
    locations.ignore_errors()
    with osmium.io.Reader(str(path), osmium.osm.NODE) as reader:
        osmium.apply(reader, locations)
    yield from osmium.FileProcessor(str(path), osmium.osm.WAY).with_filter(wanted).with_filter(locations)


def read_roads(path: Path) -> list[Road]:
    """The ways that a bus may drive. A way that the file's edge cuts keeps the parts that are inside."""
    roads = []
    with _reading(path):
        new_nodes = _unsaved_nodes(path)
        for way in _ways(path, osmium.filter.KeyFilter("highway")):
            tags = dict(way.tags)
            directions = bus_directions(tags)
            if not any(directions):
                continue
            about = (*directions, speed_kmh(tags), tags.get("name", ""), tags["highway"] not in MINOR_ROADS)
            roads.append(Road([], [], *about))
            for node in way.nodes:
                location = node.location
                lonlat = (location.lon, location.lat) if location.valid() else new_nodes.get(node.ref)
                if lonlat:
                    roads[-1].node_ids.append(node.ref)
                    roads[-1].lonlats.append(lonlat)
                else:
                    roads.append(Road([], [], *about))
    roads = [road for road in roads if len(road.node_ids) > 1]
    if not roads:
        raise InputError(f"{path} holds no road that a bus may drive. Give an extract with the city's streets.")
    return roads


def _unsaved_nodes(path: Path) -> dict[int, tuple[float, float]]:
    """Editors give negative ids to nodes drawn by hand, which the location index passes over."""
    if path.suffix != ".osm" or not any(mark in path.read_bytes() for mark in (b"id='-", b'id="-')):
        return {}
    return {node.id: (node.lon, node.lat) for node in osmium.FileProcessor(str(path), osmium.osm.NODE) if node.id < 0}


def read_bus_routes(path: Path) -> list[BusRoute]:
    """The `route=bus` relations, as far as the file holds their members."""
    with _reading(path):
        relations = [
            (relation.id, dict(relation.tags), [(m.type, m.ref, m.role) for m in relation.members if m.ref > 0])
            for relation in osmium.FileProcessor(str(path), osmium.osm.RELATION).with_filter(
                osmium.filter.TagFilter(("route", "bus"))
            )
        ]
        ids = {kind: {ref for *_, members in relations for k, ref, _ in members if k == kind} for kind in "nw"}
        places, lines = {}, {}
        for node in osmium.FileProcessor(str(path), osmium.osm.NODE).with_filter(osmium.filter.IdFilter(ids["n"])):
            places["n", node.id] = RouteStop(f"n{node.id}", node.tags.get("name", ""), (node.lon, node.lat))
        for way in _ways(path, osmium.filter.IdFilter(ids["w"])):
            if lonlats := [(node.lon, node.lat) for node in way.nodes if node.location.valid()]:
                lines[way.id] = np.array(lonlats)
                places["w", way.id] = RouteStop(
                    f"w{way.id}", way.tags.get("name", ""), tuple(lines[way.id].mean(axis=0))
                )
    routes = []
    for number, tags, members in relations:
        halts = [
            (k, ref, role.startswith("platform")) for k, ref, role in members if k == "n" or role.startswith("platform")
        ]
        # A stop is often listed twice, as the bus's position and as the platform. One kind is enough.
        kinds = [[(k, ref) for k, ref, platform in halts if platform == wanted] for wanted in (True, False)]
        listed = max(kinds, key=lambda kind: sum(key in places for key in kind))
        stops = [places[key] for key in listed if key in places]
        ways = [lines[ref] for k, ref, role in members if k == "w" and ref in lines and not role.startswith("platform")]
        ref, name, operator = (tags.get(key, "") for key in ("ref", "name", "operator"))
        routes.append(BusRoute(str(number), ref, name, operator, stops, ways, len(stops) == len(listed)))
    return routes
