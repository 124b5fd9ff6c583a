import datetime

import numpy as np
import pytest
import shapely

from coilplan import InputError
from coilplan.clock import clock
from coilplan.findings import by_weight
from coilplan.geo.plane import straight_along_m
from coilplan.geo.settings import RoadSettings
from coilplan.network_build.settings import BuildSettings, CandidateSettings, HeadwaySettings, TimetableSettings
from coilplan.network_build.timetables.osm_hours import duration_s, open_spans
from coilplan.network_build.timetables.osm_lines import read_osm_lines
from tests.geo.osm import node, relation, tags_of, way, write_osm

# A street of 4.3 km with the stops 1 to 5, their platforms 101 to 105, and node 6 on a parallel to its middle.
STREET = [
    *(node(i, 10 + 0.015 * (i - 1), 50, f"name=S{i}") for i in range(1, 6)),
    node(6, 10.03, 50.003, "name=S6"),
    *(node(100 + i, 10 + 0.015 * (i - 1), 50.0001, f"name=S{i}") for i in range(1, 6)),
    *(way(9 + i, [i, i + 1]) for i in range(1, 5)),
    way(14, [2, 6, 4]),
]
STOPS, WAYS = "n1:stop n2:stop n3:stop n4:stop n5:stop", "w10: w11: w12: w13:"
NEW, OLD = "route=bus ref=1 public_transport:version=2", "route=bus ref=1 public_transport:version=1"


def read(tmp_path, *elements, area=None, date=None):
    settings = BuildSettings(
        instance=None,
        roads=RoadSettings(),
        timetable=TimetableSettings(date=date),
        headways=HeadwaySettings(),
        candidates=CandidateSettings(),
        max_speed_kmh=70,
        one_charge_per_leg=False,
        detours=True,
    )
    notes = []
    return read_osm_lines(write_osm(tmp_path, *STREET, *elements), "roads.osm", settings, area, notes), notes


def courses(timetable):
    patterns = dict.fromkeys(departure.timing.pattern for departure in timetable.departures)
    return ["".join(timetable.stops[stop].name[1] for stop in pattern.stops) for pattern in patterns]


def day_km(timetable):
    places = np.array([stop.lonlat for stop in timetable.stops])
    return sum(straight_along_m(places[list(d.timing.pattern.stops)])[-1] for d in timetable.departures) / 1000


def timed(**tags):
    return relation(1, f"{STOPS} {WAYS}", tags_of(NEW) | {key.replace("__", ":"): value for key, value in tags.items()})


def test_some_stops_have_a_platform_and_others_only_a_position(tmp_path):
    members = f"n1:stop n2:stop n102:platform n103:platform n104:platform n5:stop {WAYS}"
    timetable, notes = read(tmp_path, relation(1, members, NEW))
    assert courses(timetable) == ["12345"]
    assert day_km(timetable) == pytest.approx(120.45, abs=0.05)
    assert not by_weight(notes)


def test_an_older_relation_is_sorted_and_driven_both_ways(tmp_path):
    timetable, notes = read(tmp_path, relation(1, f"n1:stop n5:stop n2:stop n4:stop n3:stop {WAYS}", OLD))
    assert courses(timetable) == ["12345", "54321"]
    assert day_km(timetable) / len(timetable.departures) == pytest.approx(4.3, abs=0.01)
    assert len({departure.trip for departure in timetable.departures}) == 56
    assert [(note.place, note.major, note.trips) for note in by_weight(notes)] == [("roads.osm, relation 1", True, 56)]


@pytest.mark.parametrize(
    ("members", "tags", "expected"),
    [
        (f"{STOPS} {WAYS}", "route=Trolleybus", ["12345"]),
        (f"{STOPS} w12: w10: w13: w11:", NEW, ["12345"]),
        (f"n1: n2: n4: n3: n5: {WAYS}", NEW, ["12345"]),
        (f"{STOPS} n101:platform n102:platform n104:platform {WAYS}", NEW, ["12345"]),
        (f"{STOPS} n4:stop n3:stop n2:stop n1:stop {WAYS} w13: w12: w11: w10:", NEW, ["123454321"]),
        (f"{STOPS} n104:stop n103:stop n102:stop n101:stop {WAYS}", OLD, ["12345", "54321"]),
        (f"{STOPS} n6:stop w13: w14:backward w10: w11:forward w12:forward", "route=bus", ["12345", "54621"]),
        ("n3:stop_2 n1:stop_0 n5:stop_10 n2:stop_1", "route=bus", ["1235"]),
        ("n1:stop n3:forward_stop n6:backward_stop n5:stop", "route=bus", ["135", "561"]),
        ("n1: n5: n2: n4: n3:", OLD, ["12345", "54321"]),
    ],
)
def test_courses(tmp_path, members, tags, expected):
    assert courses(read(tmp_path, relation(1, members, tags))[0]) == expected


def test_an_older_ring_is_driven_once_round(tmp_path):
    timetable, _ = read(tmp_path, relation(1, "n4: n2: n6: n3: w14: w12: w11:", OLD))
    assert courses(timetable) in (["43264"], ["46234"])


def test_two_older_relations_of_a_line_are_one_direction_each(tmp_path):
    back = relation(2, "n5: n3: n1: w13: w12: w11: w10:", OLD)
    assert courses(read(tmp_path, relation(1, f"{STOPS} {WAYS}", OLD), back)[0]) == ["12345", "531"]


def test_the_times_in_a_routes_tags(tmp_path):
    timetable, _ = read(tmp_path, timed(interval="00:05", opening_hours="Mo-Su 05:00-24:00", duration="00:10"))
    assert len(timetable.departures) == 228
    assert timetable.departures[0].timing.arrive_s[-1] == 600


def test_a_route_master_fills_in_times(tmp_path):
    master = relation(2, "r1:", "type=route_master interval=60 opening_hours=08:00-10:00")
    timetable, _ = read(tmp_path, timed(interval="40"), master)
    assert [clock(departure.start_s) for departure in timetable.departures] == ["08:00", "08:40", "09:20"]


def test_a_conditional_interval(tmp_path):
    special = "00:20 @ (Mo-Fr 07:00-08:00; Sa 09:00-10:00); 00:05 @ Su"
    timetable, _ = read(tmp_path, timed(interval="02:00", opening_hours="06:00-11:00", interval__conditional=special))
    assert " ".join(clock(d.start_s) for d in timetable.departures) == "06:00 07:00 07:20 07:40 08:00 10:00"


def test_opening_days_alone_keep_the_hours_of_the_study(tmp_path):
    assert len(read(tmp_path, timed(opening_hours="Mo-Fr"))[0].departures) == 28


def test_the_date_chooses_the_opening_hours(tmp_path):
    route = timed(opening_hours="Sa 22:00-01:00")
    assert len(read(tmp_path, route, date=datetime.date(2026, 1, 10))[0].departures) == 6
    with pytest.raises(InputError, match=r"runs on a Wednesday\. Set timetable\.date"):
        read(tmp_path, route)


@pytest.mark.parametrize(
    ("key", "value"),
    [("interval", "often"), ("interval", "0"), ("opening_hours", "sunrise-sunset"), ("duration", "10:00")],
)
def test_a_time_that_cannot_be_used_is_a_finding(tmp_path, key, value):
    timetable, notes = read(tmp_path, timed(**{key: value}))
    (finding,) = by_weight(notes)
    assert f'{key}="{value}"' in finding.text
    assert (finding.major, finding.lonlat, len(timetable.departures)) == (True, (10, 50), 28)
    assert np.isnan(timetable.departures[0].timing.arrive_s[-1])


@pytest.mark.parametrize("value", ["90", "1:30", "01:30:00", "90 min", "PT1H30M"])
def test_durations(value):
    assert duration_s(value) == 5400


@pytest.mark.parametrize(
    ("value", "hours"),
    [
        ("24/7", [(0, 24)]),
        ("Mo-Fr 06:00-09:00, 15:00-18:00; Sa,Su,PH off", [(6, 9), (15, 18)]),
        ("Mo-Fr 06:00-20:00; We 08:00-12:00", [(8, 12)]),
        ("Mo-Fr 06:00-09:00, We 11:00-12:00", [(6, 9), (11, 12)]),
        ("06:00-20:00; 12:00-13:00 off", [(6, 12), (13, 20)]),
        ("Sa-We 05:00-01:00", [(5, 25)]),
        ("Mo-Su 05:00-22:00; We off", []),
    ],
)
def test_opening_hours_on_a_wednesday(value, hours):
    assert [(start_s / 3600, end_s / 3600) for start_s, end_s in open_spans(value, 2)] == hours


def test_the_area_keeps_whole_routes_with_half_their_stops_in_it(tmp_path):
    routes = [relation(i, stops, NEW) for i, stops in enumerate(("n1: n2: n3: n4:", "n2: n3: n4:", "n4: n5:"), 1)]
    timetable, notes = read(tmp_path, *routes, area=shapely.box(9.99, 49.9, 10.02, 50.1))
    assert courses(timetable) == ["1234"]
    assert notes[0].startswith("2 bus routes have less than half")
    with pytest.raises(InputError, match="None of the 3 bus routes"):
        read(tmp_path, *routes, area=shapely.box(11, 49, 12, 51))
