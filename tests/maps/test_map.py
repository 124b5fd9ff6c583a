"""The map in a real browser that can reach nothing but the file."""

import json
from dataclasses import replace

import numpy as np
import pytest

import coilplan
from coilplan.case_studies.drawing import view_of
from coilplan.case_studies.prepared import prepare
from coilplan.maps.interactive import draw_map
from coilplan.network_build.network import Lines
from coilplan.optimize.check.replay import replay
from tests.feeds import LINE, Feed
from tests.town import QUICK, WHOLE_COST, feed_tables, lonlat, write_town


def view_in(study):
    plan = coilplan.load(study).plan
    prepared = prepare(study, plan.overrides, plan=plan)
    return view_of(prepared, plan, replay(prepared.instance, plan))


def saved(view, folder):
    draw_map(view).save(folder / "map.html")
    return folder / "map.html"


def set_time(page, time_s):
    page.locator("#time").fill(str(round(time_s)))


def find(page, text):
    page.fill("#find input", text)
    page.press("#find input", "Enter")


def look_at(page, point, zoom):
    page.evaluate("([[lon, lat], zoom]) => { study.map.setView([lat, lon], zoom, {animate: false}) }", [point, zoom])


def metres_from_middle(page, point):
    return page.evaluate("([lon, lat]) => study.map.getCenter().distanceTo([lat, lon])", list(point))


def click_middle(page):
    page.locator(".folium-map").click()


def colours_at(page, sheet, point, reach=0):
    """The solid colours of a canvas, from `reach` pixels north of the point to as many south."""
    script = """([sheet, [lon, lat], reach]) => {
        const canvas = document.querySelector(`canvas.${sheet}`);
        const {x, y} = study.map.latLngToLayerPoint([lat, lon]).subtract(L.DomUtil.getPosition(canvas));
        return [...canvas.getContext("2d").getImageData(x, y - reach, 1, 2 * reach + 1).data];
    }"""
    pixels = np.reshape(page.evaluate(script, [sheet, list(point), reach]), (-1, 4)).tolist()
    return {"#{:02x}{:02x}{:02x}".format(*pixel) for pixel in pixels if pixel[3] == 255}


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


def test_chargers_have_the_numbers_of_the_report_and_are_found_by_them(opened, odd):
    with opened(odd / "out/map.html") as page:
        for number, charger in enumerate(view_in(odd).chargers, 1):
            find(page, str(number))
            assert page.inner_text("#detail .number") == str(number)
            assert f"Id: {charger.candidate.id}" in page.inner_text("#detail")
            assert page.text_content(f"[data-charger='{number}'] bdi") == charger.candidate.name
        find(page, "márket")
        assert metres_from_middle(page, lonlat(4, 1)) < 5
        page.fill("#find input", "nowhere")
        assert page.inner_text("#found") == "Nothing has that name."


def test_a_vehicle_is_drawn_on_its_way_in_the_colour_of_its_charge(opened, odd):
    [trace] = view_in(odd).replay.traces.values()
    time_s, halfway = 6 * 3600 + 270, lonlat(3, 1)  # between the first trip's stops of 06:03 and 06:06
    percent = 100 * np.interp(time_s, *np.array(trace.curve).T) / 40
    with opened(odd / "out/map.html") as page:
        look_at(page, halfway, 16)
        set_time(page, time_s)
        colour = next(colour for limit, colour in page.evaluate("study.data.colours.charge") if percent < limit)
        assert colours_at(page, "vehicles", halfway) == {colour}
        click_middle(page)
        assert page.inner_text("#detail h2") == f"Vehicle {trace.duty.id}"
        assert f"{percent:.0f}% charged" in page.inner_text("#detail .now")
        page.click("#play")
        page.wait_for_function("document.getElementById('clock').textContent > '06:06'")
        page.click("#leave")
        assert not colours_at(page, "vehicles", halfway)


@pytest.mark.parametrize("name", ["coilford", "plugged"])
def test_vehicles_stand_where_the_plan_charges_them_and_start_their_trips_on_time(opened, request, name):
    study = request.getfixturevalue(name)
    view, visits = view_in(study), []
    points = {site.id: site.point for site in view.network.sites}
    stays = [draw for draw in view.replay.draws if draw.charge.segment is None and draw.charge.energy_kwh > 1]
    for draw in stays[:: len(stays) // 6 + 1]:
        point = points.get(draw.charge.charger) or view.network.stop_points[view.depot_of(draw)]
        visits.append((draw.vehicle, (draw.charge.start_s + draw.charge.end_s) / 2, point))
    for vehicle, trace in list(view.replay.traces.items())[:4]:
        stop = trace.duty.trips[-1].first_stop
        # A second early, because the first leg may take no time on the timetable.
        visits.append((vehicle, trace.duty.earliest_s[stop] - 1, view.network.stop_points[trace.duty.stops[stop]]))
    assert stays
    with opened(study / "out/map.html") as page:
        look_at(page, list(visits[0][2]), 17)
        for vehicle, time_s, point in visits:
            set_time(page, time_s)
            find(page, f"vehicle {vehicle}")
            assert metres_from_middle(page, point) < 40  # a stop stands beside its street


def test_a_narrow_map_opens_on_the_whole_town_and_no_key_hides_a_site(opened, coilford):
    with opened(coilford / "out/map.html", 390) as page:
        sites = page.locator(".built-site:visible")
        assert sites.count() == len(coilplan.load(coilford).plan.sites)
        page.evaluate("document.querySelector('[data-layer=lowest]').click()")
        key = page.locator("#keys").bounding_box()
        assert min(site.bounding_box()["y"] for site in sites.all()) > key["y"] + key["height"] > 30


def test_pads_fill_as_the_plan_holds_them(opened, coilford):
    holds = [hold for own in view_in(coilford).replay.holds.values() for hold in own]
    with opened(coilford / "out/map.html") as page:
        for own in holds[:: len(holds) // 5]:
            time_s = round((own.start_s + own.end_s) / 2)
            set_time(page, time_s)
            taken = sum(round(hold.start_s) <= time_s < round(hold.end_s) for hold in holds)
            assert page.locator(".pads .taken:visible").count() == taken > 0


def test_hostile_names_stay_text_in_labels_results_and_details(opened, odd, odd_names):
    name = odd_names[0]
    with opened(odd / "out/map.html") as page:
        assert page.locator(".line-label").first.text_content() == name[:15].rstrip() + "…"
        assert name[:27] + "…" in page.locator(".place-label").all_text_contents()
        page.fill("#find input", "</script><b>")
        assert page.locator("#found span").all_text_contents()[:3] == [name] * 3  # the site, the line and another
        page.locator("#found li", has_text="stop of").first.click()
        assert page.inner_text("#detail h2") == page.text_content("#detail .chips button") == name
        page.click("#detail .chips button")
        assert page.inner_text("#detail h2") == f"Line {name}"
        page.select_option("#vehicle", index=1)
        set_time(page, 6 * 3600 + 60)
        assert f"on line {name}," in page.text_content("#detail .now")
        assert page.locator("#detail b, #find b, #chargers b, .label b").count() == 0


def test_lines_that_share_a_street_lie_side_by_side(opened, tmp_path):
    tables = feed_tables()
    tables["routes"].append(["r2", "a", "Express", 3])
    tables["stops"].append(["x", "Halt", *lonlat(2.5, 1)])  # so that the lines' edges differ
    tables["trips"].append(["r2", "week", "e", ""])
    for order, (stop, time) in enumerate([("s0", "07:00:00"), ("x", "07:04:00"), ("s3", "07:09:00")]):
        tables["stop_times"].append(["e", time, time, stop, order])
    coilplan.load(write_town(tmp_path, tables)).map().save(tmp_path / "map.html")
    with opened(tmp_path / "map.html") as page:
        page.uncheck("[data-layer=candidates]")
        assert set(page.locator(".line-label").all_text_contents()) == {"1", "Express"}
        page.uncheck("[data-layer=names]")
        look_at(page, point := lonlat(2.75, 1), 17)
        assert colours_at(page, "service", point, 8) >= set(page.evaluate("study.data.colours.lines")[:2])
        click_middle(page)
        assert page.locator("#detail .chips button").all_text_contents() == ["1", "Express"]


def test_crowded_numbers_move_apart(opened, coilford):
    with opened(coilford / "out/map.html") as page:
        page.evaluate("() => { study.map.setZoom(9, {animate: false}) }")
        boxes = [each.bounding_box() for each in page.locator(".badge .number:visible, .label").all()]
        assert page.locator(".built-site:visible").count() == len(coilplan.load(coilford).plan.sites) > 1
    low = np.array([(box["x"], box["y"]) for box in boxes])
    high = low + [(box["width"], box["height"]) for box in boxes]
    assert ((low[:, None] < high - 1) & (low < high[:, None] - 1)).all(axis=2).sum() == len(boxes)


def test_the_map_opens_on_the_town_and_not_on_a_far_depot(opened, tmp_path):
    depots = [list(lonlat(0, 0)[::-1]), list(lonlat(40, 30)[::-1])]
    coilplan.load(study := write_town(tmp_path, **{"timetable.depot": depots})).map().save(tmp_path / "before.html")
    coilplan.run(study, overrides=QUICK)
    for path, count in ((tmp_path / "before.html", 2), (study / "out/map.html", 1)):
        with opened(path) as page:
            assert page.locator(".depot").count() == count
            assert metres_from_middle(page, lonlat(3, 1)) < 600
            assert page.evaluate("study.map.getZoom()") > 14


def test_the_layers_show_the_lowest_charge_and_gradients(opened, odd, tmp_path):
    view = view_in(odd)
    with opened(odd / "out/map.html") as page:
        assert page.locator("[data-layer=gradients]").count() == 0
    profiles = []
    for link, ways in enumerate(view.network.links):
        for number, way in enumerate(ways):  # a slope of 5% between x = 2 and 3, and level elsewhere
            x = np.linspace(*(view.network.path(link, number)[[0, -1], 0] - 10) * 71_696 / 500, 13)
            profiles.append(np.c_[np.linspace(0, way.length_m, 13), 25 * np.clip(x - 2, 0, 1)])
    network = replace(view.network, way_heights=Lines.of(profiles), height_credit="<b>Survey")
    lowest_kwh = min(kwh for trace in view.replay.traces.values() for _, kwh in trace.curve)
    with opened(saved(replace(view, network=network), tmp_path)) as page:
        page.check("[data-layer=lowest]")
        assert f"+{100 * max(0, lowest_kwh - 4) / 40:.0f}% at" in page.inner_text(".low-label")
        assert colours_at(page, "lowest", lonlat(3.5, 1))
        page.check("[data-layer=gradients]")
        assert not page.is_checked("[data-layer=lowest]")
        classes = dict(page.evaluate("study.data.colours.gradient"))
        assert colours_at(page, "gradients", lonlat(2.5, 1), 1) == {classes[6]}
        assert colours_at(page, "gradients", lonlat(3.5, 1), 1) == {classes[2]}
        assert "Heights: <b>Survey" in page.inner_text(".leaflet-control-attribution")


def test_a_page_around_the_map_can_add_actions_and_mark_changes(opened, odd):
    with opened(odd / "out/map.html") as page:
        page.evaluate("""() => {
            study.addDetailAction(() => null);
            study.addDetailAction(({id, kind, built, status}) =>
                Object.assign(document.createElement("output"), {value: JSON.stringify([id, kind, built, status])}));
        }""")
        other = page.evaluate("[...study.data.sites, ...study.data.lanes].find((item) => !item.built).id")
        page.evaluate("(other) => study.markChanges({added: ['site-s0', 'lane-1'], removed: [other]})", other)
        assert (page.locator(".change.added").count(), page.locator(".change.removed").count()) == (2, 1)
        for expected in (["site-s0", "site", True, "required"], ["lane-1", "lane", True, "required"]):
            find(page, expected[0])
            assert json.loads(page.inner_text("#detail output")) == expected
        find(page, other)
        assert json.loads(page.inner_text("#detail output"))[2:] == [False, "candidate"]
        page.evaluate("study.markChanges({})")
        assert page.locator(".change").count() == 0
        # The tiles are blank ones, so that no server is asked.
        assert page.evaluate("""() => {
            L.TileLayer.prototype.getTileUrl = () => L.Util.emptyImageUrl;
            study.showTiles(true);
            return document.querySelector("[data-layer=tiles]").checked && !!document.querySelector(".leaflet-tile");
        }""")


def test_the_map_fits_a_phone_and_a_sheet_of_paper(opened, coilford):
    with opened(coilford / "out/map.html", 375) as page:
        set_time(page, 9 * 3600)
        assert page.evaluate("document.documentElement.scrollWidth") <= 375
        player = page.locator("#player").bounding_box()
        assert all(site.bounding_box()["y"] < player["y"] for site in page.locator(".built-site").all())
        zoom = page.evaluate("study.map.getZoom()")
        page.evaluate("dispatchEvent(new Event('beforeprint'))")
        assert page.evaluate("study.map.getSize().x") == 680  # 180 mm
        assert page.evaluate("study.map.getBounds().contains(study.data.home)")
        assert not page.is_visible("#find")
        page.evaluate("dispatchEvent(new Event('afterprint'))")
        assert page.evaluate("[study.map.getSize().x, study.map.getZoom()]") == [375, zoom]
