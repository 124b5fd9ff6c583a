"""Fetch a place's roads and bus routes once, and keep them as OpenStreetMap files in the study."""

import hashlib
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import osmium
import osmnx
import requests
import shapely
from osmium.osm import mutable

from coilplan.errors import InputError
from coilplan.files import replacing, write_file
from coilplan.geo.plane import Plane
from coilplan.geo.settings import RoadSettings
from coilplan.geo.tags import BY_PERMISSION, ROAD_SPEEDS, USED_KEYS

MAX_AREA_KM2 = 10_000
_AROUND_STOPS_M = 2000
_AGENT = "coilplan (charger planning for bus fleets)"
Result = TypeVar("Result")


class _Busy(Exception):
    """An answer that may be better next time."""


def place_area(place: str, settings: RoadSettings, folder: Path) -> shapely.Geometry:
    path = folder / f"place-{_short_hash(place.encode())}.geojson"
    if not path.exists():
        try:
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
    path = folder / f"roads-{_short_hash(area.wkb)}.osm.pbf"
    if path.exists():
        return path
    area_km2 = shapely.transform(area, Plane(shapely.get_coordinates(area)).metres).area / 1e6
    if area_km2 > MAX_AREA_KM2:
        raise InputError(
            f"The area to download is {area_km2:,.0f} km², over the limit of {MAX_AREA_KM2:,}. "
            'Choose fewer routes or a smaller place, or set roads.file to an extract or to "none".'
        )
    # OSMnx's own network types are no bus networks, so this asks widely and the tags decide later.
    wanted = f'["highway"~"^({"|".join([*ROAD_SPEEDS, *BY_PERMISSION])})$"]'
    try:
        graph = _fetch(
            settings,
            settings.overpass_url,
            lambda: osmnx.graph_from_polygon(
                area, custom_filter=wanted, simplify=False, retain_all=True, truncate_by_edge=True
            ),
        )
    except ValueError as error:
        raise InputError(
            f"{settings.overpass_url} gave no usable roads for this area ({error}). Check the place."
        ) from error
    with _writing(path) as writer:
        for node, data in sorted(graph.nodes(data=True)):
            writer.add_node(mutable.Node(id=node, location=(data["x"], data["y"])))
        for number, (nodes, tags) in enumerate(_ways_of(graph), 1):
            writer.add_way(mutable.Way(id=number, nodes=nodes, tags=tags))
    return path


def _ways_of(graph: Any) -> Iterator[tuple[list[int], dict[str, str]]]:
    """Join the graph's edges into the ways that they came from."""
    edges: dict[int, dict[int, list[int]]] = defaultdict(lambda: defaultdict(list))
    tags = {}
    for tail, head, data in graph.edges(data=True):
        edges[data["osmid"]][tail].append(head)
        tags[data["osmid"]] = data
    for way, heads in sorted(edges.items()):
        inner = {head for following in heads.values() for head in following}
        for start in sorted(heads, key=lambda node: node in inner):
            while heads[start]:
                nodes = [start]
                while heads.get(nodes[-1]):
                    nodes.append(heads[nodes[-1]].pop())
                yield nodes, {key: value for key in USED_KEYS if isinstance(value := tags[way].get(key), str)}


def download_routes(area: shapely.Geometry, settings: RoadSettings, folder: Path) -> Path:
    """The bus routes that touch the area, cut at its edge."""
    path = folder / f"routes-{_short_hash(area.wkb)}.osm.pbf"
    if path.exists():
        return path
    west, south, east, north = area.bounds
    query = (
        f'[out:json][timeout:{settings.timeout_s}];relation["route"="bus"]({south},{west},{north},{east});(._;>;);out'
        " body;"
    )

    def ask() -> list[dict[str, Any]]:
        url, headers = settings.overpass_url.rstrip("/") + "/interpreter", {"User-Agent": _AGENT}
        answer = requests.post(
            url, {"data": query}, headers=headers, timeout=settings.timeout_s, hooks={"response": _vet}
        )
        return answer.json()["elements"]

    elements = sorted(_fetch(settings, settings.overpass_url, ask), key=lambda each: each["id"])
    shapely.prepare(area)
    with _writing(path) as writer:
        for node in (each for each in elements if each["type"] == "node"):
            if shapely.intersects_xy(area, node["lon"], node["lat"]):
                writer.add_node(
                    mutable.Node(id=node["id"], location=(node["lon"], node["lat"]), tags=node.get("tags", {}))
                )
        for way in (each for each in elements if each["type"] == "way"):
            writer.add_way(mutable.Way(id=way["id"], nodes=way["nodes"], tags=way.get("tags", {})))
        for relation in (each for each in elements if each["type"] == "relation"):
            members = [(member["type"][0], member["ref"], member["role"]) for member in relation["members"]]
            writer.add_relation(mutable.Relation(id=relation["id"], members=members, tags=relation.get("tags", {})))
    return path


def _short_hash(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:12]


@contextmanager
def _writing(path: Path) -> Iterator[osmium.SimpleWriter]:
    with replacing(path) as scratch, osmium.SimpleWriter(str(scratch)) as writer:
        yield writer


def _vet(answer: requests.Response, **_: Any) -> None:
    """Sees each answer before OSMnx, which would retry for ever and take a partial answer for a whole one."""
    if answer.is_redirect:
        return
    if answer.status_code == 429 or answer.status_code >= 500:
        raise _Busy(f"HTTP {answer.status_code}")
    if not answer.ok:
        raise InputError(
            f"{answer.url.split('?')[0]} refused the request with HTTP {answer.status_code}. Check the address in"
            " [roads]."
        )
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


def _fetch(settings: RoadSettings, url: str, request: Callable[[], Result]) -> Result:
    for attempt in range(settings.retries + 1):
        time.sleep(settings.retry_wait_s * 2 ** (attempt - 1) if attempt else 0)
        try:
            with _osmnx_settings(settings):
                return request()
        except _Busy as error:
            cause = str(error)
        except requests.RequestException as error:
            cause = "no answer in time" if isinstance(error, requests.Timeout) else "no connection"
            if cause == "no connection" and not isinstance(error, requests.exceptions.ChunkedEncodingError):
                break
    raise InputError(
        f"The download from {url} failed after {attempt + 1} attempt(s): {cause}. "
        'Try again later, name another server in [roads], or set roads.file to an OpenStreetMap file or "none".'
    )


@contextmanager
def _osmnx_settings(settings: RoadSettings) -> Iterator[None]:
    """OSMnx has only global settings, so put back what the caller had."""
    wanted = {
        "nominatim_url": settings.nominatim_url,
        "overpass_url": settings.overpass_url,
        "requests_timeout": settings.timeout_s,
        "requests_kwargs": osmnx.settings.requests_kwargs | {"hooks": {"response": _vet}},
        "http_user_agent": _AGENT,
        "use_cache": False,
        "overpass_rate_limit": False,
        "doh_url_template": None,
        "all_oneway": True,  # keeps each way's own direction and its oneway tag as text
        "useful_tags_way": list(USED_KEYS),
    }
    usual = {name: getattr(osmnx.settings, name) for name in wanted}
    vars(osmnx.settings).update(wanted)
    try:
        yield
    finally:
        vars(osmnx.settings).update(usual)
