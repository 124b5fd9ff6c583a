"""Plan as if one pad of each site were out of order, and then add that pad."""

from dataclasses import replace

from coilplan.optimize.instance import Instance, Site
from coilplan.optimize.plan import BuiltSite, Plan


def with_one_pad_out(instance: Instance) -> Instance:
    return replace(instance, sites=tuple(map(_without_a_pad, instance.sites)))


def _without_a_pad(site: Site) -> Site:
    if site.max_pads == 1 or site.status == "forbidden":
        return replace(site, status="forbidden")
    if site.status == "candidate":
        return replace(site, cost=site.cost + site.pad_cost, max_pads=site.max_pads - 1)
    if site.pads == 1:
        return replace(site, status="candidate", cost=site.pad_cost, max_pads=site.max_pads - 1)
    return replace(site, pads=site.pads - 1, max_pads=site.max_pads - 1)


def with_spare_pads(instance: Instance, plan: Plan) -> Plan:
    """A plan for `with_one_pad_out(instance)` on the layout that it then needs; its cost is as yet the old one."""
    pads = {site.id: site.pads for site in instance.sites if site.status in ("existing", "required")}
    pads |= {site.id: site.pads + 1 for site in plan.sites}
    return plan.model_copy(
        update={"sites": [BuiltSite(id=own.id, pads=pads[own.id]) for own in instance.sites if own.id in pads]}
    )
