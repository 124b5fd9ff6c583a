import math
import random
from dataclasses import replace

import pytest

from coilplan.optimize.astar import new_astar, solve_astar
from coilplan.optimize.flexible import ALONE, MAX_LABELS, RELAXED, new_flexible, solve_flexible
from coilplan.optimize.instance import Lane, Pass, Prices, Segment, Site, Way
from coilplan.optimize.packing import pack
from coilplan.optimize.pads import new_pads
from coilplan.optimize.stepped import new_stepped, solve_stepped
from tests import enumeration
from tests.small import PAPER, direct, duty, instance, random_instance, with_site


def samples(seeds, preset, per_instance, **options):
    """(case, problem, pads, segments) for a few layouts of each one-duty instance."""
    for seed in range(110, 110 + seeds):
        case = random_instance(seed, preset, duties=1, **options)
        layouts = list(enumeration.layouts(case))
        for _, pads, segments in [layouts[-1], *random.Random(seed).sample(layouts, min(per_instance, len(layouts)))]:
            yield case, pack(case, case.duties), pads, segments


def stepped(problem, layout, limit=math.inf):
    work = new_stepped(problem)
    return (
        solve_stepped(problem, problem.duties[0], layout, 0 * layout, False, limit, 10**7, work),
        work.run[0]["lower"],
    )


@pytest.mark.parametrize("changing_prices", [False, True])
def test_stepped_solver_equals_enumeration(changing_prices):
    served = 0
    for case, problem, pads, segments in samples(400, "paper", 4, changing_prices=changing_prices):
        expected = enumeration.duty_optimum(case, case.duties[0], pads, segments)
        assert stepped(problem, enumeration.as_array(pads, segments)) == pytest.approx((expected, expected), abs=1e-6)
        served += expected < math.inf
    assert served > 500


def test_a_fuller_battery_is_not_always_better():
    # The cheap pad leaves the battery too full for the lane, which alone gets the vehicle home.
    lane = Way(9000, 60, (Pass(0, 0, 0, 0, 1, 60),), lane=0)
    links = [with_site(direct(4)), with_site(direct(3.5), 1), (direct(9), lane), (direct(0.5),)]
    sites = [Site("cheap", 0, 240), Site("other", 0, 420)]
    case = instance(
        links,
        [duty("V", range(4), [0, 120, 180, 240, 300])],
        sites,
        [Lane("L", 0, 450, (Segment(1, 0),))],
        PAPER,
        Prices(((0, 0.0), (100, 1.0))),
    )
    assert stepped(pack(case, case.duties), enumeration.as_array([1, 1], [(0,)]))[0] == pytest.approx(7.5)


def test_stepped_solver_gives_up_at_its_limit_with_a_true_bound():
    for case, problem, pads, segments in samples(60, "paper", 1):
        expected = enumeration.duty_optimum(case, case.duties[0], pads, segments)
        cost, lower = stepped(problem, enumeration.as_array(pads, segments), limit=min(expected, 50) - 0.01)
        assert cost == math.inf
        assert lower <= expected + 1e-6


@pytest.mark.parametrize("exact_iterations", [250_000, 0])
@pytest.mark.parametrize("changing_prices", [False, True])
def test_astar_equals_enumeration_where_its_dominance_is_exact(changing_prices, exact_iterations):
    served = 0
    for case, _, pads, segments in samples(120, "paper", 2, changing_prices=changing_prices):
        # With room for every charge, more charge is never in the way.
        case = replace(case, vehicles=(replace(case.vehicles[0], max_kwh=1000),))
        problem, layout = pack(case, case.duties), enumeration.as_array(pads, segments)
        cost = solve_astar(problem, problem.duties[0], layout, exact_iterations, new_astar(problem))
        expected = enumeration.duty_optimum(case, case.duties[0], pads, segments, waiting=False)
        if exact_iterations and not changing_prices:  # an earlier time is better only while prices are flat
            assert cost == pytest.approx(expected, abs=1e-6)
        assert cost >= expected - 1e-6
        assert cost < math.inf or expected == math.inf or not exact_iterations
        served += cost < math.inf
    assert served > 100


@pytest.mark.parametrize("options", [{}, {"changing_prices": True, "lanes": False}], ids=["lanes", "prices"])
def test_flexible_solver_equals_enumeration(options):
    served = 0
    for case, problem, pads, segments in samples(120, "physical", 1, **options):
        expected = enumeration.duty_optimum(case, case.duties[0], pads, segments)
        arguments = (problem, problem.duties[0], enumeration.as_array(pads, segments), new_pads(problem))
        assert solve_flexible(*arguments, ALONE, MAX_LABELS, new_flexible(problem)) == pytest.approx(expected, abs=1e-6)
        for beam in (MAX_LABELS, 1):
            assert solve_flexible(*arguments, RELAXED, beam, new_flexible(problem)) <= expected + 1e-6
        served += expected < math.inf
    assert served > 80
