"""What a battery takes from a charger, by its true curve."""

import math

from coilplan.optimize.instance import VehicleType
from coilplan.optimize.instance.equipment import FULL_BATTERY_SHARE


def takes_kw(vehicle: VehicleType, charge_kwh: float) -> float:
    if charge_kwh <= vehicle.taper_kwh:
        return vehicle.max_charge_kw
    tapered = (charge_kwh - vehicle.taper_kwh) / (vehicle.full_kwh - vehicle.taper_kwh)
    return vehicle.max_charge_kw * (1 - (1 - FULL_BATTERY_SHARE) * tapered)


def unslowed_kwh(vehicle: VehicleType, offered_kw: float) -> float:
    """The charge up to which the battery takes as much of this power as it ever does."""
    if vehicle.taper_kwh == math.inf:
        return math.inf
    tapered = max(0.0, 1 - offered_kw / vehicle.max_charge_kw) / (1 - FULL_BATTERY_SHARE)
    return vehicle.taper_kwh + tapered * (vehicle.full_kwh - vehicle.taper_kwh)


def most_taken_kwh(vehicle: VehicleType, charge_kwh: float, offered_kw: float, duration_s: float) -> float:
    """In this time and from this charge on, whatever its upper limit."""
    rate_kw, hours = min(offered_kw, vehicle.max_charge_kw), duration_s / 3600
    quick_kwh = min(rate_kw * hours, max(0.0, unslowed_kwh(vehicle, offered_kw) - charge_kwh))
    if quick_kwh >= rate_kw * hours:
        return quick_kwh
    decay_per_h = (vehicle.max_charge_kw - takes_kw(vehicle, vehicle.full_kwh)) / (vehicle.full_kwh - vehicle.taper_kwh)
    slow_share = -math.expm1(-decay_per_h * (hours - quick_kwh / rate_kw))
    return quick_kwh + takes_kw(vehicle, charge_kwh + quick_kwh) / decay_per_h * slow_share
