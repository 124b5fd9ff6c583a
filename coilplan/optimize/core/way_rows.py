"""The rows of all ways and passes for one vehicle, from which those of its duties are copied."""

import numpy as np

from coilplan.optimize.core.compiled import records
from coilplan.optimize.core.drains import USE, PartDrains, joined
from coilplan.optimize.core.problem import TINY, TINY_S, PassRow, WayRow
from coilplan.optimize.instance import NONE, Instance, VehicleType
from coilplan.optimize.instance.ways import WayTable, ranges


class WayRows:
    """`allowed` says for each charger whether it may be built."""

    def __init__(self, instance: Instance, vehicle: VehicleType, allowed: np.ndarray) -> None:
        table, rules, prices, energy = instance.ways, instance.rules, instance.prices, instance.energy(vehicle)
        self.drains, sites, has_site = PartDrains(energy), len(instance.sites), table.site != NONE
        site_kw = np.array([*(min(site.power_kw, site.grid_kw) for site in instance.sites), 0.0])
        own_cost = (prices.per_km + prices.per_empty_km) * table.length_m / 1000 + instance.mean_day_rest(energy)
        self.ways = ways = records(WayRow, len(table.link))
        ways["site"] = table.site
        ways["lane"] = np.where(table.lane == NONE, NONE, sites + table.lane)
        ways["time_s"] = table.time_s
        ways["use_kwh"] = energy.use_kwh
        ways["distance_cost"] = own_cost - own_cost[table.direct]
        ways["there_s"] = table.there_s
        ways["there_kwh"] = self.drains.whole[::2, USE] * has_site
        ways["rate_kw"] = np.minimum(site_kw[table.site] * rules.efficiency, vehicle.max_charge_kw)
        ways["align_s"] = rules.align_s * has_site
        ways["headroom_kwh"] = vehicle.max_kwh - vehicle.ceiling_kwh(ways["rate_kw"])
        lane_kw = np.minimum(np.array([lane.power_kw for lane in instance.lanes]) * rules.efficiency, vehicle.top_kw)
        self.passes = passes = records(PassRow, len(table.passes))
        passes["lane"] = sites + table.passes.lane
        passes["segment"] = table.passes.segment
        passes["at_s"] = table.passes.at_s
        passes["time_s"] = table.passes.time_s
        passes["at_kwh"] = self.drains.at_kwh
        passes["use_kwh"] = self.drains.pass_kwh
        passes["offer_kwh"] = lane_kw[table.passes.lane] * table.passes.time_s / 3600
        in_range = (ways["there_kwh"] <= vehicle.max_kwh - vehicle.min_kwh) | (np.diff(table.first_pass) > 0)
        is_allowed = np.r_[allowed, True]  # for NONE
        usable = is_allowed[ways["lane"]] & is_allowed[table.site] & (in_range | ~has_site)
        if not rules.whole_steps:
            ways["may_skip_stay"] = has_site & (self._beats_direct(table) | _has_other_passes(table))
        shortest_stay_s = rules.step_s if rules.whole_steps else rules.align_s * ~ways["may_skip_stay"]
        self.needed_s = np.where(usable, table.time_s + shortest_stay_s * has_site, np.inf)  # for a way to be of use

    def _beats_direct(self, table: WayTable) -> np.ndarray:
        """Whether each way is in any respect quicker, cheaper or easier on the battery than its direct way."""
        drains = joined(self.drains.whole, 2 * np.arange(len(self.ways)))
        is_easier = (drains < drains[table.direct] - TINY).any(axis=1)
        return is_easier | (self.ways["distance_cost"] < -TINY) | (table.time_s < table.time_s[table.direct] - TINY_S)


def _has_other_passes(table: WayTable) -> np.ndarray:
    """Whether each way meets the lanes otherwise than its direct way does."""
    counts, firsts, passes = np.diff(table.first_pass), table.first_pass[:-1], table.passes
    differs = counts != counts[table.direct]
    own, way_of = ranges(firsts, firsts + counts * ~differs)
    direct = own + (firsts[table.direct] - firsts)[way_of]
    for field in (passes.lane, passes.segment, passes.at_m, passes.time_s):
        differs[way_of[np.abs(field[own] - field[direct]) > TINY]] = True
    return differs
