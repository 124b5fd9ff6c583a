"""The labels of the physical duty solver, each a row of numbers.

A label does not say how much to charge: it holds the charge that is certain, and how much more could still be
had from earlier stays at each price. Energy is bought, cheapest first, only when the battery would otherwise
run low, and what no longer fits is discarded, dearest first.
"""

import numpy as np

from coilplan.optimize.core.compiled import kernel
from coilplan.optimize.core.problem import TINY, DutyRow, Problem, StageRow, WayRow, copy_into, period_at
from coilplan.optimize.core.walker import PLUG

# The columns of a label.
COST = 0  # of all that is consumed and bought so far
LOW_KWH = 1  # the charge if nothing more is bought
HIGH_KWH = 2  # the charge if all spare energy is bought
TIME_S = 3  # the departure at the end of the stage
PARENT = 4  # the label of the stage before that this one extends
WAY = 5  # the way taken on this stage
FROM_S = 6  # the start of the stay on this stage; 0 without one
TO_S = 7  # its end
SPARE_KWH = 8  # from here on, one column for each of `Problem.ranked_prices`: what can still be bought at it


@kernel
def offer_stay(
    problem: Problem, ceiling_kwh: float, way: WayRow, from_s: float, to_s: float, label: np.ndarray
) -> None:
    """Add what can be charged on the way between the two times to the label's spare energy."""
    if label[HIGH_KWH] > ceiling_kwh + TINY:
        return
    period = period_at(problem, from_s)
    while from_s < to_s:
        until_s = min(to_s, problem.periods[period + 1].start_s)
        label[SPARE_KWH + _stay_rank(problem, way, period)] += way.rate_kw * (until_s - from_s) / 3600
        label[HIGH_KWH] += way.rate_kw * (until_s - from_s) / 3600
        from_s = until_s
        period += 1
    discard_above(label, ceiling_kwh)


@kernel
def _stay_rank(problem: Problem, way: WayRow, period: int) -> int:
    return problem.periods[period].plug_rank if way.site == PLUG else problem.periods[period].rank


@kernel
def has_stayed_enough(problem: Problem, ceiling_kwh: float, way: WayRow, label: np.ndarray) -> bool:
    """Whether a longer stay on the way could neither add spare energy nor replace some that is dearer."""
    if not problem.flat_price or label[HIGH_KWH] < ceiling_kwh - TINY:
        return False
    for column in range(SPARE_KWH + _stay_rank(problem, way, 0) + 1, len(label)):
        if label[column] > 0:
            return False
    return True


@kernel
def shift_charge(label: np.ndarray, by_kwh: float) -> None:
    """Change the charge, whatever is bought later."""
    label[LOW_KWH] += by_kwh
    label[HIGH_KWH] += by_kwh


@kernel
def buy_up_to(problem: Problem, label: np.ndarray, level_kwh: float) -> bool:
    """Buy the cheapest spare energy until the charge is at least `level_kwh`; False if there is too little."""
    if label[HIGH_KWH] < level_kwh - TINY:
        return False
    for rank in range(len(problem.ranked_prices)):
        if label[LOW_KWH] >= level_kwh:
            break
        bought_kwh = min(label[SPARE_KWH + rank], level_kwh - label[LOW_KWH])
        label[SPARE_KWH + rank] -= bought_kwh
        label[LOW_KWH] += bought_kwh
        label[COST] += bought_kwh * problem.ranked_prices[rank]
    return True


@kernel
def discard_above(label: np.ndarray, level_kwh: float) -> None:
    """Discard the dearest spare energy until the rest cannot lift the charge above `level_kwh`."""
    for column in range(len(label) - 1, SPARE_KWH - 1, -1):
        if label[HIGH_KWH] <= level_kwh:
            break
        lost_kwh = min(label[column], label[HIGH_KWH] - level_kwh)
        label[column] -= lost_kwh
        label[HIGH_KWH] -= lost_kwh


@kernel
def spill_above(label: np.ndarray, level_kwh: float) -> None:
    """As `discard_above`; and what braking would bring beyond that level is lost."""
    discard_above(label, level_kwh)
    if label[LOW_KWH] > level_kwh:
        label[LOW_KWH] = label[HIGH_KWH] = level_kwh


@kernel
def final_cost(problem: Problem, duty: DutyRow, label: np.ndarray) -> float:
    """The cost of a duty that ends with this label, with recharging at the depot; infinity if it ends too low."""
    if not buy_up_to(problem, label, duty.end_kwh):
        return np.inf
    cost = label[COST] + problem.depot_price * (duty.start_kwh - label[LOW_KWH])
    for rank in range(len(problem.ranked_prices)):
        cost += label[SPARE_KWH + rank] * min(0.0, problem.ranked_prices[rank] - problem.depot_price)
    return cost


@kernel
def _excess_cost(problem: Problem, duty: DutyRow, fuller: np.ndarray, other: np.ndarray) -> float:
    """The most by which `fuller` costs more than `other`, at any charge that `other` can reach."""
    prices = problem.ranked_prices
    # What `fuller` is certain to have more is credited, unless it might be lost on a descent.
    surplus_price = 0.0 if duty.recovery_kwh else min(problem.depot_price, prices[0])
    level_kwh, other_cost = other[LOW_KWH], other[COST]
    fuller_kwh, fuller_cost = fuller[LOW_KWH], fuller[COST]
    fuller_rank = 0
    excess = -np.inf
    for rank in range(len(prices) + 1):
        while fuller_rank < len(prices) - 1 and fuller_kwh + fuller[SPARE_KWH + fuller_rank] < level_kwh:
            fuller_kwh += fuller[SPARE_KWH + fuller_rank]
            fuller_cost += fuller[SPARE_KWH + fuller_rank] * prices[fuller_rank]
            fuller_rank += 1
        price = prices[fuller_rank] if level_kwh > fuller_kwh else surplus_price
        excess = max(excess, fuller_cost + (level_kwh - fuller_kwh) * price - other_cost)
        if rank < len(prices):
            level_kwh += other[SPARE_KWH + rank]
            other_cost += other[SPARE_KWH + rank] * prices[rank]
    return excess


@kernel
def _dominates(problem: Problem, duty: DutyRow, one: np.ndarray, other: np.ndarray) -> bool:
    return (
        one[HIGH_KWH] >= other[HIGH_KWH] - 1e-9
        and one[TIME_S] <= other[TIME_S]
        and _excess_cost(problem, duty, one, other) <= 1e-9
    )


@kernel
def most_useful_kwh(problem: Problem, duty: DutyRow, stage: StageRow, must_take_lanes: bool) -> float:
    """The charge after a stage beyond which buying cannot pay. A way around a dear lane may need more than the day."""
    surcharge = problem.ranked_prices[0] - problem.depot_price
    if not problem.flat_price or duty.shortcut_saving or surcharge < 0 or (surcharge > 0 and must_take_lanes):
        return np.inf
    rest_kwh = problem.stages[duty.end_stage - 1].after_kwh - stage.after_kwh + 2 * duty.recovery_kwh
    return rest_kwh + duty.end_kwh + 1e-6


@kernel
def insert(
    problem: Problem,
    duty: DutyRow,
    useful_kwh: float,
    label: np.ndarray,
    labels: np.ndarray,
    count: int,
    merge: bool,
    beam: int,
) -> int:
    """Add the label to the `count` labels of the next stage unless one of them dominates it; return their number.

    Beyond `beam`, the label that its fuller neighbour replaces best is dropped. With `merge`, that neighbour
    becomes as good as both.
    """
    discard_above(label, useful_kwh)
    for index in range(count - 1, -1, -1):
        if labels[index, HIGH_KWH] < label[HIGH_KWH] - 1e-9:
            break
        if _dominates(problem, duty, labels[index], label):
            return count
    kept = 0
    for index in range(count):
        if not _dominates(problem, duty, label, labels[index]):
            if kept != index:
                copy_into(labels[kept], labels[index])
            kept += 1
    at = kept
    while at > 0 and labels[at - 1, HIGH_KWH] > label[HIGH_KWH]:
        copy_into(labels[at], labels[at - 1])
        at -= 1
    copy_into(labels[at], label)
    if kept < beam:
        return kept + 1
    dropped, least_loss = 0, np.inf
    for index in range(kept):
        later_s = max(0.0, labels[index + 1, TIME_S] - labels[index, TIME_S])
        loss = _excess_cost(problem, duty, labels[index + 1], labels[index]) + later_s
        if loss < least_loss:
            dropped, least_loss = index, loss
    if merge:
        labels[dropped + 1, COST] -= max(0.0, _excess_cost(problem, duty, labels[dropped + 1], labels[dropped]))
        labels[dropped + 1, TIME_S] = min(labels[dropped + 1, TIME_S], labels[dropped, TIME_S])
    for index in range(dropped, kept):
        copy_into(labels[index], labels[index + 1])
    return kept
