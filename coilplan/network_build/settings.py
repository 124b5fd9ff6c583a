"""The study file's sections on the timetable, the vehicles and the candidates."""

import datetime
import re
from typing import Any

from pydantic import BaseModel, field_validator

from coilplan.geo.settings import RoadSettings
from coilplan.network_build.vehicle_settings import FleetSettings, VehicleSettings
from coilplan.optimize.instance import MAX_SEGMENTS, Status
from coilplan.settings import Section, TimeText, setting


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
