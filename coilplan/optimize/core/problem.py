"""An instance as flat arrays for the kernels, and the small questions that they ask of it.

Sites and lanes are numbered together as chargers, sites first. A layout is one integer for each
charger: a site's number of pads, or a lane's built segments as bits. A range of rows runs from `first_*`
up to, but without, `end_*`.
"""

from typing import NamedTuple

import numpy as np

from coilplan.optimize.core.compiled import entry, kernel

TINY = 1e-7  # rounding noise in kWh and money
TINY_S = 1e-5


class DutyRow(NamedTuple):
    first_stage: int
    end_stage: int
    first_reach: int
    end_reach: int
    start_s: float
    start_kwh: float
    min_kwh: float
    max_kwh: float
    end_kwh: float  # the least charge on return
    least_cost: float  # whatever is built
    # The `distance_cost` of any path is at least `detour_price` x its detours' kWh, less `shortcut_saving`.
    detour_price: float
    shortcut_saving: float  # 0 unless some way is shorter than the direct one
    recovery_kwh: float  # at least the most that driving directly can raise the charge; above 0 if any way can raise it


class StageRow(NamedTuple):
    """A leg with a choice of ways, or a run of legs without one."""

    leg: int  # its first, counted within the duty
    first_way: int  # the direct one
    end_way: int
    earliest_s: float  # the window of the departure at its end
    latest_s: float
    soonest_s: float  # the vehicle cannot start the stage before this
    direct_by_s: float  # starting by this, it keeps all later windows by driving directly
    before_kwh: float  # what the duty uses, driving directly, up to the stage's start
    after_kwh: float  # and up to its end


class WayRow(NamedTuple):
    stage: int
    site: int  # or, both negative, NONE for no stay and PLUG for one at the depot
    lane: int  # the charger that this way is taken for, or NONE
    first_pass: int
    site_pass: int  # the first pass after the site
    end_pass: int
    lane_bits: int  # one bit, modulo 63, for each lane that it passes over
    time_s: float  # without a stay at the site
    use_kwh: float
    distance_cost: float = 0.0  # beyond the direct way's: of its kilometres, and `Instance.mean_day_rest`
    there_s: float = 0.0  # to the site
    there_kwh: float = 0.0
    rate_kw: float = 0.0  # into the battery, at the site
    align_s: float = 0.0  # at the site, before charging starts
    headroom_kwh: float = 0.0  # a stay ends so far under the upper limit, since the battery would slow down there
    may_skip_stay: bool = False  # going by the site can pay without a stay, and then takes no aligning


class DrainRow(NamedTuple):
    """What some driving does to the charge. On level ground all four are the same."""

    use_kwh: float  # by its end
    peak_kwh: float  # the most that is used by any point of it
    tail_kwh: float  # what is used after the battery is fullest
    swing_kwh: float  # the largest fall from any point to a later one


class PassRow(NamedTuple):
    """A stretch of a way that lies on a segment; `at_*` count from the way's start."""

    lane: int  # as a charger
    segment: int
    leg: int
    at_s: float
    earliest_s: float  # windows earlier in the stage allow no start before this
    time_s: float
    at_kwh: float
    use_kwh: float
    offer_kwh: float  # what the segment gives, if it is built


class ReachRow(NamedTuple):
    """A duty paired with a charger that it can use."""

    duty: int
    charger: int
    first_way: int  # in `Problem.reach_ways`
    end_way: int
    least_cost: float  # of the duty, if it uses the charger
    offer_kwh: float  # the most that the charger could give it over the day


class ChargerRow(NamedTuple):
    is_lane: int
    least: int  # the layout value of what must be built
    most: int  # and of what may be
    cost: float  # of a lane's inverter, or of a site without its pads
    pad_cost: float = 0.0
    grid_kw: float = np.inf
    first_segment: int = 0  # in `Problem.segment_costs`
    segments: int = 0
    first_user: int = 0  # in `Problem.users`
    end_user: int = 0


class PeriodRow(NamedTuple):
    """A time of constant price."""

    rank: int  # of its price, in `Problem.ranked_prices`
    start_s: float
    price: float  # of a kWh in the battery, from a pad or lane
    plug_rank: int  # NONE if no duty can plug in
    plug_price: float  # which has no losses


class Problem(NamedTuple):
    """Given duties with their ways and chargers, as the flat arrays that kernels read."""

    duties: np.ndarray  # of DutyRow
    stages: np.ndarray  # of StageRow, duty after duty
    ways: np.ndarray  # of WayRow, stage after stage
    passes: np.ndarray  # of PassRow, way after way
    drains: np.ndarray  # [way, part] of DrainRow. Part 0 goes up to the site, or else to the end; part 1 is the rest
    between: np.ndarray  # of DrainRow: part after part, what lies before each of its passes and after the last
    reaches: np.ndarray  # of ReachRow, duty after duty
    reach_ways: np.ndarray  # the ways of each reach
    users: np.ndarray  # the reaches of each charger
    chargers: np.ndarray  # of ChargerRow
    segment_costs: np.ndarray
    periods: np.ndarray  # of PeriodRow; the last one starts at infinity
    ranked_prices: np.ndarray  # the distinct prices, lowest first
    flat_price: bool  # there is only one period
    consumed_price: float
    depot_price: float
    step_s: float
    efficiency: float
    first_slot_s: float  # pads are booked in slots of `step_s` from here on
    slots: int  # 0 if any number of vehicles may share a pad


@kernel
def period_at(problem: Problem, time_s: float) -> int:
    """The index of the price period that holds at this time."""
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
    """What a charger costs with `value`: a site's pads, or a lane's segments as bits."""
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


@entry
def layout_cost(problem: Problem, layout: np.ndarray) -> float:
    """What all chargers of the layout cost."""
    cost = 0.0
    for charger in range(len(layout)):
        cost += charger_cost(problem, charger, layout[charger])
    return cost


@kernel
def built_lane_bits(problem: Problem, duty: DutyRow, layout: np.ndarray) -> int:
    """A way whose `lane_bits` share none with these passes over nothing that is built."""
    bits = 0
    for reach in problem.reaches[duty.first_reach : duty.end_reach]:
        if layout[reach.charger] and problem.chargers[reach.charger].is_lane:
            bits |= 1 << reach.charger % 63
    return bits


@kernel
def copy_into(target: np.ndarray, source: np.ndarray) -> None:
    """`target[:] = source`, which a kernel cannot write without allocating."""
    for index in range(len(source)):
        target[index] = source[index]
