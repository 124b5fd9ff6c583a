"""Price a draft duty: find its best base, battery, receiver and charging."""

import numpy as np

from coilplan.clock import DAY_S
from coilplan.optimize.core.compiled import inlined, kernel
from coilplan.optimize.core.problem import TINY, TINY_S
from coilplan.optimize.fleet.problem import FleetProblem, VariantRow, straight_link, visit_cost
from coilplan.optimize.fleet.search.amounts import choose_amounts, write_stays
from coilplan.optimize.fleet.search.state import State
from coilplan.optimize.fleet.search.ways import choose_ways
from coilplan.optimize.fleet.search.work import ControlRow, Work
from coilplan.optimize.instance import NONE


@kernel
def penalty_for(control: ControlRow, short_kwh: float) -> float:
    """What a vehicle pays for lacking this much energy."""
    return control.penalty * (short_kwh + control.least_short_kwh) if short_kwh > 1e-9 else 0.0


@kernel
def write_gaps(problem: FleetProblem, work: Work, index: int) -> None:
    """List the gaps of a draft whose jobs are written, and set its `score` to a lower bound."""
    draft, gaps = work.drafts[index], work.gaps[index]
    type = problem.jobs[work.jobs[index, 0]].type
    count, before, may_visit, cost, use_kwh = 0, NONE, False, 0.0, 0.0
    for place in range(draft.jobs):
        job = problem.jobs[work.jobs[index, place]]
        for at in range(job.first_task, job.end_task):
            task, gap = problem.tasks[at], gaps[count]
            gap.stay, gap.stretch, gap.to_s, gap.to_place = at, task.stretch, task.start_s, task.start_place
            gap.task_end_s, gap.task_kwh, gap.task_cost = task.end_s, task.use_kwh, task.cost
            gap.may_visit, gap.visit_cost = False, np.inf
            if at + 1 == job.end_task and job.successor != NONE:  # noqa: SIM102
                if place + 1 == draft.jobs or work.jobs[index, place + 1] != job.successor:
                    gap.task_cost += work.control[0].cut_cost
            cost += gap.task_cost
            use_kwh += task.use_kwh
            if before != NONE:
                earlier = problem.tasks[before]
                gap.from_s, gap.from_place, gap.link = earlier.end_s, earlier.end_place, earlier.link
                if at == job.first_task:
                    gap.link = straight_link(problem, work.jobs[index, place - 1], work.jobs[index, place])
                gap_s, least = gap.to_s - gap.from_s, np.inf
                if gap.link != NONE:
                    least = (
                        problem.way_uses[type, problem.links[gap.link].first_way].cost + problem.driver_per_s * gap_s
                    )
                for base in range(
                    len(problem.depot_runs) if earlier.ends_trip and gap_s >= problem.depot_stay_s else 0
                ):
                    visit = visit_cost(problem, type, base, gap.from_place, gap.to_place, gap_s)
                    if visit < least - TINY or (visit < np.inf and problem.variants[0].plug_kw > 0):
                        gap.may_visit = may_visit = True
                        least = min(least, visit)
                cost += least
            before = at
            count += 1
    gap = gaps[count]
    gap.stay, gap.stretch = len(problem.tasks) + work.jobs[index, draft.jobs - 1], NONE
    gap.from_s, gap.from_place = problem.tasks[before].end_s, problem.tasks[before].end_place
    gap.may_visit, gap.visit_cost, gap.task_kwh, gap.task_cost = False, np.inf, 0.0, 0.0
    draft.gaps, draft.may_visit, draft.inner_cost = count + 1, may_visit, cost
    draft.base, ends_cost = 0, np.inf
    for base in range(len(problem.depot_runs)):
        own = _ends_cost(problem, work, index, type, base)
        if own < ends_cost:
            draft.base, ends_cost = base, own
    least = np.inf
    for number in range(problem.types[type].first_variant, problem.types[type].end_variant):
        plug_s = np.inf if may_visit else 0.0
        least = min(least, _least_extra(problem, work.control[0], problem.variants[number], use_kwh, plug_s))
    draft.score = cost + ends_cost + least


@inlined
def _ends_cost(problem: FleetProblem, work: Work, index: int, type: int, base: int) -> float:
    """The least cost of the runs from and to the depot, with the driver's spare time."""
    out = problem.depot_runs[base, work.gaps[index, 0].to_place].out_link
    home = problem.depot_runs[base, work.gaps[index, work.drafts[index].gaps - 1].from_place].home_link
    if out == NONE or home == NONE:
        return np.inf
    first, last = problem.links[out], problem.links[home]
    cost = problem.way_uses[type, first.first_way].cost + problem.way_uses[type, last.first_way].cost
    return cost + problem.driver_per_s * (first.time_s + last.time_s + 2 * problem.depot_slack_s + problem.late_s)


@inlined
def _least_extra(
    problem: FleetProblem, control: ControlRow, variant: VariantRow, use_kwh: float, plug_s: float
) -> float:
    """A lower bound on what a variant adds to the cost of driving: its own price, dearer energy and the penalty."""
    plug_kwh = variant.plug_kw * plug_s / 3600 if variant.plug_kw > 0 else 0.0
    lacking_kwh = use_kwh - variant.start_kwh + variant.end_kwh - plug_kwh
    cost = variant.cost + control.vehicle_surcharge
    if problem.lowest_price < problem.depot_price and (variant.receiver or plug_kwh > 0):
        cost += (problem.lowest_price - problem.depot_price) * (use_kwh + variant.max_kwh)
    if not variant.receiver:
        return cost + penalty_for(control, lacking_kwh)
    if not control.has_chargers:
        return np.inf
    premium = min(control.penalty, problem.lowest_price / problem.efficiency - problem.depot_price)
    return cost + max(0.0, premium) * max(0.0, lacking_kwh)


@inlined
def _set_base(problem: FleetProblem, work: Work, index: int, type: int, base: int) -> tuple[float, float, float]:
    """Fit the gaps to a base. Returns the draft's least cost and energy, and its longest time at the plug."""
    gaps, count = work.gaps[index], work.drafts[index].gaps
    first, last = gaps[0], gaps[count - 1]
    first.link = problem.depot_runs[base, first.to_place].out_link
    first.from_s = first.to_s - problem.links[first.link].time_s - problem.depot_slack_s
    last.link = problem.depot_runs[base, last.from_place].home_link
    last.to_s = last.from_s + problem.links[last.link].time_s + problem.depot_slack_s + problem.late_s
    cost = least_kwh = most_kwh = plug_s = 0.0
    for at in range(count - 1, -1, -1):
        gap = gaps[at]
        gap.rest_cost, gap.rest_kwh = cost, most_kwh
        straight, straight_kwh, visit_kwh = np.inf, np.inf, np.inf
        if gap.link != NONE:
            use = problem.way_uses[type, problem.links[gap.link].first_way]
            straight, straight_kwh = use.cost + problem.driver_per_s * (gap.to_s - gap.from_s), use.use_kwh
        if gap.may_visit:
            gap.visit_cost = visit_cost(problem, type, base, gap.from_place, gap.to_place, gap.to_s - gap.from_s)
        if gap.visit_cost < np.inf:
            home = problem.links[problem.depot_runs[base, gap.from_place].home_link]
            out = problem.links[problem.depot_runs[base, gap.to_place].out_link]
            visit_kwh = problem.way_uses[type, home.first_way].use_kwh + problem.way_uses[type, out.first_way].use_kwh
            plug_s += gap.to_s - gap.from_s - home.time_s - out.time_s
        cost += min(straight, gap.visit_cost) + gap.task_cost
        least_kwh += min(straight_kwh, visit_kwh) + gap.task_kwh
        most_kwh += (straight_kwh if straight <= gap.visit_cost else visit_kwh) + gap.task_kwh
    return cost, least_kwh, plug_s


@kernel
def price_draft(
    problem: FleetProblem, state: State, work: Work, index: int, among_others: bool, all_variants: bool, limit: float
) -> bool:
    """Give the draft its best base, variant and stays; False if it cannot score under `limit`.

    Its `base` and `variant` are tried first. Unless `all_variants`, a dearer variant is tried only if energy lacks,
    and a cheaper one only if it needs no charging by day.
    """
    draft, control = work.drafts[index], work.control[0]
    type = problem.jobs[work.jobs[index, 0]].type
    first_variant, variants = problem.types[type].first_variant, problem.types[type].end_variant
    variants -= first_variant
    first_base, usual, found = draft.base, max(0, draft.variant - first_variant), False
    for base_turn in range(len(problem.depot_runs)):
        base = (first_base + base_turn) % len(problem.depot_runs)
        if (
            draft.inner_cost + _ends_cost(problem, work, index, type, base) + _least_of_any(problem, control, type)
            >= limit
        ):
            continue
        least_cost, least_kwh, plug_s = _set_base(problem, work, index, type, base)
        night_s = DAY_S - (work.gaps[index, draft.gaps - 1].to_s - work.gaps[index, 0].from_s)
        if least_cost == np.inf:
            continue
        for turn in range(variants):
            number = first_variant + (usual + turn) % variants
            variant = problem.variants[number]
            if found and turn and not all_variants and draft.short_kwh == 0:  # noqa: SIM102
                if least_kwh > variant.start_kwh - variant.end_kwh:
                    continue
            if least_cost + _least_extra(problem, control, variant, least_kwh, plug_s) >= limit:
                continue
            end_kwh = variant.end_kwh
            if variant.plug_kw > 0:
                end_kwh = max(
                    end_kwh, variant.start_kwh - variant.plug_kw * max(0.0, night_s - variant.slow_night_s) / 3600
                )
            ways_limit = limit - variant.cost - control.vehicle_surcharge
            if not choose_ways(problem, state, work, index, number, base, end_kwh, among_others, ways_limit):
                continue
            driving, premium, short_kwh = choose_amounts(problem, state, work, index, number, end_kwh)
            if night_s < -TINY_S:  # a day of over 24 hours counts as a lack, which other moves may mend
                short_kwh += (variant.max_kwh - variant.min_kwh) * (0.02 - night_s / DAY_S)
            cost = variant.cost + control.vehicle_surcharge + driving + premium
            if cost + penalty_for(control, short_kwh) < limit:
                draft.variant, draft.base, draft.cost, draft.short_kwh = number, base, cost, short_kwh
                draft.detour_cost, draft.score = driving - least_cost, cost + penalty_for(control, short_kwh)
                write_stays(problem, work, index)
                found, limit = True, draft.score - TINY
    return found


@inlined
def _least_of_any(problem: FleetProblem, control: ControlRow, type: int) -> float:
    """The least that any variant adds to the cost of driving, unless charging by day saves money."""
    cheapest = problem.variants[problem.types[type].first_variant].cost + control.vehicle_surcharge
    return cheapest if problem.lowest_price >= problem.depot_price else -np.inf
