"""The bus routes of a feed that a study asks for, and their trips."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from coilplan.errors import InputError
from coilplan.findings import Finding
from coilplan.network_build.settings import TimetableSettings
from coilplan.network_build.timetables.gtfs_feed import Feed, numbers
from coilplan.network_build.timetables.timetable import chosen, chosen_routes

_BUS_TYPES = [3, 11, *range(200, 300), *range(700, 900)]  # bus and trolleybus; extended: coach, bus, trolleybus
_ON_DEMAND_TYPE = 715
_TRIP_KEYS, _OPTIONAL_TRIP_KEYS = ("trip_id", "route_id", "service_id"), ("block_id", "shape_id")


def bus_trips(
    feed: Feed, settings: TimetableSettings, among: Collection[str] | None
) -> tuple[dict[str, tuple[str, ...]], pd.DataFrame]:
    """The names of each chosen route, its line name first, and the trips of those routes; all, or `among` these.

    A trip also has its route's `agency_id`, `route_type`, `route_line`, `route_name` and `is_bus`, which is false
    only where the type cannot be read.
    """
    routes = feed.table("routes.txt", ("route_id", "route_type"), ("agency_id", "route_short_name", "route_long_name"))
    where = None if among is None else ("trip_id", among)
    trips = feed.table("trips.txt", _TRIP_KEYS, _OPTIONAL_TRIP_KEYS, where=where)
    for row in (unknown := trips[~trips.route_id.isin(routes.route_id)]).head(1).itertuples():
        text = f'{len(unknown)} trips name a route that routes.txt lacks, such as "{row.route_id}", and are not run.'
        feed.notes.append(Finding(text, feed.place("trips.txt", row.Index), trips=len(unknown), major=True))
    routes = routes.drop_duplicates("route_id")
    routes = _bus_routes(feed, routes if among is None else routes[routes.route_id.isin(trips.route_id)], settings)
    all_names = [
        (route.route_short_name or route.route_long_name or route.route_id, route.route_long_name, route.route_id)
        for route in routes.itertuples()
    ]
    routes = routes[chosen_routes(settings, all_names, feed.path.name)]
    trips = trips[trips.route_id.isin(routes.route_id)]
    used = routes[routes.route_id.isin(trips.route_id)]
    feed.note_surplus("routes.txt", used)
    for row in used[numbers(used.route_type) == _ON_DEMAND_TYPE].itertuples():
        text = f"Route {row.route_id} runs on demand, but counts as if all its trips ran. "
        place = feed.place("routes.txt", row.Index)
        feed.notes.append(Finding(f"{text}timetable.without_routes leaves it out.", place, major=True))
    for row in (repeated := trips[trips.trip_id.duplicated()]).head(1).itertuples():
        text = f'{len(repeated)} rows repeat a trip_id, such as "{row.trip_id}"; the first row of each counts.'
        feed.notes.append(Finding(text, feed.place("trips.txt", row.Index), trips=len(repeated)))
    names: dict[str, tuple[str, ...]] = {own[-1]: own for own in all_names}
    about = routes.assign(route_line=routes.index, route_name=[names[own][0] for own in routes.route_id])
    about = about.set_index("route_id")[["agency_id", "route_type", "route_line", "route_name", "is_bus"]]
    return names, trips.drop_duplicates("trip_id").join(about, on="route_id")


def _bus_routes(feed: Feed, routes: pd.DataFrame, settings: TimetableSettings) -> pd.DataFrame:
    """Those of the chosen agencies, with the routes whose type cannot be read."""
    types = numbers(routes.route_type)
    routes = routes.assign(is_bus=np.isin(types, _BUS_TYPES))
    if not routes.is_bus.any():
        feed.parsed("routes.txt", routes.route_type, float, "a number")
        raise InputError(
            f"{feed.path} has no bus routes{' in timetable.area' * bool(settings.area)}, only route types "
            f"{', '.join(routes.route_type.unique())}. Use a bus feed."
        )
    if (is_other := ~routes.is_bus & ~np.isnan(types)).any():
        feed.notes.append(f"{is_other.sum()} routes of other modes than bus are not part of the study.")
    routes = routes[~is_other]
    if not settings.agencies:
        return routes
    agencies = feed.table("agency.txt", ("agency_name",), ("agency_id",))
    names = dict(zip(agencies.agency_id, agencies.agency_name, strict=True))
    only = agencies.agency_name.iloc[0] if len(agencies) == 1 else ""
    owners = [(names.get(own, only), own) for own in routes.agency_id]
    return routes[chosen(settings.agencies, owners, "timetable.agencies", f"the bus routes of {feed.path.name}")]


def require_known_types(feed: Feed, trips: pd.DataFrame) -> None:
    """A route type that cannot be read is an error only once the route has a trip on the day."""
    feed.parsed("routes.txt", trips.set_index("route_line").route_type, float, "a number")
