import math

import pytest

from coilplan.optimize.physical.duty import ALONE, MAX_LABELS, RELAXED, new_physical_solver, solve_physical_duty
from coilplan.optimize.physical.pads import new_pads
from tests import enumeration
from tests.optimize.samples import samples


@pytest.mark.parametrize(
    "rules",
    [{}, {"fleet": True}, {"fleet": True, "shortcuts": True}, {"hills": True}],
    ids=["", "fleet", "shortcuts", "hills"],
)
@pytest.mark.parametrize("options", [{}, {"changing_prices": True, "lanes": False}], ids=["lanes", "prices"])
def test_physical_solver_equals_enumeration(options, rules):
    served, seeds = 0, 45 if rules else 120
    for case, problem, pads, segments in samples(seeds, "physical", 1, **options, **rules):
        expected = enumeration.duty_optimum(case, case.duties[0], pads, segments)
        arguments = (problem, problem.duties[0], enumeration.as_array(pads, segments), new_pads(problem))
        cost = solve_physical_duty(*arguments, ALONE, MAX_LABELS, new_physical_solver(problem))
        if any(segments) and len(problem.ranked_prices) > 1:  # it does not fill up at the plug to spare a dearer lane
            assert expected - 1e-6 <= cost <= 1.1 * expected
        else:
            assert cost == pytest.approx(expected, abs=1e-6)
        assert problem.duties[0]["least_cost"] <= expected + 1e-6
        for beam in (MAX_LABELS, 1):
            assert solve_physical_duty(*arguments, RELAXED, beam, new_physical_solver(problem)) <= expected + 1e-6
        served += expected < math.inf
    assert served > 0.6 * seeds
