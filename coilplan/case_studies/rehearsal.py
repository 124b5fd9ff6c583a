"""Compile the later kernels of a first run in a second process, which hands them over through the cache on disk.

Numba compiles a kernel when it is first called, so that process plans a tiny instance. Nothing waits for it or depends
on it: a run compiles for itself whatever it does not find.
"""

import os
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

import numpy as np

from coilplan.collector import rare_collections
from coilplan.optimize.check.stress.trial import FRESH_DAYS, Noise, Trial
from coilplan.optimize.core.compiled import has_empty_cache
from coilplan.optimize.instance import PRESETS, Duty, Instance, Preset, Prices, Rules, Site, VehicleType, Way
from coilplan.optimize.solve import Search, solve, with_batteries


@contextmanager
def compiling_ahead(instance: Instance, search: Search) -> Iterator[None]:
    """Rehearse while this block compiles the fleet search, which takes longer. The process ends with the block."""
    with ExitStack() as stack:
        if search.threads > 1 and instance.chooses_fleet and has_empty_cache("fleet"):
            with suppress(OSError):
                process = stack.enter_context(_start(instance.rules.preset))
                stack.callback(process.kill)
        yield


def _start(preset: Preset) -> subprocess.Popen:
    # Not by multiprocessing, which would run the caller's script again unless that guards against it.
    return subprocess.Popen(
        [sys.executable, "-P", "-m", __name__, preset.name],
        env=os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))},
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
    )


def rehearse(preset: Preset) -> None:
    """Search, bound and stress-test a day of two legs, which needs one of two sites."""
    by_site = [Way(1000.0, 100.0, site=site, there_m=500.0, there_s=50.0) for site in range(2)]
    instance = Instance(
        rules=Rules(preset, whole_steps=preset.one_charge_per_leg, share_pads=not preset.one_charge_per_leg),
        prices=Prices(road=((0.0, 0.1),)),
        vehicles=(VehicleType("bus", 9.0, min_kwh=0.0, max_kwh=9.0, start_kwh=1.0, end_kwh=0.0, kwh_per_km=1.0),),
        sites=(Site("near", cost=1.0, power_kw=100.0), Site("far", cost=2.0, power_kw=100.0)),
        lanes=(),
        links=((Way(1000.0, 100.0), *by_site),),
        duties=(Duty("day", np.zeros(3, np.int64), np.zeros(3), np.full(3, 3600.0), np.zeros(2, np.int64)),),
        stop_names=("depot",),
    )
    solved = solve(instance, Search(iterations=1))
    with_batteries(instance, solved, {})  # starts from given stays, as the hand-over from the fleet search does
    Trial(instance, *solved, Noise()).run(1, 0, FRESH_DAYS)


def _end_with_parent() -> None:
    """The pipe closes however the run ends, even if it is killed."""
    os.read(0, 1)
    os._exit(1)


if __name__ == "__main__":
    threading.Thread(target=_end_with_parent, daemon=True).start()
    with rare_collections():
        rehearse(PRESETS[sys.argv[1]])
