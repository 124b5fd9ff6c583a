"""The arrays in which one walker tries a change."""

from typing import NamedTuple

import numpy as np

from coilplan.optimize.core.compiled import random_state, records
from coilplan.optimize.fleet.problem import FleetProblem
from coilplan.optimize.fleet.search.state import StayRow

MAX_DRAFTS = 4
BEAM = 12
OPERATORS = ("swap_tails", "rotate_tails", "swap_runs", "open_vehicle", "equip", "share_pad")
SWAP_TAILS, ROTATE_TAILS, SWAP_RUNS, OPEN_VEHICLE, EQUIP, SHARE_PAD = range(len(OPERATORS))


class DraftRow:
    """A duty that a change would make."""

    jobs: int  # how many
    gaps: int
    may_visit: bool  # some gap is long enough for a depot visit
    inner_cost: float  # the least, without its first and last gap
    variant: int  # the one to try first, and then the best
    base: int
    score: float  # cost plus penalty, or a lower bound on that
    cost: float
    detour_cost: float
    short_kwh: float


class GapRow:
    """A gap of a draft, with the task that follows it."""

    link: int  # to go straight on, or NONE
    from_s: float
    to_s: float
    from_place: int
    to_place: int
    may_visit: bool
    stay: int  # its row in `State.stays`
    stretch: int  # of the task; NONE after the last
    task_end_s: float
    task_kwh: float
    task_cost: float
    visit_cost: float  # at the base at hand, or infinity
    rest_cost: float  # the least of all that follows the task
    rest_kwh: float
    there_kwh: float  # on the way that gives most: to the charger,
    gain_kwh: float  # from it,
    back_kwh: float  # and on to the end of the task
    chosen: int  # the label that the best path has here
    spare_kwh: float  # what its stay could still give
    bought_kwh: float
    price: float  # of a kWh there, beyond the depot's
    rank: float  # the lowest is bought first


class LabelRow:
    """A way to get through a gap and its task, charging all that fits."""

    score: float
    charge_kwh: float
    parent: int
    site: int  # as in StayRow
    from_s: float  # a pad or the plug is free in this time
    to_s: float
    way: int  # in `FleetProblem.ways`; for a depot visit, the one to the depot
    way_out: int  # from the depot; NONE without a visit
    there_kwh: float  # used on the way to the charger
    back_kwh: float  # and from it to the task
    rate_kw: float
    gain_kwh: float  # the most that the stay gives
    cost: float  # of the gap alone


class ControlRow:
    temperature: float
    penalty: float  # for each kWh that a vehicle lacks
    least_short_kwh: float  # added to any lack, so that a small one is not nearly free
    vehicle_surcharge: float  # on each vehicle, where duties are to be cut only if they must
    cut_cost: float  # for each cut of a block, so that none is cut for nothing
    tie_cost: float  # for a duty that has no charge in hand; far less for one that has some
    has_chargers: bool
    left_out_cost: float
    may_leave_out: bool  # otherwise jobs that are left out stay so, and no others are
    focus_share: float  # of the moves, which start at a job in `Work.focus`
    focus_count: int
    focus_on_changed: bool  # besides vehicles that lack energy
    opening_kwh: float  # a vehicle that lacks some energy, but less than this, hands no jobs to a further one
    idle_share: float  # of moves on a vehicle that lacks energy, which are priced though they promise no gain
    drafts: int
    replaced: int  # entries in use in `Work.replaced`


class Work(NamedTuple):
    """One walker's workspace."""

    control: np.ndarray  # one ControlRow
    drafts: np.ndarray  # of DraftRow
    replaced: np.ndarray  # the vehicles whose jobs the drafts take over
    jobs: np.ndarray  # [draft, place in it]
    gaps: np.ndarray  # [draft, gap] of GapRow
    stays: np.ndarray  # [draft, gap] of StayRow: the best found
    labels: np.ndarray  # [gap + 1, label] of LabelRow
    options: np.ndarray  # two of LabelRow, without a score
    offers: np.ndarray  # gaps with spare energy, best first
    last_slots: np.ndarray  # [site]: the end of the latest stay there of the vehicle being booked
    focus: np.ndarray  # vehicles, some of them out of date
    tried: np.ndarray  # by operator
    accepted: np.ndarray
    random: np.ndarray


def new_work(problem: FleetProblem, seed: int, stream: int) -> Work:
    """Each `stream` of a seed has random numbers of its own."""
    gaps = len(problem.tasks) + 1
    return Work(
        control=records(ControlRow, 2),  # the second row keeps other threads' data off this cache line
        drafts=records(DraftRow, MAX_DRAFTS),
        replaced=np.zeros(MAX_DRAFTS, np.int64),
        jobs=np.zeros((MAX_DRAFTS, len(problem.jobs)), np.int64),
        gaps=records(GapRow, MAX_DRAFTS * gaps).reshape(MAX_DRAFTS, gaps),
        stays=records(StayRow, MAX_DRAFTS * gaps).reshape(MAX_DRAFTS, gaps),
        labels=records(LabelRow, (gaps + 1) * BEAM).reshape(-1, BEAM),
        options=records(LabelRow, 2),
        offers=np.zeros(gaps, np.int64),
        last_slots=np.zeros(len(problem.powers), np.int64),
        focus=np.zeros(4 * len(problem.jobs) + 64, np.int64),
        tried=np.zeros(len(OPERATORS), np.int64),
        accepted=np.zeros(len(OPERATORS), np.int64),
        random=random_state(seed, stream),
    )
