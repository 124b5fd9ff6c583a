"""Write a state of the fleet search out as duties, and read the duties of a plan back in."""

import itertools
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from coilplan.optimize.core.walker import PLUG, Stay
from coilplan.optimize.fleet.search.neighbours import connection_costs
from coilplan.optimize.fleet.search.space import Space
from coilplan.optimize.fleet.search.state import State
from coilplan.optimize.instance import NONE, Duty
from coilplan.optimize.plan import Chain, Part, Split, Vehicle


class Choice(NamedTuple):
    """A fleet with a layout and stays that serve it."""

    duties: list[Duty]
    parts: list[Part | None]
    stays: list[list[Stay]]  # of each duty
    layout: np.ndarray
    splits: list[Split]


def choice_of(space: Space, state: State, chains: dict[str, list[int]], apart: dict[int, Duty]) -> Choice:
    """Chosen duties are numbered by their start; fixed ones keep their ids. The jobs `apart` get no stays."""
    sequences = []
    for first in np.flatnonzero((state.vehicles["jobs"] > 0) & (state.vehicles["variant"] != NONE)).tolist():
        sequences.append([first])
        while (later := state.members["next"][sequences[-1][-1]]) != NONE:
            sequences[-1].append(int(later))
    sequences = sorted([*sequences, *([job] for job in apart)])
    trips = [[trip for job in jobs for trip in space.jobs[job].trips] for jobs in sequences]
    nexts = {trip: later for own in trips for trip, later in itertools.pairwise([*own, NONE])}
    pieces = {name: _pieces(chain, nexts) for name, chain in chains.items()}
    cut = {name: own for name, own in pieces.items() if own != [(0, len(chains[name]))]}
    named: list[tuple[int, str, Part | None]] = []  # the first trip of each duty, its id and its part
    if space.problem.free:
        taken = {trip.block for trip in space.table.trips}
        ids = (f"D{number}" for number in itertools.count(1) if f"D{number}" not in taken)
        named = [(own[0], next(ids), None) for own in trips]
    for name, chain in () if space.problem.free else chains.items():
        for number, (first, end) in enumerate(pieces[name], 1):
            part = Part(duty=name, first_trip=first, end_trip=end) if name in cut else None
            named.append((chain[first], f"{name}/{number}" if part else name, part))
    jobs_from = {own[0]: jobs for own, jobs in zip(trips, sequences, strict=True)}
    written = [
        (replace(apart[jobs[0]], id=duty_id), []) if jobs[0] in apart else _write_out(space, state, duty_id, jobs)
        for duty_id, jobs in ((duty_id, jobs_from[first]) for first, duty_id, _ in named)
    ]
    return Choice(
        duties=[duty for duty, _ in written],
        parts=[part for *_, part in named],
        stays=[stays for _, stays in written],
        layout=state.layout,
        splits=[
            Split(duty=name, extra_vehicles=max(0, len(own) - 1), reason=_why_cut(name, len(own), space.problem.free))
            for name, own in cut.items()
        ],
    )


def _pieces(chain: list[int], nexts: dict[int, int]) -> list[tuple[int, int]]:
    """The runs of the chain's trips that stay together, as ranges. Trips that are left out are in none."""
    cuts = [at for at in range(1, len(chain)) if nexts.get(chain[at - 1]) != chain[at]]
    return [(first, end) for first, end in itertools.pairwise([0, *cuts, len(chain)]) if chain[first] in nexts]


def _why_cut(name: str, pieces: int, free: bool) -> str:
    if not free:
        return (
            f"No charging was found that serves duty {name} whole beside the other vehicles, even with the largest"
            " battery and every allowed charger."
        )
    return (
        f"Block {name} is run in {pieces} piece{'s' * (pieces != 1)}: the smallest battery cannot run it whole without"
        " charging by day, and no cheaper plan that keeps it whole was found."
    )


def _write_out(space: Space, state: State, duty_id: str, jobs: list[int]) -> tuple[Duty, list[Stay]]:
    problem, vehicle = space.problem, state.vehicles[jobs[0]]
    rows = np.concatenate([np.arange(*problem.jobs[["first_task", "end_task"]][job]) for job in jobs])
    first_legs, gaps = problem.tasks["first_leg"][rows], state.stays[np.r_[rows, len(problem.tasks) + jobs[-1]]]
    places = np.cumsum(first_legs == 0) - 1  # of each task's trip within the duty
    variant = problem.variants[vehicle["variant"]]
    duty = space.instance.duty_of(
        duty_id,
        [trip for job in jobs for trip in space.jobs[job].trips],
        int(variant["vehicle"]),
        depot=None if space.table.depots_assumed else int(vehicle["base"]),
        depot_visits=set((places[gaps["site"][:-1] == PLUG] - 1).tolist()),
        receiver=bool(variant["receiver"]),
    )
    legs = np.r_[np.array([span.first_stop for span in duty.trips])[places] + first_legs - 1, len(duty.links) - 1]
    stays = [
        Stay(leg=leg - (site == PLUG), site=site, from_s=from_s, to_s=to_s)
        for leg, (site, from_s, to_s) in zip(legs.tolist(), gaps.tolist(), strict=True)
        if site >= 0 or (site == PLUG and variant["plug_kw"] > 0)
    ]
    return duty, stays


def next_jobs_of(space: Space, vehicles: Sequence[Vehicle | Chain], served: np.ndarray) -> np.ndarray:
    """The job after each job of these vehicles, as far as their trips and connections still exist."""
    trips: dict[tuple, list[int]] = defaultdict(list)
    for index, trip in enumerate(space.table.trips):
        trips[trip.id, round(trip.start_s)].append(index)
        trips[trip.id, None].append(index)  # format 1 gives no times
    ending, starting = (
        {job.trips[at]: index for index, job in enumerate(space.jobs) if served[index]} for at in (-1, 0)
    )
    nexts, seen = np.full(len(space.jobs), NONE), set[int]()
    for vehicle in vehicles:
        own = []
        for trip_id, start_s in itertools.zip_longest(vehicle.trips, vehicle.starts_s):
            known = trips.get((trip_id, start_s if start_s is None else round(start_s)), [])
            own.append(
                next((trip for trip in known if trip not in seen), NONE)
                if start_s is not None or len(known) == 1
                else NONE
            )
            seen.add(own[-1])
        for trip_index, later in itertools.pairwise(own):
            if trip_index in ending and later in starting:
                nexts[ending[trip_index]] = starting[later]
    costs = np.zeros(len(nexts))
    connection_costs(space.problem, np.arange(len(nexts)), nexts, costs)
    return np.where(costs < np.inf, nexts, NONE)
