"""Find duties that cost less than their jobs are worth: shortest paths, with the battery as a resource.

Pads count as free and all energy as the depot's, so these duties are proposals that have to be priced again.
"""

import numpy as np

from coilplan.optimize.core.compiled import entry, inlined, kernel, records
from coilplan.optimize.fleet.problem import FleetProblem, ceiling_kwh, straight_link, visit_cost
from coilplan.optimize.fleet.search.state import State
from coilplan.optimize.instance import NONE

_BEAM = 16


class _LabelRow:
    cost: float  # less the worth of its jobs
    charge_kwh: float  # at the end of its task
    parent_row: int
    parent: int


def new_duties(
    problem: FleetProblem, state: State, variant: int, base: int, jobs: np.ndarray, worth: np.ndarray, below: float
) -> dict[tuple[int, ...], float]:
    """For each of the jobs, the best duty of them that ends with it, if its cost less their `worth` is under `below`.

    The jobs rise, and `worth` is by job. Each duty comes with its cost.
    """
    sizes = problem.jobs["end_task"][jobs] - problem.jobs["first_task"][jobs] + 1
    firsts = 1 + np.r_[0, np.cumsum(sizes)]  # row 0 leaves the depot; a job has one after each task, and one at home
    labels, counts = records(_LabelRow, firsts[-1] * _BEAM).reshape(-1, _BEAM), np.zeros(firsts[-1], np.int64)
    _label_all(problem, state, variant, base, jobs, firsts, worth, labels, counts)
    job_of, homes = [NONE, *np.repeat(jobs, sizes).tolist()], firsts[1:] - 1
    parent_rows, parents, duties = labels["parent_row"], labels["parent"], {}
    for row in homes[(counts[homes] > 0) & (labels["cost"][homes, 0] < below)].tolist():
        cost, at, path = labels["cost"].item(row, 0), 0, list[int]()
        while row:
            path.append(job_of[row])
            row, at = parent_rows.item(row, at), parents.item(row, at)
        duty = tuple(dict.fromkeys(path[::-1]))
        duties[duty] = cost + sum(map(worth.item, duty))
    return duties


@entry
def _label_all(
    problem: FleetProblem,
    state: State,
    number: int,
    base: int,
    jobs: np.ndarray,
    firsts: np.ndarray,
    worth: np.ndarray,
    labels: np.ndarray,
    counts: np.ndarray,
) -> None:
    variant = problem.variants[number]
    labels[0, 0].cost, labels[0, 0].charge_kwh, counts[0] = variant.cost, variant.start_kwh, 1
    for place in range(len(jobs)):
        own = problem.jobs[jobs[place]]
        # In turn: from each earlier job, from the depot, through the job's own tasks, and home.
        for turn in range(place + 1 + own.end_task - own.first_task if own.type == variant.type else 0):
            source, target, task, from_place, paid = 0, firsts[place], own.first_task, NONE, -worth[jobs[place]]
            if turn < place:
                earlier = problem.jobs[jobs[turn]]
                if earlier.end_s > own.start_s or earlier.group != own.group:
                    continue
                source, link = firsts[turn + 1] - 2, straight_link(problem, jobs[turn], jobs[place])
                from_place, gap_s = earlier.end_place, own.start_s - earlier.end_s
            elif turn == place:
                link = problem.depot_runs[base, own.start_place].out_link
                gap_s = problem.links[link].time_s + problem.depot_slack_s
            else:
                target, task, paid = target + turn - place, task + turn - place, 0.0
                source, before = target - 1, problem.tasks[task - 1]
                if task < own.end_task:
                    link, gap_s = before.link, problem.tasks[task].start_s - before.end_s
                    from_place = before.end_place if before.ends_trip else NONE
                else:
                    task, link = NONE, problem.depot_runs[base, own.end_place].home_link
                    gap_s = problem.links[link].time_s + problem.depot_slack_s + problem.late_s
            if counts[source]:
                _extend(
                    problem, state, number, base, link, from_place, gap_s, task, paid, source, target, labels, counts
                )


@inlined
def _extend(
    problem: FleetProblem,
    state: State,
    number: int,
    base: int,
    link: int,
    from_place: int,
    gap_s: float,
    task: int,
    paid: float,
    source: int,
    target: int,
    labels: np.ndarray,
    counts: np.ndarray,
) -> None:
    """Take the labels of one row through a gap by each way, and through the task after it, to another row."""
    variant = problem.variants[number]
    needed_kwh, net_kwh, most_kwh, to_place = variant.end_kwh, 0.0, -np.inf, NONE  # at home, only the cost counts
    if task != NONE:
        effect, to_place = state.effects[number, problem.tasks[task].stretch], problem.tasks[task].start_place
        needed_kwh, net_kwh, most_kwh = variant.min_kwh + effect.need_kwh, effect.net_kwh, effect.most_kwh
        paid += problem.tasks[task].cost + effect.extra_cost
    first, end = (problem.links[link].first_way, problem.links[link].end_way) if link != NONE else (0, 0)
    for index in range(first, end + (from_place != NONE and gap_s >= problem.depot_stay_s)):
        if index == end:
            cost = visit_cost(problem, variant.uses, base, from_place, to_place, gap_s)
            home = problem.links[problem.depot_runs[base, from_place].home_link]
            out = problem.links[problem.depot_runs[base, to_place].out_link]
            there_kwh = problem.way_uses[variant.uses, home.first_way].use_kwh
            back_kwh = problem.way_uses[variant.uses, out.first_way].use_kwh
            full_kwh = ceiling_kwh(variant, variant.plug_kw)
            gain_kwh = variant.plug_kw * (gap_s - home.time_s - out.time_s) / 3600
        else:
            way, use, gain_kwh = problem.ways[index], problem.way_uses[variant.uses, index], 0.0
            full_kwh = variant.max_kwh
            if way.site != NONE:
                rate_kw = min(problem.powers[way.site].rate_kw, variant.max_charge_kw)
                full_kwh = ceiling_kwh(variant, rate_kw)
                gain_kwh = rate_kw * (gap_s - way.time_s - problem.align_s) / 3600
                if not (variant.receiver and state.layout[way.site] and gain_kwh > 0):
                    continue
            cost, there_kwh, back_kwh = (
                use.cost + problem.driver_per_s * gap_s,
                use.there_kwh,
                use.use_kwh - use.there_kwh,
            )
        for parent in range(counts[source] if cost < np.inf else 0):
            label = labels[source, parent]
            charge_kwh = label.charge_kwh - there_kwh
            charge_kwh = min(variant.max_kwh, max(charge_kwh, min(full_kwh, charge_kwh + gain_kwh)) - back_kwh)
            if label.charge_kwh - there_kwh >= variant.min_kwh and charge_kwh >= needed_kwh:
                charge_kwh = min(most_kwh, charge_kwh - net_kwh)
                counts[target] = _insert(
                    labels[target], counts[target], label.cost + cost + paid, charge_kwh, source, parent
                )


@kernel
def _insert(labels: np.ndarray, count: int, cost: float, charge_kwh: float, parent_row: int, parent: int) -> int:
    """Into labels whose cost and charge both rise; returns their number. A full beam loses the closest to another."""
    at = 0
    while at < count and labels[at].cost <= cost + 1e-9:
        at += 1
    if at and labels[at - 1].charge_kwh >= charge_kwh:
        return count
    end = at
    while end < count and labels[end].charge_kwh <= charge_kwh:
        end += 1
    if end == at:
        for index in range(count, at, -1):
            labels[index] = labels[index - 1]
    for index in range(end, count if end > at + 1 else 0):
        labels[index - end + at + 1] = labels[index]
    label, count = labels[at], count + at + 1 - end
    label.cost, label.charge_kwh, label.parent_row, label.parent = cost, charge_kwh, parent_row, parent
    if count < len(labels):
        return count
    lost = 1
    for index in range(2, count):
        if (
            labels[index].charge_kwh - labels[index - 1].charge_kwh
            < labels[lost].charge_kwh - labels[lost - 1].charge_kwh
        ):
            lost = index
    for index in range(lost + 1, count):
        labels[index - 1] = labels[index]
    return count - 1
