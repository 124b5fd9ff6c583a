"""Keep a plan's duties, and buy the batteries and pads that spare most failures for their price."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from coilplan.case_studies.safety.goal import Tried
from coilplan.optimize.check.stress.trial import SEARCH_DAYS, failures
from coilplan.optimize.solve import with_batteries

_ROUNDS = 6
_MOST_SITES_TRIED = 12  # each takes a stress test
_PAD_DAYS = 200  # of that test; the same days with and without the pad tell their difference well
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
    upgrades = sorted([*_batteries(tried), *_pads(tried)], key=lambda each: each.cost / each.spared)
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


def _batteries(tried: Tried) -> list[_Upgrade]:
    """One stress test, in which each failing vehicle has the next larger size, shows what each gains."""
    sizes, schedule = tried.instance.vehicles, tried.trial.schedule
    vehicles, steps, larger = schedule.vehicles.copy(), schedule.steps.copy(), {}
    for number, (name, trace) in enumerate(tried.solved.replay.traces.items()):
        now, row = trace.duty.vehicle, vehicles[number]
        if now + 1 < len(sizes) and sizes[now + 1].name == sizes[now].name and tried.failed[:, number].any():
            larger[number] = name, now
            for key in ("start_kwh", "min_kwh", "max_kwh", "taper_kwh"):
                row[key] = getattr(sizes[now + 1], key)
            own = steps[row["first_step"] : row["end_step"]]
            own["use_kwh"] *= _heavier(tried, now, trace.duty.links)
            for key in ("planned_kwh", "needed_kwh"):
                own[key] += sizes[now + 1].min_kwh - sizes[now].min_kwh
    if not larger:
        return []
    failed = failures(
        tried.trial.run(tried.days, tried.seed, SEARCH_DAYS, schedule._replace(vehicles=vehicles, steps=steps))
    )
    spared = (tried.failed.sum(axis=0) - failed.sum(axis=0)) / failed.size
    return [
        _Upgrade(spared[number], sizes[now + 1].battery_cost - sizes[now].battery_cost, duty=name, vehicle=now + 1)
        for number, (name, now) in larger.items()
        if spared[number] > 0
    ]


def _heavier(tried: Tried, vehicle: int, links: np.ndarray) -> float:
    """How much more a duty uses with the next larger battery."""
    instance, ways = tried.instance, tried.instance.ways.first_way[links]
    now_kwh, then_kwh = (instance.energy(own).use_kwh[ways].sum() for own in instance.vehicles[vehicle : vehicle + 2])
    return float(then_kwh / now_kwh) if now_kwh > 0 else 1.0


def _pads(tried: Tried) -> list[_Upgrade]:
    instance, trial, upgrades = tried.instance, tried.trial, []
    numbers, days = {site.id: number for number, site in enumerate(instance.sites)}, min(tried.days, _PAD_DAYS)
    for built in tried.plan.sites if len(tried.plan.sites) <= _MOST_SITES_TRIED and instance.rules.share_pads else ():
        site = instance.sites[numbers[built.id]]
        if built.pads < site.max_pads:
            schedule = trial.with_pads(numbers[site.id], built.pads + 1)
            failed = failures(trial.run(days, tried.seed, SEARCH_DAYS, schedule))
            upgrades.append(_Upgrade(tried.failed[:days].mean() - failed.mean(), site.pad_cost, site=site.id))
    return [each for each in upgrades if each.spared > 0]
