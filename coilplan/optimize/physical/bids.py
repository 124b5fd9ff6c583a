"""A quick and greedy duty solver that pays for pad time, and may overbook at a surcharge.

It knows no lanes and never runs late, so what it finds is valid but need not be cheapest.
"""

from typing import NamedTuple

import numpy as np

from coilplan.optimize.core.compiled import entry, inlined, kernel, records, uniform
from coilplan.optimize.core.problem import TINY
from coilplan.optimize.instance import NONE
from coilplan.optimize.physical.windows import BidderRow, WindowRow, Windows

_LENGTHS_TRIED = 16  # in one window


class BidRow:
    """Some slots of a window; none on the direct way."""

    window: int
    first_slot: int
    end_slot: int
    offer_kwh: float
    gain_kwh: float  # less the detour
    cost: float  # of the detour and the slots


class LevelRow:
    """One stage of the duty being solved, if the vehicle takes all that fits."""

    bid: int  # the chosen one, in `Market.choices`
    first_bid: int
    end_bid: int
    before_kwh: float
    room_kwh: float  # more charge before the stage would not be more after it
    next_bid: int  # the one that adds energy most cheaply, whether or not that fits; NONE if not known
    next_price: float


class Market(NamedTuple):
    """What the slots cost and who holds them. The last site stands for all plugs."""

    pads: np.ndarray  # of each site; they may be fractions, and at 0 the site is closed
    prices: np.ndarray  # [site, slot]
    standing: np.ndarray  # [site, slot]
    bids: np.ndarray  # of BidRow, by stage
    choices: np.ndarray  # of BidRow, for the duty being solved
    levels: np.ndarray  # of LevelRow, for its stages
    sums: np.ndarray  # the running cost of a window's slots


def new_market(windows: Windows, sites: int, slots: int) -> Market:
    """All sites are closed, and every stage is driven directly."""
    bids = records(BidRow, len(windows.firsts) - 1)
    bids["window"] = windows.firsts[:-1]
    first, end = windows.bidders["first_stage"], windows.bidders["end_stage"]
    return Market(
        pads=np.r_[np.zeros(sites), np.inf],
        prices=np.zeros((sites + 1, slots), np.float32),
        standing=np.zeros((sites + 1, slots), np.int16),
        bids=bids,
        choices=records(BidRow, _LENGTHS_TRIED * (windows.firsts[end] - windows.firsts[first]).max()),
        levels=records(LevelRow, (end - first).max() + 1),
        sums=np.zeros(slots + 1),
    )


@entry
def bid_again(
    windows: Windows, market: Market, order: np.ndarray, surcharge: float, content_share: float, random: np.ndarray
) -> None:
    """Solve the overbooked duties anew, and this share of the others. One that fails keeps its bids, and is marked."""
    for index in order:
        bidder = windows.bidders[index]
        bids = market.bids[bidder.first_stage : bidder.end_stage]
        if uniform(random) >= content_share and not _is_overbooked(windows.rows, market, bids):
            continue
        _book(windows.rows, market.standing, bids, -1)
        _list_choices(windows, market, bidder, surcharge, random)
        bidder.failed = not _choose(windows.rows, market.choices, market.levels, bidder)
        for stage in range(0 if bidder.failed else len(bids)):
            bids[stage] = market.choices[market.levels[stage].bid]
        _book(windows.rows, market.standing, bids, 1)


@inlined
def _is_overbooked(rows: np.ndarray, market: Market, bids: np.ndarray) -> bool:
    for bid in bids:
        for slot in range(bid.first_slot, bid.end_slot):
            site = rows[bid.window].site
            if market.standing[site, slot] > market.pads[site]:
                return True
    return False


@kernel
def _book(rows: np.ndarray, standing: np.ndarray, bids: np.ndarray, change: int) -> None:
    for bid in bids:
        for slot in range(bid.first_slot, bid.end_slot):
            standing[rows[bid.window].site, slot] += change


@inlined
def _list_choices(windows: Windows, market: Market, bidder: BidderRow, surcharge: float, random: np.ndarray) -> None:
    """For each stage the direct way, and the cheapest stay of each length in each window."""
    count, sums = 0, market.sums
    for stage in range(bidder.first_stage, bidder.end_stage):
        level = market.levels[stage - bidder.first_stage]
        level.bid = level.first_bid = count
        level.next_bid = NONE
        bid = market.choices[count]
        bid.window = windows.firsts[stage]
        bid.first_slot = bid.end_slot = 0
        bid.offer_kwh = bid.gain_kwh = bid.cost = 0.0
        count += 1
        for index in range(windows.firsts[stage] + 1, windows.firsts[stage + 1]):
            window = windows.rows[index]
            pads, slots = market.pads[window.site], window.end_slot - window.first_slot
            if pads == 0:
                continue
            noise = 1 + 0.1 * uniform(random)
            for at in range(slots):
                excess = max(0.0, market.standing[window.site, window.first_slot + at] + 1 - pads)
                price = market.prices[window.site, window.first_slot + at] + surcharge * excess
                sums[at + 1] = sums[at] + noise * price
            longest = min(slots, int((bidder.max_kwh - bidder.min_kwh) / window.slot_kwh) + 2)
            for length in range(longest, 0, -1 - (longest - 1) // _LENGTHS_TRIED):
                first, last = 0, slots - length
                least, best_kwh = np.inf, 0.0
                for at in range(last + 1):
                    offer_kwh = length * window.slot_kwh - window.align_kwh
                    offer_kwh -= (at == 0) * window.head_kwh + (at == last) * window.tail_kwh
                    price = (sums[at + length] - sums[at] + window.cost) / max(TINY, offer_kwh)
                    if price < least:
                        first, least, best_kwh = at, price, offer_kwh
                if best_kwh > max(0.0, window.detour_kwh) + TINY:
                    bid = market.choices[count]
                    bid.window = index
                    bid.first_slot, bid.end_slot = window.first_slot + first, window.first_slot + first + length
                    bid.offer_kwh, bid.gain_kwh, bid.cost = best_kwh, best_kwh - window.detour_kwh, least * best_kwh
                    count += 1
        level.end_bid = count


@inlined
def _choose(rows: np.ndarray, choices: np.ndarray, levels: np.ndarray, bidder: BidderRow) -> bool:
    """Drive on until the battery runs low, then raise the bid that adds energy most cheaply; False if none can."""
    stages, stage = bidder.end_stage - bidder.first_stage, 0
    levels[0].before_kwh = bidder.start_kwh
    while stage < stages:
        level = levels[stage]
        window = rows[choices[level.bid].window]
        lasts, after_kwh = _drive(window, choices[level.bid].offer_kwh, bidder, level)
        if lasts and (stage < stages - 1 or after_kwh >= bidder.end_kwh - TINY / 10):
            stage += 1
            levels[stage].before_kwh = after_kwh
            continue
        # Energy beyond what the rest of the day needs, or beyond what fits, is worth nothing.
        useful_kwh = max(1e-3, window.rest_kwh + bidder.end_kwh - after_kwh)
        useful_kwh = max(useful_kwh, bidder.min_kwh + window.there_peak_kwh - level.before_kwh)
        best_stage, best, least = NONE, NONE, np.inf
        for earlier in range(stage, -1, -1):
            own = levels[earlier]
            if own.end_bid - own.first_bid > 1 and (own.next_bid == NONE or own.next_price < least):
                if own.next_bid == NONE:
                    own.next_bid, own.next_price = _next_bid(rows, choices, bidder, own, np.inf)
                if own.next_price < least:
                    bid, price = _next_bid(rows, choices, bidder, own, useful_kwh)
                    if price < least:
                        best_stage, best, least = earlier, bid, price
            useful_kwh = min(useful_kwh, own.room_kwh)
            if useful_kwh < TINY:
                break
        if best == NONE:
            return False
        stage = best_stage
        levels[stage].bid, levels[stage].next_bid = best, NONE
    return True


@inlined
def _drive(window: WindowRow, offer_kwh: float, bidder: BidderRow, level: LevelRow) -> tuple[bool, float]:
    """Whether the battery lasts through a stage, and its charge after it. Sets `level.room_kwh`."""
    charge_kwh = level.before_kwh - window.there_use_kwh
    room_kwh = bidder.max_kwh - window.there_tail_kwh - charge_kwh
    charge_kwh += min(0.0, room_kwh)
    if offer_kwh > 0:
        room_kwh = min(room_kwh, window.ceiling_kwh - charge_kwh - offer_kwh)
        charge_kwh = max(charge_kwh, min(window.ceiling_kwh, charge_kwh + offer_kwh))
    lowest_kwh = min(level.before_kwh - window.there_peak_kwh, charge_kwh - window.back_peak_kwh)
    charge_kwh -= window.back_use_kwh
    level.room_kwh = min(room_kwh, bidder.max_kwh - window.back_tail_kwh - charge_kwh)
    return lowest_kwh >= bidder.min_kwh - TINY / 10, min(charge_kwh, bidder.max_kwh - window.back_tail_kwh)


@kernel
def _next_bid(
    rows: np.ndarray, choices: np.ndarray, bidder: BidderRow, level: LevelRow, useful_kwh: float
) -> tuple[int, float]:
    """The stage's bid that adds energy most cheaply, and the price of a kWh. Infinite use ignores the battery."""
    now, best, least = choices[level.bid], level.bid, np.inf
    for index in range(level.first_bid + 1, level.end_bid):
        bid = choices[index]
        more_kwh = min(useful_kwh, bid.gain_kwh - now.gain_kwh)
        more_cost = max(0.0, bid.cost - now.cost)
        if more_kwh <= TINY or more_cost >= least * more_kwh:
            continue
        if useful_kwh < np.inf:
            window = rows[bid.window]
            fits_kwh = window.ceiling_kwh - level.before_kwh + window.there_use_kwh - window.detour_kwh
            more_kwh = min(more_kwh, fits_kwh - now.gain_kwh)
            if more_kwh <= TINY or level.before_kwh - window.there_peak_kwh < bidder.min_kwh:
                continue
        if more_cost < least * more_kwh:
            best, least = index, more_cost / more_kwh
    return best, least
