"""Put a study's rules for chaining on its trip table, and form the duties unless the run chooses them."""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace

from coilplan.case_studies.study import Study
from coilplan.case_studies.vehicle_types import largest_of_types, named_duties, require_named_duties, types_by_route
from coilplan.findings import Notes
from coilplan.network_build.network import Network
from coilplan.network_build.settings import ChainingSettings
from coilplan.network_build.vehicle_settings import FleetSettings, by_type
from coilplan.optimize.fleet.greedy import AssumedPads, chain_greedily
from coilplan.optimize.instance import NONE, Chaining, Instance, TripTable


class _Blocks:
    """The blocks that a study keeps. Each is one piece, unless it changes line and may not."""

    def __init__(self, study: Study, network: Network, table: TripTable) -> None:
        self.table = table
        keep = study.timetable.use_blocks or table.blocks_are_duties
        self.unusable = network.unusable_blocks if keep else {}
        self.trips: dict[str, list[int]] = defaultdict(list)
        for index, trip in enumerate(table.trips):
            if keep and trip.block:
                self.trips[trip.block].append(index)
        any_line = study.timetable.interlining or table.blocks_are_duties
        self.pieces = {block: [own] if any_line else self._by_line(own) for block, own in self.trips.items()}
        self.whole = {block: own[0] for block, own in self.pieces.items() if len(own) == 1}

    def _by_line(self, trips: list[int]) -> list[list[int]]:
        table = self.table
        return [list(own) for _, own in itertools.groupby(trips, lambda i: table.courses[table.trips[i].course].line)]

    def successors(self) -> tuple[int, ...]:
        following = dict(pair for own in self.pieces.values() for piece in own for pair in itertools.pairwise(piece))
        return tuple(following.get(trip, NONE) for trip in range(len(self.table.trips)))

    def loose_pieces(self) -> list[list[int]]:
        """All that is not in a whole block, by start."""
        in_blocks = set(itertools.chain(*self.trips.values(), *self.unusable.values()))
        pieces = [[trip] for trip in range(len(self.table.trips)) if trip not in in_blocks]
        pieces += [[trip] for own in self.unusable.values() for trip in own]
        pieces += [piece for block, own in self.pieces.items() if block not in self.whole for piece in own]
        return sorted(pieces, key=lambda piece: self.table.trips[piece[0]].start_s)

    def types(self, fleet: Mapping[str, FleetSettings]) -> tuple[list[str], int]:
        """The type of each trip, and how many pieces serve the routes of several types."""
        by_course = types_by_route(fleet, [course.route_names for course in self.table.courses])
        types = [by_course[trip.course] for trip in self.table.trips]
        named, mixed = named_duties(fleet), 0
        for block, own in self.pieces.items():
            for piece in own:
                mixed += len({types[trip] for trip in piece}) > 1
                _set_type(types, piece, named.get(block, types[piece[0]]))
        return types, mixed


def with_chaining(
    instance: Instance, study: Study, network: Network, built_with: ChainingSettings, free: bool, notes: Notes
) -> Instance:
    """The instance with its `chaining` and, unless `free`, its duties.

    Trips are chained for the vehicles and pads of `built_with`, but get the types that the study gives them.
    """
    table, rules = network.trips, study.timetable
    assert table
    blocks = _Blocks(study, network, table)
    types, mixed = blocks.types(study.fleet)
    chaining = Chaining(
        table=table,
        types=tuple(types),
        successors=blocks.successors(),
        free=free,
        interlining=rules.interlining,
        layover_s=rules.layover_s,
        depot_stay_s=study.depot.min_stay_s,
        late_s=rules.late_s,
    )
    instance = replace(instance, chaining=chaining)
    named = named_duties(study.fleet)
    chained: dict[str, list[int]] = {}
    if not free or not set(named) <= set(blocks.trips):
        chained = _chained(instance, network, blocks, built_with, rules.charging_share)
    require_named_duties(study, [*blocks.trips, *chained])
    for duty in named.keys() & chained.keys():
        _set_type(types, chained[duty], named[duty])
    instance = replace(instance, chaining=replace(chaining, types=tuple(types)))
    notes += _block_notes(blocks, mixed, free)
    if free:
        return instance
    if chained:
        notes.append(
            f"{sum(map(len, chained.values()))} trips are chained into {len(chained)} assumed duties, with layovers "
            f"of at least {rules.layover_s:g} s, and longer ones where the battery needs them."
        )
    largest = largest_of_types(instance)
    duties = [instance.duty_of(duty, own, largest[types[own[0]]]) for duty, own in (blocks.whole | chained).items()]
    return replace(instance, duties=tuple(duties))


def _set_type(types: list[str], trips: list[int], name: str) -> None:
    for trip in trips:
        types[trip] = name


def _chained(
    instance: Instance, network: Network, blocks: _Blocks, built_with: ChainingSettings, charging_share: float
) -> dict[str, list[int]]:
    """The trips of each greedy duty, by its id."""
    statuses = [built_with.statuses.get(site.id, site.own.status) for site in network.sites]
    pads = AssumedPads(
        stops={stop for stop, site in network.stop_sites if statuses[site] != "forbidden"},
        power_kw=built_with.pad_kw,
        align_s=built_with.align_s,
        share=charging_share,
    )
    loose, (types, _) = blocks.loose_pieces(), blocks.types(built_with.fleet)
    chains = []
    for name, own in by_type(built_with.vehicle, built_with.fleet).items():
        if pieces := [piece for piece in loose if types[piece[0]] == name]:
            chains += chain_greedily(instance, pieces, own.as_type(name, own.sizes_kwh[-1], pads.power_kw), pads)
    taken = {*blocks.trips, *blocks.unusable}
    ids = (f"D{number}" for number in itertools.count(1) if f"D{number}" not in taken)
    return dict(zip(ids, chains, strict=False))


def _block_notes(blocks: _Blocks, mixed: int, free: bool) -> list[str]:
    notes = []
    if mixed:
        kind = "blocks" if free else "duties"
        notes.append(f"{mixed} {kind} serve routes of several vehicle types; each gets the type of its first trip.")
    if blocks.whole and not blocks.table.blocks_are_duties:
        kept = f"{sum(map(len, blocks.whole.values()))} trips keep the feed's {len(blocks.whole)} blocks"
        notes.append(f"{kept} where batteries allow; a vehicle may run several." if free else f"{kept} as duties.")
    if broken := len(blocks.trips) - len(blocks.whole):
        notes.append(f"{broken} blocks are broken where they change line, because timetable.interlining is false.")
    if blocks.unusable:
        notes.append(
            f"{len(blocks.unusable)} blocks hold a single trip, or trips that one vehicle cannot run, and are not used."
        )
    return notes
