"""Cut a duty into stages, and write the rows of their ways, passes and reaches."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from coilplan.clock import clock
from coilplan.errors import InputError
from coilplan.optimize.core.compiled import dtype_of, records
from coilplan.optimize.core.drains import recovery_kwh, running_max
from coilplan.optimize.core.duty_costs import DutyEnergy, distance_cost_line
from coilplan.optimize.core.problem import TINY_S, DutyRow, ReachRow, StageRow
from coilplan.optimize.core.walker import PLUG
from coilplan.optimize.core.way_rows import WayRows
from coilplan.optimize.instance import NONE, Duty, Instance
from coilplan.optimize.instance.ways import ranges


class _Options(NamedTuple):
    """Each way that each leg can be driven, leg after leg and the direct one first."""

    legs: np.ndarray
    ways: np.ndarray  # of the instance
    at_plug: np.ndarray


class DutyRows:
    """The rows of one duty, numbered as if it were the only one.

    `allowed` says for each charger whether it may be built, and `fastest_s` holds each link's quickest way.
    """

    def __init__(
        self, instance: Instance, duty: Duty, own: WayRows, allowed: np.ndarray, fastest_s: np.ndarray
    ) -> None:
        self.instance, self.duty, self.own, self.allowed = instance, duty, own, allowed
        self.vehicle, self.energy = instance.vehicles[duty.vehicle], DutyEnergy(instance, duty)
        self.direct = instance.ways.first_way[duty.links]
        self.driven_s = _sums(instance.ways.time_s[self.direct])
        self.used_kwh = _sums(own.ways["use_kwh"][self.direct])
        self._require_on_time(_soonest(duty.earliest_s, self.driven_s))
        quickest_s = _sums(fastest_s[duty.links])
        self.soonest_s, self.latest_s = _soonest(duty.earliest_s, quickest_s), _latest(duty.latest_s, quickest_s)
        options = self._options()
        has_choice = np.bincount(options.legs) > 1
        begins_stage = has_choice | np.concatenate([[True], has_choice[:-1]])
        self.stage_of_leg = np.cumsum(begins_stage) - 1
        self.first_legs = np.flatnonzero(begins_stage)
        self.end_legs = np.append(self.first_legs[1:], len(duty.links))
        self.is_choice = has_choice[self.first_legs]
        # Within a run of legs, a vehicle leaves each stop no sooner than the run's own windows allow.
        self.leg_start_s = self.driven_s[:-1] + running_max(
            duty.earliest_s[:-1] - self.driven_s[:-1], self.stage_of_leg
        )
        self._write_ways(options, begins_stage[options.legs])
        self._write_stages()
        self._write_duty()

    def _require_on_time(self, soonest_s: np.ndarray) -> None:
        duty = self.duty
        for stop in np.flatnonzero(soonest_s > duty.latest_s + TINY_S)[:1]:
            raise InputError(
                f'Duty {duty.id} cannot leave "{self.instance.stop_names[duty.stops[stop]]}" by '
                f"{clock(duty.latest_s[stop])} even without charging: it is "
                f"{soonest_s[stop] - duty.latest_s[stop]:.0f} s late. Widen that window or raise the speed."
            )

    def _options(self) -> _Options:
        duty = self.duty
        ways, legs = ranges(
            self.direct, self.instance.ways.first_way[duty.links + 1] if duty.receiver else self.direct + 1
        )
        spare_s = self.latest_s[1:] - self.soonest_s[:-1]
        usable = (ways == self.direct[legs]) | (self.own.needed_s[ways] <= spare_s[legs] + TINY_S)
        ways, legs = ways[usable], legs[usable]
        at_plug = np.zeros(len(legs), bool)
        if self.energy.plug_kw == 0 or not duty.depot_legs:
            return _Options(legs, ways, at_plug)
        stays = np.array(duty.depot_legs)
        at = np.searchsorted(legs, stays, "right")
        return _Options(
            np.insert(legs, at, stays), np.insert(ways, at, self.direct[stays]), np.insert(at_plug, at, True)
        )

    def _write_ways(self, options: _Options, begins_way: np.ndarray) -> None:
        """An option of a leg with a choice is a way of its own; the legs between those merge into one."""
        own, firsts = self.own, np.flatnonzero(begins_way)
        self.ways = ways = own.ways.take(options.ways[firsts])  # indexing would copy field by field
        ways["stage"] = stages = self.stage_of_leg[options.legs[firsts]]
        runs = np.flatnonzero(~self.is_choice[stages])
        for name, sums in (("time_s", self.driven_s), ("use_kwh", self.used_kwh)):
            ways[name][runs] = sums[self.end_legs[stages[runs]]] - sums[self.first_legs[stages[runs]]]
        plugs = np.flatnonzero(options.at_plug[firsts])
        ways["site"][plugs], ways["rate_kw"][plugs] = PLUG, self.energy.plug_kw
        ways["there_s"][plugs], ways["there_kwh"][plugs] = ways["time_s"][plugs], ways["use_kwh"][plugs]
        ways["headroom_kwh"][plugs] = self.vehicle.max_kwh - self.vehicle.ceiling_kwh(self.energy.plug_kw)
        ends = np.append(firsts[1:], len(begins_way))
        parts = np.insert(2 * options.ways, ends, 2 * options.ways[ends - 1] + 1)
        first_parts = np.column_stack([firsts, ends]) + np.arange(len(firsts))[:, None]
        chained = own.drains.chained(parts, first_parts.ravel(), self.duty.receiver)
        self.drains, self.between = chained.whole.reshape(-1, 2, 4), chained.between
        ways["first_pass"], ways["site_pass"] = np.searchsorted(chained.pass_parts, first_parts).T
        ways["end_pass"] = np.searchsorted(chained.pass_parts, first_parts[:, 1], "right")
        self.way_of_pass = np.repeat(np.arange(len(ways)), ways["end_pass"] - ways["first_pass"])
        self._write_passes(chained.passes, np.insert(options.legs, ends, options.legs[ends - 1])[chained.pass_parts])

    def _write_passes(self, numbers: np.ndarray, legs: np.ndarray) -> None:
        self.passes = passes = self.own.passes.take(numbers)
        stages = self.stage_of_leg[legs]
        passes["leg"] = legs
        passes["earliest_s"] = np.where(self.is_choice[stages], -np.inf, self.leg_start_s[legs] + passes["at_s"])
        passes["at_s"] += self.driven_s[legs] - self.driven_s[self.first_legs[stages]]
        passes["at_kwh"] += self.used_kwh[legs] - self.used_kwh[self.first_legs[stages]]
        np.bitwise_or.at(self.ways["lane_bits"], self.way_of_pass, 1 << passes["lane"] % 63)

    def _write_stages(self) -> None:
        duty, firsts, ends = self.duty, self.first_legs, self.end_legs
        self.stages = stages = records(StageRow, len(firsts))
        edges = np.searchsorted(self.ways["stage"], np.arange(len(firsts) + 1))
        arrive_s = self.leg_start_s[ends - 1] + self.driven_s[ends] - self.driven_s[ends - 1]
        stages["leg"] = firsts
        stages["first_way"], stages["end_way"] = edges[:-1], edges[1:]
        stages["earliest_s"] = np.maximum(duty.earliest_s[ends], np.where(self.is_choice, -np.inf, arrive_s))
        stages["latest_s"] = self.latest_s[ends]
        stages["soonest_s"] = self.soonest_s[firsts]
        stages["direct_by_s"] = _latest(duty.latest_s, self.driven_s)[firsts]
        stages["before_kwh"], stages["after_kwh"] = self.used_kwh[firsts], self.used_kwh[ends]

    def _write_duty(self) -> None:
        ways, first_ways, vehicle = self.ways, self.stages["first_way"], self.vehicle
        detours_kwh, costs = ways["use_kwh"] - ways["use_kwh"][first_ways[ways["stage"]]], ways["distance_cost"]
        least_kwh = self.used_kwh[-1] + np.minimum.reduceat(detours_kwh, first_ways).sum()
        least_distance_cost = np.minimum.reduceat(costs, first_ways).sum()
        self._write_reaches(detours_kwh, least_kwh, least_distance_cost)
        detour_price, shortcut_saving = distance_cost_line(detours_kwh, costs, first_ways)
        may_recover = recovery_kwh(self.drains.reshape(-1, 4)) > 0
        row = DutyRow(
            first_stage=0,
            end_stage=len(self.stages),
            first_reach=0,
            end_reach=len(self.reaches),
            start_s=self.duty.earliest_s[0],
            start_kwh=vehicle.start_kwh,
            min_kwh=vehicle.min_kwh,
            max_kwh=vehicle.max_kwh,
            end_kwh=self.energy.end_kwh,
            least_cost=self.energy.least_cost(least_kwh) + least_distance_cost,
            detour_price=detour_price,
            shortcut_saving=shortcut_saving,
            recovery_kwh=max(1e-6, recovery_kwh(self.own.drains.whole[2 * self.direct])) if may_recover else 0.0,
        )
        self.duties = np.array([row], dtype_of(DutyRow))

    def _write_reaches(self, detours_kwh: np.ndarray, least_kwh: float, least_distance_cost: float) -> None:
        """From each use of a charger: a stay at it, or a pass over it."""
        stays, passes = np.flatnonzero(self.ways["site"] >= 0), np.flatnonzero(self.allowed[self.passes["lane"]])
        by_site = self.ways.take(stays)
        spare_s = (self.stages["latest_s"] - self.stages["soonest_s"])[by_site["stage"]]
        stays_kwh = by_site["rate_kw"] * np.maximum(0.0, spare_s - by_site["time_s"] - by_site["align_s"]) / 3600
        chargers = np.concatenate([by_site["site"], self.passes["lane"][passes]])
        order = np.argsort(chargers, kind="stable")
        chargers, ways = chargers[order], np.concatenate([stays, self.way_of_pass[passes]])[order]
        offers_kwh = np.concatenate([np.minimum(stays_kwh, self.vehicle.max_kwh), self.passes["offer_kwh"][passes]])
        is_first = np.diff(chargers, prepend=NONE) != 0
        firsts, is_new_way = np.flatnonzero(is_first), is_first | (np.diff(ways, prepend=NONE) != 0)
        self.reach_ways, edges = ways[is_new_way], _sums(is_new_way)[np.append(firsts, len(ways))]
        self.reaches = reaches = records(ReachRow, len(firsts))
        reaches["charger"] = chargers[firsts]
        reaches["first_way"], reaches["end_way"] = edges[:-1], edges[1:]
        reaches["offer_kwh"] = np.add.reduceat(offers_kwh[order], firsts)
        detour_kwh, detour_cost = (
            np.maximum(0.0, np.minimum.reduceat(own[ways], firsts)) for own in (detours_kwh, self.ways["distance_cost"])
        )
        reaches["least_cost"] = self.energy.least_cost(least_kwh + detour_kwh) + least_distance_cost + detour_cost


def _sums(values: np.ndarray) -> np.ndarray:
    return np.concatenate([[0], np.cumsum(values)])


def _soonest(earliest_s: np.ndarray, driven_s: np.ndarray) -> np.ndarray:
    return driven_s + np.maximum.accumulate(earliest_s - driven_s)


def _latest(latest_s: np.ndarray, driven_s: np.ndarray) -> np.ndarray:
    return driven_s + np.minimum.accumulate((latest_s - driven_s)[::-1])[::-1]
