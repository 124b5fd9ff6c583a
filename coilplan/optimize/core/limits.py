"""How long a search runs, who hears of its progress, and Ctrl-C."""

import math
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Literal

OnProgress = Callable[[float, float, float | None], None]
"""Called with the share of the limit that is spent, the best cost and the bound."""

_CHEAPER_SHARE = 1e-5  # a plan makes progress if it saves this share of its cost
_CLOSED_SHARE = 0.05  # and a bound, if it rises by this share of the gap
_SHORTEST_STALL_S = 5.0


@dataclass(frozen=True)
class Search:
    """With `iterations` set, the time limit does not apply and the plan depends on the seed alone."""

    method: Literal["ils", "paper", "mip"] = "ils"
    time_limit_s: float = 30.0
    iterations: int | None = None
    seed: int = 0
    threads: int = 1
    bound: bool = True
    split_duties: bool = True
    stops_when_stalled: bool = False  # before the time limit; never under `iterations`


class Stall:
    """Says when a search has gone without progress for twice as long as it took to make the last."""

    def __init__(self) -> None:
        self._since_s, self._cost, self._lower = 0.0, math.inf, -math.inf

    def is_reached(self, seconds: float, cost: float, lower: float | None) -> bool:
        """Call it between slices, with the time spent, the best cost and the bound. Small steps add up."""
        lower = -math.inf if lower is None else lower
        has_fallen = cost + _CHEAPER_SHARE * abs(cost) < self._cost
        has_risen = lower - _CLOSED_SHARE * (cost - lower) > self._lower
        if cost == math.inf or has_fallen or has_risen:
            self._since_s, self._cost, self._lower = seconds, cost, lower
        return seconds - self._since_s >= max(_SHORTEST_STALL_S, 2 * self._since_s)


@contextmanager
def ctrl_c(event: threading.Event) -> Iterator[None]:
    """In this block, Ctrl-C sets the event instead of raising."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    usual = signal.signal(signal.SIGINT, lambda *_: event.set())
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, usual)
