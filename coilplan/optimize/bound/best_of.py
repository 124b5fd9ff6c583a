"""The two bounds of the physical preset, worked on together."""

import numpy as np

from coilplan.optimize.bound.branching import Bounder
from coilplan.optimize.bound.pad_time import PadTimeBounder
from coilplan.optimize.bound.physical import PHYSICAL_RELAXATION
from coilplan.optimize.core.problem import Problem
from coilplan.optimize.plan import is_proven

_LEADERS_SHARE = 0.8  # of the effort


class PhysicalBounder:
    """Sharing costs is exact for each duty but blind to queues; the charging program is the other way round."""

    def __init__(self, problem: Problem) -> None:
        self.layouts: list[np.ndarray] = []  # met since the search last took them
        self.done = False  # more work could not raise the bound
        self._sharing, self._pad_time = Bounder(problem, PHYSICAL_RELAXATION), PadTimeBounder(problem)
        self._sharing.layouts = self._pad_time.layouts = self.layouts

    @property
    def lower(self) -> float:
        """No plan costs less."""
        return max(self._sharing.lower, self._pad_time.lower)

    def advance(self, effort: int, best_cost: float) -> None:
        """As `Bounder.advance`."""
        sharing, pad_time = self._sharing, self._pad_time
        if sharing.done or pad_time.done:
            share = float(pad_time.done)
        elif pad_time.lower > sharing.lower:
            share = 1 - _LEADERS_SHARE
        else:
            share = _LEADERS_SHARE if pad_time.has_solved_root else 0.5
        sharing.advance(round(share * effort), best_cost)
        if not is_proven(sharing.lower, best_cost):
            pad_time.advance(round((1 - share) * effort), best_cost)
        self.done = is_proven(self.lower, best_cost) or (sharing.done and pad_time.done)
