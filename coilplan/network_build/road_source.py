"""Choose and read a study's source of roads."""

from pathlib import Path

import numpy as np
import shapely

from coilplan.errors import InputError
from coilplan.findings import Notes
from coilplan.geo.osm_file import NoRoadsError, Road, read_roads, some_places
from coilplan.geo.plane import Plane, nearest_km
from coilplan.geo.roads import Roads
from coilplan.network_build.settings import BuildSettings

_MARGIN_M = (10_000, 30_000)  # the least and the most
_FARTHEST_DEPOT_KM = 100  # one beyond this is refused later


def load_roads(settings: BuildSettings, stops: np.ndarray, plane: Plane, downloads: Path, notes: Notes) -> Roads:
    """The roads for these stops, which are (longitude, latitude)."""
    return Roads(_ways(settings, stops, downloads, notes), plane, settings.roads.speed_share, settings.max_speed_kmh)


def _ways(settings: BuildSettings, stops: np.ndarray, downloads: Path, notes: Notes) -> list[Road]:
    own = settings.roads
    if own.file == "none":
        notes.append("The study has no roads, so it has no detours and no derived lanes.")
        return []
    if own.file:
        path = Path(own.file)
    else:
        from coilplan.geo import download

        area = download.place_area(own.place, own, downloads) if own.place else download.area_around(stops)
        path = download.download_roads(area, own, downloads)
    source = own.file or f'"{own.place}"'
    try:
        roads = read_roads(path, _surroundings(stops, settings.timetable.depots), notes)
    except NoRoadsError:
        if len(places := some_places(path)):
            _require_near(stops, places, source, _MARGIN_M[0] / 1000)
        raise
    on_roads = [lonlat for road in roads for lonlat in road.lonlats]
    _require_near(stops, np.array(on_roads[:: 1 + len(on_roads) // 5000]), source, 3)
    return roads


def _surroundings(stops: np.ndarray, depots: list[tuple[float, float]]) -> shapely.Geometry | None:
    """Where a bus may get to. The farther the stops lie apart, the wider a road between them can swing out."""
    near = [depot[::-1] for depot in depots if nearest_km(depot[::-1], stops) <= _FARTHEST_DEPOT_KM]
    lonlats = np.vstack([stops, *near])
    if np.ptp(lonlats[:, 0]) > 180:  # no polygon in degrees spans the date line
        return None
    plane = Plane(lonlats)
    hull = shapely.MultiPoint(plane.metres(lonlats)).convex_hull
    margin_m = np.clip(shapely.minimum_bounding_radius(hull), *_MARGIN_M)
    area = shapely.transform(hull.buffer(margin_m).segmentize(margin_m), plane.degrees)
    return area if area.bounds[2] - area.bounds[0] <= 180 else None


def _require_near(stops: np.ndarray, on_roads: np.ndarray, source: str, limit_km: float) -> None:
    some_stops = stops[:: 1 + len(stops) // 200]
    on_roads = on_roads[:: 1 + len(on_roads) // 20_000]
    if any(nearest_km(stop, on_roads) <= limit_km for stop in some_stops):
        return
    if any(nearest_km(stop[::-1], on_roads) <= limit_km for stop in some_stops):
        raise InputError(
            f"The stops lie on the roads of {source} only with latitude and longitude swapped. Swap them back."
        )
    raise InputError(
        f"The roads of {source} lie {min(nearest_km(stop, on_roads) for stop in some_stops):,.0f} km from the"
        f" stops, which are near {stops[0, 1]:.3f}, {stops[0, 0]:.3f}. Give roads that cover them, or set"
        ' roads.file = "none".'
    )
