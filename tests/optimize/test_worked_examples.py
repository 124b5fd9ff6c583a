from dataclasses import replace

import numpy as np
import pytest

from coilplan import InputError, NoPlanError
from coilplan.optimize.check.replay import replay
from coilplan.optimize.instance import PRESETS, Body, Lane, Margins, Pass, Prices, Rules, Segment, Site, TripSpan, Way
from coilplan.optimize.solve import Search, valid_start
from tests.hills import roadway
from tests.small import PAPER, PHYSICAL, VAN, best, direct, duty, instance, with_site

# 8 km out, a stay, 8 km back: the van needs 6 kWh, which a 60 kW pad gives in 6 minutes.
OUT_AND_BACK = [with_site(direct(8)), (direct(8),)]
SITE = Site("S", cost=5, power_kw=60, pad_cost=2, max_pads=3)


def pair(stay_min, site=SITE, **more):
    times_s = [0, 60 + 60 * stay_min, 120 + 60 * stay_min]
    return instance(OUT_AND_BACK, [duty(name, [0, 1], times_s) for name in "AB"], [site], **more)


@pytest.mark.parametrize(("stay_min", "pads"), [(12, 1), (11, 2)])
def test_a_second_pad_is_bought_only_when_staggering_cannot_do(stay_min, pads):
    plan = best(pair(stay_min))
    assert [site.pads for site in plan.sites] == [pads]
    assert plan.total_cost == pytest.approx(5 + 2 * (pads - 1) + 2 * (6 * 0.3 + 10 * 0.2))


def test_aligning_holds_the_pad():
    assert best(pair(13, rules=replace(PHYSICAL, align_s=60))).sites[0].pads == 2
    assert best(pair(14, rules=replace(PHYSICAL, align_s=60))).sites[0].pads == 1


def test_the_grid_limit_keeps_two_pads_from_working_at_once():
    with pytest.raises(NoPlanError, match="no free pad"):
        best(pair(11, replace(SITE, grid_kw=100)))
    slow = replace(VAN, max_charge_kw=50)
    assert best(pair(11, replace(SITE, grid_kw=100), vehicles=[slow])).sites[0].pads == 2


def test_charging_moves_into_the_cheap_hour():
    prices = Prices(((0, 0.5), (3600, 0.25), (7200, 0.5)), depot=0.2)
    plan = best(instance(OUT_AND_BACK, [duty("A", [0, 1], [0, 10_000, 10_060])], [SITE], prices=prices))
    (charge,) = plan.vehicles[0].charges
    assert 3600 <= charge.start_s < charge.end_s <= 7200
    assert plan.costs.road_energy == pytest.approx(6 * 0.25)


def test_a_vehicle_fills_up_when_the_road_is_cheaper_than_the_depot():
    plan = best(pair(30, prices=Prices(((0, 0.09),), depot=0.2), rules=replace(PHYSICAL, efficiency=0.9)))
    assert [sum(charge.energy_kwh for charge in vehicle.charges) for vehicle in plan.vehicles] == pytest.approx([8, 8])
    assert (plan.costs.road_energy, plan.costs.depot_energy) == pytest.approx((2 * 8 / 0.9 * 0.09, 2 * 8 * 0.2))


def through_a_stop(segment_cost, sites=()):
    """One segment ends the first leg and begins the second: 30 s each, at 360 kW."""
    first = Way(8000, 60, (Pass(0, 0, 7900, 30, 100, 30),))
    links = [with_site(first) if sites else (first,), (Way(8000, 60, (Pass(0, 0, 0, 0, 100, 30),)),)]
    return instance(
        links, [duty("A", [0, 1], [0, 600, 660])], sites, [Lane("L", 1, 360, (Segment(200, segment_cost),))]
    )


def test_a_lane_through_a_stop_charges_on_both_legs():
    charges = best(through_a_stop(1)).vehicles[0].charges
    assert [(charge.leg, charge.start_s, charge.energy_kwh) for charge in charges] == [(0, 30, 3), (1, 600, 3)]


@pytest.mark.parametrize(("segment_cost", "lanes"), [(3.9, 1), (4.1, 0)])
def test_a_lane_wins_when_it_is_cheap_enough(segment_cost, lanes):
    plan = best(through_a_stop(segment_cost, [SITE]))
    assert (len(plan.lanes), len(plan.sites)) == (lanes, 1 - lanes)
    assert plan.optimal


def test_vehicle_types_have_their_own_needs():
    types = [VAN, replace(VAN, name="big", max_kwh=30, start_kwh=30, end_kwh=16, auxiliary_kw=60)]
    case = pair(30, vehicles=types)
    plan = best(replace(case, duties=(case.duties[0], replace(case.duties[1], vehicle=1))))
    assert [vehicle.charges[0].energy_kwh for vehicle in plan.vehicles] == pytest.approx([6, 16 + 2 + 16 - 30])


@pytest.mark.parametrize(("status", "cost"), [("existing", 2), ("required", 7)])
@pytest.mark.parametrize("method", ["ils", "mip"])
def test_known_chargers_are_kept_and_priced(status, cost, method):
    case = pair(11, replace(SITE, status=status))
    if method == "mip":
        case, cost = replace(case, rules=replace(PHYSICAL, share_pads=False)), cost - 2
    plan = best(case, method=method)
    assert plan.costs.sites == cost
    assert plan.lower_bound <= plan.total_cost


def too_long(rules):
    """Two trips of 4 km, each 2 km from the depot, and no charger."""
    trips = (TripSpan("t1", 1, 2, 0, 0), TripSpan("t2", 3, 4, 0, 0))
    links = [(direct(2),), (direct(4),), (direct(0, 0),)]
    return instance(
        links, [duty("7", [0, 1, 2, 1, 0], [0, 60, 120, 120, 180, 240], trips=trips, label="line 3")], rules=rules
    )


@pytest.mark.parametrize("rules", [PHYSICAL, PAPER])
def test_a_duty_that_cannot_be_served_is_explained(rules):
    with pytest.raises(NoPlanError) as error:
        best(too_long(rules))
    assert 'Duty 7 (line 3) runs out of energy at 00:03, 2.0 kWh short before "Stop 5"' in str(error.value)
    assert "battery_kwh to 12 or more" in str(error.value)


@pytest.mark.parametrize("rules", [PHYSICAL, PAPER])
def test_by_default_it_is_split(rules):
    case = too_long(rules)
    plan = best(case, split_duties=True)
    assert [(vehicle.id, vehicle.trips) for vehicle in plan.vehicles] == [("7/1", ["t1"]), ("7/2", ["t2"])]
    assert [(split.duty, split.extra_vehicles) for split in plan.splits] == [("7", 1)]
    del plan.vehicles[1]
    assert "driven 0 times" in replay(case, plan).violations[0]


def test_a_trip_that_no_vehicle_can_run_is_left_out():
    case = too_long(PHYSICAL)
    longer = replace(case.duties[0], links=case.duties[0].links.copy())
    longer.links[3] = 3
    plan = best(replace(case, links=(*case.links, (direct(7),)), duties=(longer,)), split_duties=True)
    assert [vehicle.trips for vehicle in plan.vehicles] == [["t1"]]
    assert [entry.trip for entry in plan.left_out] == ["t2"]


def test_a_timetable_that_cannot_be_kept_is_refused():
    with pytest.raises(InputError, match=r'cannot leave "Stop 1".*30 s late'):
        best(instance([(direct(1),)], [duty("A", [0], [0, 30])]))


@pytest.mark.parametrize(
    ("method", "case", "text"),
    [
        ("paper", pair(12), "rules.preset=paper"),
        ("ils", pair(12, rules=Rules(PRESETS["paper"])), "whole_steps"),
    ],
)
def test_a_method_says_what_it_cannot_do(method, case, text):
    with pytest.raises(InputError, match=text):
        best(case, method=method)


@pytest.mark.parametrize("method", ["ils", "mip"])
def test_going_by_a_site_for_a_lane_needs_no_time_to_align(method):
    by_site = Way(2200, 110, (Pass(0, 0, 500, 30, 500, 30),), site=0, there_m=1500, there_s=80)
    links = [(direct(6),), (direct(2), by_site), with_site(direct(1), 1), (direct(4),)]
    day = duty("V", [0, 1, 2, 3], [0, 60, 180, 480, 540])
    sites, lane = [Site("S", 0.1, 100), Site("T", 50, 200)], Lane("L", 0.1, 600, (Segment(500, 0.1),))
    plan = best(instance(links, [day], sites, [lane], replace(PHYSICAL, align_s=20)), method=method)
    assert plan.total_cost == pytest.approx(3.44)


@pytest.mark.parametrize("method", ["ils", "mip"])
@pytest.mark.parametrize("late_s", [0, 60])
def test_time_to_align_forces_no_stay_that_would_shorten_a_later_one(method, late_s):
    by_site = Way(2200, 120, (Pass(0, 0, 500, 30, 500, 30),), site=0, there_m=1500, there_s=80)
    over_a_dear_lane = Way(6500, 60, (Pass(1, 0, 500, 10, 500, 30),))
    links = [(direct(6),), (direct(2), by_site), with_site(direct(1), 1), (over_a_dear_lane,)]
    day = duty("V", [0, 1, 2, 3], [0, 60, 180, 300, 360], np.array([0, 0, late_s, 0, 0]))
    lanes = [Lane(name, cost, 600, (Segment(500, 0.1),)) for name, cost in (("L", 0.1), ("M", 50))]
    rules = replace(PHYSICAL, align_s=20, share_pads=False)
    plan = best(instance(links, [day], [Site("S", 0.1, 10), Site("T", 0.1, 72)], lanes, rules), method=method)
    assert ([lane.id for lane in plan.lanes], plan.optimal) == (["L"], True)


@pytest.mark.parametrize("method", ["ils", "mip"])
def test_going_by_a_site_around_a_summit_needs_no_time_to_align(method):
    links = [with_site(direct(6, 400), 0), (direct(2, 120), Way(2200, 130, site=1, there_m=1100, there_s=65))]
    bus = replace(VAN, kwh_per_km=0.0, body=Body(10000, 0, 0.02, 0.5, 0.9, 0.9), max_kwh=6, start_kwh=6)
    sites = [Site("Dear", 50, 200), Site("Owned", 1, 200, status="existing")]
    case = instance(links, [duty("V", [0, 1], [0, 600, 740])], sites, [], replace(PHYSICAL, align_s=20), vehicles=[bus])
    level, over, around = [(0, 0), (6000, 0)], [(0, 0), (1000, 130), (2000, -130)], [(0, 0), (2200, -130)]
    plan = best(replace(case, roadway=roadway([level, level, over, around])), method=method)
    assert ([site.id for site in plan.sites], plan.optimal) == (["Owned"], True)


def test_a_wait_that_moves_a_lane_into_a_cheap_hour_is_kept():
    links = [with_site(direct(6)), (Way(2000, 60, (Pass(0, 0, 500, 15, 500, 30),)),)]
    day, lane = duty("V", [0, 1], [0, 60, 120], np.array([0, 240, 240])), Lane("L", 0.1, 600, (Segment(500, 0.1),))
    prices = Prices(((0, 0.5), (300, 0.05)), depot=0.2)
    plan = best(instance(links, [day], [Site("S", 0.1, 30, status="existing")], [lane], prices=prices))
    assert plan.total_cost == pytest.approx(0.2 + 5 * 0.05 + 3 * 0.2)  # the lane, its 5 kWh, and the night's 3


def test_the_replay_refuses_a_negative_margin():
    case = pair(12)
    plan = best(case).model_copy(update={"margins": Margins(energy_share=-0.5)})
    assert "negative margin" in replay(case, plan).violations[0]


def test_the_replay_refuses_pads_that_throttle_to_share_the_grid():
    plan = best(pair(11))
    for vehicle in plan.vehicles:
        vehicle.charges = [vehicle.charges[0].model_copy(update={"start_s": 60.0, "end_s": 720.0})]
    assert not replay(pair(11), plan).violations
    assert "over its grid limit" in replay(pair(11, replace(SITE, grid_kw=90)), plan).violations[0]


def test_a_start_is_kept_at_changed_prices():
    case = pair(12)
    plan, dearer = best(case), replace(case, sites=(replace(SITE, cost=SITE.cost + 5),))
    kept = valid_start(dearer, plan, Search()).plan
    assert kept.total_cost == pytest.approx(plan.total_cost + 5)
    assert not replay(dearer, kept).violations
