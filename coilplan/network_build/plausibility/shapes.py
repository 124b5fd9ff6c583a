"""Find the part of its shape that a stop pattern drives, and the faults of that shape."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from coilplan.geo.locating import OFF_SHAPE_M, OnShape, locate
from coilplan.geo.plane import distances_along, norms
from coilplan.geo.roads import OFF_ROAD, Roads
from coilplan.network_build.plausibility.pace import Pace, straight_legs_m

_LEAST_ON = 0.5  # of the stops; a shape that passes fewer belongs to another trip
_WINDING = 1.2  # of roads between stops
_CLEARLY_BETTER = 0.25  # of a reading's misfit to the times
_SPIKE_M, _SPIKE_POINTS = 400.0, 3
_GROSS_M = 60_000.0  # a spike that adds more needs no witness
_WHOLE = 0.9  # of a shape


class Spike(NamedTuple):
    """Points of a shape that jump away and come back."""

    points: slice
    extra_m: float


class Placed(NamedTuple):
    on_shape: OnShape | None  # None if the shape does not fit
    spikes: tuple[Spike, ...] = ()  # that are not believed
    too_long: tuple[tuple[int, int, float], ...] = ()  # the first and last stop and the length of each such span


def place(stops: np.ndarray, points: np.ndarray, vertices: tuple[np.ndarray, ...], pace: Pace, roads: Roads) -> Placed:
    """`vertices` are the source's guesses at each stop's place, in points of the shape."""
    spikes = list(_spikes(points, stops))
    wrong = [spike for spike in spikes if spike.extra_m > _GROSS_M]
    reading = _best_reading(stops, _without(points, wrong), vertices, pace)
    if more := [s for s in spikes if s not in wrong and _is_wrong(s, points, reading, stops, pace, roads)]:
        wrong += more
        reading = _best_reading(stops, _without(points, wrong), vertices, pace)
    if reading.share_on < _LEAST_ON:
        return Placed(None)
    straight_m, legs_m, too_long = straight_legs_m(stops), reading.legs_m.copy(), []
    spans_m, direct_m, most_m = (
        pace.spans_m(_lengths_m(reading, stops)),
        pace.spans_m(straight_m),
        pace.most_m(straight_m),
    )
    for span in np.flatnonzero((spans_m > most_m) & (direct_m <= most_m) & (spans_m > 2 * direct_m + 1000)):
        first, last = pace.timed[span : span + 2].tolist()
        legs_m[first:last] = np.nan
        too_long.append((first, last, float(spans_m[span])))
    return Placed(reading._replace(legs_m=legs_m), tuple(wrong), tuple(too_long))


def _lengths_m(reading: OnShape, stops: np.ndarray) -> np.ndarray:
    return np.where(np.isnan(reading.legs_m), straight_legs_m(stops), reading.legs_m)


def _best_reading(stops: np.ndarray, points: np.ndarray, vertices: tuple[np.ndarray, ...], pace: Pace) -> OnShape:
    """The source's own, or the whole shape; else any part of it, in either direction and on a loop from any start."""
    along_m, straight_m = distances_along(points), straight_legs_m(stops)
    most_m, expected_m = (
        pace.most_m(straight_m),
        _WINDING * max(pace.speed_ms(straight_m), pace.usual_ms) * pace.spans_s,
    )

    def share_driven(reading: OnShape) -> float:
        on_m = reading.at_m[~np.isnan(reading.at_m)]
        return (on_m[-1] - on_m[0]) / max(1.0, along_m[-1]) if len(on_m) else 0.0

    def faults(reading: OnShape) -> tuple[int, int, bool]:
        """Stops off the shape, spans that are too fast, and more than one lap."""
        too_fast = pace.spans_m(_lengths_m(reading, stops)) > most_m
        return int(np.isnan(reading.at_m).sum()), int(too_fast.sum()), share_driven(reading) > 2 - _WHOLE

    def misfit(reading: OnShape) -> float:
        if not expected_m.any():
            return float(_lengths_m(reading, stops).sum() / max(1.0, straight_m.sum()))
        return float(np.abs(pace.spans_m(_lengths_m(reading, stops)) - expected_m).sum() / expected_m.sum())

    readings = []
    for own in vertices:
        hints_m = np.interp(own, np.arange(len(points)), along_m)
        reading = locate(stops, points, whole=True, hints_m=hints_m)
        if np.mean(np.abs(reading.at_m - hints_m)[~np.isnan(hints_m)] <= OFF_SHAPE_M) > 0.8:
            if not any(faults(reading)):
                return reading
            readings.append(reading)
    readings.append(locate(stops, points, whole=True))
    if not any(faults(readings[-1])) and share_driven(readings[-1]) >= _WHOLE:
        return readings[-1]
    lap = np.vstack([points, points]) if norms(points[0] - points[-1]) <= OFF_SHAPE_M else points
    readings += [locate(stops, lap, whole=False), locate(stops, points[::-1], whole=True)]
    readings.append(locate(stops, lap[::-1], whole=False))
    fewest = min(map(faults, readings))
    best, *others = (reading for reading in readings if faults(reading) == fewest)
    for other in others if share_driven(best) < _WHOLE else ():
        best = other if misfit(other) < misfit(best) - _CLEARLY_BETTER else best
    return best


def _spikes(points: np.ndarray, stops: np.ndarray) -> Iterator[Spike]:
    """Those that serve no stop."""

    def serves_no_stop(own: slice) -> bool:
        return bool(norms(points[own, None] - stops).min() > OFF_SHAPE_M)

    steps_m, free = norms(np.diff(points, axis=0)), 0
    for end, step_m in ((0, steps_m[0]), (len(points) - 1, steps_m[-1])) if len(points) > 2 else ():
        if step_m > max(_GROSS_M, 0.75 * steps_m.sum()) and serves_no_stop(slice(end, end + 1)):
            yield Spike(slice(end, end + 1), float(step_m))
    for out in np.flatnonzero(steps_m > _SPIKE_M).tolist():
        for back in range(out + 1, min(out + 1 + _SPIKE_POINTS, len(steps_m))) if out >= free else ():
            gap_m, own = float(norms(points[back + 1] - points[out])), slice(out + 1, back + 1)
            across_m = max(gap_m, steps_m[out + 1 : back].sum())
            if min(steps_m[out], steps_m[back]) > max(_SPIKE_M, 1.5 * across_m) and serves_no_stop(own):
                yield Spike(own, float(steps_m[out : back + 1].sum()) - gap_m)
                free = back + 1
                break


def _without(points: np.ndarray, spikes: list[Spike]) -> np.ndarray:
    """The points keep their numbers: those of a spike move onto a neighbour."""
    points = points.copy()
    for spike in spikes:
        points[spike.points] = points[spike.points.start - 1 if spike.points.start else spike.points.stop]
    return points


def _is_wrong(spike: Spike, points: np.ndarray, reading: OnShape, stops: np.ndarray, pace: Pace, roads: Roads) -> bool:
    """Whether the trip would drive it, and the times rule that out or, where the roads are against it, doubt it."""
    tip, foot = points[spike.points.start], points[spike.points.start - 1]
    tips_m = reading.along_m[(reading.points == tip).all(axis=1), None]
    driving = np.flatnonzero(((reading.at_m[:-1] < tips_m) & (tips_m < reading.at_m[1:])).any(axis=0))
    if not len(driving):
        return False
    leg, legs_m = int(driving[0]), _lengths_m(reading, stops)
    on_road = roads.spot(tip, OFF_SHAPE_M).edge != OFF_ROAD
    if not (around := pace.around(leg, leg + 1)):
        return not on_road and roads.spot(foot, OFF_SHAPE_M).edge != OFF_ROAD
    (legs, time_s), most_m = around, pace.by_leg(pace.most_m(straight_legs_m(stops)), len(legs_m), np.inf)[leg]
    length_m = legs_m[legs].sum()
    lacking_m = length_m - pace.speed_ms(legs_m, legs) * time_s
    return bool(lacking_m > spike.extra_m * 2 / 3 and (length_m > most_m or not on_road))
