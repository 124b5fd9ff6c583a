"""The map in a real browser that can reach nothing but the file."""

import coilplan
from tests.feeds import LINE, Feed
from tests.town import WHOLE_COST, write_town


def test_the_map_draws_the_plan_and_answers_clicks(opened, demo):
    result = coilplan.load(demo)
    plan, candidates = result.plan, len(result.candidates())
    with opened(demo / "out/map.html") as page:
        assert page.locator(".built-site").count() == len(plan.sites)
        assert page.locator(".candidate").count() == 0
        page.check("[data-layer=candidates]")
        assert page.locator(".candidate").count() == candidates - len(result.layout())
        page.locator(".built-site").first.click()
        assert "Purchase price" in page.inner_text("#detail")
        assert page.locator("#detail .use").count() == 1
        page.uncheck("[data-layer=sites]")
        assert page.locator(".built-site").count() == 0
        before = page.get_attribute(".duty", "d")
        page.select_option("#vehicle", index=2)
        assert page.inner_text("#detail h2") == f"Vehicle {plan.vehicles[1].id}"
        assert len(page.get_attribute("#detail .curve", "points").split()) > 10
        assert len(page.get_attribute(".duty", "d")) > 10 * len(before)


def test_names_appear_as_typed_on_the_map(opened, odd, odd_names):
    with opened(odd / "out/map.html") as page:
        assert page.inner_text("h1") == odd_names[0]
        assert page.text_content("#lines") == odd_names[0]
        assert (page.locator(".built-segment").count(), page.locator(".arrow").count()) == (2, 2)
        for site, name in zip(page.locator(".built-site").all(), odd_names, strict=True):
            site.click()
            assert page.inner_text("#detail h2") == name
            assert name in page.locator(".leaflet-tooltip").all_text_contents()


def test_before_a_run_the_map_shows_the_candidates_also_in_a_notebook(opened, study):
    result = coilplan.load(study)
    (study / "notebook.html").write_text(
        f"<meta charset=utf-8><link rel=icon href=data:,>{result._repr_html_()}", encoding="utf-8"
    )
    with opened(study / "notebook.html") as page:
        assert page.frames[1].locator(".candidate").count() == len(result.candidates()) > 2
        assert "No plan yet" in page.frames[1].inner_text("#panel")


def test_the_map_shows_plug_charges(opened, plugged):
    with opened(plugged / "out/map.html") as page:
        assert "does not pay" in page.inner_text(".verdict")
        page.locator(".depot").click()
        assert page.locator("#detail .use").count() == 1
        page.select_option("#vehicle", index=1)
        assert page.locator("#detail .plugged").count() > 0


def test_a_fault_is_listed_with_its_line_and_marked(opened, tmp_path):
    feed = Feed().there_and_back().street(*LINE.values())
    feed.row("stops", stop_id="C").update(stop_lon=10.5279, stop_name="<b>C")
    coilplan.run(study := feed.study(tmp_path), overrides={"search.iterations": 50})
    with opened(study / "out/map.html") as page:
        page.click("#findings summary")
        page.click("[data-finding]")
        page.click(".fault")
        assert all(text in page.inner_text("#detail") for text in ('"<b>C" is misplaced', "stops.txt, line 4"))


def test_before_a_run_free_duties_are_drawn_as_their_trips(opened, tmp_path):
    coilplan.load(write_town(tmp_path, **WHOLE_COST)).map().save(tmp_path / "map.html")
    with opened(tmp_path / "map.html") as page:
        assert "the routes of 24 trips" in page.inner_text("#panel")
        assert page.text_content("#lines") == "1"
