"""Find the builds of format 1, which hold duties and so depended on vehicles and pads as well."""

from pathlib import Path

from pydantic import BaseModel

from coilplan.files import digest_of_files, tables_in
from coilplan.geo.settings import RoadSettings
from coilplan.network_build.build import fingerprint
from coilplan.network_build.settings import (
    BuildSettings,
    CandidateSettings,
    ChainingSettings,
    HeadwaySettings,
    TimetableSettings,
)
from coilplan.network_build.vehicle_settings import FleetSettings, VehicleSettings


class _Settings(BaseModel):
    """The names and the order of these fields are part of the stored builds' names."""

    instance: str | None
    roads: RoadSettings
    timetable: TimetableSettings
    headways: HeadwaySettings
    candidates: CandidateSettings
    vehicle: VehicleSettings
    fleet: dict[str, FleetSettings]
    pad_kw: float
    align_s: float
    paper_rules: bool
    detours: bool


def format_1_path(settings: BuildSettings, built_with: ChainingSettings, folder: Path) -> Path:
    """Where the study in `folder` has its format-1 build for these settings, if it has one."""
    released = _Settings(**dict(settings), **dict(built_with), paper_rules=settings.one_charge_per_leg)
    return folder / "build" / f"network-{fingerprint(released, settings, digest_of=released_digest)}.json.gz"


def released_digest(path: Path) -> str:
    """Format 1 knew neither the names of a folder's tables nor a file's companions."""
    return digest_of_files(tables_in(path) if path.is_dir() else [path])
