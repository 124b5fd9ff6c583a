"""What one vehicle uses along every way: by the kilometre, or by the physical model."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from coilplan.optimize.instance.equipment import VehicleType
from coilplan.optimize.instance.physics import Weather, hop_m
from coilplan.optimize.instance.ways import Roadway, WayTable


class WayEnergy:
    """Amounts are for the design day, times `factor`, unless their name says otherwise.

    Under the physical model, the energy used since a way's start is linear in the distance between its `points`. With
    `never_gains`, a descent only makes up for the driving that follows it on its way.
    """

    def __init__(
        self,
        ways: WayTable,
        roadway: Roadway | None,
        vehicle: VehicleType,
        weather: Weather | None,
        factor: float = 1.0,
        never_gains: bool = False,
    ) -> None:
        self.ways, self.vehicle, self.factor = ways, vehicle, factor
        self.auxiliary_kw = mean_kw = vehicle.auxiliary_kw
        if vehicle.climate and weather:
            self.auxiliary_kw += float(max(map(vehicle.climate.kw, weather)))
            mean_kw += float(vehicle.climate.kw(weather.mean_c))
        self.first_point = np.zeros(len(ways.link) + 1, int)
        self.points_m = self.points_kwh = np.zeros(0)
        if vehicle.body:
            assert roadway
            self._drive(roadway, never_gains)
        self.powered_s = ways.time_s + ways.idle_s
        self.use_kwh = self.used_kwh(np.arange(len(ways.link)), ways.length_m, self.powered_s)
        self.mean_day_kwh = self.use_kwh / factor - (self.auxiliary_kw - mean_kw) * self.powered_s / 3600

    def used_kwh(self, way: Any, at_m: Any, at_s: Any) -> Any:
        """From the way's start up to a place and a time on it; for numbers and for arrays alike."""
        if not self.vehicle.body:
            return self.factor * (self.vehicle.kwh_per_km * at_m / 1000 + self.auxiliary_kw * at_s / 3600)
        at_m = np.minimum(at_m, self.ways.length_m[way])
        moving_kwh = np.interp(self._offsets_m[way] + at_m, self._along_m, self.points_kwh)
        return moving_kwh + self.factor * self.auxiliary_kw * np.maximum(0.0, at_s - self.moving_s[way]) / 3600

    @cached_property
    def turns(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The summits and dips of the energy used: the first of each way, their metres and their kWh."""
        falls = np.diff(self.points_kwh) < 0
        is_turn = np.zeros(len(self.points_m), bool)
        is_turn[1:-1] = falls[1:] != falls[:-1]
        if len(is_turn):
            is_turn[self.first_point[:-1]] = False
            is_turn[self.first_point[1:] - 1] = falls[self.first_point[1:] - 2]  # standing may follow
        return np.r_[0, np.cumsum(is_turn)][self.first_point], self.points_m[is_turn], self.points_kwh[is_turn]

    def _drive(self, roadway: Roadway, never_gains: bool) -> None:
        ways, body, count = self.ways, self.vehicle.body, len(self.ways.link)
        assert body
        if roadway.heights is None or roadway.first_heights is None:
            self.first_point = 2 * np.arange(count + 1)
            self.points_m, heights_m = np.c_[np.zeros(count), ways.length_m].ravel(), np.zeros(2 * count)
        else:
            self.first_point, (self.points_m, heights_m) = roadway.first_heights, roadway.heights.T
        way = np.repeat(np.arange(count), np.diff(self.first_point))
        standing_s = np.bincount(ways.pass_way, ways.passes.time_s * (ways.passes.length_m == 0), count)
        self.moving_s = (ways.time_s - standing_s) * (ways.length_m > 0)
        service_ms = roadway.service_ms[ways.link]
        in_service = ~np.isnan(service_ms)
        steps_m, rises_m = np.diff(self.points_m, prepend=0.0), np.diff(heights_m, prepend=0.0)
        steps_m[self.first_point[:-1]] = 0.0
        steps_kwh = steps_m * body.kwh_per_m(
            (body.empty_kg + body.passengers_kg * in_service)[way],
            np.where(in_service, service_ms, ways.length_m / np.maximum(self.moving_s, 1e-6))[way],
            hop_m(ways.length_m, 1)[way],
            rises_m / np.maximum(steps_m, 1e-6),
        )
        shares = steps_m / np.maximum(ways.length_m, 1e-9)[way]
        driving_kwh = np.bincount(way, steps_kwh, count)
        spared_kwh = np.maximum(0.0, driving_kwh[ways.direct] - driving_kwh)  # no detour is a way to save energy
        steps_kwh += shares * (spared_kwh + self.auxiliary_kw * self.moving_s / 3600)[way]
        self.points_kwh = _sums_by_way(self.factor * steps_kwh, self.first_point, never_gains)
        self._offsets_m = np.r_[0.0, np.cumsum(np.ceil(ways.length_m) + 1)]  # all ways in a row, for one interpolation
        self._along_m = self._offsets_m[way] + self.points_m


def _sums_by_way(steps_kwh: np.ndarray, firsts: np.ndarray, never_falls: bool) -> np.ndarray:
    """Each way is added up apart, so that ways that are alike get the very same sums."""
    sums, at, ends = steps_kwh.copy(), firsts[:-1] + 1, firsts[1:]
    highest = sums.copy()
    while (keep := at < ends).any():
        at, ends = at[keep], ends[keep]
        sums[at] += sums[at - 1]
        highest[at] = np.maximum(highest[at - 1], sums[at])
        at = at + 1
    return highest if never_falls else sums
