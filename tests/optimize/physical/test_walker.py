import math
from dataclasses import replace

import numpy as np
import pytest

from coilplan.optimize.core.packing import pack
from coilplan.optimize.core.problem import layout_cost
from coilplan.optimize.core.walker import PLUG, Stay
from coilplan.optimize.instance import Plug, Prices, Site
from coilplan.optimize.physical.walker import PhysicalWalker
from tests.optimize.test_worked_examples import SITE, pair
from tests.small import PHYSICAL, VAN, best, direct, duty, instance, random_instance, with_fleet_rules, with_site

ENERGY_COST = 6 * 0.3 + 10 * 0.2  # of one van of `pair`
IN_TURN = [[Stay(0, 0, 60, 660)], [Stay(0, 0, 660, 1260)]]


def walker_of(case):
    return PhysicalWalker(pack(case, case.duties), 0, 0)


def test_given_stays_are_cut_to_the_need_and_unused_pads_removed():
    walker = walker_of(pair(20))
    assert walker.start_from(np.array([3]), IN_TURN)
    solution = walker.solution()
    assert solution.layout.tolist() == [1]
    assert (walker.best[0], solution.duty_cost) == pytest.approx((5 + 2 * ENERGY_COST, 2 * ENERGY_COST))
    for (stay,), (charge,) in zip(IN_TURN, solution.charges, strict=True):
        assert stay.from_s <= charge.start_s == pytest.approx(charge.end_s - 360)
        assert charge.end_s <= stay.to_s


def test_given_stays_replace_a_better_state_and_the_search_goes_on_from_them():
    walker = walker_of(pair(20))
    walker.start()
    walker.advance(500)
    assert walker.start_from(np.array([2]), [[Stay(0, 0, 60, 420)]] * 2)
    assert walker.best[0] == pytest.approx(7 + 2 * ENERGY_COST)
    walker.advance(500)
    assert walker.best[0] == pytest.approx(5 + 2 * ENERGY_COST)


@pytest.mark.parametrize(
    ("site", "pads", "second"),
    [
        (SITE, 1, []),
        (SITE, 1, [Stay(0, 0, 660, 1000)]),
        (SITE, 1, [Stay(0, 0, 1000, 2000)]),
        (SITE, 1, [Stay(0, 0, 659, 1260)]),
        (replace(SITE, grid_kw=100), 2, IN_TURN[0]),
        (SITE, 0, IN_TURN[1]),
        (SITE, 1, [Stay(1, PLUG, 660, 1260)]),
    ],
    ids=["no stay", "too short", "past the departure", "no free pad", "grid", "not built", "no depot leg"],
)
def test_stays_that_do_not_serve_are_refused(site, pads, second):
    walker = walker_of(pair(20, site))
    assert not walker.start_from(np.array([pads]), [IN_TURN[0], second])
    assert walker.best[0] == math.inf
    assert walker.start() == []


def test_a_stay_that_makes_the_vehicle_miss_a_later_one_is_refused():
    links = [with_site(direct(8)), (direct(1), direct(1, 300)._replace(site=0, there_m=500, there_s=150))]
    case = instance(links, [duty("A", [0, 1], [0, 60, 900], np.array([0, 800, 0]))], [SITE])
    for until_s, serves in [(600, True), (660, False)]:
        assert walker_of(case).start_from(np.array([1]), [[Stay(0, 0, 60, until_s), Stay(1, 0, 0, 0)]]) == serves


def test_a_plug_serves_without_any_charger():
    links = [(direct(8),), (direct(0, 0),)]
    case = instance(links, [duty("A", [0, 1, 0], [0, 60, 1260, 1320], depot_legs=(1,))])
    walker = walker_of(replace(case, plug=Plug(60)))
    assert not walker.start_from(np.zeros(0, np.int64), [[]])
    assert walker.start_from(np.zeros(0, np.int64), [[Stay(1, PLUG, 60, 1260)]])
    assert walker.solution().duty_cost == pytest.approx(ENERGY_COST)


def test_the_stays_of_a_search_give_its_cost_again():
    compared = 0
    for seed in range(150):
        case = with_fleet_rules(random_instance(seed, "physical", changing_prices=True, share_pads=True), seed)
        first, second = walker_of(case), walker_of(case)
        if first.start():
            continue
        first.advance(300)
        problem, stays = first.problem, []
        for row in problem.duties:
            steps = first.bookings.best_steps[row["first_stage"] : row["end_stage"]]
            ways = problem.ways[steps["way"]]
            legs = problem.stages["leg"][ways["stage"]]
            stays.append(list(map(Stay, legs, ways["site"], steps["from_s"], steps["to_s"])))
        assert second.start_from(first.best[1], stays)
        solution = second.solution()
        assert second.best[0] == pytest.approx(solution.duty_cost + layout_cost(problem, solution.layout))
        if not case.lanes:  # leaving a site sooner can move a pass into another hour
            assert second.best[0] == pytest.approx(first.best[0])
            compared += 1
    assert compared > 10


@pytest.mark.parametrize("sites", [(0, 0, 0), (0, 1, 0)])
@pytest.mark.parametrize("grid_kw", [math.inf, 360])
def test_stays_of_one_vehicle_in_one_slot_count_once(sites, grid_kw):
    # Each stay of 30 s gives just the 3 kWh that the next leg takes.
    links = [with_site(direct(3, 30), site) for site in sites] + [(direct(3, 30),)]
    candidates = [Site(name, 5, 360, pad_cost=2, max_pads=3, grid_kw=grid_kw) for name in "ST"]
    van = replace(VAN, max_kwh=3, start_kwh=3)
    duties = [duty("A", range(4), [0, 60, 120, 180, 210])]
    plan = best(instance(links, duties, candidates, rules=replace(PHYSICAL, step_s=300), vehicles=[van]))
    assert [site.pads for site in plan.sites] == [1] * len(set(sites))


def test_a_second_way_by_the_same_site_is_not_taken():
    # Only that way would be at the site in the cheap minute, but the replay takes the first.
    at_end = with_site(direct(1))
    links = [(direct(7),), (*at_end, at_end[1]._replace(there_m=0, there_s=0)), (direct(3),)]
    prices = Prices(((0, 0.1), (120, 0.3)), depot=0.2)
    plan = best(instance(links, [duty("A", [0, 1, 2], [0, 60, 360, 420])], [SITE], prices=prices))
    assert plan.vehicles[0].charges[0].start_s >= 120
