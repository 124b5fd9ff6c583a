"""The trips as flat arrays for the fleet search and its bound.

A task is a trip, or its part between two stops where there is time to charge. A job is a run of tasks that stays on
one vehicle: a trip, a block that may not be cut, or a fixed duty. A gap lies before each task and after a duty's last.
Places number the stops where tasks start or end.
"""

from typing import NamedTuple

import numpy as np

from coilplan.optimize.core.compiled import inlined
from coilplan.optimize.core.problem import TINY_S
from coilplan.optimize.instance import NONE


class TaskRow(NamedTuple):
    trip: int  # in the trip table
    first_leg: int  # within the trip
    type: int
    stretch: int
    start_s: float
    end_s: float
    start_place: int
    end_place: int
    link: int  # to the next task of its trip or block, or NONE
    ends_trip: bool
    use_kwh: float  # with the battery that makes it least, as is the cost
    cost: float  # of its energy at the depot's price, its kilometres and its driver


class JobRow(NamedTuple):
    first_task: int
    end_task: int
    type: int
    group: int  # only jobs of one group may share a vehicle
    successor: int  # the job that follows in its block or fixed duty, or NONE
    successor_link: int
    start_s: float
    end_s: float
    start_place: int
    end_place: int


class StretchRow(NamedTuple):
    """Driving that is alike for one vehicle type: the legs of a task, or the part of a way before or after its site."""

    type: int
    first_piece: int
    end_piece: int
    spare_s: float  # time on pads that running late could win within it; only the bound counts on this
    lane_kwh: float  # the most that lanes could give on it


class PieceRow:
    """The fields of DrainRow for the driving up to a stretch's next pass over a lane, and then that pass."""

    use_kwh: float
    peak_kwh: float
    tail_kwh: float
    swing_kwh: float
    lane: int  # as a charger; NONE at the stretch's end
    segment: int
    pass_kwh: float
    pass_s: float
    extra_cost: float  # at the stretch's end: what all its energy costs beyond its type's least


class LinkRow(NamedTuple):
    first_way: int  # the direct one; the others go by a site
    end_way: int
    time_s: float  # of the direct way
    lane_kwh: float  # the most that lanes could give on any way; only the bound counts on this


class SiteWayRow(NamedTuple):
    site: int  # or NONE
    time_s: float
    there_s: float


class WayUseRow:
    """What a way takes of one vehicle. A direct way has only a back part."""

    use_kwh: float
    there_kwh: float
    there_peak_kwh: float  # as in DrainRow; more than the battery holds where no charge is enough
    there_tail_kwh: float
    back_peak_kwh: float
    back_tail_kwh: float
    there_stretch: int  # its part up to the site, if that passes over a lane; otherwise NONE
    back_stretch: int  # the same from the site on, or of all of a direct way
    cost: float  # of its energy at the depot's price, and its kilometres


class DepotRunRow:
    """The runs between one place and one base. A base is a depot or, where depots are assumed, the nearest one."""

    out_link: int  # NONE if there is none
    home_link: int
    out_depot: int
    home_depot: int


class VariantRow(NamedTuple):
    """A vehicle type with one battery size, with or without a receiver."""

    vehicle: int  # in `Instance.vehicles`
    type: int
    uses: int  # its row in `FleetProblem.way_uses`
    receiver: bool
    cost: float  # with battery, receiver and plug
    min_kwh: float
    max_kwh: float
    pad_max_kwh: float  # what a pad can be relied on to fill it to
    start_kwh: float
    end_kwh: float
    max_charge_kw: float
    lane_kw: float  # the most that it takes from a lane
    plug_kw: float
    taper_kwh: float  # as in VehicleType
    taper_kwh_per_kw: float
    slow_night_s: float  # by which the refill takes longer than at the plug's full power
    use_factor: float  # about how much more it uses than its type's least
    hill_kwh: float  # about how much more a summit asks of it than the whole way does


class TypeRow(NamedTuple):
    first_variant: int  # the cheapest
    end_variant: int


class PowerRow(NamedTuple):
    """What a charger gives."""

    rate_kw: float  # into a battery
    most_standing: int  # vehicles at once that its grid connection can feed


class FleetProblem(NamedTuple):
    """The trips, connections and vehicles, as the flat arrays that kernels read."""

    tasks: np.ndarray  # of TaskRow, job after job
    jobs: np.ndarray  # of JobRow, by start
    stretches: np.ndarray  # of StretchRow
    pieces: np.ndarray  # [vehicle, piece] of PieceRow
    links: np.ndarray  # of LinkRow
    ways: np.ndarray  # of SiteWayRow
    way_uses: np.ndarray  # [row, way] of WayUseRow. The first rows hold the least of each type
    link_between: np.ndarray  # [place, place]: an empty run's link, or NONE
    depot_runs: np.ndarray  # [base, place] of DepotRunRow
    variants: np.ndarray  # of VariantRow, type after type
    types: np.ndarray  # of TypeRow
    powers: np.ndarray  # of PowerRow, by charger
    price_sums: np.ndarray  # of the grid's price in each minute from `first_slot_s` on
    free: bool  # jobs may follow others than their block's
    layover_s: float
    depot_stay_s: float
    depot_slack_s: float
    late_s: float
    align_s: float  # of a stay, the time in which no energy can be relied on to flow
    efficiency: float
    driver_per_s: float
    depot_price: float
    lowest_price: float  # of the grid by day
    step_s: float
    first_slot_s: float
    slots: int  # 0 if any number of vehicles may share a pad


@inlined
def straight_link(problem: FleetProblem, job: int, later: int) -> int:
    """The link on which a vehicle can go straight from one job to a later one of its group, or NONE."""
    one, other = problem.jobs[job], problem.jobs[later]
    if one.successor == later:
        return one.successor_link
    link = problem.link_between[one.end_place, other.start_place]
    if link != NONE and one.end_s + problem.links[link].time_s + problem.layover_s > other.start_s + TINY_S:
        return NONE
    return link


@inlined
def visit_cost(problem: FleetProblem, uses: int, base: int, from_place: int, to_place: int, gap_s: float) -> float:
    """The cost of a gap at the depot, or infinity if that cannot be done; `uses` is a row of `way_uses`."""
    home, out = problem.depot_runs[base, from_place], problem.depot_runs[base, to_place]
    if home.home_link == NONE or out.out_link == NONE or home.home_depot != out.out_depot:
        return np.inf
    there, back = problem.links[home.home_link], problem.links[out.out_link]
    if there.time_s + back.time_s + problem.depot_stay_s > gap_s + TINY_S:
        return np.inf
    driving = problem.way_uses[uses, there.first_way].cost + problem.way_uses[uses, back.first_way].cost
    return driving + problem.driver_per_s * (there.time_s + back.time_s)


@inlined
def ceiling_kwh(variant: VariantRow, rate_kw: float) -> float:
    """Up to where the battery takes this power."""
    if variant.taper_kwh_per_kw == 0:
        return variant.max_kwh
    return min(variant.max_kwh, variant.taper_kwh + variant.taper_kwh_per_kw * (variant.max_charge_kw - rate_kw))


@inlined
def mean_price(problem: FleetProblem, from_s: float, to_s: float) -> float:
    """The grid's price between two times, to the minute."""
    first = int((from_s - problem.first_slot_s) / 60)
    end = int((to_s - problem.first_slot_s) / 60) + 1
    return (problem.price_sums[end] - problem.price_sums[first]) / (end - first)
