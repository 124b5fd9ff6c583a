"""Small OpenStreetMap files for tests. Tags are written as `key=value key=value`."""

from xml.sax.saxutils import quoteattr

import osmium

import coilplan
from coilplan.case_studies.prepared import prepare
from tests.town import CHARGERS_ONLY, feed_tables, write_feed

KINDS = {"n": "node", "w": "way", "r": "relation"}


def tags_of(text):
    return text if isinstance(text, dict) else dict(tag.split("=") for tag in text.split())


def _tags(text):
    return "".join(f'<tag k="{key}" v={quoteattr(value)}/>' for key, value in tags_of(text).items())


def node(number, lon, lat, tags=""):
    return f'<node id="{number}" lon="{lon}" lat="{lat}">{_tags(tags)}</node>'


def way(number, nodes, tags="highway=primary"):
    refs = "".join(f'<nd ref="{ref}"/>' for ref in nodes)
    return f'<way id="{number}">{refs}{_tags(tags)}</way>'


def relation(number, members, tags):
    """Members are written as `n1:stop w10:`."""
    listed = (member.split(":", 1) for member in members.split())
    text = "".join(f'<member type="{KINDS[ref[0]]}" ref="{ref[1:]}" role="{role}"/>' for ref, role in listed)
    return f'<relation id="{number}">{text}{_tags(tags)}</relation>'


def write_osm(folder, *elements):
    folder.mkdir(exist_ok=True)
    path = folder / "roads.osm"
    path.write_text("\n".join(['<osm version="0.6">', *elements, "</osm>"]), encoding="utf-8")
    return path


def save_as_pbf(source, path, options="pbf"):
    with osmium.SimpleWriter(osmium.io.File(str(path), options)) as writer:
        for each in osmium.FileProcessor(str(source)):
            writer.add(each)
    return path


def two_streets(direct="", middle=""):
    """From node 1 to node 3 it is 4.3 km by way 1, over node 2, and 6.525 km by way 2."""
    return [
        node(1, 10, 50),
        node(2, 10.03, 50, middle),
        node(3, 10.06, 50),
        node(4, 10, 50.01),
        node(5, 10.06, 50.01),
        way(1, [1, 2, 3], f"highway=residential {direct}"),
        way(2, [1, 4, 5, 3], "highway=residential"),
    ]


def service_km(home, roads, overrides=None):
    """The length of one trip from node 1 to node 3 of `two_streets`, and the notes."""
    tables = feed_tables()
    tables["stops"][1:] = [["w", "West", 10, 50], ["e", "East", 10.06, 50]]
    tables["trips"][2:] = []
    tables["stop_times"][1:] = [["t0", "08:00:00", "08:00:00", "w", 1], ["t0", "08:15:00", "08:15:00", "e", 2]]
    keys = CHARGERS_ONLY | (overrides or {})
    coilplan.new_study(home / "study", gtfs=write_feed(home / "feed", tables), roads=roads, overrides=keys)
    network = prepare(home / "study").network
    lengths_m = [link[0].length_m for link, line in zip(network.links, network.link_lines, strict=True) if line]
    return sum(lengths_m) / 1000, network.notes
