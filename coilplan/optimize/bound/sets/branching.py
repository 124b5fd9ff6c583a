"""Best-first branch and price on the variants of each charger."""

import heapq
from collections.abc import Iterator

import numpy as np

from coilplan.optimize.bound.sets.rounds import Branch, Rounds, P
from coilplan.optimize.core.problem import Problem
from coilplan.optimize.plan import OPTIMAL_GAP

_ROOT_PATIENCE, _BRANCH_PATIENCE = 5, int(P("BP", 1))


class SetBounder:
    """Raises `lower` a little with each `advance`; it is a true bound at any time."""

    def __init__(self, problem: Problem) -> None:
        self.done = False  # more work could not raise the bound
        self.layouts: list[np.ndarray] = []  # met since the search last took them
        self._seen_layouts: set[bytes] = set()
        self._rounds = Rounds(problem)
        self._current = self._rounds.root()
        self._open: list[Branch] = []  # a heap
        self._closed_bound = np.inf  # the lowest of the branches that were given up below the cutoff
        self._work = self._search()
        self.n = 0

    @property
    def lower(self) -> float:
        """No plan costs less."""
        bounds = [branch.bound for branch in (self._current, *self._open[:1])]
        return float(min(self._rounds.cutoff, self._closed_bound, *bounds))

    def advance(self, effort: int, best_cost: float) -> None:
        """Work for about `effort`. `best_cost` is that of the best plan, and must be finite."""
        self._rounds.cutoff = min(self._rounds.cutoff, best_cost - 0.5 * OPTIMAL_GAP * abs(best_cost))
        for spent in self._work:
            effort -= spent
            if effort <= 0:
                return
        self.done = True

    def _search(self) -> Iterator[int]:
        yield from self._rounds.raise_bound(self._current, _ROOT_PATIENCE)
        while True:
            self.n += 1
            if self._current.bound < self._rounds.cutoff:
                self._divide(self._current)
            if not self._open or self._open[0].bound >= min(self._rounds.cutoff, self._closed_bound):
                self._current.bound = np.inf
                return
            self._current = heapq.heappop(self._open)
            yield from self._rounds.raise_bound(self._current, _BRANCH_PATIENCE)

    def _divide(self, branch: Branch) -> None:
        """Part one charger's variants into the cheaper and the dearer ones, where the shares leave most doubt."""
        rounds = self._rounds
        variants, firsts, rests = rounds.variants, rounds.firsts, rounds.rests(branch)
        chargers = variants["charger"]
        excesses = rests - np.minimum.reduceat(rests, firsts)[chargers]
        chances = np.exp(-excesses / rounds.temperature(branch))
        chances /= np.add.reduceat(chances, firsts)[chargers]
        self._suggest(variants["value"][np.lexsort((excesses, chargers))[firsts]])

        def before(values: np.ndarray) -> np.ndarray:
            """For each variant, the sum over its earlier siblings."""
            sums = np.cumsum(values) - values
            return sums - sums[variants["first_sibling"]]

        costs = chances * variants["cost"]
        cheaper, mean_costs = before(chances), np.add.reduceat(costs, firsts)[chargers]
        # The product of the two parts' chances and the difference of their mean costs, which siblings may not have.
        scores = cheaper * mean_costs - before(costs) + 0.1 * cheaper * (1 - cheaper) * (mean_costs + 1e-6)
        can_part = branch.allowed & (before(branch.allowed.astype(int)) > 0)
        if not can_part.any():
            if branch.shares.any():
                heapq.heappush(self._open, branch)
            else:
                self._closed_bound = min(self._closed_bound, branch.bound)
            return
        cut = int(np.argmax(np.where(can_part, scores, -np.inf)))
        for ruled_out in (slice(variants["first_sibling"][cut], cut), slice(cut, variants["end_sibling"][cut])):
            allowed = branch.allowed.copy()
            allowed[ruled_out] = False
            child = Branch(branch.bound, allowed, branch.shares.copy(), branch.sets, branch.is_complete.copy())
            heapq.heappush(self._open, child)

    def _suggest(self, layout: np.ndarray) -> None:
        if layout.tobytes() not in self._seen_layouts:
            self._seen_layouts.add(layout.tobytes())
            self.layouts.append(layout)
