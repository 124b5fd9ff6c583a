"""The turn restrictions that bind a bus, from OpenStreetMap's relations."""

import itertools
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from coilplan.geo.osm_stream import Member
from coilplan.geo.tags import Tags

_MODES = ("bus", "psv", "motor_vehicle", "vehicle")  # the most specific first
_TIME_KEYS = ("day_on", "hour_on", "time")


class Restriction(NamedTuple):
    """After all but the last of these nodes, a bus must not go to the last, or must go `only` there."""

    node_ids: tuple[int, ...]
    only: bool


class Street(NamedTuple):
    node_ids: list[int]
    forward: bool
    backward: bool


def bus_rule(tags: Tags) -> str | None:
    """The relation's rule for a bus, such as `no_left_turn`; None if it binds others, or only at times."""
    excepted = {mode.strip() for mode in tags.get("except", "").replace(",", ";").split(";")}
    if tags.get("type") not in ("restriction", *(f"restriction:{mode}" for mode in _MODES)):
        return None
    for mode in _MODES:
        if mode in excepted:
            return None
        if rule := tags.get(f"restriction:{mode}"):
            break
    else:
        rule = tags.get("restriction")
    return None if not rule or rule == "none" or rule.endswith("_on_red") or is_timed(tags) else rule


def is_timed(tags: Tags) -> bool:
    """Whether the restriction holds only at times."""
    always = "restriction" in tags or any(f"restriction:{mode}" in tags for mode in _MODES)
    return any(key in tags for key in _TIME_KEYS) or ("restriction:conditional" in tags and not always)


def restrictions_of(rule: str, members: list[Member], streets: Mapping[int, Street]) -> Iterator[Restriction]:
    """Nothing if a bus cannot get there anyway. Raises ValueError with the cause if the relation makes no sense."""
    starts, vias, ends = ([ref for k, ref, r in members if (k, r) == ("w", role)] for role in ("from", "via", "to"))
    via_nodes = [ref for kind, ref, role in members if (kind, role) == ("n", "via")]
    if not rule.startswith(("no_", "only_")):
        raise ValueError(f'"{rule}" is no known rule')
    if not ends:
        raise ValueError('it has no "to" way')
    for start, end in itertools.product(starts, ends):
        if not all(way in streets for way in (start, *vias, end)):
            continue
        first, last = streets[start], streets[end]
        via = _via(first, via_nodes, [streets[way].node_ids for way in vias], last)
        before, after = _beside(first, via[0], arriving=True), _beside(last, via[-1], arriving=False)
        if start == end and not vias and rule == "no_u_turn":
            yield from (Restriction((node, *via, node), only=False) for node in before)
        elif len(before) > 1 or len(after) > 1:
            raise ValueError("one of its ways runs through the junction, so the turn is not clear")
        elif before and after:
            yield Restriction((*before, *via, *after), rule.startswith("only_"))


def _via(first: Street, nodes: list[int], ways: list[list[int]], last: Street) -> list[int]:
    """The nodes from the end of the first street to the start of the last."""
    for node in nodes if nodes and not ways else dict.fromkeys((first.node_ids[-1], first.node_ids[0])):
        chain, left = [node], list(ways)
        while way := next((way for way in left if chain[-1] in (way[0], way[-1])), None):
            chain += (way if way[0] == chain[-1] else way[::-1])[1:]
            left.remove(way)
        if not left and node in first.node_ids and chain[-1] in last.node_ids:
            return chain
    raise ValueError('its "from", "via" and "to" do not meet')


def _beside(street: Street, node: int, *, arriving: bool) -> list[int]:
    """The neighbours of a node from which a bus arrives on this street, or to which it leaves."""
    pairs = list(itertools.pairwise(street.node_ids))
    steps = pairs * street.forward + [(b, a) for a, b in pairs] * street.backward
    return [a if arriving else b for a, b in steps if (b if arriving else a) == node]
