"""The sentences on how a plan fares on bad days."""

import math

from coilplan.maps.view import View
from coilplan.optimize.check.stress.summary import Stress
from coilplan.optimize.plan import Plan


def share(value: float, rounding: float = -1) -> str:
    """Rounded down unless `rounding` is 1, so that no plan looks surer than it is."""
    return f"{rounding * math.ceil(round(rounding * value * 10_000, 6)) / 100:.2f}%"


def reliability_sentence(stress: Stress) -> str:
    low, high = stress.interval
    changed = f" with {', '.join(f'{key} = {value}' for key, value in stress.overrides.items())}" * bool(
        stress.overrides
    )
    return (
        f"On {stress.days:,} random days{changed}, {share(stress.reliability)} of vehicle-days stay above the reserve"
        f" (95% interval: {share(low)} to {share(high, 1)})."
    )


def harm_sentence(stress: Stress) -> str:
    late, lost = (f"{own:,.{2 * (own < 10)}f}" for own in (stress.late_departures_per_day, stress.trips_lost_per_day))
    return (
        f"On an average day, {late} departures are late because a vehicle stayed on to charge, and {lost} trips are"
        " lost to an empty battery."
    )


def noise_sentence(stress: Stress) -> str:
    """What the days are made of."""
    own = stress.settings
    weather = (
        f" Temperatures go through the year, from {own['coldest_c']:g} to {own['hottest_c']:g} °C."
        if "mean_c" in own
        else ""
    )
    if not (own["delay_s"] or own["energy_spread"]):
        return f"stress.delay_s and stress.energy_spread are 0, so nothing goes wrong on these days. Set them.{weather}"
    return (
        f"These distributions are assumptions: a trip's time is normal with a standard deviation of"
        f" {own['delay_s']:g} s, and {own['common_share']:.0%} of its variance is common to the day; a vehicle's"
        f" energy is normal with {own['energy_spread']:.1%}.{weather} Batteries are as worn as the plan assumes."
    )


def price_sentence(view: View, yearly: str) -> str:
    """`yearly` is what the plan costs beyond the best one without a goal. Empty without a goal."""
    assert view.plan
    own = view.plan.safety
    if own is None or not (own.target or own.survives_outage is not None):
        return ""
    goals = [f"{share(own.target)} reliability"] * bool(own.target) + ["doing without any one pad"] * bool(
        own.survives_outage
    )
    goal = " and ".join(goals) or "safety"
    if view.plan.total_cost <= own.plain_cost + 1e-6:
        return f"Asking for {goal} cost nothing more."
    return (
        f"Asking for {goal} costs {yearly} {view.per_year} ({view.plan.total_cost / own.plain_cost - 1:.2%}):"
        f" the best plan found without that reaches {share(own.plain_reliability)}."
    )


def misses(plan: Plan) -> list[str]:
    """The goals that the plan does not meet."""
    own, texts = plan.safety, []
    if own and not own.reached:
        texts.append(
            f"The plan does not reach the reliability of {share(own.target)} that the study asks for, but"
            f" {share(own.reliability)}. Give the search more time, or allow larger batteries or more chargers."
        )
    if own and own.survives_outage is False:
        texts.append("No plan was found that loses no trip when a pad is out of order. Allow more pads at each site.")
    return texts
