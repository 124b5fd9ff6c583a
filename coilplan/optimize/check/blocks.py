"""The replay's check that blocks and fixed duties stay whole, unless the plan says that it cut them."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection
from itertools import pairwise

from coilplan.optimize.check.own_vehicle import own_duties, plainly_runs, sizes_of
from coilplan.optimize.instance import NONE, Chaining, Instance
from coilplan.optimize.plan import Plan


def check_blocks(
    instance: Instance, chaining: Chaining, plan: Plan, chains: list[list[int]], types: list[str], violations: list[str]
) -> None:
    """`chains` holds each vehicle's trips, and `types` each trip's type. A depot visit does not cut a block."""
    served = {trip for chain in chains for trip in chain}
    kept = {later for chain in chains for trip, later in pairwise(chain) if chaining.successors[trip] == later}
    blocks = _blocks(chaining)
    pieces = {name: sum(trip in served and trip not in kept for trip in trips) for name, trips in blocks.items()}
    whole = {name for name, trips in blocks.items() if served.issuperset(trips)}
    kind = "Duty" if chaining.table.blocks_are_duties else "Block"
    check_splits(plan, kind, pieces, whole, violations)
    if not chaining.free:  # the other entries are about duties that the build chained
        return
    named = {trip.block for trip in chaining.table.trips}
    violations.extend(
        f"The plan lists a cut of {split.duty}, which is no block that this study keeps."
        for split in plan.splits
        if split.duty not in blocks and (split.extra_vehicles or split.duty not in named)
    )
    for name, trips in blocks.items():
        if pieces[name] > 1 and _must_stay_whole(instance, trips, types[trips[0]]):
            violations.append(f"Block {name} is cut, though the smallest battery could run it without charging.")


def cut_for_margins(instance: Instance, plan: Plan) -> set[str]:
    """The blocks that a valid plan of free duties cuts, and that would have to stay whole without its margins."""
    assert instance.chaining
    blocks, types = _blocks(instance.chaining), instance.chaining.types
    cut = {split.duty: blocks[split.duty] for split in plan.splits if split.extra_vehicles}
    return {name for name, trips in cut.items() if _must_stay_whole(instance, trips, types[trips[0]])}


def _must_stay_whole(instance: Instance, trips: list[int], type_name: str) -> bool:
    smallest = sizes_of(instance, type_name)[0]
    return any(plainly_runs(instance, duty, smallest, with_pads=False) for duty in own_duties(instance, trips))


def check_splits(plan: Plan, kind: str, pieces: dict[str, int], whole: Collection[str], violations: list[str]) -> None:
    """Compare `plan.splits` with the pieces in which each block or duty is driven; `whole` ones lack no trip."""
    listed = Counter(split.duty for split in plan.splits)
    stated = {split.duty: split.extra_vehicles for split in plan.splits}
    for name, count in pieces.items():
        if not listed[name]:
            if count > 1:
                violations.append(f"{kind} {name} is cut into {count} pieces, and the plan does not say so.")
        elif listed[name] > 1 or stated[name] != max(0, count - 1) or (count == 1 and name in whole):
            violations.append(f"{kind} {name} is driven in {count} piece(s), which is not what the plan's splits say.")


def _blocks(chaining: Chaining) -> dict[str, list[int]]:
    """The trips of each block that the study keeps, in order.

    Each further part of one that is broken where it changes line adds "+" to the name. If duties are fixed, such parts
    belong to duties that the build chained.
    """
    sizes, followers = Counter(trip.block for trip in chaining.table.trips), set(chaining.successors)
    blocks: dict[str, list[int]] = {}
    for index, trip in enumerate(chaining.table.trips):
        if chaining.successors[index] == NONE or index in followers:
            continue
        name, own = trip.block, [index]
        while chaining.successors[own[-1]] != NONE:
            own.append(chaining.successors[own[-1]])
        while name in blocks:
            name += "+"
        if chaining.free or len(own) == sizes[trip.block]:
            blocks[name] = own
    return blocks
