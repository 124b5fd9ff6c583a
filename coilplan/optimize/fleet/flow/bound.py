"""Lower bounds on the fleet and on the whole cost.

Every plan is a flow, and all the energy that it uses comes from its batteries, from plugs or from wireless chargers.
A small linear program buys those for a mix of the flows met so far. Its prices make the next flow, whose cost at those
prices proves a bound (Dantzig-Wolfe decomposition). Plans with and without wireless charging are bounded apart.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import linprog

from coilplan.optimize.fleet.flow.flows import Flows
from coilplan.optimize.fleet.flow.graph import COST, EMPTY_KWH, FEATURES, PLUG_KWH, USE_KWH, VEHICLES, WIRELESS_KWH
from coilplan.optimize.fleet.flow.simplex import TOLERANCE

_CLOSE_ENOUGH = 2e-4  # of the program's value


class _Row(NamedTuple):
    """A constraint on one vehicle type: these terms add up to at most 0."""

    feature: int  # of the flow
    factor: float
    variants: Any = 0.0  # for each vehicle bought of each
    plug: float = 0.0  # for each kWh from there
    wireless: float = 0.0
    lacking: float = 0.0
    spilled: float = 0.0  # downhill, by a full battery


class _Case:
    """The plans with or those without wireless charging."""

    def __init__(self, wireless: bool, chargers_cost: float, lower: float) -> None:
        self.wireless = wireless
        self.chargers_cost = chargers_cost
        self.lower = lower  # without the chargers
        self.lacking_price = 0.0  # of a kWh that comes from nowhere. It rises slowly, so that flows change little
        self.done = False

    @property
    def total(self) -> float:
        return self.lower + self.chargers_cost


class FleetBound:
    """`fixed_cost` is that of the required chargers, and `first_cost` the least that any usable layout costs."""

    def __init__(self, flows: Flows, fixed_cost: float, first_cost: float) -> None:
        self.flows, self.problem = flows, flows.problem
        # Energy that is cheaper by day than overnight can make a cost negative.
        lower = 0.0 if self.problem.lowest_price >= self.problem.depot_price else -np.inf
        self.plugs_only = _Case(False, fixed_cost, lower)
        self.cases = [self.plugs_only, *([_Case(True, first_cost, lower)] if first_cost < np.inf else [])]
        self.columns: list[np.ndarray] = []  # the totals of each flow met
        self.most_task_kwh = flows.most_task_kwh()
        variants = self.problem.variants
        self.dearest_kwh = 20 * (variants["cost"] / np.maximum(variants["max_kwh"], 1)).max() + 1
        self.fewest_vehicles: int | None = None

    @property
    def lower(self) -> float:
        """A true bound at any time."""
        return float(min(case.total for case in self.cases))

    def start(self, stop: Callable[[], bool]) -> None:
        """Find a first bound on the cost, and the fewest vehicles."""
        self.columns.append(self.flows.totals())
        for case in self.cases:
            self._improve(case, stop)
        weights = np.zeros((len(self.problem.types), FEATURES))
        weights[:, VEHICLES] = 1.0
        if self.flows.solve(weights, stop):
            self.fewest_vehicles = round(self.flows.totals()[:, VEHICLES].sum())

    def raise_until(self, stop: Callable[[], bool]) -> None:
        """Work until `stop` says so, or more work could not help."""
        while not stop() and (waiting := [case for case in self.cases if not case.done]):
            self._improve(min(waiting, key=lambda case: case.total), stop)

    def _improve(self, case: _Case, stop: Callable[[], bool]) -> None:
        value, weights, lacks = self._solve_program(case)
        if not self.flows.solve(weights, stop):
            return
        totals = self.flows.totals()
        gain = min((weights * column).sum() for column in self.columns) - (weights * totals).sum()
        self.columns.append(totals)
        case.lower = max(case.lower, value - gain - 2 * TOLERANCE * len(self.flows.graph.tasks) * (gain > 1e-9))
        if lacks and case.lacking_price < self.dearest_kwh:
            case.lacking_price = max(3 * case.lacking_price, self.dearest_kwh / 3**6)
            return
        case.done = value - case.lower <= _CLOSE_ENOUGH * abs(value) and (gain <= 1e-9 or len(self.columns) > 12)

    def _solve_program(self, case: _Case) -> tuple[float, np.ndarray, bool]:
        """The least cost of a mix of the known flows, the weights that it puts on a flow, and whether energy lacks."""
        problem, types = self.problem, len(self.problem.types)
        variants = problem.variants[case.wireless | ~problem.variants["receiver"]]
        plug_premium = problem.lowest_price - problem.depot_price
        pad_premium = problem.lowest_price / problem.efficiency - problem.depot_price
        rows = [(type, row) for type in range(types) for row in self._rows(type, variants, pad_premium)]
        in_flows, in_energy = np.zeros((len(rows) + 1, types, FEATURES)), np.zeros((len(rows) + 1, types, 4))
        in_variants = np.array(
            [*(row.variants * (variants["type"] == type) for type, row in rows), -1.0 * variants["receiver"]]
        )
        limits = np.r_[np.zeros(len(rows)), -1.0 * case.wireless]  # the last asks for a receiver
        for index, (type, row) in enumerate(rows):
            in_flows[index, type, row.feature] = row.factor
            in_energy[index, type] = row.plug, row.wireless, row.lacking, row.spilled
        columns = np.array(self.columns)
        energy_prices = [plug_premium, pad_premium, case.lacking_price + max(0.0, pad_premium), problem.depot_price]
        energy_bounds = [(0, None), (0, None if case.wireless else 0), (0, None), (0, None)]
        found = linprog(
            c=np.r_[columns[:, :, COST].sum(axis=1), variants["cost"], energy_prices * types],
            A_ub=np.c_[np.einsum("rtf,ctf->rc", in_flows, columns), in_variants, in_energy.reshape(len(limits), -1)],
            b_ub=limits + 1e-9,
            A_eq=np.r_[np.ones(len(columns)), np.zeros(len(variants) + 4 * types)][None],
            b_eq=[1.0],
            bounds=[(0, None)] * (len(columns) + len(variants)) + energy_bounds * types,
        )
        weights = -np.einsum("r,rtf->tf", found.ineqlin.marginals, in_flows)
        weights[:, COST] = 1.0
        return found.fun, weights, bool((found.x[-4 * types :][2::4] > 1e-6).any())

    def _rows(self, type: int, variants: np.ndarray, pad_premium: float) -> list[_Row]:
        usable_kwh = variants["start_kwh"] - variants["end_kwh"]
        room_kwh = variants["max_kwh"] - variants["start_kwh"]
        # What one receiver can take for its tasks: no more than it lacks, unless energy is cheaper by day.
        most_kwh = np.maximum(0, self.most_task_kwh[type] + (room_kwh if pad_premium < 0 else -usable_kwh))
        return [
            _Row(VEHICLES, 1, variants=-1),  # as many are bought as the flow has
            _Row(VEHICLES, -1, variants=1),
            _Row(USE_KWH, 1, variants=-usable_kwh, plug=-1, wireless=-1, lacking=-1),  # what is used has a source
            _Row(USE_KWH, -1, variants=-room_kwh, plug=1, wireless=1, spilled=-1),  # what is charged has room
            _Row(PLUG_KWH, -1, plug=1),  # and time
            _Row(WIRELESS_KWH, -1, wireless=1),
            # and receivers, unless it is for empty runs
            _Row(EMPTY_KWH, -1, variants=-most_kwh * variants["receiver"], wireless=1),
        ]
