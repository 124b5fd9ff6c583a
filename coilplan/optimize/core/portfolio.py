"""Run several searches and the bound side by side, in slices of time."""

from __future__ import annotations

import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Protocol

import numpy as np

from coilplan.errors import NoPlanError
from coilplan.optimize.core.limits import OnProgress, Search, Stall
from coilplan.optimize.core.walker import Walker
from coilplan.optimize.plan import OperatorUse, SearchRecord, is_proven

# Slices grow with the time spent. One thread starts with short ones, which times early progress finely;
# several threads pay for each meeting, and meet less often.
_SHORTEST_SLICE_S, _SHORTEST_SHARED_SLICE_S, _LONGEST_SLICE_S = 0.001, 0.1, 0.4
_HEAD_START, _HEAD_START_S = 0.05, 0.3  # the search runs alone for this share of the limit, or this long
_SLICE_ITERATIONS = {"ils": 500, "paper": 1}  # under an iteration limit, where slices must not follow the clock
_SLICE_EFFORT = 1_000_000
_LARGEST_CHUNK = 10**10  # for work that returns at once


class Bound(Protocol):
    """A lower bound that is worked on in slices, beside the walkers."""

    done: bool  # more work could not raise the bound
    layouts: list[np.ndarray]  # met since the search last took them

    @property
    def lower(self) -> float: ...

    def advance(self, effort: int, best_cost: float) -> None: ...


class _ChunkSizer:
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
            self.chunk = max(self.least, int(min(2 * self.chunk, fitting, _LARGEST_CHUNK)))
        return total


class Portfolio:
    """Walkers and a bounder that work in slices and exchange their findings between them."""

    def __init__(self, walkers: list[Walker], bounder: Bound | None, search: Search, record: SearchRecord) -> None:
        self.walkers = walkers
        self.bounder = bounder
        self.search = search
        self.record = record
        self.sizers = {id(walker): _ChunkSizer(1) for walker in self.walkers} | {id(self.bounder): _ChunkSizer(10_000)}

    @property
    def best_walker(self) -> Walker:
        return min(self.walkers, key=lambda walker: walker.best[0])

    @property
    def lower(self) -> float | None:
        return self.bounder.lower if self.bounder else None

    def run(self, interrupt: threading.Event, on_progress: OnProgress | None) -> float:
        """Search until the limit, a proof, a stall or `interrupt`, and return the seconds taken."""
        for walker in self.walkers:
            walker.prepare()
        search, began, slices = self.search, time.perf_counter(), 0
        stall = Stall() if search.stops_when_stalled and search.iterations is None else None
        while True:
            seconds = time.perf_counter() - began
            cost, lower = self._exchange(seconds)
            spent = (
                seconds / search.time_limit_s
                if search.iterations is None
                else self.record.iterations / search.iterations
            )
            if on_progress:
                on_progress(min(1.0, spent), cost, lower)
            closed = lower is not None and (lower == np.inf or is_proven(lower, cost))
            stalled = stall and stall.is_reached(seconds, cost, lower)
            if closed or stalled or interrupt.is_set() or (spent >= 1 and slices):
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
            return [*tasks, *([partial(self._bound, None, self.best_walker.best[0])] if bounding else [])]
        shortest_s = _SHORTEST_SLICE_S if search.threads == 1 else _SHORTEST_SHARED_SLICE_S
        slice_s = min(max(shortest_s, seconds / 5), _LONGEST_SLICE_S, max(0.0, search.time_limit_s - seconds))
        deadline = time.perf_counter() + slice_s
        bounder = self.bounder if bounding else None
        tasks = [
            partial(
                self.sizers[id(walker)].work_until, deadline, walker.advance, lambda: bool(bounder and bounder.done)
            )
            for walker in walkers
        ]
        if bounding and (search.threads > 1 or slices % 3):
            return [*tasks[: search.threads - 1], partial(self._bound, deadline, self.best_walker.best[0])]
        return [*tasks]

    def _bound(self, deadline: float | None, best_cost: float) -> int:
        bounder = self.bounder
        assert bounder
        advance = partial(bounder.advance, best_cost=best_cost)
        if deadline is None:
            advance(_SLICE_EFFORT)
        else:
            self.sizers[id(bounder)].work_until(deadline, advance, lambda: bounder.done)
        return 0

    def _exchange(self, seconds: float) -> tuple[float, float | None]:
        while self.bounder and self.bounder.layouts:
            self.walkers[0].offer(self.bounder.layouts.pop())
        best_walker = self.best_walker
        for walker in self.walkers:
            if walker.best[0] > best_walker.best[0]:
                walker.adopt(best_walker)
        cost, lower, record = best_walker.best[0], self.lower, self.record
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
