"""The study file `study.toml`: its keys, and reading it with clear errors."""

from __future__ import annotations

import copy
import difflib
import re
import tomllib
import typing
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from pydantic import BaseModel, Field, ValidationError, field_validator, model_validator

from coilplan.case_studies.sections import (
    CostSettings,
    DepotSettings,
    EnergySettings,
    LaneSettings,
    LayoutSettings,
    RuleSettings,
    SearchSettings,
    SiteSettings,
    StressSettings,
)
from coilplan.decoding import decode, require_code_page
from coilplan.errors import InputError
from coilplan.files import read_file
from coilplan.findings import Finding, Notes
from coilplan.geo.settings import RoadSettings
from coilplan.network_build.settings import CandidateSettings, ChargerSettings, HeadwaySettings, TimetableSettings
from coilplan.network_build.vehicle_settings import PHYSICAL_KEYS, FleetSettings, VehicleSettings, WeatherSettings
from coilplan.settings import Section, setting

FORMAT = 2
FILE_NAME = "study.toml"
OUT = "out"  # the folder of results, inside the study's
_NAMED_TABLES = ("fleet", "chargers")  # their keys are the user's own names
_ADDED_KEYS = {
    "roads": ("elevation", "max_gradient", "elevation_credit", "elevation_url"),
    "timetable": ("interlining", "area", "without_routes"),
    "vehicle": (
        "price",
        "lifetime_years",
        "battery_price_per_kwh",
        "battery_lifetime_years",
        "receiver_price",
        "max_charge_c",
        "worn_share",
        "taper_share",
        *PHYSICAL_KEYS,
    ),
    "weather": ("mean_c", "coldest_c", "hottest_c"),
    "candidates": ("sites",),
    "rules": ("reliability", "survive_outage"),
    "stress": tuple(StressSettings.model_fields),
    "depot": ("power_kw", "plug_price", "lifetime_years", "min_stay_s"),
    "costs": ("interest", "driver_per_hour", "per_km", "per_empty_km"),
}


class Study(Section):
    """The settings of a study. Paths in it count from `folder`."""

    format: int = 1  # every key that a later format added is off by default
    name: str = setting("Study", "the title of the map and the report")
    instance: str | None = setting(None, "a published instance, in place of roads and timetable")
    encoding: str | None = setting(
        None, 'the code page of files that are not Unicode, such as "cp1250"; by default detected'
    )
    roads: RoadSettings = RoadSettings()
    timetable: TimetableSettings = TimetableSettings()
    headways: HeadwaySettings = HeadwaySettings()
    vehicle: VehicleSettings = VehicleSettings()
    fleet: dict[str, FleetSettings] = Field(default_factory=dict)
    weather: WeatherSettings = WeatherSettings()
    depot: DepotSettings = DepotSettings()
    sites: SiteSettings = SiteSettings()
    lanes: LaneSettings = LaneSettings()
    costs: CostSettings = CostSettings()
    energy: EnergySettings = EnergySettings()
    candidates: CandidateSettings = CandidateSettings()
    chargers: dict[str, ChargerSettings] = Field(default_factory=dict)
    layout: LayoutSettings = LayoutSettings()
    rules: RuleSettings = RuleSettings()
    stress: StressSettings = StressSettings()
    search: SearchSettings = SearchSettings()
    _folder: Path = Path()
    _notes: tuple[str | Finding, ...] = ()

    @model_validator(mode="before")
    @classmethod
    def _inherit(cls, values: Any) -> Any:
        """A vehicle type takes from [vehicle] whatever it does not set. Only format 1 has a consumption by default."""
        fleet = values.get("fleet")
        base = values.get("vehicle", {})
        if isinstance(base, dict) and str(values.get("format", 1)) != "1":
            base = {"kwh_per_km": None} | base
            values = values | {"vehicle": base}
        if isinstance(fleet, dict) and isinstance(base, dict):
            return values | {
                "fleet": {name: base | own if isinstance(own, dict) else own for name, own in fleet.items()}
            }
        return values

    @field_validator("encoding")
    @classmethod
    def _code_page(cls, encoding: str | None) -> str | None:
        if encoding is not None:
            require_code_page(encoding)
        return encoding

    @property
    def folder(self) -> Path:
        """The folder that holds the study file."""
        return self._folder

    @property
    def notes(self) -> tuple[str | Finding, ...]:
        """What reading the study file had to assume."""
        return self._notes

    def set_source(self, folder: Path, notes: Notes) -> None:
        """Record where the study was read from. These are no fields, because a field is a key of the file."""
        self._folder = folder
        self._notes = tuple(notes)

    def path(self, name: str) -> Path:
        """The absolute path of a file that the study names."""
        return (self._folder / Path(name).expanduser()).resolve()


def load_study(folder: Path, overrides: Mapping[str, Any] | None = None) -> Study:
    """Read `folder/study.toml`; `overrides` maps dotted keys to values that replace the file's."""
    path = folder / FILE_NAME
    notes: Notes = []
    if not path.exists():
        raise InputError(f"{path} does not exist. Name a study folder, or make one with `coilplan new {folder}`.")
    content = read_file(path, "the study")
    text = decode(content, path, notes, _own_encoding(content))
    try:
        values = _lower_keys(tomllib.loads(text))
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f"{path}: {error}. Write each setting as key = value, text in straight quotes with / in paths, "
            "numbers with a decimal point, and # before a remark."
        ) from error
    if str(values.get("format", FORMAT)) not in map(str, range(1, FORMAT + 1)):
        raise InputError(
            f"{path} has format {values['format']!r}, and this coilplan reads up to {FORMAT}. Upgrade coilplan."
        )
    study = validate(values, overrides or {}, str(path), text)
    study.set_source(folder, notes)
    return study


def _own_encoding(content: bytes) -> str | None:
    """The code page that the study file names holds for itself too. A wrong name is left to validation."""
    if found := re.search(rb"""(?im)^\s*encoding\s*=\s*["']?([\w-]+)""", content):
        with suppress(ValueError):
            require_code_page(found[1].decode())
            return found[1].decode()
    return None


def validate(values: dict[str, Any], overrides: Mapping[str, Any], source: str, text: str = "") -> Study:
    """The study that `values` and `overrides` give. An error names `source`, and the line if `text` has the key."""
    values = copy.deepcopy(values)
    overridden = []
    for key, value in overrides.items():
        *tables, last = parts = _key_parts(key)
        table = values
        for name in tables:
            table = table.setdefault(name, {})
            if not isinstance(table, dict):
                raise InputError(f'Setting {key}: "{name}" is a value, not a section. Check the key.')
        table[last] = value
        overridden.append(parts)
    try:
        return Study.model_validate(values)
    except ValidationError as error:
        problem = max(error.errors(), key=lambda each: each["type"] == "value_error")
        parts = [part for part in problem["loc"] if isinstance(part, str) and "[" not in part]
        in_file = not any(parts[: len(key)] == key[: len(parts)] for key in overridden)
        place = f"{source}{_line_of(text, parts)}" if in_file else "Among the options"
        raise InputError(f"{place}: {_describe(problem, parts)}") from error


def parse_value(text: str) -> Any:
    """A value typed on the command line: TOML if it reads as such, else plain text."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return text


def parse_values(text: str) -> list[Any]:
    """Values joined by commas. A value that holds commas itself, such as a list, needs all to be TOML."""
    values = parse_value(f"[{text}]")
    return (
        values if isinstance(values, list) else [parse_value(part.strip()) for part in text.split(",") if part.strip()]
    )


def search_overrides(**options: Any) -> dict[str, Any]:
    """The options that are given, as dotted keys of `[search]`."""
    return {f"search.{key}": value for key, value in options.items() if value is not None}


def identity(study: Study) -> dict[str, Any]:
    """The settings that a result depends on. Keys that format 2 added count only if they are not at their default.

    A stored sweep finds its runs by these, so they stay the same for a study that means the same.
    """
    values = study.model_dump(mode="json", exclude={"name": True, "search": {"threads"}})
    if study.encoding is None:
        del values["encoding"]
    defaults = Study().model_dump(mode="json")
    for name, keys in _ADDED_KEYS.items():
        for section in (values[name], *(values["fleet"].values() if name == "vehicle" else ())):
            for key in keys:
                if section[key] == defaults[name][key]:
                    del section[key]
    return {name: own for name, own in values.items() if own or name not in _ADDED_KEYS}


def require_known(named: list[str], known: list[str], place: str, kind: str) -> None:
    """Raise an InputError, which names `place`, if an id in `named` is not among those of its `kind`."""
    for name in named:
        if name not in known:
            close = difflib.get_close_matches(name, known, n=1)
            hint = f'Did you mean "{close[0]}"?' if close else "`coilplan map` shows the ids."
            raise InputError(f'{place}: "{name}" is no {kind} of this study. {hint}')


def _key_parts(key: str) -> list[str]:
    first, *rest = key.strip().split(".")
    if first.lower() in _NAMED_TABLES and len(rest) > 1:
        return [first.lower(), re.sub(r'(?s)^"(.*)"$', r"\1", ".".join(rest[:-1])), rest[-1].lower()]
    return [part.lower() for part in (first, *rest)]


def _lower_keys(table: dict[str, Any], keep_case: bool = False) -> dict[str, Any]:
    return {
        key if keep_case else key.lower(): (
            _lower_keys(value, key.lower() in _NAMED_TABLES and not keep_case) if isinstance(value, dict) else value
        )
        for key, value in table.items()
    }


def _line_of(text: str, parts: list[str]) -> str:
    section = ""
    for number, line in enumerate(text.lower().split("\n"), 1):
        line = line.split("#")[0].replace('"', "").strip()
        section = line.strip("[] ") if line.startswith("[") else section
        key = section if line.startswith("[") else f"{section}.{line.split('=')[0].strip()}".lstrip(".")
        if key == ".".join(parts).lower():
            return f", line {number}"
    return ""


def _describe(problem: Any, parts: list[str]) -> str:
    key = ".".join(parts)
    if problem["type"] != "extra_forbidden":
        value = "" if isinstance(problem["input"], dict) else f" = {problem['input']!r}"
        return f"{key}{value}: {problem['msg'].removeprefix('Value error, ')}. Correct the value."
    model: Any = Study
    for part in parts[:-1]:
        annotation = (
            model.model_fields[part].annotation if isinstance(model, type) and issubclass(model, BaseModel) else None
        )
        model = annotation or typing.get_args(model)[1]
        model = typing.get_args(model)[0] if typing.get_origin(model) is list else model
    known = list(model.model_fields)
    close = difflib.get_close_matches(parts[-1], known, n=1)
    hint = (
        f'Did you mean "{".".join([*parts[:-1], close[0]])}"?' if close else f"The keys there are: {', '.join(known)}."
    )
    return f'"{key}" is not a setting. {hint}'
