"""Scenarios: sets of overrides, each with its plan and pages in a folder of `out/scenarios`."""

import itertools
import os
import re
import shlex
import subprocess
import unicodedata
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel

from coilplan.case_studies.study import OUT
from coilplan.case_studies.template import toml_text
from coilplan.errors import InputError
from coilplan.files import write_file
from coilplan.maps import bill, wording
from coilplan.maps.view import View

OWN = "_study"  # the folder of the study's own plan, which no name can give
_RECORD = "scenario.json"
_WINDOWS_DEVICES = re.compile(r"con|prn|aux|nul|(com|lpt)\d")


class Row(BaseModel):
    """One figure of a plan, to set beside another plan's."""

    name: str
    value: float
    kind: Literal["total", "part", "price", "count"]


class Scenario(BaseModel):
    """What `scenario.json` holds. It is written last, so a folder without it is no scenario."""

    format: Literal[1] = 1
    id: str  # the name of its folder
    name: str
    base: str | None = None  # the id of the scenario that it started from
    made_s: float = 0.0  # since 1970
    study_digest: str = ""  # of the study's settings at that time
    overrides: dict[str, Any] = {}
    rows: list[Row] = []  # none without a plan
    gap: float | None = None
    built: dict[str, str] = {}  # the size of each built charger, by its id
    names: dict[str, str] = {}  # of all candidates, by id
    depots: list[tuple[float, float]] = []  # latitude and longitude
    notes: list[str] = []


def describe(scenario: Scenario, view: View) -> None:
    """Fill in what the page lists and compares, so that it need not replay any plan."""
    network = view.network
    scenario.names = {site.id: site.name for site in network.sites} | {lane.id: lane.name for lane in network.lanes}
    scenario.depots = [(lat, lon) for lon, lat in network.stop_points[list(network.depots)].round(6).tolist()]
    if not (plan := view.plan):
        return
    scenario.overrides, scenario.gap = plan.overrides, plan.gap
    scenario.built = {
        each.candidate.id: wording.count(each.pads, "pad") if each.pads else f"{each.length_m:,.0f} m of lane"
        for each in view.chargers
    }
    counts = {
        "Vehicles": len(plan.vehicles),
        "Batteries, kWh": sum(bill.batteries_kwh(view)),
        "Receivers": bill.receiver_count(view),
        "Sites": len(plan.sites),
        "Pads": sum(site.pads for site in plan.sites),
        "Lanes, m": sum(each.length_m for each in view.chargers),
        "Trips left out": len(plan.left_out),
    }
    year = view.periods_a_year
    scenario.rows = [
        Row(name="Cost a year", value=plan.total_cost * year, kind="total"),
        Row(name="Purchase price", value=bill.purchase_price(view), kind="price"),
        *(Row(name=name, value=value, kind="count") for name, value in counts.items()),
        *(Row(name=part.name, value=part.cost * year, kind="part") for part in bill.cost_parts(view)),
    ]
    if not view.instance.weather and any(key.startswith("weather.") for key in plan.overrides):
        scenario.notes.append("The temperatures have no effect, because a consumption is set. Empty that field.")
    if plan.search.interrupted:
        scenario.notes.append("The run was stopped; this is the best plan up to then.")


def command_of(folder: Path, overrides: Mapping[str, Any]) -> str:
    """The command that repeats a run, quoted for this system's shell."""
    words = ["coilplan", "run", str(folder.resolve())]
    for key, value in overrides.items():
        if value is not None:
            words += ["--set", f"{key}={toml_text(value)}"]
    return subprocess.list2cmdline(words) if os.name == "nt" else shlex.join(words)


class Store:
    """The scenarios of the study in `folder`. An id from a request is only ever compared with those that exist."""

    def __init__(self, folder: Path) -> None:
        self.home = (folder / OUT / "scenarios").absolute()

    def all(self) -> list[Scenario]:
        """The study's own plan first, then by age. A record that cannot be read is passed over."""
        found = []
        for path in self.home.glob(f"*/{_RECORD}"):
            with suppress(OSError, ValueError):
                if self._is_inside(path):
                    found.append(Scenario.model_validate_json(path.read_bytes()))
                    found[-1].id = path.parent.name
        return sorted(found, key=lambda scenario: (scenario.id != OWN, scenario.made_s))

    def find(self, scenario_id: object) -> Scenario | None:
        return next((scenario for scenario in self.all() if scenario.id == scenario_id), None)

    def file(self, scenario: Scenario, name: str) -> Path | None:
        """A file of the scenario, unless it is missing or links to somewhere else."""
        path = self.home / scenario.id / name
        return path if path.is_file() and self._is_inside(path) else None

    def free_id(self, name: str) -> str:
        """A folder name that is safe on every system, and not in use."""
        plain = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode().lower()
        stem = "-".join(re.findall("[a-z0-9]+", plain))[:40].rstrip("-") or "scenario"
        ids = itertools.chain([stem], (f"{stem}-{number}" for number in itertools.count(2)))
        return next(each for each in ids if not (os.path.lexists(self.home / each) or _WINDOWS_DEVICES.fullmatch(each)))

    def save(self, scenario: Scenario) -> None:
        write_file(self.home / scenario.id / _RECORD, scenario.model_dump_json(indent=1) + "\n")

    def remove(self, scenario_id: str) -> None:
        """Delete its files, the record first."""
        folder = self.home / scenario_id
        try:
            if folder.is_symlink():
                folder.unlink()
            elif folder.exists():
                for path in sorted(folder.iterdir(), key=lambda path: path.name != _RECORD):
                    path.unlink()
                folder.rmdir()
        except OSError as error:
            raise InputError(f"{folder} cannot be removed: {error.strerror}. Remove it by hand.") from error

    def _is_inside(self, path: Path) -> bool:
        return path.resolve().is_relative_to(self.home.resolve())
