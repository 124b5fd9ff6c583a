"""Quick tests on all pieces of a duty at once, so that the duty solver has to judge only a few.

The piece `[first, end]` of each table is the run of trips `duty.trips[first:end]`, with its runs from and to the depot.
"""

from typing import NamedTuple

import numpy as np

from coilplan.optimize.core.compiled import dtype_of, entry, kernel
from coilplan.optimize.core.drains import recovery_kwh
from coilplan.optimize.core.packing import Packer
from coilplan.optimize.core.problem import TINY_S
from coilplan.optimize.core.way_rows import WayRows
from coilplan.optimize.instance import NONE, Duty, VehicleType

_SLACK_KWH = 1e-6  # more than the solvers allow for rounding, so that nothing they accept is ruled out


class Pieces(NamedTuple):
    """Tables over all pieces of one duty."""

    use_kwh: np.ndarray  # driving directly
    lack_kwh: np.ndarray  # about what must be charged by day; a piece that lacks nothing is surely served
    possible: np.ndarray  # if not, it is surely not served


class _WayRow(NamedTuple):
    """A way with every allowed charger built, for a vehicle that may take less than is offered."""

    time_s: float
    need_kwh: float  # the least charge at its start that reaches its site, or else its end
    change_kwh: float  # of the charge, without a stay
    most_kwh: float  # at its end, since the battery is never more than full
    rate_kw: float  # at its site, or 0


class _LegRow(NamedTuple):
    first_way: int
    end_way: int
    soonest_s: float  # from the earliest departure at its start to the earliest at its end
    latest_s: float  # and to the latest
    use_kwh: float  # driving directly


class _LimitsRow(NamedTuple):
    start_kwh: float
    min_kwh: float
    end_kwh: float
    top_kw: float  # no site gives more
    align_s: float
    step_s: float  # stays are multiples of this, unless it is 0


def pieces_of(packer: Packer, duty: Duty) -> Pieces:
    """The tables for a duty that has trips."""
    instance, vehicle = packer.instance, packer.instance.vehicles[duty.vehicle]
    legs, ways = _pack_legs(packer, duty)
    count, rules = len(duty.trips), instance.rules
    own, outs, homes = legs[: -2 * count], legs[-2 * count : -count], legs[-count:]
    first_stops = np.array([trip.first_stop for trip in duty.trips])
    last_stops = np.array([trip.last_stop for trip in duty.trips])
    limits = _LimitsRow(
        start_kwh=vehicle.start_kwh,
        min_kwh=vehicle.min_kwh,
        end_kwh=max(vehicle.min_kwh, vehicle.end_kwh),
        top_kw=max(1.0, ways["rate_kw"].max()),
        align_s=rules.align_s,
        step_s=rules.step_s * rules.whole_steps,
    )
    possible = np.zeros((count + 1, count + 1), bool)
    _mark_possible(own, outs, homes, ways, first_stops, last_stops, np.array([limits], dtype_of(_LimitsRow)), possible)
    used_kwh = np.r_[0.0, np.cumsum(own["use_kwh"])]
    use_kwh = np.zeros(possible.shape)
    use_kwh[:-1, 1:] = np.add.outer(outs["use_kwh"] - used_kwh[first_stops], used_kwh[last_stops] + homes["use_kwh"])
    lack_kwh = use_kwh + _hill_kwh(packer, duty) - limits.start_kwh + limits.end_kwh
    return Pieces(use_kwh, np.maximum(0.0, lack_kwh), possible)


def _hill_kwh(packer: Packer, duty: Duty) -> float:
    """The most that a summit at its end and a descent at its start can add to what a piece needs."""
    drains = packer.way_rows(duty.vehicle).drains.whole[2 * packer.instance.ways.first_way[:-1]]
    runs = {link for trip in duty.trips for link in (trip.out_link, trip.home_link)} - {NONE}
    return 2 * (recovery_kwh(drains[duty.links]) + max((recovery_kwh(drains[[run]]) for run in runs), default=0.0))


def _pack_legs(packer: Packer, duty: Duty) -> tuple[np.ndarray, np.ndarray]:
    """The duty's legs, each trip's run from the depot, and each one's run home, timed as in `Instance.part_of`."""
    instance, vehicle = packer.instance, packer.instance.vehicles[duty.vehicle]
    ways: list[_WayRow] = []
    untimed = {NONE: _LegRow(first_way=0, end_way=0, soonest_s=0.0, latest_s=0.0, use_kwh=0.0)}
    allowed, rows = packer.chargers["most"].tolist(), packer.way_rows(duty.vehicle)

    def leg(link: int, soonest_s: float, latest_s: float) -> _LegRow:
        if link not in untimed:
            first_way = len(ways)
            numbers = range(*instance.ways.first_way[link : link + 2])
            ways.extend(_way_row(rows, allowed, vehicle, index) for index in numbers)
            use_kwh = rows.ways["use_kwh"][numbers[0]]
            untimed[link] = untimed[NONE]._replace(first_way=first_way, end_way=len(ways), use_kwh=use_kwh)
        return untimed[link]._replace(soonest_s=soonest_s, latest_s=latest_s)

    window_s, gaps_s = duty.latest_s - duty.earliest_s, np.diff(duty.earliest_s)
    run_s = instance.ways.time_s[instance.ways.first_way[:-1]] + instance.depot_slack_s
    own = [leg(link, gaps_s[at], gaps_s[at] + window_s[at + 1]) for at, link in enumerate(duty.links.tolist())]
    outs = [leg(t.out_link, run_s[t.out_link], run_s[t.out_link] + window_s[t.first_stop]) for t in duty.trips[1:]]
    homes = [leg(t.home_link, *[run_s[t.home_link] + window_s[t.last_stop]] * 2) for t in duty.trips[:-1]]
    legs = [*own, own[0], *outs, *homes, own[-1]]
    return np.array(legs, dtype_of(_LegRow)), np.array(ways, dtype_of(_WayRow))


def _way_row(rows: WayRows, allowed: list[int], vehicle: VehicleType, index: int) -> _WayRow:
    way, (first, site_pass, end) = rows.ways[index], rows.drains.first_pass[2 * index : 2 * index + 3]
    passes, use_kwh = rows.passes[first:end], way["use_kwh"]
    # In driving order: the energy used up to there, and the most that can be gained there.
    gains = [
        (each["at_kwh"] + each["use_kwh"], each["offer_kwh"] * (allowed[each["lane"]] >> int(each["segment"]) & 1))
        for each in passes
    ]
    lanes_kwh = sum(gain_kwh for _, gain_kwh in gains)
    site_kw, far_kwh = 0.0, use_kwh
    if way["site"] != NONE and allowed[way["site"]]:
        site_kw, far_kwh = way["rate_kw"], way["there_kwh"]
        gains.insert(site_pass - first, (far_kwh, np.inf))
    most_kwh, done_kwh = vehicle.max_kwh, 0.0
    for until_kwh, gain_kwh in gains:
        most_kwh, done_kwh = min(vehicle.max_kwh, most_kwh - until_kwh + done_kwh + gain_kwh), until_kwh
    return _WayRow(
        time_s=way["time_s"],
        need_kwh=vehicle.min_kwh + max(passes["at_kwh"].min(initial=far_kwh), far_kwh - lanes_kwh),
        change_kwh=lanes_kwh - use_kwh,
        most_kwh=most_kwh - use_kwh + done_kwh,
        rate_kw=site_kw,
    )


@entry
def _mark_possible(
    legs: np.ndarray,
    outs: np.ndarray,
    homes: np.ndarray,
    ways: np.ndarray,
    first_stops: np.ndarray,
    last_stops: np.ndarray,
    limit_rows: np.ndarray,
    possible: np.ndarray,
) -> None:
    """From each first trip, drive on with as much charge as can be had, and try the run home after every trip."""
    limits = limit_rows[0]
    for first in range(len(outs)):
        prompt_kwh, late_kwh = _drive(outs[first], ways, limits, limits.start_kwh, limits.start_kwh)
        stop = first_stops[first]
        for last in range(first, len(outs)):
            while stop < last_stops[last] and late_kwh > -np.inf:
                prompt_kwh, late_kwh = _drive(legs[stop], ways, limits, prompt_kwh, late_kwh)
                stop += 1
            if late_kwh == -np.inf:
                break
            _, home_kwh = _drive(homes[last], ways, limits, prompt_kwh, late_kwh)
            possible[first, last + 1] = home_kwh >= limits.end_kwh - _SLACK_KWH


@kernel
def _drive(
    leg: _LegRow, ways: np.ndarray, limits: _LimitsRow, prompt_kwh: float, late_kwh: float
) -> tuple[float, float]:
    """Upper bounds on the charge at the leg's end, from those at its start; minus infinity if it cannot be driven.

    `prompt_kwh` holds for the earliest departure. Leaving later adds at most `top_kw`, up to `late_kwh`.
    """
    next_prompt_kwh = next_late_kwh = -np.inf
    for index in range(leg.first_way, leg.end_way):
        way = ways[index]
        spare_s = leg.latest_s - way.time_s + TINY_S
        if spare_s < 0 or late_kwh < way.need_kwh - _SLACK_KWH:
            continue
        most_kwh = min(way.most_kwh, _most_after(way, limits, prompt_kwh, late_kwh, spare_s))
        if limits.step_s > 0:
            stay_s = spare_s // limits.step_s * limits.step_s
            most_kwh = min(most_kwh, late_kwh + way.change_kwh + way.rate_kw * stay_s / 3600)
        if most_kwh >= limits.min_kwh - _SLACK_KWH:
            soon_kwh = _most_after(way, limits, prompt_kwh, late_kwh, leg.soonest_s - way.time_s + TINY_S)
            next_prompt_kwh = max(next_prompt_kwh, min(most_kwh, soon_kwh))
            next_late_kwh = max(next_late_kwh, most_kwh)
    return next_prompt_kwh, next_late_kwh


@kernel
def _most_after(way: _WayRow, limits: _LimitsRow, prompt_kwh: float, late_kwh: float, spare_s: float) -> float:
    """The spare time goes first to leaving late, which gains at least as fast, and then to the way's site."""
    late_s = min(spare_s, (late_kwh - prompt_kwh) * 3600 / limits.top_kw)
    stay_s = max(0.0, spare_s - late_s - limits.align_s)
    return prompt_kwh + way.change_kwh + (limits.top_kw * late_s + way.rate_kw * stay_s) / 3600
