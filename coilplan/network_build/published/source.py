"""The paper's published instances: what both file formats hold, and the network that follows from it."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from coilplan.errors import InputError
from coilplan.findings import Notes
from coilplan.network_build.network import LaneCandidate, Lines, Network, SiteCandidate
from coilplan.network_build.settings import BuildSettings
from coilplan.optimize.instance import MAX_SEGMENTS, NONE, Duty, Link, Pass, TripSpan, Way

SHIFTS_PER_LIFETIME = 25 * 365 * 2  # the paper's costs are those of one 8-hour shift


class Run(NamedTuple):
    """A drive from one node to another."""

    length_m: float
    time_s: float
    nodes: tuple[str, ...]


class Visit(NamedTuple):
    node: str
    earliest_s: float
    latest_s: float


@dataclass
class Published:
    """Candidates' `own` prices are purchase prices. Lanes are given as the nodes along them."""

    geographic: bool
    points: dict[str, tuple[float, float]]
    routes: dict[str, list[Visit]]
    sites: list[tuple[SiteCandidate, str]]
    lanes: list[tuple[LaneCandidate, list[str]]]
    link: Callable[[str, str, float], Run | None]  # as the file has it, at a top speed in km/h
    shortest: Callable[[str, str, float], Run | None]
    links_are_detours: bool  # whether a charger off the direct way needs `rules.detours`
    settings: dict[str, Any] = field(default_factory=dict)  # the authors' parameters, as study keys

    def hoist_uniform_values(self) -> None:
        """Move what all sites or all lanes have in common into `settings`, where a study can vary it."""
        groups: dict[str, list[Any]] = {"sites": self.sites, "lanes": self.lanes}
        for section, candidates in groups.items():
            for key in ("price", "price_per_m", "power_kw"):
                values = {getattr(candidate.own, key) for candidate, _ in candidates}
                if len(values) == 1 and None not in values:
                    self.settings[f"{section}.{key}"] = round(values.pop(), 6)
                    for candidate, _ in candidates:
                        setattr(candidate.own, key, None)


def published_network(source: Published, settings: BuildSettings, notes: Notes) -> Network:
    linker = _Linker(source, settings)
    stops = {node: index for index, node in enumerate(dict.fromkeys(v.node for r in source.routes.values() for v in r))}
    duties = []
    for vehicle, visits in source.routes.items():
        nodes = [visit.node for visit in visits]
        links = [linker.index(a, b) for a, b in itertools.pairwise(nodes)]
        if NONE in links:
            leg = links.index(NONE)
            raise InputError(
                f"{settings.instance}: route {vehicle} has no link from {nodes[leg]} to {nodes[leg + 1]}. Add it."
            )
        trips = tuple(
            TripSpan(None, stop, stop, linker.index(nodes[0], nodes[stop]), linker.index(nodes[stop], nodes[-1]))
            for stop in range(1, len(nodes) - 1)
        )
        windows = np.array([visit[1:] for visit in visits], float)
        duties.append(
            Duty(vehicle, np.array([stops[n] for n in nodes]), windows[:, 0], windows[:, 1], np.array(links), trips)
        )
    served = {link for duty in duties for link in duty.links[1:-1].tolist()}
    return Network(
        geographic=source.geographic,
        stop_names=tuple(stops),
        stop_points=np.array([source.points[node] for node in stops]),
        depots=tuple({int(duty.stops[0]) for duty in duties}),
        links=tuple(linker.links),
        link_lines=tuple("Routes" if link in served else "" for link in range(len(linker.links))),
        way_paths=Lines.of(linker.paths),
        duties=tuple(duties),
        sites=tuple(site for site, _ in source.sites),
        lanes=tuple(linker.lanes),
        roads=Lines.of([]),
        notes=tuple(notes),
    )


class _Linker:
    def __init__(self, source: Published, settings: BuildSettings) -> None:
        self.source, self.settings, self.speed_kmh = source, settings, settings.max_speed_kmh
        self.links: list[Link] = []
        self.paths: list[np.ndarray] = []
        self.known: dict[tuple[str, str], int] = {}
        self.lanes: list[LaneCandidate] = []
        self.lane_runs: list[list[Run]] = []
        for lane, nodes in source.lanes:
            if not 1 <= len(nodes) - 1 <= MAX_SEGMENTS:
                raise InputError(f"{settings.instance}: lane {lane.id} must have 1 to {MAX_SEGMENTS} segments.")
            runs = [run for a, b in itertools.pairwise(nodes) if (run := source.link(a, b, self.speed_kmh))]
            self.lane_runs.append(runs)
            lines = Lines.of([self._points(run.nodes) for run in runs])
            self.lanes.append(replace(lane, segments=lines, lengths_m=tuple(run.length_m for run in runs)))

    def _points(self, nodes: tuple[str, ...]) -> np.ndarray:
        return np.array([self.source.points[node] for node in nodes])

    def index(self, start: str, end: str) -> int:
        if (start, end) not in self.known:
            direct = self.source.link(start, end, self.speed_kmh) or self.source.shortest(start, end, self.speed_kmh)
            self.known[start, end] = len(self.links) if direct else NONE
            if direct:
                ways = [(Way(direct.length_m, direct.time_s), direct.nodes), *self._charging_ways(start, end, direct)]
                self.links.append(tuple(way for way, _ in ways))
                self.paths += [self._points(nodes) for _, nodes in ways]
        return self.known[start, end]

    def _charging_ways(self, start: str, end: str, direct: Run) -> list[tuple[Way, tuple[str, ...]]]:
        ways, sites_at_end = [], []
        for index, (_, node) in enumerate(self.source.sites):
            # Charging at a stop comes before leaving it, and so belongs to the leg that arrives there.
            if node == end:
                sites_at_end.append(index)
            if node != start and (runs := self._by_way_of(start, [], node, node, end, direct)):
                there, back = runs
                way = Way(there.length_m + back.length_m, there.time_s + back.time_s, (), index, *there[:2])
                ways.append((way, there.nodes + back.nodes))
        for index, (_, nodes) in enumerate(self.source.lanes):
            if runs := self._by_way_of(start, self.lane_runs[index], nodes[0], nodes[-1], end, direct):
                (there, back), passes = runs, []
                at_m, at_s = there[:2]
                for segment, run in enumerate(self.lane_runs[index]):
                    passes.append(Pass(index, segment, at_m, at_s, run.length_m, run.time_s))
                    at_m, at_s = at_m + run.length_m, at_s + run.time_s
                way = Way(at_m + back.length_m, at_s + back.time_s, tuple(passes), lane=index)
                path = there.nodes + tuple(nodes) + back.nodes
                ways.append((way, path))
                for site in [] if self.settings.one_charge_per_leg else sites_at_end:
                    ways.append((way._replace(site=site, there_m=way.length_m, there_s=way.time_s), path))
        return ways

    def _by_way_of(
        self, start: str, inside: list[Run], entry: str, leave: str, end: str, direct: Run
    ) -> tuple[Run, Run] | None:
        """The runs to and from a charger, if the rules allow that way."""
        source, inside_m, inside_s = (self.source, sum(r.length_m for r in inside), sum(r.time_s for r in inside))
        there, back = source.link(start, entry, self.speed_kmh), source.link(leave, end, self.speed_kmh)
        if there and back:
            on_the_way = there.length_m + inside_m + back.length_m <= direct.length_m + 1
            return (there, back) if on_the_way or self.settings.detours or not source.links_are_detours else None
        if not self.settings.detours:
            return None
        there, back = (source.shortest(start, entry, self.speed_kmh), source.shortest(leave, end, self.speed_kmh))
        if not there or not back:
            return None
        # A detour never comes out cheaper than the line's own way.
        length_m = max(back.length_m, direct.length_m - there.length_m - inside_m)
        return there, Run(length_m, max(back.time_s, direct.time_s - there.time_s - inside_s), back.nodes)
