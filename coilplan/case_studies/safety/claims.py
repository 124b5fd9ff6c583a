"""What a reliable plan may say of itself. Its bounds come from the rounds that ask nothing of bad days."""

from collections.abc import Sequence

from coilplan.optimize.plan import DepotOnly, Plan


def set_claims(plan: Plan, plain_plans: Sequence[Plan], rival: Plan | None) -> None:
    """`rival` is the best plan without receivers that is safe enough to compare."""
    first, last = plain_plans[0], plain_plans[-1]
    plan.search, plan.direct_cost = first.search.model_copy(deep=True), first.direct_cost
    if last is not first:
        plan.search.iterations += last.search.iterations
        plan.search.progress.append((round(first.search_seconds + last.search_seconds, 4), last.total_cost))
    if not any(plan.vehicles is own.vehicles and plan.sites is own.sites for own in plain_plans):
        plan.layout_gap = None
    plan.lower_bound = plan.gap = plan.influenceable_gap = None
    plan.optimal = False
    same_trips = [own for own in plain_plans if runs_same_trips(own, plan)]
    if bounds := [own.lower_bound for own in same_trips if own.lower_bound is not None]:
        plan.set_bound(max(bounds))
    plan.fleet_bound = max((own.fleet_bound for own in same_trips if own.fleet_bound), default=None)
    plan.depot_only = DepotOnly.of(rival) if rival and runs_same_trips(rival, plan) else None
    lowers = [own.depot_only.lower_bound for own in same_trips if own.depot_only and own.depot_only.lower_bound]
    if plan.depot_only and lowers:
        plan.depot_only.lower_bound = min(max(lowers), plan.depot_only.total_cost)


def runs_same_trips(plan: Plan, other: Plan) -> bool:
    return sorted(entry.trip for entry in plan.left_out) == sorted(entry.trip for entry in other.left_out)
