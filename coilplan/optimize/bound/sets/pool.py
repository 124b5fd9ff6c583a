"""The sets of variants that pricing has met, each with what its duty costs on it. A set is solved only once."""

from typing import NamedTuple

import numpy as np

from coilplan.optimize.core.compiled import kernel, records, scramble
from coilplan.optimize.core.problem import Problem
from coilplan.optimize.instance import NONE
from coilplan.optimize.paper.duty import DIRECT, PaperSolver, new_paper_solver, solve_paper_duty

MAX_MEMBERS = 12
_MAX_SETS = 1 << 21
_SOLVER_EFFORT = 1_000_000  # a set that needs more keeps a weak bound, and the gap may stay open


class SetRow:
    cost: float  # of the duty, or a lower bound on it
    duty: np.int32
    next: np.int32  # with the same hash, or 0
    is_final: bool  # solving it under a higher limit would not raise `cost`
    is_needless: bool  # a part of the set is as good


class Pool(NamedTuple):
    """A hash table whose row 0 is not used."""

    sets: np.ndarray  # of SetRow
    members: np.ndarray  # [set, place]: its variants in rising order, then NONE
    heads: np.ndarray  # the last set with each hash, or 0
    last_row: np.ndarray  # one number: the last that is in use
    solver: PaperSolver
    layout: np.ndarray  # all 0 between solves
    nothing: np.ndarray  # the layout of what is undecided


def new_pool(problem: Problem) -> Pool:
    """An empty pool."""
    return Pool(
        sets=records(SetRow, _MAX_SETS),
        members=np.zeros((_MAX_SETS, MAX_MEMBERS), np.int32),
        heads=np.zeros(_MAX_SETS, np.int32),
        last_row=np.zeros(1, np.int64),
        solver=new_paper_solver(problem),
        layout=np.zeros(len(problem.chargers), np.int64),
        nothing=np.zeros(len(problem.chargers), np.int64),
    )


@kernel
def find_set(pool: Pool, duty: int, variants: np.ndarray) -> int:
    """The row of this set, which is added if it is new; NONE if the pool is full."""
    new = pool.last_row[0] + 1
    if new == len(pool.sets):
        return NONE
    members, key = pool.members[new], np.uint64(duty)
    for place in range(MAX_MEMBERS):
        members[place] = NONE
    for variant in variants:
        rank = 0
        for other in variants:
            rank += other < variant
        members[rank] = variant
        key += scramble(np.uint64(variant + 1))
    slot = np.int64(key % np.uint64(len(pool.heads)))
    index = pool.heads[slot]
    while index:
        is_same = pool.sets[index].duty == duty
        for place in range(MAX_MEMBERS):
            is_same &= pool.members[index, place] == members[place]
        if is_same:
            return index
        index = pool.sets[index].next
    row = pool.sets[new]
    row.cost, row.duty, row.next = -np.inf, duty, pool.heads[slot]
    pool.heads[slot] = pool.last_row[0] = new
    return new


@kernel
def solve_set(problem: Problem, variants: np.ndarray, pool: Pool, index: int, limit: float) -> int:
    """Find the set's cost, or show that it is not below `limit`; return the effort."""
    row, solver = pool.sets[index], pool.solver
    duty, run = problem.duties[row.duty], solver.run[0]
    stages = duty.end_stage - duty.first_stage
    for variant in pool.members[index]:
        if variant != NONE:
            pool.layout[variants[variant].charger] = variants[variant].value
    cost = solve_paper_duty(problem, duty, pool.layout, pool.nothing, False, limit, _SOLVER_EFFORT, solver)
    row.cost = max(row.cost, run.lower)
    row.is_final = cost < np.inf or run.inexact
    is_exact = cost < np.inf and not run.inexact
    for position in range(stages if is_exact else 0):
        if solver.path[position].option != DIRECT:
            pool.layout[solver.options.items[solver.path[position].option].charger] = 0
    for variant in pool.members[index]:
        if variant != NONE:
            row.is_needless |= is_exact and pool.layout[variants[variant].charger] != 0
            pool.layout[variants[variant].charger] = 0
    return 100 + 30 * stages + run.effort
