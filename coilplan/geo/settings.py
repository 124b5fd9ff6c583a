"""The study file's section on roads."""

from typing import Literal

from coilplan.settings import Section, setting


class RoadSettings(Section):
    file: str | None = setting(None, 'an .osm, .osm.gz or .osm.pbf file, or "none" to do without roads')
    place: str | None = setting(None, "a place name to download roads for; with neither, the stops give the area")
    credit: str = setting("© OpenStreetMap contributors", "whom the pages credit for the roads")
    drive_on: Literal["right", "left"] = setting("right", "the side of the road that traffic keeps to")
    snap_m: float = setting(60, "m; a stop farther than this from any road is joined by a straight line", gt=0, le=1000)
    off_road_factor: float = setting(1.3, "times the straight line, where neither road nor shape is known", ge=1, le=5)
    speed_share: float = setting(0.7, "share of the speed limit reached on empty runs and detours", gt=0, le=1)
    nominatim_url: str = setting("https://nominatim.openstreetmap.org/", "the geocoder")
    overpass_url: str = setting("https://overpass-api.de/api", "the source of OpenStreetMap data")
    timeout_s: int = setting(180, "s to wait for one download", gt=0)
    retries: int = setting(3, "further tries after a busy or broken answer", ge=0, le=10)
    retry_wait_s: float = setting(15, "s before the first further try, doubling each time", ge=0)
