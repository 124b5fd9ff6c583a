"""The optimum of a small instance by trying everything. It shares no code with the solvers."""

import itertools
import math
from collections import Counter

import numpy as np
from scipy.optimize import linprog

from coilplan.optimize.instance import NONE
from tests.hills import steps_kwh


def layouts(case):
    """Each layout as (cost, pads of each site, built segments of each lane)."""
    pad_counts = [range(1 + (site.max_pads if case.rules.share_pads else 1)) for site in case.sites]
    subsets = [
        [
            chosen
            for size in range(len(lane.segments) + 1)
            for chosen in itertools.combinations(range(len(lane.segments)), size)
        ]
        for lane in case.lanes
    ]
    for pads, segments in itertools.product(itertools.product(*pad_counts), itertools.product(*subsets)):
        cost = sum(
            site.cost + site.pad_cost * (count - 1) for site, count in zip(case.sites, pads, strict=True) if count
        )
        cost += sum(
            lane.cost + sum(lane.segments[s].cost for s in own)
            for lane, own in zip(case.lanes, segments, strict=True)
            if own
        )
        yield cost, pads, segments


def as_array(pads, segments):
    return np.array([*pads, *(sum(1 << s for s in own) for own in segments)], np.int64)


def optimum(case):
    if not case.rules.share_pads:
        return min(
            cost + sum(duty_optimum(case, duty, *layout) for duty in case.duties) for cost, *layout in layouts(case)
        )
    best, schedules = math.inf, {}
    for cost, pads, segments in sorted(layouts(case)):
        if segments not in schedules:
            schedules[segments] = [
                sorted(physical_schedules(case, d, [1] * len(pads), segments, True)) for d in case.duties
            ]
        usable = [[each for each in own if all(pads[site] for site, _ in each[1])] for own in schedules[segments]]
        best = min(best, _combine(case, usable, pads, cost, Counter(), best))
    return best


def _combine(case, schedules, pads, cost, standing, best):
    if not schedules:
        return cost
    vehicle = case.vehicles[0]
    draws_kw = [
        _rate_kw(case, vehicle, min(site.power_kw, site.grid_kw)) / case.rules.efficiency for site in case.sites
    ]
    rest = sum(own[0][0] if own else math.inf for own in schedules[1:])
    for own_cost, slots in schedules[0]:
        if cost + own_cost + rest >= best:
            break
        if all(
            standing[s, slot] < pads[s] and (standing[s, slot] + 1) * draws_kw[s] <= case.sites[s].grid_kw
            for s, slot in slots
        ):
            best = min(best, _combine(case, schedules[1:], pads, cost + own_cost, standing + Counter(slots), best))
    return best


def duty_optimum(case, duty, pads, segments, waiting=True):
    if case.rules.preset.name == "paper":
        return _paper(case, duty, pads, segments, waiting, 0, duty.earliest_s[0], case.vehicles[0].start_kwh)
    return min((cost for cost, _ in physical_schedules(case, duty, pads, segments, False)), default=math.inf)


def _price(case, time_s):
    return [price for start_s, price in case.planning_prices.road if start_s <= time_s][-1]


def _rate_kw(case, vehicle, power_kw):
    return min(power_kw * case.rules.efficiency, vehicle.max_charge_kw)


def _use(vehicle, length_m, time_s):
    return vehicle.kwh_per_km * length_m / 1000 + vehicle.auxiliary_kw * time_s / 3600


def _ways(case, duty, leg):
    """Each way that the vehicle can take, with its number and what it costs more than the direct one beyond energy."""
    link, first = case.links[duty.links[leg]], case.ways.first_way[duty.links[leg]]
    rests = case.mean_day_rest(case.energy(case.vehicles[0]))
    for number, way in enumerate(link if duty.receiver else [link[0]._replace(passes=())], first):
        km_cost = (case.prices.per_km + case.prices.per_empty_km) * (way.length_m - link[0].length_m) / 1000
        yield way, number, km_cost + rests[number] - rests[first]


def _driving(case, way, start, end):
    """A descent is like a pad whose energy is free."""
    steps = steps_kwh(case, case.vehicles[0], way, start, end)
    runs = [sum(own) for _, own in itertools.groupby(steps, lambda kwh: kwh >= 0)]
    return [("drive", kwh) if kwh >= 0 else ("pad", -kwh, 0.0) for kwh in runs]


def _end_kwh(case, duty):
    vehicle, night_h = case.vehicles[0], 24 - (duty.latest_s[-1] - duty.earliest_s[0]) / 3600
    if not (case.chooses_fleet and case.plug.power_kw):
        return vehicle.end_kwh
    return max(vehicle.end_kwh, vehicle.start_kwh - min(case.plug.power_kw, vehicle.max_charge_kw) * night_h)


def _paper(case, duty, pads, segments, waiting, leg, time_s, charge):
    vehicle = case.vehicles[0]
    if leg == len(duty.links):
        return 0.0 if charge >= vehicle.end_kwh - 1e-9 else math.inf
    best = math.inf
    for way, _, km_cost in _ways(case, duty, leg):
        use = _use(vehicle, way.length_m, way.time_s)
        choices = [(0.0, 0.0, [])] if way.site == way.lane == NONE else []  # (stay, gain, levels on the way)
        if way.site != NONE and pads[way.site]:
            site, there = case.sites[way.site], charge - _use(vehicle, way.there_m, way.there_s)
            gains = [(n * 60, n * _rate_kw(case, vehicle, min(site.power_kw, site.grid_kw)) / 60) for n in range(1, 8)]
            choices = [(stay_s, gain, [there, there + gain]) for stay_s, gain in gains]
        if way.lane != NONE and segments[way.lane]:
            gain, levels = 0.0, []
            for each in way.passes:
                levels.append(charge + gain - _use(vehicle, each.at_m, each.at_s))
                gain += (
                    (each.segment in segments[way.lane])
                    * _rate_kw(case, vehicle, case.lanes[way.lane].power_kw)
                    * each.time_s
                    / 3600
                )
                levels.append(charge + gain - _use(vehicle, each.at_m + each.length_m, each.at_s + each.time_s))
            choices = [(0.0, gain, levels)]
        lead_s = way.passes[0].at_s if way.passes else way.there_s
        starts_s = [time_s + lead_s] + [
            start_s for start_s, _ in case.planning_prices.road if start_s > time_s + lead_s and waiting
        ]
        for (stay_s, gain, levels), start_s in itertools.product(choices, starts_s):
            leave_s, after = (
                max(duty.earliest_s[leg + 1], start_s - lead_s + way.time_s + stay_s),
                charge + gain - use,
            )
            if leave_s <= duty.latest_s[leg + 1] and all(
                vehicle.min_kwh - 1e-9 <= x <= vehicle.max_kwh + 1e-9 for x in [*levels, after]
            ):
                cost = km_cost + case.planning_prices.consumed * use + _price(case, start_s) * gain
                best = min(best, cost + _paper(case, duty, pads, segments, waiting, leg + 1, leave_s, after))
    return best


def physical_schedules(case, duty, pads, segments, every_stay):
    """(cost, slots held) of each choice of ways and stays; amounts come from a linear program."""

    def walk(leg, time_s, events, slots, paid):
        if leg == len(duty.links):
            cost = paid + _cheapest_amounts(case, events, _end_kwh(case, duty))
            yield from [(cost, slots)] if cost < math.inf else []
            return
        vehicle, earliest_s, latest_s = case.vehicles[0], duty.earliest_s[leg + 1], duty.latest_s[leg + 1]
        if leg in duty.depot_legs:
            offer = min(case.plug.power_kw, vehicle.max_charge_kw) / 60
            for end in range(int(max(time_s, earliest_s)) // 60, int(latest_s) // 60 + 1):
                stay = [("pad", offer, _price(case, 60 * m)) for m in range(int(time_s) // 60, end)]
                yield from walk(leg + 1, 60 * end, events + stay, slots, paid)
            return
        for way, number, km_cost in _ways(case, duty, leg):
            own, done = [], (0.0, 0.0)
            for each in (each for each in way.passes if each.segment in segments[each.lane]):
                own += _driving(case, number, done, (each.at_m, each.at_s))
                done = each.at_m + each.length_m, each.at_s + each.time_s
                use = sum(steps_kwh(case, vehicle, number, (each.at_m, each.at_s), done))
                own += [("pad", -use, 0.0)] * (use < 0)
                offer = _rate_kw(case, vehicle, case.lanes[each.lane].power_kw) * each.time_s / 3600
                own += [("lane", max(0.0, use), offer, _price(case, time_s) / case.rules.efficiency)]
            total = way.length_m, way.time_s
            if way.site == NONE and time_s + way.time_s <= latest_s:
                more = own + _driving(case, number, done, total)
                yield from walk(leg + 1, max(earliest_s, time_s + way.time_s), events + more, slots, paid + km_cost)
            if way.site == NONE or not pads[way.site]:
                continue
            site, there, back_s = (
                case.sites[way.site],
                (way.there_m, way.there_s),
                way.time_s - way.there_s,
            )
            there_and_back = own + _driving(case, number, done, there), _driving(case, number, there, total)
            if time_s + way.time_s <= latest_s:  # with no stay; it needs the site, so it holds a slot of its own
                held, more = ((way.site, -1 - leg - 100 * id(duty)),), [*itertools.chain(*there_and_back)]
                leave_s = max(earliest_s, time_s + way.time_s)
                yield from walk(leg + 1, leave_s, events + more, slots + held, paid + km_cost)
            minutes = range(int(time_s + way.there_s) // 60, int(latest_s - back_s) // 60 + 1)
            for first, end in itertools.combinations(minutes, 2):
                if every_stay or (first == minutes[0] and end * 60 + back_s >= earliest_s):
                    offer = _rate_kw(case, vehicle, min(site.power_kw, site.grid_kw)) / 60
                    stay = [
                        ("pad", offer, _price(case, 60 * m) / case.rules.efficiency)
                        for m in range(first + int(case.rules.align_s) // 60, end)
                    ]
                    more = there_and_back[0] + stay + there_and_back[1]
                    held = tuple((way.site, minute) for minute in range(first, end))
                    leave_s = max(earliest_s, end * 60 + back_s)
                    yield from walk(leg + 1, leave_s, events + more, slots + held, paid + km_cost) if stay else []

    return walk(0, duty.earliest_s[0], [], (), 0.0)


_SOLVED = {}


def _cheapest_amounts(case, events, end_kwh):
    key = (case.vehicles[0], case.planning_prices.depot, end_kwh, tuple(events))
    if key not in _SOLVED:
        cases = _possible_fills(case.vehicles[0], events, end_kwh)
        _SOLVED[key] = min((_linear_program(case, events, end_kwh, iter(fills)) for fills in cases), default=math.inf)
    return _SOLVED[key]


def _possible_fills(vehicle, events, end_kwh):
    """Which lane passes could fill the battery; nothing, if even the fullest battery cannot last."""
    charge, fills = vehicle.start_kwh, []
    for kind, amount, *rest in events:
        charge = min(
            vehicle.max_kwh, charge + (amount if kind == "pad" else rest[0] - amount if kind == "lane" else -amount)
        )
        if charge < vehicle.min_kwh - 1e-9:
            return []
        fills += [[False, True] if charge == vehicle.max_kwh else [False]] if kind == "lane" else []
    return itertools.product(*fills) if charge >= end_kwh - 1e-9 else []


def _linear_program(case, events, end_kwh, fills):
    """Each lane pass either gives all that it offers, or fills the battery."""
    vehicle, count = case.vehicles[0], len(events)
    bounds, prices, used, lows = [], [], [], []
    for kind, amount, *rest in events:
        filled = kind == "lane" and next(fills)
        bounds.append(
            (0, amount) if kind == "pad" else (0 if filled else rest[0], rest[0]) if kind == "lane" else (0, 0)
        )
        prices.append(rest[-1] - case.planning_prices.depot if rest else 0)
        used.append(0 if kind == "pad" else amount)
        lows.append(vehicle.max_kwh if filled else vehicle.min_kwh)
    lows[-1] = max(lows[-1], end_kwh)
    sums, without = np.tril(np.ones((count, count))), vehicle.start_kwh - np.cumsum(used)
    found = linprog(prices, np.vstack([sums, -sums]), np.r_[vehicle.max_kwh - without, without - lows], bounds=bounds)
    return (
        found.fun + (case.planning_prices.depot + case.planning_prices.consumed) * sum(used)
        if found.success
        else math.inf
    )
