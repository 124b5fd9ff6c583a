"""What a reliable plan may say of itself. Its bounds come from the rounds that ask nothing of bad days."""

from collections.abc import Sequence

from coilplan.optimize.check.blocks import cut_for_margins
from coilplan.optimize.instance import Instance, Margins
from coilplan.optimize.plan import DepotOnly, Plan

_FOR_BAD_DAYS = " That is with what the study asks for bad days; its design day alone would need fewer cuts."


def set_claims(instance: Instance, plan: Plan, plain_plans: Sequence[Plan], rival: Plan | None) -> None:
    """`rival` is the best plan without receivers that is safe enough to compare."""
    first, last = plain_plans[0], plain_plans[-1]
    plan.search, plan.direct_cost = first.search.model_copy(deep=True), first.direct_cost
    if last is not first:
        plan.search.iterations += last.search.iterations
        plan.search.progress.append((round(first.search_seconds + last.search_seconds, 4), last.total_cost))
    is_plain = any(plan.vehicles is own.vehicles and plan.sites is own.sites for own in plain_plans)
    plan.depot_only, layout_gap = None, plan.layout_gap
    plan.drop_bounds()
    plan.layout_gap = layout_gap if is_plain else None
    cut = _further_cuts(instance, plan, last)
    plan.splits = [split.model_copy() for split in plan.splits]
    for split in plan.splits:
        split.reason = split.reason.removesuffix(_FOR_BAD_DAYS) + _FOR_BAD_DAYS * (split.duty in cut)
    same_trips = [own for own in plain_plans if runs_same_trips(own, plan) and not cut]
    if bounds := [own.lower_bound for own in same_trips if own.lower_bound is not None]:
        plan.set_bound(max(bounds))
    plan.fleet_bound = max((own.fleet_bound for own in same_trips if own.fleet_bound), default=None)
    plan.depot_only = DepotOnly.of(rival) if rival and runs_same_trips(rival, plan) else None
    lowers = [own.depot_only.lower_bound for own in same_trips if own.depot_only and own.depot_only.lower_bound]
    if plan.depot_only and lowers:
        plan.depot_only.lower_bound = min(max(lowers), plan.depot_only.total_cost)


def _further_cuts(instance: Instance, plan: Plan, plain: Plan) -> set[str]:
    """The blocks and duties that it cuts further than the bounds allow for."""
    if instance.chaining and instance.chaining.free:
        return cut_for_margins(instance, plan) if plan.margins != Margins() else set()
    known = {split.duty: split.extra_vehicles for split in plain.splits}
    return {split.duty for split in plan.splits if split.extra_vehicles > known.get(split.duty, 0)}


def runs_same_trips(plan: Plan, other: Plan) -> bool:
    return sorted(entry.trip for entry in plan.left_out) == sorted(entry.trip for entry in other.left_out)
