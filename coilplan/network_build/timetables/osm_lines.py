"""A timetable from OpenStreetMap's bus routes, with assumed headways."""

from pathlib import Path

import numpy as np
import shapely

from coilplan.clock import clock, parse_time_s
from coilplan.errors import InputError
from coilplan.findings import Notes
from coilplan.geo.osm_file import RouteStop, read_bus_routes
from coilplan.geo.plane import norms, points_at, straight_along_m
from coilplan.network_build.settings import BuildSettings
from coilplan.network_build.timetables.timetable import (
    Departure,
    Pattern,
    Stop,
    Timetable,
    Timing,
    chosen,
    chosen_routes,
    require_few_departures,
)

_GAP_DEGREES = 0.003  # about 300 m; ways farther apart do not form one line
_STOP_EVERY_M = 500


def read_osm_lines(
    path: Path, source: str, settings: BuildSettings, area: shapely.Geometry | None, notes: Notes
) -> Timetable:
    routes, headways = read_bus_routes(path), settings.headways
    names = [(route.ref or route.name or route.id, route.name, route.id) for route in routes]
    by_route = chosen_routes(settings.timetable, names, source)
    by_agency = chosen(
        settings.timetable.agencies, [(route.operator,) for route in routes], "timetable.agencies", source
    )
    starts_s = np.arange(parse_time_s(headways.first), parse_time_s(headways.last), headways.headway_s).tolist()
    if not starts_s:
        raise InputError("headways.last must be later than headways.first. Write times past midnight as 25:00.")
    require_few_departures(len(starts_s) * len(routes), source)
    speed_kmh = min(headways.speed_kmh, settings.max_speed_kmh)
    timetable, stops, unusable, cut, stopless = Timetable([], []), dict[str, int](), [], 0, 0
    for route, own_names, *wanted in zip(routes, names, by_route, by_agency, strict=True):
        if not all(wanted):
            continue
        lines, own_stops = _joined(route.ways), route.stops
        shape = lines[0] if len(lines) == 1 else None
        if len({stop.id for stop in own_stops}) < 2 and lines:
            shape = max(lines, key=lambda line: straight_along_m(line)[-1])
            own_stops = _assumed_stops(shape, own_names[0])
            stopless += bool(own_stops)
        if len({stop.id for stop in own_stops}) < 2:
            unusable.append(own_names[0])
            continue
        for stop in own_stops:
            if stops.setdefault(stop.id, len(stops)) == len(timetable.stops):
                timetable.stops.append(Stop(stop.id, stop.name or f"Stop {stop.id}", stop.lonlat))
        pattern = Pattern(tuple(stops[stop.id] for stop in own_stops), shape, own_names[0], own_names)
        times_s = np.r_[0.0, np.full(len(own_stops) - 1, np.nan)]
        timing = Timing(pattern, times_s, times_s, speed_kmh=speed_kmh)
        timetable.departures += [Departure(f"{route.id}@{clock(start_s)}", timing, start_s) for start_s in starts_s]
        cut += not route.complete or (shape is not None and len(lines) > 1)
    if not timetable.departures:
        raise InputError(f"{source} has no usable bus route. Give a GTFS feed or a CSV of duties.")
    notes.append(
        f"There is no timetable, so it is assumed that each of {len(timetable.departures) // len(starts_s)}"
        f" OpenStreetMap bus routes runs every {headways.headway_s / 60:g} min from {headways.first} to {headways.last}"
        f" at {speed_kmh:g} km/h."
    )
    if stopless:
        notes.append(f"{stopless} routes list no stops, so one is assumed every {_STOP_EVERY_M} m.")
    if cut:
        notes.append(f"{cut} routes run beyond the map data or have gaps, and are cut to the part that is known.")
    if unusable:
        notes.append(
            f"{len(unusable)} routes have neither stops nor a line in the map data and are not used:"
            f" {', '.join(sorted(set(unusable)))}."
        )
    return timetable


def _assumed_stops(shape: np.ndarray, line: str) -> list[RouteStop]:
    """Evenly spaced stops, named after their place so that routes with a common end share it."""
    along_m = straight_along_m(shape)
    at_m = np.linspace(0, along_m[-1], round(along_m[-1] / _STOP_EVERY_M) + 1)
    return [
        RouteStop(f"{lat:.4f}_{lon:.4f}", f"Line {line}, km {metres / 1000:.1f}", (lon, lat))
        for metres, (lon, lat) in zip(at_m, points_at(shape, along_m, at_m).tolist(), strict=True)
    ]


def _joined(ways: list[np.ndarray]) -> list[np.ndarray]:
    """The ways joined end to end, each turned to fit, into one line for each stretch without a gap."""
    lines: list[list[np.ndarray]] = []
    for way, following in zip(ways, [*ways[1:], None], strict=False):
        here = lines[-1][-1][-1] if lines else None
        if here is None or norms(way - here).min() > _GAP_DEGREES:
            lines.append([])
            if following is not None and _apart(way[0], following) < _apart(way[-1], following):
                way = way[::-1]
        elif len(way) > 3 and (way[0] == way[-1]).all() and following is not None:
            enter = int(norms(way - here).argmin())  # a roundabout is listed whole but driven in part
            way = np.vstack([way[enter:-1], way[: enter + 1]])
            way = way[: int(np.argmin([_apart(point, following) for point in way])) + 1]
        elif norms(way[-1] - here) < norms(way[0] - here):
            way = way[::-1]
        lines[-1].append(way)
    return [line for pieces in lines if len(line := np.vstack(pieces)) > 1]


def _apart(point: np.ndarray, way: np.ndarray) -> float:
    return float(norms(way[[0, -1]] - point).min())
