"""One service day's bus trips from a GTFS feed."""

import itertools
import re
from collections import Counter, defaultdict
from pathlib import Path

import numpy as np
import pandas as pd
import shapely

from coilplan.errors import InputError
from coilplan.findings import Finding, Notes
from coilplan.network_build.settings import TimetableSettings
from coilplan.network_build.timetables.gtfs_area import cut_to_area
from coilplan.network_build.timetables.gtfs_calendar import Calendar
from coilplan.network_build.timetables.gtfs_day import service_day
from coilplan.network_build.timetables.gtfs_feed import Feed
from coilplan.network_build.timetables.gtfs_frequencies import Frequencies, Repeats
from coilplan.network_build.timetables.gtfs_links import with_linked_trips
from coilplan.network_build.timetables.gtfs_oddities import coaches, copied_trips
from coilplan.network_build.timetables.gtfs_references import calls_without_trip, trips_without_service
from coilplan.network_build.timetables.gtfs_routes import bus_trips, require_known_types
from coilplan.network_build.timetables.gtfs_trips import CALL_KEYS, CALLS, OPTIONAL_CALL_KEYS, TripReader
from coilplan.network_build.timetables.timetable import Departure, Timetable, require_few_departures
from coilplan.optimize.plan import LeftOut

_DEPOT_NAMES = re.compile(r"d[eé]p[oóô]|garage|\byard\b|betriebshof|remise|rimessa|cochera|zajezdnia|stalling", re.I)
_DEPOT_SHARE = 0.2  # of the closed trips, which start or end at a stop that may be a depot


def read_gtfs(
    path: Path,
    settings: TimetableSettings,
    notes: Notes,
    area: shapely.Geometry | None = None,
    encoding: str | None = None,
) -> Timetable:
    feed = Feed(path, notes, encoding)
    cut = cut_to_area(feed, area, CALL_KEYS, OPTIONAL_CALL_KEYS) if area else None
    routes, all_trips = bus_trips(feed, settings, set(cut.calls.trip_id.unique()) if cut else None)
    frequencies = Frequencies(feed, all_trips.trip_id)
    all_trips["departures"] = frequencies.departures(all_trips.trip_id)
    all_trips["inside"] = all_trips.trip_id.isin(cut.inside) if cut else True
    if cut and not all_trips.inside.any():
        raise InputError(f"No bus trip of {path} has most of its stops in timetable.area. Make the area larger.")
    calendar = Calendar(feed, set(all_trips.service_id))
    day = service_day(calendar, settings.date, all_trips[all_trips.inside & all_trips.is_bus], notes)
    notes += trips_without_service(calendar, all_trips[all_trips.inside])
    running = all_trips[all_trips.service_id.isin(calendar.services_on(day))]
    trips = running[running.inside]
    require_known_types(feed, trips)
    if cut:
        notes.append(
            f"Only the {trips.departures.sum():,.0f} departures with most of their stops in timetable.area are part of "
            f"the study; {running.departures[~running.inside].sum():,.0f} others call there."
        )
    require_few_departures(trips.departures.sum(), path)
    feed.note_surplus("trips.txt", trips)
    if cut:
        calls = cut.calls[cut.calls.trip_id.isin(trips.trip_id)]
    else:
        calls = feed.table(CALLS, CALL_KEYS, OPTIONAL_CALL_KEYS, where=("trip_id", trips.trip_id))
        notes += calls_without_trip(feed)
    return _timetable(TripReader(feed, trips, calls, routes), trips, frequencies.repeats(trips.trip_id), notes)


def _timetable(reader: TripReader, trips: pd.DataFrame, repeats: dict[str, Repeats], notes: Notes) -> Timetable:
    timetable = Timetable(reader.stops, [])
    is_closed = np.array([reader.is_closed(trip) for trip in trips.trip_id])
    if is_closed.all():
        notes.append("All trips are closed to passengers, so that is not taken as the mark of an empty run.")
        is_closed[:] = False
    agencies = {}
    for trip in trips[~is_closed].itertuples():
        found, own = reader.timing(trip), repeats.get(trip.trip_id)
        if isinstance(found, str):
            timetable.left_out += [LeftOut(trip=trip.trip_id, reason=found)] * (len(own.starts_s) if own else 1)
            continue
        block, starts_s = ("" if own and not own.exact else trip.block_id), own.starts_s if own else [found[1]]
        timetable.departures += [Departure(trip.trip_id, found[0], start_s, block) for start_s in starts_s]
        agencies[trip.trip_id] = trip.agency_id
    departures = _untangled(timetable.departures, agencies, set(repeats))
    timetable.departures = with_linked_trips(reader.feed, departures, set(repeats), notes)
    if is_closed.any():
        _take_as_empty_runs(timetable, reader, trips[is_closed], notes)
    notes += [*reader.findings(), *copied_trips(timetable), *coaches(timetable)]
    return timetable


def _untangled(departures: list[Departure], agencies: dict[str, str], repeated: set[str]) -> list[Departure]:
    """Where a block's trips overlap, its id is shared by several agencies, or its repeats need several vehicles."""

    def tangled() -> set[str]:
        blocks = defaultdict(list)
        for each in sorted(departures, key=lambda each: (each.start_s, each.end_s)):
            blocks[each.block].append(each)
        return {name for name, own in blocks.items() if any(a.end_s > b.start_s for a, b in itertools.pairwise(own))}

    owners = Counter(block for block, _ in {(each.block, agencies[each.trip]) for each in departures if each.block})
    shared = {block for block in tangled() if owners[block] > 1}
    departures = [d._replace(block=f"{agencies[d.trip]}:{d.block}") if d.block in shared else d for d in departures]
    crowded = tangled()
    return [d._replace(block="") if d.block in crowded and d.trip in repeated else d for d in departures]


def _take_as_empty_runs(timetable: Timetable, reader: TripReader, closed: pd.DataFrame, notes: Notes) -> None:
    """The plan makes empty runs of its own. The feed's tell where the depot is."""
    served = {stop for pattern in reader.patterns.values() for stop in pattern.stops}
    ends = Counter(stop for trip in closed.trip_id for stop in reader.ends(trip))

    def likelihood(stop: int) -> tuple[bool, bool, int]:
        return bool(_DEPOT_NAMES.search(reader.stops[stop].name)), stop not in served, ends[stop]

    common = [stop for stop, count in ends.items() if count >= _DEPOT_SHARE * len(closed)]
    depot = max(common, key=likelihood, default=None)
    if depot is not None and (depot not in served or 2 * ends[depot] > len(closed) > 1):
        timetable.likely_depot = reader.stops[depot]
    count = int(closed.departures.sum())
    text = (
        f"{count:,} trips, such as {closed.trip_id.iloc[0]}, are closed to passengers. They are taken for empty runs "
        "and not for service; the plan makes its own."
    )
    place = reader.feed.place(CALLS, reader.lines[reader.rows[closed.trip_id.iloc[0]][0]])
    notes.append(Finding(text, place, timetable.likely_depot and timetable.likely_depot.lonlat, count, major=True))
