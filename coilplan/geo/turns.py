"""Paths that keep to turn restrictions.

Most quickest paths break none, so only those that do are sought again, on a graph whose vertices are the edges
of the roads. Splitting just the restricted junctions would not do: a bus would turn round one node further on.
"""

import math
from collections import defaultdict
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from coilplan.geo.plane import norms
from coilplan.geo.roads import OFF_ROAD, Path, Roads, Spot
from coilplan.geo.trees import Trees, up_to_root

_U_TURN_S = 600.0  # a bus would rather drive this much longer than turn round in the street
_CACHE_BYTES = 100_000_000
_AT_NODE_M = 5.0  # a place this near a junction is on none of its streets in particular


class _Graph(NamedTuple):
    """A state is an edge, or a copy of one that remembers the part of a restriction that was driven."""

    times_s: csr_array
    edges: np.ndarray  # of each state


class Turns:
    def __init__(self, roads: Roads) -> None:
        self.roads = roads
        self._times_s = roads.lengths_m / roads.speeds_ms
        self._first_out = np.searchsorted(roads.tails, np.arange(len(roads.points) + 1))  # edges are sorted by tail
        self._banned = self._banned_runs()
        self._by_first_edge = defaultdict(list)
        for run in self._banned:
            self._by_first_edge[run[0]].append(run)
        self._trees = Trees(self._tree, _CACHE_BYTES)

    def _banned_runs(self) -> set[tuple[int, ...]]:
        """The sequences of edges that no bus may drive."""
        roads, banned, only = self.roads, set(), defaultdict(set)
        for restriction in roads.restrictions if len(roads.tails) else ():
            nodes = np.minimum(np.searchsorted(roads.node_ids, restriction.node_ids), len(roads.node_ids) - 1)
            run = tuple(roads.edges_between(nodes[:-1], nodes[1:]).tolist())
            if OFF_ROAD in run or (roads.node_ids[nodes] != restriction.node_ids).any():
                continue
            if restriction.only:
                only[run[:-1]].add(run[-1])
            else:
                banned.add(run)
        return banned | {(*run, edge) for run, own in only.items() for edge in self._after(run[-1]) if edge not in own}

    def _after(self, edge: int) -> range:
        return self._leaving(self.roads.heads[edge])

    def _leaving(self, node: int) -> range:
        return range(self._first_out[node], self._first_out[node + 1])

    def lawful_path(self, start: Spot, nodes: list[int], end: Spot) -> Path:
        """The path through the nodes, or the quickest lawful one if it breaks a restriction and there is one."""
        path = self.roads.path(start, nodes, end)
        if not self._banned or start.edge == end.edge:
            return path
        driven = [*self._edge_at(start, nodes[0], self.roads.heads), *path.edges[1:-1].tolist()]
        driven += self._edge_at(end, nodes[-1], self.roads.tails)
        if self._by_first_edge.keys().isdisjoint(driven) or not any(
            tuple(driven[at : at + len(run)]) == run
            for at, edge in enumerate(driven)
            for run in self._by_first_edge.get(edge, ())
        ):
            return path
        return self._search(start, end, path.time_s) or path

    def _edge_at(self, spot: Spot, node: int, ends: np.ndarray) -> list[int]:
        """The edge that is driven between a spot and the node next to it, if they are apart."""
        if self._apart_m(spot, node) <= _AT_NODE_M:
            return []
        return [spot.edge] if ends[spot.edge] == node else self._both_ways(spot.edge)[1:]

    def _apart_m(self, spot: Spot, node: int) -> float:
        return math.dist(self.roads.points[node].tolist(), spot.point)

    def _both_ways(self, edge: int) -> list[int]:
        return [edge, *(back for back in self._after(edge) if self.roads.heads[back] == self.roads.tails[edge])]

    def _junction(self, spot: Spot) -> int | None:
        ends = (self.roads.tails[spot.edge], self.roads.heads[spot.edge])
        return next((int(node) for node in ends if self._apart_m(spot, node) <= _AT_NODE_M), None)

    def _to_heads_s(self, spot: Spot, edges: np.ndarray) -> np.ndarray:
        return norms(self.roads.points[self.roads.heads[edges]] - spot.point) / self.roads.speeds_ms[edges]

    def _search(self, start: Spot, end: Spot, least_s: float) -> Path | None:
        roads, edges, junction = self.roads, self._graph.edges, self._junction(end)
        last = np.isin(edges, self._both_ways(end.edge)) if junction is None else roads.heads[edges] == junction
        targets = np.flatnonzero(last)
        beyond_s = self._to_heads_s(end, edges[targets])
        for limit_s in (least_s + beyond_s.max() + 120, 2 * (least_s + _U_TURN_S), np.inf) if len(targets) else ():
            _, times_s, parents = self._trees.reaching(start, limit_s)
            if times_s[targets].min() < np.inf:
                states = up_to_root(parents, int(targets[(times_s[targets] - beyond_s).argmin()]))
                driven = edges[states[-2::-1]]
                # The path's ends must name the edges that are really driven.
                first, final = Spot(start.point, int(driven[0])), Spot(end.point, int(driven[-1]))
                return roads.path(first, roads.heads[driven[:-1]], final)
        return None

    def _tree(self, start: Spot, limit_s: float) -> tuple[np.ndarray, np.ndarray]:
        """The time to the head of each state, and the state before it. The start is one more state, the last."""
        known, junction = self._graph.times_s, self._junction(start)
        first = np.array(self._both_ways(start.edge) if junction is None else self._leaving(junction), np.int32)
        rows = (
            np.r_[known.data, self._to_heads_s(start, first) + 1e-6],
            np.r_[known.indices, first].astype(np.int32),
            np.r_[known.indptr, known.nnz + len(first)].astype(np.int32),
        )
        graph = csr_array(rows, shape=(known.shape[0] + 1,) * 2)
        return dijkstra(graph, indices=known.shape[0], limit=limit_s, return_predecessors=True)

    @cached_property
    def _graph(self) -> _Graph:
        roads, count = self.roads, len(self.roads.tails)
        begun = sorted({run[:length] for run in self._banned for length in range(2, len(run))})
        states = {(edge,): edge for edge in self._by_first_edge} | {run: count + i for i, run in enumerate(begun)}
        edges = np.r_[np.arange(count), [run[-1] for run in begun]].astype(np.int64)
        firsts, choices = self._first_out[roads.heads[edges]], np.diff(self._first_out)[roads.heads[edges]]
        offsets = np.cumsum(choices) - choices
        sources = np.repeat(np.arange(len(edges)), choices)
        targets = np.arange(len(sources)) + np.repeat(firsts - offsets, choices)
        allowed = np.ones(len(sources), bool)
        for run, state in states.items():
            for at, edge in enumerate(self._after(run[-1]), offsets[state]):
                endings = [(*run[skipped:], edge) for skipped in range(len(run))]  # the longest first
                allowed[at] = self._banned.isdisjoint(endings)
                targets[at] = next((states[ending] for ending in endings if ending in states), edge)
        sources, targets = sources[allowed], targets[allowed]
        times_s = self._times_s[edges[targets]] + _U_TURN_S * (
            roads.heads[edges[targets]] == roads.tails[edges[sources]]
        )
        return _Graph(csr_array((times_s, (sources, targets)), shape=(len(edges),) * 2), edges)
