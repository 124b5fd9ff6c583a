import threading

import highspy
import pytest

from coilplan.optimize.core.packing import pack
from coilplan.optimize.core.problem import layout_cost
from coilplan.optimize.instance import Site
from coilplan.optimize.mip.highs import solve_mip
from coilplan.optimize.plan import SearchRecord
from tests.small import PAPER, direct, duty, instance, with_site

ENERGY_COST = 6 * 0.3


@pytest.mark.parametrize("lost_sites", [[0], [0, 1]], ids=["false optimum", "falsely infeasible"])
@pytest.mark.parametrize(("faulty", "bound"), [({"choose"}, 5 + ENERGY_COST), ({"choose", "off"}, ENERGY_COST)])
def test_no_bound_exceeds_a_known_solution(monkeypatch, lost_sites, faulty, bound):
    links = [(*with_site(direct(8)), with_site(direct(8), 1)[1]), (direct(8),)]
    sites = [Site("cheap", 5, 60), Site("dear", 9, 60)]
    case = instance(links, [duty("A", [0, 1], [0, 900, 960])], sites, rules=PAPER)
    problem, run = pack(case, case.duties), highspy.Highs.run
    known, _, _ = solve_mip(case, problem, 30, 0, None, SearchRecord(), threading.Event())

    def run_without_sites(highs):
        for column in lost_sites if highs.getOptionValue("presolve")[1] in faulty else []:
            highs.changeColBounds(column, 0, 0)
        return run(highs)

    monkeypatch.setattr(highspy.Highs, "run", run_without_sites)
    record = SearchRecord()
    solution, lower, _ = solve_mip(case, problem, 30, 0, None, record, threading.Event(), known)
    cost = solution.duty_cost + layout_cost(problem, solution.layout)
    assert (cost, record.progress[-1][1], lower) == pytest.approx((5 + ENERGY_COST, cost, bound), abs=1e-5)


def test_each_run_has_its_own_thread_count(monkeypatch):
    links = [with_site(direct(8)), (direct(8),)]
    case = instance(links, [duty("A", [0, 1], [0, 900, 960])], [Site("only", 5, 60)], rules=PAPER)
    problem, run, runs = pack(case, case.duties), highspy.Highs.run, []
    highspy.Highs().run()  # with its default count, as the fleet search does
    monkeypatch.setattr(
        highspy.Highs, "run", lambda highs: runs.append((highs.getOptionValue("threads")[1], run(highs)))
    )
    for threads in (3, 1, 2):
        _, lower, _ = solve_mip(case, problem, 30, 0, None, SearchRecord(), threading.Event(), threads=threads)
        assert (threads, highspy.HighsStatus.kOk) in runs
        assert lower == pytest.approx(5 + ENERGY_COST, abs=1e-5)
