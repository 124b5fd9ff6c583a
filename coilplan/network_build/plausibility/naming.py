"""The findings that name what a review does not believe."""

from collections.abc import Iterator

import numpy as np

from coilplan.findings import Finding
from coilplan.geo.locating import OFF_SHAPE_M
from coilplan.network_build.plausibility.shapes import Placed
from coilplan.network_build.plausibility.stops import FAR_OFF_SHAPE_M, Call
from coilplan.network_build.timetables.timetable import Pattern, Source, Stop

LonLat = tuple[float, float]


def _km(length_m: float) -> str:
    return f"{length_m / 1000:,.{1 if length_m < 100_000 else 0}f} km"


def _evidence(call: Call) -> str:
    shape = f"lies {_km(call.off_shape_m)} off the shape and " * (call.off_shape_m > OFF_SHAPE_M)
    return f"it {shape}would change a trip by {_km(call.extra_m)}, which does not fit its times"


def misplaced_stop(stop: Stop, call: Call, likely: LonLat, is_end: bool, trips: int) -> Finding:
    repair = f"It is assumed at {likely[1]:.5f}, {likely[0]:.5f}" if is_end else "Trips go straight on without it"
    text = f'"{stop.name}" is misplaced at {stop.lonlat[1]:.5f}, {stop.lonlat[0]:.5f}: {_evidence(call)}. {repair}.'
    return Finding(f"{text} Correct its position.", stop.place, likely, trips, major=True)


def doubtful_stop(stop: Stop, call: Call, trips: int) -> Finding:
    text = f'"{stop.name}" seems misplaced: {_evidence(call)}. It is used as given, so check its position and times.'
    return Finding(text, stop.place, stop.lonlat, trips, major=True)


def wrong_call(stop: Stop, trip: Source, call: Call, likely: LonLat, trips: int) -> Finding:
    text = f'Trip {trip.name} cannot call at "{stop.name}": {_evidence(call)}. It goes straight on. Check the stop_id.'
    return Finding(text, trip.place(call.at), likely, trips, major=True)


def impossible_speed(trip: Source, row: int, start: Stop, end: Stop, length_m: float, time_s: float) -> Finding:
    text = (
        f"{f'Trip {trip.name}' if trip.name else 'A trip'} has {time_s / 60:.0f} min for the {_km(length_m)} from "
        f'"{start.name}" to "{end.name}", which no bus can drive. A real one would be late.'
    )
    return Finding(text, trip.place(row), end.lonlat, major=length_m > 10_000)


def road_gap(start: Stop, end: Stop, trips: int) -> Finding:
    text = (
        f'The leg from "{start.name}" to "{end.name}" leaves the road data to fit its shape or times. '
        "A street may be missing there, or be closed by a wrong tag."
    )
    return Finding(text, start.place, start.lonlat, trips)


def shape_faults(pattern: Pattern, stops: list[Stop], placed: Placed, calls: list[Call]) -> Iterator[Finding]:
    """Patterns that share a fault give equal findings."""
    assert pattern.shape is not None
    source = pattern.shape_source
    name = f"shape {source.name}" if source.name else f"the way of line {pattern.line}"
    subject = name[0].upper() + name[1:]
    if not placed.on_shape:
        text = f"{subject} does not pass the stops of its trips on line {pattern.line}, which are routed without it."
        yield Finding(text, source.place(0), stops[0].lonlat, major=True)
    for spike in placed.spikes:
        at = spike.points.start
        (lon, lat), near = pattern.shape[at], pattern.shape[at - 1 if at else spike.points.stop]
        text = f"{subject} jumps to {lat:.5f}, {lon:.5f}, which adds {_km(spike.extra_m)} that the times do not allow."
        yield Finding(f"{text} That point is passed over.", source.place(at), tuple(near.tolist()), major=True)
    for first, last, length_m in placed.too_long:
        start, end = stops[first], stops[last]
        text = f'{subject} takes {_km(length_m)} from "{start.name}" to "{end.name}", far more than the times allow.'
        nearest = int(np.abs(pattern.shape - start.lonlat).sum(axis=1).argmin())
        yield Finding(f"{text} That part is routed without it.", source.place(nearest), start.lonlat, major=True)
    for call in calls:
        if call.off_shape_m > OFF_SHAPE_M:
            stop = stops[call.at]
            text = f'"{stop.name}" lies {_km(call.off_shape_m)} off {name}. Trips leave the shape to call there.'
            yield Finding(text, stop.place, stop.lonlat, major=call.off_shape_m > FAR_OFF_SHAPE_M)
