import gzip

import numpy as np
import pytest

from coilplan import InputError
from coilplan.geo.locating import locate
from coilplan.geo.matching import match
from coilplan.geo.osm_file import read_roads
from coilplan.geo.plane import Plane
from coilplan.geo.roads import OFF_ROAD, Roads
from coilplan.geo.router import Router
from coilplan.geo.settings import RoadSettings
from coilplan.geo.speeds import speed_kmh
from coilplan.geo.tags import barrier_blocks, bus_directions, folded
from tests.geo.osm import tags_of
from tests.town import lonlat, osm_xml, street_grid

PLANE = Plane(np.array([lonlat(3, 1)]))
BOTH, AHEAD, BACK, CLOSED = (True, True), (True, False), (False, True), (False, False)


@pytest.mark.parametrize(
    ("tags", "directions"),
    [
        ("highway=residential", BOTH),
        ("highway=footway", CLOSED),
        ("building=yes", CLOSED),
        ("highway=service access=private", CLOSED),
        ("highway=primary access=no", CLOSED),
        ("highway=primary access=no psv=yes", BOTH),
        ("highway=primary motor_vehicle=no bus=designated", BOTH),
        ("highway=primary psv=yes bus=no", CLOSED),
        ("highway=pedestrian", CLOSED),
        ("highway=pedestrian bus=yes", BOTH),
        ("highway=busway access=no", BOTH),
        ("highway=bus_guideway oneway=yes", AHEAD),
        ("highway=primary oneway=-1", BACK),
        ("highway=primary junction=roundabout", AHEAD),
        ("highway=motorway", AHEAD),
        ("highway=primary oneway=yes oneway:bus=no", BOTH),
        ("highway=primary oneway=yes oneway:psv=no", BOTH),
        ("highway=primary oneway=yes busway=opposite_lane", BOTH),
        ("highway=primary oneway=yes busway:left=lane busway:right=lane", BOTH),
        ("highway=primary oneway=yes busway:right=lane", AHEAD),
        ("highway=primary oneway:bus=yes", AHEAD),
        ("highway=Primary oneway=True", AHEAD),
        ("highway=primary access=NO", CLOSED),
        ("highway=primary oneway=reversible", CLOSED),
        ("highway=primary oneway=reversible oneway:bus=no", BOTH),
        ("highway=primary oneway=alternating", BOTH),
        ("highway=primary oneway=yes bus:lanes:backward=designated", BOTH),
        ("highway=primary oneway=yes psv:lanes:backward=no|no", AHEAD),
        ("highway=primary oneway=yes psv:lanes=|designated", AHEAD),
        ("highway=primary oneway=yes access=no lanes:bus:backward=1", BACK),
        ("highway=primary oneway=-1 bus:forward=yes", BOTH),
        ("highway=primary oneway=-1 bus:backward=yes", BACK),
        ("highway=primary motor_vehicle=no psv:lanes=no|designated", BOTH),
        ("highway=primary access:lanes=no|yes", BOTH),
        ("highway=primary bus:lanes=no|", BOTH),
        ("highway=primary bus:lanes:forward=no|no", BACK),
        ("highway=primary motor_vehicle:backward=no", AHEAD),
        ("highway=primary motor_vehicle:backward=no psv=yes", BOTH),
        ("highway=primary access=no bus:forward=yes", AHEAD),
        ("highway=primary bus=yes bus:forward=no", BACK),
    ],
)
def test_where_a_bus_may_drive(tags, directions):
    assert bus_directions(folded(tags_of(tags))) == directions


@pytest.mark.parametrize(
    ("tags", "kmh"),
    [
        ("maxspeed=30", 30),
        ("maxspeed=25MPH", 40.2336),
        ("maxspeed=0", 60),
        ("maxspeed=signals", 60),
        ("maxspeed=DE:urban", 50),
        ("maxspeed=DE:rural", 100),
        ("maxspeed=DE:zone30", 30),
        ("maxspeed=DE:zone:20", 20),
        ("maxspeed=walk", 7),
        ("maxspeed=none", 130),
        ("zone:maxspeed=DE:30", 30),
        ("maxspeed:type=GB:zone20", 32.18688),
        ("maxspeed=40 maxspeed:type=DE:urban", 40),
        ("maxspeed=100 maxspeed:bus=80", 80),
        ("maxspeed=50 maxspeed:forward=30 maxspeed:backward=70", 30),
    ],
)
def test_speed_limits(tags, kmh):
    assert speed_kmh(folded(tags_of(f"highway=primary {tags}"))) == pytest.approx(kmh)


@pytest.mark.parametrize(
    ("tags", "blocks"),
    [
        *((f"barrier={kind}", False) for kind in ("gate", "lift_gate", "cattle_grid", "toll_booth", "kerb", "yes")),
        ("barrier=Bollard", True),
        ("barrier=block foot=yes", True),
        ("barrier=bollard psv=yes access=no", False),
        ("barrier=bollard bollard=rising", False),
        ("barrier=bus_trap motor_vehicle=no", False),
        ("barrier=bus_trap bus=no", True),
        ("barrier=gate access=private", True),
        ("barrier=gate locked=yes", True),
    ],
)
def test_barriers(tags, blocks):
    assert barrier_blocks(folded(tags_of(tags)), on_bus_road=False) == blocks


def roads_of(ways, tmp_path):
    (tmp_path / "roads.osm.gz").write_bytes(gzip.compress(osm_xml(ways)))
    return Roads(read_roads(tmp_path / "roads.osm.gz"), PLANE, 1.0, 100)


def metres(*points):
    return PLANE.metres(np.array([lonlat(*point) for point in points]))


def test_a_clipped_way_keeps_its_inside(tmp_path):
    text = osm_xml(street_grid()[:1]).replace(b'<nd ref="4" />', b'<nd ref="999" />')
    (tmp_path / "roads.osm").write_bytes(text)
    assert [road.node_ids for road in read_roads(tmp_path / "roads.osm")] == [[1, 2, 3], [5, 6, 7]]


@pytest.mark.parametrize(
    ("content", "text"),
    [(b"nonsense", "not readable"), (osm_xml([([(0, 0), (1, 0)], {"highway": "path"})]), "no road")],
)
def test_useless_road_files(tmp_path, content, text):
    (tmp_path / "roads.osm").write_bytes(content)
    with pytest.raises(InputError, match=text):
        read_roads(tmp_path / "roads.osm")


def matched_to(roads, stops, shape=None):
    on_shape = None if shape is None else locate(stops, shape, whole=True)
    return match(roads, stops, on_shape, np.full(len(stops) - 1, 5000.0), RoadSettings())


def test_stops_go_to_the_carriageway_that_leads_on(tmp_path):
    east, west = [(x, 0) for x in range(5)], [(x, 0.04) for x in range(4, -1, -1)]
    roads = roads_of([([*east, *west, east[0]], {"highway": "primary", "oneway": "yes"})], tmp_path)
    matched = matched_to(roads, metres((0.5, 0.03), (2, 0.03), (3.5, 0.03)))  # nearer the westbound side
    assert [round(leg.length_m) for leg in matched.legs] == [750, 750]
    assert all(roads.vectors[spot.edge][0] > 0 for spot in matched.spots)


def test_a_trip_follows_its_shape(tmp_path):
    roads, stops = roads_of(street_grid(), tmp_path), metres((0, 1), (2, 1))
    shape = metres((0, 1), (0, 2), (2, 2), (2, 1)) + 6
    for given, length_m in ((None, 1000), (shape, 2000), (shape + 9000, 1000)):
        (leg,) = matched_to(roads, stops, given).legs
        assert leg.length_m == pytest.approx(length_m, abs=15)
        assert not leg.off_road


def test_a_stop_far_from_any_road_is_joined_by_a_straight_line(tmp_path):
    matched = matched_to(roads_of(street_grid(), tmp_path), metres((0, 2), (1, 2), (1, 4)))
    assert matched.spots[2].edge == OFF_ROAD
    assert [(round(leg.length_m, -1), leg.off_road) for leg in matched.legs] == [(500, False), (1300, True)]


def test_empty_runs_keep_to_one_way_streets(tmp_path):
    ring = [(0, 0), (1, 0), (2, 0), (2, 1), (0, 1), (0, 0)]
    roads = roads_of([(ring, {"highway": "primary", "oneway": "yes", "maxspeed": "36"})], tmp_path)
    first, second = (roads.spot(point, 50) for point in metres((0.5, 0), (1.5, 0)))
    router = Router(roads, 1.3)
    for backwards in (False, True):
        paths = (router.route(first, second, backwards=backwards), router.route(second, first, backwards=backwards))
        assert [(round(path.length_m, -1), round(path.time_s)) for path in paths] == [(500, 50), (2500, 250)]


def test_each_direction_has_its_speed_and_bridges_are_known(tmp_path):
    street = {"highway": "primary", "maxspeed:forward": "36", "maxspeed:backward": "72"}
    others = [{"bridge": "viaduct"}, {"tunnel": "Yes"}, {"tunnel": "building_passage"}, {"bridge": "no"}]
    roads = roads_of([([(x, 0), (x + 1, 0)], street | own) for x, own in enumerate(others)], tmp_path)
    assert roads.off_ground.tolist() == [True, True, False, False]
    assert roads.speeds_ms.tolist() == np.where(roads.vectors[:, 0] > 0, 10, 20).tolist()
