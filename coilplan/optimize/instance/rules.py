"""How vehicles may charge, and what running them costs."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Preset:
    """What sets one family of rules apart. docs/model.md has the two side by side."""

    name: str
    one_charge_per_leg: bool  # one stay on a pad, or one lane from end to end with all that it gives
    priced_at_start: bool  # a charge costs the price at its start, not each moment's own
    pays_for_consumption: bool  # energy is paid when consumed, in place of the overnight refill
    fields: tuple[str, ...]  # those of `Rules` that a study can set under this preset


PAPER = Preset(
    "paper",
    one_charge_per_leg=True,
    priced_at_start=True,
    pays_for_consumption=True,
    fields=("step_s", "whole_steps"),
)
PHYSICAL = Preset(
    "physical",
    one_charge_per_leg=False,
    priced_at_start=False,
    pays_for_consumption=False,
    fields=("step_s", "share_pads", "efficiency", "align_s"),
)
PRESETS = {preset.name: preset for preset in (PAPER, PHYSICAL)}


@dataclass(frozen=True)
class Rules:
    """How vehicles may charge."""

    preset: Preset
    step_s: float = 60.0
    whole_steps: bool = False  # a pad charges for whole time steps, at full power
    share_pads: bool = False  # vehicles take turns, one on a pad at a time
    efficiency: float = 1.0  # the share of the grid's energy that reaches the battery
    align_s: float = 0.0  # on the pad before charging starts


@dataclass(frozen=True)
class Margins:
    """What a plan keeps in hand for bad days, beyond the design day."""

    energy_share: float = 0.0  # on top of all that is used
    stay_s: float = 0.0  # at the start of each stay on a pad, which is not counted on


@dataclass(frozen=True)
class Prices:
    """What running costs."""

    road: tuple[tuple[float, float], ...]  # (start_s, price of a kWh) from 00:00 on, for all charging by day
    consumed: float = 0.0  # for each kWh used
    depot: float = 0.0  # for each kWh of the overnight refill
    per_km: float = 0.0
    per_empty_km: float = 0.0  # on top of `per_km`, for all but the trips' own length
    driver_per_hour: float = 0.0  # from a duty's start to its end, less its depot visits
