"""Put a sequence of stops on the roads, following the line's shape where there is one.

The nearest edge is often the wrong carriageway, so each stop, and a point every few hundred metres of the
shape, gets a few directed edges to choose from, or may stay off the roads. Dynamic programming picks the
sequence that is closest to the stops, short, and true to the shape.
"""

import itertools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import dijkstra

from coilplan.geo.locating import OnShape
from coilplan.geo.plane import distances_along, norms, piece_of, points_at
from coilplan.geo.roads import OFF_ROAD, Path, Roads, Spot
from coilplan.geo.settings import RoadSettings
from coilplan.geo.trees import up_to_root

_CHOICES = 8
_GUIDE_EVERY_M = 250.0
_ANCHORS_PER_SEARCH = 20
# Penalties, in metres of distance from the stop.
_AGAINST_SHAPE, _WRONG_SIDE, _U_TURN, _LEAVING_ROADS = 40.0, 15.0, 60.0, 100.0


class Matched(NamedTuple):
    spots: list[Spot]
    legs: list[Path]


@dataclass
class _Anchor:
    """A stop, or a point on the shape between stops. Its choices end with staying off the roads."""

    point: np.ndarray
    shape_m: float  # NaN if it is not on the shape
    is_stop: bool
    step_m: float = np.nan  # along the shape from the anchor before; NaN if that step does not follow it
    reach_m: float = 0.0  # the longest way by road from the anchor before that is believed
    edges: np.ndarray = None  # type: ignore[assignment]
    along_m: np.ndarray = None  # type: ignore[assignment]
    feet: np.ndarray = None  # type: ignore[assignment]
    costs: np.ndarray = None  # type: ignore[assignment]


def match(
    roads: Roads, stops_m: np.ndarray, on_shape: OnShape | None, reaches_m: np.ndarray, settings: RoadSettings
) -> Matched:
    """`reaches_m` holds the longest way by road that is believed of each leg, where that follows no shape."""
    return _Matcher(roads, settings, stops_m, on_shape, reaches_m).run()


class _Matcher:
    def __init__(
        self, roads: Roads, settings: RoadSettings, stops_m: np.ndarray, on_shape: OnShape | None, reaches_m: np.ndarray
    ) -> None:
        self.roads, self.settings = roads, settings
        nowhere = np.full(len(stops_m), np.nan)
        self.shape, self.along_m, at_m, legs_m = on_shape or (stops_m, distances_along(stops_m), nowhere, nowhere[1:])
        self.anchors = [_Anchor(stops_m[0], at_m[0], True)]
        for stop, to_m, leg_m, reach_m in zip(stops_m[1:], at_m[1:], legs_m, reaches_m, strict=True):
            steps = int(leg_m / _GUIDE_EVERY_M) + 1 if leg_m > _GUIDE_EVERY_M and len(roads.tails) else 1
            step = {"step_m": leg_m / steps, "reach_m": reach_m if np.isnan(leg_m) else 1.3 * leg_m / steps + 200}
            guides_m = np.linspace(to_m - leg_m, to_m, steps + 1)[1:-1]
            guides = zip(points_at(self.shape, self.along_m, guides_m), guides_m, strict=True)
            self.anchors += [*(_Anchor(*guide, False, **step) for guide in guides), _Anchor(stop, to_m, True, **step)]
        self._list_choices()

    def _list_choices(self) -> None:
        roads, settings, anchors = self.roads, self.settings, self.anchors
        near = roads.nearby(np.array([anchor.point for anchor in anchors]), settings.snap_m)
        shape_m, is_stop = (
            np.array([anchor.shape_m for anchor in anchors]),
            np.array([anchor.is_stop for anchor in anchors]),
        )
        headings = points_at(self.shape, self.along_m, shape_m + 10) - points_at(self.shape, self.along_m, shape_m - 10)
        headings /= np.maximum(norms(headings), 10)[:, None]
        agreement = (headings[near.owner] * roads.vectors[near.edge]).sum(axis=1) / roads.lengths_m[near.edge]
        wrong_side = is_stop[near.owner] & (near.on_left == (settings.drive_on == "right")) & (near.distance_m > 2)
        costs = near.distance_m + np.where(
            np.isnan(agreement), _WRONG_SIDE * wrong_side, _AGAINST_SHAPE * (1 - agreement)
        )
        order = np.lexsort((costs, near.owner))
        pairs = near.owner * (roads.stretches.max(initial=0) + 1) + roads.stretches[near.edge]
        order = order[np.sort(np.unique(pairs[order], return_index=True)[1])]  # the best of each stretch
        starts = np.searchsorted(near.owner[order], np.arange(len(anchors) + 1)).tolist()
        off_road = points_at(self.shape, self.along_m, shape_m)
        for anchor, on_shape, first, end in zip(anchors, off_road, starts[:-1], starts[1:], strict=True):
            own = order[first:end][:_CHOICES]
            anchor.edges, anchor.along_m = near.edge[own], near.along_m[own]
            anchor.feet = np.concatenate([near.foot[own], [anchor.point if np.isnan(anchor.shape_m) else on_shape]])
            anchor.costs = np.concatenate([costs[own], [settings.snap_m + _LEAVING_ROADS]])

    def run(self) -> Matched:
        anchors, totals = self.anchors, self.anchors[0].costs
        steps: list[tuple[np.ndarray, np.ndarray, _Search]] = []
        for first in range(0, len(anchors) - 1, _ANCHORS_PER_SEARCH):
            group = anchors[first : first + _ANCHORS_PER_SEARCH + 1]
            search = _Search(self.roads, group)
            all_costs, all_by_road = _step_costs(group, search)
            for at, end in enumerate(group[1:]):
                own = at, slice(len(totals)), slice(len(end.costs))
                costs, by_road = all_costs[own] + totals[:, None], all_by_road[own]
                sources = costs.argmin(axis=0)
                totals = costs.min(axis=0) + end.costs
                steps.append((sources, by_road[sources, np.arange(len(sources))], search))
        choices = [int(totals.argmin())]
        for sources, *_ in reversed(steps):
            choices.append(int(sources[choices[-1]]))
        choices.reverse()
        spots = [
            Spot(tuple(a.feet[c]), int(a.edges[c]) if c < len(a.edges) else OFF_ROAD)
            for a, c in zip(anchors, choices, strict=True)
        ]
        legs, pieces = [], []
        for index, (_, by_road, search) in enumerate(steps):
            start, end = anchors[index : index + 2]
            if by_road[choices[index + 1]]:
                pieces.append(
                    search.path(
                        spots[index], spots[index + 1], start.along_m[choices[index]], end.along_m[choices[index + 1]]
                    )
                )
            elif np.isnan(end.step_m):
                pieces.append(
                    self.roads.path_off_road(
                        np.array([spots[index].point, spots[index + 1].point]), self.settings.off_road_factor
                    )
                )
            else:
                pieces.append(self.roads.path_off_road(piece_of(self.shape, self.along_m, start.shape_m, end.shape_m)))
            if end.is_stop:
                legs.append(Path.joined(pieces))
                pieces = []
        stop_spots = [spot for spot, anchor in zip(spots, anchors, strict=True) if anchor.is_stop]
        return Matched(stop_spots, legs)


def _step_costs(anchors: list[_Anchor], search: "_Search") -> tuple[np.ndarray, np.ndarray]:
    """By [anchor, its choice, the next one's choice]: the cost, and whether that step is by road."""
    shape_m, reach_m = np.array([(end.step_m, end.reach_m) for end in anchors[1:]]).T[..., None, None]
    apart_m = norms(np.diff([anchor.point for anchor in anchors], axis=0))[:, None, None]
    lengths_m, turns = search.lengths_m(anchors)
    is_free = np.isnan(shape_m)
    on_road = np.where(is_free, 0.3 * lengths_m, np.abs(lengths_m - shape_m)) + _U_TURN * turns
    off_road = _LEAVING_ROADS + 0.3 * np.where(is_free, reach_m, np.maximum(shape_m, apart_m))
    return np.minimum(on_road, off_road), on_road <= off_road


class _Search:
    """Shortest paths between the choices of a few anchors, on the roads around them."""

    _STEP_BACK_M = 15.0  # stops this close may be listed in either order

    def __init__(self, roads: Roads, anchors: list[_Anchor]) -> None:
        self.roads = roads
        edges = np.concatenate([anchor.edges for anchor in anchors])
        if not len(edges):
            return
        pairs = list(itertools.pairwise(anchors))
        reaches_m = np.array([anchor.reach_m for anchor in anchors[1:]])
        around = roads.node_index.query_ball_point([(a.point + b.point) / 2 for a, b in pairs], reaches_m / 2 + 60)
        self.sources = np.unique(np.r_[roads.heads[edges], roads.tails[edges]])
        is_near = np.zeros(len(roads.points), bool)
        for nodes in (self.sources, *around):
            is_near[nodes] = True
        self.nodes = np.flatnonzero(is_near)
        graph, indices = roads.by_length[self.nodes][:, self.nodes], np.searchsorted(self.nodes, self.sources)
        distances_m, self.parents = dijkstra(graph, indices=indices, limit=reaches_m.max(), return_predecessors=True)
        self.between_m = distances_m[:, indices]

    def lengths_m(self, anchors: list[_Anchor]) -> tuple[np.ndarray, np.ndarray]:
        """As `_step_costs`: the length, which is infinite unless both choices are edges, and the U-turns."""
        is_edge = np.arange(_CHOICES + 1) < np.array([len(anchor.edges) for anchor in anchors])[:, None]
        are_edges = is_edge[:-1, :, None] & is_edge[1:, None, :]
        if not is_edge.any():
            return np.full(are_edges.shape, np.inf), np.zeros(are_edges.shape)
        given = np.concatenate([anchor.edges for anchor in anchors])
        choices, along_m = np.full(is_edge.shape, given[0]), np.zeros(is_edge.shape)
        choices[is_edge], along_m[is_edge] = given, np.concatenate([anchor.along_m for anchor in anchors])
        roads, first, second = self.roads, choices[:-1, :, None], choices[1:, None, :]
        first_m, second_m = along_m[:-1, :, None], along_m[1:, None, :]
        tail_a, head_a, tail_b, head_b = (
            self.sources.searchsorted(nodes[edges]) for edges in (first, second) for nodes in (roads.tails, roads.heads)
        )
        between_m = self.between_m[head_a, tail_b]
        lengths_m = roads.lengths_m[first] - first_m + between_m + second_m
        turns = np.isclose(between_m, roads.lengths_m[first] + self.between_m[tail_a, tail_b]).astype(float)
        turns += np.isclose(between_m, self.between_m[head_a, head_b] + roads.lengths_m[second])
        turns += (head_a == tail_b) & (tail_a == head_b)
        ahead_m = second_m - first_m
        same_edge = (first == second) & (ahead_m > -self._STEP_BACK_M)
        lengths_m = np.where(same_edge, np.abs(ahead_m), lengths_m)
        return np.where(are_edges, lengths_m, np.inf), np.where(same_edge, 0.0, turns)

    def path(self, start: Spot, end: Spot, start_along_m: float, end_along_m: float) -> Path:
        if start.edge == end.edge and end_along_m - start_along_m > -self._STEP_BACK_M:
            return self.roads.path(start, [], end)
        source = self.roads.heads[start.edge]
        parents = self.parents[np.searchsorted(self.sources, source)]
        chain = up_to_root(parents, int(self.nodes.searchsorted(self.roads.tails[end.edge])))
        return self.roads.path(start, self.nodes[chain[::-1]], end)
