"""Turn noisy heights of the ground into heights that a road can have."""

import numpy as np
from scipy.sparse import csr_array, diags_array
from scipy.sparse.csgraph import dijkstra
from scipy.sparse.linalg import splu
from scipy.spatial import KDTree

from coilplan.geo.path_graph import PathGraph, expand
from coilplan.geo.plane import norms

_SMOOTHING_M = 100.0  # bumps shorter than about 2 pi times this fade
_SHORTEST_M = 1.0  # shorter edges would spoil the equations' condition
_AHEAD, _BACK = 0.5, -0.95  # cosines of a turn: at most 60 degrees, and turning round
_MOST_BRANCHES = 8  # beyond this, a node is a hub of straight lines and no junction


def road_heights_m(graph: PathGraph, nodes: np.ndarray, ground_m: np.ndarray) -> np.ndarray:
    """A smooth height for each node. `nodes` has the node of each vertex, and `ground_m` its height or NaN."""
    count, known = nodes.max() + 1, ~np.isnan(ground_m)
    vectors = graph.points[graph.edges[:, 1]] - graph.points[graph.edges[:, 0]]
    lengths_m = np.maximum(norms(vectors), _SHORTEST_M)
    weights_m = known * np.bincount(graph.edges.ravel(), np.repeat(lengths_m * ~graph.off_ground / 2, 2), len(nodes))
    # A faint pull to the nearest height settles parts of the graph that have none of their own.
    filled_m = ground_m.copy()
    filled_m[~known] = ground_m[known][KDTree(graph.points[known]).query(graph.points[~known])[1]]
    weights = np.bincount(nodes, weights_m + 1e-4)
    measured_m = np.bincount(nodes, (weights_m + 1e-4) * filled_m) / weights

    ends = nodes[graph.edges]
    rises = csr_array(
        (np.tile([-1.0, 1.0], len(ends)), (np.repeat(np.arange(len(ends)), 2), ends.ravel())), (len(ends), count)
    )
    slopes = diags_array(1 / lengths_m) @ rises
    # Only changes of slope are penalised, so an even ramp keeps its whole climb.
    bends = _bends(ends, vectors / norms(vectors)[:, None], lengths_m) @ slopes
    heights_m = _solve(diags_array(weights) + _SMOOTHING_M**4 * (bends.T @ bends), weights * measured_m)

    free = np.bincount(nodes, weights_m) == 0
    if free.any():  # bridges, tunnels and voids run evenly between their ends
        springs, faint = (rises.T @ slopes).tocsr()[free], 1e-11
        pulls = faint * measured_m[free] - springs @ np.where(free, 0, heights_m)
        heights_m[free] = _solve(springs[:, free] + diags_array(np.full(free.sum(), faint)), pulls)
    return heights_m


def _bends(ends: np.ndarray, headings: np.ndarray, lengths_m: np.ndarray) -> csr_array:
    """A row for each two edges that continue each other: the change of slope, scaled for a sum of squares."""
    branches = np.argsort(ends.ravel(), kind="stable")  # twice the edge, plus one at its head
    node = ends.ravel()[branches]
    degrees = np.bincount(node)
    later = np.cumsum(degrees)[node] - np.arange(len(node)) - 1
    one, step = expand(np.where(degrees[node] <= _MOST_BRANCHES, later, 0))
    edges, at_head = np.divmod(branches[np.stack([one, one + step + 1], axis=1)], 2)
    outwards = 1.0 - 2 * at_head
    turn = -outwards.prod(axis=1) * (headings[edges[:, 0]] * headings[edges[:, 1]]).sum(axis=1)
    kept = turn > np.where(degrees[node[one]] == 2, _BACK, _AHEAD)
    edges = edges[kept]
    values = outwards[kept] / np.sqrt(lengths_m[edges].mean(axis=1))[:, None]
    return csr_array((values.ravel(), (np.repeat(np.arange(len(edges)), 2), edges.ravel())), (len(edges), len(ends)))


def _solve(matrix: csr_array, right: np.ndarray) -> np.ndarray:
    """The matrix is symmetric and positive definite, so it needs no pivoting."""
    return splu(matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}).solve(right)


def limit_rises(heights_m: np.ndarray, pairs: np.ndarray, most_m: np.ndarray) -> np.ndarray:
    """Heights that differ by at most `most_m` within each pair: halfway between only cutting and only filling."""
    count = len(heights_m)
    order = np.argsort(most_m)  # a sparse matrix would add up the limits of a repeated pair
    kept = order[np.unique(pairs.min(axis=1)[order] * count + pairs.max(axis=1)[order], return_index=True)[1]]
    tails = np.r_[pairs[kept, 0], pairs[kept, 1], np.full(count, count)].astype(np.int32)
    heads = np.r_[pairs[kept, 1], pairs[kept, 0], np.arange(count)].astype(np.int32)

    def cut(own_m: np.ndarray) -> np.ndarray:
        """The shortest paths from a further node, which is as far from each node as that is high."""
        base_m = own_m.min() - 1
        costs_m = np.r_[most_m[kept], most_m[kept], own_m - base_m]  # explicit zeros count as edges
        return dijkstra(csr_array((costs_m, (tails, heads)), (count + 1, count + 1)), indices=count)[:-1] + base_m

    return (cut(heights_m) - cut(-heights_m)) / 2


def limit_profile(profile: np.ndarray, max_gradient: float) -> np.ndarray:
    """The same for the heights of one (metres along, height) polyline, whose ends stay as they are."""
    reach_m, heights_m = profile[:, 0] * max_gradient, profile[:, 1]

    def cut(own_m: np.ndarray) -> np.ndarray:
        ahead_m = np.minimum.accumulate(own_m - reach_m) + reach_m
        return np.minimum(ahead_m, np.minimum.accumulate((own_m + reach_m)[::-1])[::-1] - reach_m)

    limited_m = (cut(heights_m) - cut(-heights_m)) / 2
    for end_m, within_m in ((heights_m[0], reach_m), (heights_m[-1], reach_m[-1] - reach_m)):
        limited_m = limited_m.clip(end_m - within_m, end_m + within_m)
    limited_m[[0, -1]] = heights_m[[0, -1]]
    return limited_m
