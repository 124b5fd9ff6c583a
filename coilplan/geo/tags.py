"""What OpenStreetMap's tags say about where a bus may drive."""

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
_BUS_KEYS = ("bus", "psv")
_ACCESS_KEYS = (*_BUS_KEYS, "motor_vehicle", "vehicle", "access")  # the most specific first
_CLOSED = {"no", "private", "agricultural", "forestry", "emergency", "military", "delivery"}
_BUS_LANE_KEYS = ("busway", "busway:left", "busway:right", "busway:both")
_ONEWAY_KEYS = ("oneway:bus", "oneway:psv", "oneway:motor_vehicle", "oneway:vehicle", "oneway")
ONEWAYS = {
    **dict.fromkeys(("yes", "true", "1"), (True, False)),
    **dict.fromkeys(("-1", "reverse"), (False, True)),
    **dict.fromkeys(("no", "false", "0", "alternating"), (True, True)),
    "reversible": (False, False),  # it changes for hours at a time, so neither direction can be counted on
}
_FOR_BUSES_ONLY = {"bus_trap", "sump_buster"}
_FIXED_BARRIERS = {"block", "jersey_barrier", "planter", "wall", "retaining_wall", "ditch", "debris", "tank_trap"}
# Gates, toll booths, cattle grids, kerbs and unknown kinds close a road only by their access tags.
_SOLID_BARRIERS = {
    *("bollard", "block", "jersey_barrier", "planter", "chain", "rope", "bar", "log", "debris", "tank_trap", "ditch"),
    *("fence", "wall", "retaining_wall", "hedge", "guard_rail", "handrail", "cable_barrier", "barrier_board"),
    *("cycle_barrier", "motorcycle_barrier", "kissing_gate", "wicket_gate", "stile", "horse_stile"),
    *("turnstile", "full-height_turnstile"),
}

Tags = Mapping[str, str]
"""As `folded` gives them."""


def folded(tags: Mapping[str, str]) -> dict[str, str]:
    """The tags with their values in lower case, and without those that are blank."""
    return {key: own for key, value in tags.items() if (own := value.strip().lower())}


def bus_directions(tags: Tags) -> tuple[bool, bool]:
    """Whether a bus may drive along the way's nodes, and against them."""
    highway = tags.get("highway")
    if (highway not in ROAD_SPEEDS and highway not in BY_PERMISSION) or tags.get("area") == "yes":
        return False, False
    key = next((key for key in _ONEWAY_KEYS if tags.get(key) in ONEWAYS), "oneway")
    implied = highway == "motorway" or tags.get("junction") in ("roundabout", "circular")
    forward, backward = ONEWAYS.get(tags.get(key, ""), (True, not implied))
    if key not in _ONEWAY_KEYS[:2]:
        forward, backward = forward or _contraflow(tags, "forward"), backward or _contraflow(tags, "backward")
    return forward and _is_open(tags, "forward"), backward and _is_open(tags, "backward")


def oneway_key(tags: Tags) -> str:
    """The key that should say whether the way is one-way for a bus."""
    return next((key for key in _ONEWAY_KEYS if key in tags), "oneway")


def _contraflow(tags: Tags, direction: str) -> bool:
    """Whether buses have a lane or a permission in the direction that is closed to others."""
    if any(tags.get(key, "").startswith("opposite") for key in _BUS_LANE_KEYS):
        return True
    if tags.get("busway:left") == tags.get("busway:right") == "lane" or tags.get("busway:both") == "lane":
        return True
    return any(
        _allows(mode, tags.get(f"{mode}:{direction}"))
        or _lanes_allow(mode, tags.get(f"{mode}:lanes:{direction}"))
        or tags.get(f"lanes:{mode}:{direction}", "0") not in ("no", "0")
        for mode in _BUS_KEYS
    )


def _is_open(tags: Tags, direction: str) -> bool:
    for mode in _BUS_KEYS:
        if (allowed := _access(tags, mode, direction)) is not None:
            return allowed
    if is_for_buses(tags) or _contraflow(tags, direction):
        return True
    if tags["highway"] in BY_PERMISSION or tags.get("service") == "emergency_access":
        return False
    for mode in _ACCESS_KEYS[2:]:
        if (allowed := _access(tags, mode, direction)) is not None:
            return allowed
    return True


def _access(tags: Tags, mode: str, direction: str) -> bool | None:
    """What the tags of one kind of traffic say, the most specific first; None if nothing."""
    whole = _allows(mode, tags.get(f"{mode}:{direction}") or tags.get(mode))
    lanes = _lanes_allow(mode, tags.get(f"{mode}:lanes:{direction}") or tags.get(f"{mode}:lanes"))
    return whole if lanes is None else lanes


def _allows(mode: str, value: str | None) -> bool | None:
    if not value:
        return None
    if mode in _BUS_KEYS and value == "private":  # the operator's own bus station
        return True
    return not {each.strip() for each in value.split(";")} <= _CLOSED


def _lanes_allow(mode: str, value: str | None) -> bool | None:
    """One open lane is enough. A lane that is left blank follows the way."""
    if not value:
        return None
    lanes = [_allows(mode, lane.strip()) for lane in value.split("|")]
    return True if any(lanes) else None if None in lanes else False


def is_for_buses(tags: Tags) -> bool:
    """Whether the way is expressly meant for buses, or has a lane for them."""
    return (
        tags.get("highway") in ("busway", "bus_guideway")
        or any(tags.get(key) == "lane" for key in _BUS_LANE_KEYS)
        or any(_allows(mode, tags.get(mode)) or tags.get(f"lanes:{mode}", "0") not in ("no", "0") for mode in _BUS_KEYS)
    )


def barrier_blocks(tags: Tags, *, on_bus_road: bool) -> bool:
    """Whether a node stops a bus. On a road that is meant for buses, one that can move is there for the others."""
    barrier = tags.get("barrier", "no")
    mode = next((key for key in _ACCESS_KEYS if key in tags), None)
    lets_buses_pass = barrier in _FOR_BUSES_ONLY or (on_bus_road and barrier not in _FIXED_BARRIERS)
    if barrier == "no" or (mode not in _BUS_KEYS and lets_buses_pass):
        return False
    if mode:
        return not _allows(mode, tags[mode])
    return tags.get("locked") == "yes" or (barrier in _SOLID_BARRIERS and tags.get("bollard") != "rising")


def is_off_ground(tags: Tags) -> bool:
    """Whether the way is a bridge or a tunnel. A passage through a building stays on the ground."""
    return tags.get("bridge", "no") != "no" or tags.get("tunnel", "no") not in ("no", "building_passage")
