"""Run a study from its file to its pages, and open or check what a run stored."""

from __future__ import annotations

import threading
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from pydantic_core import to_jsonable_python

from coilplan.case_studies.drawing import view_of, write_pages
from coilplan.case_studies.prepared import Prepared, prepare
from coilplan.case_studies.rehearsal import compiling_ahead
from coilplan.case_studies.result import Result
from coilplan.case_studies.safety.goal import Goal, Tried
from coilplan.case_studies.stalling import solve_until_stalled
from coilplan.case_studies.stress_file import store_stress, stored_stress
from coilplan.case_studies.study import OUT, load_study, search_overrides
from coilplan.case_studies.watcher import Watcher
from coilplan.collector import rare_collections
from coilplan.errors import InputError
from coilplan.maps.view import View
from coilplan.optimize.check.claims import false_claims
from coilplan.optimize.check.replay import Replay, replay
from coilplan.optimize.check.stress.summary import Stress, stress_of
from coilplan.optimize.check.stress.trial import Trial
from coilplan.optimize.core.packing import pack
from coilplan.optimize.fleet.assembly import fixed_cost
from coilplan.optimize.instance import Instance
from coilplan.optimize.plan import Plan
from coilplan.optimize.solve import Solved


def run(
    folder: str | Path,
    *,
    time_limit_s: float | None = None,
    seed: int | None = None,
    threads: int | None = None,
    method: str | None = None,
    overrides: Mapping[str, Any] | None = None,
) -> Result:
    """Build and solve the study in `folder`, and write its plan, map, report and GeoJSON to `folder/out`.

    A study without real coordinates gets only the plan and the report. Ctrl-C ends the search early and keeps its
    best plan. The arguments hold for this run alone: `study.toml` is not changed, and the plan records them.

    Args:
        folder: The folder that holds `study.toml`.
        time_limit_s: Seconds for search and bound together; by default `search.time_limit_s`. Without
            either, the run ends when it has stalled, or after 30 s. If
            `search.iterations` is set, only "mip" heeds it.
        seed: The seed of the search; by default `search.seed`.
        threads: The threads of the search, or of HiGHS; by default `search.threads`, or one for each core up to 8.
        method: "ils", "paper" or "mip"; by default `search.method`.
        overrides: Dotted study keys, such as "vehicle.kwh_per_km", and their values. Paths among them count from
            `folder`. The four arguments above go before them.

    Returns:
        The best plan found, with its map and tables.

    Raises:
        InputError: A setting, input file or download cannot be used, the method cannot solve this study, or a file
            cannot be written.
        NoPlanError: No layout that serves the duties was found. A stored plan is left as it is.
    """
    search = search_overrides(time_limit_s=time_limit_s, seed=seed, threads=threads, method=method)
    return run_watched(Path(folder), dict(overrides or {}) | search, Watcher())


@rare_collections()
def run_watched(
    folder: Path,
    overrides: Mapping[str, Any],
    watcher: Watcher,
    *,
    out: Path | None = None,
    interrupt: threading.Event | None = None,
) -> Result:
    """`run`, reporting to `watcher`. It writes to `out`, by default `folder/out`; `interrupt` ends the search early."""
    out = out or folder / OUT
    prepared = prepare(folder, overrides, on_step=watcher.step)
    watcher.built(prepared)
    watcher.step("Preparing the search (the first run also compiles it)", 0)
    goal = Goal.of(prepared.study)
    with compiling_ahead(prepared.instance, prepared.search):
        (plan, replayed), stress = solve_until_stalled(
            prepared.instance, prepared.search, goal, prepared.start, watcher.searching, interrupt
        )
    complete(plan, prepared, overrides)
    plan.save(out / "plan.json")
    stress_files = store_stress(stress, out)
    watcher.step("Drawing the map and the report", 0)
    view = view_of(prepared, plan, replayed, stress)
    watcher.solved(view, [out / "plan.json", *stress_files, *write_pages(view, folder, out)])
    return Result(view, folder)


def complete(plan: Plan, prepared: Prepared, overrides: Mapping[str, Any]) -> None:
    """Add what the solver cannot know: the build's left-out trips, and how to get this instance again."""
    plan.left_out = [*prepared.network.left_out, *plan.left_out]
    plan.overrides = to_jsonable_python(dict(overrides))
    plan.built_with = prepared.built_with
    plan.build = prepared.build


def plan_path(folder: Path) -> Path:
    """Where a run stores the plan of the study in `folder`."""
    return folder / OUT / "plan.json"


def _replay_stored(folder: Path, overrides: Mapping[str, Any]) -> tuple[Prepared, Plan, Replay]:
    if not plan_path(folder).exists():
        raise InputError(f"{plan_path(folder)} does not exist. Make it with `coilplan run {folder}`.")
    plan = Plan.load(plan_path(folder))
    prepared = prepare(folder, plan.overrides | dict(overrides), plan=plan)
    replayed = replay(prepared.instance, plan)
    replayed.violations[:0] = prepared.misfits
    if not replayed.violations:
        replayed.violations += false_claims(plan)
    if plan.splits and not prepared.study.rules.split_duties:
        replayed.violations.append(f"The plan cuts {plan.splits[0].duty}, though rules.split_duties is false.")
    return prepared, plan, replayed


def check(folder: str | Path, *, overrides: Mapping[str, Any] | None = None) -> list[str]:
    """Replay the stored plan against the study as it is now. Nothing is solved, and `out/` is not changed.

    Args:
        folder: The folder that holds `study.toml` and `out/plan.json`.
        overrides: Dotted study keys and their values. They go before the run's overrides, which go before the
            study file. The plan keeps its duties, and its vehicles have the types that the study now gives them.

    Returns:
        A sentence for each rule that the plan breaks; an empty list means that it is valid. A stated cost that no
        longer adds up, as after a change of prices, is among them.

    Raises:
        InputError: The plan is missing or cannot be read, or a setting, input file or download cannot be used.
    """
    prepared, plan, replayed = _replay_stored(Path(folder), overrides or {})
    goal, was_promised = Goal.of(prepared.study), plan.safety is None or plan.safety.survives_outage is not False
    if replayed.violations or not (goal.survives_outage and was_promised):
        return replayed.violations
    frail = Tried(prepared.instance, Solved(plan, replayed), goal, 0, 1).frail_sites
    return [f"Trips are lost if one pad of {site} is out of order." for site in frail]


def stress(
    folder: Path, days: int | None, seed: int, overrides: Mapping[str, Any], watcher: Watcher
) -> tuple[Stress, list[Path]]:
    """Drive the stored plan through random days, and write the figures and the pages that show them.

    The plan must keep its rules as it was made. `overrides` may then make its days worse than it can bear.
    """
    prepared, plan, replayed = _fitting(folder)
    changed = dict(overrides) | ({} if days is None else {"stress.days": days})
    tested = prepare(folder, plan.overrides | changed, plan=plan) if overrides else prepared
    goal = Goal.of(load_study(folder, plan.overrides | changed))
    if tested.build != prepared.build or _kinds(tested) != _kinds(prepared):
        raise InputError(
            "These settings change the network or the vehicle types, so the plan does not fit. Run it with them."
        )
    watcher.step("Driving random days", 0)
    trial = Trial(tested.instance, plan, replayed, goal.noise, tested.search.threads)
    found = stress_of(trial, plan, replayed, goal.days, seed)
    found.overrides = to_jsonable_python(dict(overrides))
    return found, [*store_stress(found, folder / OUT), *write_pages(view_of(prepared, plan, replayed, found), folder)]


def _kinds(prepared: Prepared) -> list[str]:
    return [vehicle.name for vehicle in prepared.instance.vehicles]


def load(folder: str | Path) -> Result:
    """Open the stored result of a study, under the overrides of its run. Nothing is solved.

    The network is built if no stored build fits. `out/` is not changed.

    Args:
        folder: The folder that holds `study.toml`.

    Returns:
        The stored plan with its map and tables. Before any run, a result that has only notes, candidates and
        their map.

    Raises:
        InputError: The plan cannot be read or no longer fits the study, or a setting, input file or download cannot
            be used.
    """
    folder = Path(folder)
    return Result(stored_view(folder, Watcher()), folder)


def stored_view(folder: Path, watcher: Watcher) -> View:
    """What the pages show of the stored plan or, before any run, of the candidates."""
    return _plan_view(folder) if plan_path(folder).exists() else _candidates_view(folder, watcher)


def _plan_view(folder: Path) -> View:
    prepared, plan, replayed = _fitting(folder)
    return view_of(prepared, plan, replayed, stored_stress(folder / OUT, plan))


def _fitting(folder: Path) -> tuple[Prepared, Plan, Replay]:
    prepared, plan, replayed = _replay_stored(folder, {})
    if replayed.violations:
        raise InputError(f"{plan_path(folder)} no longer fits the study: {replayed.violations[0]} Run the study again.")
    return prepared, plan, replayed


def _candidates_view(folder: Path, watcher: Watcher) -> View:
    prepared = prepare(folder, on_step=watcher.step)
    watcher.built(prepared)
    return view_of(prepared, None, Replay())


def redraw(folder: Path, candidates: bool, watcher: Watcher) -> list[Path]:
    """Write the pages of the stored plan again, or the map of the candidates."""
    stored = plan_path(folder).exists() and not candidates
    return write_pages(_plan_view(folder) if stored else _candidates_view(folder, watcher), folder)


def export(folder: Path, file_format: str, candidates: bool, watcher: Watcher) -> list[Path]:
    """Write the stored plan's tables or the candidates; for the format "mps", the MIP of the plan's duties."""
    if file_format.lower() != "mps":
        result = Result(_candidates_view(folder, watcher), folder) if candidates else load(folder)
        known = set(result.notes)
        paths = result.export(file_format, candidates=candidates)
        for note in result.notes:
            if note not in known:
                watcher.say(note)
        return paths
    from coilplan.optimize.mip.highs import write_mps

    instance = _instance_to_export(folder, watcher)
    path = folder / OUT / "model.mps"
    write_mps(instance, pack(instance, instance.duties), path, fixed_cost(instance, instance.duties))
    return [path]


def _instance_to_export(folder: Path, watcher: Watcher) -> Instance:
    """With the stored run's overrides and the duties that its plan drives, or else the study's fixed duties."""
    if not plan_path(folder).exists():
        return prepare(folder, fix_duties=True).instance
    prepared, plan, replayed = _replay_stored(folder, {})
    if not replayed.violations:
        return replace(
            prepared.instance.with_margins(plan.margins), duties=tuple(trace.duty for trace in replayed.traces.values())
        )
    watcher.say(f"The duties are formed anew, because the plan no longer fits the study: {replayed.violations[0]}")
    return prepare(folder, plan.overrides, fix_duties=True).instance
