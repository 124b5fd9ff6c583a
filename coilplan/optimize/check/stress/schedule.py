"""Write a plan's duties out as steps."""

from collections import defaultdict
from functools import cache, partial

import numpy as np

from coilplan.optimize.check.battery import takes_kw
from coilplan.optimize.check.plain_runs import turns_on
from coilplan.optimize.check.results import Replay, Trace
from coilplan.optimize.check.stress.rows import NO_STAY, PLUG, Schedule, StepRow, VehicleRow
from coilplan.optimize.core.compiled import dtype_of, stacked
from coilplan.optimize.instance import NONE, Course, Instance, VehicleType
from coilplan.optimize.plan import Charge, Plan


def schedule_of(instance: Instance, plan: Plan, replayed: Replay, hold_s: float) -> Schedule:
    """For a plan that passes its replay. The vehicles are in the order of `replayed.traces`."""
    writer, charges = _Writer(instance, plan), {vehicle.id: vehicle.charges for vehicle in plan.vehicles}
    steps, vehicles, count, trips = [], [], 0, 0
    for name, trace in replayed.traces.items():
        own = instance.vehicles[trace.duty.vehicle]
        steps.append(writer.steps(trace, charges[name], first_trip=trips))
        slowing_kw = own.max_charge_kw - takes_kw(own, own.taper_kwh + 1) if own.taper_kwh < np.inf else 0.0
        vehicles.append(
            VehicleRow(
                first_step=count,
                end_step=(count := count + len(steps[-1])),
                type=trace.duty.vehicle,
                start_s=trace.duty.earliest_s[0],
                start_kwh=own.start_kwh,
                min_kwh=own.min_kwh,
                max_kwh=own.max_kwh,
                max_charge_kw=own.max_charge_kw,
                taper_kwh=own.taper_kwh,
                decay_per_h=slowing_kw,
            )
        )
        trips += len(trace.duty.trips)
    shared = instance.rules.share_pads
    return Schedule(
        steps=stacked(steps),
        vehicles=np.array(vehicles, dtype_of(VehicleRow)),
        pads=np.array([writer.pads.get(site.id, 0) * (1 if shared else len(vehicles)) for site in instance.sites], int),
        grids_kw=np.array([site.grid_kw * instance.rules.efficiency if shared else np.inf for site in instance.sites]),
        lanes_work=np.ones(len(instance.lanes), bool),
        align_s=float(instance.rules.align_s),
        hold_s=float(hold_s),
    )


class _Writer:
    def __init__(self, instance: Instance, plan: Plan) -> None:
        self.instance, self.early_s = instance, instance.rules.align_s + plan.margins.stay_s
        self.pads = {site.id: site.pads for site in plan.sites}
        self.built = {(lane.id, segment) for lane in plan.lanes for segment in lane.segments}
        self._plain_trip = cache(self._trip_steps)
        self._way = cache(self._way_steps)

    def steps(self, trace: Trace, charges: list[Charge], first_trip: int) -> np.ndarray:
        duty, own, by_leg = trace.duty, self.instance.vehicles[trace.duty.vehicle], defaultdict(list)
        for charge in charges:
            by_leg[charge.leg].append(charge)
        table = self.instance.chaining.table if self.instance.chaining else None
        plain_trip = cache(partial(self._plain_trip, own, duty.receiver))  # a vehicle type is slow to hash
        parts, starts_s, leg, detours = list[np.ndarray](), [], 0, trace.ways.keys()
        for span in [*duty.trips, None]:
            first, last = (span.first_stop, span.last_stop) if span else (len(duty.links),) * 2
            parts.append(self._legs(trace, by_leg, range(leg, first), is_layover=True))
            if span and table and span.trip != NONE and detours.isdisjoint(range(first, last)):
                parts.append(plain_trip(table.courses[table.trips[span.trip].course]))
                starts_s += [0.0, duty.earliest_s.item(first)]
            else:
                parts.append(self._legs(trace, by_leg, range(first, last), is_layover=False))
                starts_s += [0.0, 0.0]
            leg = last
        steps, part = stacked(parts), np.repeat(np.arange(len(parts)), [len(each) for each in parts])
        number, is_trip = np.divmod(part, 2)
        steps["not_before_s"] += np.array(starts_s)[part]
        steps["trip"], steps["trips_left"] = np.where(is_trip, first_trip + number, -1), len(duty.trips) - number
        steps["trip_share"] = is_trip * steps["time_s"] / np.maximum(np.bincount(part, steps["time_s"])[part], 1e-9)
        steps["needed_kwh"] = _needed_kwh(steps, own)
        return steps

    def _trip_steps(self, vehicle: VehicleType, receiver: bool, course: Course) -> np.ndarray:
        steps: list[StepRow] = []
        for link, leave_s in zip(course.links.tolist(), course.depart_s[1:].tolist(), strict=True):
            steps += self._way(vehicle, receiver, link, 0)
            steps[-1] = steps[-1]._replace(not_before_s=leave_s)
        return _merged(steps)

    def _legs(self, trace: Trace, by_leg: dict[int, list[Charge]], legs: range, is_layover: bool) -> np.ndarray:
        instance, duty, steps = self.instance, trace.duty, list[StepRow]()
        own = instance.vehicles[duty.vehicle]
        for leg in legs:
            link, leave_s, at_plug = duty.links.item(leg), duty.earliest_s.item(leg + 1), leg in duty.depot_legs
            index = trace.ways.get(leg) or (self._by_a_pad(link) if is_layover and duty.receiver and not at_plug else 0)
            way, driven = instance.links[link][index], list(self._way(own, duty.receiver, link, index))
            plug = StepRow(
                0, 0, 0, site=PLUG, rate_kw=min(instance.plug.power_kw, own.max_charge_kw), on_time_s=leave_s
            )
            for at in (at for at, step in enumerate(driven) if step.site != NO_STAY):
                driven[at] = driven[at]._replace(on_time_s=leave_s - way.time_s + way.there_s)
                if booked := [c for c in by_leg[leg] if c.charger == instance.sites[way.site].id and c.energy_kwh > 0]:
                    from_s, to_s = min(c.start_s for c in booked) - self.early_s, max(c.end_s for c in booked)
                    driven[at] = driven[at]._replace(
                        booked_from_s=from_s, booked_to_s=to_s, planned_kwh=trace.levels_kwh[leg]
                    )
            steps += driven + [plug] * (at_plug and plug.rate_kw > 0)
            steps[-1] = steps[-1]._replace(not_before_s=leave_s)
        return _merged(steps)

    def _by_a_pad(self, link: int) -> int:
        """The way by a built site that takes no detour, or else the direct one."""
        direct, *others = self.instance.links[link]
        for index, way in enumerate(others, 1):
            is_on_the_way = way.length_m <= direct.length_m and way.time_s <= direct.time_s and way.lane == NONE
            if is_on_the_way and way.site != NONE and self.instance.sites[way.site].id in self.pads:
                return index
        return 0

    def _way_steps(self, vehicle: VehicleType, receiver: bool, link: int, index: int) -> list[StepRow]:
        instance, energy, efficiency = self.instance, self.instance.energy(vehicle), self.instance.rules.efficiency
        way, number = instance.links[link][index], instance.ways.first_way.item(link) + index
        # Each mark is a place, a time, its rank there, and the fields of the step that ends at it.
        marks: list[tuple[float, float, int, dict]] = [(way.length_m, way.time_s, 3, {})]
        for each in way.passes if receiver else ():
            if (instance.lanes[each.lane].id, each.segment) in self.built:
                lane_kw = min(instance.lanes[each.lane].power_kw * efficiency, takes_kw(vehicle, vehicle.max_kwh))
                marks.append((each.at_m, each.at_s, 2, {}))
                marks.append(
                    (each.at_m + each.length_m, each.at_s + each.time_s, 0, {"lane": each.lane, "lane_kw": lane_kw})
                )
        if way.site != NONE:
            site = instance.sites[way.site]
            rate_kw = min(min(site.power_kw, site.grid_kw) * efficiency, vehicle.max_charge_kw)
            marks.append((way.there_m, way.there_s, 1, {"site": way.site, "rate_kw": rate_kw}))
        steps, from_m, from_s, used_kwh = [], 0.0, 0.0, 0.0
        for at_m, at_s, _, fields in sorted(marks, key=lambda mark: (round(mark[1], 6), round(mark[0], 6), mark[2])):
            turns = [(m, kwh) for m, kwh in turns_on(energy, number) if from_m < m <= at_m and "lane" not in fields]
            points = [
                (from_s + (at_s - from_s) * (m - from_m) / (at_m - from_m), kwh, dict[str, float]()) for m, kwh in turns
            ]
            for to_s, to_kwh, own in [*points, (at_s, float(energy.used_kwh(number, at_m, at_s)), fields)]:
                steps.append(StepRow(to_s - from_s, to_kwh - used_kwh, to_s - from_s, **own))
                from_s, used_kwh = to_s, to_kwh
            from_m = at_m
        return [*steps, StepRow(0.0, energy.use_kwh.item(number) - used_kwh, way.idle_s)]


def _merged(steps: list[StepRow]) -> np.ndarray:
    """Join the steps between which nothing happens."""
    merged: list[StepRow] = []
    for step in steps:
        last = merged[-1] if merged else None
        if not last or last.site != NO_STAY or max(last.lane, step.lane) >= 0 or last.use_kwh * step.use_kwh < 0:
            merged.append(step)
        else:
            merged[-1] = step._replace(
                time_s=last.time_s + step.time_s,
                use_kwh=last.use_kwh + step.use_kwh,
                powered_s=last.powered_s + step.powered_s,
                not_before_s=max(step.not_before_s, last.not_before_s + step.time_s),
            )
    return np.array(merged, dtype_of(StepRow))


def _needed_kwh(steps: np.ndarray, vehicle: VehicleType) -> list[float]:
    """After each step."""
    falls_kwh = (steps["use_kwh"] - steps["lane_kw"] * steps["time_s"] / 3600).tolist()
    is_planned = ((steps["site"] == PLUG) | (steps["planned_kwh"] > -np.inf)).tolist()
    needs_kwh, need_kwh = [], vehicle.min_kwh
    for fall_kwh, charges in zip(reversed(falls_kwh), reversed(is_planned), strict=True):
        needs_kwh.append(min(need_kwh, vehicle.max_kwh))
        need_kwh = vehicle.min_kwh + max(0.0, fall_kwh + (0.0 if charges else need_kwh - vehicle.min_kwh))
    return needs_kwh[::-1]
