"""Turn a feed's trips into timings, with their stops and shapes."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pandas as pd

from coilplan.clock import parse_time_s
from coilplan.errors import InputError
from coilplan.findings import Finding
from coilplan.network_build.timetables import gtfs_times
from coilplan.network_build.timetables.gtfs_feed import Feed, numbers
from coilplan.network_build.timetables.gtfs_frequencies import TIME
from coilplan.network_build.timetables.gtfs_shapes import read_shapes, vertices_at
from coilplan.network_build.timetables.timetable import Pattern, Stop, Timing

CALLS = "stop_times.txt"
CALL_KEYS = ("trip_id", "stop_id", "stop_sequence")
OPTIONAL_CALL_KEYS = (
    *("arrival_time", "departure_time", "pickup_type", "drop_off_type", "shape_dist_traveled"),
    *("location_id", "location_group_id", "start_pickup_drop_off_window"),
)
_NO_POSITION = "a stop with no position in stops.txt. It is passed by"
_NO_END = "an end with no position in stops.txt, and no shape. It is cut short there"
_SHAPE_END = "an end with no position in stops.txt. It is assumed at the end of the shape"
_ZONES = "an on-demand zone between its stops. Only the way along the fixed stops is planned"
_BY_PHONE = "on-demand calls only. It counts as if it always ran; timetable.without_routes leaves its route out"
_MAJOR = (gtfs_times.ZEROS, gtfs_times.STRAY_END, gtfs_times.SEQUENCE, _BY_PHONE, _NO_END, _SHAPE_END)


class TripReader:
    """Trips that are alike share a timing. `calls` are the rows of stop_times.txt for `trips`."""

    def __init__(
        self, feed: Feed, trips: pd.DataFrame, calls: pd.DataFrame, routes: dict[str, tuple[str, ...]]
    ) -> None:
        self.feed, self.routes = feed, routes
        self.patterns: dict[tuple, Pattern] = {}
        self.timings: dict[tuple, Timing] = {}
        self._firsts: dict[str, Finding] = {}  # of each kind of fault
        self._faulty = Counter[str]()  # departures
        feed.note_surplus(CALLS, calls)
        calls = calls.assign(order=feed.parsed(CALLS, calls.stop_sequence, float, "a number"))
        calls = calls.sort_values("order", kind="stable")
        self.rows, self.lines = calls.groupby("trip_id").indices, calls.index.to_numpy()
        arrive_s, depart_s = (
            feed.parsed(CALLS, calls[key], parse_time_s, TIME, blank_ok=True)
            for key in ("arrival_time", "departure_time")
        )
        self.times_s = np.c_[
            np.where(np.isnan(arrive_s), depart_s, arrive_s), np.where(np.isnan(depart_s), arrive_s, depart_s)
        ]
        self.stops = _stops(feed, calls.stop_id)
        self.stop_of_row = pd.Index([stop.id for stop in self.stops]).get_indexer(calls.stop_id)
        self.stop_ids = calls.stop_id
        self.in_zone = ((calls.location_id != "") | (calls.location_group_id != "")).to_numpy()
        self.has_window = (calls.start_pickup_drop_off_window != "").to_numpy()
        self.pickups, self.drop_offs = numbers(calls.pickup_type), numbers(calls.drop_off_type)
        self.distances = numbers(calls.shape_dist_traveled)
        self.shapes = read_shapes(feed, set(trips.shape_id) - {""})

    def is_closed(self, trip: str) -> bool:
        """Whether nobody may get on or off."""
        rows = self.rows.get(trip, ())
        return len(rows) > 1 and bool((self.pickups[rows[:-1]] == 1).all() and (self.drop_offs[rows[1:]] == 1).all())

    def ends(self, trip: str) -> list[int]:
        """Those of the trip's first and last stop that have a position."""
        return [stop for stop in self.stop_of_row[self.rows[trip][[0, -1]]].tolist() if stop >= 0]

    def timing(self, trip: pd.Series) -> tuple[Timing, float] | str:
        """The trip's timing and first departure, or why it cannot be driven."""
        rows = self.rows.get(trip.trip_id, np.zeros(0, int))
        self._place_ends(trip, rows)
        placed = rows[self.stop_of_row[rows] >= 0]
        times_s = self.times_s[placed]
        if reason := self._why_not(rows, placed, times_s):
            return reason
        for row in np.setdiff1d(rows, placed)[:1] if len(placed) < len(rows) else ():
            self._fault(_ZONES if self.in_zone[row] else _NO_END if row in rows[[0, -1]] else _NO_POSITION, trip, row)
        if (self.pickups[placed[:-1]] == 2).all():
            self._fault(_BY_PHONE, trip, placed[0])
        if not gtfs_times.is_regular(times_s):
            lonlats = np.array([self.stops[stop].lonlat for stop in self.stop_of_row[placed]])
            if (order := gtfs_times.order_by_time(times_s, lonlats)) is not None:
                self._fault(gtfs_times.SEQUENCE, trip, placed[order[np.abs(order - np.sort(order)).argmax()]])
                placed, times_s, lonlats = placed[order], times_s[order], lonlats[order]
            for kind, at in gtfs_times.mend(times_s, lonlats):
                self._fault(kind, trip, placed[at])
        stops = tuple(self.stop_of_row[placed].tolist())
        shape, distances = self.shapes.get(trip.shape_id), self.distances[placed]
        key = (trip.route_id, trip.shape_id, stops, distances.tobytes() if shape else b"")
        if key not in self.patterns:
            names = self.routes[trip.route_id]
            self.patterns[key] = Pattern(stops, None, names[0], names)
            if shape:
                self.patterns[key] = replace(
                    self.patterns[key],
                    shape=shape.lonlats,
                    shape_source=shape.source,
                    vertices=vertices_at(shape, distances),
                )
        start_s, pattern = float(times_s[0, 1]), self.patterns[key]
        times_s -= start_s
        if (known := (pattern, times_s.tobytes())) not in self.timings:
            source = self.feed.source(CALLS, trip.trip_id, self.lines[placed])
            self.timings[known] = Timing(pattern, times_s[:, 0], times_s[:, 1], source=source)
        return self.timings[known], start_s

    def _place_ends(self, trip: pd.Series, rows: np.ndarray) -> None:
        """A first or last stop without a position gets that of the shape's end, for all trips from here on."""
        for end in (0, -1) if len(rows) > 1 and trip.shape_id in self.shapes else ():
            row, lonlat = rows[end], tuple(self.shapes[trip.shape_id].lonlats[end].tolist())
            if self.stop_of_row[row] < 0 and (name := self.stop_ids.iloc[row]):
                self.stop_of_row[(self.stop_ids == name).to_numpy()] = len(self.stops)
                self.stops.append(Stop(name, name, lonlat, self.feed.place(CALLS, self.lines[row])))
                self._fault(_SHAPE_END, trip, row)

    def _why_not(self, rows: np.ndarray, placed: np.ndarray, times_s: np.ndarray) -> str | None:
        untimed = not (times_s > 0).any()
        if (len(placed) < 2 and self.in_zone[rows].any()) or (untimed and self.has_window[rows].any()):
            return "It serves an on-demand zone or time window, and has no fixed way and times to plan."
        if len(rows) < 2:
            return f"It has {len(rows)} stop time(s) in stop_times.txt, and a trip needs two."
        if len(placed) < 2:
            return "Fewer than two of its stops have a position in stops.txt."
        return "None of its stops has a time in stop_times.txt." if untimed else None

    def _fault(self, kind: str, trip: pd.Series, row: int) -> None:
        self._faulty[kind] += int(trip.departures)
        if kind not in self._firsts:
            stop = self.stops[self.stop_of_row[row]] if self.stop_of_row[row] >= 0 else None
            at = f'at "{stop.name if stop else self.stop_ids.iloc[row]}" ' * (kind not in (_ZONES, _BY_PHONE))
            text = f"{at}trip {trip.trip_id} has {kind}."
            place = self.feed.place(CALLS, self.lines[row])
            self._firsts[kind] = Finding(text[0].upper() + text[1:], place, stop and stop.lonlat, major=kind in _MAJOR)

    def findings(self) -> list[Finding]:
        """One for each kind of fault that `timing` has met."""
        return [
            replace(first, text=first.text + f" {trips:,} trips are like that." * (trips > 1), trips=trips)
            for kind, first in self._firsts.items()
            for trips in [self._faulty[kind]]
        ]


def _stops(feed: Feed, used: pd.Series) -> list[Stop]:
    name, keys = "stops.txt", ("stop_id", "stop_lat", "stop_lon")
    table = feed.table(name, keys, ("stop_name",), where=("stop_id", set(used.unique()) - {""}))
    for row in table[table.duplicated("stop_id") & ~table.duplicated(list(keys))].itertuples():
        text = f'Stop id "{row.stop_id}" comes again with another position; its first row counts.'
        feed.notes.append(Finding(text, feed.place(name, row.Index)))
    table = table.drop_duplicates("stop_id")
    feed.note_surplus(name, table)
    lons, lats = (feed.parsed(name, table[key], float, "a number", blank_ok=True) for key in ("stop_lon", "stop_lat"))
    for row in table[(np.abs(lats) > 90) | (np.abs(lons) > 180)].itertuples():
        raise InputError(
            f'{feed.path}, {name}, line {row.Index}: "{row.stop_name or row.stop_id}" is at no place on Earth. '
            "Are latitude and longitude swapped?"
        )
    return [
        Stop(row.stop_id, row.stop_name or row.stop_id, (lon, lat), feed.place(name, row.Index))
        for row, lon, lat in zip(table.itertuples(), lons.tolist(), lats.tolist(), strict=True)
        if not np.isnan(lon + lat) and (lon, lat) != (0, 0)
    ]
