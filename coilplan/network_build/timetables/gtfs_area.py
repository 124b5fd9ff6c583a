"""Cut one town's trips out of a feed of any size, in one pass over its stop times where they are grouped by trip."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import shapely

from coilplan.errors import InputError
from coilplan.network_build.timetables.gtfs_feed import Feed, numbers, texts, trimmed

_NAME = "stop_times.txt"
_NEAR_DEGREES = 0.2  # about 20 km
_REMEMBERED_BYTES = 200_000_000  # of the ids of dropped trips; a feed with more is not grouped by trip


class Cut(NamedTuple):
    """The trips that call in an area, on any day."""

    calls: pd.DataFrame  # all their rows of stop_times.txt
    inside: set[str]  # those that run mostly there


def cut_to_area(feed: Feed, area: shapely.Geometry, required: Sequence[str], optional: Sequence[str]) -> Cut:
    """A trip is inside if most of its stops are; with exactly half, if the others are near."""
    stops = _stops_near(feed, area)
    if not stops.inside.any():
        raise InputError(
            f"No stop of {feed.path} lies in timetable.area, which is around {area.centroid.y:.3f}, "
            f"{area.centroid.x:.3f}. Check it; a box is written as south, west, north, east."
        )
    inside = stops.stop_id[stops.inside]
    calls = _calls_of_trips_at(feed, texts(inside), required, optional)
    placed = calls[calls.stop_id != ""]
    shares = pd.DataFrame({"inside": placed.stop_id.isin(inside), "near": placed.stop_id.isin(stops.stop_id)})
    shares = shares.groupby(placed.trip_id.to_numpy()).mean()
    return Cut(calls, set(shares.index[(shares.inside > 0.5) | ((shares.inside == 0.5) & (shares.near == 1))]))


def _stops_near(feed: Feed, area: shapely.Geometry) -> pd.DataFrame:
    """Their `stop_id`, and whether each is `inside`."""
    bounds = np.array(area.bounds)
    around = shapely.box(*bounds[:2] - _NEAR_DEGREES, *bounds[2:] + _NEAR_DEGREES)

    def near(block: pa.Table) -> pd.DataFrame:
        lons, lats = (numbers(block[key].to_pandas()) for key in ("stop_lon", "stop_lat"))
        at = np.flatnonzero(shapely.intersects_xy(around, lons, lats))
        ids = trimmed(block, "stop_id").take(at).to_pylist()
        return pd.DataFrame({"stop_id": pd.Series(ids, dtype=str), "lon": lons[at], "lat": lats[at]})

    stops = pd.concat(feed.scan("stops.txt", ("stop_id", "stop_lat", "stop_lon"), (), near))
    return stops.assign(inside=shapely.intersects_xy(area, stops.lon.to_numpy(), stops.lat.to_numpy()))


def _calls_of_trips_at(feed: Feed, stops: pa.Array, required: Sequence[str], optional: Sequence[str]) -> pd.DataFrame:
    """Each block keeps the trips that call at the stops in it, and the two that may go on in other blocks."""

    def split(block: pa.Table) -> tuple[pa.Table, pa.Array, pa.Array]:
        """The rows that are kept, the trips at the stops, and the trips that are dropped."""
        trips = trimmed(block, "trip_id").combine_chunks().dictionary_encode()
        codes, ids = trips.indices.to_numpy(), trips.dictionary
        here = np.unique(codes[pc.is_in(trimmed(block, "stop_id"), stops).to_numpy()])
        keep = np.zeros(len(ids), bool)
        keep[np.r_[here, codes[:1], codes[-1:]]] = True
        return block.take(np.flatnonzero(keep[codes])), ids.take(here), ids.filter(~keep)

    wanted: set[str] = set()
    dropped: list[pa.Array] = []
    remembered_bytes = 0

    def kept() -> Iterator[pa.Table]:
        nonlocal remembered_bytes
        for rows, here, others in feed.scan(_NAME, required, optional, split):
            wanted.update(here.to_pylist())
            if (remembered_bytes := remembered_bytes + others.nbytes) <= _REMEMBERED_BYTES:
                dropped.append(others)
            yield rows

    calls = feed.frame(_NAME, kept(), [*required, *optional])
    missed = pc.any(pc.is_in(pa.chunked_array(dropped, pa.string()), texts(wanted))).as_py()
    if missed or remembered_bytes > _REMEMBERED_BYTES:
        return feed.table(_NAME, required, optional, where=("trip_id", wanted))
    return calls[calls.trip_id.isin(wanted)]
