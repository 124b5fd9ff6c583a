"""The duty solver for the physical preset, where a vehicle takes any amount.

One forward pass over the stages. It keeps the labels that no other label dominates.
"""

from typing import NamedTuple

import numpy as np

from coilplan.optimize.core.compiled import entry, inlined, kernel, records
from coilplan.optimize.core.problem import TINY, TINY_S, DutyRow, Problem, WayRow, built_lane_bits, copy_into
from coilplan.optimize.instance import NONE
from coilplan.optimize.physical.drives import list_drives, new_drives
from coilplan.optimize.physical.labels import (
    COST,
    FROM_S,
    HIGH_KWH,
    LOW_KWH,
    PARENT,
    SPARE_KWH,
    TIME_S,
    TO_S,
    WAY,
    buy_up_to,
    final_cost,
    has_stayed_enough,
    insert,
    most_useful_kwh,
    offer_stay,
    shift_charge,
    spill_above,
)
from coilplan.optimize.physical.pads import Pads, StepRow, first_free_interval, slot_start_s
from coilplan.optimize.physical.prices import lowest_price_rank, pass_price

# The values of `mode`.
ALONE = 0  # as if no other vehicle had booked a pad
AMONG_OTHERS = 1  # keep off booked pads
RELAXED = 2  # for a lower bound: as ALONE, but charging neither delays nor slows down, and lanes are optional
IGNORE_PRICES = 3  # only for `choose_amounts`: take no more than is needed, which leaves others room

MAX_LABELS = 256  # the largest `beam`


class HistoryRow:
    """What is kept of a label to trace its path back; the fields are its columns of the same names."""

    parent: int
    way: int
    from_s: float
    to_s: float


class PhysicalSolver(NamedTuple):
    """The arrays that `solve_physical_duty` works in."""

    labels: np.ndarray  # [0 or 1, label, column], sorted by HIGH_KWH; stages use the two halves in turn
    scratch: np.ndarray  # [0 or 1, column]: the label being extended, without and with a stay
    history: np.ndarray  # [stage within the duty, label] of HistoryRow
    drives: np.ndarray  # of DriveRow, for the way at hand
    path: np.ndarray  # of StepRow, by stage within the duty: the result


def new_physical_solver(problem: Problem) -> PhysicalSolver:
    """A solver with room for any of the problem's duties."""
    stages = int((problem.duties["end_stage"] - problem.duties["first_stage"]).max())
    columns = SPARE_KWH + len(problem.ranked_prices)
    return PhysicalSolver(
        labels=np.zeros((2, MAX_LABELS + 1, columns)),
        scratch=np.zeros((2, columns)),
        history=records(HistoryRow, stages * MAX_LABELS).reshape(stages, MAX_LABELS),
        drives=new_drives(problem),
        path=records(StepRow, stages),
    )


@entry
def solve_physical_duty(
    problem: Problem, duty: DutyRow, layout: np.ndarray, pads: Pads, mode: int, beam: int, work: PhysicalSolver
) -> float:
    """The duty's least cost, or infinity; its steps are left in `work.path`.

    Beyond `beam` labels on a stage, RELAXED merges them and so stays a lower bound; the other modes drop some.
    """
    start = work.labels[0, 0]
    start[:] = 0.0
    start[LOW_KWH] = duty.start_kwh
    start[HIGH_KWH] = duty.start_kwh
    start[TIME_S] = duty.start_s
    count = 1
    stages = duty.end_stage - duty.first_stage
    lane_bits = built_lane_bits(problem, duty, layout)
    for local in range(stages):
        stage = problem.stages[duty.first_stage + local]
        useful_kwh = most_useful_kwh(problem, duty, stage, lane_bits != 0 and mode != RELAXED)
        next_count = 0
        for index in range(stage.first_way, stage.end_way):
            way = problem.ways[index]
            is_built = (way.site < 0 or layout[way.site] != 0) and (way.lane == NONE or layout[way.lane] != 0)
            if is_built and not _repeats_a_way(problem, index):
                to_site, end = list_drives(problem, index, layout, lane_bits, work.drives)
                there, back = work.drives[:to_site], work.drives[to_site:end]
                site_pads = layout[way.site] if way.site >= 0 else 0
                next_count = _extend(
                    problem, duty, index, there, back, site_pads, pads, mode, beam, useful_kwh, count, next_count, work
                )
        count = next_count
        if count == 0:
            return np.inf
        for index in range(count):
            label = work.labels[(local + 1) & 1, index]
            past = work.history[local, index]
            past.parent = int(label[PARENT])
            past.way = int(label[WAY])
            past.from_s = label[FROM_S]
            past.to_s = label[TO_S]
    best, best_cost = NONE, np.inf
    for index in range(count):
        cost = final_cost(problem, duty, work.labels[stages & 1, index])
        if cost < best_cost - TINY:
            best, best_cost = index, cost
    for local in range(stages - 1 if best != NONE else -1, -1, -1):
        past = work.history[local, best]
        step = work.path[local]
        step.way = past.way
        step.from_s = past.from_s
        step.to_s = past.to_s
        step.leave_s = past.to_s
        best = past.parent
    return best_cost


@inlined
def _repeats_a_way(problem: Problem, index: int) -> bool:
    """Whether an earlier way of the stage goes by the same site. A plan names only the site, and so means that way."""
    way = problem.ways[index]
    for earlier in range(problem.stages[way.stage].first_way + 1, index if way.site >= 0 else 0):
        if problem.ways[earlier].site == way.site and problem.ways[earlier].lane == way.lane:
            return True
    return False


@kernel
def _extend(
    problem: Problem,
    duty: DutyRow,
    way_index: int,
    there: np.ndarray,
    back: np.ndarray,
    site_pads: int,
    pads: Pads,
    mode: int,
    beam: int,
    useful_kwh: float,
    count: int,
    next_count: int,
    work: PhysicalSolver,
) -> int:
    """Extend all `count` labels along one way; return how many the next stage has by then."""
    way = problem.ways[way_index]
    stage = problem.stages[way.stage]
    local = way.stage - duty.first_stage
    label, stayed = work.scratch[0], work.scratch[1]
    next_labels = work.labels[(local + 1) & 1]
    ceiling_kwh = duty.max_kwh - (0.0 if mode == RELAXED else way.headroom_kwh)
    for parent in range(count):
        copy_into(label, work.labels[local & 1, parent])
        start_s = label[TIME_S]
        if start_s + way.time_s > stage.latest_s + TINY_S:
            continue
        label[PARENT] = parent
        label[WAY] = way_index
        label[FROM_S], label[TO_S] = 0.0, 0.0
        label[COST] += problem.consumed_price * way.use_kwh + way.distance_cost
        if not _drive(problem, duty, way, there, start_s, mode, label):
            continue
        label[TIME_S] = max(stage.earliest_s, start_s + way.time_s)
        if way.site == NONE:
            next_count = insert(problem, duty, useful_kwh, label, next_labels, next_count, mode == RELAXED, beam)
            continue
        back_s = way.time_s - way.there_s
        from_s, last_s = start_s + way.there_s, stage.latest_s - back_s
        if way.may_skip_stay:
            copy_into(stayed, label)
            stayed[FROM_S], stayed[TO_S] = from_s, from_s
            if _drive(problem, duty, way, back, start_s, mode, stayed):
                next_count = insert(problem, duty, useful_kwh, stayed, next_labels, next_count, mode == RELAXED, beam)
        while from_s + way.align_s < last_s:
            until_s = last_s
            if mode == AMONG_OTHERS and way.site >= 0:
                from_s, until_s = first_free_interval(problem, pads, way, site_pads, from_s, last_s)
            # Staying until the window opens costs no time; after that, each further slot is a choice.
            to_s = until_s if mode == RELAXED else min(until_s, max(stage.earliest_s - back_s, from_s))
            while from_s + way.align_s < until_s:
                if to_s > from_s + way.align_s:
                    copy_into(stayed, label)
                    stayed[FROM_S], stayed[TO_S] = from_s, to_s
                    offer_stay(problem, ceiling_kwh, way, from_s + way.align_s, to_s, stayed)
                    full = has_stayed_enough(problem, ceiling_kwh, way, stayed)
                    delayed_start_s = start_s if mode == RELAXED else to_s - way.there_s
                    stayed[TIME_S] = max(stage.earliest_s, delayed_start_s + way.time_s)
                    if _drive(problem, duty, way, back, delayed_start_s, mode, stayed):
                        next_count = insert(
                            problem, duty, useful_kwh, stayed, next_labels, next_count, mode == RELAXED, beam
                        )
                    if to_s >= until_s or full:
                        break
                to_s = min(until_s, slot_start_s(problem, to_s + problem.step_s))
            from_s = until_s
    return next_count


@kernel
def _drive(
    problem: Problem, duty: DutyRow, way: WayRow, drives: np.ndarray, way_start_s: float, mode: int, label: np.ndarray
) -> bool:
    """Drive a part of a way; False if the battery cannot last."""
    for drive in drives:
        shift_charge(label, -drive.peak_kwh)
        if drive.swing_kwh > duty.max_kwh - duty.min_kwh + TINY or not buy_up_to(problem, label, duty.min_kwh):
            return False
        shift_charge(label, drive.peak_kwh - drive.use_kwh)
        if drive.tail_kwh > drive.use_kwh:
            spill_above(label, duty.max_kwh - drive.tail_kwh)
        if drive.then_pass == NONE:
            break
        stretch = problem.passes[drive.then_pass]
        shift_charge(label, -stretch.use_kwh)
        if mode == RELAXED:
            label[SPARE_KWH + lowest_price_rank(problem, way, stretch, way_start_s)] += stretch.offer_kwh
            label[HIGH_KWH] += stretch.offer_kwh
        else:
            taken_kwh = max(0.0, min(stretch.offer_kwh, duty.max_kwh - label[LOW_KWH]))
            label[COST] += taken_kwh * pass_price(problem, stretch, way_start_s)
            shift_charge(label, taken_kwh)
        spill_above(label, duty.max_kwh)
    return True
