"""Turn an instance into a `Problem`, and layouts into arrays and back."""

import itertools
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from coilplan.clock import DAY_S, clock
from coilplan.errors import InputError
from coilplan.optimize.instance import NONE, Duty, Instance, VehicleType, Way
from coilplan.optimize.plan import BuiltLane, BuiltSite, Layout
from coilplan.optimize.problem import CHARGER, DUTY, PASS, PERIOD, REACH, STAGE, TINY_S, WAY, Problem


def pack(instance: Instance, duties: Sequence[Duty]) -> Problem:
    """The problem of serving `duties`, which are the instance's own or parts of them."""
    return Packer(instance).pack(duties)


def layout_array(instance: Instance, problem: Problem, layout: Layout) -> np.ndarray:
    """`layout` as far as this instance allows it."""
    values = {site.id: site.pads for site in layout.sites}
    values |= {lane.id: sum(1 << s for s in set(lane.segments) if 0 <= s < 63) for lane in layout.lanes}
    array = np.array([values.get(charger_id, 0) for charger_id in charger_ids(instance)], np.int64)
    least, most = problem.chargers["least"], problem.chargers["most"]
    return np.where(problem.chargers["is_lane"], array & most | least, np.clip(array, least, most))


def layout_of(instance: Instance, array: np.ndarray) -> Layout:
    pads, masks = array[: len(instance.sites)].tolist(), array[len(instance.sites) :].tolist()
    return Layout(
        sites=[BuiltSite(id=site.id, pads=count) for site, count in zip(instance.sites, pads, strict=True) if count],
        lanes=[
            BuiltLane(id=lane.id, segments=[s for s in range(len(lane.segments)) if mask >> s & 1])
            for lane, mask in zip(instance.lanes, masks, strict=True)
            if mask
        ],
    )


def charger_ids(instance: Instance) -> list[str]:
    return [site.id for site in instance.sites] + [lane.id for lane in instance.lanes]


class Packer:
    """Packs any duties of one instance; what all duties have in common is worked out once."""

    def __init__(self, instance: Instance) -> None:
        self.instance, self.rules = instance, instance.rules
        self.chargers, self.segment_costs = _pack_chargers(instance)
        self.most = self.chargers["most"].tolist()
        links = instance.links
        self.direct_s = np.array([link[0].time_s for link in links])
        self.direct_m = np.array([link[0].length_m for link in links])
        self.powered_s = self.direct_s + [link[0].idle_s for link in links]
        self.fastest_s = np.array([min(way.time_s for way in link) for link in links])
        self.has_choice = np.array([len(link) > 1 for link in links])
        self.has_passes = np.array([bool(link[0].passes) for link in links])
        self.lowest_price = min(price for _, price in instance.prices.road) / self.rules.efficiency

    def pack(self, duties: Sequence[Duty]) -> Problem:
        self.rows: dict[str, list] = defaultdict(list)
        for duty in duties:
            self._add_duty(duty)
        rows, rules, prices = self.rows, self.rules, self.instance.prices
        reaches, chargers = np.array(rows["reaches"], REACH), self.chargers.copy()
        users = np.argsort(reaches["charger"], kind="stable")
        edges = np.searchsorted(reaches["charger"][users], np.arange(len(chargers) + 1))
        chargers["first_user"], chargers["end_user"] = edges[:-1], edges[1:]
        first_s = min(duty.earliest_s[0] for duty in duties) // rules.step_s * rules.step_s
        last_s = max(duty.latest_s[-1] for duty in duties)
        periods, ranked_prices = _pack_prices(self.instance, first_s, last_s)
        return Problem(
            np.array(rows["duties"], DUTY),
            np.array(rows["stages"], STAGE),
            np.array(rows["ways"], WAY),
            np.array(rows["passes"], PASS),
            reaches,
            np.array(rows["reach_ways"], np.int64),
            users,
            chargers,
            self.segment_costs,
            periods,
            ranked_prices,
            consumed_price=float(prices.consumed),
            depot_price=float(prices.depot),
            step_s=float(rules.step_s),
            align_s=float(rules.align_s),
            efficiency=float(rules.efficiency),
            first_slot_s=float(first_s),
            slots=int((last_s - first_s) // rules.step_s) + 2 if rules.share_pads else 0,
        )

    def _add_duty(self, duty: Duty) -> None:
        vehicle, rows = self.instance.vehicles[duty.vehicle], self.rows
        driven_s = np.r_[0.0, np.cumsum(self.direct_s[duty.links])]
        fastest_s = np.r_[0.0, np.cumsum(self.fastest_s[duty.links])]
        direct_by_s = _latest(duty.latest_s, driven_s)
        self._require_on_time(duty, _soonest(duty.earliest_s, driven_s))
        soonest_s, latest_s = _soonest(duty.earliest_s, fastest_s), _latest(duty.latest_s, fastest_s)
        used_kwh = np.r_[0.0, np.cumsum(vehicle.use_kwh(self.direct_m[duty.links], self.powered_s[duty.links]))]
        choices = {}
        for leg in np.flatnonzero(self.has_choice[duty.links]).tolist():
            spare_s = latest_s[leg + 1] - soonest_s[leg]
            direct, *others = self.instance.links[duty.links[leg]]
            if usable := [way for way in others if self._is_usable(way, vehicle, spare_s)]:
                choices[leg] = [direct, *usable]
        cuts = sorted({0, len(duty.links), *choices, *(leg + 1 for leg in choices)})
        first_stage, saving_kwh = len(rows["stages"]), 0.0
        self.reach: dict[int, list[tuple[int, float, float]]] = defaultdict(list)
        for first, end in itertools.pairwise(cuts):
            first_way, direct_kwh = len(rows["ways"]), used_kwh[end] - used_kwh[first]
            if first in choices:
                spare_s = latest_s[end] - soonest_s[first]
                uses_kwh = [self._add_way(way, first, vehicle, direct_kwh, spare_s) for way in choices[first]]
                saving_kwh += direct_kwh - min(uses_kwh)
                earliest_s = duty.earliest_s[end]
            else:
                earliest_s = self._add_run(duty, first, end, driven_s, used_kwh)
            window = (earliest_s, latest_s[end], soonest_s[first], direct_by_s[first])
            rows["stages"].append((first, first_way, len(rows["ways"]), *window, used_kwh[first], used_kwh[end]))
        least_kwh, first_reach = used_kwh[-1] - saving_kwh, len(rows["reaches"])
        for charger, entries in sorted(self.reach.items()):
            ways, detours_kwh, offers_kwh = zip(*entries, strict=True)
            first = len(rows["reach_ways"])
            rows["reach_ways"] += dict.fromkeys(ways)
            floor = self._floor(vehicle, least_kwh + max(0.0, min(detours_kwh)))
            rows["reaches"].append(
                (len(rows["duties"]), charger, first, len(rows["reach_ways"]), floor, sum(offers_kwh))
            )
        limits = (vehicle.start_kwh, vehicle.min_kwh, vehicle.max_kwh, max(vehicle.min_kwh, vehicle.end_kwh))
        spans = (first_stage, len(rows["stages"]), first_reach, len(rows["reaches"]))
        rows["duties"].append((*spans, duty.earliest_s[0], *limits, self._floor(vehicle, least_kwh)))

    def _floor(self, vehicle: VehicleType, use_kwh: float) -> float:
        """The least that using this much energy can cost, whatever is built."""
        prices = self.instance.prices
        keep_kwh = vehicle.max_kwh if self.lowest_price < prices.depot else max(vehicle.min_kwh, vehicle.end_kwh)
        road_kwh = max(0.0, use_kwh - vehicle.start_kwh + keep_kwh)
        return (prices.consumed + prices.depot) * use_kwh + (self.lowest_price - prices.depot) * road_kwh

    def _require_on_time(self, duty: Duty, soonest_s: np.ndarray) -> None:
        for stop in np.flatnonzero(soonest_s > duty.latest_s + TINY_S)[:1]:
            raise InputError(
                f'Duty {duty.id} cannot leave "{self.instance.stop_names[duty.stops[stop]]}" by '
                f"{clock(duty.latest_s[stop])} even without charging: it is "
                f"{soonest_s[stop] - duty.latest_s[stop]:.0f} s late. Widen that window or raise the speed."
            )

    def _is_usable(self, way: Way, vehicle: VehicleType, spare_s: float) -> bool:
        if way.lane != NONE and not self.most[len(self.instance.sites) + way.lane]:
            return False
        if way.site == NONE:
            return way.time_s <= spare_s + TINY_S
        shortest_stay_s = self.rules.step_s if self.rules.whole_steps else self.rules.align_s
        in_range = vehicle.use_kwh(way.there_m, way.there_s) <= vehicle.max_kwh - vehicle.min_kwh
        return (
            bool(self.most[way.site])
            and (in_range or bool(way.passes))
            and (way.time_s + shortest_stay_s <= spare_s + TINY_S)
        )

    def _rate_kw(self, power_kw: float, vehicle: VehicleType) -> float:
        return min(power_kw * self.rules.efficiency, vehicle.max_charge_kw)

    def _add_way(self, way: Way, leg: int, vehicle: VehicleType, direct_kwh: float, spare_s: float) -> float:
        rows, index = self.rows, len(self.rows["ways"])
        use_kwh = vehicle.use_kwh(way.length_m, way.time_s + way.idle_s)
        first_pass = len(rows["passes"])
        self._add_passes(way, leg, vehicle, (0.0, -np.inf, 0.0), use_kwh - direct_kwh)
        site_pass, rate_kw = len(rows["passes"]), 0.0
        if way.site != NONE:
            site = self.instance.sites[way.site]
            rate_kw = self._rate_kw(min(site.power_kw, site.grid_kw), vehicle)
            site_pass -= sum(p.at_m >= way.there_m and p.at_s >= way.there_s for p in way.passes)
            offer_kwh = rate_kw * (spare_s - way.time_s - self.rules.align_s) / 3600
            self.reach[way.site].append((index, use_kwh - direct_kwh, min(offer_kwh, vehicle.max_kwh)))
        lane = way.lane if way.lane == NONE else len(self.instance.sites) + way.lane
        there = (way.there_s, vehicle.use_kwh(way.there_m, way.there_s))
        spans = (first_pass, site_pass, len(rows["passes"]), self._lane_bits(first_pass))
        rows["ways"].append((len(rows["stages"]), way.site, lane, *spans, way.time_s, use_kwh, *there, rate_kw))
        return use_kwh

    def _add_run(self, duty: Duty, first: int, end: int, driven_s: np.ndarray, used_kwh: np.ndarray) -> float:
        """Merge legs without a choice into one way, and return the earliest departure at its end."""
        rows, vehicle = self.rows, self.instance.vehicles[duty.vehicle]
        first_pass = len(rows["passes"])
        earliest_s = _soonest(duty.earliest_s[first : end + 1], driven_s[first : end + 1])
        for leg in (first + np.flatnonzero(self.has_passes[duty.links[first:end]])).tolist():
            offsets = (driven_s[leg] - driven_s[first], earliest_s[leg - first], used_kwh[leg] - used_kwh[first])
            self._add_passes(self.instance.links[duty.links[leg]][0], leg, vehicle, offsets, 0.0)
        spans = (first_pass, len(rows["passes"]), len(rows["passes"]), self._lane_bits(first_pass))
        totals = (driven_s[end] - driven_s[first], used_kwh[end] - used_kwh[first])
        rows["ways"].append((len(rows["stages"]), NONE, NONE, *spans, *totals, 0.0, 0.0, 0.0))
        return earliest_s[-1]

    def _lane_bits(self, first_pass: int) -> int:
        return sum({1 << row[0] % 63 for row in self.rows["passes"][first_pass:]})

    def _add_passes(
        self, way: Way, leg: int, vehicle: VehicleType, offsets: tuple[float, float, float], detour_kwh: float
    ) -> None:
        offset_s, earliest_s, offset_kwh = map(float, offsets)
        for lane, segment, at_m, at_s, length_m, time_s in way.passes:
            charger = len(self.instance.sites) + lane
            offer_kwh = self._rate_kw(self.instance.lanes[lane].power_kw, vehicle) * time_s / 3600
            energies = (offset_kwh + vehicle.use_kwh(at_m, at_s), vehicle.use_kwh(length_m, time_s), offer_kwh)
            self.rows["passes"].append((charger, segment, leg, offset_s + at_s, earliest_s + at_s, time_s, *energies))
            if self.most[charger]:
                self.reach[charger].append((len(self.rows["ways"]), detour_kwh, offer_kwh))


def _soonest(earliest_s: np.ndarray, driven_s: np.ndarray) -> np.ndarray:
    return driven_s + np.maximum.accumulate(earliest_s - driven_s)


def _latest(latest_s: np.ndarray, driven_s: np.ndarray) -> np.ndarray:
    return driven_s + np.minimum.accumulate((latest_s - driven_s)[::-1])[::-1]


def _pack_chargers(instance: Instance) -> tuple[np.ndarray, np.ndarray]:
    rows: list[tuple] = []
    segment_costs: list[float] = []
    for site in instance.sites:
        least = site.pads if site.status in ("existing", "required") else 0
        most = 0 if site.status == "forbidden" else site.max_pads if instance.rules.share_pads else max(1, least)
        cost = -site.pads * site.pad_cost if site.status == "existing" else site.cost - site.pad_cost
        rows.append((0, least, most, 0, 0, 0, 0, cost, site.pad_cost, site.grid_kw))
    for lane in instance.lanes:
        statuses = [segment.status for segment in lane.segments]
        least = sum(1 << s for s, status in enumerate(statuses) if status in ("existing", "required"))
        most = sum(1 << s for s, status in enumerate(statuses) if status != "forbidden")
        cost = 0.0 if "existing" in statuses else lane.cost
        rows.append((1, least, most, len(segment_costs), len(statuses), 0, 0, cost, 0.0, np.inf))
        segment_costs += [0.0 if segment.status == "existing" else segment.cost for segment in lane.segments]
    return np.array(rows, CHARGER), np.array(segment_costs, float)


def _pack_prices(instance: Instance, first_s: float, last_s: float) -> tuple[np.ndarray, np.ndarray]:
    changes: list[tuple[float, float]] = []
    for day in range(int(first_s // DAY_S), int(last_s // DAY_S) + 1):
        for start_s, price in instance.prices.road:
            if not changes or changes[-1][1] != price / instance.rules.efficiency:
                changes.append((day * DAY_S + start_s, price / instance.rules.efficiency))
    changes.append((np.inf, changes[-1][1]))
    ranked = sorted({price for _, price in changes})
    return np.array([(ranked.index(price), start_s, price) for start_s, price in changes], PERIOD), np.array(ranked)
