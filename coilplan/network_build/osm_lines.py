"""A timetable from OpenStreetMap's bus routes, with assumed headways."""

from pathlib import Path

import numpy as np

from coilplan.clock import clock, parse_time_s
from coilplan.errors import InputError
from coilplan.geo.osm_file import read_bus_routes
from coilplan.geo.plane import norms
from coilplan.network_build.settings import BuildSettings
from coilplan.network_build.timetable import Departure, Pattern, Stop, Timetable, Timing, chosen, require_few_departures

_GAP_DEGREES = 0.003  # about 300 m; ways farther apart do not form one line


def read_osm_lines(path: Path, source: str, settings: BuildSettings, notes: list[str]) -> Timetable:
    routes, headways = read_bus_routes(path), settings.headways
    names = [(route.ref or route.name or route.id, route.name, route.id) for route in routes]
    by_route = chosen(settings.timetable.routes, names, "timetable.routes", source)
    by_agency = chosen(
        settings.timetable.agencies, [(route.operator,) for route in routes], "timetable.agencies", source
    )
    starts_s = np.arange(parse_time_s(headways.first), parse_time_s(headways.last), headways.headway_s).tolist()
    if not starts_s:
        raise InputError("headways.last must be later than headways.first. Write times past midnight as 25:00.")
    require_few_departures(len(starts_s) * len(routes), source)
    speed_kmh = min(headways.speed_kmh, settings.vehicle.max_speed_kmh)
    timetable, stops, unusable, cut = Timetable([], []), dict[str, int](), [], 0
    for route, own_names, *wanted in zip(routes, names, by_route, by_agency, strict=True):
        if all(wanted) and len({stop.id for stop in route.stops}) < 2:
            unusable.append(own_names[0])
        elif all(wanted):
            for stop in route.stops:
                if stops.setdefault(stop.id, len(stops)) == len(timetable.stops):
                    timetable.stops.append(Stop(stop.id, stop.name or f"Stop {stop.id}", stop.lonlat))
            pattern = Pattern(
                tuple(stops[stop.id] for stop in route.stops), _shape(route.ways), own_names[0], own_names
            )
            times_s = np.r_[0.0, np.full(len(route.stops) - 1, np.nan)]
            timing = Timing(pattern, times_s, times_s, speed_kmh=speed_kmh)
            timetable.departures += [Departure(f"{route.id}@{clock(start_s)}", timing, start_s) for start_s in starts_s]
            cut += not route.complete
    if not timetable.departures:
        raise InputError(f"{source} has no bus route with two or more stops. Give a GTFS feed or a CSV of duties.")
    notes.append(
        f"There is no timetable, so it is assumed that each of {len(timetable.departures) // len(starts_s)}"
        f" OpenStreetMap bus routes runs every {headways.headway_s / 60:g} min from {headways.first} to {headways.last}"
        f" at {speed_kmh:g} km/h."
    )
    if cut:
        notes.append(f"{cut} routes run beyond the map data and are cut to their stops inside it.")
    if unusable:
        notes.append(
            f"{len(unusable)} routes have under two stops in the map data and are not used:"
            f" {', '.join(sorted(set(unusable)))}."
        )
    return timetable


def _shape(ways: list[np.ndarray]) -> np.ndarray | None:
    """The ways joined end to end, each turned to fit; None if they do not form a line."""
    pieces: list[np.ndarray] = []
    for way, following in zip(ways, [*ways[1:], None], strict=False):
        here = pieces[-1][-1] if pieces else None
        if len(way) > 3 and (way[0] == way[-1]).all() and here is not None and following is not None:
            enter = int(norms(way - here).argmin())  # a roundabout is listed whole but driven in part
            way = np.vstack([way[enter:-1], way[: enter + 1]])
            way = way[: int(np.minimum(norms(way - following[0]), norms(way - following[-1])).argmin()) + 1]
        elif here is not None:
            way = way[::-1] if norms(way[-1] - here) < norms(way[0] - here) else way
        elif following is not None:
            way = (
                way[::-1]
                if norms(following[[0, -1]] - way[0]).min() < norms(following[[0, -1]] - way[-1]).min()
                else way
            )
        if here is not None and norms(way[0] - here) > _GAP_DEGREES:
            return None
        pieces.append(way)
    return np.vstack(pieces) if pieces else None
