"""Trips on which nothing happens but driving. Those of one course are alike, so the replay works each out once."""

from __future__ import annotations

from typing import NamedTuple

from coilplan.optimize.instance import Course, Instance, WayEnergy


class PlainTrip(NamedTuple):
    """A course driven by its direct ways."""

    points: list[tuple[float, float]]  # (s, kWh used) since its start: at each summit and dip, and at its end
    length_m: float
    mean_day_kwh: float
    segments: set[tuple[str, int]]  # those that it passes over, by lane
    is_on_time: bool


def turns_on(energy: WayEnergy, way: int) -> list[tuple[float, float]]:
    """The (metres, kWh used) of the summits and dips on a way."""
    firsts, turns_m, turns_kwh = energy.turns
    return [(turns_m.item(at), turns_kwh.item(at)) for at in range(firsts.item(way), firsts.item(way + 1))]


def plain_trip(instance: Instance, energy: WayEnergy, course: Course) -> PlainTrip:
    points, segments, is_on_time = [], set[tuple[str, int]](), True
    used_kwh = mean_day_kwh = length_m = 0.0
    times_s = course.depart_s.tolist()
    for link, leave_s, next_leave_s in zip(course.links.tolist(), times_s, times_s[1:], strict=False):
        way, number = instance.links[link][0], instance.ways.first_way.item(link)
        points += [(leave_s + way.time_s * m / way.length_m, used_kwh + kwh) for m, kwh in turns_on(energy, number)]
        used_kwh += energy.use_kwh.item(number)
        points.append((next_leave_s, used_kwh))
        mean_day_kwh += energy.mean_day_kwh.item(number)
        length_m += way.length_m
        segments.update((instance.lanes[each.lane].id, each.segment) for each in way.passes)
        is_on_time &= leave_s + way.time_s <= next_leave_s + 1e-6
    around = zip([(0.0, 0.0), *points], points, points[1:], strict=False)
    turns = [here for before, here, after in around if (here[1] < before[1]) != (after[1] < here[1])]
    return PlainTrip([*turns, points[-1]], length_m, mean_day_kwh, segments, is_on_time)
