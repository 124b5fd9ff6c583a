"""The simulation of bad days against hand calculation and a plain reference."""

from contextlib import suppress

import numpy as np
import pytest

from coilplan import NoPlanError
from coilplan.optimize.check.stress.summary import stress_of
from coilplan.optimize.check.stress.trial import FRESH_DAYS, SEARCH_DAYS, Noise, Trial, failures, interval, outcomes_of
from coilplan.optimize.instance import Site
from coilplan.optimize.solve import Search, solve
from tests.hills import on_hills
from tests.small import PHYSICAL, random_instance
from tests.stress_reference import reference_day
from tests.timetables import Departure, bus, random_timetable, timetable


def shuttles(*starts_min, hold_s=0):
    """Each bus drives 10 km, stands 10 minutes and drives back. It needs 8 kWh there, which take 8 minutes."""
    departures = [
        Departure(f"{way}{number}", stops, start_min + later_min, leg_min=20)
        for number, start_min in enumerate(starts_min)
        for way, stops, later_min in (("out", "A B", 0), ("back", "B A", 30))
    ]
    duties = {f"V{number}": [f"out{number}", f"back{number}"] for number in range(len(starts_min))}
    sites = [(Site("S", 1, 60, pad_cost=1, max_pads=2), "B")]
    places = {"A": 0, "B": 10}
    case = timetable(places, departures, [bus(12)], depots=["A"], sites=sites, rules=PHYSICAL, duties=duties)
    solved = solve(case, Search(iterations=200, split_duties=False))
    return Trial(case, *solved, Noise(hold_s=hold_s)), solved


def one_day(trial, delays_s):
    days = trial.days(0, 0, 0)._replace(delays_s=np.array([delays_s], float))
    return outcomes_of(trial.schedule, days, 1)[0]


@pytest.fixture(scope="module")
def random_plans():
    """Of fixed duties and of chosen fleets: flat, on hills, and with batteries that charge more slowly when full."""
    plans = []
    for seed in range(30):
        for case in (
            random_instance(seed, "physical", changing_prices=seed % 2, share_pads=True, duties=3),
            random_instance(seed, "paper"),
            random_timetable(seed),
        ):
            case = on_hills(case, seed, slows=seed % 2) if seed % 3 == 0 else case
            with suppress(NoPlanError):
                plans.append((seed, case, solve(case, Search(iterations=100, bound=False))))
    return [each for each in plans if each[2].plan.vehicles]


def test_with_no_noise_a_valid_plan_never_fails(random_plans):
    assert sum(bool(solved.plan.sites) for _, _, solved in random_plans) > 20
    for seed, case, solved in random_plans:
        trial = Trial(case, *solved, Noise())
        outcomes = np.r_[trial.run(10, seed, FRESH_DAYS).ravel(), trial.design_day(trial.schedule)]
        assert not (failures(outcomes).any() or outcomes["late_departures"].any()), seed


def test_it_agrees_with_the_reference_on_the_same_random_numbers(random_plans):
    rows = []
    for seed, case, solved in random_plans:
        trial = Trial(case, *solved, Noise(delay_s=60, energy_spread=0.15, hold_s=100 * (seed % 3)))
        days = trial.days(seed, FRESH_DAYS, 0)
        for schedule in (trial.schedule, trial.schedule._replace(pads=np.minimum(trial.schedule.pads, seed % 2))):
            found = np.array(outcomes_of(schedule, days, 8).tolist())
            expected = np.array([reference_day(trial, schedule, days, day) for day in range(8)])
            assert found == pytest.approx(expected, abs=1e-3, nan_ok=True), seed
            rows += list(found.reshape(-1, 3))
    assert (np.count_nonzero(np.nan_to_num(rows), axis=0) > 10).all()  # each outcome occurs


def test_threads_change_nothing_and_seeds_and_streams_do():
    trial, _ = shuttles(60, 70)
    trial.noise = Noise(delay_s=120, energy_spread=0.1)
    first = trial.run(130, 5, FRESH_DAYS)
    trial.threads = 3
    assert trial.run(130, 5, FRESH_DAYS).tobytes() == first.tobytes()
    for other in (trial.run(130, 6, FRESH_DAYS), trial.run(130, 5, SEARCH_DAYS)):
        assert (failures(other) != failures(first)).any()


def test_days_that_are_driven_again_are_the_same_days():
    trial, _ = shuttles(60, 70)
    trial.noise, numbers = Noise(delay_s=120, energy_spread=0.1), np.array([0, 3, 24, 25, 99, 129])
    schedules = [trial.schedule, trial.with_pads(0, 0)]
    for schedule, again in zip(schedules, trial.run_again(numbers, 5, SEARCH_DAYS, schedules), strict=True):
        expected = trial.run(130, 5, SEARCH_DAYS, schedule)[numbers]
        assert failures(expected).any()
        np.testing.assert_array_equal(again["failed_s"], expected["failed_s"])


def test_the_noise_has_the_spread_that_is_asked_for():
    trial, _ = shuttles(60, 70)
    trial.noise = Noise(delay_s=100, common_share=0.4, energy_spread=0.08)
    blocks = [trial.days(0, FRESH_DAYS, block) for block in range(200)]
    delays_s = np.concatenate([days.delays_s for days in blocks])
    assert delays_s.std() == pytest.approx(100, rel=0.03)
    assert np.corrcoef(delays_s.T)[0, 3] == pytest.approx(0.4, abs=0.04)
    assert np.std([days.factors for days in blocks]) == pytest.approx(0.08, rel=0.03)


def test_a_late_bus_loses_its_charge():
    trial, _ = shuttles(60)
    assert not failures(one_day(trial, [119, 0]))
    # Five minutes late, it gets 5 of its 8 kWh. Its reserve begins after 7 km, at 14 minutes.
    assert one_day(trial, [300, 0]).tolist() == [(pytest.approx((90 + 14) * 60), 1, 0)]
    patient, _ = shuttles(60, hold_s=300)
    (outcome,) = one_day(patient, [300, 0])
    assert np.isnan(outcome["failed_s"]) and outcome["late_departures"] == 1


def test_two_buses_want_one_pad():
    trial, solved = shuttles(60, 66)
    assert [site.pads for site in solved.plan.sites] == [1]
    assert not failures(one_day(trial, [0, 0, 0, 0])).any()
    # The first comes a minute late, and has 7 kWh when the second, which has booked the pad, takes over.
    first, second = one_day(trial, [60, 0, 0, 0])
    assert np.isnan(second["failed_s"])
    assert first["failed_s"] == pytest.approx((90 + 18) * 60)


def test_a_pad_is_out():
    trial, solved = shuttles(60, 61)
    (outage,) = stress_of(trial, *solved, days=20, seed=0).outages
    assert [site.pads for site in solved.plan.sites] == [2]
    assert (outage.reliability, outage.vehicles_on_reserve, outage.trips_lost) == (0, 2, 2)
    assert outage.trips_lost_with_one_pad_out == 1


def test_the_interval_covers_the_true_share_when_vehicles_fail_together():
    draw, covered = np.random.default_rng(0), 0
    for _ in range(300):
        is_bad_day = draw.random((500, 1)) < 0.1
        low, high = interval(is_bad_day & (draw.random((500, 40)) < 0.5), 1.96)
        covered += low <= 0.95 <= high
    assert 0.92 < covered / 300 < 0.99
