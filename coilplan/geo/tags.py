"""What OpenStreetMap's tags say about where a bus may drive, and how fast."""

import re
from collections.abc import Mapping

# km/h where no limit is tagged
ROAD_SPEEDS = {
    "motorway": 100,
    "motorway_link": 60,
    "trunk": 80,
    "trunk_link": 50,
    "primary": 60,
    "primary_link": 50,
    "secondary": 50,
    "secondary_link": 40,
    "tertiary": 50,
    "tertiary_link": 40,
    "busway": 50,
    "bus_guideway": 60,
    "unclassified": 40,
    "road": 30,
    "residential": 30,
    "service": 20,
    "living_street": 10,
}
BY_PERMISSION = ("pedestrian", "track")  # closed unless tagged open for buses
MINOR_ROADS = {"unclassified", "road", "residential", "service", "living_street", *BY_PERMISSION}
_ACCESS_KEYS = ("bus", "psv", "motor_vehicle", "vehicle", "access")  # the most specific first
_CLOSED = {"no", "private", "agricultural", "forestry", "emergency", "military", "delivery"}
_BUS_LANE_KEYS = ("busway", "busway:left", "busway:right")
_CONTRAFLOW_KEYS = ("bus:backward", "psv:backward", "lanes:bus:backward", "lanes:psv:backward")
USED_KEYS = (
    *("highway", "name", "area", "junction", "maxspeed", "service", "oneway", "oneway:bus", "oneway:psv"),
    *_ACCESS_KEYS,
    *_BUS_LANE_KEYS,
    *_CONTRAFLOW_KEYS,
)


def bus_directions(tags: Mapping[str, str]) -> tuple[bool, bool]:
    """Whether a bus may drive along the way's nodes, and against them."""
    if not _is_open(tags):
        return False, False
    implied = tags.get("highway") == "motorway" or tags.get("junction") in ("roundabout", "circular")
    own = tags.get("oneway:bus") or tags.get("oneway:psv")
    oneway = own or tags.get("oneway") or ("yes" if implied else "no")
    contraflow = any(tags.get(key, "").startswith("opposite") for key in _BUS_LANE_KEYS) or any(
        tags.get(key, "no") not in ("no", "0") for key in _CONTRAFLOW_KEYS
    )
    both_sides = tags.get("busway:left") == tags.get("busway:right") == "lane"
    if (contraflow or both_sides) and not own:
        return True, True
    return oneway not in ("-1", "reverse"), oneway not in ("yes", "true", "1")


def _is_open(tags: Mapping[str, str]) -> bool:
    highway = tags.get("highway")
    if (highway not in ROAD_SPEEDS and highway not in BY_PERMISSION) or tags.get("area") == "yes":
        return False
    key = next((key for key in _ACCESS_KEYS if key in tags), None)
    allowed = key is None or not {value.strip() for value in tags[key].split(";")} <= _CLOSED
    if key in ("bus", "psv"):
        return allowed or tags[key] == "private"  # the operator's own bus station
    if highway in ("busway", "bus_guideway"):
        return True
    return allowed and highway in ROAD_SPEEDS and tags.get("service") != "emergency_access"


def speed_kmh(tags: Mapping[str, str]) -> float:
    found = re.match(r"(\d+(?:\.\d+)?)\s*(mph)?", tags.get("maxspeed", ""))
    if found and float(found[1]) > 0:
        return float(found[1]) * (1.609344 if found[2] else 1)
    return ROAD_SPEEDS.get(tags.get("highway", ""), 10)
