"""A fleet with its duties, its layout and its bookings, as the search holds it.

Connections and pads are always valid. A vehicle may lack energy, for which it pays a penalty.
"""

from typing import NamedTuple

import numpy as np

from coilplan.optimize.core.compiled import entry, inlined, records
from coilplan.optimize.core.problem import TINY_S
from coilplan.optimize.fleet.problem import FleetProblem, VariantRow
from coilplan.optimize.instance import NONE


class MemberRow:
    """Where a job is, and how its vehicle would fare if it charged all that it could."""

    vehicle: int  # or NONE
    previous: int  # job, or NONE
    next: int
    down_kwh: float  # below full, at the job's end
    short_before_kwh: float  # lacking up to then
    need_kwh: float  # above the lower limit, at the job's start
    short_after_kwh: float  # lacking from then on, however much it has


class VehicleRow:
    jobs: int  # how many; 0 if the row is not in use
    variant: int  # NONE if its one job is left out
    base: int
    cost: float  # without the penalty
    detour_cost: float  # what its ways cost beyond the cheapest
    short_kwh: float  # the energy that it lacks
    changed: bool  # since the caller last cleared this


class StayRow:
    """What a vehicle does in a gap."""

    site: int  # NONE, or PLUG for a depot visit
    from_s: float
    to_s: float


class EffectRow:
    """What a stretch does to one variant's charge, under the lanes that are built."""

    need_kwh: float  # the deepest fall from the charge at its start
    net_kwh: float  # the fall by its end
    most_kwh: float  # at its end, however full it began
    lane_kwh: float  # offered
    extra_cost: float  # as in PieceRow


class State(NamedTuple):
    """A fleet with its duties, layout and bookings."""

    layout: np.ndarray
    members: np.ndarray  # of MemberRow, by job
    vehicles: np.ndarray  # of VehicleRow; a vehicle has the number of its first job
    stays: np.ndarray  # of StayRow: before each task, and then after each job that ends a duty
    standing: np.ndarray  # [site, slot]: vehicles that hold a pad
    effects: np.ndarray  # [variant, stretch] of EffectRow

    def copy(self) -> "State":
        return State(*(array.copy() for array in self))

    def restore(self, other: "State") -> None:
        for own, saved in zip(self, other, strict=True):
            own.view(np.uint8)[:] = saved.view(np.uint8)  # much quicker than field by field


def new_state(problem: FleetProblem, sites: int) -> State:
    """A state with nothing built and no job on a vehicle."""
    members = records(MemberRow, len(problem.jobs))
    members["vehicle"] = members["previous"] = members["next"] = NONE
    state = State(
        layout=np.zeros(len(problem.powers), np.int64),
        members=members,
        vehicles=records(VehicleRow, len(problem.jobs)),
        stays=records(StayRow, len(problem.tasks) + len(problem.jobs)),
        standing=np.zeros((sites, problem.slots), np.int16),
        effects=records(EffectRow, len(problem.variants) * len(problem.stretches)).reshape(len(problem.variants), -1),
    )
    update_effects(problem, state)
    return state


@entry
def update_effects(problem: FleetProblem, state: State) -> None:
    """To be called whenever a lane has changed."""
    for index in range(len(problem.stretches)):
        stretch = problem.stretches[index]
        for number in range(problem.types[stretch.type].first_variant, problem.types[stretch.type].end_variant):
            variant, effect = problem.variants[number], state.effects[number, index]
            need_kwh = net_kwh = gain_kwh = 0.0
            most_kwh = lowest_kwh = variant.max_kwh  # of a vehicle that starts full
            for at in range(stretch.first_piece, stretch.end_piece):
                piece, offer_kwh = problem.pieces[variant.vehicle, at], 0.0
                if piece.lane != NONE and variant.receiver and state.layout[piece.lane] >> piece.segment & 1:
                    offer_kwh = min(problem.powers[piece.lane].rate_kw, variant.lane_kw) * piece.pass_s / 3600
                lowest_kwh = min(lowest_kwh, most_kwh - piece.peak_kwh, variant.max_kwh - piece.swing_kwh)
                most_kwh = min(most_kwh - piece.use_kwh, variant.max_kwh - piece.tail_kwh)
                most_kwh = min(variant.max_kwh, most_kwh - piece.pass_kwh + offer_kwh)
                need_kwh = max(need_kwh, net_kwh + piece.peak_kwh)
                net_kwh += piece.use_kwh + piece.pass_kwh - offer_kwh
                gain_kwh += offer_kwh
                effect.extra_cost = piece.extra_cost
            # Early lanes and descents may give more than fits, which hides that the rest is too long.
            effect.need_kwh = max(need_kwh, variant.max_kwh - lowest_kwh if lowest_kwh < variant.min_kwh else 0.0)
            effect.net_kwh, effect.most_kwh, effect.lane_kwh = net_kwh, most_kwh, gain_kwh


@inlined
def effect_of(
    state: State, number: int, variant: VariantRow, stretch: int, use_kwh: float, peak_kwh: float, tail_kwh: float
) -> tuple[float, float, float]:
    """`need_kwh`, `net_kwh` and `most_kwh` of a stretch or, if that is NONE, of driving that passes over no lane."""
    if stretch == NONE:
        return peak_kwh, use_kwh, variant.max_kwh - tail_kwh
    effect = state.effects[number, stretch]
    return effect.need_kwh, effect.net_kwh, effect.most_kwh


@inlined
def slots_of(problem: FleetProblem, from_s: float, to_s: float) -> tuple[int, int]:
    """The slots that a stay touches, as a range."""
    first = int((from_s - problem.first_slot_s + TINY_S) / problem.step_s)
    return first, int((to_s - problem.first_slot_s - TINY_S) / problem.step_s) + 1
