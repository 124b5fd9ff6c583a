import math
import random
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import linprog

from coilplan.optimize.bound.charging_program import charging_program
from coilplan.optimize.bound.pad_time import PadTimeBounder
from coilplan.optimize.core.packing import pack
from coilplan.optimize.core.problem import layout_cost
from coilplan.optimize.instance import Prices, Site
from coilplan.optimize.physical.walker import PhysicalWalker
from tests import enumeration
from tests.hills import on_hills
from tests.optimize.test_worked_examples import pair
from tests.small import best, direct, duty, instance, random_instance, with_fleet_rules, with_site


def bound(case, cost, effort=3_000_000):
    """The bounder is told of a dearer plan than `cost`, so that nothing keeps a false bound down."""
    bounder = PadTimeBounder(pack(case, case.duties))
    bounder.advance(effort, cost + 1)
    return bounder.lower


def with_statuses(case, seed):
    draw, statuses = random.Random(seed), ["candidate", "existing", "required", "forbidden"]
    lanes = [
        replace(lane, segments=tuple(replace(each, status=draw.choice(statuses)) for each in lane.segments))
        for lane in case.lanes
    ]
    sites = [replace(site, status=draw.choice(statuses)) for site in case.sites]
    return replace(case, sites=tuple(sites), lanes=tuple(lanes))


CASES = {
    "queues": lambda seed: random_instance(seed, "physical", seed % 2, share_pads=True, lanes=False, windows=False),
    "lanes": lambda seed: random_instance(seed, "physical", seed % 2, duties=1),
    "hills": lambda seed: on_hills(random_instance(seed, "physical", windows=False, duties=1), seed),
    "plugs": lambda seed: with_fleet_rules(random_instance(seed, "physical", seed % 2, duties=1), seed, seed % 3 == 0),
}


@pytest.mark.parametrize("kind", CASES)
def test_it_never_exceeds_the_optimum_and_often_reaches_it(kind):
    shortfalls = []
    for seed in range(30):
        case = CASES[kind](seed)
        if (optimum := enumeration.optimum(case)) < math.inf:
            shortfalls.append(optimum - bound(case, optimum))
    assert min(shortfalls) > -1e-6
    assert sum(shortfall < 1e-3 for shortfall in shortfalls) >= 2


def test_it_never_exceeds_a_plan_with_statuses_and_slowing_batteries():
    compared = 0
    for seed in range(80):
        case = with_statuses(random_instance(seed, "physical", seed % 2, share_pads=True), seed)
        case = on_hills(case, seed, slows=True) if seed % 3 else case
        walker = PhysicalWalker(pack(case, case.duties), 0, 0)
        if not walker.start():
            walker.advance(300)
            solution, compared = walker.solution(), compared + 1
            cost = solution.duty_cost + layout_cost(walker.problem, solution.layout)
            assert bound(case, cost) <= cost + 1e-6, seed
    assert compared > 15


def test_a_second_pad_is_proven():
    plan = best(pair(10), iterations=20_000)
    assert [site.pads for site in plan.sites] == [2]
    assert plan.optimal


def test_vehicles_may_change_places_within_a_slot():
    # The search books whole minutes and needs two pads, but the replay would accept two stays of 90 s on one.
    links = [with_site(direct(8)), (direct(3.5),)]
    duties = [duty(name, [0, 1], [0, 240, 300]) for name in "AB"]
    case = instance(links, duties, [Site("S", 5, 60, pad_cost=2, max_pads=2)], prices=Prices(((0, 0.3),), depot=0.3))
    plan = best(case)
    assert plan.lower_bound == pytest.approx(plan.total_cost - 2, abs=1e-3)


def test_any_prices_prove_no_more_than_the_programs_optimum():
    case = pair(10)
    program = charging_program(pack(case, case.duties))
    limits = np.column_stack([program.lowest, program.highest])
    solved = linprog(program.costs, program.matrix, program.limits, bounds=limits)
    prices, draw = -solved.ineqlin.marginals, np.random.default_rng(0)
    assert program.proven_by(prices) == pytest.approx(solved.fun + program.offset)
    for _ in range(50):
        assert program.proven_by(prices + draw.normal(0, 0.01, len(prices))) <= solved.fun + program.offset + 1e-9


def test_a_fleet_with_nothing_to_decide():
    case = instance([(direct(3),)], [duty("A", [0], [0, 60])])
    assert bound(case, 0.6) == pytest.approx(0.6)
