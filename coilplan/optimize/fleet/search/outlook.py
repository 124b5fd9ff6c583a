"""Estimate in a few steps what a draft would lack, from what is stored about the duties that it is made of.

The estimate takes the way that gives most in each gap, whatever it costs and whoever stands on the pad. So it hardly
ever rejects a change that pricing would accept.
"""

import numpy as np

from coilplan.optimize.core.compiled import inlined, kernel
from coilplan.optimize.fleet.problem import FleetProblem, straight_link, visit_cost
from coilplan.optimize.fleet.search.state import State
from coilplan.optimize.fleet.search.work import Work
from coilplan.optimize.instance import NONE


@kernel
def best_way(
    problem: FleetProblem,
    layout: np.ndarray,
    effects: np.ndarray,
    number: int,
    link: int,
    from_place: int,
    to_place: int,
    gap_s: float,
) -> tuple[float, float, float]:
    """The energy to the charger, from it, and from there on. Places of NONE allow no depot visit."""
    variant = problem.variants[number]
    there_kwh, gain_kwh, back_kwh, room_kwh = 0.0, 0.0, np.inf, variant.max_kwh - variant.min_kwh
    if link != NONE:
        first = problem.links[link].first_way
        direct = problem.way_uses[variant.uses, first]
        lane_kwh = effects[number, direct.back_stretch].lane_kwh if direct.back_stretch != NONE else 0.0
        back_kwh = direct.use_kwh
        for index in range(first + 1, problem.links[link].end_way if variant.receiver else 0):
            way = problem.ways[index]
            if layout[way.site]:
                rate_kw = min(problem.powers[way.site].rate_kw, variant.max_charge_kw)
                offer_kwh = min(room_kwh, rate_kw * (gap_s - way.time_s - problem.align_s) / 3600)
                use = problem.way_uses[variant.uses, index]
                if offer_kwh - use.use_kwh > gain_kwh - there_kwh - back_kwh:
                    there_kwh, gain_kwh, back_kwh = use.there_kwh, offer_kwh, use.use_kwh - use.there_kwh
        back_kwh -= lane_kwh
    may_visit = from_place != NONE and gap_s >= problem.depot_stay_s and (link == NONE or variant.plug_kw > 0)
    for base in range(len(problem.depot_runs) if may_visit else 0):
        if visit_cost(problem, variant.uses, base, from_place, to_place, gap_s) < np.inf:
            home = problem.links[problem.depot_runs[base, from_place].home_link]
            out = problem.links[problem.depot_runs[base, to_place].out_link]
            offer_kwh = min(room_kwh, variant.plug_kw * (gap_s - home.time_s - out.time_s) / 3600)
            home_kwh = problem.way_uses[variant.uses, home.first_way].use_kwh
            out_kwh = problem.way_uses[variant.uses, out.first_way].use_kwh
            if offer_kwh - home_kwh - out_kwh > gain_kwh - there_kwh - back_kwh:
                there_kwh, gain_kwh, back_kwh = home_kwh, offer_kwh, out_kwh
    return there_kwh, gain_kwh, back_kwh


@kernel
def write_outlook(problem: FleetProblem, state: State, work: Work, index: int) -> None:
    """Store, for each job of a draft that is taken, how its duty fares up to it and from it on."""
    draft, gaps = work.drafts[index], work.gaps[index]
    variant = problem.variants[draft.variant]
    room_kwh = variant.max_kwh - variant.min_kwh
    down_kwh, short_kwh, place = variant.max_kwh - variant.start_kwh, 0.0, 0
    for at in range(draft.gaps):
        gap = gaps[at]
        link, gap_s = gap.link, gap.to_s - gap.from_s
        if at == 0 or gap.stretch == NONE:  # these were last fitted to some other base
            link = problem.depot_runs[draft.base, gap.from_place].home_link
            link = link if at else problem.depot_runs[draft.base, gap.to_place].out_link
            gap_s = problem.links[link].time_s + problem.depot_slack_s
        gap.there_kwh, gap.gain_kwh, gap.back_kwh = best_way(
            problem,
            state.layout,
            state.effects,
            draft.variant,
            link,
            gap.from_place if gap.may_visit else NONE,
            gap.to_place,
            gap_s,
        )
        if gap.stretch != NONE:
            gap.back_kwh += state.effects[draft.variant, gap.stretch].net_kwh
            down_kwh, short_kwh = through(down_kwh, short_kwh, gap.there_kwh, gap.gain_kwh, gap.back_kwh, room_kwh)
            member = state.members[work.jobs[index, place]]
            member.down_kwh, member.short_before_kwh = down_kwh, short_kwh
            place += gap.stay + 1 == problem.jobs[work.jobs[index, place]].end_task
    need_kwh, short_kwh, place = variant.end_kwh - variant.min_kwh, 0.0, draft.jobs - 1
    for at in range(draft.gaps - 1, -1, -1):  # seen from the evening, a need behaves as a fall does from the morning
        gap = gaps[at]
        if gap.stretch != NONE and gap.stay == problem.jobs[work.jobs[index, place]].first_task:
            member = state.members[work.jobs[index, place]]
            member.need_kwh = need_kwh + state.effects[draft.variant, gap.stretch].net_kwh
            member.short_after_kwh = short_kwh
            place -= 1
        need_kwh, short_kwh = through(need_kwh, short_kwh, gap.back_kwh, gap.gain_kwh, gap.there_kwh, room_kwh)


@kernel
def through(
    down_kwh: float, short_kwh: float, use_kwh: float, gain_kwh: float, then_kwh: float, room_kwh: float
) -> tuple[float, float]:
    """Use, gain and use again; returns how far the battery is below full, and all that it has lacked."""
    down_kwh += use_kwh
    short_kwh += max(0.0, down_kwh - room_kwh)
    down_kwh = max(0.0, min(down_kwh, room_kwh) - gain_kwh) + then_kwh
    return max(0.0, min(down_kwh, room_kwh)), short_kwh + max(0.0, down_kwh - room_kwh)


@kernel
def estimate_short_kwh(
    problem: FleetProblem, state: State, number: int, head: int, first: int, last: int, tail: int
) -> float:
    """For a duty up to `head`, the run from `first` to `last`, and a duty from `tail` on, on variant `number`."""
    members, variant = state.members, problem.variants[number]
    room_kwh = variant.max_kwh - variant.min_kwh
    down_kwh, short_kwh = (members[head].down_kwh, members[head].short_before_kwh) if head != NONE else (0.0, 0.0)
    before, job, in_run = head, first if first != NONE else tail, first != NONE
    while job != NONE:
        own, there_kwh, gain_kwh, back_kwh = problem.jobs[job], 0.0, 0.0, 0.0
        if before != NONE:
            earlier, link = problem.jobs[before], straight_link(problem, before, job)
            there_kwh, gain_kwh, back_kwh = best_way(
                problem,
                state.layout,
                state.effects,
                number,
                link,
                earlier.end_place,
                own.start_place,
                own.start_s - earlier.end_s,
            )
        back_kwh += _net_kwh(problem, state, number, job) if in_run else members[job].need_kwh
        down_kwh, short_kwh = through(down_kwh, short_kwh, there_kwh, gain_kwh, back_kwh, room_kwh)
        if not in_run:
            return short_kwh + members[job].short_after_kwh
        in_run = job != last
        before, job = job, members[job].next if in_run else tail
    return short_kwh


@inlined
def _net_kwh(problem: FleetProblem, state: State, number: int, job: int) -> float:
    """Of the job's first task alone, since it may charge before the others."""
    return state.effects[number, problem.tasks[problem.jobs[job].first_task].stretch].net_kwh
