"""Downloads, against a Nominatim and an Overpass server on loopback."""

import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import unquote_plus

import osmium
import pytest
import shapely

import coilplan
from coilplan import InputError
from coilplan.geo.download import download_roads, download_routes, place_area
from coilplan.geo.osm_file import read_roads
from coilplan.geo.osm_routes import read_bus_routes
from coilplan.geo.settings import RoadSettings
from tests.feeds import LINE, Built, Feed, place
from tests.geo.osm import node, relation, save_as_pbf, service_km, two_streets, way, write_osm
from tests.town import CHARGERS_ONLY, QUICK, feed_tables, lonlat, network_of, osm_xml, street_grid, write_feed


class Server(ThreadingHTTPServer):
    """Answers from `places` and `elements`, after first giving the answers in `trouble`."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), Handler)
        self.places, self.elements, self.trouble, self.requests = [], [], [], 0
        url = f"http://127.0.0.1:{self.server_port}"
        self.settings = {"nominatim_url": url, "overpass_url": url + "/api", "retry_wait_s": 0, "retries": 2}
        self.keys = {f"roads.{key}": value for key, value in self.settings.items()}

    def serve(self, path, bounds):
        outline = shapely.geometry.mapping(shapely.box(*bounds))
        west, south, east, north = map(str, bounds)
        self.places = [
            {
                "osm_type": "relation",
                "importance": 1,
                "lat": south,
                "lon": west,
                "boundingbox": [south, north, west, east],
                "geojson": outline,
            }
        ]
        for item in osmium.FileProcessor(str(path)):
            element = {"id": item.id, "tags": dict(item.tags)}
            if item.is_node():
                self.elements.append(element | {"type": "node", "lon": item.lon, "lat": item.lat})
            elif item.is_way():
                self.elements.append(element | {"type": "way", "nodes": [node.ref for node in item.nodes]})
            else:
                kinds = {"n": "node", "w": "way", "r": "relation"}
                self.elements.append(
                    element
                    | {
                        "type": "relation",
                        "members": [{"type": kinds[m.type], "ref": m.ref, "role": m.role} for m in item.members],
                    }
                )

    def answer(self, query):
        """The ways or relations asked for, with their members, as Overpass's `>` gives them."""
        known = {(each["type"], each["id"]): each for each in self.elements}
        if query.count("relation["):
            found = [
                each for each in self.elements if each["type"] == "relation" and each["tags"].get("route") == "bus"
            ]
            found += [
                known[key]
                for each in found
                for member in each["members"]
                if (key := (member["type"], member["ref"])) in known
            ]
        else:
            found = [each for each in self.elements if each["type"] == "way" and "highway" in each["tags"]]
            found += [each for each in self.elements if "restriction" in query and "restriction" in each["tags"]]
        found = [
            each | {"nodes": [n for n in each["nodes"] if ("node", n) in known]} if "nodes" in each else each
            for each in found
        ]
        found += [known["node", ref] for each in found for ref in each.get("nodes", [])]
        return {"elements": list({(each["type"], each["id"]): each for each in found}.values())}


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.reply(200, json.dumps(self.server.places))

    def do_POST(self):
        query = unquote_plus(self.rfile.read(int(self.headers["Content-Length"])).decode())
        self.reply(
            *(self.server.trouble.pop(0) if self.server.trouble else (200, json.dumps(self.server.answer(query))))
        )

    def reply(self, status, body):
        self.server.requests += 1
        self.send_response(status)
        self.end_headers()
        self.wfile.write(body.encode())

    def log_message(self, *_):
        pass


@pytest.fixture
def server(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with Server() as running:
        threading.Thread(target=running.serve_forever, args=(0.02,), daemon=True).start()
        yield running
        running.shutdown()


@pytest.fixture
def feed_only(server, tmp_path):
    """A study with a feed alone, whose area must come from its stops."""
    (tmp_path / "served.osm").write_bytes(osm_xml(street_grid()))
    server.serve(tmp_path / "served.osm", (*lonlat(-1, -1), *lonlat(7, 3)))
    coilplan.new_study(
        tmp_path / "study", gtfs=write_feed(tmp_path / "feed", feed_tables()), overrides=CHARGERS_ONLY | server.keys
    )
    return tmp_path / "study"


def test_monaco_from_its_name_after_a_429_and_then_offline(server, data, tmp_path):
    server.serve(data / "cities/monaco/roads.osm.pbf", (7.40, 43.72, 7.445, 43.755))
    server.trouble = [(429, "slow down")]
    coilplan.new_study(tmp_path, place="Monaco", overrides=CHARGERS_ONLY | server.keys)
    result = coilplan.run(tmp_path, overrides=QUICK)
    assert sum(len(vehicle.trips) for vehicle in result.plan.vehicles) > 200
    assert any("it is assumed" in note for note in result.notes)
    asked = server.requests
    assert network_of(tmp_path, **{"headways.headway_s": 3600}).trips
    assert server.requests == asked == 4


def test_a_feed_alone_gets_the_roads_around_its_stops(feed_only):
    network = network_of(feed_only)
    assert len(network.roads) == 10
    assert not any("off the road" in note for note in network.notes)


@pytest.mark.parametrize(
    ("trouble", "text", "requests"),
    [
        (
            [(200, '{"elements": [], "remark": "runtime error: Query timed out"}')],
            "only part of the data.*timed out",
            1,
        ),
        ([(504, "")] * 9, "after 3 attempt.*HTTP 504", 3),
        ([(200, '{"elements": [{"type": "no')] * 9, "cut off", 3),
        ([(200, '{"elements": [{"type": "way", "id": 1, "nodes": [1, 2]}]}')] * 9, "incomplete", 3),
        ([(200, '{"elements": []}')], "no usable roads", 1),
        ([(403, "")], "refused", 1),
    ],
)
def test_bad_answers_are_errors_and_are_not_kept(server, feed_only, trouble, text, requests):
    server.trouble = list(trouble)
    with pytest.raises(InputError, match=text):
        network_of(feed_only)
    assert server.requests == requests
    assert not list(feed_only.glob("downloads/*"))


def test_an_area_is_looked_up_by_name_once(server, tmp_path):
    (tmp_path / "served.osm").write_bytes(osm_xml(street_grid()))
    server.serve(tmp_path / "served.osm", (*place(-1, -1), *place(5, 1)))
    feed = Feed(LINE | {"X": (0, 40), "Y": (1, 40)}).there_and_back().trip("far", "XY", 480)
    study = feed.study(tmp_path, area="Town", overrides=server.keys)
    assert [Built(study).trips, Built(study, **{"timetable.late_s": 5}).trips] == [["t1", "t2"]] * 2
    assert server.requests == 1


def test_an_unknown_place(server, tmp_path):
    with pytest.raises(InputError, match='No area called "Nowhere"'):
        place_area("Nowhere", RoadSettings(**server.settings), tmp_path)


def test_real_answers_keep_their_one_way_streets(server, data, tmp_path):
    server.places = json.loads((data / "osm-api/piedmont-nominatim.json").read_text())
    answer = (data / "osm-api/piedmont-overpass.json").read_text()
    server.trouble = [(200, answer)]
    settings = RoadSettings(**server.settings)
    roads = read_roads(download_roads(place_area("Piedmont", settings, tmp_path), settings, tmp_path))
    ways = [
        way for way in json.loads(answer)["elements"] if way["type"] == "way" and way["tags"].get("oneway") == "yes"
    ]
    one_way = {pair for way in ways for pair in zip(way["nodes"], way["nodes"][1:], strict=False)}
    ours = {tuple(road.node_ids[:2]) for road in roads if not road.backward}
    assert len(roads) > 200
    assert len(ours & one_way) > 0.9 * len(ours) > 10


AREA = shapely.box(9.9, 49.9, 10.1, 50.1)


def test_a_download_gives_the_roads_that_a_file_gives(server, tmp_path):
    turn = relation(1, "w2:from n1:via w1:to", "type=restriction restriction=no_left_turn")
    path = write_osm(tmp_path, *two_streets("oneway=-1 bridge=yes name=Müller&Söhne", "barrier=bollard"), turn)
    server.serve(path, AREA.bounds)
    downloaded = read_roads(download_roads(AREA, RoadSettings(**server.settings), tmp_path / "Müller"))
    assert downloaded == read_roads(path)
    assert len(downloaded) == 3


def test_a_downloaded_turn_restriction_is_kept(server, tmp_path):
    turn = relation(1, "w2:from n1:via w1:to", "type=restriction restriction=no_left_turn")
    server.serve(write_osm(tmp_path, *two_streets(), turn), AREA.bounds)
    roads = read_roads(download_roads(AREA, RoadSettings(**server.settings), tmp_path))
    assert [road.restrictions for road in roads] == [(), (((4, 1, 2), False),)]


def test_a_reversed_one_way_street_is_turned_once(server, tmp_path):
    server.serve(write_osm(tmp_path, *two_streets("oneway=-1")), AREA.bounds)
    assert service_km(tmp_path, None, server.keys)[0] == pytest.approx(6.525, abs=0.01)


def test_a_download_of_the_first_release_stays_in_use(server, tmp_path):
    server.serve(write_osm(tmp_path, *two_streets("oneway=-1")), AREA.bounds)
    settings = RoadSettings(**server.settings)
    fresh = download_roads(AREA, settings, tmp_path / "new")
    elements = two_streets()
    elements[-2] = way(1, [3, 2, 1], "highway=residential oneway=-1")  # as OSMnx had turned it
    early = save_as_pbf(write_osm(tmp_path, *elements), tmp_path / fresh.name.replace(".gz", ".pbf"))
    notes = []
    assert read_roads(download_roads(AREA, settings, tmp_path), notes=notes) == read_roads(fresh)
    assert server.requests == 1
    assert early.name in notes[0]
    assert "afresh" in notes[0]


@pytest.mark.parametrize(("whole", "stops"), [(False, 2), (True, 3)])
def test_routes_are_cut_at_the_place_or_kept_whole(server, tmp_path, whole, stops):
    nodes = [node(number, lon, 50) for number, lon in enumerate((10, 10.05, 10.2), 1)]
    server.serve(write_osm(tmp_path, *nodes, relation(1, "n1:stop n2:stop n3:stop", "route=bus")), AREA.bounds)
    (route,), _ = read_bus_routes(download_routes(AREA, RoadSettings(**server.settings), tmp_path, whole=whole))
    assert len(route.stops) == stops
