"""Cut trips into tasks at the stops where there is time to charge."""

import itertools
from collections import defaultdict
from functools import cache
from typing import NamedTuple

import numpy as np

from coilplan.optimize.fleet.problem import TaskRow
from coilplan.optimize.fleet.stretches import Stretches
from coilplan.optimize.instance import NONE, Course, Instance


class _Piece(NamedTuple):
    """The legs of a course from `first_leg` up to `end_leg`. If a leg follows them, it has a stay."""

    first_leg: int
    end_leg: int
    stretch: int
    cost: float  # without energy


class TaskRows:
    """The tasks of the trips added so far, as yet without their energy, and their places."""

    def __init__(self, instance: Instance, stretches: Stretches) -> None:
        assert instance.chaining
        self.instance = instance
        self.chaining = instance.chaining
        self.stretches = stretches
        self.tasks: list[TaskRow] = []
        self.places: dict[int, int] = defaultdict(lambda: len(self.places))  # by stop
        self._pieces = cache(self._cut)
        ways = instance.ways
        self.by_allowed_site = np.array([*(site.status != "forbidden" for site in instance.sites), False])[ways.site]
        self._by_site_s = np.minimum.reduceat(np.where(self.by_allowed_site, ways.time_s, np.inf), ways.first_way[:-1])

    def add(self, trip_index: int, type_index: int, successor_link: int) -> None:
        trip = self.chaining.table.trips[trip_index]
        course = self.chaining.table.courses[trip.course]
        for first_leg, end_leg, stretch, cost in self._pieces(course, type_index):
            ends_trip = end_leg == len(course.links)
            self.tasks.append(
                TaskRow(
                    trip=trip_index,
                    first_leg=first_leg,
                    type=type_index,
                    stretch=stretch,
                    start_s=trip.start_s + course.depart_s.item(first_leg),
                    end_s=trip.start_s + course.depart_s.item(end_leg),
                    start_place=self.places[course.stops.item(0)],
                    end_place=self.places[course.stops.item(-1)],
                    link=successor_link if ends_trip else course.links.item(end_leg),
                    ends_trip=ends_trip,
                    use_kwh=0.0,
                    cost=cost,
                )
            )

    def _cut(self, course: Course, type_index: int) -> list[_Piece]:
        instance, prices = self.instance, self.instance.prices
        direct = instance.ways.first_way[course.links]
        lengths_m = instance.ways.length_m[direct]
        stays_s = np.diff(course.depart_s) - self._by_site_s[course.links] - instance.rules.align_s
        with_stay = np.flatnonzero(stays_s > 1e-3).tolist()
        pieces: list[_Piece] = []
        # Gaps pay for empty kilometres, so the first piece takes that back for the legs that become gaps.
        refund = prices.per_empty_km * lengths_m[with_stay].sum() / 1000
        for before, end_leg in itertools.pairwise([NONE, *with_stay, len(direct)]):
            legs = slice(before + 1, end_leg)
            spare_s = np.maximum(0.0, stays_s[legs] + self.chaining.late_s).sum()
            stretch = self.stretches.add((2 * direct[legs]).tolist(), type_index, spare_s, course.links[legs])
            cost = prices.per_km * lengths_m[legs].sum() / 1000
            cost += prices.driver_per_hour * (course.depart_s[end_leg] - course.depart_s[legs.start]) / 3600
            pieces.append(_Piece(legs.start, end_leg, stretch, cost - (0.0 if pieces else refund)))
        return pieces
