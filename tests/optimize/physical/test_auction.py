import math

import numpy as np
import pytest

from coilplan.optimize.core.packing import pack
from coilplan.optimize.instance import Lane, Pass, Segment, Site
from coilplan.optimize.physical import auction
from coilplan.optimize.physical.auction import Auction
from coilplan.optimize.physical.pads import new_pads
from coilplan.optimize.physical.walker import PhysicalWalker
from tests.hills import on_hills
from tests.small import best, direct, duty, instance, random_instance, with_fleet_rules, with_site


def shuttles(count=24, grid_kw=math.inf):
    """Vans that lack 6 kWh, or two minutes on a pad. They wait four minutes at one site, and later at another."""
    links = [with_site(direct(8), 0), with_site(direct(2), 1), (direct(6),)]
    duties = [duty(f"V{n}", [0, 1, 2], 60 * (n // 2) + np.array([0, 300, 600, 660])) for n in range(count)]
    sites = [Site(name, 5, 180, pad_cost=3, max_pads=8, grid_kw=grid_kw) for name in "ST"]
    return instance(links, duties, sites)


def awards_of(problem):
    own = Auction(problem, 0)
    return own, [award for award in own.rounds(new_pads(problem)) if award]


@pytest.mark.parametrize("grid_kw", [math.inf, 360])
def test_it_finds_the_fewest_pads(grid_kw):
    # The 48 minutes fit into 15 on four pads, and the grid can feed two at a site.
    case = shuttles(grid_kw=grid_kw)
    _, awards = awards_of(pack(case, case.duties))
    assert awards[-1].pads.sum() == 4
    assert awards[-1].pads.max() <= grid_kw / 180


def test_every_award_is_a_valid_plan():
    checked = 0
    for seed in range(200):
        case = random_instance(seed, "physical", seed % 2, share_pads=True, duties=3)
        case = with_fleet_rules(case, seed, shortcuts=True) if seed % 3 == 0 else case
        case = on_hills(case, seed, slows=True) if seed % 5 < 2 else case
        problem = pack(case, case.duties)
        own, awards = awards_of(problem)
        for award in awards if own.is_bidder.all() else []:
            layout = np.r_[award.pads, np.zeros(len(case.lanes))].astype(np.int64)
            assert PhysicalWalker(problem, 0, 0)._take_if_below(math.inf, layout, own.steps(award)), seed
            checked += 1
    assert checked > 20


def test_plans_from_auctions_pass_the_replay(monkeypatch):
    monkeypatch.setattr(auction, "_FEWEST_BIDDERS", 0)
    for seed in range(40):
        case = random_instance(seed, "physical", share_pads=True, duties=3)
        case = on_hills(case, seed, slows=True) if seed % 3 == 0 else case
        if not PhysicalWalker(pack(case, case.duties), 0, 0).start():
            best(case, iterations=200, bound=False)  # it raises on a false plan


def test_a_duty_that_needs_a_lane_keeps_it():
    case = shuttles()
    over_lane = direct(12)._replace(passes=(Pass(0, 0, 5000, 20, 500, 20),))
    lane = Lane("L", 1, 900, (Segment(500, 1),))
    duties = [*case.duties, duty("far", [len(case.links)], [0, 60])]
    plan = best(instance([*case.links, (over_lane,)], duties, case.sites, [lane]), iterations=300, bound=False)
    assert (len(plan.lanes), sum(site.pads for site in plan.sites)) == (1, 4)


def test_a_second_way_by_the_same_site_is_not_taken():
    # The replay would take the first, on which the vehicle reaches the site a minute later.
    at_end = with_site(direct(1))
    links = [(direct(7),), (*at_end, at_end[1]._replace(there_m=0, there_s=0)), (direct(6),)]
    duties = [duty(f"V{n}", [0, 1, 2], 60 * n + np.array([0, 60, 360, 420])) for n in range(24)]
    problem = pack(instance(links, duties, [Site("S", 5, 180, pad_cost=3, max_pads=8)]), duties)
    own, awards = awards_of(problem)
    assert (problem.ways["there_s"][own.steps(awards[-1])["way"]][1::3] == 60).all()


def test_threads_change_nothing():
    case = shuttles(30)
    one, two = (best(case, iterations=1500, threads=threads) for threads in (1, 2))
    assert (one.vehicles, one.lower_bound) == (two.vehicles, two.lower_bound)
