"""What the command line prints: progress bars, the build's summary and the result table."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn
from rich.table import Table

from coilplan.case_studies.prepared import Prepared
from coilplan.case_studies.watcher import Watcher
from coilplan.clock import clock
from coilplan.findings import assumed, by_weight
from coilplan.maps import bad_days, bill, verdict, wording
from coilplan.maps.view import View
from coilplan.maps.wording import count
from coilplan.optimize.check.stress.summary import Stress
from coilplan.optimize.plan import Plan

_SHOWN_REASONS = 3
_SHOWN_FINDINGS, _FEW_FINDINGS = 8, 3  # so few are shown even if they are minor


class Terminal(Watcher):
    """Prints what long work reports. The progress bar shows only on a real terminal."""

    def __init__(self) -> None:
        # Names come from users' files, so nothing printed is read as markup.
        self.console = Console(markup=False, highlight=False, emoji=False)
        columns = (TextColumn("{task.description}", markup=False), BarColumn(), TimeElapsedColumn())
        self.progress = Progress(*columns, console=self.console, transient=True, disable=not self.console.is_terminal)
        self.task = self.progress.add_task("Starting", total=1)

    def say(self, text: str, style: str | None = None) -> None:
        self.console.print(text, style=style, soft_wrap=True)

    def step(self, name: str, share: float) -> None:
        self.progress.update(self.task, description=name, completed=min(share, 0.999))

    def searching(self, share: float, cost: float, lower: float | None) -> None:
        best = f": best {cost:,.2f}" if math.isfinite(cost) else ""
        self.step(f"Searching{best}" + (f", bound {lower:,.2f}" if lower is not None and best else ""), share)

    def built(self, prepared: Prepared) -> None:
        network = prepared.network
        trips, duties = len(network.trips.trips) if network.trips else 0, len(prepared.instance.duties)
        parts = [count(trips, "trip")] * bool(trips) + [count(duties, "duty")] * bool(duties)
        parts += [count(len(network.sites), "candidate site"), count(len(network.lanes), "candidate lane")]
        self.say(
            f"{prepared.study.name}: {'reused the build of' if prepared.reused else 'built'} {', '.join(parts)}.",
            "bold",
        )
        for note in assumed(prepared.notes):
            self.say(f"  - {note}")
        findings = by_weight(prepared.notes)
        shown = [finding for finding in findings if finding.major or len(findings) <= _FEW_FINDINGS][:_SHOWN_FINDINGS]
        for finding in shown:
            self.say(f"  ! {finding}", "yellow" if finding.major else None)
        if rest := len(findings) - len(shown):
            self.say(f"  The map and the report list {count(rest, 'further finding' if shown else 'minor finding')}.")

    def solved(self, view: View, files: list[Path]) -> None:
        plan = view.plan
        assert plan
        table = Table(show_header=False, box=None, padding=(0, 2))
        for row in (_purchase_rows if view.has_whole_cost else _charger_rows)(view, plan):
            table.add_row(*row)
        table.add_row("Search", f"{plan.search_seconds:.1f} s; the replay found no rule broken")
        self.console.print("", table, "")
        if view.has_whole_cost:
            self.console.print(_cost_table(view, plan), "")
            self.say(f"{verdict.verdict(view)} {verdict.proof(view)}".strip(), "bold")
        self.say(f"{wording.gap_sentence(view)} {wording.fleet_bound_sentence(plan)}".strip())
        if view.stress:
            self.say(f"{bad_days.reliability_sentence(view.stress)} {wording.safety_price(view)}".strip())
        for text in wording.warnings(view):
            self.say(f"Warning: {text}", "bold yellow")
        splits = [split.reason for split in wording.split_duties(view)]
        reasons = list(dict.fromkeys(splits + [f"Left out: {entry.reason}" for entry in plan.left_out]))
        for reason in reasons[:_SHOWN_REASONS]:
            self.say(f"  {reason}".replace("\n", "\n  "))
        if len(reasons) > _SHOWN_REASONS:
            self.say(f"  The report lists {len(reasons) - _SHOWN_REASONS} more.")
        self.wrote(files)

    def stressed(self, stress: Stress) -> None:
        self.say(bad_days.reliability_sentence(stress), "bold")
        self.say(bad_days.harm_sentence(stress))
        for duty in stress.weakest[:_SHOWN_REASONS]:
            where = f'mostly at {clock(duty.time_s)} near "{duty.stop}"'
            self.say(f"  Vehicle {duty.vehicle} touches its reserve on {duty.failed_share:.1%} of days, {where}.")
        for outage in sorted(stress.outages, key=lambda own: own.reliability)[:_SHOWN_REASONS]:
            lost = count(outage.trips_lost, "trip")
            self.say(
                f"  Without {outage.charger}, the share is {outage.reliability:.1%}, and the design day loses {lost}."
            )
        self.say(bad_days.noise_sentence(stress))

    def wrote(self, files: list[Path]) -> None:
        """Name each file that was written."""
        for path in files:
            self.say(f"Wrote {path}")


def _charger_rows(view: View, plan: Plan) -> list[tuple[str, str]]:
    rows = [("Build", wording.what_to_build(view))]
    if view.network.geographic:
        rows.append(("Purchase price", wording.round_money(view, view.chargers_price)))
    rows.append((f"Cost per {view.period}", wording.money(view, plan.total_cost)))
    rows.append(("  of which chargers", wording.money(view, plan.costs.sites + plan.costs.lanes)))
    if plan.lower_bound is not None:
        rows.append((wording.bound_name(plan).capitalize(), wording.money_bound(view, plan.lower_bound)))
    return [*rows, ("Vehicles", f"{len(plan.vehicles):,}")]


def _purchase_rows(view: View, plan: Plan) -> list[tuple[str, str]]:
    rows = [(item.name, item.quantity) for item in bill.purchases(view)]
    if view.network.geographic:
        rows.append(("Purchase price", wording.round_money(view, bill.purchase_price(view))))
        rows.append((f"Cost per {view.period}", wording.money(view, plan.total_cost)))
    return rows


def _cost_table(view: View, plan: Plan) -> Table:
    rival = plan.depot_only if verdict.has_rival(view) else None
    table = Table(f"Cost {view.per_year}", box=None, padding=(0, 2))
    for heading in ("This plan", "Depot alone")[: 1 + bool(rival)]:
        table.add_column(heading, justify="right")

    def add(name: str, *costs: float | None, style: str | None = None, rounding: wording.Rounding = round) -> None:
        texts = ["" if cost is None else wording.yearly(view, cost, rounding) for cost in costs[: 1 + bool(rival)]]
        table.add_row(name, *texts, style=style)

    for part in bill.cost_parts(view):
        add(f"  {part.name}", part.cost, part.depot_only)
    add("Total", plan.total_cost, rival.total_cost if rival else None, style="bold")
    if plan.lower_bound is not None:
        add("Lower bound", plan.lower_bound, rival.lower_bound if rival else None, rounding=math.floor)
    if rival:
        table.add_row("Number of vehicles", f"{len(plan.vehicles):,}", f"{rival.vehicles:,}")
    return table


@contextmanager
def terminal() -> Iterator[Terminal]:
    """A `Terminal` whose progress bar shows until the block ends."""
    screen = Terminal()
    with screen.progress:
        yield screen
