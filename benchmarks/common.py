"""The real data as instances, running cases side by side, and printing tables."""

import argparse
import csv
import os
import re
import sys
import tempfile
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import pandas as pd

import coilplan
from coilplan.case_studies.prepared import core_count, prepare
from coilplan.optimize.instance import Instance

DATA = Path(
    os.environ.get("COILPLAN_DATA") or sys.exit("Set COILPLAN_DATA to the data folder; see docs/benchmarks.md.")
).resolve()
RESULTS = Path(__file__).parent / "results"
CITY_DATES = {
    "terre-haute": "2017-09-21",
    "addison": "2016-03-03",
    "monaco": "2026-01-09",
    "laquila": "2022-02-07",
    "tetouan": "2020-12-01",
    "oaxaca": "2025-02-06",
}


def reference(name: str) -> list[dict[str, str]]:
    with (DATA / "reference" / f"{name}.csv").open() as file:
        return list(csv.DictReader(file))


def hof_file(scenario: object) -> Path:
    return DATA / "hof" / f"hof_scenario_{scenario}_noDeviations.json"


def published(row: dict[str, str]) -> Instance:
    """The instance of a row of either reference table."""
    with tempfile.TemporaryDirectory() as folder:
        is_hof = "scenario" in row
        coilplan.new_study(
            folder, instance=hof_file(row["scenario"]) if is_hof else DATA / "evrptw" / f"{row['instance']}.txt"
        )
        return prepare(Path(folder), {"vehicle.kwh_per_km": float(row["kwh_per_km"])} if is_hof else {}).instance


def new_city(folder: Path, name: str) -> None:
    if name == "demo":
        coilplan.new_demo(folder)
    else:
        home = DATA / "cities" / name
        coilplan.new_study(folder, gtfs=home / "gtfs.zip", roads=next(home.glob("roads.*")), date=CITY_DATES[name])


def instance_class(name: str) -> str:
    return re.sub(r"\d\d$", "", name)


def measure(name: str, work: Callable[[Any], dict], cases: Iterable[Any], at_once: int | None = None) -> pd.DataFrame:
    """One row for each case, by default one case on each core. The rows are also kept as a CSV."""
    with ProcessPoolExecutor(at_once or core_count()) as pool:
        table = pd.DataFrame(list(pool.map(work, cases)))
    RESULTS.mkdir(exist_ok=True)
    table.to_csv(RESULTS / f"{name}.csv", index=False)
    return table


def show(table: pd.DataFrame, digits: int = 3) -> None:
    def cell(value: object) -> str:
        return f"{round(value, digits) + 0.0:,.{digits}f}" if isinstance(value, float) else str(value)

    rows: list[Sequence] = [list(table.columns), ["---"] * len(table.columns), *table.itertuples(index=False)]
    print("\n".join(f"| {' | '.join(map(cell, row))} |" for row in rows) + "\n", flush=True)


def run_sections(sections: Sequence[Callable[[], None]]) -> None:
    names = {section.__name__: section for section in sections}
    parser = argparse.ArgumentParser(description=sys.modules["__main__"].__doc__)
    parser.add_argument("sections", nargs="*", help=f"any of {', '.join(names)}; by default all")
    chosen = parser.parse_args().sections
    if not set(chosen) <= set(names):
        parser.error(f"the sections are {', '.join(names)}")
    for name in chosen or names:
        print(f"## {name}: {names[name].__doc__}\n", flush=True)
        names[name]()
