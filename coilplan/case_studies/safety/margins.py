"""How much harsher a day the next round should plan for."""

from statistics import NormalDist

from coilplan.case_studies.safety.goal import Tried
from coilplan.optimize.instance import Margins
from coilplan.optimize.plan import Plan

_LEAST, _MOST = 0.05, 8.0  # standard deviations
_GAIN = 1.5  # in deviations of safety for each one of margin, as a first guess; few duties are as tight as the limit
_STAY_SHARE = 0.5  # of a trip's delay; the layover makes up for the rest
_LEAST_SPREAD = 0.04  # for delays, which also take energy from those that charge at the depot
_AIM = 0.6  # of the failures that the goal allows; the rest is for the doubt of an estimate


class MarginSearch:
    """Failures are about the tail of a normal distribution, which margins shift; two plans tell by how much."""

    def __init__(self, plain: Tried, earlier: Plan | None) -> None:
        self.plain, self.too_harsh = plain, _MOST
        self.size = self._enough(_GAIN) if plain.lack() > 0 else 0.0  # in standard deviations of the noise
        spread = max(plain.goal.noise.energy_spread, _LEAST_SPREAD)
        self.size += plain.plan.margins.energy_share / spread
        if self.size and earlier:  # its run has found the margin
            self.size = min(_MOST, earlier.margins.energy_share / spread)

    @property
    def margins(self) -> Margins:
        noise, whole_steps = self.plain.goal.noise, self.plain.instance.rules.whole_steps
        return Margins(
            energy_share=round(self.size * max(noise.energy_spread, _LEAST_SPREAD), 4),
            stay_s=0.0 if whole_steps else round(self.size * _STAY_SHARE * noise.delay_s),
        )

    def learn(self, tried: Tried | None) -> None:
        """From the plan for the last margins; None if they were too harsh for any."""
        if tried is None:
            self.too_harsh, self.size = 0.9 * self.size, 0.6 * self.size
        elif not self.size:
            self.size = 0.5 if tried.lack() > 0 else 0.0
        else:
            enough = self._enough(max(1e-9, _safety(tried) - _safety(self.plain)) / self.size)
            least, most = (1.15, 2.5) if tried.lack() > 0 else (0.4, 0.85)
            self.size = min(max(enough, least * self.size), most * self.size, self.too_harsh)

    def _enough(self, gain: float) -> float:
        aim = -NormalDist().inv_cdf(_AIM * (1 - self.plain.goal.reliability))
        return min(max(_LEAST, (aim - _safety(self.plain)) / gain), self.too_harsh)


def _safety(tried: Tried) -> float:
    """The standard deviations beyond which its failed vehicle-days lie."""
    failed = tried.failed
    return -NormalDist().inv_cdf((failed.sum() + 0.5) / (failed.size + 1))
