"""Keep Python's cycle collector from walking over a city's data again and again."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager

_ALLOCATIONS = 200_000  # between two collections; Python's default is 700 or 2,000


@contextmanager
def rare_collections() -> Iterator[None]:
    """For work that makes millions of small objects and few cycles, as building, replaying and compiling do."""
    usual = gc.get_threshold()
    if not 0 < usual[0] < _ALLOCATIONS:  # switched off, or within another such block
        yield
        return
    gc.set_threshold(_ALLOCATIONS, *usual[1:])
    try:
        yield
    finally:
        gc.set_threshold(*usual)
