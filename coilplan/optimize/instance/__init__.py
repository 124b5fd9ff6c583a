"""The problem to solve: trips or duties, candidate chargers, vehicles, prices and rules."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from coilplan.optimize.instance.duties import NONE, Duty, Link, Pass, TripSpan, Way
from coilplan.optimize.instance.energy import WayEnergy
from coilplan.optimize.instance.equipment import MAX_SEGMENTS, PLUG_ID, Lane, Plug, Segment, Site, Status, VehicleType
from coilplan.optimize.instance.physics import Body, Climate, Weather
from coilplan.optimize.instance.rules import PAPER, PHYSICAL, PRESETS, Margins, Preset, Prices, Rules
from coilplan.optimize.instance.trips import Chaining, Course, EmptyRun, Trip, TripTable
from coilplan.optimize.instance.ways import Roadway, WayTable

__all__ = [
    "MAX_SEGMENTS",
    "NONE",
    "PAPER",
    "PHYSICAL",
    "PLUG_ID",
    "PRESETS",
    "Body",
    "Chaining",
    "Climate",
    "Course",
    "Duty",
    "EmptyRun",
    "Instance",
    "Lane",
    "Link",
    "Margins",
    "Pass",
    "Plug",
    "Preset",
    "Prices",
    "Roadway",
    "Rules",
    "Segment",
    "Site",
    "Status",
    "Trip",
    "TripSpan",
    "TripTable",
    "VehicleType",
    "Way",
    "WayEnergy",
    "WayTable",
    "Weather",
]


@dataclass(frozen=True, eq=False)
class Instance:
    """A whole problem, with prices and without geography."""

    rules: Rules
    prices: Prices
    vehicles: tuple[VehicleType, ...]
    sites: tuple[Site, ...]
    lanes: tuple[Lane, ...]
    links: tuple[Link, ...]
    duties: tuple[Duty, ...]  # empty where the run chooses them
    stop_names: tuple[str, ...]
    depot_slack_s: float = 0.0  # spare time on the runs from and to the depot
    plug: Plug = field(default_factory=Plug)
    chaining: Chaining | None = None  # None where duties have no trip table: published routes, and format-1 builds
    roadway: Roadway | None = None  # for vehicles with a body
    weather: Weather | None = None  # for those with a climate
    margins: Margins = field(default_factory=Margins)  # set by `with_margins`

    def with_margins(self, margins: Margins) -> "Instance":
        """The same problem on a harsher day. Its costs are still those of the mean day."""
        if margins == self.margins:
            return self
        align_s = self.rules.align_s - self.margins.stay_s + margins.stay_s
        return replace(self, rules=replace(self.rules, align_s=align_s), margins=margins)

    @cached_property
    def ways(self) -> WayTable:
        return WayTable.of(self.links)

    @cached_property
    def _energies(self) -> dict[tuple, WayEnergy]:
        return {}

    def energy(self, vehicle: VehicleType) -> WayEnergy:
        """What the vehicle uses. Those that use the same get the same object."""
        key = (vehicle.kwh_per_km, vehicle.auxiliary_kw, vehicle.body, vehicle.climate)
        if key not in self._energies:
            factor, never_gains = 1 + self.margins.energy_share, self.rules.preset.one_charge_per_leg
            self._energies[key] = WayEnergy(self.ways, self.roadway, vehicle, self.weather, factor, never_gains)
        return self._energies[key]

    @cached_property
    def mean_day_share(self) -> float:
        """The energy of the timetable on the mean day, as a share of that on the design day."""
        if self.chaining:
            table = self.chaining.table
            counts = np.bincount([trip.course for trip in table.trips], minlength=len(table.courses))
            driven = [(course.links, count) for course, count in zip(table.courses, counts, strict=True)]
        else:
            driven = [(duty.links, 1) for duty in self.duties]
        runs = np.zeros(len(self.ways.link))
        for links, count in driven:
            np.add.at(runs, self.ways.first_way[links], count)
        energies = [self.energy(vehicle) for vehicle in self.vehicles]
        design_kwh = sum(runs @ np.abs(own.use_kwh) for own in energies)
        saved_kwh = sum(runs @ (own.use_kwh - own.mean_day_kwh) for own in energies)
        return float(1 - saved_kwh / design_kwh) if saved_kwh else 1.0

    @cached_property
    def planning_prices(self) -> Prices:
        """Charging is planned for the design day, and the mean day buys its share of each charge."""
        prices, share = self.prices, self.mean_day_share
        road = tuple((start_s, price * share) for start_s, price in prices.road)
        return replace(prices, road=road, consumed=prices.consumed * share, depot=prices.depot * share)

    def mean_day_rest(self, energy: WayEnergy) -> np.ndarray:
        """By way: what its energy costs on the mean day, beyond what `planning_prices` make of it."""
        return (self.prices.consumed + self.prices.depot) * (energy.mean_day_kwh - self.mean_day_share * energy.use_kwh)

    @property
    def chooses_fleet(self) -> bool:
        """Whether there is more to choose than the chargers: duties, batteries, receivers or depot visits."""
        return self.chaining is not None and (
            self.chaining.free
            or self.plug.power_kw > 0
            or any(vehicle.receiver_cost for vehicle in self.vehicles)
            or len({vehicle.name for vehicle in self.vehicles}) < len(self.vehicles)
        )

    def duty_of(
        self,
        duty_id: str,
        trips: Sequence[int],
        vehicle: int,
        *,
        depot: int | None = None,
        depot_visits: Collection[int] = (),
        receiver: bool = True,
    ) -> Duty:
        """Write out the duty that runs these trips of the table.

        `depot` counts in `TripTable.depots`; by default each run from or to a depot takes the nearest. `depot_visits`
        are the places in `trips` after which the vehicle goes to the depot. All the runs must exist.
        """
        assert self.chaining
        table, late_s = self.chaining.table, self.chaining.late_s
        stops: list[Any] = []
        times_s: list[Any] = []
        links: list[Any] = []
        spans: list[TripSpan] = []
        depot_legs: list[int] = []
        out, home = self.depot_runs(trips[0], depot)
        leave_s = table.trips[trips[0]].start_s - self.links[out.link][0].time_s - self.depot_slack_s
        first_depot = out.start
        for place, index in enumerate(trips):
            trip, way_home = table.trips[index], home
            course = table.courses[trip.course]
            out, home = self.depot_runs(index, depot)
            first = spans[-1].last_stop + 1 if spans else 1
            if place == 0:
                links.append([out.link])
            elif place - 1 in depot_visits:
                arrive_s = times_s[-1][-1] + self.links[way_home.link][0].time_s
                stops.append([way_home.end, out.start])
                times_s.append([arrive_s, trip.start_s - self.links[out.link][0].time_s])
                links.append([way_home.link, table.run_between[way_home.end, out.start].link, out.link])
                depot_legs.append(first)
                first += 2
            else:
                links.append([self.chaining.link_between(trips[place - 1], index)])
            stops.append(course.stops)
            times_s.append(trip.start_s + course.depart_s)
            links.append(course.links)
            spans.append(TripSpan(trip.id, first, first + len(course.stops) - 1, out.link, home.link, index))
        on_time_s = np.concatenate(times_s)
        return_s = on_time_s[-1] + late_s + self.links[home.link][0].time_s + self.depot_slack_s
        lines = list(dict.fromkeys(table.courses[table.trips[index].course].line for index in trips))
        return Duty(
            id=duty_id,
            stops=np.concatenate([[first_depot], *stops, [home.end]]).astype(np.int32),
            earliest_s=np.r_[leave_s, on_time_s, return_s],
            latest_s=np.r_[leave_s, on_time_s + late_s, return_s],
            links=np.concatenate([*links, [home.link]]).astype(np.int32),
            trips=tuple(spans),
            vehicle=vehicle,
            label=f"line{'s' * (len(lines) > 1)} {', '.join(lines[:4])}{', ...' * (len(lines) > 4)}" * any(lines),
            receiver=receiver,
            depot_legs=tuple(depot_legs),
        )

    def depot_runs(self, trip: int, depot: int | None = None) -> tuple[EmptyRun, EmptyRun]:
        """The runs from a depot to the trip and from the trip to a depot; by default the nearest for each."""
        assert self.chaining
        table = self.chaining.table
        key = table.trips[trip].course, depot
        if key not in self._depot_runs:
            depots = table.depots if depot is None else [table.depots[depot]]
            first, last, runs = table.first_stop(trip), table.last_stop(trip), table.run_between
            outs = [runs[stop, first] for stop in depots if (stop, first) in runs]
            homes = [runs[last, stop] for stop in depots if (last, stop) in runs]
            self._depot_runs[key] = (
                min(outs, key=lambda run: run.straight_m),
                min(homes, key=lambda run: run.straight_m),
            )
        return self._depot_runs[key]

    @cached_property
    def _depot_runs(self) -> dict[tuple[int, int | None], tuple[EmptyRun, EmptyRun]]:
        return {}

    def part_of(self, duty: Duty, first_trip: int, end_trip: int, part_id: str) -> Duty:
        """The duty of a vehicle that takes over `duty.trips[first_trip:end_trip]`."""
        trips = duty.trips[first_trip:end_trip]
        first, last = trips[0].first_stop, trips[-1].last_stop
        out_link, home_link = trips[0].out_link, trips[-1].home_link
        if first_trip == 0:
            out_link, start_s = duty.links[0], (duty.earliest_s[0], duty.latest_s[0])
        else:
            start_s = (duty.earliest_s[first] - self.links[out_link][0].time_s - self.depot_slack_s,) * 2
        if end_trip == len(duty.trips):
            home_link, end_s = duty.links[-1], (duty.earliest_s[-1], duty.latest_s[-1])
        else:
            end_s = (duty.latest_s[last] + self.links[home_link][0].time_s + self.depot_slack_s,) * 2
        kept, shift = slice(first, last + 1), first - 1
        return replace(
            duty,
            id=part_id,
            stops=np.r_[duty.stops[0], duty.stops[kept], duty.stops[-1]],
            earliest_s=np.r_[start_s[0], duty.earliest_s[kept], end_s[0]],
            latest_s=np.r_[start_s[1], duty.latest_s[kept], end_s[1]],
            links=np.r_[out_link, duty.links[first:last], home_link],
            trips=tuple(t._replace(first_stop=t.first_stop - shift, last_stop=t.last_stop - shift) for t in trips),
        )
