"""The frame around every method: prepare the duties, run searches and the bound side by side, check the plan."""

from __future__ import annotations

import signal
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Literal

import numpy as np

from coilplan.errors import InputError, NoPlanError
from coilplan.optimize.assembly import assemble
from coilplan.optimize.bound import Bounder
from coilplan.optimize.instance import Instance
from coilplan.optimize.packing import layout_array
from coilplan.optimize.plan import OPTIMAL_GAP, OperatorUse, Plan, SearchRecord
from coilplan.optimize.replay import replay
from coilplan.optimize.servable import Fleet, make_servable, new_walker
from coilplan.optimize.walkers import Walker

# Slices grow with the time spent. One thread starts with short ones, which times early progress finely;
# several threads pay for each meeting, and meet less often.
_SHORTEST_SLICE_S, _SHORTEST_SHARED_SLICE_S, _LONGEST_SLICE_S = 0.001, 0.1, 0.4
_HEAD_START, _HEAD_START_S = 0.05, 0.3  # the search runs alone for this share of the limit, or this long
_SLICE_ITERATIONS = {"ils": 500, "paper": 1}  # under an iteration limit, where slices must not follow the clock
_SLICE_EFFORT = 1_000_000

OnProgress = Callable[[float, float, float | None], None]
"""Called with the share of the limit that is spent, the best cost and the bound."""


@dataclass(frozen=True)
class Search:
    """With `iterations` set, the time limit does not apply and the plan depends on the seed alone."""

    method: Literal["ils", "paper", "mip"] = "ils"
    time_limit_s: float = 30.0
    iterations: int | None = None
    seed: int = 0
    threads: int = 1
    bound: bool = True
    split_duties: bool = True


def solve(
    instance: Instance, search: Search, *, start: Plan | None = None, on_progress: OnProgress | None = None
) -> Plan:
    """The best plan found within the limit, checked by the replay. Ctrl-C ends the search early."""
    _require_supported(instance, search)
    fleet = make_servable(instance, search.split_duties, search.seed)
    problem = fleet.walker.problem
    start_layout = layout_array(instance, problem, start) if start else None
    record = SearchRecord(method=search.method, seed=search.seed)
    lower: float | None
    with _ctrl_c() as interrupt:
        if search.method == "mip":
            from coilplan.optimize.mip import solve_mip

            # As in the paper, the solver starts from a simple plan, unless it is given a better one.
            if start_layout is not None:
                fleet.walker.offer(start_layout)
            warm = fleet.walker.solution() if fleet.walker.best[0] < np.inf else None
            solution, lower, seconds = solve_mip(
                instance, problem, search.time_limit_s, search.seed, warm, record, interrupt
            )
        else:
            race = _Race(instance, fleet, search, record, start_layout)
            seconds = race.run(interrupt, on_progress)
            solution, lower = race.leader.solution(), race.lower
        record.interrupted = interrupt.is_set()
    plan = assemble(instance, fleet, solution)
    if (
        start
        and start.total_cost < plan.total_cost
        and _same_vehicles(start, plan)
        and not replay(instance, start).violations
    ):
        plan = plan.model_copy(
            update={key: getattr(start, key) for key in ("sites", "lanes", "vehicles", "total_cost", "costs")}
        )
    plan.search, plan.search_seconds = record, round(seconds, 3)
    if lower is not None:
        plan.set_bound(lower)
    return plan


def _same_vehicles(one: Plan, other: Plan) -> bool:
    return [(v.id, v.part) for v in one.vehicles] == [(v.id, v.part) for v in other.vehicles]


def _require_supported(instance: Instance, search: Search) -> None:
    rules = instance.rules
    if search.method == "paper" and rules.preset != "paper":
        raise InputError(
            'The method "paper" knows only the paper\'s rules. Add --set rules.preset=paper, or use "ils".'
        )
    if search.method != "mip" and rules.preset == "paper" and not rules.whole_steps:
        raise InputError('Only the method "mip" can solve the paper preset with rules.whole_steps = false.')


@contextmanager
def _ctrl_c() -> Iterator[threading.Event]:
    """An event that Ctrl-C sets instead of raising."""
    event = threading.Event()
    if threading.current_thread() is not threading.main_thread():
        yield event
        return
    usual = signal.signal(signal.SIGINT, lambda *_: event.set())
    try:
        yield event
    finally:
        signal.signal(signal.SIGINT, usual)


class _Pace:
    """Runs work in chunks until a deadline, sizing each chunk from how long the last one took."""

    def __init__(self, chunk: int) -> None:
        self.chunk = self.least = chunk

    def work_until(self, deadline: float, work: Callable[[int], None], done: Callable[[], bool]) -> int:
        total, slice_s = 0, deadline - time.perf_counter()
        while not total or (time.perf_counter() < deadline and not done()):
            began = time.perf_counter()
            work(self.chunk)
            total += self.chunk
            now = time.perf_counter()
            fitting = self.chunk * min(slice_s / 8, deadline - now + slice_s / 100) / (now - began + 1e-9)
            self.chunk = max(self.least, int(min(2 * self.chunk, fitting)))
        return total


class _Race:
    """Walkers and a bounder that work in slices and trade their findings between them."""

    def __init__(
        self, instance: Instance, fleet: Fleet, search: Search, record: SearchRecord, start: np.ndarray | None
    ) -> None:
        self.search, self.record = search, record
        problem = fleet.walker.problem
        self.walkers: list[Walker]
        if search.method == "paper":
            from coilplan.optimize.paper_search import PaperWalker

            self.walkers = [PaperWalker(instance, problem, search.seed, start)]
        else:
            # An iteration limit promises the same plan on any number of threads, so it fixes the walkers.
            count = 2 if search.iterations is not None else search.threads
            others = [new_walker(instance, problem, search.seed, stream) for stream in range(1, count)]
            for walker in others:
                walker.adopt(fleet.walker)
            self.walkers = [fleet.walker, *others]
            if start is not None:
                fleet.walker.offer(start)
        self.bounder = Bounder(problem, instance.rules.preset == "paper") if search.bound else None
        self.paces = {id(walker): _Pace(1) for walker in self.walkers} | {id(self.bounder): _Pace(10_000)}

    @property
    def leader(self) -> Walker:
        return min(self.walkers, key=lambda walker: walker.best[0])

    @property
    def lower(self) -> float | None:
        return self.bounder.lower if self.bounder else None

    def run(self, interrupt: threading.Event, on_progress: OnProgress | None) -> float:
        search, began, slices = self.search, time.perf_counter(), 0
        while True:
            seconds = time.perf_counter() - began
            cost, lower = self._trade(seconds)
            spent = (
                seconds / search.time_limit_s
                if search.iterations is None
                else self.record.iterations / search.iterations
            )
            if on_progress:
                on_progress(min(1.0, spent), cost, lower)
            closed = lower is not None and (lower == np.inf or lower >= cost - OPTIMAL_GAP * abs(cost) > -np.inf)
            if closed or interrupt.is_set() or (spent >= 1 and slices):
                break
            self.record.iterations += _work_through(self._tasks(spent, seconds, slices), search.threads)
            slices += 1
        if cost == np.inf:
            raise NoPlanError(
                "No layout serves all duties together, although each could be served alone. Allow more candidates."
                if closed
                else "The search ended before it found a layout that serves every duty. Raise the time limit."
            )
        self._count_moves()
        return seconds

    def _tasks(self, spent: float, seconds: float, slices: int) -> list[Callable[[], int]]:
        """Each task works for one slice and returns the iterations that it made."""
        search, walkers = self.search, self.walkers
        started = spent >= _HEAD_START or (search.iterations is None and seconds >= _HEAD_START_S)
        bounding = self.bounder is not None and not self.bounder.done and started
        if search.iterations is not None:
            total = min(len(walkers) * _SLICE_ITERATIONS[search.method], search.iterations - self.record.iterations)
            counts = [len(share) for share in np.array_split(range(total), len(walkers))]
            tasks = [partial(_advance, walker, count) for walker, count in zip(walkers, counts, strict=True) if count]
            return [*tasks, *([partial(self._bound, None, self.leader.best[0])] if bounding else [])]
        shortest_s = _SHORTEST_SLICE_S if search.threads == 1 else _SHORTEST_SHARED_SLICE_S
        slice_s = min(max(shortest_s, seconds / 5), _LONGEST_SLICE_S, max(0.0, search.time_limit_s - seconds))
        deadline = time.perf_counter() + slice_s
        bounder = self.bounder if bounding else None
        tasks = [
            partial(self.paces[id(walker)].work_until, deadline, walker.advance, lambda: bool(bounder and bounder.done))
            for walker in walkers
        ]
        if bounding and (search.threads > 1 or slices % 3):
            return [*tasks[: search.threads - 1], partial(self._bound, deadline, self.leader.best[0])]
        return [*tasks]

    def _bound(self, deadline: float | None, best_cost: float) -> int:
        bounder = self.bounder
        assert bounder
        advance = partial(bounder.advance, best_cost=best_cost)
        if deadline is None:
            advance(_SLICE_EFFORT)
        else:
            self.paces[id(bounder)].work_until(deadline, advance, lambda: bounder.done)
        return 0

    def _trade(self, seconds: float) -> tuple[float, float | None]:
        while self.bounder and self.bounder.layouts:
            self.walkers[0].offer(self.bounder.layouts.pop())
        leader = self.leader
        for walker in self.walkers:
            if walker.best[0] > leader.best[0]:
                walker.adopt(leader)
        cost, lower, record = leader.best[0], self.lower, self.record
        if cost < (record.progress[-1][1] if record.progress else np.inf):
            record.progress.append((round(seconds, 4), cost))
        if lower is not None and (record.bound_progress[-1][1] if record.bound_progress else -np.inf) < lower < np.inf:
            record.bound_progress.append((round(seconds, 4), min(lower, cost)))
        return cost, lower

    def _count_moves(self) -> None:
        counts = [walker.counts() for walker in self.walkers]
        self.record.layouts_evaluated = sum(evaluated for evaluated, _ in counts)
        for name in counts[0][1]:
            tried, accepted = map(sum, zip(*(moves[name] for _, moves in counts), strict=True))
            if tried:
                self.record.operators[name] = OperatorUse(tried=tried, accepted=accepted, share=accepted / tried)


def _advance(walker: Walker, iterations: int) -> int:
    walker.advance(iterations)
    return iterations


def _work_through(tasks: list[Callable[[], int]], threads: int) -> int:
    """Run the tasks on this thread and on further ones, and add up what they return."""
    if threads == 1:
        return sum(task() for task in tasks)
    with ThreadPoolExecutor(threads - 1) as pool:
        handed = [pool.submit(task) for task in tasks[1:]]
        return tasks[0]() + sum(future.result() for future in handed)
