"""What a stress test finds, and its file `stress.json`."""

from __future__ import annotations

import hashlib
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict
from typing import Any

import numpy as np
from pydantic import BaseModel

from coilplan.optimize.check.results import Replay
from coilplan.optimize.check.stress.rows import Schedule
from coilplan.optimize.check.stress.trial import FRESH_DAYS, Trial, failures, interval
from coilplan.optimize.plan import Plan

_WEAKEST = 10
_OUTAGE_DAYS = 10, 200  # for each charger: the least, and the most


class WeakDuty(BaseModel):
    """A duty that fails more often than others."""

    vehicle: str
    failed_share: float  # of its days
    time_s: float  # when it touches the reserve, on the median such day
    stop: str  # where it should be then


class Outage(BaseModel):
    """Days on which one charger is out of order."""

    charger: str
    days: int
    reliability: float
    vehicles_on_reserve: int  # on the design day with no noise, as are the trips
    trips_lost: int
    trips_lost_with_one_pad_out: int | None = None  # None for a lane


class Stress(BaseModel):
    """How a plan fares on random days: what `stress.json` holds.

    Attributes:
        format: The version of the file's format.
        days: How many were driven.
        seed: Of their random numbers.
        reliability: The share of vehicle-days that stay above the reserve.
        interval: Its 95% confidence interval.
        late_departures_per_day: Those over a minute late because the vehicle stayed on to charge.
        trips_lost_per_day: Those not finished because a battery was empty.
        weakest: The duties that fail most.
        outages: For each charger, what happens without it.
        settings: The assumed noise, and the temperatures if they matter.
        plan: A hash of the vehicles and chargers that were driven.
        study: A hash of the study's settings, without the overrides.
        overrides: The dotted study keys that were set for this test alone.
    """

    format: int = 1
    days: int
    seed: int
    reliability: float
    interval: tuple[float, float]
    late_departures_per_day: float
    trips_lost_per_day: float
    weakest: list[WeakDuty]
    outages: list[Outage]
    settings: dict[str, Any]
    plan: str
    study: str = ""
    overrides: dict[str, Any] = {}


def digest_of(plan: Plan) -> str:
    return hashlib.sha256(plan.model_dump_json(include={"vehicles", "sites", "lanes"}).encode()).hexdigest()[:16]


def stress_of(trial: Trial, plan: Plan, replayed: Replay, days: int, seed: int) -> Stress:
    outcomes, weather = trial.run(days, seed, FRESH_DAYS), trial.instance.weather
    failed = failures(outcomes)
    return Stress(
        days=days,
        seed=seed,
        reliability=1 - failed.mean(),
        interval=interval(failed, 1.96),
        late_departures_per_day=outcomes["late_departures"].sum() / days,
        trips_lost_per_day=outcomes["trips_lost"].sum() / days,
        weakest=_weakest(trial, replayed, outcomes),
        outages=_outages(trial, plan, failed, seed),
        settings=asdict(trial.noise) | (weather._asdict() if weather else {}),
        plan=digest_of(plan),
    )


def _weakest(trial: Trial, replayed: Replay, outcomes: np.ndarray) -> list[WeakDuty]:
    shares, duties, weakest = failures(outcomes).mean(axis=0), [trace.duty for trace in replayed.traces.values()], []
    for number in np.argsort(-shares, kind="stable")[: min(_WEAKEST, np.count_nonzero(shares))]:
        duty, time_s = duties[number], float(np.nanquantile(outcomes["failed_s"][:, number], 0.5, method="nearest"))
        stop = duty.stops[min(np.searchsorted(duty.earliest_s, time_s), len(duty.stops) - 1)]
        name = trial.instance.stop_names[stop]
        weakest.append(WeakDuty(vehicle=duty.id, failed_share=shares[number], time_s=round(time_s), stop=name))
    return weakest


def _outages(trial: Trial, plan: Plan, failed: np.ndarray, seed: int) -> list[Outage]:
    """Each is driven on the first few days. What it adds to their failures counts on top of those of all days."""
    instance, days = trial.instance, len(failed)
    count = min(days, int(np.clip(days // max(1, len(plan.sites) + len(plan.lanes)) // 2, *_OUTAGE_DAYS)))

    def outage(charger: str, schedule: Schedule, one_pad_out: int | None) -> Outage:
        worst = trial.design_day(schedule)
        added = failures(trial.run(count, seed, FRESH_DAYS, schedule)).mean() - failed[:count].mean()
        return Outage(
            charger=charger,
            days=count,
            reliability=np.clip(1 - failed.mean() - added, 0, 1),
            vehicles_on_reserve=failures(worst).sum(),
            trips_lost=worst["trips_lost"].sum(),
            trips_lost_with_one_pad_out=one_pad_out,
        )

    sites, lanes = [site.id for site in instance.sites], [lane.id for lane in instance.lanes]
    lost = trips_lost_by_pad(trial, plan)
    cases = [
        *((site.id, trial.with_pads(sites.index(site.id), 0), lost[site.id]) for site in plan.sites),
        *((lane.id, trial.without_lane(lanes.index(lane.id)), None) for lane in plan.lanes),
    ]
    with ThreadPoolExecutor(trial.threads) as pool:  # one charger's days may be too few to share out
        return list(pool.map(lambda case: outage(*case), cases))


def trips_lost_by_pad(trial: Trial, plan: Plan) -> dict[str, int]:
    """By built site: the trips lost on the design day if one of its pads is out of order."""
    numbers = {site.id: number for number, site in enumerate(trial.instance.sites)}
    return {
        site.id: int(trial.design_day(trial.with_pads(numbers[site.id], site.pads - 1))["trips_lost"].sum())
        for site in plan.sites
    }
