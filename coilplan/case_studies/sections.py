"""The study file's sections on chargers, costs, rules and the search."""

from typing import Any, Literal

from pydantic import field_validator

from coilplan.settings import Section, TimeText, setting


class DepotSettings(Section):
    power_kw: float = setting(0, "kW of each vehicle's plug; 0 gives no charge by day, and a full one overnight", ge=0)
    plug_price: float = setting(0, "money for each vehicle's plug", ge=0)
    lifetime_years: float = setting(20, "years that a plug lasts", gt=0)
    min_stay_s: float = setting(0, "s at least that a vehicle stays on a visit by day", ge=0)


class SiteSettings(Section):
    price: float = setting(200_000, "money to buy a site with one pad", ge=0)
    pad_price: float = setting(120_000, "money for each further pad", ge=0)
    power_kw: float = setting(200, "kW of one pad", gt=0)
    max_pads: int = setting(6, "pads at most on one site", ge=1, le=1000)
    grid_kw: float | None = setting(None, "kW at most that one site draws; by default no limit", gt=0)


class LaneSettings(Section):
    price: float = setting(75_007.5, "money for a lane's inverter", ge=0)
    price_per_m: float = setting(3467.5, "money for each metre of built segment", ge=0)
    power_kw: float = setting(100, "kW while a vehicle is on a built segment", gt=0)


class CostSettings(Section):
    currency: str = setting("EUR", "the name of the money in all prices")
    lifetime_years: float = setting(25, "years that sites and lanes last", gt=0)
    interest: float = setting(0, "share a year, such as 0.04; each purchase is an annuity over its life", ge=0, lt=1)
    driver_per_hour: float = setting(0, "money for each hour that a vehicle is away from the depot", ge=0)
    per_km: float = setting(0, "money for each km driven, such as for maintenance", ge=0)
    per_empty_km: float = setting(0, "money on top for each km of empty runs and detours", ge=0)
    days_per_year: float = setting(365, "days of service a year", gt=0, le=366)
    hours_per_day: float = setting(16, "h of service a day", gt=0, le=24)
    study_hours: float | None = setting(None, "h that the study covers; by default the day, or the chosen hours", gt=0)


class EnergySettings(Section):
    price: float = setting(0.3, "money for a kWh from the grid", ge=0)
    depot_price: float | None = setting(None, "money for a kWh of the overnight refill; by default price", ge=0)
    curve: list[tuple[TimeText, float]] | str = setting(
        "flat", 'prices on the road: "flat", "solar", a CSV file, or [["00:00", 0.3], ["08:00", 0.1]]'
    )

    @field_validator("curve")
    @classmethod
    def _not_empty(cls, curve: Any) -> Any:
        if not curve:
            raise ValueError('give "flat", "solar", a file or at least one price')
        return curve


class RuleSettings(Section):
    preset: Literal["physical", "paper"] = setting("physical", '"physical" or "paper"')
    detours: bool = setting(True, "vehicles may leave the direct way to reach a charger")
    step_s: float = setting(60, "s; pads are booked, or under the paper preset used, in these steps", ge=1)
    efficiency: float = setting(0.9, "share of the grid's energy that reaches the battery (physical)", gt=0, le=1)
    align_s: float = setting(20, "s to align on a pad (physical)", ge=0)
    share_pads: bool = setting(True, "one vehicle on a pad at a time (physical)")
    whole_steps: bool = setting(True, "pads charge for whole steps (paper); false needs the method mip")
    split_duties: bool = setting(True, "give a duty that cannot be served extra vehicles; false makes it an error")
    reliability: float = setting(0, "share of vehicle-days that must stay above min_share; 0 is off", ge=0, lt=1)
    survive_outage: bool = setting(False, "no trip may be lost on a day on which any one pad is out of order")


class StressSettings(Section):
    delay_s: float = setting(0, "s, the standard deviation of a trip's running time", ge=0, le=7200)
    common_share: float = setting(0.3, "share of its variance that all trips of a day have in common", ge=0, le=1)
    energy_spread: float = setting(0, "share, the standard deviation of what a vehicle uses in a day", ge=0, le=1)
    hold_s: float = setting(
        300, "s at most that a vehicle stays on if it would not reach its next charge", ge=0, le=7200
    )
    days: int = setting(1000, "random days in a stress test", ge=1, le=100_000)


class LayoutSettings(Section):
    fixed: str | None = setting(None, "build exactly this: a plan.json or an exported layout")
    sample_share: float = setting(1, "share of the candidate sites to keep, drawn at random", gt=0, le=1)
    sample_seed: int = setting(0, "seed (no unit) of that draw", ge=0)


class SearchSettings(Section):
    method: Literal["ils", "paper", "mip"] = setting("ils", '"ils", "paper" or "mip"')
    time_limit_s: float = setting(
        30, "s for search and bound together; by default until both stall, and 30 at most", gt=0
    )
    iterations: int | None = setting(None, "iterations to stop after instead, for a repeatable plan", ge=1)
    seed: int = setting(0, "seed (no unit) of the search", ge=0)
    threads: int | None = setting(None, "threads; by default one for each core, up to 8", ge=1, le=256)
    bound: bool = setting(True, "prove a lower bound; false spends the whole limit on the search")
    start: str | None = setting(None, "a plan.json to start from")

    @property
    def stops_when_stalled(self) -> bool:
        """No limit was asked for; the default one is then only the latest end."""
        return self.iterations is None and "time_limit_s" not in self.model_fields_set
