"""The duty solver for the physical rules, where a vehicle takes any amount.

One forward pass over the stages. A label does not say how much to charge: it holds the charge that is
certain, and how much more could still be had from earlier stays at each price. Energy is bought, cheapest
first, only when the battery would otherwise run low, and what no longer fits is given up, dearest first.
"""

from typing import NamedTuple

import numpy as np

from coilplan.optimize.compiled import Record, entry, kernel, records
from coilplan.optimize.instance import NONE
from coilplan.optimize.pads import Pads, free_run, slot_start_s
from coilplan.optimize.problem import TINY, TINY_S, Problem, built_lane_bits, period_at

ALONE, AMONG_OTHERS, RELAXED, MODEST = range(4)
MAX_LABELS = 256
# The columns of a label. Its spare energy at each of the ranked prices follows from SPARE on.
COST, LOW, HIGH, TIME, PARENT, WAY, FROM, TO, SPARE = range(9)
# On a stage the vehicle follows `way`, may hold a pad from `from_s` to `to_s`, and leaves the site at `leave_s`.
STEP = {"way": np.int64, "from_s": float, "to_s": float, "leave_s": float}


class Flexible(NamedTuple):
    labels: np.ndarray  # [0 or 1, label, column], sorted by HIGH; stages use the two halves in turn
    scratch: np.ndarray
    history: np.ndarray  # [stage, label]
    built_passes: np.ndarray
    path: np.ndarray


def new_flexible(problem: Problem) -> Flexible:
    stages = int((problem.duties["end_stage"] - problem.duties["first_stage"]).max())
    columns = SPARE + len(problem.ranked_prices)
    history = records(stages * MAX_LABELS, parent=np.int64, way=np.int64, from_s=float, to_s=float)
    return Flexible(
        np.zeros((2, MAX_LABELS + 1, columns)),
        np.zeros((2, columns)),
        history.reshape(stages, MAX_LABELS),
        np.zeros(int((problem.ways["end_pass"] - problem.ways["first_pass"]).max()), np.int64),
        records(stages, **STEP),
    )


@entry
def solve_flexible(
    problem: Problem, duty: Record, layout: np.ndarray, pads: Pads, mode: int, beam: int, work: Flexible
) -> float:
    """The duty's least cost, or infinity; its steps are left in `work.path`.

    AMONG_OTHERS keeps off booked pads. RELAXED gives a true lower bound: charging never makes the vehicle
    later, and lanes are optional. Beyond `beam` labels, RELAXED merges them and the other modes drop some.
    """
    start = work.labels[0, 0]
    start[:] = 0.0
    start[LOW], start[HIGH], start[TIME] = duty.start_kwh, duty.start_kwh, duty.start_s
    count, stages = 1, duty.end_stage - duty.first_stage
    lane_bits = built_lane_bits(problem, duty, layout)
    for local in range(stages):
        stage, made = problem.stages[duty.first_stage + local], 0
        for index in range(stage.first_way, stage.end_way):
            way = problem.ways[index]
            if (way.site == NONE or layout[way.site]) and (way.lane == NONE or layout[way.lane]):
                passes = (
                    _list_built_passes(problem, way, layout, work.built_passes)
                    if way.lane_bits & lane_bits
                    else 0
                )
                made = _extend(
                    problem,
                    duty,
                    index,
                    work.built_passes[:passes],
                    layout[way.site] if way.site != NONE else 0,
                    pads,
                    mode,
                    beam,
                    count,
                    made,
                    work,
                )
        count = made
        if count == 0:
            return np.inf
        for index in range(count):
            label, past = work.labels[(local + 1) & 1, index], work.history[local, index]
            past.parent, past.way, past.from_s, past.to_s = (
                int(label[PARENT]),
                int(label[WAY]),
                label[FROM],
                label[TO],
            )
    best, best_cost = NONE, np.inf
    for index in range(count):
        cost = _final_cost(problem, duty, work.labels[stages & 1, index])
        if cost < best_cost - TINY:
            best, best_cost = index, cost
    for local in range(stages - 1 if best != NONE else -1, -1, -1):
        past, step = work.history[local, best], work.path[local]
        step.way, step.from_s, step.to_s, step.leave_s, best = (
            past.way,
            past.from_s,
            past.to_s,
            past.to_s,
            past.parent,
        )
    return best_cost


@kernel
def _list_built_passes(problem: Problem, way: Record, layout: np.ndarray, built: np.ndarray) -> int:
    count = 0
    for index in range(way.first_pass, way.end_pass):
        if layout[problem.passes[index].lane] >> problem.passes[index].segment & 1:
            built[count], count = index, count + 1
    return count


@kernel
def _extend(
    problem: Problem,
    duty: Record,
    index: int,
    passes: np.ndarray,
    site_pads: int,
    pads: Pads,
    mode: int,
    beam: int,
    count: int,
    made: int,
    work: Flexible,
) -> int:
    """Extend all `count` labels along one way; return how many the next stage has by then."""
    way, label, stayed = problem.ways[index], work.scratch[0], work.scratch[1]
    stage, local = problem.stages[way.stage], way.stage - duty.first_stage
    following = work.labels[(local + 1) & 1]
    before_site = 0
    while before_site < len(passes) and passes[before_site] < way.site_pass:
        before_site += 1
    for parent in range(count):
        _copy(label, work.labels[local & 1, parent])
        start_s = label[TIME]
        if start_s + way.time_s > stage.latest_s + TINY_S:
            continue
        label[PARENT], label[WAY], label[FROM], label[TO] = parent, index, 0.0, 0.0
        label[COST] += problem.consumed_price * way.use_kwh
        until_kwh = way.use_kwh if way.site == NONE else way.there_kwh
        if not _drive(problem, duty, way, passes[:before_site], 0.0, until_kwh, start_s, mode, label):
            continue
        label[TIME] = max(stage.earliest_s, start_s + way.time_s)
        if way.site == NONE:
            made = _insert(problem, duty, stage, label, following, made, mode, beam)
            continue
        back_s = way.time_s - way.there_s
        from_s, last_s = start_s + way.there_s, stage.latest_s - back_s
        while from_s + problem.align_s < last_s:
            until_s = last_s
            if mode == AMONG_OTHERS:
                from_s, until_s = free_run(problem, pads, way, site_pads, from_s, last_s)
            # Staying until the window opens costs no time; after that, each further step is a choice.
            to_s = until_s if mode == RELAXED else min(until_s, max(stage.earliest_s - back_s, from_s))
            while from_s + problem.align_s < until_s:
                if to_s > from_s + problem.align_s:
                    _copy(stayed, label)
                    stayed[FROM], stayed[TO] = from_s, to_s
                    _offer_stay(problem, duty, way.rate_kw, from_s + problem.align_s, to_s, stayed)
                    full = stayed[HIGH] >= duty.max_kwh - TINY and len(problem.ranked_prices) == 1
                    leave_s = start_s if mode == RELAXED else to_s - way.there_s
                    stayed[TIME] = max(stage.earliest_s, leave_s + way.time_s)
                    if _drive(
                        problem,
                        duty,
                        way,
                        passes[before_site:],
                        way.there_kwh,
                        way.use_kwh,
                        leave_s,
                        mode,
                        stayed,
                    ):
                        made = _insert(problem, duty, stage, stayed, following, made, mode, beam)
                    if to_s >= until_s or full:
                        break
                to_s = min(until_s, slot_start_s(problem, to_s + problem.step_s))
            from_s = until_s
    return made


@kernel
def _copy(target: np.ndarray, source: np.ndarray) -> None:
    for column in range(len(source)):
        target[column] = source[column]


@kernel
def _drive(
    problem: Problem,
    duty: Record,
    way: Record,
    passes: np.ndarray,
    from_kwh: float,
    to_kwh: float,
    start_s: float,
    mode: int,
    label: np.ndarray,
) -> bool:
    """Drive a part of a way, over the given built passes; False if the battery cannot last."""
    for index in passes:
        stretch = problem.passes[index]
        _shift(label, from_kwh - stretch.at_kwh)
        if not _buy_up_to(problem, label, duty.min_kwh):
            return False
        _shift(label, -stretch.use_kwh)
        from_kwh = stretch.at_kwh + stretch.use_kwh
        if mode == RELAXED:
            label[SPARE + lowest_rank(problem, way, stretch, start_s)] += stretch.offer_kwh
            label[HIGH] += stretch.offer_kwh
        else:
            taken_kwh = min(stretch.offer_kwh, duty.max_kwh - label[LOW])
            label[COST] += taken_kwh * pass_price(problem, stretch, start_s)
            _shift(label, taken_kwh)
        _give_up_above(label, duty.max_kwh)
    _shift(label, from_kwh - to_kwh)
    return _buy_up_to(problem, label, duty.min_kwh)


@kernel
def pass_price(problem: Problem, stretch: Record, way_start_s: float) -> float:
    from_s = max(way_start_s + stretch.at_s, stretch.earliest_s)
    period, to_s = period_at(problem, from_s), from_s + stretch.time_s
    price = problem.periods[period].price
    while problem.periods[period + 1].start_s < to_s:
        period += 1
        rise = problem.periods[period].price - problem.periods[period - 1].price
        price += rise * (to_s - problem.periods[period].start_s) / stretch.time_s
    return price


@kernel
def lowest_rank(problem: Problem, way: Record, stretch: Record, way_start_s: float) -> int:
    """The rank of the lowest price at any time that the pass could happen."""
    period = period_at(problem, max(way_start_s + stretch.at_s, stretch.earliest_s))
    last_s = problem.stages[way.stage].latest_s - way.time_s + stretch.at_s + stretch.time_s
    rank = problem.periods[period].rank
    while problem.periods[period + 1].start_s < last_s:
        period += 1
        rank = min(rank, problem.periods[period].rank)
    return rank


@kernel
def _offer_stay(
    problem: Problem, duty: Record, rate_kw: float, from_s: float, to_s: float, label: np.ndarray
) -> None:
    period = period_at(problem, from_s)
    while from_s < to_s:
        until_s = min(to_s, problem.periods[period + 1].start_s)
        label[SPARE + problem.periods[period].rank] += rate_kw * (until_s - from_s) / 3600
        label[HIGH] += rate_kw * (until_s - from_s) / 3600
        from_s, period = until_s, period + 1
    _give_up_above(label, duty.max_kwh)


@kernel
def _shift(label: np.ndarray, by_kwh: float) -> None:
    label[LOW] += by_kwh
    label[HIGH] += by_kwh


@kernel
def _buy_up_to(problem: Problem, label: np.ndarray, level_kwh: float) -> bool:
    if label[HIGH] < level_kwh - TINY:
        return False
    for rank in range(len(problem.ranked_prices)):
        if label[LOW] >= level_kwh:
            break
        bought_kwh = min(label[SPARE + rank], level_kwh - label[LOW])
        label[SPARE + rank] -= bought_kwh
        label[LOW] += bought_kwh
        label[COST] += bought_kwh * problem.ranked_prices[rank]
    return True


@kernel
def _give_up_above(label: np.ndarray, level_kwh: float) -> None:
    for column in range(len(label) - 1, SPARE - 1, -1):
        if label[HIGH] <= level_kwh:
            break
        lost_kwh = min(label[column], label[HIGH] - level_kwh)
        label[column] -= lost_kwh
        label[HIGH] -= lost_kwh


@kernel
def _final_cost(problem: Problem, duty: Record, label: np.ndarray) -> float:
    if not _buy_up_to(problem, label, duty.end_kwh):
        return np.inf
    cost = label[COST] + problem.depot_price * (duty.start_kwh - label[LOW])
    for rank in range(len(problem.ranked_prices)):
        cost += label[SPARE + rank] * min(0.0, problem.ranked_prices[rank] - problem.depot_price)
    return cost


@kernel
def _excess(problem: Problem, fuller: np.ndarray, other: np.ndarray) -> float:
    """The most by which `fuller` costs more than `other`, at any charge that `other` can reach."""
    prices = problem.ranked_prices
    worth = min(problem.depot_price, prices[0])  # of charge that `fuller` cannot help having
    level_kwh, cost, excess = other[LOW], other[COST], -np.inf
    own_kwh, own_cost, own = fuller[LOW], fuller[COST], 0
    for rank in range(len(prices) + 1):
        while own < len(prices) - 1 and own_kwh + fuller[SPARE + own] < level_kwh:
            own_kwh, own_cost, own = (
                own_kwh + fuller[SPARE + own],
                own_cost + fuller[SPARE + own] * prices[own],
                own + 1,
            )
        price = prices[own] if level_kwh > own_kwh else worth
        excess = max(excess, own_cost + (level_kwh - own_kwh) * price - cost)
        if rank < len(prices):
            level_kwh, cost = level_kwh + other[SPARE + rank], cost + other[SPARE + rank] * prices[rank]
    return excess


@kernel
def _dominates(problem: Problem, one: np.ndarray, other: np.ndarray) -> bool:
    return (
        one[HIGH] >= other[HIGH] - 1e-9 and one[TIME] <= other[TIME] and _excess(problem, one, other) <= 1e-9
    )


@kernel
def _insert(
    problem: Problem,
    duty: Record,
    stage: Record,
    label: np.ndarray,
    labels: np.ndarray,
    count: int,
    mode: int,
    beam: int,
) -> int:
    """Add the label to those of the next stage unless one of them is as good; return their number."""
    if len(problem.ranked_prices) == 1 and problem.ranked_prices[0] >= problem.depot_price:
        rest_kwh = problem.stages[duty.end_stage - 1].after_kwh - stage.after_kwh
        _give_up_above(label, rest_kwh + duty.end_kwh + 1e-6)  # nobody buys more than the day needs
    for index in range(count - 1, -1, -1):
        if labels[index, HIGH] < label[HIGH] - 1e-9:
            break
        if _dominates(problem, labels[index], label):
            return count
    kept = 0
    for index in range(count):
        if not _dominates(problem, label, labels[index]):
            if kept != index:
                _copy(labels[kept], labels[index])
            kept += 1
    at = kept
    while at > 0 and labels[at - 1, HIGH] > label[HIGH]:
        _copy(labels[at], labels[at - 1])
        at -= 1
    _copy(labels[at], label)
    if kept < beam:
        return kept + 1
    least, victim = np.inf, 0
    for index in range(kept):
        later_s = max(0.0, labels[index + 1, TIME] - labels[index, TIME])
        loss = _excess(problem, labels[index + 1], labels[index]) + later_s
        if loss < least:
            least, victim = loss, index
    if mode == RELAXED:
        labels[victim + 1, COST] -= max(0.0, _excess(problem, labels[victim + 1], labels[victim]))
        labels[victim + 1, TIME] = min(labels[victim + 1, TIME], labels[victim, TIME])
    for index in range(victim, kept):
        _copy(labels[index], labels[index + 1])
    return kept
