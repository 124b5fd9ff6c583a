"""How quick it is, with each ratio taken within one run: python -m benchmarks.speed [SECTION ...]"""

import statistics
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import pandas as pd

import coilplan
from benchmarks.common import hof_file, measure, new_city, published, reference, run_sections, show
from coilplan.case_studies.prepared import prepare
from coilplan.optimize.instance import Instance
from coilplan.optimize.solve import Search, solve
from tests.town import CHARGERS_ONLY

TEN_INSTANCES = ("C101", "C106", "C202", "R101", "R105", "R201", "R207", "RC101", "RC106", "RC205")


def _timed(*arguments: object) -> float:
    """The seconds of a `coilplan` command."""
    began = time.perf_counter()
    subprocess.check_output([sys.executable, "-m", "coilplan", *map(str, arguments)])
    return time.perf_counter() - began


def startup() -> None:
    """the median of five"""
    print(f"coilplan --help takes {statistics.median(_timed('--help') for _ in range(5)):.2f} s.\n")


def _race(name: str) -> dict:
    instance = published(next(row for row in reference("evrptw") if row["instance"] == name))
    paper = solve(instance, Search("paper", time_limit_s=60, bound=False)).plan
    ours = solve(instance, Search(time_limit_s=5, bound=False)).plan
    reached_s = max(
        0.001, next((s for s, cost in ours.search.progress if cost <= paper.total_cost + 1e-6), float("inf"))
    )
    paper_s = paper.search.progress[-1][0]
    costs = {"paper cost": paper.total_cost, "found at s": paper_s, "default there at s": reached_s}
    return (
        {"instance": name}
        | costs
        | {"60 s / that": round(60 / reached_s), "found at / that": round(paper_s / reached_s)}
    )


def paper() -> None:
    """when the default method reaches the cost that the paper's method has after 60 s; one thread"""
    table = measure("paper_race", _race, TEN_INSTANCES)
    show(table)
    print(f"Medians: {table['60 s / that'].median():.0f} and {table['found at / that'].median():.0f} times sooner.\n")


def _layouts(instance: Instance, seed: int, threads: int) -> dict:
    search = Search(time_limit_s=3, seed=seed, threads=threads, bound=False)
    return {"layouts": solve(instance, search).plan.search.layouts_evaluated}


def threads() -> None:
    """layouts evaluated in 3 s, as a multiple of one thread's; two processes show what the machine allows"""
    instances = {row["instance"]: published(row) for row in reference("evrptw") if row["instance"] in ("C106", "R105")}
    instances["Hof 0 at 2.0 kWh/km"] = published(reference("hof")[7])
    with tempfile.TemporaryDirectory() as folder:
        new_city(Path(folder), "tetouan")
        instances["Tetouan"] = prepare(Path(folder), CHARGERS_ONLY).instance
    rows = []
    for name, instance in instances.items():
        trials = []
        for seed in range(3):
            one, two = (_layouts(instance, seed, threads)["layouts"] for threads in (1, 2))
            apart = measure("processes", partial(_layouts, instance, seed), (1, 1), at_once=2).layouts.sum()
            trials.append((one / 3, two / one, apart / one))
        per_second, *ratios = map(statistics.median, zip(*trials, strict=True))
        rows.append((name, f"{per_second:,.0f}", *ratios))
    show(pd.DataFrame(rows, columns=["instance", "layouts/s, one thread", "two threads", "two processes"]), 2)


def grid() -> None:
    """the paper's 80 Hof cases as one sweep with default settings"""
    with tempfile.TemporaryDirectory() as folder:
        coilplan.new_study(folder, instance=hof_file(0))
        files = ",".join(str(hof_file(scenario)) for scenario in range(10))
        seconds = _timed("sweep", folder, "--paper", "consumption", "--vary", f"instance={files}")
        table = pd.read_csv(Path(folder, "out/consumption/results.csv"))
    known = {(str(hof_file(row["scenario"])), float(row["kwh_per_km"])): int(row["sites"]) for row in reference("hof")}
    agree = sum(
        known[case] == sites
        for *key, sites in table[["instance", "vehicle.kwh_per_km", "sites"]].to_numpy()
        for case in [tuple(key)]
    )
    print(
        f"{len(table)} runs in {seconds:.0f} s; {table.optimal.sum()} proven optimal; {agree} site counts agree with"
        " the reference.\n"
    )


if __name__ == "__main__":
    run_sections([startup, threads, grid, paper])
