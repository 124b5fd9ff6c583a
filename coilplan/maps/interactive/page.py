"""Put the map's page together from Leaflet, the panel, the scripts and the study's data."""

from pathlib import Path
from typing import Any, NamedTuple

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


class Parts(NamedTuple):
    """What turns a page with an empty Leaflet map into the study's."""

    head: str
    panel: str
    script: str


def map_html(view: View) -> str:
    """The whole page. It does without Folium, which takes longer to import than a town takes to draw."""
    return render("map.html", parts=parts_of(view, "leafletMap"))


def parts_of(view: View, map_variable: str) -> Parts:
    library, data = Path(leaflet.BASE_DIR), _data(view)
    css, script = (next(library.rglob(name)).read_text(encoding="utf-8") for name in ("leaflet.css", "leaflet.js"))
    return Parts(
        head=render("map_head.html", view=view, css=css, script=script),
        panel=render("map_panel.html", view=view, palette=palette, data=data),
        script="\n".join([*map(asset, _SCRIPTS), f"drawStudy({map_variable}, {script_json(data)});"]),
    )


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
