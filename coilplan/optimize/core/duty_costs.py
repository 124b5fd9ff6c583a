"""What a duty must buy, and the least that its energy and its detours can cost, whatever is built."""

import math
from typing import Any

import numpy as np

from coilplan.clock import DAY_S
from coilplan.optimize.core.problem import TINY
from coilplan.optimize.instance import Duty, Instance, VehicleType


class DutyEnergy:
    """Where one duty can get energy, and how much it must bring home."""

    def __init__(self, instance: Instance, duty: Duty) -> None:
        vehicle = self._vehicle = instance.vehicles[duty.vehicle]
        self._prices = instance.planning_prices
        self.plug_kw = min(instance.plug.power_kw, vehicle.max_charge_kw)
        self.end_kwh = max(vehicle.min_kwh, vehicle.end_kwh)
        if self.plug_kw > 0 and instance.chooses_fleet:  # the night must be long enough to refill the battery
            night_s = max(0.0, DAY_S - (duty.latest_s[-1] - duty.earliest_s[0]))
            self.end_kwh = max(self.end_kwh, least_before_night_kwh(vehicle, self.plug_kw, night_s))
        lowest_price = min(price for _, price in self._prices.road)
        plug_s = sum(duty.latest_s[leg + 1] - duty.earliest_s[leg] for leg in duty.depot_legs)
        self._prices_and_offers_kwh = sorted(
            [
                (lowest_price, self.plug_kw * plug_s / 3600),
                (lowest_price / instance.rules.efficiency, math.inf if duty.receiver else 0.0),
            ]
        )

    def least_cost(self, use_kwh: Any) -> Any:
        """The least that using this much energy can cost; for numbers and for arrays alike."""
        vehicle, prices = self._vehicle, self._prices
        cost = (prices.consumed + prices.depot) * use_kwh
        left_kwh = vehicle.start_kwh - use_kwh
        for price, offer_kwh in self._prices_and_offers_kwh:
            keep_kwh = vehicle.max_kwh if price < prices.depot else self.end_kwh
            bought_kwh = np.minimum(offer_kwh, np.maximum(0.0, keep_kwh - left_kwh))
            cost += (price - prices.depot) * bought_kwh
            left_kwh += bought_kwh
        return cost


def least_before_night_kwh(vehicle: VehicleType, plug_kw: float, night_s: float) -> float:
    """The least charge from which the plug refills the battery in this time, though it slows down towards the end."""
    ceiling_kwh, slope = float(vehicle.ceiling_kwh(plug_kw)), vehicle.taper_kwh_per_kw
    if vehicle.start_kwh <= ceiling_kwh:
        return vehicle.start_kwh - plug_kw * night_s / 3600
    last_kw = plug_kw - (vehicle.start_kwh - ceiling_kwh) / slope
    slow_s = min(night_s, 3600 * slope * math.log(plug_kw / last_kw))  # in which the power decays
    return vehicle.start_kwh - slope * last_kw * math.expm1(slow_s / 3600 / slope) - plug_kw * (night_s - slow_s) / 3600


def distance_cost_line(detours_kwh: np.ndarray, costs: np.ndarray, first_ways: np.ndarray) -> tuple[float, float]:
    """`DutyRow.detour_price` and `DutyRow.shortcut_saving`, from what each way takes beyond its stage's direct one."""
    longer = detours_kwh > TINY
    price = max(0.0, (costs[longer] / detours_kwh[longer]).min()) if longer.any() else 0.0
    saving = np.maximum.reduceat(price * detours_kwh - costs, first_ways).sum()
    return price, saving if saving > TINY / 100 else 0.0
