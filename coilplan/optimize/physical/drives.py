"""A way as the vehicle meets it on one layout: driving, and between that its built passes and its site."""

import numpy as np

from coilplan.optimize.core.compiled import kernel, records
from coilplan.optimize.core.problem import Problem
from coilplan.optimize.instance import NONE


class DriveRow:
    """The fields of DrainRow for some driving, and what it leads to."""

    use_kwh: float
    peak_kwh: float
    tail_kwh: float
    swing_kwh: float
    then_pass: int  # a built one; NONE at the site, and at the way's end


def new_drives(problem: Problem) -> np.ndarray:
    """An array of DriveRow with room for any way."""
    return records(DriveRow, int((problem.ways["end_pass"] - problem.ways["first_pass"]).max()) + 2)


@kernel
def list_drives(
    problem: Problem, index: int, layout: np.ndarray, lane_bits: int, drives: np.ndarray
) -> tuple[int, int]:
    """Fill `drives` for a way. Returns how many lead up to its site, or else to its end, and how many there are."""
    way, count, to_site = problem.ways[index], 0, 0
    for part in range(1 if way.site == NONE else 2):
        to_site, first, end = count, way.site_pass if part else way.first_pass, way.end_pass if part else way.site_pass
        if not way.lane_bits & lane_bits:
            drive, drain = drives[count], problem.drains[index, part]
            drive.use_kwh, drive.peak_kwh = drain.use_kwh, drain.peak_kwh
            drive.tail_kwh, drive.swing_kwh, drive.then_pass = drain.tail_kwh, drain.swing_kwh, NONE
            count += 1
            continue
        _clear(drives[count])
        for at in range(first, end + 1):
            drain = problem.between[at + 2 * index + part]
            _lengthen(drives[count], drain.use_kwh, drain.peak_kwh, drain.tail_kwh, drain.swing_kwh)
            if at == end:
                count += 1
            elif layout[problem.passes[at].lane] >> problem.passes[at].segment & 1:
                drives[count].then_pass = at
                count += 1
                _clear(drives[count])
            else:
                fall_kwh = max(0.0, problem.passes[at].use_kwh)
                _lengthen(drives[count], problem.passes[at].use_kwh, fall_kwh, fall_kwh, fall_kwh)
    return count if way.site == NONE else to_site, count


@kernel
def _clear(drive: DriveRow) -> None:
    drive.use_kwh = drive.peak_kwh = drive.tail_kwh = drive.swing_kwh = 0.0
    drive.then_pass = NONE


@kernel
def _lengthen(drive: DriveRow, use_kwh: float, peak_kwh: float, tail_kwh: float, swing_kwh: float) -> None:
    drive.swing_kwh = max(drive.swing_kwh, swing_kwh, drive.tail_kwh + peak_kwh)
    drive.peak_kwh = max(drive.peak_kwh, drive.use_kwh + peak_kwh)
    drive.tail_kwh = max(tail_kwh, drive.tail_kwh + use_kwh)
    drive.use_kwh += use_kwh
