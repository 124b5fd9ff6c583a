"""A timetable from OpenStreetMap's bus routes, with the times in their tags or else the study's headways."""

from collections import Counter, defaultdict
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

import numpy as np
import shapely

from coilplan.clock import clock, parse_time_s
from coilplan.errors import InputError
from coilplan.findings import Finding, Notes
from coilplan.geo.osm_routes import BusRoute, read_bus_routes
from coilplan.geo.osm_stream import is_early_download
from coilplan.network_build.settings import BuildSettings
from coilplan.network_build.timetables import osm_hours
from coilplan.network_build.timetables.osm_courses import STOP_EVERY_M, Course, Reading, read_course
from coilplan.network_build.timetables.osm_shapes import length_m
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

_ORDINARY_WEEKDAY = 2  # Wednesday
_DAY_NAMES = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
_BELIEVED_KMH = (3, 100)  # from end to end
_DOUBTED_INTERVAL_S = 5 * 3600  # "10:00" is ten hours, but is often meant as ten minutes
Value = TypeVar("Value")


def read_osm_lines(
    path: Path, source: str, settings: BuildSettings, area: shapely.Geometry | None, notes: Notes
) -> Timetable:
    if parse_time_s(settings.headways.last) <= parse_time_s(settings.headways.first):
        raise InputError("headways.last must be later than headways.first. Write times past midnight as 25:00.")
    if is_early_download(path):
        notes.append(
            f"{path.name} was downloaded by an earlier release, without trolleybuses and route masters. To fetch the"
            " routes afresh, delete it and the study's build folder."
        )
    routes = _in_area(path, source, area, notes)
    names = [(_line(route), route.tags.get("name", ""), route.id) for route in routes]
    by_route = chosen_routes(settings.timetable, names, source)
    operators = [(route.tags.get("operator", ""),) for route in routes]
    by_agency = chosen(settings.timetable.agencies, operators, "timetable.agencies", source)
    relations = Counter((_line(route), operator) for route, operator in zip(routes, operators, strict=True))
    maker = _Maker(path.name, settings, notes)
    for route, own_names, operator, *wanted in zip(routes, names, operators, by_route, by_agency, strict=True):
        if all(wanted):
            maker.add(route, read_course(route, own_names[0], alone=relations[own_names[0], operator] == 1), own_names)
            require_few_departures(len(maker.timetable.departures), source)
    if not maker.timetable.departures and maker.lines["resting"]:
        raise InputError(
            f"By their opening_hours, no bus route of {source} runs on a {_DAY_NAMES[maker.weekday]}. "
            "Set timetable.date to another day."
        )
    if not maker.timetable.departures:
        raise InputError(f"{source} has no usable bus route. Give a GTFS feed or a CSV of duties.")
    maker.sum_up()
    return maker.timetable


def _line(route: BusRoute) -> str:
    return route.tags.get("ref") or route.tags.get("name") or route.id


def _in_area(path: Path, source: str, area: shapely.Geometry | None, notes: Notes) -> list[BusRoute]:
    routes, others = read_bus_routes(path, area)
    if area is None:
        return routes
    kept = [route for route in routes if _share_inside(route, area) >= 0.5]
    others += len(routes) - len(kept)
    if others and not kept:
        raise InputError(
            f"None of the {others} bus routes of {source} has half its stops in timetable.area. "
            "Widen the area; a box is written as south, west, north, east."
        )
    if others:
        notes.append(f"{others} bus routes have less than half their stops in the area, and are not part of the study.")
    return kept


def _share_inside(route: BusRoute, area: shapely.Geometry) -> float:
    """Stops that the file lacks count as outside. A route without stops is judged by those assumed for it."""
    courses = read_course(route, "", alone=False).courses
    lonlats = [stop.lonlat for course in courses for stop in course.stops]
    if not lonlats:
        return 0.0
    known = len(route.stops) / (len(route.stops) + len(route.missing)) if route.stops else 1.0
    return float(shapely.intersects_xy(area, lonlats).mean()) * known


class _Maker:
    def __init__(self, file_name: str, settings: BuildSettings, notes: Notes) -> None:
        self.file_name, self.headways, self.notes = file_name, settings.headways, notes
        self.speed_kmh = min(self.headways.speed_kmh, settings.max_speed_kmh)
        self.weekday = settings.timetable.date.weekday() if settings.timetable.date else _ORDINARY_WEEKDAY
        self.timetable, self._stops = Timetable([], []), dict[str, int]()
        self.lines: dict[str, list[str]] = defaultdict(list)  # the routes that each closing note is about
        self._faults: list[tuple[str, bool]] = []  # of the route at hand, and whether each is major

    def add(self, route: BusRoute, reading: Reading, names: tuple[str, ...]) -> None:
        self._faults = []
        if not reading.courses:
            self.lines["unusable"].append(names[0])
            return
        starts_s, tagged = self._starts_s(route)
        if not starts_s:
            self.lines["resting"].append(names[0])
            return
        duration_s = self._duration_s(route, reading.courses[0])
        for course, suffix in zip(reading.courses, ("", "-back"), strict=False):
            pattern = Pattern(self._numbers(course), course.shape, names[0], names)
            times_s = np.r_[0.0, np.full(len(course.stops) - 2, np.nan), duration_s or np.nan]
            timing = Timing(pattern, times_s, times_s, speed_kmh=self.speed_kmh)
            self.timetable.departures += [Departure(f"{route.id}{suffix}@{clock(s)}", timing, s) for s in starts_s]
        kinds = {"stopless": reading.stopless, "cut": reading.cut, "both": len(reading.courses) > 1}
        for kind, applies in (kinds | {"tagged" if tagged or duration_s else "assumed": True}).items():
            self.lines[kind] += [names[0]] * applies
        if reading.resorted:
            self._faults.append(("its stops are listed out of order, and are sorted along the route", True))
        if reading.unused_share > 0.1:
            self._faults.append((f"{reading.unused_share:.0%} of its ways lie on branches, which are not driven", True))
        place, lonlat = f"{self.file_name}, relation {route.id}", reading.courses[0].stops[0].lonlat
        trips = len(starts_s) * len(reading.courses)
        self.notes += [
            Finding(f"Line {names[0]}: {text}.", place, lonlat, trips, major) for text, major in self._faults
        ]

    def _numbers(self, course: Course) -> tuple[int, ...]:
        for stop in course.stops:
            if self._stops.setdefault(stop.id, len(self._stops)) == len(self.timetable.stops):
                self.timetable.stops.append(Stop(stop.id, stop.name or f"Stop {stop.id}", stop.lonlat))
        return tuple(self._stops[stop.id] for stop in course.stops)

    def _tag(self, route: BusRoute, key: str, read: Callable[[str], Value], example: str) -> Value | None:
        if not (value := route.tags.get(key, "").strip()):
            return None
        try:
            return read(value)
        except ValueError:
            text = f'{key}="{value}" cannot be read, so [headways] stands in for it. Write it as {example}'
            self._faults.append((text, True))
            return None

    def _starts_s(self, route: BusRoute) -> tuple[list[float], bool]:
        """The departures, and whether the route's tags have a part in them."""
        own, day = self.headways, self.weekday
        usual = parse_time_s(own.first), parse_time_s(own.last)
        interval_s = self._tag(route, "interval", osm_hours.duration_s, "00:15")
        spans = self._tag(
            route, "opening_hours", lambda text: osm_hours.open_spans(text, day, usual), "Mo-Fr 06:00-20:00"
        )
        special = self._tag(
            route, "interval:conditional", lambda text: osm_hours.conditional_intervals(text, day), "00:30 @ (Sa-Su)"
        )
        if interval_s and interval_s >= _DOUBTED_INTERVAL_S:
            text = f'interval="{route.tags["interval"]}" is taken as {interval_s / 3600:g} hours. Minutes are 00:MM'
            self._faults.append((text, True))
        hours = [usual] if spans is None else spans
        starts_s = osm_hours.departures_s(hours, interval_s or own.headway_s, special or [])
        return starts_s, bool(interval_s or spans or special)

    def _duration_s(self, route: BusRoute, course: Course) -> float | None:
        duration_s = self._tag(route, "duration", osm_hours.duration_s, "00:45")
        if not duration_s or route.missing:  # it is the time of the whole route, not of the part that is known
            return None
        least_m = length_m(np.array([stop.lonlat for stop in course.stops]))
        most_m = least_m * 1.5 if course.shape is None else length_m(course.shape)
        if most_m * 3.6 / duration_s >= _BELIEVED_KMH[0] and least_m * 3.6 / duration_s <= _BELIEVED_KMH[1]:
            return duration_s
        text = f'duration="{route.tags["duration"]}" means {least_m * 3.6 / duration_s:.1f} km/h'
        self._faults.append((f"{text}, so headways.speed_kmh stands in for it. Write it as HH:MM", True))
        return None

    def sum_up(self) -> None:
        own, day = self.headways, _DAY_NAMES[self.weekday]
        usual = f"every {own.headway_s / 60:g} min from {own.first} to {own.last} at {self.speed_kmh:g} km/h"
        texts = {
            "assumed": "There is no timetable, so it is assumed that each of {count} OpenStreetMap bus routes runs"
            f" {usual}.",
            "tagged": "{count} OpenStreetMap bus routes run by their tags interval, opening_hours and duration, as on a"
            f" {day}. Where one is missing, it is assumed that they run {usual}.",
            "resting": f"By their opening_hours, {{count}} routes do not run on a {day}: {{names}}.",
            "both": "{count} older routes have one relation for both directions, and are driven both ways: {names}.",
            "stopless": f"{{count}} routes list no stops, so one is assumed every {STOP_EVERY_M} m.",
            "cut": "{count} routes run beyond the map data or have gaps, and are cut to the part that is known.",
            "unusable": "{count} routes have neither stops nor a line in the map data and are not used: {names}.",
        }
        for kind, text in texts.items():
            if lines := self.lines[kind]:
                self.notes.append(text.format(count=len(lines), names=", ".join(sorted(set(lines)))))
