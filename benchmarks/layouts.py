"""Chargers for fixed duties, on studies of format 1: python -m benchmarks.layouts [SECTION ...]"""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import pandas as pd

from benchmarks.common import CITY_DATES, DATA, run_sections, show
from coilplan.optimize.plan import Plan

RELEASE = "c5c162b"
REPOSITORY = Path(__file__).parents[1]
_TIGHT_MONACO = {"vehicle.battery_kwh": 80, "sites.power_kw": 100}

# Both versions run these, each in a process of its own.
_NEW = "import coilplan, sys; a = sys.argv; coilplan.new_study(a[1], gtfs=a[2], roads=a[3], date=a[4])"
_SOLVE = """
import json, pathlib, sys
from coilplan.case_studies.prepared import prepare
from coilplan.optimize.solve import solve
folder = pathlib.Path(sys.argv[1])
prepared = prepare(folder, json.loads(sys.argv[2]))
solved = solve(prepared.instance, prepared.search)
getattr(solved, "plan", solved).save(folder / "measured.json")
"""


@contextmanager
def _release() -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", RELEASE, "coilplan"], cwd=REPOSITORY)
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        yield Path(folder)


def _python(version: Path, code: str, *arguments: object) -> None:
    command = [sys.executable, "-c", code, *map(str, arguments)]
    subprocess.run(command, cwd=version, env=os.environ | {"PYTHONPATH": str(version)}, check=True)


def _study(release: Path, city: str) -> Path:
    folder, home = release / "studies" / city, DATA / "cities" / city
    if not folder.exists():
        _python(release, _NEW, folder, home / "gtfs.zip", next(home.glob("roads.*")), CITY_DATES[city])
    return folder


def _plan(version: Path, study: Path, seconds: float, overrides: dict) -> Plan:
    _python(version, _SOLVE, study, json.dumps({"search.time_limit_s": seconds, "search.threads": 2} | overrides))
    return Plan.load(study / "measured.json")


def _size(plan: Plan) -> dict:
    pads = sum(site.pads for site in plan.sites)
    return {"vehicles": len(plan.vehicles), "sites": len(plan.sites), "pads": pads, "lanes": len(plan.lanes)}


def oaxaca() -> None:
    """5 s against the release's 120 s, on two threads; the builds differ a little, so costs count above direct"""
    with _release() as release:
        study = _study(release, "oaxaca")
        plans = {f"{RELEASE}, 120 s": (old := _plan(release, study, 120, {}))}
        plans |= {f"seed {seed}, 5 s": _plan(REPOSITORY, study, 5, {"search.seed": seed}) for seed in range(3)}
    rows, target = [], old.total_cost - old.direct_cost
    for name, plan in plans.items():
        above = plan.total_cost - plan.direct_cost
        reached_s = next((s for s, cost in plan.search.progress if cost - plan.direct_cost <= target + 1e-3), None)
        figures = {"cost": plan.total_cost, "above direct": above, "ratio": above / target}
        rows.append({"run": name} | _size(plan) | figures | {"at the release's cost after s": reached_s})
    show(pd.DataFrame(rows))


def gaps() -> None:
    """60 s on two threads; the gap for these duties, in % of the cost and of what a layout can influence"""
    cases = [(city, city, {}) for city in CITY_DATES] + [("monaco, 80 kWh and 100 kW", "monaco", _TIGHT_MONACO)]
    rows = []
    with _release() as release:
        for name, city, overrides in cases:
            plan = _plan(REPOSITORY, _study(release, city), 60, overrides)
            assert plan.layout_gap is not None
            service = {
                "trips": sum(len(vehicle.trips) for vehicle in plan.vehicles),
                "left out": len(plan.left_out),
                "service km": round(sum(vehicle.service_km for vehicle in plan.vehicles)),
            }
            figures = {
                "cost": plan.total_cost,
                "gap %": 100 * plan.layout_gap,
                "of influence %": 100 * plan.layout_gap * plan.total_cost / (plan.total_cost - plan.direct_cost),
                "seconds": plan.search_seconds,
            }
            rows.append({"city": name} | service | _size(plan) | figures)
    show(pd.DataFrame(rows), 2)


if __name__ == "__main__":
    run_sections([oaxaca, gaps])
