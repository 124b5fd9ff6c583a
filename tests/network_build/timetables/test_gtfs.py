import datetime
import zipfile

import pytest

from coilplan import InputError
from coilplan.network_build.settings import TimetableSettings
from coilplan.network_build.timetables import gtfs_feed
from coilplan.network_build.timetables.gtfs import read_gtfs
from tests.town import csv_text, feed_tables, instance_of, write_feed, write_town


def read(path, **settings):
    return read_gtfs(path, TimetableSettings(**settings), [])


def summary(timetable):
    return [
        (d.trip, d.start_s, [timetable.stops[s].name for s in d.timing.pattern.stops], d.timing.depart_s.tolist())
        for d in timetable.departures
    ]


SAVED = {
    "plain": lambda rows: csv_text(rows).encode(),
    "byte-order mark": lambda rows: csv_text(rows).encode("utf-8-sig"),
    "latin-1": lambda rows: csv_text(rows).encode("latin-1"),
    "utf-16": lambda rows: csv_text(rows).encode("utf-16"),
    "padded": lambda rows: csv_text([[f" {cell} " for cell in row] for row in rows]).encode(),
    "capitals": lambda rows: csv_text([[cell.upper() for cell in rows[0]], *rows[1:]]).encode(),
    "blank lines": lambda rows: b"\n" + csv_text(rows, lineterminator="\n\n").encode(),
    "trailing commas": lambda rows: csv_text([rows[0], *([*row, ""] for row in rows[1:])]).encode(),
}


@pytest.mark.parametrize("saved", SAVED)
def test_a_zipped_subfolder_reads_like_a_folder(tmp_path, saved):
    tables = feed_tables(("Süd", "NA", "Market", "Öst"))
    with zipfile.ZipFile(tmp_path / "feed.zip", "w") as archive:
        archive.writestr("__MACOSX/trips.txt", "junk")
        for name, rows in (tables | {"calendar_dates": [], "frequencies": [["trip_id"]]}).items():
            archive.writestr(f"feed/{name}.txt", SAVED[saved](rows) if rows else b"")
    found = summary(read(tmp_path / "feed.zip"))
    assert found == summary(read(write_feed(tmp_path / "plain", tables)))
    assert found[1] == ("t1", 22_800, ["Öst", "Market", "NA", "Süd"], [0, 180, 360, 540])


def test_the_default_day_is_ordinary_and_exceptions_count(tmp_path):
    tables = feed_tables()
    tables["trips"][1][1] = "fair"
    tables["calendar_dates"] = [["service_id", "date", "exception_type"], ["fair", 20260114, 1], ["week", 20260115, 2]]
    feed, notes = write_feed(tmp_path, tables), []
    assert len(read_gtfs(feed, TimetableSettings(), notes).departures) == 23
    assert "Monday 2026-01-05, the busiest ordinary one. 2026-01-14 has 24" in notes[0]
    assert len(read(feed, date=datetime.date(2026, 1, 14)).departures) == 24
    with pytest.raises(
        InputError, match=r"no bus service on 2026-01-15.*nearest are 2026-01-13, 2026-01-14, 2026-01-16"
    ):
        read(feed, date="2026-01-15")


def test_frequencies_repeat_a_trip_up_to_their_end(tmp_path):
    repeats = [
        ["trip_id", "start_time", "end_time", "headway_secs"],
        ["t0", "23:00:00", "25:00:00", 3600],
        ["t0", "7:00:00", "7:00:01", 60],
    ]
    departures = read(write_feed(tmp_path, feed_tables() | {"frequencies": repeats})).departures
    assert [each.start_s / 3600 for each in departures if each.trip == "t0"] == [23, 24, 7]


def test_choosing_by_mode_agency_and_route(tmp_path):
    tables = feed_tables()
    tables["agency"].append(["b", "Other"])
    tables["routes"] += [["r2", "b", "X2", 704], ["r3", "a", "Tram", 0]]
    tables["trips"][1][0], tables["trips"][2][0] = "r2", "r3"
    feed = write_feed(tmp_path, tables)
    assert [len(read(feed, **choice).departures) for choice in ({}, {"agencies": ["other"]}, {"routes": [1]})] == [
        23,
        1,
        22,
    ]
    with pytest.raises(InputError, match=r'"9" is not in .* It has: 1, X2'):
        read(feed, routes=["9"])


def test_choosing_by_hours(study):
    instance = instance_of(study, **{"timetable.start": "7:00", "timetable.end": "08:00"})
    assert [trip.id for duty in instance.duties for trip in duty.trips] == ["t3", "t4", "t5"]


def test_broken_trips_are_left_out_with_their_reason(tmp_path):
    tables = feed_tables()
    for row in tables["stop_times"][5:9]:
        row[1:3] = ["", ""]
    del tables["stop_times"][1:4]
    timetable = read(write_feed(tmp_path, tables))
    assert [(entry.trip, entry.reason.split()[:3]) for entry in timetable.left_out] == [
        ("t0", ["It", "has", "1"]),
        ("t1", ["None", "of", "its"]),
    ]
    assert len(timetable.departures) == 22


def test_blank_times_at_the_ends_are_assumed(tmp_path):
    tables = feed_tables()
    for row in (1, 4, 6, 7, 8):
        tables["stop_times"][row][1:3] = ["", ""]
    first, second, *_ = read(write_feed(tmp_path, tables)).departures
    assert (first.start_s, first.timing.arrive_s[-1]) == (21_600, 540)  # the pace of its middle leg
    assert (second.start_s, second.timing.arrive_s[-1]) == (22_800, 720)  # 3 km at 15 km/h


def test_blank_times_are_spread_and_midnight_is_passed(tmp_path):
    tables = feed_tables()
    for row, time in zip(tables["stop_times"][1:5], ("23:57:00", "", "", "00:06:00"), strict=True):
        row[1:3] = [time, time]
    (duty,) = instance_of(write_town(tmp_path, tables)).duties
    assert duty.earliest_s[-5:-1] - 86_400 == pytest.approx([-180, 0, 180, 360], abs=1)


@pytest.mark.parametrize(
    ("table", "row", "column", "value", "text"),
    [
        ("stop_times", 3, 1, "6h", r'stop_times.txt, line 4: arrival_time "6h" is not a time'),
        ("stops", 2, 3, "x", r'stops.txt, line 3: stop_lat "x"'),
        ("stops", 2, 3, 120, "swapped"),
        ("routes", 1, 3, 2, "no bus routes"),
        ("trips", 0, 1, "service", "no column service_id"),
        ("calendar", 1, 8, "soon", "calendar.txt, line 2"),
    ],
)
def test_faults_name_their_place(tmp_path, table, row, column, value, text):
    tables = feed_tables()
    tables[table][row][column] = value
    with pytest.raises(InputError, match=text):
        read(write_feed(tmp_path, tables))


def test_limits_are_enforced_before_the_work(tmp_path, monkeypatch):
    repeats = [["trip_id", "start_time", "end_time", "headway_secs"], ["t0", "0:00:00", "24:00:00", 0.0001]]
    feed = write_feed(tmp_path, feed_tables() | {"frequencies": repeats})
    with pytest.raises(InputError, match="over the limit of 250,000"):
        read(feed)
    monkeypatch.setattr(gtfs_feed, "MAX_UNPACKED_BYTES", 100)
    with pytest.raises(InputError, match="unpacks to over the limit"):
        read(feed)
