"""The line that a route's ways form, whether or not its relation lists them in order."""

import itertools

import numpy as np

from coilplan.geo.osm_routes import RouteWay
from coilplan.geo.plane import norms, straight_along_m

_GAP_DEGREES = 0.003  # about 300 m; ways farther apart do not form one line


def length_m(lonlats: np.ndarray) -> float:
    return float(straight_along_m(lonlats)[-1]) if len(lonlats) > 1 else 0.0


def in_order(ways: list[RouteWay]) -> bool:
    """Whether each way meets the next."""
    points = [set(map(tuple, way.lonlats.tolist())) for way in ways]
    return not any(one.isdisjoint(other) for one, other in itertools.pairwise(points))


def rebuilt(ways: list[RouteWay]) -> tuple[list[np.ndarray], float]:
    """The line in each direction that can be driven, or one ring, and the share of the ways that these cover.

    The order of the ways plays no part. There is no line if they do not hang together.
    """
    import networkx as nx  # slow to import, and every build imports this module

    graph = nx.DiGraph()
    for way in ways:
        steps = itertools.pairwise(map(tuple, way.lonlats.tolist()))
        for (a, b), step_m in zip(steps, np.diff(straight_along_m(way.lonlats)).tolist(), strict=True):
            graph.add_weighted_edges_from(itertools.compress([(a, b, step_m), (b, a, step_m)], way.directions))
    streets = graph.to_undirected()
    if not streets.size("weight") or not nx.is_connected(streets):
        return [], 0.0
    if all(degree == 2 for _, degree in streets.degree):
        ring = [*(a for a, _ in nx.find_cycle(streets))]
        ring.append(ring[0])
        return [np.array(ring if nx.is_path(graph, ring) else ring[::-1])], 1.0
    one = _farthest(nx.single_source_dijkstra_path_length(streets, next(iter(streets))))
    ends = _farthest(nx.single_source_dijkstra_path_length(streets, one)), one
    paths = [nx.shortest_path(graph, a, b, "weight") for a, b in (ends, ends[::-1]) if nx.has_path(graph, a, b)]
    paths = paths or [nx.shortest_path(streets, *ends, "weight")]
    covered = streets.edge_subgraph(step for path in paths for step in itertools.pairwise(path))
    return [np.array(path) for path in paths], covered.size("weight") / streets.size("weight")


def _farthest(distances_m: dict[tuple[float, float], float]) -> tuple[float, float]:
    return max(distances_m, key=distances_m.__getitem__)


def joined(ways: list[np.ndarray]) -> list[np.ndarray]:
    """The ways joined end to end, each turned to fit, into one line for each stretch without a gap."""
    lines: list[list[np.ndarray]] = []
    for way, following in zip(ways, [*ways[1:], None], strict=False):
        here = lines[-1][-1][-1] if lines else None
        if here is None or norms(way - here).min() > _GAP_DEGREES:
            lines.append([])
            if following is not None and _apart(way[0], following) < _apart(way[-1], following):
                way = way[::-1]
        elif len(way) > 3 and (way[0] == way[-1]).all() and following is not None:
            enter = int(norms(way - here).argmin())  # a roundabout is listed whole but driven in part
            way = np.vstack([way[enter:-1], way[: enter + 1]])
            way = way[: int(np.argmin([_apart(point, following) for point in way])) + 1]
        elif norms(way[-1] - here) < norms(way[0] - here):
            way = way[::-1]
        lines[-1].append(way)
    return [line for pieces in lines if len(line := np.vstack(pieces)) > 1]


def _apart(point: np.ndarray, way: np.ndarray) -> float:
    return float(norms(way[[0, -1]] - point).min())
