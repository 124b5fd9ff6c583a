"""How much harsher a day the next round should plan for."""

import math

from coilplan.case_studies.safety.goal import Tried
from coilplan.optimize.check.stress.trial import SEARCH_DAYS, failures
from coilplan.optimize.instance import Margins

_PROBE_SHARE, _LEAST_SHARE, _MOST_SHARE = 0.1, 0.01, 0.6
_AIM = 0.65  # of the failures that the goal allows; the rest is for the doubt of an estimate


class MarginSearch:
    """Failures fall about exponentially with the margin on energy, so two points tell where they are few enough."""

    def __init__(self, plain: Tried) -> None:
        self.plain, self.energy_share = plain, 0.0
        self.too_harsh = _MOST_SHARE
        if plain.lack() > 0:  # using less is like having planned for more
            probe = plain.trial.run(plain.days, plain.seed, SEARCH_DAYS, factor=1 / (1 + _PROBE_SHARE))
            self.energy_share = self._enough(_PROBE_SHARE, failures(probe).mean())

    def next(self, with_stays: bool) -> Margins:
        """With stays, half of the margin is time that late vehicles lose at each pad."""
        plain = self.plain
        if with_stays and plain.plan.sites and plain.goal.noise.delay_s and not plain.instance.rules.whole_steps:
            stay_s = plain.goal.noise.delay_s * min(1.0, 3 * self.energy_share)
            return Margins(round(self.energy_share / 2, 4), round(stay_s))
        return Margins(round(self.energy_share, 4))

    def learn(self, tried: Tried | None) -> None:
        """From the plan for the last margin; None if that was too harsh for any."""
        if tried is None:
            self.too_harsh, self.energy_share = 0.9 * self.energy_share, 0.6 * self.energy_share
        elif tried.lack() > 0:
            enough = self._enough(self.energy_share, tried.failed.mean())
            self.energy_share = min(self.too_harsh, max(enough, 1.15 * self.energy_share + _LEAST_SHARE))
        elif self.energy_share:
            self.energy_share = min(self._enough(self.energy_share, tried.failed.mean()), 0.85 * self.energy_share)

    def _enough(self, energy_share: float, failed_share: float) -> float:
        plain, least = self.plain, 0.5 / self.plain.failed.size
        first, aim = max(least, plain.failed.mean()), _AIM * (1 - plain.goal.reliability)
        fall = math.log(first / max(least, failed_share))
        enough = energy_share * math.log(first / aim) / fall if fall > 0 else math.inf
        return max(_LEAST_SHARE, min(enough, 2 * energy_share + _PROBE_SHARE / 2, self.too_harsh))
