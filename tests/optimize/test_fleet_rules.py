"""Layout and charging for duties that a fleet search hands on: receivers, plugs, the night and kilometres."""

import math
import threading
from dataclasses import replace

import highspy
import pytest

from coilplan.optimize.bound.branching import Bounder
from coilplan.optimize.bound.paper import PAPER_RELAXATION
from coilplan.optimize.bound.physical import PHYSICAL_RELAXATION
from coilplan.optimize.core.limits import Search
from coilplan.optimize.core.packing import pack
from coilplan.optimize.core.portfolio import Portfolio
from coilplan.optimize.core.problem import layout_cost
from coilplan.optimize.core.walker import PLUG
from coilplan.optimize.instance import Plug, Prices, Site
from coilplan.optimize.mip.highs import solve_mip, write_mps
from coilplan.optimize.paper.walker import PaperWalker
from coilplan.optimize.physical.walker import PhysicalWalker
from coilplan.optimize.plan import SearchRecord
from tests import enumeration
from tests.small import CHOSEN, PAPER, PHYSICAL, direct, duty, instance, random_instance, with_fleet_rules, with_site


def searched(case, iterations=20_000):
    """The default search's solution, its cost and the bound."""
    problem = pack(case, case.duties)
    paper = case.rules.preset == PAPER.preset
    walker = (PaperWalker if paper else PhysicalWalker)(problem, 0, 0)
    walker.start()
    bounder = Bounder(problem, PAPER_RELAXATION if paper else PHYSICAL_RELAXATION)
    Portfolio([walker], bounder, Search(iterations=iterations), SearchRecord()).run(threading.Event(), None)
    solution = walker.solution()
    assert solution.duty_cost + layout_cost(problem, solution.layout) == pytest.approx(walker.best[0])
    return solution, walker.best[0], bounder.lower


def by_mip(case):
    problem = pack(case, case.duties)
    solution, lower, _ = solve_mip(case, problem, 30, 0, None, SearchRecord(), threading.Event())
    return solution, solution.duty_cost + layout_cost(problem, solution.layout), lower


def solvable(seeds, preset, **options):
    for seed in range(seeds):
        case = with_fleet_rules(random_instance(seed, preset, **options), seed, seed % 3 == 0)
        if (optimum := enumeration.optimum(case)) < math.inf:
            yield case, optimum


def test_paper_rules_are_solved_and_proven():
    cases = list(solvable(200, "paper"))
    for case, optimum in cases:
        assert searched(case)[1:] == pytest.approx((optimum, optimum), abs=1e-4)
        assert by_mip(case)[1:] == pytest.approx((optimum, optimum), abs=1e-4)
    assert len(cases) > 50


def test_physical_rules_are_bounded_and_the_mip_is_exact():
    hits = []
    for case, optimum in solvable(80, "physical", windows=False):
        _, cost, lower = searched(case, 4000)
        assert lower <= optimum + 1e-6 <= cost + 2e-6
        assert by_mip(case)[1:] == pytest.approx((optimum, optimum), abs=1e-4)
        hits.append(cost <= optimum + 1e-6)
    assert len(hits) > 25
    assert sum(hits) >= 0.9 * len(hits)  # it does not fill up at the plug to spare a dearer lane


def test_shared_pads_and_changing_prices_nearly_always_reach_the_optimum():
    hits = []
    for case, optimum in solvable(70, "physical", changing_prices=True, share_pads=True, lanes=False):
        _, cost, lower = searched(case)
        assert lower <= optimum + 1e-6 <= cost + 2e-6
        hits.append(cost <= optimum + 1e-6)
    assert len(hits) > 20
    assert sum(hits) >= 0.95 * len(hits)


def by_the_depot(road=((0, 0.3),), end_s=1320, **more):
    """8 km, 20 minutes at the depot and 8 km: the van needs 6 kWh, which its plug gives in 6 minutes."""
    links = [with_site(direct(8)), (direct(0, 0),), (direct(8),)]
    duties = [duty("A", [0, 1, 2], [0, 60, 1260, end_s], **{"depot_legs": (1,)} | more)]
    rules = replace(PHYSICAL, efficiency=0.5, align_s=600)
    case = instance(links, duties, [Site("S", 1, 60)], rules=rules, prices=Prices(road, depot=0.2))
    return replace(case, plug=Plug(60), chaining=CHOSEN)


@pytest.mark.parametrize("method", [searched, by_mip])
@pytest.mark.parametrize(("end_s", "kwh"), [(1320, 6), (86_400 - 540, 7)], ids=["long night", "short night"])
def test_a_plug_needs_no_receiver_or_aligning_and_has_no_losses(method, end_s, kwh):
    solution, cost, lower = method(by_the_depot(end_s=end_s, receiver=False))
    ((charge,),) = solution.charges
    assert charge[:5] == pytest.approx((1, PLUG, 60, 60 + 60 * kwh, kwh))
    assert (cost, lower) == pytest.approx([kwh * 0.3 + (16 - kwh) * 0.2] * 2)


def test_a_plug_is_used_in_the_cheap_hour():
    solution, cost, _ = searched(by_the_depot(((0, 0.5), (600, 0.25), (900, 0.4))))
    assert [charge[1:5] for charge in solution.charges[0]] == [(PLUG, 600, 900, 5), (PLUG, 900, 960, 1)]
    assert cost == pytest.approx(5 * 0.25 + 0.4 + 10 * 0.2)


def test_only_depot_stays_add_a_price():
    for depot_legs, prices in [((), [0.6]), ((1,), [0.3, 0.6])]:
        case = by_the_depot(depot_legs=depot_legs)
        assert pack(case, case.duties).ranked_prices.tolist() == prices


def test_the_mps_file_holds_the_offset(tmp_path):
    case = by_the_depot()
    write_mps(case, pack(case, case.duties), tmp_path / "model.mps", offset=100)
    highs = highspy.Highs()
    highs.readModel(str(tmp_path / "model.mps"))
    highs.run()
    assert highs.getInfo().objective_function_value == pytest.approx(100 + 6 * 0.3 + 10 * 0.2)
