"""Which of a study's vehicle types runs which trips and duties."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

from coilplan.case_studies.study import FILE_NAME, Study, require_known
from coilplan.network_build.timetables.timetable import chosen
from coilplan.network_build.vehicle_settings import MAIN_TYPE, FleetSettings, type_name
from coilplan.optimize.instance import Duty, Instance


def types_by_route(fleet: Mapping[str, FleetSettings], route_names: Sequence[tuple[str, ...]]) -> list[str]:
    """The type for each of the routes with these names. Of two types that ask for a route, the later gets it."""
    types = [MAIN_TYPE] * len(route_names)
    for name, own in fleet.items():
        if own.routes:
            wanted = chosen(own.routes, route_names, f"fleet.{name}.routes", "the day's service")
            types = [type_name(name) if is_wanted else other for other, is_wanted in zip(types, wanted, strict=True)]
    return types


def named_duties(fleet: Mapping[str, FleetSettings]) -> dict[str, str]:
    """The type of each duty or block that a type names."""
    return {duty: type_name(name) for name, own in fleet.items() for duty in own.duties}


def require_named_duties(study: Study, known: list[str]) -> None:
    """Raise an InputError if a type names a duty that is not among `known`."""
    for name, own in study.fleet.items():
        require_known(own.duties, known, f"{study.folder / FILE_NAME}, [fleet.{name}]", "duty")


def largest_of_types(instance: Instance) -> dict[str, int]:
    """Where in `instance.vehicles` each type has its largest battery."""
    return {vehicle.name: index for index, vehicle in enumerate(instance.vehicles)}  # sizes rise


def with_duties(instance: Instance, study: Study, duties: Sequence[Duty], types: Sequence[str]) -> Instance:
    """The instance with a network's own duties. Each has its entry of `types`, unless a type names it."""
    require_named_duties(study, [duty.id for duty in duties])
    named, largest = named_duties(study.fleet), largest_of_types(instance)
    typed = [replace(duty, vehicle=largest[named.get(duty.id, own)]) for duty, own in zip(duties, types, strict=True)]
    return replace(instance, duties=tuple(typed))
