"""Solve the MIP with HiGHS, or write it out for another solver."""

from __future__ import annotations

import threading
import time
from pathlib import Path

import highspy
import numpy as np

from coilplan.errors import NoPlanError
from coilplan.files import replacing
from coilplan.optimize.core.problem import TINY, Problem, layout_cost
from coilplan.optimize.core.walker import Solution
from coilplan.optimize.instance import Instance
from coilplan.optimize.mip.formulation import Formulation
from coilplan.optimize.mip.translation import solution_of, values_of
from coilplan.optimize.plan import OPTIMAL_GAP, SearchRecord


def solve_mip(
    instance: Instance,
    problem: Problem,
    time_limit_s: float,
    seed: int,
    warm: Solution | None,
    record: SearchRecord,
    interrupt: threading.Event,
    known: Solution | None = None,
    threads: int = 1,
) -> tuple[Solution, float, float]:
    """The best solution, the proven bound and the seconds spent.

    HiGHS starts from `warm`, if given, and stops early once `interrupt` is set. Its presolve can cut off the optimum,
    so a bound above the cost of any solution, such as `known`, is not believed: HiGHS runs again without presolve, and
    if that does not help, only the trivial bound is left. Each better solution is noted in `record`. Raises
    NoPlanError if there is no solution to return.
    """

    def cost_of(solution: Solution) -> float:
        return solution.duty_cost + layout_cost(problem, solution.layout)

    def note(cost: float) -> None:
        if not record.progress or cost < record.progress[-1][1] - TINY:
            record.progress.append((round(time.perf_counter() - began, 4), cost))

    formulation = Formulation.of(instance, problem)
    solutions = [solution for solution in (warm, known) if solution]
    lower_bound = float(problem.duties["least_cost"].sum())
    began = time.perf_counter()
    for presolve in ("choose", "off"):
        highs = _prepared(formulation, seed, warm)
        highs.setOptionValue("presolve", presolve)
        highs.setOptionValue("time_limit", max(0.0, began + time_limit_s - time.perf_counter()))
        highs.cbMipImprovingSolution.subscribe(lambda event: note(event.data_out.objective_function_value))
        highs.cbMipInterrupt.subscribe(lambda event: event.interrupt(interrupt.is_set()))
        _run_on(highs, threads)
        seconds = time.perf_counter() - began
        info, infeasible = highs.getInfo(), highs.getModelStatus() == highspy.HighsModelStatus.kInfeasible
        if info.primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible:
            values = formulation.program.polished(np.array(highs.getSolution().col_value))
            solutions.insert(0, solution_of(formulation, values))
        if not solutions:
            if infeasible:
                raise NoPlanError("HiGHS proved that no layout serves all duties together. Allow more candidates.")
            raise NoPlanError(
                f'HiGHS found no plan in {seconds:.0f} s. Raise the time limit, give it a --start plan, or use "ils".'
            )
        best = min(solutions, key=cost_of)
        cost = cost_of(best)
        if not infeasible and info.mip_dual_bound <= cost + OPTIMAL_GAP * max(1.0, abs(cost)):
            if not problem.ways["headroom_kwh"].any():  # the MIP leaves out charging that has slowed down
                lower_bound = max(lower_bound, info.mip_dual_bound)
            break
        if seconds >= time_limit_s or interrupt.is_set():
            break
    note(cost)
    return best, lower_bound, seconds


def _prepared(formulation: Formulation, seed: int, warm: Solution | None) -> highspy.Highs:
    highs = formulation.program.to_highs()
    highs.setOptionValue("mip_rel_gap", OPTIMAL_GAP / 2)
    highs.setOptionValue("random_seed", seed)
    if warm:
        values = values_of(formulation, warm)
        highs.setSolution(len(values), np.array(list(values), np.int32), np.array(list(values.values()), float))
    return highs


def _run_on(highs: highspy.Highs, threads: int) -> None:
    """HiGHS keeps the workers of its first run, and fails if a later run asks for another number.

    Despite its name, the scheduler belongs to the calling thread, so a reset does not touch runs in other threads.
    """
    highs.setOptionValue("threads", threads)
    highspy.Highs.resetGlobalScheduler(True)
    try:
        highs.run()
    finally:
        highspy.Highs.resetGlobalScheduler(True)


def write_mps(instance: Instance, problem: Problem, path: Path, offset: float = 0.0) -> None:
    """Write the MIP to `path` in the MPS format. `offset` is a cost that no layout changes.

    Raises InputError if the MIP cannot express the instance, or the file cannot be written.
    """
    with replacing(path) as scratch:
        highs = Formulation.of(instance, problem).program.to_highs()
        highs.changeObjectiveOffset(offset)
        if highs.writeModel(str(scratch)) == highspy.HighsStatus.kError:
            raise OSError("HiGHS could not write it")
