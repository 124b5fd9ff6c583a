"""Turn a duty's path under the physical preset into amounts and times."""

import numpy as np

from coilplan.optimize.core.compiled import entry, kernel, records, uniform
from coilplan.optimize.core.problem import TINY, TINY_S, DutyRow, Problem, WayRow, built_lane_bits, period_at
from coilplan.optimize.core.walker import PLUG
from coilplan.optimize.instance import NONE
from coilplan.optimize.physical.drives import list_drives
from coilplan.optimize.physical.duty import IGNORE_PRICES, RELAXED
from coilplan.optimize.physical.pads import Pads, StepRow, congestion, slot_start_s
from coilplan.optimize.physical.prices import lowest_price_rank, pass_price

_STARTS_TRIED = 12  # for a short charge in a long stay
_PASS_PENALTY = 1e6  # above that of any stay
_ROUNDING_KWH = 10 * TINY


class OfferRow:
    """Energy that a duty can buy: on a pass over a built segment, or in the part of a stay at one price."""

    stage: int
    charger: int  # or PLUG
    pass_index: int  # in `Problem.passes`; NONE for a stay
    from_s: float  # when the energy flows
    to_s: float
    price: float  # of a kWh in the battery
    penalty: float  # among offers of one price, the lowest is bought first
    spare_kwh: float  # what can still be bought
    bought_kwh: float


def new_offers(problem: Problem) -> np.ndarray:
    """An array of OfferRow with room for any one duty."""
    duties = problem.duties
    first_passes = np.r_[problem.ways["first_pass"][problem.stages["first_way"]], len(problem.passes)]
    passes = first_passes[duties["end_stage"]] - first_passes[duties["first_stage"]]
    stays = (duties["end_stage"] - duties["first_stage"]) * len(problem.periods)
    return records(OfferRow, int((passes + stays).max()) + 1)


@entry
def choose_amounts(
    problem: Problem,
    duty: DutyRow,
    layout: np.ndarray,
    pads: Pads,
    mode: int,
    path: np.ndarray,
    drives: np.ndarray,
    offers: np.ndarray,
    random: np.ndarray,
) -> tuple[int, float, bool]:
    """Fill `offers` with what is bought and shrink the path's stays on pads to fit.

    Returns the number of offers, the cost, and whether the battery lasts, as it does on a path from the duty solver.
    Among offers of one price the vehicle prefers its plug, and then long stays that few others want. With
    IGNORE_PRICES the cost means nothing.
    """
    count = 0
    cost = 0.0
    time_s = duty.start_s
    charge_kwh = lowest_kwh = duty.start_kwh
    lane_bits = built_lane_bits(problem, duty, layout)
    for local in range(duty.end_stage - duty.first_stage):
        step = path[local]
        way = problem.ways[step.way]
        cost += problem.consumed_price * way.use_kwh + way.distance_cost
        to_site, end = list_drives(problem, step.way, layout, lane_bits, drives)
        for at in range(end):
            drive = drives[at]
            charge_kwh = _buy_up_to(offers, count, charge_kwh - drive.peak_kwh, duty.min_kwh)
            lowest_kwh = min(lowest_kwh, charge_kwh, duty.max_kwh - drive.swing_kwh)
            charge_kwh += drive.peak_kwh - drive.use_kwh
            if drive.tail_kwh > drive.use_kwh:
                charge_kwh = min(charge_kwh, duty.max_kwh - drive.tail_kwh)
                _discard_above(offers, count, duty.max_kwh - drive.tail_kwh - charge_kwh)
            if at + 1 == to_site and way.site != NONE:
                room_kwh = duty.max_kwh - (0.0 if mode == RELAXED else way.headroom_kwh) - charge_kwh
                if way.headroom_kwh == 0 or _spare_kwh(offers, count) <= room_kwh + TINY:
                    count = _offer_stay(problem, way, step, layout, pads, mode, offers, count, random)
                    _discard_above(offers, count, room_kwh)
                time_s = time_s if mode == RELAXED else step.leave_s - way.there_s
            if drive.then_pass == NONE:
                continue
            index, stretch = drive.then_pass, problem.passes[drive.then_pass]
            charge_kwh -= stretch.use_kwh
            offer = offers[count]
            offer.stage = way.stage
            offer.charger = stretch.lane
            offer.pass_index = index
            offer.penalty = _PASS_PENALTY
            offer.from_s = max(time_s + stretch.at_s, stretch.earliest_s)
            offer.to_s = offer.from_s + stretch.time_s
            if mode == RELAXED:
                offer.price = problem.ranked_prices[lowest_price_rank(problem, way, stretch, time_s)]
                offer.spare_kwh = stretch.offer_kwh
                offer.bought_kwh = 0.0
            else:
                offer.price = pass_price(problem, stretch, time_s)
                offer.spare_kwh = 0.0
                offer.bought_kwh = max(0.0, min(stretch.offer_kwh, duty.max_kwh - charge_kwh))
            charge_kwh = min(duty.max_kwh, charge_kwh + offer.bought_kwh)
            count += 1
            _discard_above(offers, count, duty.max_kwh - charge_kwh)
        time_s = max(problem.stages[way.stage].earliest_s, time_s + way.time_s)
    charge_kwh = _buy_up_to(offers, count, charge_kwh, duty.end_kwh)
    lasts = min(lowest_kwh - duty.min_kwh, charge_kwh - duty.end_kwh) >= -_ROUNDING_KWH
    for index in range(count):
        offer = offers[index]
        is_free_in_hand = offer.charger == PLUG and offer.price < problem.depot_price + 1e-12 and mode != IGNORE_PRICES
        if offer.price < problem.depot_price - 1e-12 or is_free_in_hand:
            charge_kwh += offer.spare_kwh
            offer.bought_kwh += offer.spare_kwh
        cost += offer.price * offer.bought_kwh
    delays_count = lane_bits != 0 and not problem.flat_price and mode != RELAXED  # they set the hour of later passes
    _shrink_stays(problem, duty, layout, pads, path, offers, count, delays_count, random)
    return count, cost + problem.depot_price * (duty.start_kwh - charge_kwh), lasts


@kernel
def _offer_stay(
    problem: Problem,
    way: WayRow,
    step: StepRow,
    layout: np.ndarray,
    pads: Pads,
    mode: int,
    offers: np.ndarray,
    count: int,
    random: np.ndarray,
) -> int:
    """Add an offer for each price period of the step's stay; return the new number of offers."""
    from_s = step.from_s + way.align_s
    period = period_at(problem, from_s)
    while from_s < step.to_s:
        offer = offers[count]
        offer.stage = way.stage
        offer.charger = way.site
        offer.pass_index = NONE
        offer.price = problem.periods[period].plug_price if way.site == PLUG else problem.periods[period].price
        offer.from_s = from_s
        offer.to_s = min(step.to_s, problem.periods[period + 1].start_s)
        if mode == IGNORE_PRICES:
            offer.price = problem.depot_price
            offer.to_s = step.to_s
        offer.spare_kwh = way.rate_kw * (offer.to_s - from_s) / 3600
        offer.bought_kwh = 0.0
        offer.penalty = 0.0
        if way.site != PLUG:
            overhead_share = (way.align_s + problem.step_s) / (step.to_s - step.from_s)
            congested = congestion(problem, pads, way, layout[way.site], from_s, offer.to_s)
            offer.penalty = (1 + congested) * (1 + overhead_share) * (1 + uniform(random))
        from_s = offer.to_s
        period += 1
        count += 1
    return count


@kernel
def _spare_kwh(offers: np.ndarray, count: int) -> float:
    spare_kwh = 0.0
    for index in range(count):
        spare_kwh += offers[index].spare_kwh
    return spare_kwh


@kernel
def _is_better(one: OfferRow, other: OfferRow) -> bool:
    return one.price < other.price or (one.price == other.price and one.penalty < other.penalty)


@kernel
def _buy_up_to(offers: np.ndarray, count: int, charge_kwh: float, level_kwh: float) -> float:
    """Buy from the best offers until the charge is at `level_kwh`; return the charge."""
    while charge_kwh < level_kwh - 1e-9:
        best = NONE
        for index in range(count):
            if offers[index].spare_kwh > 0 and (best == NONE or _is_better(offers[index], offers[best])):
                best = index
        if best == NONE:
            break
        bought_kwh = min(offers[best].spare_kwh, level_kwh - charge_kwh)
        offers[best].spare_kwh -= bought_kwh
        offers[best].bought_kwh += bought_kwh
        charge_kwh += bought_kwh
    return charge_kwh


@kernel
def _discard_above(offers: np.ndarray, count: int, room_kwh: float) -> None:
    """Cut back the worst offers until all of them together fit into the battery."""
    while True:
        worst = NONE
        spare_kwh = 0.0
        for index in range(count):
            if offers[index].spare_kwh > 0:
                spare_kwh += offers[index].spare_kwh
                if worst == NONE or _is_better(offers[worst], offers[index]):
                    worst = index
        if worst == NONE or spare_kwh <= room_kwh + 1e-9:
            return
        offers[worst].spare_kwh = max(0.0, offers[worst].spare_kwh - spare_kwh + room_kwh)


@kernel
def _shrink_stays(
    problem: Problem,
    duty: DutyRow,
    layout: np.ndarray,
    pads: Pads,
    path: np.ndarray,
    offers: np.ndarray,
    count: int,
    delays_count: bool,
    random: np.ndarray,
) -> None:
    """Cut each stay, and its offers, down to the time that it takes to charge what was bought.

    A stay at the plug is in nobody's way, so only its offers are cut.
    """
    end = 0
    for local in range(duty.end_stage - duty.first_stage):
        step = path[local]
        way = problem.ways[step.way]
        first, last = NONE, NONE  # of the stay's offers from which something was bought
        on_lane = False
        while end < count and offers[end].stage == way.stage:
            if offers[end].pass_index != NONE:
                on_lane = True
            elif offers[end].bought_kwh > 1e-9:
                first = first if first != NONE else end
                last = end
            end += 1
        if way.site == NONE or (way.site == PLUG and first == NONE):
            continue
        if first == NONE:
            step.to_s = step.from_s
            is_late = step.leave_s + way.time_s - way.there_s > problem.stages[way.stage].earliest_s + TINY_S
            if not (on_lane or (is_late and delays_count)) and _direct_way_is_as_good(problem, step.way, layout):
                step.way = problem.stages[way.stage].first_way
            continue
        for index in range(first, last + 1):
            offer = offers[index]
            length_s = offer.bought_kwh / way.rate_kw * 3600
            if first == last and way.site != PLUG:
                offer.from_s = _least_congested_start_s(problem, way, layout[way.site], pads, offer, length_s, random)
            elif index == first < last:
                offer.from_s = max(offer.from_s, offer.to_s - length_s)
            offer.to_s = offer.from_s + length_s
        if way.site != PLUG:
            step.from_s = offers[first].from_s - way.align_s
            step.to_s = offers[last].to_s


@kernel
def _direct_way_is_as_good(problem: Problem, way_index: int, layout: np.ndarray) -> bool:
    """Whether the stage's direct way can replace a way with no change to charge or cost, and no delay."""
    way = problem.ways[way_index]
    direct = problem.ways[problem.stages[way.stage].first_way]
    for index in range(direct.first_pass, direct.end_pass):
        if layout[problem.passes[index].lane] >> problem.passes[index].segment & 1:
            return False
    there, back = problem.drains[way_index, 0], problem.drains[way_index, 1]
    plain = problem.drains[problem.stages[way.stage].first_way, 0]
    difference = abs(way.use_kwh - direct.use_kwh) + abs(way.distance_cost)
    difference += abs(max(there.peak_kwh, there.use_kwh + back.peak_kwh) - plain.peak_kwh)
    difference += abs(max(back.tail_kwh, there.tail_kwh + back.use_kwh) - plain.tail_kwh)
    return way.lane == NONE and difference < TINY / 100 and way.time_s >= direct.time_s


@kernel
def _least_congested_start_s(
    problem: Problem, way: WayRow, site_pads: int, pads: Pads, offer: OfferRow, length_s: float, random: np.ndarray
) -> float:
    """When, within the offer, to start a charge of `length_s`."""
    last_s = max(offer.from_s, offer.to_s - length_s)
    best_s, least_penalty = offer.from_s, np.inf
    positions = min(_STARTS_TRIED, int((last_s - offer.from_s) / problem.step_s) + 2) if problem.slots else 0
    for position in range(positions):
        start_s = offer.from_s + (last_s - offer.from_s) * position / (positions - 1)
        penalty = 1.0 + 0.2 * uniform(random)
        if 0 < position < positions - 1:
            start_s = max(offer.from_s, slot_start_s(problem, start_s - way.align_s) + way.align_s)
            penalty += 0.1  # the middle of a free interval leaves two short ones
        penalty *= 1 + congestion(problem, pads, way, site_pads, start_s - way.align_s, start_s + length_s)
        if penalty < least_penalty:
            best_s, least_penalty = start_s, penalty
    return best_s
