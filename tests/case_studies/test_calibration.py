import numpy as np
import pandas as pd
import pytest

from coilplan import InputError
from coilplan.case_studies.calibration import calibrate, terms
from coilplan.network_build.vehicle_settings import VehicleSettings
from tests.town import instance_of

BUS = VehicleSettings(kwh_per_km=None)
TRUE = {"drive_factor": 1.2, "auxiliary_kw": 4.0, "heating_kw_per_c": 1.6, "cooling_kw_per_c": 0.3}


def measurements(count=200, temperatures_c=(-10, 35), speeds_kmh=(10, 35)):
    draw = np.random.default_rng(0)
    table = pd.DataFrame({"km": draw.uniform(20, 200, count), "temperature_c": draw.uniform(*temperatures_c, count)})
    table["hours"] = table["km"] / draw.uniform(*speeds_kmh, count)
    exact_kwh = terms(BUS, **{name: own.to_numpy() for name, own in table.items()}) @ list(TRUE.values())
    return table.assign(kwh=exact_kwh * draw.normal(1, 0.02, count))


def fitted(table, folder):
    table.to_csv(folder / "rows.csv", index=False)
    return calibrate(BUS, folder / "rows.csv", None, [])


def test_it_finds_the_values_behind_the_rows_despite_a_few_wrong_ones(tmp_path):
    table = measurements()
    table.loc[:5, "kwh"] *= 2
    assert fitted(table, tmp_path).values == pytest.approx(TRUE, rel=0.15)


def test_what_the_rows_cannot_tell_keeps_the_studys_value(tmp_path):
    fit = fitted(measurements(temperatures_c=(-10, 15)), tmp_path)
    assert fit.kept == ["cooling_kw_per_c"] and fit.values["heating_kw_per_c"] == pytest.approx(1.6, rel=0.1)


@pytest.mark.parametrize(
    ("table", "text"),
    [
        (measurements(9), "too few to fit"),
        (measurements(temperatures_c=(19, 20), speeds_kmh=(20, 20.1)), "too similar"),
        (measurements().eval("hours = hours / 60"), r"line 2.*Check their units"),
        (measurements().eval("kwh = kwh * 1000"), "which no bus uses"),
        (measurements().eval("temperature_c = temperature_c + 273"), "Check its unit"),
        (measurements().drop(columns="hours"), "hours"),
    ],
)
def test_rows_that_cannot_be_fitted_get_a_message(tmp_path, table, text):
    with pytest.raises(InputError, match=text):
        fitted(table, tmp_path)


def test_the_fit_uses_the_model_that_plans_use(study):
    case = instance_of(study, **{"vehicle.kwh_per_km": "none", "weather.mean_c": 2})
    (duty,), vehicle = case.duties, BUS.model_copy(update={"battery_kwh": 40})
    ways = case.ways.first_way[duty.links[duty.trips[0].first_stop : duty.trips[0].last_stop]]
    row = {"km": case.ways.length_m[ways].sum() / 1000, "hours": 9 / 60, "temperature_c": 2, "stops": 3}
    predicted_kwh = terms(vehicle, **{name: np.array([value]) for name, value in row.items()}) @ [1, 5, 1, 0.55]
    assert case.energy(case.vehicles[0]).mean_day_kwh[ways].sum() == pytest.approx(predicted_kwh[0], rel=1e-3)


def test_half_of_zurichs_missions_predict_the_other_half(cli, data, study, tmp_path):
    table, before = pd.read_csv(data / "energy/zurich.csv"), (study / "study.toml").read_bytes()
    table.assign(kwh=table["kwh"].where(table.index % 2 == 0)).to_csv(tmp_path / "half.csv", index=False)
    printed = cli("calibrate", study, tmp_path / "half.csv")
    assert "held out" in printed and "drive_factor = " in printed and "432 rows have no kwh" in printed
    errors = (pd.read_csv(study / "out/calibration.csv")["predicted_kwh"] / table["kwh"] - 1).abs()
    assert errors[1::2].mean() <= 0.062
    assert "<svg" in (study / "out/calibration.html").read_text(encoding="utf-8")
    assert (study / "study.toml").read_bytes() == before
