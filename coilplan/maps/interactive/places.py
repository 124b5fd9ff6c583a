"""The map's places: stops, depots, sites and lanes, with what their details show."""

from typing import Any

import numpy as np

from coilplan.maps import wording
from coilplan.maps.interactive.streets import encoded
from coilplan.maps.view import Built, View
from coilplan.optimize.instance import Lane, Status

_OUTLYING = 0.02  # the share of departures, on each side, that the opening view may leave out
_REACH = 0.75  # of the town's size: places this far outside it still belong to the opening view


class Stops:
    """The stops that are served, with their lines and departures."""

    def __init__(self, view: View) -> None:
        self._view = view
        network, table = view.network, view.network.trips
        duties = [trace.duty for trace in view.replay.traces.values()] or view.instance.duties
        runs = [(duty.stops, duty.links, 1) for duty in duties]
        if not runs and table:
            repeats = np.bincount([trip.course for trip in table.trips], minlength=len(table.courses))
            runs = [(course.stops, course.links, count) for course, count in zip(table.courses, repeats, strict=True)]
        is_service = np.array([bool(line) for line in network.link_lines])
        ends, uses = np.zeros((2, len(network.links)), int), np.zeros(len(network.links), int)
        for stops, links, count in runs:
            ends[0, links], ends[1, links] = stops[:-1], stops[1:]
            np.add.at(uses, links, count)
        served = np.flatnonzero(is_service & (uses > 0))
        self._departures = np.bincount(ends[0, served], uses[served], len(network.stop_names)).astype(int)
        self._lines: dict[int, set[str]] = {}
        for link, *pair in zip(served.tolist(), *ends[:, served].tolist(), strict=True):
            for stop in pair:
                self._lines.setdefault(stop, set()).add(network.link_lines[link])

    def data(self) -> list[dict[str, Any]]:
        """The busiest first, which is the order in which their names get room."""
        network, departures = self._view.network, self._departures.tolist()
        points = network.stop_points[:, ::-1].round(5).tolist()
        numbers = {line: n for n, (kind, line) in enumerate(self._view.routes) if kind == "service"}
        return [
            {"name": network.stop_names[stop], "point": points[stop], "departures": departures[stop]}
            | {"routes": sorted(numbers[line] for line in self._lines[stop] if line in numbers)}
            for stop in sorted(self._lines, key=lambda stop: -departures[stop])
        ]

    def town_bounds(self) -> list[list[float]]:
        """The corners of the served town. A rare trip to a far place, or a far depot, does not widen it."""
        view, stops = self._view, list(self._lines)
        points = view.network.stop_points[stops or slice(None)]
        weights = self._departures[stops] + 1 if stops else None
        low, high = np.quantile(points, [_OUTLYING, 1 - _OUTLYING], axis=0, weights=weights, method="inverted_cdf")
        reach = max(_REACH * (high - low).max(), 0.02)
        points = np.vstack([points, view.network.stop_points[_used_depots(view)]])
        near = points[((points >= low - reach) & (points <= high + reach)).all(axis=1)]
        built = {charger.candidate.id for charger in view.chargers}
        shown = np.vstack([near, *(site.point for site in view.network.sites if site.id in built)])
        return [shown.min(axis=0)[::-1].tolist(), shown.max(axis=0)[::-1].tolist()]


def depots(view: View) -> list[dict[str, Any]]:
    return [_depot(view, stop) for stop in _used_depots(view)]


def sites(view: View) -> list[dict[str, Any]]:
    built = _numbered(view)
    return [
        {"id": site.id, "name": site.name, "kind": "site", "status": own.status, "built": site.id in built}
        | {"point": site.point[::-1], "about": f"Site ({site.kind}), {own.status}"}
        | (_use(view, *built[site.id]) if site.id in built else {})
        for site, own in zip(view.network.sites, view.instance.sites, strict=True)
    ]


def lanes(view: View) -> list[dict[str, Any]]:
    built = _numbered(view)
    return [
        {"id": lane.id, "name": lane.name, "kind": "lane", "status": _status(own), "built": lane.id in built}
        | {"shapes": encoded(lane.segments), "about": f"Lane of {sum(lane.lengths_m):,.0f} m, {_status(own)}"}
        | (_use(view, *built[lane.id]) if lane.id in built else {})
        for lane, own in zip(view.network.lanes, view.instance.lanes, strict=True)
    ]


def _numbered(view: View) -> dict[str, tuple[int, Built]]:
    """The built chargers by id, with the numbers that the report gives them."""
    return {charger.candidate.id: (number, charger) for number, charger in enumerate(view.chargers, 1)}


def _status(lane: Lane) -> Status:
    """The strongest claim among its segments; it is forbidden only if all of them are."""
    statuses = {segment.status for segment in lane.segments}
    by_strength: tuple[Status, ...] = ("existing", "required", "candidate")
    return next((status for status in by_strength if status in statuses), "forbidden")


def _used_depots(view: View) -> list[int]:
    """All of them, while there is no plan."""
    duties = [trace.duty for trace in view.replay.traces.values()]
    used = {int(duty.stops[place]) for duty in duties for place in (0, -1, *duty.depot_legs)}
    return [stop for stop in view.network.depots if stop in used or not used]


def _depot(view: View, stop: int) -> dict[str, Any]:
    based = sum(int(trace.duty.stops[0]) == stop for trace in view.replay.traces.values())
    is_assumed = view.network.trips and view.network.trips.depots_assumed
    facts = [("Vehicles that start here", f"{based:,}")] if view.plan else []
    about = "Its place is only assumed." if is_assumed else ""
    depot = {"name": view.network.stop_names[stop], "point": view.network.stop_points[stop, ::-1].tolist()}
    if not (draws := [draw for draw in view.plug_draws if view.depot_of(draw) == stop]):
        return depot | {"about": about, "facts": facts}
    vehicles = list(dict.fromkeys(draw.vehicle for draw in draws))
    plugs = f"A plug of {view.instance.plug.power_kw:g} kW for each vehicle; the overnight refill is not shown."
    return depot | {
        "about": f"{about} {plugs}".strip(),
        "facts": [
            *facts,
            ("Vehicles that plug in by day", f"{len(vehicles):,}"),
            ("Energy by day", f"{sum(draw.charge.energy_kwh for draw in draws):,.0f} kWh"),
        ],
        "vehicles": vehicles,
        "load": view.load_kw(draws).round(1).tolist(),
    }


def _use(view: View, number: int, charger: Built) -> dict[str, Any]:
    size = wording.count(charger.pads, "pad") if charger.pads else f"{charger.length_m:,.0f} m of lane"
    holds = view.replay.holds.get(charger.candidate.id, [])
    return {
        "number": number,
        "size": size,
        "about": (
            f"{size}, {charger.power_kw:g}"
            f" kW{' each' if charger.pads > 1 else ''}{', existing' if charger.existing else ''}"
        ),
        "pads": charger.pads,
        "segments": charger.segments,
        "facts": [
            ("Purchase price", wording.money(view, charger.cost / view.cost_share)),
            (f"Cost per {view.period}", wording.money(view, charger.cost)),
            (f"Energy per {view.energy_period}", f"{charger.energy_kwh:,.0f} kWh"),
            ("Vehicles", f"{len(charger.vehicles):,}"),
        ],
        "vehicles": charger.vehicles,
        "load": view.load_kw(charger.draws).round(1).tolist(),
        "holds": [(round(hold.start_s), round(hold.end_s)) for hold in holds],
    }
