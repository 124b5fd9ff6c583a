"""Chain trips into duties in one greedy pass, for studies whose duties are formed first and stay fixed."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from coilplan.clock import DAY_S
from coilplan.optimize.instance import Instance, TripTable, VehicleType

_WINDING = 1.4  # road length over straight line; only for estimating the energy of an empty run


class AssumedPads(NamedTuple):
    """The charging that chaining counts on, before any layout is chosen."""

    stops: Collection[int]  # those with a site that may be built
    power_kw: float  # what reaches the battery
    align_s: float
    share: float  # of a layover


class _EmptyRuns(NamedTuple):
    """By [to, from] terminus, so that each trip reads one row. Times are infinite where there is no run."""

    estimate_s: np.ndarray
    direct_s: np.ndarray
    use_kwh: np.ndarray


def chain_greedily(
    instance: Instance, pieces: Sequence[Sequence[int]], vehicle: VehicleType, pads: AssumedPads
) -> list[list[int]]:
    """Give each piece to the nearest waiting vehicle that could run it and still get home, else to a new one.

    A piece is a trip, or some trips of a block that stay together; `pieces` are in the order of their starts.
    Returns the trips of each vehicle.
    """
    chaining = instance.chaining
    assert chaining
    table = chaining.table
    termini = _numbered([int(course.stops[at]) for course in table.courses for at in (0, -1)])
    line_numbers = _numbered([course.line for course in table.courses])
    energy, first_way = instance.energy(vehicle), instance.ways.first_way
    courses_kwh = [energy.use_kwh[first_way[course.links]].sum() for course in table.courses]
    runs = _empty_runs(instance, table, termini, vehicle)
    rates_kw = np.isin(list(termini), list(pads.stops)) * min(pads.power_kw, vehicle.max_charge_kw) * pads.share
    full_kwh = vehicle.ceiling_kwh(min(pads.power_kw, vehicle.max_charge_kw))

    def link_kwh(link: int) -> float:
        return energy.use_kwh.item(first_way[link])

    def trip_kwh(trip: int) -> float:
        return courses_kwh[table.trips[trip].course]

    chains: list[list[int]] = []
    places, lines = np.zeros((2, len(pieces)), int)
    first_s, free_s, charges_kwh = np.zeros((3, len(pieces)))
    for piece in pieces:
        first, fleet = table.trips[piece[0]], slice(len(chains))
        start, end = termini[table.first_stop(piece[0])], termini[table.last_stop(piece[-1])]
        line = 0 if chaining.interlining else line_numbers[table.courses[first.course].line]
        piece_kwh = sum(map(trip_kwh, piece)) + sum(link_kwh(table.trips[trip].successor_link) for trip in piece[:-1])
        end_s, gaps_s = table.end_s(piece[-1]), first.start_s - free_s[fleet]
        ready = (gaps_s >= chaining.layover_s).nonzero()[0]  # most vehicles are on the road
        here, gaps_s = places[ready], gaps_s[ready]
        waits_s = gaps_s - runs.estimate_s[start][here]
        in_time = (waits_s >= chaining.layover_s) & (gaps_s >= runs.direct_s[start][here]) & (lines[ready] == line)
        in_time &= end_s - first_s[ready] <= DAY_S  # by then its next day has begun
        ready, here, waits_s = ready[in_time], here[in_time], waits_s[in_time]
        hours, run_kwh = np.maximum(0, waits_s - pads.align_s) / 3600, runs.use_kwh[start][here]
        charging_first = np.minimum(full_kwh, charges_kwh[ready] + rates_kw[here] * hours) - run_kwh
        arriving_kwh = charges_kwh[ready] - run_kwh
        driving_first = np.where(
            arriving_kwh >= vehicle.min_kwh, np.minimum(full_kwh, arriving_kwh + rates_kw[start] * hours), 0
        )
        after_kwh = np.maximum(charging_first, driving_first) - piece_kwh
        gets_home = after_kwh - link_kwh(instance.depot_runs(piece[-1])[1].link) >= vehicle.end_kwh
        if gets_home.any():
            best = np.where(gets_home, 10 * runs.estimate_s[start][here] - np.minimum(waits_s, 1800), np.inf).argmin()
            index, charge_kwh = ready[best], after_kwh[best]
        else:
            index = len(chains)
            first_s[index] = first.start_s
            charge_kwh = vehicle.start_kwh - link_kwh(instance.depot_runs(piece[0])[0].link) - piece_kwh
            chains.append([])
        chains[index] += piece
        places[index], lines[index] = end, line
        free_s[index], charges_kwh[index] = end_s, charge_kwh
    return chains


def _numbered(things: Sequence[int | str]) -> dict[int | str, int]:
    return {thing: number for number, thing in enumerate(dict.fromkeys(things))}


def _empty_runs(
    instance: Instance, table: TripTable, termini: dict[int | str, int], vehicle: VehicleType
) -> _EmptyRuns:
    runs = _EmptyRuns(*np.full((3, len(termini), len(termini)), np.inf))
    energy = instance.energy(vehicle)
    for run in table.empty_runs:
        at = termini[run.end], termini[run.start]
        runs.estimate_s[at] = run.estimate_s
        runs.direct_s[at] = instance.links[run.link][0].time_s
        way = instance.ways.first_way[run.link]
        runs.use_kwh[at] = (
            energy.use_kwh[way] if vehicle.body else energy.used_kwh(way, run.straight_m * _WINDING, run.estimate_s)
        )
    return runs
