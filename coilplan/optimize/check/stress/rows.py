"""A plan as the flat arrays that the simulation reads."""

from typing import NamedTuple

import numpy as np

NO_STAY, PLUG = -1, -2  # in place of a site


class StepRow(NamedTuple):
    """Some driving in which the charge only falls or only rises, and the stay that may follow."""

    time_s: float
    use_kwh: float  # on the design day
    powered_s: float
    not_before_s: float = -np.inf  # the vehicle goes on no sooner
    lane: int = -1
    lane_kw: float = 0.0  # what that lane gives it
    trip: int = -1  # among all vehicles' trips, if the step is in service
    trip_share: float = 0.0  # of that trip's time
    trips_left: int = 0  # that it has not finished before this step
    site: int = NO_STAY
    rate_kw: float = 0.0  # at that site or plug
    on_time_s: float = 0.0  # leaving the stay later makes it late
    booked_from_s: float = -np.inf  # the plan has a pad for it from here
    booked_to_s: float = -np.inf
    planned_kwh: float = -np.inf  # the plan's charge after the stay
    needed_kwh: float = -np.inf  # what takes it to its next planned stay, or home, on the design day


class VehicleRow(NamedTuple):
    first_step: int
    end_step: int
    type: int  # in `Instance.vehicles`
    start_s: float
    start_kwh: float
    min_kwh: float
    max_kwh: float
    max_charge_kw: float
    taper_kwh: float
    decay_per_h: float  # kW that its battery takes less for each kWh above `taper_kwh`


class Schedule(NamedTuple):
    """What is to be driven, and what there is to charge at."""

    steps: np.ndarray  # of StepRow, vehicle after vehicle
    vehicles: np.ndarray  # of VehicleRow
    pads: np.ndarray  # by site; as many as there are vehicles if they need not take turns
    grids_kw: np.ndarray  # by site: the most that reaches all batteries together
    lanes_work: np.ndarray  # by lane
    align_s: float
    hold_s: float  # the longest that a vehicle stays on for want of charge


class Days(NamedTuple):
    """What chance has in store on some days."""

    delays_s: np.ndarray  # [day, trip]
    factors: np.ndarray  # [day, vehicle]: on all that it uses
    auxiliary_kw: np.ndarray  # [day, type]
    spared_kw: np.ndarray  # [day, type]: how much less that is than on the design day


class OutcomeRow:
    """One vehicle's day."""

    failed_s: float  # when it first touched the reserve; NaN if never
    trips_lost: int  # since its battery was empty
    late_departures: int  # because it stayed on to charge
