"""Keep a plan's duties, and buy the batteries and pads that spare most failures for their price."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from coilplan.case_studies.safety.goal import Tried
from coilplan.optimize.check.stress.rows import Schedule
from coilplan.optimize.check.stress.schedule import schedule_of
from coilplan.optimize.check.stress.trial import SEARCH_DAYS, failures
from coilplan.optimize.instance import Duty
from coilplan.optimize.solve import with_batteries

_ROUNDS = 6
_MOST_SITES_TRIED = 12  # each takes a stress test
_MOST_DAYS_TRIED = 200  # the same days with and without an upgrade tell their difference well
_FIRST_STEP = 0.5  # of what lacks. Upgrades also help other vehicles, so all of it would overshoot


class _Upgrade(NamedTuple):
    spared: float  # failures, as a share of all vehicle-days
    cost: float
    site: str = ""  # gets a further pad
    duty: str = ""  # gets the battery of
    vehicle: int = 0


def upgraded(tried: Tried, most_cost: float, is_late: Callable[[], bool]) -> Tried:
    """As near to the goal as that gets, without going beyond this cost."""
    step = _FIRST_STEP
    for _ in range(_ROUNDS):
        if tried.meets_goal or tried.plan.total_cost >= most_cost or is_late():
            break
        if tried.frail_sites:
            better = tried.with_more_pads(dict.fromkeys(tried.frail_sites, 1))
        else:
            better = _more_reliable(tried, step * tried.lack(), most_cost)
        if better is None or better.rank >= tried.rank:
            break
        if not tried.frail_sites:  # the next step is as long as this one suggests
            step = min(1.5, 1.2 * step * tried.lack() / (tried.lack() - better.lack()))
        tried = better
    return tried


def _more_reliable(tried: Tried, wanted: float, most_cost: float) -> Tried | None:
    """With the upgrades that should spare this share of failed vehicle-days."""
    chosen = []
    upgrades = sorted(_upgrades(tried), key=lambda each: each.cost / each.spared)
    if _ROUNDS * sum(each.spared for each in upgrades) < tried.lack():  # out of reach, and slow to try
        return None
    while wanted > 0 and upgrades:
        # Near the goal, the cheapest that is enough may beat the one with the best ratio.
        enough = min((each for each in upgrades if each.spared >= wanted), key=lambda each: each.cost, default=None)
        chosen.append(
            enough if enough and enough.cost <= upgrades[0].cost * np.ceil(wanted / upgrades[0].spared) else upgrades[0]
        )
        upgrades.remove(chosen[-1])
        wanted -= chosen[-1].spared
    if not chosen or tried.plan.total_cost + sum(each.cost for each in chosen) >= most_cost:
        return None
    pads = {site.id: site.pads + any(each.site == site.id for each in chosen) for site in tried.plan.sites}
    batteries = {each.duty: each.vehicle for each in chosen if each.duty}
    plan = with_batteries(tried.instance, tried.solved, batteries) if batteries else tried.plan
    if plan is None:
        return None
    # The new charging may leave pads unused that a bad day needs.
    kept = [site.model_copy(update={"pads": pads[site.id]}) for site in tried.plan.sites]
    return tried.other(plan.model_copy(update={"sites": kept}))


def _upgrades(tried: Tried) -> list[_Upgrade]:
    """Those that spare any failure. They can do so only on days that have one, so only those are driven again."""
    sizes, bad_days = tried.instance.vehicles, np.flatnonzero(tried.failed.any(axis=1))
    days, larger, sites = bad_days[:_MOST_DAYS_TRIED], _with_larger_size(tried), _with_room_for_a_pad(tried)
    if not (larger or sites):
        return []
    schedules = [tried.trial.with_pads(*each) for each in sites.items()]
    if larger:
        schedules.append(_with_next_batteries(tried, larger))
    spared = [  # by schedule and vehicle
        (tried.failed[days].sum(axis=0) - failures(outcomes).sum(axis=0))
        * len(bad_days)
        / len(days)
        / tried.failed.size
        for outcomes in tried.trial.run_again(days, tried.seed, SEARCH_DAYS, schedules)
    ]
    upgrades = []
    for number, duty in larger.items():
        cost = sizes[duty.vehicle + 1].battery_cost - sizes[duty.vehicle].battery_cost
        upgrades.append(_Upgrade(spared[-1][number], cost, duty=duty.id, vehicle=duty.vehicle + 1))
    for number, by_pad in zip(sites, spared[: len(sites)], strict=True):
        site = tried.instance.sites[number]
        upgrades.append(_Upgrade(by_pad.sum(), site.pad_cost, site=site.id))
    return [each for each in upgrades if each.spared > 0]


def _with_larger_size(tried: Tried) -> dict[int, Duty]:
    """The duties that fail and could have a larger battery, by their place in the stress test."""
    names = [*(vehicle.name for vehicle in tried.instance.vehicles), None]
    return {
        number: trace.duty
        for number, trace in enumerate(tried.solved.replay.traces.values())
        if names[trace.duty.vehicle + 1] == names[trace.duty.vehicle] and tried.failed[:, number].any()
    }


def _with_room_for_a_pad(tried: Tried) -> dict[int, int]:
    """The pads that a built site would then have, by its place in the instance."""
    pads = {site.id: site.pads for site in tried.plan.sites}
    if len(pads) > _MOST_SITES_TRIED or not tried.instance.rules.share_pads:
        return {}
    sites = enumerate(tried.instance.sites)
    return {number: pads[site.id] + 1 for number, site in sites if pads.get(site.id, np.inf) < site.max_pads}


def _with_next_batteries(tried: Tried, duties: dict[int, Duty]) -> Schedule:
    """One stress test, in which all of these have the next larger size, shows what each gains."""
    replayed, sizes = tried.solved.replay, tried.instance.vehicles
    traces = dict(replayed.traces)
    for number, (name, trace) in enumerate(replayed.traces.items()):
        if duty := duties.get(number):
            more_kwh = sizes[duty.vehicle + 1].min_kwh - sizes[duty.vehicle].min_kwh
            levels_kwh = {leg: kwh + more_kwh for leg, kwh in trace.levels_kwh.items()}
            traces[name] = replace(trace, duty=replace(duty, vehicle=duty.vehicle + 1), levels_kwh=levels_kwh)
    return schedule_of(tried.instance, tried.plan, replace(replayed, traces=traces), tried.goal.noise.hold_s)
