"""Legs on which nothing happens but driving. Trips of one course are alike, so the replay works each run out once."""

from __future__ import annotations

from collections.abc import Mapping, Set
from functools import cache, partial
from typing import NamedTuple

from coilplan.optimize.instance import Course, Instance, WayEnergy


class PlainRun(NamedTuple):
    """Some legs of a course, driven by their direct ways."""

    points: list[tuple[float, float]]  # (s, kWh used) since its start: at each summit and dip, and at its end
    length_m: float
    mean_day_kwh: float
    is_on_time: bool


class Known:
    """What one replay needs again and again. `segments` holds the built ones by lane."""

    def __init__(self, instance: Instance, segments: Mapping[str, Set[int]]) -> None:
        self.plain_run = cache(partial(_plain_run, instance))
        self.lane_legs = cache(partial(_lane_legs, instance, segments))
        self.turns_on = cache(turns_on)
        self.used_kwh = cache(lambda energy, way, at_m, at_s: float(energy.used_kwh(way, at_m, at_s)))


def turns_on(energy: WayEnergy, way: int) -> list[tuple[float, float]]:
    """The (metres, kWh used) of the summits and dips on a way."""
    firsts, turns_m, turns_kwh = energy.turns
    return [(turns_m.item(at), turns_kwh.item(at)) for at in range(firsts.item(way), firsts.item(way + 1))]


def _lane_legs(instance: Instance, segments: Mapping[str, Set[int]], course: Course) -> set[int]:
    """The legs of a course that pass over a built segment."""
    return {
        leg
        for leg, link in enumerate(course.links.tolist())
        for each in instance.links[link][0].passes
        if each.segment in segments.get(instance.lanes[each.lane].id, ())
    }


def _plain_run(instance: Instance, energy: WayEnergy, course: Course, first: int, end: int) -> PlainRun:
    points, is_on_time = [], True
    used_kwh = mean_day_kwh = length_m = 0.0
    times_s = (course.depart_s[first : end + 1] - course.depart_s[first]).tolist()
    for link, leave_s, next_leave_s in zip(course.links[first:end].tolist(), times_s, times_s[1:], strict=False):
        way, number = instance.links[link][0], instance.ways.first_way.item(link)
        points += [(leave_s + way.time_s * m / way.length_m, used_kwh + kwh) for m, kwh in turns_on(energy, number)]
        used_kwh += energy.use_kwh.item(number)
        points.append((next_leave_s, used_kwh))
        mean_day_kwh += energy.mean_day_kwh.item(number)
        length_m += way.length_m
        is_on_time &= leave_s + way.time_s <= next_leave_s + 1e-6
    around = zip([(0.0, 0.0), *points], points, points[1:], strict=False)
    turns = [here for before, here, after in around if (here[1] < before[1]) != (after[1] < here[1])]
    return PlainRun([*turns, points[-1]], length_m, mean_day_kwh, is_on_time)
