"""Choose and read a study's source of roads."""

from pathlib import Path

import numpy as np

from coilplan.errors import InputError
from coilplan.findings import Notes
from coilplan.geo.osm_file import Road, read_roads
from coilplan.geo.plane import Plane, nearest_km
from coilplan.geo.roads import Roads
from coilplan.network_build.settings import BuildSettings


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
    roads = read_roads(path)
    on_roads = np.array([road.lonlats[0] for road in roads[:: 1 + len(roads) // 5000]])
    some_stops = stops[:: 1 + len(stops) // 200]
    if all(nearest_km(stop, on_roads) > 3 for stop in some_stops):
        source = own.file or f'"{own.place}"'
        if any(nearest_km(stop[::-1], on_roads) <= 3 for stop in some_stops):
            raise InputError(
                f"The stops lie on the roads of {source} only with latitude and longitude swapped. Swap them back."
            )
        raise InputError(
            f"The roads of {source} lie {min(nearest_km(stop, on_roads) for stop in some_stops):,.0f} km from the"
            " stops, which are "
            f'near {stops[0, 1]:.3f}, {stops[0, 0]:.3f}. Give roads that cover them, or set roads.file = "none".'
        )
    return roads
