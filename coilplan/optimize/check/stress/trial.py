"""Draw random days, and drive a plan through them on several threads."""

from __future__ import annotations

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np

from coilplan.optimize.check.results import Replay
from coilplan.optimize.check.stress.rows import Days, OutcomeRow, Schedule
from coilplan.optimize.check.stress.schedule import schedule_of
from coilplan.optimize.check.stress.simulation import new_yard, simulate
from coilplan.optimize.core.compiled import records
from coilplan.optimize.instance import Instance
from coilplan.optimize.plan import Plan

SEARCH_DAYS, FRESH_DAYS = 0, 1  # two streams of a seed, so that no reported figure rests on days that a search saw
_BLOCK_DAYS = 25  # each block has random numbers of its own, so threads change nothing
_SEASON, _SPELL = 0.6, 0.16  # the year's swing and a day's standard deviation, as shares of the way to an extreme


@dataclass(frozen=True)
class Noise:
    """How days differ."""

    delay_s: float = 0.0  # the standard deviation of a trip's running time
    common_share: float = 0.3  # of its variance, which all trips of a day have in common
    energy_spread: float = 0.0  # the standard deviation of what a vehicle uses in a day, as a share
    hold_s: float = 300.0


class Trial:
    """A valid plan, ready to be driven. `instance` is the problem without the plan's margins."""

    def __init__(self, instance: Instance, plan: Plan, replayed: Replay, noise: Noise, threads: int = 1) -> None:
        self.instance, self.noise, self.threads = instance, noise, threads
        self.schedule = schedule_of(instance, plan, replayed, noise.hold_s)
        self.trips = sum(len(trace.duty.trips) for trace in replayed.traces.values())
        self._design_kw = np.array([instance.energy(own).auxiliary_kw for own in instance.vehicles], float)

    def days(self, seed: int, stream: int, block: int) -> Days:
        random, noise, weather = np.random.default_rng([seed, stream, block]), self.noise, self.instance.weather
        season = _SEASON * np.sin(random.uniform(0, 2 * np.pi, _BLOCK_DAYS))
        towards = np.clip(season + random.normal(0, _SPELL, _BLOCK_DAYS), -1, 1)
        common = np.sqrt(noise.common_share) * random.standard_normal((_BLOCK_DAYS, 1))
        own = np.sqrt(1 - noise.common_share) * random.standard_normal((_BLOCK_DAYS, self.trips))
        factors = 1 + noise.energy_spread * random.standard_normal((_BLOCK_DAYS, len(self.schedule.vehicles)))
        auxiliary_kw = np.tile(self._design_kw, (_BLOCK_DAYS, 1))
        for number, vehicle in enumerate(self.instance.vehicles):
            if vehicle.climate and weather:
                temperatures_c = np.interp(towards, (-1, 0, 1), sorted(weather))
                auxiliary_kw[:, number] = vehicle.auxiliary_kw + vehicle.climate.kw(temperatures_c)
        return Days(
            noise.delay_s * (common + own), np.maximum(factors, 0.1), auxiliary_kw, self._design_kw - auxiliary_kw
        )

    def run(
        self, days: int, seed: int, stream: int, schedule: Schedule | None = None, factor: float = 1.0
    ) -> np.ndarray:
        """[day, vehicle] of OutcomeRow; by default on the plan's own chargers. All energy is `factor` times as much."""

        def block(number: int) -> np.ndarray:
            own = self.days(seed, stream, number)
            count = min(_BLOCK_DAYS, days - number * _BLOCK_DAYS)
            return outcomes_of(schedule or self.schedule, own._replace(factors=factor * own.factors), count)

        with ThreadPoolExecutor(self.threads) as pool:
            return np.concatenate(list(pool.map(block, range(-(-days // _BLOCK_DAYS)))))

    def run_again(self, numbers: np.ndarray, seed: int, stream: int, schedules: list[Schedule]) -> list[np.ndarray]:
        """As `run` for each schedule, but only on the days with these numbers, which must ascend."""
        blocks, places = np.divmod(numbers, _BLOCK_DAYS)

        def picked(block: int) -> list[np.ndarray]:
            return [table[places[blocks == block]] for table in self.days(seed, stream, block)]

        with ThreadPoolExecutor(self.threads) as pool:
            days = Days(*map(np.concatenate, zip(*pool.map(picked, np.unique(blocks).tolist()), strict=True)))
            return list(pool.map(lambda schedule: outcomes_of(schedule, days, len(numbers)), schedules))

    def design_day(self, schedule: Schedule) -> np.ndarray:
        """By vehicle: its OutcomeRow on the design day, with no noise."""
        auxiliary_kw, factors = self._design_kw[None], np.ones((1, len(schedule.vehicles)))
        return outcomes_of(schedule, Days(np.zeros((1, self.trips)), factors, auxiliary_kw, 0 * auxiliary_kw), 1)[0]

    def with_pads(self, site: int, pads: int) -> Schedule:
        own = self.schedule.pads.copy()
        own[site] = pads if self.instance.rules.share_pads else min(1, pads) * len(self.schedule.vehicles)
        return self.schedule._replace(pads=own)

    def without_lane(self, lane: int) -> Schedule:
        return self.schedule._replace(lanes_work=np.arange(len(self.instance.lanes)) != lane)


def outcomes_of(schedule: Schedule, days: Days, count: int) -> np.ndarray:
    """Of the first `count` days."""
    outcomes = records(OutcomeRow, count * len(schedule.vehicles)).reshape(count, -1)
    simulate(schedule, days, new_yard(schedule), outcomes)
    return outcomes


def failures(outcomes: np.ndarray) -> np.ndarray:
    """Which vehicle-days touched the reserve."""
    return ~np.isnan(outcomes["failed_s"])


def interval(failed: np.ndarray, deviations: float) -> tuple[float, float]:
    """Wilson's, around the share that did not fail. A day's vehicles count for less the more they fail together."""
    days, share = len(failed), 1 - failed.mean()
    variance = failed.mean(axis=1).var(ddof=1) / days if days > 1 else 0.0
    count = np.clip(share * (1 - share) / variance, days, failed.size) if variance else days
    weight = deviations**2 / count
    half = deviations * np.sqrt(share * (1 - share) / count + weight / (4 * count))
    return max(0.0, float((share + weight / 2 - half) / (1 + weight))), min(
        1.0, float((share + weight / 2 + half) / (1 + weight))
    )
