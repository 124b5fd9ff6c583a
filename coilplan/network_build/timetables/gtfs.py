"""One service day's bus trips from a GTFS feed."""

from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd

from coilplan.clock import DAY_S, parse_time_s
from coilplan.errors import InputError
from coilplan.findings import Notes
from coilplan.geo.plane import straight_along_m
from coilplan.network_build.settings import TimetableSettings
from coilplan.network_build.timetables.gtfs_calendar import services_on
from coilplan.network_build.timetables.gtfs_feed import Feed
from coilplan.network_build.timetables.gtfs_links import with_linked_trips
from coilplan.network_build.timetables.timetable import (
    Departure,
    Pattern,
    Stop,
    Timetable,
    Timing,
    chosen,
    require_few_departures,
)
from coilplan.optimize.plan import LeftOut

_BUS_TYPES = {3, 11, *range(200, 300), *range(700, 900)}  # bus and trolleybus; extended: coach, bus, trolleybus
_ASSUMED_KMH = 15
_TIME = "a time (HH:MM:SS)"


def read_gtfs(path: Path, settings: TimetableSettings, notes: Notes) -> Timetable:
    feed = Feed(path, notes)
    routes, trips = _bus_trips(feed, settings, notes)
    repeats = repeats_of(feed, trips)
    trips["departures"] = trips.trip_id.map(repeats.groupby("trip_id")["count"].sum()).fillna(1)
    date, services = services_on(feed, settings.date, trips.groupby("service_id").departures.sum().to_dict())
    trips = trips[trips.service_id.isin(services)]
    require_few_departures(trips.departures.sum(), path)
    notes.append(f"The service day is {date:%A} {date}{'' if settings.date else ', the busiest in the feed'}.")
    starts: dict[str, list[float]] = {}
    for trip, first_s, headway_s, count in repeats[repeats.trip_id.isin(trips.trip_id)].itertuples(index=False):
        starts.setdefault(trip, []).extend((first_s + headway_s * np.arange(count)).tolist())
    reader, timetable = _TripReader(feed, trips, routes), Timetable([], [])
    for trip in trips.itertuples():
        found = reader.timing(trip)
        if isinstance(found, str):
            timetable.left_out += [LeftOut(trip=trip.trip_id, reason=found)] * int(trip.departures)
            continue
        block = "" if trip.trip_id in starts else trip.block_id  # one vehicle cannot run all repeats of a trip
        timetable.departures += [
            Departure(trip.trip_id, found[0], s, block) for s in starts.get(trip.trip_id, [found[1]])
        ]
    timetable.departures = with_linked_trips(feed, timetable.departures, set(starts), notes)
    timetable.stops = reader.stops
    notes += [text.format(count) for text, count in reader.mended.items()]
    return timetable


def _bus_trips(
    feed: Feed, settings: TimetableSettings, notes: Notes
) -> tuple[dict[str, tuple[str, ...]], pd.DataFrame]:
    """The names of each chosen bus route, its line name first, and the trips of those routes."""
    routes = feed.table("routes.txt", ("route_id", "route_type"), ("agency_id", "route_short_name", "route_long_name"))
    trips = feed.table("trips.txt", ("trip_id", "route_id", "service_id"), ("block_id", "shape_id"))
    if unknown := (~trips.route_id.isin(routes.route_id)).sum():
        notes.append(f"{unknown} trips name a route that routes.txt lacks, and are not taken for bus trips.")
    is_bus = np.isin(feed.parsed("routes.txt", routes.route_type, float, "a number"), list(_BUS_TYPES))
    if not is_bus.any():
        raise InputError(
            f"{feed.path} has no bus routes, only route types {', '.join(routes.route_type.unique())}. Use a bus feed."
        )
    if not is_bus.all():
        notes.append(f"{(~is_bus).sum()} routes of other modes than bus are not part of the study.")
    routes = routes[is_bus]
    if settings.agencies:
        agencies = feed.table("agency.txt", ("agency_name",), ("agency_id",))
        names = dict(zip(agencies.agency_id, agencies.agency_name, strict=True))
        owners = [
            (names.get(own, agencies.agency_name.iloc[0] if len(agencies) == 1 else ""), own)
            for own in routes.agency_id
        ]
        routes = routes[chosen(settings.agencies, owners, "timetable.agencies", f"the bus routes of {feed.path.name}")]
    all_names = [
        (route.route_short_name or route.route_long_name or route.route_id, route.route_long_name, route.route_id)
        for route in routes.itertuples()
    ]
    keep = chosen(settings.routes, all_names, "timetable.routes", feed.path.name)
    kept: dict[str, tuple[str, ...]] = {own[-1]: own for own, wanted in zip(all_names, keep, strict=True) if wanted}
    trips = trips[trips.route_id.isin(kept)]
    if repeated := trips.trip_id.duplicated().sum():
        notes.append(f"{repeated} rows of trips.txt repeat a trip_id; the first row of each counts.")
    return kept, trips.drop_duplicates("trip_id").copy()


def repeats_of(feed: Feed, trips: pd.DataFrame) -> pd.DataFrame:
    """The `trip_id`, `first_s`, `headway_s` and `count` of each period in which one of `trips` repeats."""
    table = feed.table("frequencies.txt", ("trip_id", "start_time", "end_time", "headway_secs"), may_lack=True)
    table = table[table.trip_id.isin(trips.trip_id)]
    first_s, end_s = (
        feed.parsed("frequencies.txt", table[key], parse_time_s, _TIME) for key in ("start_time", "end_time")
    )
    headway_s = feed.parsed(
        "frequencies.txt", table.headway_secs, lambda text: float(text) if float(text) > 0 else np.nan, "above 0"
    )
    end_s = np.where(end_s < first_s, end_s + DAY_S, end_s)
    count = np.maximum(1, np.ceil((end_s - first_s) / headway_s))
    return pd.DataFrame({"trip_id": table.trip_id, "first_s": first_s, "headway_s": headway_s, "count": count})


class _TripReader:
    """Turns trips into timings; trips that are alike share one."""

    def __init__(self, feed: Feed, trips: pd.DataFrame, routes: dict[str, tuple[str, ...]]) -> None:
        self.routes, self.mended = routes, Counter[str]()
        self.patterns: dict[tuple, Pattern] = {}
        self.timings: dict[tuple, Timing] = {}
        name = "stop_times.txt"
        times = feed.table(name, ("trip_id", "stop_id", "stop_sequence"), ("arrival_time", "departure_time"))
        times = times[times.trip_id.isin(trips.trip_id)]
        times = times.assign(order=feed.parsed(name, times.stop_sequence, float, "a number")).sort_values(
            "order", kind="stable"
        )
        self.rows = times.groupby("trip_id").indices
        arrive_s, depart_s = (
            feed.parsed(name, times[key], parse_time_s, _TIME, blank_ok=True)
            for key in ("arrival_time", "departure_time")
        )
        self.times_s = np.c_[
            np.where(np.isnan(arrive_s), depart_s, arrive_s), np.where(np.isnan(depart_s), arrive_s, depart_s)
        ]
        self.stops = _stops(feed, times.stop_id)
        self.stop_of_row = pd.Index([stop.id for stop in self.stops]).get_indexer(times.stop_id)
        self.shapes = _shapes(feed, trips.shape_id)

    def timing(self, trip: pd.Series) -> tuple[Timing, float] | str:
        """The trip's timing and first departure, or why it cannot be driven."""
        rows = self.rows.get(trip.trip_id, np.zeros(0, int))
        if len(rows) < 2:
            return f"It has {len(rows)} stop time(s) in stop_times.txt, and a trip needs two."
        placed = rows[self.stop_of_row[rows] >= 0]
        if len(placed) < 2:
            return "Fewer than two of its stops have a position in stops.txt."
        if len(placed) < len(rows):
            self.mended["{} trips call at stops with no position in stops.txt, and pass them by."] += 1
        times_s = self.times_s[placed]
        if np.isnan(times_s).all():
            return "None of its stops has a time in stop_times.txt."
        flat, given = times_s.reshape(-1), ~np.isnan(times_s.reshape(-1))
        if (np.diff(flat[given]) < 0).any():
            flat[given] += DAY_S * np.cumsum(np.diff(flat[given], prepend=flat[given][0]) < -DAY_S / 2)
            flat[given] = np.maximum.accumulate(flat[given])
            self.mended[
                "{} trips have times that run backwards; each was read as past midnight or as the time before it."
            ] += 1
        if np.isnan(times_s[[0, -1]]).any():
            _extend_to_ends(times_s, np.array([self.stops[stop].lonlat for stop in self.stop_of_row[placed]]))
            self.mended[
                "{} trips have no time at their first or last stop. It is assumed from the trip's own pace, "
                f"or else from {_ASSUMED_KMH} km/h in straight lines."
            ] += 1
        key = (trip.route_id, trip.shape_id, tuple(self.stop_of_row[placed].tolist()))
        if key not in self.patterns:
            names = self.routes[trip.route_id]
            self.patterns[key] = Pattern(key[2], self.shapes.get(trip.shape_id), names[0], names)
        start_s, pattern = float(times_s[0, 1]), self.patterns[key]
        times_s -= start_s
        return self.timings.setdefault((pattern, times_s.tobytes()), Timing(pattern, *times_s.T)), start_s


def _extend_to_ends(times_s: np.ndarray, lonlats: np.ndarray) -> None:
    """Fill in the first and last of a trip's (arrival, departure) rows, where they are blank."""
    along_m, (first, last) = straight_along_m(lonlats), np.flatnonzero(~np.isnan(times_s[:, 0]))[[0, -1]]
    known_m, known_s = along_m[last] - along_m[first], times_s[last, 0] - times_s[first, 1]
    pace_s_per_m = known_s / known_m if known_m > along_m[-1] / 4 and known_s > 0 else 3.6 / _ASSUMED_KMH
    if first > 0:
        times_s[0] = times_s[first, 0] - round(along_m[first] * pace_s_per_m)
    if last < len(times_s) - 1:
        times_s[-1] = times_s[last, 1] + round((along_m[-1] - along_m[last]) * pace_s_per_m)


def _stops(feed: Feed, used: pd.Series) -> list[Stop]:
    table = feed.table("stops.txt", ("stop_id", "stop_lat", "stop_lon"), ("stop_name",))
    table = table[table.stop_id.isin(used)].drop_duplicates("stop_id")
    lons, lats = (
        feed.parsed("stops.txt", table[key], float, "a number", blank_ok=True) for key in ("stop_lon", "stop_lat")
    )
    for line in table.index[(np.abs(lats) > 90) | (np.abs(lons) > 180)][:1]:
        raise InputError(
            f"{feed.path}, stops.txt, line {line}: that is no place on Earth. Are latitude and longitude swapped?"
        )
    return [
        Stop(stop_id, name or stop_id, (lon, lat))
        for stop_id, name, lon, lat in zip(table.stop_id, table.stop_name, lons.tolist(), lats.tolist(), strict=True)
        if not np.isnan(lon + lat) and (lon, lat) != (0, 0)
    ]


def _shapes(feed: Feed, used: pd.Series) -> dict[str, np.ndarray]:
    keys = ("shape_pt_lon", "shape_pt_lat", "shape_pt_sequence")
    table = feed.table("shapes.txt", ("shape_id", *keys), may_lack=True)
    table = table[table.shape_id.isin(used)]
    values = np.stack([feed.parsed("shapes.txt", table[key], float, "a number", blank_ok=True) for key in keys], axis=1)
    usable = (np.abs(values[:, :2]) <= (180, 90)).all(axis=1) & values[:, :2].any(axis=1)
    return {
        shape: values[rows[usable[rows]][np.argsort(values[rows[usable[rows]], 2], kind="stable")], :2]
        for shape, rows in table.groupby("shape_id").indices.items()
    }
