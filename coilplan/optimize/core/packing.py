"""Turn an instance into a `Problem`."""

from collections.abc import Iterable, Sequence
from functools import cache

import numpy as np

from coilplan.clock import DAY_S
from coilplan.optimize.core.compiled import dtype_of, stacked
from coilplan.optimize.core.drains import as_rows
from coilplan.optimize.core.duty_rows import DutyRows
from coilplan.optimize.core.problem import (
    ChargerRow,
    PeriodRow,
    Problem,
)
from coilplan.optimize.core.walker import PLUG
from coilplan.optimize.core.way_rows import WayRows
from coilplan.optimize.instance import NONE, Duty, Instance, Lane, Site

# The fields of each table that number the rows of another.
_REFERENCES: dict[str, dict[str, str]] = {
    "duties": {"first_stage": "stages", "end_stage": "stages", "first_reach": "reaches", "end_reach": "reaches"},
    "stages": {"first_way": "ways", "end_way": "ways"},
    "ways": {"stage": "stages", "first_pass": "passes", "site_pass": "passes", "end_pass": "passes"},
    "reaches": {"duty": "duties", "first_way": "reach_ways", "end_way": "reach_ways"},
    "reach_ways": {},
    "passes": {},
    "drains": {},
    "between": {},
}


def pack(instance: Instance, duties: Sequence[Duty]) -> Problem:
    """The problem of serving `duties`, which are the instance's own or parts of them.

    Raises InputError if a duty is late even without charging.
    """
    return Packer(instance).pack(duties)


class Packer:
    """Packs any duties of one instance; what all duties have in common is worked out once."""

    def __init__(self, instance: Instance) -> None:
        self.instance = instance
        self.chargers, self.segment_costs = _pack_chargers(instance)
        self._allowed = self.chargers["most"] != 0
        self._fastest_s = np.minimum.reduceat(instance.ways.time_s, instance.ways.first_way[:-1])
        self.way_rows = cache(lambda vehicle: WayRows(instance, instance.vehicles[vehicle], self._allowed))

    def pack(self, duties: Sequence[Duty]) -> Problem:
        rules, prices = self.instance.rules, self.instance.planning_prices
        rows = _in_a_row(
            DutyRows(self.instance, duty, self.way_rows(duty.vehicle), self._allowed, self._fastest_s)
            for duty in duties
        )
        reaches, ways, chargers = rows["reaches"], rows["ways"], self.chargers.copy()
        users = np.argsort(reaches["charger"], kind="stable")
        edges = np.searchsorted(reaches["charger"][users], np.arange(len(chargers) + 1))
        chargers["first_user"], chargers["end_user"] = edges[:-1], edges[1:]
        first_s = min(duty.earliest_s[0] for duty in duties) // rules.step_s * rules.step_s
        last_s = max(duty.latest_s[-1] for duty in duties)
        periods, ranked_prices = _pack_prices(self.instance, first_s, last_s, has_plugs=PLUG in ways["site"])
        return Problem(
            duties=rows["duties"],
            stages=rows["stages"],
            ways=ways,
            passes=rows["passes"],
            drains=as_rows(rows["drains"]),
            between=as_rows(rows["between"]),
            reaches=reaches,
            reach_ways=rows["reach_ways"],
            users=users,
            chargers=chargers,
            segment_costs=self.segment_costs,
            periods=periods,
            ranked_prices=ranked_prices,
            flat_price=len(periods) == 2,
            consumed_price=float(prices.consumed),
            depot_price=float(prices.depot),
            step_s=float(rules.step_s),
            efficiency=float(rules.efficiency),
            first_slot_s=float(first_s),
            slots=int((last_s - first_s) // rules.step_s) + 2 if rules.share_pads else 0,
        )


def _in_a_row(duties: Iterable[DutyRows]) -> dict[str, np.ndarray]:
    """The tables of all duties together, with their rows numbered through."""
    tables: dict[str, list[np.ndarray]] = {name: [] for name in _REFERENCES}
    counts = dict.fromkeys(_REFERENCES, 0)
    for rows in duties:
        rows.reach_ways += counts["ways"]
        for name, references in _REFERENCES.items():
            tables[name].append(table := getattr(rows, name))
            for field, other in references.items():
                table[field] += counts[other]
        counts = {name: count + len(tables[name][-1]) for name, count in counts.items()}
    return {name: stacked(own) for name, own in tables.items()}


def _pack_chargers(instance: Instance) -> tuple[np.ndarray, np.ndarray]:
    """The chargers, and the cost of each segment."""
    rows = [_site_row(site, instance.rules.share_pads) for site in instance.sites]
    segment_costs: list[float] = []
    for lane in instance.lanes:
        rows.append(_lane_row(lane, first_segment=len(segment_costs)))
        segment_costs += [0.0 if segment.status == "existing" else segment.cost for segment in lane.segments]
    return np.array(rows, dtype_of(ChargerRow)), np.array(segment_costs, float)


def _site_row(site: Site, share_pads: bool) -> ChargerRow:
    least = site.pads if site.status in ("existing", "required") else 0
    return ChargerRow(
        is_lane=False,
        least=least,
        most=0 if site.status == "forbidden" else site.max_pads if share_pads else max(1, least),
        cost=-site.pads * site.pad_cost if site.status == "existing" else site.cost - site.pad_cost,
        pad_cost=site.pad_cost,
        grid_kw=site.grid_kw,
    )


def _lane_row(lane: Lane, first_segment: int) -> ChargerRow:
    statuses = [segment.status for segment in lane.segments]
    return ChargerRow(
        is_lane=True,
        least=sum(1 << s for s, status in enumerate(statuses) if status in ("existing", "required")),
        most=sum(1 << s for s, status in enumerate(statuses) if status != "forbidden"),
        cost=0.0 if "existing" in statuses else lane.cost,
        first_segment=first_segment,
        segments=len(statuses),
    )


def _pack_prices(instance: Instance, first_s: float, last_s: float, has_plugs: bool) -> tuple[np.ndarray, np.ndarray]:
    """The periods between the two times, and their distinct prices in rising order."""
    changes: list[tuple[float, float]] = []
    for day in range(int(first_s // DAY_S), int(last_s // DAY_S) + 1):
        for start_s, price in instance.planning_prices.road:
            if not changes or changes[-1][1] != price:
                changes.append((day * DAY_S + start_s, price))
    changes.append((np.inf, changes[-1][1]))
    efficiency = instance.rules.efficiency
    ranked = sorted({price / efficiency for _, price in changes} | {price for _, price in changes if has_plugs})
    periods = [
        PeriodRow(
            rank=ranked.index(price / efficiency),
            start_s=start_s,
            price=price / efficiency,
            plug_rank=ranked.index(price) if has_plugs else NONE,
            plug_price=price,
        )
        for start_s, price in changes
    ]
    return np.array(periods, dtype_of(PeriodRow)), np.array(ranked)
