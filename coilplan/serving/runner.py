"""Run one scenario at a time, in a thread of this process, where the compiled search stays loaded."""

import importlib
import logging
import math
import threading
import time
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from coilplan.case_studies.drawing import view_of, write_pages
from coilplan.case_studies.prepared import prepare
from coilplan.case_studies.pricing import study_hours
from coilplan.case_studies.running import plan_path, run_watched, stored_view
from coilplan.case_studies.staleness import digest_of
from coilplan.case_studies.study import OUT, Study, load_study
from coilplan.case_studies.watcher import Watcher
from coilplan.errors import CoilplanError, InputError
from coilplan.files import read_file, write_file
from coilplan.maps.view import View
from coilplan.optimize.check.replay import Replay
from coilplan.optimize.solve import solve
from coilplan.serving.form import DEPOT, SITES, FormError, charger_of
from coilplan.serving.scenarios import OWN, Scenario, Store, describe

_WARM_UP_S = 0.3
_SLOW_IMPORTS = ("coilplan.maps.report", "coilplan.network_build.city")  # which a run would wait for
_TRIPS_PER_S = 1000  # of a first answer's time limit


class _Stopped(Exception):
    """Ends a run that has no plan to keep yet."""


class Job(Watcher):
    """One run, and how far it has come."""

    def __init__(self, scenario: Scenario, study: Study) -> None:
        self.scenario = scenario
        self.interrupt = threading.Event()
        self.running = True
        self.text, self.share = "Compiling the search, which takes about half a minute the first time", 0.0
        self.errors: dict[str, str] = {}
        self.view: View | None = None
        self._searched = False
        self._currency = study.costs.currency
        self._periods_a_year = study.costs.days_per_year * study.costs.hours_per_day / study_hours(study)

    def step(self, name: str, share: float) -> None:
        if self.interrupt.is_set() and not self._searched:
            raise _Stopped
        self.text, self.share = name, share

    def searching(self, share: float, cost: float, lower: float | None) -> None:
        self._searched = True
        best = f": best {cost * self._periods_a_year:,.0f} {self._currency} a year" if math.isfinite(cost) else ""
        self.text, self.share = f"Searching{best}", share

    def solved(self, view: View, files: list[Path]) -> None:
        self.view = view

    def progress(self) -> dict[str, Any]:
        """What the page polls for."""
        running = self.running  # first, so that a job that has ended shows its errors
        text = "Stopping" if self.interrupt.is_set() else self.text
        return {"running": running, "id": self.scenario.id, "text": text, "share": self.share, "errors": self.errors}


class Runner:
    """Opens the study in `folder`, and runs its scenarios."""

    def __init__(self, folder: Path, watcher: Watcher) -> None:
        self.folder, self.store = folder, Store(folder)
        self.job: Job | None = None
        self._closing = threading.Event()
        self._starting, self._solving = threading.Lock(), threading.Lock()
        view = self._open(watcher)
        trips = len(view.network.trips.trips) if view.network.trips else 0
        self.quick_limit_s = max(0.5, trips // _TRIPS_PER_S)
        self._plan = view.plan
        self._warming = threading.Thread(target=self._warm_up, daemon=True)
        self._warming.start()

    @property
    def is_warm(self) -> bool:
        return not self._warming.is_alive()

    def _open(self, watcher: Watcher) -> View:
        """Copy the study's own plan among the scenarios, with pages that this release has drawn."""
        study = load_study(self.folder)
        own = Scenario(id=OWN, name="The study as it is", study_digest=digest_of(study))
        try:
            view = stored_view(self.folder, watcher)
        except InputError:
            view = view_of(prepare(self.folder, on_step=watcher.step), None, Replay())
            own.notes.append(f"{plan_path(self.folder)} no longer fits the study, so the map shows the candidates.")
        if not view.network.geographic:
            raise InputError(
                f"{self.folder} has no real coordinates, so it has no map to work in. Use `coilplan run --set` instead."
            )
        if study.layout.fixed:
            own.notes.append("layout.fixed in study.toml decides what is built, whatever you require or forbid here.")
        watcher.step("Drawing the map and the report", 0)
        self.store.remove(OWN)
        write_pages(view, self.folder, self.store.home / OWN)
        if view.plan:
            view.plan.save(self.store.home / OWN / "plan.json")
        describe(own, view)
        self.store.save(own)
        return view

    def _warm_up(self) -> None:
        """A moment's search loads the compiled code. If it fails, the first run will say why."""
        with self._solving, suppress(Exception):
            for module in _SLOW_IMPORTS:
                importlib.import_module(module)
            prepared = prepare(self.folder, self._plan.overrides if self._plan else {}, plan=self._plan)
            search = replace(prepared.search, time_limit_s=_WARM_UP_S, iterations=None)
            solve(prepared.instance, search, start=self._plan, interrupt=self._closing)

    def start(self, name: str, base: Scenario, overrides: dict[str, Any], study: Study) -> Job:
        """Begin a run from the plan of `base`. Without a name it gets a number."""
        with self._starting:
            if self.job and self.job.running:
                raise FormError({"": "Another run is under way. Wait for it, or stop it."})
            taken = {scenario.name for scenario in self.store.all()}
            if name in taken:
                raise FormError({"name": "A scenario has this name already. Choose another, or delete that one."})
            name = name or next(f"Scenario {n}" for n in range(1, len(taken) + 2) if f"Scenario {n}" not in taken)
            scenario = Scenario(
                id=self.store.free_id(name),
                name=name,
                base=base.id,
                made_s=time.time(),
                study_digest=digest_of(study),
                overrides=overrides,
            )
            self.job = Job(scenario, study)
            threading.Thread(target=self._work, args=(self.job, base), daemon=True).start()
            return self.job

    def stop(self) -> None:
        """End the search, which keeps its best plan."""
        if self.job:
            self.job.interrupt.set()

    def close(self) -> None:
        """Stop all work, and give it a moment to write what it has."""
        self._closing.set()
        self.stop()
        if self._solving.acquire(timeout=5):
            self._solving.release()

    def _work(self, job: Job, base: Scenario) -> None:
        try:
            while not self._solving.acquire(timeout=0.05):
                job.step(job.text, 0)
            try:
                self._run(job, base)
            finally:
                self._solving.release()
        except _Stopped:
            job.errors = {"": "The run was stopped before it had a plan. Your changes are still here."}
        except CoilplanError as error:
            job.errors = {next((key for key in (SITES, DEPOT) if key in str(error)), ""): str(error)}
        except Exception as error:
            logging.getLogger(__name__).exception("A run failed")
            job.errors = {"": f"coilplan failed ({type(error).__name__}: {error}). Please report this."}
        finally:
            if job.errors:
                with suppress(InputError):
                    self.store.remove(job.scenario.id)
            job.running = False

    def _run(self, job: Job, base: Scenario) -> None:
        scenario, out = job.scenario, self.store.home / job.scenario.id
        job.step("Reading the study", 0)
        if start := self.store.file(base, "plan.json"):  # copied, so that the command outlives its base
            write_file(out / "start.json", read_file(start, "the plan to start from"))
            scenario.overrides["search.start"] = f"{OUT}/{self.store.home.name}/{scenario.id}/start.json"
        try:
            run_watched(self.folder, scenario.overrides, job, out=out, interrupt=job.interrupt)
        except InputError:
            if not self._drop_vanished(scenario, base, job):
                raise
            run_watched(self.folder, scenario.overrides, job, out=out, interrupt=job.interrupt)
        assert job.view
        describe(scenario, job.view)
        job.view = None
        self.store.save(scenario)

    def _drop_vanished(self, scenario: Scenario, base: Scenario, job: Job) -> bool:
        """A new site or depot displaces derived sites near it, whose status then names nothing. True if any did."""
        statuses = {key: charger for key in scenario.overrides if (charger := charger_of(key))}
        if not statuses:
            return False
        rest = {key: value for key, value in scenario.overrides.items() if key not in statuses}
        network = prepare(self.folder, rest, on_step=job.step).network
        known = {site.id for site in network.sites} | {lane.id for lane in network.lanes}
        vanished = {key: charger for key, charger in statuses.items() if charger not in known}
        for key, charger in vanished.items():
            status, name = scenario.overrides.pop(key), base.names.get(charger, charger)
            scenario.notes.append(f'"{name}" was {status}, but is no candidate any more: new places displace old ones.')
        return bool(vanished)
