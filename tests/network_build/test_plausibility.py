"""Where one of stops, shapes, roads and times contradicts the others, the kilometres follow the majority."""

import random

import pytest

import coilplan
from coilplan import InputError
from tests.feeds import LINE, Built, Feed, hms, place

SQUARE = {"A": (0, 0), "B": (2, 0), "C": (2, 2), "D": (0, 2)}
LOOP = [*SQUARE.values(), (0, 0)]


def km(value):
    return pytest.approx(value, rel=0.005)


@pytest.mark.parametrize("position", [(50.0, 10.5279), (0.05, 0.01), (10.0279, 50.0), (-50.0, 10.0279)])
@pytest.mark.parametrize("stop", "ACE")
def test_a_misplaced_stop_is_named_and_costs_nothing(tmp_path, stop, position):
    feed = Feed().there_and_back().street(*LINE.values())
    feed.row("stops", stop_id=stop).update(stop_lat=position[0], stop_lon=position[1])
    built = Built(feed.study(tmp_path))
    assert built.km == km(8)
    (finding,) = built.findings
    assert (finding.place, finding.trips) == (f"feed/stops.txt, line {2 + 'ABCDE'.index(stop)}", 2)
    assert finding.lonlat == pytest.approx(place(*LINE[stop]), abs=1e-4)
    assert f"Stop {stop}" in built.major


def test_a_misplaced_stop_buys_no_vehicle(tmp_path):
    feed = Feed().there_and_back().street(*LINE.values())
    feed.row("stops", stop_id="C")["stop_lon"] = 10.5279
    result = coilplan.run(feed.study(tmp_path), overrides={"search.iterations": 50})
    assert len(result.plan.vehicles) == 1
    assert any("Stop C" in note for note in result.notes)


def test_a_wrong_stop_id_is_blamed_on_its_trip(tmp_path):
    feed = (
        Feed(LINE | {"X": (0, 20), "Y": (1, 20)}).trip("t1", "ABXDE", 480).trip("u1", "XY", 480).trip("u2", "YX", 490)
    )
    built = Built(feed.study(tmp_path))
    assert built.km == km(6 * 1.3)
    assert 'stop_times.txt, line 4: Trip t1 cannot call at "Stop X"' in built.major


@pytest.mark.parametrize(
    ("stops", "legs"), [("ABCXDE", [3, 3, 11, 11, 3]), ("ABCDEX", [3, 3, 3, 3, 11]), ("ABCDE", [3, 0, 0, 9])]
)
def test_an_express_and_careless_minutes_get_no_repair(tmp_path, stops, legs):
    feed = Feed(LINE | {"X": (2.5, 14)}).trip("t1", stops, 480, legs).trip("t2", stops[::-1], 600, legs[::-1])
    network = Built(feed.study(tmp_path)).network
    assert [len(course.stops) for course in network.trips.courses] == [len(stops)] * 2
    assert network.stop_points[4] == pytest.approx(place(4, 0))


def test_times_that_stops_and_shape_contradict_are_named(tmp_path):
    feed = Feed({"A": (0, 0), "B": (1, 0), "X": (21, 0)}).shape("f", [(0, 0), (21, 0)])
    built = Built(feed.trip("t1", "ABX", 480, [3, 1], shape_id="f").study(tmp_path))
    assert built.km == km(21)
    assert "stop_times.txt, line 4: Trip t1 has 1 min for the 20.0 km" in built.major


def test_a_planners_own_duties_are_questioned_but_not_changed(tmp_path):
    rows = [
        f"1,{name},{place(x, 30 * (name == 'C'))[1]},{place(x, 0)[0]},{hms(480 + 3 * x)}"
        for name, (x, _) in LINE.items()
    ]
    (tmp_path / "duties.csv").write_text("\n".join(["vehicle,stop,lat,lon,time", *rows]))
    coilplan.new_study(tmp_path / "study", duties=tmp_path / "duties.csv", roads="none")
    built = Built(tmp_path / "study")
    assert built.km > 60
    assert 'duties.csv, line 4: "C" seems misplaced' in built.major


@pytest.mark.parametrize("outlier", [(1.5, 33), (1.5, 2), (-700, -5000)])
def test_an_outlier_of_a_shape_is_passed_over(tmp_path, outlier):
    feed = Feed().shape("f", [(0, 0), (1.4, 0), outlier, (1.6, 0), (4, 0)]).there_and_back(shape_id="f")
    built = Built(feed.study(tmp_path))
    assert built.km == km(8)
    assert "shapes.txt, line 4: Shape f jumps" in built.major


def test_a_spur_with_time_for_it_is_driven(tmp_path):
    feed = Feed().shape("f", [(0, 0), (1.5, 0), (1.5, 2), (1.5, 0), (4, 0)])
    built = Built(feed.trip("t1", "ABCDE", 480, [3, 15, 3, 3], shape_id="f").study(tmp_path))
    assert (built.km, built.findings) == (km(8), [])


def test_a_stretch_of_shape_that_no_bus_could_drive_gives_way_to_the_road(tmp_path):
    bulge = [(1.2, y) for y in range(9)] + [(1.8, y) for y in range(8, -1, -1)]
    feed = Feed().shape("f", [(0, 0), *bulge, (4, 0)]).street(*LINE.values()).trip("t1", "ABCDE", 480, shape_id="f")
    built = Built(feed.study(tmp_path))
    assert built.km == km(4)
    assert 'from "Stop B" to "Stop C"' in built.major


@pytest.mark.parametrize("with_roads", [True, False])
def test_short_turns_use_their_part_of_an_out_and_back_shape(tmp_path, with_roads):
    feed = Feed().shape("f", [(0, 0), (4, 0), (4, 0.01), (0, 0.01)])
    for number, stops in enumerate(["ABC", "CBA", "ABCDE", "EDCBA"]):
        feed.trip(f"t{number}", stops, 480 + 20 * number, shape_id="f")
    built = Built((feed.street(*LINE.values()) if with_roads else feed).study(tmp_path))
    assert (built.km, built.findings) == (km(12), [])


@pytest.mark.parametrize(
    ("stops", "legs", "length"),
    [("ADBA", [8, 8, 8], 8), ("CDABC", 6, 8), ("CBAC", [6, 6, 12], 8), ("DAB", 6, 4), ("AD", 6, 2), ("AD", 18, 6)],
)
def test_a_loop_is_driven_from_any_start_and_in_either_direction(tmp_path, stops, legs, length):
    built = Built(Feed(SQUARE).shape("o", LOOP).trip("t1", stops, 480, legs, shape_id="o").study(tmp_path))
    assert (built.km, built.findings) == (km(length), [])


@pytest.mark.parametrize(("until", "minutes"), [(2, 6), (2, 15), (10, 15)])
@pytest.mark.parametrize("shape_has_them", [True, False])
def test_the_feeds_distances_say_which_part_of_a_loop_is_driven(tmp_path, until, minutes, shape_has_them):
    distances = [0, 2, 4, 6, 8, 10] if shape_has_them else None
    feed = Feed().shape("l", [(0, 0), (2, 0), (2, 2), (4, 2), (4, 0), (2, 0)], distances)
    feed.trip("t1", "AC", 480, minutes, {"shape_dist_traveled": 0}, shape_id="l")
    feed.row("stop_times", stop_id="C")["shape_dist_traveled"] = until
    assert Built(feed.study(tmp_path)).km == km(until)


@pytest.mark.parametrize(("minutes", "length"), [(15, 13), (2, 1.3)])
def test_the_long_way_round_is_taken_if_there_is_time(tmp_path, minutes, length):
    feed = Feed({"A": (0, 0), "E": (0, 0.5)}).street((0, 0), (3, 0), (3, 0.5), (0, 0.5))
    built = Built(feed.trip("t1", "AE", 480, minutes).trip("t2", "EA", 500, minutes).study(tmp_path))
    assert built.km == km(length)
    assert ("leaves the road data" in built.said) == (minutes == 2)


@pytest.mark.parametrize(("moved", "with_roads"), [("DE", False), ("DE", True), ("GH", True)])
def test_neighbours_that_are_misplaced_together_do_not_shield_each_other(tmp_path, moved, with_roads):
    feed = Feed({name: (x, 11 * (name in moved)) for x, name in enumerate("ABCDEFGH")})
    feed.trip("t1", "ABCDEFGH", 480).trip("t2", "HGFEDCBA", 520)
    built = Built((feed.street((0, 0), (7, 0)) if with_roads else feed).study(tmp_path))
    assert built.km == km(14 if with_roads else 14 * 1.3)
    assert all(f'"Stop {name}" is misplaced' in built.major for name in moved)


@pytest.mark.parametrize(
    ("x", "stops", "legs", "length"),
    [
        ((9, 0), "ABCDEX", [3, 3, 3, 3, 6], 9),
        ((24, 0), "ABCDEX", [3, 3, 3, 3, 12], 24),
        ((2.5, 2.3), "ABCXDE", [3, 3, 4, 4, 3], 7.71),
    ],
)
def test_a_variant_on_the_roads_may_borrow_its_lines_shape(tmp_path, x, stops, legs, length):
    feed = Feed(LINE | {"X": x}).shape("f", [(0, 0), (4, 0)]).trip("t1", stops, 480, legs, shape_id="f")
    feed.street(*LINE.values(), (9, 0), (24, 0)).street((2, 0), (2.5, 2.3), (3, 0))
    assert Built(feed.study(tmp_path)).km == km(length)


@pytest.mark.parametrize(("stop", "time"), [("A", "06:00:00"), ("E", "09:12:00")])
def test_a_mistyped_hour_is_outvoted_by_the_lines_other_trips(tmp_path, stop, time):
    feed = Feed().trip("t1", "ABCDE", 480).trip("t2", "ABCDE", 510).trip("t3", "ABCDE", 540)
    feed.row("stop_times", trip_id="t1", stop_id=stop).update(arrival_time=time, departure_time=time)
    built = Built(feed.study(tmp_path))
    assert (built.hours, built.network.trips.trips[0].start_s) == (pytest.approx([0.2] * 3), 8 * 3600)
    assert "Trip t1 takes" in built.major


def test_a_mistyped_sequence_is_outvoted_by_times_and_places(tmp_path):
    feed = Feed().there_and_back().street(*LINE.values())
    feed.row("stop_times", trip_id="t1", stop_id="B")["stop_sequence"] = 11
    built = Built(feed.study(tmp_path))
    assert built.km == km(8)
    assert "stop_sequence" in built.major


def test_an_end_without_a_position_is_put_at_the_end_of_its_shape(tmp_path):
    feed = Feed().shape("f", [(0, 0), (4, 0)]).trip("t1", "ABCDE", 480, shape_id="f")
    feed.row("stops", stop_id="E").update(stop_lat=0, stop_lon=0)
    built = Built(feed.study(tmp_path))
    assert built.km == km(4)
    assert "no position" in built.major


def good_town(seed):
    """A grid of streets 500 m apart, and two lines with shapes that wind through it at about 20 km/h."""
    draw, paths = random.Random(seed), []
    for start in ((0, 0), (0, 4)):
        paths.append([start])
        for _ in range(14):
            x, y = paths[-1][-1]
            paths[-1].append((x + 0.5, y) if draw.random() < 0.7 else (x, y + (-0.5 if start[1] else 0.5)))
    feed = Feed({f"{x}_{y}": (x, y) for path in paths for x, y in path[::2]})
    for number, path in enumerate([*paths, *(path[::-1] for path in paths)]):
        legs = [draw.choice([2, 3, 3, 4]) for _ in path[2::2]]
        feed.shape(f"h{number}", path)
        for hour in (7, 13, 17):
            feed.trip(f"t{number}_{hour}", [f"{x}_{y}" for x, y in path[::2]], 60 * hour, legs, shape_id=f"h{number}")
    for step in range(-2, 17):
        for along in range(-2, 16):
            feed.street((step / 2, along / 2), (step / 2, along / 2 + 0.5))
            feed.street((along / 2, step / 2), (along / 2 + 0.5, step / 2))
    return feed.repeat("t0_7", 420, 540, 1200)


def mistype(row, keys, draw):
    key = draw.choice(keys)
    slips = [{key: row[key] + draw.choice([-1, 1]) * size} for size in (0.05, 0.1, 0.1, 1, 10)]
    swap = dict(zip(keys, [row[key] for key in keys[::-1]], strict=True))
    row.update(draw.choice([*slips, swap, {key: -row[key]}, dict.fromkeys(keys, 0.01), {key: "x"}]))


def move_stop(feed, draw):
    mistype(row := draw.choice(feed.tables["stops"]), ["stop_lat", "stop_lon"], draw)
    return "stops.txt", row["stop_name"]


def move_shape_point(feed, draw):
    mistype(draw.choice(feed.tables["shapes"]), ["shape_pt_lat", "shape_pt_lon"], draw)
    return "shapes.txt", None


def reverse_shape(feed, draw):
    name = draw.choice(feed.tables["shapes"])["shape_id"]
    for row in feed.tables["shapes"]:
        row["shape_pt_sequence"] *= -1 if row["shape_id"] == name else 1
    return None, None


def swap_shape(feed, draw):
    row = draw.choice(feed.tables["trips"])
    row["shape_id"] = f"h{(int(row['shape_id'][1]) + 1) % 4}"
    return None, None


def mistype_time(feed, draw):
    row = draw.choice(feed.tables["stop_times"])
    time = draw.choice(["00:00:00", "", f"{int(row['arrival_time'][:2]) + 10}{row['arrival_time'][2:]}", "8h"])
    row.update(arrival_time=time, departure_time=time)
    return "stop_times.txt", None


def repeat_period(feed, draw):
    feed.repeat("t0_7", 440, 540, 1200) if draw.random() < 0.5 else feed.row("frequencies").update(headway_secs=20)
    return "frequencies.txt", None


def overlap_calendars(feed, draw):
    feed.period("next", 20260227 - draw.randrange(12), 20260630)
    for table in ("trips", "stop_times", "frequencies"):
        for row in list(feed.tables[table]):
            feed.add(
                table, **row | {"trip_id": f"n{row['trip_id']}"} | ({"service_id": "next"} if table == "trips" else {})
            )
    return None, None


def break_streets(feed, draw):
    for at in draw.sample(range(len(feed.ways)), 40):
        feed.ways[at][1].update(draw.choice([{"oneway": "yes"}, {"oneway": "-1"}, {"highway": "footway"}]))
    return None, None


DAMAGES = [move_stop] * 4 + [move_shape_point] * 2
DAMAGES += [reverse_shape, swap_shape, mistype_time, repeat_period, overlap_calendars, break_streets]


@pytest.mark.parametrize("seed", range(36))
def test_one_damage_leaves_the_kilometres_or_stops_the_run_by_name(tmp_path, seed):
    feed, draw = good_town(seed), random.Random(seed)
    file, name = DAMAGES[seed % len(DAMAGES)](feed, draw)
    try:
        built = Built(feed.study(tmp_path))
    except InputError as error:
        assert file
        assert f"{file}, line" in str(error)
    else:
        assert built.km == pytest.approx(17 * 7, rel=0.03)
        assert max(built.hours) < 0.6
        assert name is None or name in built.major


def test_the_undamaged_town_has_no_finding(tmp_path):
    built = Built(good_town(0).study(tmp_path))
    assert (built.km, built.findings) == (km(17 * 7), [])
