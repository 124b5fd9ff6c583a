"""What each vehicle does through the day: as a strip of its own, and as charts of the whole fleet."""

import base64
import struct
import zlib
from collections import defaultdict
from collections.abc import Iterator, Sequence
from enum import IntEnum

import numpy as np
from markupsafe import Markup

from coilplan.maps import palette, svg
from coilplan.maps.charts import day_axis
from coilplan.maps.view import View
from coilplan.optimize.check.replay import Trace
from coilplan.optimize.instance import PLUG_ID


class Doing(IntEnum):
    """A later one is drawn over an earlier one."""

    WAITING = 1
    AT_DEPOT = 2
    TRIP = 3
    EMPTY_RUN = 4
    LANE = 5
    PAD = 6
    PLUG = 7


Span = tuple[Doing, float, float]  # with its start and end in seconds
_LOOKS = {
    Doing.TRIP: ("Trip", "#8fbbdc"),
    Doing.EMPTY_RUN: ("Empty run", "#7b3f98"),
    Doing.PAD: ("On a pad", palette.SITE),
    Doing.LANE: ("On a lane", palette.LANE),
    Doing.PLUG: ("On its depot plug", palette.PLUG),
    Doing.WAITING: ("Waiting", "#dfe2e6"),
    Doing.AT_DEPOT: ("", "#ffffff"),
}
_STEPS = 1440  # into which the charts divide the day
_SHORTEST_RUN_M = 50  # less is a move within a terminus


def spans_by_vehicle(view: View) -> dict[str, list[Span]]:
    """In the order in which the vehicles leave the depot."""
    lanes, charging = {lane.id for lane in view.instance.lanes}, defaultdict(list)
    leaves_s: dict[str, dict[int, float]] = defaultdict(dict)  # a pad, by vehicle and leg
    for vehicle, charge, *_ in view.replay.draws:
        if charge.energy_kwh > 0:
            doing = Doing.PLUG if charge.charger == PLUG_ID else Doing.LANE if charge.charger in lanes else Doing.PAD
            charging[vehicle].append((doing, charge.start_s, charge.end_s))
            if doing == Doing.PAD:
                leaves_s[vehicle][charge.leg] = charge.end_s
    traces = sorted(view.replay.traces.items(), key=lambda item: item[1].duty.earliest_s[0])
    return {vehicle: [*_driving(view, trace, leaves_s[vehicle]), *charging[vehicle]] for vehicle, trace in traces}


def _driving(view: View, trace: Trace, leaves_s: dict[int, float]) -> Iterator[Span]:
    duty, links = trace.duty, view.instance.links
    first_s, last_s = float(duty.earliest_s[0]), trace.curve[-1][0]
    yield Doing.WAITING, first_s, last_s
    if not duty.trips or duty.trips[0].id is None:  # a published route has wide time windows, and no timetable
        out_s, home_s = (links[duty.links[at]][0].time_s for at in (0, -1))
        yield Doing.TRIP, first_s + out_s, last_s - home_s
        yield Doing.EMPTY_RUN, first_s, first_s + out_s
        yield Doing.EMPTY_RUN, last_s - home_s, last_s
        return
    time_s = duty.earliest_s.item
    for trip in duty.trips:
        yield Doing.TRIP, time_s(trip.first_stop), time_s(trip.last_stop)
    firsts, ends = [0, *(t.last_stop for t in duty.trips)], [*(t.first_stop for t in duty.trips), len(duty.links)]
    for leg in (leg for first, end in zip(firsts, ends, strict=True) for leg in range(first, end)):
        way = links[duty.links.item(leg)][trace.ways.get(leg, 0)]
        if leg in duty.depot_legs:
            yield Doing.AT_DEPOT, time_s(leg), time_s(leg + 1)
            continue
        if way.there_m >= _SHORTEST_RUN_M:
            yield Doing.EMPTY_RUN, time_s(leg), time_s(leg) + way.there_s
        if way.length_m - way.there_m >= _SHORTEST_RUN_M:
            start_s = leaves_s.get(leg, time_s(leg) + way.there_s)
            yield Doing.EMPTY_RUN, start_s, start_s + way.time_s - way.there_s


def legend(fleet: Sequence[list[Span]]) -> Markup:
    used = {doing for spans in fleet for doing, _, _ in spans}
    return svg.legend(svg.key(*look) for doing, look in _LOOKS.items() if doing in used)


def strip(view: View, spans: list[Span]) -> Markup:
    """One vehicle's day, as wide as the place that it is put in."""
    (first_s, last_s), paths = view.span_s, defaultdict[Doing, str](str)
    for doing, start_s, end_s in spans:
        start, end = (round(_STEPS * (time_s - first_s) / (last_s - first_s)) for time_s in (start_s, end_s))
        gap = doing == Doing.TRIP  # so that trips without a break between them can be counted
        paths[doing] += f"M{start} {8 if doing == Doing.LANE else 5}h{max(end - start - gap, 1)}"
    marks = [
        svg.tag("path", d=paths[doing], stroke=_LOOKS[doing][1], stroke_width=4 if doing == Doing.LANE else 10)
        for doing in sorted(paths)
    ]
    return svg.tag("svg", marks, viewBox=f"0 0 {_STEPS} 10", preserveAspectRatio="none")


def grid_of(view: View, fleet: Sequence[list[Span]]) -> np.ndarray:
    """What each vehicle does in the middle of each step of the day; 0 before and after its duty."""
    (first_s, last_s), grid = view.span_s, np.zeros((len(fleet), _STEPS), np.uint8)
    per_s = _STEPS / (last_s - first_s)
    for row, spans in zip(grid, fleet, strict=True):
        for doing, start_s, end_s in sorted(spans):
            row[round((start_s - first_s) * per_s) : round((end_s - first_s) * per_s)] = int(doing)
    return grid


def fleet_chart(view: View, grid: np.ndarray) -> Markup:
    """How many vehicles do what, stacked."""
    bins = _STEPS // 10
    times_s, below, bands = np.linspace(*view.span_s, bins + 1), np.zeros(bins + 1), []
    for doing, (label, colour) in _LOOKS.items():
        vehicles = (grid == int(doing)).sum(axis=0).reshape(bins, -1).mean(axis=1)
        if label and vehicles.any():
            above = below + np.append(vehicles, vehicles[-1])
            bands.append(svg.Band(times_s, below, above, label, colour, opacity=1, steps=True))
            below = above
    return svg.xy_chart([], day_axis(view), svg.Axis("Vehicles", "whole", low=0), bands)


def picture_url(grid: np.ndarray) -> str:
    """A PNG with a row of pixels for each vehicle. As SVG, a large fleet would take ten times the room."""

    def chunk(kind: bytes, data: bytes) -> bytes:
        return struct.pack(">I", len(data)) + kind + data + struct.pack(">I", zlib.crc32(kind + data))

    colours = bytes.fromhex("ffffff" + "".join(_LOOKS[doing][1][1:] for doing in Doing))
    rows = np.pad(grid[:, ::2] << 4 | grid[:, 1::2], ((0, 0), (1, 0)))  # each begins with its filter, which is none
    chunks = [
        chunk(b"IHDR", struct.pack(">IIBBBBB", _STEPS, len(grid), 4, 3, 0, 0, 0)),  # 4 bits that index the colours
        chunk(b"PLTE", colours),
        chunk(b"IDAT", zlib.compress(rows.tobytes())),
        chunk(b"IEND", b""),
    ]
    return "data:image/png;base64," + base64.b64encode(b"\x89PNG\r\n\x1a\n" + b"".join(chunks)).decode()
