"""The study file's sections on the vehicles and the weather."""

import math
from collections.abc import Mapping
from typing import Any, Self

from pydantic import field_validator, model_validator

from coilplan.optimize.instance import Body, Climate, VehicleType
from coilplan.optimize.instance.physics import COOL_ABOVE_C, HEAT_BELOW_C, Heater
from coilplan.settings import Section, setting

MAIN_TYPE = "vehicle"  # the name of the type that [vehicle] describes
PASSENGER_KG = 70
PHYSICAL_KEYS = (
    *("mass_kg", "battery_kg_per_kwh", "passengers", "rolling", "drag_area_m2", "drive_efficiency", "regeneration"),
    *("drive_factor", "heater", "heating_kw_per_c", "cooling_kw_per_c"),
)
_WORN_SHARE = _TAPER_SHARE = 0.8


class WeatherSettings(Section):
    mean_c: float | None = setting(
        None, "°C of the mean day, which prices the energy; by default guessed from the place", ge=-60, le=55
    )
    coldest_c: float | None = setting(
        None, "°C over the coldest day that the plan must serve; by default guessed", ge=-60, le=55
    )
    hottest_c: float | None = setting(None, "°C over the hottest such day; by default guessed", ge=-60, le=55)

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        given = [value for value in (self.coldest_c, self.mean_c, self.hottest_c) if value is not None]
        if given != sorted(given):
            raise ValueError("mean_c must lie between coldest_c and hottest_c")
        return self


class VehicleSettings(Section):
    price: float = setting(0, "money for one, without battery and receiver; with 0, duties are formed first", ge=0)
    lifetime_years: float = setting(14, "years that a vehicle and its receiver last", gt=0)
    battery_kwh: float | list[float] = setting(250.0, "kWh, the whole battery, or a list of sizes to choose from")
    battery_price_per_kwh: float = setting(0, "money for each kWh of a battery's size", ge=0)
    battery_lifetime_years: float = setting(7, "years that a battery lasts", gt=0)
    receiver_price: float = setting(0, "money for the coil that a vehicle needs for pads and lanes", ge=0)
    min_share: float = setting(0.1, "share of the battery that must always remain", ge=0, lt=1)
    max_share: float = setting(0.9, "share of the battery that it is charged to at most", gt=0, le=1)
    start_share: float | None = setting(None, "share of the battery on leaving the depot; by default max_share", le=1)
    end_share: float | None = setting(None, "share of the battery at least on return; by default min_share", le=1)
    kwh_per_km: float | None = setting(1.2, "kWh/km for driving, in place of the physical model and the weather", gt=0)
    auxiliary_kw: float = setting(5, "kW for auxiliaries while under way; with kwh_per_km, for heating too", ge=0)
    mass_kg: float = setting(11_500, "kg, empty and without the battery", ge=300, le=100_000)
    battery_kg_per_kwh: float = setting(6, "kg for each kWh of a battery's size", ge=0, le=100)
    passengers: float = setting(20, f"on board in service, on average, of {PASSENGER_KG} kg each", ge=0, le=500)
    rolling: float = setting(0.007, "share of the weight that resists rolling", gt=0, le=0.1)
    drag_area_m2: float = setting(5.1, "m², the drag coefficient times the frontal area", ge=0, le=30)
    drive_efficiency: float = setting(0.74, "share of the battery's energy that reaches the wheels", gt=0, le=1)
    regeneration: float = setting(0.73, "share of the braking at the wheels that reaches the battery", ge=0, le=1)
    drive_factor: float = setting(1, "times the energy for driving, as `coilplan calibrate` finds it", gt=0, le=10)
    heater: Heater = setting("heat pump", '"heat pump", "resistive" or "fuel"')
    heating_kw_per_c: float = setting(1, f"kW of heat for each °C below {HEAT_BELOW_C:g}", ge=0, le=20)
    cooling_kw_per_c: float = setting(0.55, f"kW from the battery for each °C above {COOL_ABOVE_C:g}", ge=0, le=20)
    worn_share: float | None = setting(
        None,
        f"share of a battery left at the end of its life; by default {_WORN_SHARE}, or 1 with kwh_per_km",
        gt=0,
        le=1,
    )
    taper_share: float | None = setting(
        None,
        f"share of the battery from which charging slows; by default {_TAPER_SHARE}, or 1 with kwh_per_km",
        gt=0,
        le=1,
    )
    max_charge_kw: float | None = setting(None, "kW that the battery can take; by default no limit", gt=0)
    max_charge_c: float = setting(0, "kW that a battery can take for each kWh of its size; 0 is no limit", ge=0)
    max_speed_kmh: float = setting(70, "km/h at most on empty runs and detours", gt=0)

    @field_validator("kwh_per_km", mode="before")
    @classmethod
    def _unset(cls, value: Any) -> Any:
        return None if str(value).strip().lower() == "none" else value

    @field_validator("battery_kwh", mode="before")
    @classmethod
    def _sizes(cls, value: Any) -> Any:
        given = value if isinstance(value, list | tuple) else [value]
        try:
            sizes = sorted({float(size) for size in given})
        except (TypeError, ValueError):
            sizes = []
        if not sizes or any(isinstance(size, bool) for size in given) or not all(0 < s < math.inf for s in sizes):
            raise ValueError("give a finite number greater than 0, or a list of them such as [150, 300]")
        return sizes if len(sizes) > 1 else sizes[0]

    @model_validator(mode="after")
    def _shares_in_order(self) -> Self:
        if self.min_share >= self.max_share:
            raise ValueError("min_share must be less than max_share")
        if not self.min_share < (self.max_share if self.start_share is None else self.start_share) <= self.max_share:
            raise ValueError("start_share must lie above min_share and at most at max_share")
        if (self.end_share or 0) > self.max_share:
            raise ValueError("end_share must not be more than max_share")
        return self

    @property
    def sizes_kwh(self) -> list[float]:
        """The batteries to choose from, the smallest first."""
        return self.battery_kwh if isinstance(self.battery_kwh, list) else [self.battery_kwh]

    @property
    def is_physical(self) -> bool:
        return self.kwh_per_km is None

    @property
    def climate(self) -> Climate:
        return Climate(self.heater, self.heating_kw_per_c, self.cooling_kw_per_c)

    def body(self, battery_kwh: float) -> Body:
        return Body(
            empty_kg=self.mass_kg + self.battery_kg_per_kwh * battery_kwh,
            passengers_kg=self.passengers * PASSENGER_KG,
            rolling=self.rolling,
            drag_area_m2=self.drag_area_m2,
            efficiency=self.drive_efficiency,
            regeneration=self.regeneration,
            factor=self.drive_factor,
        )

    def as_type(self, name: str, battery_kwh: float, strongest_kw: float) -> VehicleType:
        """With one of its batteries at the end of its life, and without costs.

        A battery with no limit of its own slows down from the power of the strongest charger.
        """
        full_kwh = battery_kwh * (self.worn_share or (_WORN_SHARE if self.is_physical else 1))
        taper_share = self.taper_share or (_TAPER_SHARE if self.is_physical else 1)
        shares = (self.min_share, self.max_share, self.start_share or self.max_share, self.end_share or 0)
        low, high, start, end = (round(full_kwh * share, 9) for share in shares)
        most_kw = min(self.max_charge_kw or math.inf, self.max_charge_c * battery_kwh or math.inf)
        slows = taper_share < self.max_share
        return VehicleType(
            name=name,
            battery_kwh=battery_kwh,
            min_kwh=low,
            max_kwh=high,
            start_kwh=start,
            end_kwh=max(low, end),
            kwh_per_km=self.kwh_per_km or 0.0,
            auxiliary_kw=self.auxiliary_kw,
            max_charge_kw=strongest_kw if slows and most_kw == math.inf else most_kw,
            body=self.body(battery_kwh) if self.is_physical else None,
            climate=self.climate if self.is_physical else None,
            taper_kwh=full_kwh * taper_share if slows else math.inf,
            full_kwh=full_kwh,
        )


class FleetSettings(VehicleSettings):
    routes: list[str] = setting([], "the routes that this type serves, by id or name")
    duties: list[str] = setting([], "the blocks or duties that this type drives, by id")


def type_name(section: str) -> str:
    """The name of the type that [fleet.SECTION] describes, which is never that of the main type."""
    return f"fleet.{section}" if section == MAIN_TYPE else section


def by_type(vehicle: VehicleSettings, fleet: Mapping[str, FleetSettings]) -> dict[str, VehicleSettings]:
    """The settings of all types by name, the main type first."""
    return {MAIN_TYPE: vehicle, **{type_name(name): own for name, own in fleet.items()}}
