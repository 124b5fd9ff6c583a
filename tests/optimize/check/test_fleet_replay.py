"""The replay of plans that hold their duties. The valid ones come from enumeration or are written out."""

import math
import time
from collections import Counter
from dataclasses import replace
from functools import cache

import pytest

from coilplan.optimize.check.replay import replay
from coilplan.optimize.instance import PLUG_ID, Lane, Plug, Prices, Segment, Site
from coilplan.optimize.plan import BuiltSite, Charge, Costs, LeftOut, Part, Plan, Split, Vehicle
from tests.fleet_enumeration import Enumeration
from tests.small import PAPER, PHYSICAL
from tests.timetables import UNSHARED, Departure, bus, random_timetable, timetable

PLACES = {"Depot": 0, "A": 1, "B": 11, "Far": 14}
OUT, BACK = Departure("out", "A B", 60), Departure("back", "B A", 100)
NOON = Departure("noon", "A B", 240)
PAD = Site("S", 5, 60)


def town(departures=(OUT, BACK), battery_kwh=50, **more):
    return timetable(PLACES, departures, more.pop("vehicles", [bus(battery_kwh)]), **more)


def written(case, *duties, left_out=(), reason="It is too long.", splits=None, **fields):
    """A plan with these duties, each a string of trip ids, at the cost that the replay finds."""
    table, vehicles = case.chaining.table, []
    waiting = list(table.trips)
    for number, duty in enumerate(duties):
        trips = [waiting.pop([trip.id for trip in waiting].index(name)) for name in duty.split()]
        own = {
            "id": f"V{number}",
            "trips": duty.split(),
            "starts_s": [trip.start_s for trip in trips],
            "type": "bus",
            "battery_kwh": case.vehicles[0].battery_kwh,
            "depot": 0 if case.chooses_fleet and not table.depots_assumed else None,
            "service_km": sum(case.links[k][0].length_m for t in trips for k in table.courses[t.course].links) / 1000,
        }
        vehicles.append(Vehicle(**own | fields))
    plan = Plan(
        total_cost=0,
        vehicles=vehicles,
        left_out=[LeftOut(trip=trip, reason=reason) for trip in left_out],
        splits=[Split(duty=name, extra_vehicles=extra, reason=reason) for name, extra in (splits or {}).items()],
    )
    plan.total_cost = replay(case, plan).costs.total
    return plan


def found(case, *duties, **more):
    return "\n".join(replay(case, written(case, *duties, **more)).violations)


def plugged(energy_kwh, leg=5, start_min=132, end_min=192):
    return [Charge(leg=leg, charger=PLUG_ID, start_s=60 * start_min, end_s=60 * end_min, energy_kwh=energy_kwh)]


@cache
def optima():
    cases = [random_timetable(seed, depots_assumed=seed % 8 == 7) for seed in range(40)]
    return [(case, best.plan()) for case in cases if (best := Enumeration(case)).cost < math.inf]


def test_enumerated_optima_are_valid_at_their_cost():
    seen = Counter()
    for case, plan in optima():
        driven = replay(case, plan)
        assert driven.violations == []
        assert driven.costs.total == pytest.approx(plan.total_cost, abs=1e-6)
        seen.update({draw.charge.charger[0] for draw in driven.draws} | {"cut" for _ in plan.splits})
    assert min(seen[kind] for kind in ("S", "L", PLUG_ID[0], "cut")) >= 2


def setting(**fields):
    return lambda plan: plan.vehicles.__setitem__(0, plan.vehicles[0].model_copy(update=fields))


def reverse(plan):
    longest = max(plan.vehicles, key=lambda vehicle: len(vehicle.trips))
    longest.trips.reverse()
    longest.starts_s.reverse()


# damage: (how to do it, what the replay must say)
DAMAGE = {
    "no vehicle": (lambda plan: plan.vehicles.pop(), "neither run nor listed"),
    "double vehicle": (lambda plan: plan.vehicles.append(plan.vehicles[0]), "run more than once"),
    "double id": (lambda plan: plan.vehicles.append(plan.vehicles[0]), "2 vehicles have the id V1"),
    "unknown type": (setting(type="tram"), "which this study does not have"),
    "no type": (setting(type=None), "names no type"),
    "unknown battery": (setting(battery_kwh=1234.0), "has a battery of 1234 kWh"),
    "no battery": (setting(battery_kwh=None), "no battery"),
    "unknown depot": (setting(depot=2), "has depot 2"),
    "negative depot": (setting(depot=-1), "has depot -1"),
    "unknown trip": (lambda plan: plan.vehicles[0].trips.__setitem__(0, "?"), "which this study does not have"),
    "other start": (lambda plan: plan.vehicles[0].starts_s.__setitem__(0, 1e300), "which this study does not have"),
    "no starts": (setting(starts_s=[]), "and 0 start(s)"),
    "more starts": (lambda plan: plan.vehicles[0].starts_s.append(0), "start(s)"),
    "no trips": (setting(trips=[], starts_s=[]), "runs no trip"),
    "reversed": (reverse, "trip t"),
    "visit at the end": (lambda plan: plan.vehicles[0].depot_visits.append(len(plan.vehicles[0].trips) - 1), "visit"),
    "visit before": (setting(depot_visits=[-1]), "depot visit"),
    "double visit": (setting(depot_visits=[0, 0]), "depot visit twice"),
    "service km": (setting(service_km=0.0), "km in service"),
    "endless charge": (setting(charges=plugged(1, 1, -1e306, 1e306)), "on another day"),
    "run and left out": (lambda plan: plan.left_out.append(LeftOut(trip="t0", reason="")), "more often than"),
    "unknown block": (lambda plan: plan.splits.append(Split(duty="?", extra_vehicles=1, reason="")), "no block"),
    "cost": (lambda plan: setattr(plan, "total_cost", plan.total_cost + 0.01), "adds up"),
    "parts": (lambda plan: setattr(plan, "costs", Costs(drivers=plan.total_cost)), "costs.vehicles"),
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_each_damage_is_found_in_every_plan(damage):
    do, text = DAMAGE[damage]
    for case, plan in optima():
        if len(plan.vehicles) < len(case.chaining.types):
            broken = plan.model_copy(deep=True)
            do(broken)
            assert text in "\n".join(replay(case, broken).violations)


def test_the_whole_cost_of_a_day_with_a_depot_visit():
    prices = Prices(((0, 0.3), (162 * 60, 0.5)), depot=0.2, per_km=0.1, per_empty_km=0.05, driver_per_hour=6)
    sizes = [bus(20, receiver_cost=7), bus(40, receiver_cost=7)]
    rules = replace(UNSHARED, efficiency=0.5, align_s=60)
    case = town([OUT, BACK, NOON], vehicles=sizes, plug=Plug(10, 3), prices=prices, rules=rules)
    plan = written(case, "out back noon", battery_kwh=40, depot_visits=[1], charges=plugged(10), receiver=False)
    driven = replay(case, plan)
    assert driven.violations == []
    # 44 km, 14 of them empty; out from 00:58 to 04:52, and at the depot from 02:12 to 03:58.
    parts = Costs(depot_energy=4 + 0.2 * 34, vehicles=100, batteries=40, plugs=3, drivers=12.8, distance=4.4 + 0.7)
    assert driven.costs.model_dump() == pytest.approx(parts.model_dump())
    duty = driven.traces["V0"].duty
    assert (duty.vehicle, duty.receiver, duty.depot_legs) == (1, False, (5,))
    assert [(draw.grid_kwh, draw.cost) for draw in driven.draws] == [(10, pytest.approx(4))]
    plan.vehicles[0].receiver = True
    assert replay(case, plan).costs.receivers == 7


@pytest.mark.parametrize(
    ("charges", "vehicle", "text"),
    [
        (plugged(10.1), bus(40), "where its plug gives 10"),
        (plugged(10), bus(40, max_charge_kw=9), "where its plug gives 9"),
        (plugged(5, start_min=131), bus(40), "before it can"),
        (plugged(5, end_min=239), bus(40), "late"),
        (plugged(1, 2, 90, 100), bus(50), "outside a depot visit"),
        ([plugged(5)[0].model_copy(update={"charger": "S"})], bus(50), "during a depot visit"),
        (plugged(3), bus(40), "under its limit"),
    ],
)
def test_the_plug_has_limits(charges, vehicle, text):
    case = town([OUT, BACK, NOON], vehicles=[vehicle], plug=Plug(10))
    assert text in found(case, "out back noon", depot_visits=[1], charges=charges)


def test_chargers_need_a_receiver():
    case = town(battery_kwh=15, sites=[(PAD, "B")])
    plan = Enumeration(case).plan()
    assert plan.sites and not replay(case, plan).violations
    plan.vehicles[0].receiver = False
    assert "without a receiver" in replay(case, plan).violations[0]
    case = town(lanes=[(Lane("L", 0, 100, (Segment(100, 0, "existing"),)), "A B")])
    plan = Enumeration(case).plan()
    assert not plan.vehicles[0].receiver and not replay(case, plan).violations
    plan.vehicles[0].receiver = True
    assert "without charging" in replay(case, plan).violations[0]


def test_any_number_of_pads_is_a_violation():
    case = town(sites=[(PAD, "B")])
    plan = written(case, "out back").model_copy(update={"sites": [BuiltSite(id="S", pads=10**400)]})
    assert "may not be built" in replay(case, plan).violations[0]


AGAIN = Departure("again", "A B", 115)  # 25 minutes after OUT, with a run of 20
BLOCK = [OUT._replace(block="b"), BACK._replace(block="b")]


@pytest.mark.parametrize(
    ("case", "duty", "fields", "text"),
    [
        (town([OUT, AGAIN], layover_s=300), "out again", {}, ""),
        (town([OUT, AGAIN], layover_s=301), "out again", {}, "1500 s for a connection that needs 1501 s"),
        (town([OUT, AGAIN], max_empty_km=9), "out again", {}, "has no empty run"),
        (town([OUT, BACK._replace(line="2")]), "out back", {}, ""),
        (town([OUT, BACK._replace(line="2")], interlining=False), "out back", {}, "another line"),
        (town([BLOCK[0], BLOCK[1]._replace(line="2")], layover_s=999), "out back", {}, ""),
        (town(BLOCK, successors=(-1, -1), layover_s=999), "out back", {}, "a connection that needs"),
        (town([OUT, BACK._replace(type="van")], vehicles=[bus(50), bus(50, "van")]), "out back", {}, 'type "van"'),
        (town([BACK, NOON], depot_stay_s=6360), "back noon", {"depot_visits": [0]}, ""),
        (town([BACK, NOON], depot_stay_s=6361), "back noon", {"depot_visits": [0]}, "a depot visit that needs"),
        (town([BACK, NOON], layover_s=6361), "back noon", {"depot_visits": [0]}, "a depot visit that needs"),
        (town([BACK, NOON._replace(start_min=134)]), "back noon", {"depot_visits": [0]}, "needs 241 s"),
        (town(), "out back", {"depot": None}, "names no depot"),
        (town([OUT], depots=["Depot", "Far"], depots_assumed=True), "out", {}, ""),
        (town([OUT], depots=["Depot", "Far"], depots_assumed=True), "out", {"depot": 0}, "no run between its depot"),
        (
            town([OUT, NOON], depots=["Depot", "Far"], depots_assumed=True),
            "out noon",
            {"depot_visits": [0]},
            "leaves from another",
        ),
        (town([BACK, NOON], duties={"D": ["back", "noon"]}), "back noon", {"depot_visits": [0]}, "visits the depot"),
        (town([OUT], depots=["Depot", "Far"], duties={"D": ["out"]}), "out", {"depot": 1}, "nearest depots"),
        (town([OUT, BACK._replace(start_min=1466)]), "out back", {}, ""),
        (town([OUT, BACK._replace(start_min=1467)]), "out back", {}, "more than a day"),
        (town([OUT, BACK._replace(start_min=1467)], duties={"D": ["out", "back"]}), "out back", {}, ""),
        (town([OUT, BACK._replace(start_min=1406)], plug=Plug(22)), "out back", {}, ""),
        (town([OUT, BACK._replace(start_min=1406)], plug=Plug(21)), "out back", {}, "needs 22.00 kWh overnight"),
        (town(plug=Plug(99), vehicles=[bus(50, max_charge_kw=0.5)]), "out back", {}, "overnight"),
    ],
)
def test_connections_depots_and_the_night(case, duty, fields, text):
    violations = found(case, duty, **fields)
    assert text in violations and bool(text) == bool(violations)


def test_only_fixed_duties_may_connect_by_the_estimate():
    for duties, valid in ((None, False), ({"D": ["out", "again"]}, True)):
        case = town([OUT, AGAIN], layover_s=400, duties=duties)
        runs = tuple(run._replace(estimate_s=1100) for run in case.chaining.table.empty_runs)
        case = replace(case, chaining=replace(case.chaining, table=replace(case.chaining.table, empty_runs=runs)))
        assert (found(case, "out again") == "") == valid


def test_a_plan_is_judged_by_the_types_as_they_are_now():
    plan = written(town(), "out back")
    violations = "\n".join(replay(town(battery_kwh=5), plan).violations)
    assert 'the type "bus" has 5 kWh' in violations and "under its limit" in violations


@pytest.mark.parametrize(
    ("case", "splits", "text"),
    [
        (town(BLOCK, vehicles=[bus(21), bus(50)], depots=["Far", "Depot"]), {"b": 1}, ""),
        (town(BLOCK, vehicles=[bus(23), bus(50)], depots=["Far", "Depot"]), {"b": 1}, "the smallest battery could"),
        (town(BLOCK, vehicles=[bus(23, end_kwh=2)], depots=["Far"]), {"b": 1}, ""),
        (town([BLOCK[0], BLOCK[1]._replace(start_min=1406)], plug=Plug(21)), {"b": 1}, ""),
        (town([BLOCK[0], BLOCK[1]._replace(start_min=1467)]), {"b": 1}, ""),
        (town(BLOCK, 21), {}, "Block b is cut into 2 pieces"),
        (town(BLOCK, 21), {"b": 2}, "not what the plan's splits say"),
        (town(BLOCK, blocks_are_duties=True), {"b": 1}, ""),
        (town(BLOCK, blocks_are_duties=True), {}, "Duty b is cut into 2 pieces"),
    ],
)
def test_a_cut_is_listed_and_has_a_reason(case, splits, text):
    violations = replay(case, written(case, "out", "back", splits=splits)).violations
    about_cuts = "\n".join(violation for violation in violations if not violation.startswith("Vehicle"))
    assert text in about_cuts and bool(text) == bool(about_cuts)


def test_whole_blocks_and_the_planners_duties():
    assert "splits say" in found(town(BLOCK), "out back", splits={"b": 1})
    assert found(town([BACK._replace(block="b"), NOON._replace(block="b")]), "back noon", depot_visits=[0]) == ""
    two = [OUT._replace(block="one"), BACK._replace(block="two")]
    assert found(town(two), "out back") == ""
    assert "another duty" in found(town(two, blocks_are_duties=True), "out back")


def test_repeats_share_an_id_and_even_a_start():
    case = town([OUT, OUT, OUT._replace(start_min=240)])
    assert found(case, "out", "out out") == ""
    assert "neither run" in found(case, "out", "out")
    assert "run more than once" in found(case, "out", "out", "out", starts_s=[3600])
    twins = town([OUT._replace(block="short"), *BLOCK], blocks_are_duties=True)
    assert found(twins, "out back", "out") == found(twins, "out", "out back") == ""


LONG = Departure("long", "A B A", 60, dwell_min=5.5)  # 22 km from depot to depot, with 5.5 kWh to be had at B


@pytest.mark.parametrize(
    ("more", "reason", "is_true"),
    [
        ({"battery_kwh": 21}, "", True),
        ({"vehicles": [bus(21), bus(23)]}, "", False),
        ({"battery_kwh": 23, "depots": ["Far", "Depot"]}, "", False),
        ({"battery_kwh": 23, "plug": Plug(0.5)}, "", True),
        ({"battery_kwh": 16.8, "sites": [(PAD, "B")]}, "", False),
        ({"battery_kwh": 16.4, "sites": [(PAD, "B")]}, "", True),
        ({"battery_kwh": 16.8, "sites": [(replace(PAD, status="forbidden"), "B")]}, "", True),
        ({"battery_kwh": 16.8, "sites": [(PAD, "B")], "rules": replace(UNSHARED, align_s=30)}, "", True),
        ({"battery_kwh": 16.8, "sites": [(PAD, "B")], "rules": PAPER}, "", True),
        ({"battery_kwh": 17.1, "sites": [(PAD, "B")], "rules": PAPER}, "", False),
        ({"battery_kwh": 18, "sites": [(PAD, "B")], "rules": PHYSICAL}, "", False),
        ({"battery_kwh": 18, "sites": [(PAD, "B")], "rules": PHYSICAL}, "It finds no free pad.", True),
        ({"battery_kwh": 18, "sites": [(PAD, "B")]}, "It finds no free pad.", False),
        ({"battery_kwh": 23, "sites": [(PAD, "B")], "rules": PHYSICAL}, "It finds no free pad.", False),
    ],
)
def test_a_left_out_trip_needs_a_true_reason(more, reason, is_true):
    violations = found(town([LONG], **more), left_out=["long", "one that the build left out"], reason=reason)
    assert violations == ("" if is_true else "Trip long is left out, though a vehicle of its own could run it.")


def test_a_trip_that_no_vehicle_can_run_is_never_called_runnable():
    outcomes = Counter()
    for seed in range(150):
        case = random_timetable(seed, trips=1)
        small = [replace(own, min_kwh=0.55 * own.battery_kwh, end_kwh=0.55 * own.battery_kwh) for own in case.vehicles]
        case = replace(case, vehicles=tuple(small))
        outcomes[Enumeration(case).cost < math.inf, "could run it" in found(case, left_out=["t0"])] += 1
    assert outcomes[False, True] == 0 and min(outcomes[False, False], outcomes[True, True]) > 20


def test_a_plan_of_format_1_names_the_duties():
    case = town(duties={"D": ["out", "back"]})
    named = {"starts_s": [], "type": None, "battery_kwh": None}
    assert found(case, "out back", id="D", **named) == ""
    assert "though a vehicle of its own" in found(case, left_out=["out", "back"])
    plan = written(case, "out", "back", **named)
    for place, vehicle in enumerate(plan.vehicles):
        vehicle.part = Part(duty="D", first_trip=place, end_trip=place + 1)
    assert "Duty D is cut into 2 pieces" in replay(case, plan).violations[0]
    plan.vehicles[1].id = "V0"
    assert "2 vehicles have the id V0" in replay(case, plan).violations[0]
    retyped = replace(case, duties=(replace(case.duties[0], vehicle=1),))
    assert "type that this study does not have" in found(retyped, "out back", id="D", **named)


def test_many_repeats_of_one_trip_are_checked_quickly():
    count = 15_000
    case = town([Departure("t", "A B A", 60 + at / 15, 10) for at in range(count)], 999)
    starts_s = [trip.start_s for trip in case.chaining.table.trips]
    own = {"trips": ["t"] * 30, "type": "bus", "battery_kwh": 999, "depot": 0, "service_km": 600}
    plan = Plan(total_cost=0, vehicles=[Vehicle(id=str(at), starts_s=starts_s[at::500], **own) for at in range(500)])
    began_s = time.process_time()
    assert len(replay(case, plan).violations) == 1  # the cost
    assert time.process_time() - began_s < 5
