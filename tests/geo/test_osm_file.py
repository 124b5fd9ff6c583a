import bz2
import gzip

import numpy as np
import osmium
import pytest
import shapely

from coilplan import InputError
from coilplan.geo import osm_file, osm_xml
from coilplan.geo.osm_file import read_roads
from coilplan.geo.osm_stream import OsmFile, inside
from tests.geo.osm import node, save_as_pbf, service_km, two_streets, way, write_osm


@pytest.mark.parametrize(
    ("direct", "middle", "km"),
    [
        ("", "barrier=bollard", 6.525),
        ("", "barrier=bus_trap", 4.3),
        ("bus=designated", "barrier=bollard", 4.3),
        ("oneway=Reverse", "", 6.525),
    ],
)
def test_a_trip_goes_round_what_is_closed(tmp_path, direct, middle, km):
    got_km, notes = service_km(tmp_path, write_osm(tmp_path, *two_streets(direct, middle)))
    assert got_km == pytest.approx(km, abs=0.01)
    assert any("node 2 (bollard)" in str(note) for note in notes) == (km > 5 and bool(middle))


def test_a_one_way_street_in_capitals(tmp_path):
    elements = two_streets()
    elements[-2] = way(1, [3, 2, 1], "highway=primary oneway=True")
    assert service_km(tmp_path, write_osm(tmp_path, *elements))[0] == pytest.approx(6.525, abs=0.01)


def test_a_barrier_on_a_junction_closes_only_the_side_street(tmp_path):
    path = write_osm(tmp_path, *two_streets(middle="barrier=block"), way(3, [2, 5], "highway=service"))
    through, _, side = read_roads(path)
    assert through.node_ids == [1, 2, 3]
    assert 2 not in side.node_ids


@pytest.mark.parametrize("mark", ["action='delete' visible='true'", 'visible="false"'])
@pytest.mark.parametrize("pack", [bytes, gzip.compress, bz2.compress])
def test_what_an_editor_deleted_is_gone(tmp_path, mark, pack):
    elements = [f'<node id="9" {mark}/>', *two_streets()]
    elements[-2] = elements[-2].replace("<way", f"<way {mark}")
    path = write_osm(tmp_path, *elements)
    path.write_bytes(pack(path.read_bytes()))
    km, notes = service_km(tmp_path, path)
    assert km == pytest.approx(6.525, abs=0.01)
    assert "2 objects of roads.osm are marked as deleted, and are not used." in notes


def test_new_objects_in_any_order(tmp_path):
    (road,) = read_roads(write_osm(tmp_path, way(-1, [-5, 7]), node(7, 10, 50), node(-5, 10.1, 50)))
    assert road.lonlats == [(10.1, 50), (10, 50)]


def test_values_that_cannot_be_read_are_findings(tmp_path):
    notes = []
    read_roads(write_osm(tmp_path, *two_streets("oneway=yse maxspeed=fast")), notes=notes)
    assert [(note.text.split()[0], note.place, note.lonlat) for note in notes] == [
        (tag, "roads.osm, way 1", (10, 50)) for tag in ('oneway="yse"', 'maxspeed="fast"')
    ]


def test_xml_is_the_same_in_small_pieces(tmp_path, monkeypatch):
    elements = two_streets(middle="barrier=bollard")
    path = write_osm(tmp_path, *elements[:3], f"<!-- {way(9, [1, 5])} {way(8, [1, 5])} -->", *elements[3:])
    whole = read_roads(path)
    for size in range(40, 200, 23):
        monkeypatch.setattr(osm_xml, "_PIECE_BYTES", size)
        assert read_roads(path) == whole
    path.write_text(path.read_text().replace('<nd ref="4"/>', "<nd <"))
    with pytest.raises(InputError, match="line 9,"):
        read_roads(path)


@pytest.mark.parametrize("options", ["pbf", "pbf,pbf_dense_nodes=false", "pbf,pbf_compression=none"])
def test_pbf_nodes_are_where_osmium_puts_them(tmp_path, options):
    random = np.random.default_rng(1)
    ids = np.cumsum(random.integers(1, 1 << 22, 9000))  # more than one block
    lonlats = random.integers((-180e7, -90e7), (180e7, 90e7), (9000, 2)) / 1e7
    source = write_osm(tmp_path, *(node(i, f"{x:.7f}", f"{y:.7f}") for i, (x, y) in zip(ids, lonlats, strict=True)))
    nodes = OsmFile(save_as_pbf(source, tmp_path / "roads.pbf", options)).nodes(inside(None))
    assert np.array_equal(nodes.ids, ids)
    assert np.array_equal(nodes.lonlats, lonlats)


@pytest.mark.parametrize("name", ["roads.osm", "roads.osm.pbf", "roads.osm.gz"])
@pytest.mark.parametrize("damage", [lambda content: content[:-9], lambda content: content[:70] + content[90:]])
def test_a_damaged_file_is_refused(tmp_path, name, damage):
    source = write_osm(tmp_path / "whole", *two_streets())
    path = save_as_pbf(source, tmp_path / name, name.removeprefix("roads."))
    path.write_bytes(damage(path.read_bytes()))
    with pytest.raises(InputError, match=f"{name} is not readable"):
        read_roads(path)


def test_osmium_is_never_given_a_path(tmp_path, monkeypatch):
    """On Windows it cannot open one that is not ASCII."""
    xml = write_osm(tmp_path / "Müller", *two_streets())
    pbf = save_as_pbf(xml, tmp_path / "roads.pbf").rename(xml.with_name("Straßen.osm.pbf"))
    given, processor = [], osmium.FileProcessor
    monkeypatch.setattr(osmium, "FileProcessor", lambda data, kind: given.append(data) or processor(data, kind))
    assert read_roads(xml) == read_roads(pbf)
    assert {type(data) for data in given} == {osmium.io.FileBuffer}


def test_only_the_area_is_kept_and_counts_for_the_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(osm_file, "MAX_ROAD_NODES", 8)
    path = write_osm(tmp_path, *two_streets(), node(8, 12, 50), node(9, 12.1, 50), way(3, [8, 9]))
    assert len(read_roads(path, shapely.box(9, 49, 11, 51))) == 2
    assert service_km(tmp_path, path)[0] == pytest.approx(4.3, abs=0.01)
    with pytest.raises(InputError, match=r"over 8 nodes on roads.*timetable\.area"):
        read_roads(path)


def test_the_roads_reach_a_far_depot(tmp_path):
    path = write_osm(tmp_path, *two_streets(), node(8, 10.3, 50), node(9, 10.6, 50), way(3, [3, 8, 9]))
    _, notes = service_km(tmp_path, path, {"timetable.depot": [50, 10.6]})
    assert not any("have no road" in str(note) for note in notes)
