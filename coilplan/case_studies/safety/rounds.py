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

from coilplan.case_studies.safety.goal import Goal, Tried
from coilplan.case_studies.safety.spares import with_one_pad_out, with_spare_pads
from coilplan.case_studies.safety.upgrades import upgraded
from coilplan.errors import NoPlanError
from coilplan.optimize.check.stress.summary import Stress, stress_of
from coilplan.optimize.check.stress.trial import FRESH_DAYS, SEARCH_DAYS, failures
from coilplan.optimize.core.limits import OnProgress, Search, ctrl_c
from coilplan.optimize.instance import Instance, Margins
from coilplan.optimize.plan import DepotOnly, Plan, Safety
from coilplan.optimize.solve import Solved, solve

_FIRST_SHARE = 0.6  # of the limit
_LATER_ROUNDS = 3
_ENERGY_SHARES = (0.02, 0.04, 0.07, 0.1, 0.15, 0.2, 0.3, 0.45)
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
    plain_share = (
        stress.reliability
        if plain is best
        else 1 - failures(plain.trial.run(goal.days, search.seed, FRESH_DAYS)).mean()
    )
    safety = Safety(
        target=goal.reliability,
        reliability=stress.reliability,
        days=goal.days,
        reached=stress.reliability >= goal.reliability,
        survives_outage=not best.frail_sites if goal.survives_outage else None,
        plain_cost=plain.plan.total_cost,
        plain_reliability=plain_share,
    )
    plan = rounds.with_claims(plan.model_copy(update={"safety": safety}))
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
        self.tried: list[Tried] = []

    @property
    def best(self) -> Tried:
        return min(self.tried, key=lambda tried: tried.rank)

    def run(self, start: Plan | None) -> Tried:
        self.plain = self._plain_round(_FIRST_SHARE if self.goal.is_set else 1.0, start)
        self.tried.append(self.plain)
        if start and (kept := self.plain.other(self._known(start))):
            self.tried.append(kept)
        with ctrl_c(self.interrupt):
            if self.plain.meets_goal and self._is_worth_going_on():
                self.plain = self._plain_round(1 - self.spent, self.plain.plan)
                self.tried.append(self.plain)
            elif not self.plain.meets_goal:
                self._upgrade(self.plain)
                self._harsher_rounds()
        return self.best

    def _known(self, start: Plan) -> Plan:
        """The start without the trips that the build leaves out, which it lists itself."""
        own = {entry.trip for entry in self.plain.plan.left_out}
        left_out = [entry for entry in start.left_out if entry.trip in own]
        return start.model_copy(deep=True, update={"left_out": left_out, "layout_gap": None, "depot_only": None})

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
        on_progress = report and (lambda done, cost, lower: report(before + share * done, cost, lower))
        self.spent += share
        solved = solve(instance, own, start=start, on_progress=on_progress, interrupt=self.interrupt)
        self.seconds += solved.plan.search_seconds
        return solved

    def _plain_round(self, share: float, start: Plan | None) -> Tried:
        solved = self._solve(self.instance, share, start, bound=True)
        self.plain_rounds.append(solved.plan)
        return Tried(self.instance, solved, self.goal, self.search.seed, self.search.threads)

    def _upgrade(self, tried: Tried) -> None:
        self.tried.append(tried)
        if not self.interrupt.is_set():
            self.tried.append(upgraded(tried, self.best.plan.total_cost if self.best.meets_goal else float("inf")))

    def _harsher_rounds(self) -> None:
        """From the margin that would have done for the first plan: lower after a success, higher after a miss."""
        share, began = (1 - self.spent) / _LATER_ROUNDS, time.perf_counter()
        energy_share, start = self._enough_energy_share(), self.plain.plan
        problem = with_one_pad_out(self.instance) if self.goal.survives_outage else self.instance
        for number in range(_LATER_ROUNDS):
            is_late = self.search.iterations is None and time.perf_counter() - began > self.search.time_limit_s
            if self.interrupt.is_set() or (number and self.best.meets_goal and (is_late or not energy_share)):
                return
            stay_s = self.goal.noise.delay_s * min(1.0, 3 * energy_share) if start.sites and number != 1 else 0.0
            margins = Margins(round(energy_share, 4), 0.0 if problem.rules.whole_steps else round(stay_s))
            tried = None
            with suppress(NoPlanError):  # too harsh for some trip
                solved = self._solve(problem.with_margins(margins), share, start, bound=False)
                plan = with_spare_pads(self.instance, solved.plan) if self.goal.survives_outage else solved.plan
                tried = self.plain.other(plan) if len(plan.left_out) <= len(self.plain.plan.left_out) else None
            if tried:
                self._upgrade(tried)
                start = tried.plan
            energy_share = 1.5 * energy_share + 0.02 if tried and tried.lack() > 0 else 0.6 * energy_share

    def _enough_energy_share(self) -> float:
        """Using so much less, the first plan would be reliable enough."""
        plain = self.plain
        for share in _ENERGY_SHARES if plain.lack() > 0 else ():
            outcomes = plain.trial.run(plain.days, plain.seed, SEARCH_DAYS, factor=1 / (1 + share))
            if plain.lack(failures(outcomes)) <= 0:
                return share
        return _ENERGY_SHARES[-1] if plain.lack() > 0 else 0.0

    def with_claims(self, plan: Plan) -> Plan:
        """Bounds come from the rounds that ask nothing of bad days, and so hold for any plan."""
        first, last = self.plain_rounds[0], self.plain_rounds[-1]
        plan.search = first.search.model_copy(deep=True, update={"interrupted": self.interrupt.is_set()})
        if last is not first:
            plan.search.iterations += last.search.iterations
            plan.search.progress.append((round(self.seconds, 4), last.total_cost))
        plan.search_seconds, plan.direct_cost = round(self.seconds, 3), first.direct_cost
        if not any(plan.vehicles is own.vehicles and plan.sites is own.sites for own in self.plain_rounds):
            plan.layout_gap = None
        plan.lower_bound = plan.gap = plan.influenceable_gap = plan.fleet_bound = None
        plan.optimal = False
        same_trips = [own for own in self.plain_rounds if len(own.left_out) == len(plan.left_out)]
        if bounds := [own.lower_bound for own in same_trips if own.lower_bound is not None]:
            plan.set_bound(max(bounds))
        plan.fleet_bound = max((own.fleet_bound for own in same_trips if own.fleet_bound), default=None)
        plan.depot_only = self._depot_only(plan)
        return plan

    def _depot_only(self, plan: Plan) -> DepotOnly | None:
        if not self.instance.chooses_fleet:
            return None
        lowers = [
            own.depot_only.lower_bound for own in self.plain_rounds if own.depot_only and own.depot_only.lower_bound
        ]
        if any(vehicle.receiver for vehicle in plan.vehicles):
            known = [
                own.depot_only
                for own in (plan, *(each.plan for each in self.tried))
                if own.depot_only and own.margins == plan.margins
            ]
            rival = min(known, key=lambda own: own.total_cost, default=None)
        else:
            rival = DepotOnly.of(plan)
        return rival and rival.model_copy(
            update={"lower_bound": min(max(lowers), rival.total_cost) if lowers else None}
        )
