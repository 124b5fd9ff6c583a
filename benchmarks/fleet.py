"""How good the chosen fleets are: python -m benchmarks.fleet [SECTION ...]"""

import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any

import coilplan
from benchmarks.common import CITY_DATES, DATA, measure, new_city, reference, run_sections, show
from coilplan.case_studies.prepared import prepare
from coilplan.optimize.plan import Plan
from coilplan.optimize.solve import Search, solve
from tests.fleet_enumeration import Enumeration
from tests.hills import on_hills
from tests.timetables import random_timetable
from tests.town import CHARGERS_ONLY

AT_150_A_DAY = {"vehicle.price": 766_500, "vehicle.lifetime_years": 14}
LARGE = ("tetouan", "oaxaca")
_FIRST_ON_HILLS = 1400  # seed


def _new_town(folder: Path, row: dict[str, str]) -> None:
    source = DATA / row["town"]
    if source.is_dir():
        new_city(folder, source.name)
    else:
        coilplan.new_study(folder, gtfs=source, roads="none", date=row["date"])


def _plan(folder: Path, seconds: float, overrides: dict[str, Any] | None = None) -> Plan:
    """On two threads. `solve` raises unless the replay passes."""
    prepared = prepare(folder, overrides)
    return solve(prepared.instance, replace(prepared.search, time_limit_s=seconds, threads=2)).plan


def _town(row: dict[str, str]) -> dict:
    name = Path(row["town"]).stem
    with tempfile.TemporaryDirectory() as folder:
        _new_town(Path(folder), row)
        plan = _plan(
            Path(folder), 60 if name in LARGE else 15, CHARGERS_ONLY | AT_150_A_DAY | {"timetable.use_blocks": False}
        )
    return {
        "town": name,
        "vehicles": len(plan.vehicles),
        "reference": int(row["rough_vehicles"]),
        "fleet bound": plan.fleet_bound,
        "sites": len(plan.sites),
        "cost": plan.total_cost,
        "reference cost": row["rough_cost"],
        "gap %": 100 * plan.gap,
        "left out": len(plan.left_out),
    }


def towns() -> None:
    """free trips and 150 EUR a day for each vehicle, against the reference's rough search; 15 s, or 60 s if large"""
    show(measure("fleet_towns", _town, reference("fleet"), at_once=1), 2)


def _blocks(row: dict[str, str]) -> dict:
    with tempfile.TemporaryDirectory() as folder:
        _new_town(Path(folder), row)
        plan = _plan(Path(folder), 15, CHARGERS_ONLY | AT_150_A_DAY | {"vehicle.battery_kwh": 10_000})
    return {
        "town": row["town"],
        "vehicles": len(plan.vehicles),
        "fleet bound": plan.fleet_bound,
        "cut": len(plan.splits),
    }


def blocks() -> None:
    """blocks kept, and a battery that never binds; 15 s"""
    show(measure("fleet_blocks", _blocks, [row for row in reference("fleet") if "blocks" in row["town"]], at_once=1))


def _evsp(row: dict[str, str]) -> dict:
    with tempfile.TemporaryDirectory() as folder:
        coilplan.new_study(folder, instance=DATA / "evsp" / f"{row['instance']}.txt")
        plan = _plan(Path(folder), 10 if "C100" in row["instance"] else 60)
    published = float(row["best_published"])
    return {
        "instance": row["instance"],
        "vehicles": len(plan.vehicles),
        "cost": plan.total_cost,
        "published": published,
        "above %": 100 * (plan.total_cost / published - 1),
        "gap %": 100 * plan.gap,
    }


def evsp() -> None:
    """the published instances of electric vehicle scheduling; 10 s for 100 trips, and otherwise 60 s"""
    show(measure("fleet_evsp", _evsp, reference("evsp"), at_once=1))


def _small(seed: int) -> dict:
    case = random_timetable(seed, depots_assumed=seed % 5 == 0)
    case = on_hills(case, seed) if seed >= _FIRST_ON_HILLS else case
    best = Enumeration(case)
    if best.cost == float("inf"):
        return {}
    plan = solve(case, Search(iterations=1500)).plan
    equal = not plan.left_out and abs(plan.total_cost - best.cost) <= 1e-6 * best.cost
    true_bounds = plan.lower_bound <= best.cost + 1e-6 and plan.fleet_bound <= best.fewest_vehicles
    return {"hills": seed >= _FIRST_ON_HILLS, "solvable": 1, "equal": int(equal), "false bounds": int(not true_bounds)}


def small() -> None:
    """400 random timetables of 4 to 7 trips and 200 on steep hills, against enumeration; 1,500 iterations"""
    show(measure("fleet_small", _small, range(1000, 1600)).groupby("hills").sum().astype(int).reset_index())


def _sizes(name: str) -> dict:
    with tempfile.TemporaryDirectory() as folder:
        new_city(Path(folder), name)
        choices = {"list": [150, 300, 450], "150": 150, "300": 300, "450": 450}
        seconds = 60 if name == "oaxaca" else 10
        plans = {key: _plan(Path(folder), seconds, {"vehicle.battery_kwh": kwh}) for key, kwh in choices.items()}
    return {"city": name} | {key: "leaves trips out" if p.left_out else p.total_cost for key, p in plans.items()}


def batteries() -> None:
    """the cost with a list of batteries, and with each of its sizes alone, for the design day; 10 s, Oaxaca 60 s"""
    show(measure("fleet_batteries", _sizes, ["demo", *CITY_DATES], at_once=1), 1)


if __name__ == "__main__":
    run_sections([towns, blocks, evsp, small, batteries])
