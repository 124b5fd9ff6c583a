"""The searches as the frame in `solve` sees them: things that advance, keep a best, and yield charges."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import NamedTuple, Self

import numpy as np

from coilplan.optimize.core.moves import OPERATORS, Schedule, new_walk
from coilplan.optimize.core.problem import Problem

PLUG = -2  # in place of a charger's number: the vehicle's plug at the depot


class Stay(NamedTuple):
    """A vehicle's time on a pad, aligning included, or at its plug. With no time at all, it only goes by the site."""

    leg: int
    site: int
    from_s: float
    to_s: float


class RawCharge(NamedTuple):
    """A charge whose charger is still a number."""

    leg: int
    charger: int
    start_s: float
    end_s: float
    energy_kwh: float
    segment: int | None = None


class Solution(NamedTuple):
    """A layout, and the charging of every duty on it."""

    layout: np.ndarray
    duty_cost: float
    charges: list[list[RawCharge]]  # of each duty


class Walker(ABC):
    """One search through layouts, on one thread."""

    problem: Problem

    @property
    @abstractmethod
    def best(self) -> tuple[float, np.ndarray]:
        """The least cost so far, and its layout."""

    def prepare(self) -> None:  # noqa: B027
        """Set up and compile what only a long search needs, before its clock starts."""

    @abstractmethod
    def advance(self, iterations: int) -> None: ...

    @abstractmethod
    def offer(self, layout: np.ndarray) -> None:
        """Try this layout, and go on from it if it is a new best."""

    @abstractmethod
    def adopt(self, other: Self) -> None:
        """Take over the other's best."""

    @abstractmethod
    def solution(self) -> Solution: ...

    @abstractmethod
    def counts(self) -> tuple[int, dict[str, tuple[int, int]]]:
        """The layouts evaluated, and each operator's tried and accepted moves."""


class CompiledWalker(Walker):
    """The default search. Each preset has its own kind."""

    schedule: Schedule
    gave_up = False  # the last `can_serve` said no because its effort ran out, which proves nothing

    def __init__(self, problem: Problem, seed: int, stream: int) -> None:
        self.problem, self.walk = problem, new_walk(problem, self.schedule, seed, stream)
        self.control = self.walk.control[0]
        self.everything = problem.chargers["most"].copy()
        self.sites_only = np.where(problem.chargers["is_lane"], problem.chargers["least"], self.everything)

    @abstractmethod
    def can_serve(self, duty: np.void) -> bool:
        """Whether some layout serves this duty, or this altered copy of one, if it has all pads to itself."""

    @abstractmethod
    def start(self) -> list[int]:
        """Find a first plan if that is easy; return the duties that find no free pad, or no segments to suit."""

    def start_from(self, layout: np.ndarray, stays: list[list[Stay]]) -> bool:
        """Start from a layout that is known to work, with each duty's stays if pads have to be booked."""
        self.start()
        self.offer(layout)
        return self.best[0] < np.inf

    @property
    def best(self) -> tuple[float, np.ndarray]:
        return float(self.control["best_cost"]), self.walk.best_layout

    def offer(self, layout: np.ndarray) -> None:
        self.walk.offered[:], self.control["has_offer"] = layout, True
        self.advance(1)

    def adopt(self, other: Self) -> None:
        self.control["best_cost"], self.walk.best_layout[:] = other.best

    def counts(self) -> tuple[int, dict[str, tuple[int, int]]]:
        moves = zip(self.walk.tried.tolist(), self.walk.accepted.tolist(), strict=True)
        return int(self.control["evaluated"]), dict(zip(OPERATORS, moves, strict=True))
