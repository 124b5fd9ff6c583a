"""A map for print, as plain SVG."""

from collections.abc import Sequence

import numpy as np
import shapely
from markupsafe import Markup

from coilplan.maps import palette
from coilplan.maps.svg import pairs, tag
from coilplan.network_build.network import Lines, Network

_WIDTH = 720
_FINE = 2  # roads and routes are snapped to a grid of this many steps to a unit
_MOST_ROADS = 15_000  # beyond which the minor ones only make a grey blur, and a large file
_LABEL = 21  # about the room that a number takes
_INK = "#1f2937"
_METRES_PER_DEGREE = 111_200


def still_map(
    network: Network,
    sites: Sequence[tuple[str, Sequence[float], float]],
    segments: Sequence[tuple[str, np.ndarray, float]],
) -> Markup:
    """Sites and segments come as (label, place, weight); a weight of 1 is the usual size."""
    routes = Lines.of([network.path(link) for link, line in enumerate(network.link_lines) if line])
    built = np.vstack([np.zeros((0, 2)), *(place for _, place, _ in sites), *(line for _, line, _ in segments)])
    points = np.vstack([routes.points, built, *([] if len(routes) else [network.stop_points])])
    depots = network.stop_points[list(network.depots)]
    reach = np.ptp(points, axis=0).max()  # a depot far out of town would shrink the town to a dot
    points = np.vstack([points, depots[(abs(depots - points.mean(axis=0)) <= 1.5 * reach).all(axis=1)]])
    stretch = np.array([np.cos(np.radians(points[:, 1].mean())) if network.geographic else 1.0, -1.0])
    low, high = points.min(axis=0), points.max(axis=0)
    extent = np.maximum((high - low) * abs(stretch), 1e-3)
    size = np.array([_WIDTH, round(float(np.clip(_WIDTH * extent[1] / extent[0], 300, 560)))])
    zoom = (size / extent).min() / 1.14

    def project(places: Sequence[float] | np.ndarray) -> np.ndarray:
        return ((np.asarray(places) - (low + high) / 2) * stretch * zoom + size / 2).round(1)

    def draw(lines: Lines, colour: str, width: float) -> Markup:
        path = _path(Lines(project(lines.points), lines.starts), size)
        return tag("path", d=path, stroke=colour, stroke_width=width * _FINE, transform=f"scale({1 / _FINE})")

    roads = network.roads
    if len(roads) > _MOST_ROADS:
        kept = network.major_roads or _MOST_ROADS
        roads = Lines(roads.points[: roads.starts[kept]], roads.starts[: kept + 1])
    marks = [draw(roads, palette.ROAD, 1), draw(routes, palette.ACCENT, 1.3)]
    for x, y in project(depots).tolist():
        marks.append(tag("path", d=f"M{x} {y}m0-13l13 13-13 13-13-13z", stroke=_INK, stroke_width=2))
    for index, (_, line, weight) in enumerate(segments):
        pen = {"stroke": palette.LANE, "stroke_width": round(3 + 5 * weight, 1), "id": f"built-segment-{index}"}
        marks.append(tag("polyline", "", points=pairs(project(line)), **pen))
    labels = [(text, project(place)) for text, place, _ in sites] + [(text, project(at[0])) for text, at, _ in segments]
    leaders, numbers = _labels([label for label in labels if label[0]], size)
    marks += leaders
    shrink = 1 if len(sites) <= 30 else 0.65
    for index, (_, place, weight) in sorted(enumerate(sites), key=lambda site: -site[1][2]):
        (x, y), radius = project(place), round(shrink * (3 + 4 * weight**0.5), 1)
        marks.append(tag("circle", cx=x, cy=y, r=radius, fill=palette.SITE, stroke="white", id=f"built-site-{index}"))
    metres = (_METRES_PER_DEGREE if network.geographic else 1000) / zoom
    marks += [*numbers, *_scale_bar(metres, size[1])]
    view_box = f"0 0 {size[0]} {size[1]}"
    return tag("svg", marks, viewBox=view_box, fill="none", class_="still", role="img", aria_label="Map")


def _path(lines: Lines, size: np.ndarray) -> str:
    """Path data on the fine grid, with each stretch once and none that is out of sight."""
    counts = np.diff(lines.starts)
    points = lines.points[(counts > 1).repeat(counts)]
    if not len(points):
        return ""
    counts = counts[counts > 1]
    shapes = shapely.linestrings(points * _FINE, indices=np.arange(len(counts)).repeat(counts))
    points, owners = shapely.get_coordinates(shapely.simplify(shapes, 0.7, preserve_topology=False), return_index=True)
    points = points.round().astype(np.int64)
    starts, ends = points[:-1], points[1:]
    in_sight = ((np.maximum(starts, ends) >= 0) & (np.minimum(starts, ends) <= size * _FINE)).all(axis=1)
    drawn = (owners[:-1] == owners[1:]) & (starts != ends).any(axis=1) & in_sight
    parts, seen, pen = list[str](), set[tuple[int, ...]](), (0, 0)
    for x, y, to_x, to_y in np.c_[starts, ends][drawn].tolist():
        if (x, y, to_x, to_y) not in seen:
            seen.update(((x, y, to_x, to_y), (to_x, to_y, x, y)))
            move = " " if parts and pen == (x, y) else f"m{x - pen[0]} {y - pen[1]} "
            parts.append(f"{move}{to_x - x} {to_y - y}")
            pen = (to_x, to_y)
    return "".join(parts).replace(" -", "-")


def _labels(labels: list[tuple[str, np.ndarray]], size: np.ndarray) -> tuple[list[Markup], list[Markup]]:
    """Lines to the nearest free spots, and the labels there. Where no spot is free, the label is left out."""
    taken, leaders, texts = np.array([place for _, place in labels]), [], []
    angles = np.radians([-30, -150, 30, 150, -90, 90, 0, 180, -60, -120, 60, 120])
    offsets = np.vstack([radius * _LABEL * np.c_[np.cos(angles), np.sin(angles)] for radius in (1.05, 1.8, 2.6, 3.4)])
    for text, place in labels:
        spots = (place + offsets).round(1)
        free = np.linalg.norm(spots[:, None] - taken, axis=2).min(axis=1) >= _LABEL
        free &= ((spots > _LABEL / 2) & (spots < size - _LABEL / 2)).all(axis=1)
        if free.any():
            x, y = spots[free.argmax()]
            taken = np.vstack([taken, (x, y)])
            end = place + ((x, y) - place) * (1 - 9 / np.linalg.norm((x, y) - place))
            leaders.append(tag("polyline", points=pairs(np.array([place, end])), stroke=_INK, stroke_width=0.7))
            texts.append(tag("text", text, x=x, y=y, text_anchor="middle", dominant_baseline="central"))
    return leaders, texts


def _scale_bar(metres_per_unit: float, height: int) -> list[Markup]:
    lengths_m = [step * 10**power for power in range(7) for step in (1, 2, 5)]
    bar_m = max(length_m for length_m in lengths_m if length_m <= metres_per_unit * _WIDTH / 5)
    return [
        tag("path", d=f"M12 {height - 10}h{bar_m / metres_per_unit:.1f}", stroke=_INK, stroke_width=2),
        tag("text", f"{bar_m / 1000:g} km", x=12, y=height - 17),
    ]
