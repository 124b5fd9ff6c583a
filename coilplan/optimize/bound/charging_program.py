"""Charging under the physical preset as a linear program, which every valid plan satisfies at no more than its cost.

A vehicle may mix the ways of a stage and break its stay up. Pad time is limited in buckets of time, and energy
costs the lowest price of the stay or the stage.
"""

import numpy as np

from coilplan.optimize.bound.facilities import BUILT, FORBIDDEN, facility_costs, root_decisions, segment_lanes_and_bits
from coilplan.optimize.bound.program import Program, ProgramWriter
from coilplan.optimize.core.problem import Problem
from coilplan.optimize.core.walker import PLUG
from coilplan.optimize.instance import NONE
from coilplan.optimize.instance.ways import ranges

_FURTHER_PIECES = 4000  # buckets are so short that they cut the stays into about this many further pieces
_LONGEST_BUCKET_S = 900


def charging_program(problem: Problem) -> Program:
    """Duties that have no reason to charge count with their least cost."""
    return _Writer(problem).program()


def rounding_weights(problem: Problem) -> np.ndarray:
    """What is at stake in each of the program's first columns, which a plan keeps whole.

    They are the facilities, each site's pads, the number of lanes and the number of segments.
    """
    costs, is_lane = facility_costs(problem), problem.chargers["is_lane"] != 0
    np.add.at(costs, segment_lanes_and_bits(problem)[0], problem.segment_costs)
    counts = [2 * own.sum() / max(1, len(own)) for own in (costs[: len(is_lane)][is_lane], problem.segment_costs)]
    return np.maximum(1e-3, np.r_[costs, problem.chargers["pad_cost"][~is_lane], counts])


class _Writer(ProgramWriter):
    """Stages and ways are numbered anew, as those of the duties that are kept."""

    def __init__(self, problem: Problem) -> None:
        super().__init__()
        self.problem, duties = problem, problem.duties
        lack_kwh = problem.stages["after_kwh"][duties["end_stage"] - 1] - duties["start_kwh"] + duties["end_kwh"]
        kept = (lack_kwh > 0) | (problem.ranked_prices[0] < problem.depot_price)
        self.offset += duties["least_cost"][~kept].sum()
        stages, duty_of = ranges(duties["first_stage"][kept], duties["end_stage"][kept])
        self.stages, self.duties = problem.stages[stages], duties[kept][duty_of]  # both by stage
        self.is_first, self.is_last = stages == self.duties["first_stage"], stages == self.duties["end_stage"] - 1
        ways, self.stage_of = ranges(self.stages["first_way"], self.stages["end_way"])
        self.ways, self.drains = problem.ways[ways], problem.drains[ways]
        self.is_direct = ways == self.stages["first_way"][self.stage_of]
        self.way_counts = self.stages["end_way"] - self.stages["first_way"]
        self._write_layout()
        self._write_ways()
        self._write_battery()
        self._write_stays()
        self._write_passes()

    def _write_layout(self) -> None:
        problem, chargers, decisions = self.problem, self.problem.chargers, root_decisions(self.problem)
        self.sites = sites = chargers[chargers["is_lane"] == 0]
        costs = np.r_[chargers["cost"], problem.segment_costs]
        self.built = self.columns(costs, decisions == BUILT, decisions != FORBIDDEN)
        self.pads = self.columns(sites["pad_cost"], sites["least"], sites["most"])
        # Lanes stand in for each other, so branching on how many are built can do what branching on one cannot.
        is_lane, lanes = chargers["is_lane"] != 0, segment_lanes_and_bits(problem)[0]
        own, segments = np.split(self.built, [len(chargers)])
        self.sum_of(own[is_lane])
        self.sum_of(segments)
        self._at_most(self.built[: len(sites)], self.pads, 1.0)
        self._at_most(self.pads, self.built[: len(sites)], sites["most"])
        self._at_most(segments, own[lanes], 1.0)

    def _at_most(self, columns: np.ndarray, others: np.ndarray, factors: np.ndarray | float) -> None:
        rows = self.rows(np.zeros(len(columns)))
        self.add(rows, columns, 1.0)
        self.add(rows, others, -factors)

    def _write_ways(self) -> None:
        """Each way but the direct one has a column: the share of the vehicle that takes it."""
        ways, is_direct = self.ways, self.is_direct
        costs = self.problem.consumed_price * ways["use_kwh"] + ways["distance_cost"]
        self.offset += costs[is_direct].sum()
        self.taken = np.full(len(ways), NONE)
        self.taken[~is_direct] = self.columns((costs - costs[is_direct][self.stage_of])[~is_direct], 0.0, 1.0)
        self._rows_over_ways(1.0 * ~is_direct, np.ones(len(self.stages)))
        for chargers in (ways["site"], ways["lane"]):
            needs = (chargers >= 0) & ~is_direct
            self._at_most(self.taken[needs], self.built[chargers[needs]], 1.0)

    def _rows_over_ways(self, values: np.ndarray, limits: np.ndarray, likely_price: float = 0.0) -> np.ndarray:
        """A row for each stage, which holds the value of the way that is taken."""
        direct_values, others = values[self.is_direct], ~self.is_direct
        rows = self.rows(limits - direct_values, likely_price)
        self.add(rows[self.stage_of[others]], self.taken[others], (values - direct_values[self.stage_of])[others])
        return rows

    def _write_battery(self) -> None:
        """The charge after each stage, and its limits on reaching and on leaving a site."""
        duties, later, has_choice = self.duties, ~self.is_first, self.way_counts > 1
        start_kwh, depot_price = duties["start_kwh"] * self.is_first, self.problem.depot_price
        lowest_kwh = np.where(self.is_last, duties["end_kwh"], duties["min_kwh"])
        charges = self.columns(-depot_price * self.is_last, lowest_kwh, duties["max_kwh"])
        self.offset += depot_price * start_kwh.sum()
        self.balances = self._rows_over_ways(self.ways["use_kwh"], start_kwh, max(0.0, self.problem.ranked_prices[0]))
        self.lows = self._rows_over_ways(
            self.drains["peak_kwh"][:, 0], np.where(has_choice, start_kwh - duties["min_kwh"], np.inf)
        )
        self.highs = self._rows_over_ways(
            self.drains["use_kwh"][:, 1] * (self.ways["site"] != NONE), np.where(has_choice, duties["max_kwh"], np.inf)
        )
        for rows in (self.balances, self.highs):
            self.add(rows, charges, 1.0)
        for rows in (self.balances, self.lows):
            self.add(rows[later], charges[later] - 1, -1.0)

    def _write_stays(self) -> None:
        """A column for the energy of each piece of a stay."""
        problem, ways = self.problem, self.ways
        from_s = self.stages["soonest_s"][self.stage_of] + ways["there_s"]
        to_s = self.stages["latest_s"][self.stage_of] - ways["time_s"] + ways["there_s"]
        stays = np.flatnonzero((ways["site"] != NONE) & (ways["rate_kw"] * (to_s - from_s - ways["align_s"]) > 1e-6))
        ways, stage_of, from_s, to_s = ways[stays], self.stage_of[stays], from_s[stays], to_s[stays]
        # Aligning takes at least the share of a stay that it takes of the longest one.
        kwh_per_s = ways["rate_kw"] / 3600 * (1 - ways["align_s"] / (to_s - from_s))
        steps = np.ceil((to_s - from_s).sum() / problem.step_s / _FURTHER_PIECES)
        bucket_s = float(np.clip(steps * problem.step_s, problem.step_s, max(problem.step_s, _LONGEST_BUCKET_S)))
        buckets, stay_of = ranges(np.floor(from_s / bucket_s).astype(int), np.ceil(to_s / bucket_s).astype(int))
        lengths_s = np.minimum(to_s[stay_of], (buckets + 1) * bucket_s) - np.maximum(
            from_s[stay_of], buckets * bucket_s
        )
        sites = ways["site"][stay_of]
        prices = _lowest_prices(problem, from_s, to_s, ways["site"] == PLUG)
        bought = self.columns(prices[stay_of], 0.0, lengths_s * kwh_per_s[stay_of])
        self.add(self.balances[stage_of[stay_of]], bought, -1.0)
        rows, usable_kwh = self.rows(np.zeros(len(stays))), self.duties["max_kwh"] - self.duties["min_kwh"]
        self.add(rows[stay_of], bought, 1.0)
        self.add(rows, self.taken[stays], -np.minimum(kwh_per_s * (to_s - from_s), usable_kwh[stage_of]))
        on_pad = sites != PLUG
        if problem.slots:
            self._write_pad_time(sites[on_pad], buckets[on_pad], bought[on_pad], kwh_per_s[stay_of][on_pad], bucket_s)

    def _write_pad_time(
        self, sites: np.ndarray, buckets: np.ndarray, bought: np.ndarray, kwh_per_s: np.ndarray, bucket_s: float
    ) -> None:
        (row_sites, _), row_of = _groups(sites, buckets)
        rows = self.rows(np.zeros(len(row_sites)))
        self.add(rows[row_of], bought, 1 / kwh_per_s)
        self.add(rows, self.pads[row_sites], -bucket_s)
        grid_kwh = self.sites["grid_kw"][row_sites] * self.problem.efficiency * bucket_s / 3600
        self.add(self.rows(grid_kwh)[row_of], bought, 1.0)

    def _write_passes(self) -> None:
        """A column for what each lane gives on a stage, or all lanes together if there is only one way."""
        chargers, has_choice = self.problem.chargers, self.way_counts > 1
        numbers, way_of = ranges(self.ways["first_pass"], self.ways["end_pass"])
        passes, stage_of = self.problem.passes[numbers], self.stage_of[way_of]
        (stages, _), gain_of = _groups(stage_of, passes["lane"] * has_choice[stage_of])
        segments = len(chargers) + chargers["first_segment"][passes["lane"]] + passes["segment"]
        (gains, segments, ways), offer_of = _groups(gain_of, segments, way_of)
        offers_kwh = np.bincount(offer_of, passes["offer_kwh"], len(ways))
        (best_gains, best_segments), best_of = _groups(gains, segments)
        best_kwh = np.zeros(len(best_gains))  # from one segment, on the way that gets most from it
        np.maximum.at(best_kwh, best_of, offers_kwh)
        own = self.stages[stages]
        prices = _lowest_prices(self.problem, own["soonest_s"], own["latest_s"], np.zeros(len(own), bool))
        gained = self.columns(prices, 0.0, np.bincount(best_gains, best_kwh, len(stages)))
        by_segments = self.rows(np.zeros(len(stages)))
        self.add(by_segments[best_gains], self.built[best_segments], -best_kwh)
        is_direct, direct = self.is_direct[ways], np.flatnonzero(self.is_direct)[stages]
        direct_kwh = np.bincount(gains, offers_kwh * is_direct, len(stages))
        by_ways = self.rows(np.where(has_choice[stages], direct_kwh, np.inf))
        self.add(by_ways[gains[~is_direct]], self.taken[ways[~is_direct]], -offers_kwh[~is_direct])
        others, gain_of = ranges(direct + 1, direct + self.way_counts[stages])
        self.add(by_ways[gain_of], self.taken[others], direct_kwh[gain_of])
        for rows in (by_segments, by_ways):
            self.add(rows, gained, 1.0)
        for rows in (self.balances[stages], self.lows[stages], self.highs[stages]):
            self.add(rows, gained, -1.0)


def _groups(*keys: np.ndarray) -> tuple[list[np.ndarray], np.ndarray]:
    """The distinct combinations of the keys, and the number of each entry's."""
    shifted = [key - key.min(initial=0) for key in keys]
    joined = np.ravel_multi_index(shifted, [key.max(initial=0) + 1 for key in shifted])
    _, firsts, group_of = np.unique(joined, return_index=True, return_inverse=True)
    return [key[firsts] for key in keys], group_of


def _lowest_prices(problem: Problem, from_s: np.ndarray, to_s: np.ndarray, at_plug: np.ndarray) -> np.ndarray:
    periods = problem.periods
    first = np.maximum(0, np.searchsorted(periods["start_s"], from_s, side="right") - 1)
    numbers, span_of = ranges(first, np.maximum(first + 1, np.searchsorted(periods["start_s"], to_s)))
    lowest = np.full(len(from_s), np.inf)
    np.minimum.at(
        lowest, span_of, np.where(at_plug[span_of], periods["plug_price"][numbers], periods["price"][numbers])
    )
    return lowest
