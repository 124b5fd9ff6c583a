"""What the plan's vehicles use by line and by temperature, where that goes, and each line's heights."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from markupsafe import Markup

from coilplan.maps import palette, svg
from coilplan.maps.view import View
from coilplan.optimize.instance import NONE, Course, VehicleType, WayEnergy, Weather
from coilplan.optimize.instance.physics import GRAVITY, J_PER_KWH

_MOST_PROFILES = 24


class LineUse(NamedTuple):
    line: str
    km: float
    speed_kmh: float
    climb_m_per_km: float
    kwh_per_km: list[float]  # on the mean, the coldest and the hottest day


class EnergyUse(NamedTuple):
    weather: Weather
    lines: list[LineUse]
    by_temperature: Markup
    by_purpose: Markup
    profiles: list[tuple[str, Markup]]  # of the busiest lines


class _Driven(NamedTuple):
    """The vehicles of one type and battery."""

    vehicle: VehicleType
    energy: WayEnergy
    runs: np.ndarray  # how often they drive each way

    def kwh(self, temperature_c: float) -> np.ndarray:
        """By way, for all its runs."""
        own = self.vehicle
        kw = own.auxiliary_kw + (own.climate.kw(temperature_c) if own.climate else 0.0)
        return self.runs * (self.energy.use_kwh + (kw - self.energy.auxiliary_kw) * self.energy.powered_s / 3600)


def energy_use(view: View) -> EnergyUse | None:
    """None under the flat model, which has nothing to tell."""
    weather, ways = view.instance.weather, view.instance.ways
    if weather is None:
        return None
    fleet = _fleet(view)
    km = sum(own.runs for own in fleet) @ ways.length_m / 1000
    temperatures_c = np.linspace(weather.coldest_c, weather.hottest_c, 25)

    def kwh_per_km(days_c: Iterable[float]) -> list[float]:
        return [sum(own.kwh(each).sum() for own in fleet) / km for each in days_c]

    series = [
        svg.Series(temperatures_c, kwh_per_km(temperatures_c), "", "line", palette.ACCENT),
        svg.Series(sorted(weather), kwh_per_km(sorted(weather)), "coldest, mean and hottest day", "dots", palette.SITE),
    ]
    return EnergyUse(
        weather=weather,
        lines=_lines(view, fleet, weather),
        by_temperature=svg.xy_chart(series, svg.Axis("°C"), svg.Axis("kWh/km", low=0)),
        by_purpose=svg.bar_chart(
            [
                svg.Bar(name, kwh / km, f"{kwh / km:.2f} kWh/km")
                for name, kwh in _purposes(view, fleet, weather).items()
                if kwh / km >= 0.005
            ]
        ),
        profiles=_profiles(view),
    )


def _fleet(view: View) -> list[_Driven]:
    instance, driven = view.instance, defaultdict(list)
    for trace in view.replay.traces.values():
        ways = instance.ways.first_way[trace.duty.links]
        ways[list(trace.ways)] += np.array(list(trace.ways.values()), int)
        driven[view.type_of(trace)].append(ways)
    return [
        _Driven(own, instance.energy(own), np.bincount(np.concatenate(ways), minlength=len(instance.ways.link)))
        for own, ways in driven.items()
    ]


def _lines(view: View, fleet: list[_Driven], weather: Weather) -> list[LineUse]:
    ways, heights, runs = view.instance.ways, view.network.way_heights, sum(own.runs for own in fleet)
    names, line_of_link = np.unique(view.network.link_lines, return_inverse=True)
    climbs_m = np.zeros(len(ways.link))
    if heights:
        rises_m = np.maximum(0.0, np.diff(heights.points[:, 1], prepend=0.0))
        rises_m[heights.starts[:-1]] = 0.0
        climbs_m = np.add.reduceat(rises_m, heights.starts[:-1])
    totals = [runs * ways.length_m / 1000, runs * (ways.time_s + ways.idle_s) / 3600, runs * climbs_m]
    totals += [sum(own.kwh(temperature_c) for own in fleet) for temperature_c in weather]
    by_line = np.array([np.bincount(line_of_link[ways.link], own, len(names)) for own in totals]).T.tolist()
    lines = [
        LineUse(str(name), km, km / max(hours, 1e-9), climb_m / km, [each / km for each in kwh])
        for name, (km, hours, climb_m, *kwh) in zip(names, by_line, strict=True)
        if km > 0.05
    ]
    return sorted(lines, key=lambda own: (not own.line, len(own.line), own.line))


def _purposes(view: View, fleet: list[_Driven], weather: Weather) -> dict[str, float]:
    """The mean day's kWh. Each part is what would be spared without it, after the parts below it."""
    instance, parts = view.instance, defaultdict[str, float](float)
    assert instance.roadway
    level = replace(instance.roadway, heights=None, first_heights=None)
    for vehicle, energy, runs in fleet:
        hours = runs @ energy.powered_s / 3600
        driving_kwh = runs @ energy.use_kwh - energy.auxiliary_kw * hours
        if (body := vehicle.body) and vehicle.climate:
            level_kwh, airless_kwh = (
                runs @ WayEnergy(instance.ways, level, replace(vehicle, body=own, auxiliary_kw=0), None).use_kwh
                for own in (body, replace(body, drag_area_m2=0))
            )
            masses_kg = body.empty_kg + body.passengers_kg * ~np.isnan(level.service_ms[instance.ways.link])
            rolling_j = runs @ (masses_kg * instance.ways.length_m) * GRAVITY * body.rolling
            rolling_kwh = body.factor * rolling_j / body.efficiency / J_PER_KWH
            parts["Rolling"] += rolling_kwh
            parts["Starting and stopping"] += airless_kwh - rolling_kwh
            parts["Air"] += level_kwh - airless_kwh
            parts["Hills"] += driving_kwh - level_kwh
            parts["Heating or cooling"] += hours * vehicle.climate.kw(weather.mean_c)
        else:
            parts["Driving, by the kilometre"] += driving_kwh
        parts["Other auxiliaries"] += hours * vehicle.auxiliary_kw
    return parts


def _profiles(view: View) -> list[tuple[str, Markup]]:
    """Each line's course with most kilometres."""
    network, table, ways = view.network, view.network.trips, view.instance.ways
    if not (table and network.way_heights):
        return []
    trips = Counter(
        table.trips[span.trip].course
        for trace in view.replay.traces.values()
        for span in trace.duty.trips
        if span.trip != NONE
    )
    lengths_m = {course: ways.length_m[ways.first_way[table.courses[course].links]].sum() for course in trips}
    main: dict[str, Course] = {}
    for course in sorted(trips, key=lambda course: -trips[course] * lengths_m[course]):
        main.setdefault(table.courses[course].line, table.courses[course])
    lines = {}
    for line in sorted(list(main)[:_MOST_PROFILES], key=lambda line: (len(line), line)):
        legs = [network.heights(link) for link in main[line].links.tolist()]
        starts_m = np.cumsum([0, *(leg[-1, 0] for leg in legs)])
        lines[line] = np.vstack([leg + np.array([start_m, 0]) for leg, start_m in zip(legs, starts_m, strict=False)])
    span_m = max((np.ptp(points[:, 1]) for points in lines.values()), default=0.0)
    return [
        (
            line,
            svg.xy_chart(
                [svg.Series(points[:, 0] / 1000, points[:, 1])],
                svg.Axis(f"km from {network.stop_names[main[line].stops[0]][:40]}"),
                svg.Axis("m", low=points[:, 1].min(), high=points[:, 1].min() + max(20.0, span_m)),
                height=150,
            ),
        )
        for line, points in lines.items()
    ]
