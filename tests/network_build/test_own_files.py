import json

import geopandas
import pandas as pd
import pyproj
import pytest
import shapely

import coilplan
from coilplan import InputError
from coilplan.case_studies.prepared import prepare
from tests.town import QUICK, csv_text, instance_of, lonlat, network_of

DUTIES = [["vehicle", "stop", "lat", "lon", "time"]] + [
    ["Süd 1", name, *lonlat(x, 1)[::-1], time]
    for name, x, time in [("West", 0, "11:30"), ("East", 6, "12:00"), ("West", 0, "13:30"), ("East", 6, "14:00")]
]


def respelled(change):
    return [DUTIES[0], *([*row[:4], change(row[4])] for row in DUTIES[1:])]


SAVED = {
    "byte-order mark": csv_text(DUTIES).encode("utf-8-sig"),
    "windows-1252": csv_text(DUTIES).encode("cp1252"),
    "utf-16 with tabs": csv_text(DUTIES, delimiter="\t").encode("utf-16"),
    "decimal commas": csv_text(DUTIES, delimiter=";").replace(".", ",").encode(),
    "title and empty rows": csv_text([["Duties, spring"], [], *DUTIES[:2], [""] * 5, *DUTIES[2:]]).encode(),
    "other headers": csv_text([["Vehicle", "Stop Name", "LATITUDE", "Longitude", " Departure "], *DUTIES[1:]]).encode(),
    "seconds": csv_text(respelled(lambda time: time + ":00")).encode(),
    "twelve hours": (
        csv_text(
            respelled(lambda time: f"{(int(time[:2]) - 1) % 12 + 1}{time[2:]} {'AM' if time < '12' else 'PM'}")
        ).encode()
    ),
    "dots": csv_text(respelled(lambda time: time.replace(":", "."))).encode(),
}


def duties_instance(folder, content):
    folder.mkdir(exist_ok=True)
    (folder / "duties.csv").write_bytes(content)
    coilplan.new_study(folder, duties=folder / "duties.csv", roads="none", vehicle="shuttle")
    return instance_of(folder)


@pytest.mark.parametrize("saved", SAVED)
def test_duties_read_the_same_however_they_are_saved(tmp_path, saved):
    (duty,) = duties_instance(tmp_path, SAVED[saved]).duties
    assert duty.id == "Süd 1"
    # 3 km times 1.3 at 15 km/h is 936 s; the rest of each gap is free for charging.
    assert duty.earliest_s[1:-1].tolist() == pytest.approx([41_400, 42_336, 43_200, 44_136, 48_600, 49_536], abs=2)


def test_a_shuttle_from_a_csv_charges_in_its_breaks(tmp_path):
    duties_instance(tmp_path, csv_text(DUTIES).encode())
    plan = coilplan.run(tmp_path, overrides=QUICK | {"vehicle.battery_kwh": 12}).plan
    assert [site.id for site in plan.sites] == ["site-West"]
    assert not plan.splits


@pytest.mark.parametrize(
    ("row", "cells", "text"),
    [
        (0, {4: "when"}, "no header line with the columns"),
        (2, {4: "0.5"}, 'line 3: "0.5" is not a time'),
        (2, {4: "09:00"}, "line 3: vehicle Süd 1 goes back in time"),
        (2, {2: "50 N"}, 'line 3: lat "50 N" is not a number'),
        (2, {2: 10.04, 3: 50.0}, 'line 3: "East" has its latitude and longitude swapped'),
        (2, {1: ""}, 'line 3: "stop" is empty'),
    ],
)
def test_faults_in_duties_name_their_line(tmp_path, row, cells, text):
    rows = [
        [cells.get(at, cell) if index == row else cell for at, cell in enumerate(own)]
        for index, own in enumerate(DUTIES)
    ]
    with pytest.raises(InputError, match=text):
        duties_instance(tmp_path, csv_text(rows).encode())


@pytest.mark.parametrize("suffix", ["gpkg", "geojson", "csv"])
def test_own_candidates_in_another_coordinate_system(study, suffix):
    shapes = [shapely.Point(lonlat(6, 1.02)), shapely.LineString([lonlat(3, 1), lonlat(3.6, 1)])]
    table = {"ID": ["yard", "high-street"], "Status": ["Existing", None], "power_kw": [50, None]}
    frame = geopandas.GeoDataFrame(table, geometry=shapes, crs=4326).to_crs(25832)
    if suffix == "csv":
        frame.to_wkt().to_csv(study / "own.csv", sep=";", index=False)
    else:
        frame.to_file(study / f"own.{suffix}")
    overrides = {"candidates.files": [f"own.{suffix}"], "candidates.crs": "EPSG:25832"}
    instance = prepare(study, overrides | {"candidates.derive": False}).instance
    assert [(site.id, site.status, site.power_kw) for site in instance.sites] == [("yard", "existing", 50)]
    assert [segment.length_m for segment in instance.lanes[0].segments] == pytest.approx([75] * 4, abs=0.2)
    beside = [site.id for site in network_of(study, **overrides).sites]
    assert beside[:2] == ["yard", "site-s0"]
    assert "site-s3" not in beside


@pytest.mark.parametrize("file_format", ["gpkg", "geojson", "csv"])
def test_exported_candidates_come_back_the_same(study, file_format):
    (path,) = coilplan.load(study).export(file_format, candidates=True)
    derived, own = (
        prepare(study).instance,
        prepare(study, {"candidates.files": [path.name], "candidates.derive": False}).instance,
    )
    assert sorted(site.id for site in own.sites) == sorted(site.id for site in derived.sites)
    assert [lane.segments for lane in own.lanes] == [lane.segments for lane in derived.lanes]
    passed_m = [sum(each.length_m for link in case.links for each in link[0].passes) for case in (derived, own)]
    assert passed_m[1] == pytest.approx(passed_m[0], rel=1e-3)
    with pytest.raises(InputError, match="may hold your edits"):
        coilplan.load(study).export(file_format, candidates=True)


@pytest.mark.parametrize(
    ("content", "text"),
    [
        ("id,lat,lon\na,10,50", "line 2: this candidate has its latitude and longitude swapped"),
        ("id,x,y\na,571666,5539110", "set candidates.crs"),
        ("id;lat;lon;price\na;50;10;92.000", "could mean thousands or decimals"),
        ("id,lat,lon,status\na,50,10,maybe", 'line 2: status "maybe"'),
        ("id,lat,lon\na,50,10\na,50,10.01", 'line 3: the id "a" is used twice'),
        ("id,lat,lon\na,50,1,10,2", "more cells than the header"),
        ('id,wkt\na,"POLYGON ((0 0, 1 0, 1 1, 0 0))"', "one point"),
    ],
)
def test_faults_in_candidates_name_their_line(study, content, text):
    (study / "own.csv").write_text(content)
    with pytest.raises(InputError, match=text):
        network_of(study, **{"candidates.files": ["own.csv"]})


def own_sites(study, name, **overrides):
    return network_of(study, **{"candidates.files": [name], "candidates.derive": False}, **overrides).sites


def write_geojson(path, ids, points, encoding="utf-8"):
    features = [
        {"type": "Feature", "properties": {"id": name}, "geometry": {"type": "Point", "coordinates": point}}
        for name, point in zip(ids, points, strict=True)
    ]
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}, ensure_ascii=False), encoding)


@pytest.mark.parametrize("suffix", ["gpkg", "geojson"])
@pytest.mark.parametrize(("kind", "number"), [("Int64", 7), ("Int64", 2**53 + 1), ("float64", 7)])
def test_integer_ids_stay_integers_beside_a_null(study, suffix, kind, number):
    table, points = {"id": pd.array([number, None], kind)}, shapely.points([lonlat(6, 1), lonlat(0, 1)])
    geopandas.GeoDataFrame(table, geometry=points, crs=4326).to_file(study / f"own.{suffix}")
    assert [site.id for site in own_sites(study, f"own.{suffix}")] == [str(number), "own-2"]


def test_the_id_may_be_the_key_of_a_geopackage(study):
    frame = geopandas.GeoDataFrame({"id": [7]}, geometry=[shapely.Point(lonlat(6, 1))], crs=4326)
    frame.to_file(study / "own.gpkg", FID="id")
    assert [site.id for site in own_sites(study, "own.gpkg")] == ["7"]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_geojson_as_editors_save_it(study, encoding):
    write_geojson(study / "own.geojson", [7, "Süd"], [lonlat(6, 1), lonlat(0, 1)], encoding)
    assert [site.id for site in own_sites(study, "own.geojson")] == ["7", "Süd"]


def test_the_studys_crs_applies_to_a_geojson_in_metres_only(study):
    metres = pyproj.Transformer.from_crs(4326, 25832, always_xy=True).transform(*lonlat(6, 1))
    write_geojson(study / "metres.geojson", ["a"], [metres])
    write_geojson(study / "degrees.geojson", ["a"], [lonlat(6, 1)])
    (one,), (other,) = (
        own_sites(study, f"{n}.geojson", **{"candidates.crs": "EPSG:25832"}) for n in ("metres", "degrees")
    )
    assert one.point == pytest.approx(other.point, abs=0.1)
    with pytest.raises(InputError, match=r"set candidates\.crs"):
        own_sites(study, "metres.geojson")
