"""What a line's other trips say about a trip that takes hours too long at its start or its end."""

from collections import Counter
from dataclasses import replace

import numpy as np

from coilplan.findings import Finding, Notes
from coilplan.network_build.plausibility.pace import KMH, Pace, pace_of, straight_legs_m
from coilplan.network_build.timetables.timetable import Pattern, Timetable, Timing

_SLIP_S = 50 * 60  # a mistyped hour adds at least so much
_CRAWL_MS = 4 * KMH
_LEAST_TRIPS = 3  # for a majority


def without_stray_hours(
    timetable: Timetable, paces: dict[Pattern, Pace], stops_m: np.ndarray, notes: Notes
) -> Timetable:
    """A first or last span at a crawl takes the usual time of its pattern; without a usual one, it is only named."""
    runs = Counter(each.timing for each in timetable.departures)
    trips = Counter(each.timing.pattern for each in timetable.departures)
    mended: dict[Timing, tuple[Timing, float]] = {}  # with how much later it starts
    for timing, count in runs.items():
        own, usual = pace_of(timing), paces[timing.pattern]
        if not len(own.spans_s) or own.spans_s.max() < _SLIP_S:
            continue
        spans_m = own.spans_m(straight_legs_m(stops_m[list(timing.pattern.stops)]))
        span = int((own.spans_s - spans_m / _CRAWL_MS).argmax())
        if own.spans_s[span] - spans_m[span] / _CRAWL_MS < _SLIP_S / 2:
            continue
        first, last = own.timed[span : span + 2].tolist()
        start, end = (timetable.stops[timing.pattern.stops[at]] for at in (first, last))
        has_sisters = trips[timing.pattern] >= _LEAST_TRIPS and np.array_equal(own.timed, usual.timed)
        excess_s = own.spans_s[span] - usual.spans_s[span] if has_sisters else 0.0
        text = f'Trip {timing.source.name} takes {own.spans_s[span] / 60:.0f} min from "{start.name}" to "{end.name}"'
        is_first = span == 0 and len(own.spans_s) > 1
        if excess_s >= _SLIP_S and (is_first or span == len(own.spans_s) - 1):
            later = np.arange(len(timing.arrive_s)) >= last
            times = {key: getattr(timing, key) - excess_s * later for key in ("arrive_s", "depart_s")}
            mended[timing] = replace(timing, **times), excess_s * is_first
            text += f", where others take {usual.spans_s[span] / 60:.0f}. It is taken to be as quick as they."
        elif not has_sisters or excess_s >= _SLIP_S:
            text += f", which are {spans_m[span] / 1000:.1f} km apart. It is run as given, so check its times."
        else:
            continue
        notes.append(Finding(text, timing.source.place(first if is_first else last), end.lonlat, count, major=True))
    departures = [
        each._replace(timing=found[0], start_s=each.start_s + found[1]) if (found := mended.get(each.timing)) else each
        for each in timetable.departures
    ]
    return replace(timetable, departures=departures)
