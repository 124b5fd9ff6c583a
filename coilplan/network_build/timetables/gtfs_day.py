"""Choose the service day: the study's own, or else the busiest ordinary one."""

import datetime
import itertools
from collections import defaultdict

import numpy as np
import pandas as pd

from coilplan.errors import InputError
from coilplan.findings import Notes
from coilplan.network_build.timetables.gtfs_calendar import Calendar

_ALIKE = 0.02  # days whose departures differ by no more than this share are of one kind


def service_day(calendar: Calendar, date: datetime.date | None, trips: pd.DataFrame, notes: Notes) -> int:
    """The day as an ordinal. `trips` has each trip's `service_id`, route and number of `departures`."""
    path, counts = calendar.feed.path, defaultdict[int, float](float)
    for service, departures in trips.groupby("service_id").departures.sum().items():
        for day in calendar.days[service]:
            counts[day] += departures
    counts = defaultdict(float, sorted(counts.items()))
    if not counts:
        calendar.require_sound(None)
        raise InputError(
            f"{path} has no day with bus service: its calendar names none of the bus trips. Check the feed."
        )
    busiest = max(counts, key=counts.__getitem__)
    day = date.toordinal() if date else max(_ordinary_days(counts, _overlaps(calendar, trips)), key=counts.__getitem__)
    calendar.require_sound(day)
    if day not in counts:
        nearest = sorted(sorted(counts, key=lambda other: abs(other - day))[:3])
        raise InputError(
            f"{path} has no bus service on {date}. It has some on {len(counts)} days from {_date(min(counts))} to "
            f"{_date(max(counts))}; the nearest are {', '.join(str(_date(other)) for other in nearest)}, and the "
            f"busiest is {_date(busiest)}. Set timetable.date to one of them."
        )
    which = "" if date else ", the busiest in the feed"
    if not date and counts[busiest] > counts[day]:
        which = (
            f", the busiest ordinary one. {_date(busiest)} has {counts[busiest]:,.0f} departures against "
            f"{counts[day]:,.0f}, but is a one-off or lies in two timetable periods; set timetable.date to plan it"
        )
    notes.append(f"The service day is {_date(day):%A} {_date(day)}{which}.")
    return day


def _date(day: int) -> datetime.date:
    return datetime.date.fromordinal(day)


def _ordinary_days(counts: dict[int, float], overlaps: set[int]) -> list[int]:
    """Those outside `overlaps` whose timetable comes again in other weeks, as far as the feed has other weeks."""
    days = [day for day in counts if day not in overlaps] or list(counts)
    weeks, ordinary = (days[-1] - days[0]) // 7 + 1, []
    for weekday in range(7):
        own = np.array([day for day in days if day % 7 == weekday], int)
        values = np.array([counts[day] for day in own])
        low, high = (np.searchsorted(np.sort(values), values * (1 + sign * _ALIKE)) for sign in (-1, 1))
        ordinary += own[high - low >= (1 if weeks == 1 else 2 if weeks < 12 else 3)].tolist()
    # One week of the real timetable may stand beside a line that runs for ever.
    most = max(map(counts.__getitem__, ordinary), default=0.0)
    return sorted(ordinary) if most and sum(counts[day] > 3 * most for day in days) < 5 else days


def _overlaps(calendar: Calendar, trips: pd.DataFrame) -> set[int]:
    """The days on which a route's new period has begun before its old one has ended."""
    days: set[int] = set()
    line = ["agency_id", "route_name"]  # a new period often brings new ids
    weekly = trips[trips.service_id.isin(calendar.periods)].drop_duplicates([*line, "service_id"])
    for services in set(weekly.groupby(line).service_id.agg(frozenset)):
        by_period = defaultdict[tuple[int, int], set[int]](set)
        for service in services:
            by_period[calendar.periods[service]] |= calendar.days[service]
        for old, new in itertools.combinations(sorted(by_period), 2):
            if 0 <= 2 * (old[1] - new[0]) < min(old[1] - old[0], new[1] - new[0]):
                days |= by_period[old] & by_period[new]
    return days
