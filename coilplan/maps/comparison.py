"""The report of a sweep: its runs side by side, and how often each charger is chosen."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import Any

from coilplan.maps import bad_days, charts, svg
from coilplan.maps.pages import render
from coilplan.maps.still_map import still_map
from coilplan.network_build.network import LaneCandidate, Network, SiteCandidate
from coilplan.optimize.plan import Plan

_PLOTTED = {
    "total_cost": "Total cost ({})",
    "saving": "Saving against the depot alone ({})",
    "vehicles": "Vehicles",
    "sites": "Sites",
    "pads": "Pads",
    "lane_m": "Built lane (m)",
}
_REPEATS = ("search.seed", "layout.sample_seed", "instance")  # runs that differ in these are averaged
_MAX_SERIES = 8


def comparison_html(
    title: str,
    money: str,
    keys: Sequence[str],
    rows: Sequence[dict[str, Any]],
    plans: Sequence[Plan],
    network: Network,
    candidates: dict[str, SiteCandidate | LaneCandidate],
) -> str:
    """`money` is the unit of costs, `network` the map's background, and `candidates` holds those of all runs."""
    picks = Counter(site.id for plan in plans for site in plan.sites)
    picks.update(lane.id for plan in plans for lane in plan.lanes)
    segment_picks = Counter((lane.id, segment) for plan in plans for lane in plan.lanes for segment in lane.segments)
    chosen = [(candidates[name], runs / len(plans)) for name, runs in picks.most_common()]
    sites, segments = [], []
    for number, (candidate, share) in enumerate(chosen, 1):
        if isinstance(candidate, SiteCandidate):
            sites.append((str(number), candidate.point, 4 * share**2))
        else:
            built = [index for index in range(len(candidate.segments)) if segment_picks[candidate.id, index]]
            segments += [
                (
                    str(number) if index == built[0] else "",
                    candidate.segments[index],
                    segment_picks[candidate.id, index] / len(plans),
                )
                for index in built
            ]
    rows = [row | {"saving": _saving(row)} for row in rows]
    done = [row for row in rows if row["status"] == "ok"]
    with_fleet = any(row["fleet_cost"] or row["depot_only_cost"] is not None for row in done)
    return render(
        "comparison.html",
        title=title,
        bad_days=bad_days,
        is_tested=any(row["reliability"] is not None for row in done),
        network=network,
        keys=keys,
        rows=rows,
        done=len(done),
        chosen=chosen,
        with_fleet=with_fleet,
        has_unpriced_extras=any(
            row["extra_vehicles"] and not p.costs.vehicles for row, p in zip(done, plans, strict=True)
        ),
        still_map=still_map(network, sites, segments),
        plots=[
            *_reliability_plot(done, money),
            *_plots([key for key in keys if key not in _REPEATS] or keys[:1], done, with_fleet, money),
        ],
    )


def _saving(row: dict[str, Any]) -> float | None:
    return None if row["depot_only_cost"] is None else round(row["depot_only_cost"] - row["total_cost"], 2) + 0.0


def _reliability_plot(rows: Sequence[dict[str, Any]], money: str) -> list[str]:
    points = [(100 * row["reliability"], row["total_cost"]) for row in rows if row["reliability"] is not None]
    if not points:
        return []
    dots = svg.Series([x for x, _ in points], [y for _, y in points], style="dots")
    return [
        svg.xy_chart([dots], svg.Axis("Reliability (% of vehicle-days)", high=100), svg.Axis(f"Total cost ({money})"))
    ]


def _plots(keys: Sequence[str], rows: Sequence[dict[str, Any]], with_fleet: bool, money: str) -> list[str]:
    """One set of plots for each key; the other keys make the series, if those are few."""
    plots: list[str] = []
    shown = {"vehicles": with_fleet, "pads": any(row["pads"] != row["sites"] for row in rows)}
    for key in sorted(keys, key=lambda key: -len({str(row[key]) for row in rows})):
        names = [", ".join(f"{other} = {row[other]}" for other in keys if other != key) for row in rows]
        few = len(set(names)) <= _MAX_SERIES
        for column, label in _PLOTTED.items():
            if any(row[column] for row in rows) and shown.get(column, True):
                series = defaultdict(list)
                for name, row in zip(names, rows, strict=True):
                    if row[column] is not None:
                        series[name if few else ""].append((row[key], row[column]))
                plots.append(charts.sweep_chart(key, label.format(money), series))
        if few:
            break
    return plots
