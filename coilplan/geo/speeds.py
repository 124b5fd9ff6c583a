"""Speed limits from OpenStreetMap's tags."""

import re
from functools import lru_cache

from coilplan.geo.tags import ROAD_SPEEDS, Tags

_KMH_PER_MPH = 1.609344
_ZONE_KEYS = ("zone:maxspeed", "maxspeed:type", "source:maxspeed", "zone:traffic")
_IN_MPH = ("gb", "uk", "us")
# What most countries mean by a zone. The higher limits matter little, as the vehicle's top speed caps them.
_ZONES_KMH = {
    "walk": 7,
    "living_street": 7,
    "bicycle_road": 30,
    "cyclestreet": 30,
    "urban": 50,
    "rural": 90,
    "trunk": 100,
    "motorroad": 100,
    "expressway": 100,
    "motorway": 120,
    "none": 130,
    "nsl_restricted": 30 * _KMH_PER_MPH,
    "nsl_single": 60 * _KMH_PER_MPH,
    "nsl_dual": 70 * _KMH_PER_MPH,
}
_OWN_ZONES_KMH = {
    **dict.fromkeys(("ru:urban", "by:urban"), 60),
    **dict.fromkeys(("de:rural", "at:rural"), 100),
    **dict.fromkeys(("ch:rural", "dk:rural", "fi:rural", "fr:rural", "nl:rural", "no:rural"), 80),
    **dict.fromkeys(("se:rural", "be-vlg:rural"), 70),
    "be-bru:urban": 30,
}


def speed_kmh(tags: Tags, direction: str = "forward") -> float:
    """The limit for a bus, or else what is usual on that class of road."""
    keys = [key + side for key in ("maxspeed:bus", "maxspeed:psv", "maxspeed") for side in (f":{direction}", "")]
    for key in (*keys, *_ZONE_KEYS):
        if key in tags and (kmh := limit_kmh(tags[key])):
            return kmh
    return ROAD_SPEEDS.get(tags.get("highway", ""), 10)


@lru_cache(maxsize=1024)
def limit_kmh(value: str) -> float | None:
    """One value, such as `30`, `25 mph`, `DE:urban` or `DE:zone30`; None if it names no limit."""
    value = value.split(";")[0].strip().lower()
    if found := re.match(r"(?:([a-z-]+):)??(?:zone:?)?(\d+(?:\.\d+)?)\s*(mph)?", value):
        return float(found[2]) * (_KMH_PER_MPH if found[3] or (found[1] or "")[:2] in _IN_MPH else 1) or None
    return _OWN_ZONES_KMH.get(value) or _ZONES_KMH.get(value.rpartition(":")[2])
