"""Feeds as they are published: each situation gives its right value, and a note where something was repaired."""

import pytest

import coilplan
from coilplan import InputError
from tests.feeds import LINE, Built, Feed, place
from tests.town import CHARGERS_ONLY

STRAIGHT_KM = pytest.approx(2 * 4 * 1.3, rel=1e-3)
either_kind_of_duties = pytest.mark.parametrize("keys", [{}, CHARGERS_ONLY], ids=["chosen", "fixed"])


def vehicles(study, keys):
    plan = coilplan.run(study, overrides=keys | {"search.iterations": 50}).plan
    assert not plan.left_out
    return len(plan.vehicles)


@pytest.mark.parametrize("row", ["C,Main Street, 52,{lat},{lon},", "C,Main Street, 52,{lat},{lon},,"])
def test_a_comma_without_quotes_shifts_no_column(tmp_path, row):
    feed = Feed().there_and_back()
    feed.row("stops")["zone_id"] = ""
    study, (lon, lat) = feed.study(tmp_path), place(*LINE["C"])
    lines = (tmp_path / "feed/stops.txt").read_text().splitlines()
    lines[3] = row.format(lat=lat, lon=lon)
    if row.endswith(",,"):  # then every row ends in a surplus comma
        lines[1:] = [line if at == 2 else f"{line}," for at, line in enumerate(lines[1:])]
    (tmp_path / "feed/stops.txt").write_text("\n".join(lines))
    built = Built(study)
    assert built.km == STRAIGHT_KM
    assert "stops.txt, line 4" in built.major
    assert "Main Street, 52" in built.network.stop_names


@pytest.mark.parametrize(
    ("start", "wrong", "said"),
    [
        (1020, {"B": "00:00:00", "D": "00:00:00"}, "00:00:00"),
        (480, {"A": "00:00:00"}, "00:00:00"),
        (1020, {"E": "00:00:00"}, "00:00:00"),
        (480, {"B": "18:03:00"}, "out of order"),
        (1020, {"C": "07:06:00"}, "out of order"),
        (480, {"E": "18:12:00"}, "hours from the others"),
        (1020, {"A": "07:00:00"}, "hours from the others"),
        (1437, {"B": "00:00:00", "C": "00:03:00", "D": "00:06:00", "E": "00:09:00"}, "after midnight"),
    ],
)
def test_a_wrong_time_does_not_stretch_its_trip(tmp_path, start, wrong, said):
    feed = Feed().trip("t1", "ABCDE", start)
    for stop, time in wrong.items():
        feed.row("stop_times", stop_id=stop).update(arrival_time=time, departure_time=time)
    built = Built(feed.study(tmp_path))
    assert (built.hours, built.network.trips.trips[0].start_s) == (pytest.approx([0.2]), pytest.approx(60 * start))
    assert said in built.said
    assert f"Stop {next(iter(wrong))}" in built.said


def test_zeros_for_blanks_need_no_second_vehicle(tmp_path):
    feed = Feed().trip("t1", "ABCDE", 1020).trip("t2", "EDCBA", 1040)
    for stop in "BD":
        feed.row("stop_times", stop_id=stop).update(arrival_time="00:00:00", departure_time="00:00:00")
    assert vehicles(feed.study(tmp_path), {}) == 1


@pytest.mark.parametrize(("old_end", "new_start"), [(20260202, 20260202), (20260220, 20260202)])
def test_the_default_day_lies_in_one_period(tmp_path, old_end, new_start):
    feed = Feed().there_and_back().period("new", new_start, 20260430)
    feed.row("calendar")["end_date"] = old_end
    built = Built(
        feed.trip("u1", "ABCDE", 480, service_id="new").trip("u2", "EDCBA", 500, service_id="new").study(tmp_path)
    )
    assert len(built.trips) == 2
    assert "2026-02-02 has 4 departures" in built.said


def test_a_weekday_that_is_busier_every_week_is_ordinary_and_a_fair_is_not(tmp_path):
    feed = (
        Feed()
        .there_and_back()
        .period("night", 20260105, 20260227, "0000100")
        .trip("n", "ABC", 1400, service_id="night")
    )
    for day in (20260113, 20260114, 20260115):
        feed.add("calendar_dates", service_id="fair", date=day, exception_type=1)
    for number in range(9):
        feed.trip(f"f{number}", "ABC", 600 + 10 * number, service_id="fair")
    assert Built(feed.study(tmp_path)).trips == ["t1", "t2", "n"]


def test_a_departure_that_two_periods_make_counts_once(tmp_path):
    built = Built(
        Feed().trip("t1", "ABCDE", 480).repeat("t1", 480, 540, 900).repeat("t1", 510, 570, 1800).study(tmp_path)
    )
    assert len(built.trips) == 5
    assert "frequencies.txt, line 3" in built.major


def test_a_headway_in_minutes_is_read_so(tmp_path):
    built = Built(Feed().trip("t1", "ABCDE", 480).repeat("t1", 480, 540, 15).study(tmp_path))
    assert len(built.trips) == 4
    assert "headway of 15 s" in built.major


def faulty_elsewhere():
    feed = Feed().there_and_back().period("sunday", 20260105, "soon", "0000001")
    feed.add("routes", route_id="idle", route_type="").add("routes", route_id="odd", route_type="bus")
    feed.trip("x", "AZ", 600, service_id="sunday").repeat("x", 600, 700, "often")
    feed.row("stop_times", trip_id="x")["arrival_time"] = "noon"
    feed.trip("y", "AB", 600, service_id="saturday", route_id="odd").period("saturday", 20260105, 20260227, "0000010")
    return feed.add("stops", stop_id="Z", stop_lat="north", stop_lon=10)


def test_a_faulty_row_that_the_day_does_not_use_stops_nothing(tmp_path):
    assert Built(faulty_elsewhere().study(tmp_path)).km == STRAIGHT_KM


def test_the_same_rows_stop_a_day_that_uses_them(tmp_path):
    study = faulty_elsewhere().trip("z", "AB", 700, service_id="saturday").study(tmp_path)
    with pytest.raises(InputError, match=r'calendar.txt, line 3: end_date "soon"'):
        Built(study, **{"timetable.date": "2026-01-11"})
    with pytest.raises(InputError, match=r'routes.txt, line 4: route_type "bus"'):
        Built(study, **{"timetable.date": "2026-01-10"})


def test_on_demand_trips_are_named_as_such(tmp_path):
    feed = (
        Feed().trip("deviated", "ACE", 480).trip("zone", "AA", 480).trip("phone", "AB", 600, calls={"pickup_type": 2})
    )
    window = {"stop_id": "", "location_id": "Z", "start_pickup_drop_off_window": "08:00:00"}
    for row in feed.tables["stop_times"][1:2] + feed.tables["stop_times"][3:5]:
        row.update(window, arrival_time="", departure_time="")
    built = Built(feed.study(tmp_path))
    assert built.trips == ["deviated", "phone"]
    assert [(each.trip, "on-demand zone" in each.reason) for each in built.network.left_out] == [("zone", True)]
    assert "deviated has an on-demand zone" in built.said
    assert "phone has on-demand calls" in built.major
    assert "stops.txt" not in built.said


@either_kind_of_duties
def test_linked_trips_share_a_vehicle(tmp_path, keys):
    feed = Feed()
    for number in range(4):
        feed.trip(f"t{number}", "EA" if number % 2 else "AE", 480 + 15 * number, 15)
        feed.add("transfers", from_trip_id=f"t{number - 1}", to_trip_id=f"t{number}", transfer_type=4 + number % 2)
    assert vehicles(feed.study(tmp_path), keys) == 1


@either_kind_of_duties
@pytest.mark.parametrize(("headway_s", "needed"), [(1800, 1), (900, 4)])
def test_a_block_on_exact_frequencies_holds_if_one_vehicle_can_run_it(tmp_path, keys, headway_s, needed):
    feed = Feed().trip("out", "AE", 480, 15, block_id="B").trip("back", "EA", 495, 15, block_id="B")
    feed.repeat("out", 480, 691, headway_s, exact_times=1).repeat("back", 495, 706, headway_s, exact_times=1)
    found = vehicles(feed.study(tmp_path), keys)
    assert found == 1 if needed == 1 else 2 < found <= needed


@either_kind_of_duties
def test_a_block_id_does_not_carry_a_bus_112_km_in_an_hour(tmp_path, keys):
    feed = Feed(LINE | {"P": (90, 0), "Q": (94, 0)}).there_and_back(block_id=1)
    feed.trip("u1", "PQ", 575, 12, block_id=1).trip("u2", "QP", 595, 12, block_id=1)
    assert vehicles(feed.study(tmp_path), keys) == 2


def test_agencies_that_share_a_block_id_keep_their_own_blocks(tmp_path):
    feed = Feed().there_and_back(block_id=1).add("routes", route_id="q", agency_id="b", route_type=3)
    feed.trip("u1", "AC", 481, 9, block_id=1, route_id="q").trip("u2", "CA", 490, 9, block_id=1, route_id="q")
    blocks = {trip.id: trip.block for trip in Built(feed.study(tmp_path)).network.trips.trips}
    assert blocks == {"t1": "a:1", "t2": "a:1", "u1": "b:1", "u2": "b:1"}


@either_kind_of_duties
def test_a_vehicle_cannot_be_out_for_more_than_a_day(tmp_path, keys):
    assert vehicles(Feed().trip("early", "AE", 285, 60).trip("night", "AE", 1710, 60).study(tmp_path), keys) == 2


def test_closed_trips_are_no_service_and_show_the_depot(tmp_path):
    feed, closed = Feed(LINE | {"G": (0, 2)}).there_and_back(), {"pickup_type": 1, "drop_off_type": 1}
    feed.trip("out", "GA", 470, 6, closed).trip("in", "AG", 520, 6, closed).trip(
        "last", "AB", 600, 3, {"pickup_type": 1}
    )
    built = Built(feed.study(tmp_path))
    assert (built.trips, built.network.left_out) == (["t1", "t2", "last"], ())
    assert built.network.stop_points[built.network.depots[0]] == pytest.approx(place(0, 2))
    assert "2 trips, such as out, are closed to passengers" in built.major


def test_a_duplicate_trip_is_run_and_named(tmp_path):
    built = Built(Feed().there_and_back().trip("again", "ABCDE", 480).study(tmp_path))
    assert len(built.trips) == 3
    assert "again is a duplicate of trip t1" in built.major


def test_the_note_on_coaches_says_how_to_leave_them_out(tmp_path):
    feed = (
        Feed(LINE | {"X": (200, 0)}).there_and_back().trip("t3", "ABC", 600).add("routes", route_id="far", route_type=3)
    )
    study = feed.trip("coach", "AX", 480, 180, route_id="far").study(tmp_path)
    assert 'timetable.without_routes = ["far"]' in Built(study).major
    without = Built(study, **{"timetable.without_routes": ["far"]})
    assert (without.trips, without.major) == (["t1", "t2", "t3"], "")


@pytest.mark.parametrize(("table", "cell"), [("stops", "Stop C"), ("trips", "Town")])
def test_a_quote_that_never_closes_swallows_no_row(tmp_path, table, cell):
    study = Feed().there_and_back(trip_headsign="Town").street(*LINE.values()).study(tmp_path)
    path = tmp_path / f"feed/{table}.txt"
    path.write_text(path.read_text().replace(cell, f'"{cell}', 1))
    built = Built(study)
    assert built.km == pytest.approx(8, rel=0.005)
    assert "opens a quote" in built.said


def test_a_period_may_end_before_it_starts_only_in_the_night(tmp_path):
    assert len(Built(Feed().trip("t", "AE", 0, 12).repeat("t", 23 * 60, 60, 1800).study(tmp_path / "a")).trips) == 4
    with pytest.raises(InputError, match=r"frequencies\.txt, line 2: the period ends"):
        Built(Feed().trip("t", "AE", 0, 12).repeat("t", 540, 480, 1800).study(tmp_path / "b"))


def test_a_new_period_with_new_route_ids_is_not_added_to_the_old(tmp_path):
    feed = Feed().there_and_back().period("n", 20260202, 20260430)
    feed.add("routes", route_id="r2", agency_id="a", route_short_name="1", route_type=3)
    assert len(Built(feed.trip("n1", "ABCDE", 482, service_id="n", route_id="r2").study(tmp_path)).trips) == 2


def test_broken_references_are_named(tmp_path):
    feed = Feed().there_and_back().trip("t3", "ABCDE", 600, service_id="S")
    feed.row("stop_times", trip_id="t1", stop_id="E")["trip_id"] = "T1"
    major = Built(feed.study(tmp_path)).major
    assert "trips.txt, line 4: 1 trip(s) name a service" in major
    assert "stop_times.txt, line 6: 1 row(s) name a trip" in major
