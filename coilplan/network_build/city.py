"""Build the network of a real place, from its sources to its trips and candidates."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from coilplan.findings import Notes
from coilplan.geo.path_graph import PathGraph, distinct_points
from coilplan.geo.plane import Plane
from coilplan.geo.roads import Path as RoadPath
from coilplan.geo.router import SAME_PLACE_M, Router
from coilplan.network_build.candidate_files import read_candidates
from coilplan.network_build.candidates import depot_name, derive_lanes, derive_sites, trip_ends
from coilplan.network_build.depots import find_depots
from coilplan.network_build.heights import ground_heights_m, way_profiles, with_even_passes
from coilplan.network_build.links import LinkMaker
from coilplan.network_build.network import MAX_PARTS, Lines, Network
from coilplan.network_build.plausibility.review import reachable_stops
from coilplan.network_build.road_source import load_roads
from coilplan.network_build.service import lay_on_roads
from coilplan.network_build.settings import BuildSettings
from coilplan.network_build.sources import load_timetable
from coilplan.network_build.trips import TableMaker
from coilplan.optimize.instance import NONE

_BACKGROUND_M = 700.0


def city_network(settings: BuildSettings, downloads: Path, on_step: Callable[[str, float], None]) -> Network:
    notes: Notes = []
    on_step("Reading the timetable", 0)
    timetable = load_timetable(settings, downloads, notes)
    if timetable.depots and not settings.timetable.depots:
        notes.append("The depots are those in the duties. Set timetable.depot to use others.")
        own = settings.timetable.model_copy(update={"depot": timetable.depots})
        settings = settings.model_copy(update={"timetable": own})
    town = np.array([timetable.stops[stop].lonlat for stop in reachable_stops(timetable)])
    plane = Plane(town)
    own_sites, own_lanes = read_candidates(settings.candidates, plane, town, notes, settings.encoding)
    on_step("Reading the roads", 0)
    roads = load_roads(settings, town, plane, downloads, notes)
    service = lay_on_roads(
        timetable, roads, plane, settings.roads, notes, lambda share: on_step("Routing the lines", share)
    )
    timetable = service.timetable
    lonlats = np.array([stop.lonlat for stop in timetable.stops])
    on_step("Connecting the trips", 0)
    router = Router(roads, settings.roads.off_road_factor)
    depots = find_depots(service, roads, plane, settings.timetable, notes)
    site_depots = depots if settings.timetable.depots else depots[:1]  # further assumed ones are mere termini
    sites, lanes = own_sites, own_lanes
    if settings.candidates.derive:
        sites = derive_sites(service, roads, site_depots, own_sites, settings.candidates)
        lanes = derive_lanes(service, roads, own_lanes, settings.candidates)
    linker = LinkMaker(router, sites, lanes, site_depots, settings)
    maker = TableMaker(service, router, depots, settings)
    table = maker.table()
    links = []
    for done, leg in enumerate(maker.legs):
        on_step("Finding detours", done / len(maker.legs))
        links.append(linker.ways(leg))
    if straight := sum(leg.path.off_road and not leg.line and leg.path.length_m > SAME_PLACE_M for leg in maker.legs):
        notes.append(
            f"{straight} possible empty runs have no road, and count as {settings.roads.off_road_factor:g} times the"
            " straight line."
        )
    reached = {sites[way.site].id for link in links for way, _ in link if way.site >= 0}
    reached |= {lanes[each.lane].id for link in links for way, _ in link for each in way.passes}
    if unreached := sorted(({site.id for site in own_sites} | {lane.id for lane in own_lanes}) - reached):
        notes.append(f"No vehicle has the time or the way to use these candidates of yours: {', '.join(unreached)}.")

    def in_degrees(lines: Lines) -> Lines:
        return Lines(plane.degrees(lines.points).round(7), lines.starts)

    road_paths, way_parts = _distinct_paths([parts for link in links for _, parts in link])
    ways, way_heights = tuple(tuple(way for way, _ in link) for link in links), None
    if settings.roads.has_heights:
        on_step("Reading the heights", 0)
        graph = PathGraph(road_paths, roads)
        ground_m = ground_heights_m(graph, plane, settings.roads, downloads, notes)
        way_heights = way_profiles(graph, ground_m, ways, maker.leg_stops, way_parts, settings.roads.max_gradient)
        if not settings.one_charge_per_leg:
            ways = with_even_passes(ways, way_heights)
    paths = Lines.of([path.points for path in road_paths])
    vertices, vertex_of_point = distinct_points(paths.points)
    background, major = roads.background(distinct_points(vertices.round(-2))[0], _BACKGROUND_M)
    return Network(
        geographic=True,
        stop_names=(*(stop.name for stop in timetable.stops), *map(depot_name, range(len(depots)))),
        stop_points=np.vstack([lonlats, plane.degrees(np.array([depot.point for depot in depots]))]),
        depots=table.depots,
        links=ways,
        link_lines=tuple(leg.line for leg in maker.legs),
        way_paths=Lines(plane.degrees(vertices).round(7)[vertex_of_point], paths.starts),
        way_parts=way_parts,
        trips=table,
        unusable_blocks=maker.unusable_blocks,
        stop_sites=tuple(
            (stop, site)
            for stop in trip_ends(service)
            for site in np.flatnonzero(linker.sites_at(service.spots[stop])).tolist()
        ),
        sites=tuple(
            replace(site, point=tuple(plane.degrees(np.array(site.point)).round(7).tolist())) for site in sites
        ),
        lanes=tuple(replace(lane, segments=in_degrees(lane.segments)) for lane in lanes),
        roads=in_degrees(Lines.of(background)),
        major_roads=major,
        road_credit=settings.roads.credit if roads.names else "",
        way_heights=way_heights,
        height_credit=settings.roads.height_credit,
        notes=tuple(notes),
        left_out=tuple(timetable.left_out),
    )


def _distinct_paths(ways: list[list[RoadPath]]) -> tuple[list[RoadPath], np.ndarray]:
    """Each polyline once, and those that each way is made of."""
    known: dict[bytes, int] = {}
    polylines: list[RoadPath] = []
    way_parts = np.full((len(ways), MAX_PARTS), NONE, np.int32)
    for way, parts in enumerate(ways):
        for at, part in enumerate(parts):
            way_parts[way, at] = known.setdefault(part.points.tobytes(), len(polylines))
            if len(known) > len(polylines):
                polylines.append(part)
    return polylines, way_parts
