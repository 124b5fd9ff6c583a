"""The interactive map: one page with Leaflet and all data inside, so that it opens offline."""
