"""The frame around every method: settle the duties, search for their chargers beside the bound, check the plan."""

from __future__ import annotations

import threading
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from coilplan.errors import InputError
from coilplan.optimize.bound.best_of import PhysicalBounder
from coilplan.optimize.bound.race import paper_bounder
from coilplan.optimize.check.replay import Replay, replay, repriced
from coilplan.optimize.core.layouts import layout_array
from coilplan.optimize.core.limits import OnProgress, Search, ctrl_c
from coilplan.optimize.core.portfolio import Bound, Portfolio
from coilplan.optimize.core.problem import Problem
from coilplan.optimize.core.walker import CompiledWalker, Solution, Walker
from coilplan.optimize.fleet.assembly import assemble, fixed_cost, vehicles_of
from coilplan.optimize.fleet.first_plan import FirstPlan, first_plan
from coilplan.optimize.fleet.handover import fleet_of_choice, fleet_of_plan, left_out_of
from coilplan.optimize.fleet.refit import refitted
from coilplan.optimize.fleet.split_bound import bound_over_cuts
from coilplan.optimize.fleet.splitting import Fleet, make_servable
from coilplan.optimize.instance import PAPER, PHYSICAL, Instance
from coilplan.optimize.paper.walker import PaperWalker
from coilplan.optimize.physical.walker import PhysicalWalker
from coilplan.optimize.plan import FORMAT, DepotOnly, LeftOut, Plan, SearchRecord, is_true_bound, relative_gap

if TYPE_CHECKING:
    from coilplan.optimize.fleet.choosing import Chosen

__all__ = ["Search", "Solved", "solve", "solve_with_rival", "valid_start", "with_batteries"]

_FLEET_SHARE = {"ils": 0.9, "paper": 0.5, "mip": 0.5}  # of the limit; the rest goes to the chargers of its duties
_SHORT_SEARCH = 2_000  # iterations of the default search, against which the MIP's bound is checked


class _Solvers(NamedTuple):
    walker: type[CompiledWalker]
    bounder: Callable[[Problem], Bound]


_SOLVERS = {
    PAPER: _Solvers(walker=PaperWalker, bounder=paper_bounder),
    PHYSICAL: _Solvers(walker=PhysicalWalker, bounder=PhysicalBounder),
}


class Solved(NamedTuple):
    """A plan, and the replay that confirmed it."""

    plan: Plan
    replay: Replay


@dataclass
class _Run:
    instance: Instance
    search: Search
    solvers: _Solvers
    start: Plan | None
    on_progress: OnProgress | None
    interrupt: threading.Event


def solve(
    instance: Instance,
    search: Search,
    *,
    start: Plan | None = None,
    on_progress: OnProgress | None = None,
    interrupt: threading.Event | None = None,
) -> Solved:
    """Find the cheapest plan within the limit. Ctrl-C ends the search early.

    Args:
        instance: The problem.
        search: The method, its limits and its seed.
        start: A plan to go on from. If it is still valid, the result costs no more.
        on_progress: Called between slices of the search.
        interrupt: Set it from another thread to end the search early, as Ctrl-C does.

    Returns:
        The best plan found, with its bound, and the replay that confirmed it.

    Raises:
        InputError: The method cannot solve this instance, or a duty is late even without charging.
        NoPlanError: No layout that serves the duties was found.
    """
    return solve_with_rival(instance, search, start, on_progress, interrupt or threading.Event())[0]


def solve_with_rival(
    instance: Instance, search: Search, start: Plan | None, on_progress: OnProgress | None, interrupt: threading.Event
) -> tuple[Solved, Solved | None]:
    """As `solve`; also the best plan without receivers, if the run chose the fleet and that is another one."""
    _require_supported(instance, search)
    solvers = _SOLVERS[instance.rules.preset]
    if instance.rules.preset == PAPER and not instance.rules.whole_steps:
        from coilplan.optimize.mip.walker import AnyStayWalker

        solvers = solvers._replace(walker=AnyStayWalker)
    run = _Run(instance, search, solvers, start, on_progress, interrupt)
    solved, rival = _choose_fleet(run) if instance.chooses_fleet else (_serve_fixed_duties(run), None)
    solved.plan.search.interrupted = run.interrupt.is_set()
    return solved, rival


def with_batteries(instance: Instance, solved: Solved, vehicles: Mapping[str, int]) -> Plan | None:
    """The plan with these of `instance.vehicles` on some duties, by id; None if they can then not be charged."""
    duties, walker = [trace.duty for trace in solved.replay.traces.values()], _SOLVERS[instance.rules.preset].walker
    return refitted(instance.with_margins(solved.plan.margins), walker, solved.plan, duties, vehicles)


def _serve_fixed_duties(run: _Run) -> Solved:
    """The paper's problem. A start that serves the duties with fewer vehicles keeps its cuts."""
    instance, search, kept = run.instance, run.search, _kept(run)
    fleet = make_servable(instance, run.solvers.walker, search.split_duties, search.seed)
    own_size = (len(fleet.left_out), len(fleet.duties))
    if kept and (len(kept.plan.left_out), len(kept.plan.vehicles)) < own_size and search.split_duties:
        duties = [replace(trace.duty, receiver=True) for trace in kept.replay.traces.values()]
        fleet = fleet_of_plan(instance, run.solvers.walker, kept.plan, duties, search.seed) or fleet
    with ctrl_c(run.interrupt):
        plan, lower = _plan_chargers(run, fleet, search, run.start, run.on_progress)
    same_duties = kept and [(v.id, v.trips, v.part) for v in kept.plan.vehicles] == [
        (v.id, v.trips, v.part) for v in plan.vehicles
    ]
    solved = _checked(instance, plan, kept if same_duties else None)
    if lower is not None:
        _set_layout_gap(instance, solved, lower)
        whole = lower + fixed_cost(instance, [replace(duty, receiver=False) for duty in fleet.duties])
        if (bound := bound_over_cuts(instance, fleet) if fleet.splits else whole) is not None:
            solved.plan.set_bound(bound)
    return solved


def _choose_fleet(run: _Run) -> tuple[Solved, Solved | None]:
    """The fleet search chooses duties, batteries and a layout; the method asked for then plans those duties exactly."""
    from coilplan.optimize.fleet.choosing import Chosen, FleetSearch  # its LP solvers are slow to import

    instance, search, share = run.instance, run.search, _FLEET_SHARE[run.search.method]
    first = first_plan(instance, run.solvers.walker, search.split_duties)
    left_out = left_out_of(first, run.solvers.walker, search.split_duties)
    fleet_search = FleetSearch(first, search, run.start, run.interrupt) if first.searched.any() else None
    record = _new_record(search)
    with ctrl_c(run.interrupt):
        chosen = fleet_search.run(share, record, run.on_progress) if fleet_search else Chosen(first.choice())
        fleet = fleet_of_choice(first, run.solvers.walker, chosen.fleet, left_out, search.seed)
        fleet.walker.advance(1)  # compiles it, outside the time limit
        rest = replace(
            search,
            time_limit_s=(1 - share) * search.time_limit_s,
            iterations=search.iterations and max(1, round((1 - share) * search.iterations)),
        )
        plan, layout_lower = _plan_chargers(run, fleet, rest, None, None)
    plan.search_seconds, plan.direct_cost = round(chosen.seconds + plan.search_seconds, 3), chosen.service_cost
    record.iterations += plan.search.iterations
    record.layouts_evaluated += plan.search.layouts_evaluated
    record.operators |= {f"charging_{name}": use for name, use in plan.search.operators.items()}
    plan.search = record
    kept, depot_only = _kept(run), _depot_only(run, first, chosen, left_out)
    solved = _checked(instance, plan, min(filter(None, (kept, depot_only)), key=lambda s: _rank(s.plan), default=None))
    if layout_lower is not None and solved.plan.vehicles is plan.vehicles:
        _set_layout_gap(instance, solved, layout_lower)
    if sorted(entry.trip for entry in solved.plan.left_out) == sorted(entry.trip for entry in left_out):
        _compare(solved, depot_only, chosen)
    return solved, depot_only


def _compare(solved: Solved, depot_only: Solved | None, chosen: Chosen) -> None:
    """Set the plan beside the bounds, and beside the best one with depot charging alone."""
    plan = solved.plan
    plan.fleet_bound = chosen.fewest_vehicles
    if chosen.lower is not None:
        plan.set_bound(chosen.lower)
    if other := plan if not any(vehicle.receiver for vehicle in plan.vehicles) else depot_only and depot_only.plan:
        plan.depot_only, lower = DepotOnly.of(other), chosen.depot_only_lower
        if lower is not None and is_true_bound(lower, plan.depot_only.total_cost):
            plan.depot_only.lower_bound = min(lower, plan.depot_only.total_cost)


def _depot_only(run: _Run, first: FirstPlan, chosen: Chosen, left_out: list[LeftOut]) -> Solved | None:
    """The best plan without receivers, on the chargers that must be built; None if the chosen fleet is one."""
    if chosen.depot_only is None or chosen.depot_only is chosen.fleet:
        return None
    fleet = fleet_of_choice(first, run.solvers.walker, chosen.depot_only, left_out, run.search.seed)
    return _checked(run.instance, assemble(run.instance, fleet, fleet.walker.solution()), None)


def _new_record(search: Search) -> SearchRecord:
    return SearchRecord(method=search.method, seed=search.seed)


def _plan_chargers(
    run: _Run, fleet: Fleet, search: Search, start: Plan | None, on_progress: OnProgress | None
) -> tuple[Plan, float | None]:
    """The best layout and charging for these duties, and a bound on their cost without `fixed_cost`."""
    instance, problem, record = run.instance, fleet.walker.problem, _new_record(search)
    start_layout = layout_array(instance, problem, start) if start else None
    offset = fixed_cost(instance, fleet.duties)
    lower: float | None
    if search.method == "mip":
        solution, lower, seconds = _solve_mip(run, fleet.walker, search, start_layout, record)
    else:
        walkers = _walkers(instance, fleet.walker, search, start_layout)
        portfolio = Portfolio(walkers, run.solvers.bounder(problem) if search.bound else None, search, record)
        shifted = on_progress and (
            lambda share, cost, bound: on_progress(share, cost + offset, bound and bound + offset)
        )
        seconds = portfolio.run(run.interrupt, shifted)
        solution, lower = portfolio.best_walker.solution(), portfolio.lower
    plan = assemble(instance, fleet, solution)
    record.progress = [(time_s, cost + offset) for time_s, cost in record.progress]
    record.bound_progress = [(time_s, cost + offset) for time_s, cost in record.bound_progress if not fleet.splits]
    plan.search, plan.search_seconds = record, round(seconds, 3)
    return plan, lower


def _solve_mip(
    run: _Run, walker: CompiledWalker, search: Search, start: np.ndarray | None, record: SearchRecord
) -> tuple[Solution, float, float]:
    from coilplan.optimize.mip.highs import solve_mip

    # As in the paper, the solver starts from a simple plan, unless it is given a better one.
    if start is not None:
        walker.offer(start)
    warm = walker.solution() if walker.best[0] < np.inf else None
    walker.advance(_SHORT_SEARCH)
    known = walker.solution() if walker.best[0] < np.inf else None
    return solve_mip(
        run.instance,
        walker.problem,
        search.time_limit_s,
        search.seed,
        warm,
        record,
        run.interrupt,
        known,
        search.threads,
    )


def _walkers(instance: Instance, first: CompiledWalker, search: Search, start: np.ndarray | None) -> list[Walker]:
    if search.method == "paper":
        from coilplan.optimize.paper.published_search import PublishedWalker

        return [PublishedWalker(instance, first.problem, search.seed, start)]
    # An iteration limit promises the same plan on any number of threads, so it fixes the walkers.
    count = 2 if search.iterations is not None else search.threads
    others = [type(first)(first.problem, search.seed, stream) for stream in range(1, count)]
    for walker in others:
        walker.adopt(first)
    if start is not None:
        first.offer(start)
    return [first, *others]


def _kept(run: _Run) -> Solved | None:
    is_alike = run.start and run.start.margins == run.instance.margins
    return valid_start(run.instance, run.start, run.search) if run.start and is_alike else None


def valid_start(instance: Instance, start: Plan, search: Search) -> Solved | None:
    """The start at today's prices and in today's format, if it keeps every rule."""
    plan = start.model_copy()
    replayed = repriced(instance, plan)
    if replayed.violations or (plan.splits and not search.split_duties):
        return None
    duties = [trace.duty for trace in replayed.traces.values()]
    trips = instance.chaining.table.trips if instance.chaining else [t for duty in instance.duties for t in duty.trips]
    known = {trip.id for trip in trips}
    plan.left_out = [entry for entry in plan.left_out if entry.trip in known]  # the build lists its own again
    plan.vehicles = vehicles_of(instance, duties, [v.part for v in plan.vehicles], [v.charges for v in plan.vehicles])
    plan.format = FORMAT
    return Solved(plan, replayed)


def _rank(plan: Plan, margin: float = 0.0) -> tuple[int, float]:
    return len(plan.left_out), plan.total_cost + margin


def _checked(instance: Instance, plan: Plan, rival: Solved | None) -> Solved:
    """The plan with its replay or, under the same record of the search, the rival if that is better."""
    if rival and _rank(rival.plan, 1e-9) < _rank(plan):
        kept = ("sites", "lanes", "vehicles", "total_cost", "costs", "splits", "left_out")
        return Solved(plan.model_copy(update={key: getattr(rival.plan, key) for key in kept}), rival.replay)
    replayed = replay(instance, plan)
    if replayed.violations:
        raise RuntimeError(
            f"coilplan made a plan that breaks its own rules; please report this. {replayed.violations[0]}"
        )
    plan.costs = replayed.costs
    return Solved(plan, replayed)


def _set_layout_gap(instance: Instance, solved: Solved, lower: float) -> None:
    total = solved.plan.total_cost
    lower += fixed_cost(instance, [trace.duty for trace in solved.replay.traces.values()])
    if is_true_bound(lower, total):
        solved.plan.layout_gap = relative_gap(min(lower, total), total)


def _require_supported(instance: Instance, search: Search) -> None:
    rules = instance.rules
    if search.method == "paper" and rules.preset != PAPER:
        raise InputError(
            'The method "paper" knows only the paper\'s rules. Add --set rules.preset=paper, or use "ils".'
        )
    if search.method != "mip" and rules.preset == PAPER and not rules.whole_steps:
        raise InputError('Only the method "mip" can solve the paper preset with rules.whole_steps = false.')
