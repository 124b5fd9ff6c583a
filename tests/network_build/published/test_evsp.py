import numpy as np
import pytest

import coilplan
from coilplan import InputError
from coilplan.case_studies.prepared import prepare
from coilplan.optimize.instance import NONE

# On a line: two depots, three stations, and three trips as (from, to, start, end, energy).
FIXED = [0, 40, 12, 30, 50]
TRIPS = [(20, 0, 600, 640, 25), (0, 10, 500, 520, 12), (35, 5, 550, 595, 31)]


def numbers():
    matrix = np.abs(np.subtract.outer(FIXED + [t[1] for t in TRIPS], FIXED + [t[0] for t in TRIPS])).astype(float)
    matrix[1, 5] = 1e6
    rows = [(0, 1440, 0, 0)] * 5 + [(start, end, end - start, kwh) for _, _, start, end, kwh in TRIPS]
    return [2, 3, 3, 5, 5, *np.ravel(rows), *matrix.ravel(), 150, 0.8]


def prepared(folder, values):
    (folder / "small.txt").write_text(" " + "\n".join(map(str, values)))
    coilplan.new_study(folder, instance=folder / "small.txt")
    return prepare(folder)


def test_the_authors_rules(tmp_path):
    instance = prepared(tmp_path, numbers()).instance
    (vehicle,), chaining, prices = instance.vehicles, instance.chaining, instance.prices
    assert (vehicle.vehicle_cost, vehicle.start_kwh, vehicle.min_kwh, vehicle.kwh_per_km) == (10_000, 150, 0, 1)
    assert vehicle.auxiliary_kw == 0
    assert (prices.per_empty_km, prices.per_km, prices.depot, prices.road) == (1, 0, 0, ((0, 0),))
    assert {(site.status, site.power_kw, site.cost) for site in instance.sites} == {("existing", 75, 0)}
    assert (instance.rules.share_pads, instance.rules.efficiency, instance.rules.align_s) == (False, 1, 0)
    assert (chaining.free, chaining.layover_s, instance.depot_slack_s) == (True, 0, (500 - 40) * 60)


def test_trips_and_their_runs(tmp_path):
    ready = prepared(tmp_path, numbers())
    instance, table = ready.instance, ready.network.trips
    assert [(trip.id, trip.start_s) for trip in table.trips] == [("1", 30_000), ("2", 33_000), ("0", 36_000)]
    assert instance.chaining.link_between(1, 2) == NONE  # 15 minutes, in a gap of 5
    link = instance.chaining.link_between(0, 1)  # the third station is beaten by the second
    assert [(way.site, way.length_m, way.there_s) for way in instance.links[link]] == [
        (NONE, 25_000, 0),
        (0, 25_000, 120),
        (1, 25_000, 1200),
    ]
    assert [way.site for way in instance.links[instance.chaining.link_between(0, 2)]] == [NONE, 0]
    assert len(ready.network.path(link, 1)) == 3
    assert (1, table.first_stop(2)) not in table.run_between
    duty = instance.duty_of("V", [0, 1], 0, depot=1)
    assert [instance.links[link][0].length_m / 1000 for link in duty.links] == [40, 12, 25, 31, 35]


@pytest.mark.parametrize(
    ("at", "value", "text"),
    [(2, 4, "4 trips need"), (7, "x", "only numbers"), (26, 1, "trip 0 ends before"), (-1, 0, "above 0")],
)
def test_a_damaged_file(tmp_path, at, value, text):
    values = numbers()
    values[at] = value
    with pytest.raises(InputError, match=text):
        prepared(tmp_path, values)
