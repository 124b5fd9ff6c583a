"""A layout with every vehicle's charging, and its file `plan.json`."""

from __future__ import annotations

import json
import warnings
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ConfigDict, ValidationError
from pydantic_core import to_json

from coilplan.errors import InputError
from coilplan.files import read_file, write_file
from coilplan.optimize.instance import Margins

FORMAT = 2
OPTIMAL_GAP = 1e-6


def is_true_bound(lower_bound: float, cost: float) -> bool:
    """False, with a warning, if the bound exceeds the cost of a valid plan by more than rounding."""
    if lower_bound > cost + 10 * OPTIMAL_GAP * max(1.0, cost):
        warnings.warn(f"A false bound of {lower_bound} was discarded; please report this.", stacklevel=2)
        return False
    return True


def is_proven(lower_bound: float, cost: float) -> bool:
    """Whether there is a plan of this cost, and it is optimal."""
    return cost < float("inf") and lower_bound >= cost - OPTIMAL_GAP * abs(cost)


def relative_gap(lower_bound: float, cost: float) -> float:
    """As a share of the cost; or of the bound, where cheap energy by day makes the cost zero or less."""
    return (cost - lower_bound) / (cost if cost > 0 else max(-lower_bound, 1.0))


class _Record(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)


class BuiltSite(_Record):
    """A site that has pads, whether they are bought or exist already."""

    id: str  # the candidate's
    pads: int = 1


class BuiltLane(_Record):
    """A lane that has segments, whether they are bought or exist already."""

    id: str  # the candidate's
    segments: list[int]  # counted from 0


class Layout(_Record):
    """The chargers that are built."""

    sites: list[BuiltSite] = []
    lanes: list[BuiltLane] = []


class Charge(_Record):
    """One use of a charger by one vehicle."""

    leg: int  # of the vehicle's duty; leg 0 leaves the depot
    charger: str  # the id of the site or lane, or "depot plug"
    start_s: float  # from the start of the service day
    end_s: float
    energy_kwh: float  # what reaches the battery; 0 if the vehicle only goes by the charger
    segment: int | None = None  # set for lanes under the physical preset


class Part(_Record):
    """The trips `first_trip` to `end_trip - 1` of a duty that had to be split."""

    duty: str  # the id of the whole duty
    first_trip: int  # counted from 0 within the whole duty
    end_trip: int


class Vehicle(_Record):
    """What one vehicle drives, and where it charges."""

    id: str  # the duty's; the parts of a split duty add "/1", "/2" and so on
    trips: list[str] = []  # one id for each departure, in order; empty for a published instance
    starts_s: list[float] = []  # the departure of each of `trips`; format 1 has none
    type: str | None = None  # "vehicle", or the name of a [fleet] section; format 1 has none
    battery_kwh: float | None = None  # format 1 has none
    receiver: bool = True
    depot: int | None = None  # among the study's, from 0; None where each run takes the nearest
    depot_visits: list[int] = []  # the places in `trips` after which it goes to the depot
    service_km: float = 0.0  # without empty runs and detours
    charges: list[Charge] = []  # in driving order
    part: Part | None = None  # set if the vehicle drives only part of a duty


class LeftOut(_Record):
    """A trip that no vehicle runs."""

    trip: str  # its id
    reason: str


class Split(_Record):
    """A duty that one vehicle could not serve, or a block that was cut."""

    duty: str  # the id of the duty or block
    extra_vehicles: int  # its pieces beyond the first
    reason: str


class Costs(_Record):
    """The parts of a plan's cost, in the study's currency and for the hours that the study covers."""

    sites: float = 0.0  # the share of their purchase price, with further pads
    lanes: float = 0.0  # the share of the purchase price of inverters and segments
    consumed: float = 0.0  # energy used for driving; only the paper preset pays for this
    road_energy: float = 0.0  # energy bought at sites and lanes
    depot_energy: float = 0.0  # the overnight refill, and charging at the plug by day; only under the physical preset
    vehicles: float = 0.0  # the share of their purchase price, without batteries and receivers
    batteries: float = 0.0
    receivers: float = 0.0
    plugs: float = 0.0  # at the depot, one for each vehicle
    drivers: float = 0.0  # for their hours away from the depot
    distance: float = 0.0  # for all kilometres driven

    @property
    def total(self) -> float:
        """The sum of the parts."""
        return sum(self.model_dump().values())


class Chain(_Record):
    """The trips of one vehicle."""

    trips: list[str]
    starts_s: list[float]


class DepotOnly(_Record):
    """The best plan found that runs the same trips with no pad and no lane."""

    total_cost: float
    vehicles: int
    costs: Costs = Costs()
    batteries_kwh: list[float] = []  # of each vehicle
    lower_bound: float | None = None  # no such plan is cheaper
    duties: list[Chain] = []  # for a later run to start from

    @classmethod
    def of(cls, plan: Plan) -> DepotOnly:
        """From a plan without receivers, less the chargers that it had to build."""
        return cls(
            total_cost=plan.total_cost - plan.costs.sites - plan.costs.lanes,
            vehicles=len(plan.vehicles),
            costs=plan.costs.model_copy(update={"sites": 0.0, "lanes": 0.0}),
            batteries_kwh=[vehicle.battery_kwh or 0.0 for vehicle in plan.vehicles],
            duties=[Chain(trips=vehicle.trips, starts_s=vehicle.starts_s) for vehicle in plan.vehicles],
        )


class Safety(_Record):
    """What the study asked of the plan on bad days, and what came of it."""

    target: float  # `rules.reliability`
    reliability: float  # on days that the search has not seen
    days: int
    reached: bool
    survives_outage: bool | None = None  # None unless the study asks for that
    plain_cost: float  # of the best plan found that need only serve the design day
    plain_reliability: float
    plain_vehicles: int
    study: str = ""  # as `Plan.study`, with the settings on bad days


class OperatorUse(_Record):
    """How often the search made one kind of move."""

    tried: int
    accepted: int
    share: float  # of this operator's tries that were accepted


class SearchRecord(_Record):
    """How the search went. What a method does not count stays 0 or empty."""

    method: str = ""  # "ils", "paper" or "mip"
    seed: int = 0
    iterations: int = 0  # of all walkers together
    layouts_evaluated: int = 0
    interrupted: bool = False  # by Ctrl-C
    progress: list[tuple[float, float]] = []  # (seconds, best cost) at each improvement
    bound_progress: list[tuple[float, float]] = []  # (seconds, lower bound) at each improvement
    operators: dict[str, OperatorUse] = {}  # by name


class Plan(Layout):
    """The result of a run: what `plan.json` holds. Get one from `Result.plan` or `Plan.load`.

    Costs are in the study's currency, for the hours that the study covers.

    Attributes:
        format: The version of the file's format.
        sites: The built sites, with their pads.
        lanes: The built lanes, with their segments.
        total_cost: The cost of vehicles, chargers, energy, drivers and kilometres, as far as the study prices them.
        costs: The parts of `total_cost`.
        lower_bound: No plan that runs the same trips with the same candidates is cheaper, whatever the run could
            have chosen otherwise: duties, cuts, batteries or chargers. None if no bound was computed.
        gap: (total_cost - lower_bound) / total_cost. None without a bound.
        optimal: Whether `gap` is at most one millionth.
        layout_gap: The gap among plans with just these duties, batteries and receivers. None without a bound.
        fleet_bound: No plan runs these trips with fewer vehicles. None unless the run chose the duties.
        depot_only: The best plan with no pad or lane. None if the run chose no fleet, or found no such plan.
        direct_cost: The part of the cost that no layout can influence: the duties driven without detours, with their
            energy at its lowest price.
        influenceable_gap: (total_cost - lower_bound) / (total_cost - direct_cost), and 0 for an optimal plan.
            None without a bound, or if the divisor is not positive.
        safety: How reliable the plan is, and what that costs. None unless the study sets a goal for bad days; the
            bounds know no such goal.
        margins: What the charging keeps in hand beyond the design day, to reach `rules.reliability`.
        vehicles: Each vehicle's trips and charges, on the design day.
        left_out: The trips that no vehicle runs, and why.
        splits: The duties that one vehicle could not serve and the blocks that were cut, and why.
        search_seconds: The time spent on search and bound.
        search: The method, its seed and its progress.
        overrides: The dotted study keys that the run set, with their values.
        built_with: The vehicle and pad settings that fixed duties were chained with.
        build: The file in `build/` that the plan was made on, which is therefore kept.
        study: A hash of the settings that the bounds hold for.
    """

    format: int = FORMAT
    total_cost: float
    lower_bound: float | None = None
    gap: float | None = None
    influenceable_gap: float | None = None
    optimal: bool = False
    layout_gap: float | None = None
    fleet_bound: int | None = None
    depot_only: DepotOnly | None = None
    direct_cost: float = 0.0
    costs: Costs = Costs()
    search_seconds: float = 0.0
    safety: Safety | None = None
    margins: Margins = Margins()
    vehicles: list[Vehicle]
    left_out: list[LeftOut] = []
    splits: list[Split] = []
    search: SearchRecord = SearchRecord()
    overrides: dict[str, Any] = {}
    built_with: dict[str, Any] = {}
    build: str | None = None
    study: str | None = None

    def drop_bounds(self) -> None:
        """Claim nothing about other plans."""
        self.lower_bound = self.gap = self.influenceable_gap = self.layout_gap = self.fleet_bound = None
        self.optimal = False
        if self.depot_only:
            self.depot_only.lower_bound = None

    def set_bound(self, lower_bound: float) -> None:
        """Record a proven bound and the gaps that follow from it.

        Args:
            lower_bound: A cost that no plan falls below. One that exceeds `total_cost` by more than rounding is
                discarded with a warning.
        """
        if not is_true_bound(lower_bound, self.total_cost):
            return
        self.lower_bound = float(min(lower_bound, self.total_cost))  # they may cross by rounding
        slack = self.total_cost - self.lower_bound
        self.gap = relative_gap(self.lower_bound, self.total_cost)
        self.optimal = self.gap <= OPTIMAL_GAP
        self.layout_gap = self.layout_gap and min(self.layout_gap, self.gap)
        influenceable = self.total_cost - self.direct_cost
        if self.optimal:
            self.influenceable_gap = 0.0
        else:
            self.influenceable_gap = slack / influenceable if influenceable > 0 else None

    def save(self, path: Path) -> None:
        """Write the plan as JSON.

        Args:
            path: The file, which is replaced whole. Missing folders are made.

        Raises:
            InputError: The file cannot be written.
        """
        fields = self.model_dump(mode="json")
        ordered = {key: fields.pop(key) for key in ("format", "total_cost", "lower_bound", "build")} | fields
        write_file(path, to_json(ordered, indent=1) + b"\n")

    @classmethod
    def load(cls, path: str | Path) -> Plan:
        """Read a `plan.json` of this or any earlier release.

        Args:
            path: The file, such as a study's `out/plan.json` or a file in a sweep's `runs/`.

        Returns:
            The plan as it is stored. `coilplan.check` says whether a study's plan is still valid.

        Raises:
            InputError: The file cannot be read, holds no plan, or has the format of a later release.
        """
        try:
            fields = json.loads(read_file(Path(path), "the plan"))
            if isinstance(fields, dict) and fields.setdefault("format", 1) not in range(1, FORMAT + 1):
                raise InputError(
                    f"{path} has format {fields['format']}, and this coilplan reads up to {FORMAT}. Upgrade coilplan."
                )
            return cls.model_validate(fields)
        except ValidationError as error:
            first = error.errors()[0]
            place = ".".join(map(str, first["loc"])) or "top level"
            raise InputError(f"{path}, {place}: {first['msg']}. Run the study again.") from error
        except ValueError as error:
            raise InputError(f"{path} is not valid JSON: {error}. Run the study again.") from error
