"""Findings about rows that name what the feed lacks, and so drop out of every day."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from coilplan.findings import Finding
from coilplan.network_build.timetables.gtfs_calendar import Calendar
from coilplan.network_build.timetables.gtfs_feed import Feed, texts, trimmed

_NAME = "stop_times.txt"
_MOST_BYTES = 300_000_000  # a larger table is not worth reading twice


def trips_without_service(calendar: Calendar, trips: pd.DataFrame) -> list[Finding]:
    lost = trips[~trips.service_id.isin(calendar.named)]
    return [
        Finding(
            f'{len(lost):,} trip(s) name a service that no calendar has, such as "{row.service_id}", and never run.',
            calendar.feed.place("trips.txt", row.Index),
            trips=len(lost),
            major=True,
        )
        for row in lost.head(1).itertuples()
    ]


def calls_without_trip(feed: Feed) -> list[Finding]:
    if feed.sizes.get(_NAME, 0) > _MOST_BYTES:
        return []
    known = texts(feed.table("trips.txt", ("trip_id",)).trip_id)

    def unknown(block: pa.Table) -> pa.Table:
        return block.take(np.flatnonzero(pc.invert(pc.is_in(trimmed(block, "trip_id"), known))))

    lost = feed.frame(_NAME, feed.scan(_NAME, ("trip_id",), (), unknown), ["trip_id"])
    is_slip = bool((lost.trip_id.value_counts() == 1).any())  # whole trips are merely left over
    return [
        Finding(
            f'{len(lost):,} row(s) name a trip that trips.txt lacks, such as "{row.trip_id}", and are not used.',
            feed.place(_NAME, row.Index),
            major=is_slip,
        )
        for row in lost.head(1).itertuples()
    ]
