"""The day's trips, the runs that can connect them, and the study's rules for chaining them."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from coilplan.arrays import Array
from coilplan.optimize.instance.duties import NONE


@dataclass(frozen=True, eq=False)
class Course:
    """What trips with the same stops and running times share."""

    stops: Array
    depart_s: Array  # from each stop, counted from the first; at the last stop, the arrival
    links: Array
    line: str
    route_names: tuple[str, ...] = ()  # all that a study may call its route


class Trip(NamedTuple):
    """One departure in service."""

    id: str  # the repeats of a trip on frequencies share one
    course: int
    start_s: float
    block: str = ""  # set only if one vehicle can run the block; or the id of the planner's duty
    successor: int = NONE  # the next trip of its block
    successor_link: int = NONE  # the run to that trip, which takes no longer than the timetable allows


class EmptyRun(NamedTuple):
    """A drive without passengers between two stops or depots."""

    start: int  # a stop
    end: int
    link: int
    estimate_s: float = 0.0  # a rough time and the straight distance, which are all that greedy chaining looks at
    straight_m: float = 0.0


@dataclass(frozen=True, eq=False)
class TripTable:
    """Facts about the town, which no vehicle, price or rule changes."""

    courses: tuple[Course, ...]
    trips: tuple[Trip, ...]  # by start, and then by end; a trip's successor comes after it
    empty_runs: tuple[EmptyRun, ...]  # from the last stop of a trip to the first of a later one, even the same stop
    depots: tuple[int, ...]  # stops, which no trip serves
    depot_runs: tuple[EmptyRun, ...]  # from depots to first stops, from last stops to depots, and from each to itself
    # Assumed depots have runs only to the stops that they are nearest to, and a duty may end at another than its first.
    depots_assumed: bool = False
    blocks_are_duties: bool = False  # the planner's own: they are not chained, and cut only if they cannot be served

    @cached_property
    def run_between(self) -> dict[tuple[int, int], EmptyRun]:
        """All runs, by their two stops."""
        return {(run.start, run.end): run for run in (*self.empty_runs, *self.depot_runs)}

    def first_stop(self, trip: int) -> int:
        return self.courses[self.trips[trip].course].stops.item(0)

    def last_stop(self, trip: int) -> int:
        return self.courses[self.trips[trip].course].stops.item(-1)

    def end_s(self, trip: int) -> float:
        return self.trips[trip].start_s + self.courses[self.trips[trip].course].depart_s.item(-1)


@dataclass(frozen=True, eq=False)
class Chaining:
    """Which trips may follow each other. docs/model.md gives the rules."""

    table: TripTable
    types: tuple[str, ...]  # the name of each trip's vehicle type
    successors: tuple[int, ...]  # the next trip of each trip's block where the study keeps it, or NONE
    free: bool = False  # the run chooses the duties; otherwise they are the instance's
    interlining: bool = True  # a vehicle may change lines
    layover_s: float = 0.0  # at least, beyond the empty run, unless the second trip is the first's successor
    depot_stay_s: float = 0.0  # at least, on a depot visit; it is never less than `layover_s`, or than a second
    late_s: float = 0.0  # by which a vehicle may leave a stop after its time

    def link_between(self, trip: int, later: int) -> int:
        """The link on which a vehicle goes straight from one trip to the other, or NONE."""
        table = self.table
        if self.successors[trip] == later:
            return table.trips[trip].successor_link
        run = table.run_between.get((table.last_stop(trip), table.first_stop(later)))
        return run.link if run else NONE
