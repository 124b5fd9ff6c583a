"""A timetable laid on the roads: where each stop is, the path of each leg, and a time at every stop."""

import itertools
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from coilplan.findings import Finding, Notes
from coilplan.geo.matching import Matched, match
from coilplan.geo.plane import Plane
from coilplan.geo.roads import OFF_ROAD, Roads, Spot
from coilplan.geo.settings import RoadSettings
from coilplan.network_build.plausibility.naming import road_gap
from coilplan.network_build.plausibility.review import Review
from coilplan.network_build.timetables.timetable import Pattern, Timetable, Timing


@dataclass(frozen=True)
class Service:
    timetable: Timetable
    spots: dict[int, Spot]  # of each stop that is served
    matched: dict[Pattern, Matched]
    times_s: dict[Timing, tuple[np.ndarray, np.ndarray]]  # arrivals and departures, none left blank
    runs: Counter[Timing]  # departures a day

    def length_m(self, pattern: Pattern) -> float:
        return sum(leg.length_m for leg in self.matched[pattern].legs)


def lay_on_roads(
    timetable: Timetable,
    roads: Roads,
    plane: Plane,
    settings: RoadSettings,
    notes: Notes,
    on_share: Callable[[float], None],
) -> Service:
    """The service's timetable is the given one, with the repairs that its review makes."""
    review = Review(timetable, roads, plane, notes)
    timetable, runs = review.timetable, review.runs
    matched, spots = {}, dict[int, Spot]()
    for done, (pattern, pace) in enumerate(review.paces.items()):
        on_share(done / len(review.paces))
        stops_m = review.stops_m[list(pattern.stops)]
        matched[pattern] = match(roads, stops_m, review.on_shape(pattern), pace.reaches_m(stops_m), settings)
        for at, length_m in enumerate(pattern.lengths_m):
            if length_m is not None:
                matched[pattern].legs[at] = replace(matched[pattern].legs[at], length_m=length_m)
        for stop, spot in zip(pattern.stops, matched[pattern].spots, strict=True):
            if stop not in spots or (spots[stop].edge == OFF_ROAD and spot.edge != OFF_ROAD):
                spots[stop] = spot
    if blank := sum(
        count for timing, count in runs.items() if np.isnan(timing.arrive_s[:-1]).any() and not timing.speed_kmh
    ):
        notes.append(f"{blank} trips have stops without a time; those times are spread by distance.")
    notes += _road_gaps(review, matched)
    legs = [leg for own in matched.values() for leg in own.legs]
    if off_road := sum(leg.off_road for leg in legs):
        notes.append(
            f"{sum(spot.edge == OFF_ROAD for spot in spots.values())} of {len(spots)} stops and {off_road} of"
            f" {len(legs)} distinct legs lie off the road data. Those legs follow the shape, or else a straight line"
            f" times {settings.off_road_factor:g}, and allow no detours."
        )
    return Service(
        timetable, spots, matched, {timing: _filled(timing, matched[timing.pattern]) for timing in runs}, runs
    )


def _road_gaps(review: Review, matched: dict[Pattern, Matched]) -> list[Finding]:
    """Legs between two stops on the roads that no road joins as the shape or the times say."""
    trips = Counter[tuple[int, ...]]()
    for pattern, (spots, legs) in matched.items():
        for at, leg in enumerate(legs):
            if leg.off_road and OFF_ROAD not in (spots[at].edge, spots[at + 1].edge):
                trips[pattern.stops[at : at + 2]] += review.trips[pattern]
    stops = review.timetable.stops
    return [road_gap(stops[start], stops[end], count) for (start, end), count in trips.items()]


def _filled(timing: Timing, matched: Matched) -> tuple[np.ndarray, np.ndarray]:
    along_m = np.cumsum([0.0, *(leg.length_m + 1e-6 for leg in matched.legs)])
    arrive_s, depart_s = timing.arrive_s.copy(), timing.depart_s.copy()
    if np.isnan(arrive_s[-1]):
        needed_s = along_m[-1] * 3.6 / timing.speed_kmh if timing.speed_kmh else sum(leg.time_s for leg in matched.legs)
        arrive_s[-1] = min(np.ceil(needed_s), timing.most_s)
    # Standing before the first stop and after the last belongs to the layover.
    arrive_s[0], depart_s[-1] = depart_s[0], arrive_s[-1]
    given = np.flatnonzero(~np.isnan(arrive_s))
    for first, last in itertools.pairwise(given):
        if last > first + 1:
            between = slice(first + 1, last)
            times_s = np.interp(along_m[between], along_m[[first, last]], [depart_s[first], arrive_s[last]])
            arrive_s[between] = depart_s[between] = times_s
    return arrive_s, depart_s
