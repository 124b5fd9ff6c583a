"""Runs that ask for reliability or for surviving an outage, and `coilplan stress`."""

import json
import signal

import pytest

import coilplan
from coilplan.case_studies import stalling
from coilplan.case_studies.stalling import pass_lengths_s
from tests.town import QUICK, WHOLE_COST, feed_tables, set_keys, write_town

# On the town's day a bus uses 104 kWh, and this battery gives 108.
TIGHT = QUICK | {"vehicle.battery_kwh": 135}
RELIABLE = {"rules.reliability": 0.99}


def stress_file(study):
    return json.loads((study / "out/stress.json").read_text())


def test_a_reliable_plan_buys_a_pad_and_says_what_that_costs(cli, study):
    plain = coilplan.run(study, overrides=TIGHT).plan
    assert not plain.sites and plain.safety is None and not (study / "out/stress.json").exists()
    assert "of vehicle-days stay above the reserve" in cli("stress", study, "--days", 400)
    assert stress_file(study)["days"] == 400 and 0.5 < stress_file(study)["reliability"] < 0.8

    plan = coilplan.run(study, overrides=TIGHT | RELIABLE).plan
    assert plan.safety.reached and (plan.sites or plan.lanes) and not plan.optimal
    assert plan.lower_bound <= plan.safety.plain_cost == pytest.approx(plain.total_cost)
    assert plan.safety.plain_reliability < 0.8 < plan.safety.reliability == stress_file(study)["reliability"]
    assert "Asking for 99.00% reliability costs" in (study / "out/report.html").read_text(encoding="utf-8")
    assert coilplan.check(study) == []
    cli("stress", study, "--days", 2000, "--seed", 7)
    assert stress_file(study)["reliability"] >= 0.985


def test_a_larger_battery_is_bought_where_that_is_cheaper(study):
    keys = QUICK | WHOLE_COST | {"vehicle.battery_kwh": [135, 170], "depot.min_stay_s": 3600}
    keys |= {"candidates.derive": False}
    for more, battery_kwh in (({}, 135), (RELIABLE, 170)):
        assert [own.battery_kwh for own in coilplan.run(study, overrides=keys | more).plan.vehicles] == [battery_kwh]


def test_larger_batteries_are_tried_with_their_own_charging_curve(tmp_path):
    """With the curve of the smaller size they never got full, and the stress test never ended."""
    coilplan.new_demo(tmp_path)
    keys = {"vehicle.taper_share": 0.5, "vehicle.max_charge_c": 0.7, "sites.grid_kw": 250, "costs.interest": 0.05}
    keys |= {"fleet.long.routes": ["1"], "fleet.long.battery_kwh": [200, 400], "rules.reliability": 0.999}
    assert coilplan.run(tmp_path, overrides=keys | {"search.iterations": 2}).plan.safety.reliability > 0.99
    assert coilplan.check(tmp_path) == []


def test_a_start_with_a_negative_margin_does_not_set_the_margin(study):
    coilplan.run(study, overrides=TIGHT)
    stored = json.loads((study / "out/plan.json").read_text()) | {"margins": {"energy_share": -0.2, "stay_s": 0}}
    (study / "start.json").write_text(json.dumps(stored))
    plan = coilplan.run(study, overrides=TIGHT | RELIABLE | {"search.start": "start.json"}).plan
    assert plan.safety.reached and plan.margins.energy_share >= 0


def test_a_target_out_of_reach_is_said_plainly(cli, study):
    set_keys(study, TIGHT | RELIABLE | {"stress.energy_spread": 1, "rules.split_duties": False})
    printed = cli("run", study, "--set", "sites.power_kw=5", "--set", "lanes.power_kw=1")
    assert "does not reach the reliability of 99.00%" in " ".join(printed.split())
    assert not coilplan.load(study).plan.safety.reached


def test_surviving_an_outage(cli, study):
    assert [site.pads for site in coilplan.run(study, overrides=QUICK).plan.sites] == [1]
    cli("stress", study, "--days", 20)
    assert stress_file(study)["outages"][0]["trips_lost_with_one_pad_out"] > 0
    assert "out of order" in cli("check", study, "--set", "rules.survive_outage=true", code=1)

    plan = coilplan.run(study, overrides=QUICK | {"rules.survive_outage": True}).plan
    assert plan.safety.survives_outage and sum(site.pads for site in plan.sites) == 2
    assert {outage["trips_lost_with_one_pad_out"] for outage in stress_file(study)["outages"]} == {0}
    assert coilplan.check(study) == []


def test_figures_of_an_earlier_plan_are_not_shown_for_a_new_one(cli, study):
    coilplan.run(study, overrides=TIGHT)
    cli("stress", study, "--days", 50, "--set", "stress.energy_spread=0.3")
    assert "stress.energy_spread = 0.3" in (study / "out/report.html").read_text(encoding="utf-8")
    coilplan.run(study, overrides=QUICK)
    assert "of vehicle-days stay" not in (study / "out/report.html").read_text(encoding="utf-8")


def test_a_sweep_has_the_reliability(study):
    table = coilplan.sweep(study, {"rules.reliability": [0, 0.99]}, overrides=TIGHT)
    assert table["reliability"][0] < 0.8 < 0.99 <= table["reliability"][1]
    assert table["total_cost"].is_monotonic_increasing


@pytest.mark.parametrize("trips", [1, 1000, 5000, 10**6])
def test_passes_grow_and_keep_to_the_limit(trips):
    lengths_s = pass_lengths_s(trips, 30)
    assert lengths_s == sorted(lengths_s) and sum(lengths_s) == pytest.approx(30)


def test_a_warm_start_keeps_the_plan_with_depot_charging_alone(tmp_path):
    coilplan.new_demo(tmp_path)
    keys = {"rules.reliability": 0, "search.bound": False}
    first = coilplan.run(tmp_path, overrides=keys | {"search.iterations": 3000}).plan
    again = coilplan.run(tmp_path, overrides=keys | {"search.iterations": 1, "search.start": "out/plan.json"}).plan
    assert first.sites and again.depot_only.total_cost <= 1.002 * first.depot_only.total_cost


def test_where_a_site_has_one_pad_another_site_stands_in(study):
    keys = QUICK | {"sites.max_pads": 1, "rules.survive_outage": True}
    for more in ({}, WHOLE_COST | {"vehicle.battery_kwh": 40, "depot.power_kw": 0}):
        plan = coilplan.run(study, overrides=keys | more).plan
        assert plan.safety.survives_outage and (len(plan.vehicles), len(plan.sites)) == (1, 2)


def test_vehicles_bought_for_safety_are_named_and_void_the_bound(study):
    coilplan.run(study, overrides=QUICK)
    (study / "out/plan.json").rename(study / "one pad.json")
    plan = coilplan.run(study, overrides=QUICK | {"layout.fixed": "one pad.json", "rules.survive_outage": True}).plan
    assert len(plan.vehicles) > 1 and plan.lower_bound is None and "bad days" in plan.splits[0].reason
    assert "more vehicles, whose price" in (study / "out/report.html").read_text(encoding="utf-8")


def test_no_bound_is_given_for_a_cut_that_only_the_margins_allow(tmp_path):
    tables = feed_tables()
    for number, row in enumerate(tables["trips"][1:]):
        row[3] = "B" if 8 <= number < 16 else "A"
    keys = WHOLE_COST | {"vehicle.battery_kwh": [96, 300], "candidates.derive": False, "depot.power_kw": 0}
    study = write_town(tmp_path, tables, **keys)
    plain = coilplan.run(study, overrides=QUICK).plan
    assert len(plain.vehicles) == 2 and plain.optimal
    plan = coilplan.run(study, overrides=QUICK | RELIABLE).plan
    assert len(plan.vehicles) == 1 and plan.lower_bound is plan.fleet_bound is None
    assert coilplan.check(study) == []


def test_a_start_may_not_bring_cuts_that_the_study_forbids(tmp_path):
    tables = feed_tables()
    for row in tables["trips"][1:]:
        row[3] = "A"
    study = write_town(tmp_path, tables)
    assert coilplan.run(study, overrides=QUICK | {"sites.power_kw": 1, "lanes.power_kw": 1}).plan.splits
    keys = {"search.start": "out/plan.json", "rules.split_duties": False, "rules.reliability": 0.9}
    assert not coilplan.run(study, overrides=QUICK | keys).plan.splits


def test_claims_do_not_outlive_an_edit_of_the_study(cli, study):
    set_keys(study, QUICK | RELIABLE | {"vehicle.battery_kwh": 400})
    assert coilplan.run(study).plan.optimal
    set_keys(study, {"stress.energy_spread": 0.9})
    result = coilplan.load(study)
    assert result.plan.optimal and result.plan.safety is None
    cli("map", study)
    report = (study / "out/report.html").read_text(encoding="utf-8")
    assert "has changed since the run" in report and "of vehicle-days stay" not in report
    set_keys(study, {"sites.price": 1})
    assert coilplan.check(study) == [] and coilplan.load(study).plan.lower_bound is None
    assert "what may be built" in cli("stress", study, "--set", "chargers.site-s0.status=forbidden", code=2)


def test_ctrl_c_between_two_passes_keeps_the_plan(study, monkeypatch):
    passes, solve = [], stalling.solve_safely

    def interrupted(*arguments):
        if passes:
            signal.raise_signal(signal.SIGINT)
        passes.append(solve(*arguments))
        return passes[-1]

    monkeypatch.setattr(stalling, "solve_safely", interrupted)
    plan = coilplan.run(study, overrides=WHOLE_COST | {"search.bound": False}).plan
    assert plan.search.interrupted and plan.total_cost <= passes[0].solved.plan.total_cost + 1e-6
