"""Write a commented `study.toml`."""

import datetime
import json
from collections.abc import Mapping
from pathlib import PurePath
from typing import Any

from coilplan.case_studies.study import FORMAT, Study
from coilplan.network_build.published.source import SHIFTS_PER_LIFETIME
from coilplan.network_build.vehicle_settings import PHYSICAL_KEYS, VehicleSettings
from coilplan.optimize.instance import PRESETS
from coilplan.settings import Section

_PAPER = {
    "vehicle.battery_kwh": 33,
    "vehicle.min_share": 0.1,
    "vehicle.max_share": 0.9,
    "vehicle.kwh_per_km": 1.0,
    "vehicle.auxiliary_kw": 0,
    "vehicle.max_speed_kmh": 15,
    "sites.price": round(5.04 * SHIFTS_PER_LIFETIME, 2),
    "sites.power_kw": 30,
    "lanes.price": round(4.11 * SHIFTS_PER_LIFETIME, 2),
    "lanes.price_per_m": round(0.19 * SHIFTS_PER_LIFETIME, 2),
    "lanes.power_kw": 30,
    "costs.lifetime_years": 25,
    "costs.days_per_year": 365,
    "costs.hours_per_day": 16,
    "energy.price": 0.3,
    "rules.step_s": 60,
}
_WHOLE_COST = {
    "vehicle.price": 450_000,
    "vehicle.battery_kwh": [150, 300, 450],
    "vehicle.battery_price_per_kwh": 220,
    "vehicle.receiver_price": 70_000,
    "vehicle.max_charge_c": 1,
    "vehicle.auxiliary_kw": 6,
    "depot.power_kw": 100,
    "depot.plug_price": 100_000,
    "depot.min_stay_s": 900,
    "costs.interest": 0.04,
    "costs.driver_per_hour": 25,
    "costs.per_km": 0.3,
    "rules.reliability": 0.99,
    "stress.delay_s": 120,
    "stress.energy_spread": 0.076,
}
_ARTICULATED = {
    "price": 650_000,
    "battery_kwh": [300, 450, 600],
    "auxiliary_kw": 8,
    "mass_kg": 16_500,
    "passengers": 30,
    "heating_kw_per_c": 1.5,
    "cooling_kw_per_c": 0.8,
}
_MINIBUS = {
    "price": 180_000,
    "battery_kwh": [60, 90, 120],
    "auxiliary_kw": 1.5,
    "mass_kg": 3_500,
    "passengers": 6,
    "rolling": 0.009,
    "drag_area_m2": 2.2,
    "heating_kw_per_c": 0.3,
    "cooling_kw_per_c": 0.17,
}
VEHICLES: dict[str, dict[str, Any]] = {
    "bus": _WHOLE_COST,
    "articulated": _WHOLE_COST | {f"vehicle.{key}": value for key, value in _ARTICULATED.items()},
    "minibus": _WHOLE_COST
    | {f"vehicle.{key}": value for key, value in _MINIBUS.items()}
    | {"depot.power_kw": 50, "depot.plug_price": 50_000},
    "shuttle": _PAPER | {"sites.pad_price": 55_000},
}
_CITY_ONLY = ("roads", "timetable", "headways", "candidates", "weather", "stress")
_TECHNICAL = tuple(
    f"roads.{key}"
    for key in (
        "credit",
        "elevation_credit",
        "elevation_url",
        "nominatim_url",
        "overpass_url",
        "timeout_s",
        "retries",
        "retry_wait_s",
    )
)
_EXAMPLES = {
    "fleet": """# Further vehicle types take from [vehicle] whatever they do not set:
# [fleet.articulated]
# routes = ["1", "2"]
# battery_kwh = 400
""",
    "chargers": """# What you know about single candidates, by the id that the map shows:
# [chargers."site-depot"]
# status = "existing"  # or "required" or "forbidden"
# pads = 2
""",
}


def render_study(study: Study, from_paper: Mapping[str, Any], from_instance: Mapping[str, Any]) -> str:
    """The text of the study file. The mappings hold further values that are the paper's, or another instance's."""
    origins = {key: (value, "the paper's") for key, value in (_PAPER | dict(from_paper)).items()}
    origins |= {key: (value, "the instance's") for key, value in from_instance.items()}
    lines = [
        "# A coilplan study. Paths count from this folder. A line that starts with # is not in force.",
        "# Each number says whether it is from the paper (Bischoff, Hammani and Schiffer) or an assumption.",
        f"format = {FORMAT}  # the version of this file's format",
        *(_line(study, key, key, origins) for key in ("name", "instance") if getattr(study, key)),
        *([] if study.instance and not study.encoding else [_line(study, "encoding", "encoding", origins)]),
    ]
    for name in Study.model_fields:
        section = getattr(study, name)
        if isinstance(section, Section) and (keys := _keys(study, name, section)):
            lines += ["", f"[{name}]", *(_line(section, key, f"{name}.{key}", origins) for key in keys)]
        elif name in _EXAMPLES:
            lines += ["", _EXAMPLES[name].rstrip()]
    return "\n".join(lines) + "\n"


def assumptions(study: Study) -> list[tuple[str, str, str]]:
    """The key, value and meaning of every setting that shapes the result."""
    sections = {name: own for name in Study.model_fields if isinstance(own := getattr(study, name), Section)}
    sections |= {f"{table}.{name}": own for table in _EXAMPLES for name, own in getattr(study, table).items()}
    unused = {"search", *["headways"] * bool(study.timetable.gtfs or study.timetable.duties)}
    own_rules = PRESETS[study.rules.preset].fields
    hidden = {
        *_TECHNICAL,
        *(f"rules.{key}" for other in PRESETS.values() for key in other.fields if key not in own_rules),
    }
    flat = [name for name, own in sections.items() if isinstance(own, VehicleSettings) and not own.is_physical]
    hidden |= {f"{name}.{key}" for name in flat for key in PHYSICAL_KEYS}
    if not study.roads.has_heights:
        hidden.add("roads.max_gradient")
    if not (study.rules.reliability or study.stress.delay_s or study.stress.energy_spread):
        unused.add("stress")
    if "share_pads" not in own_rules:
        hidden |= {"sites.pad_price", "sites.max_pads"}
    return [
        (
            f"{name}.{key}",
            PurePath(value).name if isinstance(value, str) else toml_text(value),
            str(type(own).model_fields[key].description),
        )
        for name, own in sections.items()
        for key in _keys(study, name, own)
        if name not in unused and (value := getattr(own, key)) not in (None, []) and f"{name}.{key}" not in hidden
    ]


def _keys(study: Study, name: str, section: Section) -> list[str]:
    """A published instance has no use for the sections on a city, but for the keys that its study sets."""
    is_spare = study.instance and name in _CITY_ONLY
    keys = [key for key in type(section).model_fields if not is_spare or key in section.model_fields_set]
    return [key for key in keys if not (study.instance and key in PHYSICAL_KEYS) or key in section.model_fields_set]


def _line(section: Section, key: str, dotted: str, origins: Mapping[str, tuple[Any, str]]) -> str:
    value = getattr(section, key)
    meaning = type(section).model_fields[key].description
    if value is None or (dotted == "search.time_limit_s" and key not in section.model_fields_set):
        return f"{f'# {key} =':<30}  # {meaning}"
    is_number = isinstance(value, int | float) and not isinstance(value, bool)
    if is_number or dotted.startswith("headways.") or key == "battery_kwh":
        given, origin = origins.get(dotted, (None, ""))
        meaning = f"{meaning} ({origin if given == value else 'assumption'})"
    return f"{f'{key} = {toml_text(value)}':<30}  # {meaning}"


def toml_text(value: Any) -> str:
    """A value as the study file and `--set` take it."""
    if isinstance(value, Section | dict):
        return f"{{{', '.join(f'{key} = {toml_text(own)}' for key, own in dict(value).items())}}}"
    if isinstance(value, datetime.date):
        return value.isoformat()
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(toml_text, value))}]"
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
