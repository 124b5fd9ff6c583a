"""The report in a real browser that can reach nothing but the file."""

import re
from dataclasses import replace
from itertools import pairwise

import pytest

import coilplan
from coilplan.case_studies.study import Study
from coilplan.case_studies.weather import weather_warning
from coilplan.findings import Finding
from coilplan.maps import duty_chart, svg
from coilplan.maps.duty_chart import Doing
from coilplan.maps.report import report_html
from coilplan.optimize.plan import LeftOut
from tests.feeds import LINE, Feed
from tests.maps.test_answer import view_in, with_plan


@pytest.mark.parametrize("width", [1280, 375])
def test_the_report_shows_the_plan_and_fits_the_screen(opened, odd, odd_names, width):
    plan = coilplan.load(odd).plan
    with opened(odd / "out/report.html", width) as page:
        assert "2 sites with 2 pads and 1 lane of 150 m" in page.inner_text(".answer")
        assert f"{plan.total_cost:,.2f} EUR per day" in page.inner_text(".answer")
        assert page.locator("#map [id^=built-site]").count() == page.locator("#map [id^=built-segment]").count() == 2
        assert set(odd_names) < set(page.locator("#chargers bdi").all_text_contents())
        assert page.evaluate("document.documentElement.scrollWidth") <= width


def test_the_report_shows_plug_charges(opened, plugged):
    with opened(plugged / "out/report.html") as page:
        assert page.locator(".vehicles .plugged").count() == 1
        assert "Depot plugs" in page.text_content("#load")


def test_a_fault_is_listed_with_its_line(opened, tmp_path):
    feed = Feed().there_and_back().street(*LINE.values())
    feed.row("stops", stop_id="C").update(stop_lon=10.5279, stop_name="<b>C")
    coilplan.run(study := feed.study(tmp_path), overrides={"search.iterations": 50})
    with opened(study / "out/report.html") as page:
        assert all(text in page.inner_text(".findings") for text in ('"<b>C" is misplaced', "stops.txt, line 4"))


def test_the_comparison_fits_a_phone(opened, coilford):
    with opened(coilford / "out/report.html", 375) as page:
        assert page.evaluate("document.documentElement.scrollWidth") <= 375
        assert page.locator("#costs").bounding_box()["width"] <= 375
        assert "Depot alone" in page.inner_text("#costs")


@pytest.mark.parametrize("paper", ["A4", "Letter"])
@pytest.mark.parametrize("has_rival", [True, False])
def test_the_page_for_a_council_prints_on_one_sheet_even_with_warnings(opened, coilford, tmp_path, paper, has_rival):
    view = view_in(coilford)
    guessed = weather_warning(Study(), view.instance.weather)
    view = with_plan(
        replace(view, notes=[Finding("A stop is misplaced.", major=True)], guessed_weather=guessed),
        depot_only=view.plan.depot_only if has_rival else None,
        left_out=[LeftOut(trip="t1", reason="")],
        search=view.plan.search.model_copy(update={"interrupted": True}),
    )
    (tmp_path / "report.html").write_text(report_html(view, view.plan), encoding="utf-8")
    with opened(tmp_path / "report.html") as page:
        assert page.locator("#council .warning").count() == 4
        assert ("With depot charging alone" in page.inner_text(".figures")) == has_rival
        page.evaluate("document.body.replaceChildren(document.querySelector('#council'))")
        assert len(re.findall(rb"/Type /Page\b", page.pdf(format=paper))) == 1


@pytest.mark.parametrize("name", ["coilford", "plugged"])
def test_a_duty_shows_each_trip_and_charge_and_is_never_in_two_places(name, request):
    view = view_in(request.getfixturevalue(name))
    spans = duty_chart.spans_by_vehicle(view)
    for vehicle in view.plan.vehicles:
        own = spans[vehicle.id]
        assert [start_s for doing, start_s, _ in own if doing == Doing.TRIP] == pytest.approx(vehicle.starts_s)
        assert sum(doing >= Doing.LANE for doing, _, _ in own) == sum(c.energy_kwh > 0 for c in vehicle.charges)
        apart = sorted(span[1:] for span in own if span[0] in (Doing.TRIP, Doing.EMPTY_RUN, Doing.PLUG))
        assert all(before[1] <= after[0] + 1 for before, after in pairwise(apart))
        runs = [span for span in own if span[0] == Doing.EMPTY_RUN]
        assert runs or name == "plugged"
        pads = [span for span in own if span[0] == Doing.PAD]
        assert not any(min(run[2], pad[2]) - max(run[1], pad[1]) > 1 for run in runs for pad in pads)


def test_a_fleet_of_2000_is_one_picture_and_stays_small(opened, coilford, tmp_path):
    view = view_in(coilford)
    traces = list(view.replay.traces.values())
    copies = {f"copy {number}": traces[number % len(traces)] for number in range(2000 - len(traces))}
    copies = {name: replace(trace, duty=replace(trace.duty, id=name)) for name, trace in copies.items()}
    view = replace(view, replay=replace(view.replay, traces=view.replay.traces | copies))
    (path := tmp_path / "report.html").write_text(report_html(view, view.plan), encoding="utf-8")
    assert path.stat().st_size < 500_000
    with opened(path, 375) as page:
        assert page.evaluate("document.querySelector('#all-duties img').naturalHeight") == 2000
        assert page.locator(".duty svg").count() == 30
        assert page.evaluate("document.documentElement.scrollWidth") <= 375


def test_names_stay_text_in_duties_and_charts(opened, odd, odd_names, tmp_path):
    name = odd_names[0] + '"><b>'
    with opened(odd / "out/report.html") as page:
        assert odd_names[0] in page.locator(".duty bdi").all_text_contents()
        assert page.locator(".duty b").count() == 0
    line = svg.xy_chart([svg.Series([0], [1], name)], svg.Axis(name, names=[name]), svg.Axis(name))
    (path := tmp_path / "charts.html").write_text(line + svg.bar_chart([svg.Bar(name, -1, name)]), encoding="utf-8")
    with opened(path) as page:
        assert page.locator("b").count() == 0
        assert page.text_content("body").count(name) == 5


@pytest.mark.parametrize("kind", ["number", "whole", "clock", "log"])
@pytest.mark.parametrize("values", [[], [1], [3, 3], [0.001, 0.0012], [1, 1e9]])
def test_a_chart_has_ticks_and_finite_points_for_any_data(kind, values):
    axis = svg.Axis(kind=kind)
    chart = svg.xy_chart([svg.Series(values, values, style="steps")], axis, axis, [svg.Band(values, values, values)])
    assert not re.search(r"nan|inf", chart)
