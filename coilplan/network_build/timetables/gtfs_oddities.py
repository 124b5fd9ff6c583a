"""Findings about a day's trips that are run as they stand: copies of trips, and long-distance coaches."""

import json
from collections import Counter, defaultdict

import numpy as np

from coilplan.clock import clock
from coilplan.findings import Finding
from coilplan.geo.plane import Plane, norms
from coilplan.network_build.timetables.timetable import Departure, Pattern, Timetable

_FAR_M = 75_000  # from the middle of the town
_MOST_COACHES = 0.34  # of the departures; with more, the feed is a region's


def copied_trips(timetable: Timetable) -> list[Finding]:
    """A copy may be a relief bus or a slip, which only the operator knows."""
    firsts: dict[tuple, Departure] = {}
    copies = []
    for each in timetable.departures:
        timing = each.timing
        first = firsts.setdefault((timing.pattern.line, timing.pattern.stops, each.start_s, timing.arrive_s[-1]), each)
        if first is not each:
            copies.append((each, first))
    if not copies:
        return []
    copy, first = copies[0]
    text = (
        f"Trip {copy.trip} is a duplicate of trip {first.trip}: the same stops from {clock(copy.start_s)}. "
        f"Duplicates ({len(copies):,} in all) are run too. If they are no relief buses, remove them from the feed."
    )
    stop = timetable.stops[copy.timing.pattern.stops[0]]
    return [Finding(text, copy.timing.source.place(0), stop.lonlat, trips=len(copies), major=True)]


def coaches(timetable: Timetable) -> list[Finding]:
    """Routes that go far from where most trips stay. One stop alone may be misplaced, unless it takes long to reach."""
    counts = Counter(each.timing for each in timetable.departures)
    if not counts:
        return []
    lonlats = np.array([stop.lonlat for stop in timetable.stops])
    plane = Plane(lonlats[[each.timing.pattern.stops[0] for each in timetable.departures]])
    away_m = norms(plane.metres(lonlats))
    routes: dict[tuple[str, ...], list[tuple[Pattern, int]]] = defaultdict(list)
    for timing, count in counts.items():
        if away_m[list(timing.pattern.stops)].max() > _FAR_M and timing.arrive_s[-1] > 3600:
            routes[timing.pattern.route_names].append((timing.pattern, count))
    trips = sum(count for own in routes.values() for _, count in own)
    if not 0 < trips <= _MOST_COACHES * len(timetable.departures):
        return []
    farthest = max((stop for own in routes.values() for pattern, _ in own for stop in pattern.stops), key=away_m.item)
    stop, ids = timetable.stops[farthest], json.dumps(sorted(names[-1] for names in routes), ensure_ascii=False)
    text = (
        f'{trips:,} trips look like long-distance coaches: they go as far as "{stop.name}", '
        f"{away_m[farthest] / 1000:,.0f} km away. To leave them out, set timetable.without_routes = {ids}, "
        "or name the town in timetable.area."
    )
    return [Finding(text, stop.place, stop.lonlat, trips=trips, major=True)]
