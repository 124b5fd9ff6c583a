import itertools
import math
import random
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pytest

from coilplan import NoPlanError
from coilplan.optimize.bound.branching import Bounder
from coilplan.optimize.bound.race import Race, paper_bounder
from coilplan.optimize.bound.sets import pool, pricing
from coilplan.optimize.bound.sets.branching import SetBounder, suits_sets
from coilplan.optimize.bound.sets.pricer import Pricer
from coilplan.optimize.bound.sets.variants import new_variants
from coilplan.optimize.core.packing import pack
from coilplan.optimize.instance import NONE, Lane, Pass, Prices, Segment, Site, Way
from tests import enumeration
from tests.hills import on_hills
from tests.small import PAPER, VAN, best, direct, duty, instance, random_instance, with_fleet_rules

STATUSES = ["candidate"] * 3 + ["existing", "required", "forbidden"]


def among_lanes(seed, duties=3, legs=6):
    """Weak and strong lanes that a duty meets several times. Half of the instances have round numbers, which tie."""
    draw = random.Random(f"lanes{seed}")

    def number(low, high):
        return round(4 * draw.uniform(low, high)) / 4 if seed % 2 else draw.uniform(low, high)

    sites = [Site("S", number(1, 3), draw.choice([60, 150]))]
    lanes = [
        Lane(f"L{i}", number(0.2, 0.6), 200 * number(1, 5), (Segment(300, number(0.1, 0.4)),) * draw.randint(1, 2))
        for i in range(3)
    ]
    links, days = [], []
    for name in range(duties):
        for _ in range(legs):
            ways = [direct(number(1.5, 3.5))]
            for lane in (lane for lane in range(len(lanes)) if draw.random() < 0.4):
                length_m = ways[0].length_m + 1000 * number(0, 1)
                segments = range(len(lanes[lane].segments))
                passes = tuple(Pass(lane, s, length_m * (1 + s) / 4, 12 + 18 * s, length_m / 4, 18) for s in segments)
                ways.append(Way(length_m, draw.choice([60, 90]), passes, lane=lane))
            if draw.random() < 0.3:
                ways.append(Way(ways[0].length_m + 500, 60, site=0, there_m=1000, there_s=30))
            links.append(tuple(ways))
        late_s = np.r_[0, [draw.choice([30, 90, 150]) for _ in range(legs)]]
        days.append(duty(f"V{name}", range(len(links) - legs, len(links)), 60 * np.arange(legs + 1), late_s))
    return instance(links, days, sites, lanes, PAPER, Prices(((0, 0.2),), consumed=0.1))


def with_statuses(case, seed):
    draw = random.Random(f"statuses{seed}")
    sites = [replace(site, status=draw.choice(STATUSES)) for site in case.sites]
    lanes = [
        replace(lane, segments=tuple(replace(each, status=draw.choice(STATUSES)) for each in lane.segments))
        for lane in case.lanes
    ]
    return replace(case, sites=tuple(sites), lanes=tuple(lanes))


def optimum_with_statuses(case):
    parts = [*case.sites, *(each for lane in case.lanes for each in lane.segments)]
    owned = sum(part.cost for part in parts if part.status == "existing")
    owned += sum(lane.cost for lane in case.lanes if any(each.status == "existing" for each in lane.segments))
    least = math.inf
    for cost, pads, segments in enumeration.layouts(case):
        built = [
            *pads,
            *(s in own for lane, own in zip(case.lanes, segments, strict=True) for s in range(len(lane.segments))),
        ]
        pairs = zip(parts, built, strict=True)
        if all(part.status == "candidate" or is_built == (part.status != "forbidden") for part, is_built in pairs):
            least = min(
                least, cost - owned + sum(enumeration.duty_optimum(case, d, pads, segments) for d in case.duties)
            )
    return least


def final_bound(problem, told_cost):
    bounder = SetBounder(problem)
    for _ in range(1000):
        lower = bounder.lower
        bounder.advance(1_000_000, told_cost)
        assert bounder.lower >= lower
        if bounder.done:
            return bounder.lower
    raise AssertionError("the bound never ends")


KINDS = {
    "plain": lambda seed: random_instance(seed, "paper", duties=3),
    "prices": lambda seed: random_instance(seed, "paper", changing_prices=True),
    "shortcuts": lambda seed: with_fleet_rules(random_instance(seed, "paper"), seed, shortcuts=True),
    "statuses": lambda seed: with_statuses(random_instance(seed, "paper"), seed),
    "lanes": among_lanes,
    "lanes with statuses": lambda seed: with_statuses(among_lanes(seed), seed),
}


@pytest.mark.parametrize("kind", KINDS)
def test_the_bound_ends_at_the_optimum_without_being_told_it(kind, seeds=range(60)):
    """Told of a much dearer plan only, a false bound has room to show."""
    solvable = 0
    for case in map(KINDS[kind], seeds):
        problem, optimum = pack(case, case.duties), optimum_with_statuses(case)
        if suits_sets(problem):
            assert final_bound(problem, 100.0) == pytest.approx(min(optimum, 100.0), abs=1e-4)
            solvable += optimum < math.inf
    assert solvable >= 10


def test_on_hills_the_bound_ends_at_the_cost_that_the_replay_confirms():
    costs = []
    for case in (on_hills(among_lanes(seed), seed) for seed in range(30)):
        with suppress(NoPlanError):
            costs.append(best(case, bound=False).total_cost)
            assert final_bound(pack(case, case.duties), 100.0) == pytest.approx(costs[-1], abs=1e-4)
    assert len(costs) >= 10


def finish(generator):
    while True:
        try:
            next(generator)
        except StopIteration as end:
            return end.value


def test_pricing_lists_every_useful_set_below_its_limit(seeds=range(40)):
    listed = 0
    for seed in seeds:
        case, draw = among_lanes(seed, duties=1, legs=7), np.random.default_rng(seed)
        problem = pack(case, case.duties)
        variants = new_variants(problem)
        numbers = {
            (charger, value): index for index, (charger, value) in enumerate(variants[["charger", "value"]].tolist())
        }
        costs = {}
        for _, pads, segments in enumeration.layouts(case):
            built = [pair for pair in enumerate(enumeration.as_array(pads, segments).tolist()) if pair[1]]
            if all(pair in numbers for pair in built):
                costs[frozenset(map(numbers.get, built))] = enumeration.duty_optimum(
                    case, case.duties[0], pads, segments
                )
        useful = [own for own, cost in costs.items() if all(cost < costs[own - {each}] - 1e-6 for each in own)]
        pricer = Pricer(problem, variants)
        for margin in (0.0, 0.1, 0.3, 1.0, 3.0):
            shares, pricer.margins[0] = draw.uniform(0, 1, len(variants)) ** 2, margin
            priced = finish(pricer.price(0, shares, np.inf, ceiling=100.0, gap=10.0))
            found = {
                frozenset(pricer.pool.members[row].tolist()) - {NONE}: pricer.pool.sets["cost"][row]
                for row in priced.sets
            }
            assert found == pytest.approx({own: costs[own] for own in found})
            assert {own for own in useful if costs[own] + shares[list(own)].sum() < priced.limit - 1e-6} <= set(found)
            listed += len(found)
    assert listed > 200


@pytest.mark.parametrize(
    ("module", "limit", "rows"), [(pool, "_MAX_SETS", 3), (pricing, "_MAX_STARTS", 3), (pricing, "_MAX_LISTED", 1)]
)
def test_a_full_workspace_only_weakens_the_bound(monkeypatch, module, limit, rows):
    monkeypatch.setattr(module, limit, rows)
    weaker = 0
    for case in map(among_lanes, range(12)):
        bound, optimum = final_bound(pack(case, case.duties), 100.0), enumeration.optimum(case)
        assert bound <= optimum + 1e-6
        weaker += bound < min(optimum, 100.0) - 1e-3
    assert weaker


def test_a_duty_that_needs_more_chargers_than_a_set_holds_is_still_bounded():
    count = pool.MAX_MEMBERS + 2
    links = [(direct(9), Way(9000, 60, site=site, there_m=9000, there_s=60)) for site in range(count)]
    sites = [Site(f"S{site}", 1.0, 540) for site in range(count)]
    case = instance(
        [*links, (direct(9),)], [duty("V", range(count + 1), 120 * np.arange(count + 2))], sites, rules=PAPER
    )
    plan = best(case)
    assert (len(plan.sites), plan.optimal) == (count, True)
    assert final_bound(pack(case, case.duties), 100.0) <= plan.total_cost


def test_long_lanes_are_left_to_the_trees():
    def bounder(segments):
        passes = tuple(Pass(0, s, 100 * s, s, 100, 1) for s in range(segments))
        link, lane = (direct(6), Way(6000, 60, passes, lane=0)), Lane("L", 1.0, 3600, (Segment(100, 0.1),) * segments)
        case = instance([link], [duty("V", [0, 0], [0, 60, 120])], lanes=[lane], rules=PAPER, vehicles=[VAN])
        return type(paper_bounder(pack(case, case.duties)))

    assert [bounder(4), bounder(5)] == [Race, Bounder]


def test_an_iteration_limit_gives_the_same_bound_on_any_number_of_threads():
    case = next(case for case in map(among_lanes, itertools.count()) if enumeration.optimum(case) < math.inf)
    plans = [best(case, iterations=20_000, threads=threads) for threads in (1, 2)]
    assert plans[0].optimal
    assert len({(plan.total_cost, plan.lower_bound, plan.search.iterations) for plan in plans}) == 1
