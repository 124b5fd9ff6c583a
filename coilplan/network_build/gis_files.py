"""The features of a GeoJSON or GeoPackage, with their values as the file has them."""

import json
import math
import warnings
from collections.abc import Collection
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import shapely

from coilplan.decoding import decode
from coilplan.errors import InputError
from coilplan.files import read_file
from coilplan.findings import Notes


class Layer(NamedTuple):
    place: str
    columns: list[str]  # the last is "wkt", the geometry
    features: list[tuple[Any, ...]]
    crs: str | None  # None if the file does not tell


def read_layers(path: Path, skipped: Collection[str], notes: Notes, encoding: str | None) -> list[Layer]:
    """The layers that have geometry, but for those named in `skipped`."""
    import pyogrio  # takes half a second, which most studies need not spend

    content = read_file(path, "the chargers")
    try:
        if path.suffix.lower() in (".json", ".geojson"):
            return [_geojson_layer(path, decode(content, path, notes, encoding))]
        names = [name for name, kind in pyogrio.list_layers(path) if kind and name not in skipped]
        return [_layer(f"{path}, layer {name}", path, name) for name in names]
    except (RuntimeError, ValueError, shapely.errors.ShapelyError) as error:
        raise InputError(f"{path} is not readable as GeoJSON or GeoPackage: {error}. Export it again.") from error


def _geojson_layer(path: Path, text: str) -> Layer:
    document = json.loads(text)  # GDAL passes over some faults in silence
    layer = _layer(str(path), text.encode(), None)
    # GDAL reports degrees for any GeoJSON that names no system, even if its coordinates are metres.
    points = shapely.get_coordinates(shapely.from_wkt([feature[-1] for feature in layer.features]))
    return layer._replace(crs=None) if not document.get("crs") and (np.abs(points) > 180).any() else layer


def _layer(place: str, source: Path | bytes, name: str | None) -> Layer:
    """Read through Arrow, since a data frame turns integers beside a NULL into floats, and rounds long ones."""
    import pyogrio

    key = pyogrio.read_info(source, layer=name)["fid_column"] if name else ""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Several features with id")  # the caller judges repeated ids
        meta, table = pyogrio.read_arrow(source, layer=name, return_fids=key.lower() == "id")
    columns = table.to_pydict()
    shapes = shapely.from_wkb(columns.pop(meta["geometry_name"] or "wkb_geometry", [None] * len(table)))
    columns = {name: list(map(_none_for_nan, values)) for name, values in columns.items() if name != "wkt"}
    columns["wkt"] = shapely.to_wkt(shapes, rounding_precision=-1).tolist()
    return Layer(place, list(columns), list(zip(*columns.values(), strict=True)), meta["crs"])


def _none_for_nan(value: Any) -> Any:
    return None if isinstance(value, float) and math.isnan(value) else value
