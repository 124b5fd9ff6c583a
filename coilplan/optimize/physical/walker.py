"""The default search under the physical preset, as a walker."""

from typing import Self, cast

import numpy as np

from coilplan.optimize.core.compiled import random_state
from coilplan.optimize.core.layouts import allowed_layout
from coilplan.optimize.core.moves import Schedule
from coilplan.optimize.core.problem import DutyRow, Problem
from coilplan.optimize.core.walker import CompiledWalker, RawCharge, Solution, Stay
from coilplan.optimize.instance import NONE
from coilplan.optimize.physical.amounts import choose_amounts
from coilplan.optimize.physical.bookings import new_bookings, resume_from_best
from coilplan.optimize.physical.duty import ALONE, MAX_LABELS, solve_physical_duty
from coilplan.optimize.physical.given_stays import book_steps, steps_of
from coilplan.optimize.physical.pads import new_pads
from coilplan.optimize.physical.search import search_physical

_START_BOOKINGS = 300  # duties times tries at a first plan, so that small fleets get more tries


class PhysicalWalker(CompiledWalker):
    """Simulated annealing over layouts and the bookings of their pads."""

    schedule = Schedule(shares=(30, 4, 22, 5, 10, 4, 25), hot=0.15, cold=0.01, first_cycle=2000, longest_cycle=40_000)

    def __init__(self, problem: Problem, seed: int, stream: int) -> None:
        super().__init__(problem, seed, stream)
        self.bookings = new_bookings(problem)

    def can_serve(self, duty: np.void) -> bool:
        pads, solver = self.bookings.pads, self.bookings.solver
        row = cast(DutyRow, duty)
        return solve_physical_duty(self.problem, row, self.everything, pads, ALONE, MAX_LABELS, solver) < np.inf

    def start(self) -> list[int]:
        tries = max(2, _START_BOOKINGS // len(self.problem.duties))
        for layout in (self.sites_only, *[self.everything] * tries):
            self.walk.layout[:] = layout
            search_physical(self.problem, self.walk, self.bookings, 0)
            if self.best[0] < np.inf:
                return []
        return np.flatnonzero(~self.bookings.duties["booked"]).tolist()

    def start_from(self, layout: np.ndarray, stays: list[list[Stay]]) -> bool:
        """Make this layout, less its unused pads, and these stays of each duty the current and the best state.

        Each stay is cut to what time allows and the duty needs. A leg is driven directly if it has no stay, or no
        usable way by the stay's site. Returns False, and changes nothing, if a duty is then late or runs out of
        energy, or if the stays overbook a site.
        """
        problem, bookings = self.problem, self.bookings
        layout, steps, pads = allowed_layout(problem, layout), steps_of(problem, stays), new_pads(problem)
        if not book_steps(problem, layout, pads, steps):
            return False
        random = random_state(0)
        costs = []
        for duty in problem.duties:
            path = steps[duty["first_stage"] : duty["end_stage"]]
            _, cost, lasts = choose_amounts(
                problem, duty, layout, pads, ALONE, path, bookings.solver.drives, bookings.offers, random
            )
            if not lasts:
                return False
            costs.append(cost)
        self.walk.best_layout[:] = layout
        bookings.best_steps[:] = steps
        bookings.best_costs[:] = costs
        resume_from_best(problem, self.walk, bookings)
        return True

    def advance(self, iterations: int) -> None:
        search_physical(self.problem, self.walk, self.bookings, iterations)

    def adopt(self, other: Self) -> None:
        super().adopt(other)
        self.bookings.best_steps[:] = other.bookings.best_steps
        self.bookings.best_costs[:] = other.bookings.best_costs

    def solution(self) -> Solution:
        problem, bookings = self.problem, self.bookings
        layout = self.walk.best_layout.copy()
        random = random_state(0)
        total = 0.0
        charges = []
        for duty in problem.duties:
            path = bookings.best_steps[duty["first_stage"] : duty["end_stage"]].copy()
            count, cost, _ = choose_amounts(
                problem, duty, layout, bookings.pads, ALONE, path, bookings.solver.drives, bookings.offers, random
            )
            total += cost
            charges.append(self._charges(path, bookings.offers[:count]))
        return Solution(layout, total, charges)

    def _charges(self, path: np.ndarray, offers: np.ndarray) -> list[RawCharge]:
        problem = self.problem
        charges = []
        ways = problem.ways[path["way"]]
        lane_detours = set(ways["stage"][ways["lane"] != NONE].tolist())
        fields = ["stage", "charger", "pass_index", "from_s", "to_s", "bought_kwh"]
        for stage, charger, pass_index, from_s, to_s, bought_kwh in offers[fields].tolist():
            if pass_index == NONE and bought_kwh > 1e-9:
                charges.append(RawCharge(problem.stages[stage]["leg"], charger, from_s, to_s, bought_kwh))
            elif pass_index != NONE and (bought_kwh > 1e-9 or stage in lane_detours):
                leg, segment = problem.passes[pass_index][["leg", "segment"]].tolist()
                charges.append(RawCharge(leg, charger, from_s, to_s, bought_kwh, segment))
        # A charge of nothing tells the replay that the vehicle goes by a site without stopping there.
        passing = (ways["site"] >= 0) & (path["to_s"] <= path["from_s"])
        for way, time_s in zip(ways[passing], path["leave_s"][passing], strict=True):
            charges.append(RawCharge(problem.stages[way["stage"]]["leg"], way["site"], time_s, time_s, 0.0))
        return charges
