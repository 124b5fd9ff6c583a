"""A duty as pricing sees it: a relaxation in which all energy has the lowest price and a stay gives any amount.

A vehicle's *supply* is its charge plus what driving directly has used so far, so only charging and detours change it.
A path costs `Course.base_cost`, plus the cost of its uses, plus the price of the supply that is left over at the end.
Tables over the supply have `BUCKETS` columns, and each position (a stage's start, or the duty's end) has its own
first bucket.
"""

from typing import NamedTuple, cast

import numpy as np

from coilplan.optimize.bound.sets.variants import first_variants
from coilplan.optimize.core.compiled import records
from coilplan.optimize.core.problem import TINY, DutyRow, Problem
from coilplan.optimize.paper.duty import PaperSolver, solve_paper_duty

BUCKETS = 64
_SPARE_BUCKETS = 2  # beyond each of the battery's limits, for rounding
SLACK_KWH = 10 * TINY  # by which each limit is widened, to admit all that the duty solver admits


class UseRow:
    """Charging from one variant on one stage."""

    position: int
    variant: int
    table: int  # numbers the variants that this duty can use
    cost: float  # of the detour, with the energy to make up for it
    low_kwh: float  # the supplies with which the vehicle may set out
    high_kwh: float
    rise_kwh: float  # of the supply; at a site, with one step
    step_kwh: float  # of each further step; 0 for a lane
    top_kwh: float  # the most supply afterwards
    time_s: float  # at a site, with one step
    first_bucket: int  # from `low_kwh` to `high_kwh`
    end_bucket: int
    shift: int  # with the greatest rise, bucket b leads to b + shift or the one above
    top_bucket: int  # of `top_kwh`


class Course(NamedTuple):
    """One duty's uses, and its buckets."""

    duty: int
    uses: np.ndarray  # of UseRow, position after position
    first_uses: np.ndarray  # of each position
    table_variants: np.ndarray  # the variant of each `UseRow.table`
    first_buckets: np.ndarray  # of each position, counted from a supply of 0
    savings: np.ndarray  # the most that shortcuts before each position can save
    bucket_kwh: float
    needed_kwh: float  # the least supply at the end
    lacking_kwh: float  # without charging, but always above 0
    price: float
    base_cost: float


def new_course(problem: Problem, index: int, variants: np.ndarray, solver: PaperSolver) -> Course:
    """The course of a duty on which no way gains energy by itself."""
    duty = problem.duties[index]
    stages = problem.stages[duty["first_stage"] : duty["end_stage"]]
    used_kwh = np.r_[stages["before_kwh"], stages["after_kwh"][-1]]
    bucket_kwh = max(duty["max_kwh"] - duty["min_kwh"], 1e-3) / (BUCKETS - 2 * _SPARE_BUCKETS - 1)
    lowest_kwh = duty["min_kwh"] + np.maximum.accumulate(used_kwh)  # not even rounding may let it fall
    first_buckets = np.floor(lowest_kwh / bucket_kwh).astype(np.int64) - _SPARE_BUCKETS
    price = float(problem.periods["price"].min())

    options, option_variants = _options(problem, duty, variants, solver)
    ways = problem.ways[options["way"]]
    positions = ways["stage"] - duty["first_stage"]
    before_kwh, after_kwh = used_kwh[positions], used_kwh[positions + 1]
    detour_kwh = ways["use_kwh"] - (after_kwh - before_kwh)
    is_site = options["step_kwh"] > 0
    uses = records(UseRow, len(options))
    uses["position"], uses["variant"] = positions, option_variants
    table_variants, uses["table"] = np.unique(option_variants, return_inverse=True)
    uses["cost"] = (problem.consumed_price + price) * detour_kwh + ways["distance_cost"]
    uses["low_kwh"] = options["low_kwh"] + before_kwh - SLACK_KWH
    uses["high_kwh"] = options["high_kwh"] + before_kwh + SLACK_KWH
    uses["rise_kwh"] = np.where(is_site, options["step_kwh"], options["gain_kwh"]) - detour_kwh
    uses["step_kwh"] = options["step_kwh"]
    uses["top_kwh"] = duty["max_kwh"] + after_kwh - is_site * (ways["use_kwh"] - ways["there_kwh"]) + SLACK_KWH
    uses["time_s"] = ways["time_s"] + is_site * problem.step_s

    here, there = first_buckets[positions], first_buckets[positions + 1]
    uses["shift"] = np.floor((options["gain_kwh"] - detour_kwh) / bucket_kwh) + here - there
    uses["top_bucket"] = np.minimum(np.floor(uses["top_kwh"] / bucket_kwh) - there, BUCKETS - 1)
    uses["first_bucket"] = np.maximum(np.floor(uses["low_kwh"] / bucket_kwh) - here, np.maximum(0, -uses["shift"]))
    end_buckets = np.minimum(np.floor(uses["high_kwh"] / bucket_kwh) - here + 1, BUCKETS)
    uses["end_bucket"] = np.where(is_site, end_buckets, np.minimum(end_buckets, BUCKETS - 1 - uses["shift"]))
    uses = uses[np.lexsort((option_variants, positions))]

    savings = np.zeros(len(used_kwh))
    np.maximum.at(savings, uses["position"] + 1, -uses["cost"])
    needed_kwh = float(duty["end_kwh"] + used_kwh[-1])
    return Course(
        duty=index,
        uses=uses,
        first_uses=np.searchsorted(uses["position"], np.arange(len(used_kwh))),
        table_variants=table_variants,
        first_buckets=first_buckets,
        savings=np.cumsum(savings),
        bucket_kwh=float(bucket_kwh),
        needed_kwh=needed_kwh,
        lacking_kwh=max(1e-3, float(needed_kwh - duty["start_kwh"])),
        price=price,
        base_cost=float(problem.consumed_price * used_kwh[-1] + price * (needed_kwh - duty["start_kwh"])),
    )


def _options(
    problem: Problem, duty: np.void, variants: np.ndarray, solver: PaperSolver
) -> tuple[np.ndarray, np.ndarray]:
    """The duty solver's OptionRows for every variant, and the variant of each."""
    first_siblings = first_variants(variants)
    ranks = np.arange(len(variants)) - variants["first_sibling"]
    options, option_variants = [], []
    for rank in range(ranks.max() + 1):
        layout = np.zeros(len(problem.chargers), np.int64)
        layout[variants["charger"][ranks == rank]] = variants["value"][ranks == rank]
        # With this limit the solver only lists its options.
        solve_paper_duty(problem, cast(DutyRow, duty), layout, np.zeros_like(layout), False, -np.inf, 0, solver)
        last = solver.options.heads[: duty["end_stage"] - duty["first_stage"]].max()
        options.append(solver.options.items[1 : max(0, last) + 1].copy())
        option_variants.append(first_siblings[options[-1]["charger"]] + rank)
    return np.concatenate(options), np.concatenate(option_variants)
