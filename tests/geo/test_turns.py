import numpy as np
import pytest

from coilplan.geo.osm_file import read_roads
from coilplan.geo.plane import Plane
from coilplan.geo.roads import Roads
from coilplan.geo.router import Router
from tests.geo.osm import node, relation, way, write_osm
from tests.town import lonlat

PLANE = Plane(np.array([lonlat(1, 1)]))
LEFT = "w1121:from n21:via w2122:to"  # eastwards into the junction (2, 1), and on to the north


def grid(tmp_path, *relations, notes=None):
    """Junctions 500 m apart. That at (2, 1) is node 21, and way 1121 leads to it, with a node 25 m from each end."""
    points = [(x, y) for x in range(1, 5) for y in range(1, 4)]
    elements = [node(f"{x}{y}", *lonlat(x, y)) for x, y in points]
    for x, y in points:
        for u, v in {(x + 1, y), (x, y + 1)}.intersection(points):
            name = f"{x}{y}{u}{v}"
            elements += [
                node(f"{name}{i}", *lonlat(x + (u - x) * s, y + (v - y) * s)) for i, s in ((1, 0.05), (2, 0.95))
            ]
            elements.append(way(name, [f"{x}{y}", f"{name}1", f"{name}2", f"{u}{v}"]))
    return Roads(read_roads(write_osm(tmp_path, *elements, *relations), notes=notes), PLANE, 1.0, 100)


def lengths_m(roads, start, end):
    """Sought from either end, which must make no difference."""
    spots = [roads.spot(PLANE.metres(np.array(lonlat(*point))), 50) for point in (start, end)]
    router = Router(roads, 1.3)
    return {round(router.route(*spots, backwards=backwards).length_m, -1) for backwards in (False, True)}


@pytest.mark.parametrize(
    ("tags", "binds"),
    [
        ("type=restriction restriction=No_Left_Turn", True),
        ("type=restriction restriction:bus=no_left_turn", True),
        ("type=restriction:bus restriction=no_left_turn", True),
        ("type=restriction restriction=no_left_turn except=bicycle", True),
        ("type=restriction restriction=no_left_turn except=bicycle;psv", False),
        ("type=restriction restriction=no_left_turn except=bus", False),
        ("type=restriction restriction:hgv=no_left_turn", False),
        ("type=restriction:hgv restriction=no_left_turn", False),
        ("type=restriction restriction=no_left_turn hour_on=7", False),
        ("type=restriction restriction=only_left_turn", False),
    ],
)
def test_a_bus_goes_round_the_block_and_does_not_turn_in_the_street(tmp_path, tags, binds):
    roads = grid(tmp_path, relation(1, LEFT, tags))
    assert lengths_m(roads, (1.8, 1), (2, 1.2)) == {1800 if binds else 200}
    assert lengths_m(roads, (2, 1.2), (1.8, 1)) == {200}
    assert lengths_m(roads, (1.8, 1), (2, 1)) == {100}


def test_only_straight_on(tmp_path):
    roads = grid(tmp_path, relation(1, "w1121:from n21:via w2131:to", "type=restriction restriction=only_straight_on"))
    assert lengths_m(roads, (1.8, 1), (2.2, 1)) == {200}
    assert lengths_m(roads, (1.8, 1), (2, 1.2)) == {1800}
    assert lengths_m(roads, (1.98, 1), (2, 1.2)) == {1890}


def test_a_restriction_over_a_way_binds_only_those_who_drive_all_of_it(tmp_path):
    roads = grid(tmp_path, relation(1, "w1121:from w2131:via w3132:to", "type=restriction restriction=no_left_turn"))
    assert lengths_m(roads, (1.8, 1), (3, 1.2)) == {1500}
    assert lengths_m(roads, (2.05, 1), (3, 1.05)) == {500}
    assert lengths_m(roads, (1.8, 1), (3.2, 1)) == {700}


def test_a_broken_restriction_is_a_finding(tmp_path):
    notes = []
    broken = relation(7, "w1121:from n33:via w2122:to", "type=restriction restriction=no_left_turn")
    assert lengths_m(grid(tmp_path, broken, notes=notes), (1.8, 1), (2, 1.2)) == {200}
    assert [(note.place, "do not meet" in note.text) for note in notes] == [("roads.osm, relation 7", True)]
