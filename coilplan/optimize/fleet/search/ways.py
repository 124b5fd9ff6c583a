"""Choose what one vehicle does in each gap: go straight on, go by a site, or visit the depot.

One forward pass keeps the labels that no other beats in cost and charge. Missing energy is bought at the penalty.
"""

import numpy as np

from coilplan.optimize.core.compiled import inlined, kernel, uniform
from coilplan.optimize.core.problem import TINY
from coilplan.optimize.core.walker import PLUG
from coilplan.optimize.fleet.problem import FleetProblem, VariantRow, ceiling_kwh, mean_price, visit_cost
from coilplan.optimize.fleet.search.state import State, effect_of, slots_of
from coilplan.optimize.fleet.search.work import BEAM, GapRow, LabelRow, Work
from coilplan.optimize.instance import NONE

THERE, BACK, TASK = range(3)  # the parts of a gap: to the charger, on from it, and the task after it
_LABELS = 100  # about so many for all gaps of a duty together


@kernel
def choose_ways(
    problem: FleetProblem,
    state: State,
    work: Work,
    draft: int,
    number: int,
    base: int,
    end_kwh: float,
    among_others: bool,
    limit: float,
) -> bool:
    """Mark the best path of variant `number` in the draft's gaps; False if none scores under `limit`."""
    variant, gaps, labels = problem.variants[number], work.gaps[draft], work.labels
    penalty, least_short_kwh = work.control[0].penalty, work.control[0].least_short_kwh
    labels[0, 0].score, labels[0, 0].charge_kwh = 0.0, variant.start_kwh
    count, beam = 1, min(BEAM, max(3, _LABELS // work.drafts[draft].gaps))
    # Energy is worth taking where it costs less than the refill or, if the vehicle needs pads anyway, than theirs.
    # How much it needs them is not known yet, so it is tried either way.
    usual_price = problem.depot_price
    if variant.receiver and variant.plug_kw > 0 and work.drafts[draft].may_visit and uniform(work.random) < 0.5:
        usual_price = max(usual_price, problem.lowest_price / problem.efficiency)
    priced, most_saving = problem.lowest_price < usual_price, max(0.0, problem.depot_price - problem.lowest_price)
    option, best = work.options[0], work.options[1]  # `best` is the cheapest by a site, which beats most others
    for at in range(work.drafts[draft].gaps):
        gap, first, end, made = gaps[at], 0, 0, 0
        if gap.link != NONE:
            first = problem.links[gap.link].first_way
            end = problem.links[gap.link].end_way if variant.receiver else first + 1
        best.cost = np.inf
        task, task_cost = part_effect(problem, state, number, gap, option, TASK, end_kwh), gap.task_cost
        if gap.stretch != NONE:
            task_cost += state.effects[number, gap.stretch].extra_cost
        enough_kwh = end_kwh + gap.rest_kwh * variant.use_factor + variant.hill_kwh
        for turn in range(first, end + (gap.visit_cost < np.inf)):  # the sites, the direct way, the depot
            if turn == end:
                _write_visit(problem, variant, base, gap, option)
            elif not _write_way(
                problem, state, variant, turn + 1 if turn + 1 < end else first, gap, among_others, option
            ) or _is_no_better(option, best):
                continue
            elif option.site != NONE and option.cost < best.cost - TINY:
                work.options[1] = option
            full_kwh, saving = fill_limit_kwh(variant, option), 0.0
            there = part_effect(problem, state, number, gap, option, THERE, end_kwh)
            back = part_effect(problem, state, number, gap, option, BACK, end_kwh)
            if option.gain_kwh > 0 and priced:
                price = mean_price(problem, option.from_s, option.to_s)
                saving = max(0.0, usual_price - (price if option.site == PLUG else price / problem.efficiency))
            for parent in range(count):
                charge_kwh, short_kwh = _drive(variant, there, labels[at, parent].charge_kwh, 0.0)
                taken_kwh = max(0.0, min(full_kwh - charge_kwh, option.gain_kwh))
                charge_kwh, short_kwh = _drive(variant, back, charge_kwh + taken_kwh, short_kwh)
                charge_kwh, short_kwh = _drive(variant, task, charge_kwh, short_kwh)
                score = labels[at, parent].score + option.cost + task_cost + penalty * short_kwh - saving * taken_kwh
                if score + gap.rest_cost - most_saving * (gap.rest_kwh + variant.max_kwh) >= limit:
                    continue
                place, made = _make_room(
                    labels,
                    at + 1,
                    made,
                    beam,
                    score,
                    charge_kwh,
                    enough_kwh,
                    penalty,
                    least_short_kwh,
                    most_saving,
                )
                if place != NONE:
                    option.score, option.charge_kwh, option.parent = score, charge_kwh, parent
                    labels[at + 1, place] = option
        count = made
        if count == 0:
            return False
    chosen, last = 0, work.drafts[draft].gaps
    for index in range(1, count):
        if labels[last, index].score < labels[last, chosen].score:
            chosen = index
    for at in range(last - 1, -1, -1):
        gaps[at].chosen = chosen
        chosen = labels[at + 1, chosen].parent
    return True


@inlined
def part_stretch(problem: FleetProblem, variant: VariantRow, gap: GapRow, label: LabelRow, part: int) -> int:
    """The stretch of one part of a gap, or NONE."""
    if part == TASK:
        return gap.stretch
    use = problem.way_uses[variant.uses, label.way_out if part == BACK and label.site == PLUG else label.way]
    return use.there_stretch if part == THERE and label.site != PLUG else use.back_stretch


@inlined
def part_effect(
    problem: FleetProblem, state: State, number: int, gap: GapRow, label: LabelRow, part: int, end_kwh: float
) -> tuple[float, float, float]:
    """As `effect_of`. After the last gap, the charge to be kept counts as if it were used."""
    variant = problem.variants[number]
    use_kwh = peak_kwh = tail_kwh = end_kwh - variant.min_kwh
    stretch = gap.stretch
    if part != TASK:
        use = problem.way_uses[variant.uses, label.way_out if part == BACK and label.site == PLUG else label.way]
        if part == THERE and label.site != PLUG:
            stretch, use_kwh, peak_kwh, tail_kwh = (
                use.there_stretch,
                use.there_kwh,
                use.there_peak_kwh,
                use.there_tail_kwh,
            )
        else:
            stretch, use_kwh = use.back_stretch, use.use_kwh - use.there_kwh
            peak_kwh, tail_kwh = use.back_peak_kwh, use.back_tail_kwh
    return effect_of(state, number, variant, stretch, use_kwh, peak_kwh, tail_kwh)


@inlined
def fill_limit_kwh(variant: VariantRow, label: LabelRow) -> float:
    """Up to where the label's stay can be relied on to charge."""
    return min(ceiling_kwh(variant, label.rate_kw), variant.pad_max_kwh if label.site >= 0 else np.inf)


@kernel
def _drive(
    variant: VariantRow, effect: tuple[float, float, float], charge_kwh: float, short_kwh: float
) -> tuple[float, float]:
    """Returns the charge afterwards, and all that has lacked."""
    need_kwh, net_kwh, most_kwh = effect
    lacking_kwh = max(0.0, variant.min_kwh + need_kwh - charge_kwh)
    return min(max(most_kwh, variant.min_kwh), charge_kwh + lacking_kwh - net_kwh), short_kwh + lacking_kwh


@inlined
def _write_visit(problem: FleetProblem, variant: VariantRow, base: int, gap: GapRow, option: LabelRow) -> None:
    home = problem.links[problem.depot_runs[base, gap.from_place].home_link]
    out = problem.links[problem.depot_runs[base, gap.to_place].out_link]
    option.site, option.way, option.way_out, option.cost = PLUG, home.first_way, out.first_way, gap.visit_cost
    if variant.uses != variant.type:
        option.cost = visit_cost(problem, variant.uses, base, gap.from_place, gap.to_place, gap.to_s - gap.from_s)
    option.from_s, option.to_s = gap.from_s + home.time_s, gap.to_s - out.time_s
    option.rate_kw, option.gain_kwh = variant.plug_kw, variant.plug_kw * (option.to_s - option.from_s) / 3600


@inlined
def _write_way(
    problem: FleetProblem,
    state: State,
    variant: VariantRow,
    index: int,
    gap: GapRow,
    among_others: bool,
    option: LabelRow,
) -> bool:
    """False if the way leads to a site where there is nothing to be had."""
    way, use = problem.ways[index], problem.way_uses[variant.uses, index]
    option.site, option.way, option.way_out, option.gain_kwh, option.rate_kw = way.site, index, NONE, 0.0, 0.0
    if way.site != NONE:
        from_s, to_s = gap.from_s + way.there_s, gap.to_s - way.time_s + way.there_s
        if state.layout[way.site] == 0 or to_s - from_s <= problem.align_s + 1e-3:
            return False
        if among_others:
            pads = min(state.layout[way.site], problem.powers[way.site].most_standing)
            from_s, to_s = _longest_free(problem, state.standing, way.site, pads, from_s, to_s)
        option.from_s, option.to_s = from_s, to_s
        option.rate_kw = min(problem.powers[way.site].rate_kw, variant.max_charge_kw)
        option.gain_kwh = option.rate_kw * (to_s - from_s - problem.align_s) / 3600
    option.cost = use.cost + problem.driver_per_s * (gap.to_s - gap.from_s)
    option.there_kwh, option.back_kwh = use.there_kwh, use.use_kwh - use.there_kwh
    return way.site == NONE or option.gain_kwh > 1e-6


@inlined
def _is_no_better(option: LabelRow, best: LabelRow) -> bool:
    if option.cost < best.cost - TINY or option.gain_kwh > best.gain_kwh or option.back_kwh < best.back_kwh:
        return False
    return option.there_kwh + (option.back_kwh - best.back_kwh if option.site == NONE else 0.0) >= best.there_kwh


@inlined
def _longest_free(
    problem: FleetProblem, standing: np.ndarray, site: int, pads: int, from_s: float, to_s: float
) -> tuple[float, float]:
    """The longest time between the two in which the site has a pad free."""
    first, end = slots_of(problem, from_s, to_s)
    best_from_s = best_to_s = since_s = from_s
    for slot in range(first, end):
        if standing[site, slot] >= pads:
            slot_s = problem.first_slot_s + slot * problem.step_s
            if slot_s - since_s > best_to_s - best_from_s:
                best_from_s, best_to_s = since_s, slot_s
            since_s = slot_s + problem.step_s
    return (since_s, to_s) if to_s - since_s > best_to_s - best_from_s else (best_from_s, best_to_s)


@inlined
def _make_room(
    labels: np.ndarray,
    at: int,
    count: int,
    beam: int,
    score: float,
    charge_kwh: float,
    enough_kwh: float,
    penalty: float,
    least_short_kwh: float,
    most_saving: float,
) -> tuple[int, int]:
    """Where to write a new label, or NONE if another is as good; and how many there are then."""
    index = 0
    while index < count:
        other = labels[at, index]
        if _beats(other.score, other.charge_kwh, score, charge_kwh, enough_kwh, penalty, least_short_kwh, most_saving):
            return NONE, count
        if _beats(score, charge_kwh, other.score, other.charge_kwh, enough_kwh, penalty, least_short_kwh, most_saving):
            count -= 1
            labels[at, index] = labels[at, count]
        else:
            index += 1
    if count < beam:
        return count, count + 1
    nearest, cheapest = NONE, 0  # the cheapest stays, and the nearest of the others makes way for a fuller one
    for index in range(count):
        cheapest = index if labels[at, index].score < labels[at, cheapest].score else cheapest
    if score < labels[at, cheapest].score:
        return cheapest, count
    for index in range(count):
        if index != cheapest and labels[at, index].charge_kwh < charge_kwh:  # noqa: SIM102
            if nearest == NONE or labels[at, index].charge_kwh > labels[at, nearest].charge_kwh:
                nearest = index
    return nearest, count


@kernel
def _beats(
    score: float,
    charge_kwh: float,
    other_score: float,
    other_kwh: float,
    enough_kwh: float,
    penalty: float,
    least_short_kwh: float,
    most_saving: float,
) -> bool:
    if charge_kwh >= other_kwh:
        return score + most_saving * (charge_kwh - other_kwh) <= other_score + TINY  # the other has room to save
    lacking_kwh = min(other_kwh, enough_kwh) - charge_kwh
    # At equal cost the fuller label stays even if it has more than enough: its energy may be the cheaper.
    return score + (penalty * (lacking_kwh + least_short_kwh) if lacking_kwh > 0 else 0.0) < other_score - TINY
