"""For each duty, a decision tree over the chargers that it uses, grown only where a bound asks for it.

A node stands for all layouts that agree with the decisions above it. Its value is the duty's cost with
everything else built too, so it bounds them all. Solving a node splits it along the chargers that the
solution uses. A decision is a *tie*: one duty's claim on one site, lane or segment.
"""

from typing import NamedTuple

import numpy as np

from coilplan.optimize.compiled import Record, entry, kernel, random_state, records
from coilplan.optimize.flexible import RELAXED, Flexible, new_flexible, solve_flexible
from coilplan.optimize.instance import NONE
from coilplan.optimize.pads import Pads, new_pads
from coilplan.optimize.problem import TINY, Problem
from coilplan.optimize.settling import new_offers, settle
from coilplan.optimize.stepped import DIRECT, Stepped, new_stepped, solve_stepped
from coilplan.optimize.stepped_options import MAX_OPEN_SEGMENTS

UNSOLVED, LEAF = -1, -2  # in place of a node's tie
_MAX_NODES = 12_000_000
_EFFORT = 100_000
_BEAM = 48


class Trees(NamedTuple):
    nodes: np.ndarray  # node i is the root of duty i; the children `outside` and `outside + 1` lie together
    ties: np.ndarray  # a reach's charger, then each of its segments
    first_ties: np.ndarray  # of each reach
    size: np.ndarray  # one number: the nodes in use
    pending: np.ndarray  # (node, duty) pairs to solve; the first pair holds their number
    built: np.ndarray
    undecided: np.ndarray
    opened: np.ndarray  # chargers that the node has decided for
    used: np.ndarray  # by the node's solution, as layout values


def new_trees(problem: Problem) -> Trees:
    """A tie's `part` numbers what it claims: chargers first, then all segments."""
    reaches, chargers = problem.reaches, problem.chargers
    sizes = 1 + chargers["segments"][reaches["charger"]]
    first_ties = np.r_[0, np.cumsum(sizes)]
    ties = records(first_ties[-1], charger=np.int64, segment=np.int64, part=np.int64)
    ties["charger"] = np.repeat(reaches["charger"], sizes)
    ties["segment"] = np.arange(len(ties)) - np.repeat(first_ties[:-1], sizes) - 1
    segment_parts = len(chargers) + chargers["first_segment"][ties["charger"]] + ties["segment"]
    ties["part"] = np.where(ties["segment"] == NONE, ties["charger"], segment_parts)
    count = len(problem.duties)
    nodes = records(min(_MAX_NODES, count + 2000 * (len(ties) + 1) ** 2), value=float, tie=np.int32, outside=np.int32, parent=np.int32)
    nodes["value"][:count], nodes["tie"][:count], nodes["parent"][:count] = problem.duties["floor"], UNSOLVED, NONE
    built, undecided, opened, used = np.zeros((4, len(chargers)), np.int64)
    pending = np.zeros((1 + 256 * count, 2), np.int64)
    return Trees(nodes, ties, first_ties, np.array([count]), pending, built, undecided, opened, used)


class FlexibleTools(NamedTuple):
    solver: Flexible
    pads: Pads
    offers: np.ndarray
    available: np.ndarray
    random: np.ndarray


def new_tools(problem: Problem, stepped: bool) -> Stepped | FlexibleTools:
    if stepped:
        return new_stepped(problem)
    available = np.zeros(len(problem.chargers), np.int64)
    return FlexibleTools(new_flexible(problem), new_pads(problem), new_offers(problem), available, random_state(0))


@entry
def grow_stepped(problem: Problem, trees: Trees, prices: np.ndarray, solver: Stepped) -> int:
    """Solve and split the pending nodes under the paper's rules; return the effort."""
    effort = 0
    for at in range(1, trees.pending[0, 0] + 1):
        node, duty = trees.pending[at, 0], problem.duties[trees.pending[at, 1]]
        if not _read_decisions(problem, trees, duty, node):
            continue
        open_segments = _most_open_segments(problem, trees, duty)
        loose = open_segments > MAX_OPEN_SEGMENTS
        while True:
            cost = solve_stepped(problem, duty, trees.built, trees.undecided, loose, np.inf, np.int64(_EFFORT), solver)
            effort += 200 + solver.run[0].effort + 20 * (duty.end_reach - duty.first_reach)
            if loose or cost < np.inf or solver.run[0].lower == np.inf or open_segments == 0:
                break
            loose = True
        trees.nodes[node].value = max(trees.nodes[node].value, solver.run[0].lower)
        proven = not loose and cost <= solver.run[0].lower + 10 * TINY
        for local in range(duty.end_stage - duty.first_stage if cost < np.inf else 0):
            if solver.path[local].option != DIRECT:
                option = solver.options.items[solver.path[local].option]
                if trees.used[option.charger] not in (0, option.value):
                    proven = False  # two passes chose different segments of one lane
                if not (loose and problem.chargers[option.charger].is_lane):
                    trees.used[option.charger] = option.value
        last = _split_on_used(problem, trees, duty, node, prices, np.bool_(True))
        if last == node and not proven and trees.nodes[node].value < np.inf:
            last = _split_on_lanes(problem, trees, duty, node, prices)
        if proven or last == node:
            trees.nodes[last].tie = LEAF
    return effort


@entry
def grow_flexible(problem: Problem, trees: Trees, prices: np.ndarray, tools: FlexibleTools) -> int:
    """Solve and split the pending nodes under the relaxed physical rules; return the effort."""
    effort, mode, solver = 0, np.int64(RELAXED), tools.solver
    for at in range(1, trees.pending[0, 0] + 1):
        node, duty = trees.pending[at, 0], problem.duties[trees.pending[at, 1]]
        if not _read_decisions(problem, trees, duty, node):
            continue
        for index in range(duty.first_reach, duty.end_reach):
            charger = problem.reaches[index].charger
            tools.available[charger] = trees.built[charger] | trees.undecided[charger]
        cost = solve_flexible(problem, duty, tools.available, tools.pads, mode, np.int64(_BEAM), solver)
        effort += 200 + 300 * (duty.end_stage - duty.first_stage)
        trees.nodes[node].value = max(trees.nodes[node].value, cost)
        if cost < np.inf:
            count, _ = settle(problem, duty, tools.available, tools.pads, mode, solver.path, tools.offers, tools.random)
            for index in range(count):
                offer = tools.offers[index]
                if offer.stretch != NONE and offer.bought_kwh > TINY:
                    trees.used[offer.charger] |= 1 << problem.passes[offer.stretch].segment
            for local in range(duty.end_stage - duty.first_stage):
                site = problem.ways[solver.path[local].way].site
                if site != NONE:
                    trees.used[site] = 1
        trees.nodes[_split_on_used(problem, trees, duty, node, prices, np.bool_(False))].tie = LEAF
    return effort


@kernel
def _read_decisions(problem: Problem, trees: Trees, duty: Record, node: int) -> bool:
    """Fill `built`, `undecided` and `opened` for the node; False if there is nothing to solve."""
    if trees.size[0] + 2 * (trees.first_ties[duty.end_reach] - trees.first_ties[duty.first_reach]) > len(trees.nodes):
        trees.nodes[node].tie = LEAF
        return False
    for index in range(duty.first_reach, duty.end_reach):
        at = problem.reaches[index].charger
        charger = problem.chargers[at]
        least, most = (charger.least, charger.most) if charger.is_lane else (min(1, charger.least), 1)
        trees.built[at], trees.undecided[at], trees.opened[at], trees.used[at] = least, most & ~least, least != 0, 0
    child = node
    while trees.nodes[child].parent != NONE:
        parent = trees.nodes[trees.nodes[child].parent]
        tie, inside = trees.ties[parent.tie], child != parent.outside
        if tie.segment == NONE and problem.chargers[tie.charger].is_lane:
            trees.opened[tie.charger] = inside
            if not inside:
                trees.undecided[tie.charger] = 0
        else:
            bit = 1 << max(0, tie.segment)
            trees.undecided[tie.charger] &= ~bit
            if inside:
                trees.built[tie.charger], trees.opened[tie.charger] = trees.built[tie.charger] | bit, True
        child = trees.nodes[child].parent
    for index in range(duty.first_reach, duty.end_reach):
        at = problem.reaches[index].charger
        if trees.opened[at] and trees.built[at] | trees.undecided[at] == 0:  # a lane without segments
            trees.nodes[node].value, trees.nodes[node].tie = np.inf, LEAF
            return False
    return True


@kernel
def _most_open_segments(problem: Problem, trees: Trees, duty: Record) -> int:
    most = 0
    for index in range(duty.first_reach, duty.end_reach):
        charger, count = problem.reaches[index].charger, 0
        for segment in range(problem.chargers[charger].segments):
            count += trees.undecided[charger] >> segment & 1
        most = max(most, count)
    return most


@kernel
def _split(trees: Trees, node: int, tie: int, inside: int) -> int:
    """Give the node two unsolved children, and return the one that `inside` names."""
    parent = trees.nodes[node]
    parent.tie, parent.outside = tie, trees.size[0]
    trees.size[0] += 2
    for index in range(parent.outside, parent.outside + 2):
        child = trees.nodes[index]
        child.value, child.tie, child.parent = parent.value, UNSOLVED, node
    return parent.outside + inside


@kernel
def _split_on_used(problem: Problem, trees: Trees, duty: Record, node: int, prices: np.ndarray, exact_lanes: bool) -> int:
    """Decide all that the solution uses, dearest first, and return the node that agrees with it."""
    while True:
        dearest = NONE
        for index in range(duty.first_reach, duty.end_reach):
            if trees.used[problem.reaches[index].charger] and (
                dearest == NONE or prices[trees.first_ties[index]] > prices[trees.first_ties[dearest]]
            ):
                dearest = index
        if dearest == NONE:
            return node
        charger, tie = problem.reaches[dearest].charger, trees.first_ties[dearest]
        if not trees.opened[charger]:
            node = _split(trees, node, tie, np.int64(1))
        for segment in range(problem.chargers[charger].segments):
            inside = trees.used[charger] >> segment & 1
            if trees.undecided[charger] >> segment & 1 and (inside or exact_lanes):
                node = _split(trees, node, tie + 1 + segment, inside)
        trees.used[charger] = 0


@kernel
def _split_on_lanes(problem: Problem, trees: Trees, duty: Record, node: int, prices: np.ndarray) -> int:
    """Decide against every lane still open, or else decide the dearest segment of an opened one."""
    first, dearest = node, NONE
    for index in range(duty.first_reach, duty.end_reach):
        charger, tie = problem.reaches[index].charger, trees.first_ties[index]
        if problem.chargers[charger].is_lane and trees.undecided[charger]:
            if not trees.opened[charger]:
                node = _split(trees, node, tie, np.int64(0))
            for segment in range(problem.chargers[charger].segments):
                if trees.undecided[charger] >> segment & 1 and (dearest == NONE or prices[tie + 1 + segment] > prices[dearest]):
                    dearest = tie + 1 + segment
    return _split(trees, node, dearest, np.int64(0)) if node == first and dearest != NONE else node
