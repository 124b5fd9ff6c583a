"""A bound for fixed duties that holds wherever they are cut."""

import numpy as np

from coilplan.optimize.core.problem import layout_cost
from coilplan.optimize.fleet.assembly import fixed_cost
from coilplan.optimize.fleet.splitting import Fleet
from coilplan.optimize.instance import Instance


def bound_over_cuts(instance: Instance, fleet: Fleet) -> float | None:
    """The required chargers, and the energy of the served trips at its lowest price.

    Whole duties count in full only if no cut was for want of a pad, since any other duty might have been cut instead.
    """
    problem, prices = fleet.walker.problem, instance.planning_prices
    kwh_price = prices.consumed + min(prices.depot, problem.ranked_prices[0])
    if kwh_price < prices.consumed + prices.depot and any(own.start_kwh < own.max_kwh for own in instance.vehicles):
        return None  # each further vehicle could earn by coming home fuller than it left
    crowded = any("no free pad" in split.reason for split in fleet.splits)
    cost = layout_cost(problem, np.ascontiguousarray(problem.chargers["least"]))
    whole = []
    for duty, part, row in zip(fleet.duties, fleet.parts, problem.duties, strict=True):
        if part is None and not crowded:
            cost += row["least_cost"]
            whole.append(duty)
            continue
        energy = instance.energy(instance.vehicles[duty.vehicle])
        if len(energy.turns[1]):  # the runs between its trips may give energy back
            continue
        by_link = np.minimum.reduceat(
            kwh_price * energy.use_kwh + instance.mean_day_rest(energy), instance.ways.first_way[:-1]
        )
        cost += sum(by_link[duty.links[trip.first_stop : trip.last_stop]].sum() for trip in duty.trips)
    return float(cost + fixed_cost(instance, whole) - sum(instance.vehicles[d.vehicle].receiver_cost for d in whole))
