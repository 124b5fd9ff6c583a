"""A bound for the physical preset that knows of queues at pads: branch and bound over the charging program."""

import heapq
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from coilplan.optimize.bound.charging_program import charging_program, rounding_weights
from coilplan.optimize.bound.facilities import segment_lanes_and_bits
from coilplan.optimize.bound.first_order import FirstOrder, Point
from coilplan.optimize.bound.program import Program
from coilplan.optimize.core.layouts import allowed_layout
from coilplan.optimize.core.problem import Problem
from coilplan.optimize.plan import OPTIMAL_GAP

_SHORTEST_RUN, _LONGEST_RUN = 120, 400  # steps between two restarts
_USUAL_RUNS, _MOST_RUNS = 6, 40  # for a branch; and for the root, or a branch that cannot be divided
_TOLERANCE = 0.1  # of a branch's gap: when its program counts as solved
_WHOLE = 0.003  # a value so near to a whole number counts as one
_EFFORT_PER_STEP, _ENTRIES_PER_EFFORT = 2000, 6
_MAX_OPEN_BYTES = 1 << 29


@dataclass(order=True)
class _Branch:
    bound: float
    lowest: np.ndarray = field(compare=False)  # of the columns that must be whole
    highest: np.ndarray = field(compare=False)
    start: Point = field(compare=False)
    runs: int = field(compare=False, default=0)


class PadTimeBounder:
    """Raises `lower` a little with each `advance`; it is a true bound at any time."""

    def __init__(self, problem: Problem) -> None:
        self.done = False  # more work could not raise the bound
        self.has_solved_root = False  # before that, `lower` says little of what is to come
        self.lower = -np.inf
        self.layouts: list[np.ndarray] = []  # met since the search last took them
        self._problem = problem
        self._weights = rounding_weights(problem)
        self._open: list[_Branch] = []  # a heap
        self._closed_bound = np.inf  # the lowest of the closed branches
        self._effort_left = 0

    @cached_property
    def _work(self) -> tuple[Program, FirstOrder]:
        """Made on first use, since many searches end before it."""
        program, count = charging_program(self._problem), len(self._weights)
        method = FirstOrder(program, usual_weight=0.4 * float(np.median(self._weights)))
        self._current = _Branch(-np.inf, program.lowest[:count].copy(), program.highest[:count].copy(), method.point)
        return program, method

    def advance(self, effort: int, best_cost: float) -> None:
        """Work for `effort`, in the unit of `Bounder.advance`. `best_cost` is that of the best plan."""
        if best_cost == np.inf:  # without a plan, no branch could ever be closed
            return
        program, method = self._work
        self._effort_left += effort
        while self._effort_left > 0 and not self.done:
            self._effort_left -= _EFFORT_PER_STEP + program.matrix.nnz // _ENTRIES_PER_EFFORT
            method.step()
            if method.steps >= min(_LONGEST_RUN, _SHORTEST_RUN * 1.25**self._current.runs):
                self._end_run(best_cost - 0.5 * OPTIMAL_GAP * abs(best_cost))

    def _end_run(self, cutoff: float) -> None:
        """Take the bound that the prices prove, and go on with this branch or the lowest one."""
        (program, method), branch = self._work, self._current
        values, prices = method.unscaled()
        proven = program.proven_by(prices)
        branch.bound, branch.runs, branch.start = max(branch.bound, proven), branch.runs + 1, method.reweighted()
        error = abs(program.offset + (program.costs * values).sum() - proven)
        error += (prices * np.maximum(0.0, program.matrix @ values - program.limits)).sum() * 0.3
        is_solved = error < _TOLERANCE * (cutoff - branch.bound)
        if branch.bound >= cutoff:
            self._closed_bound = min(self._closed_bound, branch.bound)
        elif is_solved or branch.runs >= (_USUAL_RUNS if self.has_solved_root else _MOST_RUNS):
            self._divide(branch, values[: len(self._weights)])
        else:
            heapq.heappush(self._open, branch)
        self.lower = min([self._closed_bound, *(each.bound for each in self._open[:1])])
        self.done = self.lower >= self._closed_bound
        if not self.done:
            self._current = branch = heapq.heappop(self._open)
            program.lowest[: len(self._weights)], program.highest[: len(self._weights)] = branch.lowest, branch.highest
            method.restart(program, branch.start)

    def _divide(self, branch: _Branch, values: np.ndarray) -> None:
        """Replace the branch by two, at the value that is dearest to round; or close it if all are whole."""
        self.has_solved_root = True
        distances = np.abs(values - values.round())
        scores = self._weights * distances**2 * (distances > _WHOLE)
        if not scores.any() and branch.runs < _MOST_RUNS:
            heapq.heappush(self._open, branch)  # its prices may still rise, and make a value fractional
            return
        # Two siblings share one start.
        is_full = len(self._open) * (branch.start.values.nbytes + branch.start.prices.nbytes) > 2 * _MAX_OPEN_BYTES
        if is_full or not scores.any():
            self._closed_bound = min(self._closed_bound, branch.bound)
            self._suggest_layout(values.round().astype(np.int64))
            return
        column = int(np.argmax(scores))
        highest, lowest = branch.highest.copy(), branch.lowest.copy()
        highest[column], lowest[column] = np.floor(values[column]), np.ceil(values[column])
        heapq.heappush(self._open, _Branch(branch.bound, branch.lowest, highest, branch.start))
        heapq.heappush(self._open, _Branch(branch.bound, lowest, branch.highest, branch.start))

    def _suggest_layout(self, values: np.ndarray) -> None:
        lanes, bits = segment_lanes_and_bits(self._problem)
        layout = np.zeros(len(self._problem.chargers), np.int64)
        segments, pads = np.split(values[len(layout) : -2], [len(lanes)])
        layout[: len(pads)] = pads
        np.add.at(layout, lanes, bits * segments)
        self.layouts.append(allowed_layout(self._problem, layout))
