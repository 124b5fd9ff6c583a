"""Lower bounds on the rest of a duty that count its shares, by position and bucket of supply. They ignore time.

A duty pays a variant's share once, however often it charges there, so an exact table would need a row for every set
of variants. These tables know of one variant that is paid for. Of any further one they assume that it will be used
again, so its share comes off the bound. That is too kind to paths over many weak lanes, so there are two views, and
the higher bound counts. In the plain one every share is such a *fee*. In the other, a lane's share is split into
*tolls* on its passes.
"""

from typing import NamedTuple

import numpy as np

from coilplan.optimize.bound.sets.uses import BUCKETS, SLACK_KWH, Course, UseRow
from coilplan.optimize.core.compiled import entry, kernel, records
from coilplan.optimize.instance import NONE

PLAIN, TOLLED = VIEWS = 0, 1


class Outlook(NamedTuple):
    """The tables of the duty being priced, and the uses that are cheap enough to matter."""

    free: np.ndarray  # [view, position, bucket]: the cost to go with tolls, but without fees
    paid: np.ndarray  # [view, table, position, bucket]: with all fees but that of the table's variant
    next_free: np.ndarray  # [view, position, bucket]: if this stage has a use, with the fee of that use alone
    next_paying: np.ndarray  # and with all fees
    fees: np.ndarray  # [view, table]
    tolls_left: np.ndarray  # [view, table, position]: of the uses from there on
    uses: np.ndarray  # of UseRow, from the last position to the first
    end_uses: np.ndarray  # of each position; they begin where those of the next position end
    first_use: np.ndarray  # [table, position] in `uses`, or NONE
    last_position: np.ndarray  # of each table: where its last use is, or NONE
    rows: np.ndarray  # [view, bucket]; scratch


def new_outlook(courses: list[Course]) -> Outlook:
    """Room for any of these duties."""
    views, positions = len(VIEWS), max(len(course.first_uses) for course in courses)
    tables = max(len(course.table_variants) for course in courses)
    return Outlook(
        free=np.zeros((views, positions, BUCKETS)),
        paid=np.zeros((views, tables, positions, BUCKETS)),
        next_free=np.zeros((views, positions, BUCKETS)),
        next_paying=np.zeros((views, positions, BUCKETS)),
        fees=np.zeros((views, tables)),
        tolls_left=np.zeros((views, tables, positions)),
        uses=records(UseRow, max(len(course.uses) for course in courses)),
        end_uses=np.zeros(positions, np.int64),
        first_use=np.zeros((tables, positions), np.int64),
        last_position=np.zeros(tables, np.int64),
        rows=np.zeros((views, BUCKETS)),
    )


def fill_outlook(course: Course, shares: np.ndarray, limit: float, outlook: Outlook) -> int:
    """Prepare for the paths that may cost less than `limit`, and return the effort. An infinite share forbids."""
    uses, own_shares = course.uses, shares[course.table_variants]
    tables, count = uses["table"], len(own_shares)
    # A lane's share is split by what each pass would save, if energy were worth all that the limit leaves for it.
    kwh_value = (limit - course.base_cost) / course.lacking_kwh
    savings = np.maximum(0.0, kwh_value * uses["rise_kwh"] - uses["cost"])
    totals = np.bincount(tables, savings * (uses["step_kwh"] == 0), count)
    is_tolled = (totals > 0) & (own_shares < np.inf)
    tolls = np.zeros((len(VIEWS), len(uses)))
    tolls[TOLLED] = savings * np.divide(own_shares, totals, out=np.zeros(count), where=is_tolled)[tables]
    outlook.fees[:, :count] = own_shares, np.where(is_tolled, 0.0, own_shares)
    return _fill_tables(course, tolls, limit, outlook)


@entry
def _fill_tables(course: Course, tolls: np.ndarray, limit: float, outlook: Outlook) -> int:
    end = len(course.first_uses) - 1
    count = effort = 0
    _fill_end(course, outlook)
    for position in range(end - 1, -1, -1):
        _start_position(course, position, outlook)
        for index in range(course.first_uses[position], course.first_uses[position + 1]):
            use = course.uses[index]
            spare = limit - course.base_cost + course.savings[position] - outlook.fees[PLAIN, use.table]
            is_cheap = use.cost - (course.savings[end] - course.savings[position + 1]) < spare
            for view in VIEWS:
                if is_cheap:
                    effort += 10
                    later, refund = outlook.paid[view, use.table], outlook.tolls_left[view, use.table, position + 1]
                    is_cheap = _look_through(use, later[position + 1], spare + refund, outlook.rows[view])
            if not is_cheap:
                continue
            for view in VIEWS:
                row, toll, fee = outlook.rows[view], tolls[view, index], outlook.fees[view, use.table]
                outlook.tolls_left[view, use.table, position] += toll
                _lower(outlook.paid[view, use.table, position], row, toll, use)
                _lower(outlook.next_paying[view, position], row, toll + fee, use)
                _look_through(use, outlook.free[view, position + 1], spare, row)
                _lower(outlook.free[view, position], row, toll, use)
                _lower(outlook.next_free[view, position], row, toll + fee, use)
            if outlook.first_use[use.table, position] == NONE:
                outlook.first_use[use.table, position] = count
            outlook.last_position[use.table] = max(outlook.last_position[use.table], position)
            outlook.uses[count] = use
            count += 1
        outlook.end_uses[position] = count
        effort += _admit_other_variants(course, position, outlook)
    return effort + 40 * count


@kernel
def _fill_end(course: Course, outlook: Outlook) -> None:
    end = len(course.first_uses) - 1
    outlook.end_uses[end] = 0
    for table in range(len(course.table_variants)):
        outlook.last_position[table] = NONE
    for view in VIEWS:
        free = outlook.free[view, end]
        for bucket in range(BUCKETS):
            left_kwh = (course.first_buckets[end] + bucket) * course.bucket_kwh - course.needed_kwh
            free[bucket] = course.price * max(0.0, left_kwh) if left_kwh + course.bucket_kwh >= -SLACK_KWH else np.inf
        for table in range(len(course.table_variants)):
            outlook.tolls_left[view, table, end] = 0.0
            _drive_directly(free, 0, outlook.paid[view, table, end])


@kernel
def _start_position(course: Course, position: int, outlook: Outlook) -> None:
    """Fill its rows as if the stage had no uses."""
    shift = course.first_buckets[position + 1] - course.first_buckets[position]
    for view in VIEWS:
        _drive_directly(outlook.free[view, position + 1], shift, outlook.free[view, position])
        for bucket in range(BUCKETS):
            outlook.next_free[view, position, bucket] = outlook.next_paying[view, position, bucket] = np.inf
        for table in range(len(course.table_variants)):
            outlook.first_use[table, position] = NONE
            outlook.tolls_left[view, table, position] = outlook.tolls_left[view, table, position + 1]
            if outlook.fees[view, table] < np.inf:
                _drive_directly(outlook.paid[view, table, position + 1], shift, outlook.paid[view, table, position])


@kernel
def _admit_other_variants(course: Course, position: int, outlook: Outlook) -> int:
    """Let the stage's use be of another variant than the one that is paid for; return the effort."""
    effort = 0
    for view in VIEWS:
        next_free, next_paying = outlook.next_free[view, position], outlook.next_paying[view, position]
        for table in range(len(course.table_variants)):
            if outlook.fees[view, table] < np.inf:
                effort += 10
                paid = outlook.paid[view, table, position]
                refund = outlook.fees[view, table] if outlook.last_position[table] > position else 0.0
                for bucket in range(BUCKETS):
                    paid[bucket] = min(paid[bucket], max(next_free[bucket], next_paying[bucket] - refund))
    return effort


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
