"""Trees of quickest ways, which grow only as far as they are asked to and are kept for the next route."""

import math
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Generic, NamedTuple, TypeVar

import numpy as np

Root = TypeVar("Root", bound=Hashable)


class Tree(NamedTuple):
    limit_s: float
    times_s: np.ndarray  # infinite beyond the limit
    parents: np.ndarray


class Trees(Generic[Root]):
    """`search` takes a root and a limit, and gives times and parents. Those least recently used make room."""

    def __init__(self, search: Callable[[Root, float], tuple[np.ndarray, np.ndarray]], most_bytes: int) -> None:
        self._search, self._most_bytes = search, most_bytes
        self._kept: OrderedDict[Root, Tree] = OrderedDict()
        # A limit that covers half the town saves less than growing the tree again would cost.
        self._useless_limit_s = math.inf

    def reaching(self, root: Root, limit_s: float) -> Tree:
        """A tree that reaches at least this far."""
        tree = self._kept.pop(root, None)
        if tree is None or tree.limit_s < limit_s:
            limit_s = max(limit_s, 2 * tree.limit_s if tree else 0.0)
            limit_s = limit_s if limit_s < self._useless_limit_s else math.inf
            tree = Tree(limit_s, *self._search(root, limit_s))
            if np.isfinite(tree.times_s).mean() > 0.5:
                self._useless_limit_s = min(self._useless_limit_s, limit_s)
        self._kept[root] = tree
        if len(self._kept) * (tree.times_s.nbytes + tree.parents.nbytes) > self._most_bytes:
            self._kept.popitem(last=False)
        return tree


def up_to_root(parents: np.ndarray, node: int) -> list[int]:
    """The node and its ancestors in a tree of SciPy's, whose root has a negative parent."""
    nodes, parent_of = [node], parents.data  # far quicker than NumPy for one number at a time
    while (node := parent_of[node]) >= 0:
        nodes.append(node)
    return nodes
