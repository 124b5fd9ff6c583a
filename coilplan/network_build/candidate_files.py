"""The planner's own sites and lanes, and fixed layouts, from GeoJSON, GeoPackage, CSV or .xlsx."""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyproj
import shapely
from pydantic import ValidationError

from coilplan.errors import InputError
from coilplan.files import read_file
from coilplan.findings import Notes
from coilplan.geo.plane import Plane, distances_along, misplaced, piece_of
from coilplan.network_build.gis_files import read_layers
from coilplan.network_build.network import LaneCandidate, Lines, SiteCandidate
from coilplan.network_build.settings import CandidateSettings, ChargerSettings
from coilplan.network_build.timetables.duty_table import POSITION_COLUMNS, position_of
from coilplan.optimize.instance import MAX_SEGMENTS
from coilplan.optimize.plan import BuiltLane, BuiltSite, Layout, Plan
from coilplan.tables import Row, column_name, is_table_file, note_unused, read_table

_OWN_COLUMNS = ("price", "power_kw", "pads", "max_pads", "pad_price", "grid_kw", "price_per_m")
_COLUMNS = (
    "id",
    "name",
    "kind",
    "origin",
    "segment",
    "status",
    "length_m",
    "reach_m",
    "lat",
    "lon",
    "x",
    "y",
    "wkt",
    *_OWN_COLUMNS,
)
_ALIASES = POSITION_COLUMNS | {"geometry": "wkt", "easting": "x", "northing": "y"}
_RESULT_LAYERS = ("routes", "schedule")  # an exported GeoPackage holds these too
_RESULT_COLUMNS = ("cost", "purchase_price", "energy_kwh", "vehicles")  # and an exported layout these
_FARTHEST_KM = 50
_DRAWN_REACH_M = 15.0  # a line drawn by hand is rarely on the road's centre line


class _Feature(NamedTuple):
    row: Row
    lonlats: np.ndarray  # one point for a site


def read_candidates(
    settings: CandidateSettings, plane: Plane, stops: np.ndarray, notes: Notes, encoding: str | None = None
) -> tuple[list[SiteCandidate], list[LaneCandidate]]:
    """Sites and lanes in metres. Lines that share an id are the segments of one lane."""
    groups: dict[str, list[_Feature]] = defaultdict(list)
    for path in map(Path, settings.files):
        for number, (row, crs) in enumerate(_rows(path, settings.crs, notes, encoding), 1):
            feature = _Feature(row, _lonlats(row, crs))
            if problem := misplaced(feature.lonlats[0], stops, _FARTHEST_KM):
                raise row.error(f"this candidate {problem}")
            groups[row.text("id") or f"{path.stem}-{number}"].append(feature)
    sites, lanes = [], []
    for name, features in groups.items():
        row = features[0].row
        if len(features) > 1 and any(len(f.lonlats) == 1 or not f.row.text("segment") for f in features):
            raise features[1].row.error(
                f'the id "{name}" is used twice. Give each candidate its own, or number a lane\'s lines in "segment"'
            )
        if len(features[0].lonlats) == 1:
            x, y = plane.metres(features[0].lonlats[0]).tolist()
            sites.append(
                SiteCandidate(name, row.text("name") or name, row.text("origin") or "your file", (x, y), _own(row))
            )
        else:
            lanes.append(_lane(name, features, plane, settings.segment_m))
    taken = set(groups)
    for own in settings.sites:
        name = own.name or own.id
        if own.id in taken:
            raise InputError(f'candidates.sites: the id "{own.id}" is used twice. Give each candidate its own.')
        if problem := misplaced((own.lon, own.lat), stops, _FARTHEST_KM):
            raise InputError(f'candidates.sites: "{name}" {problem}.')
        taken.add(own.id)
        x, y = plane.metres(np.array([own.lon, own.lat])).tolist()
        sites.append(SiteCandidate(own.id, name, "your own", (x, y)))
    return sites, lanes


def _lane(name: str, features: list[_Feature], plane: Plane, segment_m: float) -> LaneCandidate:
    features.sort(key=lambda feature: feature.row.optional_number("segment") or 0)
    row, lines = features[0].row, [plane.metres(feature.lonlats) for feature in features]
    if not row.text("segment"):
        along_m = distances_along(lines[0])
        cuts_m = np.linspace(0, along_m[-1], int(np.clip(round(along_m[-1] / segment_m), 1, MAX_SEGMENTS)) + 1)
        lines = [piece_of(lines[0], along_m, a, b) for a, b in itertools.pairwise(cuts_m)]
    lengths_m = tuple(round(float(distances_along(line)[-1]), 1) for line in lines)
    if len(lines) > MAX_SEGMENTS or min(lengths_m) < 1:
        raise row.error(f'lane "{name}" must have at most {MAX_SEGMENTS} segments of at least 1 m. Redraw it')
    owns = [_own(feature.row) for feature in features]
    values: dict[str, Any] = {}
    for feature, own in zip(features, owns, strict=True):
        for key, value in own.model_dump(exclude_defaults=True).items():
            if value != "candidate" and values.setdefault(key, value) != value:
                raise feature.row.error(
                    f'the segments of lane "{name}" differ in {key}. Give one value, or make them two lanes'
                )
    marked = [index for index, own in enumerate(owns) if own.status not in (None, "candidate")]
    own = ChargerSettings(**values, segments=marked if len(marked) < len(owns) else [])
    return LaneCandidate(
        name,
        row.text("name") or name,
        Lines.of(lines),
        lengths_m,
        own,
        row.optional_number("reach_m", may_be_large=True) or _DRAWN_REACH_M,
    )


def _own(row: Row) -> ChargerSettings:
    values: dict[str, Any] = {key: row.optional_number(key, may_be_large=True) for key in _OWN_COLUMNS}
    try:
        return ChargerSettings(status=row.text("status") or None, **values)  # type: ignore[arg-type]
    except ValidationError as error:
        first = error.errors()[0]
        raise row.error(f'{first["loc"][0]} "{first["input"]}": {first["msg"]}. Correct it') from error


def read_layout(path: Path, notes: Notes, encoding: str | None = None) -> Layout:
    """A plan's layout, or one that `export` wrote: a row for each site (`id`, `pads`) and segment (`id`, `segment`)."""
    content = read_file(path, "the fixed layout")
    if path.suffix.lower() == ".json" and b'"FeatureCollection"' not in content:
        return Plan.load(path)
    layout, segments = Layout(), defaultdict(list)
    for row, _ in _rows(path, None, notes, encoding, is_layout=True):
        name, segment, pads = (
            row.text("id", required=True),
            row.optional_number("segment"),
            row.optional_number("pads"),
        )
        if any(value is not None and (value < 0 or value % 1) for value in (segment, pads)):
            raise row.error("pads and segment are whole numbers from 0 up. Correct them")
        if segment is not None:
            segments[name].append(int(segment))
        elif pads != 0:
            layout.sites.append(BuiltSite(id=name, pads=int(pads or 1)))
    layout.lanes = [BuiltLane(id=name, segments=sorted(set(own))) for name, own in segments.items()]
    notes.append(
        f"{path.name} lists {len(layout.sites)} sites and {len(layout.lanes)} lanes; they are found by id, not by"
        " place."
    )
    return layout


def _rows(
    path: Path, crs: str | None, notes: Notes, encoding: str | None, is_layout: bool = False
) -> Iterator[tuple[Row, Any]]:
    """Each record with its coordinate system, which is `crs` unless the file has one. A geometry is the cell `wkt`."""
    known = (*_COLUMNS, *_RESULT_COLUMNS) if is_layout else _COLUMNS
    if is_table_file(path):
        rows = read_table(path, ("id",), _ALIASES, notes, known, may_be_empty=is_layout, encoding=encoding)
        yield from ((row, crs) for row in rows)
        return
    layers = read_layers(path, _RESULT_LAYERS, notes, encoding)
    if not is_layout and not any(layer.features for layer in layers):
        raise InputError(f"{path} holds no points or lines. Draw sites as points and lanes as lines.")
    for layer in layers:
        header = [_ALIASES.get(column_name(name), column_name(name)) for name in layer.columns]
        note_unused(path, header, known, notes)
        for number, cells in enumerate(layer.features, 1):
            yield Row(f"{layer.place}, feature {number}", dict(zip(header, cells, strict=True))), layer.crs or crs


def _lonlats(row: Row, crs: Any) -> np.ndarray:
    if row.text("wkt"):
        geometry = shapely.from_wkt(row.text("wkt"), on_invalid="ignore")
        if geometry is not None and geometry.geom_type == "MultiLineString":
            geometry = shapely.line_merge(geometry, directed=True)
        parts = shapely.get_parts(geometry)
        if len(parts) != 1 or parts[0].geom_type not in ("Point", "LineString") or parts[0].is_empty:
            raise row.error("the geometry must be one point (a site) or one line (a lane). Redraw it")
        points = shapely.get_coordinates(parts[0])
    elif row.text("x") or row.text("y"):
        points = np.array([[row.number("x"), row.number("y")]])
    elif row.text("lat") or row.text("lon"):
        return np.array([position_of(row)])
    else:
        raise row.error("it has no position. Give lat and lon, x and y, or a geometry")
    if crs:
        try:
            points = np.stack(pyproj.Transformer.from_crs(crs, 4326, always_xy=True).transform(*points.T), axis=1)
        except pyproj.exceptions.ProjError as error:
            raise row.error(f'"{crs}" is no known coordinate system. Write it like "EPSG:25832"') from error
    if not (np.abs(points) <= 180).all():
        raise row.error(
            "its coordinates are not degrees. Save the file with its coordinate system, or set candidates.crs"
        )
    return points
