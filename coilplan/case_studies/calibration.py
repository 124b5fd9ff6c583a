"""Fit the physical model of energy to an operator's measurements."""

from __future__ import annotations

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from scipy.optimize import nnls

from coilplan.errors import InputError
from coilplan.findings import Notes
from coilplan.network_build.vehicle_settings import PASSENGER_KG, VehicleSettings
from coilplan.optimize.instance.physics import hop_m
from coilplan.tables import Row, read_table

KEYS = ("drive_factor", "auxiliary_kw", "heating_kw_per_c", "cooling_kw_per_c")  # the energy is linear in these
FEWEST_ROWS = 10
FOLDS = 5
_REQUIRED, _OPTIONAL = ("km", "hours", "temperature_c", "kwh"), ("passengers", "climb_m", "stops")
_ALIASES = {"distance_km": "km", "temp_c": "temperature_c", "temperature": "temperature_c", "energy_kwh": "kwh"}
_LIMITS = {
    "km": (0.05, 1e6),
    "hours": (1e-3, 1e5),
    "temperature_c": (-60, 55),
    "passengers": (0, 500),
    "climb_m": (0, 1e7),
    "stops": (0, 1e7),
}
_TOP_KMH, _KWH_PER_KM = 130, (-3, 20)
_STOP_EVERY_M = 400
_USUAL = np.array([1.0, 6.0, 1.0, 0.55])  # the sizes of the keys, against which their uncertainty is judged
_LEAST_NOISE, _MOST_DOUBT = 0.04, 0.35
_BELIEVED_FACTORS = 0.25, 4


@dataclass(frozen=True)
class Calibration:
    """The fit of one file."""

    rows: list[Row]
    measured_kwh: np.ndarray  # NaN where a row is only predicted
    predicted_kwh: np.ndarray
    held_out_kwh: np.ndarray  # for each measured row, from a fit without it
    before_kwh: np.ndarray  # with the study's own values
    values: dict[str, float]  # of the keys that the rows determine
    kept: list[str]  # the other keys

    def error(self, predicted_kwh: np.ndarray) -> float:
        """The mean absolute error, as a share of each measurement."""
        known = self.measured_kwh > 0
        return float(np.mean(np.abs(predicted_kwh[known] / self.measured_kwh[known] - 1)))


def terms(
    vehicle: VehicleSettings, km: np.ndarray, hours: np.ndarray, temperature_c: np.ndarray, **known: np.ndarray
) -> np.ndarray:
    """[row, key]: the kWh for one unit of each of KEYS. `known` may hold the optional columns, with NaN for gaps."""

    def column(name: str, usual: np.ndarray | float) -> np.ndarray:
        values = known.get(name, np.full(len(km), np.nan))
        return np.where(np.isnan(values), usual, values)

    sizes_kwh, length_m = vehicle.sizes_kwh, 1000 * km
    body = replace(vehicle.body(sizes_kwh[len(sizes_kwh) // 2]), factor=1.0)
    mass_kg = body.empty_kg + PASSENGER_KG * column("passengers", vehicle.passengers)
    hops_m = hop_m(length_m, np.maximum(1, column("stops", length_m / _STOP_EVERY_M)))
    gradient = 2 * column("climb_m", 0.0) / length_m  # up on half of the way, and down as far on the other half
    driving = sum(body.kwh_per_m(mass_kg, length_m / hours / 3600, hops_m, sign * gradient) for sign in (1, -1))
    heating, cooling = (replace(vehicle.climate, heating_kw_per_c=a, cooling_kw_per_c=1 - a) for a in (1, 0))
    return np.c_[driving * length_m / 2, hours, hours * heating.kw(temperature_c), hours * cooling.kw(temperature_c)]


def calibrate(vehicle: VehicleSettings, path: Path, encoding: str | None, notes: Notes) -> Calibration:
    rows = read_table(path, _REQUIRED, _ALIASES, notes, _OPTIONAL, encoding=encoding)
    columns = {name: np.array([_value(row, name) for row in rows]) for name in _LIMITS}
    measured_kwh = np.array([_measured_kwh(row) for row in rows])
    all_terms, own = terms(vehicle, **columns), np.array([getattr(vehicle, key) for key in KEYS])
    known = np.flatnonzero(~np.isnan(measured_kwh))
    if len(known) < FEWEST_ROWS:
        raise InputError(
            f"{path} has {len(known)} rows with kwh, which are too few to fit. Give at least {FEWEST_ROWS}."
        )
    # Each row counts by its relative error, so that long days do not drown short ones.
    scales_kwh = np.maximum(measured_kwh, 0.3 * np.nanmedian(measured_kwh / columns["km"]) * columns["km"])[known]
    if not (scales_kwh > 0).all():
        raise InputError(f"{path}: most of its kwh are 0 or less. Give the energy that the battery lost.")
    table, wanted = all_terms[known] / scales_kwh[:, None], measured_kwh[known] / scales_kwh
    free = _determined(table, wanted, own)
    if free.sum() < 2:
        raise InputError(
            f"The rows of {path} are too similar, or too scattered, to tell driving from heating and auxiliaries. "
            "Give rows from slow and fast lines, and from cold and warm days."
        )
    values = _fit(table, wanted, own, free).round(3)
    if not _BELIEVED_FACTORS[0] <= values[0] <= _BELIEVED_FACTORS[1] or values[2:].max() > 20:
        raise InputError(
            f"The rows of {path} fit no vehicle like the study's: driving would take {values[0]:g} times as much. "
            "Check the units, and vehicle.mass_kg."
        )
    held_out_kwh = np.full(len(rows), np.nan)
    for fold in range(FOLDS):
        out = np.arange(len(known)) % FOLDS == fold
        held_out_kwh[known[out]] = all_terms[known[out]] @ _fit(table[~out], wanted[~out], own, free)
    return Calibration(
        rows=rows,
        measured_kwh=measured_kwh,
        predicted_kwh=all_terms @ values,
        held_out_kwh=held_out_kwh,
        before_kwh=all_terms @ own,
        values={key: float(value) for key, value, is_free in zip(KEYS, values, free, strict=True) if is_free},
        kept=[key for key, is_free in zip(KEYS, free, strict=True) if not is_free],
    )


def _value(row: Row, name: str) -> float:
    value = row.number(name) if name in _REQUIRED else row.optional_number(name)
    least, most = _LIMITS[name]
    if value is not None and not least <= value <= most:
        raise row.error(f"{name} {value:g} does not lie between {least:g} and {most:g}. Check its unit")
    return np.nan if value is None else value


def _measured_kwh(row: Row) -> float:
    kwh, km = row.optional_number("kwh"), row.number("km")
    if km / row.number("hours") > _TOP_KMH:
        raise row.error(f"km and hours make {km / row.number('hours'):.0f} km/h. Check their units")
    if kwh is not None and not _KWH_PER_KM[0] <= kwh / km <= _KWH_PER_KM[1]:
        raise row.error(f"kwh and km make {kwh / km:.1f} kWh/km, which no bus uses. Check their units")
    return np.nan if kwh is None else kwh


def _fit(table: np.ndarray, wanted: np.ndarray, own: np.ndarray, free: np.ndarray) -> np.ndarray:
    """Weighted again and again towards the least absolute error, which a few odd rows do not throw off."""
    values, weights = own.copy(), np.ones(len(wanted))
    for _ in range(8):
        values[free] = nnls(table[:, free] * weights[:, None], (wanted - table[:, ~free] @ own[~free]) * weights)[0]
        weights = np.maximum(np.abs(table @ values - wanted), _LEAST_NOISE / 2) ** -0.5
    return values


def _determined(table: np.ndarray, wanted: np.ndarray, own: np.ndarray) -> np.ndarray:
    """Which keys the rows pin down. The least certain is given up, until the others are certain enough."""
    free = np.ones(len(KEYS), bool)
    while free.any():
        noise = max(_LEAST_NOISE, 1.5 * np.median(np.abs(table @ _fit(table, wanted, own, free) - wanted)))
        scaled = table[:, free] * _USUAL[free]
        doubts = noise * np.sqrt(np.abs(np.diag(np.linalg.inv(scaled.T @ scaled + 1e-9 * np.eye(free.sum())))))
        if doubts.max() <= _MOST_DOUBT:
            break
        free[np.flatnonzero(free)[doubts.argmax()]] = False
    return free
