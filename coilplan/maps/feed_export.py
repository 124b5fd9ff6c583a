"""The study's GTFS feed with the plan's duties as its blocks.

A trip keeps its service, so its new block holds on its other days too. That is valid on each of them: a day runs
some of a duty's trips, which cannot overlap, and no trip outside the plan shares a new block's id.
"""

from __future__ import annotations

import csv
import io
import itertools
import shutil
import zipfile
from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

from coilplan.clock import DAY_S, clock_with_seconds, parse_time_s
from coilplan.decoding import decode
from coilplan.errors import InputError
from coilplan.findings import Notes
from coilplan.maps.view import View
from coilplan.maps.wording import count
from coilplan.network_build.timetables.gtfs_calendar import Calendar
from coilplan.network_build.timetables.gtfs_feed import Feed
from coilplan.network_build.timetables.gtfs_frequencies import Frequencies
from coilplan.network_build.timetables.gtfs_links import SAME_VEHICLE
from coilplan.tables import column_name

_TIMES = ("departure_time", "arrival_time")
_MOST_BYTES = 150_000_000  # of a table that is rewritten, which takes some fifteen times that in memory
_Record = dict[str, str]


class _Single(NamedTuple):
    """One departure of a trip on frequencies."""

    id: str
    start_s: int


def feed_zip(view: View, source: Path, notes: Notes) -> bytes:
    """The feed at `source` as a zip file. What changes beyond `block_id` is added to `notes`."""
    tables = _Tables(Feed(source, [], view.encoding))
    duties = {
        vehicle: [(str(trip.id), round(trace.duty.earliest_s[trip.first_stop])) for trip in trace.duty.trips]
        for vehicle, trace in view.replay.traces.items()
    }
    singles = _singles(tables.feed, {trip for own in duties.values() for trip, _ in own})
    blocks = _blocks(tables, duties, singles)
    if singles:
        _write_out_singles(tables, singles)
        notes.append(f"In the feed, {count(len(singles), 'trip')} on frequencies became single trips, named TRIP@TIME.")
    _set_blocks(tables, blocks, notes)
    _drop_contrary_links(tables, blocks, set(singles), notes)
    return tables.zipped()


class _Tables:
    """A feed's files. Those that are not replaced go out byte for byte."""

    def __init__(self, feed: Feed) -> None:
        self.feed = feed
        self._replaced: dict[str, list[_Record]] = {}

    def records(self, name: str) -> list[_Record]:
        if name in self._replaced or name not in self.feed.file_names:
            return self._replaced.get(name, [])
        if self.feed.sizes[name] > _MOST_BYTES:
            raise InputError(
                f"{self.feed.path}, {name} is over {_MOST_BYTES / 1e6:g} MB, too large to be written anew. "
                "Export the duties with --format csv instead."
            )
        with self.feed.open(name) as stream:
            text = decode(stream.read(), name, [], self.feed.encoding)
        try:
            lines = [line for line in csv.reader(io.StringIO(text), skipinitialspace=True) if "".join(line).strip()]
        except csv.Error as error:
            raise InputError(f"{self.feed.path}, {name} is not readable as CSV: {error}. Correct that file.") from error
        header = [column_name(cell) for line in lines[:1] for cell in line]
        cells = (itertools.chain(map(str.strip, line), itertools.repeat("")) for line in lines[1:])
        return [dict(zip(header, own, strict=False)) for own in cells]

    def replace(self, name: str, records: list[_Record]) -> None:
        if records != self.records(name):
            self._replaced[name] = records

    def zipped(self) -> bytes:
        content = io.BytesIO()
        with zipfile.ZipFile(content, "w") as archive:
            for name in self.feed.file_names:
                entry = zipfile.ZipInfo(name)
                entry.compress_type, entry.file_size = zipfile.ZIP_DEFLATED, self.feed.sizes[name]
                if name not in self._replaced:
                    with self.feed.open(name) as stream, archive.open(entry, "w") as copy:
                        shutil.copyfileobj(stream, copy)
                elif self._replaced[name]:  # GTFS has no empty tables
                    archive.writestr(entry, _csv_bytes(self._replaced[name]))
        return content.getvalue()


def _csv_bytes(records: list[_Record]) -> bytes:
    text = io.StringIO()
    writer = csv.DictWriter(text, list(records[0]))
    writer.writeheader()
    writer.writerows(records)
    return text.getvalue().encode()


def _singles(feed: Feed, planned: set[str]) -> dict[str, list[_Single]]:
    """All departures of each planned trip on frequencies, also those outside the study's hours."""
    trips = feed.table("trips.txt", ("trip_id",))
    taken, singles = set(trips.trip_id), defaultdict(list)
    own = trips.trip_id[trips.trip_id.isin(planned)]
    for trip, repeats in Frequencies(feed, own).repeats(own).items():
        for start_s in map(round, repeats.starts_s):
            name = f"{trip}@{clock_with_seconds(start_s)}"
            while name in taken:
                name += "+"
            taken.add(name)
            singles[trip].append(_Single(name, start_s))
    return dict(singles)


def _blocks(
    tables: _Tables, duties: dict[str, list[tuple[str, int]]], singles: dict[str, list[_Single]]
) -> dict[str, list[str]]:
    """The trips of each vehicle, by their ids in the new feed."""
    unused = defaultdict(list)
    for trip, own in singles.items():
        for single in own:
            unused[trip, single.start_s].append(single.id)
    known, blocks = {record["trip_id"] for record in tables.records("trips.txt")}, defaultdict(list)
    for vehicle, trips in duties.items():
        for trip, start_s in trips:
            if trip not in known or (trip in singles and not unused[trip, start_s]):
                raise InputError(f"{tables.feed.path} no longer has the plan's trip {trip}. Run the study again.")
            blocks[vehicle].append(unused[trip, start_s].pop() if trip in singles else trip)
    return blocks


def _write_out_singles(tables: _Tables, singles: dict[str, list[_Single]]) -> None:
    """Put the singles in the place of their trips, in every table that can name a trip."""

    def copies(records: list[_Record], column: str) -> list[_Record]:
        named = []
        for record in records:
            is_trip = record.get("table_name", "trips") in ("trips", "stop_times")
            own = singles.get(record.get(column, "")) if is_trip else None
            if own and record.get("transfer_type") not in SAME_VEHICLE:
                # An attribution's id is optional, but must be unique.
                blank = {"attribution_id": ""} if "attribution_id" in record else {}
                named += [record | {column: one.id} | (blank if at else {}) for at, one in enumerate(own)]
            else:
                named.append(record)
        return named

    for name, column in (
        ("trips.txt", "trip_id"),
        ("attributions.txt", "trip_id"),
        ("translations.txt", "record_id"),
        ("transfers.txt", "from_trip_id"),
        ("transfers.txt", "to_trip_id"),
    ):
        tables.replace(name, copies(tables.records(name), column))
    tables.replace("frequencies.txt", [r for r in tables.records("frequencies.txt") if r["trip_id"] not in singles])
    calls: list[_Record] = []
    templates: dict[str, list[_Record]] = defaultdict(list)
    for record in tables.records("stop_times.txt"):
        (templates[record["trip_id"]] if record["trip_id"] in singles else calls).append(record)
    for trip, template in templates.items():
        calls += _shifted(sorted(template, key=lambda record: float(record["stop_sequence"])), singles[trip])
    tables.replace("stop_times.txt", calls)


def _shifted(template: list[_Record], singles: list[_Single]) -> list[_Record]:
    times_s = [{key: parse_time_s(record[key]) for key in _TIMES if record.get(key)} for record in template]
    first_s = next(time_s for own in times_s for time_s in own.values())

    def time(time_s: float, single: _Single) -> str:
        after_s = time_s - first_s + DAY_S * (time_s < first_s - DAY_S / 2)  # some feeds write 24:05 as 00:05
        return clock_with_seconds(max(0, round(single.start_s + after_s)))

    return [
        record | {"trip_id": single.id} | {key: time(time_s, single) for key, time_s in own.items()}
        for single in singles
        for record, own in zip(template, times_s, strict=True)
    ]


def _set_blocks(tables: _Tables, blocks: dict[str, list[str]], notes: Notes) -> None:
    vehicles = {trip: vehicle for vehicle, own in blocks.items() for trip in own}
    trips = tables.records("trips.txt")
    taken = {record.get("block_id", "") for record in trips if record["trip_id"] not in vehicles}
    prefixes = itertools.chain(["", "plan-"], (f"plan{number}-" for number in itertools.count(2)))
    prefix = next(each for each in prefixes if taken.isdisjoint(each + vehicle for vehicle in blocks))
    if prefix:
        notes.append(f'In the feed, the new blocks begin with "{prefix}", because other trips have the vehicles\' ids.')
    names = {trip: prefix + vehicle for trip, vehicle in vehicles.items()}
    tables.replace("trips.txt", [r | {"block_id": names.get(r["trip_id"], r.get("block_id", ""))} for r in trips])


def _drop_contrary_links(tables: _Tables, blocks: dict[str, list[str]], gone: set[str], notes: Notes) -> None:
    """A link between trips goes before their blocks, so none may stay that ties a duty to another trip of its day."""
    transfers = tables.records("transfers.txt")
    if not any(record.get("transfer_type") in SAME_VEHICLE for record in transfers):
        return
    planned = {trip for own in blocks.values() for trip in own}
    kept = {pair for own in blocks.values() for pair in itertools.pairwise(own)}
    services = {record["trip_id"]: record["service_id"] for record in tables.records("trips.txt")}
    days = Calendar(tables.feed, set(services.values())).days
    plan_days = set.intersection(*(days[service] for service in {services[trip] for trip in planned}))
    running = {service for service, own in days.items() if own & plan_days}

    def is_contrary(record: _Record) -> bool:
        pair = (record.get("from_trip_id", ""), record.get("to_trip_id", ""))
        if record.get("transfer_type") not in SAME_VEHICLE or pair in kept:
            return False
        same_day = all(services.get(trip) in running for trip in pair)
        return not gone.isdisjoint(pair) or (same_day and not planned.isdisjoint(pair))

    others = [record for record in transfers if not is_contrary(record)]
    if dropped := len(transfers) - len(others):
        tables.replace("transfers.txt", others)
        notes.append(f"The feed leaves out {count(dropped, 'link')} of transfers.txt that the duties do not keep.")
