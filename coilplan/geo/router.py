"""The quickest ways between places, for empty runs and detours."""

import math
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import dijkstra

from coilplan.geo.plane import norms
from coilplan.geo.roads import OFF_ROAD, Path, Roads, Spot
from coilplan.geo.trees import Trees, up_to_root
from coilplan.geo.turns import Turns

SAME_PLACE_M = 40.0  # such as the two sides of a street; no route is sought between them
_CACHE_BYTES = 800_000_000


class Ends(NamedTuple):
    """Many spots, ready for asking the time to or from all of them."""

    points: np.ndarray
    on_road: np.ndarray
    in_nodes: np.ndarray
    out_nodes: np.ndarray


class Router:
    """Places off the roads, and places that no road joins, are joined by a straight line times a factor."""

    def __init__(self, roads: Roads, off_road_factor: float) -> None:
        self.roads, self.factor = roads, off_road_factor
        self._graphs = (roads.by_time, roads.by_time.T.tocsr())
        self._turns = Turns(roads)
        self._trees = Trees(self._search, _CACHE_BYTES)
        self._nodes = cache(self._in_and_out_node)

    def ends(self, spots: Sequence[Spot]) -> Ends:
        """On a two-way street a vehicle may come and go by the nearer end of the edge."""
        roads, edges = self.roads, np.array([spot.edge for spot in spots], np.int64)
        points, on_road = np.array([spot.point for spot in spots]).reshape(-1, 2), edges != OFF_ROAD
        in_nodes, out_nodes = np.zeros((2, len(spots)), np.int64)
        if on_road.any():
            tails, heads = roads.tails[edges], roads.heads[edges]
            nearer = np.where(norms(roads.points[tails] - points) < norms(roads.points[heads] - points), tails, heads)
            two_way = roads.edges_between(heads, tails) != OFF_ROAD
            in_nodes, out_nodes = np.where(two_way, nearer, tails), np.where(two_way, nearer, heads)
        return Ends(points, on_road, in_nodes, out_nodes)

    def _in_and_out_node(self, spot: Spot) -> tuple[int, int]:
        own = self.ends([spot])
        return own.in_nodes.item(), own.out_nodes.item()

    def _search(self, root: tuple[int, bool], limit_s: float) -> tuple[np.ndarray, np.ndarray]:
        node, backwards = root
        times_s, parents = dijkstra(self._graphs[backwards], indices=node, limit=limit_s, return_predecessors=True)
        return times_s.astype(np.float32), parents

    def times_s(self, spot: Spot, others: Ends, limit_s: float, *, backwards: bool = False) -> np.ndarray:
        """About how long it takes from the spot to each of the others, or back; infinite beyond the limit.

        Turn restrictions are not counted, so a route may take longer.
        """
        apart_m = norms(others.points - spot.point)
        times_s = apart_m * self.factor / self.roads.off_road_ms
        if spot.edge != OFF_ROAD:
            in_node, out_node = self._nodes(spot)
            tree = self._trees.reaching((in_node if backwards else out_node, backwards), limit_s)
            by_road_s = tree.times_s[others.out_nodes if backwards else others.in_nodes]
            times_s = np.where(others.on_road & (apart_m > SAME_PLACE_M), by_road_s, times_s)
        return np.where(times_s <= limit_s, times_s, np.inf)

    def route(self, start: Spot, end: Spot, *, backwards: bool = False) -> Path:
        """`backwards` searches from the end, which is quicker where many routes share it."""
        apart_m, on_road = math.dist(start.point, end.point), OFF_ROAD not in (start.edge, end.edge)
        if on_road and apart_m <= SAME_PLACE_M:
            return self.roads.path(start, [], end)
        first, last = self._nodes(start)[1], self._nodes(end)[0]
        root, node = (last, first) if backwards else (first, last)
        for limit_s in (0.0, 120 + apart_m / 4, np.inf) if on_road else ():
            tree = self._trees.reaching((root, backwards), limit_s)
            if tree.times_s[node] < np.inf:
                nodes = up_to_root(tree.parents, node)
                return self._turns.lawful_path(start, nodes if backwards else nodes[::-1], end)
        return self.roads.path_off_road(np.array([start.point, end.point]), self.factor)
