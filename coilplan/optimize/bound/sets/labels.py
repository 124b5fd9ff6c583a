"""The labels with which pricing drives a relaxed duty, and the bounds on what they have yet to pay."""

import numpy as np

from coilplan.optimize.bound.sets.outlook import PLAIN, TOLLED, Outlook
from coilplan.optimize.bound.sets.uses import BUCKETS, Course, UseRow
from coilplan.optimize.core.compiled import inlined, kernel
from coilplan.optimize.core.problem import TINY_S, StageRow

_SLACK_S = 10 * TINY_S

Refunds = tuple[float, float, float]  # the fees in each view, and the tolls


class LabelRow:
    """Paths up to a position. None is cheaper or earlier, and all have a supply within the range."""

    low_kwh: float
    high_kwh: float
    cost: float  # with the base cost and the shares
    time_s: float
    position: int
    next: int  # among starts: the node's next one, or NONE
    bucket: int  # among the labels of a position: that of `high_kwh`


@kernel
def extend(label: LabelRow, use: UseRow, stage: StageRow, step_s: float, result: LabelRow) -> bool:
    """Whether the use can follow the label; if so, write where it leads."""
    spare_s = stage.latest_s + _SLACK_S - label.time_s - use.time_s
    low_kwh, high_kwh = max(label.low_kwh, use.low_kwh), min(label.high_kwh, use.high_kwh)
    if spare_s < 0 or low_kwh > high_kwh:
        return False
    if use.step_kwh > 0:
        high_kwh += np.floor(spare_s / step_s) * use.step_kwh
    result.low_kwh = low_kwh + use.rise_kwh
    result.high_kwh = min(high_kwh + use.rise_kwh, use.top_kwh)
    result.cost = label.cost + use.cost
    result.time_s = max(stage.earliest_s, label.time_s + use.time_s)
    result.position = label.position + 1
    return result.low_kwh <= result.high_kwh


@kernel
def extend_directly(label: LabelRow, time_s: float, stage: StageRow, result: LabelRow) -> bool:
    """Whether the direct way, which takes `time_s`, can follow the label; if so, write where it leads."""
    result.low_kwh, result.high_kwh, result.cost = label.low_kwh, label.high_kwh, label.cost
    result.time_s = max(stage.earliest_s, label.time_s + time_s)
    result.position = label.position + 1
    return label.time_s + time_s <= stage.latest_s + _SLACK_S


@kernel
def _buckets(course: Course, label: LabelRow) -> tuple[int, int]:
    """The first and the last that the label touches."""
    offset = course.first_buckets[label.position]
    first = int(np.floor(label.low_kwh / course.bucket_kwh)) - offset
    return max(0, first), min(int(np.floor(label.high_kwh / course.bucket_kwh)) - offset, BUCKETS - 1)


@inlined
def refunds_of(outlook: Outlook, tables: np.ndarray, position: int) -> Refunds:
    """What the tables may count again for variants that are paid for."""
    plain_fees = tolled_fees = tolls = 0.0
    for table in tables:
        if outlook.last_position[table] >= position:
            plain_fees += outlook.fees[PLAIN, table]
            tolled_fees += outlook.fees[TOLLED, table]
            tolls += outlook.tolls_left[TOLLED, table, position]
    return plain_fees, tolled_fees, tolls


@inlined
def to_go(course: Course, outlook: Outlook, label: LabelRow, table: int, refunds: Refunds) -> float:
    """A bound on the rest of the duty, when the table's variant and those in `refunds` are paid for."""
    position = label.position
    own = refunds[0], refunds[1], refunds[2] + outlook.tolls_left[TOLLED, table, position]
    return _least(outlook.free[:, position], outlook.paid[:, table, position], _buckets(course, label), own)


@inlined
def to_go_by_new_variant(course: Course, outlook: Outlook, label: LabelRow, refunds: Refunds) -> float:
    """A bound on the rest of the duty, if the next stage uses a variant that is not paid for."""
    free, paying = outlook.next_free[:, label.position], outlook.next_paying[:, label.position]
    return _least(free, paying, _buckets(course, label), refunds)


@inlined
def _least(free: np.ndarray, paying: np.ndarray, buckets: tuple[int, int], refunds: Refunds) -> float:
    least = np.inf
    for bucket in range(buckets[0], buckets[1] + 1):
        plain = max(free[PLAIN, bucket], paying[PLAIN, bucket] - refunds[0])
        tolled = max(free[TOLLED, bucket], paying[TOLLED, bucket] - refunds[1]) - refunds[2]
        least = min(least, max(plain, tolled))
    return least


@kernel
def merge_last(course: Course, labels: np.ndarray, count: int) -> int:
    """Take `labels[count]` in, keeping one label for each top bucket; return the new count."""
    new = labels[count]
    new.bucket = _buckets(course, new)[1]
    if new.bucket < 0:
        return count
    for label in labels[:count]:
        if label.bucket == new.bucket:
            label.low_kwh, label.high_kwh = min(label.low_kwh, new.low_kwh), max(label.high_kwh, new.high_kwh)
            label.cost, label.time_s = min(label.cost, new.cost), min(label.time_s, new.time_s)
            return count
    return count + 1
