"""The model of energy beside measured buses: python -m benchmarks.energy [SECTION ...]"""

import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.common import DATA, run_sections, show
from coilplan.case_studies.calibration import KEYS, calibrate, terms
from coilplan.case_studies.study import FORMAT, validate
from coilplan.case_studies.template import VEHICLES
from coilplan.network_build.vehicle_settings import PASSENGER_KG, VehicleSettings
from coilplan.optimize.instance.physics import hop_m

_BANDS_C = [-15, -5, 0, 5, 10, 15, 20, 25, 37]


def _preset(name: str, **keys: Any) -> VehicleSettings:
    overrides = VEHICLES[name] | {f"vehicle.{key}": value for key, value in keys.items()}
    return validate({"format": FORMAT}, overrides, name).vehicle


def _kwh_per_km(vehicle: VehicleSettings, table: pd.DataFrame) -> np.ndarray:
    columns = table.filter(["km", "hours", "temperature_c", "passengers"])
    own = terms(vehicle, **{name: column.to_numpy(float) for name, column in columns.items()})
    return own @ [getattr(vehicle, key) for key in KEYS] / table["km"].to_numpy()


def _by(groups: pd.Series, measured: pd.Series, model: np.ndarray) -> None:
    table = pd.DataFrame({"measured": measured, "preset": model}).groupby(groups, observed=True)
    means = table.mean().assign(rows=table.size())
    show(means.assign(**{"off %": 100 * (means["preset"] / means["measured"] - 1)}).reset_index(), 2)
    print(f"The mean absolute error is {np.abs(model / measured - 1).mean():.1%}.\n")


def zurich() -> None:
    """kWh/km of a 19 m trolleybus and of the articulated preset; then calibrated on every other mission"""
    table, vehicle = pd.read_csv(DATA / "energy/zurich.csv"), _preset("articulated")
    _by(pd.cut(table["temperature_c"], _BANDS_C), table["kwh"] / table["km"], _kwh_per_km(vehicle, table))
    with tempfile.TemporaryDirectory() as folder:
        table.assign(kwh=table["kwh"].where(table.index % 2 == 0)).to_csv(Path(folder, "half.csv"), index=False)
        for name in ("articulated", "bus"):
            fit = calibrate(_preset(name), Path(folder, "half.csv"), None, [])
            error = (fit.predicted_kwh / table["kwh"] - 1)[1::2].abs().mean()
            print(f"Calibrated from the preset {name}, it is {error:.2%} on the other missions, with {fit.values}.\n")


def berlin() -> None:
    """kWh/km of an 18 m bus from 7 to 44 km/h, and of the articulated preset"""
    table = pd.read_csv(DATA / "energy/berlin.csv").query("7 <= speed_kmh <= 44.1")
    table = table.assign(km=table["speed_kmh"], hours=1, temperature_c=table["temp_c"])
    for column, bands in (("temperature_c", _BANDS_C), ("speed_kmh", [7, 14, 22, 30, 45])):
        _by(pd.cut(table[column], bands), table["kwh_per_km"], _kwh_per_km(_preset("articulated"), table))


def toronto() -> None:
    """kWh/km of 12 m buses with diesel heaters, and of the bus preset with such a heater"""
    table = pd.read_csv(DATA / "energy/toronto_bands.csv").query("runs >= 50")
    table = table.assign(km=table["aux_kw"] / table["aux_kwh_km"], hours=1, temperature_c=table["band_temp_c"])
    _by(table["temperature_c"], table["net_kwh_km"], _kwh_per_km(_preset("bus", heater="fuel"), table))


def sydney() -> None:
    """kWh/km more for each 1% of gradient, at 20 km/h with a stop every 400 m; Sydney's regression gives 0.21"""
    vehicle, gradients = _preset("bus"), np.linspace(-0.02, 0.02, 41)
    body = vehicle.body(300)
    mass_kg = body.empty_kg + PASSENGER_KG * vehicle.passengers
    kwh_per_km = 1000 * body.kwh_per_m(mass_kg, 20 / 3.6, hop_m(400, 1), gradients)
    print(f"The bus preset gives {np.polyfit(100 * gradients, kwh_per_km, 1)[0]:.2f} within 2% either way.\n")


if __name__ == "__main__":
    run_sections([zurich, berlin, toronto, sydney])
