"""Read heights of the ground from GeoTIFF files and SRTM tiles."""

import gzip
import hashlib
import io
import math
import re
import warnings
import zipfile
import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from coilplan.errors import InputError
from coilplan.files import digest_of_files, read_file
from coilplan.findings import Notes

_TIFF = (".tif", ".tiff")
_SRTM = (".hgt", ".hgt.zip", ".hgt.gz")
_LAND_M = (-500, 9000)  # anything else marks a void, declared or not
_LARGEST_TILE_BYTES = 2 * 7201**2
_HASHED_BYTES = 500_000_000
_WINDOW_CELLS = 512
_LEAST_WEIGHT = 0.2  # of the four cells around a point; a raster's very corner has 0.25
_UNITS_M = {r"m|met(er|re)s?": 1.0, r".*(ft|foot|feet).*": 0.3048, r"dm|decimet.*": 0.1, r"cm|centimet.*": 0.01}
_FEET_NOTE = (
    "The raster names no unit for its heights. They are taken as feet, like its coordinates; if they are metres, set"
    " the band's unit to m."
)


def raster_files(source: Path) -> list[Path]:
    """The file itself, or the rasters in a folder and below it."""
    if source.is_file():
        return [source]
    if not source.is_dir():
        raise InputError(f"{source}: no such file or folder, so there are no heights to read. Check roads.elevation.")
    named = (path for path in source.rglob("[!.]*") if path.name.lower().endswith(_TIFF + _SRTM))
    if not (files := sorted(path for path in named if path.is_file())):
        raise InputError(f"{source} holds no {', '.join(_TIFF + _SRTM)} file. Check roads.elevation.")
    return files


def raster_digest(source: Path) -> str:
    """A hash of the content, and of the tiles' places. A large folder is known by its names, sizes and times."""
    files = raster_files(source)
    if source.is_dir() and sum(file.stat().st_size for file in files) > _HASHED_BYTES:
        facts = repr([(file.name, file.stat().st_size, int(file.stat().st_mtime)) for file in files])
    else:
        facts = repr([_tile_corner(file) for file in files if _is_srtm(file)]) + digest_of_files(files)
    return hashlib.sha256(facts.encode()).hexdigest()


def sample_heights_m(files: Sequence[Path], lonlats: np.ndarray, notes: Notes) -> np.ndarray:
    """The bilinear height at each (longitude, latitude); NaN in a void and outside the rasters."""
    sums = np.zeros((2, len(lonlats)))  # over all files, so that the cells on both sides of a seam count
    for file in files:
        if _is_srtm(file):
            _add_tile(file, lonlats, sums)
        else:
            _add_geotiff(file, lonlats, sums, notes)
    return sums[0] / np.where(sums[1] > _LEAST_WEIGHT, sums[1], np.nan)


def tile_names(lonlats: np.ndarray) -> list[str]:
    """The SRTM tiles that hold these points, such as N43E007."""
    corners = np.unique(np.floor(lonlats) @ [1, 1j])
    return [
        f"{'NS'[south < 0]}{abs(south):02.0f}{'EW'[west < 0]}{abs(west):03.0f}"
        for west, south in zip(corners.real.tolist(), corners.imag.tolist(), strict=True)
    ]


def tile_cells(content: bytes) -> np.ndarray | None:
    """The heights in an SRTM tile, packed or not, with north at the top; None if it is no whole tile."""
    try:
        if content.startswith(b"\x1f\x8b\x08"):
            content = gzip.GzipFile(fileobj=io.BytesIO(content)).read(_LARGEST_TILE_BYTES + 1)
        elif content.startswith(b"PK\x03\x04"):
            with zipfile.ZipFile(io.BytesIO(content)) as archive:
                (name,) = (name for name in archive.namelist() if re.search(r"(?i)(^|/)[^./][^/]*\.hgt$", name))
                content = archive.open(name).read(_LARGEST_TILE_BYTES + 1)
    except (OSError, EOFError, ValueError, RuntimeError, zlib.error, zipfile.BadZipFile):
        return None
    side = math.isqrt(len(content) // 2)
    is_whole = len(content) == 2 * side**2 and side > 1 and side % 120 == 1  # 30 arc-seconds, or a fraction of that
    return np.frombuffer(content, ">i2").reshape(side, side) if is_whole else None


def _is_srtm(path: Path) -> bool:
    return path.name.lower().endswith(_SRTM)


def _tile_corner(path: Path) -> tuple[int, int]:
    """West and south in degrees, which only the name tells."""
    if not (found := re.search(r"([NS])(\d\d)([EW])(\d\d\d)", path.name.upper())):
        raise InputError(f"{path}: the name does not say where this tile lies. Name it as published, like N43E007.hgt.")
    return int(found[4]) * (-1 if found[3] == "W" else 1), int(found[2]) * (-1 if found[1] == "S" else 1)


def _add_tile(path: Path, lonlats: np.ndarray, sums: np.ndarray) -> None:
    offsets = lonlats - _tile_corner(path)
    inside = np.flatnonzero((np.abs(offsets - 0.5) <= 0.5 + 1e-7).all(axis=1))  # rounding must not lose the rim
    if not len(inside):
        return
    if (cells := tile_cells(read_file(path, "the heights"))) is None:
        raise InputError(f"{path} is damaged, or is not one SRTM tile. Delete it and fetch it again.")
    steps = len(cells) - 1
    sums[:, inside] += _bilinear(cells, (1 - offsets[inside, 1]) * steps, offsets[inside, 0] * steps)


def _add_geotiff(path: Path, lonlats: np.ndarray, sums: np.ndarray, notes: Notes) -> None:
    import pyproj
    import rasterio  # slow to import, and SRTM tiles do without

    try:
        # Other formats, and files beside this one, can name an address that GDAL would then fetch.
        with (
            warnings.catch_warnings(action="ignore", category=rasterio.errors.NotGeoreferencedWarning),
            rasterio.Env(GDAL_DISABLE_READDIR_ON_OPEN="EMPTY_DIR", GTIFF_REPORT_COMPD_CS=True),
            rasterio.open(path, driver="GTiff") as raster,
        ):
            if not raster.crs or raster.transform.is_identity:
                raise InputError(
                    f"{path} does not say where it lies. Write its coordinate system and position into the file,"
                    " as with gdal_translate -a_srs."
                )
            if raster.count >= 3 and raster.dtypes[0] == "uint8":
                raise InputError(f"{path} is a picture in colours. Give an elevation model, whose cells are heights.")
            crs = pyproj.CRS(raster.crs.to_wkt())
            x, y = pyproj.Transformer.from_crs("EPSG:4326", crs.to_2d(), always_xy=True).transform(*lonlats.T)
            with np.errstate(invalid="ignore"):  # a point beyond the projection's reach is infinite
                columns, rows = np.reshape(~raster.transform, (3, 3))[:2] @ [x, y, np.ones(len(x))] - 0.5
            _add_windows(raster, rows, columns, _unit_m(raster.units[0], crs, notes), sums)
    except (rasterio.errors.RasterioError, rasterio.errors.CRSError, pyproj.exceptions.ProjError) as error:
        raise InputError(
            f"{path} cannot be read as a GeoTIFF ({error}). Give a .tif, as gdal_translate makes of other formats, or"
            f" an SRTM tile ({', '.join(_SRTM)})."
        ) from error


def _unit_m(band_unit: str | None, crs: Any, notes: Notes) -> float:
    for pattern, unit_m in _UNITS_M.items():
        if re.fullmatch(pattern, (band_unit or "").strip().lower()):
            return unit_m
    for axis in crs.axis_info:
        if axis.direction == "up":
            return axis.unit_conversion_factor
    if "foot" not in crs.axis_info[0].unit_name.lower():
        return 1.0
    if _FEET_NOTE not in notes:
        notes.append(_FEET_NOTE)
    return crs.axis_info[0].unit_conversion_factor


def _add_windows(raster: Any, rows: np.ndarray, columns: np.ndarray, unit_m: float, sums: np.ndarray) -> None:
    """Read only the windows that hold points, one at a time, so that a country's raster needs no more memory."""
    inside = np.flatnonzero((rows > -1) & (rows < raster.height) & (columns > -1) & (columns < raster.width))
    tops, lefts = (np.maximum(at[inside], 0).astype(int) // _WINDOW_CELLS * _WINDOW_CELLS for at in (rows, columns))
    windows = tops * raster.width + lefts
    for window in np.unique(windows).tolist():
        top, left = divmod(window, raster.width)
        bottom, right = min(top + _WINDOW_CELLS + 1, raster.height), min(left + _WINDOW_CELLS + 1, raster.width)
        cells = raster.read(1, window=((top, bottom), (left, right)), masked=True).astype(float).filled(np.nan)
        cells[cells == -32768] = np.nan
        cells_m = (cells * raster.scales[0] + raster.offsets[0]) * unit_m
        own = inside[windows == window]
        sums[:, own] += _bilinear(cells_m, rows[own] - top, columns[own] - left)


def _bilinear(cells_m: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """The weighted sum of the valid cells around each point, and the sum of their weights."""
    sums = np.zeros((2, len(rows)))
    for down, right in ((0, 0), (0, 1), (1, 0), (1, 1)):
        row, column = np.floor(rows).astype(int) + down, np.floor(columns).astype(int) + right
        near_row, near_column = row.clip(0, cells_m.shape[0] - 1), column.clip(0, cells_m.shape[1] - 1)
        height_m = cells_m[near_row, near_column]
        valid = (row == near_row) & (column == near_column) & (height_m > _LAND_M[0]) & (height_m < _LAND_M[1])
        weight = valid * (1 - np.abs(rows - row)) * (1 - np.abs(columns - column))
        sums += [weight * np.where(valid, height_m, 0), weight]
    return sums
