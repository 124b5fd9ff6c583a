"""One day of the stress test, slow and plain: at each event it looks at every vehicle anew."""

import math
from collections import namedtuple

from scipy.optimize import brentq

from coilplan.optimize.check.battery import most_taken_kwh
from coilplan.optimize.check.stress.rows import PLUG, StepRow

Step = namedtuple("Step", StepRow._fields)
TINY, SLACK_KWH = 1e-6, 1e-3


class Bus:
    def __init__(self, trial, schedule, days, day, number):
        row = schedule.vehicles[number]
        self.type, self.schedule, self.number = trial.instance.vehicles[row["type"]], schedule, number
        self.steps = [Step(*step) for step in schedule.steps[row["first_step"] : row["end_step"]].tolist()]
        self.delays_s, self.factor = days.delays_s[day], days.factors[day, number]
        self.auxiliary_kw, self.spared_kw = days.auxiliary_kw[day, row["type"]], days.spared_kw[day, row["type"]]
        self.time_s, self.kwh = row["start_s"], self.type.start_kwh
        self.failed_s, self.trips_lost, self.late = math.nan, 0, 0
        self.drive_to_a_pad()

    def drive_to_a_pad(self):
        self.stay, self.on_pad_since_s = None, None
        while self.steps:
            step = self.steps.pop(0)
            self.drive(step)
            if self.kwh < -SLACK_KWH:
                self.trips_lost = step.trips_left
                return
            if step.site >= 0 and self.schedule.pads[step.site]:
                self.stay, self.arrived_s = step, self.time_s
                return
            if step.site == PLUG:
                due_s = max(self.time_s, step.on_time_s)
                enough_s = self.time_s + self.seconds_to(self.needed_kwh(step), step.rate_kw)
                leave_s = max(due_s, min(enough_s, due_s + self.schedule.hold_s))
                self.late += leave_s > due_s + 60
                self.charge(step.rate_kw, leave_s - self.time_s)
                self.time_s = leave_s
            self.time_s = max(self.time_s, step.not_before_s)

    def drive(self, step):
        took_s = max(
            0.8 * step.time_s, step.time_s + (self.delays_s[step.trip] * step.trip_share if step.trip >= 0 else 0)
        )
        kwh = step.use_kwh - self.spared_kw * step.powered_s / 3600
        kwh = self.factor * (kwh + self.auxiliary_kw * max(0, took_s - step.time_s) / 3600)
        if step.lane >= 0 and self.schedule.lanes_work[step.lane]:
            kwh -= step.lane_kw * took_s / 3600
        above_kwh = self.kwh - self.type.min_kwh
        if kwh > above_kwh + SLACK_KWH and math.isnan(self.failed_s):
            self.failed_s = self.time_s + took_s * max(0, above_kwh / kwh)
        self.time_s, self.kwh = self.time_s + took_s, min(self.type.max_kwh, self.kwh - kwh)

    def charge(self, rate_kw, seconds):
        self.kwh = min(self.type.max_kwh, self.kwh + most_taken_kwh(self.type, self.kwh, rate_kw, max(0, seconds)))

    def seconds_to(self, kwh, rate_kw):
        if kwh <= self.kwh:
            return 0
        return brentq(lambda s: self.kwh + most_taken_kwh(self.type, self.kwh, rate_kw, s) - kwh, 0, 1e7, xtol=1e-10)

    def needed_kwh(self, step):
        more_kwh = max(0, self.factor - 1) * (step.needed_kwh - self.type.min_kwh)
        return min(self.type.max_kwh, step.needed_kwh + more_kwh)

    def lacks(self, kwh):
        return self.kwh < kwh - 1e-7

    def leave_s(self):
        due_s = max(self.arrived_s, self.stay.on_time_s)
        if self.lacks(self.stay.planned_kwh):
            due_s = max(due_s, self.stay.booked_to_s)
        return due_s + (self.schedule.hold_s if self.kwh < self.needed_kwh(self.stay) - SLACK_KWH else 0)

    def priority(self, now_s):
        is_booked = self.stay.booked_from_s <= now_s + TINY < self.stay.booked_to_s
        is_short = self.lacks(self.stay.planned_kwh)
        return not is_short, not (is_short and is_booked), self.arrived_s, self.number

    def next_event_s(self, now_s):
        if self.arrived_s > now_s:
            return self.arrived_s
        times_s = [self.leave_s(), *(s for s in (self.stay.booked_from_s, self.stay.booked_to_s) if s > now_s + TINY)]
        if self.on_pad_since_s is not None:
            levels_kwh = filter(self.lacks, (self.needed_kwh(self.stay), self.stay.planned_kwh, self.type.max_kwh))
            from_s = max(now_s, self.on_pad_since_s + self.schedule.align_s)
            times_s += [from_s + max(TINY, self.seconds_to(kwh, self.stay.rate_kw)) for kwh in levels_kwh]
        return min(times_s)


def reference_day(trial, schedule, days, day):
    """(failed_s, trips lost, late departures) of each vehicle."""
    buses = [Bus(trial, schedule, days, day, number) for number in range(len(schedule.vehicles))]
    now_s = -math.inf
    while active := [bus for bus in buses if bus.stay]:
        before_s, now_s = now_s, min(bus.next_event_s(now_s) for bus in active)
        for bus in active:
            if bus.on_pad_since_s is not None:
                bus.charge(bus.stay.rate_kw, now_s - max(before_s, bus.on_pad_since_s + schedule.align_s))
            while bus.stay and bus.arrived_s <= now_s and bus.leave_s() <= now_s + TINY:
                bus.late += now_s > max(bus.arrived_s, bus.stay.on_time_s, bus.stay.booked_to_s) + 60
                bus.time_s = max(now_s, bus.stay.not_before_s)
                bus.drive_to_a_pad()
        pads, grids_kw = schedule.pads.tolist(), (1.001 * schedule.grids_kw).tolist()
        for bus in sorted((b for b in buses if b.stay and b.arrived_s <= now_s), key=lambda b: b.priority(now_s)):
            site = bus.stay.site
            if pads[site] and bus.stay.rate_kw <= grids_kw[site] and bus.lacks(bus.type.max_kwh):
                pads[site], grids_kw[site] = pads[site] - 1, grids_kw[site] - bus.stay.rate_kw
                bus.on_pad_since_s = now_s if bus.on_pad_since_s is None else bus.on_pad_since_s
            else:
                bus.on_pad_since_s = None
    return [(bus.failed_s, bus.trips_lost, bus.late) for bus in buses]
