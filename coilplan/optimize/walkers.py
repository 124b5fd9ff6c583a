"""The searches as the frame in `solve` sees them: things that advance, keep a best, and yield charges."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import NamedTuple, Self

import numpy as np

from coilplan.optimize.compiled import random_state
from coilplan.optimize.flexible import ALONE, MAX_LABELS, solve_flexible
from coilplan.optimize.flexible_search import new_seating, search_flexible
from coilplan.optimize.instance import NONE
from coilplan.optimize.moves import OPERATORS, Schedule, new_walk
from coilplan.optimize.problem import Problem
from coilplan.optimize.settling import settle
from coilplan.optimize.stepped import DIRECT, Stepped, solve_stepped
from coilplan.optimize.stepped_options import MAX_OPEN_SEGMENTS
from coilplan.optimize.stepped_search import SEARCH_EFFORT, new_tally, search_stepped

FINAL_EFFORT = 5_000_000
_START_DUTIES = 300  # small fleets get more tries at sharing the pads


class RawCharge(NamedTuple):
    leg: int
    charger: int
    start_s: float
    end_s: float
    energy_kwh: float
    segment: int | None = None


class Solution(NamedTuple):
    layout: np.ndarray
    duty_cost: float
    charges: list[list[RawCharge]]  # of each duty


class Walker(ABC):
    problem: Problem

    @property
    @abstractmethod
    def best(self) -> tuple[float, np.ndarray]:
        """The least cost so far, and its layout."""

    @abstractmethod
    def advance(self, iterations: int) -> None: ...

    @abstractmethod
    def offer(self, layout: np.ndarray) -> None:
        """Try this layout, and go on from it if it is a new best."""

    @abstractmethod
    def adopt(self, other: Self) -> None:
        """Take over the other's best."""

    @abstractmethod
    def solution(self) -> Solution: ...

    @abstractmethod
    def counts(self) -> tuple[int, dict[str, tuple[int, int]]]:
        """The layouts evaluated, and each operator's tried and accepted moves."""


class CompiledWalker(Walker):
    schedule: Schedule

    def __init__(self, problem: Problem, seed: int, stream: int) -> None:
        self.problem, self.walk = problem, new_walk(problem, self.schedule, seed, stream)
        self.control = self.walk.control[0]
        self.everything = problem.chargers["most"].copy()
        self.sites_only = np.where(problem.chargers["is_lane"], problem.chargers["least"], self.everything)

    @abstractmethod
    def can_serve(self, duty: np.void) -> bool:
        """Whether some layout serves this duty, or this altered copy of one, if it has all pads to itself."""

    @abstractmethod
    def start(self) -> list[int]:
        """Find a first plan if that is easy; return the duties that find no free pad."""

    @property
    def best(self) -> tuple[float, np.ndarray]:
        return float(self.control["best_cost"]), self.walk.best_layout

    def offer(self, layout: np.ndarray) -> None:
        self.walk.offered[:], self.control["has_offer"] = layout, True
        self.advance(1)

    def adopt(self, other: Self) -> None:
        self.control["best_cost"], self.walk.best_layout[:] = other.best

    def counts(self) -> tuple[int, dict[str, tuple[int, int]]]:
        moves = zip(self.walk.tried.tolist(), self.walk.accepted.tolist(), strict=True)
        return int(self.control["evaluated"]), dict(zip(OPERATORS, moves, strict=True))


class SteppedWalker(CompiledWalker):
    schedule = Schedule((15, 15, 35, 25, 5, 5), hot=0.06, cold=0.012, first_cycle=500, longest_cycle=60_000)

    def __init__(self, problem: Problem, seed: int, stream: int) -> None:
        super().__init__(problem, seed, stream)
        self.tally = new_tally(problem)

    def _solve(self, duty: np.void, built: np.ndarray, effort: int, undecided: np.ndarray | None = None) -> float:
        undecided = self.tally.nothing if undecided is None else undecided
        return solve_stepped(self.problem, duty, built, undecided, False, np.inf, effort, self.tally.solver)

    def can_serve(self, duty: np.void) -> bool:
        # A whole lane can be too much to take, so building everything is not always the best chance.
        optional = self.everything & ~self.sites_only
        undecided = np.where(np.bitwise_count(optional) <= MAX_OPEN_SEGMENTS, optional, 0)
        return (
            self._solve(duty, self.sites_only, SEARCH_EFFORT) < np.inf
            or self._solve(duty, self.everything & ~undecided, SEARCH_EFFORT, undecided) < np.inf
        )

    def start(self) -> list[int]:
        self.advance(0)
        for layout in (self.sites_only, self.everything):
            used, cost = self.problem.chargers["least"].copy(), 0.0
            for duty in self.problem.duties:
                cost += self._solve(duty, layout, SEARCH_EFFORT)
                if cost == np.inf:
                    break
                for charge in stepped_charges(self.problem, duty, self.tally.solver):
                    used[charge.charger] = layout[charge.charger]
            else:
                self.control["best_cost"], self.walk.best_layout[:] = (cost + building_cost(self.problem, used), used)
                break
        return []

    def advance(self, iterations: int) -> None:
        search_stepped(self.problem, self.walk, self.tally, iterations)

    def solution(self) -> Solution:
        layout, cost, charges = self.walk.best_layout.copy(), 0.0, []
        for duty in self.problem.duties:
            # Where both efforts run out, the longer walk need not end better than the shorter.
            tries = [
                (self._solve(duty, layout, effort), stepped_charges(self.problem, duty, self.tally.solver))
                for effort in (FINAL_EFFORT, SEARCH_EFFORT)
            ]
            duty_cost, duty_charges = min(tries, key=lambda each: each[0])
            cost += duty_cost
            charges.append(duty_charges)
        return Solution(layout, cost, charges)


def stepped_charges(problem: Problem, duty: np.void, solver: Stepped) -> list[RawCharge]:
    """The charges on the path that the solver holds."""
    path = solver.path[: duty["end_stage"] - duty["first_stage"]].tolist()
    return [option_charge(problem, solver.options.items[item], *choice) for item, *choice in path if item != DIRECT]


def option_charge(problem: Problem, option: np.void, steps: int, start_s: float) -> RawCharge:
    way = problem.ways[option["way"]]
    if way["site"] != NONE:
        stay_s, energy_kwh = steps * problem.step_s, steps * option["step_kwh"]
    else:
        last = problem.passes[way["end_pass"] - 1]
        stay_s, energy_kwh = last["at_s"] + last["time_s"] - option["lead_s"], option["gain_kwh"]
    return RawCharge(problem.stages[way["stage"]]["leg"], option["charger"], start_s, start_s + stay_s, energy_kwh)


def building_cost(problem: Problem, layout: np.ndarray) -> float:
    cost = 0.0
    for charger, value in zip(problem.chargers[layout != 0], layout[layout != 0].tolist(), strict=True):
        segment_costs = problem.segment_costs[charger["first_segment"] :][: charger["segments"]]
        cost += charger["cost"] + charger["pad_cost"] * value
        cost += sum(each for segment, each in enumerate(segment_costs) if value >> segment & 1)
    return float(cost)


class FlexibleWalker(CompiledWalker):
    schedule = Schedule((30, 4, 22, 5, 10, 4, 25), hot=0.15, cold=0.01, first_cycle=2000, longest_cycle=40_000)

    def __init__(self, problem: Problem, seed: int, stream: int) -> None:
        super().__init__(problem, seed, stream)
        self.seating = new_seating(problem)

    def can_serve(self, duty: np.void) -> bool:
        pads, solver = self.seating.pads, self.seating.solver
        return solve_flexible(self.problem, duty, self.everything, pads, ALONE, MAX_LABELS, solver) < np.inf

    def start(self) -> list[int]:
        tries = max(2, _START_DUTIES // len(self.problem.duties))
        for layout in (self.sites_only, *[self.everything] * tries):
            self.walk.layout[:] = layout
            search_flexible(self.problem, self.walk, self.seating, 0)
            if self.best[0] < np.inf:
                return []
        return np.flatnonzero(self.seating.seats["seated"] == 0).tolist()

    def advance(self, iterations: int) -> None:
        search_flexible(self.problem, self.walk, self.seating, iterations)

    def adopt(self, other: Self) -> None:
        super().adopt(other)
        self.seating.best_steps[:], self.seating.best_costs[:] = (other.seating.best_steps, other.seating.best_costs)

    def solution(self) -> Solution:
        problem, seating, layout = self.problem, self.seating, self.walk.best_layout.copy()
        total, charges, random = 0.0, [], random_state(0)
        for duty in problem.duties:
            path = seating.best_steps[duty["first_stage"] : duty["end_stage"]].copy()
            count, cost = settle(problem, duty, layout, seating.pads, ALONE, path, seating.offers, random)
            total += cost
            charges.append(self._charges(path, seating.offers[:count]))
        return Solution(layout, total, charges)

    def _charges(self, path: np.ndarray, offers: np.ndarray) -> list[RawCharge]:
        problem, charges = self.problem, []
        ways = problem.ways[path["way"]]
        lane_detours = set(ways["stage"][ways["lane"] != NONE].tolist())
        for stage, charger, stretch, from_s, to_s, *_, bought_kwh in offers.tolist():
            if stretch == NONE and bought_kwh > 1e-9:
                charges.append(RawCharge(problem.stages[stage]["leg"], charger, from_s, to_s, bought_kwh))
            elif stretch != NONE and (bought_kwh > 1e-9 or stage in lane_detours):
                leg, segment = problem.passes[stretch][["leg", "segment"]].tolist()
                charges.append(RawCharge(leg, charger, from_s, to_s, bought_kwh, segment))
        # A charge of nothing tells the replay that the vehicle goes by a site without stopping there.
        passing = (ways["site"] != NONE) & (path["to_s"] <= path["from_s"])
        for way, time_s in zip(ways[passing], path["leave_s"][passing], strict=True):
            charges.append(RawCharge(problem.stages[way["stage"]]["leg"], way["site"], time_s, time_s, 0.0))
        return charges
