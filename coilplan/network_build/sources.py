"""Choose and read a study's source of trips."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from coilplan.clock import parse_time_s
from coilplan.errors import InputError
from coilplan.findings import Notes
from coilplan.network_build.area import study_area
from coilplan.network_build.settings import BuildSettings
from coilplan.network_build.timetables.duty_table import read_duties
from coilplan.network_build.timetables.gtfs import read_gtfs
from coilplan.network_build.timetables.osm_lines import read_osm_lines
from coilplan.network_build.timetables.timetable import Timetable


def load_timetable(settings: BuildSettings, downloads: Path, notes: Notes) -> Timetable:
    own, roads = settings.timetable, settings.roads
    if own.gtfs and own.duties:
        raise InputError("The study names both timetable.gtfs and timetable.duties. Keep one.")
    area = study_area(settings, downloads)
    if own.gtfs:
        timetable = read_gtfs(Path(own.gtfs), own, notes, area, settings.encoding)
    elif own.duties:
        if area:
            notes.append("timetable.area does not cut a table of duties.")
        timetable = read_duties(Path(own.duties), notes, settings.encoding)
    elif roads.file not in (None, "none"):
        timetable = read_osm_lines(Path(roads.file), str(roads.file), settings, area, notes)
    elif roads.place:
        from coilplan.geo import download  # OSMnx takes a second to import

        place = download.place_area(roads.place, roads, downloads)
        routes = download.download_routes(place, roads, downloads, whole=area is not None)
        timetable = read_osm_lines(routes, f'OpenStreetMap in "{roads.place}"', settings, area, notes)
    else:
        raise InputError(
            "The study has no source of trips. Set timetable.gtfs, timetable.duties, roads.file or roads.place."
        )
    if not timetable.departures and not timetable.left_out:
        raise InputError(f"{own.gtfs} has no bus trip that day that the study asks for. Check [timetable].")
    if not timetable.departures:
        raise InputError(
            f"No bus trip of {own.gtfs} can be driven that day. Trip {timetable.left_out[0].trip}:"
            f" {timetable.left_out[0].reason}"
        )
    start_s, end_s = (parse_time_s(own.start) if own.start else -np.inf, parse_time_s(own.end) if own.end else np.inf)
    within = [departure for departure in timetable.departures if start_s <= departure.start_s < end_s]
    if not within:
        raise InputError(
            "No trip leaves between timetable.start and timetable.end. Widen the hours; write 1 a.m. as 25:00."
        )
    if len(within) < len(timetable.departures):
        notes.append(
            f"{len(timetable.departures) - len(within)} trips leave outside the chosen hours and are not part of the"
            " study."
        )
    return replace(timetable, departures=within)
