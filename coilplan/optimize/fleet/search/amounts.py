"""Decide how much a vehicle takes at each stay of its chosen path, cheapest first and only when it must."""

import numpy as np

from coilplan.optimize.core.compiled import inlined, kernel, uniform
from coilplan.optimize.core.problem import TINY
from coilplan.optimize.core.walker import PLUG
from coilplan.optimize.fleet.problem import FleetProblem, mean_price
from coilplan.optimize.fleet.search.state import State
from coilplan.optimize.fleet.search.ways import BACK, TASK, THERE, fill_limit_kwh, part_effect, part_stretch
from coilplan.optimize.fleet.search.work import Work
from coilplan.optimize.instance import NONE

_TIE_PRICE = 1e-6  # orders stays of one price


@kernel
def choose_amounts(
    problem: FleetProblem, state: State, work: Work, draft: int, number: int, end_kwh: float
) -> tuple[float, float, float]:
    """Set each gap's `bought_kwh`. Returns the cost at the depot's price, the rest of the cost, and the kWh lacking."""
    variant, gaps, offers = problem.variants[number], work.gaps[draft], work.offers
    charge_kwh = variant.start_kwh  # if nothing more is bought
    cost = premium = short_kwh = spare_kwh = 0.0
    first = end = 0  # of the offers
    lowest_kwh = variant.max_kwh  # if it charges all that it can
    for at in range(work.drafts[draft].gaps):
        gap = gaps[at]
        label = work.labels[at + 1, gap.chosen]
        cost += label.cost + gap.task_cost
        lowest_kwh = min(lowest_kwh, label.charge_kwh)
        gap.spare_kwh = gap.bought_kwh = gap.price = 0.0
        if gap.stretch != NONE:
            cost += state.effects[number, gap.stretch].extra_cost
        for part in range(BACK if label.site == NONE else THERE, TASK + 1):
            need_kwh, net_kwh, most_kwh = part_effect(problem, state, number, gap, label, part, end_kwh)
            needed_kwh, most_kwh = variant.min_kwh + need_kwh, max(most_kwh, variant.min_kwh)
            if charge_kwh < needed_kwh:
                room_kwh = max(0.0, min(needed_kwh, variant.max_kwh) - charge_kwh)
                first, bought_kwh = _buy(gaps, offers, first, end, room_kwh)
                short_kwh += needed_kwh - charge_kwh - bought_kwh
                charge_kwh, spare_kwh = needed_kwh, spare_kwh - bought_kwh
            charge_kwh -= net_kwh
            lost_kwh, stretch = max(0.0, charge_kwh - most_kwh), part_stretch(problem, variant, gap, label, part)
            lane_kwh = 0.0 if stretch == NONE else state.effects[number, stretch].lane_kwh
            if lane_kwh > 0:
                from_s, to_s = (gap.to_s, gap.task_end_s) if part == TASK else (gap.from_s, gap.to_s)
                price = mean_price(problem, from_s, to_s) / problem.efficiency - problem.depot_price
                premium += price * max(0.0, lane_kwh - lost_kwh)
                lost_kwh = max(0.0, lost_kwh - lane_kwh)
            premium += problem.depot_price * lost_kwh  # of what braking would have brought
            charge_kwh = min(charge_kwh, most_kwh)
            end, spare_kwh = _discard(gaps, offers, first, end, spare_kwh, most_kwh - charge_kwh)
            if part == THERE and charge_kwh + spare_kwh <= fill_limit_kwh(variant, label) + 1e-9:
                _write_offer(problem, state, work, draft, at)
                _insert(gaps, offers, first, end, at)
                room_kwh = fill_limit_kwh(variant, label) - charge_kwh
                end, spare_kwh = _discard(gaps, offers, first, end + 1, spare_kwh + gap.spare_kwh, room_kwh)
    for at in range(work.drafts[draft].gaps):
        if gaps[at].price < -TINY:
            gaps[at].bought_kwh += gaps[at].spare_kwh
        premium += gaps[at].price * gaps[at].bought_kwh
        label = work.labels[at + 1, gaps[at].chosen]
        if label.site >= 0 and gaps[at].bought_kwh <= 0:
            direct_kwh = _lane_kwh(problem, state, number, problem.links[gaps[at].link].first_way)
            if _lane_kwh(problem, state, number, label.way) > direct_kwh + TINY:
                gaps[at].bought_kwh = TINY  # the detour must stay for its lanes
    premium += work.control[0].tie_cost * ((variant.max_kwh - lowest_kwh) / (variant.max_kwh - variant.min_kwh)) ** 4
    return cost, premium, short_kwh if short_kwh > 1e-9 else 0.0


@kernel
def _lane_kwh(problem: FleetProblem, state: State, number: int, way: int) -> float:
    """What built lanes offer on a way."""
    use = problem.way_uses[problem.variants[number].uses, way]
    there_kwh = 0.0 if use.there_stretch == NONE else state.effects[number, use.there_stretch].lane_kwh
    return there_kwh + (0.0 if use.back_stretch == NONE else state.effects[number, use.back_stretch].lane_kwh)


@inlined
def _write_offer(problem: FleetProblem, state: State, work: Work, draft: int, at: int) -> None:
    """Among stays of one price, long ones at quiet pads come first."""
    gap = work.gaps[draft, at]
    label = work.labels[at + 1, gap.chosen]
    stay_s, price = label.to_s - label.from_s, mean_price(problem, label.from_s, label.to_s)
    gap.spare_kwh = label.gain_kwh
    if label.site == PLUG:
        gap.rank = gap.price = price - problem.depot_price
        return
    gap.price = price / problem.efficiency - problem.depot_price
    busy = 0.0
    if problem.slots:
        slot = int((label.from_s + stay_s / 2 - problem.first_slot_s) / problem.step_s)
        busy = state.standing[label.site, slot] / state.layout[label.site]
    wasted = (problem.align_s + problem.step_s) / (stay_s + problem.step_s)
    gap.rank = gap.price + _TIE_PRICE * (busy + wasted + uniform(work.random))


@inlined
def _insert(gaps: np.ndarray, offers: np.ndarray, first: int, end: int, at: int) -> None:
    while end > first and gaps[offers[end - 1]].rank > gaps[at].rank:
        offers[end] = offers[end - 1]
        end -= 1
    offers[end] = at


@inlined
def _buy(gaps: np.ndarray, offers: np.ndarray, first: int, end: int, wanted_kwh: float) -> tuple[int, float]:
    """Buy from the best offers; return the first that has energy left, and what was bought."""
    left_kwh = wanted_kwh
    while first < end and left_kwh > 0:
        gap = gaps[offers[first]]
        bought_kwh = min(gap.spare_kwh, left_kwh)
        gap.spare_kwh -= bought_kwh
        gap.bought_kwh += bought_kwh
        left_kwh -= bought_kwh
        first += gap.spare_kwh <= 0
    return first, wanted_kwh - left_kwh


@inlined
def _discard(
    gaps: np.ndarray, offers: np.ndarray, first: int, end: int, spare_kwh: float, room_kwh: float
) -> tuple[int, float]:
    """Cut back the worst offers until all of them fit into the battery; return their end and their sum."""
    while first < end and spare_kwh > room_kwh + 1e-10:
        gap = gaps[offers[end - 1]]
        lost_kwh = min(gap.spare_kwh, spare_kwh - room_kwh)
        gap.spare_kwh -= lost_kwh
        spare_kwh -= lost_kwh
        end -= gap.spare_kwh <= 0
    return end, spare_kwh


@inlined
def write_stays(problem: FleetProblem, work: Work, draft: int) -> None:
    """Keep the chosen path, with each stay on a pad cut down to what was bought there."""
    for at in range(work.drafts[draft].gaps):
        gap, stay = work.gaps[draft, at], work.stays[draft, at]
        label = work.labels[at + 1, gap.chosen]
        stay.site, stay.from_s, stay.to_s = label.site, label.from_s, label.to_s
        if label.site >= 0 and gap.bought_kwh <= 0:
            stay.site = NONE
        elif label.site >= 0 and problem.slots:
            length_s = problem.align_s + gap.bought_kwh / label.rate_kw * 3600 + 1e-4
            if uniform(work.random) < 0.5:  # at either end, which leaves the rest in one piece
                stay.to_s = min(label.to_s, label.from_s + length_s)
            else:
                stay.from_s = max(label.from_s, label.to_s - length_s)
