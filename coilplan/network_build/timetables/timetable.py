"""One service day's trips, whatever source they come from."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from coilplan.errors import InputError
from coilplan.network_build.settings import TimetableSettings
from coilplan.optimize.plan import LeftOut

MAX_DEPARTURES = 250_000


class Stop(NamedTuple):
    id: str
    name: str
    lonlat: tuple[float, float]


@dataclass(frozen=True, eq=False)
class Pattern:
    """A sequence of stops, as indices into the timetable's."""

    stops: tuple[int, ...]
    shape: np.ndarray | None  # (longitude, latitude)
    line: str
    route_names: tuple[str, ...]  # all that a study may call the route
    lengths_m: tuple[float | None, ...] = ()  # of its legs, where the source goes before the roads


@dataclass(frozen=True, eq=False)
class Timing:
    """Seconds from the first departure; NaN where not given.

    If the last arrival is not given either, the speed decides it, up to `most_s`.
    """

    pattern: Pattern
    arrive_s: np.ndarray
    depart_s: np.ndarray
    most_s: float = np.inf
    speed_kmh: float | None = None  # by default that of an empty run


class Departure(NamedTuple):
    trip: str
    timing: Timing
    start_s: float
    block: str = ""


@dataclass
class Timetable:
    stops: list[Stop]
    departures: list[Departure]
    left_out: list[LeftOut] = field(default_factory=list)
    blocks_are_duties: bool = False  # the planner's own, to be kept as they are
    depots: list[tuple[float, float]] = field(default_factory=list)  # (latitude, longitude), if the source has any


def require_few_departures(count: float, source: object) -> None:
    if count > MAX_DEPARTURES:
        raise InputError(
            f"{source} has {count:,.0f} departures that day, over the limit of {MAX_DEPARTURES:,}. "
            "Choose fewer with timetable.agencies or timetable.routes."
        )


def chosen_routes(settings: TimetableSettings, names: Sequence[tuple[str, ...]], source: object) -> list[bool]:
    """Which of the routes with these names are part of the study."""
    wanted = chosen(settings.routes, names, "timetable.routes", source)
    if not settings.without_routes:
        return wanted
    unwanted = chosen(settings.without_routes, names, "timetable.without_routes", source)
    return [one and not other for one, other in zip(wanted, unwanted, strict=True)]


def chosen(wanted: list[str], names: Sequence[tuple[str, ...]], key: str, source: object) -> list[bool]:
    """Which of the things with these names the study asks for; all, if it names none."""
    folded = [{name.casefold() for name in own} for own in names]
    for name in wanted:
        if not any(name.casefold() in own for own in folded):
            known = list(dict.fromkeys(own[0] for own in names if own[0]))
            raise InputError(
                f'{key}: "{name}" is not in {source}. It has: {", ".join(known[:30])}{", ..." * (len(known) > 30)}.'
            )
    asked = {name.casefold() for name in wanted}
    return [not wanted or bool(own & asked) for own in folded]
