"""Where a sequence of stops lies along a shape. All is in metres."""

from typing import NamedTuple

import numpy as np

from coilplan.geo.plane import distances_along, norms, points_at

OFF_SHAPE_M = 200.0  # a stop farther from the shape is not on it
_PREFERENCE = 0.003  # what a metre more or less of the shape counts for, against a metre between stop and shape


class OnShape(NamedTuple):
    """One reading of a shape."""

    points: np.ndarray
    along_m: np.ndarray  # of the points
    at_m: np.ndarray  # of each stop; NaN if it is not on the shape
    legs_m: np.ndarray  # NaN where a leg does not follow the shape

    @property
    def share_on(self) -> float:
        return float(np.mean(~np.isnan(self.at_m)))


def locate(stops: np.ndarray, points: np.ndarray, *, whole: bool, hints_m: np.ndarray | None = None) -> OnShape:
    """The stops in order. Where the shape passes one twice, `hints_m` decides, or else whether the trip is `whole`.

    A whole trip uses as much of the shape as it can, and any other as little.
    """
    along_m = distances_along(points)
    grid_m = np.linspace(0, along_m[-1], int(np.clip(along_m[-1] / 10, 2, 30_000)))
    samples, span = points_at(points, along_m, grid_m), (_PREFERENCE if whole else -_PREFERENCE) * grid_m
    costs: list[np.ndarray] = []
    for at, stop in enumerate(stops):
        cost = np.minimum(norms(samples - stop), 5 * OFF_SHAPE_M)
        if hints_m is not None and not np.isnan(hints_m[at]):
            cost += 10 * _PREFERENCE * np.abs(grid_m - hints_m[at])
        costs.append(cost + (np.minimum.accumulate(costs[-1]) if costs else span))
    chosen = [int((costs[-1] - span).argmin())]
    for cost in reversed(costs[:-1]):
        chosen.append(int(cost[: chosen[-1] + 1].argmin()))
    at_m = np.where(norms(samples[chosen[::-1]] - stops) <= OFF_SHAPE_M, grid_m[chosen[::-1]], np.nan)
    return OnShape(points, along_m, at_m, np.diff(at_m))
