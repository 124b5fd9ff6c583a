import math

import pytest

from coilplan import NoPlanError
from tests import enumeration
from tests.small import best, random_instance


def solvable(seeds, preset, **options):
    """(case, optimum) of the random instances that have a plan; the others must be refused."""
    for seed in seeds:
        case = random_instance(seed, preset, **options)
        optimum = enumeration.optimum(case)
        if optimum < math.inf:
            yield case, optimum
        else:
            with pytest.raises(NoPlanError):
                best(case, iterations=500)


@pytest.mark.parametrize("changing_prices", [False, True])
def test_paper_rules_are_solved_and_proven(changing_prices):
    cases = list(solvable(range(250), "paper", changing_prices=changing_prices))
    for case, optimum in cases:
        plan = best(case, iterations=20_000)
        assert plan.lower_bound <= optimum + 1e-6 <= plan.total_cost + 2e-6
        assert plan.optimal
        if not changing_prices:
            assert best(case, method="mip").total_cost == pytest.approx(optimum, abs=1e-5)
    assert len(cases) > 100


@pytest.mark.parametrize("seeds", [range(110, 165), range(165, 220)], ids=["a", "b"])
def test_physical_rules_are_bounded_and_the_mip_is_exact(seeds):
    cases = list(solvable(seeds, "physical", windows=False))
    for case, optimum in cases:
        plan = best(case)
        assert plan.lower_bound <= optimum + 1e-6
        assert plan.total_cost == pytest.approx(optimum, abs=1e-6)
        assert best(case, method="mip").total_cost == pytest.approx(optimum, abs=1e-5)
    assert len(cases) > 15


def test_shared_pads_and_changing_prices_nearly_always_reach_the_optimum():
    hits, bound_by_pads = [], 0
    for case, optimum in solvable(range(170), "physical", changing_prices=True, share_pads=True, lanes=False, duties=3):
        plan = best(case, iterations=20_000)  # it would raise if the replay found a fault
        assert plan.lower_bound <= optimum + 1e-6 <= plan.total_cost + 2e-6
        hits.append(plan.total_cost <= optimum + 1e-6)
        bound_by_pads += not plan.optimal
    print(f"{sum(hits)} of {len(hits)} optimal; sharing mattered in {bound_by_pads}")
    assert len(hits) > 30
    assert bound_by_pads > 10
    assert sum(hits) >= 0.95 * len(hits)


def test_lanes_with_changing_prices_and_windows_give_valid_plans_and_true_bounds():
    plans = 0
    for seed in range(150):
        case = random_instance(seed, "physical", changing_prices=True, share_pads=True, duties=3)
        try:
            plan = best(case)
        except NoPlanError:
            continue
        plans += 1
        assert plan.lower_bound is not None  # a bound above the plan would have been discarded
    assert plans > 40


def test_the_papers_method_finds_valid_plans_near_the_optimum():
    gaps = [
        best(case, method="paper", iterations=600, bound=False).total_cost / optimum - 1
        for case, optimum in solvable(range(25), "paper")
    ]
    assert min(gaps) > -1e-6
    assert sorted(gaps)[len(gaps) // 2] < 1e-6
