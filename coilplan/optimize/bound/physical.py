"""The physical preset, relaxed: pads are shared, charging delays nothing and never slows, and lanes are optional."""

from typing import NamedTuple

import numpy as np

from coilplan.optimize.bound.cost_sharing import Sharing
from coilplan.optimize.bound.relaxation import Relaxation
from coilplan.optimize.bound.tree_growth import (
    SKIPPED_NODE_EFFORT,
    dearest_site_claim,
    prepare_node,
    split_on_sites,
    split_on_used,
)
from coilplan.optimize.bound.trees import LEAF, Trees
from coilplan.optimize.bound.volume import next_node_to_solve
from coilplan.optimize.core.compiled import entry, inlined, kernel, random_state
from coilplan.optimize.core.problem import TINY, DutyRow, Problem
from coilplan.optimize.instance import NONE
from coilplan.optimize.physical.amounts import choose_amounts, new_offers
from coilplan.optimize.physical.duty import RELAXED, PhysicalSolver, new_physical_solver, solve_physical_duty
from coilplan.optimize.physical.pads import Pads, new_pads

_BEAM_WIDTH = 48


class _PhysicalWorkspace(NamedTuple):
    solver: PhysicalSolver
    pads: Pads  # never booked
    offers: np.ndarray  # as `choose_amounts` leaves them
    layout: np.ndarray  # all that the node being solved has not rejected
    random: np.ndarray


def _new_workspace(problem: Problem) -> _PhysicalWorkspace:
    return _PhysicalWorkspace(
        solver=new_physical_solver(problem),
        pads=new_pads(problem),
        offers=new_offers(problem),
        layout=np.zeros(len(problem.chargers), np.int64),
        random=random_state(0),
    )


@entry
def _run_rounds(
    problem: Problem, trees: Trees, sharing: Sharing, workspace: _PhysicalWorkspace, max_effort: int, max_rounds: int
) -> None:
    state = sharing.state[0]
    while True:
        node = next_node_to_solve(problem, trees, sharing, max_effort, max_rounds)
        if node == NONE:
            return
        state.effort += _grow(problem, trees, problem.duties[state.duty], node, workspace)


@inlined
def _grow(problem: Problem, trees: Trees, duty: DutyRow, node: int, workspace: _PhysicalWorkspace) -> int:
    """Solve and split a node; return the effort."""
    if not prepare_node(problem, trees, duty, node):
        return SKIPPED_NODE_EFFORT
    solver = workspace.solver
    layout = workspace.layout
    for reach in range(duty.first_reach, duty.end_reach):
        charger = problem.reaches[reach].charger
        layout[charger] = trees.built[charger] | trees.undecided[charger]
    cost = solve_physical_duty(problem, duty, layout, workspace.pads, RELAXED, _BEAM_WIDTH, solver)
    trees.nodes[node].value = max(trees.nodes[node].value, cost)
    if cost < np.inf:
        count, _, _ = choose_amounts(
            problem,
            duty,
            layout,
            workspace.pads,
            RELAXED,
            solver.path,
            solver.drives,
            workspace.offers,
            workspace.random,
        )
        for offer in workspace.offers[:count]:
            if offer.pass_index != NONE and offer.bought_kwh > TINY:
                trees.status[offer.charger].used |= 1 << problem.passes[offer.pass_index].segment
        for step in solver.path[: duty.end_stage - duty.first_stage]:
            if problem.ways[step.way].site >= 0:
                trees.status[problem.ways[step.way].site].used = 1
    if _uses_undecided(problem, trees, duty) and dearest_site_claim(problem, trees, duty) != NONE:
        split_on_sites(problem, trees, duty, node)
    else:
        last_node = split_on_used(problem, trees, duty, node, False)  # unused segments stay undecided
        trees.nodes[last_node].claim = LEAF
    return 1000 + 300 * (duty.end_stage - duty.first_stage)


@kernel
def _uses_undecided(problem: Problem, trees: Trees, duty: DutyRow) -> bool:
    for reach in problem.reaches[duty.first_reach : duty.end_reach]:
        if trees.status[reach.charger].used & trees.undecided[reach.charger]:
            return True
    return False


PHYSICAL_RELAXATION = Relaxation(
    new_workspace=_new_workspace, run_rounds=_run_rounds, lane_detours_add_up=False, segments_are_optional=True
)
