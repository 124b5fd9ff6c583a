import csv
import json
import shutil
import subprocess
import sys

import geopandas
import openpyxl
import pandas as pd
import pytest

import coilplan
from coilplan.maps import workbook
from tests.town import QUICK


def read(paths, table):
    if paths[0].suffix == ".gpkg":
        layers = ["sites", "segments"] if table == "layout" else [table]
        return pd.concat([geopandas.read_file(paths[0], layer=layer) for layer in layers])
    path = next(path for path in paths if path.stem == table)
    if path.suffix == ".csv":
        rows = pd.read_csv(path)
        return geopandas.GeoDataFrame(rows, geometry=geopandas.GeoSeries.from_wkt(rows.wkt), crs=4326)
    return geopandas.read_file(path)


@pytest.mark.parametrize("file_format", ["geojson", "gpkg", "csv"])
def test_exports_add_up_to_the_plan_and_come_back_as_a_fixed_layout(odd, tmp_path, file_format):
    study = shutil.copytree(odd, tmp_path / "study")
    result = coilplan.load(study)
    plan, paths = result.plan, result.export(file_format)
    layout, routes, schedule = (read(paths, table) for table in ("layout", "routes", "schedule"))
    for frame in (layout, routes, schedule):
        assert frame.crs.to_epsg() == 4326
        assert frame.total_bounds == pytest.approx([10, 50, 10, 50], abs=0.05)
    charged_kwh = sum(charge.energy_kwh for vehicle in plan.vehicles for charge in vehicle.charges)
    assert list(layout.geom_type) == ["Point", "Point", "LineString", "LineString"]
    assert (layout.cost.sum(), layout.energy_kwh.sum()) == pytest.approx(
        (plan.costs.sites + plan.costs.lanes, charged_kwh)
    )
    assert (schedule.cost.sum(), schedule.energy_kwh.sum()) == pytest.approx((plan.costs.road_energy, charged_kwh))
    assert routes.service_km.sum() == pytest.approx(72, abs=0.1)
    fixed = coilplan.run(study, overrides=QUICK | {"layout.fixed": str(shutil.copy(paths[0], tmp_path))}).plan
    assert (fixed.sites, fixed.lanes) == (plan.sites, plan.lanes)


def test_names_stay_text(odd, odd_names, tmp_path):
    collection = json.loads((odd / "out/layout.geojson").read_bytes())
    assert set(collection) == {"type", "features"}
    assert set(odd_names) < {feature["properties"]["name"] for feature in collection["features"]}
    for path in coilplan.load(shutil.copytree(odd, tmp_path / "study")).export("csv"):
        cells = [cell for row in csv.reader(path.read_text(encoding="utf-8-sig").splitlines()) for cell in row]
        assert not any(cell.startswith("=") for cell in cells)
        assert path.stem != "layout" or f"'{odd_names[1]}" in cells


@pytest.mark.parametrize("file_format", ["geojson", "gpkg", "csv"])
def test_a_plan_without_chargers_exports_and_comes_back(study, file_format):
    big = QUICK | {"vehicle.battery_kwh": 400}
    path = coilplan.run(study, overrides=big).export(file_format)[0]
    assert coilplan.run(study, overrides=big | {"layout.fixed": str(path)}).layout().empty


def test_plug_charges_are_in_the_schedule_and_batteries_in_the_routes(plugged):
    result = coilplan.load(plugged)
    schedule, routes, [vehicle] = result.schedule(), result.routes(), result.plan.vehicles
    assert set(schedule.charger) == {"depot plug"}
    assert schedule.energy_kwh.sum() == pytest.approx(sum(charge.energy_kwh for charge in vehicle.charges))
    assert (routes.battery_kwh.tolist(), routes.receiver.tolist()) == ([40], [False])


def test_a_run_writes_the_layout_as_the_export_does_but_without_geopandas(odd, tmp_path):
    exported = coilplan.load(shutil.copytree(odd, tmp_path / "study")).export()[0]
    assert exported.read_bytes() == (odd / "out/layout.geojson").read_bytes()
    code = "import sys, coilplan.maps.report, coilplan.maps.layout_export; assert 'geopandas' not in sys.modules"
    subprocess.run([sys.executable, "-c", code], check=True)


def test_the_workbook_holds_all_tables_and_adds_up(odd, odd_names, tmp_path):
    result = coilplan.load(study := shutil.copytree(odd, tmp_path / "study"))
    assert result.export("xlsx") == [study / "out/plan.xlsx"]
    sheets, plan = pd.read_excel(study / "out/plan.xlsx", sheet_name=None), result.plan
    assert list(sheets) == ["layout", "routes", "schedule", "trips", "purchases", "costs", "findings", "assumptions"]
    assert set(odd_names) < set(sheets["layout"].name)
    assert sheets["costs"].cost.sum() == pytest.approx(plan.total_cost)
    assert list(sheets["trips"].trip) == [trip for vehicle in plan.vehicles for trip in vehicle.trips]
    assert sheets["trips"].km.sum() == pytest.approx(sheets["routes"].service_km.sum(), abs=0.05)


def test_names_stay_text_in_a_workbook_and_long_tables_go_on(tmp_path, monkeypatch):
    monkeypatch.setattr(workbook, "_MOST_ROWS", 4)
    names = ["=1+1", "#N/A", "007", "-A1", "1-2", "a\x07b"]
    workbook.write_workbook({"stops": pd.DataFrame({"name": names})}, tmp_path / "plan.xlsx")
    book = openpyxl.load_workbook(tmp_path / "plan.xlsx")
    assert book.sheetnames == ["stops", "stops 2"]
    cells = [(cell.value, cell.data_type) for sheet in book for [cell] in sheet.iter_rows(min_row=2)]
    assert cells == [(name.replace("\x07", " "), "s") for name in names]
