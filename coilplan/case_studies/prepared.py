"""A study made ready to solve: its network built and priced."""

from __future__ import annotations

import itertools
import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from coilplan.case_studies.chaining import with_chaining
from coilplan.case_studies.format_1 import mixed_duties, types_of_trips
from coilplan.case_studies.pricing import make_instance, rules_of
from coilplan.case_studies.study import OUT, Study, load_study
from coilplan.case_studies.vehicle_types import with_duties
from coilplan.errors import InputError
from coilplan.findings import Notes
from coilplan.network_build.build import Build, OnStep, build_network
from coilplan.network_build.format_1 import format_1_path
from coilplan.network_build.network import Network
from coilplan.network_build.settings import BuildSettings, ChainingSettings
from coilplan.network_build.vehicle_settings import MAIN_TYPE, by_type
from coilplan.optimize.instance import Instance
from coilplan.optimize.plan import Layout, Plan
from coilplan.optimize.solve import Search

_STORED_PLANS = ("plan.json", "*/runs/*.json", "scenarios/*/plan.json")  # their builds are never evicted


@dataclass(frozen=True)
class Prepared:
    """All that a search or a replay needs of a study."""

    study: Study
    network: Network
    instance: Instance
    notes: Notes  # what reading and building had to assume
    reused: bool  # whether the network came from a stored build
    build: str | None  # the name of that build's file
    built_with: dict[str, Any]  # the settings that fixed duties are chained with
    misfits: list[str]  # what a format-1 plan breaks that its replay cannot see

    @property
    def search(self) -> Search:
        """The study's method and limits, as the solver takes them."""
        own = self.study.search
        threads = own.threads or min(8, core_count())
        return Search(
            method=own.method,
            time_limit_s=own.time_limit_s,
            iterations=own.iterations,
            seed=own.seed,
            threads=threads,
            bound=own.bound,
            split_duties=self.study.rules.split_duties,
            stops_when_stalled=own.stops_when_stalled,
        )

    @property
    def start(self) -> Plan | None:
        """The plan that `search.start` names, read from its file."""
        return Plan.load(self.study.path(self.study.search.start)) if self.study.search.start else None


def core_count() -> int:
    """The cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def prepare(
    folder: Path,
    overrides: Mapping[str, Any] | None = None,
    *,
    plan: Plan | None = None,
    fix_duties: bool = False,
    on_step: OnStep = lambda name, share: None,
) -> Prepared:
    """Read, build and price a study.

    With a stored `plan`, fixed duties are those that it was made for. With `fix_duties`, duties are formed even
    where a run would choose them.
    """
    study = load_study(folder, overrides)
    settings = _build_settings(study)
    built_with = _chaining_settings(study, plan)
    is_format_1 = plan is not None and plan.format == 1 and not study.instance
    if is_format_1:
        settings.max_speed_kmh = built_with.vehicle.max_speed_kmh
    if is_format_1 and (path := format_1_path(settings, built_with, folder)).exists():
        build = Build(Network.load(path), path.name, reused=True)
    else:
        plans = itertools.chain.from_iterable(folder.glob(f"{OUT}/{pattern}") for pattern in _STORED_PLANS)
        build = build_network(settings, folder, plans, on_step, plan.build if plan else None)
    network = build.network
    notes: Notes = [*study.notes, *network.notes]
    instance = make_instance(study, network, _fixed_layout(study, notes), notes)
    misfits = []
    if network.trips:
        priced = any(own.price for own in by_type(study.vehicle, study.fleet).values())
        free = priced and not (network.trips.blocks_are_duties or fix_duties or is_format_1)
        instance = with_chaining(instance, study, network, built_with, free, notes)
        if is_format_1 and (chaining := instance.chaining):
            types = [[chaining.types[span.trip] for span in duty.trips] for duty in instance.duties]
            misfits = mixed_duties(instance.duties, types)
            instance = replace(instance, chaining=None)  # as on its own build
    elif is_format_1:
        types = types_of_trips(network.duties, study, settings, built_with)
        misfits = mixed_duties(network.duties, types)
        instance = with_duties(instance, study, network.duties, [own[0] for own in types])
    else:
        instance = with_duties(instance, study, network.duties, [MAIN_TYPE] * len(network.duties))
    return Prepared(
        study=study,
        network=network,
        instance=instance,
        notes=notes,
        reused=build.reused,
        build=build.name,
        built_with=built_with.model_dump(mode="json"),
        misfits=misfits,
    )


def _chaining_settings(study: Study, plan: Plan | None) -> ChainingSettings:
    if plan and plan.built_with:
        try:
            return ChainingSettings.model_validate(plan.built_with)
        except ValidationError as error:
            first = error.errors()[0]
            place = ".".join(map(str, ("built_with", *first["loc"])))
            raise InputError(f"A plan in {study.folder / OUT}, {place}: {first['msg']}. Run it again.") from error
    rules = rules_of(study)
    return ChainingSettings(
        vehicle=study.vehicle,
        fleet=study.fleet,
        pad_kw=min(study.sites.power_kw, study.sites.grid_kw or study.sites.power_kw) * rules.efficiency,
        align_s=rules.align_s,
        statuses={charger: own.status for charger, own in study.chargers.items() if own.status},
    )


def _fixed_layout(study: Study, notes: Notes) -> Layout | None:
    if not study.layout.fixed:
        return None
    from coilplan.network_build.candidate_files import read_layout

    notes.append(f"The layout is fixed to {study.layout.fixed}; only the charging is optimised.")
    return read_layout(study.path(study.layout.fixed), notes, study.encoding)


def _build_settings(study: Study) -> BuildSettings:
    def absolute(name: str | None) -> str | None:
        return name and ("none" if name.lower() == "none" else str(study.path(name)))

    timetable = study.timetable
    area = absolute(timetable.area_file) or timetable.area
    files = {"gtfs": absolute(timetable.gtfs), "duties": absolute(timetable.duties), "area": area}
    elevation = absolute(study.roads.elevation_file) or study.roads.elevation
    return BuildSettings(
        instance=absolute(study.instance),
        roads=study.roads.model_copy(update={"file": absolute(study.roads.file), "elevation": elevation}),
        timetable=timetable.model_copy(update=files),
        headways=study.headways,
        candidates=study.candidates.model_copy(update={"files": [absolute(name) for name in study.candidates.files]}),
        max_speed_kmh=study.vehicle.max_speed_kmh,
        one_charge_per_leg=rules_of(study).preset.one_charge_per_leg,
        detours=study.rules.detours,
        encoding=study.encoding,
    )
