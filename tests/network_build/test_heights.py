"""Height profiles, on small towns whose ground is a function of kilometres east and north."""

import gzip
import shutil
import threading
import zipfile
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pytest
import rasterio
from pyproj import Transformer

import coilplan
from coilplan import InputError
from coilplan.case_studies.prepared import prepare
from coilplan.case_studies.study import load_study
from coilplan.geo.grading import limit_profile, limit_rises
from coilplan.geo.rasters import sample_heights_m, tile_names
from tests.feeds import Built, Feed, place

ORIGIN = np.array(place(0, 0))
DEGREES_PER_KM = np.array(place(1, 1)) - ORIGIN
TILES = tile_names(np.array([place(x, 0) for x in (-0.1, 4)]))


def ramp(x, y):
    return 100 + 50 * x


def hill(x, y):
    return 100 + np.maximum(0, 80 - 100 * np.abs(x - 2))


def geotiff(path, ground, crs="EPSG:4326", span=(-1, 5), **about):
    west, south, east, north = Transformer.from_crs("EPSG:4326", crs, always_xy=True).transform_bounds(
        *place(span[0], -1), *place(span[1], 2)
    )
    transform = rasterio.Affine((east - west) / 600, 0, west, 0, (south - north) / 60, north)
    x, y = np.meshgrid(west + transform.a * (np.arange(600) + 0.5), north + transform.e * (np.arange(60) + 0.5))
    lonlats = np.stack(Transformer.from_crs(crs, "EPSG:4326", always_xy=True).transform(x, y), axis=-1)
    path.parent.mkdir(exist_ok=True)
    with rasterio.open(path, "w", "GTiff", 600, 60, 1, crs, transform, "float32") as raster:
        for name, value in about.items():
            setattr(raster, name, value)
        raster.write(ground(*np.moveaxis((lonlats - ORIGIN) / DEGREES_PER_KM, -1, 0)), 1)
    return path


def tile(name):
    lon = int(name[4:]) + np.linspace(0, 1, 1201)
    return (
        np.tile(ramp((lon - ORIGIN[0]) / DEGREES_PER_KM[0], 0).clip(0, 999).round(), (1201, 1)).astype(">i2").tobytes()
    )


def two_stops(**middle):
    feed = Feed({"A": (0, 0), "E": (4, 0)}).trip("t1", "AE", 480, 12).trip("t2", "EA", 500, 12)
    if not middle:
        return feed.street((0, 0), (4, 0))
    return feed.street((0, 0), (1, 0)).street((1, 0), (2, 0), (3, 0), **middle).street((3, 0), (4, 0))


def outward(built):
    table = built.network.trips
    return built.network.heights(table.courses[table.trips[0].course].links[0])


def built_on(home, ground, feed=None, **about):
    return Built((feed or two_stops()).study(home, elevation=geotiff(home / "ground.tif", ground, **about)))


def assert_sound(network, max_gradient=0.15):
    table = network.trips
    ends = {run.link: (run.start, run.end) for run in (*table.empty_runs, *table.depot_runs)}
    for course in table.courses:
        ends |= {link: course.stops[at : at + 2] for at, link in enumerate(course.links)}
    for trip in table.trips:
        if trip.successor >= 0:
            after = table.courses[table.trips[trip.successor].course]
            ends[trip.successor_link] = table.courses[trip.course].stops[-1], after.stops[0]
    stops_m = {}
    assert len(network.way_heights) == len(network.way_parts)
    for link, stops in ends.items():
        for index, way in enumerate(network.links[link]):
            along_m, heights_m = network.heights(link, index).T
            assert len(along_m) >= 2 and along_m[0] == 0 and along_m[-1] == way.length_m
            assert (np.diff(along_m) >= 0).all()
            assert (np.abs(np.diff(heights_m)) <= max_gradient * np.diff(along_m) + 1e-8).all()
            for stop, height_m in zip(stops, heights_m[[0, -1]], strict=True):
                assert stops_m.setdefault(stop, height_m) == height_m  # so no closed loop gains height
            for each in way.passes:
                assert not ((along_m > each.at_m + 2e-6) & (along_m < each.at_m + each.length_m - 2e-6)).any()
            if (
                way.site >= 0
                and way.there_m == way.length_m
                and np.array_equal(network.path(link, index), network.path(link))
            ):
                assert np.array_equal(network.heights(link, index), network.heights(link))
                assert way.passes == network.links[link][0].passes[: len(way.passes)]


@pytest.mark.parametrize(
    ("ground", "about"),
    [
        (ramp, {}),
        (ramp, {"crs": "EPSG:25832"}),
        (lambda x, y: ramp(x, y) / 0.3048, {"units": ["ft"]}),
        (lambda x, y: ramp(x, y) / 0.3048, {"crs": "EPSG:25832+8228"}),
        (lambda x, y: ramp(x, y) / 0.3048, {"crs": "+proj=utm +zone=32 +datum=WGS84 +units=ft"}),
        (lambda x, y: (ramp(x, y) - 20) * 10, {"scales": [0.1], "offsets": [20]}),
        (lambda x, y: np.where(abs(x - 2) < 0.5, -32768, ramp(x, y)), {}),
        (lambda x, y: np.where(abs(x - 2) < 0.5, 0, ramp(x, y)), {"nodata": 0}),
    ],
    ids=["degrees", "projected", "feet", "vertical feet", "assumed feet", "scaled", "void", "nodata"],
)
def test_a_ramp_keeps_its_whole_climb(tmp_path, ground, about):
    built = built_on(tmp_path, ground, **about)
    assert outward(built)[:, 1] == pytest.approx([100, 300], abs=0.1)
    assert_sound(built.network)


@pytest.mark.parametrize("roads", [True, False])
def test_a_summit_between_two_nodes(tmp_path, roads):
    feed = two_stops()
    feed.ways = feed.ways if roads else []
    built = built_on(tmp_path, hill, feed)
    along_m, heights_m = outward(built).T
    assert 170 < heights_m.max() < 180
    assert along_m[heights_m.argmax()] == pytest.approx(along_m[-1] / 2, abs=100)
    assert_sound(built.network)


@pytest.mark.parametrize(("tags", "sign"), [({"tunnel": "yes"}, 1), ({"bridge": "viaduct"}, -1)])
def test_tunnels_and_bridges_run_from_end_to_end(tmp_path, tags, sign):
    built = built_on(tmp_path, lambda x, y: ramp(x, y) + sign * (hill(x, y) - 100), two_stops(**tags))
    assert outward(built)[:, 1] == pytest.approx([100, 300], abs=0.1)


def test_a_tunnel_under_a_hill_takes_the_energy_of_a_level_road(tmp_path):
    def driving_kwh(name, **tags):
        (home := tmp_path / name).mkdir()
        study = two_stops(**tags).study(home, elevation=geotiff(home / "ground.tif", hill))
        keys = {"kwh_per_km": "none", "battery_kwh": 100, "auxiliary_kw": 0, "drag_area_m2": 0, "heater": "fuel"}
        keys |= {"cooling_kw_per_c": 0}
        case = prepare(study, {f"vehicle.{key}": value for key, value in keys.items()}).instance
        return case.energy(case.vehicles[0]).use_kwh[case.ways.first_way[case.chaining.table.courses[0].links[0]]]

    # 13.5 t drive 4 km at 20 km/h, and halt 3 times from 40 km/h.
    rolling_n, ramps_m = 13_500 * 9.81 * 0.007, 3 * (40 / 3.6) ** 2 / 2
    level_j = (rolling_n * (4000 - ramps_m) + 13_500 * ramps_m) / 0.74 - (13_500 - rolling_n) * ramps_m * 0.73
    assert driving_kwh("under", tunnel="yes") == pytest.approx(level_j / 3.6e6, rel=3e-3)
    assert driving_kwh("over") > level_j / 3.6e6 + 0.5


def test_noise_fades_and_a_cliff_is_graded(tmp_path):
    noise = np.random.default_rng(0).normal
    assert np.diff(outward(built_on(tmp_path, lambda x, y: noise(100, 4, x.shape)))[:, 1]).clip(0).sum() < 8
    geotiff(tmp_path / "ground.tif", lambda x, y: 100.0 + 150 * (x > 2))
    built = Built(tmp_path / "study", **{"roads.max_gradient": 0.1})
    assert outward(built)[[0, -1], 1] == pytest.approx([100, 250], abs=3)
    assert_sound(built.network, 0.1)


def test_the_sea_bed_is_no_road_but_a_town_may_lie_below_the_sea(tmp_path):
    assert abs(outward(built_on(tmp_path, lambda x, y: -80.0 * (abs(x - 2) < 0.1)))[:, 1]).max() < 0.01
    geotiff(tmp_path / "ground.tif", lambda x, y: ramp(x, y) - 350)
    assert outward(Built(tmp_path / "study"))[:, 1] == pytest.approx([-250, -50], abs=0.1)


def test_a_raster_that_misses_the_town(tmp_path):
    built = built_on(tmp_path, ramp, span=(-1, 3))
    assert "ground.tif has no heights for 2" in built.said
    assert outward(built)[[0, -1], 1] == pytest.approx([100, 250], abs=2)
    geotiff(tmp_path / "ground.tif", ramp, span=(7, 9))
    with pytest.raises(InputError, match=r"ground\.tif has no heights for this town"):
        Built(tmp_path / "study")


def test_a_seam_between_two_files(tmp_path):
    files = [geotiff(tmp_path / f"{west}.tif", ramp, span=(west, west + 3)) for west in (-1, 2)]
    x = np.linspace(1.99, 2.01, 21)
    assert sample_heights_m(files, np.array([place(at, 0) for at in x]), []) == pytest.approx(ramp(x, 0), abs=0.01)


@pytest.mark.parametrize("suffix", [".hgt", ".hgt.gz", ".SRTMGL3.hgt.zip"])
def test_srtm_tiles(tmp_path, suffix):
    (folder := tmp_path / "tiles").mkdir()
    for name in TILES:
        (folder / f"{name}{suffix}").write_bytes(gzip.compress(tile(name), 1) if "gz" in suffix else tile(name))
        if "zip" in suffix:
            with zipfile.ZipFile(folder / f"{name}{suffix}", "w") as archive:
                archive.writestr(f"{name}.hgt", tile(name))
    assert outward(Built(two_stops().study(tmp_path, elevation=folder)))[[0, -1], 1] == pytest.approx(
        [100, 300], abs=0.5
    )


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("a.tif", "as a GeoTIFF"),
        ("a.vrt", "as a GeoTIFF"),
        ("a.hgt", "where this tile lies"),
        (f"{TILES[-1]}.hgt", "damaged"),
    ],
)
def test_files_that_are_no_heights(tmp_path, name, message):
    (tmp_path / name).write_text('<VRTDataset rasterXSize="1" rasterYSize="1"><VRTRasterBand band="1"/></VRTDataset>')
    with pytest.raises(InputError, match=f"{name}.*{message}"):
        Built(two_stops().study(tmp_path, elevation=tmp_path / name))


def test_a_build_is_named_by_the_rasters_content(tmp_path):
    study = two_stops().study(tmp_path)

    def name(elevation, **keys):
        return prepare(study, {"roads.elevation": elevation} | keys).build

    assert name(None) == name("NONE", **{"roads.max_gradient": 0.2})
    shutil.copy(geotiff(study / "a.tif", ramp), study / "b.tif")
    assert name(None) != name("a.tif") == name("b.tif") != name(str(geotiff(study / "b.tif", hill)))
    assert prepare(study).network.way_heights is None
    assert prepare(study, {"roads.elevation": "a.tif"}).network.heights(0).shape == (2, 2)


@pytest.mark.parametrize(
    ("arguments", "written"),
    [
        ({}, "download"),
        ({"elevation": "None"}, "none"),
        ({"vehicle": "shuttle"}, "none"),
        ({"roads": "none"}, "none"),
        ({"roads": "none", "elevation": "download"}, "download"),
        ({"overrides": {"roads.overpass_url": "http://127.0.0.1/api"}}, "none"),
    ],
)
def test_what_a_new_study_writes(tmp_path, arguments, written):
    coilplan.new_study(tmp_path, place="Hof", **arguments)
    assert load_study(tmp_path).roads.elevation == written


def test_limits_hold_for_pairs_with_no_room_and_for_squeezed_ways():
    limited_m = limit_rises(np.array([0.0, 10, 10]), np.array([[0, 1], [1, 0], [1, 2]]), np.array([5.0, 0, 20]))
    assert limited_m == pytest.approx([5, 5, 10])
    limited_m = limit_profile(np.array([[0, 0], [100, 50], [200, 5.0]]), 0.1)
    assert limited_m == pytest.approx([0, 10, 5])


class Tiles(BaseHTTPRequestHandler):
    """Gives the answers in the server's `trouble` first."""

    def do_GET(self):
        self.server.asked.append(self.path)
        trouble = self.server.trouble
        status, body = trouble.pop(0) if trouble else (200, gzip.compress(tile(self.path[-14:-7]), 1))
        self.send_response(status)
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_):
        pass


@pytest.fixture
def server(tmp_path, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with ThreadingHTTPServer(("127.0.0.1", 0), Tiles) as running:
        running.asked, running.trouble = [], []
        keys = {"elevation_url": f"http://127.0.0.1:{running.server_port}/skadi", "retry_wait_s": 0, "retries": 1}
        feed = Feed({"A": (-1, 0.1), "E": (4, 0.1)}).trip("t1", "AE", 480, 15)  # across two tiles
        overrides = {f"roads.{key}": value for key, value in keys.items()}
        running.study = feed.study(tmp_path, elevation="download", overrides=overrides)
        threading.Thread(target=running.serve_forever, args=(0.02,), daemon=True).start()
        yield running
        running.shutdown()


def test_a_download_is_retried_and_kept(server):
    server.trouble = [(503, b"")]
    assert outward(Built(server.study))[[0, -1], 1] == pytest.approx([50, 300], abs=0.5)
    assert server.asked == ["/skadi/N50/N50E009.hgt.gz"] * 2 + ["/skadi/N50/N50E010.hgt.gz"]
    assert Built(server.study, **{"roads.elevation_credit": "Survey"}).network.height_credit == "Survey"
    assert len(server.asked) == 3


def test_missing_tiles(server):
    server.trouble = [(404, b"")] * 2
    with pytest.raises(InputError, match="no heights for this town"):
        Built(server.study)
    server.trouble = [(404, b"")]
    said = Built(server.study).said
    assert "no tile N50E009" in said and "% of the roads" in said


@pytest.mark.parametrize(
    "answer",
    [(200, b""), (200, b"<html>"), (200, gzip.compress(bytes(2 * 1201**2))[:-4]), (500, b""), (403, b"")],
    ids=["empty", "page", "cut off", "busy", "refused"],
)
def test_a_broken_answer_is_not_kept(server, answer):
    server.trouble = [answer] * 2
    with pytest.raises(InputError, match=r"N50E009\.hgt\.gz"):
        Built(server.study)
    assert not list(server.study.rglob("*.hgt.gz"))


@pytest.mark.parametrize("roads", ["roads.osm.pbf", None])
def test_monaco(tmp_path, data, roads):
    home = data / "cities" / "monaco"
    sources = {"gtfs": home / "gtfs.zip", "roads": home / roads if roads else "none", "date": "2026-01-09"}
    coilplan.new_study(tmp_path, **sources, elevation=data / "elevation")
    network = prepare(tmp_path).network
    assert_sound(network)
    assert 100 < np.ptp(network.way_heights.points[:, 1]) < 600
    level = prepare(tmp_path, {"roads.elevation": "none"}).network
    for link, before in zip(network.links, level.links, strict=True):
        for way, uncut in zip(link, before, strict=True):
            assert sum(each.time_s for each in way.passes) == pytest.approx(sum(each.time_s for each in uncut.passes))
