from collections import Counter

import pytest

import coilplan
from coilplan.case_studies.prepared import prepare
from coilplan.optimize.solve import Search, solve
from tests.town import CHARGERS_ONLY

# date, trips, km by shapes (None where many stops lie off the roads)
CITIES = {
    "terre-haute": ("2017-09-21", 144, 2870),
    "addison": ("2016-03-03", 142, 2903),
    "monaco": ("2026-01-09", 1409 - 72, 5410),  # without its empty runs
    "laquila": ("2022-02-07", 621, None),
    "tetouan": ("2020-12-01", 2600, 37_333),
    "oaxaca": ("2025-02-06", 15_538, 222_721),
}
FEEDS = {
    "google-sample-feed.zip": ("2007-01-06", 144),
    "grapeline-bom.zip": ("2018-05-26", 6),
    "samtrans-subfolder.zip": ("2017-11-14", 1933),
    "atb-latin1-calendar-dates-only": ("2019-01-02", 832),
    "amazon-shuttle-type700": ("2017-08-01", 442),
    "cairns-past-midnight.zip": ("2014-05-30", 636),
    "redding-blocks.zip": ("2025-05-22", 202),
}


def checked_plan(folder, overrides=CHARGERS_ONLY):
    """The plan, which `solve` has replayed, with its driven and its left-out trips."""
    prepared = prepare(folder, overrides)
    plan = solve(prepared.instance, Search(iterations=10, bound=False)).plan
    return (plan, sum(len(vehicle.trips) for vehicle in plan.vehicles), [*prepared.network.left_out, *plan.left_out])


@pytest.mark.parametrize("city", CITIES)
def test_a_city_accounts_for_every_trip(data, tmp_path, city):
    (date, trips, shapes_km), home = CITIES[city], data / "cities" / city
    coilplan.new_study(tmp_path, gtfs=home / "gtfs.zip", roads=next(home.glob("roads.*")), date=date)
    plan, driven, left_out = checked_plan(tmp_path)
    assert (driven, left_out) == (trips, [])
    assert shapes_km is None or sum(vehicle.service_km for vehicle in plan.vehicles) == pytest.approx(
        shapes_km, rel=0.05
    )


@pytest.mark.parametrize("feed", FEEDS)
def test_a_feed_without_roads_accounts_for_every_trip(data, tmp_path, feed):
    date, trips = FEEDS[feed]
    coilplan.new_study(tmp_path, gtfs=data / "feeds" / feed, roads="none", date=date)
    _, driven, left_out = checked_plan(tmp_path)
    assert driven + len(left_out) == trips
    reasons = Counter("stop time" in entry.reason for entry in left_out)
    assert reasons[True] == (1126 if "samtrans" in feed else 0)
    assert reasons[False] <= 0.05 * trips


@pytest.mark.parametrize(("city", "vehicle"), [("monaco", "shuttle"), ("tetouan", "bus")])
def test_a_city_from_its_osm_file_alone(data, tmp_path, city, vehicle):
    coilplan.new_study(tmp_path, roads=data / "cities" / city / "roads.osm.pbf", vehicle=vehicle)
    plan, driven, left_out = checked_plan(tmp_path, CHARGERS_ONLY if vehicle == "bus" else {})
    assert driven > 200
    assert not left_out
    assert plan.sites
