"""What reliability costs, and how fast the stress test is: python -m benchmarks.reliability [SECTION ...]"""

import tempfile
import time
from collections import Counter
from dataclasses import replace
from functools import partial
from pathlib import Path

from benchmarks.common import CITY_DATES, measure, new_city, run_sections, show
from coilplan.case_studies.prepared import Prepared, prepare
from coilplan.case_studies.safety.goal import Goal
from coilplan.case_studies.safety.rounds import solve_safely
from coilplan.optimize.check.stress.summary import stress_of
from coilplan.optimize.check.stress.trial import FRESH_DAYS, Trial, failures
from coilplan.optimize.plan import Plan
from coilplan.optimize.solve import Solved, solve

_DAYS, _UNSEEN_SEED = 2000, 777
_RESERVE_STEPS = (0.03, 0.06, 0.09, 0.12, 0.16, 0.2, 0.3)  # shares of the battery, beyond the study's own reserve


def _reliability(prepared: Prepared, solved: Solved) -> float:
    trial = Trial(prepared.instance, *solved, Goal.of(prepared.study).noise, 2)
    return 1 - failures(trial.run(_DAYS, _UNSEEN_SEED, FRESH_DAYS)).mean()


def _with_reserve(folder: Path, prepared: Prepared, start: Plan, target: float, seconds: float) -> tuple[float, float]:
    """The least further reserve for all vehicles that is as reliable, and its cost, interpolated between two runs."""
    assert start.safety
    last = 0.0, start.safety.plain_cost, start.safety.plain_reliability
    for step in _RESERVE_STEPS if last[2] < target else ():
        cautious = prepare(folder, {"vehicle.min_share": prepared.study.vehicle.min_share + step})
        solved = solve(cautious.instance, replace(cautious.search, time_limit_s=seconds, threads=2, bound=False))
        if len(solved.plan.left_out) > len(start.left_out):
            return step, float("inf")
        now = step, solved.plan.total_cost, _reliability(prepared, solved)
        if now[2] >= target:
            share = (target - last[2]) / (now[2] - last[2])
            return last[0] + share * (now[0] - last[0]), last[1] + share * (now[1] - last[1])
        last = now
    return (0.0, last[1]) if last[2] >= target else (last[0], float("inf"))


def _city(name: str, reliability: float = 0.99, seconds: float = 60) -> dict:
    with tempfile.TemporaryDirectory() as folder:
        new_city(Path(folder), name)
        prepared = prepare(Path(folder), {"rules.reliability": reliability})
        search, goal = replace(prepared.search, time_limit_s=seconds, threads=2), Goal.of(prepared.study)
        solved = solve_safely(prepared.instance, search, goal).solved
        plan, fresh, began = solved.plan, _reliability(prepared, solved), time.perf_counter()
        stress_of(Trial(prepared.instance, *solved, goal.noise, 2), *solved, 1000, 0)
        stress_s = time.perf_counter() - began
        reserve, reserve_cost = _with_reserve(Path(folder), prepared, plan, min(fresh, goal.reliability), seconds / 4)
    sizes, plain_cost = Counter(vehicle.battery_kwh for vehicle in plan.vehicles), plan.safety.plain_cost
    return {
        "city": name,
        "vehicles": len(plan.vehicles),
        "by battery": " / ".join(str(sizes[size]) for size in (150, 300, 450)),
        "sites": len(plan.sites),
        "cost": round(plan.total_cost),
        "gap %": plan.gap and 100 * plan.gap,  # none if safety took further cuts
        "gap without safety %": plan.lower_bound and 100 * (1 - plan.lower_bound / plain_cost),
        "depot alone": plan.depot_only and round(plan.depot_only.total_cost),
        "its vehicles": plan.depot_only and plan.depot_only.vehicles,
        "reliability %": 100 * fresh,
        "without %": 100 * plan.safety.plain_reliability,
        "extra cost %": 100 * (plan.total_cost / plain_cost - 1),
        "further reserve %": 100 * reserve,
        "its extra cost %": 100 * (reserve_cost / plain_cost - 1),
        "1,000 days s": stress_s,
    }


def cities() -> None:
    """a new study's defaults for 60 s, on 2,000 fresh days; beside a larger reserve for all vehicles"""
    show(measure("reliability", _city, ["demo", *CITY_DATES], at_once=1), 2)


def stricter() -> None:
    """the same for a reliability of 0.999 and 30 s, without Oaxaca"""
    work = partial(_city, reliability=0.999, seconds=30)
    show(measure("reliability_stricter", work, ["demo", *list(CITY_DATES)[:-1]], at_once=1), 2)


if __name__ == "__main__":
    run_sections([cities, stricter])
