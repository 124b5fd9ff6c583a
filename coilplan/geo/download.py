"""Fetch a place's roads, bus routes and heights once, and keep them as files in the study."""

import hashlib
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import osmnx
import requests
import shapely

from coilplan.errors import InputError
from coilplan.files import write_file
from coilplan.findings import Notes
from coilplan.geo.osm_xml import write_elements
from coilplan.geo.plane import Plane
from coilplan.geo.rasters import tile_cells
from coilplan.geo.settings import RoadSettings
from coilplan.geo.tags import BY_PERMISSION, ROAD_SPEEDS

MAX_AREA_KM2 = 10_000
_AROUND_STOPS_M = 2000
_BEYOND_BORDER_DEGREES = 0.005  # about 500 m, as streets cross a border and come back
_AGENT = "coilplan (charger planning for bus fleets)"
_WITHOUT_ROADS = 'roads.file to an OpenStreetMap file or "none"'
_WITHOUT_HEIGHTS = 'roads.elevation to a raster or "none"'
Result = TypeVar("Result")


class _Busy(Exception):
    """An answer that may be better next time."""


def place_area(place: str, settings: RoadSettings, folder: Path) -> shapely.Geometry:
    path = folder / f"place-{_short_hash(place.encode())}.geojson"
    if not path.exists():
        try:
            with _osmnx_settings(settings):
                found = _fetch(settings, settings.nominatim_url, lambda: osmnx.geocode_to_gdf(place))
        except (ValueError, TypeError) as error:
            raise InputError(
                f'No area called "{place}" was found. Add the country, or give an OpenStreetMap file as roads.file.'
            ) from error
        write_file(path, shapely.to_geojson(found.geometry.iloc[0]))
    return shapely.from_geojson(path.read_text())


def area_around(lonlats: np.ndarray) -> shapely.Geometry:
    plane = Plane(lonlats)
    area = shapely.MultiPoint(plane.metres(lonlats)).convex_hull.buffer(_AROUND_STOPS_M, quad_segs=2)
    return shapely.transform(area, lambda points: plane.degrees(points).round(4))


def download_roads(area: shapely.Geometry, settings: RoadSettings, folder: Path) -> Path:
    """The roads that touch the area, with their barriers and turn restrictions."""
    path = _stored(folder, f"roads-{_short_hash(area.wkb)}")
    if path.exists():
        return path
    area_km2 = shapely.transform(area, Plane(shapely.get_coordinates(area)).metres).area / 1e6
    if area_km2 > MAX_AREA_KM2:
        raise InputError(
            f"The area to download is {area_km2:,.0f} km², over the limit of {MAX_AREA_KM2:,}. "
            'Choose fewer routes or a smaller place, or set roads.file to an extract or to "none".'
        )
    # This asks widely, and the tags decide later.
    wanted = f'way["highway"~"^({"|".join([*ROAD_SPEEDS, *BY_PERMISSION])})$",i]'
    ways = "".join(f'{wanted}(poly:"{outline}");' for outline in _outlines(area))
    elements = _ask(f'({ways})->.roads;(.roads;node(w.roads);rel(bw.roads)["type"~"^restriction",i];);', settings)
    if not any(each["type"] == "way" for each in elements):
        raise InputError(f"{settings.overpass_url} gave no usable roads for this area. Check the place.")
    write_elements(path, elements)
    return path


def _outlines(area: shapely.Geometry) -> Iterator[str]:
    """Simple polygons that cover the area, as Overpass takes them. It is slow on a border's many corners."""
    for part in shapely.get_parts(area.buffer(_BEYOND_BORDER_DEGREES).simplify(_BEYOND_BORDER_DEGREES / 2)):
        yield " ".join(f"{lat:.5f} {lon:.5f}" for lon, lat in part.exterior.coords[:-1])


def download_routes(area: shapely.Geometry, settings: RoadSettings, folder: Path, *, whole: bool = False) -> Path:
    """The bus routes that touch the area, with their route masters. Unless `whole`, they are cut at its edge."""
    path = _stored(folder, f"{'whole-' * whole}routes-{_short_hash(area.wkb)}")
    if path.exists():
        return path
    west, south, east, north = area.bounds
    elements = _ask(
        f'relation["route"~"^(bus|trolleybus)$",i]({south},{west},{north},{east})->.routes;'
        '(.routes;.routes >;rel(br.routes)["type"="route_master"];);',
        settings,
    )
    shapely.prepare(area)
    write_elements(
        path,
        (e for e in elements if whole or e["type"] != "node" or shapely.intersects_xy(area, e["lon"], e["lat"])),
    )
    return path


def download_tiles(names: list[str], settings: RoadSettings, folder: Path, notes: Notes) -> list[Path]:
    """Those of the SRTM tiles that the server has."""
    base = settings.elevation_url.rstrip("/")
    paths = []
    for name in names:
        path, url = (
            folder / f"heights-{_short_hash(base.encode())}" / f"{name}.hgt.gz",
            f"{base}/{name[:3]}/{name}.hgt.gz",
        )
        if not path.exists():
            content = _fetch(settings, url, partial(_tile, url, settings), _WITHOUT_HEIGHTS)
            if content is None:
                notes.append(f"The server of heights has no tile {name}, as is usual at sea.")
                continue
            write_file(path, content)
        paths.append(path)
    return paths


def _tile(url: str, settings: RoadSettings) -> bytes | None:
    try:
        answer = requests.get(url, headers={"User-Agent": _AGENT}, timeout=settings.timeout_s)
    except requests.exceptions.ContentDecodingError as error:
        raise _Busy("the answer cannot be unpacked") from error
    if answer.status_code == 404:
        return None
    _vet_status(answer)
    if tile_cells(answer.content) is None:
        raise _Busy("the answer was cut off or is no SRTM tile")
    return answer.content


def _stored(folder: Path, stem: str) -> Path:
    """What the first release downloaded stays in use, so that its studies open offline."""
    early, path = folder / f"{stem}.osm.pbf", folder / f"{stem}.osm.gz"
    return early if early.exists() and not path.exists() else path


def _ask(statements: str, settings: RoadSettings) -> list[dict[str, Any]]:
    """The elements that Overpass finds. OSMnx gives only a graph, which has lost tags and relations."""
    url = settings.overpass_url.rstrip("/") + "/interpreter"
    query = {"data": f"[out:json][timeout:{settings.timeout_s}];{statements}out body;"}

    def request() -> list[dict[str, Any]]:
        headers, hooks = {"User-Agent": _AGENT}, {"response": _vet}
        content = requests.post(url, query, headers=headers, timeout=settings.timeout_s, hooks=hooks).json()
        if not isinstance(content, dict):
            raise _Busy("the answer is incomplete")
        return content["elements"]

    return _fetch(settings, settings.overpass_url, request)


def _short_hash(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:12]


def _vet_status(answer: requests.Response) -> None:
    if answer.status_code == 429 or answer.status_code >= 500:
        raise _Busy(f"HTTP {answer.status_code}")
    if not answer.ok:
        raise InputError(
            f"{answer.url.split('?')[0]} refused the request with HTTP {answer.status_code}. Check the address in"
            " [roads]."
        )


def _vet(answer: requests.Response, **_: Any) -> None:
    """Sees each answer before OSMnx, which would retry for ever and take a partial answer for a whole one."""
    if answer.is_redirect:
        return
    _vet_status(answer)
    try:
        content = answer.json()
    except ValueError as error:
        raise _Busy("the answer was cut off or is not JSON") from error
    if not isinstance(content, dict):
        return
    if "remark" in content:
        raise InputError(
            f'{answer.url} sent only part of the data: "{content["remark"]}". '
            "Raise roads.timeout_s, try again later, or give an OpenStreetMap file as roads.file."
        )
    nodes = {each["id"] for each in content.get("elements", []) if each["type"] == "node"}
    if "elements" not in content or any(not nodes.issuperset(each.get("nodes", [])) for each in content["elements"]):
        raise _Busy("the answer is incomplete")


def _fetch(settings: RoadSettings, url: str, request: Callable[[], Result], instead: str = _WITHOUT_ROADS) -> Result:
    for attempt in range(settings.retries + 1):
        time.sleep(settings.retry_wait_s * 2 ** (attempt - 1) if attempt else 0)
        try:
            return request()
        except _Busy as error:
            cause = str(error)
        except requests.RequestException as error:
            cause = "no answer in time" if isinstance(error, requests.Timeout) else "no connection"
            if cause == "no connection" and not isinstance(error, requests.exceptions.ChunkedEncodingError):
                break
    raise InputError(
        f"The download from {url} failed after {attempt + 1} attempt(s): {cause}. "
        f"Try again later, name another server in [roads], or set {instead}."
    )


@contextmanager
def _osmnx_settings(settings: RoadSettings) -> Iterator[None]:
    """OSMnx has only global settings, so put back what the caller had."""
    wanted = {
        "nominatim_url": settings.nominatim_url,
        "requests_timeout": settings.timeout_s,
        "requests_kwargs": osmnx.settings.requests_kwargs | {"hooks": {"response": _vet}},
        "http_user_agent": _AGENT,
        "use_cache": False,
        "doh_url_template": None,
    }
    usual = {name: getattr(osmnx.settings, name) for name in wanted}
    vars(osmnx.settings).update(wanted)
    try:
        yield
    finally:
        vars(osmnx.settings).update(usual)
