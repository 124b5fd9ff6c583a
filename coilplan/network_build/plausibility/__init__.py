"""Stops, shapes, roads and times are four witnesses of a trip. Where one contradicts the others, it is not believed."""
