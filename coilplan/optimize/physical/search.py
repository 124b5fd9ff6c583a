"""The compiled search for the physical preset, where vehicles compete for pads.

The state is a layout together with every vehicle's bookings, and it is always valid. A move changes the
layout, unbooks the duties that this affects, and books them again one by one. A duty that finds no free
pad ejects others from theirs; one that still cannot be served gets a further pad or charger.
"""

import numpy as np

from coilplan.optimize.core.compiled import below, entry, inlined, kernel, uniform
from coilplan.optimize.core.moves import ADD, OFFERED, RESTAGGER, Walk, add_for, allowed_rise, propose, start_cycle
from coilplan.optimize.core.problem import Problem, layout_cost
from coilplan.optimize.instance import NONE
from coilplan.optimize.physical.amounts import choose_amounts
from coilplan.optimize.physical.bookings import (
    Bookings,
    commit_move,
    remove_unused_pads,
    restore_best,
    unbook,
    undo_move,
)
from coilplan.optimize.physical.duty import ALONE, AMONG_OTHERS, IGNORE_PRICES, solve_physical_duty
from coilplan.optimize.physical.pads import book_path, is_overbooked

_BEAM = 16
_BASE_EJECTIONS = 12  # for each move, on top of one for each duty that it unbooks
_DUTIES_PER_FURTHER_PAD = 20  # about this many are booked again when a built site gets more pads


@entry
def search_physical(problem: Problem, walk: Walk, bookings: Bookings, iterations: int) -> None:
    """Try `iterations` moves. With none, book all duties afresh on `walk.layout`, and leave out those that fail."""
    move = bookings.move[0]
    afresh = iterations == 0
    for _ in range(max(1, iterations)):
        operator, cost_limit = _unbook_all(problem, bookings) if afresh else _begin_move(problem, walk, bookings)
        # An added charger pays only through those that it leaves unused, which shows at the end.
        served = _book_waiting(problem, walk, bookings, np.inf if operator == ADD else cost_limit, afresh)
        if served:
            remove_unused_pads(problem, walk, bookings)
        if served and move.duty_costs + layout_cost(problem, walk.layout) <= cost_limit:
            walk.accepted[operator] += not afresh
            commit_move(problem, walk, bookings)
        elif not afresh:
            undo_move(problem, walk, bookings)


@inlined
def _begin_move(problem: Problem, walk: Walk, bookings: Bookings) -> tuple[int, float]:
    """Change the layout and unbook duties; return the operator, and the cost up to which it is accepted."""
    control = walk.control[0]
    move = bookings.move[0]
    if control.cycle_left <= 0:
        restore_best(problem, walk, bookings)
        start_cycle(problem, walk)
    move.previous_duty_costs = move.duty_costs
    cost_limit = move.duty_costs + layout_cost(problem, walk.layout) + allowed_rise(walk)
    operator = propose(problem, walk, NONE)
    walk.tried[operator] += 1
    control.evaluated += 1
    _unbook_affected(problem, walk, bookings)
    if operator == RESTAGGER:
        _unbook_neighbours(problem, walk, bookings)
    # Mostly few, because most moves fail anyway.
    move.ejections_left = int((_BASE_EJECTIONS + move.waiting_count) * 2 * uniform(walk.random) ** 3)
    move.additions_left = len(walk.layout) if operator == OFFERED else below(walk.random, 3)
    prices_matter = not problem.flat_price or problem.periods[0].price < problem.depot_price
    move.ignore_prices_chance = 0.5 if prices_matter and uniform(walk.random) < 0.25 else 0.0
    return operator, control.best_cost if operator == OFFERED else cost_limit


@kernel
def _unbook_all(problem: Problem, bookings: Bookings) -> tuple[int, float]:
    """Begin a move that keeps the layout and is accepted at any cost; returns as `_begin_move` does."""
    move = bookings.move[0]
    for duty in range(len(problem.duties)):
        unbook(problem, bookings, duty)
    move.duty_costs = 0.0
    for duty in range(len(problem.duties)):
        bookings.waiting[duty] = duty
        move.duty_costs += problem.duties[duty].least_cost
    move.waiting_count = len(problem.duties)
    move.ejections_left = 100 + 2 * len(problem.duties)
    move.additions_left = 0
    move.ignore_prices_chance = 1.0 if move.ignore_prices_chance < 1 else 0.7  # a first plan need only exist
    return RESTAGGER, np.inf


@kernel
def _unbook_affected(problem: Problem, walk: Walk, bookings: Bookings) -> None:
    """Unbook the duties that lose a pad, can use a changed lane, or may gain from a new pad."""
    for index in range(len(walk.layout)):
        if walk.layout[index] == walk.previous[index]:
            continue
        charger = problem.chargers[index]
        if not charger.is_lane and walk.layout[index] < walk.previous[index]:
            _eject_from_site(problem, walk, bookings, index, NONE)
            continue
        share = _DUTIES_PER_FURTHER_PAD / (charger.end_user - charger.first_user + 1) if walk.previous[index] else 1.0
        for user in range(charger.first_user, charger.end_user):
            reach = problem.reaches[problem.users[user]]
            if charger.is_lane or (
                reach.least_cost < bookings.duties[reach.duty].cost - 1e-4 and uniform(walk.random) < share
            ):
                unbook(problem, bookings, reach.duty)


@kernel
def _unbook_neighbours(problem: Problem, walk: Walk, bookings: Bookings) -> None:
    """Unbook one duty and a few that share its chargers."""
    duty_index = below(walk.random, len(problem.duties))
    duty = problem.duties[duty_index]
    unbook(problem, bookings, duty_index)
    others_left = below(walk.random, 4)
    for _ in range(20 if duty.end_reach > duty.first_reach else 0):
        charger = problem.reaches[duty.first_reach + below(walk.random, duty.end_reach - duty.first_reach)].charger
        if others_left > 0 and walk.layout[charger]:
            first, end = problem.chargers[charger].first_user, problem.chargers[charger].end_user
            unbook(problem, bookings, problem.reaches[problem.users[first + below(walk.random, end - first)]].duty)
            others_left -= 1


@kernel
def _eject_from_site(problem: Problem, walk: Walk, bookings: Bookings, site: int, kept_duty: int) -> None:
    """Unbook duties other than `kept_duty` until the site holds no more than it may."""
    charger = problem.chargers[site]
    users = charger.end_user - charger.first_user
    offset = below(walk.random, users)
    for user in range(users):
        reach = problem.reaches[problem.users[charger.first_user + (offset + user) % users]]
        for way in problem.reach_ways[reach.first_way : reach.end_way]:
            step = bookings.steps[problem.ways[way].stage]
            if step.way != way or reach.duty == kept_duty or not bookings.duties[reach.duty].booked:
                continue
            if walk.layout[site] == 0 or is_overbooked(problem, walk.layout, bookings.pads, step):
                unbook(problem, bookings, reach.duty)


@inlined
def _book_waiting(problem: Problem, walk: Walk, bookings: Bookings, cost_limit: float, try_all: bool) -> bool:
    """Book the waiting duties in random order within `cost_limit`. Unless `try_all`, stop at the first that fails."""
    move = bookings.move[0]
    served = True
    building_cost = layout_cost(problem, walk.layout)
    while move.waiting_count and (served or try_all):
        at = below(walk.random, move.waiting_count)
        duty_index = bookings.waiting[at]
        move.waiting_count -= 1
        bookings.waiting[at] = bookings.waiting[move.waiting_count]
        additions_left = move.additions_left
        if move.duty_costs + building_cost > cost_limit or not _book(problem, walk, bookings, duty_index):
            served = False
        if additions_left != move.additions_left:
            building_cost = layout_cost(problem, walk.layout)
    return served


@inlined
def _book(problem: Problem, walk: Walk, bookings: Bookings, duty_index: int) -> bool:
    """Book a duty on free pads, or else on those of others, or else with an added charger; False if all fail."""
    move = bookings.move[0]
    duty = problem.duties[duty_index]
    solver = bookings.solver
    mode = AMONG_OTHERS
    while solve_physical_duty(problem, duty, walk.layout, bookings.pads, mode, _BEAM, solver) == np.inf:
        if mode == AMONG_OTHERS and problem.slots and (move.ejections_left > 0 or move.additions_left > 0):
            mode = ALONE
            continue
        added = add_for(problem, walk, duty_index, 1) if move.additions_left > 0 else NONE
        if added == NONE:
            return False
        move.additions_left -= 1
        mode = AMONG_OTHERS
        charger = problem.chargers[added]
        for user in range(charger.first_user, charger.end_user if charger.is_lane else 0):
            unbook(problem, bookings, problem.reaches[problem.users[user]].duty)
    if uniform(walk.random) < move.ignore_prices_chance:  # this shortens the stays; the next call prices them
        choose_amounts(
            problem,
            duty,
            walk.layout,
            bookings.pads,
            IGNORE_PRICES,
            solver.path,
            solver.drives,
            bookings.offers,
            walk.random,
        )
    cost = choose_amounts(
        problem, duty, walk.layout, bookings.pads, mode, solver.path, solver.drives, bookings.offers, walk.random
    )[1]
    for stage in range(duty.first_stage, duty.end_stage):
        bookings.steps[stage] = solver.path[stage - duty.first_stage]
    book_path(problem, bookings.pads, bookings.steps[duty.first_stage : duty.end_stage], 1)
    bookings.duties[duty_index].booked = True
    bookings.duties[duty_index].cost = cost
    move.duty_costs += cost - duty.least_cost
    if mode == ALONE:
        move.ejections_left -= 1
        _resolve_overbooking(problem, walk, bookings, duty_index)
    return True


@kernel
def _resolve_overbooking(problem: Problem, walk: Walk, bookings: Bookings, duty_index: int) -> None:
    """Where a newly booked duty overbooks a site, eject others or, once ejections have run out, add a pad."""
    move = bookings.move[0]
    for stage in range(problem.duties[duty_index].first_stage, problem.duties[duty_index].end_stage):
        step = bookings.steps[stage]
        site = problem.ways[step.way].site
        if not is_overbooked(problem, walk.layout, bookings.pads, step):
            continue
        if move.additions_left > 0 and (move.ejections_left < 0 or uniform(walk.random) < 0.02):
            move.additions_left -= 1
            walk.layout[site] = min(problem.chargers[site].most, walk.layout[site] + 1)
        _eject_from_site(problem, walk, bookings, site, duty_index)
