"""Make a new study folder."""

import datetime
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from coilplan.case_studies.study import FILE_NAME, FORMAT, validate
from coilplan.case_studies.template import VEHICLES, render_study
from coilplan.errors import InputError
from coilplan.files import write_file
from coilplan.geo.settings import RoadSettings, is_elevation_keyword
from coilplan.network_build.build import read_published
from coilplan.network_build.published.evsp import Evsp
from coilplan.network_build.settings import is_area_file


def new_study(
    folder: str | Path,
    *,
    place: str | None = None,
    roads: str | Path | None = None,
    gtfs: str | Path | None = None,
    duties: str | Path | None = None,
    date: str | datetime.date | None = None,
    depot: tuple[float, float] | str | Sequence[tuple[float, float] | str] | None = None,
    vehicle: str | None = None,
    instance: str | Path | None = None,
    area: str | Path | Sequence[float] | None = None,
    elevation: str | Path | None = None,
    overrides: Mapping[str, Any] | None = None,
) -> Path:
    """Write `folder/study.toml` and return its path. An existing study is never replaced.

    Give `instance`, or at least one of `place`, `roads`, `gtfs` and `duties`. Nothing is built or downloaded yet.
    Paths count from the current folder. The study names an input by a relative path if it lies inside `folder`,
    and by an absolute one otherwise.

    Args:
        folder: The study's folder, which is made if it is missing.
        place: A place to download roads for, and bus routes if there is no other timetable. It names the study.
        roads: An .osm, .osm.gz or .osm.pbf file, or "none" to do without roads. With neither this nor `place`,
            the roads around the stops will be downloaded.
        gtfs: A GTFS feed, as a zip file or a folder.
        duties: A CSV or .xlsx of duties, in place of a feed.
        date: The service day, as a date or "YYYY-MM-DD"; by default the feed's busiest ordinary one.
        depot: (latitude, longitude) in degrees, the text "LAT,LON", or a list of either for several depots; by
            default a central terminus, or the first stop in `duties`.
        vehicle: "bus" (the default, of 12 m), "articulated" (18 m) or "minibus", each with prices for the whole cost
            and the physical model of energy; or "shuttle" for the paper's vehicle, chargers and prices.
        instance: One of the paper's published instances, or one of electric vehicle scheduling. It goes with no
            argument from `place` to `vehicle`, nor with `area` or `elevation`.
        area: Keep only the trips that run mostly here: a place name to look up, a file with a polygon, or
            (south, west, north, east) in degrees, also as text. With `gtfs`, and roads that are downloaded for
            `place`, it is that place by default.
        elevation: The heights: a GeoTIFF or SRTM file, a folder of them, "download" or "none". By default they are
            downloaded for a bus whose roads are downloaded from the usual server, and otherwise there are none.
        overrides: Dotted study keys, such as "vehicle.battery_kwh", and the values to write for them. They go
            before the other arguments. Paths among them count from `folder`.

    Returns:
        The path of `study.toml`.

    Raises:
        InputError: The study exists already or cannot be written; no source is given, or `instance` with another;
            an input does not exist, or the instance cannot be read; a key or value is not valid; or `overrides`
            sets a key of `fleet` or `chargers`.
    """
    folder = Path(folder)
    path = folder / FILE_NAME
    if path.exists():
        raise InputError(f"{path} exists already. Edit it, or choose another folder.")
    from_paper: dict[str, Any] = {}
    from_instance: dict[str, Any] = {}
    if instance is not None:
        if any(value is not None for value in (place, roads, gtfs, duties, date, depot, vehicle, area, elevation)):
            raise InputError("A published instance brings its own roads, timetable and vehicle. Give --instance alone.")
        name = _input_path(instance, folder, "instance")
        published = read_published(Path(instance).resolve())
        if isinstance(published, Evsp):
            values = from_instance = published.settings
        else:
            from_paper = {"rules.preset": "paper", "costs.study_hours": 8} | published.settings
            values = VEHICLES["shuttle"] | from_paper
        values = values | {"name": Path(instance).stem, "instance": name}
    else:
        if (vehicle or "bus").lower() not in VEHICLES:
            raise InputError(f'There is no vehicle preset "{vehicle}". Choose one of {", ".join(VEHICLES)}.')
        no_roads = str(roads).lower() == "none" and roads is not None
        if not (gtfs or duties or place or (roads and not no_roads)):
            raise InputError("A study needs a source: give --place, --roads, --gtfs, --duties or --instance.")
        if is_area_file(area):
            area = _input_path(str(area), folder, "area")
        if not is_elevation_keyword(elevation):
            elevation = _input_path(elevation, folder, "raster of heights")
        values = VEHICLES[(vehicle or "bus").lower()] | {
            "name": place or folder.resolve().name,
            "roads.place": place,
            "roads.file": "none" if no_roads else _input_path(roads, folder, "roads"),
            "roads.elevation": elevation,
            "timetable.gtfs": _input_path(gtfs, folder, "GTFS feed"),
            "timetable.duties": _input_path(duties, folder, "duties"),
            "timetable.date": date,
            "timetable.area": place if area is None and gtfs and roads is None else area,
            "timetable.depot": depot,
        }
    study = validate({"format": FORMAT}, values | dict(overrides or {}), str(path))
    if study.fleet or study.chargers:
        raise InputError(f"Vehicle types and single chargers cannot be set here. Write them into {path} afterwards.")
    if study.roads.elevation is None and not study.instance:
        is_online = not study.roads.file and study.roads.overpass_url == RoadSettings().overpass_url
        study.roads.elevation = "download" if is_online and (vehicle or "bus").lower() != "shuttle" else "none"
    write_file(path, render_study(study, from_paper, from_instance))
    return path


def _input_path(given: str | Path | None, folder: Path, what: str) -> str | None:
    """How the study names an input: relative if it lies inside the study, so that the folder can move."""
    if given is None:
        return None
    path = Path(given).expanduser().resolve()
    if not path.exists():
        raise InputError(f"{given}: no such file or folder, so there is no {what} to read. Check the path.")
    return (path.relative_to(folder.resolve()) if path.is_relative_to(folder.resolve()) else path).as_posix()
