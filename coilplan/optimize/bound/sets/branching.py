"""Best-first branch and price on the variants of each charger."""

import heapq
from collections.abc import Iterator

import numpy as np

from coilplan.optimize.bound.sets.rounds import Branch, Rounds
from coilplan.optimize.core.problem import Problem
from coilplan.optimize.instance import NONE
from coilplan.optimize.plan import OPTIMAL_GAP

_ROOT_PATIENCE, _BRANCH_PATIENCE = 6, 2  # in rounds
_MAX_FREE_SEGMENTS = 4  # of a lane; each subset of them is a variant
_MAX_SHARES = 300_000  # variants times duties
_MAX_TABLE_ROWS = 100_000  # of one duty: its variants times its stages
_MAX_USES = 1_000_000
_MAX_OPEN_BYTES = 1 << 30


def suits_sets(problem: Problem) -> bool:
    """Whether the variants are few enough, and pricing's relaxation holds: neither driving nor buying ever gains."""
    chargers, duties, reaches = problem.chargers, problem.duties, problem.reaches
    free_segments = np.bitwise_count(chargers["most"] & ~chargers["least"]) * chargers["is_lane"]
    if not len(reaches) or free_segments[reaches["charger"]].max() > _MAX_FREE_SEGMENTS:
        return False
    counts = np.where(chargers["first_user"] < chargers["end_user"], 1 << free_segments, 1)
    reach_counts = counts[reaches["charger"]]
    table_rows = np.bincount(reaches["duty"], reach_counts).max() * (duties["end_stage"] - duties["first_stage"]).max()
    return bool(
        not duties["recovery_kwh"].any()
        and problem.periods["price"].min() >= 0
        and counts.sum() * len(duties) <= _MAX_SHARES
        and table_rows <= _MAX_TABLE_ROWS
        and reach_counts @ (reaches["end_way"] - reaches["first_way"]) <= _MAX_USES
    )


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
        self._effort_left = 0  # negative if the last piece of work was larger than what was asked for

    @property
    def lower(self) -> float:
        """No plan costs less."""
        bounds = [branch.bound for branch in (self._current, *self._open[:1])]
        return float(min(self._rounds.cutoff, self._closed_bound, *bounds))

    def advance(self, effort: int, best_cost: float) -> None:
        """Work for `effort`, in about the unit of `Bounder`. `best_cost` is that of the best plan, and is finite."""
        self._rounds.cutoff = min(self._rounds.cutoff, best_cost - 0.5 * OPTIMAL_GAP * abs(best_cost))
        self._effort_left += effort
        while self._effort_left > 0 and not self.done:
            self._effort_left -= next(self._work, 0)

    def _search(self) -> Iterator[int]:
        rounds = self._rounds
        yield from rounds.raise_bound(self._current, _ROOT_PATIENCE)
        while True:
            if self._current.bound < rounds.cutoff:
                self._divide(self._current)
            if not self._open or self._open[0].bound >= min(rounds.cutoff, self._closed_bound):
                self._current.bound, self.done = np.inf, True
                return
            self._current = heapq.heappop(self._open)
            yield from rounds.raise_bound(self._current, _BRANCH_PATIENCE)

    def _divide(self, branch: Branch) -> None:
        """Replace the branch by two, or close it if there is nothing left to decide or no memory."""
        variants, firsts, rests = self._rounds.variants, self._rounds.firsts, self._rounds.rests(branch)
        excesses = rests - np.minimum.reduceat(rests, firsts)[variants["charger"]]
        self._suggest_layout(variants["value"][np.lexsort((excesses, variants["charger"]))[firsts]])
        cut = _most_doubtful_cut(variants, firsts, branch.allowed, np.exp(-excesses / self._rounds.temperature(branch)))
        if cut == NONE and branch.shares.any():  # the last round decided the rest, and one more gives the layout's cost
            heapq.heappush(self._open, branch)
        elif cut == NONE or len(self._open) * (branch.shares.nbytes + branch.sets.nbytes) > _MAX_OPEN_BYTES:
            self._closed_bound = min(self._closed_bound, branch.bound)
        else:
            for ruled_out in (slice(variants["first_sibling"][cut], cut), slice(cut, variants["end_sibling"][cut])):
                child = Branch(
                    branch.bound, branch.allowed.copy(), branch.shares.copy(), branch.sets, branch.is_complete.copy()
                )
                child.allowed[ruled_out] = False
                heapq.heappush(self._open, child)

    def _suggest_layout(self, layout: np.ndarray) -> None:
        """Leave the layout for the search, unless it has had it before."""
        if layout.tobytes() not in self._seen_layouts:
            self._seen_layouts.add(layout.tobytes())
            self.layouts.append(layout)


def _most_doubtful_cut(variants: np.ndarray, firsts: np.ndarray, allowed: np.ndarray, weights: np.ndarray) -> int:
    """The variant before which to part its charger's variants into the cheaper and the dearer ones, or NONE."""

    def before(values: np.ndarray) -> np.ndarray:
        sums = np.cumsum(values) - values
        return sums - sums[variants["first_sibling"]]

    def in_all(values: np.ndarray) -> np.ndarray:
        return np.add.reduceat(values, firsts)[variants["charger"]]

    can_part = allowed & (before(allowed.astype(int)) > 0)
    chances = weights / in_all(weights)
    cheaper, costs = before(chances), chances * variants["cost"]
    # Both parts' chances times the difference of their mean costs; the second term parts variants of equal cost.
    scores = cheaper * in_all(costs) - before(costs) + 0.1 * cheaper * (1 - cheaper) * (in_all(costs) + 1e-6)
    return int(np.argmax(np.where(can_part, scores, -np.inf))) if can_part.any() else NONE
