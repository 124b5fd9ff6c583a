"""The study file's sections on the timetable, the vehicles and the candidates."""

import datetime
import math
import re
from collections.abc import Mapping
from typing import Any, Self

from pydantic import BaseModel, field_validator, model_validator

from coilplan.geo.settings import RoadSettings
from coilplan.optimize.instance import MAX_SEGMENTS, Status, VehicleType
from coilplan.settings import Section, TimeText, setting

MAIN_TYPE = "vehicle"  # the name of the type that [vehicle] describes


class TimetableSettings(Section):
    gtfs: str | None = setting(None, "a GTFS feed, as a zip file or a folder")
    duties: str | None = setting(
        None, "a CSV or .xlsx of duties instead; with neither, OpenStreetMap's bus routes are used"
    )
    date: datetime.date | None = setting(None, "the service day, YYYY-MM-DD; by default the busiest ordinary one")
    area: tuple[float, float, float, float] | str | None = setting(
        None, "only trips that run mostly here: a place name, a polygon file, or [south, west, north, east]"
    )
    agencies: list[str] = setting([], "only these agencies, by id or name")
    routes: list[str] = setting([], "only these routes, by id or name")
    without_routes: list[str] = setting([], "all but these routes, by id or name")
    start: TimeText | None = setting(None, 'only trips that leave at or after this time, such as "05:00"')
    end: TimeText | None = setting(None, "only trips that leave before this time")
    depot: tuple[float, float] | list[tuple[float, float]] | None = setting(
        None, "[latitude, longitude] in degrees, or a list of several; by default a central terminus"
    )
    use_blocks: bool = setting(True, "keep the feed's blocks whole where they can be driven")
    interlining: bool = setting(True, "a vehicle may change lines")
    late_s: float = setting(0, "s that a vehicle may leave a stop after its time", ge=0)
    layover_s: float = setting(120, "s at least between two trips that are chained into a duty", ge=0)
    charging_share: float = setting(
        0.6, "share of a layover counted on for charging when trips are chained", ge=0, le=1
    )
    max_empty_run_s: float = setting(1200, "s at most of empty running between two chained trips", ge=0)
    depot_slack_s: float = setting(600, "s to spare on the runs from and to the depot", ge=0)

    @field_validator("date", mode="before")
    @classmethod
    def _date(cls, value: Any) -> Any:
        if value is None or isinstance(value, datetime.date):
            return value
        found = re.fullmatch(r"(\d{4})[-/.]?(\d\d)[-/.]?(\d\d)", str(value).strip())
        if not found:
            raise ValueError("write the date as YYYY-MM-DD")
        return datetime.date(*map(int, found.groups()))

    @field_validator("depot", mode="before")
    @classmethod
    def _depot(cls, value: Any) -> Any:
        if value is None:
            return None
        several = isinstance(value, list | tuple) and any("," in str(each) for each in value)
        places = [_position(each) for each in (value if several else [value])]
        return places if len(places) > 1 else places[0]

    @field_validator("area", mode="before")
    @classmethod
    def _area(cls, value: Any) -> Any:
        if value is None or (isinstance(value, str) and re.search(r"[^-+\d\s.,;]", value)):
            return value
        try:
            south, west, north, east = map(float, re.split("[,;]", value) if isinstance(value, str) else value)
        except (TypeError, ValueError):
            raise ValueError("give a box as south, west, north, east, such as 50.27,11.83,50.36,11.98") from None
        if not (-90 <= south < north <= 90 and -180 <= west < east <= 180):
            raise ValueError("a box is south, west, north, east in degrees, with south below north and west below east")
        return south, west, north, east

    @property
    def area_file(self) -> str | None:
        return str(self.area) if is_area_file(self.area) else None

    @property
    def depots(self) -> list[tuple[float, float]]:
        """The (latitude, longitude) of each depot that is given."""
        return [self.depot] if isinstance(self.depot, tuple) else self.depot or []


def is_area_file(area: object) -> bool:
    """Whether a value of `timetable.area` names a file, not a place or a box."""
    return str(area).lower().endswith((".geojson", ".json", ".gpkg", ".shp", ".kml", ".fgb", ".zip"))


def _position(value: Any) -> tuple[float, float]:
    try:
        latitude, longitude = map(float, value.split(",") if isinstance(value, str) else value)
    except (TypeError, ValueError):
        raise ValueError("give latitude and longitude with decimal points, such as 50.31,11.92") from None
    if abs(latitude) > 90 or abs(longitude) > 180:
        raise ValueError("latitude comes first and lies within 90 degrees; are the two swapped?")
    return latitude, longitude


class HeadwaySettings(Section):
    headway_s: float = setting(1800, "s between departures on each OpenStreetMap route", ge=60)
    first: TimeText = setting("06:00", "the first departure")
    last: TimeText = setting("20:00", "no departure at or after this time")
    speed_kmh: float = setting(18, "km/h in service, stops included; at most the vehicle's top speed", gt=0)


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
    kwh_per_km: float = setting(1.2, "kWh/km for driving", gt=0)
    auxiliary_kw: float = setting(5, "kW for heating and the like, while under way", ge=0)
    max_charge_kw: float | None = setting(None, "kW that the battery can take; by default no limit", gt=0)
    max_charge_c: float = setting(0, "kW that a battery can take for each kWh of its size; 0 is no limit", ge=0)
    max_speed_kmh: float = setting(70, "km/h at most on empty runs and detours", gt=0)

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

    def as_type(self, name: str, battery_kwh: float) -> VehicleType:
        """With one of its batteries, and without costs."""
        shares = (self.min_share, self.max_share, self.start_share or self.max_share, self.end_share or 0)
        low, high, start, end = (round(battery_kwh * share, 9) for share in shares)
        return VehicleType(
            name=name,
            battery_kwh=battery_kwh,
            min_kwh=low,
            max_kwh=high,
            start_kwh=start,
            end_kwh=max(low, end),
            kwh_per_km=self.kwh_per_km,
            auxiliary_kw=self.auxiliary_kw,
            max_charge_kw=min(self.max_charge_kw or math.inf, self.max_charge_c * battery_kwh or math.inf),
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


class OwnSite(Section):
    """A candidate site that the study itself lists."""

    id: str = setting(..., "what [chargers] and the plan call it", min_length=1)
    name: str = setting("", "what the pages call it; by default its id")
    lat: float = setting(..., "degrees north", ge=-90, le=90)
    lon: float = setting(..., "degrees east", ge=-180, le=180)


class CandidateSettings(Section):
    derive: bool = setting(True, "derive candidates from the timetable, beside those in files")
    files: list[str] = setting([], "your own sites and lanes: GeoJSON, GeoPackage, CSV or .xlsx")
    sites: list[OwnSite] = setting([], 'further sites: [{id = "yard", name = "Yard", lat = 50.31, lon = 11.92}]')
    crs: str | None = setting(None, 'the coordinate system of files that name none, such as "EPSG:25832"')
    shared_stops: int = setting(15, "sites at most at stops that many lines share", ge=0)
    stand_alone_sites: int = setting(8, "sites at most at junctions near several termini", ge=0)
    lanes: int = setting(12, "lanes at most", ge=0)
    segment_m: float = setting(75, "m, the length of a segment", ge=5)
    segments: int = setting(4, "segments at most in a derived lane", ge=1, le=MAX_SEGMENTS)
    max_detour_m: float = setting(2000, "m at most of extra driving to a charger; any length to the depot", ge=0)


class ChargerSettings(Section):
    """What is known of one candidate. A key that is left out takes the study's general value."""

    status: Status | None = setting(None, "candidate, existing, required or forbidden")
    price: float | None = setting(None, "money for the site with one pad, or for the lane's inverter", ge=0)
    power_kw: float | None = setting(None, "kW", gt=0)
    pads: int | None = setting(None, "pads that exist or are required", ge=1, le=1000)
    max_pads: int | None = setting(None, "pads at most", ge=1, le=1000)
    pad_price: float | None = setting(None, "money for each further pad", ge=0)
    grid_kw: float | None = setting(None, "kW of the grid connection", gt=0)
    price_per_m: float | None = setting(None, "money for each metre of lane", ge=0)
    segments: list[int] = setting([], "the segments that the status applies to; by default all")


class BuildSettings(BaseModel):
    """All that a build depends on, and the rules for chaining in `timetable`. Paths are absolute."""

    instance: str | None
    roads: RoadSettings
    timetable: TimetableSettings
    headways: HeadwaySettings
    candidates: CandidateSettings
    max_speed_kmh: float
    one_charge_per_leg: bool
    detours: bool
    encoding: str | None = None


class ChainingSettings(BaseModel):
    """The vehicles and pads that greedy chaining counts on. A plan keeps them, as `built_with`."""

    vehicle: VehicleSettings
    fleet: dict[str, FleetSettings]
    pad_kw: float  # what reaches the battery
    align_s: float
    statuses: dict[str, Status] = {}  # those that [chargers] sets; format 1 did not heed them
