"""Decide which trips stay together on one vehicle, whatever the search does."""

import itertools
from collections.abc import Callable, Collection
from functools import cache
from typing import NamedTuple

import numpy as np

from coilplan.clock import DAY_S
from coilplan.optimize.core.drains import PartDrains, joined
from coilplan.optimize.core.duty_costs import DutyEnergy
from coilplan.optimize.instance import NONE, Instance, VehicleType, WayEnergy


class Job(NamedTuple):
    """Trips that stay on one vehicle."""

    trips: list[int]
    successor: int  # the trip that follows its last in its block or fixed duty, or NONE


def chains_of(instance: Instance) -> dict[str, list[int]]:
    """The trips of each fixed duty or, where duties are free, of each block that the study keeps."""
    chaining = instance.chaining
    assert chaining
    if not chaining.free:
        return {duty.id: [span.trip for span in duty.trips] for duty in instance.duties}
    chains, successors = {}, chaining.successors
    for first in sorted({trip for trip, later in enumerate(successors) if later != NONE} - set(successors)):
        chain = [first]
        while successors[chain[-1]] != NONE:
            chain.append(successors[chain[-1]])
        name = chaining.table.trips[first].block
        while name in chains:  # a block that is broken where it changes line
            name += "+"
        chains[name] = chain
    return chains


def blocks_too_long(instance: Instance, chains: dict[str, list[int]]) -> set[str]:
    """The blocks that their type's smallest battery cannot run without charging by day. Only those may be cut."""
    assert instance.chaining
    table, too_long = instance.chaining.table, set()
    drains = cache(PartDrains)
    for name, trips in chains.items():
        own = [at for at, vehicle in enumerate(instance.vehicles) if vehicle.name == instance.chaining.types[trips[0]]]
        smallest = min(own, key=lambda at: instance.vehicles[at].battery_kwh)
        depots = [None] if table.depots_assumed else range(len(table.depots))
        if not any(_lasts(instance, trips, smallest, depot, drains) for depot in depots):
            too_long.add(name)
    return too_long


def _lasts(
    instance: Instance, trips: list[int], vehicle: int, depot: int | None, drains: Callable[[WayEnergy], PartDrains]
) -> bool:
    duty, own = instance.duty_of("", trips, vehicle, depot=depot), instance.vehicles[vehicle]
    legs = drains(instance.energy(own)).whole[2 * instance.ways.first_way[duty.links]]
    use_kwh, peak_kwh, tail_kwh, swing_kwh = joined(legs, np.zeros(1, int))[0]
    night_s = DAY_S - (duty.latest_s[-1] - duty.earliest_s[0])
    if night_s < 0 or min(own.start_kwh - peak_kwh, own.max_kwh - swing_kwh) < own.min_kwh:
        return False
    return min(own.start_kwh - use_kwh, own.max_kwh - tail_kwh) >= DutyEnergy(instance, duty).end_kwh


def plug_kw(instance: Instance, vehicle: VehicleType) -> float:
    """What the vehicle takes from its plug."""
    return min(instance.plug.power_kw, vehicle.max_charge_kw)


def jobs_of(instance: Instance, chains: dict[str, list[int]], may_cut: Collection[str]) -> list[Job]:
    """By start. Each trip of a chain that may be cut is a job of its own."""
    assert instance.chaining
    loose = set(range(len(instance.chaining.table.trips))).difference(*chains.values())
    jobs = [Job([trip], NONE) for trip in loose]
    for name, trips in chains.items():
        if name in may_cut:
            jobs += [Job([trip], later) for trip, later in itertools.pairwise([*trips, NONE])]
        else:
            jobs.append(Job(trips, NONE))
    return sorted(jobs)
