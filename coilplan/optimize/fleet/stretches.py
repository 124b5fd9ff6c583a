"""What the tasks and the ways between them take of each vehicle."""

from functools import cache
from typing import NamedTuple

import numpy as np

from coilplan.optimize.core.compiled import dtype_of, records
from coilplan.optimize.core.drains import PEAK, SWING, TAIL, USE, PartDrains
from coilplan.optimize.fleet.problem import PieceRow, StretchRow, WayUseRow
from coilplan.optimize.instance import NONE, Instance


class StretchTables(NamedTuple):
    """The stretches, and what they take of each vehicle."""

    rows: np.ndarray  # of StretchRow
    pieces: np.ndarray  # [vehicle, piece] of PieceRow
    drains: np.ndarray  # [vehicle, stretch]
    least_kwh: np.ndarray  # by stretch, among the sizes of its type
    least_costs: np.ndarray


class Stretches:
    """The stretches added so far, each a run of parts of ways. `types` holds the type of each vehicle."""

    def __init__(self, instance: Instance, types: np.ndarray) -> None:
        self.instance, self.types = instance, types
        self._drains = cache(PartDrains)
        self._rows: list[StretchRow] = []
        self._parts: list[int] = []
        self._firsts: list[int] = []
        ways, passes = instance.ways, instance.ways.passes
        rates_kw = np.zeros((len(instance.lanes), max((len(lane.segments) for lane in instance.lanes), default=0)))
        for own, lane in zip(rates_kw, instance.lanes, strict=True):
            own[: len(lane.segments)] = [lane.power_kw * (segment.status != "forbidden") for segment in lane.segments]
        offers_kwh = rates_kw[passes.lane, passes.segment] * instance.rules.efficiency * passes.time_s / 3600
        # By link: the most that lanes could give on any of its ways.
        self.lane_kwh = np.maximum.reduceat(np.bincount(ways.pass_way, offers_kwh, len(ways.link)), ways.first_way[:-1])

    def drains(self, vehicle: int) -> PartDrains:
        return self._drains(self.instance.energy(self.instance.vehicles[vehicle]))

    def add(self, parts: list[int], type_index: int, spare_s: float = 0.0, links: np.ndarray | None = None) -> int:
        """Returns its number. `links` are those of a task."""
        self._firsts.append(len(self._parts))
        self._parts += parts or [1]  # the second part of a direct way is empty
        lane_kwh = 0.0 if links is None else self.lane_kwh[links].sum()
        self._rows.append(StretchRow(type=type_index, first_piece=0, end_piece=0, spare_s=spare_s, lane_kwh=lane_kwh))
        return len(self._rows) - 1

    def tables(self) -> StretchTables:
        instance, passes = self.instance, self.instance.ways.passes
        rows, parts, firsts = np.array(self._rows, dtype_of(StretchRow)), np.array(self._parts), np.array(self._firsts)
        chained = [self.drains(vehicle).chained(parts, firsts) for vehicle in range(len(self.types))]
        numbers, pass_parts = chained[0].passes, chained[0].pass_parts
        edges = np.searchsorted(pass_parts, np.append(firsts, len(parts))) + np.arange(len(rows) + 1)
        rows["first_piece"], rows["end_piece"] = edges[:-1], edges[1:]
        pieces = records(PieceRow, len(self.types) * edges[-1]).reshape(len(self.types), -1)
        with_pass = np.setdiff1d(np.arange(edges[-1]), edges[1:] - 1)
        pieces["lane"] = NONE
        pieces["lane"][:, with_pass] = len(instance.sites) + passes.lane[numbers]
        pieces["segment"][:, with_pass] = passes.segment[numbers]
        pieces["pass_s"][:, with_pass] = passes.time_s[numbers]
        for vehicle, own in enumerate(pieces):
            own["use_kwh"], own["peak_kwh"], own["tail_kwh"], own["swing_kwh"] = chained[vehicle].between.T
            own["pass_kwh"][with_pass] = self.drains(vehicle).pass_kwh[numbers]
        drains = np.array([own.whole for own in chained])
        costs = np.array(
            [
                np.add.reduceat(self._energy_costs(v)[parts // 2] * (parts % 2 == 0), firsts)
                for v in range(len(self.types))
            ]
        )
        is_own = self.types[:, None] == rows["type"]
        least_kwh, least_costs = (np.where(is_own, each, np.inf).min(axis=0) for each in (drains[..., USE], costs))
        pieces["extra_cost"][:, edges[1:] - 1] = costs - least_costs
        return StretchTables(rows, pieces, drains, least_kwh, least_costs)

    def _energy_costs(self, vehicle: int) -> np.ndarray:
        """By way, at the depot's price."""
        prices = self.instance.prices
        return (prices.consumed + prices.depot) * self.instance.energy(self.instance.vehicles[vehicle]).mean_day_kwh

    def way_uses(self, vehicle: int, ways: np.ndarray) -> np.ndarray:
        """A WayUseRow for each of these ways, as yet without stretches."""
        table, prices, own = self.instance.ways, self.instance.prices, self.instance.vehicles[vehicle]
        drains = self.drains(vehicle).whole.reshape(-1, 2, 4).copy()
        too_deep = drains[..., SWING] > own.max_kwh - own.min_kwh
        drains[too_deep, PEAK] = np.maximum(drains[too_deep, SWING], drains[too_deep, PEAK])
        has_site, direct = table.site[ways] != NONE, drains[table.direct[ways], 0]
        there, back = np.where(has_site[:, None, None], drains[ways], drains[ways, ::-1]).transpose(1, 0, 2)
        if len(self.instance.energy(own).turns[1]):  # a stay that is not needed is dropped for the direct way
            lower = np.maximum(there[:, PEAK], there[:, USE] + back[:, PEAK]) < direct[:, PEAK] - 1e-9
            fuller = np.maximum(back[:, TAIL], there[:, TAIL] + back[:, USE]) < direct[:, TAIL] - 1e-9
            there[lower, PEAK], back[fuller, TAIL] = direct[lower, PEAK], direct[fuller, TAIL]
        uses = records(WayUseRow, len(ways))
        uses["use_kwh"], uses["there_kwh"] = self.instance.energy(own).use_kwh[ways], there[:, USE]
        uses["there_peak_kwh"], uses["there_tail_kwh"] = there[:, PEAK], there[:, TAIL]
        uses["back_peak_kwh"], uses["back_tail_kwh"] = back[:, PEAK], back[:, TAIL]
        uses["there_stretch"] = uses["back_stretch"] = NONE
        uses["cost"] = self._energy_costs(vehicle)[ways]
        uses["cost"] += (prices.per_km + prices.per_empty_km) * table.length_m[ways] / 1000
        return uses
