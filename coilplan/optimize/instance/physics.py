"""What a vehicle takes from its battery to move, and to heat or cool."""

from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np

GRAVITY = 9.81  # m/s²
AIR_KG_PER_M3 = 1.2
ACCELERATION = 1.0  # m/s², also for braking
HALTS_PER_KM = 0.5  # at lights and in traffic, beside those at stops
ABOVE_MEAN_MS = 20 / 3.6  # between two halts a bus is so much faster than its mean speed, up to TOP_MS
TOP_MS = 90 / 3.6
STANDING_S = 10.0  # at least, at each halt
HEAT_BELOW_C, COOL_ABOVE_C = 18.0, 22.0
J_PER_KWH = 3.6e6

Heater = Literal["heat pump", "resistive", "fuel"]
_HEAT_PUMP_C, _HEAT_PER_KWH = (-15.0, -10.0, 0.0, 10.0), (1.0, 1.15, 1.8, 2.2)


class Weather(NamedTuple):
    """Temperatures of whole days."""

    mean_c: float
    coldest_c: float
    hottest_c: float


@dataclass(frozen=True)
class Climate:
    """Heating and cooling."""

    heater: Heater
    heating_kw_per_c: float  # of heat
    cooling_kw_per_c: float  # from the battery

    def heating_kw(self, temperature_c: Any) -> Any:
        heat_kw = self.heating_kw_per_c * np.maximum(0.0, HEAT_BELOW_C - temperature_c)
        if self.heater == "heat pump":
            return heat_kw / np.interp(temperature_c, _HEAT_PUMP_C, _HEAT_PER_KWH)
        return heat_kw * (self.heater == "resistive")

    def kw(self, temperature_c: Any) -> Any:
        """From the battery; for numbers and for arrays alike."""
        return self.heating_kw(temperature_c) + self.cooling_kw_per_c * np.maximum(0.0, temperature_c - COOL_ABOVE_C)


@dataclass(frozen=True)
class Body:
    """What driving depends on."""

    empty_kg: float  # with the battery
    passengers_kg: float  # in service
    rolling: float
    drag_area_m2: float
    efficiency: float  # from the battery to the wheels
    regeneration: float  # from the wheels to the battery
    factor: float = 1.0  # on all of it, as measurements suggest

    def kwh_per_m(self, mass_kg: Any, mean_ms: Any, hop_m: Any, gradient: Any) -> Any:
        """Hops from halt to halt, each of speeding up, cruising and braking. Negative where the battery gains."""
        top_ms = np.minimum(mean_ms + ABOVE_MEAN_MS, TOP_MS)
        # A quick timetable has no time for a halt at every stop.
        spare_s_per_m = np.maximum(1 / np.maximum(mean_ms, 1e-6) - 1 / top_ms, 1e-9)
        hop_m = np.maximum(hop_m, (top_ms / ACCELERATION + STANDING_S) / spare_s_per_m)
        top_squared = np.minimum(top_ms**2, ACCELERATION * hop_m)
        ramp_share = top_squared / (2 * ACCELERATION * hop_m)  # of the way, for speeding up; as much for braking
        steady_n = mass_kg * GRAVITY * (self.rolling + gradient)
        drag_n = AIR_KG_PER_M3 / 2 * self.drag_area_m2 * top_squared
        ramps_n = sum(self._from_battery(steady_n + drag_n / 2 + sign * mass_kg * ACCELERATION) for sign in (1, -1))
        cruising_n = self._from_battery(steady_n + drag_n)
        return self.factor * (ramp_share * ramps_n + (1 - 2 * ramp_share) * cruising_n) / J_PER_KWH

    def _from_battery(self, wheels_n: Any) -> Any:
        return wheels_n * np.where(wheels_n > 0, 1 / self.efficiency, self.regeneration)


def hop_m(length_m: Any, stops: Any) -> Any:
    """The mean distance between two halts."""
    return np.maximum(length_m, 1e-3) / (stops + HALTS_PER_KM * length_m / 1000)
