"""The whole problem as one MIP, with a binary for each stage and way. Costs are in money, times in hours."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from coilplan.errors import InputError
from coilplan.optimize.core.layouts import charger_ids
from coilplan.optimize.core.problem import TINY, TINY_S, Problem
from coilplan.optimize.core.walker import PLUG
from coilplan.optimize.instance import NONE, Instance, Rules
from coilplan.optimize.mip.linear_program import LinearProgram, Terms


class ChargerColumns(NamedTuple):
    """The columns of one site or lane."""

    built: int  # binary
    segments: list[int]  # a binary for each; empty for a site


class WayColumns(NamedTuple):
    """The columns of one way."""

    chosen: int  # binary
    stay: int  # the time steps of charging at its site or plug, or NONE
    aligns: int  # binary; it is `chosen` unless the stay may be skipped
    shares: dict[int, int]  # by row of `Problem.passes`: the share of the offer that is taken


class _Spill(NamedTuple):
    kwh: int
    happens: int  # binary


class Formulation:
    """The MIP of a problem, and what its columns stand for."""

    @classmethod
    def of(cls, instance: Instance, problem: Problem) -> Formulation:
        """Raises InputError for rules that the MIP cannot express."""
        _require_expressible(instance, problem)
        return cls(problem, instance.rules, charger_ids(instance))

    def __init__(self, problem: Problem, rules: Rules, ids: list[str]) -> None:
        self.problem = problem
        self.rules = rules
        self.program = LinearProgram()
        self.chargers: list[ChargerColumns] = []  # one for each row of `problem.chargers`
        self.ways: dict[int, WayColumns] = {}  # by row of `problem.ways`
        self._road_price = float(problem.periods[0]["price"])
        self._plug_price = float(problem.periods[0]["plug_price"])
        for index, (charger, charger_id) in enumerate(zip(problem.chargers, ids, strict=True)):
            self._add_charger(charger, f"build{index}_{_mps_name(charger_id)}")
        for duty in problem.duties:
            self._add_duty(duty)

    def _add_charger(self, charger: np.void, name: str) -> None:
        program = self.program
        least, most = charger["least"], charger["most"]
        built = program.add_column(name, lower=min(1, least), upper=min(1, most), integer=True)
        program.add_cost([(built, charger["cost"] + charger["pad_cost"] * max(1, least))])
        segments = []
        for segment in range(charger["segments"]):
            column = program.add_column(
                f"{name}_{segment}", lower=least >> segment & 1, upper=most >> segment & 1, integer=True
            )
            program.add_cost([(column, self.problem.segment_costs[charger["first_segment"] + segment])])
            program.add_row([(column, 1), (built, -1)], upper=0)
            segments.append(column)
        if segments:
            program.add_row([(built, 1), *((column, -1.0) for column in segments)], upper=0)
        self.chargers.append(ChargerColumns(built=built, segments=segments))

    def _add_duty(self, duty: np.void) -> None:
        """Each stage starts with the charge and at the hour at which the one before it ends."""
        program = self.program
        first_stage, end_stage = duty["first_stage"], duty["end_stage"]
        start_h = duty["start_s"] / 3600
        charge = program.add_column(f"charge_start{first_stage}", lower=duty["start_kwh"], upper=duty["start_kwh"])
        hour = program.add_column(f"hour_start{first_stage}", lower=start_h, upper=start_h)
        program.add_cost([(charge, 1)], self.problem.depot_price)
        for index in range(first_stage, end_stage):
            stage = self.problem.stages[index]
            least_kwh = duty["end_kwh"] if index + 1 == end_stage else duty["min_kwh"]
            latest_s = max(stage["earliest_s"], stage["latest_s"])
            next_charge = program.add_column(f"charge{index}", lower=least_kwh, upper=duty["max_kwh"])
            next_hour = program.add_column(f"hour{index}", lower=stage["earliest_s"] / 3600, upper=latest_s / 3600)
            gain_kwh, duration_h = self._add_stage(stage, duty, charge)
            ways = range(stage["first_way"], stage["end_way"])
            program.add_row([(charge, 1.0), (next_charge, -1.0), *gain_kwh], lower=0, upper=0)
            program.add_row([(self.ways[way].chosen, 1) for way in ways], lower=1, upper=1)
            program.add_row([(hour, 1.0), (next_hour, -1.0), *duration_h], upper=0)
            charge = next_charge
            hour = next_hour
        program.add_cost([(charge, -1)], self.problem.depot_price)

    def _add_stage(self, stage: np.void, duty: np.void, charge: int) -> tuple[Terms, Terms]:
        """Add the ways and the battery's limits along them. Returns the net gain in kWh and the hours taken."""
        gain_kwh: Terms = []
        duration_h: Terms = []
        # Only one way is taken, so the k-th turning points of all ways can share one row.
        turning_points: dict[int, Terms] = {}
        for way in range(stage["first_way"], stage["end_way"]):
            changes = self._add_way(way, duty, charge)
            for point in range(len(changes) - 1):
                turning_points.setdefault(point, [(charge, 1.0)]).extend(_total(changes[: point + 1]))
            gain_kwh += _total(changes)
            duration_h += self._duration_h(way)
        for level_kwh in turning_points.values():
            self.program.add_row(level_kwh, lower=duty["min_kwh"], upper=duty["max_kwh"])
        return gain_kwh, duration_h

    def _duration_h(self, index: int) -> Terms:
        way, columns = self.problem.ways[index], self.ways[index]
        terms = [(columns.chosen, way["time_s"] / 3600)]
        if columns.stay != NONE:
            terms += [(columns.stay, self.problem.step_s / 3600), (columns.aligns, way["align_s"] / 3600)]
        return terms

    def _add_way(self, index: int, duty: np.void, charge: int) -> list[Terms]:
        """Add the way's columns, and return its changes of charge from each turning point to the next.

        A turning point is where the charge can be lowest or highest: around each stay and pass, and on hills.
        """
        program = self.program
        way = self.problem.ways[index]
        chosen = program.add_column(f"way{index}", lower=0, upper=1, integer=True)
        program.add_cost([(chosen, way["use_kwh"])], self.problem.consumed_price)
        program.add_cost([(chosen, way["distance_cost"])])
        for charger in {way["site"], way["lane"]} - {NONE, PLUG}:
            program.add_row([(chosen, 1), (self.chargers[charger].built, -1)], upper=0)
        stay, aligns = NONE, chosen
        if way["may_skip_stay"] and way["align_s"]:
            aligns = program.add_column(f"aligns{index}", lower=0, upper=1, integer=True)
            program.add_row([(aligns, 1), (chosen, -1)], upper=0)
        shares = {}
        changes: list[Terms] = []
        for at in range(way["first_pass"], way["end_pass"] + 1):
            if at == way["site_pass"] and way["site"] != NONE:
                stay = self._add_stay(index, duty, aligns)
                charged_kwh = [(stay, way["rate_kw"] * self.problem.step_s / 3600)]
                program.add_cost(charged_kwh, self._plug_price if way["site"] == PLUG else self._road_price)
                self._add_drive(at + 2 * index, duty, chosen, charge, changes)
                changes.append(charged_kwh)
                if way["headroom_kwh"] > 0:
                    level_kwh = [(charge, 1.0), *_total(changes), (chosen, way["headroom_kwh"])]
                    program.add_row(level_kwh, upper=duty["max_kwh"])
            if at < way["end_pass"]:
                stretch = self.problem.passes[at]
                shares[at] = program.add_column(f"pass{at}", lower=0, upper=1)
                self._add_drive(at + 2 * index + (at >= way["site_pass"]), duty, chosen, charge, changes)
                changes.append([(chosen, -stretch["use_kwh"]), (shares[at], stretch["offer_kwh"])])
                if stretch["use_kwh"] < 0:
                    spill = self._add_spill(
                        f"pass{at}", -stretch["use_kwh"], duty, chosen, [(charge, 1.0), *_total(changes)]
                    )
                    program.add_row([(spill.happens, 1), (shares[at], 1)], upper=1)
                    changes[-1].append((spill.kwh, -1.0))
                self._add_pass(at, duty, chosen, shares[at], level_kwh=[(charge, 1.0), *_total(changes)])
        self.ways[index] = WayColumns(chosen=chosen, stay=stay, aligns=aligns, shares=shares)
        self._add_drive(way["end_pass"] + 2 * index + (way["site"] != NONE), duty, chosen, charge, changes)
        return changes

    def _add_drive(self, at: int, duty: np.void, chosen: int, charge: int, changes: list[Terms]) -> None:
        """Append the changes on a row of `Problem.between`: up to its summit, down to its fullest, and to its end."""
        use_kwh, peak_kwh, tail_kwh, swing_kwh = self.problem.between[at].tolist()
        if swing_kwh > max(peak_kwh, duty["max_kwh"] - duty["min_kwh"]) + TINY:
            self.program.add_row([(chosen, 1)], upper=0)
        if max(peak_kwh, tail_kwh) <= use_kwh + TINY:
            changes.append([(chosen, -use_kwh)])
            return
        changes += [[(chosen, -peak_kwh)], [(chosen, peak_kwh - use_kwh + tail_kwh)]]
        if tail_kwh > use_kwh + TINY:
            spill = self._add_spill(f"drive{at}", tail_kwh - use_kwh, duty, chosen, [(charge, 1.0), *_total(changes)])
            changes[-1].append((spill.kwh, -1.0))
        changes.append([(chosen, -tail_kwh)])

    def _add_spill(self, name: str, most_kwh: float, duty: np.void, chosen: int, level_kwh: Terms) -> _Spill:
        """What a full battery does not take on a descent. `level_kwh` is the charge if it took all."""
        program = self.program
        kwh = program.add_column(f"spill_{name}", lower=0, upper=most_kwh)
        happens = program.add_column(f"spills_{name}", lower=0, upper=1, integer=True)
        program.add_row([(kwh, 1), (happens, -most_kwh)], upper=0)
        program.add_row([(happens, 1), (chosen, -1)], upper=0)
        program.add_row([*level_kwh, (kwh, -1), (happens, -duty["max_kwh"])], lower=0)
        return _Spill(kwh=kwh, happens=happens)

    def _add_stay(self, index: int, duty: np.void, aligns: int) -> int:
        """Returns the column of the time steps that way `index` charges at its site."""
        way = self.problem.ways[index]
        stage = self.problem.stages[way["stage"]]
        spare_s = stage["latest_s"] - stage["soonest_s"] - way["time_s"] - way["align_s"]
        full_charge_s = (duty["max_kwh"] - duty["min_kwh"] + TINY) / way["rate_kw"] * 3600
        most_steps = max(0.0, min(spare_s + TINY_S, full_charge_s)) / self.problem.step_s
        if self.rules.whole_steps:
            most_steps = np.floor(most_steps)
        stay = self.program.add_column(f"stay{index}", lower=0, upper=most_steps, integer=self.rules.whole_steps)
        self.program.add_row([(stay, 1), (aligns, -most_steps)], upper=0)
        if self.rules.whole_steps:
            self.program.add_row([(aligns, 1), (stay, -1)], upper=0)
        return stay

    def _add_pass(self, at: int, duty: np.void, chosen: int, share: int, level_kwh: Terms) -> None:
        """`share` of the offer is taken: all of it on a built segment, unless (physical) the battery fills up.

        `level_kwh` is the charge at the end of the pass.
        """
        program = self.program
        stretch = self.problem.passes[at]
        segment = self.chargers[stretch["lane"]].segments[stretch["segment"]]
        program.add_cost([(share, stretch["offer_kwh"])], self._road_price)
        program.add_row([(share, 1), (chosen, -1)], upper=0)
        program.add_row([(share, 1), (segment, -1)], upper=0)
        takes_all: Terms = [(chosen, 1), (segment, 1), (share, -1)]
        if not self.rules.preset.one_charge_per_leg:
            full = program.add_column(f"full{at}", lower=0, upper=1, integer=True)
            takes_all.append((full, -1))
            program.add_row([(full, duty["max_kwh"]), *((column, -kwh) for column, kwh in level_kwh)], upper=0)
        program.add_row(takes_all, upper=1)


def _require_expressible(instance: Instance, problem: Problem) -> None:
    if not problem.flat_price:
        raise InputError(
            'The MIP cannot express prices that change during the day. Set energy.curve = "flat", or use "ils".'
        )
    ways = problem.ways[problem.ways["site"] >= 0]
    duties = np.searchsorted(problem.duties["end_stage"], ways["stage"], side="right")
    site_duty_pairs = np.unique(np.c_[ways["site"], duties], axis=0)
    shared = np.bincount(site_duty_pairs[:, 0], minlength=1) > 1
    if problem.slots and shared.any():
        raise InputError(
            "The MIP cannot express vehicles that take turns on a pad, as they may at"
            f" {instance.sites[shared.argmax()].id}. Set rules.share_pads = false to let any number stand on one, or"
            ' use "ils".'
        )


def _mps_name(text: str) -> str:
    return "".join(letter if letter.isascii() and letter.isalnum() else "_" for letter in text)


def _total(parts: list[Terms]) -> Terms:
    return [term for part in parts for term in part]
