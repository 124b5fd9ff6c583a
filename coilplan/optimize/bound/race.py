"""Two bounds side by side, where it is not known in advance which of them suits the instance."""

import numpy as np

from coilplan.optimize.bound.branching import Bounder
from coilplan.optimize.bound.paper import PAPER_RELAXATION
from coilplan.optimize.bound.sets.branching import SetBounder, suits_sets
from coilplan.optimize.core.portfolio import Bound
from coilplan.optimize.core.problem import Problem
from coilplan.optimize.plan import is_proven


def paper_bounder(problem: Problem) -> Bound:
    """Trees do best where a duty uses many of a few chargers, and sets where it uses a few of many."""
    trees = Bounder(problem, PAPER_RELAXATION)
    return Race(trees, SetBounder(problem)) if suits_sets(problem) else trees


class Race:
    """Both get the same effort, and the higher one counts. `second` waits until there is a plan."""

    def __init__(self, first: Bound, second: Bound) -> None:
        self.done = False  # more work could not raise the bound
        self.layouts: list[np.ndarray] = []  # met since the search last took them
        self._bounds = [first, second]

    @property
    def lower(self) -> float:
        """No plan costs less."""
        return max(bound.lower for bound in self._bounds)

    def advance(self, effort: int, best_cost: float) -> None:
        """Work for `effort` in all. `best_cost` is that of the best plan."""
        running = [bound for bound in self._bounds[: 1 if best_cost == np.inf else 2] if not bound.done]
        for bound in running:
            bound.advance(max(1, effort // len(running)), best_cost)
            self.layouts += bound.layouts
            bound.layouts.clear()
        self.done = is_proven(self.lower, best_cost) or all(bound.done for bound in self._bounds)
