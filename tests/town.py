"""A tiny town for tests: a grid of 7 by 3 junctions, 500 m apart, with one bus line along the middle."""

import csv
import io
import itertools
import json
import re
from xml.etree import ElementTree

import coilplan
from coilplan.case_studies.prepared import prepare

QUICK = {"search.iterations": 600}
# With these a new study is the paper's problem: fixed duties, one battery, and only chargers and energy to pay for.
CHARGERS_ONLY = {
    "vehicle.kwh_per_km": 1.2,
    "vehicle.auxiliary_kw": 5,
    "vehicle.price": 0,
    "vehicle.battery_kwh": 250,
    "vehicle.battery_price_per_kwh": 0,
    "vehicle.receiver_price": 0,
    "vehicle.max_charge_c": 0,
    "depot.power_kw": 0,
    "depot.plug_price": 0,
    "depot.min_stay_s": 0,
    "costs.interest": 0,
    "costs.driver_per_hour": 0,
    "costs.per_km": 0,
    "rules.reliability": 0,
}
# With these the town's run chooses the fleet, and a bus that plugs in between its trips needs no charger.
WHOLE_COST = {
    "vehicle.price": 450_000,
    "vehicle.battery_kwh": [40, 200],
    "vehicle.battery_price_per_kwh": 200,
    "vehicle.receiver_price": 70_000,
    "depot.power_kw": 100,
    "depot.plug_price": 10_000,
    "costs.interest": 0.04,
    "costs.driver_per_hour": 25,
    "costs.per_km": 0.3,
}
NAMES = ("West", "Mill", "Market", "East")


def lonlat(x, y):
    return round(10 + x * 500 / 71_696, 7), round(50 + y * 500 / 111_229, 7)


def street_grid():
    """Ways as (junctions, tags)."""
    ways = [([(x, y) for x in range(7)], {"highway": "secondary", "name": f"Street {y}"}) for y in range(3)]
    return ways + [([(x, y) for y in range(3)], {"highway": "residential"}) for x in range(7)]


def osm_xml(ways):
    root, ids = ElementTree.Element("osm", version="0.6"), {}
    for point in dict.fromkeys(point for points, _ in ways for point in points):
        ids[point], (lon, lat) = str(len(ids) + 1), lonlat(*point)
        ElementTree.SubElement(root, "node", id=ids[point], lon=str(lon), lat=str(lat))
    for number, (points, tags) in enumerate(ways, 1):
        way = ElementTree.SubElement(root, "way", id=str(number))
        for point in points:
            ElementTree.SubElement(way, "nd", ref=ids[point])
        for key, value in tags.items():
            ElementTree.SubElement(way, "tag", k=key, v=value)
    return ElementTree.tostring(root)


def feed_tables(names=NAMES, line="1"):
    """24 trips of 3 km and 9 minutes, to and fro every 20 minutes from 06:00, on weekdays of January 2026."""
    days = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
    tables = {
        "agency": [["agency_id", "agency_name"], ["a", "Town Buses"]],
        "calendar": [
            ["service_id", *days, "start_date", "end_date"],
            ["week", 1, 1, 1, 1, 1, 0, 0, 20260105, 20260130],
        ],
        "routes": [["route_id", "agency_id", "route_short_name", "route_type"], ["r1", "a", line, 3]],
        "stops": [
            ["stop_id", "stop_name", "stop_lon", "stop_lat"],
            *([f"s{i}", name, *lonlat(2 * i, 1)] for i, name in enumerate(names)),
        ],
        "trips": [["route_id", "service_id", "trip_id", "block_id"], *(["r1", "week", f"t{i}", ""] for i in range(24))],
        "stop_times": [["trip_id", "arrival_time", "departure_time", "stop_id", "stop_sequence"]],
    }
    for trip, order in itertools.product(range(24), range(4)):
        time = "{:02d}:{:02d}:00".format(*divmod(360 + 20 * trip + 3 * order, 60))
        tables["stop_times"].append([f"t{trip}", time, time, f"s{3 - order if trip % 2 else order}", order])
    return tables


def csv_text(rows, **dialect):
    text = io.StringIO()
    csv.writer(text, **dialect).writerows(rows)
    return text.getvalue()


def write_feed(folder, tables):
    folder.mkdir(parents=True, exist_ok=True)
    for name, rows in tables.items():
        (folder / f"{name}.txt").write_bytes(csv_text(rows).encode())
    return folder


def write_town(home, tables=None, **overrides):
    """A study with a 40 kWh bus, which needs a charger. It is the paper's problem."""
    roads = home / "roads.osm"
    roads.write_bytes(osm_xml(street_grid()))
    feed = write_feed(home / "feed", tables or feed_tables())
    keys = CHARGERS_ONLY | {"vehicle.battery_kwh": 40} | overrides
    coilplan.new_study(home / "study", roads=roads, gtfs=feed, overrides=keys)
    return home / "study"


def network_of(study, **overrides):
    return prepare(study, overrides).network


def instance_of(study, **overrides):
    return prepare(study, overrides).instance


def trips_by_duty(instance):
    return {duty.id: [trip.id for trip in duty.trips] for duty in instance.duties}


def set_keys(study, keys):
    """Change the values of dotted keys in the study's file."""
    text = (study / "study.toml").read_text(encoding="utf-8")
    for dotted, value in keys.items():
        section, key = dotted.rsplit(".", 1)
        line = rf"(?ms)^(\[{re.escape(section)}\]$.*?^)(?:# )?{key} =[^\n]*"
        text, count = re.subn(line, rf"\g<1>{key} = {json.dumps(value)}", text, count=1)
        assert count, dotted
    (study / "study.toml").write_text(text, encoding="utf-8")


def append(study, text):
    with (study / "study.toml").open("a", encoding="utf-8") as file:
        file.write(text)
