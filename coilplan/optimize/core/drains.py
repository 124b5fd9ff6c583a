"""What driving does to the charge, for the parts of all ways and for any runs of them.

A way has two parts: up to its site, or else to its end, and the rest. Part `j` of way `w` has the number `2 w + j`.
Drains are arrays whose last axis holds the fields of `DrainRow`.
"""

from typing import NamedTuple

import numpy as np

from coilplan.optimize.core.compiled import dtype_of
from coilplan.optimize.core.problem import DrainRow
from coilplan.optimize.instance import NONE, WayEnergy
from coilplan.optimize.instance.ways import ranges

USE, PEAK, TAIL, SWING = range(4)


def even(use_kwh: np.ndarray) -> np.ndarray:
    """The drains of driving in which the charge only falls, or only rises."""
    drains = np.repeat(np.maximum(use_kwh, 0.0)[:, None], 4, axis=1)
    drains[:, USE] = use_kwh
    return drains


def as_rows(drains: np.ndarray) -> np.ndarray:
    """As an array of DrainRow."""
    return np.ascontiguousarray(drains).view(dtype_of(DrainRow))[..., 0]


def running_max(values: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """The largest value so far within each group. The groups' numbers rise."""
    shifted = values + groups * (np.ptp(values) + 1)
    is_record = shifted == np.maximum.accumulate(shifted)
    return values[np.maximum.accumulate(np.where(is_record, np.arange(len(values)), 0))]


def joined(drains: np.ndarray, firsts: np.ndarray) -> np.ndarray:
    """One drain for each run of them. No run is empty, and the last goes to the end."""
    use_kwh, peak_kwh, tail_kwh, swing_kwh = drains.T
    total_kwh = np.add.reduceat(use_kwh, firsts)
    if (peak_kwh == use_kwh).all() and (tail_kwh == use_kwh).all():
        return even(total_kwh)
    run = np.repeat(np.arange(len(firsts)), np.diff(firsts, append=len(drains)))
    before_kwh = np.cumsum(use_kwh) - use_kwh
    before_kwh -= before_kwh[firsts][run]
    highs_kwh, lows_kwh = before_kwh + peak_kwh, before_kwh + use_kwh - tail_kwh
    low_before_kwh = np.r_[0.0, -running_max(-lows_kwh, run)[:-1]]
    low_before_kwh[firsts] = 0.0
    swings_kwh = np.maximum(swing_kwh, highs_kwh - low_before_kwh)
    least_kwh = np.minimum.reduceat(lows_kwh, firsts)
    return np.c_[
        total_kwh,
        np.maximum.reduceat(highs_kwh, firsts),
        total_kwh - least_kwh,
        np.maximum.reduceat(swings_kwh, firsts),
    ]


def recovery_kwh(drains: np.ndarray) -> float:
    """No less than the most by which the charge can rise from any point of this driving to a later one."""
    use_kwh, peak_kwh, tail_kwh, _ = drains.T
    after_kwh = np.cumsum(use_kwh)
    if (np.maximum(peak_kwh, tail_kwh) < use_kwh + 1e-9).all():
        return 0.0
    return float((np.maximum.accumulate(after_kwh - use_kwh + peak_kwh) - after_kwh + tail_kwh).max())


class Chained(NamedTuple):
    """Runs of parts."""

    whole: np.ndarray  # the drain of each run
    passes: np.ndarray  # those that lie on them, as in `WayTable.passes`
    pass_parts: np.ndarray  # for each, the place of its part among the given ones
    between: np.ndarray  # the drains before each pass of a run and after its last, run after run


class PartDrains:
    """The drains of all parts for one vehicle."""

    def __init__(self, energy: WayEnergy) -> None:
        ways, passes = energy.ways, energy.ways.passes
        count, way = len(ways.link), ways.pass_way
        has_site = ways.site != NONE
        is_back = has_site[way] & (passes.at_m >= ways.there_m[way]) & (passes.at_s >= ways.there_s[way])
        pass_parts = 2 * way + is_back
        self.first_pass = np.searchsorted(pass_parts, np.arange(2 * count + 1))
        self.at_kwh = energy.used_kwh(way, passes.at_m, passes.at_s)
        ends_kwh = energy.used_kwh(way, passes.at_m + passes.length_m, passes.at_s + passes.time_s)
        self.pass_kwh = ends_kwh - self.at_kwh
        there_m = np.where(has_site, ways.there_m, ways.length_m)
        there_kwh = np.where(has_site, energy.used_kwh(np.arange(count), there_m, ways.there_s), energy.use_kwh)
        # Each piece runs from the start of a part or the end of a pass, to the start of a pass or the end of a part.
        first_piece, before_pass = self.first_pass + np.arange(2 * count + 1), np.arange(len(way)) + pass_parts
        starts, ends = np.zeros((2, first_piece[-1], 2))  # (metres, kWh)
        sites = np.c_[there_m, there_kwh]
        starts[first_piece[1:-1:2]] = ends[first_piece[1:-1:2] - 1] = sites
        ends[first_piece[2::2] - 1] = np.c_[ways.length_m, energy.use_kwh]
        ends[before_pass] = np.c_[passes.at_m, self.at_kwh]
        starts[before_pass + 1] = np.c_[passes.at_m + passes.length_m, ends_kwh]
        self.between = _pieces(energy, np.repeat(np.arange(count), np.diff(first_piece[::2])), starts, ends)
        in_order = np.insert(self.between, before_pass + 1, even(self.pass_kwh), axis=0)
        self.whole = joined(in_order, (first_piece + self.first_pass)[:-1])
        self.whole[:, USE] = np.c_[there_kwh, energy.use_kwh - there_kwh].ravel()
        self._only_falls = not len(energy.turns[1]) and bool((in_order > -1e-9).all())

    def chained(self, parts: np.ndarray, firsts: np.ndarray, with_passes: bool = True) -> Chained:
        """For the runs of `parts` that start at `firsts`."""
        whole = self._joined(self.whole, parts, firsts)
        passes, pass_parts = ranges(self.first_pass[parts], self.first_pass[parts + with_passes])
        if not len(passes):
            return Chained(whole, passes, pass_parts, whole)
        pieces, owners = ranges(self.first_pass[parts] + parts, self.first_pass[parts + 1] + parts + 1)
        begins = np.r_[True, owners[1:] == owners[:-1]]  # after a pass
        begins[np.searchsorted(owners, firsts)] = True
        return Chained(whole, passes, pass_parts, self._joined(self.between, pieces, np.flatnonzero(begins)))

    def _joined(self, drains: np.ndarray, chosen: np.ndarray, firsts: np.ndarray) -> np.ndarray:
        if self._only_falls:
            return even(np.add.reduceat(drains[:, USE][chosen], firsts))
        return joined(drains.take(chosen, axis=0), firsts)


def _pieces(energy: WayEnergy, ways: np.ndarray, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """The drains between two places on each of these ways, over the summits and dips that lie there."""
    first_turn, turns_m, turns_kwh = energy.turns
    if not len(turns_m):
        return even(ends[:, 1] - starts[:, 1])
    turns, piece = ranges(first_turn[ways], first_turn[ways + 1])
    inside = (starts[piece, 0] < turns_m[turns]) & (turns_m[turns] <= ends[piece, 0])
    turns, piece = turns[inside], piece[inside]
    from_kwh = np.insert(starts[:, 1], piece + 1, turns_kwh[turns])
    to_kwh = np.insert(ends[:, 1], piece, turns_kwh[turns])
    return joined(even(to_kwh - from_kwh), np.arange(len(ways)) + np.searchsorted(piece, np.arange(len(ways))))
