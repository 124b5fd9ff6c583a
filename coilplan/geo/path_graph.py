"""Many paths as one undirected graph with short edges, so that paths which share a road share its heights."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import shapely

from coilplan.geo.plane import norms
from coilplan.geo.roads import OFF_ROAD, Path, Roads

_STEP_M, _OFF_ROAD_STEP_M = 40.0, 100.0
_ON_EDGE_M = 3.0
_TOLERANCE_M = 0.5  # of a simplified profile
_STRETCH = 1000.0  # distances are stretched by this, so that simplifying measures only vertically
_PATHS_AT_ONCE = 2000


class PathGraph:
    """A piece joins two points of a path, and is cut into edges of equal length."""

    def __init__(self, paths: Sequence[Path], roads: Roads) -> None:
        points = np.concatenate([path.points for path in paths])
        self._starts = np.cumsum([0, *(len(path.points) for path in paths)])
        centimetres = np.rint(points * 100).astype(np.int64)
        self._vertex, first = _distinct((centimetres[:, 0] << 32) + centimetres[:, 1])
        self.first_vertices = self._vertex[self._starts[:-1]]
        self.last_vertices = self._vertex[self._starts[1:] - 1]
        # Each point has the piece that leads to it. That of a path's first point has no length.
        before = np.roll(self._vertex, 1)
        before[self._starts[:-1]] = self.first_vertices
        low, high = np.minimum(before, self._vertex), np.maximum(before, self._vertex)
        self._piece, sample = _distinct(low * len(first) + high)
        low, self._high, corners = low[sample], high[sample], points[first]
        owner = np.searchsorted(self._starts, sample, side="right") - 1
        road_edges = np.concatenate([path.edges for path in paths])[np.maximum(sample - owner - 1, 0)]
        vectors = corners[self._high] - corners[low]
        steps_m = np.where(road_edges == OFF_ROAD, _OFF_ROAD_STEP_M, _STEP_M)
        self._counts = np.maximum(np.ceil(norms(vectors) / steps_m), 1).astype(np.int64)
        self._steps_m = norms(vectors) / self._counts
        self._inner = len(corners) + np.cumsum(self._counts - 1) - (self._counts - 1)  # each piece's first new vertex

        piece, step = expand(self._counts)
        is_last = step == self._counts[piece] - 1
        tails = np.where(step == 0, low[piece], self._inner[piece] + step - 1)
        heads = np.where(is_last, self._high[piece], self._inner[piece] + step)
        reached = corners[low[piece]] + vectors[piece] * ((step + 1) / self._counts[piece])[:, None]
        real = tails != heads
        self.points = np.vstack([corners, reached[~is_last]])
        self.edges = np.stack([tails[real], heads[real]], axis=1)
        self.off_ground = _off_ground(roads, road_edges, corners[low] + vectors / 2)[piece[real]]

    def profiles(self, heights_m: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The simplified (metres along, height) of all paths in one array, and how many points each path has."""
        batches = [
            self._profiles(heights_m, self._starts[first : first + _PATHS_AT_ONCE + 1])
            for first in range(0, len(self._starts) - 1, _PATHS_AT_ONCE)
        ]
        return np.concatenate([points for points, _ in batches]), np.concatenate([counts for _, counts in batches])

    def _profiles(self, heights_m: np.ndarray, starts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        point, step = expand(self._counts[self._piece[starts[0] : starts[-1]]])
        point += starts[0]
        piece, target = self._piece[point], self._vertex[point]
        left = self._counts[piece] - 1 - step
        inner = self._inner[piece] + np.where(target == self._high[piece], step, left - 1)
        height_m = heights_m[np.where(left == 0, target, inner)]
        path = np.searchsorted(starts, point, side="right") - 1
        along_m = np.cumsum(self._steps_m[piece])
        along_m -= along_m[np.searchsorted(point, starts[:-1])][path]
        # The third coordinate tells which points are kept. It also keeps a path of no length from being a mere point.
        index = np.arange(len(point))
        lines = shapely.linestrings(along_m * _STRETCH + index * 1e-3, height_m, index, indices=path)
        simple = shapely.simplify(lines, _TOLERANCE_M, preserve_topology=False)
        kept = shapely.get_coordinates(simple, include_z=True)[:, 2].astype(np.int64)
        return np.stack([along_m[kept], height_m[kept]], axis=1), np.bincount(path[kept])


def expand(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For groups of these sizes, each member's group and its place in it."""
    group = np.repeat(np.arange(len(counts)), counts)
    return group, np.arange(len(group)) - (np.cumsum(counts) - counts)[group]


def distinct_points(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each point once, and where each of the given ones is among those."""
    numbers, firsts = _distinct(points[:, 0] + 1j * points[:, 1])
    return points[firsts], numbers


def _distinct(keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A number for each key, and where each number first occurs. Hashing is far quicker here than sorting."""
    numbers = pd.factorize(keys)[0]
    return numbers, np.flatnonzero(np.diff(np.maximum.accumulate(numbers), prepend=-1))


def _off_ground(roads: Roads, edges: np.ndarray, middles: np.ndarray) -> np.ndarray:
    """Whether each piece is on a bridge or in a tunnel."""
    off_ground = np.zeros(len(edges), bool)
    if not roads.off_ground.any():
        return off_ground
    on_road = np.flatnonzero(edges != OFF_ROAD)
    edges, middles = edges[on_road], middles[on_road]
    # A lane's path names its first edge throughout, so a piece that lies beside its edge takes the nearest.
    by_middle_m = sum(norms(roads.points[ends[edges]] - middles) for ends in (roads.tails, roads.heads))
    astray = np.flatnonzero(by_middle_m > roads.lengths_m[edges] + 0.05)
    near = roads.nearby(middles[astray], _ON_EDGE_M)
    order = np.lexsort((near.distance_m, near.owner))
    found, nearest = np.unique(near.owner[order], return_index=True)
    edges[astray[found]] = near.edge[order[nearest]]
    off_ground[on_road] = roads.off_ground[roads.ways[edges]]
    return off_ground
