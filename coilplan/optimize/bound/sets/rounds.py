"""Raise one branch's bound: balance the shares over the known sets, price new ones, and rule out what cannot pay."""

import os
from collections.abc import Generator, Iterator
from dataclasses import dataclass, field

import numpy as np

from coilplan.optimize.bound.sets.outlook import fill_outlook, new_outlook
from coilplan.optimize.bound.sets.pool import new_pool
from coilplan.optimize.bound.sets.pricing import go_on_pricing, new_pricing, start_pricing
from coilplan.optimize.bound.sets.shares import Columns, balance_shares, column_values, new_columns, new_payers
from coilplan.optimize.bound.sets.uses import new_course
from coilplan.optimize.bound.sets.variants import first_variants, new_variants
from coilplan.optimize.core.problem import Problem

def P(n, v): return float(os.environ.get(n, v))
_PAUSE_EFFORT = 1_000_000  # between two chances to stop
_PRICING_EFFORT = P("PE", 1_000_000)  # that a duty's margin is sized for
_ROUND_EFFORT = 100_000  # for the work outside the kernels
_KEPT_SHARE = P("KS", 0.7)
_COLD = P("COLD", 0.1)
_SWEEPS = int(P("SW", 30))
_STALL = P("ST", 0.03)
V = P("V", 0)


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
        self._problem = problem
        self._pool = new_pool(problem)
        duties = range(len(problem.duties))
        self._courses = [new_course(problem, duty, self.variants, self._pool.solver) for duty in duties]
        self._outlook = new_outlook(self._courses)
        self._pricing = new_pricing(problem, self._outlook)
        self._payers = new_payers(len(duties))
        self._margins = np.zeros(len(duties))
        self._limits = problem.duties["least_cost"].copy()
        self.spent = np.zeros(3)

    def root(self) -> Branch:
        """All layouts. Duties that need much energy and pass close by start with the larger shares."""
        variants, duties = self.variants, self._problem.duties
        weights = np.zeros((len(variants), len(duties)))
        for duty, course in zip(duties, self._courses, strict=True):
            uses, need_kwh = course.uses, max(1e-3, course.needed_kwh - duty["start_kwh"])
            nearness = 1 / (np.maximum(0.0, uses["cost"]) + 0.3 * variants["cost"][uses["variant"]] + 1e-9)
            np.maximum.at(weights[:, course.duty], uses["variant"], need_kwh * nearness)
        shares = np.maximum(0.0, variants["cost"])[:, None] * weights / (weights.sum(axis=1, keepdims=True) + 1e-300)
        return Branch(
            bound=duties["least_cost"].sum() + np.minimum.reduceat(variants["cost"], self.firsts).sum(),
            allowed=weights.any(axis=1) | (np.arange(len(variants)) == variants["first_sibling"]),
            shares=shares,
            sets=np.zeros(0, np.int64),
            is_complete=np.zeros(len(duties), bool),
        )

    def raise_bound(self, branch: Branch, patience: int) -> Iterator[int]:
        """Go on until the bound reaches the cutoff, or has risen little in `patience` rounds."""
        bounds = [-np.inf] * patience
        while branch.bound < self.cutoff:
            yield _ROUND_EFFORT
            is_built = np.add.reduceat(branch.allowed, self.firsts, dtype=int)[self.variants["charger"]] == 1
            branch.shares[is_built] = 0.0
            is_open = np.r_[branch.allowed, True][self._pool.members[branch.sets]].all(axis=1)
            columns = new_columns(self._pool, branch.sets[is_open], len(self.variants))
            if len(columns.sets):
                yield from self._balance(branch, columns)
            bound = yield from self._price_all(branch, columns)
            bounds.append(max(bound, bounds[-1]))
            if bounds[-1] - bounds[-1 - patience] <= _STALL * patience * (self.cutoff - branch.bound):
                return

    def temperature(self, branch: Branch) -> float:
        """Low enough for the soft minima to lose only a small part of the gap."""
        return _COLD * max(self.cutoff - branch.bound, 1e-9) / (len(self._courses) + 5)

    def rests(self, branch: Branch) -> np.ndarray:
        """What the shares leave of each variant's cost."""
        return np.where(branch.allowed, self.variants["cost"] - branch.shares.sum(axis=1), np.inf)

    def _balance(self, branch: Branch, columns: Columns) -> Iterator[int]:
        least_worths = np.where(branch.is_complete, -np.inf, _KEPT_SHARE * branch.shares - P("MS", 0.2) * self._margins)
        most_worths = np.where(branch.is_complete, np.inf, branch.shares * P("UP", 1.4) + P("MU", 1) * self._margins)
        rests = self.rests(branch)
        sweep_effort = 2 * (len(columns.sets) + len(columns.holders)) + 6 * branch.allowed.sum() * len(self._courses)
        for heat in (4, 2, 1, 1):
            temperature = heat * self.temperature(branch)
            balance_shares(
                self.variants, branch.allowed, columns, least_worths, most_worths, temperature, _SWEEPS, branch.shares, rests, self._payers
            )
            self.spent[0] += _SWEEPS * sweep_effort
            yield _SWEEPS * sweep_effort
        np.maximum(branch.shares, 0.0, out=branch.shares)  # against rounding

    def _price_all(self, branch: Branch, columns: Columns) -> Generator[int, None, float]:
        """Bring the branch's bound, sets and variants up to date with its shares; return the bound at these shares."""
        rests = self.rests(branch)
        least_rests = np.minimum.reduceat(rests, self.firsts)
        known = self._least_values(columns, column_values(columns, branch.shares))
        limits = np.full(len(known), np.inf)  # of each duty: the sets that are not known cost at least this
        # No duty needs a set that is dearer than its cheapest by more than the gap.
        gap = self.cutoff - branch.bound
        ceiling = self.cutoff - least_rests.sum() - self._problem.duties["least_cost"].sum()
        sets = [columns.sets]
        for duty in np.flatnonzero(~branch.is_complete):
            margin, least_cost = min(self._margins[duty], 1.2 * gap) + 1e-6, self._problem.duties["least_cost"][duty]
            highest = min(known[duty] + margin, least_cost + ceiling)
            # The work grows steeply with the limit, so that is raised in steps until a set lies below it.
            limit = self._limits[duty]
            while True:
                limit = min(highest, limit + 0.1 * (limit - least_cost) + 0.02 * gap / len(known) + margin / 2)
                limits[duty], listed, effort = yield from self._price(branch, duty, limit, margin)
                if len(listed) or limit == highest or limits[duty] < limit:
                    break
            self._limits[duty] = max(least_cost, limits[duty])
            self._margins[duty] = max(margin, 0.01 * gap) * np.clip((_PRICING_EFFORT / effort) ** 0.3, 0.5, 2.0)
            sets.append(listed)
        columns = new_columns(self._pool, np.unique(np.concatenate(sets)), len(self.variants))
        values = column_values(columns, branch.shares)
        least = np.minimum(self._least_values(columns, values), limits)
        bound = least.sum() + least_rests.sum()
        branch.bound = max(branch.bound, bound)
        if V: print(f"  gap {self.cutoff - bound:.4f} best {self.cutoff - branch.bound:.4f} pool {self.cutoff - known.sum() - least_rests.sum():.4f} cols {len(values)} var {branch.allowed.sum() - len(self.firsts)} compl {branch.is_complete.sum()} marg {np.median(self._margins):.3f} sets {self._pool.count[0]} {np.round(self.spent / 1e6)}")
        if branch.bound >= self.cutoff:
            return bound
        gap, excesses = self.cutoff - bound, values - least[columns.duties]
        branch.is_complete |= limits - least >= gap
        branch.sets = columns.sets[excesses < gap]
        # Building a variant costs its rest. Each duty then gets its share back, less what it loses by using it.
        losses = np.minimum(branch.shares, limits - least)
        np.minimum.at(losses, (columns.held, columns.duties[columns.holders]), excesses[columns.holders])
        branch.allowed &= rests - least_rests[self.variants["charger"]] + losses.sum(axis=1) < gap
        if not np.logical_or.reduceat(branch.allowed, self.firsts).all():
            branch.bound = self.cutoff
        return bound

    def _least_values(self, columns: Columns, values: np.ndarray) -> np.ndarray:
        least = np.full(len(self._courses), np.inf)
        np.minimum.at(least, columns.duties, values)
        return least

    def _price(
        self, branch: Branch, duty: int, limit: float, margin: float
    ) -> Generator[int, None, tuple[float, np.ndarray, int]]:
        """A limit, the duty's sets below it, and the effort."""
        course, pricing, state = self._courses[duty], self._pricing, self._pricing.state[0]
        shares = np.where(branch.allowed, branch.shares[:, duty], np.inf)
        start_pricing(self._problem, course, limit, margin, pricing)
        effort = 10_000 + fill_outlook(course, shares, limit, self._outlook)
        self.spent[1] += effort
        yield effort
        effort = 1
        while state["waiting"]:
            go_on_pricing(self._problem, self.variants, course, shares, self._outlook, self._pool, pricing, _PAUSE_EFFORT)
            effort += state["effort"]
            self.spent[2] += state["effort"]
            yield state["effort"]
            if effort > 4 * _PRICING_EFFORT:
                state["limit"] -= 0.2 * state["margin"]
                state["margin"] *= 0.8
        return float(state["limit"]), pricing.listed[: state["listed_count"]].copy(), effort
