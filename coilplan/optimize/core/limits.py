"""How long a search runs, who hears of its progress, and Ctrl-C."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Literal

OnProgress = Callable[[float, float, float | None], None]
"""Called with the share of the limit that is spent, the best cost and the bound."""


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
    stops_when_stalled: bool = False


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
