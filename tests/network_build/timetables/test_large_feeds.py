"""Feeds are read in blocks, and cut to an area."""

import json
import random

import pytest
import shapely

import coilplan
from coilplan import InputError
from coilplan.case_studies.study import load_study
from coilplan.network_build.timetables import csv_blocks, gtfs_feed
from tests.feeds import LINE, Built, Feed, place

BOX = (49.9, 9.9, 50.1, 10.1)
TOWN = ["t1", "t2", "suburb"]


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    monkeypatch.setattr(csv_blocks, "BLOCK_BYTES", 150)


def country():
    """The town's busiest day is not the country's."""
    feed = Feed(LINE | {"S": (10, 0), "X": (100, 0), "Y": (101, 0), "Z": (102, 0)}).period(
        "sun", 20260105, 20260227, "0000001"
    )
    for number in range(20):
        feed.trip(f"far{number}", "XYZ", 400 + 10 * number, service_id="sun")
    feed.row("stop_times", trip_id="far3")["arrival_time"] = "broken"
    feed.there_and_back().trip("suburb", "ES", 600, 15).trip("coach", "AX", 700, 90)
    return feed.trip("through", "ZYXA", 800, [3, 3, 90]).trip("quiet", "AB", 480, service_id="sun")


@pytest.mark.parametrize("shuffled", [False, True])
def test_a_box_keeps_whole_the_trips_that_run_mostly_in_it(tmp_path, shuffled):
    feed = country()
    if shuffled:
        random.Random(0).shuffle(feed.tables["stop_times"])
    built = Built(feed.study(tmp_path, area=BOX))
    assert (built.trips, built.km) == (TOWN, pytest.approx(14 * 1.3, rel=1e-3))
    assert "3 departures with most of their stops in timetable.area are part of the study; 2 others" in built.said


def test_a_polygon_file_is_an_area_and_its_edit_a_new_build(tmp_path, cli):
    def draw(*corners):
        outline = shapely.box(*place(*corners[:2]), *place(*corners[2:]))
        (tmp_path / "town.geojson").write_text(json.dumps(shapely.geometry.mapping(outline)))

    draw(-1, -1, 5, 1)
    feed = country().write(tmp_path / "feed")
    cli("new", tmp_path / "study", "--gtfs", feed, "--roads", "none", "--area", tmp_path / "town.geojson")
    assert Built(tmp_path / "study").trips == TOWN
    draw(3.5, -1, 11, 1)
    assert Built(tmp_path / "study").trips == ["suburb"]


def test_a_place_is_the_area_where_its_roads_are_downloaded(tmp_path):
    feed = country().write(tmp_path / "feed")
    areas = []
    for name, more in {"download": {}, "offline": {"roads": "none"}, "own": {"area": "49.9, 9.9, 50.1, 10.1"}}.items():
        coilplan.new_study(tmp_path / name, place="Town", gtfs=feed, **more)
        areas.append(load_study(tmp_path / name).timetable.area)
    assert areas == ["Town", None, BOX]


@pytest.mark.parametrize(
    ("area", "text"),
    [
        ("9.9,49.9,10.1,50.1", "No stop .* lies in"),
        ("50.1,9.9,49.9,10.1", "south below north"),
        ("1,2,3", "give a box"),
    ],
)
def test_a_wrong_box_is_refused(tmp_path, area, text):
    with pytest.raises(InputError, match=text):
        Built(country().study(tmp_path, area=area))


def test_rows_keep_their_lines_and_cells_across_blocks(tmp_path):
    draw, lines, expected = random.Random(1), ["", "trip_id,trip_headsign,route_id"], {}
    for number in range(300):
        written, meant = draw.choice(
            [("Plain", "Plain")] * 20
            + [
                ('"a, b"', "a, b"),
                ('"two\nlines"', "two\nlines"),
                (' "spaced"', "spaced"),
                ("c, d", "c, d"),
                ("Süd", "Süd"),
            ]
        )
        expected[len(lines) + 1] = [str(number), meant, "7"]
        lines += f"{number},{written},7".split("\n") + [""] * (draw.random() < 0.05)
    (tmp_path / "trips.txt").write_bytes("\n".join(lines).encode())
    columns = ["trip_id", "trip_headsign", "route_id"]
    table = gtfs_feed.Feed(tmp_path, []).table("trips.txt", columns)
    assert dict(zip(table.index, table[columns].to_numpy().tolist(), strict=True)) == expected
