import numpy as np
import pytest
from scipy.sparse import random_array
from scipy.sparse.csgraph import dijkstra

from coilplan.geo.trees import Trees, up_to_root


@pytest.mark.parametrize("most_bytes", [2_000, 10**9])
def test_kept_trees_answer_as_a_new_search_does(most_bytes):
    random = np.random.default_rng(0)
    graph = random_array((60, 60), density=0.06, random_state=random).tocsr()
    trees = Trees(lambda root, limit: dijkstra(graph, indices=root, limit=limit, return_predecessors=True), most_bytes)
    for root, limit_s in zip(random.integers(8, size=200).tolist(), np.linspace(0, 2, 200), strict=True):
        tree, times_s = trees.reaching(root, limit_s), dijkstra(graph, indices=root)
        for node in np.flatnonzero(times_s <= limit_s).tolist():
            nodes = up_to_root(tree.parents, node)
            assert nodes[-1] == root
            assert tree.times_s[node] == times_s[node]
            assert graph.toarray()[nodes[1:], nodes[:-1]].sum() == pytest.approx(times_s[node])
