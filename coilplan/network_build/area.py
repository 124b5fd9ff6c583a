"""The area that a study is cut to: a box, a polygon file or a place name."""

from pathlib import Path

import shapely

from coilplan.errors import InputError
from coilplan.network_build.settings import BuildSettings, is_area_file


def study_area(settings: BuildSettings, downloads: Path) -> shapely.Geometry | None:
    """In longitude and latitude, or None if the study names no area. A name is looked up once."""
    given = settings.timetable.area
    if given is None:
        return None
    if isinstance(given, tuple):
        south, west, north, east = given
        area = shapely.box(west, south, east, north)
    elif is_area_file(given):
        area = _polygons(Path(given))
    else:
        from coilplan.geo import download  # OSMnx takes a second to import

        area = download.place_area(given, settings.roads, downloads)
    shapely.prepare(area)
    return area


def _polygons(path: Path) -> shapely.Geometry:
    import geopandas

    if not path.is_file():
        raise InputError(f"{path}: no such file, so there is no area to read. Check timetable.area.")
    try:
        shapes = geopandas.read_file(path, layer=0).geometry
        shapes = shapes.to_crs(4326) if shapes.crs else shapes
    except (RuntimeError, ValueError, AttributeError, shapely.errors.ShapelyError) as error:
        raise InputError(f"{path} is not readable as an area: {error}. Save it as GeoJSON or GeoPackage.") from error
    polygons = shapes[shapes.geom_type.isin(["Polygon", "MultiPolygon"])]
    if polygons.empty:
        raise InputError(f"{path} holds no polygon, so it is no area. Draw the town's outline as one.")
    if not (abs(polygons.total_bounds) <= (180, 90, 180, 90)).all():
        raise InputError(f"{path} is not in degrees and names no other coordinate system. Save it in EPSG:4326.")
    return polygons.make_valid().union_all()
