"""One day after another, event by event. Vehicles meet only at sites, so each drives on alone up to its next one.

The drivers' rule: charge wherever you stand at a pad or your plug, until full or due to leave. A pad goes first to
who has booked it for now and has less than planned, then to others with less than planned, then to who came first.
Stay on, for `hold_s` at most, only if the charge would not reach the next planned stay; if the vehicle has used more
than usual so far today, expect it to go on so.
"""

from typing import NamedTuple

import numpy as np

from coilplan.optimize.check.stress.rows import NO_STAY, PLUG, Days, Schedule, VehicleRow
from coilplan.optimize.core.compiled import entry, inlined, kernel, records

SLACK_KWH = 1e-3  # by which rounding may take a plan under its limit
LATE_S = 60.0  # a departure counts as late from here on
_NOW_S, _THERE_KWH = 1e-6, 1e-7


class _BusRow:
    step: int  # the one that it has just driven, while it is at a site
    time_s: float  # up to which its charge is known
    charge_kwh: float
    needed_kwh: float  # at that site
    arrived_s: float
    is_there: bool  # it stands at that site
    flows_from_s: float  # once it has aligned on its pad; infinite without one
    rank: int


class Yard(NamedTuple):
    """The state of one day."""

    buses: np.ndarray  # of _BusRow
    next_s: np.ndarray  # each one's next event, as the leaves of a tree of minima
    present: np.ndarray  # [site, place]: those that stand there
    counts: np.ndarray  # by site


def new_yard(schedule: Schedule) -> Yard:
    vehicles, sites = len(schedule.vehicles), len(schedule.pads)
    return Yard(
        buses=records(_BusRow, vehicles),
        next_s=np.full(2 << (vehicles - 1).bit_length(), np.inf),
        present=np.zeros((sites, vehicles), np.int32),
        counts=np.zeros(sites, np.int64),
    )


@entry
def simulate(schedule: Schedule, days: Days, yard: Yard, outcomes: np.ndarray) -> None:
    """Fill `outcomes[day, vehicle]`."""
    leaves = len(yard.next_s) // 2
    for day in range(len(outcomes)):
        for number in range(len(yard.buses)):
            bus, vehicle, outcome = yard.buses[number], schedule.vehicles[number], outcomes[day, number]
            bus.step, bus.time_s, bus.charge_kwh = vehicle.first_step - 1, vehicle.start_s, vehicle.start_kwh
            outcome.failed_s, outcome.trips_lost, outcome.late_departures = np.nan, 0, 0
            _set_next(yard.next_s, number, _drive_on(schedule, days, day, number, bus, outcomes))
        while yard.next_s[1] < np.inf:
            node = 1
            while node < leaves:
                node = 2 * node + (yard.next_s[2 * node] > yard.next_s[node])
            _handle(schedule, days, day, node - leaves, yard.next_s[1], yard, outcomes)


@kernel
def _set_next(tree: np.ndarray, number: int, time_s: float) -> None:
    node = len(tree) // 2 + number
    while node and tree[node] != time_s:
        tree[node] = time_s
        time_s = min(time_s, tree[node ^ 1])
        node //= 2


@kernel
def _drive_on(schedule: Schedule, days: Days, day: int, number: int, bus: _BusRow, outcomes: np.ndarray) -> float:
    """Up to the next site that has a pad; returns when it gets there, or infinity if its day is over."""
    vehicle, outcome, factor = schedule.vehicles[number], outcomes[day, number], days.factors[day, number]
    auxiliary_kw, spared_kw = days.auxiliary_kw[day, vehicle.type], days.spared_kw[day, vehicle.type]
    time_s, charge_kwh, bus.is_there = bus.time_s, bus.charge_kwh, False
    for index in range(bus.step + 1, vehicle.end_step):
        step, delay_s = schedule.steps[index], 0.0
        if step.trip >= 0:
            delay_s = max(-0.2 * step.time_s, days.delays_s[day, step.trip] * step.trip_share)
        fall_kwh = factor * (step.use_kwh + (auxiliary_kw * max(0.0, delay_s) - spared_kw * step.powered_s) / 3600)
        if step.lane >= 0 and schedule.lanes_work[step.lane]:
            fall_kwh -= step.lane_kw * (step.time_s + delay_s) / 3600
        if charge_kwh - fall_kwh < vehicle.min_kwh - SLACK_KWH and np.isnan(outcome.failed_s):
            share = max(0.0, (charge_kwh - vehicle.min_kwh) / fall_kwh)
            outcome.failed_s = time_s + share * (step.time_s + delay_s)
        time_s, charge_kwh = time_s + step.time_s + delay_s, min(vehicle.max_kwh, charge_kwh - fall_kwh)
        if charge_kwh < -SLACK_KWH:
            outcome.trips_lost = step.trips_left
            break
        needed_kwh = min(vehicle.max_kwh, vehicle.min_kwh + max(1.0, factor) * (step.needed_kwh - vehicle.min_kwh))
        if step.site == PLUG:
            due_s, needed_s = max(time_s, step.on_time_s), _charging_s(vehicle, step.rate_kw, charge_kwh, needed_kwh)
            leave_s = max(due_s, min(time_s + needed_s, due_s + schedule.hold_s))
            outcome.late_departures += leave_s > due_s + LATE_S
            time_s, charge_kwh = leave_s, _charged_kwh(vehicle, step.rate_kw, charge_kwh, leave_s - time_s)
        elif step.site != NO_STAY and schedule.pads[step.site]:
            bus.step, bus.time_s, bus.charge_kwh, bus.needed_kwh = index, time_s, charge_kwh, needed_kwh
            return time_s
        time_s = max(time_s, step.not_before_s)
    return np.inf


@inlined
def _handle(
    schedule: Schedule, days: Days, day: int, number: int, now_s: float, yard: Yard, outcomes: np.ndarray
) -> None:
    """Bring a vehicle's site up to now: who has come, who leaves, and who gets a pad."""
    bus = yard.buses[number]
    site = schedule.steps[bus.step].site
    present, count = yard.present[site], yard.counts[site]
    if not bus.is_there:
        bus.is_there, bus.arrived_s, bus.flows_from_s = True, now_s, np.inf
        present[count] = number
        count += 1
    staying = 0
    for place in range(count):
        number = present[place]
        bus, vehicle = yard.buses[number], schedule.vehicles[number]
        step = schedule.steps[bus.step]
        if now_s > bus.flows_from_s:
            bus.charge_kwh = _charged_kwh(
                vehicle, step.rate_kw, bus.charge_kwh, now_s - max(bus.time_s, bus.flows_from_s)
            )
        bus.time_s = now_s
        if now_s >= _leave_s(schedule, bus) - _NOW_S:
            outcomes[day, number].late_departures += (
                now_s > max(bus.arrived_s, step.on_time_s, step.booked_to_s) + LATE_S
            )
            bus.time_s = max(now_s, step.not_before_s)
            _set_next(yard.next_s, number, _drive_on(schedule, days, day, number, bus, outcomes))
            continue
        is_booked = step.booked_from_s - _NOW_S <= now_s < step.booked_to_s - _NOW_S
        bus.rank = 2 if bus.charge_kwh >= step.planned_kwh - _THERE_KWH else 0 if is_booked else 1
        at = staying
        while at and _goes_first(bus, yard.buses[present[at - 1]]):
            present[at] = present[at - 1]
            at -= 1
        present[at] = number
        staying += 1
    yard.counts[site] = staying
    pads, grid_kw, is_crowded = schedule.pads[site], schedule.grids_kw[site] * (1 + 1e-3), False
    for number in present[:staying]:
        bus = yard.buses[number]
        rate_kw = schedule.steps[bus.step].rate_kw
        has_room = bus.charge_kwh < schedule.vehicles[number].max_kwh - _THERE_KWH
        if has_room and pads and rate_kw <= grid_kw:
            pads, grid_kw = pads - 1, grid_kw - rate_kw
            bus.flows_from_s = min(bus.flows_from_s, now_s + schedule.align_s)
        else:
            bus.flows_from_s, is_crowded = np.inf, is_crowded or has_room
    for number in present[:staying]:
        bus = yard.buses[number]
        next_s = schedule.steps[bus.step].on_time_s  # while nobody waits, nothing is decided before that
        if is_crowded or next_s <= now_s + _NOW_S:
            next_s = _next_change_s(schedule, schedule.vehicles[number], bus, now_s)
        _set_next(yard.next_s, number, next_s)


@inlined
def _next_change_s(schedule: Schedule, vehicle: VehicleRow, bus: _BusRow, now_s: float) -> float:
    """When it leaves, or its claim to a pad changes."""
    step, next_s, next_kwh = schedule.steps[bus.step], _leave_s(schedule, bus), vehicle.max_kwh
    if bus.flows_from_s < np.inf:
        for level_kwh in (bus.needed_kwh, step.planned_kwh):
            next_kwh = min(next_kwh, level_kwh) if bus.charge_kwh < level_kwh - _THERE_KWH else next_kwh
        charging_s = _charging_s(vehicle, step.rate_kw, bus.charge_kwh, next_kwh)
        next_s = min(next_s, max(now_s, bus.flows_from_s) + max(charging_s, _NOW_S))
    for change_s in (step.booked_from_s, step.booked_to_s):
        next_s = min(next_s, change_s) if change_s > now_s + _NOW_S else next_s
    return next_s


@kernel
def _goes_first(bus: _BusRow, other: _BusRow) -> bool:
    if bus.rank != other.rank:
        return bus.rank < other.rank
    return bus.arrived_s < other.arrived_s or (bus.arrived_s == other.arrived_s and bus.step < other.step)


@inlined
def _leave_s(schedule: Schedule, bus: _BusRow) -> float:
    """With the charge that it has now."""
    step = schedule.steps[bus.step]
    due_s = max(bus.arrived_s, step.on_time_s)
    if bus.charge_kwh < step.planned_kwh - _THERE_KWH:
        due_s = max(due_s, step.booked_to_s)
    return due_s + schedule.hold_s * (bus.charge_kwh < bus.needed_kwh - SLACK_KWH)


@kernel
def _slows_from_kwh(vehicle: VehicleRow, rate_kw: float) -> float:
    return (
        vehicle.taper_kwh + (vehicle.max_charge_kw - rate_kw) / vehicle.decay_per_h if vehicle.decay_per_h else np.inf
    )


@kernel
def _charged_kwh(vehicle: VehicleRow, rate_kw: float, charge_kwh: float, duration_s: float) -> float:
    knee_kwh, hours = _slows_from_kwh(vehicle, rate_kw), duration_s / 3600
    if charge_kwh + rate_kw * hours <= knee_kwh:
        return min(vehicle.max_kwh, charge_kwh + rate_kw * hours)
    hours -= max(0.0, knee_kwh - charge_kwh) / rate_kw
    limit_kwh = knee_kwh + rate_kw / vehicle.decay_per_h  # where it would take nothing
    return min(
        vehicle.max_kwh, limit_kwh - (limit_kwh - max(charge_kwh, knee_kwh)) * np.exp(-vehicle.decay_per_h * hours)
    )


@kernel
def _charging_s(vehicle: VehicleRow, rate_kw: float, charge_kwh: float, level_kwh: float) -> float:
    knee_kwh = _slows_from_kwh(vehicle, rate_kw)
    hours = max(0.0, min(level_kwh, knee_kwh) - charge_kwh) / rate_kw
    if level_kwh > max(knee_kwh, charge_kwh):
        limit_kwh = knee_kwh + rate_kw / vehicle.decay_per_h
        hours += np.log((limit_kwh - max(charge_kwh, knee_kwh)) / (limit_kwh - level_kwh)) / vehicle.decay_per_h
    return 3600 * hours
