"""Whether wireless charging pays, why, and how much of that the bounds prove."""

import math

from coilplan.maps import bad_days
from coilplan.maps.bill import CostPart, cost_parts, receiver_count
from coilplan.maps.view import View
from coilplan.maps.wording import fleet_bound_sentence, gap_sentence, listing, safety_price, yearly
from coilplan.optimize.plan import OPTIMAL_GAP

_WORTH_NAMING = 0.02  # of the largest difference between the two plans
_CLEAR_SHARE = 0.005  # of the cost; two searches can end that far apart


def has_rival(view: View) -> bool:
    """Whether the plan with depot charging alone is known, and is another than the plan itself."""
    return bool(view.plan and view.plan.depot_only and (view.chargers or receiver_count(view)))


def verdict(view: View) -> str:
    """One sentence on the best plans found, with wireless charging and without."""
    plan = view.plan
    assert plan
    if not _allows_chargers(view):
        return "This study allows no pad or lane, so it does not show whether wireless charging pays."
    if not view.chargers and plan.search.interrupted:
        return "The search was stopped early, so it does not show whether wireless charging pays."
    if not view.chargers:
        return "Wireless charging does not pay: the cheapest plan found charges at the depot alone."
    if not view.instance.chooses_fleet:
        return "This run had only chargers to choose, so it sought no plan with depot charging alone."
    if plan.depot_only is None and plan.safety and plan.safety.target:
        return "No plan with depot charging alone was found that is reliable enough, so there is no saving to state."
    if plan.depot_only is None:
        return "No plan with depot charging alone was found for these trips, so there is no saving to state."
    saving, rival = _saving(view), "the best plan found with depot charging alone"
    if not saving:
        return f"Wireless charging does not pay: it saves nothing against {rival}."
    amount = f"{yearly(view, abs(saving))} {view.per_year}"
    if saving < 0:
        return f"Wireless charging does not pay with the chargers that this study requires: {amount} more than {rival}."
    share = saving / plan.depot_only.total_cost
    free = ", with existing chargers counted as free" * any(charger.existing for charger in view.chargers)
    percent = f"{share:.1%}" if share >= 0.001 else "under 0.1%"
    pays = "pays" if share >= _CLEAR_SHARE else "barely pays"
    return f"Wireless charging {pays}: it saves {amount} ({percent}) against {rival}{free}."


def proof(view: View) -> str:
    """What the bounds say of the verdict; empty where it compares nothing."""
    plan = view.plan
    assert plan
    if not _allows_chargers(view) or (view.chargers and plan.depot_only is None):
        return ""
    if plan.depot_only and _saving(view) > 0:
        least = (plan.depot_only.lower_bound or 0.0) - plan.total_cost
        if least > OPTIMAL_GAP * plan.total_cost:
            return f"A saving of at least {yearly(view, least, math.floor)} {view.per_year} is proven."
        return "That is not proven: a cheaper plan with depot charging alone may exist."
    if plan.lower_bound is None:
        return "That is not proven."
    most = (plan.depot_only or plan).total_cost - plan.lower_bound
    if most <= OPTIMAL_GAP * plan.total_cost:
        return "That is proven, for these prices and candidates."
    return f"That is not proven, but it cannot save more than {yearly(view, most, math.ceil)} {view.per_year}."


def how_sure(view: View) -> list[str]:
    """What is proven and checked, and what the plan rests on: the sentences for those who decide."""
    plan = view.plan
    assert plan
    texts = [
        gap_sentence(view),
        fleet_bound_sentence(plan),
        f"{bad_days.reliability_sentence(view.stress)} {safety_price(view)}".strip() if view.stress else "",
        "A separate check drove every vehicle through the plan: none falls below its reserve or breaks a time limit.",
        "All of this holds for the study's prices and energy use, which are assumptions and are listed at the end.",
    ]
    return [text for text in texts if text]


def reasons(view: View) -> str:
    """What the plan saves and spends against its rival, the largest first."""
    parts = sorted(cost_parts(view), key=lambda part: -abs(part.saving))
    named = [part for part in parts if abs(part.saving) > _WORTH_NAMING * abs(parts[0].saving)]

    def amounts(own: list[CostPart]) -> str:
        return listing([f"{yearly(view, abs(part.saving))} on {part.name.lower()}" for part in own]) or "nothing"

    saved, spent = ([part for part in named if sign * part.saving > 0] for sign in (1, -1))
    return f"Against depot charging alone, this plan saves {amounts(saved)}. In return it spends {amounts(spent)}."


def circumstances(view: View) -> str:
    """The facts that decide most: a day's need against the battery, and the way to the depot."""
    traces, links = list(view.replay.traces.values()), view.instance.links
    used_kwh = sum(trace.used_kwh for trace in traces) / len(traces)
    used_kwh /= 1 + (view.plan.margins.energy_share if view.plan else 0)
    usable_kwh = max(own.start_kwh - own.min_kwh for own in view.instance.vehicles)
    depot_km = sum(links[trace.duty.links[at]][0].length_m for trace in traces for at in (0, -1)) / len(traces) / 2000
    return (
        f"On average a vehicle of this plan uses {used_kwh:,.0f} kWh per {view.energy_period}, where the largest"
        f" battery on offer gives {usable_kwh:,.0f} kWh on one charge. Its way to or from the depot is"
        f" {depot_km:,.1f} km."
    )


def _saving(view: View) -> float:
    """0 within rounding."""
    assert view.plan
    assert view.plan.depot_only
    saving = view.plan.depot_only.total_cost - view.plan.total_cost
    return saving if abs(saving) > OPTIMAL_GAP * view.plan.total_cost else 0.0


def _allows_chargers(view: View) -> bool:
    statuses = [site.status for site in view.instance.sites]
    statuses += [segment.status for lane in view.instance.lanes for segment in lane.segments]
    return any(status != "forbidden" for status in statuses)
