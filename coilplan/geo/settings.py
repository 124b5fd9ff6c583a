"""The study file's section on roads."""

from typing import Literal

from pydantic import field_validator

from coilplan.settings import Section, setting

HEIGHT_KEYS = ("elevation", "max_gradient", "elevation_credit", "elevation_url")
_TERRAIN_TILES = "https://s3.amazonaws.com/elevation-tiles-prod/skadi"
_TERRAIN_TILES_CREDIT = (
    "Terrain Tiles by Mapzen, with data of the U.S. Geological Survey, NOAA, Copernicus (EU-DEM) and the others named"
    " at github.com/tilezen/joerd/blob/master/docs/attribution.md"
)


class RoadSettings(Section):
    file: str | None = setting(None, 'an .osm, .osm.gz or .osm.pbf file, or "none" to do without roads')
    place: str | None = setting(None, "a place name to download roads for; with neither, the stops give the area")
    credit: str = setting("© OpenStreetMap contributors", "whom the pages credit for the roads")
    drive_on: Literal["right", "left"] = setting("right", "the side of the road that traffic keeps to")
    snap_m: float = setting(60, "m; a stop farther than this from any road is joined by a straight line", gt=0, le=1000)
    off_road_factor: float = setting(1.3, "times the straight line, where neither road nor shape is known", ge=1, le=5)
    speed_share: float = setting(0.7, "share of the speed limit reached on empty runs and detours", gt=0, le=1)
    elevation: str | None = setting(None, 'heights: a GeoTIFF or SRTM file, a folder of them, "download" or "none"')
    max_gradient: float = setting(0.15, "m of rise at most for each m of road", gt=0, le=1)
    elevation_credit: str | None = setting(None, "whom the pages credit for the heights; by default the download's")
    elevation_url: str = setting(_TERRAIN_TILES, "the source of heights, with tiles such as N43/N43E007.hgt.gz")
    nominatim_url: str = setting("https://nominatim.openstreetmap.org/", "the geocoder")
    overpass_url: str = setting("https://overpass-api.de/api", "the source of OpenStreetMap data")
    timeout_s: int = setting(180, "s to wait for one download", gt=0)
    retries: int = setting(3, "further tries after a busy or broken answer", ge=0, le=10)
    retry_wait_s: float = setting(15, "s before the first further try, doubling each time", ge=0)

    @field_validator("elevation")
    @classmethod
    def _keyword(cls, value: str | None) -> str | None:
        return str(value).strip().lower() if is_elevation_keyword(value) else value or None

    @property
    def has_heights(self) -> bool:
        return self.elevation not in (None, "none")

    @property
    def elevation_file(self) -> str | None:
        """The file or folder of heights, if they come from one."""
        return None if is_elevation_keyword(self.elevation) else self.elevation

    @property
    def height_credit(self) -> str:
        if not self.has_heights:
            return ""
        is_usual = self.elevation == "download" and self.elevation_url == _TERRAIN_TILES
        return self.elevation_credit or (_TERRAIN_TILES_CREDIT if is_usual else "")


def is_elevation_keyword(value: object) -> bool:
    """Whether a value of `roads.elevation` is a word, not a path."""
    return isinstance(value, str) and value.strip().lower() in ("download", "none")
