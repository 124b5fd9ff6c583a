import json
from contextlib import contextmanager

import pytest
from playwright.sync_api import expect, sync_playwright

import coilplan
from tests.town import QUICK, feed_tables, lonlat, write_town

HOSTILE = "<img src=x onerror=alert(1)>{{ 7*7 }}</script>\"'"
PIXEL = """([lon, lat]) => {
  const box = study.map.getContainer().getBoundingClientRect(), at = study.map.latLngToContainerPoint([lat, lon]);
  return [box.left + at.x, box.top + at.y];
}"""


@pytest.fixture(scope="module")
def opened(chromium):
    quiet = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]

    @contextmanager
    def open_page(served, width=1400, outside=None):
        """Requests to anywhere but the server are blocked; they are faults unless `outside` collects them."""
        page, problems = browser.new_page(viewport={"width": width, "height": 850}), []

        def block(route):
            (problems if outside is None else outside).append(route.request)
            route.abort()

        def note(message):
            expected = ("Failed to load resource", "glyphicons")  # a refused form; a font that Folium names in vain
            if message.type == "error" and not any(words in message.text for words in expected):
                problems.append(message.text)

        page.route(lambda url: not url.startswith(served.address), block)
        page.on("console", note)
        page.on("pageerror", problems.append)
        served.wait(lambda job: job["warm"])
        page.goto(served.address)
        shows(page, "_study")
        yield page
        page.close()
        assert problems == []

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=quiet)
        yield open_page
        browser.close()


def shows(page, scenario):
    page.wait_for_selector(f'#map[data-scenario="{scenario}"]', state="attached", timeout=120_000)


def click_map(page, point):
    x, y = page.frames[1].evaluate(PIXEL, point)
    box = page.locator("#map").bounding_box()
    page.mouse.click(box["x"] + x, box["y"] + y)


def run(page, name, scenario):
    page.fill("#name", name)
    page.click("#run")
    shows(page, scenario)


@pytest.mark.parametrize("width", [1400, 390])
def test_forbid_add_run_compare_and_download(opened, served, width):
    built = coilplan.load(served.folder).layout().iloc[0]
    with opened(served, width) as page:
        click_map(page, [built.geometry.x, built.geometry.y])
        page.frames[1].get_by_role("button", name="Forbid").click()
        page.click("nav [data-tab=change]")
        page.click("#add-site")
        click_map(page, lonlat(3, 1))
        expect(page.frames[1].locator(".draft")).to_have_count(1)
        page.click("nav [data-tab=change]")
        page.get_by_label("Status of New site 1").select_option("required")
        run(page, "Elsewhere", "elsewhere")
        expect(page.locator("#changes")).to_contain_text(f"No longer built{built['name']}")
        expect(page.locator("#changes")).to_contain_text("Now builtNew site 1")
        before, after = (own["rows"][0]["value"] for own in served.scenarios().values())
        expect(page.locator("#verdict")).to_contain_text(f"{after - before:,.0f} EUR a year more")
        with page.expect_download() as download:
            page.get_by_role("link", name="GeoJSON").click()
        ids = {each["properties"]["id"] for each in json.loads(download.value.path().read_text())["features"]}
        assert "new-1" in ids
        assert built["id"] not in ids
        assert page.evaluate("document.documentElement.scrollWidth") == width
        page.select_option("#scenario", "_study")
        page.select_option("#rival", "elsewhere")
        expect(page.locator("#verdict")).to_contain_text("a year less")


def test_the_depot_moves_and_a_scenario_can_be_deleted(opened, served):
    with opened(served) as page:
        page.click("#move-depot")
        click_map(page, lonlat(2, 1))
        run(page, "", "scenario-1")
        assert served.scenarios()["scenario-1"]["depots"] == [pytest.approx(lonlat(2, 1)[::-1], abs=2e-4)]
        page.on("dialog", lambda dialog: dialog.accept())
        page.click("#delete")
        shows(page, "_study")
        assert list(served.scenarios()) == ["_study"]


def test_a_run_can_be_stopped_and_the_page_works_meanwhile(opened, served):
    with opened(served) as page:
        page.get_by_label("Iterations").fill("2000000000")
        page.click("#run")
        expect(page.locator("#status")).to_contain_text("Searching: best")
        assert "under way" in served.start({})["errors"][""]
        page.get_by_label("Energy price").fill("0.4")
        page.click("#stop")
        shows(page, "scenario-1")
        expect(page.locator("#notes")).to_contain_text("The run was stopped")
        expect(page.get_by_label("Energy price")).to_have_value("0.4")


def test_a_bad_value_is_named_beside_its_field_and_loses_nothing(opened, served):
    with opened(served) as page:
        page.click("#add-site")
        click_map(page, lonlat(3, 1))
        page.get_by_label("Energy price").fill("0.4")
        page.get_by_label("Pad power").fill("-3")
        page.fill("#name", "Weak")
        page.click("#run")
        expect(page.locator('.field:has([id="sites.power_kw"]) .error')).to_contain_text("greater than 0")
        expect(page.get_by_label("Pad power")).to_be_focused()
        expect(page.locator("#name")).to_have_value("Weak")
        page.reload()
        expect(page.get_by_label("Pad power")).to_have_value("-3")
        page.get_by_label("Pad power").fill("150")
        run(page, "Weak", "weak")
    settings = served.scenarios()["weak"]["settings"]
    assert (settings["energy.price"], settings["sites.power_kw"], len(settings["candidates.sites"])) == (
        "0.4",
        "150",
        1,
    )


def test_hostile_names_stay_text(opened, serve, tmp_path):
    folder = write_town(tmp_path, feed_tables([HOSTILE] * 4), **QUICK, name=HOSTILE, **{"costs.currency": HOSTILE})
    built = coilplan.run(folder).layout().iloc[0]
    with opened(serve(folder)) as page:
        click_map(page, [built.geometry.x, built.geometry.y])
        page.frames[1].get_by_role("button", name="Forbid").click()
        expect(page.locator("#places bdi")).to_have_text(HOSTILE)
        page.click("#add-site")
        click_map(page, lonlat(3, 1))
        page.get_by_label("Name of the new site").fill(HOSTILE)
        expect(page.frames[1].locator(".leaflet-tooltip bdi").last).to_have_text(HOSTILE)
        page.get_by_label("Site price").fill(HOSTILE)
        page.click("#run")
        expect(page.locator('[data-error="sites.price"]')).to_contain_text(HOSTILE)
        page.get_by_label("Site price").fill("1000")
        run(page, HOSTILE, "img-src-x-onerror-alert-1-7-7-script")
        for place in ("#scenario", "#changes", "#verdict", "#figures"):
            expect(page.locator(place)).to_contain_text(HOSTILE)
        assert HOSTILE in page.title()
        assert [frame.locator("img[src=x]").count() for frame in page.frames] == [0, 0]


def test_street_tiles_are_asked_for_with_a_referrer(opened, served):
    outside = []
    with opened(served, outside=outside) as page:
        assert not outside
        with page.expect_event("requestfailed"):
            page.frames[1].evaluate("study.showTiles(true)")
        assert outside[0].url.startswith("https://tile.openstreetmap.org/")
        assert outside[0].headers["referer"] == served.address
