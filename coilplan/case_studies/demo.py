"""The demo study: a fictional town that goes the same way as any city."""

from pathlib import Path

from coilplan.case_studies.creation import new_study
from coilplan.case_studies.demo_town import Town
from coilplan.case_studies.study import FILE_NAME, load_study
from coilplan.errors import InputError
from coilplan.files import write_file

NAME = "Coilford (a fictional town)"


def new_demo(folder: str | Path = "demo") -> Path:
    """Write the fictional town's roads, feed and study into `folder`, unless they are there; return the study file."""
    folder = Path(folder)
    if (folder / FILE_NAME).exists():
        if load_study(folder).name != NAME:
            raise InputError(f"{folder / FILE_NAME} is another study. Choose a new folder for the demo.")
        return folder / FILE_NAME
    town = Town()
    inputs = {folder / "coilford.osm": town.osm(), folder / "coilford-gtfs.zip": town.gtfs()}
    for path, content in inputs.items():
        if path.exists() and path.read_bytes() != content:
            raise InputError(f"{path} exists already. Choose a new folder for the demo.")
    for path, content in inputs.items():
        write_file(path, content)
    (roads, gtfs), (lon, lat) = inputs, town.lonlat(town.places["Depot"])
    own = {"name": NAME, "roads.credit": "fictional", "vehicle.battery_kwh": 120, "search.time_limit_s": 10}
    return new_study(folder, roads=roads, gtfs=gtfs, depot=(lat, lon), overrides=own)
