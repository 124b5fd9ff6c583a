"""How good the plans and the bounds are: python -m benchmarks.quality [SECTION ...]"""

from functools import partial

import pandas as pd

from benchmarks.common import instance_class, measure, published, reference, run_sections, show
from coilplan import NoPlanError
from coilplan.optimize.solve import Search, solve


def _published_run(search: Search, row: dict[str, str]) -> dict:
    known = {"class": instance_class(row.get("instance", "Hof")), "best_known": float(row["best_known"])}
    try:
        plan = solve(published(row), search).plan  # raises unless the replay passes
    except NoPlanError:
        return row | known
    layout = [site.id for site in plan.sites] + [
        f"{lane.id}:{'+'.join(map(str, lane.segments))}" for lane in plan.lanes
    ]
    found = {
        "cost": plan.total_cost,
        "above": 100 * (plan.total_cost / known["best_known"] - 1),
        "layout": " ".join(layout),
    }
    proof = {
        "bound": plan.lower_bound,
        "gap": None if plan.gap is None else 100 * plan.gap,
        "seconds": plan.search_seconds,
    }
    return row | known | found | proof | {"found_s": plan.search.progress[-1][0] if plan.search.progress else None}


def _by_class(table: pd.DataFrame, **columns: tuple) -> pd.DataFrame:
    both = pd.concat([table, table.assign(**{"class": "all"})])
    return both.groupby("class", sort=False).agg(instances=("class", "size"), **columns).reset_index()


def _show_records(table: pd.DataFrame) -> None:
    better = table[table.cost < table.best_known - 0.001]
    print(f"{len(better)} new best-known values\n")
    show(
        better[
            [
                column
                for column in ("instance", "scenario", "kwh_per_km", "best_known", "cost", "layout")
                if column in better
            ]
        ],
        4,
    )


def evrptw() -> None:
    """the search alone, 10 s, one thread; % above the best known cost"""
    table = measure("evrptw", partial(_published_run, Search(time_limit_s=10, bound=False)), reference("evrptw"))
    show(_by_class(table, mean=("above", "mean"), worst=("above", "max"), median_found_s=("found_s", "median")))
    valid = table[table.published_is_valid == "true"]
    excess = valid.cost - valid.published.astype(float)
    print(
        f"Of {len(valid)} valid published solutions, {(excess < -0.001).sum()} are beaten and {(excess > 0.001).sum()}"
        " are better.\n"
    )
    _show_records(table)


def hof() -> None:
    """the search alone, 1 s, one thread; % above the best known cost"""
    table = measure("hof", partial(_published_run, Search(time_limit_s=1, bound=False)), reference("hof"))
    show(_by_class(table, mean=("above", "mean"), worst=("above", "max"), median_found_s=("found_s", "median"))[:1], 4)
    _show_records(table)


def _bounds(name: str, proven_within: float) -> None:
    table = measure(f"{name}_bounds", partial(_published_run, Search(time_limit_s=60)), reference(name))
    table = table.assign(proven=table.gap <= proven_within, optimal=table.gap <= 1e-4)
    columns = {
        "median_gap": ("gap", "median"),
        "worst_gap": ("gap", "max"),
        "proven": ("proven", "sum"),
        "optimal": ("optimal", "sum"),
    }
    show(_by_class(table, **columns, median_s=("seconds", "median"), longest_s=("seconds", "max")))
    print(f"{(~(table.bound <= table.best_known + 1e-4)).sum()} bounds are missing or exceed a best known cost.\n")
    _show_records(table)


def evrptw_bounds() -> None:
    """search and bound, 60 s, one thread; gaps in %, proven means within 0.1%"""
    _bounds("evrptw", 0.1)


def hof_bounds() -> None:
    """search and bound, 60 s, one thread; gaps in %, proven means within 0.01%"""
    _bounds("hof", 0.01)


def mip() -> None:
    """the default method against the MIP, 10 s and one thread each, three of each class; % above the best known cost"""
    rows = [row for row in reference("evrptw") if row["instance"][-2:] in ("01", "02", "03")]
    rows += [row for row in reference("hof") if row["scenario"] == "0" and row["kwh_per_km"] in ("1.0", "1.5", "2.0")]
    for method in ("ils", "mip"):
        table = measure(f"equal_time_{method}", partial(_published_run, Search(method, time_limit_s=10)), rows)
        print(method)
        show(_by_class(table, plans=("cost", "count"), mean_above=("above", "mean"), median_gap=("gap", "median")), 2)


if __name__ == "__main__":
    run_sections([evrptw, hof, hof_bounds, evrptw_bounds, mip])
