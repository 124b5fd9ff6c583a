"""With no time limit asked for, search for a fleet in passes, each twice as long, until one gains nothing.

The fleet search cools down over its whole limit, so it cannot tell half-way whether it has stalled.
"""

import threading
from contextlib import nullcontext
from dataclasses import replace

from coilplan.case_studies.safety.claims import runs_same_trips
from coilplan.case_studies.safety.goal import Goal
from coilplan.case_studies.safety.rounds import Safe, solve_safely
from coilplan.optimize.core.limits import OnProgress, Search, ctrl_c
from coilplan.optimize.instance import Instance
from coilplan.optimize.plan import Plan

_TRIPS_PER_S, _SHORTEST_S = 400, 2.0  # for the first pass
_STALLED = 0.004  # of the cost: a pass gained less, for the plan and for the bound


def solve_until_stalled(
    instance: Instance,
    search: Search,
    goal: Goal,
    start: Plan | None = None,
    on_progress: OnProgress | None = None,
    interrupt: threading.Event | None = None,
    always_tested: bool = False,
) -> Safe:
    """As `solve_safely`, but it may end before the time limit if the search allows that."""
    if not (search.stops_when_stalled and search.iterations is None and instance.chaining and instance.chooses_fleet):
        return solve_safely(instance, search, goal, start, on_progress, interrupt, always_tested)
    interrupt = interrupt or threading.Event()
    whole_s, spent_s, passes = search.time_limit_s, 0.0, list[Safe]()
    for limit_s in pass_lengths_s(len(instance.chaining.table.trips), whole_s):
        own = replace(search, time_limit_s=limit_s)
        report = on_progress and _within(on_progress, spent_s / whole_s, limit_s / whole_s)
        with ctrl_c(interrupt) if passes else nullcontext():  # once there is a plan, Ctrl-C must not lose it
            passes.append(solve_safely(instance, own, goal, start, report, interrupt, always_tested))
        start, spent_s = passes[-1].solved.plan, spent_s + limit_s
        start.search.interrupted = interrupt.is_set()
        if start.search.interrupted or _has_stalled([each.solved.plan for each in passes]):
            break
    _add_up([each.solved.plan for each in passes])
    return passes[-1]


def pass_lengths_s(trips: int, whole_s: float) -> list[float]:
    """They add up to `whole_s`."""
    lengths_s, next_s = list[float](), max(_SHORTEST_S, trips / _TRIPS_PER_S)
    while sum(lengths_s) + 3 * next_s <= whole_s:
        lengths_s.append(next_s)
        next_s *= 2
    return [*lengths_s, whole_s - sum(lengths_s)]


def _within(on_progress: OnProgress, before: float, share: float) -> OnProgress:
    return lambda done, cost, lower: on_progress(before + share * done, cost, lower)


def _is_safe(plan: Plan) -> bool:
    return not plan.safety or (plan.safety.reached and plan.safety.survives_outage is not False)


def _has_stalled(plans: list[Plan]) -> bool:
    last, little = plans[-1], _STALLED * abs(plans[-1].total_cost)
    if not _is_safe(last):
        return False
    if last.gap is not None and last.gap <= _STALLED:
        return True
    if len(plans) == 1 or len(last.left_out) != len(plans[-2].left_out):
        return False
    gains = plans[-2].total_cost - last.total_cost, (last.lower_bound or 0) - (plans[-2].lower_bound or 0)
    return max(gains) <= little


def _add_up(plans: list[Plan]) -> None:
    """The last plan gets the record of all passes, and the best that any knew of bounds and rivals."""
    last, seconds, progress, bound_progress = plans[-1], 0.0, [], []
    for plan in plans:
        progress += [(round(seconds + time_s, 4), cost) for time_s, cost in plan.search.progress]
        bound_progress += [(round(seconds + time_s, 4), cost) for time_s, cost in plan.search.bound_progress]
        seconds += plan.search_seconds
    last.search.progress = [(s, min(cost for _, cost in progress[: at + 1])) for at, (s, _) in enumerate(progress)]
    last.search.bound_progress = [
        (s, max(cost for _, cost in bound_progress[: at + 1])) for at, (s, _) in enumerate(bound_progress)
    ]
    last.search.iterations, last.search_seconds = sum(plan.search.iterations for plan in plans), round(seconds, 3)
    alike = [plan for plan in plans if runs_same_trips(plan, last)]
    bounds = [plan.lower_bound for plan in alike if plan.lower_bound is not None]
    if last.lower_bound is not None:  # else it makes cuts that no bound covers
        last.set_bound(max(bounds))
    if rivals := [plan.depot_only for plan in alike if plan.depot_only and last.depot_only and _is_safe(plan)]:
        last.depot_only = min(rivals, key=lambda rival: rival.total_cost)
        lowers = [rival.lower_bound for rival in rivals if rival.lower_bound is not None]
        last.depot_only.lower_bound = max(lowers, default=None)
    if last.safety:
        plain = min((plan.safety for plan in alike if plan.safety), key=lambda safety: safety.plain_cost)
        last.safety = last.safety.model_copy(update={key: own for key, own in plain if key.startswith("plain_")})
