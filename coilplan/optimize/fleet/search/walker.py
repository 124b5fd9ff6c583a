"""One fleet search: cycles that anneal the duties, mend what lacks energy, and then try other layouts and fleets."""

import time
from typing import NamedTuple

import numpy as np

from coilplan.optimize.fleet.budget import Budget
from coilplan.optimize.fleet.search.augmenting import one_vehicle_less
from coilplan.optimize.fleet.search.partition import Partitioner
from coilplan.optimize.fleet.search.relief import with_relief
from coilplan.optimize.fleet.search.scheduler import Scheduler
from coilplan.optimize.fleet.search.space import Space
from coilplan.optimize.fleet.search.state import State, update_effects
from coilplan.optimize.fleet.search.sweep import Relief, swept
from coilplan.optimize.fleet.search.trials import TRIAL_MOVES, Trials
from coilplan.optimize.fleet.search.work import OPERATORS
from coilplan.optimize.instance import NONE

_CHUNK = 2_000  # moves between looks at the budget
_FIRST_CYCLE, _GROWTH = 100, 2.5  # moves for each job, and their factor from cycle to cycle
_FRESH_SHARE = 0.3  # of cycles, which leave the best plan aside
_HOPELESS_SHARE = 0.75  # of the fleet's batteries: a start that lacks more takes too long to mend
# Temperatures are in costs of a trip. The hottest needs a thousand moves for each job to cool down again.
_LEAST_HOT, _MOST_HOT, _COOLING = 0.05, 0.2, 0.07
_PROMISING = 0.005  # above the best cost
_TIE_COST, _EVEN_MOVES = 1e-3, 100  # the moves are for each job
_SMALL_JOBS = 300
_TINY_JOBS = 30  # so few can cool down from any heat
_LACKING_SHARE = 0.04  # of the vehicles, which may lack energy at the start of a cycle before the penalty rises


class Best(NamedTuple):
    """A state in which no vehicle lacks energy."""

    cost: float
    state: State

    def has_receiver(self, space: Space) -> bool:
        rows = self.state.vehicles
        variants = rows["variant"][(rows["jobs"] > 0) & (rows["variant"] != NONE)]
        return bool(space.problem.variants["receiver"][variants].any())


class Walker:
    """`least` and `most` are the layouts between which it searches. Jobs that `first` leaves out stay so."""

    def __init__(self, space: Space, first: State, least: np.ndarray, most: np.ndarray, seed: int, stream: int) -> None:
        self.space, self.least, self.most = space, least, most
        self.scheduler = Scheduler(space, seed, stream)
        self.state, self.random = self.scheduler.state, self.scheduler.random
        self.trials = Trials(self.scheduler, least, most)
        self.partitioner = Partitioner(self.scheduler)
        self.all_sites = np.where(self.trials.is_lane, least, most)
        self.first_layout = most if stream % 2 else self.all_sites
        self.state.layout[:] = least
        update_effects(space.problem, self.state)
        self._effects_at_least = self.state.effects.copy()
        self.state.restore(first)
        self.best = Best(np.inf, first)
        self.starts = [first.members["next"].copy()]  # duties to start a cycle from, the most promising first
        self.cycles = 0
        self.moves = 0
        self._moves_per_s = 1e5

    def counts(self) -> dict[str, tuple[int, int]]:
        """Each operator's tried and accepted moves."""
        work, trials = self.scheduler.work, self.trials
        moves = dict(zip(OPERATORS, zip(work.tried.tolist(), work.accepted.tolist(), strict=True), strict=True))
        moves["redeal"] = (self.partitioner.tried, self.partitioner.accepted)
        return moves | {name: (trials.tried[name], trials.accepted[name]) for name in trials.tried}

    def offer(self, nexts: np.ndarray, layout: np.ndarray) -> None:
        """Take these duties as the best, cut where they lack energy, if that is cheaper."""
        lanes, sites = layout & self.most | self.least, np.clip(layout, self.least, self.most)
        self.scheduler.load(nexts, np.where(self.trials.is_lane, lanes, sites), self.scheduler.hard_penalty, cut=True)
        self.keep_if_best()

    def adopt(self, other: Best) -> None:
        self.best = min(self.best, other, key=lambda best: best.cost)

    def at_least(self, best: Best) -> Best:
        """Another walker's state with no receiver, on the least layout of this one."""
        change = self.space.layout_cost(self.least) - self.space.layout_cost(best.state.layout)
        return Best(best.cost + change, best.state._replace(layout=self.least.copy(), effects=self._effects_at_least))

    def keep_if_best(self) -> None:
        self.scheduler.remove_unused_pads(self.least)
        self._keep_if_best_as_is()

    def _keep_if_best_as_is(self) -> None:
        if not len(self.scheduler.short) and self.scheduler.cost < self.best.cost - 1e-9:
            self.best = Best(self.scheduler.cost, self.state.copy())

    def find_starts(self, flow: np.ndarray, served: np.ndarray, budget: Budget) -> None:
        """`flow` holds the best duties if batteries are left aside. Where they lack too much, a sweep is better."""
        space, scheduler = self.space, self.scheduler
        scheduler.load(flow, self.all_sites, scheduler.hard_penalty)
        hopeless = scheduler.short_kwh > _HOPELESS_SHARE * space.usable_kwh * len(scheduler.vehicles)
        sweep = swept(space.problem, self.state, served, flow, space.kwh_cost, Relief())
        if scheduler.short_kwh and space.problem.free and space.problem.variants["plug_kw"].any():
            sweep = with_relief(space, self.state, served, flow, sweep, budget)
        self.keep_if_best()
        self.offer(sweep.nexts, self.all_sites)
        self.starts = [sweep.nexts, flow] if hopeless else [flow, sweep.nexts]
        self.trials.fewest = int(np.count_nonzero(flow == NONE))

    def improve(self, budget: Budget) -> None:
        """Run cycles of growing length until the budget is spent."""
        scheduler, jobs, made = self.scheduler, len(self.space.jobs), budget.made
        while not budget.is_over():
            moves = jobs * min(_FIRST_CYCLE * _GROWTH ** min(self.cycles, 10), 60 * jobs)
            moves_left = min(budget.moves - budget.made, budget.left_s * self._moves_per_s)
            smaller = self.cycles % 2 and 1.5 * moves < moves_left
            if not (smaller and self._try_smaller_batteries(budget, moves / _GROWTH)):
                self._start_cycle(has_time=4 * moves < moves_left)
            self.cycles += 1
            budget.spend(TRIAL_MOVES)
            # Where there is a layout to choose, the trials need most of the time.
            share = 0.9 if (self.least == self.most).all() else 0.3 if self.cycles == 1 else 0.4
            penalty = self._anneal(budget.part(share, moves))
            if scheduler.cost < self.best.cost:
                self.partitioner.mend(budget.part(0.5, 30 * moves))
            self._make_feasible(penalty, budget)
            if not len(scheduler.short):
                self.keep_if_best()
                for _ in self.trials.run(budget.part(1.0, 3 * moves + 20 * TRIAL_MOVES)):
                    self.keep_if_best()
            if self.best.cost < np.inf:
                self.state.restore(self.best.state)
                for _ in self.partitioner.improve(budget.part(0.5, 30 * moves)):
                    self.keep_if_best()
        self.moves += budget.made - made

    def even_out(self, budget: Budget) -> None:
        """Among the plans that cost as much as the best, go to one whose lowest duties have more charge in hand."""
        scheduler, penalty = self.scheduler, self.scheduler.hard_penalty
        self.state.restore(self.best.state)
        scheduler.control["tie_cost"] = _TIE_COST
        scheduler.reassign(np.setdiff1d(scheduler.vehicles, scheduler.left_out), penalty)
        for _ in range(_EVEN_MOVES * len(self.space.jobs) // _CHUNK + 1):
            if not budget.time_is_over():
                scheduler.move(_CHUNK, 0.0, penalty, focus_share=0.0)
        scheduler.control["tie_cost"] = 0.0
        scheduler.reassign(np.setdiff1d(scheduler.vehicles, scheduler.left_out), penalty)
        scheduler.remove_unused_pads(self.least)
        if not len(scheduler.short) and scheduler.cost <= self.best.cost + _TIE_COST / 100:
            self.best = Best(min(scheduler.cost, self.best.cost), self.state.copy())

    def _try_smaller_batteries(self, budget: Budget, moves: float) -> bool:
        """Search without the best plan's largest battery; True if the next cycle should go on from the result.

        A larger battery is the easiest cure for any one lack, which hides plans with a further site or more vehicles.
        """
        scheduler, variants, rows = self.scheduler, self.space.problem.variants, self.best.state.vehicles
        used = variants[rows["variant"][(rows["jobs"] > 0) & (rows["variant"] != NONE)]]
        smallest_kwh = variants["max_kwh"][self.space.problem.types["first_variant"]]
        larger_kwh = used["max_kwh"][used["max_kwh"] > smallest_kwh[used["type"]]]
        if self.best.cost == np.inf or not len(larger_kwh):
            return False
        layout = self.all_sites if self.best.has_receiver(self.space) else self.best.state.layout
        with scheduler.without_batteries_from(larger_kwh.max()):
            scheduler.load(self.best.state.members["next"].copy(), layout, self.space.kwh_cost)
            self._make_feasible(self._anneal(budget.part(0.4, moves)), budget)
            if not len(scheduler.short):
                for _ in self.trials.run(budget.part(0.4, moves + 20 * TRIAL_MOVES)):
                    self.keep_if_best()
        self.keep_if_best()
        return scheduler.cost < (1 + _PROMISING) * self.best.cost

    def _start_cycle(self, has_time: bool) -> None:
        """From the best plan or, where there is time to catch up with it, from a fresh start or with a vehicle less."""
        scheduler, random, penalty = self.scheduler, self.random, self.space.kwh_cost
        if self.best.cost == np.inf or self.cycles == 0 or (has_time and random.random() < _FRESH_SHARE):
            start = self.starts[0 if self.cycles == 0 or random.random() < 0.7 else -1]
            scheduler.load(start, self._fresh_layout() if self.cycles else self.first_layout, penalty)
            return
        self.state.restore(self.best.state)
        if has_time and self.trials.may_remove_vehicle() and random.random() < 0.5:
            one_vehicle_less(scheduler, penalty)

    def _fresh_layout(self) -> np.ndarray:
        """Mostly the best one; else all sites, all chargers, or about half of them."""
        draw = self.random.random()
        if draw < 0.5 and self.best.cost < np.inf:
            return self.best.state.layout
        if draw < 0.8:
            return self.all_sites if draw < 0.65 else self.most
        return np.where(self.random.random(len(self.most)) < 0.5, self.most, self.least)

    def _anneal(self, budget: Budget) -> float:
        """Cool down with no vehicle added for lack of energy. Returns the penalty, which follows the lack."""
        space, scheduler, control = self.space, self.scheduler, self.scheduler.control
        moves, began = min(budget.moves, budget.left_s * self._moves_per_s), time.perf_counter()
        hot = np.clip(_MOST_HOT * moves / len(space.jobs) / 1000, _LEAST_HOT, _MOST_HOT)
        hot *= self.random.uniform(1, 10) if len(space.jobs) < _TINY_JOBS else 1
        chunk = int(min(_CHUNK, max(100, moves / 60)))
        penalty, step = space.kwh_cost, np.exp(min(0.2, 30 * chunk / (moves + 1)))
        highest = max(10 * space.kwh_cost, 4 * space.vehicle_cost / space.usable_kwh)
        if self.cycles > 1 and len(space.jobs) < _SMALL_JOBS:  # a lack of one kWh can hide a dearer battery
            highest *= 100 ** self.random.random()
        control["opening_kwh"], control["idle_share"] = np.inf, np.clip(hot, 0.1, 1.0)
        while (spent := budget.spent) < 1:
            scheduler.move(chunk, space.trip_cost * hot * _COOLING**spent, penalty, focus_share=0.3)
            budget.spend(chunk)
            lacking = len(scheduler.short) > _LACKING_SHARE * (1 - spent) * len(scheduler.vehicles)
            penalty = min(highest, penalty * step) if lacking else max(0.3 * space.kwh_cost, penalty / step)
            if spent > 0.5:
                self._keep_if_best_as_is()
        control["opening_kwh"], control["idle_share"] = 0.0, 0.1
        if budget.seconds:
            self._moves_per_s = max(1e3, budget.made / (time.perf_counter() - began))
        return penalty

    def _make_feasible(self, penalty: float, budget: Budget) -> None:
        """Let further vehicles relieve those that lack most, then those that lack less, and at last cut the rest."""
        scheduler, rows, control = self.scheduler, self.state.vehicles, self.scheduler.control
        opening_kwh = rows["short_kwh"][scheduler.short].max(initial=0.0)
        vehicle_cost = self.space.problem.variants["cost"].max() + control["vehicle_surcharge"]
        while len(scheduler.short) and opening_kwh > 1e-2 and not budget.is_over():
            control["opening_kwh"] = opening_kwh = 0.7 * opening_kwh
            penalty = max(1.2 * penalty, 1.5 * vehicle_cost / opening_kwh)
            moves = min(10 * _CHUNK, 200 + 20 * int(rows["jobs"][scheduler.short].sum()))
            scheduler.move(moves, 0.01 * self.space.trip_cost, penalty, focus_share=0.9)
            budget.spend(moves)
        control["opening_kwh"] = 0.0
        scheduler.reassign(scheduler.short, scheduler.hard_penalty, cut=True)
