"""List the sets of variants on which a duty costs less than a limit, its shares included.

A depth-first search adds variants in the order in which the vehicle first uses them. At each node it drives the
relaxed duty of `uses` with the variants so far. Wherever a further variant looks cheap enough, that gives a label for
a child to start from. A set that gets the vehicle home cheaply enough is then solved under the full rules.
"""

from typing import NamedTuple

import numpy as np

from coilplan.optimize.bound.sets.labels import (
    LabelRow,
    extend,
    extend_directly,
    merge_last,
    refunds_of,
    to_go,
    to_go_by_new_variant,
)
from coilplan.optimize.bound.sets.outlook import PLAIN, Outlook
from coilplan.optimize.bound.sets.pool import MAX_MEMBERS, Pool, find_set, solve_set
from coilplan.optimize.bound.sets.uses import BUCKETS, SLACK_KWH, Course
from coilplan.optimize.core.compiled import entry, kernel, records
from coilplan.optimize.core.problem import Problem, StageRow
from coilplan.optimize.instance import NONE

_MAX_STARTS = 1 << 20
_MAX_LISTED = 1 << 18


class NodeRow:
    bound: float  # on its sets and those below it
    table: int  # of the variant that it adds; NONE at the root
    size: int  # of its set
    first_start: int
    last_start: int
    end_starts: int  # the rows of `Pricing.starts` that it and the nodes waiting before it need


class StateRow:
    limit: float  # once no node waits, every useful set below it is listed
    margin: float  # the limit follows the cheapest set at this distance
    waiting: int  # rows of `Pricing.nodes`
    start_count: int
    listed_count: int
    effort: int


class Pricing(NamedTuple):
    """A search that can pause between any two nodes."""

    state: np.ndarray  # one StateRow
    nodes: np.ndarray  # of NodeRow: a stack
    children: np.ndarray  # of NodeRow: for each table, the child being gathered; `size` is 0 if there is none
    starts: np.ndarray  # of LabelRow: where the waiting nodes first use their variants
    labels: np.ndarray  # of LabelRow: [parity of the position, label]
    tables: np.ndarray  # of the node's set
    members: np.ndarray  # and its variants
    is_taken: np.ndarray  # of each charger: the node's set has a variant of it
    listed: np.ndarray  # rows of the pool


def new_pricing(problem: Problem, outlook: Outlook) -> Pricing:
    """Room for any duty that `outlook` has room for."""
    tables = len(outlook.last_position)
    return Pricing(
        state=records(StateRow, 1),
        nodes=records(NodeRow, 1 + tables * MAX_MEMBERS),
        children=records(NodeRow, tables),
        starts=records(LabelRow, _MAX_STARTS),
        labels=records(LabelRow, 2 * (BUCKETS + 1)).reshape(2, -1),
        tables=np.zeros(MAX_MEMBERS, np.int64),
        members=np.zeros(MAX_MEMBERS, np.int64),
        is_taken=np.zeros(len(problem.chargers), bool),
        listed=np.zeros(_MAX_LISTED, np.int64),
    )


def start_pricing(problem: Problem, course: Course, limit: float, margin: float, pricing: Pricing) -> None:
    """Leave the root waiting."""
    duty = problem.duties[course.duty]
    pricing.state[0] = limit, margin, 1, 1, 0, 0
    pricing.starts[0] = duty["start_kwh"], duty["start_kwh"], course.base_cost, duty["start_s"], 0, NONE, 0
    pricing.nodes[0] = -np.inf, NONE, 0, 0, 0, 1


@entry
def go_on_pricing(
    problem: Problem,
    variants: np.ndarray,
    course: Course,
    outlook: Outlook,
    pool: Pool,
    pricing: Pricing,
    effort: int,
) -> None:
    """Visit nodes until none waits or `effort` is spent."""
    state, duty = pricing.state[0], problem.duties[course.duty]
    stages = problem.stages[duty.first_stage : duty.end_stage]
    state.effort = 0
    while state.waiting and state.effort < effort:
        state.waiting -= 1
        node = pricing.nodes[state.waiting]
        if node.bound >= state.limit:
            continue
        if node.size:
            pricing.tables[node.size - 1] = node.table
            pricing.members[node.size - 1] = course.table_variants[node.table]
        state.start_count = node.end_starts
        members, paid = pricing.members[: node.size], 0.0
        for place, variant in enumerate(members):
            pricing.is_taken[variants[variant].charger] = True
            paid += outlook.fees[PLAIN, pricing.tables[place]]
        bound = _drive(problem, stages, variants, course, outlook, pricing, node)
        for variant in members:
            pricing.is_taken[variants[variant].charger] = False
        _push_children(course, pricing)
        if bound >= state.limit:
            continue
        index = find_set(pool, course.duty, members)
        if index == NONE or state.listed_count == len(pricing.listed):
            state.limit = bound
            continue
        row = pool.sets[index]
        if not row.is_final and row.cost + paid < state.limit:
            # Shares change, so a higher limit now saves solving the set again.
            state.effort += solve_set(problem, variants, pool, index, state.limit - 0.8 * paid + 1e-6)
        if row.cost + paid < state.limit and not row.is_needless:
            pricing.listed[state.listed_count] = index
            state.listed_count += 1
        if row.is_final:
            state.limit = min(state.limit, row.cost + paid + state.margin)


@kernel
def _drive(
    problem: Problem,
    stages: np.ndarray,
    variants: np.ndarray,
    course: Course,
    outlook: Outlook,
    pricing: Pricing,
    node: NodeRow,
) -> float:
    """Gather the node's children, and return a bound on the paths that need no further variant."""
    state, start, count = pricing.state[0], node.first_start, 0
    position = pricing.starts[start].position
    while True:
        labels, later = pricing.labels[position & 1], pricing.labels[1 - (position & 1)]
        while start != NONE and pricing.starts[start].position == position:
            labels[count] = pricing.starts[start]
            count = merge_last(course, labels, count)
            start = pricing.starts[start].next
            state.effort += 3
        if position == len(stages) or (count == 0 and start == NONE):
            break
        stage, later_count = stages[position], 0
        refunds = refunds_of(outlook, pricing.tables[: node.size], position)
        earlier_refunds = refunds_of(outlook, pricing.tables[: max(0, node.size - 1)], position)
        for label in labels[:count]:
            state.effort += 10
            if node.size and label.cost + to_go(course, outlook, label, node.table, earlier_refunds) >= state.limit:
                continue
            if extend_directly(label, problem.ways[stage.first_way].time_s, stage, later[later_count]):
                later_count = merge_last(course, later, later_count)
            for table in pricing.tables[: node.size]:
                at = outlook.first_use[table, position]
                while at != NONE and at < outlook.end_uses[position] and outlook.uses[at].table == table:
                    if extend(label, outlook.uses[at], stage, problem.step_s, later[later_count]):
                        later_count = merge_last(course, later, later_count)
                    at += 1
            if label.cost + to_go_by_new_variant(course, outlook, label, refunds) < state.limit:
                _add_starts(label, stage, problem.step_s, variants, course, outlook, pricing, node.size)
        position, count = position + 1, later_count
    bound = np.inf
    for label in labels[:count]:
        if label.high_kwh >= course.needed_kwh - SLACK_KWH:
            bound = min(bound, label.cost + course.price * max(0.0, label.low_kwh - course.needed_kwh))
    return bound


@kernel
def _add_starts(
    label: LabelRow,
    stage: StageRow,
    step_s: float,
    variants: np.ndarray,
    course: Course,
    outlook: Outlook,
    pricing: Pricing,
    size: int,
) -> None:
    """Extend the label by each variant of a further charger."""
    state, position = pricing.state[0], label.position + 1
    refunds = refunds_of(outlook, pricing.tables[:size], position)
    state.effort += 2 * (outlook.end_uses[position - 1] - outlook.end_uses[position])
    for use in outlook.uses[outlook.end_uses[position] : outlook.end_uses[position - 1]]:
        start = pricing.starts[state.start_count]
        if not extend(label, use, stage, step_s, start):
            continue
        start.cost += outlook.fees[PLAIN, use.table]
        bound = start.cost + to_go(course, outlook, start, use.table, refunds)
        if bound >= state.limit or pricing.is_taken[variants[use.variant].charger]:
            continue
        if size == MAX_MEMBERS or state.start_count + 1 == len(pricing.starts):
            state.limit = bound
            continue
        child = pricing.children[use.table]
        if child.size:
            pricing.starts[child.last_start].next = state.start_count
            child.bound = min(child.bound, bound)
        else:
            child.bound, child.table, child.size, child.first_start = bound, use.table, size + 1, state.start_count
        child.last_start, start.next = state.start_count, NONE
        state.start_count += 1


@kernel
def _push_children(course: Course, pricing: Pricing) -> None:
    """Stack them with the lowest bound on top."""
    state, nodes = pricing.state[0], pricing.nodes
    bottom = state.waiting
    state.effort += 20
    if state.start_count == nodes[bottom].end_starts:  # the parent's row is still there
        return
    for child in pricing.children[: len(course.table_variants)]:
        if child.size:
            at = state.waiting
            while at > bottom and nodes[at - 1].bound < child.bound:
                nodes[at] = nodes[at - 1]
                at -= 1
            child.end_starts = state.start_count
            nodes[at] = child
            state.waiting += 1
            child.size = 0
