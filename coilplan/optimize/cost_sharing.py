"""A lower bound from sharing out the chargers' costs among the duties.

Give each duty a share of the cost of each charger and segment in its reach, and let it pick the cheapest
chargers for itself at those prices. However the costs are shared, the picks add up to no more than the best
plan. The volume algorithm moves cost towards the duties that use a charger, which raises the sum.
"""

from typing import NamedTuple

import numpy as np

from coilplan.optimize.charger_sets import LEAF, UNSOLVED, Trees
from coilplan.optimize.compiled import Record, entry, kernel, records
from coilplan.optimize.instance import NONE
from coilplan.optimize.problem import TINY, Problem, copy_into

FREE, OUT, IN = 0, 1, 2  # what branching has decided about a part
_PENDING_PER_DUTY = 256


class Sharing(NamedTuple):
    costs: np.ndarray  # of each part
    decisions: np.ndarray
    optional: np.ndarray  # parts that a duty can ignore, so that having them for free never hurts
    first_claims: np.ndarray
    claims: np.ndarray  # the ties of each part
    prices: np.ndarray  # of each tie, being tried
    best_prices: np.ndarray
    picked: np.ndarray  # whether each tie is in its duty's pick
    usage: np.ndarray  # the running mean of `picked`
    picks: np.ndarray  # of each duty
    stack: np.ndarray
    state: np.ndarray  # one record


def new_sharing(problem: Problem, trees: Trees, stepped: bool) -> Sharing:
    """Start from equal shares. What must be built is decided, and costs nothing further here."""
    chargers, ties = problem.chargers, trees.ties
    lanes = np.repeat(np.arange(len(chargers)), chargers["segments"])
    bits = 1 << (np.arange(len(lanes)) - chargers["first_segment"][lanes])
    first_costs = chargers["cost"] + chargers["pad_cost"] * np.where(chargers["is_lane"], 0, np.maximum(1, chargers["least"]))
    costs = np.r_[first_costs, problem.segment_costs]
    decisions = np.where(np.r_[chargers["least"], chargers["least"][lanes] & bits] != 0, IN, FREE)
    decisions[np.r_[chargers["most"], chargers["most"][lanes] & bits] == 0] = OUT
    optional = np.r_[chargers["is_lane"] == 0, np.full(len(lanes), not stepped)]
    claims = np.argsort(ties["part"], kind="stable")
    first_claims = np.searchsorted(ties["part"][claims], np.arange(len(costs) + 1))
    prices = (costs / np.maximum(1, np.diff(first_claims)))[ties["part"]]
    picks = records(len(problem.duties), leaf=np.int64, value=float, margin=float)
    picks["leaf"], picks["value"], picks["margin"] = NONE, problem.duties["floor"], 1e-3 * problem.duties["floor"] + 1e-6
    state = records(
        1,
        **dict.fromkeys(("bound", "target", "pace", "memory"), float),
        **dict.fromkeys(("rounds", "misses", "effort", "unsolved"), np.int64),
    )
    picked, usage = np.zeros((2, len(ties)))
    stack = records(len(ties) + 2, node=np.int64, paid=float)
    return Sharing(costs, decisions, optional, first_claims, claims, prices, prices.copy(), picked, usage, picks, stack, state)


@entry
def share_costs(problem: Problem, trees: Trees, sharing: Sharing, rounds: int) -> None:
    """Run rounds of picking and re-sharing, and stop early when tree nodes wait to be solved."""
    state = sharing.state[0]
    trees.pending[0, 0] = 0
    for _ in range(rounds):
        _reshare(sharing)
        total, state.unsolved = 0.0, 0
        for part in range(len(sharing.costs)):
            if sharing.decisions[part] == IN:
                total += sharing.costs[part]
        sharing.picked[:] = 0.0
        for duty in range(len(problem.duties)):
            total += _pick(trees, sharing, duty)
        state.effort += 4 * len(sharing.prices)
        weight = max(state.memory, 1 / (state.rounds + 1))
        for tie in range(len(sharing.prices)):
            sharing.usage[tie] += weight * (sharing.picked[tie] - sharing.usage[tie])
        state.rounds += 1
        if total > state.bound:
            state.bound, state.misses, state.pace = total, 0, min(2.0, state.pace * 1.1)
            copy_into(sharing.best_prices, sharing.prices)
        elif not state.unsolved:
            state.misses += 1
            if state.misses % 10 == 0:
                state.pace *= 0.66
        if trees.pending[0, 0] or state.bound >= state.target:
            return


@kernel
def _pick(trees: Trees, sharing: Sharing, duty: int) -> float:
    """The duty's cheapest node at the current prices. Unsolved nodes that come close are noted for solving."""
    pick, nodes, stack, state = sharing.picks[duty], trees.nodes, sharing.stack, sharing.state[0]
    best, best_value = pick.leaf, _value_of(trees, sharing, pick.leaf)
    leaf_value, solve_below, noted = best_value, pick.value + pick.margin, 0
    stack[0].node, stack[0].paid, depth = duty, 0.0, 1
    while depth:
        depth -= 1
        index, paid = stack[depth].node, stack[depth].paid
        node = nodes[index]
        value = node.value + paid
        state.effort += 1
        if value >= min(leaf_value, max(best_value, solve_below)) - TINY:
            continue
        if node.tie >= 0:
            part, price = trees.ties[node.tie].part, sharing.prices[node.tie]
            decision = sharing.decisions[part]
            is_lane = trees.ties[node.tie].segment == NONE and not sharing.optional[part]
            if decision != OUT:
                stack[depth].node, stack[depth].paid, depth = node.outside + 1, paid + price, depth + 1
            if decision == OUT or is_lane or (decision == FREE and (price > 0 or not sharing.optional[part])):
                stack[depth].node, stack[depth].paid, depth = node.outside, paid, depth + 1
            continue
        if value < best_value:
            best, best_value = index, value
        if node.tie == LEAF:
            leaf_value, pick.leaf = value, index
        elif value < solve_below and noted < _PENDING_PER_DUTY - 1:
            noted += _note(trees, index, duty)
    if best_value == np.inf:
        return np.inf
    if nodes[best].tie == UNSOLVED:
        state.unsolved += 1
        if best_value >= solve_below or noted == _PENDING_PER_DUTY - 1:
            _note(trees, best, duty)
        pick.margin *= 0.7 if noted > _PENDING_PER_DUTY // 2 else 1.3
    pick.value, pick.margin = best_value, min(max(pick.margin, 1e-9), 0.01 * abs(best_value) + 1e-6)
    while nodes[best].parent != NONE:
        parent = nodes[nodes[best].parent]
        sharing.picked[parent.tie] = best != parent.outside
        best = nodes[best].parent
    return best_value


@kernel
def _note(trees: Trees, node: int, duty: int) -> int:
    trees.pending[0, 0] += 1
    trees.pending[trees.pending[0, 0], 0], trees.pending[trees.pending[0, 0], 1] = node, duty
    return 1


@kernel
def _value_of(trees: Trees, sharing: Sharing, index: int) -> float:
    """A leaf's value at the current prices; infinity if branching has ruled it out."""
    value = trees.nodes[index].value if index != NONE else np.inf
    while index != NONE and trees.nodes[index].parent != NONE:
        parent = trees.nodes[trees.nodes[index].parent]
        tie = trees.ties[parent.tie]
        decision = sharing.decisions[tie.part]
        if index != parent.outside:
            value += np.inf if decision == OUT else sharing.prices[parent.tie]
        elif decision == IN and tie.segment != NONE:
            value = np.inf
        index = trees.nodes[index].parent
    return value


@kernel
def _reshare(sharing: Sharing) -> None:
    """Step from the best prices towards the duties that use each part, keeping each part's cost covered."""
    state, norm = sharing.state[0], 1e-9
    for part in range(len(sharing.costs)):
        if sharing.decisions[part] == FREE:
            norm += _spread(sharing, sharing.claims[sharing.first_claims[part] : sharing.first_claims[part + 1]])
    step = state.pace * _aim(state) / norm if state.rounds else 0.0
    for part in range(len(sharing.costs)):
        claims = sharing.claims[sharing.first_claims[part] : sharing.first_claims[part + 1]]
        free, moved = sharing.decisions[part] == FREE, False
        for tie in claims:
            moved |= sharing.usage[tie] > 1e-6
            sharing.prices[tie] = sharing.best_prices[tie] if free else 0.0
        if not (free and moved):
            continue
        for tie in claims:
            sharing.prices[tie] += min(step, 1e4 * sharing.costs[part]) * sharing.usage[tie]
        cut, count = 0.0, len(claims) + 1
        while True:  # Michelot's projection onto the simplex
            total, above = 0.0, 0
            for tie in claims:
                if sharing.prices[tie] >= cut:
                    total, above = total + sharing.prices[tie], above + 1
            if above >= count or above == 0:
                break
            cut, count = max(cut, (total - sharing.costs[part]) / above), above
        for tie in claims:
            sharing.prices[tie] = max(0.0, sharing.prices[tie] - cut)


@kernel
def _aim(state: Record) -> float:
    return 1.2 * (state.target - state.bound) + 1e-4 * abs(state.target)


@kernel
def _spread(sharing: Sharing, claims: np.ndarray) -> float:
    """The squared length of the usage, leaving out the duties whose price could only fall below zero."""
    total, count = 0.0, 0
    for tie in claims:
        if sharing.best_prices[tie] > 0:
            total, count = total + sharing.usage[tie], count + 1
    spread = 0.0
    for tie in claims[: len(claims) if count else 0]:
        excess = sharing.usage[tie] - total / count
        if excess > 0 or sharing.best_prices[tie] > 0:
            spread += excess * excess
    return spread
