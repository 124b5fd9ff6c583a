"""A start for vehicles that must plug in by day: the pass through the day with the fewest spare vehicles."""

import numpy as np

from coilplan.optimize.fleet.budget import Budget
from coilplan.optimize.fleet.search.space import Space
from coilplan.optimize.fleet.search.state import State
from coilplan.optimize.fleet.search.sweep import Relief, Swept, swept
from coilplan.optimize.instance import NONE

_EAGERNESS = (0.4, 0.6, 0.3, 0.8, 0.2)
_CLOSE = 0.01  # of the fleet, where the bisection ends


def with_relief(
    space: Space, state: State, served: np.ndarray, flow: np.ndarray, plain: Swept, budget: Budget
) -> Swept:
    """The best pass between the size of `flow` and that of `plain`, or `plain` itself.

    Annealing mends needless reliefs far more easily than it saves a vehicle, so vehicles count twice.
    """
    best = plain
    for eagerness in _EAGERNESS:
        least, most = int(np.count_nonzero(served & (flow == NONE))), best.vehicles
        while most - least > _CLOSE * most and not budget.time_is_over():
            fleet = (least + most) // 2
            own = swept(space.problem, state, served, flow, space.kwh_cost, Relief(fleet, eagerness))
            best = min(best, own, key=lambda each: each.cost + space.vehicle_cost * each.vehicles)
            least, most = (least, fleet) if own.vehicles <= fleet else (fleet + 1, most)
    return best
