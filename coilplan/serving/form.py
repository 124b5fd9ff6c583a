"""The settings that the page may change, and how what was typed becomes overrides. None of them names a file or URL."""

import re
import unicodedata
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from coilplan.case_studies.study import Study, load_study
from coilplan.errors import InputError
from coilplan.numerals import is_ambiguous, parse_number

SITES, DEPOT, TIME_LIMIT = "candidates.sites", "timetable.depot", "search.time_limit_s"
_BATTERY, _CONSUMPTION, _ITERATIONS = "vehicle.battery_kwh", "vehicle.kwh_per_km", "search.iterations"
_STATUS = re.compile(r'(?s)chargers\."(.+)"\.status')
_NAME_LENGTH = 80


class Figure(NamedTuple):
    key: str
    group: str
    label: str
    unit: str  # "{}" stands for the currency


_FIGURES = (
    Figure(_BATTERY, "Vehicles", "Battery sizes", "kWh"),
    Figure("vehicle.battery_price_per_kwh", "Vehicles", "Battery price", "{}/kWh"),
    Figure("vehicle.price", "Vehicles", "Vehicle price", "{}"),
    Figure("vehicle.receiver_price", "Vehicles", "Receiver price", "{}"),
    Figure(_CONSUMPTION, "Vehicles", "Consumption", "kWh/km"),
    Figure("sites.price", "Charging", "Site price", "{}"),
    Figure("sites.pad_price", "Charging", "Further pad", "{}"),
    Figure("sites.power_kw", "Charging", "Pad power", "kW"),
    Figure("lanes.price", "Charging", "Lane inverter", "{}"),
    Figure("lanes.price_per_m", "Charging", "Lane price", "{}/m"),
    Figure("depot.power_kw", "Charging", "Plug power", "kW"),
    Figure("energy.price", "Charging", "Energy price", "{}/kWh"),
    Figure("weather.mean_c", "Weather and reliability", "Mean day", "°C"),
    Figure("weather.coldest_c", "Weather and reliability", "Coldest day", "°C"),
    Figure("weather.hottest_c", "Weather and reliability", "Hottest day", "°C"),
    Figure("rules.reliability", "Weather and reliability", "Reliability", "share"),
    Figure(TIME_LIMIT, "Search", "Time limit", "s"),
    Figure(_ITERATIONS, "Search", "Iterations", ""),
)


class FormError(Exception):
    """A message for each field that is wrong; the key "" is for the form as a whole."""

    def __init__(self, messages: dict[str, str]) -> None:
        super().__init__(" ".join(messages.values()))
        self.messages = messages


def figures_of(study: Study) -> list[Figure]:
    """Of the two limits of a search, only the one in force."""
    idle = TIME_LIMIT if study.search.iterations else _ITERATIONS
    return [figure for figure in _FIGURES if figure.key != idle]


def fields_of(study: Study) -> list[dict[str, str]]:
    """What the page needs to draw each figure's field."""
    fields = []
    for figure in figures_of(study):
        section, name = figure.key.split(".")
        meaning = type(getattr(study, section)).model_fields[name].description
        unit = figure.unit.format(study.costs.currency)
        fields.append(figure._asdict() | {"unit": unit, "meaning": meaning, "text": _text(_value(study, figure.key))})
    return fields


def charger_of(key: str) -> str | None:
    """The id of the charger whose status `key` sets, if it sets one."""
    return found[1] if (found := _STATUS.fullmatch(key)) else None


def settings_of(overrides: Mapping[str, Any], study: Study) -> dict[str, Any]:
    """Those of `overrides` that the page may change, as it shows them."""
    figures = {figure.key for figure in figures_of(study)}
    return {
        key: _text(value) if key in figures else value
        for key, value in overrides.items()
        if key in figures or key in (SITES, DEPOT) or charger_of(key)
    }


def kept_overrides(overrides: Mapping[str, Any], study: Study) -> dict[str, Any]:
    """What a new scenario inherits from a run's overrides, beside what the page sends."""
    dropped = {*settings_of(overrides, study), "search.start", "layout.fixed", _ITERATIONS, TIME_LIMIT}
    return {key: value for key, value in overrides.items() if key not in dropped and value is not None}


def read_settings(settings: Mapping[str, Any], study: Study, kept: Mapping[str, Any]) -> dict[str, Any]:
    """The overrides for what the page sent, on top of `kept`. A FormError names every field that is wrong."""
    figures = {figure.key for figure in figures_of(study)}
    own, messages = {}, {}
    for key, given in settings.items():
        try:
            if key in figures:
                value = _read_figure(key, str(given).strip(), _value(study, key))
                if value != _value(study, key) or (key == TIME_LIMIT and study.search.stops_when_stalled):
                    own[key] = value
            else:
                own[key] = _read_place(key, given)
        except ValueError as error:
            messages[key] = f"{str(error).rstrip('.')}."
    # Values may fit only together, so they are tried one by one only to find the culprit.
    if whole := _fault(study.folder, {**kept, **own}):
        faults = {key: fault for key in own if (fault := _fault(study.folder, {**kept, key: own[key]}))}
        messages |= faults or {"": whole}
    if messages:
        raise FormError(messages)
    return {**kept, **own}


def require_name(name: object) -> str:
    """A name as typed, or a ValueError if no file or command line could hold it."""
    if not isinstance(name, str) or any(unicodedata.category(letter) in ("Cc", "Cs") for letter in name):
        raise ValueError("A name must be plain text on one line. Type it again.")
    if len(name.strip()) > _NAME_LENGTH:
        raise ValueError(f"A name may have {_NAME_LENGTH} characters. Shorten it.")
    return name.strip()


def _read_figure(key: str, text: str, in_study: Any) -> float | list[float] | str | None:
    parts = re.findall(r"[^\s,;\[\]]+", text) if key == _BATTERY else [text]
    if not (text and parts):
        if in_study is None:
            return None
        if key == _CONSUMPTION:
            return "none"  # the physical model
        raise ValueError(f"This is empty. Give a number; the study has {_text(in_study)}")
    for part in parts:
        # Only a figure that is small anyway, such as 1.125 kWh/km, cannot mean thousands.
        if is_ambiguous(part) and ("," in part or key not in (_CONSUMPTION, "energy.price")):
            plain, decimal = re.sub("[.,]", "", part), part.replace(",", ".")
            raise ValueError(f'"{part}" could mean two things. Write {plain} or {decimal}0')
    numbers = sorted({parse_number(part) for part in parts})
    return numbers if len(numbers) > 1 else numbers[0]


def _read_place(key: str, given: Any) -> Any:
    """The study's own validation checks the rest."""
    if charger_of(key):
        if given not in ("candidate", "required", "forbidden"):
            raise ValueError("A charger can be candidate, required or forbidden. Choose one of these")
    elif key in (SITES, DEPOT):
        if not isinstance(given, list):
            raise ValueError(f"{key} must be a list. Reload the page")
        for site in given:
            if isinstance(site, dict):
                require_name(site.get("id", ""))
                require_name(site.get("name", ""))
    else:
        raise ValueError(f'"{key}" cannot be set from the page. Set it in study.toml')
    return given


def _fault(folder: Path, overrides: Mapping[str, Any]) -> str | None:
    try:
        load_study(folder, overrides)
    except InputError as error:  # the field shows the key and the value already
        text = re.sub(r"^Among the options: (\S+ = .*?: )?", "", str(error)).replace("Input should", "This must")
        return text[0].upper() + text[1:]
    return None


def _value(study: Study, key: str) -> Any:
    section, name = key.split(".")
    return getattr(getattr(study, section), name)


def _text(value: Any) -> str:
    if isinstance(value, list):
        return ", ".join(f"{each:.12g}" if isinstance(each, float) else str(each) for each in value)
    if not isinstance(value, int | float):
        return "" if value in (None, "none") else str(value)
    text = f"{value:,.12g}".replace(",", " ") if abs(value) >= 10_000 else f"{value:.12g}"
    return f"{text}0" if is_ambiguous(text) else text
