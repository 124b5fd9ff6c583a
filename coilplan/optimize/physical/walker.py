"""The default search under the physical preset, as a walker."""

from collections.abc import Iterator
from typing import Self, cast

import numpy as np

from coilplan.optimize.core.compiled import random_state
from coilplan.optimize.core.layouts import allowed_layout
from coilplan.optimize.core.moves import Schedule
from coilplan.optimize.core.problem import TINY, DutyRow, Problem, layout_cost
from coilplan.optimize.core.walker import CompiledWalker, RawCharge, Solution, Stay
from coilplan.optimize.instance import NONE
from coilplan.optimize.physical.amounts import choose_amounts
from coilplan.optimize.physical.auction import Auction, Award, suits_auction
from coilplan.optimize.physical.bookings import new_bookings, resume_from_best
from coilplan.optimize.physical.duty import ALONE, MAX_LABELS, solve_physical_duty
from coilplan.optimize.physical.given_stays import book_steps, steps_of
from coilplan.optimize.physical.pads import new_pads
from coilplan.optimize.physical.search import search_physical

_START_BOOKINGS = 300  # duties times tries at a first plan, so that small fleets get more tries
# Moves of annealing after an auction, for each of its rounds. They double whenever an auction finds nothing better.
_FEWEST_MOVES, _MOST_MOVES = 0.25, 8.0
_ROUNDS_PER_AWARD = 30  # at least, since checking an award takes as long as many rounds


class PhysicalWalker(CompiledWalker):
    """Simulated annealing over layouts and the bookings of their pads, in turns with auctions on a large fleet."""

    schedule = Schedule(shares=(30, 4, 22, 5, 10, 4, 25), hot=0.15, cold=0.01, first_cycle=2000, longest_cycle=40_000)

    def __init__(self, problem: Problem, seed: int, stream: int) -> None:
        super().__init__(problem, seed, stream)
        self.bookings = new_bookings(problem)
        self._turns: Iterator[int] | None = None  # see `_hold_auctions`
        self._moves_left = 0  # before the next round of an auction

    def prepare(self) -> None:
        if self._turns is None and self.best[0] < np.inf and suits_auction(self.problem):
            self._turns = self._hold_auctions(Auction(self.problem, int(self.walk.random[0])))
            next(self._turns)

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
        return self._take_if_below(np.inf, allowed_layout(self.problem, layout), steps_of(self.problem, stays))

    def _take_if_below(self, cost_limit: float, layout: np.ndarray, steps: np.ndarray) -> bool:
        """Go on from these steps if they are valid and cost less than the limit."""
        problem, bookings, pads = self.problem, self.bookings, new_pads(self.problem)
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
        if sum(costs) + layout_cost(problem, layout) >= cost_limit:
            return False
        self.walk.best_layout[:] = layout
        bookings.best_steps[:] = steps
        bookings.best_costs[:] = costs
        resume_from_best(problem, self.walk, bookings)
        return True

    def advance(self, iterations: int) -> None:
        if self._turns is None or self.control["has_offer"]:
            search_physical(self.problem, self.walk, self.bookings, iterations)
            return
        while iterations:
            if moves := min(iterations, self._moves_left):
                search_physical(self.problem, self.walk, self.bookings, moves)
                self._moves_left -= moves
            else:
                self._moves_left = next(self._turns)
            iterations -= max(1, moves)

    def _hold_auctions(self, auction: Auction) -> Iterator[int]:
        """Each step is one round of an auction, and yields the moves of annealing that are to follow it."""
        problem, moves = self.problem, _FEWEST_MOVES
        bids = np.repeat(auction.is_bidder, problem.duties["end_stage"] - problem.duties["first_stage"])
        layout, steps = self.best[1].copy(), self.bookings.best_steps.copy()
        self._take_if_below(self.best[0] + 10 * TINY, layout, steps)  # changes nothing, but compiles
        yield 0
        while True:
            # The duties that do not bid keep their steps, and the lanes that they may need.
            layout = problem.chargers["least"].copy() if bids.all() else self.best[1].copy()
            steps, others = np.where(bids, steps_of(problem, []), self.bookings.best_steps), new_pads(problem)
            book_steps(problem, layout, others, steps)
            moves, rounds = min(2 * moves, _MOST_MOVES), 0
            for award in _spaced(auction.rounds(others)):
                if award:
                    layout[: len(award.pads)] = award.pads
                    awarded = np.where(bids, auction.steps(award), steps)
                    if self._take_if_below(self.best[0] - 10 * TINY, allowed_layout(problem, layout), awarded):
                        moves = _FEWEST_MOVES
                rounds += 1
                yield 0
            yield int(moves * rounds)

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
        stage_legs, pass_legs, segments = problem.stages["leg"], problem.passes["leg"], problem.passes["segment"]
        for stage, charger, pass_index, from_s, to_s, bought_kwh in offers[fields].tolist():
            if pass_index == NONE and bought_kwh > 1e-9:
                charges.append(RawCharge(stage_legs.item(stage), charger, from_s, to_s, bought_kwh))
            elif pass_index != NONE and (bought_kwh > 1e-9 or stage in lane_detours):
                leg, segment = pass_legs.item(pass_index), segments.item(pass_index)
                charges.append(RawCharge(leg, charger, from_s, to_s, bought_kwh, segment))
        # A charge of nothing tells the replay that the vehicle goes by a site without stopping there.
        passing = (ways["site"] >= 0) & (path["to_s"] <= path["from_s"])
        for way, time_s in zip(ways[passing], path["leave_s"][passing], strict=True):
            charges.append(RawCharge(problem.stages[way["stage"]]["leg"], way["site"], time_s, time_s, 0.0))
        return charges


def _spaced(rounds: Iterator[Award | None]) -> Iterator[Award | None]:
    """The same rounds, with the first award and the last. Those between are passed on only now and then."""
    latest, wait = None, 0
    for award in rounds:
        latest, wait = award or latest, wait - 1
        if latest and wait <= 0:
            yield latest
            latest, wait = None, _ROUNDS_PER_AWARD
        else:
            yield None
    yield latest
