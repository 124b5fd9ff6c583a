"""The sentences and number formats that the terminal, the map and the report share."""

from coilplan.maps.view import View
from coilplan.optimize.plan import Plan


def count(number: int, noun: str) -> str:
    plural = noun[:-1] + "ies" if noun.endswith("ty") else noun + "s"
    return f"{number:,} {noun if number == 1 else plural}"


def money(view: View, amount: float) -> str:
    digits = 2 if abs(amount) < 10_000 else 0
    return f"{amount:,.{digits}f} {view.currency}" if view.network.geographic else f"{amount:,.4f}"


def percent(share: float) -> str:
    """Rounded up, so that a proven limit stays true."""
    digits = 1 if share >= 0.01 else 2
    return f"{-(-share * 10 ** (digits + 2) // 1) / 10**digits:.{digits}f}%"


def what_to_build(view: View) -> str:
    sites, lanes = [c for c in view.chargers if c.pads], [c for c in view.chargers if c.segments]
    parts = [f"{count(len(sites), 'site')} with {count(sum(site.pads for site in sites), 'pad')}"] if sites else []
    parts += [f"{count(len(lanes), 'lane')} of {sum(lane.length_m for lane in lanes):,.0f} m in all"] if lanes else []
    existing = sum(charger.existing for charger in view.chargers)
    return (" and ".join(parts) or "no charger") + (
        f" ({existing} of these chargers already there)" if existing else ""
    )


def gap_sentence(plan: Plan) -> str:
    if plan.gap is None:
        return "No lower bound was computed, so a cheaper plan may exist."
    if plan.optimal:
        return "This plan is optimal: it is proven that no plan over the given candidates is cheaper."
    influenceable = (
        ""
        if plan.influenceable_gap is None
        else f" That is {percent(plan.influenceable_gap)} of the cost that a layout can influence."
    )
    return f"No plan over the given candidates can be more than {percent(plan.gap)} cheaper.{influenceable}"


def warnings(view: View) -> list[str]:
    """What a reader must know before trusting the totals."""
    plan, texts = view.plan, []
    if plan is None:
        return []
    if extra := sum(split.extra_vehicles for split in plan.splits):
        split = count(sum(split.extra_vehicles > 0 for split in plan.splits), "duty")
        texts.append(
            f"{split} could not be served and had to be split: the plan needs {count(extra, 'extra vehicle')}, whose"
            " cost is not included."
        )
    if plan.left_out:
        texts.append(f"The plan leaves out {count(len(plan.left_out), 'trip')} of the timetable.")
    if plan.search.interrupted:
        texts.append("The search was interrupted; this is the best plan up to then.")
    if not view.instance.rules.share_pads and plan.sites:
        texts.append("Under this study's rules any number of vehicles may stand on one pad.")
    return texts
