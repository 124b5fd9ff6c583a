"""What the terminal and the pages claim of a plan."""

import math
import shutil
from dataclasses import replace

import pytest
from typer.testing import CliRunner

import coilplan
from coilplan.case_studies.drawing import view_of
from coilplan.case_studies.prepared import prepare
from coilplan.cli import app
from coilplan.maps import bill, verdict, wording
from coilplan.optimize.check.replay import replay
from coilplan.optimize.plan import DepotOnly, LeftOut
from tests.town import QUICK, WHOLE_COST, feed_tables, write_town


def view_in(folder):
    plan = coilplan.load(folder).plan
    prepared = prepare(folder, plan.overrides, plan=plan)
    return view_of(prepared, plan, replay(prepared.instance, plan))


def with_plan(view, **fields):
    return replace(view, plan=view.plan.model_copy(update=fields))


def printed(*arguments):
    done = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    return " ".join(done.output.split())


def report(folder):
    return (folder / "out/report.html").read_text(encoding="utf-8")


def test_wireless_charging_pays_in_the_demo_and_the_parts_say_why(coilford):
    view = view_in(coilford)
    plan, savings = view.plan, {part.name: part.saving for part in bill.cost_parts(view)}
    saving = plan.depot_only.total_cost - plan.total_cost
    assert saving > 0.03 * plan.total_cost
    assert len(plan.sites) >= 3
    assert sum(savings.values()) == pytest.approx(saving)
    assert min(savings["Vehicles"], savings["Batteries"], savings["Drivers"]) > 0 > savings["Receivers"]
    assert f"pays: it saves {round(365 * saving, -3):,.0f} EUR a year" in report(coilford)
    assert "on receivers" in verdict.reasons(view).split("spends")[1]
    assert wording.warnings(view) == []


def test_each_purchase_has_its_own_annuity(plugged):
    view = view_in(plugged)
    prices = {item.name: item.price for item in bill.purchases(view)}
    assert bill.purchase_price(view) == 450_000 + 40 * 200 + 10_000
    yearly = {part.name: part.cost * view.periods_a_year for part in bill.cost_parts(view)}
    for name, years in (("Vehicles", 14), ("Batteries", 7), ("Depot plugs", 20)):
        assert yearly[name] == pytest.approx(prices[name] * 0.04 / (1 - 1.04**-years))


def test_the_terminal_says_that_wireless_does_not_pay_and_what_that_rests_on(plugged, tmp_path):
    study = shutil.copytree(plugged, tmp_path / "study")
    text = printed("run", study, "--iterations", 600)
    assert "Batteries 1 with 40 kWh" in text
    assert "Wireless charging does not pay" in text
    assert f"Total {wording.rounded(365 * coilplan.load(study).plan.total_cost):,} EUR" in text
    assert "only assumed, and the plan sends 1 vehicle there" in text
    assert "only assumed, and" not in printed("run", study, "--iterations", 600, "--set", "timetable.depot=50.0045,10")
    text = printed("run", study, "--iterations", 600, "--set", "chargers.site-s3.status=required")
    assert "does not pay with the chargers that this study requires" in text
    (tmp_path / "none.csv").write_text("id,pads\n")
    assert "does not show whether" in printed("run", study, "--iterations", 600, "--layout", tmp_path / "none.csv")


@pytest.mark.parametrize(
    ("lower", "rival", "rival_lower", "says", "proves"),
    [
        (90, 110, 104, "pays: it saves 3,650 EUR a year (9.1%)", "at least 1,460 EUR a year is proven"),
        (100, 110, 100, "pays", "not proven"),
        (None, 110, None, "pays", "not proven"),
        (96, 95, 90, "1,820 EUR a year more", "That is proven"),
        (94, 95, 90, "does not pay", "not proven, but it cannot save more than 370 EUR"),
        (None, 100, None, "saves nothing", "not proven"),
        (90, None, None, "No plan with depot charging alone was found", ""),
    ],
)
def test_only_what_the_bounds_prove_is_called_proven(coilford, lower, rival, rival_lower, says, proves):
    depot_only = rival and DepotOnly(total_cost=rival, vehicles=1, lower_bound=rival_lower)
    view = with_plan(view_in(coilford), total_cost=100, lower_bound=lower, depot_only=depot_only)
    assert says in verdict.verdict(view)
    assert proves in verdict.proof(view) if proves else not verdict.proof(view)


def test_sums_are_rounded_as_a_person_would_and_limits_to_the_safe_side(coilford):
    assert [wording.rounded(amount) for amount in (12_345_678, -12_345.6, 987.4, 0)] == [12_350_000, -12_350, 987, 0]
    assert [wording.rounded(part, total=5e6) for part in (123_456, 1_234)] == [123_000, 1_200]
    assert (wording.rounded(19_999, math.floor), wording.rounded(10_001, math.ceil)) == (19_990, 10_010)
    view = view_in(coilford)
    assert wording.yearly_bound(view, 5_000_999 / 365) == "5,000,000 EUR"
    assert wording.money_bound(view, 1.999) == "1.99 EUR"
    assert wording.headline_money(view, 12_345_678) == "12.3 million EUR"


def test_a_proof_for_split_duties_covers_only_their_chargers(study):
    (study / "nothing.csv").write_text("id,pads\n")
    coilplan.run(study, overrides=QUICK | {"layout.fixed": "nothing.csv"})
    view = with_plan(view_in(study), gap=0.2, optimal=False, layout_gap=0.0)
    assert not view.has_whole_cost
    assert "as they are split, no choice of chargers is cheaper" in wording.gap_sentence(view)
    assert "20.0% cheaper, with any cuts and chargers" in wording.gap_sentence(view)
    assert "optimal" not in wording.gap_sentence(with_plan(view, format=1, gap=0.0, optimal=True))
    short = with_plan(view, left_out=[LeftOut(trip="t1", reason="")])
    assert "for the trips that this one serves" in wording.gap_sentence(short)


def test_cut_blocks_are_no_extra_vehicles(tmp_path):
    tables = feed_tables()
    tables["trips"][1:] = [[*row[:3], "<b>"] for row in tables["trips"][1:]]
    keys = {"vehicle.battery_kwh": 80, "depot.power_kw": 0, "sites.price": 1e8, "lanes.price": 1e8}
    study = write_town(tmp_path, tables, **WHOLE_COST | keys)
    text = printed("run", study, "--iterations", 600)
    assert "cuts 1 of the feed's blocks" in text
    assert "&lt;b&gt;</bdi>: " in report(study)
    assert "extra vehicle." not in report(study)
    assert "not included" not in text + report(study)
    row = coilplan.sweep(study, {"search.seed": [0]}, overrides=QUICK).iloc[0]
    assert (row.cut_blocks, row.extra_vehicles, row.depot_only_vehicles) == (1, 0, row.vehicles)
    assert row.depot_only_cost == pytest.approx(row.total_cost)
    page = (study / "out/sweep/report.html").read_text(encoding="utf-8")
    assert "Depot alone: cost" in page
    assert "not included" not in page
