from dataclasses import replace

from coilplan.optimize.instance import Lane, Pass, Segment, Site
from coilplan.optimize.physical.walker import PhysicalWalker
from coilplan.optimize.solve import Search, solve
from tests.timetables import Departure, bus, timetable


def test_a_detour_that_is_only_driven_for_its_lane_is_handed_on(monkeypatch):
    lane = Lane("L", 0, 600, (Segment(500, 0, "existing"),))
    departures = [Departure("first", "A B A", 60), Departure("second", "A B A", 150)]
    sites = [(Site("S", 0, 60, status="existing"), "Off")]
    places = {"Depot": 0, "A": 0, "B": 10, "Off": -1}
    duties = {"V": ["first", "second"]}
    case = timetable(places, departures, [bus(35), bus(100)], sites=sites, lanes=[(lane, "")], duties=duties)
    over_lane = (Pass(lane=0, segment=0, at_m=0, at_s=0, length_m=500, time_s=60),)
    links = [
        tuple(way._replace(passes=over_lane) if way.length_m == 2000 else way for way in own) for own in case.links
    ]
    taken, start_from = [], PhysicalWalker.start_from
    monkeypatch.setattr(PhysicalWalker, "start_from", lambda *given: taken.append(start_from(*given)) or taken[-1])
    (vehicle,) = solve(replace(case, links=tuple(links)), Search(iterations=200)).plan.vehicles
    assert taken and all(taken)
    assert [charge.charger for charge in vehicle.charges if charge.energy_kwh > 1] == ["L"]
