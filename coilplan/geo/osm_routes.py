"""Bus routes from an OpenStreetMap file, as their relations list them."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import shapely

from coilplan.geo.osm_stream import Member, OsmFile, among, inside, members_of
from coilplan.geo.tags import bus_directions, folded

MAX_MEMBERS = 1_000_000  # some 5,000 routes, far more than a city has
_TIME_KEYS = ("interval", "interval:conditional", "opening_hours", "duration")
_Relation = tuple[dict[str, str], list[Member]]


class RouteStop(NamedTuple):
    id: str
    name: str
    lonlat: tuple[float, float]
    role: str = ""


class RouteWay(NamedTuple):
    lonlats: np.ndarray
    role: str
    directions: tuple[bool, bool]  # whether the route may run along its nodes, and against them


class BusRoute(NamedTuple):
    id: str
    tags: dict[str, str]  # with the times of its route master, where it has none of its own
    stops: list[RouteStop]  # platforms and stop positions, in the relation's order
    ways: list[RouteWay]
    missing: list[str]  # the roles of the stops that the file lacks


def read_bus_routes(path: Path, area: shapely.Geometry | None = None) -> tuple[list[BusRoute], int]:
    """The bus and trolleybus routes that touch the area, as far as the file holds them, and how many do not."""
    file = OsmFile(path)
    relations, elsewhere = _relations(file, area)
    if not relations:
        return [], elsewhere
    _inherit_times(file, relations)
    ids = {kind: {ref for _, members in relations.values() for k, ref, _ in members if k == kind} for kind in "nw"}
    ways = {way.id: ([node.ref for node in way.nodes], dict(way.tags)) for way in file.ways_among(ids["w"])}
    nodes = file.nodes(among(ids["n"].union(*(own for own, _ in ways.values()))), "name")
    places, lines = {}, {}
    for node, lonlat in zip(ids["n"], nodes.places(list(ids["n"])), strict=True):
        if lonlat:
            places["n", node] = RouteStop(f"n{node}", nodes.tags.get(node, {}).get("name", ""), lonlat)
    for way, (own, tags) in ways.items():
        if lonlats := [lonlat for lonlat in nodes.places(own) if lonlat]:
            lines[way] = RouteWay(np.array(lonlats), "", bus_directions(folded(tags)))
            places["w", way] = RouteStop(f"w{way}", tags.get("name", ""), tuple(np.mean(lonlats, axis=0).tolist()))
    routes = []
    for number, (tags, members) in relations.items():
        halts = [(kind, ref, role) for kind, ref, role in members if _is_halt(kind, role)]
        stops = [places[kind, ref]._replace(role=role) for kind, ref, role in halts if (kind, ref) in places]
        driven = [
            _as_driven(lines[ref], r) for k, ref, r in members if k == "w" and ref in lines and not _is_halt(k, r)
        ]
        missing = [role for kind, ref, role in halts if (kind, ref) not in places]
        routes.append(BusRoute(str(number), tags, stops, driven, missing))
    return routes, elsewhere


def _is_halt(kind: str, role: str) -> bool:
    return kind == "n" or (kind == "w" and ("platform" in role or "stop" in role))


def _as_driven(way: RouteWay, role: str) -> RouteWay:
    if role in ("forward", "backward"):
        return RouteWay(way.lonlats, role, (role == "forward", role == "backward"))
    return RouteWay(way.lonlats, role, way.directions if any(way.directions) else (True, True))


def _relations(file: OsmFile, area: shapely.Geometry | None) -> tuple[dict[int, _Relation], int]:
    if area is not None:
        nodes = file.nodes(inside(area))
        ways = {way.id for way in file.ways("highway", "public_transport") if nodes.touch(way)}
    relations, elsewhere, count = {}, 0, 0
    for relation in file.relations("route"):
        if relation.tags["route"].strip().lower() not in ("bus", "trolleybus"):
            continue
        members = members_of(relation)
        if area is None or any(ref in (nodes if kind == "n" else ways) for kind, ref, _ in members if kind != "r"):
            relations[relation.id] = dict(relation.tags), members
            if (count := count + len(members)) > MAX_MEMBERS:
                raise file.too_large(f"{MAX_MEMBERS:,} members of bus routes")
        else:
            elsewhere += 1
    return relations, elsewhere


def _inherit_times(file: OsmFile, relations: dict[int, _Relation]) -> None:
    for master in file.relations(*_TIME_KEYS):
        if master.tags.get("type", "").lower() != "route_master":
            continue
        for kind, ref, _ in members_of(master):
            for key in _TIME_KEYS if kind == "r" and ref in relations else ():
                if key in master.tags:
                    relations[ref][0].setdefault(key, master.tags[key])
