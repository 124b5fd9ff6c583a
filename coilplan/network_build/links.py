"""The ways to drive each leg: the direct one, by each site in reach, and over each lane worth a detour."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache

import numpy as np

from coilplan.geo.plane import norms
from coilplan.geo.roads import Path, Spot
from coilplan.geo.router import SAME_PLACE_M, Router
from coilplan.network_build.lane_index import LaneIndex, Overlap
from coilplan.network_build.network import LaneCandidate, SiteCandidate
from coilplan.network_build.settings import BuildSettings
from coilplan.optimize.instance import Pass, Way

_DETOUR_SITES, _DETOUR_LANES = 5, 2  # for each leg, the nearest
_WHOLE = 0.9  # of a lane's length counts as driving it from end to end


@dataclass
class Leg:
    """Legs that are alike. `spare_s` is the most time that any of them may have beyond driving."""

    path: Path
    start: Spot
    end: Spot
    time_s: float
    dwell_s: float = 0.0
    line: str = ""
    spare_s: float = 0.0


class LinkMaker:
    """A vehicle may go any distance out of its way to a site at one of `depots`."""

    def __init__(
        self,
        router: Router,
        sites: list[SiteCandidate],
        lanes: list[LaneCandidate],
        depots: list[Spot],
        settings: BuildSettings,
    ) -> None:
        self.router, self.settings, self.lanes = router, settings, lanes
        roads, snap_m = router.roads, settings.roads.snap_m
        self.site_spots = [roads.spot(np.array(site.point), snap_m) for site in sites]
        self.sites = router.ends(self.site_spots)
        self.at_depot = np.any([self._sites_at(depot) for depot in depots], axis=0)
        self.lane_spots = [[roads.spot(lane.segments.points[at], lane.reach_m + 1) for lane in lanes] for at in (0, -1)]
        self.lane_starts, self.lane_ends = map(router.ends, self.lane_spots)
        self.index = LaneIndex(lanes)
        self.sites_at = cache(self._sites_at)
        self._inside = cache(self._lane_path)
        self._overlaps = cache(lambda path: self.index.overlaps(path.points))
        self._route = cache(lambda start, end, backwards: router.route(start, end, backwards=backwards))

    def _sites_at(self, spot: Spot) -> np.ndarray:
        """For each site, whether it lies at the spot."""
        return norms(self.sites.points - spot.point) <= SAME_PLACE_M

    def ways(self, leg: Leg) -> list[tuple[Way, list[Path]]]:
        """Each way with the paths that it is made of, the direct one first."""
        path, one_charge = leg.path, self.settings.one_charge_per_leg
        passes = _passes(self._overlaps(path), 0.0, 0.0, path.length_m, leg.time_s)
        plain = Way(path.length_m, leg.time_s, () if one_charge else passes, idle_s=leg.dwell_s)
        ways = [(self._with_dwell(plain), [path])]
        if one_charge:
            ways += [(plain._replace(passes=whole, lane=whole[0].lane), [path]) for whole in self._whole_lanes(passes)]
        if leg.spare_s <= 0:
            return ways
        at_end = self.sites_at(leg.end)
        # After a trip the vehicle may charge before it drives off; in service that would make it leave late.
        at_start = self.sites_at(leg.start) & ~at_end
        ways += [
            (plain._replace(site=s, there_m=path.length_m, there_s=leg.time_s), [path])
            for s in np.flatnonzero(at_end).tolist()
        ]
        ways += [(plain._replace(site=s), [path]) for s in np.flatnonzero(at_start & (not leg.line)).tolist()]
        if self.settings.detours and not path.off_road:
            ways += self._site_detours(leg, at_start | at_end) + self._lane_detours(leg, {each.lane for each in passes})
        return ways

    def _with_dwell(self, way: Way) -> Way:
        """A vehicle that stands at a stop on a segment keeps charging."""
        last = way.passes[-1] if way.passes else None
        if last is None or not way.idle_s or last.at_m + last.length_m < way.length_m - 1:
            return way
        standing = last._replace(at_m=way.length_m, at_s=way.time_s, length_m=0.0, time_s=way.idle_s)
        return way._replace(time_s=way.time_s + way.idle_s, idle_s=0.0, passes=(*way.passes, standing))

    def _whole_lanes(self, passes: tuple[Pass, ...]) -> list[tuple[Pass, ...]]:
        wholes = []
        for lane in dict.fromkeys(each.lane for each in passes):
            own = tuple(each for each in passes if each.lane == lane)
            lengths_m = self.lanes[lane].lengths_m
            if [each.segment for each in own] == list(range(len(lengths_m))) and sum(
                p.length_m for p in own
            ) >= _WHOLE * sum(lengths_m):
                wholes.append(own)
        return wholes

    def _nearest(self, leg: Leg, times_s: np.ndarray, count: int) -> list[int]:
        usable = np.flatnonzero((times_s <= leg.path.time_s + leg.spare_s) & (times_s < np.inf))  # spare_s may be too
        return usable[np.argsort(times_s[usable], kind="stable")][:count].tolist()

    def _limit_s(self, leg: Leg) -> float:
        return leg.path.time_s + min(
            leg.spare_s, self.settings.candidates.max_detour_m / min(3.0, self.router.roads.off_road_ms)
        )

    def _site_detours(self, leg: Leg, at_stop: np.ndarray) -> list[tuple[Way, list[Path]]]:
        router, limit_s = self.router, self._limit_s(leg)
        times_s = router.times_s(leg.start, self.sites, limit_s) + router.times_s(
            leg.end, self.sites, limit_s, backwards=True
        )
        possible = self.sites.on_road & ~at_stop
        ways = []
        nearest = self._nearest(leg, np.where(possible & ~self.at_depot, times_s, np.inf), _DETOUR_SITES)
        for site in nearest + np.flatnonzero(possible & self.at_depot & (not leg.line)).tolist():
            spot, depot = self.site_spots[site], bool(self.at_depot[site])
            parts = [self._route(leg.start, spot, depot), self._route(spot, leg.end, not depot)]
            if way := self._detour(leg, parts, np.inf if depot else self.settings.candidates.max_detour_m):
                passes = () if self.settings.one_charge_per_leg else way.passes
                ways.append((way._replace(site=site, passes=passes), parts))
        return ways

    def _lane_detours(self, leg: Leg, driven: set[int]) -> list[tuple[Way, list[Path]]]:
        router, limit_s, ways = self.router, self._limit_s(leg), []
        times_s = router.times_s(leg.start, self.lane_starts, limit_s) + router.times_s(
            leg.end, self.lane_ends, limit_s, backwards=True
        )
        for lane in self._nearest(
            leg, np.where(self.lane_starts.on_road & self.lane_ends.on_road, times_s, np.inf), _DETOUR_LANES
        ):
            if lane in driven:
                continue
            start, end, inside = self.lane_spots[0][lane], self.lane_spots[1][lane], self._inside(lane)
            parts = [self._route(leg.start, start, False), inside, self._route(end, leg.end, True)]
            # A lane gives a few times what driving it takes, so a longer detour would lose energy.
            way = self._detour(leg, parts, min(3 * inside.length_m, self.settings.candidates.max_detour_m))
            # A way over several lanes could not be told from the others by its charges.
            if way and {each.lane for each in way.passes} == {lane} and len(self._whole_lanes(way.passes)) == 1:
                ways.append((way._replace(lane=lane, there_m=0.0, there_s=0.0), parts))
        return ways

    def _lane_path(self, lane: int) -> Path:
        points, length_m = self.lanes[lane].segments.points, sum(self.lanes[lane].lengths_m)
        edge = self.lane_spots[0][lane].edge
        return Path(points, np.full(len(points) - 1, edge), length_m, length_m / self.router.roads.speeds_ms[edge])

    def _detour(self, leg: Leg, parts: list[Path], most_m: float) -> Way | None:
        """The direct leg plus what the parts take beyond the quickest way, so that no detour cuts a line short."""
        quickest = self._route(leg.start, leg.end, False) if leg.line else leg.path
        length_m, time_s = sum(part.length_m for part in parts), sum(part.time_s for part in parts)
        extra_m, extra_s = max(0.0, length_m - quickest.length_m), max(0.0, time_s - quickest.time_s)
        if extra_m > most_m or extra_s >= leg.spare_s or not length_m or any(part.off_road for part in parts):
            return None
        total_m, total_s = leg.path.length_m + extra_m, leg.time_s + extra_s
        passes: tuple[Pass, ...] = ()
        at_m = at_s = 0.0
        for part in parts:
            part_m, part_s = part.length_m * total_m / length_m, part.time_s * total_s / time_s
            passes += _passes(self._overlaps(part), at_m, at_s, part_m, part_s)
            at_m, at_s = at_m + part_m, at_s + part_s
        there = (parts[0].length_m * total_m / length_m, parts[0].time_s * total_s / time_s)
        return Way(total_m, total_s, passes, there_m=there[0], there_s=there[1], idle_s=leg.dwell_s)


def _passes(overlaps: list[Overlap], at_m: float, at_s: float, length_m: float, time_s: float) -> tuple[Pass, ...]:
    """A vehicle drives a path at one pace, so it is on a segment for that segment's share of the time."""
    return tuple(
        Pass(
            lane,
            segment,
            at_m + start * length_m,
            at_s + start * time_s,
            (end - start) * length_m,
            (end - start) * time_s,
        )
        for lane, segment, start, end in overlaps
    )
