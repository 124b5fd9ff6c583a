"""Run a study over a grid of settings, on this machine's cores or on a Dask cluster."""

from __future__ import annotations

import hashlib
import itertools
import json
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

import pandas as pd

from coilplan.case_studies.prepared import Prepared, core_count, prepare
from coilplan.case_studies.running import complete
from coilplan.case_studies.safety.goal import Goal
from coilplan.case_studies.stalling import solve_until_stalled
from coilplan.case_studies.study import OUT, Study, identity, load_study
from coilplan.case_studies.watcher import Watcher
from coilplan.errors import CoilplanError, InputError
from coilplan.files import content_digest, remove_partial_files, write_file
from coilplan.maps.comparison import comparison_html
from coilplan.maps.exports import csv_bytes
from coilplan.network_build.format_1 import released_digest
from coilplan.network_build.network import LaneCandidate, Network, SiteCandidate
from coilplan.optimize.instance import Instance
from coilplan.optimize.plan import Plan
from coilplan.optimize.solve import Search

MAX_RUNS = 100_000
_RESULTS = (
    "total_cost",
    "lower_bound",
    "gap",
    "optimal",
    "building_cost",
    "energy_cost",
    "sites",
    "pads",
    "lanes",
    "lane_m",
)
_FLEET_COUNTS = ("depot_only_vehicles", "fleet_bound", "receivers", "cut_blocks")
_FLEET = ("fleet_cost", "running_cost", "depot_only_cost", *_FLEET_COUNTS)  # last: released columns keep their places
_COLUMNS = ("status", *_RESULTS, "vehicles", "extra_vehicles", "left_out", "plan", "error", *_FLEET, "reliability")
_COUNTS = ("sites", "pads", "lanes", "vehicles", "extra_vehicles", "left_out", *_FLEET_COUNTS)


@dataclass
class _Run:
    """One combination of values, and what came of it."""

    varied: dict[str, Any]  # as the table shows them
    overrides: dict[str, Any]  # the sweep's own and the varied ones
    path: Path  # of its plan
    plan: Plan | None = None
    lane_m: float = 0.0  # the length of the built segments
    free: bool = False  # the run chose the duties, so its splits are cut blocks
    error: str = ""


def sweep(
    folder: str | Path,
    vary: Mapping[str, Sequence[Any]],
    *,
    overrides: Mapping[str, Any] | None = None,
    scheduler: str | None = None,
    name: str = "sweep",
) -> pd.DataFrame:
    """Run every combination of the values in `vary`, each on one thread.

    `results.csv`, `report.html` and each run's plan go to `folder/out/name`. A run whose plan is there already,
    for the same settings and inputs, is not repeated. A run that fails gets a row that says why, and the rest go on.

    Args:
        folder: The folder that holds `study.toml`.
        vary: Dotted study keys, each with a list of its values.
        overrides: Dotted study keys and their values for all runs. `vary` goes before them.
        scheduler: The address of a Dask scheduler to send the runs to. Without it they are solved here, as many at
            once as `search.threads` says, or one for each core.
        name: The sweep's folder under `out/`: letters, digits and underscores, then also dots and dashes.

    Returns:
        A row for each combination, the last key changing fastest. The columns are the keys of `vary`; `status`
        ("ok" or "failed"); `total_cost`, `lower_bound`, `gap`, `optimal`, `building_cost` and `energy_cost`; the
        numbers of `sites`, `pads` and `lanes`; `lane_m`; the numbers of `vehicles`, `extra_vehicles` and `left_out`
        trips; `plan`, its file counted from the sweep's folder; `error`; `fleet_cost`, for vehicles, batteries,
        receivers and plugs; `running_cost`, for drivers and kilometres; `depot_only_cost` and `depot_only_vehicles`
        of the best plan with no pad or lane, if one was found; `fleet_bound`; the numbers of `receivers` and
        `cut_blocks`; and `reliability`, if the study has a goal or any noise for a stress test.

    Raises:
        InputError: `name`, the study or `overrides` is not valid; `vary` is empty, has a key without a list of
            values, or gives over 100,000 runs; no run can be built; Dask is not installed, or the scheduler does
            not answer or has no workers; or the table or the report cannot be written.
    """
    return sweep_watched(Path(folder), vary, overrides or {}, scheduler, name, Watcher())


def sweep_watched(
    folder: Path,
    vary: Mapping[str, Sequence[Any]],
    overrides: Mapping[str, Any],
    scheduler: str | None,
    name: str,
    watcher: Watcher,
) -> pd.DataFrame:
    """`sweep`, reporting its progress and each run's result to `watcher`."""
    if not re.fullmatch(r"\w[\w.-]*", name):
        raise InputError(f'"{name}" cannot name a sweep. Use letters, digits, dots and dashes.')
    study = load_study(folder, overrides)
    home = folder / OUT / name
    runs = _grid(folder, vary, overrides, home)
    remove_partial_files(home)
    candidates: dict[str, SiteCandidate | LaneCandidate] = {}
    background: Network | None = None
    pending: dict[Future, tuple[_Run, Prepared]] = {}

    def finish(run: _Run, plan: Plan, prepared: Prepared) -> None:
        lengths_m = {lane.id: lane.lengths_m for lane in prepared.network.lanes}
        run.lane_m = sum(lengths_m[lane.id][segment] for lane in plan.lanes for segment in lane.segments)
        run.free = bool(prepared.instance.chaining and prepared.instance.chaining.free)
        run.plan = plan

    def collect(until: int) -> None:
        while len(pending) > until:
            for future in wait(pending, return_when=FIRST_COMPLETED).done:
                run, prepared = pending.pop(future)
                with _recording(run):
                    complete(future.result(), prepared, run.overrides)
                    future.result().save(run.path)
                    finish(run, future.result(), prepared)
        watcher.step("Sweeping", sum(bool(run.plan or run.error) for run in runs) / len(runs))

    if finished := sum(run.path.exists() for run in runs):
        watcher.say(f"{finished} of {len(runs)} runs are finished already.")
    with _executor(scheduler, study.search.threads or core_count()) as (executor, slots):
        for run in runs:
            with _recording(run):
                stored = Plan.load(run.path) if run.path.exists() else None
                prepared = prepare(folder, run.overrides, plan=stored)
                background = background or prepared.network
                candidates |= {each.id: each for each in prepared.network.sites}
                candidates |= {each.id: each for each in prepared.network.lanes}
                if stored:
                    finish(run, stored, prepared)
                else:
                    search = replace(prepared.search, threads=1)
                    pending[
                        executor.submit(_plan_of, prepared.instance, search, Goal.of(prepared.study), prepared.start)
                    ] = run, prepared
            collect(until=slots)
        collect(until=0)
    if background is None:
        raise InputError(f"No run of the sweep could be built. {runs[0].error}")
    rows = [_row(run, home) for run in runs]
    table = pd.DataFrame(rows, columns=[*vary, *_COLUMNS]).astype(dict.fromkeys(_COUNTS, "Int64"))
    is_daily = background.geographic and not (study.costs.study_hours or study.timetable.start or study.timetable.end)
    money = f"{study.costs.currency} {'a day' if is_daily else 'for the hours studied'}"
    report = comparison_html(
        study.name, money, list(vary), rows, [run.plan for run in runs if run.plan], background, candidates
    )
    write_file(home / "results.csv", csv_bytes(table))
    write_file(home / "report.html", report)
    for run in runs:
        watcher.say(_summary(run))
    watcher.say(f"Wrote {home / 'results.csv'}\nWrote {home / 'report.html'}")
    return table


def _plan_of(instance: Instance, search: Search, goal: Goal, start: Plan | None) -> Plan:
    """Without its replay, which would be large to send back from a worker. Any noise gives it a stress test."""
    return solve_until_stalled(
        instance, search, goal, start, always_tested=bool(goal.noise.delay_s or goal.noise.energy_spread)
    ).solved.plan


def _grid(folder: Path, vary: Mapping[str, Sequence[Any]], overrides: Mapping[str, Any], home: Path) -> list[_Run]:
    """Each run's file is named after all that its result depends on, so a changed study never resumes from it."""
    sizes = [0 if isinstance(values, str) else len(values) for values in vary.values()]
    if not vary or 0 in sizes or pd.Series(sizes, dtype=float).prod() > MAX_RUNS:
        raise InputError(
            f"A sweep needs a list of values for each key, such as --vary KEY=A,B,C, and at most {MAX_RUNS:,} runs."
        )
    runs = []
    digests = cache(content_digest), cache(released_digest)

    def path_of(study: Study, digest_of: Callable[[Path], str], may_stall: bool = False) -> Path:
        text = json.dumps([identity(study), [digest_of(path) for path in _inputs(study)], *["may stall"] * may_stall])
        return home / "runs" / f"{hashlib.sha256(text.encode()).hexdigest()[:16]}.json"

    for values in itertools.product(*vary.values()):
        varied = dict(zip(vary, values, strict=True))
        shown = {key: value if isinstance(value, int | float | str) else str(value) for key, value in varied.items()}
        run = _Run(varied=shown, overrides={**overrides, **varied}, path=home / "invalid")
        with _recording(run):
            study = load_study(folder, run.overrides)
            run.path, released = path_of(study, digests[0], study.search.stops_when_stalled), path_of(study, digests[1])
            if released != run.path and released.exists() and Plan.load(released).format == 1:
                run.path = released
        runs.append(run)
    if all(run.error for run in runs):
        raise InputError(runs[0].error)
    return runs


def _inputs(study: Study) -> list[Path]:
    names = [study.instance, study.roads.file, study.timetable.gtfs, study.timetable.duties, *study.candidates.files]
    names += [
        study.timetable.area_file,
        study.roads.elevation_file,
        study.layout.fixed,
        study.search.start,
        study.energy.curve if isinstance(study.energy.curve, str) else None,
    ]
    return [study.path(name) for name in names if name]


@contextmanager
def _recording(run: _Run) -> Iterator[None]:
    """Whatever goes wrong in one run, or on one worker, is that run's result and does not end the rest."""
    try:
        yield
    except Exception as error:
        run.error = str(error) if isinstance(error, CoilplanError) else f"{type(error).__name__}: {error}"


@contextmanager
def _executor(scheduler: str | None, cores: int) -> Iterator[tuple[Executor, int]]:
    """An executor, and how many runs to keep handed out. Runs travel as instances, so workers need no files."""
    if scheduler is None:
        pool = ThreadPoolExecutor(cores)  # the kernels release the interpreter lock
        try:
            yield pool, cores
        finally:
            pool.shutdown(wait=False, cancel_futures=True)
        return
    try:
        from distributed import Client
    except ImportError as error:
        raise InputError('--scheduler needs Dask. Install coilplan with its extra "cluster".') from error
    try:
        client = Client(scheduler, timeout=20, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {scheduler}: {error}. Start one with `dask scheduler`."
        ) from error
    with client:
        try:
            client.wait_for_workers(1, timeout=120)
        except TimeoutError as error:
            raise InputError(
                f"The scheduler at {scheduler} has no workers. Start some with `dask worker {scheduler}`."
            ) from error
        yield client.get_executor(pure=False), 2 * sum(client.nthreads().values())


def _summary(run: _Run) -> str:
    label = ", ".join(f"{key}={value}" for key, value in run.varied.items())
    if run.plan is None:
        return f"{label}: failed. {run.error}"
    plan = run.plan
    text = f"{label}: cost {plan.total_cost:,.2f}, sites {len(plan.sites)}, lanes {len(plan.lanes)}"
    text += f", vehicles {len(plan.vehicles)}" if plan.costs.vehicles or plan.depot_only else ""
    return text + (f"; with the depot alone {plan.depot_only.total_cost:,.2f}" if plan.depot_only else "")


def _row(run: _Run, home: Path) -> dict[str, Any]:
    plan = run.plan
    row = run.varied | dict.fromkeys(_COLUMNS)
    if plan is None:
        return row | {"status": "failed", "error": " ".join(run.error.split("\n"))}
    costs = plan.costs
    return row | {
        **plan.model_dump(include={"total_cost", "lower_bound", "gap", "optimal", "fleet_bound"}),
        "status": "ok",
        "building_cost": costs.sites + costs.lanes,
        "energy_cost": costs.consumed + costs.road_energy + costs.depot_energy,
        "fleet_cost": costs.vehicles + costs.batteries + costs.receivers + costs.plugs,
        "running_cost": costs.drivers + costs.distance,
        "sites": len(plan.sites),
        "pads": sum(site.pads for site in plan.sites),
        "lanes": len(plan.lanes),
        "lane_m": round(run.lane_m, 1),
        "vehicles": len(plan.vehicles),
        "extra_vehicles": 0 if run.free else sum(split.extra_vehicles for split in plan.splits),
        "cut_blocks": sum(split.extra_vehicles > 0 for split in plan.splits) if run.free else 0,
        "receivers": sum(vehicle.receiver for vehicle in plan.vehicles),
        "depot_only_cost": plan.depot_only and plan.depot_only.total_cost,
        "depot_only_vehicles": plan.depot_only and plan.depot_only.vehicles,
        "left_out": len(plan.left_out),
        "reliability": plan.safety and plan.safety.reliability,
        "plan": run.path.relative_to(home).as_posix(),
    }
