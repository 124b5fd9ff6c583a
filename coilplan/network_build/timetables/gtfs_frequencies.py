"""The departures of trips that `frequencies.txt` repeats."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from coilplan.clock import DAY_S, clock, parse_time_s
from coilplan.errors import InputError
from coilplan.findings import Finding
from coilplan.network_build.timetables.gtfs_feed import Feed, numbers

_NAME = "frequencies.txt"
TIME = "a time (HH:MM:SS)"
_LEAST_HEADWAY_S = 60  # no bus line runs more often, so a smaller figure is in minutes
_RARE_HEADWAY_S = 120
_NIGHT_END_S = 5 * 3600  # a period that ends by then, and before it starts, runs past midnight


class Repeats(NamedTuple):
    starts_s: list[float]
    exact: bool  # the times are a timetable, not just a headway


class Frequencies:
    """Faulty rows are passed over until a trip's `repeats` are asked for."""

    def __init__(self, feed: Feed, trips: pd.Series) -> None:
        self.feed = feed
        keys = ("trip_id", "start_time", "end_time", "headway_secs")
        table = feed.table(_NAME, keys, ("exact_times",), may_lack=True, where=("trip_id", trips))
        first_s, end_s = numbers(table.start_time, parse_time_s), numbers(table.end_time, parse_time_s)
        given_s = numbers(table.headway_secs, _positive)
        headway_s = np.where(given_s < _LEAST_HEADWAY_S, 60 * given_s, given_s)
        end_s = np.where((end_s < first_s) & (end_s <= _NIGHT_END_S), end_s + DAY_S, end_s)
        count = np.fmax(1, np.ceil((end_s - first_s) / headway_s))
        self.table = table.assign(first_s=first_s, end_s=end_s, given_s=given_s, headway_s=headway_s, departures=count)

    def departures(self, trips: pd.Series) -> pd.Series:
        """How often each of the trips leaves."""
        return trips.map(self.table.groupby("trip_id").departures.sum()).astype(float).fillna(1)

    def repeats(self, trips: pd.Series) -> dict[str, Repeats]:
        """For those of the trips that are repeated. A departure that two periods make counts once."""
        feed, table = self.feed, self.table[self.table.trip_id.isin(trips)]
        for key in ("start_time", "end_time"):
            feed.parsed(_NAME, table[key], parse_time_s, TIME)
        feed.parsed(_NAME, table.headway_secs, _positive, "above 0")
        for row in table[table.end_s < table.first_s].itertuples():
            raise InputError(
                f"{feed.path}, {_NAME}, line {row.Index}: the period ends at {row.end_time}, before it starts. Correct"
                " it; write 6 a.m. of the next day as 30:00:00."
            )
        self._note_headways(table)
        repeats: dict[str, Repeats] = {}
        ends_s: dict[str, float] = {}
        for row in table.itertuples():
            starts_s = (row.first_s + row.headway_s * np.arange(row.departures)).tolist()
            known, exact = repeats.get(row.trip_id, Repeats([], True))
            if known and row.first_s < ends_s[row.trip_id] and row.end_s > min(known):
                self._note_overlap(row, known, starts_s)
            ends_s[row.trip_id] = max(row.end_s, ends_s.get(row.trip_id, 0.0))
            repeats[row.trip_id] = Repeats(list(dict.fromkeys(known + starts_s)), exact and row.exact_times == "1")
        return repeats

    def _note_overlap(self, row: pd.Series, known: list[float], starts_s: list[float]) -> None:
        if shared := [start_s for start_s in known if row.first_s <= start_s < row.end_s]:
            twice = len(set(shared) & set(starts_s))
            text = (
                f"Two periods of trip {row.trip_id} overlap from {clock(min(shared))}. "
                f"Both are run, but a departure that both make ({twice} in all) counts once."
            )
            self.feed.notes.append(Finding(text, self.feed.place(_NAME, row.Index), trips=len(shared), major=True))

    def _note_headways(self, table: pd.DataFrame) -> None:
        in_minutes = table.given_s < _LEAST_HEADWAY_S
        for rows, problem in (
            (table[in_minutes], "which no bus line has, so it is read as minutes"),
            (table[~in_minutes & (table.given_s < _RARE_HEADWAY_S)], "which few bus lines have. Check it"),
            (table[table.given_s > DAY_S / 2], "so it leaves only once or twice. Check it"),
        ):
            for row in rows.head(1).itertuples():
                others = f" {len(rows)} rows are like that." * (len(rows) > 1)
                text = f"Trip {row.trip_id} has a headway of {row.given_s:g} s, {problem}.{others}"
                place = self.feed.place(_NAME, row.Index)
                self.feed.notes.append(Finding(text, place, trips=int(rows.departures.sum()), major=True))


def _positive(text: str) -> float:
    return float(text) if float(text) > 0 else np.nan
