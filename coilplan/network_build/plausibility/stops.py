"""What the shape, the times and the roads say about each call at a stop."""

import itertools
from collections.abc import Iterator
from enum import Enum
from typing import NamedTuple

import numpy as np
import shapely

from coilplan.geo.locating import OFF_SHAPE_M, OnShape
from coilplan.geo.plane import norms, points_at
from coilplan.network_build.plausibility.pace import KMH, ROUNDING_S, TOP_MS, Pace, straight_legs_m

_DETOUR_M = 500.0  # a stop that adds less, or lies less far off its shape, is not questioned
FAR_OFF_SHAPE_M = 2000.0  # from here on the times must speak for the stop, and no longer against it
# Without a shape, the times alone must show it: by a speed above these, and so many times the trip's pace.
_OFF_ROAD_MS, _BETWEEN_MS, _AT_END_MS, _FACTOR = 30 * KMH, 55 * KMH, 90 * KMH, 2.0
# The stop must also add these metres, and so many times the most by which the trip's other times are too short.
_DOUBT, _DOUBT_OFF_ROAD = (3000.0, 3.0), (1000.0, 1.5)
_JUMP_M, _MOST_STRAYS = 4000.0, 4


class Vote(Enum):
    RIGHT = "the stop is where it is said to be"
    OPEN = "the witnesses say nothing"
    DOUBTFUL = "the times speak against it, but too weakly"
    WRONG = "it cannot be there"


class Call(NamedTuple):
    """The evidence on one stop of one pattern."""

    at: int
    vote: Vote
    is_end: bool = False  # of the trip
    extra_m: float = 0.0  # that it adds to the trip
    is_impossible: bool = False  # to reach in time
    off_shape_m: float = 0.0
    likely: np.ndarray | None = None  # where it would be, by its shape or its two neighbours
    guess: np.ndarray | None = None  # the same for an end, from the times alone


class _Stretch(NamedTuple):
    """The timed part of a trip around a stop, in straight lines."""

    length_m: float
    direct_m: float  # without the stop
    time_s: float
    pace_ms: float  # of the rest of the trip
    tightest_m: float  # as `spare_m`, if each of its spans had as little to spare as the tightest
    doubt_m: float  # the times alone cannot rule out a shorter extra way
    on_road: bool  # the roads reach the stop, and so speak for it
    is_lone: bool  # the roads reach the stop's neighbours, but not the stop

    @property
    def extra_m(self) -> float:
        return self.length_m - self.direct_m

    @property
    def spare_m(self) -> float:
        """What the time leaves for the extra way, at that pace."""
        return max(0.0, self.pace_ms * self.time_s - self.direct_m)

    def is_too_fast(self, length_m: float, least_ms: float) -> bool:
        return length_m > min(TOP_MS, max(least_ms, _FACTOR * self.pace_ms)) * (self.time_s + ROUNDING_S)


def calls(stops: np.ndarray, on_shape: OnShape | None, pace: Pace, on_road: np.ndarray) -> Iterator[Call]:
    """`on_road` marks the stops that are near a road. A stop that comes twice is left out in both places."""
    legs_m, numbers = straight_legs_m(stops), np.arange(len(stops))
    extras_m = np.r_[legs_m[0], legs_m[:-1] + legs_m[1:] - norms(stops[2:] - stops[:-2]), legs_m[-1]]
    is_repeated = np.r_[legs_m == 0, False] | np.r_[False, legs_m == 0]
    is_right = ~np.isnan(on_shape.at_m) if on_shape else (extras_m < _DETOUR_M) & ~is_repeated
    strays = {} if on_shape else _strays(stops, pace, on_road)
    for at in numbers.tolist():
        if at in strays:
            yield strays[at]
            continue
        if is_right[at] or not len(others := np.flatnonzero((stops != stops[at]).any(axis=1))):
            yield Call(at, Vote.RIGHT)
            continue
        before, after = others[others < at][-1:].tolist(), others[others > at][:1].tolist()
        off_m = shapely.distance(shapely.linestrings(on_shape.points), shapely.points(stops[at])) if on_shape else 0.0
        call = Call(at, Vote.OPEN, is_end=not (before and after), off_shape_m=float(off_m))
        if around := pace.around(*(before or [0]), *(after or [len(stops) - 1])):
            (legs, time_s), without = around, points_at(stops[others], others, numbers)
            direct_m, is_lone = straight_legs_m(without), not on_road[at] and on_road[before + after].all()
            least_m, factor = _DOUBT_OFF_ROAD if is_lone else _DOUBT
            pace_ms = pace.speed_ms(direct_m, legs)
            spares_m = (pace_ms * pace.spans_s - pace.spans_m(direct_m))[pace.spans_in(legs)]
            stretch = _Stretch(
                length_m=float(legs_m[legs].sum()),
                direct_m=float(direct_m[legs].sum()),
                time_s=time_s,
                pace_ms=pace_ms,
                tightest_m=float(len(spares_m) * spares_m.min()),
                doubt_m=max(least_m, factor * pace.worst_rush_m(direct_m, legs)),
                on_road=bool(on_road[at]),
                is_lone=bool(is_lone),
            )
            call = call._replace(is_impossible=stretch.is_too_fast(stretch.length_m, TOP_MS))
            if call.is_end:
                call = _at_end(call, stretch, stops, on_shape, others if after else others[::-1])
            else:
                call = _between(call, stretch)._replace(likely=without[at])
        yield call


def _strays(stops: np.ndarray, pace: Pace, on_road: np.ndarray) -> dict[int, Call]:
    """A few neighbours that lie far off together, and so shield each other. Of such a run at an end, the inner ones."""
    legs_m, last, found = straight_legs_m(stops), len(stops) - 1, {}
    jumps = np.flatnonzero(pace.by_leg(pace.impossible(legs_m), last, 0).astype(bool) & (legs_m > _JUMP_M)).tolist()
    for before, end in itertools.pairwise([-1, *jumps, last] if jumps else []):
        run, after = np.arange(before + 1, end + 1), end + 1
        if not 1 < len(run) <= min(_MOST_STRAYS, last / 2):
            continue
        kept = [at for at in (before, after) if 0 <= at <= last]
        out_m = min(legs_m[leg] for leg in (before, end) if 0 <= leg < last)
        is_loop = len(kept) == 2 and norms(stops[after] - stops[before]) < out_m / 2
        if is_loop or (on_road[kept].all() and not on_road[run].any()):
            for at in run[(run > 0) & (run < last)].tolist():
                likely = points_at(stops[kept], np.array(kept), np.array(at))
                found[at] = Call(at, Vote.WRONG, extra_m=len(kept) * out_m, is_impossible=True, likely=likely)
    return found


def _between(call: Call, stretch: _Stretch) -> Call:
    extra_m, spare_m = stretch.extra_m, stretch.spare_m
    call = call._replace(extra_m=extra_m)
    if extra_m < _DETOUR_M or (stretch.tightest_m > extra_m / 2 and not call.is_impossible):
        return call._replace(vote=Vote.OPEN if call.off_shape_m > FAR_OFF_SHAPE_M else Vote.RIGHT)
    if stretch.on_road and spare_m > extra_m / 3 and not stretch.is_too_fast(stretch.length_m, _BETWEEN_MS):
        return call  # a variant of the line that borrows its shape
    if call.off_shape_m > FAR_OFF_SHAPE_M or (call.off_shape_m > _DETOUR_M and spare_m < extra_m / 3):
        return call._replace(vote=Vote.WRONG)
    if extra_m < stretch.doubt_m or stretch.is_too_fast(stretch.direct_m, _AT_END_MS):  # then something else is wrong
        return call
    # An express may well be fast on its way to a far stop, but would dawdle without it.
    keeps_pace = stretch.direct_m > stretch.pace_ms * stretch.time_s / 2.5
    is_too_fast = stretch.is_too_fast(stretch.length_m, _OFF_ROAD_MS if stretch.is_lone else _BETWEEN_MS)
    if call.is_impossible or (keeps_pace and is_too_fast and spare_m < extra_m / 2):
        return call._replace(vote=Vote.WRONG)
    return call._replace(vote=Vote.DOUBTFUL if is_too_fast or stretch.tightest_m < extra_m / 3 else Vote.OPEN)


def _at_end(call: Call, stretch: _Stretch, stops: np.ndarray, on_shape: OnShape | None, inward: np.ndarray) -> Call:
    """`inward` lists the other stops, the nearest first."""
    near, expected_m = inward[0], stretch.spare_m
    call = call._replace(extra_m=abs(stretch.extra_m - expected_m))
    if on_shape and not np.isnan(from_m := on_shape.at_m[near]):
        rest_m = -from_m if call.at < near else on_shape.along_m[-1] - from_m
        # A short turn ends before its shape does.
        to_m = from_m + (rest_m if abs(rest_m) < 2 * expected_m + FAR_OFF_SHAPE_M else np.sign(rest_m) * expected_m)
        likely = points_at(on_shape.points, on_shape.along_m, np.array(to_m))
        misfit_m = abs(float(norms(likely - stops[near])) - expected_m)
        margin = 1 if call.off_shape_m > FAR_OFF_SHAPE_M else 3
        goes_on = abs(rest_m) > OFF_SHAPE_M or call.is_impossible  # or the trip runs on beyond a borrowed shape
        if goes_on and call.off_shape_m > _DETOUR_M and margin * misfit_m + _DETOUR_M < call.extra_m:
            return call._replace(vote=Vote.WRONG, likely=likely)
    if stretch.extra_m < expected_m + stretch.doubt_m:
        return call._replace(vote=Vote.RIGHT if stretch.extra_m < 1.5 * expected_m else Vote.OPEN)
    if stretch.is_too_fast(
        stretch.length_m, TOP_MS if stretch.on_road else _BETWEEN_MS if stretch.is_lone else _AT_END_MS
    ):
        heading = stops[near] - stops[inward[1]] if len(inward) > 1 else stops[call.at] - stops[near]
        return call._replace(
            vote=Vote.WRONG, guess=stops[near] + heading * expected_m / max(1.0, float(norms(heading)))
        )
    return call._replace(vote=Vote.DOUBTFUL if stretch.is_too_fast(stretch.length_m, _BETWEEN_MS) else Vote.OPEN)
