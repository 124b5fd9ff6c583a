"""A flat local map in metres, and measuring on it."""

import numpy as np
from pyproj import Geod, Proj

_EARTH = Geod(ellps="WGS84")


class Plane:
    """Converts (longitude, latitude) in degrees to metres east and north of a centre, and back."""

    def __init__(self, lonlats: np.ndarray) -> None:
        self.centre = np.sort(lonlats, axis=0)[len(lonlats) // 2]
        self._projection = Proj(proj="sterea", lon_0=self.centre[0], lat_0=self.centre[1], ellps="WGS84")

    def metres(self, lonlats: np.ndarray) -> np.ndarray:
        return np.stack(self._projection(lonlats[..., 0], lonlats[..., 1]), axis=-1)

    def degrees(self, points_m: np.ndarray) -> np.ndarray:
        return np.stack(self._projection(points_m[..., 0], points_m[..., 1], inverse=True), axis=-1)


def nearest_km(lonlat: np.ndarray | tuple[float, float], others: np.ndarray) -> float:
    """The distance over the globe to the nearest of `others`; infinite for an impossible latitude."""
    if abs(lonlat[1]) > 90:
        return np.inf
    here = np.broadcast_to(lonlat, others.shape)
    return float(_EARTH.inv(here[:, 0], here[:, 1], others[:, 0], others[:, 1])[2].min() / 1000)


def straight_along_m(lonlats: np.ndarray) -> np.ndarray:
    """The distance from the first point to each, in straight lines from point to point."""
    return np.cumsum([0.0, *_EARTH.line_lengths(lonlats[:, 0], lonlats[:, 1])])


def misplaced(lonlat: np.ndarray | tuple[float, float], others: np.ndarray, limit_km: float) -> str | None:
    """Why a point cannot belong with `others`, or None if it can."""
    distance_km = nearest_km(lonlat, others)
    if distance_km <= limit_km:
        return None
    if nearest_km((lonlat[1], lonlat[0]), others) <= limit_km:
        return "has its latitude and longitude swapped. Swap them back"
    return f"lies {distance_km:,.0f} km from the stops. Check its coordinates"


def norms(vectors: np.ndarray) -> np.ndarray:
    return np.hypot(vectors[..., 0], vectors[..., 1])


def distances_along(points_m: np.ndarray) -> np.ndarray:
    return np.concatenate([[0.0], np.cumsum(norms(np.diff(points_m, axis=0)))])


def points_at(points_m: np.ndarray, along_m: np.ndarray, at_m: np.ndarray) -> np.ndarray:
    return np.stack([np.interp(at_m, along_m, points_m[:, 0]), np.interp(at_m, along_m, points_m[:, 1])], axis=-1)


def piece_of(points_m: np.ndarray, along_m: np.ndarray, from_m: float, to_m: float) -> np.ndarray:
    """The part of a polyline between two distances along it."""
    ends = points_at(points_m, along_m, np.array([from_m, to_m]))
    return np.vstack([ends[0], points_m[(along_m > from_m) & (along_m < to_m)], ends[1]])
