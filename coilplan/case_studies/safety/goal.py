"""What a study asks of a plan on bad days, and whether a plan meets that."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from coilplan.case_studies.study import Study
from coilplan.optimize.check.replay import repriced
from coilplan.optimize.check.stress.summary import trips_lost_by_pad
from coilplan.optimize.check.stress.trial import SEARCH_DAYS, Noise, Trial, failures, interval
from coilplan.optimize.instance import Instance
from coilplan.optimize.plan import Plan
from coilplan.optimize.solve import Solved

_VEHICLE_DAYS, _FEWEST_DAYS, _MOST_DAYS = 60_000, 250, 1000  # on which the search tries a plan
_DEVIATIONS = 1.5  # of its estimate and the final test together, by which it must clear the target
_FINAL_DAYS = 1000  # a shorter final test asks for no more caution


@dataclass(frozen=True)
class Goal:
    reliability: float
    survives_outage: bool
    noise: Noise
    days: int  # of the final test

    @property
    def is_set(self) -> bool:
        return bool(self.reliability or self.survives_outage)

    @classmethod
    def of(cls, study: Study) -> Goal:
        noise = Noise(**study.stress.model_dump(exclude={"days"}))
        return cls(study.rules.reliability, study.rules.survive_outage, noise, study.stress.days)


class Tried:
    """A plan on the days that the search may see."""

    def __init__(self, instance: Instance, solved: Solved, goal: Goal, seed: int, threads: int) -> None:
        self.instance, self.solved, self.plan, self.goal, self.seed = instance, solved, solved.plan, goal, seed
        self.trial = Trial(instance, solved.plan, solved.replay, goal.noise, threads)
        self.days = int(np.clip(_VEHICLE_DAYS // len(solved.plan.vehicles), _FEWEST_DAYS, _MOST_DAYS))

    def other(self, plan: Plan) -> Tried | None:
        """The same for a changed plan, at what it then costs; None if it breaks a rule."""
        replayed = repriced(self.instance, plan)
        if replayed.violations:
            return None
        return Tried(self.instance, Solved(plan, replayed), self.goal, self.seed, self.trial.threads)

    def with_more_pads(self, more: dict[str, int]) -> Tried | None:
        sites = [site.model_copy(update={"pads": site.pads + more.get(site.id, 0)}) for site in self.plan.sites]
        return self.other(self.plan.model_copy(update={"sites": sites}))

    @cached_property
    def failed(self) -> np.ndarray:
        """[day, vehicle]."""
        return failures(self.trial.run(self.days, self.seed, SEARCH_DAYS))

    def lack(self, failed: np.ndarray | None = None) -> float:
        """By how much it misses the reliability, on the safe side; 0 or less if it does not."""
        if not self.goal.reliability:
            return 0.0
        failed = self.failed if failed is None else failed
        deviations = _DEVIATIONS * np.sqrt(1 + len(failed) / max(_FINAL_DAYS, self.goal.days))
        return self.goal.reliability - (interval(failed, deviations)[0] if failed.any() else 1.0)

    @cached_property
    def frail_sites(self) -> list[str]:
        """Those whose pads the plan must, but cannot, do without."""
        lost = trips_lost_by_pad(self.trial, self.plan) if self.goal.survives_outage else {}
        return [site for site, trips in lost.items() if trips]

    @property
    def meets_goal(self) -> bool:
        return self.lack() <= 0 and not self.frail_sites

    @property
    def shortfall(self) -> tuple[int, int, float]:
        return len(self.plan.left_out), len(self.frail_sites), max(0.0, self.lack())

    @property
    def rank(self) -> tuple[tuple[int, int, float], int, float]:
        """The best is least. Vehicles without a price count before money."""
        return self.shortfall, 0 if self.plan.costs.vehicles else len(self.plan.vehicles), self.plan.total_cost

    def cost_to_beat(self, best: Tried | None) -> float:
        """At which more of this plan's upgrades could not win any more."""
        return best.plan.total_cost if best and best.meets_goal and best.rank[1] <= self.rank[1] else np.inf
