"""The frame of the fleet search: its walkers, the plan with depot charging alone and the bound, side by side."""

import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from typing import NamedTuple

import numpy as np

from coilplan.optimize.core.layouts import layout_array
from coilplan.optimize.core.limits import OnProgress, Search
from coilplan.optimize.fleet.budget import Budget
from coilplan.optimize.fleet.choice import Choice, next_jobs_of
from coilplan.optimize.fleet.first_plan import FirstPlan
from coilplan.optimize.fleet.flow.bound import FleetBound
from coilplan.optimize.fleet.flow.flows import Flows
from coilplan.optimize.fleet.flow.graph import COST, FEATURES, VEHICLES, time_space_graph
from coilplan.optimize.fleet.flow.simplex import pivot
from coilplan.optimize.fleet.search.neighbours import connection_costs
from coilplan.optimize.fleet.search.new_duties import new_duties
from coilplan.optimize.fleet.search.sweep import Relief, swept
from coilplan.optimize.fleet.search.walker import Best, Walker
from coilplan.optimize.plan import OPTIMAL_GAP, OperatorUse, Plan, SearchRecord

MOVES_PER_ITERATION = 100
_FIRST_ROUND = 0.7  # of the limit; then the walkers go on from the best of all
_EVEN_SHARE = 0.03  # at most, for more charge in hand at the same cost
_BOUND_SHARE, _DEPOT_SHARE = 0.35, 0.4  # of what is left of the second walker's first round


class Chosen(NamedTuple):
    """What the fleet search found, with its bounds."""

    fleet: Choice
    depot_only: Choice | None = None  # the same object if the fleet has no receiver
    lower: float | None = None
    depot_only_lower: float | None = None  # without required chargers
    fewest_vehicles: int | None = None
    service_cost: float = 0.0  # of the trips themselves, with their energy at its lowest price
    seconds: float = 0.0


class FleetSearch:
    """Setting it up compiles it, which the time limit leaves out."""

    def __init__(self, first: FirstPlan, search: Search, start: Plan | None, interrupt: threading.Event) -> None:
        self.first, self.space, self.search, self.interrupt = first, first.space, search, interrupt
        space, problem = first.space, first.space.problem
        self.served = first.searched
        least, most = space.chargers["least"].copy(), space.chargers["most"].copy()
        # An iteration limit promises the same plan on any number of threads, so it fixes the walkers.
        count = 2 if search.iterations is not None else max(2, search.threads)
        self.walkers = [Walker(space, first.state, least, most, search.seed, stream) for stream in range(count)]
        self.depot = Walker(space, first.state, 0 * least, 0 * most, search.seed, count)
        self.surcharge = float(self.depot.scheduler.control["vehicle_surcharge"])
        self.walkers[0].keep_if_best()
        self.start_jobs = next_jobs_of(space, start, self.served) if start else None
        if start and self.start_jobs is not None:
            self.walkers[0].offer(self.start_jobs.copy(), layout_array(space.instance, space.layouts, start))
        self.flows = Flows(problem, time_space_graph(space.instance, problem, self.served))
        bounded = search.bound and not first.apart  # a bound must cover all trips that are run
        self.bound = FleetBound(self.flows, space.layout_cost(least), space.first_layout_cost()) if bounded else None
        # Where all chargers exist already, nobody asks whether they pay.
        self.compares = bool((least != most).any() or space.layout_cost(least) > 0)
        self._compile()

    def _compile(self) -> None:
        problem, state, none = self.space.problem, self.first.state, np.zeros(0, np.int64)
        self.depot.scheduler.move(0, 0.0, 0.0, 0.0)
        pivot(self.flows.simplex, np.zeros(len(self.flows.graph.tails)), 0)
        connection_costs(problem, none, none, np.zeros(0))
        swept(problem, state, self.served[:0], none, 0.0, Relief())
        new_duties(problem, state, 0, 0, none, np.zeros(0), 0.0)

    @property
    def best(self) -> Best:
        return min((walker.best for walker in self.walkers), key=lambda best: best.cost)

    def run(self, share: float, record: SearchRecord, on_progress: OnProgress | None) -> Chosen:
        """Search for this share of the limit."""
        search, (first, second, *others) = self.search, self.walkers
        if search.iterations is None:
            whole = Budget(share * search.time_limit_s, np.inf, self._stopped)
        else:
            whole = Budget(None, share * search.iterations * MOVES_PER_ITERATION, self._stopped)

        def report() -> None:
            cost, lower = self._cost(self.best), self._lower()
            _note_progress(record, time.perf_counter() - whole.began, cost, lower)
            if on_progress:
                by_moves = sum(walker.moves for walker in (*self.walkers, self.depot)) / whole.moves
                on_progress(share * min(1.0, max(whole.spent, by_moves)), cost, lower)

        def side_by_side(tasks: list[Callable[[Budget], None]], time_share: float, moves_share: float) -> None:
            seconds = whole.part(time_share * min(1.0, search.threads / len(tasks))).seconds
            moves = whole.moves * moves_share / len(tasks)
            futures = [pool.submit(lambda task: task(Budget(seconds, moves, self._stopped)), task) for task in tasks]
            while wait(futures, timeout=0.1).not_done:
                report()
            for future in futures:
                future.result()
            self._exchange()
            report()

        report()
        with ThreadPoolExecutor(search.threads) as pool:
            side_by_side([self._find_starts], 0.5, 1.0)
            side_by_side([first.improve, self._on_the_side, *(w.improve for w in others)], _FIRST_ROUND, _FIRST_ROUND)
            # What wireless charging saves is only as true as the plan without it is good.
            compared = self.compares and self.best.has_receiver(self.space) and self.depot.best.cost < np.inf
            late = [first, self.depot if compared else second, *others]
            side_by_side([walker.improve for walker in late], 1 - _EVEN_SHARE, 1 - _FIRST_ROUND)
        if first.best.cost < np.inf and not self.interrupt.is_set():
            first.even_out(Budget(whole.seconds and _EVEN_SHARE * whole.seconds, np.inf, self.interrupt.is_set))
        self._count_moves(record)
        return self._chosen(time.perf_counter() - whole.began)

    def _find_starts(self, budget: Budget) -> None:
        problem, (first, *others) = self.space.problem, self.walkers
        weights = np.zeros((len(problem.types), FEATURES))
        weights[:, COST] = 1.0
        weights[:, VEHICLES] = problem.variants["cost"][problem.types["first_variant"]] + self.surcharge
        if self.flows.solve(weights, budget.time_is_over) or not self.flows.is_barred():
            for walker in (first, self.depot):
                walker.find_starts(self.flows.next_jobs(), self.served, budget.part(0.1))
            for walker in others:
                walker.starts, walker.trials.fewest = first.starts, first.trials.fewest
        if self.start_jobs is not None:  # even where they now lack energy, these duties are nearer to good ones
            first.starts = [self.start_jobs, *first.starts]

    def _on_the_side(self, budget: Budget) -> None:
        """The bound, the plan with depot charging alone, and then the second walker."""
        if self.bound:
            self.bound.start(self.interrupt.is_set)
            self.bound.raise_until(budget.part(_BOUND_SHARE).time_is_over)
        if self.walkers[1].most.any():
            self.depot.improve(budget.part(_DEPOT_SHARE if self.compares else _DEPOT_SHARE / 10))
        self.walkers[1].improve(budget)

    def _exchange(self) -> None:
        """A plan with no receiver serves both the search with chargers and the one without."""
        first, best = self.walkers[0], self.best
        if self.depot.best.cost < np.inf:
            first.adopt(first.at_least(self.depot.best))
        if best.cost < np.inf and not best.has_receiver(self.space):
            self.depot.adopt(self.depot.at_least(best))
        for walker in self.walkers:
            walker.adopt(self.best)

    def _cost(self, best: Best) -> float:
        rows = best.state.vehicles
        return best.cost - self.surcharge * np.count_nonzero((rows["jobs"] > 0) & (rows["variant"] >= 0))

    def _lower(self) -> float | None:
        return self.bound.lower if self.bound and self.bound.fewest_vehicles else None

    def _stopped(self) -> bool:
        """Under an iteration limit, only Ctrl-C may end a walker early, as the bound runs beside it."""
        if self.interrupt.is_set():
            return True
        if self.search.iterations is not None or not (self.bound and self.bound.fewest_vehicles):
            return False
        best = self.best
        return self.bound.lower >= self._cost(best) * (1 - OPTIMAL_GAP) and not best.has_receiver(self.space)

    def _count_moves(self, record: SearchRecord) -> None:
        walkers = (*self.walkers, self.depot)
        record.iterations = sum(walker.moves for walker in walkers) // MOVES_PER_ITERATION
        record.layouts_evaluated = sum(walker.trials.tried.total() for walker in walkers)
        counts = [walker.counts() for walker in walkers]
        for name in sorted({name for own in counts for name in own}):
            tried, accepted = np.sum([own.get(name, (0, 0)) for own in counts], axis=0).tolist()
            if tried:
                record.operators[name] = OperatorUse(tried=tried, accepted=accepted, share=accepted / tried)

    def _chosen(self, seconds: float) -> Chosen:
        space, first, bound, problem = self.space, self.first, self.bound, self.space.problem
        fleet, depot_only = first.choice(self.best.state), None
        if not first.apart and not self.best.has_receiver(space):
            depot_only = fleet
        elif not first.apart and self.depot.best.cost < np.inf:
            depot_only = first.choice(self.walkers[0].at_least(self.depot.best).state)
        tasks = problem.tasks[self.flows.graph.tasks]
        saving = min(0.0, problem.lowest_price - problem.depot_price) * tasks["use_kwh"].sum()
        return Chosen(
            fleet=fleet,
            depot_only=depot_only,
            lower=self._lower(),
            depot_only_lower=float(bound.plugs_only.lower) if bound and bound.fewest_vehicles else None,
            fewest_vehicles=bound.fewest_vehicles if bound and problem.free else None,
            service_cost=float(tasks["cost"].sum() + saving),
            seconds=seconds,
        )


def _note_progress(record: SearchRecord, seconds: float, cost: float, lower: float | None) -> None:
    if cost < (record.progress[-1][1] if record.progress else np.inf):
        record.progress.append((round(seconds, 4), cost))
    if lower and lower > (record.bound_progress[-1][1] if record.bound_progress else 0):
        record.bound_progress.append((round(seconds, 4), min(lower, cost)))
