"""Put the map's page together from Leaflet, the panel, the scripts and the study's data."""

from pathlib import Path
from typing import Any

import folium
from branca.element import Element, MacroElement
from xstatic.pkg import leaflet

from coilplan.maps import palette
from coilplan.maps.interactive import days, places
from coilplan.maps.interactive.streets import Ways, gradients, roads
from coilplan.maps.pages import asset, render, script_json
from coilplan.maps.view import View

_PARTS = ("drawing", "details", "lines", "chargers", "labels", "days", "player", "overlays", "find")
_SCRIPTS = (*(f"map_{part}.js" for part in _PARTS), "map.js")
# Each class has its upper limit in per cent and its colour. Red and blue stay apart for colour-blind readers.
_CHARGE_CLASSES = ((25, "#a50026"), (40, "#f46d43"), (55, "#e6b800"), (70, "#74add1"), (100, "#313695"))
# A cheap plan takes most vehicles close to their lower limit, so only fine steps above it tell streets apart.
_MARGIN_CLASSES = ((1, "#a50026"), (3, "#f46d43"), (6, "#e6b800"), (12, "#74add1"), (100, "#313695"))
_GRADIENT_CLASSES = ((2, "#b8c2cc"), (4, "#e6b800"), (6, "#f46d43"), (9, "#c51b7d"), (100, "#49006a"))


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
        data = _data(self.view)
        panel = render("map_panel.html", view=self.view, palette=palette, data=data)
        page.html.add_child(_Verbatim(panel), name="panel")
        start = f"drawStudy({self._parent.get_name()}, {script_json(data)});"
        page.script.add_child(_Verbatim("\n".join([*map(asset, _SCRIPTS), start])), name="study")


def draw_map(view: View) -> folium.Map:
    page = folium.Map(tiles=None, control_scale=False, zoom_snap=0.25, max_zoom=19)
    page.default_js, page.default_css = [], []
    _Layers(view).add_to(page)
    return page


def _data(view: View) -> dict[str, Any]:
    """All that the scripts draw. Points are (latitude, longitude), as Leaflet has them."""
    network, ways, stops = view.network, Ways(view), places.Stops(view)
    return {
        "colours": (
            {"site": palette.SITE, "lane": palette.LANE, "grey": palette.GREY, "accent": palette.ACCENT}
            | {"road": palette.ROAD, "majorRoad": palette.MAJOR_ROAD, "lines": palette.LINES, "plug": palette.PLUG}
            | {"fault": palette.FAULT, "charge": _CHARGE_CLASSES}
            | {"margin": _MARGIN_CLASSES, "gradient": _GRADIENT_CLASSES}
        ),
        "roads": roads(network),
        **ways.data(),
        "gradients": gradients(network, ways, [limit for limit, _ in _GRADIENT_CLASSES]),
        "stops": stops.data(),
        "home": stops.town_bounds(),
        "depots": places.depots(view),
        "sites": places.sites(view),
        "lanes": places.lanes(view),
        **days.data(view, ways),
        "findings": [
            {"text": each.text, "about": each.place, "major": each.major, "point": each.lonlat and each.lonlat[::-1]}
            for each in view.findings
        ],
        "span": view.span_s,
        "credits": [
            f"{subject}: {credit}"
            for subject, credit in (("Road data", network.road_credit), ("Heights", network.height_credit))
            if credit
        ],
    }
