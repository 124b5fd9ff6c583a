"""Make a new study folder."""

import datetime
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from coilplan.case_studies.study import FILE_NAME, validate
from coilplan.case_studies.template import VEHICLES, render_study
from coilplan.errors import InputError
from coilplan.files import write_file
from coilplan.network_build.build import read_published


def new_study(
    folder: str | Path,
    *,
    place: str | None = None,
    roads: str | Path | None = None,
    gtfs: str | Path | None = None,
    duties: str | Path | None = None,
    date: str | datetime.date | None = None,
    depot: tuple[float, float] | str | None = None,
    vehicle: str | None = None,
    instance: str | Path | None = None,
    overrides: Mapping[str, Any] | None = None,
) -> Path:
    """Write `folder/study.toml` and return its path. An existing study is never replaced.

    `roads` is an OpenStreetMap file or "none", `depot` is (latitude, longitude) in degrees, `vehicle` is
    "bus" (the default) or "shuttle", and `overrides` maps dotted study keys to values.
    """
    folder = Path(folder)
    path = folder / FILE_NAME
    if path.exists():
        raise InputError(f"{path} exists already. Edit it, or choose another folder.")
    from_paper: dict[str, Any] = {}
    if instance is not None:
        if any(value is not None for value in (place, roads, gtfs, duties, date, depot, vehicle)):
            raise InputError("A published instance brings its own roads, timetable and vehicle. Give --instance alone.")
        name = _input_path(instance, folder, "instance")
        from_paper = {"rules.preset": "paper", "costs.study_hours": 8} | read_published(
            Path(instance).resolve()
        ).settings
        values = VEHICLES["shuttle"] | from_paper | {"name": Path(instance).stem, "instance": name}
    else:
        if (vehicle or "bus").lower() not in VEHICLES:
            raise InputError(f'There is no vehicle preset "{vehicle}". Choose {" or ".join(VEHICLES)}.')
        no_roads = str(roads).lower() == "none" and roads is not None
        if not (gtfs or duties or place or (roads and not no_roads)):
            raise InputError("A study needs a source: give --place, --roads, --gtfs, --duties or --instance.")
        values = VEHICLES[(vehicle or "bus").lower()] | {
            "name": place or folder.resolve().name,
            "roads.place": place,
            "roads.file": "none" if no_roads else _input_path(roads, folder, "roads"),
            "timetable.gtfs": _input_path(gtfs, folder, "GTFS feed"),
            "timetable.duties": _input_path(duties, folder, "duties"),
            "timetable.date": date,
            "timetable.depot": depot,
        }
    study = validate({}, values | dict(overrides or {}), str(path))
    if study.fleet or study.chargers:
        raise InputError(f"Vehicle types and single chargers cannot be set here. Write them into {path} afterwards.")
    write_file(path, render_study(study, from_paper))
    return path


def _input_path(given: str | Path | None, folder: Path, what: str) -> str | None:
    """How the study names an input: relative if it lies inside the study, so that the folder can move."""
    if given is None:
        return None
    path = Path(given).expanduser().resolve()
    if not path.exists():
        raise InputError(f"{given}: no such file or folder, so there is no {what} to read. Check the path.")
    return (path.relative_to(folder.resolve()) if path.is_relative_to(folder.resolve()) else path).as_posix()
