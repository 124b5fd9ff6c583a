"""Mend the times of one trip: zeros for blanks, midnight, times out of order, and blanks at its ends."""

import bisect
from collections.abc import Iterator

import numpy as np

from coilplan.clock import DAY_S
from coilplan.geo.plane import straight_along_m

_ASSUMED_KMH = 15
_SLIP_S = 120  # a time that runs back no further is mere rounding
_LONGEST_LEG_S = 2 * 3600  # for a time that may be a zero or a typo, beyond what the distance needs at walking pace
_WALKING_MS = 1.5
_TO_MIDNIGHT_S = 1800  # a zero that is farther from its neighbours is a blank

ZEROS = "00:00:00 where a time is left open. It is read as blank"
MIDNIGHT = "times that start again after midnight. They are read as 24:00 and later"
BACKWARDS = "a time out of order. It is not believed, and is spread by distance"
SEQUENCE = "a stop_sequence that both its times and its way contradict. Its stops are taken in the order of their times"
STRAY_END = "a first or last time that lies hours from the others. It is not believed"
BLANK_END = (
    "no time at the first or last stop. It is assumed from the trip's own pace, "
    f"or else from {_ASSUMED_KMH} km/h in straight lines"
)


def is_regular(times_s: np.ndarray) -> bool:
    """Whether `mend` has nothing to do; a quick test, since that holds for nearly all trips."""
    steps_s = np.diff(times_s[~np.isnan(times_s)])
    return not np.isnan(times_s[0, 0] + times_s[-1, 0]) and steps_s.min() >= 0 and steps_s.max() < _TO_MIDNIGHT_S


def order_by_time(times_s: np.ndarray, lonlats: np.ndarray) -> np.ndarray | None:
    """The order of the rows by their times, if all have one and that way is clearly shorter."""
    order = np.argsort(times_s[:, 0], kind="stable")
    is_shorter = straight_along_m(lonlats[order])[-1] < 0.97 * straight_along_m(lonlats)[-1] - 200
    return order if is_shorter and (times_s > 0).all() and np.ptp(times_s) < DAY_S / 2 else None


def mend(times_s: np.ndarray, lonlats: np.ndarray) -> Iterator[tuple[str, int]]:
    """Change the (arrival, departure) rows in place. Yields each kind of fault with the first row that has it."""
    along_m, blank_ends = straight_along_m(lonlats), [at for at in (0, len(times_s) - 1) if np.isnan(times_s[at, 0])]
    if len(zeros := _zeros(times_s)):
        times_s.reshape(-1)[zeros] = np.nan
        yield ZEROS, zeros[0] // 2
    flat = times_s.reshape(-1)
    given = np.flatnonzero(~np.isnan(flat))
    steps_s = np.diff(flat[given], prepend=flat[given[0]])
    wraps = (steps_s < -DAY_S / 2) & (steps_s + DAY_S < _slowest_s(np.diff(along_m[given // 2], prepend=0)))
    if wraps.any():
        flat[given] += DAY_S * np.cumsum(wraps)
        yield MIDNIGHT, given[wraps.argmax()] // 2
    highest_s = np.maximum.accumulate(flat[given])
    if (behind_s := highest_s - flat[given]).max() > _SLIP_S:
        wrong = np.setdiff1d(given, given[_longest_ordered(flat[given])])
        flat[wrong] = np.nan
        yield BACKWARDS, wrong[0] // 2
    elif behind_s.any():
        flat[given] = highest_s
        yield BACKWARDS, given[behind_s.argmax()] // 2
    times_s[:] = np.where(np.isnan(times_s), times_s[:, ::-1], times_s)
    timed = np.flatnonzero(~np.isnan(times_s[:, 0]))
    for end, inner in ((timed[0], timed[1]), (timed[-1], timed[-2])) if len(timed) > 2 else ():
        first, second = sorted((end, inner))
        if times_s[second, 0] - times_s[first, 1] > _slowest_s(along_m[second] - along_m[first]):
            times_s[end] = np.nan
            yield STRAY_END, end
            break
    if blank_ends:
        yield BLANK_END, blank_ends[0]
    _extend_to_ends(times_s, along_m)


def _slowest_s(length_m: np.ndarray) -> np.ndarray:
    return _LONGEST_LEG_S + length_m / _WALKING_MS


def _zeros(times_s: np.ndarray) -> np.ndarray:
    """The places of the zeros among all times that cannot be midnight, because they do not fit in there."""
    flat = times_s.reshape(-1)
    zeros, others = np.flatnonzero(flat == 0), np.flatnonzero(flat > 0)
    if not len(others):
        return zeros[:0]
    following = np.searchsorted(others, zeros)
    before_s, after_s = np.r_[DAY_S, flat[others]][following], np.r_[flat[others], 0][following]
    is_midnight = (DAY_S - before_s < _TO_MIDNIGHT_S) & (before_s <= DAY_S) & (after_s % DAY_S < _TO_MIDNIGHT_S)
    return zeros[~is_midnight]


def _longest_ordered(values: np.ndarray) -> list[int]:
    """The places of the most values that do not fall."""
    ends: list[int] = []  # of the best sequence of each length
    before: list[int] = []
    for at, value in enumerate(values.tolist()):
        length = bisect.bisect_right(ends, value, key=values.item)
        before.append(ends[length - 1] if length else -1)
        ends[length : length + 1] = [at]
    chain = [ends[-1]]
    while before[chain[-1]] >= 0:
        chain.append(before[chain[-1]])
    return chain[::-1]


def _extend_to_ends(times_s: np.ndarray, along_m: np.ndarray) -> None:
    """Fill in the first and last row, where they are blank."""
    first, last = np.flatnonzero(~np.isnan(times_s[:, 0]))[[0, -1]]
    known_m, known_s = along_m[last] - along_m[first], times_s[last, 0] - times_s[first, 1]
    pace_s_per_m = known_s / known_m if known_m > along_m[-1] / 5 and known_s > 0 else 3.6 / _ASSUMED_KMH
    if first > 0:
        times_s[0] = times_s[first, 0] - round(along_m[first] * pace_s_per_m)
    if last < len(times_s) - 1:
        times_s[-1] = times_s[last, 1] + round((along_m[-1] - along_m[last]) * pace_s_per_m)
