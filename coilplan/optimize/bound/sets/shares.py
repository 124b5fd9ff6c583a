"""Share out the variants' costs among the duties so that the bound over the known sets rises.

Each duty takes its cheapest set at its shares. Each charger takes the variant with the least *rest*, which is the
variant's cost less all shares. Whatever the shares, these minima add up to a lower bound.

The minima are softened by a temperature, so that each choice has a probability. One variant after the other then
gets the shares at which its charger and its paying duties choose it equally often, as in Sinkhorn's algorithm. Unlike
the simplex method, this spreads what a variant has to spare over all duties, which keeps their pricing short.
"""

from typing import NamedTuple

import numpy as np

from coilplan.optimize.bound.sets.pool import Pool
from coilplan.optimize.core.compiled import entry, kernel, records
from coilplan.optimize.instance import NONE

_LONGEST_STEP = 20.0  # in temperatures; the weights stay accurate over such a step


class Columns(NamedTuple):
    """Some sets of the pool, with an index by variant."""

    sets: np.ndarray  # their rows in the pool
    duties: np.ndarray
    costs: np.ndarray
    holders: np.ndarray  # the columns that hold each variant, variant after variant
    held: np.ndarray  # the variant of each of those
    first_holders: np.ndarray  # of each variant
    weights: np.ndarray  # scratch


class PayerRow:
    """A duty, while one variant's shares are set."""

    least: float  # of its columns' values
    total: float  # of their weights
    holding: float  # the weight of those with the variant
    worth: float  # the share at which it would take the variant half the time
    change: float
    factor: float  # by which that changes a weight


def new_columns(pool: Pool, sets: np.ndarray, variant_count: int) -> Columns:
    """The columns of these rows of the pool."""
    members = pool.members[sets]
    holders, places = np.nonzero(members != NONE)
    held = members[holders, places]
    order = np.argsort(held.astype(np.min_scalar_type(variant_count)), kind="stable")  # short keys sort faster
    return Columns(
        sets=sets,
        duties=pool.sets["duty"][sets],
        costs=pool.sets["cost"][sets],
        holders=holders[order],
        held=held[order],
        first_holders=np.searchsorted(held[order], np.arange(variant_count + 1)),
        weights=np.zeros(len(sets)),
    )


def column_values(columns: Columns, shares: np.ndarray) -> np.ndarray:
    """The cost of each column with its duty's shares."""
    paid = shares[columns.held, columns.duties[columns.holders]]
    return columns.costs + np.bincount(columns.holders, paid, len(columns.sets))


def new_payers(duty_count: int) -> np.ndarray:
    """The workspace of `balance_shares`."""
    return records(PayerRow, duty_count)


@entry
def balance_shares(
    variants: np.ndarray,
    allowed: np.ndarray,
    columns: Columns,
    least_worths: np.ndarray,
    most_worths: np.ndarray,
    temperature: float,
    sweeps: int,
    shares: np.ndarray,
    rests: np.ndarray,
    payers: np.ndarray,
) -> None:
    """Improve `shares` [variant, duty] and `rests`. The limits on worths stand in for sets not known yet."""
    for _ in range(sweeps):
        _weigh(columns, temperature, shares, payers)
        for variant in range(len(variants)):
            if not allowed[variant] or variants[variant].value == 0:
                continue
            rival = _soft_least_rival(variants, allowed, variant, temperature, rests)
            if rival == np.inf:
                continue
            holders = columns.holders[columns.first_holders[variant] : columns.first_holders[variant + 1]]
            for payer in payers:
                payer.holding = 0.0
            for column in holders:
                payers[columns.duties[column]].holding += columns.weights[column]
            for duty, payer in enumerate(payers):
                payer.worth = least_worths[variant, duty]
                if payer.holding > 0:
                    odds = payer.holding / max(payer.total - payer.holding, 1e-12 * payer.total)
                    worth = shares[variant, duty] + temperature * np.log(odds)
                    payer.worth = min(max(payer.worth, worth), most_worths[variant, duty])
            _set_changes(variants[variant].cost - rival, temperature, shares[variant], payers)
            for duty, payer in enumerate(payers):
                shares[variant, duty] += payer.change
                rests[variant] -= payer.change
                if payer.holding > 0:
                    payer.factor = np.exp(-payer.change / temperature)
                    payer.total = max(payer.total - payer.holding, 1e-12 * payer.total) + payer.holding * payer.factor
            for column in holders:
                columns.weights[column] *= payers[columns.duties[column]].factor


@kernel
def _weigh(columns: Columns, temperature: float, shares: np.ndarray, payers: np.ndarray) -> None:
    values = columns.weights
    for column in range(len(values)):
        values[column] = columns.costs[column]
    for at, column in enumerate(columns.holders):
        values[column] += shares[columns.held[at], columns.duties[column]]
    for payer in payers:
        payer.least, payer.total = np.inf, 0.0
    for column, duty in enumerate(columns.duties):
        payers[duty].least = min(payers[duty].least, values[column])
    for column, duty in enumerate(columns.duties):
        columns.weights[column] = np.exp(max(-400.0, (payers[duty].least - values[column]) / temperature))
        payers[duty].total += columns.weights[column]


@kernel
def _soft_least_rival(
    variants: np.ndarray, allowed: np.ndarray, variant: int, temperature: float, rests: np.ndarray
) -> float:
    """The soft minimum of the rests of the charger's other variants."""
    least, total = np.inf, 0.0
    for other in range(variants[variant].first_sibling, variants[variant].end_sibling):
        if allowed[other] and other != variant:
            least = min(least, rests[other])
    for other in range(variants[variant].first_sibling, variants[variant].end_sibling):
        if allowed[other] and other != variant and rests[other] < least + 20 * temperature:
            total += np.exp((least - rests[other]) / temperature)
    return least - temperature * np.log(total) if total else np.inf


@kernel
def _set_changes(cost: float, temperature: float, shares: np.ndarray, payers: np.ndarray) -> None:
    """Leave the charger and each paying duty the same surplus. A duty with less to gain pays nothing."""
    surplus, last_count = -np.inf, NONE
    for _ in range(len(payers) + 1):
        worth, count = 0.0, 0
        for payer in payers:
            if payer.worth > surplus:
                worth += payer.worth
                count += 1
        if count == last_count:
            break
        surplus, last_count = (worth - cost) / (count + 1), count
    longest = _LONGEST_STEP * temperature
    for duty, payer in enumerate(payers):
        payer.change = max(0.0, payer.worth - surplus) - shares[duty]
        longest = max(longest, abs(payer.change))
    for payer in payers:
        payer.change *= _LONGEST_STEP * temperature / longest
