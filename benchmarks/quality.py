"""How good the plans and the bounds are: python -m benchmarks.quality [SECTION ...]"""

import csv
import tempfile
from functools import partial
from pathlib import Path

import pandas as pd

from benchmarks.common import (
    DATA,
    instance_class,
    measure,
    published,
    reference,
    run_sections,
    show,
)
from coilplan import NoPlanError, new_study
from coilplan.case_studies.prepared import prepare
from coilplan.optimize.bound.sets.branching import SetBounder
from coilplan.optimize.core.packing import pack
from coilplan.optimize.fleet.assembly import fixed_cost
from coilplan.optimize.plan import BuiltLane, BuiltSite, Plan
from coilplan.optimize.solve import Search, solve

OWN_BEST = Path(__file__).with_name("evrptw_best.csv")  # in a layout, "lane:0+2" means segments 0 and 2
HOF_CASES = [{"scenario": str(scenario), "kwh_per_km": str(step / 4)} for scenario in range(10) for step in range(1, 9)]
ROUNDING = 0.001  # of the published costs
UNCLIPPED_STEPS = 1500


def _own_best() -> list[dict[str, str]]:
    with OWN_BEST.open() as file:
        return list(csv.DictReader(file))


def _published_run(search: Search, row: dict[str, str]) -> dict:
    case = {key: row[key] for key in ("instance", "scenario", "kwh_per_km") if key in row}
    case["class"] = instance_class(row.get("instance", "Hof"))
    try:
        plan = solve(published(row), search).plan  # raises unless the replay passes
    except NoPlanError:
        return case
    lanes = [f"{lane.id}:{'+'.join(map(str, lane.segments))}" for lane in plan.lanes]
    return case | {
        "cost": plan.total_cost,
        "layout": " ".join([site.id for site in plan.sites] + lanes),
        "gap": None if plan.gap is None else 100 * plan.gap,
        "optimal": plan.optimal,
        "seconds": plan.search_seconds,
        "found_s": plan.search.progress[-1][0] if plan.search.progress else None,
    }


def _unclipped_bound(row: dict[str, str], told_cost: float) -> float:
    """The bound over sets alone. It never passes the cost that it is told, so only a high one lets a fault show."""
    instance = published(row)
    bounder, offset = SetBounder(pack(instance, instance.duties)), fixed_cost(instance, instance.duties)
    for _ in range(UNCLIPPED_STEPS):
        if not bounder.done:
            bounder.advance(1_000_000, told_cost - offset)
    return bounder.lower + offset


def _evrptw_run(row: dict[str, str]) -> dict:
    found = _published_run(Search(time_limit_s=60), row)
    return found | {"unclipped": _unclipped_bound(row, 1.01 * found["cost"])}


def _by_class(table: pd.DataFrame, **columns: tuple) -> pd.DataFrame:
    both = pd.concat([table, table.assign(**{"class": "all"})])
    return both.groupby("class", sort=False).agg(instances=("class", "size"), **columns).reset_index()


def _proofs(table: pd.DataFrame) -> pd.DataFrame:
    times = {
        "median_found_s": ("found_s", "median"),
        "median_s": ("seconds", "median"),
        "longest_s": ("seconds", "max"),
    }
    return _by_class(table, optimal=("optimal", "sum"), worst_gap=("gap", "max"), **times)


def _show_against_published(table: pd.DataFrame) -> None:
    """The other published solutions break the battery's limits between stops."""
    valid = {
        row["instance"]: float(row["published"]) for row in reference("evrptw") if row["published_is_valid"] == "true"
    }
    table = table.assign(published=table.instance.map(valid)).dropna(subset="published")
    table = table.assign(
        above=100 * (table.cost / table.published - 1),
        beaten=table.cost < table.published - ROUNDING,
        better=table.cost > table.published + ROUNDING,
        bound_above=100 * (table.unclipped / table.published - 1),
    )
    print("Against the valid published solutions: % above them, and how many of them are beaten or better\n")
    costs = {"mean": ("above", "mean"), "worst": ("above", "max"), "beaten": ("beaten", "sum")}
    show(_by_class(table, **costs, better=("better", "sum"), highest_unclipped_bound=("bound_above", "max")))
    print(f"{(table.unclipped > table.published + ROUNDING).sum()} unclipped bounds exceed a valid published cost.\n")


def evrptw() -> None:
    """search and bound, 60 s, one thread, gaps in %; then the bound alone, told only of a plan that is 1% dearer"""
    stored = _own_best()
    table = measure("evrptw", _evrptw_run, stored, at_once=2)
    show(_proofs(table))
    excess = table.unclipped - table.cost
    meeting, exceeding = (excess.abs() <= ROUNDING).sum(), (excess > ROUNDING).sum()
    print(f"{meeting} unclipped bounds meet the plan's cost, and {exceeding} exceed it.\n")
    if (DATA / "reference" / "evrptw.csv").exists():
        _show_against_published(table)
    table = table.assign(stored=[float(row["cost"]) for row in stored])
    differing = table[(table.cost - table.stored).abs() > ROUNDING]
    print(f"{len(differing)} costs differ from those in {OWN_BEST.name}.\n")
    if len(differing):
        show(differing[["instance", "stored", "cost", "layout"]], 4)


def _priced_layout(row: dict[str, str]) -> dict:
    chargers = [charger.partition(":") for charger in row["layout"].split()]
    sites = [BuiltSite(id=name) for name, _, segments in chargers if not segments]
    lanes = [BuiltLane(id=name, segments=segments.split("+")) for name, _, segments in chargers if segments]
    with tempfile.TemporaryDirectory() as folder:
        new_study(folder, instance=DATA / "evrptw" / f"{row['instance']}.txt")
        Plan(sites=sites, lanes=lanes, total_cost=0, vehicles=[]).save(Path(folder, "layout.json"))
        instance = prepare(Path(folder), {"layout.fixed": "layout.json"}).instance
    cost = solve(instance, Search(iterations=1, bound=False, split_duties=False)).plan.total_cost
    return {"instance": row["instance"], "stored": float(row["cost"]), "cost": cost}


def layouts() -> None:
    """coilplan's own best layouts for the EVRPTW instances, priced and replayed again"""
    table = measure("layouts", _priced_layout, _own_best())
    show(table, 4)
    print(f"{((table.cost - table.stored).abs() > ROUNDING).sum()} costs differ from those in {OWN_BEST.name}.\n")


def hof() -> None:
    """search and bound, 60 s, one thread; gaps in %"""
    show(_proofs(measure("hof", partial(_published_run, Search(time_limit_s=60)), HOF_CASES, at_once=2))[:1])


def mip() -> None:
    """the default method against the MIP, 10 s and one thread each, three of each class; % above our best cost"""
    rows = [row for row in _own_best() if row["instance"][-2:] in ("01", "02", "03")]
    rows += [row for row in HOF_CASES if row["scenario"] == "0" and row["kwh_per_km"] in ("1.0", "1.5", "2.0")]
    tables = {
        method: measure(f"equal_time_{method}", partial(_published_run, Search(method, time_limit_s=10)), rows)
        for method in ("ils", "mip")
    }
    best = pd.Series([row.get("cost") for row in rows], dtype=float).fillna(tables["ils"].cost)  # Hof is proven by then
    for method, table in tables.items():
        print(method)
        table = table.assign(above=100 * (table.cost / best - 1))
        show(_by_class(table, plans=("cost", "count"), mean_above=("above", "mean"), median_gap=("gap", "median")), 2)


if __name__ == "__main__":
    run_sections([evrptw, layouts, hof, mip])
