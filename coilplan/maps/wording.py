"""The sentences and number formats that the terminal, the map and the report share."""

import math
from collections.abc import Callable

from coilplan.maps import bad_days
from coilplan.maps.view import View
from coilplan.optimize.plan import OPTIMAL_GAP, Plan, Split

Rounding = Callable[[float], int]


def count(number: int, noun: str) -> str:
    plural = noun[:-1] + "ies" if noun.endswith("ty") else noun + "s"
    return f"{number:,} {noun if number == 1 else plural}"


def money(view: View, amount: float) -> str:
    digits = 2 if abs(amount) < 10_000 else 0
    return f"{amount:,.{digits}f} {view.currency}" if view.network.geographic else f"{amount:,.4f}"


def rounded(amount: float, rounding: Rounding = round, total: float = 0.0) -> int:
    """To four digits. A part of a `total` ends where that does, so that a column adds up, but keeps two digits."""

    def step(of: float, digits: int) -> int:
        return 10 ** max(0, len(str(int(abs(of)))) - digits)

    unit = min(step(max(abs(total), abs(amount)), 4), step(amount, 2))
    return rounding(round(amount / unit, 9)) * unit


def round_money(view: View, amount: float, rounding: Rounding = round, total: float = 0.0) -> str:
    """For sums whose last digits would only pretend to be known."""
    if view.network.geographic:
        return f"{rounded(amount, rounding, total):,} {view.currency}"
    return money(view, rounding(round(amount * 1e4, 6)) / 1e4)


def yearly(view: View, cost: float, rounding: Rounding = round) -> str:
    """What a cost for the study's period comes to in the time that `view.per_year` names."""
    total = view.plan.total_cost if view.plan else 0.0
    return round_money(view, cost * view.periods_a_year, rounding, total * view.periods_a_year)


def yearly_bound(view: View, lower_bound: float) -> str:
    """Rounded down, so that it stays proven."""
    return yearly(view, lower_bound, math.floor)


def money_bound(view: View, lower_bound: float) -> str:
    """Like `money`, but rounded down."""
    scale = 1e4 if not view.network.geographic else 100 if abs(lower_bound) < 10_000 else 1
    return money(view, math.floor(round(lower_bound * scale, 6)) / scale)


def headline_money(view: View, amount: float) -> str:
    """As one would say it: "12.3 million EUR", and smaller sums like `round_money`."""
    amount_3 = float(f"{amount:.3g}")
    return f"{amount_3 / 1e6:,g} million {view.currency}" if abs(amount_3) >= 1e6 else round_money(view, amount)


def listing(texts: list[str]) -> str:
    return " and ".join(filter(None, (", ".join(texts[:-1]), *texts[-1:])))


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


def bound_name(plan: Plan) -> str:
    return "lower bound for these cuts" if _bound_takes_cuts_as_given(plan) else "lower bound"


def safety_price(view: View) -> str:
    """What the study's goal for bad days costs; empty if it has none."""
    plan = view.plan
    return (
        bad_days.price_sentence(view, yearly(view, plan.total_cost - plan.safety.plain_cost))
        if plan and plan.safety
        else ""
    )


def gap_sentence(view: View) -> str:
    """What is proven of the plan's cost, over which choices, and for which problem."""
    plan = view.plan
    assert plan
    has_goal = plan.gap is not None and bool(safety_price(view))
    return _gap_sentence(view) + " That holds even for plans that need not be safe on bad days." * has_goal


def _gap_sentence(view: View) -> str:
    plan = view.plan
    assert plan
    if plan.gap is None:
        return "No lower bound was computed, so a cheaper plan may exist."
    if _bound_takes_cuts_as_given(plan):
        return f"{_layout_sentence(plan.gap)} Other cuts may give a cheaper plan."
    is_split = bool(plan.splits) and not view.duties_are_free
    rivals = "plan for the trips that this one serves" if plan.left_out else "plan"
    cheaper = "is cheaper" if plan.optimal else f"can be more than {percent(plan.gap)} cheaper"
    claim = "This plan is optimal: it is proven that no" if plan.optimal else "No"
    if not (view.instance.chooses_fleet or is_split):
        text = f"{claim} {rivals} over the given candidates {cheaper}."
        if plan.optimal or plan.influenceable_gap is None:
            return text
        return f"{text} That is {percent(plan.influenceable_gap)} of the cost that a layout can influence."
    choices = ["duties"] * view.duties_are_free + ["cuts"] * is_split + ["batteries"] * view.instance.chooses_fleet
    given = "" if view.duties_are_free else " for the given duties" * (not plan.left_out)
    text = f"{claim} {rivals}{given} {cheaper}, with any {listing([*choices, 'chargers'])} that the study allows."
    if is_split and not plan.optimal and plan.layout_gap is not None:
        return f"{_layout_sentence(plan.layout_gap)} {text}"
    return text


def _bound_takes_cuts_as_given(plan: Plan) -> bool:
    return plan.format == 1 and bool(plan.splits)


def _layout_sentence(gap: float) -> str:
    cheaper = "is cheaper" if gap <= OPTIMAL_GAP else f"can be more than {percent(gap)} cheaper"
    return f"For these vehicles and their duties as they are split, no choice of chargers {cheaper}."


def fleet_bound_sentence(plan: Plan) -> str:
    """Empty without a bound."""
    if plan.fleet_bound is None:
        return ""
    if plan.fleet_bound >= len(plan.vehicles):
        return "No plan runs these trips with fewer vehicles."
    return f"No plan runs these trips with fewer than {count(plan.fleet_bound, 'vehicle')}."


def cut_blocks(view: View) -> list[Split]:
    """The blocks that the run chose to cut."""
    return [split for split in view.plan.splits if split.extra_vehicles] if view.plan and view.duties_are_free else []


def split_duties(view: View) -> list[Split]:
    """The fixed duties that one vehicle could not serve."""
    return view.plan.splits if view.plan and not view.duties_are_free else []


def warnings(view: View) -> list[str]:
    """What a reader must know before trusting the totals."""
    plan, texts = view.plan, list(view.cautions)
    if plan is None:
        return texts
    texts += bad_days.misses(plan)
    if extra := sum(split.extra_vehicles for split in split_duties(view)):
        split = count(sum(split.extra_vehicles > 0 for split in plan.splits), "duty")
        cost = "cost is included" if plan.costs.vehicles else "cost is not included"
        cost = "purchase price is not included" if view.has_whole_cost and not plan.costs.vehicles else cost
        texts.append(
            f"{split} could not be served and had to be split: the plan needs {count(extra, 'extra vehicle')}, whose"
            f" {cost}."
        )
    if cut := cut_blocks(view):
        texts.append(f"The plan cuts {len(cut):,} of the feed's blocks into pieces; the report names them.")
    texts += _depot_warnings(view, plan)
    if plan.left_out:
        texts.append(f"The plan leaves out {count(len(plan.left_out), 'trip')} of the timetable.")
    if plan.search.interrupted:
        texts.append("The search was interrupted; this is the best plan up to then.")
    if not view.instance.rules.share_pads and plan.sites:
        texts.append("Under this study's rules any number of vehicles may stand on one pad.")
    return texts


def _depot_warnings(view: View, plan: Plan) -> list[str]:
    table = view.network.trips
    if not (table and table.depots_assumed and view.instance.chooses_fleet):
        return []
    if visitors := sum(bool(vehicle.depot_visits) for vehicle in plan.vehicles):
        visits = f"the plan sends {count(visitors, 'vehicle')} there by day"
    elif plan.depot_only and view.road_draws and view.instance.plug.power_kw:
        visits = "the plan with depot charging alone may send vehicles there by day"
    else:
        return []
    return [
        f"The depot's place is only assumed, and {visits}. The comparison with depot charging rests on that, so set"
        " timetable.depot to the real one."
    ]
