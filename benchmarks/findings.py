"""The paper's four studies on the published Hof data, under both presets: python -m benchmarks.findings"""

import pandas as pd

import coilplan
from benchmarks.common import RESULTS, hof_file, run_sections, show
from coilplan.case_studies.paper_studies import paper_grid
from coilplan.case_studies.study import load_study

SCENARIOS = 3
SECONDS = 1
CONSUMPTION = "vehicle.kwh_per_km"


def _sweeps(name: str) -> dict[str, pd.DataFrame]:
    """The study's sweep under each preset. Finished runs are reused, also between studies."""
    folder = RESULTS / "hof"
    if not (folder / "study.toml").exists():
        coilplan.new_study(folder, instance=hof_file(0))
    grid = paper_grid(name, load_study(folder)) | {
        "instance": [str(hof_file(scenario)) for scenario in range(SCENARIOS)]
    }
    search = {"search.time_limit_s": SECONDS, "search.bound": False}
    tables = {
        p: coilplan.sweep(folder, grid, overrides=search | {"rules.preset": p}, name=p) for p in ("paper", "physical")
    }
    for preset, table in tables.items():
        print(
            f"{preset}: {(table.status != 'ok').sum()} runs failed, {(table.extra_vehicles > 0).sum()} needed extra"
            " vehicles\n"
        )
    return tables


def _compare(name: str, key: str, without: object, with_: object) -> None:
    columns = {}
    for preset, table in _sweeps(name).items():
        before, after = (table[table[key] == value].set_index([CONSUMPTION, "instance"]) for value in (without, with_))
        columns[f"{preset}: saving %"] = (100 * (1 - after.total_cost / before.total_cost)).groupby(CONSUMPTION).mean()
        columns[f"{preset}: sites"] = after.sites.astype(float).groupby(CONSUMPTION).mean()
    show(pd.DataFrame(columns).reset_index(), 2)


def consumption() -> None:
    """mean chargers and cost against consumption, no detours"""
    for table in _sweeps("consumption").values():
        show(
            table.groupby(CONSUMPTION)[["sites", "pads", "lanes", "extra_vehicles", "total_cost"]]
            .mean()
            .astype(float)
            .reset_index(),
            2,
        )


def detours() -> None:
    """what detours save"""
    _compare("detours", "rules.detours", False, True)


def solar() -> None:
    """what solar power with storage saves"""
    _compare("solar", "energy.curve", "flat", "solar")


def lanes() -> None:
    """mean metres of lane built against the price of a metre"""
    for table in _sweeps("lanes").values():
        show(table.pivot_table("lane_m", "lanes.price_per_m", CONSUMPTION).reset_index(), 0)


if __name__ == "__main__":
    run_sections([consumption, detours, solar, lanes])
