"""Lower bounds on the rest of a duty that count its shares, by position and bucket of supply. They ignore time.

A duty pays a variant's share once, however often it charges there, so an exact table would need a row for every set
of variants. These tables know of one variant that is paid for. Of any further one they assume that it will be used
again, so its share comes off the bound.
"""

from typing import NamedTuple

import numpy as np

from coilplan.optimize.bound.sets.uses import BUCKETS, SLACK_KWH, Course, UseRow
from coilplan.optimize.core.compiled import entry, kernel, records
from coilplan.optimize.instance import NONE


class Outlook(NamedTuple):
    """The tables of the duty being priced, and the uses that are cheap enough to matter."""

    free: np.ndarray  # [position, bucket]: the cost to go without any shares
    paid: np.ndarray  # [table, position, bucket]: with all shares but that of the table's variant
    next_free: np.ndarray  # [position, bucket]: if this stage has a use, with the share of that use alone
    next_paying: np.ndarray  # and with all shares
    uses: np.ndarray  # of UseRow, from the last position to the first
    end_uses: np.ndarray  # of each position; they begin where those of the next position end
    first_use: np.ndarray  # [table, position] in `uses`, or NONE
    last_position: np.ndarray  # of each table: where its last use is, or NONE
    row: np.ndarray  # of each bucket; scratch


def new_outlook(courses: list[Course]) -> Outlook:
    """Room for any of these duties."""
    positions = max(len(course.first_uses) for course in courses)
    tables = max(len(course.table_variants) for course in courses)
    return Outlook(
        free=np.zeros((positions, BUCKETS)),
        paid=np.zeros((tables, positions, BUCKETS)),
        next_free=np.zeros((positions, BUCKETS)),
        next_paying=np.zeros((positions, BUCKETS)),
        uses=records(UseRow, max(len(course.uses) for course in courses)),
        end_uses=np.zeros(positions, np.int64),
        first_use=np.zeros((tables, positions), np.int64),
        last_position=np.zeros(tables, np.int64),
        row=np.zeros(BUCKETS),
    )


@entry
def fill_outlook(course: Course, shares: np.ndarray, limit: float, outlook: Outlook) -> int:
    """Work backwards over the paths that may cost less than `limit`; return the effort. An infinite share forbids."""
    end = len(course.first_uses) - 1
    row, count, effort = outlook.row, 0, 0
    for bucket in range(BUCKETS):
        left_kwh = (course.first_buckets[end] + bucket) * course.bucket_kwh - course.needed_kwh
        is_enough = left_kwh + course.bucket_kwh >= -SLACK_KWH
        outlook.free[end, bucket] = course.price * max(0.0, left_kwh) if is_enough else np.inf
    for table in range(len(course.table_variants)):
        outlook.last_position[table] = NONE
        for bucket in range(BUCKETS):
            outlook.paid[table, end, bucket] = outlook.free[end, bucket]
    outlook.end_uses[end] = 0
    for position in range(end - 1, -1, -1):
        shift = course.first_buckets[position + 1] - course.first_buckets[position]
        free, next_free, next_paying = outlook.free[position], outlook.next_free[position], outlook.next_paying[position]
        _drive_directly(outlook.free[position + 1], shift, free)
        for bucket in range(BUCKETS):
            next_free[bucket] = next_paying[bucket] = np.inf
        for table in range(len(course.table_variants)):
            outlook.first_use[table, position] = NONE
            if shares[course.table_variants[table]] < np.inf:
                _drive_directly(outlook.paid[table, position + 1], shift, outlook.paid[table, position])
        for use in course.uses[course.first_uses[position] : course.first_uses[position + 1]]:
            share = shares[use.variant]
            spare = limit - course.base_cost + course.savings[position] - share
            if not use.cost - (course.savings[end] - course.savings[position + 1]) < spare:
                continue
            effort += 20
            if not _look_through(use, outlook.paid[use.table, position + 1], spare, row):
                continue
            _lower(outlook.paid[use.table, position], row, 0.0, use)
            _lower(next_paying, row, share, use)
            _look_through(use, outlook.free[position + 1], spare, row)
            _lower(free, row, 0.0, use)
            _lower(next_free, row, share, use)
            if outlook.first_use[use.table, position] == NONE:
                outlook.first_use[use.table, position] = count
            outlook.last_position[use.table] = max(outlook.last_position[use.table], position)
            outlook.uses[count] = use
            count += 1
        outlook.end_uses[position] = count
        for table in range(len(course.table_variants)):
            share = shares[course.table_variants[table]]
            if share < np.inf:  # or else the stage's use is of another variant
                effort += 10
                paid = outlook.paid[table, position]
                refund = share if outlook.last_position[table] > position else 0.0
                for bucket in range(BUCKETS):
                    paid[bucket] = min(paid[bucket], max(next_free[bucket], next_paying[bucket] - refund))
    return effort + 20 * count


@kernel
def _drive_directly(later: np.ndarray, shift: int, row: np.ndarray) -> None:
    for bucket in range(min(shift, BUCKETS)):
        row[bucket] = np.inf
    kept = row[shift:]
    for bucket in range(len(kept)):
        kept[bucket] = later[bucket]


@kernel
def _look_through(use: UseRow, later: np.ndarray, spare: float, row: np.ndarray) -> bool:
    """Write the cost to go by this use into its buckets of `row`; say whether any is below `spare`."""
    own, cheap = row[use.first_bucket : max(0, use.end_bucket)], 0
    if use.step_kwh == 0:
        reached = later[use.first_bucket + use.shift :]
        for bucket in range(len(own)):
            own[bucket] = use.cost + min(reached[bucket], reached[bucket + 1])
            cheap += own[bucket] < spare
        return cheap > 0
    least, seen = np.inf, 0  # a shorter stay leads to a lower bucket
    for bucket in range(len(own)):
        while seen <= min(use.first_bucket + bucket + use.shift + 1, use.top_bucket):
            least = min(least, later[seen])
            seen += 1
        own[bucket] = use.cost + least
    return use.cost + least < spare


@kernel
def _lower(target: np.ndarray, row: np.ndarray, share: float, use: UseRow) -> None:
    own, costs = target[use.first_bucket : max(0, use.end_bucket)], row[use.first_bucket :]
    for bucket in range(len(own)):
        own[bucket] = min(own[bucket], costs[bucket] + share)
