"""The times in which each vehicle can stand at a site without being late, as the table that bids are made from."""

from typing import NamedTuple

import numpy as np

from coilplan.optimize.core.compiled import records
from coilplan.optimize.core.problem import TINY_S, Problem
from coilplan.optimize.core.walker import PLUG
from coilplan.optimize.instance import NONE


class WindowRow:
    """A way with a stay, or the direct way of a stage."""

    site: int
    first_slot: int
    end_slot: int
    slot_kwh: float  # what a whole slot gives
    align_kwh: float  # what each stay loses
    head_kwh: float  # what the first slot lacks, because the vehicle arrives within it
    tail_kwh: float  # and the last
    detour_kwh: float
    cost: float  # of the detour, with its energy
    ceiling_kwh: float  # a stay charges no higher
    rest_kwh: float  # what the duty uses after this stage, driving directly
    there_use_kwh: float  # as in DrainRow, up to the site or else to the end
    there_peak_kwh: float
    there_tail_kwh: float
    back_use_kwh: float  # and for the rest
    back_peak_kwh: float
    back_tail_kwh: float
    way: int
    from_s: float
    to_s: float


class BidderRow:
    """The fields of DutyRow that bids need."""

    first_stage: int
    end_stage: int
    start_kwh: float
    min_kwh: float
    max_kwh: float
    end_kwh: float
    failed: bool  # its last try found no bids


class Windows(NamedTuple):
    rows: np.ndarray  # of WindowRow, stage after stage and the direct way first
    firsts: np.ndarray  # the first row of each stage, and then the number of rows
    bidders: np.ndarray  # of BidderRow, one for each duty


def new_windows(problem: Problem) -> Windows:
    """Plugs have the number after the last site."""
    duties, stages, ways, step_s = problem.duties, problem.stages, problem.ways, problem.step_s
    stage_of, direct = ways["stage"], stages["first_way"][ways["stage"]]
    from_s = _starts_s(problem)[stage_of] + ways["there_s"]
    to_s = stages["earliest_s"][stage_of] - ways["time_s"] + ways["there_s"]
    is_direct = direct == np.arange(len(ways))
    duty_of = np.searchsorted(duties["end_stage"], stage_of, side="right")
    can_stay = (ways["site"] != NONE) & (ways["rate_kw"] > 0) & (ways["lane"] == NONE)
    can_stay &= to_s > from_s + ways["align_s"] + 2 * TINY_S
    # A plan names only the site, which to the replay means the first way by it.
    keys = np.where(ways["lane"] == NONE, stage_of * (len(problem.chargers) + 2) + ways["site"] - PLUG, NONE)
    can_stay[np.setdiff1d(np.arange(len(ways)), np.unique(keys, return_index=True)[1])] = False
    kept = np.flatnonzero(is_direct | can_stay)
    own, duty_of, from_s, to_s = ways[kept], duty_of[kept], from_s[kept], to_s[kept]
    rows, kwh_per_s = records(WindowRow, len(kept)), own["rate_kw"] / 3600
    rows["way"], rows["from_s"], rows["to_s"] = kept, from_s, to_s
    rows["site"] = np.where(own["site"] == PLUG, np.count_nonzero(problem.chargers["is_lane"] == 0), own["site"])
    rows["first_slot"] = (from_s - problem.first_slot_s + TINY_S) // step_s
    rows["end_slot"] = (to_s - problem.first_slot_s - TINY_S) // step_s + 1
    rows["slot_kwh"], rows["align_kwh"] = kwh_per_s * step_s, kwh_per_s * own["align_s"]
    rows["head_kwh"] = kwh_per_s * np.maximum(0.0, from_s - problem.first_slot_s - rows["first_slot"] * step_s)
    rows["tail_kwh"] = kwh_per_s * np.maximum(0.0, problem.first_slot_s + rows["end_slot"] * step_s - to_s)
    rows["detour_kwh"] = own["use_kwh"] - ways["use_kwh"][direct[kept]]
    kwh_price = problem.consumed_price + problem.ranked_prices[0]
    rows["cost"] = np.maximum(0.0, own["distance_cost"] + kwh_price * rows["detour_kwh"])
    rows["ceiling_kwh"] = duties["max_kwh"][duty_of] - own["headroom_kwh"]
    rows["rest_kwh"] = stages["after_kwh"][duties["end_stage"] - 1][duty_of] - stages["after_kwh"][own["stage"]]
    for field in ("use_kwh", "peak_kwh", "tail_kwh"):
        rows[f"there_{field}"], rows[f"back_{field}"] = problem.drains[field][kept].T
    too_steep = problem.drains["swing_kwh"][kept].max(axis=1) > (duties["max_kwh"] - duties["min_kwh"])[duty_of]
    rows["there_peak_kwh"] += too_steep * duties["max_kwh"][duty_of]  # so that no battery lasts
    bidders = records(BidderRow, len(duties))
    for field in ("first_stage", "end_stage", "start_kwh", "min_kwh", "max_kwh", "end_kwh"):
        bidders[field] = duties[field]
    return Windows(rows, np.r_[np.flatnonzero(is_direct[kept]), len(kept)], bidders)


def _starts_s(problem: Problem) -> np.ndarray:
    """When each stage starts, if all are driven directly."""
    stages, starts_s = problem.stages, np.zeros(len(problem.stages))
    times_s = problem.ways["time_s"][stages["first_way"]]
    for first, end, start_s in problem.duties[["first_stage", "end_stage", "start_s"]].tolist():
        driven_s = np.r_[0.0, np.cumsum(times_s[first : end - 1])]
        earliest_s = np.r_[start_s, stages["earliest_s"][first : end - 1]]
        starts_s[first:end] = driven_s + np.maximum.accumulate(earliest_s - driven_s)
    return starts_s
