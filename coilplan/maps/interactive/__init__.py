"""The interactive map: one Folium page with Leaflet and all data inside, so that it opens offline."""

from coilplan.maps.interactive.page import draw_map

__all__ = ["draw_map"]
