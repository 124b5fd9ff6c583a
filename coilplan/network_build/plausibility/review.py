"""Hear the witnesses on every stop pattern, repair the timetable, and name the culprits."""

from collections import Counter, defaultdict
from dataclasses import replace

import numpy as np

from coilplan.errors import InputError
from coilplan.findings import Finding, Notes
from coilplan.geo.locating import OFF_SHAPE_M, OnShape
from coilplan.geo.plane import Plane, norms, straight_along_m
from coilplan.geo.roads import Roads
from coilplan.network_build.plausibility import naming
from coilplan.network_build.plausibility.durations import without_stray_hours
from coilplan.network_build.plausibility.pace import ROUNDING_S, TOP_MS, pace_of, paces, straight_legs_m
from coilplan.network_build.plausibility.shapes import Placed, place
from coilplan.network_build.plausibility.stops import Call, Vote, calls
from coilplan.network_build.timetables.timetable import Pattern, Timetable, Timing

_HOPELESS_M, _HOPELESS_MS = 100_000, 4 * TOP_MS


def reachable_stops(timetable: Timetable) -> list[int]:
    """The served stops that a bus can reach in time from some neighbour. They say where the town is."""
    lonlats, served, reached = np.array([stop.lonlat for stop in timetable.stops]), set[int](), set[int]()
    for pattern, timing in {each.timing.pattern: each.timing for each in timetable.departures}.items():
        stops, pace = np.array(pattern.stops), pace_of(timing)
        legs_m = np.diff(straight_along_m(lonlats[stops]))
        possible = legs_m <= TOP_MS * (pace.by_leg(pace.spans_s, len(legs_m), np.inf) + ROUNDING_S)
        served.update(pattern.stops)
        reached.update(stops[:-1][possible].tolist(), stops[1:][possible].tolist())
    return sorted(reached or served)


class Review:
    """Afterwards `timetable` is the repaired one, and `paces` and `on_shape` hold for its patterns."""

    def __init__(self, timetable: Timetable, roads: Roads, plane: Plane, notes: Notes) -> None:
        self.timetable, self.roads, self.plane, self.notes = timetable, roads, plane, notes
        self.stops_m = plane.metres(np.array([stop.lonlat for stop in timetable.stops]))
        self.on_road = np.zeros(len(self.stops_m), bool)
        self.on_road[roads.nearby(np.nan_to_num(self.stops_m, posinf=1e9), OFF_SHAPE_M).owner] = True
        self._placed: dict[Pattern, Placed] = {}
        self._calls: dict[Pattern, list[Call]] = {}
        self._judged: set[int] = set()
        self._hear()
        while not timetable.blocks_are_duties and self._repair_worst_stops():  # a planner's own stay as given
            self._hear()
        if not timetable.blocks_are_duties:
            self.timetable = without_stray_hours(self.timetable, self.paces, self.stops_m, notes)
            self._hear()
        self._note_doubtful_stops()
        self._note_shapes()
        self._note_speeds()

    def on_shape(self, pattern: Pattern) -> OnShape | None:
        return self._placed[pattern].on_shape

    def _hear(self) -> None:
        self.runs = Counter(departure.timing for departure in self.timetable.departures)
        self.paces = paces(self.runs, self.stops_m)
        self.trips = Counter(departure.timing.pattern for departure in self.timetable.departures)
        for pattern in self.paces.keys() - self._calls.keys():
            stops, pace, placed = self.stops_m[list(pattern.stops)], self.paces[pattern], Placed(None)
            if pattern.shape is not None and len(pattern.shape) > 1:
                placed = place(stops, self.plane.metres(pattern.shape), pattern.vertices, pace, self.roads)
            self._placed[pattern] = placed
            self._calls[pattern] = list(calls(stops, placed.on_shape, pace, self.on_road[list(pattern.stops)]))

    def _by_stop(self) -> dict[int, list[tuple[Pattern, Call]]]:
        found = defaultdict(list)
        for pattern in self.paces:
            for call in self._calls[pattern]:
                found[pattern.stops[call.at]].append((pattern, call))
        return found

    def _repair_worst_stops(self) -> bool:
        """One of each pattern at a time, since a misplaced stop also throws suspicion on its neighbours."""
        middle, by_stop = np.median(self.stops_m, axis=0), self._by_stop()
        extras_m = {
            stop: round(max(call.extra_m for _, call in own if call.vote is Vote.WRONG), -1)
            for stop, own in by_stop.items()
            if stop not in self._judged and any(call.vote is Vote.WRONG for _, call in own)
        }
        skipped: dict[Pattern, set[int]] = {}
        for stop in sorted(extras_m, key=lambda stop: (-extras_m[stop], -norms(self.stops_m[stop] - middle))):
            if skipped.keys().isdisjoint(pattern for pattern, _ in by_stop[stop]):
                self._judged.add(stop)
                skipped |= self._judge(stop, by_stop[stop])
        self._leave_out(skipped)
        return bool(extras_m)

    def _judge(self, stop: int, own: list[tuple[Pattern, Call]]) -> dict[Pattern, set[int]]:
        """The patterns that change, with the calls that each leaves out. A stop where trips end is moved instead."""
        against = [(pattern, call) for pattern, call in own if call.vote is Vote.WRONG]
        is_misplaced = len(against) > sum(call.vote is Vote.RIGHT for _, call in own)
        if not is_misplaced:  # then the trips name a wrong stop, if they cannot get there
            own = against = [(p, c) for p, c in against if c.is_impossible and not c.is_end]
        if not against:
            return {}
        skipped: dict[Pattern, set[int]] = {pattern: set() for pattern, _ in own}
        for pattern, call in own:
            skipped[pattern] |= set() if call.is_end else {call.at}
        worst, given = max((call for _, call in against), key=lambda call: call.extra_m), self.timetable.stops[stop]
        likely = next(
            point for key in ("likely", "guess") for _, c in against if (point := getattr(c, key)) is not None
        )
        lonlat, trips = tuple(self.plane.degrees(likely).round(6).tolist()), sum(map(self.trips.__getitem__, skipped))
        if not is_misplaced:
            timing = next(timing for timing in self.runs if timing.pattern is against[0][0])
            self.notes.append(naming.wrong_call(given, timing.source, against[0][1], lonlat, trips))
        else:
            is_end = any(call.is_end for _, call in own)
            self.notes.append(naming.misplaced_stop(given, worst, lonlat, is_end, trips))
            self.stops_m[stop], self.on_road[stop] = likely, bool(len(self.roads.tails))
            stops = [*self.timetable.stops[:stop], given._replace(lonlat=lonlat), *self.timetable.stops[stop + 1 :]]
            self.timetable = replace(self.timetable, stops=stops)
        return skipped

    def _leave_out(self, skipped: dict[Pattern, set[int]]) -> None:
        """Each pattern becomes a new one, which is heard again."""
        kept = {pattern: np.setdiff1d(np.arange(len(pattern.stops)), list(own)) for pattern, own in skipped.items()}
        patterns = {
            old: replace(old, stops=tuple(old.stops[at] for at in own), vertices=tuple(v[own] for v in old.vertices))
            for old, own in kept.items()
        }
        timings: dict[Timing, Timing] = {}
        for old in (timing for timing in self.runs if timing.pattern in kept):
            own, lines = kept[old.pattern], old.source.lines
            source = old.source._replace(lines=None if lines is None else lines[own])
            timings[old] = replace(
                old,
                pattern=patterns[old.pattern],
                arrive_s=old.arrive_s[own],
                depart_s=old.depart_s[own],
                source=source,
            )
        departures = [each._replace(timing=timings.get(each.timing, each.timing)) for each in self.timetable.departures]
        self.timetable = replace(self.timetable, departures=departures)

    def _note_doubtful_stops(self) -> None:
        for stop, own in self._by_stop().items():
            against = [call for _, call in own if call.vote in (Vote.DOUBTFUL, Vote.WRONG)]
            if len(against) > sum(call.vote is Vote.RIGHT for _, call in own):
                trips = sum(self.trips[pattern] for pattern in {pattern for pattern, _ in own})
                self.notes.append(naming.doubtful_stop(self.timetable.stops[stop], against[0], trips))

    def _note_shapes(self) -> None:
        found: Counter[Finding] = Counter()
        for pattern in self.paces:
            if pattern.shape is not None:
                stops = [self.timetable.stops[stop] for stop in pattern.stops]
                for finding in naming.shape_faults(pattern, stops, self._placed[pattern], self._calls[pattern]):
                    found[finding] += self.trips[pattern]
        self.notes += [replace(finding, trips=trips) for finding, trips in found.items()]

    def _note_speeds(self) -> None:
        """What is left of impossible speeds has no misplaced stop to blame, so the times are wrong."""
        found: dict[tuple[int, int], Finding] = {}
        for timing, count in self.runs.items():
            stops, pace = timing.pattern.stops, pace_of(timing)
            legs_m = straight_legs_m(self.stops_m[list(stops)])
            for span in np.flatnonzero(pace.impossible(legs_m)):
                (first, last), time_s = pace.timed[span : span + 2], pace.spans_s[span]
                length_m, ends = legs_m[first:last].sum(), (stops[first], stops[last])
                start, end = (self.timetable.stops[stop] for stop in ends)
                finding = found.get(ends) or naming.impossible_speed(timing.source, last, start, end, length_m, time_s)
                is_hopeless = length_m > max(_HOPELESS_M, _HOPELESS_MS * (time_s + ROUNDING_S))
                if is_hopeless and not self.on_shape(timing.pattern):
                    raise InputError(f"{finding} Correct the times, or the stop ({start.place} or {end.place}).")
                found[ends] = replace(finding, trips=finding.trips + count)
        self.notes += found.values()
