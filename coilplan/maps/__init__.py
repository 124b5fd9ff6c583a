"""A plan and its geometry in, a map, a report and exports out."""
