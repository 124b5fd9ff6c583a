"""Translate between the values of the MIP's columns and a `Solution`."""

from __future__ import annotations

import numpy as np

from coilplan.optimize.core.problem import Problem, layout_cost
from coilplan.optimize.core.walker import PLUG, RawCharge, Solution
from coilplan.optimize.instance import NONE
from coilplan.optimize.mip.formulation import Formulation


def values_of(formulation: Formulation, solution: Solution) -> dict[int, float]:
    """The values, by column, of the layout and the ways of `solution`. HiGHS completes the rest."""
    problem = formulation.problem
    values = {}
    for columns, value in zip(formulation.chargers, solution.layout, strict=True):
        values[columns.built] = float(value != 0)
    for columns, mask in zip(formulation.chargers, solution.layout, strict=True):
        values |= {column: float(mask >> segment & 1) for segment, column in enumerate(columns.segments)}
    for duty, charges in zip(problem.duties, solution.charges, strict=True):
        for stage in problem.stages[duty["first_stage"] : duty["end_stage"]]:
            taken = _implied_way(problem, stage, charges)
            for way in range(stage["first_way"], stage["end_way"]):
                values[formulation.ways[way].chosen] = float(way == taken)
    return values


def solution_of(formulation: Formulation, values: np.ndarray) -> Solution:
    """The layout and the charges that a value for each column stands for."""
    problem = formulation.problem
    layout = _layout_of(formulation, values)
    duty_cost = formulation.program.cost_of(values) - layout_cost(problem, layout)
    charges = [_duty_charges(formulation, duty, layout, values) for duty in problem.duties]
    return Solution(layout, duty_cost, charges)


def _implied_way(problem: Problem, stage: np.void, charges: list[RawCharge]) -> int:
    """Of the ways whose site and lane the charges both use, the first that needs the most chargers."""
    used = {charge.charger for charge in charges if charge.leg == stage["leg"]}
    needs = {
        way: set(problem.ways[way][["site", "lane"]].tolist()) - {NONE}
        for way in range(stage["first_way"], stage["end_way"])
    }
    return max((way for way in needs if needs[way] <= used), key=lambda way: len(needs[way]))


def _layout_of(formulation: Formulation, values: np.ndarray) -> np.ndarray:
    chargers = formulation.problem.chargers
    built = values[[columns.built for columns in formulation.chargers]] > 0.5
    layout = np.where(built, np.maximum(1, chargers["least"]), 0)
    for lane in np.flatnonzero(chargers["is_lane"]):
        segments = formulation.chargers[lane].segments
        layout[lane] = sum(1 << segment for segment, column in enumerate(segments) if values[column] > 0.5)
    return layout


def _duty_charges(formulation: Formulation, duty: np.void, layout: np.ndarray, values: np.ndarray) -> list[RawCharge]:
    """The vehicle starts each stage as early as it can, whatever the columns of the hours say."""
    problem = formulation.problem
    charges = []
    time_s = duty["start_s"]
    for stage in problem.stages[duty["first_stage"] : duty["end_stage"]]:
        index = max(range(stage["first_way"], stage["end_way"]), key=lambda at: values[formulation.ways[at].chosen])
        way = problem.ways[index]
        columns = formulation.ways[index]
        standing_s = 0.0
        if way["site"] != NONE:
            aligns = values[columns.aligns] > 0.5
            align_s, stay_s = aligns * way["align_s"], aligns * max(0.0, values[columns.stay]) * problem.step_s
            start_s = time_s + way["there_s"] + align_s
            charges.append(
                RawCharge(
                    leg=stage["leg"],
                    charger=way["site"],
                    start_s=start_s,
                    end_s=start_s + stay_s,
                    energy_kwh=stay_s * way["rate_kw"] / 3600,
                )
            )
            standing_s = stay_s + align_s
        on_lane = []
        for at, column in columns.shares.items():
            stretch = problem.passes[at]
            arrival_s = time_s + stretch["at_s"] + (standing_s if at >= way["site_pass"] else 0.0)
            on_lane.append(_pass_charge(stretch, arrival_s, share=values[column]))
        if formulation.rules.preset.one_charge_per_leg and on_lane:
            charges.append(_joined(on_lane))
        else:
            charges += [charge for charge in on_lane if layout[charge.charger] >> (charge.segment or 0) & 1]
        time_s = max(stage["earliest_s"], time_s + way["time_s"] + standing_s)
    return [charge for charge in charges if charge.charger != PLUG or charge.energy_kwh > 1e-9]


def _pass_charge(stretch: np.void, arrival_s: float, share: float) -> RawCharge:
    start_s = max(arrival_s, stretch["earliest_s"])
    return RawCharge(
        leg=stretch["leg"],
        charger=stretch["lane"],
        start_s=start_s,
        end_s=start_s + stretch["time_s"],
        energy_kwh=max(0.0, share) * stretch["offer_kwh"],
        segment=stretch["segment"],
    )


def _joined(on_lane: list[RawCharge]) -> RawCharge:
    """The passes over one lane as a single charge from end to end."""
    energy_kwh = sum(charge.energy_kwh for charge in on_lane)
    return on_lane[0]._replace(end_s=on_lane[-1].end_s, energy_kwh=energy_kwh, segment=None)
