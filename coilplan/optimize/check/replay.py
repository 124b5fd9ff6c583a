"""Drive a plan leg by leg in plain Python and list every rule that it breaks.

It checks the work of all solvers, so it reads the instance and the plan and nothing else.
"""

from __future__ import annotations

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterator
from itertools import pairwise

from coilplan.clock import DAY_S
from coilplan.optimize.check.assignment import check_assignment
from coilplan.optimize.check.battery import most_taken_kwh, takes_kw
from coilplan.optimize.check.costs import add_vehicle_costs, check_costs, mean_price, service_km
from coilplan.optimize.check.layout import Hold, check_layout, check_pads
from coilplan.optimize.check.plain_runs import Known, PlainRun
from coilplan.optimize.check.results import Draw, Replay, Trace
from coilplan.optimize.check.vehicle_state import SLACK_KWH, SLACK_S, VehicleState
from coilplan.optimize.instance import NONE, PLUG_ID, Duty, Instance, Pass, Site, Way
from coilplan.optimize.plan import Charge, Plan, Vehicle

__all__ = ["Draw", "Replay", "Trace", "mean_price", "replay", "repriced"]

_SLACK_KM = 2e-3  # plans round to metres


def replay(instance: Instance, plan: Plan) -> Replay:
    """Check `plan` against `instance`; the plan is valid if `violations` is empty."""
    result = _driven(instance, plan)
    check_costs(plan, result.costs, result.violations)
    return result


def repriced(instance: Instance, plan: Plan) -> Replay:
    """As `replay`, but the plan is given the costs that it adds up to."""
    result = _driven(instance, plan)
    plan.total_cost, plan.costs = result.costs.total, result.costs
    return result


def _driven(instance: Instance, plan: Plan) -> Replay:
    result = Replay()
    if min(plan.margins.energy_share, plan.margins.stay_s) < 0:
        result.violations.append("The plan has a negative margin, and so counts on a day better than the design day.")
    else:
        instance = instance.with_margins(plan.margins)
    result.charger_costs = check_layout(instance, plan, result.costs, result.violations)
    pads = {site.id: site.pads for site in plan.sites}
    segments = {lane.id: set(lane.segments) for lane in plan.lanes}
    known = Known(instance, segments)
    for vehicle, duty in check_assignment(instance, plan, result.violations):
        trace = _Drive(instance, pads, segments, duty, result, known).run(vehicle)
        result.traces[duty.id] = trace
        add_vehicle_costs(instance, trace, result.costs)
        is_stated = plan.format > 1 or "service_km" in vehicle.model_fields_set
        if is_stated and abs(vehicle.service_km - trace.service_km) > _SLACK_KM:
            result.violations.append(
                f"Vehicle {vehicle.id} states {vehicle.service_km:.3f} km in service, but runs {trace.service_km:.3f}."
            )
    if instance.rules.share_pads:
        check_pads(instance, pads, result.holds, result.violations)
    return result


class _Drive:
    """Follows one vehicle along its legs, and checks and prices its charges at sites, on lanes and at its plug.

    The methods for a leg take the charges that they account for out of the list `charges`.
    """

    def __init__(
        self,
        instance: Instance,
        pads: dict[str, int],
        segments: dict[str, set[int]],
        duty: Duty,
        result: Replay,
        known: Known,
    ) -> None:
        self.instance = instance
        self.rules = instance.rules
        self.pads = pads if duty.receiver else {}  # by built site
        self.segments = segments if duty.receiver else {}  # by built lane
        self.duty = duty
        self.result = result
        self.trace = Trace(duty, service_km=service_km(instance, duty))
        self.known = known
        self.state = VehicleState(instance, self.trace, result.violations, known)

    def run(self, vehicle: Vehicle) -> Trace:
        state = self.state
        by_leg = defaultdict(list)
        first_s, last_s = self.duty.earliest_s[0] - DAY_S, self.duty.latest_s[-1] + DAY_S
        for charge in sorted(vehicle.charges, key=lambda charge: charge.start_s):
            if first_s < charge.start_s < last_s and first_s < charge.end_s < last_s:
                by_leg[charge.leg].append(charge)
            else:  # such a span could take for ever to price
                state.report("day", f"charges at {charge.charger} on another day")
        leg = 0
        for first, end, run in self._plain_runs(sorted(by_leg)):
            self._drive_legs(range(leg, first), by_leg)
            leg = end if state.run_plainly(run, self.duty.earliest_s.item(first)) else first
        self._drive_legs(range(leg, len(self.duty.links)), by_leg)
        if by_leg:
            state.report("leg", f"charges on leg {min(by_leg)}, which its duty does not have")
        state.end_day()
        return self.trace

    def _plain_runs(self, charged: list[int]) -> Iterator[tuple[int, int, PlainRun]]:
        """The runs of legs within trips that have no charge and no built segment, with their first and end."""
        table = self.instance.chaining.table if self.instance.chaining else None
        for span in self.duty.trips:
            if table and span.trip != NONE:
                course, start = table.courses[table.trips[span.trip].course], span.first_stop
                own = charged[bisect_left(charged, start) : bisect_left(charged, span.last_stop)]
                busy = {leg - start for leg in own}.union(self.known.lane_legs(course) if self.segments else ())
                for before, end in pairwise([-1, *sorted(busy), len(course.links)]):
                    if (first := before + 1) < end:
                        yield start + first, start + end, self.known.plain_run(self.state.energy, course, first, end)

    def _drive_legs(self, legs: range, by_leg: dict[int, list[Charge]]) -> None:
        for leg in legs:
            self.state.leg = leg
            drive = self._stay_at_depot if leg in self.duty.depot_legs else self._drive_leg
            drive(self.duty.links.item(leg), by_leg.pop(leg, []))
            self.state.end_leg()

    def _stay_at_depot(self, link: int, charges: list[Charge]) -> None:
        """Only the plug serves it. A site at the depot lies on the runs there and back."""
        for charge in charges:
            if charge.charger == PLUG_ID:
                self._plug_in(charge)
            else:
                self.state.report("reach", f"charges at {charge.charger} during a depot visit")
        self._drive_leg(link, [])

    def _plug_in(self, charge: Charge) -> None:
        self._start_charge(charge)
        most_kwh = self._most_kwh(self.instance.plug.power_kw, charge)
        if charge.energy_kwh > most_kwh + SLACK_KWH:
            self.state.report("power", f"takes {charge.energy_kwh:.3f} kWh where its plug gives {most_kwh:.3f}")
        self.state.charge_until(charge.end_s, charge.energy_kwh)

    def _drive_leg(self, link: int, charges: list[Charge]) -> None:
        index = self._choose_way(link, charges) if charges else 0
        way = self.instance.links[link][index]
        self.state.take_way(self.instance.ways.first_way.item(link) + index)
        site_ahead = way.site != NONE
        passes = [p for p in way.passes if p.segment in self.segments.get(self.instance.lanes[p.lane].id, ())]
        if self.rules.preset.one_charge_per_leg and way.lane != NONE:
            self._drive_whole_lane(way, passes, charges)
            passes = []
        for stretch in passes:
            if site_ahead and stretch.at_m >= way.there_m and stretch.at_s >= way.there_s:
                self._stand(way, charges)
                site_ahead = False
            self._drive_segment(stretch, charges)
        if site_ahead:
            self._stand(way, charges)
        self.state.move_to(way.length_m, way.time_s, idle_s=way.idle_s)
        self.trace.length_m += way.length_m
        for charge in charges:
            if charge.charger == PLUG_ID:
                self.state.report("plug", "plugs in outside a depot visit")
            elif not self.duty.receiver:
                self.state.report("receiver", f"charges at {charge.charger} without a receiver")
            else:
                self.state.report("reach", f"charges at {charge.charger}, which is not built or not on its way")

    def _choose_way(self, link: int, charges: list[Charge]) -> int:
        """The way that the charges imply: by their site, and by their lane if that is a detour."""
        named = {charge.charger for charge in charges}
        best = 0
        most_needs = 0
        for index, way in enumerate(self.instance.links[link]):
            if way.site != NONE and self.instance.sites[way.site].id not in named:
                continue
            needs = [self.instance.sites[way.site].id] if way.site != NONE else []
            needs += [self.instance.lanes[way.lane].id] if way.lane != NONE else []
            if len(needs) > most_needs and all(n in named and (n in self.pads or n in self.segments) for n in needs):
                best = index
                most_needs = len(needs)
        if best:
            self.trace.ways[self.state.leg] = best
        return best

    def _start_charge(self, charge: Charge) -> None:
        """Wait for the charge to begin, and pay for it."""
        if charge.start_s < self.state.time_s - SLACK_S:
            self.state.report("early", f"starts to charge at {charge.charger} before it can")
        if charge.end_s < charge.start_s or charge.energy_kwh < 0:
            self.state.report("sign", f"has a charge at {charge.charger} with negative time or energy")
        self.state.wait_until(charge.start_s)
        priced_until_s = charge.start_s if self.rules.preset.priced_at_start else charge.end_s
        at_plug = charge.charger == PLUG_ID
        grid_kwh = charge.energy_kwh if at_plug else charge.energy_kwh / self.rules.efficiency
        cost = grid_kwh * mean_price(self.instance.planning_prices, charge.start_s, priced_until_s)
        if at_plug:
            self.result.costs.depot_energy += cost
        else:
            self.result.costs.road_energy += cost
        self.result.draws.append(Draw(self.duty.id, charge, grid_kwh, cost))

    def _most_kwh(self, offered_kw: float, charge: Charge) -> float:
        return most_taken_kwh(self.state.type, self.state.charge_kwh, offered_kw, charge.end_s - charge.start_s)

    def _lane_kw(self, power_kw: float) -> float:
        return min(power_kw * self.rules.efficiency, takes_kw(self.state.type, self.state.type.max_kwh))

    def _stand(self, way: Way, charges: list[Charge]) -> None:
        site = self.instance.sites[way.site]
        here = [charge for charge in charges if charge.charger == site.id]
        charges[:] = [charge for charge in charges if charge.charger != site.id]
        self.state.move_to(way.there_m, way.there_s)
        if self.rules.preset.one_charge_per_leg and len(here) > 1:
            self.state.report("twice", f"charges twice at {site.id}")
        charging = any(charge.energy_kwh > 0 for charge in here)
        if charging:
            self.state.align(self.rules.align_s)
        wanted_kw = takes_kw(self.state.type, self.state.charge_kwh) / self.rules.efficiency
        drawn_kw = min(site.power_kw, site.grid_kw, wanted_kw)  # pads do not throttle to share the grid
        for charge in here:
            self._start_charge(charge)
            self._check_stay(charge, site)
            self.state.charge_until(charge.end_s, charge.energy_kwh)
        if charging:
            self.trace.levels_kwh[self.state.leg] = self.state.charge_kwh
            self.result.holds[site.id].append(
                Hold(start_s=here[0].start_s - self.rules.align_s, end_s=self.state.time_s, grid_kw=drawn_kw)
            )

    def _check_stay(self, charge: Charge, site: Site) -> None:
        stay_s = charge.end_s - charge.start_s
        most_kwh = self._most_kwh(min(site.power_kw, site.grid_kw) * self.rules.efficiency, charge)
        if charge.energy_kwh > most_kwh + SLACK_KWH:
            self.state.report("power", f"takes {charge.energy_kwh:.3f} kWh where {site.id} gives {most_kwh:.3f}")
        steps = round(stay_s / self.rules.step_s)
        whole = steps >= 1 and abs(stay_s - steps * self.rules.step_s) <= SLACK_S
        if self.rules.whole_steps and not (whole and charge.energy_kwh >= most_kwh - SLACK_KWH):
            self.state.report("steps", f"does not charge for whole time steps at {site.id}")

    def _drive_whole_lane(self, way: Way, built: list[Pass], charges: list[Charge]) -> None:
        lane = self.instance.lanes[way.lane]
        charge = next(charge for charge in charges if charge.charger == lane.id)
        charges.remove(charge)
        self.state.move_to(way.passes[0].at_m, way.passes[0].at_s)
        self._start_charge(charge)
        given_kwh = 0.0
        for stretch in way.passes:
            gain_kwh = self._lane_kw(lane.power_kw) * stretch.time_s / 3600 if stretch in built else 0.0
            self.state.move_to(stretch.at_m + stretch.length_m, stretch.at_s + stretch.time_s, gain_kwh=gain_kwh)
            given_kwh += gain_kwh
        self._check_pass(charge, given_kwh)

    def _drive_segment(self, stretch: Pass, charges: list[Charge]) -> None:
        lane = self.instance.lanes[stretch.lane]
        if not self.state.is_at(stretch.at_m, stretch.at_s):  # most segments follow one another
            self.state.move_to(stretch.at_m, stretch.at_s)
        use_kwh = self.state.use_until_kwh(stretch.at_m + stretch.length_m, stretch.at_s + stretch.time_s)
        room_kwh = self.state.type.max_kwh - self.state.charge_kwh + use_kwh
        fits_kwh = max(0.0, min(self._lane_kw(lane.power_kw) * stretch.time_s / 3600, room_kwh))
        charge = next((c for c in charges if c.charger == lane.id and c.segment == stretch.segment), None)
        if charge and fits_kwh < 1e-9 < charge.energy_kwh:
            charge = None  # it belongs to a later pass over this segment
        if charge:
            charges.remove(charge)
            self._start_charge(charge)
        elif fits_kwh > SLACK_KWH:
            self.state.report("skip", f"drives over segment {stretch.segment} of {lane.id} without charging")
        self.state.move_to(stretch.at_m + stretch.length_m, stretch.at_s + stretch.time_s, gain_kwh=fits_kwh)
        if charge:
            self._check_pass(charge, fits_kwh)

    def _check_pass(self, charge: Charge, given_kwh: float) -> None:
        if abs(charge.energy_kwh - given_kwh) > SLACK_KWH:
            self.state.report("pass", f"takes {charge.energy_kwh:.3f} kWh where {charge.charger} gives {given_kwh:.3f}")
        if abs(charge.end_s - self.state.time_s) > SLACK_S:
            self.state.report("pace", f"leaves {charge.charger} at another time than driving over it takes")
