"""The temperatures that a study plans for, and what the physical model of energy needs of its network."""

import numpy as np

from coilplan.case_studies.study import Study
from coilplan.findings import Notes
from coilplan.network_build.network import Network
from coilplan.network_build.vehicle_settings import by_type
from coilplan.optimize.instance import Roadway, Weather

_COOLER_C_PER_M = 0.0065
_USUAL_LATITUDE = 50.0  # where there are no real coordinates
_LEGS_AROUND = 2  # on either side, whose pace counts for a leg, since timetables are in whole minutes


def has_physics(study: Study) -> bool:
    return any(own.is_physical for own in by_type(study.vehicle, study.fleet).values())


def weather_of(study: Study, network: Network, notes: Notes) -> Weather | None:
    """What the study leaves open follows from latitude and height. None if no vehicle depends on it."""
    given = study.weather.model_dump(exclude_none=True)
    if not has_physics(study):
        if given:
            notes.append("[weather] has no effect, because vehicle.kwh_per_km is set.")
        return None
    latitude = abs(float(np.median(network.stop_points[:, 1]))) if network.geographic else _USUAL_LATITUDE
    height_m = float(np.median(network.way_heights.points[:, 1])) if network.way_heights else 0.0
    guessed_c = round(27 - 0.0068 * latitude**2 - _COOLER_C_PER_M * max(0.0, height_m))
    mean_c = given.get("mean_c", min(max(guessed_c, given.get("coldest_c", -np.inf)), given.get("hottest_c", np.inf)))
    usual = {"coldest_c": round(mean_c - 4 - 0.33 * latitude), "hottest_c": round(mean_c + 6 + 0.25 * latitude)}
    return Weather(**{key: float(value) for key, value in (usual | given | {"mean_c": mean_c}).items()})


def weather_warning(study: Study, weather: Weather | None) -> str | None:
    """What was guessed, if anything."""
    guessed = [key for key, value in study.weather if value is None]
    if not weather or not guessed:
        return None
    values = ", ".join(f"weather.{key} = {getattr(weather, key):g}" for key in guessed)
    return (
        f"The temperatures are only guessed from the town's latitude and height: {values} °C. They decide the"
        " batteries and chargers, so set your own."
    )


def roadway_of(network: Network) -> Roadway:
    lengths_m, times_s = np.array([(link[0].length_m, link[0].time_s + link[0].idle_s) for link in network.links]).T
    in_service = np.array([bool(line) for line in network.link_lines])
    around_m, around_s = lengths_m.copy(), times_s.copy()
    window = np.ones(2 * _LEGS_AROUND + 1)
    for course in reversed(network.trips.courses) if network.trips else ():  # the busiest comes first, and counts
        for own, around in ((lengths_m, around_m), (times_s, around_s)):
            around[course.links] = np.convolve(own[course.links], window)[_LEGS_AROUND:-_LEGS_AROUND]
    service_ms = np.where(in_service, around_m / np.maximum(around_s, 1.0), np.nan)
    heights = network.way_heights
    return Roadway(service_ms, heights.points, heights.starts) if heights else Roadway(service_ms)
