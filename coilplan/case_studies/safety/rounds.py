"""Search in rounds for the cheapest plan that meets a study's goal for bad days.

The first round knows nothing of bad days, which gives the bound and the price of safety. If its plan falls short, later
rounds plan for a harsher day, so that the search itself weighs slack, batteries, pads and vehicles. Each plan is also
tried with a few more batteries and pads.
"""

from __future__ import annotations

import threading
import time
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

from coilplan.case_studies.safety.claims import set_claims
from coilplan.case_studies.safety.goal import Goal, Tried
from coilplan.case_studies.safety.margins import MarginSearch
from coilplan.case_studies.safety.spares import (
    with_backup_for,
    with_layout_of,
    with_needed_spares,
    with_one_pad_out,
    with_own_pads,
    without_candidates,
)
from coilplan.case_studies.safety.upgrades import upgraded
from coilplan.errors import NoPlanError
from coilplan.optimize.check.replay import repriced
from coilplan.optimize.check.stress.summary import Stress, stress_of
from coilplan.optimize.core.limits import OnProgress, Search, ctrl_c
from coilplan.optimize.instance import Instance
from coilplan.optimize.plan import Plan, Safety
from coilplan.optimize.solve import Solved, solve, solve_with_rival, valid_start

_FIRST_SHARE = 0.5  # of the limit
_LATER_ROUNDS = 3
_DEPOT_ROUNDS = 2
_SIDE_SHARE = 0.15  # for a round without candidates, or for a site that stands in for another
_AFTER_STOP_S = 3.0  # for making the best plan safe
_TRIPS_PER_S = 800  # that a round needs for a fair plan
_MOST_TIME = 1.5  # times the limit
_OVERHEAD = 0.25  # of a round's search, which setting it up may take if that round is not needed


class Safe(NamedTuple):
    solved: Solved
    stress: Stress | None  # None if the study asks nothing of bad days


def solve_safely(
    instance: Instance,
    search: Search,
    goal: Goal,
    start: Plan | None = None,
    on_progress: OnProgress | None = None,
    interrupt: threading.Event | None = None,
    always_tested: bool = False,
) -> Safe:
    """As `solve`, and then with the stress test of the plan on days that the search has not seen."""
    interrupt = interrupt or threading.Event()
    if not (goal.is_set or always_tested):
        return Safe(solve(instance, search, start=start, on_progress=on_progress, interrupt=interrupt), None)
    rounds = _Rounds(instance, search, goal, on_progress, interrupt)
    best = rounds.run(start)
    plain, plan = rounds.plain, best.plan
    stress = stress_of(best.trial, plan, best.solved.replay, goal.days, search.seed)
    # The plain plan was made before any day was seen, so the search's days are fresh to it.
    plain_share = stress.reliability if plain is best else 1 - plain.failed.mean()
    safety = Safety(
        target=goal.reliability,
        reliability=stress.reliability,
        days=goal.days,
        reached=stress.reliability >= goal.reliability,
        survives_outage=not best.frail_sites if goal.survives_outage else None,
        plain_cost=plain.plan.total_cost,
        plain_reliability=plain_share,
        plain_vehicles=len(plain.plan.vehicles),
    )
    plan = plan.model_copy(update={"safety": safety, "search_seconds": round(rounds.seconds, 3)})
    set_claims(instance, plan, rounds.plain_rounds, rounds.rival.plan if rounds.rival else None)
    plan.search.interrupted = interrupt.is_set()
    return Safe(Solved(plan, best.solved.replay), stress)


class _Rounds:
    def __init__(
        self, instance: Instance, search: Search, goal: Goal, on_progress: OnProgress | None, interrupt: threading.Event
    ) -> None:
        self.instance, self.search, self.goal = instance, search, goal
        self.on_progress, self.interrupt = on_progress, interrupt
        self.spent = 0.0  # of the limit
        self.plain_rounds: list[Plan] = []
        self.seconds = 0.0
        self.stopped = float("inf")  # when the interrupt was noticed
        self.tried: list[Tried] = []
        self.rivals: list[Solved] = []  # each round's best without receivers

    @property
    def best(self) -> Tried:
        return min(self.tried, key=lambda tried: tried.rank)

    def run(self, start: Plan | None) -> Tried:
        self.plain = self._plain_round(_FIRST_SHARE if self.goal.is_set else 1.0, start)
        self.began = time.perf_counter() - self.seconds  # without the first run's compiling
        self.tried.append(self.plain)
        if start and (kept := valid_start(self.instance, start, self.search)):
            self.tried.append(self._tried(kept))
        with ctrl_c(self.interrupt):
            if self.plain.meets_goal and self._is_worth_going_on():
                self.plain = self._plain_round(1 - self.spent, self.plain.plan)
                self.tried.append(self.plain)
            elif not self.plain.meets_goal:
                self._harsher_rounds(start)
                self._upgrade(self.plain)
            self._try_rivals()
            self._depot_rounds()
        return self.best

    @property
    def rival(self) -> Tried | None:
        """The best plan without receivers, if it is as safe as the best of all, or safe enough."""
        own = self._best_without_receivers()
        return own if own and self.instance.chooses_fleet and own.shortfall <= self.best.shortfall else None

    def _try_rivals(self) -> None:
        """Depot charging alone may meet the goal with less margin than the plan needs, and may then even win."""
        for rival in sorted(self.rivals, key=lambda solved: solved.plan.total_cost):
            known = self._best_without_receivers()
            most_cost = known.plan.total_cost if known and known.meets_goal else float("inf")
            if rival.plan.total_cost < most_cost and len(rival.plan.left_out) <= len(self.plain.plan.left_out):
                self.tried.append(upgraded(self._tried(rival), most_cost, self._is_late))
        self.rivals.clear()

    def _depot_rounds(self) -> None:
        """Or it needs more margin, and so rounds of its own."""
        for _ in range(_DEPOT_ROUNDS):
            known = self._best_without_receivers()
            if self.rival or not (known and self.instance.chooses_fleet) or self.interrupt.is_set():
                return
            problem = without_candidates(self.instance).with_margins(MarginSearch(known, None).margins)
            with suppress(NoPlanError):
                solved = self._solve(problem, _SIDE_SHARE, known.plan, bound=False)
                self.rivals += [] if any(vehicle.receiver for vehicle in solved.plan.vehicles) else [solved]
            self._try_rivals()
            if self._best_without_receivers() is known:
                return

    def _tried(self, solved: Solved) -> Tried:
        return Tried(self.instance, solved, self.goal, self.search.seed, self.search.threads)

    def _best_without_receivers(self) -> Tried | None:
        own = [tried for tried in self.tried if not any(vehicle.receiver for vehicle in tried.plan.vehicles)]
        return min(own, key=lambda tried: tried.rank, default=None)

    def _is_worth_going_on(self) -> bool:
        plan, left_s = self.plain.plan, (1 - self.spent) * self.search.time_limit_s
        if plan.optimal or self.interrupt.is_set() or self.spent >= 1:
            return False
        # Setting up takes about this long for each trip; a clock would also count the first run's compiling.
        return self.search.iterations is not None or self.plain.trial.trips / 3000 < _OVERHEAD * left_s

    def _solve(self, instance: Instance, share: float, start: Plan | None, bound: bool) -> Solved:
        search, before, report = self.search, self.spent, self.on_progress
        own = replace(
            search,
            time_limit_s=share * search.time_limit_s,
            iterations=search.iterations and max(1, round(share * search.iterations)),
            bound=search.bound and bound,
        )
        on_progress = report and (lambda done, cost, lower: report(min(1.0, before + share * done), cost, lower))
        self.spent += share
        solved, rival = solve_with_rival(instance, own, start, on_progress, self.interrupt)
        if rival and self.goal.survives_outage:  # the problem may have had other sites than the true one
            plan = with_own_pads(self.instance, rival.plan, {})
            replayed = repriced(self.instance, plan)
            rival = None if replayed.violations else Solved(plan, replayed)
        self.rivals += [rival] if rival else []
        self.seconds += solved.plan.search_seconds
        return solved

    def _plain_round(self, share: float, start: Plan | None) -> Tried:
        solved = self._solve(self.instance, share, start, bound=True)
        self.plain_rounds.append(solved.plan)
        return self._tried(solved)

    def _is_late(self) -> bool:
        """Stress tests take time beside the search. Once a plan will do, they must not double the limit."""
        now = time.perf_counter()
        if self.interrupt.is_set():
            self.stopped = min(self.stopped, now)
            return now - self.stopped > _AFTER_STOP_S
        is_over = now - self.began > _MOST_TIME * self.search.time_limit_s
        return self.search.iterations is None and is_over and self.best.meets_goal

    def _upgrade(self, tried: Tried) -> None:
        self.tried.append(tried)
        self.tried.append(tried := upgraded(tried, tried.cost_to_beat(self.best), self._is_late))
        for _ in range(_LATER_ROUNDS):
            if not tried.frail_sites or self.interrupt.is_set():
                return
            try:
                problem = with_backup_for(self.instance, tried).with_margins(tried.plan.margins)
                backed = with_layout_of(tried, self._solve(problem, _SIDE_SHARE, tried.plan, bound=False).plan)
            except NoPlanError:
                return
            if backed is None or len(backed.plan.left_out) > len(tried.plan.left_out):
                return
            self.tried.append(tried := upgraded(backed, backed.cost_to_beat(self.best), self._is_late))

    def _harsher_rounds(self, start: Plan | None) -> None:
        """A large timetable gets fewer and longer rounds. A miss is made up for even when the time is spent."""
        count = _LATER_ROUNDS
        if self.search.iterations is None:
            left_s = (1 - self.spent) * self.search.time_limit_s
            count = int(min(count, max(1, left_s * _TRIPS_PER_S / self.plain.trial.trips)))
        earlier = start if start and start.margins.energy_share > 0 else None
        share, margin = (1 - self.spent) / count, MarginSearch(self.plain, earlier)
        start = earlier or self.plain.plan
        problem = with_one_pad_out(self.instance) if self.goal.survives_outage else self.instance
        for number in range(_LATER_ROUNDS):
            is_enough = number and self.best.meets_goal and (number >= count or not margin.size)
            if is_enough or self.interrupt.is_set() or self._is_late():
                return
            tried = None
            with suppress(NoPlanError):  # too harsh for some trip
                solved = self._solve(problem.with_margins(margin.margins), share, start, bound=False)
                if len(solved.plan.left_out) <= len(self.plain.plan.left_out):
                    is_spared = self.goal.survives_outage
                    tried = with_needed_spares(self.plain, solved.plan) if is_spared else self._tried(solved)
            margin.learn(tried)
            if tried:
                self._upgrade(tried)
                start = tried.plan
