import coilplan
from coilplan.optimize.physical.walker import PhysicalWalker
from coilplan.optimize.solve import Search, solve
from tests.town import instance_of


def test_detours_that_are_only_driven_for_their_lanes_are_handed_on(data, tmp_path, monkeypatch):
    home = data / "cities/tetouan"
    coilplan.new_study(tmp_path, gtfs=home / "gtfs.zip", roads=home / "roads.osm.pbf", date="2020-12-01")
    keys = {f"chargers.lane-{number}.status": "required" for number in range(1, 9)}
    case = instance_of(tmp_path, **keys, **{"vehicle.battery_kwh": [80, 150], "depot.power_kw": 30})
    assert all(len({(way.site, way.lane) for way in link}) == len(link) for link in case.links)
    taken, start_from = [], PhysicalWalker.start_from
    monkeypatch.setattr(PhysicalWalker, "start_from", lambda *given: taken.append(start_from(*given)) or taken[-1])
    solve(case, Search(iterations=1500, bound=False, threads=2))
    assert taken and all(taken)
