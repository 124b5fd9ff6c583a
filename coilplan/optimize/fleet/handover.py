"""Start the search for the layout and the charging from duties that are known to work."""

from collections.abc import Sequence

import numpy as np

from coilplan.clock import DAY_S
from coilplan.errors import NoPlanError
from coilplan.optimize.core.layouts import charger_ids, layout_array
from coilplan.optimize.core.packing import pack
from coilplan.optimize.core.walker import PLUG, CompiledWalker, Stay
from coilplan.optimize.fleet.apart import book, own_duties
from coilplan.optimize.fleet.choice import Choice
from coilplan.optimize.fleet.first_plan import FirstPlan
from coilplan.optimize.fleet.reasons import Reason, crowded_reason, why_unservable
from coilplan.optimize.fleet.splitting import Fleet
from coilplan.optimize.instance import Duty, Instance
from coilplan.optimize.plan import LeftOut, Plan


def fleet_of_choice(
    first: FirstPlan, new_walker: type[CompiledWalker], choice: Choice, left_out: list[LeftOut], seed: int
) -> Fleet:
    """If the choice leaves no pad for the vehicles that are apart, the first plan's duties are driven instead."""
    walker, unbooked = book(first.space.instance, new_walker, choice, seed)
    if unbooked and first.apart:
        choice = first.choice()
        walker, unbooked = book(first.space.instance, new_walker, choice, 0)
    if unbooked:
        raise RuntimeError("coilplan chose duties that it cannot charge; please report this.")
    return Fleet(choice.duties, choice.parts, walker, choice.splits, left_out)


def fleet_of_plan(
    instance: Instance, new_walker: type[CompiledWalker], plan: Plan, duties: Sequence[Duty], seed: int
) -> Fleet | None:
    """`duties` are those that the plan drives. None if its charging cannot be booked."""
    walker, sites = new_walker(pack(instance, duties), seed, 0), charger_ids(instance)[: len(instance.sites)]
    stays = []
    for vehicle, duty in zip(plan.vehicles, duties, strict=True):
        own: dict[int, Stay] = {}
        for charge in (charge for charge in vehicle.charges if charge.charger in sites):
            from_s = charge.start_s - instance.rules.align_s * (charge.energy_kwh > 0)
            stay = own.setdefault(charge.leg, Stay(charge.leg, sites.index(charge.charger), from_s, charge.end_s))
            own[charge.leg] = stay._replace(to_s=charge.end_s)
        plugs = {leg: Stay(leg, PLUG, duty.earliest_s[leg], duty.earliest_s[leg + 1]) for leg in duty.depot_legs}
        stays.append(list((plugs | own).values()))
    if not walker.start_from(layout_array(instance, walker.problem, plan), stays) and walker.start():
        return None
    return Fleet(list(duties), [vehicle.part for vehicle in plan.vehicles], walker, plan.splits, plan.left_out)


def left_out_of(first: FirstPlan, new_walker: type[CompiledWalker], split: bool) -> list[LeftOut]:
    """The trips that the first plan could not serve. Raises NoPlanError if that is all of them, or unless `split`."""
    space, instance = first.space, first.space.instance
    names = {trips[0]: name for name, trips in first.chains.items()}
    left_out = []
    for index in first.left_out:
        job = space.jobs[index]
        name = names[job.trips[0]] if len(job.trips) > 1 else f"of trip {space.table.trips[job.trips[0]].id}"
        reason = _reason(instance, new_walker, own_duties(space, index, name)[0])
        if not split or len(first.left_out) == len(space.jobs):
            raise NoPlanError(f"Not one trip can be served. {reason.text}" if split else reason.text)
        left_out += [LeftOut(trip=space.table.trips[trip].id, reason=reason.for_left_out_trip()) for trip in job.trips]
    return left_out


def _reason(instance: Instance, new_walker: type[CompiledWalker], duty: Duty) -> Reason:
    if (hours := (duty.latest_s[-1] - duty.earliest_s[0]) / 3600) > DAY_S / 3600:
        return Reason(
            f"Duty {duty.id} takes {np.ceil(hours):.0f} hours from depot to depot, so it cannot repeat daily."
        )
    if text := why_unservable(instance, duty, new_walker):
        return Reason(text)
    return crowded_reason(instance, duty)._replace(proven=False)
