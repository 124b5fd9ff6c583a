"""Build the network of a real place, from its sources to its duties and candidates."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from coilplan.clock import parse_time_s
from coilplan.errors import InputError
from coilplan.geo.osm_file import Road, read_roads
from coilplan.geo.plane import Plane, misplaced, nearest_km, norms
from coilplan.geo.roads import Roads, Spot
from coilplan.geo.router import SAME_PLACE_M, Router
from coilplan.network_build.candidate_files import read_candidates
from coilplan.network_build.candidates import derive_lanes, derive_sites, trip_ends
from coilplan.network_build.chaining import chain_trips
from coilplan.network_build.duties import DutyMaker
from coilplan.network_build.duties_csv import read_duties
from coilplan.network_build.gtfs import read_gtfs
from coilplan.network_build.links import LinkMaker
from coilplan.network_build.network import Lines, Network
from coilplan.network_build.osm_lines import read_osm_lines
from coilplan.network_build.service import Service, lay_on_roads
from coilplan.network_build.settings import BuildSettings
from coilplan.network_build.timetable import Timetable

_FARTHEST_DEPOT_KM = 100
_DEPOT_SNAP_M = 500.0
_BACKGROUND_M = 700.0


def city_network(settings: BuildSettings, downloads: Path, on_step: Callable[[str, float], None]) -> Network:
    notes: list[str] = []
    on_step("Reading the timetable", 0)
    timetable = _read_timetable(settings, downloads, notes)
    served = sorted(
        {stop for pattern in {d.timing.pattern for d in timetable.departures} for stop in pattern.stops}
    )
    lonlats = np.array([stop.lonlat for stop in timetable.stops])
    plane = Plane(lonlats[served])
    own_sites, own_lanes = read_candidates(settings.candidates, plane, lonlats[served], notes)
    on_step("Reading the roads", 0)
    ways = _read_roads(settings, lonlats[served], downloads, notes)
    roads = Roads(ways, plane, settings.roads.speed_share, settings.vehicle.max_speed_kmh)
    service = lay_on_roads(
        timetable, roads, plane, settings.roads, notes, lambda share: on_step("Routing the lines", share)
    )
    on_step("Forming duties", 0)
    router, depot = (
        Router(roads, settings.roads.off_road_factor),
        _depot(service, roads, plane, lonlats[served], settings, notes),
    )
    sites, lanes = own_sites, own_lanes
    if settings.candidates.derive:
        sites = derive_sites(service, roads, depot, own_sites, settings.candidates)
        lanes = derive_lanes(service, roads, own_lanes, settings.candidates)
    linker = LinkMaker(router, sites, lanes, depot, settings)
    usable = linker.sites.points[[site.own.status != "forbidden" for site in sites]]
    has_site = {
        stop
        for stop in trip_ends(service)
        if (norms(usable - service.spots[stop].point) <= SAME_PLACE_M).any()
    }
    maker = DutyMaker(service, router, depot, settings.timetable)
    duties = [maker.duty(chain) for chain in chain_trips(service, router, depot, has_site, settings, notes)]
    links = []
    for done, leg in enumerate(maker.legs):
        on_step("Finding detours", done / len(maker.legs))
        links.append(linker.ways(leg))
    if straight := sum(
        leg.path.off_road and not leg.line and leg.path.length_m > SAME_PLACE_M for leg in maker.legs
    ):
        notes.append(
            f"{straight} distinct empty runs have no road, and count as {settings.roads.off_road_factor:g} times the straight line."
        )
    reached = {sites[way.site].id for link in links for way, _ in link if way.site >= 0}
    reached |= {lanes[each.lane].id for link in links for way, _ in link for each in way.passes}
    if unreached := [each.id for each in (*own_sites, *own_lanes) if each.id not in reached]:
        notes.append(
            f"No vehicle has the time or the way to use these candidates of yours: {', '.join(unreached)}."
        )

    def in_degrees(lines: Lines) -> Lines:
        return Lines(plane.degrees(lines.points).round(7), lines.starts)

    paths = Lines.of([points for link in links for _, points in link])
    background, major = roads.background(np.unique(paths.points.round(-2), axis=0), _BACKGROUND_M)
    return Network(
        geographic=True,
        stop_names=(*(stop.name for stop in timetable.stops), "Depot"),
        stop_points=np.vstack([lonlats, plane.degrees(np.array(depot.point))]),
        depots=(maker.depot,),
        links=tuple(tuple(way for way, _ in link) for link in links),
        link_lines=tuple(leg.line for leg in maker.legs),
        way_paths=in_degrees(paths),
        duties=tuple(duties),
        sites=tuple(
            replace(site, point=tuple(plane.degrees(np.array(site.point)).round(7).tolist()))
            for site in sites
        ),
        lanes=tuple(replace(lane, segments=in_degrees(lane.segments)) for lane in lanes),
        roads=in_degrees(Lines.of(background)),
        major_roads=major,
        road_credit=settings.roads.credit if ways else "",
        notes=tuple(notes),
        left_out=tuple(timetable.left_out),
    )


def _read_timetable(settings: BuildSettings, downloads: Path, notes: list[str]) -> Timetable:
    own, roads = settings.timetable, settings.roads
    if own.gtfs and own.duties:
        raise InputError("The study names both timetable.gtfs and timetable.duties. Keep one.")
    if own.gtfs:
        timetable = read_gtfs(Path(own.gtfs), own, notes)
    elif own.duties:
        timetable = read_duties(Path(own.duties), notes)
    elif roads.file not in (None, "none"):
        timetable = read_osm_lines(Path(roads.file), str(roads.file), settings, notes)
    elif roads.place:
        from coilplan.geo import download  # OSMnx takes a second to import

        routes = download.download_routes(download.place_area(roads, downloads), roads, downloads)
        timetable = read_osm_lines(routes, f'OpenStreetMap in "{roads.place}"', settings, notes)
    else:
        raise InputError(
            "The study has no source of trips. Set timetable.gtfs, timetable.duties, roads.file or roads.place."
        )
    if not timetable.departures:
        raise InputError(
            f"No bus trip of {own.gtfs} can be driven that day. Trip {timetable.left_out[0].trip}: {timetable.left_out[0].reason}"
        )
    start_s, end_s = (
        parse_time_s(own.start) if own.start else -np.inf,
        parse_time_s(own.end) if own.end else np.inf,
    )
    within = [departure for departure in timetable.departures if start_s <= departure.start_s < end_s]
    if not within:
        raise InputError(
            "No trip leaves between timetable.start and timetable.end. Widen the hours; write 1 a.m. as 25:00."
        )
    if len(within) < len(timetable.departures):
        notes.append(
            f"{len(timetable.departures) - len(within)} trips leave outside the chosen hours and are not part of the study."
        )
    return replace(timetable, departures=within)


def _read_roads(settings: BuildSettings, stops: np.ndarray, downloads: Path, notes: list[str]) -> list[Road]:
    own = settings.roads
    if own.file == "none":
        notes.append("The study has no roads, so it has no detours and no derived lanes.")
        return []
    if own.file:
        path = Path(own.file)
    else:
        from coilplan.geo import download

        area = download.place_area(own, downloads) if own.place else download.area_around(stops)
        path = download.download_roads(area, own, downloads)
    roads = read_roads(path)
    on_roads = np.array([road.lonlats[0] for road in roads[:: 1 + len(roads) // 5000]])
    some_stops = stops[:: 1 + len(stops) // 200]
    if all(nearest_km(stop, on_roads) > 3 for stop in some_stops):
        source = own.file or f'"{own.place}"'
        if any(nearest_km(stop[::-1], on_roads) <= 3 for stop in some_stops):
            raise InputError(
                f"The stops lie on the roads of {source} only with latitude and longitude swapped. Swap them back."
            )
        raise InputError(
            f"The roads of {source} lie {min(nearest_km(stop, on_roads) for stop in some_stops):,.0f} km from the stops, which are "
            f'near {stops[0, 1]:.3f}, {stops[0, 0]:.3f}. Give roads that cover them, or set roads.file = "none".'
        )
    return roads


def _depot(
    service: Service, roads: Roads, plane: Plane, stops: np.ndarray, settings: BuildSettings, notes: list[str]
) -> Spot:
    if settings.timetable.depot:
        lonlat = np.array(settings.timetable.depot[::-1])
        if problem := misplaced(lonlat, stops, _FARTHEST_DEPOT_KM):
            raise InputError(f"timetable.depot {problem}: it is written as latitude, longitude.")
        return roads.spot(plane.metres(lonlat), _DEPOT_SNAP_M)
    timetable, ends = service.timetable, trip_ends(service)
    if timetable.blocks_are_duties:
        stop, which = timetable.departures[0].timing.pattern.stops[0], "the first stop of the duties"
    else:
        points, counts = np.array([service.spots[stop].point for stop in ends]), np.array(list(ends.values()))
        stop, which = (
            min(ends, key=lambda stop: norms(points - service.spots[stop].point) @ counts),
            "the most central terminus",
        )
    lon, lat = timetable.stops[stop].lonlat
    notes.append(
        f'The depot is assumed at "{timetable.stops[stop].name}" ({lat:.5f}, {lon:.5f}), {which}. Set timetable.depot to move it.'
    )
    return service.spots[stop]
