"""The replay's check that what a plan claims does not contradict the plan itself. It cannot prove a bound."""

import math
from collections.abc import Iterator

from coilplan.optimize.plan import OPTIMAL_GAP, Plan, relative_gap


def false_claims(plan: Plan) -> Iterator[str]:
    """A sentence for each."""
    total, lower, rival = plan.total_cost, plan.lower_bound, plan.depot_only
    slack = 1e-3 + OPTIMAL_GAP * abs(total)
    if lower is not None and lower > total + slack:
        yield f"The plan states a lower bound of {lower:.4f}, above its own cost."
    elif plan.gap is not None and (
        lower is None or not math.isclose(plan.gap, relative_gap(lower, total), abs_tol=1e-5)
    ):
        yield f"The plan states a gap of {plan.gap:.6f}, which does not follow from its cost and its bound."
    elif plan.optimal and (plan.gap is None or plan.gap > OPTIMAL_GAP):
        yield "The plan is stated to be optimal, but its bound does not prove that."
    if (plan.fleet_bound or 0) > len(plan.vehicles):
        yield f"The plan states that {plan.fleet_bound} vehicles are needed, and has {len(plan.vehicles)} itself."
    if rival and rival.lower_bound is not None and rival.lower_bound > rival.total_cost + slack:
        yield "The plan states a bound for depot charging alone that is above the cost that it states for that."
    if rival and rival.costs.total and abs(rival.costs.total - rival.total_cost) > slack:
        yield "The parts of the cost that the plan states for depot charging alone do not add up to its total."
