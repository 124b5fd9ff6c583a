"""Give each way a height profile that starts and ends at the heights of its stops."""

import itertools
from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from coilplan.errors import InputError
from coilplan.findings import Notes
from coilplan.geo.grading import limit_profile, limit_rises, road_heights_m
from coilplan.geo.path_graph import PathGraph, expand
from coilplan.geo.plane import Plane, norms
from coilplan.geo.rasters import raster_files, sample_heights_m, tile_names
from coilplan.geo.settings import RoadSettings
from coilplan.network_build.network import Lines
from coilplan.optimize.instance import NONE, Link, Pass, Way

_INSIDE_M = 1e-6
_SUNKEN_SHARE = 0.1  # with more of its roads below sea level, a town really lies there


def ground_heights_m(
    graph: PathGraph, plane: Plane, settings: RoadSettings, downloads: Path, notes: Notes
) -> np.ndarray:
    """The raster's height at each vertex, or NaN."""
    lonlats = plane.degrees(graph.points)
    if settings.elevation == "download":
        from coilplan.geo.download import download_tiles

        source, files = settings.elevation_url, download_tiles(tile_names(lonlats), settings, downloads, notes)
        name = "The download"
    else:
        source = str(settings.elevation)
        name, files = Path(source).name, raster_files(Path(source))
    ground_m = sample_heights_m(files, lonlats, notes)
    if np.isnan(ground_m).all():
        raise InputError(
            f"{source} has no heights for this town, which is near {plane.centre[1]:.3f}, {plane.centre[0]:.3f}. Set"
            f' roads.elevation to a raster that covers it ({", ".join(tile_names(lonlats))} in SRTM), or to "none".'
        )
    on_ground = graph.edges[~graph.off_ground]
    shares = _lengths_m(graph, on_ground)
    shares /= shares.sum()
    if (missing := shares @ np.isnan(ground_m[on_ground]).mean(axis=1)) >= 0.001:
        notes.append(
            f"{name} has no heights for {missing:.1%} of the roads that are driven. Those run evenly between the known"
            " heights, and are level beyond them."
        )
    is_sunken = shares @ (ground_m[on_ground] < 0).mean(axis=1) > _SUNKEN_SHARE
    return ground_m if is_sunken else np.maximum(ground_m, 0)  # a road on the shore is not on the sea bed


def way_profiles(
    graph: PathGraph,
    ground_m: np.ndarray,
    links: Sequence[Link],
    link_stops: Sequence[tuple[int, int]],
    way_parts: np.ndarray,
    max_gradient: float,
) -> Lines:
    """The (metres along, height) of each way. `way_parts` indexes the graph's paths."""
    way_stops = np.repeat(link_stops, [len(link) for link in links], axis=0)
    lengths_m = np.array([way.length_m for link in links for way in link])
    nodes, stop_nodes = _nodes(graph, way_parts, way_stops)
    # A way may be shorter than its path, as when the duties give its length. Its stops must be within reach even so.
    pairs = np.vstack([nodes[graph.edges], stop_nodes[way_stops]])
    most_m = max_gradient * np.r_[_lengths_m(graph, graph.edges), lengths_m]
    heights_m = limit_rises(road_heights_m(graph, nodes, ground_m), pairs, most_m)
    profiles = _joined(*graph.profiles(heights_m[nodes]), way_parts, lengths_m)
    run_m, rise_m = np.diff(profiles.points, axis=0).T
    too_steep = np.abs(rise_m) > max_gradient * run_m + 1e-9
    too_steep[profiles.starts[1:-1] - 1] = False
    for way in np.unique(np.searchsorted(profiles.starts, np.flatnonzero(too_steep), side="right") - 1):
        profiles[way][:, 1] = limit_profile(profiles[way], max_gradient)
    return profiles


def _lengths_m(graph: PathGraph, edges: np.ndarray) -> np.ndarray:
    return norms(graph.points[edges[:, 1]] - graph.points[edges[:, 0]])


def _nodes(graph: PathGraph, way_parts: np.ndarray, way_stops: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The node of each vertex and of each stop. All places of a stop are one node, as are ends that meet in a way."""
    vertices, used = len(graph.points), way_parts != NONE
    firsts, lasts = graph.first_vertices[way_parts], graph.last_vertices[way_parts]
    way_ends = lasts[np.arange(len(lasts)), used.sum(axis=1) - 1]
    stops, numbers = np.unique(way_stops.ravel(), return_inverse=True)
    tails = np.r_[firsts[:, 0], way_ends, lasts[:, :-1][used[:, 1:]]].astype(np.int32)
    heads = np.r_[vertices + numbers[0::2], vertices + numbers[1::2], firsts[:, 1:][used[:, 1:]]].astype(np.int32)
    same = csr_array((np.ones(len(tails)), (tails, heads)), (vertices + len(stops),) * 2)
    nodes = connected_components(same, directed=False)[1].astype(np.int64)
    stop_nodes = np.full(stops.max() + 1, NONE)
    stop_nodes[stops] = nodes[vertices:]
    return nodes[:vertices], stop_nodes


def _joined(points: np.ndarray, counts: np.ndarray, way_parts: np.ndarray, lengths_m: np.ndarray) -> Lines:
    """The profiles of each way's paths one after another, stretched to the way's length."""
    starts, used = np.cumsum([0, *counts]), way_parts != NONE
    parts_m = points[starts[1:] - 1, 0][way_parts] * used
    ends_m = np.cumsum(parts_m, axis=1)
    repeated = np.arange(way_parts.shape[1]) > 0  # a later part's first point is the last of the one before
    sizes = (counts[way_parts] - repeated) * used
    slot, step = expand(sizes.ravel())
    way, part = np.divmod(slot, way_parts.shape[1])
    joined = points[starts[way_parts[way, part]] + repeated[part] + step]
    along_m = joined[:, 0] + np.where(part > 0, ends_m[way, part - 1], 0)
    joined[:, 0] = along_m / np.maximum(ends_m[way, -1], 1e-9) * lengths_m[way]
    way_starts = np.r_[0, np.cumsum(sizes.sum(axis=1))]
    joined[way_starts[1:] - 1, 0] = lengths_m
    return Lines(joined, way_starts)


def with_even_passes(links: Sequence[Link], profiles: Lines) -> tuple[Link, ...]:
    """The links with their passes cut at the points of the profiles, so that each pass has one gradient."""
    index = itertools.count()
    return tuple(tuple(_cut_passes(way, profiles, next(index)) for way in link) for link in links)


def _cut_passes(way: Way, profiles: Lines, index: int) -> Way:
    if not way.passes:
        return way
    points_m, passes = profiles[index][:, 0].tolist(), []
    for whole in way.passes:
        end_m = whole.at_m + whole.length_m
        inside_m = points_m[bisect_right(points_m, whole.at_m + _INSIDE_M) : bisect_left(points_m, end_m - _INSIDE_M)]
        if not inside_m:
            passes.append(whole)
            continue
        pace = whole.time_s / whole.length_m
        for from_m, to_m in itertools.pairwise([whole.at_m, *dict.fromkeys(inside_m), end_m]):
            passes.append(
                Pass(
                    whole.lane,
                    whole.segment,
                    at_m=from_m,
                    at_s=whole.at_s + (from_m - whole.at_m) * pace,
                    length_m=to_m - from_m,
                    time_s=(to_m - from_m) * pace,
                )
            )
    return way._replace(passes=tuple(passes))
