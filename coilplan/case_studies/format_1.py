"""What opening a format-1 plan needs. It names its duties by id only, so their vehicle types are worked out anew."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from coilplan.case_studies.study import Study
from coilplan.case_studies.vehicle_types import named_duties, types_by_route
from coilplan.network_build.settings import BuildSettings, ChainingSettings
from coilplan.network_build.vehicle_settings import MAIN_TYPE, FleetSettings, by_type
from coilplan.optimize.instance import Duty


def types_of_trips(
    duties: Sequence[Duty], study: Study, settings: BuildSettings, built_with: ChainingSettings
) -> list[list[str]]:
    """For each duty of a format-1 build, the types that the study now gives its trips, the first trip's first."""
    names = list(by_type(built_with.vehicle, built_with.fleet))
    if _routes(study.fleet) == _routes(built_with.fleet):
        return [[names[duty.vehicle]] for duty in duties]
    from coilplan.network_build.sources import load_timetable  # such a build does not know its trips' routes

    departures = load_timetable(settings, study.folder / "downloads", []).departures
    by_route = types_by_route(study.fleet, [each.timing.pattern.route_names for each in departures])
    types = {each.trip: own for each, own in zip(departures, by_route, strict=True)}
    kept = {*named_duties(study.fleet), *(each.block for each in departures)}  # these have one type throughout
    # A trip that today's reader leaves out says nothing of its duty's type.
    known = [[types[str(trip.id)] for trip in duty.trips if trip.id in types] for duty in duties]
    return [own[: 1 if duty.id in kept else None] or [MAIN_TYPE] for duty, own in zip(duties, known, strict=True)]


def mixed_duties(duties: Sequence[Duty], types: Sequence[Sequence[str]]) -> list[str]:
    """A sentence for each duty whose trips no longer have one type."""
    return [
        f"Duty {duty.id} has trips for different vehicle types: {', '.join(dict.fromkeys(own))}."
        for duty, own in zip(duties, types, strict=True)
        if len(set(own)) > 1
    ]


def _routes(fleet: Mapping[str, FleetSettings]) -> list[tuple[str, list[str]]]:
    return [(name, own.routes) for name, own in fleet.items() if own.routes]
