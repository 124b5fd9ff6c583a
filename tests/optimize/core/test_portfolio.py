import itertools
import math
import threading
from types import SimpleNamespace

import pytest

from coilplan.optimize.core import portfolio
from coilplan.optimize.core.limits import Search, Stall
from coilplan.optimize.core.portfolio import Portfolio
from coilplan.optimize.plan import SearchRecord


def stalled_at(cost, lower):
    stall = Stall()
    return next((s for s in range(1000) if stall.is_reached(s, cost(s), lower(s))), None)


def test_a_stall_needs_both_the_plan_and_the_bound_to_stand_still():
    assert stalled_at(lambda s: 100, lambda s: None) == 5
    assert stalled_at(lambda s: 100 - min(s, 10), lambda s: 50) == 30
    assert stalled_at(lambda s: 100, lambda s: 50 + 4 * min(s, 10)) == 30
    assert stalled_at(lambda s: math.inf, lambda s: 50) is None


def test_small_steps_add_up_but_rounding_does_not():
    assert stalled_at(lambda s: 100 - 0.0005 * s, lambda s: None) is None
    assert stalled_at(lambda s: 100 - 1e-9 * s, lambda s: 50 + 1e-9 * s) == 5


@pytest.mark.parametrize(
    ("search", "seconds", "iterations"),
    [
        (Search(time_limit_s=60), 60, None),
        (Search(time_limit_s=60, stops_when_stalled=True), 5, None),
        (Search(time_limit_s=2, stops_when_stalled=True), 2, None),
        (Search(iterations=500_000, stops_when_stalled=True), None, 500_000),
    ],
)
def test_a_stalled_run_stops_only_if_it_may(monkeypatch, search, seconds, iterations):
    clock = itertools.count(0, 0.01)
    monkeypatch.setattr(portfolio, "time", SimpleNamespace(perf_counter=lambda: next(clock)))
    walker = SimpleNamespace(best=(1.0, None), prepare=lambda: None, advance=lambda _: None, counts=lambda: (0, {}))
    record = SearchRecord()
    taken_s = Portfolio([walker], None, search, record).run(threading.Event(), None)
    assert record.iterations == iterations if iterations else taken_s == pytest.approx(seconds, abs=0.6)
