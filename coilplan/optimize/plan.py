"""A layout with every vehicle's charging, and its file `plan.json`."""

from __future__ import annotations

import json
import warnings
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ConfigDict, ValidationError

from coilplan.errors import InputError
from coilplan.files import read_file, write_file

FORMAT = 1
OPTIMAL_GAP = 1e-6


class _Record(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)


class BuiltSite(_Record):
    id: str
    pads: int = 1


class BuiltLane(_Record):
    id: str
    segments: list[int]


class Layout(_Record):
    sites: list[BuiltSite] = []
    lanes: list[BuiltLane] = []


class Charge(_Record):
    """`energy_kwh` is what reaches the battery. `segment` is set for lanes under the physical preset."""

    leg: int
    charger: str
    start_s: float
    end_s: float
    energy_kwh: float
    segment: int | None = None


class Part(_Record):
    """The trips `first_trip` to `end_trip - 1` of a duty that had to be split."""

    duty: str
    first_trip: int
    end_trip: int


class Vehicle(_Record):
    id: str
    trips: list[str] = []
    service_km: float = 0.0
    charges: list[Charge] = []
    part: Part | None = None


class LeftOut(_Record):
    trip: str
    reason: str


class Split(_Record):
    duty: str
    extra_vehicles: int
    reason: str


class Costs(_Record):
    sites: float = 0.0
    lanes: float = 0.0
    consumed: float = 0.0
    road_energy: float = 0.0
    depot_energy: float = 0.0

    @property
    def total(self) -> float:
        return self.sites + self.lanes + self.consumed + self.road_energy + self.depot_energy


class OperatorUse(_Record):
    tried: int
    accepted: int
    share: float  # of this operator's tries that were accepted


class SearchRecord(_Record):
    method: str = ""
    seed: int = 0
    iterations: int = 0
    layouts_evaluated: int = 0
    interrupted: bool = False
    progress: list[tuple[float, float]] = []  # (seconds, best cost)
    bound_progress: list[tuple[float, float]] = []
    operators: dict[str, OperatorUse] = {}


class Plan(Layout):
    """The result of a run. docs/outputs.md describes each field."""

    format: int = FORMAT
    total_cost: float
    lower_bound: float | None = None
    gap: float | None = None
    influenceable_gap: float | None = None
    optimal: bool = False
    direct_cost: float = 0.0
    costs: Costs = Costs()
    search_seconds: float = 0.0
    vehicles: list[Vehicle]
    left_out: list[LeftOut] = []
    splits: list[Split] = []
    search: SearchRecord = SearchRecord()
    overrides: dict[str, Any] = {}
    built_with: dict[str, Any] = {}

    def set_bound(self, lower_bound: float) -> None:
        """Record a proven bound and the gaps that follow from it."""
        if lower_bound > self.total_cost + 10 * OPTIMAL_GAP * max(1.0, self.total_cost):
            warnings.warn(f"A false bound of {lower_bound} was discarded; please report this.", stacklevel=2)
            return
        self.lower_bound = min(lower_bound, self.total_cost)  # they may cross by rounding
        slack = self.total_cost - self.lower_bound
        self.gap = slack / self.total_cost if self.total_cost > 0 else 0.0
        self.optimal = self.gap <= OPTIMAL_GAP
        influenceable = self.total_cost - self.direct_cost
        if self.optimal:
            self.influenceable_gap = 0.0
        else:
            self.influenceable_gap = slack / influenceable if influenceable > 0 else None

    def save(self, path: Path) -> None:
        fields = self.model_dump(mode="json")
        ordered = {key: fields.pop(key) for key in ("format", "total_cost", "lower_bound")} | fields
        write_file(path, json.dumps(ordered, indent=1, ensure_ascii=False) + "\n")

    @classmethod
    def load(cls, path: str | Path) -> Plan:
        """Read a `plan.json` of this or any earlier release."""
        try:
            fields = json.loads(read_file(Path(path), "the plan"))
            if isinstance(fields, dict) and fields.get("format", FORMAT) != FORMAT:
                raise InputError(
                    f"{path} has format {fields['format']}, and this coilplan reads format {FORMAT}. Upgrade coilplan."
                )
            return cls.model_validate(fields)
        except ValidationError as error:
            first = error.errors()[0]
            place = ".".join(map(str, first["loc"])) or "top level"
            raise InputError(f"{path}, {place}: {first['msg']}. Run the study again.") from error
        except ValueError as error:
            raise InputError(f"{path} is not valid JSON: {error}. Run the study again.") from error
