"""Problems with fewer chargers: with one pad of each site out of order, or with no candidates."""

from collections import Counter
from dataclasses import replace
from typing import Any

from coilplan.case_studies.safety.goal import Tried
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


def with_own_pads(instance: Instance, plan: Plan, pads: dict[str, int]) -> Plan:
    """The plan on these pads, and on those that exist or are required."""
    own = {site.id: site.pads for site in instance.sites if site.status in ("existing", "required")}
    most = Counter(pads) | Counter(own)
    built = [BuiltSite(id=site.id, pads=most[site.id]) for site in instance.sites if site.id in most]
    return plan.model_copy(update={"sites": built})


def with_needed_spares(plain: Tried, plan: Plan) -> Tried | None:
    """A plan for `with_one_pad_out(plain.instance)`, on the pads that it then needs."""

    def with_spares(spared: set[str]) -> Tried | None:
        pads = {site.id: site.pads + (site.id in spared) for site in plan.sites}
        return plain.other(with_own_pads(plain.instance, plan, pads))

    # Margins and the reserve often carry a day without a pad.
    bare = with_spares(set())
    few = with_spares(set(bare.frail_sites)) if bare and bare.frail_sites else bare
    return few if few and not few.frail_sites else with_spares({site.id for site in plan.sites})


def with_backup_for(instance: Instance, tried: Tried) -> Instance:
    """The plan's first frail site is a pad short, and its other sites are built. Further sites may then stand in."""
    pads, frail = {site.id: site.pads for site in tried.plan.sites}, tried.frail_sites[0]

    def as_built(site: Site) -> Site:
        if site.id != frail:
            return replace(site, status="required", pads=pads[site.id]) if site.id in pads else site
        left = pads[frail] - 1
        return replace(site, status="required", pads=left, max_pads=left) if left else replace(site, status="forbidden")

    return replace(instance, sites=tuple(map(as_built, instance.sites)))


def with_layout_of(tried: Tried, plan: Plan) -> Tried | None:
    """`plan`, with all the pads of `tried` as well."""
    pads = Counter({site.id: site.pads for site in plan.sites}) | Counter({s.id: s.pads for s in tried.plan.sites})
    return tried.other(with_own_pads(tried.instance, plan, pads))


def without_candidates(instance: Instance) -> Instance:
    """Only the chargers that exist or are required."""

    def barred(own: Any) -> Any:
        return replace(own, status="forbidden") if own.status == "candidate" else own

    lanes = tuple(replace(lane, segments=tuple(map(barred, lane.segments))) for lane in instance.lanes)
    return replace(instance, sites=tuple(map(barred, instance.sites)), lanes=lanes)
