import shutil
from pathlib import Path

import highspy
import pytest

import coilplan
from coilplan.case_studies.prepared import prepare
from coilplan.case_studies.running import export
from coilplan.case_studies.watcher import Watcher
from tests.town import QUICK, append, feed_tables, write_town

FORMATS = Path(__file__).parents[1] / "formats"


@pytest.fixture(params=["on its build", "without its build"])
def released(request, tmp_path):
    ignore = shutil.ignore_patterns("build") if "without" in request.param else None
    return shutil.copytree(FORMATS / "1-fleet", tmp_path / "released", ignore=ignore)


def builds(study):
    return {path.name for path in study.glob("build/*")}


@pytest.mark.parametrize(
    ("claim", "text"),
    [
        ({"lower_bound": 1e9}, "above its own cost"),
        ({"lower_bound": 1.0, "gap": 0.0}, "does not follow"),
        ({"lower_bound": None, "gap": None, "optimal": True}, "stated to be optimal"),
        ({"fleet_bound": 99}, "99 vehicles are needed"),
    ],
)
def test_a_claim_that_contradicts_its_plan_is_a_violation(study, claim, text):
    plan = coilplan.run(study, overrides=QUICK).plan
    plan.model_copy(update=claim).save(study / "out/plan.json")
    (violation,) = coilplan.check(study)
    assert text in violation


def test_a_cut_breaks_a_rule_that_forbids_cuts(released):
    (violation,) = coilplan.check(released, overrides={"rules.split_duties": False})
    assert "split_duties" in violation


def test_a_format_1_plan_keeps_the_duties_that_it_was_chained_with(released):
    assert coilplan.check(released) == []
    assert coilplan.check(released, overrides={"fleet.articulated.duties": ["D1"], "sites.power_kw": 900}) == []


@pytest.mark.parametrize("routes", [["1"], ["r2"]])
def test_a_format_1_plan_is_checked_with_a_type_that_has_since_got_its_route(released, routes):
    append(released, f"[fleet.tiny]\nroutes = {routes}\nbattery_kwh = 5\n")
    broken = "\n".join(coilplan.check(released))
    assert ("Vehicle b1/1 " in broken, "Vehicle D1 " in broken) == (routes == ["1"], routes == ["r2"])


def test_a_format_1_plan_is_checked_with_types_that_moved_or_went(released):
    path, before = released / "study.toml", builds(released)
    text = path.read_text(encoding="utf-8")
    path.write_text(text.replace("\n[fleet.art", "\n[fleet.spare]\nbattery_kwh = 5\n[fleet.art"), encoding="utf-8")
    assert coilplan.check(released) == []
    path.write_text(text[: text.index("\n[fleet.")] + text[text.index("\n[chargers.") :], encoding="utf-8")
    assert any("Vehicle D1 " in violation for violation in coilplan.check(released))
    assert builds(released) == before or not before


def test_a_format_1_duty_whose_trips_now_have_two_types(tmp_path):
    tables = feed_tables()
    tables["routes"].append(["r2", "a", "2", 3])
    tables["trips"][5][0] = "r2"
    study = write_town(tmp_path, tables)
    coilplan.run(study, overrides=QUICK).plan.model_copy(update={"format": 1}).save(study / "out/plan.json")
    append(study, '[fleet.tiny]\nroutes = ["2"]\nbattery_kwh = 5\n')
    assert coilplan.check(study)[0] == "Duty D1 has trips for different vehicle types: vehicle, tiny."


def test_no_build_that_a_plan_needs_is_evicted(tmp_path, monkeypatch):
    monkeypatch.setattr("coilplan.network_build.build._KEPT_BUILDS", 1)
    study = shutil.copytree(FORMATS / "1", tmp_path / "study")
    needed = builds(study) | {coilplan.run(study, overrides=QUICK).plan.build}
    table = coilplan.sweep(study, {"timetable.late_s": [1]}, overrides=QUICK)
    needed.add(coilplan.Plan.load(study / "out/sweep" / table.plan[0]).build)
    newest = [prepare(study, {"timetable.late_s": late_s}).build for late_s in (2, 3)][-1]
    assert builds(study) == needed | {newest}
    assert len(needed) == 3


def test_the_exported_mip_has_the_runs_overrides_and_duties(study):
    (study / "nothing.csv").write_text("id,pads\n")
    plan = coilplan.run(study, overrides=QUICK | {"layout.fixed": "nothing.csv", "energy.price": 2}).plan
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.readModel(str(*export(study, "mps", False, Watcher())))
    highs.run()
    assert plan.splits
    assert highs.getObjectiveValue() == pytest.approx(plan.total_cost, rel=1e-4)
