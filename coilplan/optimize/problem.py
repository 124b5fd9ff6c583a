"""An instance as flat arrays for the kernels, and the small questions that they ask of it.

Sites and lanes are numbered together as chargers, sites first. A layout is one integer for each
charger: a site's number of pads, or a lane's built segments as bits.
"""

from typing import NamedTuple

import numpy as np

from coilplan.optimize.compiled import Record, kernel

TINY = 1e-7  # rounding noise in kWh and money
TINY_S = 1e-5


def _record(integers: str, floats: str) -> np.dtype:
    return np.dtype([(name, np.int64) for name in integers.split()] + [(name, float) for name in floats.split()])


DUTY = _record("first_stage end_stage first_reach end_reach", "start_s start_kwh min_kwh max_kwh end_kwh floor")
# A stage is a leg with a choice of ways, or a run of legs without one. Its window bounds the departure
# at its end, and `soonest_s` and `direct_by_s` the departure at its start.
STAGE = _record("leg first_way end_way", "earliest_s latest_s soonest_s direct_by_s before_kwh after_kwh")
WAY = _record("stage site lane first_pass site_pass end_pass lane_bits", "time_s use_kwh there_s there_kwh rate_kw")
PASS = _record("lane segment leg", "at_s earliest_s time_s at_kwh use_kwh offer_kwh")
# A reach pairs a duty with a charger that it can use. `floor` is the duty's least cost if it does.
REACH = _record("duty charger first_way end_way", "floor offer_kwh")
# `least` and `most` are layout values. A site costs `cost` plus `pad_cost` for each pad.
CHARGER = _record("is_lane least most first_segment segments first_user end_user", "cost pad_cost grid_kw")
PERIOD = _record("rank", "start_s price")


class Problem(NamedTuple):
    duties: np.ndarray
    stages: np.ndarray
    ways: np.ndarray
    passes: np.ndarray
    reaches: np.ndarray
    reach_ways: np.ndarray  # the ways of each reach
    users: np.ndarray  # the reaches of each charger
    chargers: np.ndarray
    segment_costs: np.ndarray
    periods: np.ndarray  # of constant price per kWh in the battery; the last one starts at infinity
    ranked_prices: np.ndarray  # the distinct prices, lowest first
    consumed_price: float
    depot_price: float
    step_s: float
    align_s: float
    efficiency: float
    first_slot_s: float  # pads are booked in slots of `step_s` from here on
    slots: int  # 0 if any number of vehicles may share a pad


@kernel
def period_at(problem: Problem, time_s: float) -> int:
    low, high = 0, len(problem.periods) - 1
    while high - low > 1:
        middle = (low + high) // 2
        if problem.periods[middle].start_s <= time_s + 1e-6:
            low = middle
        else:
            high = middle
    return low


@kernel
def charger_cost(problem: Problem, index: int, value: int) -> float:
    charger = problem.chargers[index]
    if value == 0:
        return 0.0
    if not charger.is_lane:
        return charger.cost + charger.pad_cost * value
    cost = charger.cost
    for segment in range(charger.segments):
        if value >> segment & 1:
            cost += problem.segment_costs[charger.first_segment + segment]
    return cost


@kernel
def layout_cost(problem: Problem, layout: np.ndarray) -> float:
    cost = 0.0
    for charger in range(len(layout)):
        cost += charger_cost(problem, charger, layout[charger])
    return cost


@kernel
def built_lane_bits(problem: Problem, duty: Record, layout: np.ndarray) -> int:
    """A way whose `lane_bits` share none with these passes over nothing that is built."""
    bits = 0
    for reach in problem.reaches[duty.first_reach : duty.end_reach]:
        if layout[reach.charger] and problem.chargers[reach.charger].is_lane:
            bits |= 1 << reach.charger % 63
    return bits


@kernel
def copy_into(target: np.ndarray, source: np.ndarray) -> None:
    for index in range(len(source)):
        target[index] = source[index]
