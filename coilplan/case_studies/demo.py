"""The demo study: a fictional town that goes the same way as any city."""

from pathlib import Path

from coilplan.case_studies.creation import new_study
from coilplan.case_studies.demo_town import Town
from coilplan.case_studies.study import FILE_NAME, load_study
from coilplan.errors import InputError
from coilplan.files import write_file

NAME = "Coilford (a fictional town)"


def new_demo(folder: str | Path = "demo") -> Path:
    """Write the fictional town's roads, feed and study into `folder`, unless the demo is there already.

    Nothing is downloaded or solved; pass the folder to `run`.

    Args:
        folder: The study's folder, which is made if it is missing.

    Returns:
        The path of `study.toml`. A demo that is there already keeps its edits.

    Raises:
        InputError: The folder holds another study, a study that cannot be read, or other files under the names of
            the demo's inputs; or a file cannot be written.
    """
    folder = Path(folder)
    if (folder / FILE_NAME).exists():
        if load_study(folder).name != NAME:
            raise InputError(f"{folder / FILE_NAME} is another study. Choose a new folder for the demo.")
        return folder / FILE_NAME
    town = Town()
    roads = folder / "coilford.osm"
    gtfs = folder / "coilford-gtfs.zip"
    inputs = {roads: town.osm(), gtfs: town.gtfs()}
    for path, content in inputs.items():
        if path.exists() and path.read_bytes() != content:
            raise InputError(f"{path} exists already. Choose a new folder for the demo.")
    for path, content in inputs.items():
        write_file(path, content)
    lon, lat = town.lonlat(town.depot)
    own = {"name": NAME, "roads.credit": "fictional", "search.time_limit_s": 3}
    own |= {"weather.mean_c": 10, "weather.coldest_c": -8, "weather.hottest_c": 30}
    return new_study(folder, roads=roads, gtfs=gtfs, depot=(lat, lon), overrides=own)
