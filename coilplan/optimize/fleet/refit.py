"""A plan's duties with other batteries."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from coilplan.optimize.core.walker import CompiledWalker
from coilplan.optimize.fleet.assembly import assemble
from coilplan.optimize.fleet.handover import fleet_of_plan
from coilplan.optimize.instance import Duty, Instance
from coilplan.optimize.plan import Plan


def refitted(
    instance: Instance,
    new_walker: type[CompiledWalker],
    plan: Plan,
    duties: Sequence[Duty],
    vehicles: Mapping[str, int],
) -> Plan | None:
    """`vehicles` gives some duties another place in `instance.vehicles`. None if they can then not be charged."""
    changed = [replace(duty, vehicle=vehicles.get(duty.id, duty.vehicle)) for duty in duties]
    fleet = fleet_of_plan(instance, new_walker, plan, changed, 0)
    if fleet is None or fleet.walker.best[0] == float("inf"):
        return None
    own = assemble(instance, fleet, fleet.walker.solution())
    return plan.model_copy(
        update={key: getattr(own, key) for key in ("sites", "lanes", "vehicles", "total_cost", "costs")}
    )
