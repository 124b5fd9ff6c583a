"""Whether a vehicle of its own could plainly run some trips, which would make it wrong to cut or leave them out.

Each doubt counts against the vehicle, so that a true reason is never called false.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

from coilplan.clock import DAY_S
from coilplan.optimize.check.battery import unslowed_kwh
from coilplan.optimize.check.connections import has_depot_runs
from coilplan.optimize.check.plain_runs import turns_on
from coilplan.optimize.check.vehicle_state import SLACK_KWH, night_kwh, span_s
from coilplan.optimize.instance import NONE, Duty, Instance, VehicleType, Way


def own_duties(instance: Instance, trips: list[int]) -> Iterator[Duty]:
    """The duties that run one trip or one block and nothing else: one for each depot that a run could choose."""
    assert instance.chaining
    table = instance.chaining.table
    for depot in range(len(table.depots)) if instance.chooses_fleet and not table.depots_assumed else [None]:
        if all(has_depot_runs(table, trip, depot) for trip in trips):
            yield instance.duty_of("", trips, 0, depot=depot)


def sizes_of(instance: Instance, type_name: str) -> list[VehicleType]:
    """The type with each of its batteries, the smallest first."""
    return sorted((own for own in instance.vehicles if own.name == type_name), key=lambda own: own.battery_kwh)


def plainly_runs(instance: Instance, duty: Duty, vehicle: VehicleType, *, with_pads: bool) -> bool:
    """Drive the direct ways on time; `with_pads`, fill up at each allowed site that takes no detour."""
    times_s, charge_kwh = duty.earliest_s.tolist(), vehicle.start_kwh
    for leg, link in enumerate(duty.links.tolist()):
        direct, *others = instance.links[link]
        if times_s[leg] + direct.time_s > times_s[leg + 1] + 1e-6:
            return False
        number = instance.ways.first_way.item(link)
        after_kwh = _after_driving_kwh(instance, vehicle, number, charge_kwh, 0.0, math.inf)
        for index, way in enumerate(others if with_pads else (), number + 1):
            if way.site != NONE and way.lane == NONE and way.length_m <= direct.length_m:
                filled_kwh = _after_filling_kwh(instance, vehicle, way, index, charge_kwh, times_s[leg : leg + 2])
                after_kwh = max(after_kwh, filled_kwh)
        charge_kwh = after_kwh
        if charge_kwh < vehicle.min_kwh + SLACK_KWH:
            return False
    if instance.chooses_fleet and (
        span_s(duty) > DAY_S
        or vehicle.start_kwh - charge_kwh > night_kwh(instance, duty, vehicle, charge_kwh) - SLACK_KWH
    ):
        return False
    return charge_kwh >= vehicle.end_kwh + SLACK_KWH


def _after_driving_kwh(
    instance: Instance, vehicle: VehicleType, way: int, charge_kwh: float, from_m: float, to_m: float
) -> float:
    """The charge after a part of a way: from its start or its site, to its site or (inf) its end; -inf if it lacks."""
    energy, there_s = instance.energy(vehicle), instance.ways.there_s[way]
    used_kwh = float(energy.used_kwh(way, from_m, there_s)) if from_m else 0.0
    last_kwh = float(energy.use_kwh[way] if to_m == math.inf else energy.used_kwh(way, to_m, there_s))
    for at_kwh in [*(kwh for at_m, kwh in turns_on(energy, way) if from_m < at_m <= to_m), last_kwh]:
        charge_kwh, used_kwh = min(vehicle.max_kwh, charge_kwh - at_kwh + used_kwh), at_kwh
        if charge_kwh < vehicle.min_kwh + SLACK_KWH:
            return -math.inf
    return charge_kwh


def _after_filling_kwh(
    instance: Instance, vehicle: VehicleType, way: Way, number: int, charge_kwh: float, leave_s: list[float]
) -> float:
    """The charge at the end of the way with as much from its site as time allows; -inf if the site is of no use."""
    rules, site = instance.rules, instance.sites[way.site]
    there_kwh = _after_driving_kwh(instance, vehicle, number, charge_kwh, 0.0, way.there_m)
    from_s, to_s = leave_s[0] + way.there_s, leave_s[1] - (way.time_s - way.there_s)
    if rules.share_pads:  # pads are booked by the step, and a vehicle's own stays may not meet in one
        from_s, to_s = math.ceil(from_s / rules.step_s) * rules.step_s, to_s // rules.step_s * rules.step_s
    rate_kw = min(min(site.power_kw, site.grid_kw) * rules.efficiency, vehicle.max_charge_kw)
    full_kwh = min(vehicle.max_kwh, unslowed_kwh(vehicle, rate_kw))
    gain_kwh = min(rate_kw * (to_s - from_s - rules.align_s) / 3600, full_kwh - there_kwh)
    if site.status == "forbidden" or gain_kwh <= 0 or there_kwh < vehicle.min_kwh + SLACK_KWH:
        return -math.inf
    if rules.preset.one_charge_per_leg:  # the paper's whole steps
        step_kwh = rate_kw * rules.step_s / 3600
        gain_kwh = math.floor(gain_kwh / step_kwh + 1e-12) * step_kwh
    return _after_driving_kwh(instance, vehicle, number, there_kwh + gain_kwh, way.there_m, math.inf)
