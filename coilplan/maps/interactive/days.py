"""Each vehicle's day, in a form from which the page can place it at any time.

A large fleet drives millions of legs but few distinct trips. So a day is a list of pieces, each a pattern of ways
with a start, and map_days.js drives through them as the replay does.
"""

from collections import defaultdict
from itertools import pairwise
from typing import Any

import numpy as np

from coilplan.maps.interactive.streets import Ways
from coilplan.maps.view import View
from coilplan.optimize.check.replay import Trace
from coilplan.optimize.instance import PLUG_ID, Duty
from coilplan.optimize.plan import Charge

_SAME_PASS_S = 2.0


def data(view: View, ways: Ways) -> dict[str, Any]:
    patterns, charges = _Patterns(ways), defaultdict(list)
    for draw in view.replay.draws:
        charges[draw.vehicle].append(draw.charge)
    numbers = {PLUG_ID: 0} | {charger.candidate.id: number for number, charger in enumerate(view.chargers, 1)}
    vehicles = []
    for trace in view.replay.traces.values() if view.plan else map(Trace, view.instance.duties):
        duty = trace.duty
        vehicle: dict[str, Any] = {"id": duty.id, "about": duty.label, "pieces": patterns.pieces(duty)}
        if view.plan:
            vehicle |= _battery(view, trace) | {
                "otherWays": {leg: ways.number[int(duty.links[leg]), way] for leg, way in trace.ways.items()},
                "charges": _charges(view, trace, charges[duty.id], numbers),
            }
        vehicles.append(vehicle)
    return {"patterns": patterns.all, "vehicles": vehicles}


class _Patterns:
    """The distinct trips and empty runs: their direct ways, and the earliest start of each leg from the first."""

    def __init__(self, ways: Ways) -> None:
        self._ways = ways
        self._numbers: dict[tuple[bytes, bytes], int] = {}
        self.all: list[dict[str, list[int]]] = []

    def pieces(self, duty: Duty) -> list[int]:
        """Pattern and start, in turn, for each trip and for each leg between trips."""
        is_cut = np.ones(len(duty.stops), bool)
        for trip in duty.trips:
            is_cut[trip.first_stop + 1 : trip.last_stop] = False
        cuts = np.flatnonzero(is_cut)
        starts_s = duty.earliest_s[cuts[:-1]]
        offsets_s = np.rint(duty.earliest_s[:-1] - np.repeat(starts_s, np.diff(cuts))).astype(np.int32)
        pieces: list[int] = []
        for (first, end), start_s in zip(pairwise(cuts.tolist()), starts_s.tolist(), strict=True):
            links, own_s = duty.links[first:end], offsets_s[first:end]
            number = self._numbers.setdefault((links.tobytes(), own_s.tobytes()), len(self.all))
            if number == len(self.all):
                self.all.append({"ways": self._ways.direct[links].tolist(), "starts": own_s.tolist()})
            pieces += number, round(start_s)
        return pieces


def _charges(view: View, trace: Trace, charges: list[Charge], numbers: dict[str, int]) -> list[list[float]]:
    """Each as (leg, driving time into the leg, share of its length, start, end, stands, charger's number).

    The plug has the number 0, and a charger that gives nothing has -1.
    """
    instance, rows = view.instance, list[list[float]]()
    leg, passes = -1, []
    for charge in charges:
        way = instance.links[trace.duty.links[charge.leg]][trace.ways.get(charge.leg, 0)]
        if charge.leg != leg:
            leg, passes = charge.leg, list(way.passes)
        on_lane = (p for p in passes if instance.lanes[p.lane].id == charge.charger)
        stretch = next((p for p in on_lane if charge.segment in (None, p.segment)), None)
        if stretch:
            passes.remove(stretch)  # a way may pass over one segment twice
            at_s, at_m = stretch.at_s, stretch.at_m
        else:
            at_s, at_m = (0.0, 0.0) if charge.charger == PLUG_ID else (way.there_s, way.there_m)
        place = [leg, round(at_s, 1), round(at_m / (way.length_m or 1), 3)]
        number = numbers[charge.charger] if charge.energy_kwh > 0 else -1
        # A lane's segments and legs follow each other, and one row for all keeps a large map small.
        if stretch and rows and rows[-1][5:] == [0, number] and charge.start_s <= rows[-1][4] + _SAME_PASS_S:
            rows[-1][4] = round(charge.end_s)
        else:
            rows.append([*place, round(charge.start_s), round(charge.end_s), int(not stretch), number])
    return rows


def _battery(view: View, trace: Trace) -> dict[str, Any]:
    own, (times_s, charges_kwh) = view.type_of(trace), view.curves[trace.duty.id].T
    equipment = [
        ("Battery", f"{own.battery_kwh:g} kWh"),
        ("Receiver", "yes" if trace.duty.receiver else "no"),
        ("Depot visits", str(len(trace.duty.depot_legs))),
    ]
    return {
        "facts": [
            *(equipment if view.has_whole_cost else ()),
            ("Distance", f"{trace.length_m / 1000:,.0f} km"),
            ("Energy used", f"{trace.used_kwh:,.0f} kWh"),
            ("Lowest charge", f"{charges_kwh.min():,.1f} of {view.capacity_kwh(trace):g} kWh"),
        ],
        "times": np.rint(times_s).astype(int).tolist(),
        "kwh": charges_kwh.round(1).tolist(),
        "limits": [own.min_kwh, own.max_kwh, view.capacity_kwh(trace)],
    }
