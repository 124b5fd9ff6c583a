"""Every way in which one vehicle can get through its legs, with the cheapest amounts, for `fleet_enumeration`.

With flat prices there are two kinds of energy by day: the plug's, and the dearer one of pads and lanes. So for a given
choice of ways, the cost of each charge that the vehicle could have now follows from the least such charge, its cost,
and how much more of either kind could have been bought. Energy is priced less what it saves of the night's refill.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.optimize import linprog

from coilplan.optimize.instance import NONE, PLUG_ID
from coilplan.optimize.plan import Charge
from tests.hills import steps_kwh

TINY = 1e-9


class Event(NamedTuple):
    """A step of a day, as `Driver.charges` needs it to find the amounts."""

    use_kwh: float = 0.0
    least_kwh: float = 0.0  # of what it charges
    most_kwh: float = 0.0
    floor_kwh: float = 0.0  # the least charge after it, beyond the battery's limit
    charge: dict | None = None  # the fields of its Charge, but for the energy


class Day(NamedTuple):
    """A vehicle's day so far, for one choice of ways and depot visits."""

    cost: float
    low_kwh: float
    plug_kwh: float = 0.0  # what more it could have bought at the plug
    pad_kwh: float = 0.0  # and then on pads
    site_bits: int = 0
    leg: int = 0
    visits: tuple[int, ...] = ()
    events: tuple[Event, ...] = ()


class Driver:
    """Takes lists of days a leg further. `segments` are the built (lane, segment) pairs, or None with no receiver."""

    def __init__(self, case, vehicle, segments):
        self.case, self.vehicle = case, vehicle
        self.has_receiver, self.segments = segments is not None, segments or ()
        self.plug_kw = min(case.plug.power_kw, vehicle.max_charge_kw)
        self.plug_price = case.planning_prices.road[0][1] - case.planning_prices.depot
        self.pad_price = case.planning_prices.road[0][1] / case.rules.efficiency - case.planning_prices.depot
        self.rests = case.mean_day_rest(case.energy(vehicle))
        self._ways, self._steps = {}, cache(self._steps)

    def morning(self):
        own = self.vehicle
        cost = own.vehicle_cost + own.battery_cost + own.receiver_cost * self.has_receiver + self.case.plug.cost
        return Day(cost, own.start_kwh)

    def drive(self, days, link, from_s, to_s, in_service=False):
        """Take each way that fits between the two times."""
        prices, direct, found = self.case.prices, self.case.links[link][0], []
        for way, free_site_bits in self._usable_ways(link, to_s - from_s):
            empty_m = way.length_m - direct.length_m * in_service
            number = self.case.ways.first_way[link] + self.case.links[link].index(way)
            cost = (prices.per_km * way.length_m + prices.per_empty_km * empty_m) / 1000 + self.rests[number]
            steps = self._steps(way, number)
            for day in days:
                if not day.site_bits & free_site_bits:
                    for after in self._follow(day, way, steps, from_s, to_s):
                        found.append(after._replace(cost=after.cost + cost, leg=day.leg + 1))
        return found

    def stay(self, days, link, from_s, to_s, place):
        """A stay at the depot after the trip at this place of the duty."""
        assert len(self.case.links[link]) == 1, "a stay at the depot may have no way by a site"
        offer_kwh, saved = (
            self.plug_kw * (to_s - from_s) / 3600,
            self.case.prices.driver_per_hour * (to_s - from_s) / 3600,
        )
        found = []
        for day in days:
            fields = {"leg": day.leg, "charger": PLUG_ID, "start_s": from_s, "end_s": to_s}
            day = self._cap(day._replace(plug_kwh=day.plug_kwh + offer_kwh), Event(most_kwh=offer_kwh, charge=fields))
            found.append(day._replace(cost=day.cost - saved, leg=day.leg + 1, visits=(*day.visits, place)))
        return found

    def useful(self, days):
        """Drop each day that another one matches at every charge, with no further site. It only saves time."""
        kept = []
        for day in sorted(days, key=lambda day: (day.site_bits.bit_count(), day.cost)):
            corners_kwh = day.low_kwh + day.plug_kwh + day.pad_kwh, day.low_kwh + day.plug_kwh, day.low_kwh
            corners = [(charge_kwh, self._cost_at(day, charge_kwh) + TINY) for charge_kwh in corners_kwh]
            rivals = (other for other in kept if not other.site_bits & ~day.site_bits)
            if not any(all(self._cost_at(other, kwh) <= cost for kwh, cost in corners) for other in rivals):
                kept.append(day)
        return kept

    def evenings(self, days, span_s):
        """(whole cost, day) for each of the days that can end here and repeat."""
        own, night_h = self.vehicle, 24 - span_s / 3600
        floor_kwh = max(own.end_kwh, own.start_kwh - self.plug_kw * night_h if self.case.plug.power_kw else 0)
        found = []
        for day in days if night_h >= 0 else ():
            if day := self._raise(day._replace(events=(*day.events, Event(floor_kwh=floor_kwh))), floor_kwh):
                cheaper = min(0, self.plug_price) * day.plug_kwh + min(0, self.pad_price) * day.pad_kwh
                found.append((day.cost + cheaper + self.case.prices.driver_per_hour * span_s / 3600, day))
        return found

    def charges(self, day):
        """The day's charges. A linear program finds the amounts anew, so a replay of them also tests the cost."""
        own, events = self.vehicle, day.events
        prices = [self.plug_price if (e.charge or {}).get("charger") == PLUG_ID else self.pad_price for e in events]
        sums, without = np.tril(np.ones((len(events),) * 2)), own.start_kwh - np.cumsum([e.use_kwh for e in events])
        floors = np.array([max(own.min_kwh, event.floor_kwh) for event in events])
        bounds = [(event.least_kwh, event.most_kwh) for event in events]
        amounts = linprog(
            prices, np.vstack([sums, -sums]), np.r_[own.max_kwh - without, without - floors], bounds=bounds
        )
        return [
            Charge(energy_kwh=max(0.0, energy_kwh), **event.charge)
            for event, energy_kwh in zip(events, amounts.x.tolist(), strict=True)
            if event.charge and (energy_kwh > TINY or event.charge["charger"] != PLUG_ID)
        ]

    def _cost_at(self, day, charge_kwh):
        """A surplus is harmless, but for the room that it takes from cheaper energy, such as a descent's."""
        more_kwh = charge_kwh - day.low_kwh
        if more_kwh <= 0:
            return day.cost + (-self._use_cost(1) if self.vehicle.body else min(0, self.plug_price)) * more_kwh
        if more_kwh > day.plug_kwh + day.pad_kwh + TINY:
            return math.inf
        return (
            day.cost + self.plug_price * min(more_kwh, day.plug_kwh) + self.pad_price * max(0, more_kwh - day.plug_kwh)
        )

    def _usable_ways(self, link, time_s):
        """Each way with the sites that make it needless: once such a site is used, going by it costs nothing more."""
        if (link, time_s) not in self._ways:
            direct, *others = self.case.links[link]
            assert all(way.lane == NONE for way in others), "lanes must lie on the ways that vehicles drive anyway"
            spare_s = time_s + TINY - self.case.rules.align_s * (not any(way.passes for way in (direct, *others)))
            usable = [
                way
                for way in (others if self.has_receiver else ())
                if self.case.sites[way.site].status != "forbidden"
                and way.time_s < spare_s - 2 * TINY * (way.passes == direct.passes)
            ]
            on_the_way = {way.site for way in usable if way._replace(site=NONE, there_m=0.0, there_s=0.0) == direct}
            self._ways[link, time_s] = [(direct, sum(1 << site for site in on_the_way)), *((way, 0) for way in usable)]
        return self._ways[link, time_s]

    def _steps(self, way, number):
        """In driving order: what is used, and then the built pass on which that happens, "site" or None."""
        steps, here = [], (0.0, 0.0)
        stops = [(each.at_s, 1, each) for each in way.passes if (each.lane, each.segment) in self.segments]
        for _, _, stretch in sorted(stops + [(way.there_s, 0, None)] * (way.site != NONE)):
            there = (stretch.at_m, stretch.at_s) if stretch else (way.there_m, way.there_s)
            steps += [(kwh, None) for kwh in steps_kwh(self.case, self.vehicle, number, here, there)]
            here = (there[0] + stretch.length_m, there[1] + stretch.time_s) if stretch else there
            use_kwh = sum(steps_kwh(self.case, self.vehicle, number, there, here))
            steps += [(min(0.0, use_kwh), None), (max(0.0, use_kwh), stretch or "site")]
        end = way.length_m, way.time_s + way.idle_s
        return steps + [(kwh, None) for kwh in steps_kwh(self.case, self.vehicle, number, here, end)]

    def _follow(self, day, way, steps, from_s, to_s):
        days, delay_s = [day], 0.0
        for use_kwh, then in steps:
            if then is None:
                days = self._use(days, use_kwh) if use_kwh else days
            elif then == "site":
                delay_s = to_s - from_s - way.time_s
                days = [self._stand(each, way.site, from_s + way.there_s, delay_s) for each in days]
            else:
                days = [after for each in days for after in self._pass(each, then, use_kwh, from_s + delay_s)]
        return days

    def _use(self, days, use_kwh):
        cost, event, found = self._use_cost(use_kwh), Event(use_kwh), []
        for day in days:
            day = Day(day.cost + cost, day.low_kwh - use_kwh, *day[2:-1], (*day.events, event))
            if use_kwh < 0:
                lost_kwh = max(0.0, day.low_kwh - self.vehicle.max_kwh)
                day = self._cap(
                    day._replace(cost=day.cost + self._use_cost(lost_kwh), low_kwh=day.low_kwh - lost_kwh), Event()
                )
            found.append(self._raise(day, self.vehicle.min_kwh))
        return [day for day in found if day]

    def _use_cost(self, use_kwh):
        return (self.case.planning_prices.depot + self.case.planning_prices.consumed) * use_kwh

    def _rate_kw(self, power_kw):
        return min(power_kw * self.case.rules.efficiency, self.vehicle.max_charge_kw)

    def _stand(self, day, index, from_s, stay_s):
        site, align_s = self.case.sites[index], min(stay_s, self.case.rules.align_s)
        offer_kwh = self._rate_kw(min(site.power_kw, site.grid_kw)) * (stay_s - align_s) / 3600
        fields = {"leg": day.leg, "charger": site.id, "start_s": from_s + align_s, "end_s": from_s + stay_s}
        day = day._replace(pad_kwh=day.pad_kwh + offer_kwh, site_bits=day.site_bits | 1 << index)
        return self._cap(day, Event(most_kwh=offer_kwh, charge=fields))

    def _pass(self, day, stretch, use_kwh, way_start_s):
        """A segment cannot be refused: it gives all that it has, or it fills the battery."""
        own, lane, start_s = self.vehicle, self.case.lanes[stretch.lane], way_start_s + stretch.at_s
        offer_kwh = self._rate_kw(lane.power_kw) * stretch.time_s / 3600
        fields = {"leg": day.leg, "charger": lane.id, "segment": stretch.segment}
        fields |= {"start_s": start_s, "end_s": start_s + stretch.time_s}
        day = day._replace(cost=day.cost + self._use_cost(use_kwh), low_kwh=day.low_kwh - use_kwh)
        found = []
        if day.low_kwh + offer_kwh <= own.max_kwh:
            given = day._replace(cost=day.cost + self.pad_price * offer_kwh, low_kwh=day.low_kwh + offer_kwh)
            found.append(self._raise(self._cap(given, Event(use_kwh, offer_kwh, offer_kwh, 0.0, fields)), own.min_kwh))
        high_kwh = day.low_kwh + day.plug_kwh + day.pad_kwh
        if high_kwh + offer_kwh > own.max_kwh:  # no earlier energy is dearer than the segment's, so buy it all
            cost = self._raise(day, high_kwh).cost + self.pad_price * (own.max_kwh - high_kwh)
            filled = Event(use_kwh, 0.0, offer_kwh, own.max_kwh, fields)
            found.append(Day(cost, own.max_kwh, 0.0, 0.0, *day[4:-1], (*day.events, filled)))
        return [day for day in found if day]

    def _cap(self, day, event):
        """Record the event, and drop the dearest energy that the battery cannot hold."""
        room_kwh = max(0.0, self.vehicle.max_kwh - day.low_kwh)
        plug_kwh = min(day.plug_kwh, room_kwh)
        pad_kwh = min(day.pad_kwh, room_kwh - plug_kwh)
        return Day(day.cost, day.low_kwh, plug_kwh, pad_kwh, *day[4:-1], (*day.events, event))

    def _raise(self, day, floor_kwh):
        """Buy the cheapest energy up to this charge; None if there is not enough."""
        lacks_kwh = floor_kwh - day.low_kwh
        if lacks_kwh <= 0:
            return day
        if lacks_kwh > day.plug_kwh + day.pad_kwh + TINY:
            return None
        plug_kwh = min(day.plug_kwh, lacks_kwh)
        cost = day.cost + self.plug_price * plug_kwh + self.pad_price * (lacks_kwh - plug_kwh)
        return Day(cost, floor_kwh, day.plug_kwh - plug_kwh, max(0.0, day.pad_kwh - lacks_kwh + plug_kwh), *day[4:])
