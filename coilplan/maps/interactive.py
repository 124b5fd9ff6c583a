"""The interactive map: one Folium page with Leaflet and all data inside, so that it opens offline."""

from pathlib import Path
from typing import Any

import folium
import numpy as np
import shapely
from branca.element import Element, MacroElement
from xstatic.pkg import leaflet

from coilplan.maps import palette, wording
from coilplan.maps.pages import asset, render, script_json
from coilplan.maps.view import Built, View

_PRECISION = 1e5  # of a degree: about a metre
_MAX_ROAD_POINTS = 300_000


class _Verbatim(Element):
    """Folium passes every element through Jinja once more, which would run `{{ ... }}` in a stop's name."""

    def __init__(self, html: str) -> None:
        super().__init__()
        self.html = html

    def render(self, **kwargs: Any) -> str:
        return self.html


class _Layers(MacroElement):
    def __init__(self, view: View) -> None:
        super().__init__()
        self.view = view

    def render(self, **kwargs: Any) -> None:
        page, library = self.get_root(), Path(leaflet.BASE_DIR)
        css, script = (next(library.rglob(name)).read_text(encoding="utf-8") for name in ("leaflet.css", "leaflet.js"))
        page.header.add_child(_Verbatim(render("map_head.html", view=self.view, css=css, script=script)), name="head")
        page.html.add_child(_Verbatim(render("map_panel.html", view=self.view, palette=palette)), name="panel")
        start = f"drawStudy({self._parent.get_name()}, {script_json(_data(self.view))});"
        page.script.add_child(_Verbatim(f"{asset('map.js')}\n{start}"), name="study")


def draw_map(view: View) -> folium.Map:
    page = folium.Map(tiles=None, control_scale=False, zoom_snap=0.25, max_zoom=19)
    page.default_js, page.default_css = [], []
    _Layers(view).add_to(page)
    return page


def _encoded(lonlats: np.ndarray) -> list[int]:
    """Whole-number steps of latitude and longitude, which take a third of the space."""
    return np.diff(np.rint(lonlats[:, ::-1] * _PRECISION).astype(int), axis=0, prepend=0).ravel().tolist()


def _data(view: View) -> dict[str, Any]:
    network, instance = view.network, view.instance
    paths: dict[bytes, tuple[int, np.ndarray]] = {}
    numbers: dict[tuple[int, int], int] = {}
    for pair in view.drawn:
        path = network.path(*pair)
        numbers[pair] = paths.setdefault(path.tobytes(), (len(paths), path))[0]
    lines = shapely.simplify([shapely.linestrings(path) for _, path in paths.values()], 1 / _PRECISION)
    roads = [
        _encoded(network.roads[i])
        for i in range(int(np.searchsorted(network.roads.starts[1:], _MAX_ROAD_POINTS, "right")))
    ]
    built = {charger.candidate.id: charger for charger in view.chargers}
    return {
        "colours": (
            {"site": palette.SITE, "lane": palette.LANE, "grey": palette.GREY, "accent": palette.ACCENT}
            | {"road": palette.ROAD, "majorRoad": palette.MAJOR_ROAD, "lines": palette.LINES, "plug": palette.PLUG}
            | {"fault": palette.FAULT}
        ),
        "roads": {"major": roads[: network.major_roads], "minor": roads[network.major_roads :]},
        "paths": [_encoded(shapely.get_coordinates(line)) for line in lines],
        "routes": [
            {"kind": kind, "line": line, "paths": [numbers[p] for p in pairs]}
            for (kind, line), pairs in view.routes.items()
        ],
        "depots": [_depot(view, depot) for depot in network.depots],
        "sites": [
            {"id": site.id, "name": site.name, "point": site.point[::-1], "about": f"Site ({site.kind}), {own.status}"}
            | _use(view, built.get(site.id))
            for site, own in zip(network.sites, instance.sites, strict=True)
        ],
        "lanes": [
            {"id": lane.id, "name": lane.name, "about": f"Lane of {sum(lane.lengths_m):,.0f} m, candidate"}
            | {"shapes": [_encoded(lane.segments[index]) for index in range(len(lane.segments))]}
            | _use(view, built.get(lane.id))
            for lane in network.lanes
        ],
        "vehicles": [
            {"id": vehicle, "paths": sorted({numbers[pair] for pair in pairs})} | _day(view, vehicle)
            for vehicle, pairs in view.driven.items()
        ],
        "findings": [
            {"text": each.text, "about": each.place, "major": each.major, "point": each.lonlat and each.lonlat[::-1]}
            for each in view.findings
        ],
        "span": view.span_s,
        "credit": network.road_credit,
    }


def _depot(view: View, stop: int) -> dict[str, Any]:
    depot = {"name": view.network.stop_names[stop], "point": view.network.stop_points[stop, ::-1].tolist()}
    if not (draws := [draw for draw in view.plug_draws if view.depot_of(draw) == stop]):
        return depot
    vehicles = list(dict.fromkeys(draw.vehicle for draw in draws))
    return depot | {
        "about": f"A plug of {view.instance.plug.power_kw:g} kW for each vehicle; the overnight refill is not shown",
        "facts": [
            ("Energy by day", f"{sum(draw.charge.energy_kwh for draw in draws):,.1f} kWh"),
            ("Vehicles that plug in by day", str(len(vehicles))),
        ],
        "vehicles": vehicles,
        "load": view.load_kw(draws).round(1).tolist(),
    }


def _use(view: View, charger: Built | None) -> dict[str, Any]:
    if charger is None:
        return {}
    size = wording.count(charger.pads, "pad") if charger.pads else f"{charger.length_m:,.0f} m of lane"
    return {
        "about": (
            f"{size}, {charger.power_kw:g}"
            f" kW{' each' if charger.pads > 1 else ''}{', existing' if charger.existing else ''}"
        ),
        "pads": charger.pads,
        "segments": charger.segments,
        "facts": [
            ("Purchase price", wording.money(view, charger.cost / view.cost_share)),
            (f"Cost per {view.period}", wording.money(view, charger.cost)),
            (f"Energy per {view.period}", f"{charger.energy_kwh:,.1f} kWh"),
            ("Vehicles", str(len(charger.vehicles))),
        ],
        "vehicles": charger.vehicles,
        "load": view.load_kw(charger.draws).round(1).tolist(),
    }


def _day(view: View, vehicle: str) -> dict[str, Any]:
    trace = view.replay.traces.get(vehicle)
    if trace is None:
        return {"about": next(duty.label for duty in view.instance.duties if duty.id == vehicle)}
    own = view.type_of(trace)
    equipment = [
        ("Battery", f"{own.battery_kwh:g} kWh"),
        ("Receiver", "yes" if trace.duty.receiver else "no"),
        ("Depot visits", str(len(trace.duty.depot_legs))),
    ]
    return {
        "about": trace.duty.label,
        "plugged": [[round(d.charge.start_s), round(d.charge.end_s)] for d in view.plug_draws if d.vehicle == vehicle],
        "facts": [
            *(equipment if view.has_whole_cost else ()),
            ("Distance", f"{trace.length_m / 1000:,.0f} km"),
            ("Energy used", f"{trace.used_kwh:,.1f} kWh"),
            ("Lowest charge", f"{min(charge for _, charge in trace.curve):,.1f} of {own.battery_kwh:g} kWh"),
        ],
        "curve": [[round(time_s), round(charge, 1)] for time_s, charge in view.curves[vehicle].tolist()],
        "limits": [own.min_kwh, own.max_kwh, own.battery_kwh],
    }
