"""Price one duty after another, with limits that keep the work in proportion."""

from collections.abc import Generator
from typing import NamedTuple

import numpy as np

from coilplan.optimize.bound.sets.outlook import fill_outlook, new_outlook
from coilplan.optimize.bound.sets.pool import new_pool
from coilplan.optimize.bound.sets.pricing import go_on_pricing, new_pricing, start_pricing
from coilplan.optimize.bound.sets.uses import new_course
from coilplan.optimize.core.problem import Problem

PAUSE_EFFORT = 1_000_000  # between two chances to stop
_CALL_EFFORT = 20_000  # for the work outside the kernels
_WANTED_EFFORT = 500_000  # of one search; a duty's margin is sized for it


class Priced(NamedTuple):
    """All useful sets of a duty that cost less than a limit, with their shares."""

    limit: float
    sets: np.ndarray  # rows of the pool
    effort: int


class Pricer:
    """Its generators yield the effort spent, so that their caller can pause."""

    def __init__(self, problem: Problem, variants: np.ndarray) -> None:
        self.pool = new_pool(problem)
        self.courses = [new_course(problem, duty, variants, self.pool.solver) for duty in range(len(problem.duties))]
        self.margins = np.zeros(len(self.courses))  # how far above a duty's cheapest set its others are listed
        self._problem, self._variants = problem, variants
        self._outlook = new_outlook(self.courses)
        self._pricing = new_pricing(problem, self._outlook)
        self._last_limits = problem.duties["least_cost"].copy()
        for _ in self._search(0, np.full(len(variants), np.inf), 0.0, 0.0):
            pass  # compile now, outside the time limit

    def price(
        self, duty: int, shares: np.ndarray, known: float, ceiling: float, gap: float
    ) -> Generator[int, None, Priced]:
        """The duty's cheapest sets below `ceiling`. A set is known that costs `known`, and the bound lacks `gap`."""
        least_cost = self._problem.duties["least_cost"][duty]
        margin = min(self.margins[duty], 1.2 * gap) + 1e-6  # a little over the gap lists all that can ever matter
        limit, highest = self._last_limits[duty], min(known + margin, ceiling)
        while True:  # the work grows steeply with the limit, so that rises in steps until a set lies below it
            limit = min(highest, limit + 0.1 * (limit - least_cost) + 0.02 * gap / len(self.courses) + margin / 2)
            priced = yield from self._search(duty, shares, limit, margin)
            if len(priced.sets) or limit == highest or priced.limit < limit:
                break
        self._last_limits[duty] = max(least_cost, priced.limit)
        self.margins[duty] = max(margin, 0.01 * gap) * np.clip((_WANTED_EFFORT / priced.effort) ** 0.3, 0.5, 2.0)
        return priced

    def _search(self, duty: int, shares: np.ndarray, limit: float, margin: float) -> Generator[int, None, Priced]:
        problem, course, pricing = self._problem, self.courses[duty], self._pricing
        state, effort = pricing.state[0], 1
        start_pricing(problem, course, limit, margin, pricing)
        yield _CALL_EFFORT + fill_outlook(course, shares, limit, self._outlook)
        while state["waiting"]:
            go_on_pricing(problem, self._variants, course, self._outlook, self.pool, pricing, PAUSE_EFFORT)
            effort += int(state["effort"])
            yield int(state["effort"])
            if effort > 4 * _WANTED_EFFORT:  # the margin was too wide
                state["limit"] -= 0.2 * state["margin"]
                state["margin"] *= 0.8
        return Priced(float(state["limit"]), pricing.listed[: state["listed_count"]].copy(), effort)
