"""The map's geometry: roads, the ways that are driven, and their gradients."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from coilplan.maps.view import View
from coilplan.network_build.network import Lines, Network
from coilplan.optimize.instance import NONE

_PRECISION = 1e5  # of a degree: about a metre
_MAX_ROAD_POINTS = 300_000


def encoded(lines: Lines) -> dict[str, list[int]]:
    """Whole-number steps of latitude and longitude, which take a third of the space, and each line's size."""
    steps = np.diff(np.rint(lines.points[:, ::-1] * _PRECISION).astype(int), axis=0, prepend=0)
    return {"steps": steps.ravel().tolist(), "sizes": np.diff(lines.starts).tolist()}


def roads(network: Network) -> dict[str, Any]:
    """As many as the page can bear, the main roads first."""
    count = int(np.searchsorted(network.roads.starts[1:], _MAX_ROAD_POINTS, "right"))
    return encoded(_chosen(network.roads, np.arange(count))) | {"major": network.major_roads}


class Ways:
    """Numbers the ways that are driven, in the order of `View.drawn`."""

    def __init__(self, view: View) -> None:
        self._view = view
        self.number = {pair: number for number, pair in enumerate(view.drawn)}
        links, ways = np.array(view.drawn, int).reshape(-1, 2).T
        self.in_network = np.cumsum([0, *map(len, view.network.links)])[links] + ways  # counted link after link
        self.direct = np.full(len(view.network.links), NONE)  # by link; NONE if vehicles only take its other ways
        self.direct[links[ways == 0]] = np.flatnonzero(ways == 0)

    def data(self) -> dict[str, Any]:
        """Each way is a row of paths, and each path is sent once."""
        view, network = self._view, self._view.network
        rows = self.in_network[:, None] if network.way_parts is None else network.way_parts[self.in_network]
        used = np.unique(rows[rows != NONE])
        rows = np.where(rows == NONE, NONE, np.searchsorted(used, rows))
        return {
            "paths": encoded(_chosen(network.way_paths, used)),
            "ways": [[path for path in row if path != NONE] for row in rows.tolist()],
            "wayTimes": [round(view.instance.links[link][way].time_s, 1) for link, way in view.drawn],
            "routes": [
                {"kind": kind, "line": line, "ways": [self.number[pair] for pair in pairs]}
                for (kind, line), pairs in view.routes.items()
            ],
        }


def gradients(network: Network, ways: Ways, limits_percent: Sequence[float]) -> list[list[float]] | None:
    """Stretches above the first limit as (way, from, to, class), with places as shares of the way's length."""
    if network.way_heights is None:
        return None
    profiles = _chosen(network.way_heights, ways.in_network)
    at_m, height_m = profiles.points.T
    way = np.repeat(np.arange(len(profiles)), np.diff(profiles.starts))
    percent = 100 * np.abs(np.diff(height_m)) / np.maximum(np.diff(at_m), 1.0)
    # The step from one way's end to the next one's start counts as level, and so ends a stretch.
    classes = np.searchsorted(limits_percent[:-1], percent, "right") * (np.diff(way) == 0)
    changes = np.flatnonzero(np.diff(classes, prepend=0, append=0))
    is_steep = classes[changes[:-1]] > 0
    first, last = changes[:-1][is_steep], changes[1:][is_steep]
    length_m = np.maximum(at_m[profiles.starts[way[first] + 1] - 1], 1.0)
    columns = way[first], (at_m[first] / length_m).round(3), (at_m[last] / length_m).round(3), classes[first]
    return [list(row) for row in zip(*(column.tolist() for column in columns), strict=True)]


def _chosen(lines: Lines, indices: np.ndarray) -> Lines:
    sizes = np.diff(lines.starts)[indices]
    starts = np.r_[0, np.cumsum(sizes)]
    return Lines(lines.points[np.repeat(lines.starts[indices] - starts[:-1], sizes) + np.arange(starts[-1])], starts)
