"""Where vehicles start and end their day."""

import numpy as np

from coilplan.errors import InputError
from coilplan.findings import Notes
from coilplan.geo.plane import Plane, misplaced, norms
from coilplan.geo.roads import Roads, Spot
from coilplan.network_build.candidates import trip_ends
from coilplan.network_build.service import Service
from coilplan.network_build.settings import TimetableSettings

_FARTHEST_GIVEN_KM, _FARTHEST_LIKELY_KM = 100, 30
_FARTHEST_ASSUMED_M = 60_000  # from any terminus; only a regional feed needs a second depot for that
_SNAP_M = 500.0


def find_depots(service: Service, roads: Roads, plane: Plane, settings: TimetableSettings, notes: Notes) -> list[Spot]:
    """The study's depots, or else assumed ones at termini; the main one first."""
    timetable, ends = service.timetable, trip_ends(service)
    if settings.depots:
        lonlats = np.array(settings.depots)[:, ::-1]
        stops = np.array([timetable.stops[stop].lonlat for stop in service.spots])
        for number, lonlat in enumerate(lonlats, 1):
            if problem := misplaced(lonlat, stops, _FARTHEST_GIVEN_KM):
                key = "timetable.depot" if len(lonlats) == 1 else f"Entry {number} of timetable.depot"
                raise InputError(f"{key} {problem}: it is written as latitude, longitude.")
        return [roads.spot(plane.metres(lonlat), _SNAP_M) for lonlat in lonlats]
    likely, served = timetable.likely_depot, np.array([timetable.stops[stop].lonlat for stop in ends])
    if likely and not misplaced(likely.lonlat, served, _FARTHEST_LIKELY_KM):
        main, which = likely, "where the feed's empty runs start and end"
        depots = [roads.spot(plane.metres(np.array(main.lonlat)), _SNAP_M)]
    else:
        first, which = _main_terminus(service)
        main, depots = timetable.stops[first], [service.spots[first]]
    (lon, lat), names = main.lonlat, []
    notes.append(
        f'The depot is assumed at "{main.name}" ({lat:.5f}, {lon:.5f}), {which}. Set timetable.depot to move it.'
    )
    for stop, _ in ends.most_common():
        if _distances_m(depots, service.spots[stop]).min() > _FARTHEST_ASSUMED_M:
            depots.append(service.spots[stop])
            names.append(f'"{timetable.stops[stop].name}"')
    if names:
        notes.append(
            f"Some termini lie over {_FARTHEST_ASSUMED_M / 1000:g} km from there, so further depots are assumed at "
            f"{', '.join(names)}. A duty starts and ends at the depots nearest to its first and last stop."
        )
    return depots


def _main_terminus(service: Service) -> tuple[int, str]:
    """With the reason for it."""
    if service.timetable.blocks_are_duties:
        return service.timetable.departures[0].timing.pattern.stops[0], "the first stop of the duties"
    ends = trip_ends(service)
    points, counts = np.array([service.spots[stop].point for stop in ends]), np.array(list(ends.values()))
    return min(ends, key=lambda stop: norms(points - service.spots[stop].point) @ counts), "the most central terminus"


def nearest_depot(depots: list[Spot], spot: Spot) -> int:
    return int(_distances_m(depots, spot).argmin())


def _distances_m(depots: list[Spot], spot: Spot) -> np.ndarray:
    return norms(np.array([depot.point for depot in depots]) - spot.point)
