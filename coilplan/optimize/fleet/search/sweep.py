"""A start for where batteries bind hard: go through the day, and give each job to the best vehicle that can last."""

from typing import NamedTuple

import numpy as np

from coilplan.optimize.core.compiled import entry, records
from coilplan.optimize.fleet.problem import FleetProblem, ceiling_kwh, straight_link
from coilplan.optimize.fleet.search.neighbours import connection_cost
from coilplan.optimize.fleet.search.outlook import best_way, through
from coilplan.optimize.fleet.search.state import State
from coilplan.optimize.instance import NONE


class _VehicleRow:
    last_job: int
    down_kwh: float  # below full, at that job's end


class Relief(NamedTuple):
    """Spare vehicles take over from low ones early, so that these charge in turn and do not all run out at once."""

    fleet: int = 0  # so many vehicles count as bought already
    eagerness: float = 0.0  # what an empty battery counts for, as a share of what driving it empty costs


class Swept(NamedTuple):
    """The duties of one pass through the day."""

    cost: float  # of the connections and the vehicles, roughly
    vehicles: int
    nexts: np.ndarray  # the job after each job


def swept(
    problem: FleetProblem, state: State, served: np.ndarray, hints: np.ndarray, kwh_cost: float, relief: Relief
) -> Swept:
    """Duties for the largest batteries on the state's layout; it favours the next jobs in `hints`."""
    variants = problem.variants
    usable = np.flatnonzero(variants["receiver"] == state.layout.any())
    largest = [
        max(usable[variants["type"][usable] == type], key=lambda at: variants["max_kwh"][at])
        for type in range(len(problem.types))
    ]
    nexts = np.full(len(problem.jobs), NONE)
    cost, vehicles = _sweep(
        problem,
        state,
        np.flatnonzero(served),
        np.array(largest),
        hints,
        kwh_cost,
        relief,
        records(_VehicleRow, len(nexts)),
        nexts,
    )
    return Swept(cost, vehicles, nexts)


@entry
def _sweep(
    problem: FleetProblem,
    state: State,
    jobs: np.ndarray,
    largest: np.ndarray,
    hints: np.ndarray,
    kwh_cost: float,
    relief: Relief,
    vehicles: np.ndarray,
    nexts: np.ndarray,
) -> tuple[float, int]:
    count, cost, top_kw = 0, 0.0, 0.0
    for power in problem.powers:
        top_kw = max(top_kw, power.rate_kw)
    for job in jobs:
        own = problem.jobs[job]
        number = largest[own.type]
        variant = problem.variants[number]
        room_kwh, job_kwh, out_kwh, home_kwh = variant.max_kwh - variant.min_kwh, 0.0, np.inf, np.inf
        for task in range(own.first_task, own.end_task):
            job_kwh += state.effects[number, problem.tasks[task].stretch].net_kwh
        for base in range(len(problem.depot_runs)):
            out, home = (
                problem.depot_runs[base, own.start_place].out_link,
                problem.depot_runs[base, own.end_place].home_link,
            )
            out_kwh = min(out_kwh, problem.way_uses[variant.uses, problem.links[out].first_way].use_kwh)
            home_kwh = min(home_kwh, problem.way_uses[variant.uses, problem.links[home].first_way].use_kwh)
        best, best_down_kwh = count, variant.max_kwh - variant.start_kwh + out_kwh + job_kwh
        best_score = connection_cost(problem, NONE, job) + connection_cost(problem, job, NONE)
        low_cost = relief.eagerness * kwh_cost / room_kwh  # for each square of a kWh below full
        best_score += low_cost * best_down_kwh**2
        if count < relief.fleet:
            best_score -= problem.variants[problem.types[own.type].first_variant].cost
        for index in range(count):
            last = vehicles[index].last_job
            earlier = problem.jobs[last]
            if earlier.end_s > own.start_s or earlier.group != own.group:
                continue
            if variant.plug_kw == 0 and not variant.receiver and vehicles[index].down_kwh + job_kwh > room_kwh:
                continue
            favour = 0.3 * kwh_cost * job_kwh * (hints[last] == job) + 1e9 * (earlier.successor == job)
            score = connection_cost(problem, last, job) - favour
            if score >= best_score:
                continue
            link, gap_s = straight_link(problem, last, job), own.start_s - earlier.end_s
            there_kwh, gain_kwh, back_kwh = best_way(
                problem, state.layout, state.effects, number, link, earlier.end_place, own.start_place, gap_s
            )
            if variant.taper_kwh_per_kw:  # it is left a little short of full
                full_kwh = ceiling_kwh(
                    variant, min(variant.max_charge_kw, top_kw if variant.receiver else variant.plug_kw)
                )
                gain_kwh = min(gain_kwh, max(0.0, vehicles[index].down_kwh + there_kwh - variant.max_kwh + full_kwh))
            down_kwh, short_kwh = through(
                vehicles[index].down_kwh, 0.0, there_kwh, gain_kwh, back_kwh + job_kwh, room_kwh
            )
            # A vehicle that has been to the depot should come back full.
            score += 0.1 * kwh_cost * down_kwh * (gain_kwh > 0) + low_cost * down_kwh**2
            if score < best_score and short_kwh == 0 and down_kwh + home_kwh <= variant.max_kwh - variant.end_kwh:
                best, best_score, best_down_kwh = index, score, down_kwh
        cost += connection_cost(problem, vehicles[best].last_job if best < count else NONE, job)
        if best < count:
            nexts[vehicles[best].last_job] = job
        vehicles[best].last_job, vehicles[best].down_kwh = job, best_down_kwh
        count = max(count, best + 1)
    for index in range(count):
        cost += connection_cost(problem, vehicles[index].last_job, NONE)
    return cost, count
