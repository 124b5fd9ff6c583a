"""The map's page as a `folium.Map`, which notebooks display and users can add to."""

from typing import Any

import folium
from branca.element import Element, MacroElement

from coilplan.maps.interactive.page import parts_of
from coilplan.maps.view import View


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
        page, parts = self.get_root(), parts_of(self.view, self._parent.get_name())
        page.header.add_child(_Verbatim(parts.head), name="head")
        page.html.add_child(_Verbatim(parts.panel), name="panel")
        page.script.add_child(_Verbatim(parts.script), name="study")


def draw_map(view: View) -> folium.Map:
    page = folium.Map(tiles=None, control_scale=False, zoom_snap=0.25, max_zoom=19)
    page.default_js, page.default_css = [], []
    _Layers(view).add_to(page)
    return page
