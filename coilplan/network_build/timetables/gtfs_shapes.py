"""The shapes of a feed, and where `shape_dist_traveled` puts stops on them."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from coilplan.findings import Finding
from coilplan.geo.plane import straight_along_m
from coilplan.network_build.timetables.gtfs_feed import Feed, numbers
from coilplan.network_build.timetables.timetable import Source

_NAME = "shapes.txt"


class Shape(NamedTuple):
    lonlats: np.ndarray
    distances: np.ndarray  # in the feed's own unit; NaN where not given
    source: Source


def read_shapes(feed: Feed, used: Collection[str]) -> dict[str, Shape]:
    """By id. Points that are nowhere are passed over."""
    if not used:
        return {}
    keys = ("shape_pt_lon", "shape_pt_lat", "shape_pt_sequence")
    table = feed.table(_NAME, ("shape_id", *keys), ("shape_dist_traveled",), may_lack=True, where=("shape_id", used))
    feed.note_surplus(_NAME, table)
    values = np.stack([feed.parsed(_NAME, table[key], float, "a number", blank_ok=True) for key in keys], axis=1)
    usable = (np.abs(values[:, :2]) <= (180, 90)).all(axis=1) & values[:, :2].any(axis=1)
    for row in table[~usable].head(1).itertuples():
        text = f"Shape {row.shape_id} has a point that is nowhere. {(~usable).sum()} such points are passed over."
        feed.notes.append(Finding(text, feed.place(_NAME, row.Index)))
    distances, lines, shapes = numbers(table.shape_dist_traveled), table.index.to_numpy(), {}
    for name, rows in table.groupby("shape_id").indices.items():
        rows = rows[usable[rows]]
        rows = rows[np.argsort(values[rows, 2], kind="stable")]
        if len(rows) > 1:
            shapes[name] = Shape(values[rows, :2], distances[rows], feed.source(_NAME, name, lines[rows]))
    if lacking := sorted(set(used) - set(shapes)):
        text = f"{len(lacking)} shapes that trips name, such as {lacking[0]}, are missing. Those trips do without."
        feed.notes.append(Finding(text, f"{feed.path.name}/{_NAME}"))
    return shapes


def vertices_at(shape: Shape, distances: np.ndarray) -> tuple[np.ndarray, ...]:
    """Where these distances lie, in points of the shape from its start. If it gives none, once for each usual unit."""
    given = distances[~np.isnan(distances)]
    if len(given) < 2 or (np.diff(given) < 0).any() or given[-1] == given[0]:
        return ()
    known = np.flatnonzero(~np.isnan(shape.distances))
    if len(known) > 1 and (np.diff(shape.distances[known]) >= 0).all():
        return (np.interp(distances, shape.distances[known], known),)
    along_m, points = straight_along_m(shape.lonlats), np.arange(len(shape.lonlats))
    return tuple(np.interp(distances * unit_m, along_m, points) for unit_m in (1000, 1, 1609.344, 0.3048))
