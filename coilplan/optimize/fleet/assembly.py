"""Write duties and their charging down as a plan, and add what the duties cost before any charging."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from coilplan.optimize.core.layouts import charger_ids, layout_of
from coilplan.optimize.core.problem import layout_cost
from coilplan.optimize.core.walker import PLUG, Solution
from coilplan.optimize.fleet.splitting import Fleet
from coilplan.optimize.instance import PLUG_ID, Duty, Instance
from coilplan.optimize.plan import Charge, Part, Plan, Vehicle


def assemble(instance: Instance, fleet: Fleet, solution: Solution) -> Plan:
    """A vehicle keeps its receiver only if it uses it."""
    problem, ids = fleet.walker.problem, dict(enumerate(charger_ids(instance))) | {PLUG: PLUG_ID}
    duties, charges = [], []
    for duty, raw_charges in zip(fleet.duties, solution.charges, strict=True):
        duties.append(replace(duty, receiver=any(raw.charger != PLUG for raw in raw_charges)))
        charges.append(
            [
                Charge(
                    leg=raw.leg,
                    charger=ids[raw.charger],
                    start_s=round(raw.start_s, 6),
                    end_s=round(raw.end_s, 6),
                    energy_kwh=round(raw.energy_kwh, 9),
                    segment=raw.segment,
                )
                for raw in sorted(raw_charges, key=lambda raw: (raw.leg, raw.start_s))
            ]
        )
    layout, fixed = layout_of(instance, solution.layout), fixed_cost(instance, duties)
    direct_kwh = problem.stages["after_kwh"][problem.duties["end_stage"] - 1].sum()
    lowest_price = problem.consumed_price + min(problem.depot_price, problem.ranked_prices[0])
    return Plan(
        sites=layout.sites,
        lanes=layout.lanes,
        total_cost=solution.duty_cost + layout_cost(problem, solution.layout) + fixed,
        direct_cost=lowest_price * direct_kwh + fixed,
        margins=instance.margins,
        vehicles=vehicles_of(instance, duties, fleet.parts, charges),
        splits=fleet.splits,
        left_out=fleet.left_out,
    )


def vehicles_of(
    instance: Instance, duties: Sequence[Duty], parts: Sequence[Part | None], charges: Sequence[list[Charge]]
) -> list[Vehicle]:
    """The plan's entry for each duty."""
    lengths_m, vehicles = _direct_lengths_m(instance), []
    table = instance.chaining.table if instance.chaining else None
    own_depots = table.depots if table and instance.chooses_fleet and not table.depots_assumed else None
    for duty, part, own_charges in zip(duties, parts, charges, strict=True):
        trips = [trip for trip in duty.trips if trip.id is not None]
        vehicles.append(
            Vehicle(
                id=duty.id,
                trips=[str(trip.id) for trip in trips],
                starts_s=[float(duty.earliest_s[trip.first_stop]) for trip in trips],
                type=instance.vehicles[duty.vehicle].name,
                battery_kwh=instance.vehicles[duty.vehicle].battery_kwh,
                receiver=duty.receiver,
                depot=own_depots.index(duty.stops[0]) if own_depots else None,
                depot_visits=[place for place, trip in enumerate(trips) if trip.last_stop + 1 in duty.depot_legs],
                service_km=round(_service_m(duty, lengths_m) / 1000, 3),
                charges=own_charges,
                part=part,
            )
        )
    return vehicles


def fixed_cost(instance: Instance, duties: Sequence[Duty]) -> float:
    """What no layout changes about these duties: their vehicles, drivers, direct kilometres and `mean_day_rest`."""
    prices, lengths_m, cost = instance.prices, _direct_lengths_m(instance), 0.0
    rests = [instance.mean_day_rest(instance.energy(own))[instance.ways.first_way[:-1]] for own in instance.vehicles]
    for duty in duties:
        own = instance.vehicles[duty.vehicle]
        cost += own.vehicle_cost + own.battery_cost + own.receiver_cost * duty.receiver + instance.plug.cost
        at_depot_s = sum(duty.earliest_s[leg + 1] - duty.earliest_s[leg] for leg in duty.depot_legs)
        cost += prices.driver_per_hour * (duty.latest_s[-1] - duty.earliest_s[0] - at_depot_s) / 3600
        cost += rests[duty.vehicle][duty.links].sum()
        length_m = lengths_m[duty.links].sum()
        empty_m = length_m - _service_m(duty, lengths_m) if prices.per_empty_km else 0.0
        cost += (prices.per_km * length_m + prices.per_empty_km * empty_m) / 1000
    return float(cost)


def _direct_lengths_m(instance: Instance) -> np.ndarray:
    return instance.ways.length_m[instance.ways.first_way[:-1]]


def _service_m(duty: Duty, lengths_m: np.ndarray) -> float:
    along_m = np.concatenate([[0.0], lengths_m.take(duty.links).cumsum()])
    if not duty.trips or duty.trips[0].id is None:
        return float(max(0.0, along_m[-2] - along_m[1]))
    return float(sum(along_m[trip.last_stop] - along_m[trip.first_stop] for trip in duty.trips))
