"""Whole commands, beside the first release in the same run: python -m benchmarks.whole_runs [SECTION ...]"""

import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from functools import cache
from pathlib import Path
from typing import NamedTuple

import pandas as pd

import coilplan
from benchmarks.common import CITY_DATES, DATA, new_city, run_sections, show

RELEASE = "c5c162b"
REPOSITORY = Path(__file__).parents[1]
_SCRATCH = tempfile.TemporaryDirectory()
SCRATCH = Path(_SCRATCH.name)


class Run(NamedTuple):
    whole_s: float
    search_s: float
    megabytes: float
    plan: dict

    @property
    def outside_s(self) -> float:
        return self.whole_s - self.search_s


class Version:
    """A copy of the code with a kernel cache of its own, which starts empty."""

    def __init__(self, name: str) -> None:
        self.home = SCRATCH / name
        self.home.mkdir()
        self.environment = os.environ | {"PYTHONPATH": str(self.home), "NUMBA_CACHE_DIR": str(self.home / "cache")}

    def install(self) -> "Version":
        """Write the bytecode, as pip does."""
        subprocess.run([sys.executable, "-m", "compileall", "-q", self.home], check=True)
        return self

    def command(self, *arguments: object) -> tuple[float, float]:
        """The seconds and the most megabytes of `coilplan` with these arguments."""
        line, began = [sys.executable, "-m", "coilplan", *map(str, arguments)], time.perf_counter()
        process = subprocess.Popen(line, cwd=self.home, env=self.environment, stdout=subprocess.DEVNULL)
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = os.waitstatus_to_exitcode(status)
        if process.returncode:
            raise subprocess.CalledProcessError(process.returncode, line)
        return time.perf_counter() - began, usage.ru_maxrss * 1024 / 1e6

    def run(self, folder: Path, *arguments: object, command: str = "run") -> Run:
        seconds, megabytes = self.command(command, folder, *arguments)
        plan = json.loads((folder / "out/plan.json").read_bytes())
        return Run(seconds, plan["search_seconds"], megabytes, plan)


@cache
def release() -> Version:
    version = Version("release")
    archive = subprocess.check_output(["git", "archive", RELEASE, "coilplan"], cwd=REPOSITORY)
    subprocess.run(["tar", "-x", "-C", version.home], input=archive, check=True)
    return version.install()


@cache
def present() -> Version:
    version = Version("present")
    shutil.copytree(REPOSITORY / "coilplan", version.home / "coilplan")
    return version.install()


@cache
def _first_demo(version: Version) -> Run:
    """It also fills the kernel cache, for the other sections."""
    return version.run(version.home / "demo", command="demo")


def first_demo() -> None:
    """`coilplan demo` with no kernel compiled, and then once more"""
    runs = [
        (_first_demo(own).whole_s, own.run(own.home / "demo", command="demo").whole_s) for own in (release(), present())
    ]
    rows = [(name, old, new, new / old) for name, old, new in zip(("first", "second"), *runs, strict=True)]
    show(pd.DataFrame(rows, columns=["demo", f"{RELEASE} s", "now s", "ratio"]), 2)


def outside() -> None:
    """a format-1 study's run with a limit of 1 s, less its search; the least of five for Monaco, of two for Oaxaca"""
    rows = []
    for city, repeats in (("monaco", 5), ("oaxaca", 2)):
        study, files = SCRATCH / f"{city}, format 1", DATA / "cities" / city
        release().command(
            "new", study, "--gtfs", files / "gtfs.zip", "--roads", files / "roads.osm.pbf", "--date", CITY_DATES[city]
        )
        for _ in range(repeats):
            for name, version in ((f"{RELEASE} s", release()), ("now s", present())):
                _first_demo(version)
                shutil.rmtree(study / "build", ignore_errors=True)
                for start in ("files", "a stored build"):
                    rows.append((city, start, name, version.run(study, "--time-limit", 1).outside_s))
    runs = pd.DataFrame(rows, columns=["city", "from", "version", "s"])
    table = runs.pivot_table("s", ["city", "from"], "version", "min", sort=False).reset_index()
    show(table.assign(ratio=table["now s"] / table[f"{RELEASE} s"]), 2)


def defaults() -> None:
    """a new study with its defaults, from files to a checked, stress-tested plan and its map; and Monaco for 300 s"""
    _first_demo(present())
    rows = []
    for city, limit in (("monaco", []), ("oaxaca", []), ("monaco", ["--time-limit", "300"])):
        new_city(study := SCRATCH / " ".join([city, *limit]), city)
        run = present().run(study, *limit)
        rows.append((study.name, run.whole_s, run.outside_s, round(run.megabytes), run.plan["total_cost"]))
    show(pd.DataFrame(rows, columns=["city", "whole s", "outside the search s", "MB", "cost"]), 1)


def scale() -> None:
    """Tetouan's lines with a new study's defaults and a limit of 5 s, and then with ten times the trips"""
    _first_demo(present())
    rows = []
    for headway_s in (1200, 120):
        study, roads = SCRATCH / f"every {headway_s} s", DATA / "cities/tetouan/roads.osm.pbf"
        coilplan.new_study(study, roads=roads, overrides={"headways.headway_s": headway_s})
        run = present().run(study, "--time-limit", 5)
        trips = sum(len(vehicle["trips"]) for vehicle in run.plan["vehicles"])
        rows.append((study.name, trips, run.outside_s, run.megabytes))
    rows.append(("ratio", *(many / few for few, many in zip(rows[0][1:], rows[1][1:], strict=True))))
    show(pd.DataFrame(rows, columns=["study", "trips", "outside the search s", "MB"]), 1)


if __name__ == "__main__":
    with _SCRATCH:
        run_sections([first_demo, outside, defaults, scale])
