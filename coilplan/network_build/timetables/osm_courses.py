"""From a route relation to what a bus drives: its stops in order, and its line, in one direction or in both."""

import re
from typing import NamedTuple

import numpy as np
import shapely

from coilplan.geo.osm_routes import BusRoute, RouteStop
from coilplan.geo.plane import Plane, norms, points_at, straight_along_m
from coilplan.network_build.timetables.osm_shapes import in_order, joined, length_m, rebuilt

STOP_EVERY_M = 500
_SAME_STOP_M, _SAME_NAME_M = 60.0, 200.0  # how far apart two members may lie and still be one stop
_ON_LINE_M = 150.0
_LEAST_COVER = 0.6  # share of its ways that a rebuilt line must cover; the rest are branches


class Course(NamedTuple):
    stops: list[RouteStop]
    shape: np.ndarray | None


class Reading(NamedTuple):
    courses: list[Course]  # none if the route is of no use
    resorted: bool = False  # its stops were listed out of order
    stopless: bool = False
    cut: bool = False  # by the edge of the data, or by a gap
    unused_share: float = 0.0  # of its ways, which lie on branches


def read_course(route: BusRoute, line: str, *, alone: bool) -> Reading:
    """`alone` says that no other relation has this line, so that an older one stands for both directions."""
    ways = [way for way in route.ways if len(way.lonlats) > 1]
    if not ways and not route.stops:
        return Reading([])
    plane = Plane(np.vstack([*(way.lonlats for way in ways), *(stop.lonlat for stop in route.stops)]))
    version = route.tags.get("public_transport:version", "").strip()
    directed = any(_side(way.role) for way in ways) or any(_side(stop.role) for stop in route.stops)
    may_return = alone and version != "2"
    both = may_return and (version == "1" or directed)
    stops, ordered = _distinct(_by_number(route.stops), plane), in_order(ways)
    pieces = joined([way.lonlats for way in ways])
    lines, cover = (pieces if len(pieces) == 1 else []), 1.0
    repeats = len({way.lonlats.tobytes() for way in ways}) < len(ways)
    if (not ordered or both or len(pieces) > 1) and not repeats:
        found, share = rebuilt(ways)
        if share >= (0.9 if version == "2" or (ordered and not directed) else _LEAST_COVER):
            lines, cover, both = found, share, both or (may_return and not ordered)
    cut = _lacks_stops(route)
    if len({stop.id for stop in stops}) < 2:
        if not pieces:
            return Reading([])
        shapes = lines[: 1 + both] or [max(pieces, key=length_m)]
        courses = [Course(own, shape) for shape in shapes if len(own := _assumed_stops(shape, line)) > 1]
        return Reading(courses, stopless=True, cut=cut or not lines, unused_share=1 - cover)
    if not lines or np.mean(_off_m(stops, lines, plane) <= _ON_LINE_M) < 0.8:
        return _without_line(stops, lines[0] if lines else None, plane, version != "2", both)._replace(cut=cut)
    lines = _facing(lines, stops, plane)
    resorted = _length_m(stops) > 1.1 * length_m(lines[0]) + 2 * _ON_LINE_M
    there_and_back = resorted and _same_stop(stops[0], stops[-1], plane)
    if not resorted and (not both or repeats):
        return Reading([Course(stops, lines[0])], cut=cut, unused_share=1 - cover)
    both = both or there_and_back or (may_return and resorted)
    if both and len(lines) == 1 and not _is_ring(lines[0]) and all(all(way.directions) for way in ways):
        lines = [lines[0], lines[0][::-1]]
    lines = lines[: 1 + both]
    courses = [
        Course(own, shape)
        for shape, side in zip(lines, ("forward", "backward"), strict=False)
        if len(own := _along(shape, stops, side, lines, plane)) > 1
    ]
    return Reading(courses, resorted and not there_and_back, cut=cut, unused_share=1 - cover)


def _without_line(stops: list[RouteStop], shape: np.ndarray | None, plane: Plane, older: bool, both: bool) -> Reading:
    """The stops alone must tell the course."""
    sides = [[stop for stop in stops if _side(stop.role) != other] for other in ("backward", "forward")]
    sides = [own for own in sides if len(own) > 1] if sides[0] != sides[1] else [stops]
    courses, resorted = [], False
    for own in sides or [stops]:
        chain = _chained(own, plane)
        if older and not _same_stop(own[0], own[-1], plane) and _length_m(own) > 2 * _length_m(chain):
            own, resorted = chain, True
        courses.append(Course(own, shape))
    first, last = courses[0].stops, courses[-1].stops
    if len(courses) == 1 and both and not _same_stop(first[0], first[-1], plane):
        courses.append(Course(first[::-1], shape))
    elif len(courses) == 2 and _length_m([first[0], last[0]]) < _length_m([first[0], last[-1]]):
        courses[1] = Course(last[::-1], shape)
    return Reading(courses, resorted)


def _side(role: str) -> str:
    return next((side for side in ("forward", "backward") if side in role), "")


def _lacks_stops(route: BusRoute) -> bool:
    """Whether the file lacks members of the kind that the route has most of: platforms or stop positions."""
    platforms = 2 * sum("platform" in stop.role for stop in route.stops) >= len(route.stops)
    return any(("platform" in role) == platforms or not route.stops for role in route.missing)


def _by_number(stops: list[RouteStop]) -> list[RouteStop]:
    """Roles such as `stop_3` date from when members had no order."""
    numbers = [int(found[0]) for stop in stops if (found := re.search(r"\d{1,6}$", stop.role))]
    return [stops[at] for at in np.argsort(numbers, kind="stable")] if len(numbers) == len(stops) else stops


def _distinct(stops: list[RouteStop], plane: Plane) -> list[RouteStop]:
    """Most stops are listed twice, as the bus's position and as the platform. One is enough."""
    on_platform = ["platform" in stop.role for stop in stops]
    platforms_lead = 2 * sum(on_platform) >= len(stops)
    leading = [stop for stop, own in zip(stops, on_platform, strict=True) if own == platforms_lead]
    in_two_lists = np.count_nonzero(np.diff(on_platform)) == 1
    kept: list[RouteStop] = []
    for at, stop in enumerate(stops):
        if on_platform[at] != platforms_lead:
            near = leading if in_two_lists else [s for s in stops[max(at - 2, 0) : at + 3] if s in leading]
            if any(_same_stop(stop, other, plane) for other in near):
                continue
        if not kept or kept[-1].id != stop.id:
            kept.append(stop)
    return kept


def _same_stop(one: RouteStop, other: RouteStop, plane: Plane) -> bool:
    apart_m = norms(np.diff(_metres([one, other], plane), axis=0))[0]
    return bool(apart_m <= (_SAME_NAME_M if one.name and one.name == other.name else _SAME_STOP_M))


def _metres(stops: list[RouteStop], plane: Plane) -> np.ndarray:
    return plane.metres(np.array([stop.lonlat for stop in stops]))


def _length_m(stops: list[RouteStop]) -> float:
    return length_m(np.array([stop.lonlat for stop in stops]))


def _is_ring(line: np.ndarray) -> bool:
    return bool((line[0] == line[-1]).all())


def _off_m(stops: list[RouteStop], lines: list[np.ndarray], plane: Plane) -> np.ndarray:
    whole = shapely.MultiLineString([plane.metres(line) for line in lines])
    return shapely.distance(whole, shapely.points(_metres(stops, plane)))


def _at_m(stops: list[RouteStop], line: np.ndarray, plane: Plane) -> np.ndarray:
    return shapely.line_locate_point(shapely.LineString(plane.metres(line)), shapely.points(_metres(stops, plane)))


def _facing(lines: list[np.ndarray], stops: list[RouteStop], plane: Plane) -> list[np.ndarray]:
    """The direction that starts nearer the first stop comes first."""
    return sorted(lines, key=lambda line: _at_m(stops[:1], line, plane)[0])


def _along(
    line: np.ndarray, stops: list[RouteStop], side: str, lines: list[np.ndarray], plane: Plane
) -> list[RouteStop]:
    """The stops of one direction in its order, without those that only the other direction passes."""
    own = _off_m(stops, [line], plane) <= _off_m(stops, lines, plane) + _SAME_STOP_M
    kept: list[RouteStop] = []
    for at in np.argsort(_at_m(stops, line, plane), kind="stable"):
        if own[at] and not (kept and _same_stop(kept[-1], stops[at], plane)):
            kept.append(stops[at])
        elif own[at] and _side(stops[at].role) == side:
            kept[-1] = stops[at]
    if _is_ring(line):
        first = int(norms(_metres(kept, plane) - _metres(stops[:1], plane)).argmin())
        return kept[first:] + kept[: first + 1]
    return kept


def _chained(stops: list[RouteStop], plane: Plane) -> list[RouteStop]:
    """From the outermost stop always on to the nearest, turned to start nearer the stop that is listed first."""
    points, left = _metres(stops, plane), list(range(len(stops)))
    order = [left.pop(int(norms(points - points.mean(axis=0)).argmax()))]
    while left:
        order.append(left.pop(int(norms(points[left] - points[order[-1]]).argmin())))
    return [stops[at] for at in (order if order.index(0) <= len(order) / 2 else order[::-1])]


def _assumed_stops(shape: np.ndarray, line: str) -> list[RouteStop]:
    """Evenly spaced stops, named after their place so that routes with a common end share it."""
    along_m = straight_along_m(shape)
    at_m = np.linspace(0, along_m[-1], round(along_m[-1] / STOP_EVERY_M) + 1)
    return [
        RouteStop(f"{lat:.4f}_{lon:.4f}", f"Line {line}, km {metres / 1000:.1f}", (lon, lat))
        for metres, (lon, lat) in zip(at_m, points_at(shape, along_m, at_m).tolist(), strict=True)
    ]
