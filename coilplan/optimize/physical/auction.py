"""Find the fewest pads for a large fleet by putting a price on each slot.

Duties bid for slots in rounds, and the price of an overbooked slot rises until someone charges elsewhere. Where the
prices of a site's slots add up to more than a pad costs, a pad pays.
"""

from collections.abc import Generator, Iterator
from typing import NamedTuple

import numpy as np

from coilplan.optimize.core.compiled import random_state, records
from coilplan.optimize.core.problem import Problem
from coilplan.optimize.physical.bids import bid_again, new_market
from coilplan.optimize.physical.pads import Pads, StepRow
from coilplan.optimize.physical.windows import new_windows

# These two are shares of what a site with one pad costs for one slot.
_SURCHARGES = 0.6, 1.5  # for each vehicle too many; every auction draws one between them
_LEAST_PRICE = 0.005  # so that short stays are preferred
_STEP = 0.3  # of the surcharge: how far each vehicle too many, or too few, moves a price in one round
_SIZING_ROUNDS = 16
_PATIENCE = 15  # rounds in which the overbooked slots do not fall by a fifth
_CONTENT_SHARE = 0.15  # of the duties that overbook nothing, so many bid again in each round
_ROUNDED_DOWN = 0.15  # of a pad
_FEWEST_BIDDERS = 20  # with fewer, annealing soon tries all that matters
_FEWEST_PADS = 1e-3  # keeps a site open to bids


class Award(NamedTuple):
    """Bids that overbook nothing."""

    cost: float  # of their sites and detours
    pads: np.ndarray
    bids: np.ndarray


def suits_auction(problem: Problem) -> bool:
    """Whether enough duties vie for pads, and gain nothing by charging more or at other hours than they must."""
    if not problem.slots or not problem.flat_price or problem.ranked_prices[0] < problem.depot_price:
        return False
    duties = problem.duties
    lack_kwh = problem.stages["after_kwh"][duties["end_stage"] - 1] - duties["start_kwh"] + duties["end_kwh"]
    vie = np.unique(problem.reaches["duty"][problem.chargers["is_lane"][problem.reaches["charger"]] == 0])
    return int(np.sum(lack_kwh[vie] > 0)) >= _FEWEST_BIDDERS


class Auction:
    """The duties that can be served without lanes and lateness bid. The others keep the slots that they hold."""

    def __init__(self, problem: Problem, seed: int) -> None:
        self._problem, self._windows = problem, new_windows(problem)
        self._sites = sites = problem.chargers[problem.chargers["is_lane"] == 0]
        self._market = market = new_market(self._windows, len(sites), problem.slots)
        self._pads, self._standing = market.pads[:-1], market.standing[:-1]  # without the plugs
        self._random, self._draw = random_state(seed), np.random.default_rng(seed)
        self._slot_cost = max(1e-3, np.mean(sites["cost"] + sites["pad_cost"])) / problem.slots
        self._surcharge = 0.0
        self._scarcity = np.zeros(self._standing.shape, np.float32)
        self._held = np.zeros_like(self._standing)  # by the duties that do not bid
        slot_kwh = np.full(len(sites) + 1, 1e-9)
        np.maximum.at(slot_kwh, self._windows.rows["site"], self._windows.rows["slot_kwh"])
        grid_pads = (sites["grid_kw"] + 1e-6) * problem.efficiency * problem.step_s / 3600 / slot_kwh[:-1]
        self._most = np.minimum(sites["most"], np.floor(grid_pads))
        self._least = np.minimum(sites["least"], self._most)
        market.prices[:-1] = _LEAST_PRICE * self._slot_cost
        self._pads[:] = self._most
        bid_again(self._windows, market, np.arange(len(problem.duties)), 0.0, 1.0, self._random)
        self.is_bidder = ~self._windows.bidders["failed"]

    def rounds(self, others: Pads) -> Iterator[Award | None]:
        """One auction, a round at a time, around what the other duties have booked. Each award beats the last."""
        self._standing += others.standing - self._held
        self._held = others.standing
        self._surcharge = self._draw.uniform(*_SURCHARGES) * self._slot_cost
        least = np.maximum.reduce([self._least, others.standing.max(axis=1), others.visits > 0])
        yield from self._size_sites(least)
        self._pads[:] = np.maximum(least, np.ceil(self._pads - _ROUNDED_DOWN))
        while not (yield from self._settle(1.0)):
            if not self._add_pads():
                return
        has_failed = np.zeros(len(self._sites), bool)
        yield (best := self._award(least))
        while (can_shrink := (best.pads > least) & ~has_failed).any():
            site = self._least_used(np.flatnonzero(can_shrink))
            self._pads[site] -= 1
            before = self._standing.copy(), self._scarcity.copy()
            if (yield from self._settle(0.0)) and (award := self._award(least)).cost < best.cost:
                yield (best := award)
            else:
                has_failed[site] = True
                self._pads[:], self._market.bids[:] = best.pads, best.bids
                self._standing[:], self._scarcity[:] = before

    def steps(self, award: Award) -> np.ndarray:
        """A StepRow for each stage."""
        problem, windows = self._problem, self._windows.rows[award.bids["window"]]
        steps, stays = records(StepRow, len(windows)), award.bids["end_slot"] > 0
        steps["way"] = windows["way"]
        from_s, to_s = (problem.first_slot_s + award.bids[end] * problem.step_s for end in ("first_slot", "end_slot"))
        steps["from_s"] = np.maximum(windows["from_s"], from_s) * stays
        steps["to_s"] = np.minimum(windows["to_s"], to_s) * stays
        return steps

    def _size_sites(self, least: np.ndarray) -> Iterator[None]:
        """With fractions of pads, let each site grow or shrink until its slots earn what a pad costs."""
        pads, lowest = self._pads, np.maximum(least, _FEWEST_PADS * (self._most > 0))
        step = _STEP * self._surcharge
        pads[:], self._scarcity[:] = np.clip(1, lowest, self._most), 0.0
        site_costs = self._sites["cost"] * (self._sites["least"] == 0)
        for _ in range(_SIZING_ROUNDS):
            self._bid(1.0)
            pad_costs = self._sites["pad_cost"] + site_costs / np.maximum(1, pads)
            for _ in range(4):  # steps of Newton's method
                prices = self._next_scarcity()
                slope = step * np.maximum(self._problem.slots / 5, np.count_nonzero(prices, axis=1))
                pads[:] = np.clip(pads + (prices.sum(axis=1) - pad_costs) / slope, lowest, self._most)
            self._scarcity = prices
            yield None

    def _settle(self, content_share: float) -> Generator[None, None, bool]:
        """Bid until nothing is overbooked; False if that seems out of reach."""
        fewest, rounds_left = np.inf, _PATIENCE
        while rounds_left:
            self._bid(max(content_share, _CONTENT_SHARE))
            self._scarcity, content_share = self._next_scarcity(), 0.0
            excess = self._excess().sum()
            yield None
            if excess == 0:
                return True
            if self._standing[self._pads == 0].any():  # some duty cannot do without a closed site
                break
            fewest, rounds_left = (excess, _PATIENCE) if excess < 0.8 * fewest else (fewest, rounds_left - 1)
        return False

    def _bid(self, content_share: float) -> None:
        self._market.prices[:-1] = self._scarcity + np.float32(_LEAST_PRICE * self._slot_cost)
        order = self._draw.permutation(np.flatnonzero(self.is_bidder))
        bid_again(self._windows, self._market, order, self._surcharge, content_share, self._random)

    def _next_scarcity(self) -> np.ndarray:
        step = np.float32(_STEP * self._surcharge)
        return np.maximum(0, self._scarcity + step * (self._standing - self._pads[:, None].astype(np.float32)))

    def _excess(self) -> np.ndarray:
        """The overbooked slots of each site."""
        return np.count_nonzero(self._standing > self._pads[:, None].astype(np.int16), axis=1)

    def _add_pads(self) -> bool:
        """Add a pad to the sites that are most overbooked; False if none of those can take one."""
        excess = self._excess() * (self._pads < self._most)
        grown = (excess > excess.max() / 2) | ((excess > 0) & (self._pads == 0))
        self._pads[grown] += 1
        return bool(grown.any())

    def _award(self, least: np.ndarray) -> Award:
        sites, bids = self._sites, self._market.bids
        self._pads[:] = pads = np.maximum(least, self._standing.max(axis=1))
        cost = (sites["cost"] * (pads > 0) + sites["pad_cost"] * pads).sum()
        cost += self._windows.rows["cost"][bids["window"]].sum()
        return Award(float(cost), pads, bids.copy())

    def _least_used(self, sites: np.ndarray) -> int:
        """The site whose last pad does least for its cost, give or take some chance."""
        pads, rows = self._pads[sites], self._sites[sites]
        slots = np.count_nonzero(self._standing[sites] >= pads[:, None], axis=1)
        saving = rows["pad_cost"] + rows["cost"] * (pads == 1)
        return int(sites[np.argmax(saving / (1 + slots) * (1 + 0.5 * self._draw.random(len(sites))))])
