"""The physical model against hand calculation, and the solvers against enumeration where legs give energy back."""

import math
from dataclasses import replace

import numpy as np
import pytest

from coilplan import NoPlanError
from coilplan.optimize.check.replay import replay
from coilplan.optimize.fleet.assembly import fixed_cost
from coilplan.optimize.instance import Body, Climate, Margins, Prices, Site, VehicleType, Weather
from coilplan.optimize.solve import Search, solve
from tests import enumeration
from tests.fleet_enumeration import Enumeration
from tests.hills import on_hills, roadway
from tests.small import best, direct, duty, instance, random_instance, with_site
from tests.timetables import random_timetable

# 10 t without drag. At 10 km/h it halts 6 times in 10 km, from 30 km/h.
CART = VehicleType("cart", 100, 0, 100, 100, 0, 0.0, body=Body(10_000, 0, 0.01, 0.0, 0.8, 0.5))
WEIGHT_N, RAMPS_M = 98_100, 6 * (30 / 3.6) ** 2 / 2


def hill(*legs, vehicle=CART):
    """One duty; each leg has 10 km and an hour, and is given by its heights at even distances."""
    profiles = [list(zip(np.linspace(0, 10_000, len(own)), own, strict=True)) for own in legs]
    day = duty("V", range(len(legs)), 3600 * np.arange(len(legs) + 1))
    return replace(instance([(direct(10, 3600),)] * len(legs), [day], vehicles=[vehicle]), roadway=roadway(profiles))


def charges_kwh(case):
    return [kwh for _, kwh in replay(case, best(case, iterations=10)).traces["V"].curve]


def test_a_climb():
    steady_n = WEIGHT_N * (0.01 + 0.05)
    pulling_j = (steady_n * (10_000 - RAMPS_M) + 10_000 * RAMPS_M) / 0.8
    braking_j = (10_000 - steady_n) * RAMPS_M * 0.5
    assert 100 - charges_kwh(hill([0, 500]))[-1] == pytest.approx((pulling_j - braking_j) / 3.6e6)


def test_a_descent_charges_only_a_battery_with_room():
    steady_n = WEIGHT_N * (0.05 - 0.01)
    gained_j = (steady_n * (10_000 - RAMPS_M) + 10_000 * RAMPS_M) * 0.5 - (10_000 - steady_n) * RAMPS_M / 0.8
    assert charges_kwh(hill([500, 0], vehicle=replace(CART, start_kwh=50)))[-1] == pytest.approx(50 + gained_j / 3.6e6)
    assert charges_kwh(hill([500, 0], [0, 500]))[-2:] == pytest.approx(charges_kwh(hill([0, 500])))


def test_a_summit_between_two_stops_must_be_crossed():
    over_kwh = charges_kwh(hill([0, 500, 0]))
    top_kwh, end_kwh = min(over_kwh), over_kwh[-1]
    assert top_kwh < end_kwh - 5
    assert top_kwh == pytest.approx(charges_kwh(hill([0, 1000]))[-1] / 2 + 50)
    assert charges_kwh(hill([0, 500, 0], vehicle=replace(CART, min_kwh=top_kwh - 0.01))) == pytest.approx(over_kwh)
    with pytest.raises(NoPlanError, match="runs out of energy"):
        best(hill([0, 500, 0], vehicle=replace(CART, min_kwh=top_kwh + 0.01)))


def test_the_replay_sees_a_summit_and_a_full_battery():
    case = hill([500, 0, 500, 200])
    plan, lowest_kwh = best(case), min(charges_kwh(case))
    (violation,) = replay(replace(case, vehicles=(replace(CART, min_kwh=lowest_kwh + 0.01),)), plan).violations
    assert f"falls to {lowest_kwh:.2f} kWh" in violation


def test_no_closed_loop_gains_energy():
    draw = np.random.default_rng(0)
    for _ in range(200):
        body = Body(draw.uniform(1e3, 3e4), 0, draw.uniform(1e-4, 0.01), draw.uniform(0, 6), *draw.uniform(0.3, 1, 2))
        heights = draw.uniform(0, 400, 7).tolist()
        case = hill(heights[:4], [*heights[3:], heights[0]], vehicle=replace(CART, body=body))
        assert case.energy(case.vehicles[0]).use_kwh.sum() > 0


def test_the_worst_day_is_served_and_the_mean_day_is_paid():
    heated = replace(CART, climate=Climate("resistive", 1.0, 2.0))
    driving_kwh = 100 - charges_kwh(hill([0, 0]))[-1]
    for weather, design_kw in ((Weather(13, -2, 27), 20), (Weather(13, 8, 37), 30)):
        case = replace(hill([0, 0], vehicle=heated), weather=weather)
        assert charges_kwh(case)[-1] == pytest.approx(100 - driving_kwh - design_kw)
        assert best(case).total_cost == pytest.approx(0.2 * (driving_kwh + 5))
    assert best(case.with_margins(Margins(0.5, 60))).total_cost == pytest.approx(0.2 * (driving_kwh + 5))


def test_no_plan_counts_on_power_that_the_battery_would_not_take():
    van = VehicleType("van", 100, 0, 100, 100, 0, 1, max_charge_kw=100, taper_kwh=80, full_kwh=100)
    links, day = [with_site(direct(30)), (direct(80),)], duty("V", [0, 1], [0, 1860, 1920])
    case = instance(links, [day], [Site("S", 1, 55)], prices=Prices(((0, 0.1),), depot=0.2), vehicles=[van])
    plan = best(case)
    (charge,) = plan.vehicles[0].charges
    assert charge.energy_kwh == pytest.approx(20)  # it takes 55 kW up to 90 kWh
    # In the further 490.9 s the power decays at 4.5 an hour.
    slow_kwh = 55 / 4.5 * (1 - math.exp(-4.5 * (0.5 - 20 / 55)))
    for more_kwh, is_refused in ((slow_kwh - 0.01, False), (slow_kwh + 0.01, True)):
        plan.vehicles[0].charges = [
            charge.model_copy(update={"start_s": 60, "end_s": 1860, "energy_kwh": 20 + more_kwh})
        ]
        assert any("where S gives" in text for text in replay(case, plan).violations) == is_refused
    assert plan.lower_bound < plan.total_cost - 0.1 * slow_kwh


def test_layouts_bounds_and_the_mip_agree_with_enumeration():
    solved = 0
    for seed in range(30):
        case = on_hills(random_instance(seed, "physical", windows=False, duties=1), seed)
        optimum = enumeration.optimum(case) + fixed_cost(case, case.duties)
        if optimum == math.inf:
            with pytest.raises(NoPlanError):
                best(case, iterations=500)
            continue
        plan, solved = best(case), solved + 1
        assert plan.lower_bound <= optimum + 1e-6, seed
        assert plan.total_cost == pytest.approx(optimum, abs=1e-6), seed
        assert best(case, method="mip").total_cost == pytest.approx(optimum, abs=1e-5), seed
    assert solved > 12


def test_plans_with_slowing_batteries_pass_the_replay_and_their_bounds_hold():
    plans = 0
    for seed in range(80):
        case = on_hills(random_instance(seed, "physical", changing_prices=seed % 2, share_pads=True), seed, slows=True)
        try:
            plans += best(case, iterations=500).lower_bound is not None
        except NoPlanError:
            continue
    assert plans > 20


def test_the_fleet_search_and_its_bound_agree_with_enumeration():
    equal = []
    for seed in range(24):
        case = on_hills(random_timetable(seed, trips=5), seed)
        exact, plan = Enumeration(case), solve(case, Search(iterations=1000)).plan
        if exact.cost == math.inf:
            assert plan.left_out, seed
            continue
        assert not plan.left_out and (plan.lower_bound or 0) - 1e-6 <= exact.cost <= plan.total_cost + 1e-6, seed
        assert plan.total_cost <= 1.005 * exact.cost, seed
        equal.append(plan.total_cost == pytest.approx(exact.cost))
        solve(on_hills(random_timetable(seed), seed, slows=True), Search(iterations=100))  # it raises on a false plan
    assert len(equal) > 15 and np.mean(equal) >= 0.85
