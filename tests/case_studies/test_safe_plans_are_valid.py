"""The rounds solve altered problems. What they return must keep the rules of the true one."""

import random
from dataclasses import replace

from coilplan import NoPlanError
from coilplan.case_studies.safety.goal import Goal
from coilplan.case_studies.safety.rounds import solve_safely
from coilplan.optimize.check.replay import replay
from coilplan.optimize.check.stress.trial import Noise
from coilplan.optimize.solve import Search
from tests.hills import on_hills
from tests.timetables import random_timetable


def test_on_random_timetables():
    with_own_sites = 0
    for seed in range(150, 190):
        draw, case = random.Random(seed), random_timetable(seed)
        statuses = ("candidate", "required", "existing") if seed % 2 else ("required",)
        case = replace(case, sites=tuple(replace(site, status=draw.choice(statuses)) for site in case.sites))
        case = on_hills(case, seed, slows=True) if seed % 3 == 0 else case
        goal = Goal(0.99, seed % 4 > 0, Noise(delay_s=200, energy_spread=0.2), days=50)
        try:
            plan = solve_safely(case, Search(iterations=40, threads=1), goal).solved.plan
        except NoPlanError:
            continue
        assert replay(case, plan).violations == [], seed
        with_own_sites += any(site.status != "candidate" for site in case.sites)
    assert with_own_sites > 15
