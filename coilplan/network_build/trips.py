"""Write the day's trips out as a table, with the runs that can connect them, and collect their distinct legs."""

import itertools
import math
from collections import defaultdict
from functools import cache

import numpy as np

from coilplan.geo.plane import norms
from coilplan.geo.roads import Spot
from coilplan.geo.router import Router
from coilplan.network_build.depots import nearest_depot
from coilplan.network_build.links import Leg
from coilplan.network_build.service import Service
from coilplan.network_build.settings import BuildSettings
from coilplan.network_build.timetables.timetable import Departure, Timing
from coilplan.optimize.instance import Course, EmptyRun, Trip, TripTable

_BLOCK_TOLERANCE_S = 180.0  # the operator knows its empty runs better than road speeds do
_SURE_MS = 5.0  # in a straight line; an empty run with time for that is not routed to see whether it fits


class TableMaker:
    """The depots are the stops after the timetable's last. The table's links index `legs`."""

    def __init__(self, service: Service, router: Router, depots: list[Spot], settings: BuildSettings) -> None:
        self.service, self.router, self.settings = service, router, settings
        stops = len(service.timetable.stops)
        self.depots = dict(enumerate(depots, stops))
        self.spots = service.spots | self.depots
        self.departures = sorted(service.timetable.departures, key=lambda each: (each.start_s, self._end_s(each)))
        self.legs: list[Leg] = []
        self.leg_stops: list[tuple[int, int]] = []  # where each leg starts and ends
        self.unusable_blocks: dict[str, tuple[int, ...]] = {}
        self._known: dict[tuple, int] = {}
        self._route = cache(lambda start, end: router.route(self.spots[start], self.spots[end], backwards=end >= stops))

    def table(self) -> TripTable:
        """Also fills `legs`, `leg_stops` and `unusable_blocks`."""
        timings = {timing: index for index, (timing, _) in enumerate(self.service.runs.most_common())}
        courses = tuple(self._course(timing) for timing in timings)
        trips = [Trip(each.trip, timings[each.timing], each.start_s) for each in self.departures]
        self._join_blocks(trips)
        first_end_s: dict[int, float] = {}  # by last stop
        last_start_s: dict[int, float] = {}  # by first stop
        for departure in self.departures:
            stops = departure.timing.pattern.stops
            last_start_s[stops[0]] = departure.start_s
            first_end_s[stops[-1]] = min(first_end_s.get(stops[-1], math.inf), self._end_s(departure))
        blocks_are_duties = self.service.timetable.blocks_are_duties
        return TripTable(
            courses=courses,
            trips=tuple(trips),
            empty_runs=() if blocks_are_duties else tuple(self._empty_runs(first_end_s, last_start_s)),
            depots=tuple(self.depots),
            depot_runs=tuple(self._depot_runs(list(last_start_s), list(first_end_s))),
            depots_assumed=not self.settings.timetable.depots,
            blocks_are_duties=blocks_are_duties,
        )

    def _end_s(self, departure: Departure) -> float:
        return departure.start_s + float(self.service.times_s[departure.timing][0][-1])

    def _course(self, timing: Timing) -> Course:
        pattern, (arrive_s, depart_s) = timing.pattern, self.service.times_s[timing]
        runs_s, dwells_s = (arrive_s[1:] - depart_s[:-1]).tolist(), (depart_s - arrive_s)[1:].tolist()
        links = []
        for at, (path, run_s, dwell_s) in enumerate(
            zip(self.service.matched[pattern].legs, runs_s, dwells_s, strict=True)
        ):
            start, end = (self.spots[stop] for stop in pattern.stops[at : at + 2])
            leg = Leg(path, start, end, run_s, dwell_s, pattern.line, dwell_s + self.settings.timetable.late_s)
            links.append(self._register((pattern, at, run_s, dwell_s), leg, pattern.stops[at], pattern.stops[at + 1]))
        return Course(
            stops=np.array(pattern.stops, np.int32),
            depart_s=depart_s,
            links=np.array(links, np.int32),
            line=pattern.line,
            route_names=pattern.route_names,
        )

    def _join_blocks(self, trips: list[Trip]) -> None:
        blocks: dict[str, list[int]] = defaultdict(list)
        for index, departure in enumerate(self.departures):
            if departure.block:
                blocks[departure.block].append(index)
        for block, own in blocks.items():
            turns = [self._turn(before, after) for before, after in itertools.pairwise(own)]
            drivable = turns and all(self._is_drivable(*turn) for turn in turns)
            if not drivable and not self.service.timetable.blocks_are_duties:
                self.unusable_blocks[block] = tuple(own)
                continue
            for index in own:
                trips[index] = trips[index]._replace(block=block)
            for (before, after), turn in zip(itertools.pairwise(own), turns, strict=True):
                trips[before] = trips[before]._replace(successor=after, successor_link=self._empty_link(*turn))

    def _turn(self, trip: int, later: int) -> tuple[int, int, float]:
        """Where the one trip ends, where the other starts, and the time between them."""
        before, after = self.departures[trip], self.departures[later]
        return before.timing.pattern.stops[-1], after.timing.pattern.stops[0], after.start_s - self._end_s(before)

    def _is_drivable(self, start: int, end: int, gap_s: float) -> bool:
        straight_m = float(norms(np.subtract(self.spots[end].point, self.spots[start].point)))
        if gap_s < 0 or gap_s >= max(3600, straight_m / _SURE_MS) or self.spots[start] == self.spots[end]:
            return gap_s >= 0
        path = self._route(start, end)
        return path.time_s * (0.5 if path.off_road else self.settings.roads.speed_share) <= gap_s + _BLOCK_TOLERANCE_S

    def _empty_runs(self, first_end_s: dict[int, float], last_start_s: dict[int, float]) -> list[EmptyRun]:
        """Those within the limit that fit between some two trips."""
        runs, starts = [], self.router.ends([self.spots[stop] for stop in last_start_s])
        for last, end_s in first_end_s.items():
            estimates_s = self.router.times_s(self.spots[last], starts, self.settings.timetable.max_empty_run_s)
            for (first, start_s), estimate_s in zip(last_start_s.items(), estimates_s.tolist(), strict=True):
                if estimate_s < math.inf and end_s <= start_s and self._route(last, first).time_s <= start_s - end_s:
                    runs.append(self._run(last, first, estimate_s))
        return runs

    def _depot_runs(self, first_stops: list[int], last_stops: list[int]) -> list[EmptyRun]:
        stops, spots = list(self.depots), list(self.depots.values())

        def depots_of(stop: int) -> list[int]:
            return stops if self.settings.timetable.depots else [stops[nearest_depot(spots, self.spots[stop])]]

        pairs = [(depot, stop) for stop in first_stops for depot in depots_of(stop)]
        pairs += [(stop, depot) for stop in last_stops for depot in depots_of(stop)]
        runs = [self._run(start, end, self._route(start, end).time_s) for start, end in pairs]
        for depot, spot in self.depots.items():  # a stay there has no time for any other way
            stay = Leg(self._route(depot, depot), spot, spot, time_s=0.0)
            runs.append(EmptyRun(depot, depot, self._register((depot,), stay, depot, depot)))
        return runs

    def _run(self, start: int, end: int, estimate_s: float) -> EmptyRun:
        straight_m = float(norms(np.subtract(self.spots[end].point, self.spots[start].point)))
        return EmptyRun(start, end, self._empty_link(start, end), estimate_s, straight_m)

    def _empty_link(self, start: int, end: int, gap_s: float = math.inf) -> int:
        """Where the timetable allows less than road speeds need, the timetable is believed."""
        path = self._route(start, end)
        time_s = min(path.time_s, gap_s)
        spare_s = self.settings.timetable.late_s if gap_s < path.time_s else math.inf
        return self._register(
            (start, end, time_s), Leg(path, self.spots[start], self.spots[end], time_s, spare_s=spare_s), start, end
        )

    def _register(self, key: tuple, leg: Leg, start: int, end: int) -> int:
        index = self._known.setdefault(key, len(self.legs))
        if index == len(self.legs):
            self.legs.append(leg)
            self.leg_stops.append((start, end))
        return index
