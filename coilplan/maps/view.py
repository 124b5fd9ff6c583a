"""A plan joined with its geometry: the figures that the map, the report and the exports all show."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain
from pathlib import Path
from typing import NamedTuple

import numpy as np
import shapely

from coilplan.findings import Finding, Notes, assumed, by_weight
from coilplan.network_build.network import LaneCandidate, Network, SiteCandidate
from coilplan.optimize.check.replay import Draw, Replay, Trace
from coilplan.optimize.check.stress.summary import Stress
from coilplan.optimize.instance import PLUG_ID, Instance, VehicleType
from coilplan.optimize.plan import Plan

_BINS = 96


class PriceList(NamedTuple):
    """The purchase prices of one vehicle type."""

    vehicle: float
    battery_per_kwh: float
    receiver: float


@dataclass(frozen=True)
class Built:
    """A built charger. Sites have `pads`, lanes have `segments`."""

    candidate: SiteCandidate | LaneCandidate
    power_kw: float
    cost: float
    existing: bool
    draws: list[Draw]
    pads: int = 0
    segments: tuple[int, ...] = ()

    @property
    def energy_kwh(self) -> float:
        return sum(draw.charge.energy_kwh for draw in self.draws)

    @property
    def vehicles(self) -> list[str]:
        return list(dict.fromkeys(draw.vehicle for draw in self.draws))

    @property
    def length_m(self) -> float:
        return (
            sum(self.candidate.lengths_m[s] for s in self.segments)
            if isinstance(self.candidate, LaneCandidate)
            else 0.0
        )


@dataclass(frozen=True)
class View:
    """Without a plan it shows the candidates only."""

    title: str
    currency: str
    period: str  # what costs are counted for, such as "day"
    periods_a_year: float  # 1 for a published instance, whose costs stay as they are
    cost_share: float  # of a charger's purchase price that falls on the period
    price_lists: dict[str, PriceList]  # by vehicle type
    plug_price: float
    network: Network
    instance: Instance
    notes: Notes
    feed: Path | None = None  # the study's GTFS feed
    duty_table: Path | None = None  # or its table of duties
    encoding: str | None = None  # of those, where they are not Unicode
    assumptions: list[tuple[str, str, str]] = field(default_factory=list)  # key, value, meaning
    plan: Plan | None = None
    replay: Replay = field(default_factory=Replay)
    stress: Stress | None = None
    cautions: list[str] = field(default_factory=list)  # about the study, such as guessed temperatures

    @property
    def assumed(self) -> list[str]:
        return assumed(self.notes)

    @cached_property
    def findings(self) -> list[Finding]:
        return by_weight(self.notes)

    @property
    def per_year(self) -> str:
        """The words after an amount for `periods_a_year`."""
        return "a year" if self.network.geographic else f"per {self.period}"

    @property
    def duties_are_free(self) -> bool:
        """Whether a run chooses them. Then `plan.splits` holds cut blocks, which need no vehicles of their own."""
        return bool(self.instance.chaining and self.instance.chaining.free)

    @property
    def has_whole_cost(self) -> bool:
        """Whether the plan chose or pays for more than chargers and energy."""
        if self.plan is None:
            return False
        costs = self.plan.costs
        further = (costs.vehicles, costs.batteries, costs.receivers, costs.plugs, costs.drivers, costs.distance)
        return self.instance.chooses_fleet or any(further)

    @cached_property
    def road_draws(self) -> list[Draw]:
        """The charges at sites and on lanes."""
        return [draw for draw in self.replay.draws if draw.charge.charger != PLUG_ID]

    @cached_property
    def plug_draws(self) -> list[Draw]:
        """The charges at the depot by day."""
        return [draw for draw in self.replay.draws if draw.charge.charger == PLUG_ID and draw.charge.energy_kwh > 0]

    def depot_of(self, draw: Draw) -> int:
        """The stop at which a plug charge takes place."""
        return int(self.replay.traces[draw.vehicle].duty.stops[draw.charge.leg])

    @cached_property
    def chargers(self) -> list[Built]:
        """Sites, then lanes; the busiest first."""
        if self.plan is None:
            return []
        draws, costs = defaultdict(list), self.replay.charger_costs
        for draw in self.road_draws:
            if draw.charge.energy_kwh > 0:
                draws[draw.charge.charger].append(draw)
        pads, segments = ({s.id: s.pads for s in self.plan.sites}, {lane.id: lane.segments for lane in self.plan.lanes})
        built = [
            Built(
                candidate, site.power_kw, costs[site.id], site.status == "existing", draws[site.id], pads=pads[site.id]
            )
            for candidate, site in zip(self.network.sites, self.instance.sites, strict=True)
            if site.id in pads
        ]
        for stretch, lane in zip(self.network.lanes, self.instance.lanes, strict=True):
            if segments.get(lane.id):
                existing = any(segment.status == "existing" for segment in lane.segments)
                built.append(
                    Built(
                        stretch,
                        lane.power_kw,
                        costs[lane.id],
                        existing,
                        draws[lane.id],
                        segments=tuple(segments[lane.id]),
                    )
                )
        return sorted(built, key=lambda charger: (not charger.pads, -charger.energy_kwh))

    @property
    def chargers_price(self) -> float:
        """The purchase price of the sites and lanes."""
        return sum(charger.cost for charger in self.chargers) / self.cost_share

    @cached_property
    def span_s(self) -> tuple[float, float]:
        """The whole hours in which any vehicle is out."""
        duties = [trace.duty for trace in self.replay.traces.values()] or self.instance.duties
        spans_s = [(duty.earliest_s[0], duty.latest_s[-1]) for duty in duties]
        if not spans_s and (table := self.network.trips):
            spans_s = [(trip.start_s, table.end_s(index)) for index, trip in enumerate(table.trips)]
        first_s, last_s = min(first for first, _ in spans_s), max(last for _, last in spans_s)
        return float(first_s // 3600 * 3600), float(max(np.ceil(last_s / 3600), first_s // 3600 + 1) * 3600)

    @property
    def bin_edges_s(self) -> np.ndarray:
        """Quarter hours, or longer bins where the study spans days."""
        first_s, last_s = self.span_s
        width_s = 900 * max(1, np.ceil((last_s - first_s) / 900 / (1.5 * _BINS)))
        return np.arange(first_s, last_s + width_s / 2, width_s)

    def load_kw(self, draws: list[Draw]) -> np.ndarray:
        """The mean power from the grid in each bin."""
        edges_s = self.bin_edges_s
        starts_s, ends_s, grid_kwh = (
            np.array([(d.charge.start_s, d.charge.end_s, d.grid_kwh) for d in draws]).reshape(-1, 3).T
        )
        spans_s = np.maximum(ends_s - starts_s, 1e-6)
        done_kwh = [np.clip((edge_s - starts_s) / spans_s, 0, 1) @ grid_kwh for edge_s in edges_s]
        return np.diff(done_kwh) * 3600 / np.diff(edges_s)

    @property
    def energy_period(self) -> str:
        """What the plan's charges are for."""
        return "design day" if self.instance.weather else self.period

    def type_of(self, trace: Trace) -> VehicleType:
        return self.instance.vehicles[trace.duty.vehicle]

    def capacity_kwh(self, trace: Trace) -> float:
        """What the vehicle's battery holds at the end of its life. All shares of a battery are of that."""
        return min(self.type_of(trace).battery_kwh, self.type_of(trace).full_kwh)

    @cached_property
    def curves(self) -> dict[str, np.ndarray]:
        """Each vehicle's (time_s, charge_kwh), thinned to what a small chart can show. The lowest point stays."""
        curves = {}
        for vehicle, trace in self.replay.traces.items():
            scale = np.array([self.span_s[1] - self.span_s[0], self.type_of(trace).battery_kwh])
            points = np.fromiter(chain.from_iterable(trace.curve), float, 2 * len(trace.curve)).reshape(-1, 2) / scale
            lowest = int(points[:, 1].argmin())
            curves[vehicle] = np.vstack([_thinned(points[: lowest + 1]), _thinned(points[lowest:])[1:]]) * scale
        return curves

    @cached_property
    def driven(self) -> dict[str, list[tuple[int, int]]]:
        """The distinct (link, way) pairs of each vehicle, in the order that it first drives them."""
        driven = {}
        for trace in self.replay.traces.values() if self.plan else map(Trace, self.instance.duties):
            links, ways = trace.duty.links, np.zeros(len(trace.duty.links), np.int64)
            ways[list(trace.ways)] = list(trace.ways.values())
            firsts = np.sort(np.unique(ways * len(self.network.links) + links, return_index=True)[1])
            driven[trace.duty.id] = list(zip(links[firsts].tolist(), ways[firsts].tolist(), strict=True))
        return driven

    @cached_property
    def drawn(self) -> list[tuple[int, int]]:
        """All distinct (link, way) pairs that are driven; those of the trips, while there are no duties yet."""
        traces = list(self.replay.traces.values() if self.plan else map(Trace, self.instance.duties))
        is_direct, others = np.zeros(len(self.network.links), bool), set[tuple[int, int]]()
        for trace in traces:
            legs = list(trace.ways)
            is_direct[np.delete(trace.duty.links, legs)] = True
            others.update(zip(trace.duty.links[legs].tolist(), trace.ways.values(), strict=True))
        if not traces and (table := self.network.trips):
            for course in table.courses:
                is_direct[course.links] = True
        return [(link, 0) for link in np.flatnonzero(is_direct).tolist()] + sorted(others)

    @cached_property
    def routes(self) -> dict[tuple[str, str], list[tuple[int, int]]]:
        """The (link, way) pairs by kind and line. The kinds are "service", "empty run" and "detour"."""
        groups = defaultdict(list)
        for link, way in self.drawn:
            ways, line = self.network.links[link], self.network.link_lines[link]
            kind = "detour" if ways[way].length_m > ways[0].length_m + 20 else "service" if line else "empty run"
            if ways[way].length_m:
                groups[kind, line if kind == "service" else ""].append((link, way))
        return {key: groups[key] for key in sorted(groups, key=lambda key: (key[0], len(key[1]), key[1]))}


def _thinned(points: np.ndarray) -> np.ndarray:
    """A curve in the unit square, without the points that no chart could show."""
    if len(points) < 3:
        return points
    return shapely.get_coordinates(shapely.simplify(shapely.linestrings(points), 0.002, preserve_topology=False))
