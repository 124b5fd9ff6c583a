"""A vehicle's clock and battery during the replay, with the checks of their limits."""

from __future__ import annotations

import math

from coilplan.clock import DAY_S, clock
from coilplan.optimize.check.battery import most_taken_kwh
from coilplan.optimize.check.plain_runs import Known, PlainRun
from coilplan.optimize.check.results import Trace
from coilplan.optimize.instance import Duty, Instance, VehicleType

SLACK_KWH = 1e-4  # by how much a plan may miss a limit, to allow for rounding
SLACK_S = 1e-2


def span_s(duty: Duty) -> float:
    """From leaving the depot to the last return."""
    return float(duty.latest_s[-1] - duty.earliest_s[0])


def night_kwh(instance: Instance, duty: Duty, vehicle: VehicleType, charge_kwh: float) -> float:
    """The most that the plug can add to this charge before the duty starts again."""
    if not instance.plug.power_kw:
        return math.inf
    return most_taken_kwh(vehicle, charge_kwh, instance.plug.power_kw, DAY_S - span_s(duty))


class VehicleState:
    """The time and the charge of the vehicle that drives `trace.duty`. Writes to `trace` and `violations`."""

    def __init__(self, instance: Instance, trace: Trace, violations: list[str], known: Known) -> None:
        self._known = known
        self._duty = trace.duty
        self._trace = trace
        self._violations = violations
        self._instance = instance
        self._reported: set[str] = set()  # kinds of violation
        self._at_m = 0.0  # from the start of the leg
        self._at_s = 0.0  # the same in driving time
        self._at_kwh = 0.0  # and in energy used
        self._way = 0
        self.type = instance.vehicles[self._duty.vehicle]
        self.energy = instance.energy(self.type)
        self.leg = 0
        self.time_s = float(self._duty.earliest_s[0])
        self.charge_kwh = self.type.start_kwh
        self._extend_curve()

    def report(self, kind: str, text: str) -> None:
        """List a violation with its place and time. Only the first of a kind counts, as a fault tends to repeat."""
        if kind not in self._reported:
            self._reported.add(kind)
            stop = self._instance.stop_names[self._duty.stops[self.leg + 1]]
            self._violations.append(
                f'Vehicle {self._duty.id} {text} (leg {self.leg}, to "{stop}", at {clock(self.time_s)}).'
            )

    def take_way(self, way: int) -> None:
        """From here on, `move_to` counts from the start of this way of the instance."""
        self._way = way
        self._at_m = self._at_s = self._at_kwh = 0.0
        self._trace.mean_day_kwh += self.energy.mean_day_kwh.item(way)

    def run_plainly(self, run: PlainRun, start_s: float) -> bool:
        """Drive several legs at once, if the vehicle is on time and lasts; otherwise do nothing."""
        curve, charge_kwh, used_kwh = [], self.charge_kwh, 0.0
        for at_s, at_kwh in run.points:
            charge_kwh = min(self.type.max_kwh, charge_kwh - at_kwh + used_kwh)
            used_kwh = at_kwh
            curve.append((start_s + at_s, charge_kwh))
        if not run.is_on_time or self.time_s > start_s + 1e-6 or min(kwh for _, kwh in curve) < self.type.min_kwh:
            return False
        self.time_s, self.charge_kwh = curve[-1]
        self._trace.curve += curve
        self._trace.used_kwh += used_kwh
        self._trace.mean_day_kwh += run.mean_day_kwh
        self._trace.length_m += run.length_m
        return True

    def end_leg(self) -> None:
        """Check the time window at the leg's last stop, and wait for it to open."""
        earliest_s, latest_s = self._duty.earliest_s.item(self.leg + 1), self._duty.latest_s.item(self.leg + 1)
        if self.time_s > latest_s + SLACK_S:
            self.report("late", f"is {self.time_s - latest_s:.0f} s late")
        if self.time_s < earliest_s:
            self.wait_until(earliest_s)

    def end_day(self) -> None:
        """Check the charge on return, and that the day can repeat."""
        if self.charge_kwh < self.type.end_kwh - SLACK_KWH:
            self.report("low", f"ends the day with {self.charge_kwh:.2f} kWh, under {self.type.end_kwh:.2f}")
        if not self._instance.chooses_fleet:
            return
        lacks_kwh = self.type.start_kwh - self.charge_kwh
        most_kwh = night_kwh(self._instance, self._duty, self.type, self.charge_kwh)
        if span_s(self._duty) > DAY_S + SLACK_S:
            self.report("night", f"is out for {span_s(self._duty) / 3600:.2f} h, more than a day")
        elif lacks_kwh > most_kwh + SLACK_KWH:
            self.report("night", f"needs {lacks_kwh:.2f} kWh overnight, where its plug gives {most_kwh:.2f}")

    def move_to(self, at_m: float, at_s: float, *, gain_kwh: float = 0.0, idle_s: float = 0.0) -> None:
        """Drive on to a point of the leg, taking `gain_kwh` from a lane. `idle_s` uses energy but adds no time."""
        from_m, from_s = self._at_m, self._at_s
        for turn_m, turn_kwh in () if gain_kwh else self._known.turns_on(self.energy, self._way):  # none in a pass
            if from_m < turn_m <= at_m:
                self._step(from_s + (at_s - from_s) * (turn_m - from_m) / (at_m - from_m), turn_kwh, 0.0)
        self._step(at_s, self._at_kwh + self.use_until_kwh(at_m, at_s + idle_s), gain_kwh)
        self._at_m = at_m

    def is_at(self, at_m: float, at_s: float) -> bool:
        """Whether it has just reached this point of the leg."""
        return abs(at_m - self._at_m) + abs(at_s - self._at_s) < 1e-9

    def use_until_kwh(self, at_m: float, at_s: float) -> float:
        """From here to a point of the leg."""
        return self._known.used_kwh(self.energy, self._way, at_m, at_s) - self._at_kwh

    def _step(self, at_s: float, at_kwh: float, gain_kwh: float) -> None:
        use_kwh = at_kwh - self._at_kwh
        self._trace.used_kwh += use_kwh
        self.time_s += at_s - self._at_s
        self._at_s, self._at_kwh = at_s, at_kwh
        room_kwh = max(0.0, self.type.max_kwh - self.charge_kwh)
        self._change_charge(gain_kwh + min(-use_kwh, room_kwh))  # a full battery takes nothing downhill

    def align(self, duration_s: float) -> None:
        """Spend the time that it takes to line up on a pad."""
        self.time_s += duration_s

    def wait_until(self, time_s: float) -> None:
        """Stand until `time_s`, unless that is past."""
        self.time_s = max(self.time_s, time_s)
        self._extend_curve()

    def charge_until(self, time_s: float, energy_kwh: float) -> None:
        """Stand until `time_s`, unless that is past, and take `energy_kwh` meanwhile."""
        self.time_s = max(self.time_s, time_s)
        self._change_charge(energy_kwh)

    def _change_charge(self, by_kwh: float) -> None:
        self.charge_kwh += by_kwh
        self._extend_curve()
        if self.charge_kwh < self.type.min_kwh - SLACK_KWH:
            self.report("low", f"falls to {self.charge_kwh:.2f} kWh, under its limit of {self.type.min_kwh:.2f}")
        if self.charge_kwh > self.type.max_kwh + SLACK_KWH:
            self.report("high", f"rises to {self.charge_kwh:.2f} kWh, over its limit of {self.type.max_kwh:.2f}")

    def _extend_curve(self) -> None:
        self._trace.curve.append((self.time_s, self.charge_kwh))
