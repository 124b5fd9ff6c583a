"""The charts of a plan's charge, load, price and search, and those of a sweep."""

import itertools
from collections.abc import Mapping, Sequence

import numpy as np
from markupsafe import Markup

from coilplan.maps import palette
from coilplan.maps.svg import Axis, Band, Series, xy_chart
from coilplan.maps.view import View
from coilplan.optimize.check.replay import mean_price
from coilplan.optimize.plan import Plan


def charge_chart(view: View, curves: Sequence[np.ndarray]) -> Markup:
    """The spread of charge among the vehicles that are out. Each curve holds (time_s, share of the battery)."""
    times_s = np.linspace(*view.span_s, 241)
    shares = np.array([np.interp(times_s, curve[:, 0], curve[:, 1], left=np.nan, right=np.nan) for curve in curves])
    out = np.isfinite(shares).sum(axis=0)
    ordered, columns = 100 * np.sort(shares, axis=0), np.flatnonzero(out)  # the sort puts those at home last
    lowest, low, median, high = (
        ordered[np.round(rank * (out[columns] - 1)).astype(int), columns] for rank in (0, 0.1, 0.5, 0.9)
    )
    return xy_chart(
        [Series(times_s[columns], median, "Median"), Series(times_s[columns], lowest, "Lowest", colour=palette.SITE)],
        day_axis(view),
        Axis("Charge (% of the battery)", low=0, high=100),
        [Band(times_s[columns], low, high, "8 in 10 vehicles")],
    )


def load_chart(view: View) -> Markup:
    road_kw, plug_kw = (_held(view.load_kw(draws)) for draws in (view.road_draws, view.plug_draws))
    road = Band(view.bin_edges_s, 0, road_kw, "Pads and lanes", palette.SITE, opacity=0.85, steps=True)
    plugs = Band(view.bin_edges_s, road_kw, road_kw + plug_kw, "Depot plugs", palette.PLUG, opacity=0.85, steps=True)
    bands = [road] * bool(view.road_draws) + [plugs] * bool(view.plug_draws)
    return xy_chart([], day_axis(view), Axis("Load from the grid (kW)", low=0), bands)


def price_chart(view: View) -> Markup:
    """Nothing where the price is the same all day."""
    edges_s = view.bin_edges_s
    prices = np.array([mean_price(view.instance.prices, *span_s) for span_s in itertools.pairwise(edges_s)])
    if np.ptp(prices) < 1e-9:
        return Markup()
    price = Series(edges_s, _held(prices), "Price by day", "steps")
    return xy_chart([price], day_axis(view), Axis(f"{view.currency} per kWh", low=0 if prices.min() >= 0 else None))


def progress_chart(view: View, plan: Plan) -> Markup:
    def steps(points: list[tuple[float, float]], last: float) -> tuple[np.ndarray, np.ndarray]:
        seconds, costs = np.array([*points, (plan.search_seconds, last)]).T
        return np.maximum(seconds, 0.001), costs

    series = [Series(*steps(plan.search.progress, plan.total_cost), "Best plan", "steps")]
    series.append(Series([max(plan.search_seconds, 0.001)], [plan.total_cost], style="dots", colour=palette.ACCENT))
    if plan.lower_bound is not None:
        bounds = steps(plan.search.bound_progress, plan.lower_bound)
        series.append(Series(*bounds, "Lower bound", "dashed steps", palette.GREY))
    cost = Axis(f"Cost per {view.period}" + f" ({view.currency})" * view.network.geographic)
    if view.instance.chooses_fleet:  # its first plan has a vehicle for each trip, and would dwarf all others
        low = plan.total_cost if plan.lower_bound is None else plan.lower_bound
        span = max(plan.total_cost - low, 0.02 * plan.total_cost, 0.01)
        cost = Axis(cost.label, low=low - span, high=plan.total_cost + 4 * span)
    return xy_chart(series, Axis("Seconds of search", "log"), cost)


def sweep_chart(key: str, label: str, runs_by_name: Mapping[str, Sequence[tuple[object, float]]]) -> Markup:
    """Each series' runs as faint dots over the varied key, with a line through their means."""
    values = list(dict.fromkeys(value for runs in runs_by_name.values() for value, _ in runs))
    numeric = all(isinstance(value, int | float) and not isinstance(value, bool) for value in values)
    places = {value: value if numeric else index for index, value in enumerate(values)}
    series = []
    for (name, runs), colour in zip(runs_by_name.items(), itertools.cycle(palette.LINES)):
        x, y = np.array([(places[value], result) for value, result in runs], float).T
        means = [y[x == at].mean() for at in np.unique(x)]
        series += [
            Series(x, y, style="dots", colour=colour, opacity=0.25),
            Series(np.unique(x), means, name, "line and dots" if numeric else "dots", colour),
        ]
    whole_x = all(isinstance(value, int) for value in values)
    whole_y = all(float(result).is_integer() for runs in runs_by_name.values() for _, result in runs)
    across = Axis(key, "whole" if whole_x else "number", names=() if numeric else [str(value) for value in values])
    return xy_chart(series, across, Axis(label, "whole" if whole_y else "number"))


def day_axis(view: View) -> Axis:
    """The hours in which any vehicle is out."""
    return Axis("", "clock", *view.span_s)


def _held(values: np.ndarray) -> np.ndarray:
    """A value for each edge of the bins, so that the last bin has its step too."""
    return np.append(values, values[-1])
