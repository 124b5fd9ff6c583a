"""What can be bought. Each cost is the share of a purchase price that falls on the hours of the study."""

import math
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from coilplan.optimize.instance.physics import Body, Climate

MAX_SEGMENTS = 62  # a lane's built segments are the bits of one integer
PLUG_ID = "depot plug"  # stands for the charger in a charge at the depot
FULL_BATTERY_SHARE = 0.1  # of its highest power, which a battery that slows down takes when it is full
Status = Literal["candidate", "existing", "required", "forbidden"]


@dataclass(frozen=True)
class VehicleType:
    """A type with several battery sizes has one of these for each, all of the same name."""

    name: str
    battery_kwh: float
    min_kwh: float
    max_kwh: float
    start_kwh: float
    end_kwh: float  # least charge on return to the depot
    kwh_per_km: float  # unless it has a `body`
    auxiliary_kw: float = 0.0
    max_charge_kw: float = math.inf
    vehicle_cost: float = 0.0  # without battery and receiver
    battery_cost: float = 0.0
    receiver_cost: float = 0.0
    body: Body | None = None
    climate: Climate | None = None
    # From this charge on, the power that the battery takes falls in a line, until it is full.
    taper_kwh: float = math.inf
    full_kwh: float = math.inf

    @property
    def taper_kwh_per_kw(self) -> float:
        """The charge over which that power falls by one kW; 0 if it does not fall within the limits."""
        if self.taper_kwh >= self.max_kwh:
            return 0.0
        return (self.full_kwh - self.taper_kwh) / (self.max_charge_kw * (1 - FULL_BATTERY_SHARE))

    @property
    def top_kw(self) -> float:
        """What the battery takes at its upper limit. It draws no more than this from a lane."""
        slope = self.taper_kwh_per_kw
        return self.max_charge_kw - ((self.max_kwh - self.taper_kwh) / slope if slope else 0.0)

    def ceiling_kwh(self, rate_kw: Any) -> Any:
        """Up to where the battery takes this power, within its upper limit; for numbers and for arrays alike."""
        if not (slope := self.taper_kwh_per_kw):
            return self.max_kwh + 0 * rate_kw
        return np.minimum(self.max_kwh, self.taper_kwh + slope * np.maximum(0.0, self.max_charge_kw - rate_kw))


@dataclass(frozen=True)
class Site:
    """`cost` buys the site with its first pad. `pads` counts those that exist or are required."""

    id: str
    cost: float
    power_kw: float
    pad_cost: float = 0.0
    max_pads: int = 1
    grid_kw: float = math.inf
    status: Status = "candidate"
    pads: int = 1
    position: tuple[float, float] = (0.0, 0.0)  # in any plane; only tells near from far


@dataclass(frozen=True)
class Segment:
    """A piece of a lane that can be built."""

    length_m: float
    cost: float
    status: Status = "candidate"


@dataclass(frozen=True)
class Lane:
    """`cost` buys the inverter, which any built segment needs."""

    id: str
    cost: float
    power_kw: float
    segments: tuple[Segment, ...]
    position: tuple[float, float] = (0.0, 0.0)


@dataclass(frozen=True)
class Plug:
    """Each vehicle has one at its depot. It needs no receiver and no aligning, and has no losses."""

    power_kw: float = 0.0  # with 0 it gives nothing by day, and any night is long enough
    cost: float = 0.0
