"""The replay's prices: of energy by the hour, of a vehicle and its day, and the check of what the plan states."""

from __future__ import annotations

from coilplan.clock import DAY_S
from coilplan.optimize.check.results import Trace
from coilplan.optimize.check.vehicle_state import span_s
from coilplan.optimize.instance import Duty, Instance, Prices
from coilplan.optimize.plan import Costs, Plan


def mean_price(prices: Prices, start_s: float, end_s: float) -> float:
    """The road price averaged over a time span, or at `start_s` if the span is empty."""
    if len(prices.road) == 1:
        return prices.road[0][1]
    if end_s - start_s < 1e-6:
        return next(price for since_s, price in reversed(prices.road) if since_s <= (start_s + 1e-6) % DAY_S)
    total = 0.0
    untils = [since_s for since_s, _ in prices.road[1:]] + [DAY_S]
    for day in range(int(start_s // DAY_S), int(end_s // DAY_S) + 1):
        for (since_s, price), until_s in zip(prices.road, untils, strict=True):
            total += price * max(0.0, min(end_s, day * DAY_S + until_s) - max(start_s, day * DAY_S + since_s))
    return total / (end_s - start_s)


def service_km(instance: Instance, duty: Duty) -> float:
    """The direct length of the duty's trips; for a published duty, of all but its runs from and to the depot."""
    lengths_m = instance.ways.length_m[instance.ways.first_way[duty.links]]
    if not duty.trips or duty.trips[0].id is None:
        return float(lengths_m[1:-1].sum()) / 1000
    return float(sum(lengths_m[trip.first_stop : trip.last_stop].sum() for trip in duty.trips)) / 1000


def add_vehicle_costs(instance: Instance, trace: Trace, costs: Costs) -> None:
    """Add all that a vehicle and its day cost, except for what it charges by day."""
    duty, prices = trace.duty, instance.prices
    vehicle, driven_km = instance.vehicles[duty.vehicle], trace.length_m / 1000
    at_depot_s = float(sum(duty.earliest_s[leg + 1] - duty.earliest_s[leg] for leg in duty.depot_legs))
    charged_kwh = trace.used_kwh - (vehicle.start_kwh - trace.curve[-1][1])  # by day, less what descents lost
    costs.consumed += prices.consumed * trace.mean_day_kwh
    costs.depot_energy += prices.depot * (trace.mean_day_kwh - instance.mean_day_share * charged_kwh)
    costs.vehicles += vehicle.vehicle_cost
    costs.batteries += vehicle.battery_cost
    costs.receivers += vehicle.receiver_cost if duty.receiver else 0.0
    costs.plugs += instance.plug.cost
    costs.drivers += prices.driver_per_hour * (span_s(duty) - at_depot_s) / 3600
    costs.distance += prices.per_km * driven_km + prices.per_empty_km * (driven_km - trace.service_km)


def check_costs(plan: Plan, costs: Costs, violations: list[str]) -> None:
    """Compare the plan's total with `costs`, and its parts too if it states any."""
    slack = 1e-3 + 1e-7 * abs(plan.total_cost)
    if not abs(costs.total - plan.total_cost) <= slack:
        violations.append(f"The plan states a cost of {plan.total_cost:.4f}, but it adds up to {costs.total:.4f}.")
    elif plan.costs != Costs():
        found = costs.model_dump()
        violations.extend(
            f"The plan states {stated:.4f} for costs.{part}, but that adds up to {found[part]:.4f}."
            for part, stated in plan.costs.model_dump().items()
            if abs(stated - found[part]) > slack
        )
