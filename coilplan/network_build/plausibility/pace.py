"""What a stop pattern's times say about how far its buses can drive."""

from collections import Counter, defaultdict
from dataclasses import dataclass

import numpy as np

from coilplan.geo.plane import norms
from coilplan.network_build.timetables.timetable import Pattern, Timing

KMH = 1 / 3.6
TOP_MS = 130 * KMH  # no bus is faster
ROUNDING_S = 60.0  # timetables are in whole minutes
_BRISK_MS, _BRISK_FACTOR = (
    60 * KMH,
    2.5,
)  # a stretch is too fast only above both this, and so many times its trip's pace
_USUAL_MS, _EASY_MS = 20 * KMH, 40 * KMH
_LONGEST_WAY_ROUND_M = 30_000


@dataclass(frozen=True)
class Pace:
    """A span is the legs from one stop with a time to the next. Lengths are given for each leg."""

    timed: np.ndarray  # the stops with a time
    spans_s: np.ndarray  # as most trips have them
    usual_ms: float = _USUAL_MS  # of the whole timetable, in straight lines

    def spans_m(self, legs_m: np.ndarray) -> np.ndarray:
        return np.diff(np.cumsum(np.r_[0.0, legs_m])[self.timed])

    def around(self, first: int, last: int) -> tuple[slice, float] | None:
        """The legs and the time of the spans that hold these stops and all between, or None if there are none."""
        start, end = np.searchsorted(self.timed, first, "right") - 1, np.searchsorted(self.timed, last)
        if start < 0 or end == len(self.timed):
            return None
        return slice(self.timed[start], self.timed[end]), float(self.spans_s[start:end].sum())

    def speed_ms(self, legs_m: np.ndarray, without: slice = slice(0, 0)) -> float:
        """The pace of the spans that a bus can drive, outside the legs `without`."""
        spans_m, counted = self.spans_m(legs_m), ~self.impossible(legs_m) & ~self.spans_in(without)
        time_s = self.spans_s[counted].sum()
        return max(KMH, spans_m[counted].sum() / time_s) if time_s >= 2 * ROUNDING_S else self.usual_ms

    def worst_rush_m(self, legs_m: np.ndarray, without: slice) -> float:
        """The most by which one of those spans is longer than its time allows at that pace."""
        rush_m = self.spans_m(legs_m) - self.speed_ms(legs_m, without) * self.spans_s
        return float(rush_m[~self.impossible(legs_m) & ~self.spans_in(without)].max(initial=0.0))

    def spans_in(self, legs: slice) -> np.ndarray:
        """For each span, whether it starts on these legs."""
        return (legs.start <= self.timed[:-1]) & (self.timed[:-1] < legs.stop)

    def impossible(self, legs_m: np.ndarray) -> np.ndarray:
        """For each span."""
        return self.spans_m(legs_m) > TOP_MS * (self.spans_s + ROUNDING_S)

    def most_m(self, straight_m: np.ndarray) -> np.ndarray:
        """For each span, the length above which it is too fast for a trip with these straight legs."""
        return min(TOP_MS, max(_BRISK_MS, _BRISK_FACTOR * self.speed_ms(straight_m))) * (self.spans_s + ROUNDING_S)

    def reaches_m(self, stops_m: np.ndarray) -> np.ndarray:
        """The longest way by road that is believed of each leg: more than usual if there is time, and less if not."""
        legs_m = straight_legs_m(stops_m)

        def room_m(spans_m: np.ndarray, otherwise: float) -> np.ndarray:
            return legs_m + self.by_leg(spans_m - self.spans_m(legs_m), len(legs_m), otherwise)

        ample_m = np.minimum(room_m(_EASY_MS * self.spans_s, 0.0), legs_m + _LONGEST_WAY_ROUND_M)
        most_m = np.maximum(room_m(self.most_m(legs_m), np.inf), 2 * legs_m + 500)
        return np.minimum(np.maximum(3 * legs_m + 2000, ample_m), most_m)

    def by_leg(self, values: np.ndarray, legs: int, otherwise: float) -> np.ndarray:
        """The value of each leg's span."""
        own = np.repeat(values, np.diff(self.timed))
        return np.r_[own, np.full(legs - len(own), otherwise)]


def straight_legs_m(stops_m: np.ndarray) -> np.ndarray:
    return norms(np.diff(stops_m, axis=0))


def paces(runs: Counter[Timing], stops_m: np.ndarray) -> dict[Pattern, Pace]:
    """For each pattern, the busiest first."""
    timings = defaultdict(list)
    for timing, count in runs.most_common():
        timings[timing.pattern].append((timing, count))
    found = {pattern: _median(own) for pattern, own in timings.items()}
    speeds_ms = [own.speed_ms(straight_legs_m(stops_m[list(pattern.stops)])) for pattern, own in found.items()]
    usual_ms = float(np.clip(np.median(speeds_ms), 12 * KMH, 60 * KMH))
    return {pattern: Pace(own.timed, own.spans_s, usual_ms) for pattern, own in found.items()}


def pace_of(timing: Timing) -> Pace:
    arrive_s = timing.arrive_s
    if np.isnan(arrive_s[-1]) and timing.most_s < np.inf:
        arrive_s = np.r_[arrive_s[:-1], timing.most_s]
    timed = np.flatnonzero(~np.isnan(arrive_s))
    return Pace(timed, arrive_s[timed[1:]] - timing.depart_s[timed[:-1]])


def _median(timings: list[tuple[Timing, int]]) -> Pace:
    """Of those that have times at the same stops as the first. Of two middle values it takes the longer."""
    own = [(pace_of(timing), count) for timing, count in timings]
    alike = [(pace.spans_s, count) for pace, count in own if np.array_equal(pace.timed, own[0][0].timed)]
    spans_s = np.sort(np.repeat([spans_s for spans_s, _ in alike], [count for _, count in alike], axis=0), axis=0)
    return Pace(own[0][0].timed, spans_s[len(spans_s) // 2])
