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
    place: str = ""  # the file and line that give it


class Source(NamedTuple):
    """Where the rows of a trip or the points of a shape stand."""

    file: str = ""
    name: str = ""  # its id
    lines: np.ndarray | None = None

    def place(self, row: int) -> str:
        return self.file if self.lines is None else f"{self.file}, line {self.lines[row]}"


@dataclass(frozen=True, eq=False)
class Pattern:
    """A sequence of stops, as indices into the timetable's."""

    stops: tuple[int, ...]
    shape: np.ndarray | None  # (longitude, latitude)
    line: str
    route_names: tuple[str, ...]  # all that a study may call the route
    lengths_m: tuple[float | None, ...] = ()  # of its legs, where the source goes before the roads
    shape_source: Source = field(default_factory=Source)
    vertices: tuple[np.ndarray, ...] = ()  # where the source puts each stop, in points of the shape; for each guess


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
    source: Source = field(default_factory=Source)  # of one trip that has it


class Departure(NamedTuple):
    trip: str
    timing: Timing
    start_s: float
    block: str = ""

    @property
    def end_s(self) -> float:
        """NaN if the speed decides it."""
        return self.start_s + float(self.timing.arrive_s[-1])


@dataclass
class Timetable:
    stops: list[Stop]
    departures: list[Departure]
    left_out: list[LeftOut] = field(default_factory=list)
    blocks_are_duties: bool = False  # the planner's own, to be kept as they are
    depots: list[tuple[float, float]] = field(default_factory=list)  # (latitude, longitude), if the source has any
    likely_depot: Stop | None = None  # where the source's own empty runs start and end


def require_few_departures(count: float, source: object) -> None:
    if count > MAX_DEPARTURES:
        raise InputError(
            f"{source} has {count:,.0f} departures that day, over the limit of {MAX_DEPARTURES:,}. "
            "Choose fewer with timetable.area, timetable.agencies or timetable.routes."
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
