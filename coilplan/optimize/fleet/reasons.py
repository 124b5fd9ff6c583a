"""Say why a duty cannot be served, and what would help."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from coilplan.clock import clock
from coilplan.optimize.core.packing import pack
from coilplan.optimize.core.walker import CompiledWalker
from coilplan.optimize.instance import Duty, Instance


class Reason(NamedTuple):
    """Why a duty is not served, in words for the planner."""

    text: str
    proven: bool = True  # otherwise the effort ran out, and some layout may serve the duty after all

    def for_left_out_trip(self) -> str:
        if self.proven:
            return f"It cannot be served even by a vehicle of its own. {self.text}"
        return f"No way was found to serve it, even with a vehicle of its own. {self.text}"


def why_unservable(instance: Instance, duty: Duty, new_walker: type[CompiledWalker]) -> str | None:
    """Where the duty runs out of energy and which battery would do, or None if some layout serves it alone."""
    reason = energy_reason(instance, duty, new_walker(pack(instance, [duty]), 0, 0), 0)
    return reason.text if reason else None


def crowded_reason(instance: Instance, duty: Duty) -> Reason:
    """For a duty that can be served alone, but not beside the others."""
    if instance.rules.preset.one_charge_per_leg:
        return Reason(
            f"{_name(duty)} and other duties need different segments of a lane, which is taken whole or not at all.\n"
            "Allow more sites, or lower lanes.power_kw.",
            proven=False,
        )
    return Reason(
        f"{_name(duty)} finds no free pad when it needs one, even with every allowed pad built.\n"
        "Raise sites.max_pads or sites.grid_kw, or allow more sites."
    )


def no_depot_run_reason(duty: Duty) -> Reason:
    """For a piece of a duty that cannot get from or to the depot."""
    return Reason(f"{_name(duty)} has no run between this trip and the depot. Add one, or move the depot.")


def energy_reason(instance: Instance, duty: Duty, walker: CompiledWalker, index: int) -> Reason | None:
    """As `why_unservable`, for the duty in row `index` of the walker's problem."""
    row, vehicle = walker.problem.duties[index], instance.vehicles[duty.vehicle]
    if walker.can_serve(row):
        return None
    proven = not walker.gave_up
    stages = walker.problem.stages[row["first_stage"] : row["end_stage"]]

    def serves(stage_count: int = len(stages), reserve_kwh: float = 0.0, scale: float = 1.0) -> bool:
        altered = walker.problem.duties[index : index + 1].copy()[0]
        altered["end_stage"] = row["first_stage"] + stage_count
        if stage_count < len(stages):
            altered["end_kwh"] = row["min_kwh"]
        for limit in ("start_kwh", "min_kwh", "max_kwh", "end_kwh"):
            altered[limit] = altered[limit] * scale - (reserve_kwh if limit in ("min_kwh", "end_kwh") else 0.0)
        return walker.can_serve(altered)

    total_kwh = max(0.0, stages["after_kwh"][-1]) + 2 * row["recovery_kwh"] + row["end_kwh"]
    smallest = int(np.ceil(vehicle.battery_kwh))
    largest = int(vehicle.battery_kwh * total_kwh / max(1e-9, row["start_kwh"] - row["min_kwh"])) + 2
    battery_kwh = smallest + _count_true(largest, lambda i: not serves(scale=(smallest + i) / vehicle.battery_kwh))
    key = "vehicle" if vehicle.name == instance.vehicles[0].name else f"fleet.{vehicle.name}"
    weight = " and a little more for its weight" if vehicle.body else " or more"
    advice = f"Raise {key}.battery_kwh to {battery_kwh}{weight}, or allow a site where it has time to stand."
    if not proven:
        text = f"{_name(duty)} was served by none of the layouts tried, though there are too many to try them all."
        return Reason(f"{text}\n{advice}", proven=False)
    failing = _count_true(len(stages) - 1, lambda i: serves(i + 1))
    short_kwh = (_count_true(int(total_kwh * 10), lambda i: not serves(failing + 1, (i + 1) / 10)) + 1) / 10
    stop = stages["leg"][failing + 1] if failing + 1 < len(stages) else len(duty.links)
    empty_s = _empty_s(instance, duty, stages["leg"][failing], stop, short_kwh)
    return Reason(
        f"{_name(duty)} runs out of energy at {clock(empty_s)}, {short_kwh:.1f} kWh short before "
        f'"{instance.stop_names[duty.stops[stop]]}", even with every allowed charger built.\n{advice}'
    )


def _empty_s(instance: Instance, duty: Duty, first_leg: int, stop: int, short_kwh: float) -> float:
    """When the battery of a vehicle that lacks this much at `stop` ran empty; not before `first_leg`."""
    for leg in range(stop - 1, first_leg - 1, -1):
        direct = instance.links[duty.links[leg]][0]
        use_kwh = instance.energy(instance.vehicles[duty.vehicle]).use_kwh[instance.ways.first_way[duty.links[leg]]]
        short_kwh -= use_kwh
        if short_kwh <= 0:
            return float(duty.earliest_s[leg] + direct.time_s * -short_kwh / max(use_kwh, 1e-9))
    return float(duty.earliest_s[first_leg])


def _count_true(count: int, holds: Callable[[int], bool]) -> int:
    """For how many of 0, 1, ... `count - 1` a condition holds that, once false, stays false."""
    low, high = 0, count
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if holds(middle) else (low, middle)
    return low


def _name(duty: Duty) -> str:
    return f"Duty {duty.id} ({duty.label})" if duty.label else f"Duty {duty.id}"
