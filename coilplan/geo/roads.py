"""The directed graph of what a bus may drive, and places and paths on it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from typing import NamedTuple

import numpy as np
import shapely
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from coilplan.geo.osm_file import Road
from coilplan.geo.plane import Plane, distances_along, norms

OFF_ROAD = -1
_SMALLEST_PART_NODES = 50  # smaller islands, such as a fenced car park, would only trap stops


class Spot(NamedTuple):
    """A place in metres, and the directed edge that it lies on."""

    point: tuple[float, float]
    edge: int = OFF_ROAD


@dataclass(frozen=True, eq=False)
class Path:
    """A polyline in metres with the edge of each piece. A straight stand-in for a road is longer than it looks."""

    points: np.ndarray
    edges: np.ndarray
    length_m: float
    time_s: float  # at empty-running speed

    @cached_property
    def off_road(self) -> bool:
        return bool((self.edges == OFF_ROAD).any())

    @staticmethod
    def joined(paths: Sequence[Path]) -> Path:
        if len(paths) == 1:
            return paths[0]
        points = np.concatenate([paths[0].points[:1], *(path.points[1:] for path in paths)])
        edges = np.concatenate([path.edges for path in paths])
        return Path(points, edges, sum(path.length_m for path in paths), sum(path.time_s for path in paths))


class Nearby(NamedTuple):
    """Pairs of a point and an edge near it."""

    owner: np.ndarray
    edge: np.ndarray
    along_m: np.ndarray  # of the point's foot on the edge
    foot: np.ndarray
    distance_m: np.ndarray
    on_left: np.ndarray


class Roads:
    """Each edge is a straight piece between two OpenStreetMap nodes. With no roads, everything is off-road."""

    OFF_ROAD_KMH = 30.0

    def __init__(self, roads: Sequence[Road], plane: Plane, speed_share: float, max_speed_kmh: float) -> None:
        self.names = [road.name for road in roads]
        self.major = np.array([road.major for road in roads], bool)
        self.off_ground = np.array([road.off_ground for road in roads], bool)  # by way: a bridge or a tunnel
        self.off_road_ms = min(self.OFF_ROAD_KMH, max_speed_kmh) / 3.6
        self.way_of_point = np.repeat(np.arange(len(roads)), [len(road.node_ids) for road in roads])
        lonlats = np.fromiter(chain.from_iterable(chain.from_iterable(road.lonlats for road in roads)), float)
        self.way_points = plane.metres(lonlats.reshape(-1, 2))
        ids = np.array([node for road in roads for node in road.node_ids], np.int64)
        self.node_ids, first, nodes = np.unique(ids, return_index=True, return_inverse=True)
        self.points = self.way_points[first]
        pieces = np.flatnonzero((np.diff(self.way_of_point) == 0) & (np.diff(nodes) != 0))
        allowed = np.array([(road.forward, road.backward) for road in roads], bool).reshape(-1, 2)[
            self.way_of_point[pieces]
        ]
        ahead, back = pieces[allowed[:, 0]], pieces[allowed[:, 1]]
        tails, heads, piece = (
            np.r_[nodes[ahead], nodes[back + 1]],
            np.r_[nodes[ahead + 1], nodes[back]],
            np.r_[ahead, back],
        )
        self._keys, kept = np.unique(tails * len(self.points) + heads, return_index=True)
        connected = self._in_large_parts(tails[kept], heads[kept])
        self._keys, kept = self._keys[connected], kept[connected]
        self.tails, self.heads, self.ways = tails[kept], heads[kept], self.way_of_point[piece[kept]]
        self.vectors = self.points[self.heads] - self.points[self.tails]
        self.lengths_m = np.maximum(norms(self.vectors), 1e-3)
        limits_kmh = np.array([road.speeds_kmh for road in roads]).reshape(-1, 2)
        against = (kept >= len(ahead)).astype(np.int64)
        self.speeds_ms = np.minimum(limits_kmh[self.ways, against] * speed_share, max_speed_kmh) / 3.6
        self.restrictions = [each for road in roads for each in road.restrictions]
        # Edges that follow each other closely on one way share a stretch; matching needs only one of them.
        stretch_m = distances_along(self.way_points)[piece[kept]] if len(kept) else np.zeros(0)
        self.stretches = (self.ways + (stretch_m // 60).astype(np.int64)) * 2 + against
        self.by_length = self._matrix(self.lengths_m, self.tails, self.heads)
        self.by_time = self._matrix(self.lengths_m / self.speeds_ms, self.tails, self.heads)
        self.node_index = KDTree(self.points)
        self._edge_index = shapely.STRtree(
            shapely.linestrings(np.stack([self.points[self.tails], self.points[self.heads]], axis=1))
        )

    def _matrix(self, weights: np.ndarray, tails: np.ndarray, heads: np.ndarray) -> csr_array:
        return csr_array((weights, (tails.astype(np.int32), heads.astype(np.int32))), shape=(len(self.points),) * 2)

    def _in_large_parts(self, tails: np.ndarray, heads: np.ndarray) -> np.ndarray:
        if not len(tails):
            return np.zeros(0, bool)
        _, parts = connected_components(self._matrix(np.ones(len(tails)), tails, heads), connection="strong")
        sizes = np.bincount(parts)
        if sizes.max() == 1:  # nothing but one-way streets without a way back
            return np.ones(len(tails), bool)
        return (parts[tails] == parts[heads]) & (sizes[parts[tails]] >= min(_SMALLEST_PART_NODES, sizes.max()))

    def edges_between(self, tails: np.ndarray, heads: np.ndarray) -> np.ndarray:
        """The edge from each tail to its head, or OFF_ROAD."""
        keys = tails.astype(np.int64) * len(self.points) + heads
        found = np.minimum(self._keys.searchsorted(keys), len(self._keys) - 1)
        return np.where(self._keys[found] == keys, found, OFF_ROAD)

    def nearby(self, points: np.ndarray, radius_m: float) -> Nearby:
        owner, edge = self._edge_index.query(shapely.points(points), "dwithin", radius_m)
        offset, vector, length_m = (
            points[owner] - self.points[self.tails[edge]],
            self.vectors[edge],
            self.lengths_m[edge],
        )
        along_m = np.clip((offset * vector).sum(axis=1) / length_m, 0, length_m)
        foot = self.points[self.tails[edge]] + vector * (along_m / length_m)[:, None]
        on_left = vector[:, 0] * offset[:, 1] > vector[:, 1] * offset[:, 0]
        return Nearby(owner, edge, along_m, foot, norms(points[owner] - foot), on_left)

    def spot(self, point: np.ndarray, radius_m: float) -> Spot:
        """The nearest place on a road, or the point itself if there is none within the radius."""
        near = self.nearby(point[None], radius_m)
        if not len(near.edge):
            return Spot((point[0], point[1]))
        best = near.distance_m.argmin()
        return Spot(tuple(near.foot[best]), int(near.edge[best]))

    def path(self, start: Spot, nodes: Sequence[int] | np.ndarray, end: Spot) -> Path:
        """From a spot through the nodes, which edges join, to another spot."""
        through = np.asarray(nodes, np.int64)
        points, edges = np.empty((len(through) + 2, 2)), np.empty(len(through) + 1, np.int64)
        points[0], points[1:-1], points[-1] = start.point, self.points.take(through, axis=0), end.point
        edges[-1], edges[0] = end.edge, start.edge  # without nodes they are one, and the start's holds
        edges[1:-1] = self._keys.searchsorted(through[:-1] * len(self.points) + through[1:])
        lengths_m = norms(points[1:] - points[:-1])
        return Path(points, edges, float(lengths_m.sum()), float((lengths_m / self.speeds_ms[edges]).sum()))

    def path_off_road(self, points: np.ndarray, factor: float = 1.0) -> Path:
        length_m = float(distances_along(points)[-1] * factor)
        return Path(points, np.full(len(points) - 1, OFF_ROAD), length_m, length_m / self.off_road_ms)

    def background(self, near: np.ndarray, margin_m: float) -> tuple[list[np.ndarray], int]:
        """Simplified lines of the roads around the given points, main roads first, and how many those are."""
        if not len(self.names):
            return [], 0
        distances_m = KDTree(near).query(self.way_points, distance_upper_bound=4 * margin_m)[0]
        ways = np.unique(self.way_of_point[distances_m < np.where(self.major[self.way_of_point], 4, 1) * margin_m])
        ways = ways[np.argsort(~self.major[ways], kind="stable")]
        lines = shapely.simplify(shapely.linestrings(self.way_points, indices=self.way_of_point)[ways], 3.0)
        points, owners = shapely.get_coordinates(lines, return_index=True)
        return np.split(points, np.flatnonzero(np.diff(owners)) + 1), int(self.major[ways].sum())
