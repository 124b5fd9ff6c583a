"""A timetable from the planner's own list of duties: vehicle, stop, position and time."""

import itertools
from collections import defaultdict
from pathlib import Path, PurePath
from typing import NamedTuple

import numpy as np

from coilplan.clock import DAY_S
from coilplan.findings import Notes
from coilplan.geo.plane import misplaced
from coilplan.network_build.timetables.timetable import (
    Departure,
    Pattern,
    Stop,
    Timetable,
    Timing,
    require_few_departures,
)
from coilplan.tables import Row, note_unused, read_table

POSITION_COLUMNS = {
    "latitude": "lat",
    "stop_lat": "lat",
    "longitude": "lon",
    "lng": "lon",
    "long": "lon",
    "stop_lon": "lon",
}
_COLUMNS = POSITION_COLUMNS | {
    **dict.fromkeys(("vehicle_id", "duty"), "vehicle"),
    **dict.fromkeys(("stop_name", "name"), "stop"),
    **dict.fromkeys(("departure", "departure_time"), "time"),
    "arrival_time": "arrival",
    "route": "line",
}
_REQUIRED = ("vehicle", "stop", "lat", "lon", "time")
_OPTIONAL = ("arrival", "line", "plan_trip")
_WITH_TRIPS = ("stop_sequence", "km")  # read only beside plan_trip
_FARTHEST_STOP_KM = 300
_LONGEST_LEG_KM = 1000


class _Call(NamedTuple):
    depart_s: float
    arrive_s: float | None
    stop: int
    row: Row


def position_of(row: Row) -> tuple[float, float]:
    lon, lat = row.number("lon"), row.number("lat")
    if abs(lat) > 90 or abs(lon) > 180:
        raise row.error(f"latitude {lat:g}, longitude {lon:g} is no place on Earth. Check whether the two are swapped")
    return lon, lat


def read_duties(path: Path, notes: Notes, encoding: str | None = None) -> Timetable:
    """Each drive from one stop to the next becomes a trip, named `vehicle:number`, unless `plan_trip` names trips.

    Then a vehicle's consecutive rows with one `plan_trip` are a trip, which also ends where `stop_sequence` starts
    again; `km` is the way from the row before. Empty runs lie between trips, and a row of no trip is a depot.
    """
    rows = read_table(path, _REQUIRED, _COLUMNS, notes, (*_OPTIONAL, *_WITH_TRIPS), encoding=encoding)
    timetable = Timetable([], [], blocks_are_duties=True)
    if any(row.text("plan_trip") for row in rows):
        timetable.depots = _depots([row for row in rows if not row.text("plan_trip")])
        _add_trips(timetable, _calls(timetable, [row for row in rows if row.text("plan_trip")], fold_case=False))
        require_few_departures(len(timetable.departures), path)
    else:
        note_unused(path, [name for name in _WITH_TRIPS if name in rows[0].cells], (), notes)
        require_few_departures(len(rows), path)
        _add_drives(timetable, _calls(timetable, rows, fold_case=True))
    if any(np.isnan(departure.timing.arrive_s[-1]) for departure in timetable.departures):
        notes.append("Where the duties give no arrival, a vehicle is assumed to drive at road speed and then wait.")
    return timetable


def _depots(rows: list[Row]) -> list[tuple[float, float]]:
    """In the order of their names. Only these rows can tell a depot from a stop whose trip was forgotten."""
    for row in rows:
        if any(row.text(column) for column in ("line", *_WITH_TRIPS)):
            raise row.error('"plan_trip" is empty. Fill it in or, for a depot, empty line, stop_sequence and km too')
    names = {position_of(row)[::-1]: row.text("stop") for row in rows}
    return sorted(names, key=lambda place: (len(names[place]), names[place]))


def _calls(timetable: Timetable, rows: list[Row], fold_case: bool) -> dict[str, list[_Call]]:
    """The calls of each vehicle. Their stops are added to `timetable`."""
    lonlats = [position_of(row) for row in rows]
    middle = np.median(lonlats, axis=0)[None]
    stops: dict[tuple[str, tuple[float, float]], int] = {}
    calls: dict[str, list[_Call]] = defaultdict(list)
    spellings: dict[str, str] = {}
    for row, lonlat in zip(rows, lonlats, strict=True):
        name, vehicle = row.text("stop", required=True), row.text("vehicle", required=True)
        if (name.casefold(), lonlat) not in stops:
            if problem := misplaced(lonlat, middle, _FARTHEST_STOP_KM):
                raise row.error(f'"{name}" {problem}')
            stops[name.casefold(), lonlat] = len(timetable.stops)
            timetable.stops.append(Stop(name, name, lonlat, PurePath(row.place).name))
        own = calls[spellings.setdefault(vehicle.casefold(), vehicle) if fold_case else vehicle]
        depart_s = row.time_s("time")
        if own and depart_s < own[-1].depart_s - DAY_S / 2:
            depart_s += DAY_S
            if depart_s > own[0].depart_s + DAY_S:
                raise row.error(f"vehicle {vehicle} goes back in time. Check this time and the one before")
        if own and depart_s < own[-1].depart_s:
            raise row.error(f"vehicle {vehicle} goes back in time. List each vehicle's stops in driving order")
        arrive_s = depart_s - (depart_s - row.time_s("arrival")) % DAY_S if row.text("arrival") else None
        if own and arrive_s is not None and arrive_s < own[-1].depart_s:
            raise row.error("the arrival must lie between the departure before it and its own. Correct it")
        own.append(_Call(depart_s, arrive_s, stops[name.casefold(), lonlat], row))
    return calls


def _add_drives(timetable: Timetable, calls: dict[str, list[_Call]]) -> None:
    patterns: dict[tuple, Pattern] = {}
    for vehicle, own in calls.items():
        drives = [index for index in range(1, len(own)) if own[index].stop != own[index - 1].stop]
        if not drives:
            raise own[0].row.error(f"vehicle {vehicle} has only one stop. Give it a second one, or remove it")
        for number, index in enumerate(drives, 1):
            start, end, line = own[index - 1], own[index], own[index].row.text("line") or vehicle
            pattern = patterns.setdefault(
                (start.stop, end.stop, line), Pattern((start.stop, end.stop), None, line, (line,))
            )
            stays = index + 1 < len(own) and own[index + 1].stop == end.stop  # a stop listed twice: arrival, departure
            arrive_s = end.arrive_s if end.arrive_s is not None else end.depart_s if stays else np.nan
            times_s = np.array([0.0, arrive_s - start.depart_s])
            timing = Timing(pattern, times_s, times_s, most_s=end.depart_s - start.depart_s)
            timetable.departures.append(Departure(f"{vehicle}:{number}", timing, start.depart_s, vehicle))


def _add_trips(timetable: Timetable, calls: dict[str, list[_Call]]) -> None:
    """Trips that are alike share a pattern and a timing, so that each is routed once."""
    patterns: dict[tuple, Pattern] = {}
    timings: dict[tuple, Timing] = {}
    for vehicle, own in calls.items():
        firsts = [at for at in range(1, len(own)) if _starts_trip(own[at - 1].row, own[at].row)]
        for trip in (own[first:end] for first, end in itertools.pairwise([0, *firsts, len(own)])):
            name, line = trip[0].row.text("plan_trip"), trip[0].row.text("line") or vehicle
            if len(trip) < 2:
                raise trip[0].row.error(f"trip {name} has only one stop. List its stops in consecutive rows")
            stops, lengths_m = tuple(call.stop for call in trip), tuple(_length_m(call.row) for call in trip[1:])
            pattern = patterns.setdefault((stops, lengths_m, line), Pattern(stops, None, line, (line,), lengths_m))
            times_s = np.array([(c.depart_s if c.arrive_s is None else c.arrive_s, c.depart_s) for c in trip])
            times_s -= trip[0].depart_s
            timing = timings.setdefault((pattern, times_s.tobytes()), Timing(pattern, *times_s.T))
            timetable.departures.append(Departure(name, timing, trip[0].depart_s, vehicle))


def _starts_trip(before: Row, row: Row) -> bool:
    """The repeats of a trip on frequencies share its name."""
    if before.text("plan_trip") != row.text("plan_trip"):
        return True
    last, number = before.optional_number("stop_sequence"), row.optional_number("stop_sequence")
    return last is not None and number is not None and number < last


def _length_m(row: Row) -> float | None:
    km = row.optional_number("km")
    if km is not None and not 0 <= km <= _LONGEST_LEG_KM:
        raise row.error(f"km {km:g} is no way between two stops. Give the kilometres from the row before, or nothing")
    return None if km is None else 1000 * km
