"""All ways of an instance as flat arrays. They are numbered link after link."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain
from typing import NamedTuple

import numpy as np

from coilplan.optimize.instance.duties import Link, Pass


@dataclass(frozen=True, eq=False)
class Roadway:
    """What the physical model of energy needs to know of the ways."""

    service_ms: np.ndarray  # by link: the mean speed in service around it; NaN for an empty run
    heights: np.ndarray | None = None  # (at_m, height_m), way after way, each from end to end; none lies inside a pass
    first_heights: np.ndarray | None = None  # by way, and one more


class WayTable(NamedTuple):
    """The fields of `Way`, and of `Pass` in `passes`. Each `first_*` has one more entry, which ends the last range."""

    first_way: np.ndarray  # by link: its direct way
    link: np.ndarray
    length_m: np.ndarray
    time_s: np.ndarray
    site: np.ndarray
    there_m: np.ndarray
    there_s: np.ndarray
    lane: np.ndarray
    idle_s: np.ndarray
    first_pass: np.ndarray
    passes: np.recarray
    pass_way: np.ndarray

    @classmethod
    def of(cls, links: Sequence[Link]) -> WayTable:
        ways = list(chain.from_iterable(links))
        length_m, time_s, passes, site, there_m, there_s, lane, idle_s = zip(*ways, strict=True) if ways else [()] * 8
        sizes, counts = np.fromiter(map(len, links), int), np.fromiter(map(len, passes), int)
        return cls(
            first_way=np.r_[0, np.cumsum(sizes)],
            link=np.repeat(np.arange(len(links)), sizes),
            length_m=np.array(length_m, float),
            time_s=np.array(time_s, float),
            site=np.array(site, int),
            there_m=np.array(there_m, float),
            there_s=np.array(there_s, float),
            lane=np.array(lane, int),
            idle_s=np.array(idle_s, float),
            first_pass=np.r_[0, np.cumsum(counts)],
            passes=np.array(list(chain.from_iterable(passes)), list(Pass.__annotations__.items())).view(np.recarray),
            pass_way=np.repeat(np.arange(len(ways)), counts),
        )

    @property
    def direct(self) -> np.ndarray:
        """By way: the direct way of its link."""
        return self.first_way[self.link]


def ranges(firsts: np.ndarray, ends: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """All numbers of these ranges in a row, and the range that each belongs to."""
    counts = ends - firsts
    owners = np.repeat(np.arange(len(counts)), counts)
    return np.arange(len(owners)) + (firsts - np.cumsum(counts) + counts)[owners], owners
