"""Runs that ask for reliability or for surviving an outage, and `coilplan stress`."""

import json

import pytest

import coilplan
from coilplan.case_studies.stalling import pass_lengths_s
from tests.town import QUICK, WHOLE_COST, set_keys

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
