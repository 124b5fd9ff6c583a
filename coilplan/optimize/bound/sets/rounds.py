"""Raise one branch's bound: balance the shares over the known sets, price new ones, and rule out what cannot pay."""

from collections.abc import Generator, Iterator
from dataclasses import dataclass, field

import numpy as np

from coilplan.optimize.bound.sets.pricer import PAUSE_EFFORT, Pricer
from coilplan.optimize.bound.sets.shares import Columns, balance_shares, column_values, new_columns, new_payers
from coilplan.optimize.bound.sets.variants import first_variants, new_variants
from coilplan.optimize.core.problem import Problem

_ROUND_EFFORT = 100_000  # for the work outside the kernels
_HEATS = (4, 2, 1, 1)  # a round's temperatures, as multiples of the branch's own
_SWEEPS = 30  # at each of them
_LEAST_RISE = 0.2  # of the gap


@dataclass(order=True)
class Branch:
    """The layouts that are made of some of the variants."""

    bound: float  # on those of them that cost less than the cutoff
    allowed: np.ndarray = field(compare=False)  # of each variant
    shares: np.ndarray = field(compare=False)  # [variant, duty]
    sets: np.ndarray = field(compare=False)  # the rows of the pool that are worth looking at
    is_complete: np.ndarray = field(compare=False)  # of each duty: no plan below the cutoff needs any other set


class Rounds:
    """Its generators yield the effort spent, so that their caller can pause."""

    def __init__(self, problem: Problem) -> None:
        self.cutoff = np.inf  # layouts that cost as much are of no interest; it may only fall
        self.variants = new_variants(problem)
        self.firsts = first_variants(self.variants)
        self._least_costs = problem.duties["least_cost"]
        self._pricer = Pricer(problem, self.variants)
        self._payers = new_payers(len(problem.duties))
        root = self.root()  # compile now, outside the time limit
        self._sweep(root, self._columns(root.sets), (root.shares, root.shares), temperature=1.0, sweeps=0)

    def root(self) -> Branch:
        """All layouts. Duties that need much energy and pass close by start with the larger shares."""
        variants, costs = self.variants, np.maximum(0.0, self.variants["cost"])
        weights = np.zeros((len(variants), len(self._least_costs)))
        for course in self._pricer.courses:
            uses = course.uses
            nearness = 1 / (np.maximum(0.0, uses["cost"]) + 0.3 * costs[uses["variant"]] + 1e-9)
            np.maximum.at(weights[:, course.duty], uses["variant"], course.lacking_kwh * nearness)
        return Branch(
            bound=self._least_costs.sum() + variants["cost"][self.firsts].sum(),
            allowed=weights.any(axis=1) | (np.arange(len(variants)) == variants["first_sibling"]),
            shares=costs[:, None] * weights / (weights.sum(axis=1, keepdims=True) + 1e-300),
            sets=np.zeros(0, np.int64),
            is_complete=np.zeros(len(self._least_costs), bool),
        )

    def raise_bound(self, branch: Branch, patience: int) -> Iterator[int]:
        """Go on until the bound reaches the cutoff, or has risen little in `patience` rounds."""
        bounds = [-np.inf] * patience
        while branch.bound < self.cutoff:
            is_decided = np.add.reduceat(branch.allowed, self.firsts, dtype=int) == 1
            branch.shares[is_decided[self.variants["charger"]]] = 0.0
            is_allowed = np.r_[branch.allowed, True][self._pricer.pool.members[branch.sets]].all(axis=1)  # NONE is last
            columns = self._columns(branch.sets[is_allowed])
            if len(columns.sets):
                yield from self._balance(branch, columns)
            columns, limits = yield from self._price(branch, columns)
            bounds.append(max(bounds[-1], self._conclude(branch, columns, limits)))
            yield _ROUND_EFFORT + 50 * len(columns.sets)
            if bounds[-1] <= bounds[-1 - patience] + _LEAST_RISE * max(0.0, self.cutoff - branch.bound):
                return

    def temperature(self, branch: Branch) -> float:
        """Low enough for the soft minima to lose only a small part of the gap."""
        return 0.02 * max(self.cutoff - branch.bound, 1e-9) / (len(self._least_costs) + 5)

    def rests(self, branch: Branch) -> np.ndarray:
        """What the shares leave of each variant's cost."""
        return np.where(branch.allowed, self.variants["cost"] - branch.shares.sum(axis=1), np.inf)

    def _columns(self, sets: np.ndarray) -> Columns:
        return new_columns(self._pricer.pool, sets, len(self.variants))

    def _balance(self, branch: Branch, columns: Columns) -> Iterator[int]:
        # The known sets tell the truth only near the shares at which they were listed.
        margins = np.where(branch.is_complete, np.inf, self._pricer.margins)
        worths = 0.7 * branch.shares - 0.2 * margins, 1.4 * branch.shares + margins
        sweep_effort = 2 * (len(columns.sets) + len(columns.holders)) + 3 * int(branch.allowed.sum()) * len(margins)
        batch = max(1, PAUSE_EFFORT // sweep_effort)
        for heat in _HEATS:
            for done in range(0, _SWEEPS, batch):
                sweeps = min(batch, _SWEEPS - done)
                self._sweep(branch, columns, worths, heat * self.temperature(branch), sweeps)
                yield sweeps * sweep_effort

    def _sweep(
        self, branch: Branch, columns: Columns, worths: tuple[np.ndarray, np.ndarray], temperature: float, sweeps: int
    ) -> None:
        shares, rests = branch.shares, self.rests(branch)
        balance_shares(
            self.variants, branch.allowed, columns, *worths, temperature, sweeps, shares, rests, self._payers
        )
        np.maximum(shares, 0.0, out=shares)  # against rounding

    def _price(self, branch: Branch, columns: Columns) -> Generator[int, None, tuple[Columns, np.ndarray]]:
        """These columns with further ones, and for each duty the least that any other useful set costs."""
        known = self._least_values(columns, column_values(columns, branch.shares))
        least_rests = np.minimum.reduceat(self.rests(branch), self.firsts)
        # A duty that costs so much more than it must closes the branch by itself.
        most_excess = max(0.0, self.cutoff - least_rests.sum() - self._least_costs.sum()) + 1e-6
        gap = max(0.0, self.cutoff - branch.bound)
        sets, limits = [columns.sets], np.full(len(known), np.inf)
        for duty in np.flatnonzero(~branch.is_complete).tolist():
            shares = np.where(branch.allowed, branch.shares[:, duty], np.inf)
            priced = yield from self._pricer.price(
                duty, shares, known[duty], self._least_costs[duty] + most_excess, gap
            )
            limits[duty] = priced.limit
            sets.append(priced.sets)
        return self._columns(np.unique(np.concatenate(sets))), limits

    def _conclude(self, branch: Branch, columns: Columns, limits: np.ndarray) -> float:
        """Drop the sets and variants that would lift the bound to the cutoff; return the bound at these shares."""
        rests, values = self.rests(branch), column_values(columns, branch.shares)
        least_rests = np.minimum.reduceat(rests, self.firsts)
        least_values = np.minimum(self._least_values(columns, values), limits)
        bound = float(least_values.sum() + least_rests.sum())
        branch.bound = max(branch.bound, bound)
        if branch.bound >= self.cutoff:
            return bound
        gap, excesses = self.cutoff - bound, values - least_values[columns.duties]
        branch.is_complete |= limits - least_values >= gap
        branch.sets = columns.sets[excesses < gap]
        # A variant that is built costs its rest and all shares. Each duty saves its share, less what it loses by
        # taking a set with that variant.
        losses = np.minimum(branch.shares, limits - least_values)
        np.minimum.at(losses, (columns.held, columns.duties[columns.holders]), excesses[columns.holders])
        branch.allowed &= rests - least_rests[self.variants["charger"]] + losses.sum(axis=1) < gap
        if not np.logical_or.reduceat(branch.allowed, self.firsts).all():
            branch.bound = self.cutoff
        return bound

    def _least_values(self, columns: Columns, values: np.ndarray) -> np.ndarray:
        least = np.full(len(self._least_costs), np.inf)
        np.minimum.at(least, columns.duties, values)
        return least
