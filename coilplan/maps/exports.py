"""The layout, routes, schedule and candidates as GeoDataFrames, and as files for a GIS or a spreadsheet."""

from collections.abc import Iterable, Mapping
from functools import cache, partial
from pathlib import Path
from typing import Any

import geopandas
import numpy as np
import pandas as pd
import shapely

from coilplan.clock import clock_with_seconds
from coilplan.errors import InputError
from coilplan.files import replacing, write_file
from coilplan.maps.layout_export import LAYOUT_COLUMNS, geojson_text, layout_rows
from coilplan.maps.view import View
from coilplan.network_build.network import LaneCandidate
from coilplan.optimize.check.replay import Draw
from coilplan.tables import as_cell

FORMATS = ("geojson", "gpkg", "csv", "xlsx")
_WHOLE_NUMBERS = ("pads", "max_pads", "segment", "leg", "vehicles")


def _frame(view: View, columns: str, rows: list[dict[str, Any]]) -> geopandas.GeoDataFrame:
    frame = pd.DataFrame(rows, columns=[*columns.split(), "geometry"])
    texts = ("id", "name", "kind", "origin", "status", "line", "vehicle", "charger", "start", "end", "type")
    kinds = dict.fromkeys(_WHOLE_NUMBERS, "Int64") | dict.fromkeys(texts, "object") | {"receiver": "bool"}
    types = {name: kinds.get(name, "float") for name in columns.split()}
    return geopandas.GeoDataFrame(
        frame.astype(types), geometry="geometry", crs=4326 if view.network.geographic else None
    )


def layout_frame(view: View) -> geopandas.GeoDataFrame:
    return _frame(view, LAYOUT_COLUMNS, layout_rows(view))


def routes_frame(view: View, *, drawn: bool = True) -> geopandas.GeoDataFrame:
    """One row for each vehicle; if `drawn`, with all that it drives, each stretch once."""
    assert view.plan
    rows, line_of = [], cache(partial(_line, view))
    for vehicle in view.plan.vehicles:
        trace = view.replay.traces[vehicle.id]
        rows.append(
            {
                "vehicle": vehicle.id,
                "line": trace.duty.label,
                "service_km": vehicle.service_km,
                "total_km": trace.length_m / 1000,
                "type": view.type_of(trace).name,
                "battery_kwh": view.type_of(trace).battery_kwh,
                "receiver": trace.duty.receiver,
                "used_kwh": trace.used_kwh,
                "geometry": _merged(line_of(*pair) for pair in view.driven[vehicle.id]) if drawn else None,
            }
        )
    return _frame(view, "vehicle line service_km total_km used_kwh type battery_kwh receiver", rows)


def _line(view: View, link: int, way: int) -> tuple[bytes, shapely.LineString] | None:
    """A way's path, with a key that equal paths share; None if it goes nowhere."""
    path = view.network.path(link, way)
    return (path.tobytes(), shapely.linestrings(path)) if (path != path[0]).any() else None


def _merged(lines: Iterable[tuple[bytes, shapely.LineString] | None]) -> shapely.MultiLineString:
    distinct = list(dict(filter(None, lines)).values())
    merged = shapely.line_merge(shapely.multilinestrings(np.array(distinct, object)), directed=True)
    return shapely.multilinestrings(shapely.get_parts(merged.simplify(1e-6)))


def schedule_frame(view: View) -> geopandas.GeoDataFrame:
    """One row for each charge: at its site, where its segment begins, or at the depot."""

    def row(draw: Draw, name: str, point: Any) -> dict[str, Any]:
        times = {"start": clock_with_seconds(draw.charge.start_s), "end": clock_with_seconds(draw.charge.end_s)}
        paid = {"grid_kwh": draw.grid_kwh, "cost": draw.cost, "geometry": shapely.Point(point)}
        return draw.charge.model_dump() | times | paid | {"vehicle": draw.vehicle, "name": name}

    rows = []
    for draw in view.plug_draws:
        rows.append(
            row(draw, view.network.stop_names[view.depot_of(draw)], view.network.stop_points[view.depot_of(draw)])
        )
    for charger in view.chargers:
        own = charger.candidate
        for draw in charger.draws:
            point = own.segments[draw.charge.segment or 0][0] if isinstance(own, LaneCandidate) else own.point
            rows.append(row(draw, own.name, point))
    rows.sort(key=lambda row: (row["vehicle"], row["start_s"]))
    return _frame(view, "vehicle leg charger segment name start end start_s end_s energy_kwh grid_kwh cost", rows)


def candidates_frame(view: View) -> geopandas.GeoDataFrame:
    """In the columns that `candidates.files` reads. An empty cell takes the study's general value."""
    rows = []
    for site in view.network.sites:
        place = {"kind": "site", "origin": site.kind, "geometry": shapely.Point(site.point)}
        rows.append(
            site.own.model_dump() | place | {"id": site.id, "name": site.name, "status": site.own.status or "candidate"}
        )
    for lane in view.network.lanes:
        for index, length_m in enumerate(lane.lengths_m):
            status = lane.own.status if lane.own.status and index in (lane.own.segments or [index]) else "candidate"
            place = {
                "kind": "segment",
                "segment": index,
                "geometry": shapely.LineString(lane.segments[index]),
            }
            size = {"length_m": length_m, "reach_m": lane.reach_m}
            rows.append(lane.own.model_dump() | place | size | {"id": lane.id, "name": lane.name, "status": status})
    columns = (
        "id name kind origin segment status price power_kw pads max_pads pad_price grid_kw price_per_m length_m reach_m"
    )
    return _frame(view, columns, rows)


def with_wkt(frame: geopandas.GeoDataFrame) -> pd.DataFrame:
    """With the geometry as text."""
    return pd.DataFrame(frame.to_wkt(rounding_precision=7)).rename(columns={"geometry": "wkt"})


def csv_bytes(frame: pd.DataFrame) -> bytes:
    """With a byte-order mark, without which spreadsheets garble names that are not English."""
    guarded = frame.astype(object).map(lambda value: as_cell(value) if isinstance(value, str) else value)
    return guarded.to_csv(index=False, lineterminator="\r\n").encode("utf-8-sig")


def export_paths(stem: Path, names: list[str], file_format: str) -> list[Path]:
    """A GeoPackage or a workbook is one file; the other formats have a file for each table."""
    if file_format not in FORMATS:
        raise InputError(f'"{file_format}" is no export format. Choose {", ".join(FORMATS)} or, for a plan, gtfs.')
    return (
        [stem.with_suffix(f".{file_format}")]
        if file_format in ("gpkg", "xlsx")
        else [stem.with_name(f"{name}.{file_format}") for name in names]
    )


def write_frames(frames: Mapping[str, geopandas.GeoDataFrame], stem: Path, file_format: str) -> list[Path]:
    paths = export_paths(stem, list(frames), file_format)
    if file_format != "csv" and any(frame.crs is None for frame in frames.values()):
        raise InputError("This instance has no real coordinates, so it cannot go into a GIS format. Use --format csv.")
    if file_format == "gpkg":
        with replacing(paths[0]) as scratch:
            for name, frame in frames.items():
                kinds = frame.groupby("kind") if "kind" in frame and len(frame) else [("", frame)]
                for kind, part in kinds:  # a GIS edits one kind of geometry at a time
                    part.to_file(scratch, layer=f"{kind}s" if kind else name, driver="GPKG", index=False)
        return paths
    for path, frame in zip(paths, frames.values(), strict=True):
        if file_format == "csv":
            write_file(path, csv_bytes(with_wkt(frame)))
        else:
            write_file(path, geojson_text(frame.to_geo_dict(na="null", drop_id=True)))
    return paths
