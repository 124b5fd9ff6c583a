"""Trips that `transfers.txt` links to one vehicle, joined into blocks."""

import itertools
from collections import defaultdict

from coilplan.findings import Notes
from coilplan.network_build.timetables.gtfs_feed import Feed
from coilplan.network_build.timetables.timetable import Departure

SAME_VEHICLE = ("4", "5")  # riders may stay seated; they must get off


def with_linked_trips(feed: Feed, departures: list[Departure], repeated: set[str], notes: Notes) -> list[Departure]:
    """The departures with their links as blocks. As GTFS says, a link goes before a block that contradicts it.

    `repeated` holds the trips that run on frequencies.
    """
    keys, own = ("from_trip_id", "to_trip_id", "transfer_type"), ("from_trip_id", {each.trip for each in departures})
    table = feed.table("transfers.txt", (), keys, may_lack=True, where=own)
    table = table[table.transfer_type.isin(SAME_VEHICLE)]
    in_order = sorted(departures, key=lambda each: (each.start_s, each.end_s))
    places = {each.trip: place for place, each in enumerate(in_order)}
    links: dict[int, int] = {}
    reached: set[int] = set()
    unusable = []
    for before, after in dict.fromkeys(zip(table.from_trip_id, table.to_trip_id, strict=True)):
        if before not in places or after not in places:  # it is for another day, or other routes
            continue
        start, end = places[before], places[after]
        in_time = start < end and in_order[start].end_s <= in_order[end].start_s
        if in_time and start not in links and end not in reached and not {before, after} & repeated:
            links[start] = end
            reached.add(end)
        else:
            unusable.append(f"{before} to {after}")
    if unusable:
        notes.append(
            f"{len(unusable)} links in transfers.txt, such as {unusable[0]}, are not used: their trips overlap, are "
            "on different days, run on frequencies or have another link."
        )
    in_blocks = _block_successors(in_order)
    if not (added := len(links.items() - in_blocks.items())):
        return departures
    notes.append(f"{added} links in transfers.txt join trips into blocks.")
    blocks = _blocks(in_order, {start: end for start, end in in_blocks.items() if end not in reached} | links)
    return [each._replace(block=blocks[each.trip]) for each in departures]


def _block_successors(in_order: list[Departure]) -> dict[int, int]:
    blocks: dict[str, list[int]] = defaultdict(list)
    for place, departure in enumerate(in_order):
        if departure.block:
            blocks[departure.block].append(place)
    return dict(pair for own in blocks.values() for pair in itertools.pairwise(own))


def _blocks(in_order: list[Departure], successors: dict[int, int]) -> dict[str, str]:
    """The block of each trip: that of the first of its chain or, if that is none or taken, one named after it."""
    blocks: dict[str, str] = {}
    unused = {each.block for each in in_order}
    taken = set(unused)
    for place, departure in enumerate(in_order):
        if departure.trip not in blocks:
            name = departure.block if departure.block in unused else ""
            unused.discard(name)
            if not name and place in successors:
                name = f"linked-{departure.trip}"
                while name in taken:
                    name += "+"
                taken.add(name)
            blocks[departure.trip] = name
        if place in successors:
            blocks[in_order[successors[place]].trip] = blocks[departure.trip]
    return blocks
