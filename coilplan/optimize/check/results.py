"""What a replay finds."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass, field
from typing import NamedTuple

from coilplan.optimize.check.layout import Hold
from coilplan.optimize.instance import Duty
from coilplan.optimize.plan import Charge, Costs


class Draw(NamedTuple):
    """A charge, with what it takes from the grid on the design day, and what it costs on the mean day."""

    vehicle: str
    charge: Charge
    grid_kwh: float
    cost: float


@dataclass
class Trace:
    """One vehicle's day as driven."""

    duty: Duty  # with the type, battery and receiver of the plan's vehicle
    curve: list[tuple[float, float]] = field(default_factory=list)  # (time_s, charge_kwh)
    ways: dict[int, int] = field(default_factory=dict)  # leg -> index in its link, unless direct
    levels_kwh: dict[int, float] = field(default_factory=dict)  # leg -> the charge after its stay at a site
    length_m: float = 0.0
    used_kwh: float = 0.0  # on the design day, as the curve
    mean_day_kwh: float = 0.0
    service_km: float = 0.0  # the direct length of its trips


@dataclass
class Replay:
    """A plan as driven. It is valid if `violations` is empty."""

    violations: list[str] = field(default_factory=list)
    costs: Costs = field(default_factory=Costs)
    charger_costs: dict[str, float] = field(default_factory=dict)  # by built charger
    traces: dict[str, Trace] = field(default_factory=dict)  # by vehicle
    draws: list[Draw] = field(default_factory=list)  # at sites, on lanes and at plugs
    holds: dict[str, list[Hold]] = field(default_factory=lambda: defaultdict(list))  # by site
