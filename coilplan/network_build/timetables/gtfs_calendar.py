"""Which services of a GTFS feed run on which day."""

import datetime
from collections import defaultdict
from collections.abc import Collection

import numpy as np

from coilplan.errors import InputError
from coilplan.findings import Finding
from coilplan.network_build.timetables.gtfs_feed import Feed, numbers

_WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_LONGEST_DAYS = 40 * 366  # "for ever" is often written as the year 9999
_DATE = "a date (YYYYMMDD)"


def _ordinal(text: str) -> float:
    return datetime.date.fromisoformat(text).toordinal()


class Calendar:
    """The `wanted` services of a feed. Days are ordinals. Faulty rows are passed over until `require_sound`."""

    def __init__(self, feed: Feed, wanted: Collection[str]) -> None:
        self.feed = feed
        self.days: dict[str, set[int]] = defaultdict(set)
        self.periods: dict[str, tuple[int, int]] = {}  # the first and last day of each weekly service
        own = ("service_id", wanted)
        weekly = feed.table("calendar.txt", (own[0], *_WEEKDAYS, "start_date", "end_date"), may_lack=True, where=own)
        self._weekly, self._runs = weekly, (weekly[list(_WEEKDAYS)] == "1").to_numpy()
        self._firsts, self._lasts = numbers(weekly.start_date, _ordinal), numbers(weekly.end_date, _ordinal)
        for service, runs, first, last in zip(weekly.service_id, self._runs, self._firsts, self._lasts, strict=True):
            if first <= last:
                span = np.arange(first, min(last, max(first, _ordinal("2020-01-01")) + _LONGEST_DAYS) + 1, dtype=int)
                self.days[service].update(span[runs[(span - 1) % 7]].tolist())
                self.periods[service] = (int(first), int(last))
        single = feed.table("calendar_dates.txt", (own[0], "date", "exception_type"), may_lack=True, where=own)
        self._single, self._dates = single, numbers(single.date, _ordinal)
        for service, day, kind in zip(single.service_id, self._dates.tolist(), single.exception_type, strict=True):
            if kind in ("1", "2") and not np.isnan(day):
                (self.days[service].add if kind == "1" else self.days[service].discard)(int(day))

    @property
    def named(self) -> set[str]:
        """The wanted services that have any row."""
        return {*self._weekly.service_id, *self._single.service_id}

    def services_on(self, day: int) -> set[str]:
        return {service for service, own in self.days.items() if day in own}

    def require_sound(self, day: int | None) -> None:
        """Raise for a faulty row that bears on the day or, with none, for any. Note rows that could be for any day."""
        feed, weekly, single = self.feed, self._weekly, self._single
        if day is not None:
            in_period = ~((self._firsts > day) | (self._lasts < day))
            flag = weekly[_WEEKDAYS[(day - 1) % 7]]
            feed.parsed("calendar.txt", flag[in_period], ("0", "1").index, "0 or 1", blank_ok=True)
            weekly, single = weekly[in_period & (flag == "1")], single[self._dates == day]
        for key in ("start_date", "end_date"):
            feed.parsed("calendar.txt", weekly[key], _ordinal, _DATE)
        feed.parsed("calendar_dates.txt", single.date, _ordinal, _DATE)
        feed.parsed("calendar_dates.txt", single.exception_type, ("1", "2").index, "1 or 2")
        for line, text in self._single.date[np.isnan(self._dates)].head(1).items():
            problem = f'date "{text}" is not {_DATE}. Such rows are taken to be for other days.'
            feed.notes.append(Finding(problem, feed.place("calendar_dates.txt", line)))
        for line, row in self._weekly[self._firsts > self._lasts].iterrows():
            if day is None:
                raise InputError(f"{feed.path}, calendar.txt, line {line}: it ends before it starts. Correct it.")
            problem = f'Service "{row.service_id}" ends before it starts, so its trips run on no day.'
            feed.notes.append(Finding(problem, feed.place("calendar.txt", line), major=True))
