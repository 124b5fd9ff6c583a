"""What users stored with a release opens whole and unchanged.

Each folder in `formats/` was written by the release that introduced its format, and is never edited or written
again. Only the HTML pages are left out.
"""

import shutil
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd
import pytest

import coilplan
from coilplan.case_studies.prepared import prepare

FORMATS = Path(__file__).parent / "formats"


@dataclass(frozen=True)
class Stored:
    """What the release reported for a study."""

    total_cost: float
    chargers: list[str]
    trips: dict[str, list[str]]  # by vehicle
    used_kwh: dict[str, float]  # by vehicle; it follows from the vehicle's type and the run's overrides
    types: dict[str, list[str]] = field(default_factory=dict)  # the vehicles of each [fleet.NAME]
    extra_vehicles: dict[str, int] = field(default_factory=dict)  # by split duty
    left_out: list[str] = field(default_factory=list)
    sweeps: dict[str, dict] = field(default_factory=dict)  # the arguments of `coilplan.sweep`, by name


def trip_ids(prefix, first, end):
    return [f"{prefix}{number}" for number in range(first, end)]


STUDIES = {
    "1": Stored(
        total_cost=55.648331,
        chargers=["site-s3"],
        trips={"D1": trip_ids("t", 0, 24)},
        used_kwh={"D1": 104.391568},
    ),
    "1-fleet": Stored(
        total_cost=48.165260,
        chargers=["site-n2", "lane-1"],
        trips={"b1/1": trip_ids("t", 0, 6), "b1/2": trip_ids("t", 6, 12), "D1": trip_ids("u", 0, 10)},
        used_kwh={"b1/1": 29.435803, "b1/2": 29.435803, "D1": 66.399241},
        types={"articulated": ["D1"]},
        extra_vehicles={"b1": 1},
        left_out=["stub"],
        sweeps={
            "batteries": {
                "vary": {"vehicle.battery_kwh": [40, 80]},
                "overrides": {"energy.price": 0.25, "search.iterations": 600},
            }
        },
    ),
    "2": Stored(
        total_cost=521.329979,
        chargers=[],
        trips={
            "D1": trip_ids("t", 0, 4) + trip_ids("t", 8, 12) + trip_ids("t", 16, 22),
            "D2": trip_ids("t", 4, 8) + trip_ids("t", 12, 16) + trip_ids("t", 22, 24),
        },
        used_kwh={"D1": 73.264811, "D2": 52.332008},
    ),
}
each_study = pytest.mark.parametrize("name", STUDIES)
each_sweep = pytest.mark.parametrize(
    ("name", "sweep"), [(name, sweep) for name, stored in STUDIES.items() for sweep in stored.sweeps]
)


@pytest.fixture
def folder(name, tmp_path):
    return shutil.copytree(FORMATS / name, tmp_path / "moved here")


def files_in(folder):
    """With their times, which show a file that was written again with the same content."""
    return {path: (path.read_bytes(), path.stat().st_mtime_ns) for path in folder.rglob("*") if path.is_file()}


def test_every_stored_study_and_sweep_is_listed():
    found = {study.name: {runs.parent.name for runs in study.glob("out/*/runs")} for study in FORMATS.iterdir()}
    assert found == {name: set(stored.sweeps) for name, stored in STUDIES.items()}


@each_study
def test_it_opens_with_its_stored_builds_and_no_file_is_written(folder):
    before = files_in(folder)
    plan = coilplan.Plan.load(folder / "out/plan.json")
    assert prepare(folder, plan.overrides, plan=plan).reused
    assert coilplan.check(folder) == []
    assert coilplan.load(folder).plan == plan
    assert files_in(folder) == before


@each_study
def test_it_holds_what_the_release_reported(name, folder):
    stored = STUDIES[name]
    result = coilplan.load(folder)
    plan = result.plan
    assert plan.total_cost == pytest.approx(stored.total_cost)
    assert result.layout()["id"].tolist() == stored.chargers
    assert {vehicle.id: vehicle.trips for vehicle in plan.vehicles} == stored.trips
    assert result.routes().set_index("vehicle")["used_kwh"].to_dict() == pytest.approx(stored.used_kwh)
    assert {split.duty: split.extra_vehicles for split in plan.splits} == stored.extra_vehicles
    assert {vehicle.part.duty for vehicle in plan.vehicles if vehicle.part} == set(stored.extra_vehicles)
    assert [each.trip for each in plan.left_out] == stored.left_out


@pytest.mark.parametrize("name", [name for name, stored in STUDIES.items() if stored.types])
def test_its_vehicles_keep_their_types(name, folder):
    stored = STUDIES[name]
    for type_name, vehicles in stored.types.items():
        broken = "\n".join(coilplan.check(folder, overrides={f"fleet.{type_name}.kwh_per_km": 9}))
        assert [vehicle for vehicle in stored.trips if f"Vehicle {vehicle} " in broken] == vehicles


@each_sweep
def test_each_plan_of_its_sweep_loads_and_is_valid(folder, sweep):
    home = folder / "out" / sweep
    table = pd.read_csv(home / "results.csv")
    assert {home / path for path in table["plan"]} == set(home.glob("runs/*"))
    for row in table.itertuples():
        plan = coilplan.Plan.load(home / row.plan)
        assert (plan.total_cost, len(plan.vehicles)) == (pytest.approx(row.total_cost), row.vehicles)
        shutil.copy(home / row.plan, folder / "out/plan.json")
        assert coilplan.check(folder) == []


@each_sweep
def test_its_sweep_resumes_without_solving_or_building(name, folder, sweep):
    home = folder / "out" / sweep
    released = pd.read_csv(home / "results.csv")
    before = files_in(home / "runs") | files_in(folder / "build")
    coilplan.sweep(folder, name=sweep, **STUDIES[name].sweeps[sweep])
    # A run that is solved again either writes its plan or is listed as failed.
    assert files_in(home / "runs") | files_in(folder / "build") == before
    pd.testing.assert_frame_equal(pd.read_csv(home / "results.csv")[released.columns], released)
