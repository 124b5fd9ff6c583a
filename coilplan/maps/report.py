"""The report: a sheet for those who decide, and then the details for those who plan."""

from collections import Counter, defaultdict
from dataclasses import dataclass
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
import shapely

from coilplan.maps import bad_days, charts, duty_chart, palette, svg
from coilplan.maps.energy_use import energy_use
from coilplan.maps.pages import render
from coilplan.maps.still_map import still_map
from coilplan.maps.view import Built, View
from coilplan.network_build.network import LaneCandidate, SiteCandidate
from coilplan.optimize.check.replay import Draw, Trace
from coilplan.optimize.plan import Plan

_MOST_STRIPS = 200  # a larger fleet is one picture, and only its tightest duties get a strip
_TIGHTEST_STRIPS = 30
_MOST_CURVES = 24
_MOST_PAD_SITES = 12


@dataclass(frozen=True)
class Day:
    """One vehicle's figures."""

    trace: Trace
    battery_kwh: float
    capacity_kwh: float
    limits: tuple[float, float]  # as shares of the battery
    curve: np.ndarray  # (time_s, share of the battery)
    lowest_s: float
    lowest: float
    road_kwh: float
    plugged: list[Draw]

    @property
    def margin_kwh(self) -> float:
        return max(0.0, self.lowest - self.limits[0]) * self.capacity_kwh

    @property
    def plug_kwh(self) -> float:
        return sum(draw.charge.energy_kwh for draw in self.plugged)


class PadUse(NamedTuple):
    paths: list[str]  # the stays on each pad, as SVG
    share: float  # of the pads' time


def report_html(view: View, plan: Plan) -> str:
    numbered, days, spans = list(enumerate(view.chargers, 1)), _days(view), duty_chart.spans_by_vehicle(view)
    sites = [(str(n), c.candidate.point, c.pads) for n, c in numbered if isinstance(c.candidate, SiteCandidate)]
    segments = [
        (str(n) if segment == c.segments[0] else "", c.candidate.segments[segment], 1.0)
        for n, c in numbered
        if isinstance(c.candidate, LaneCandidate)
        for segment in c.segments
    ]
    tightest = sorted(days.values(), key=lambda day: (round(day.margin_kwh, 1), -day.road_kwh - day.plug_kwh))
    is_large, fleet = len(days) > _MOST_STRIPS, list(spans.values())
    strips = tightest[:_TIGHTEST_STRIPS] if is_large else [days[vehicle] for vehicle in spans]
    curves = tightest[:_MOST_CURVES] if len(days) > _MOST_CURVES else strips
    grid = duty_chart.grid_of(view, fleet)
    return render(
        "report.html",
        view=view,
        plan=plan,
        network=view.network,
        numbered=numbered,
        days=days,
        tightest=tightest,
        share_of_day=lambda time_s: _share_of_day(view, time_s),
        grid_kwh=sum(draw.grid_kwh for draw in view.road_draws),
        plug_kwh=sum(draw.grid_kwh for draw in view.plug_draws),
        still_map=still_map(view.network, sites, segments),
        duty_legend=duty_chart.legend(fleet),
        strips=[(day, duty_chart.strip(view, spans[day.trace.duty.id])) for day in strips],
        duty_picture=duty_chart.picture_url(grid) if is_large else "",
        fleet_chart=duty_chart.fleet_chart(view, grid),
        charge_chart=charts.charge_chart(view, [day.curve for day in days.values()]),
        curves=[(day, _small_curve(view, day)) for day in curves],
        pad_use=[(n, c, _pad_use(view, c)) for n, c in numbered[:_MOST_PAD_SITES] if c.pads],
        load_chart=charts.load_chart(view),
        price_chart=charts.price_chart(view),
        progress_chart=charts.progress_chart(view, plan),
        left_out=Counter(entry.reason for entry in plan.left_out).most_common(),
        energy=energy_use(view),
        bad_days=bad_days,
        palette=palette,
        svg=svg,
    )


def _share_of_day(view: View, time_s: Any) -> Any:
    return (time_s - view.span_s[0]) / (view.span_s[1] - view.span_s[0])


def _days(view: View) -> dict[str, Day]:
    road_kwh, plugged, days = defaultdict[str, float](float), defaultdict(list), {}
    for draw in view.road_draws:
        road_kwh[draw.vehicle] += draw.charge.energy_kwh
    for draw in view.plug_draws:
        plugged[draw.vehicle].append(draw)
    for vehicle, trace in view.replay.traces.items():
        own, full_kwh = view.type_of(trace), view.capacity_kwh(trace)
        curve = np.fromiter(chain.from_iterable(trace.curve), float).reshape(-1, 2) / (1, full_kwh)
        limits = (own.min_kwh / full_kwh, own.max_kwh / full_kwh)
        lowest_s, lowest = curve[curve[:, 1].round(5).argmin()].tolist()
        days[vehicle] = Day(
            trace, own.battery_kwh, full_kwh, limits, curve, lowest_s, lowest, road_kwh[vehicle], plugged[vehicle]
        )
    return days


def _small_curve(view: View, day: Day) -> str:
    """The points of a polyline in a box of 200 by 60."""
    line = shapely.linestrings(200 * _share_of_day(view, day.curve[:, 0]), 60 * (1 - day.curve[:, 1]))
    return svg.pairs(shapely.get_coordinates(shapely.simplify(line, 0.2, preserve_topology=False)))


def _pad_use(view: View, site: Built) -> PadUse:
    rows: list[str] = [""] * site.pads
    free_s, busy_s = [-np.inf] * site.pads, 0.0
    for hold in sorted(view.replay.holds[site.candidate.id]):
        row = next((index for index, time_s in enumerate(free_s) if time_s <= hold.start_s + 0.01), len(rows))
        if row == len(rows):  # only where the rules let vehicles share a pad
            rows.append("")
            free_s.append(-np.inf)
        first, last = (1000 * _share_of_day(view, time_s) for time_s in hold[:2])
        rows[row] += f"M{first:.1f} 5h{max(last - first, 0.5):.1f}"
        free_s[row], busy_s = hold.end_s, busy_s + hold.end_s - hold.start_s
    return PadUse(rows, busy_s / site.pads / (view.span_s[1] - view.span_s[0]))
