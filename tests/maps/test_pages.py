"""The report in a real browser that can reach nothing but the file."""

import pytest

import coilplan
from tests.feeds import LINE, Feed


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
        assert "Depot plugs" in page.text_content(".chart")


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
