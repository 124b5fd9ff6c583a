"""The paper's four studies as sweeps, scaled to any study's own consumption and lane price."""

from typing import Any

from coilplan.case_studies.study import Study
from coilplan.errors import InputError

_CONSUMPTION_FACTORS = (0.25, 0.5, 0.75, 1.0, 1.25, 1.5, 1.75, 2.0)
_BUS_KWH_PER_KM = 1.2  # these studies vary a flat consumption, also where the study has the physical model
_LANE_PRICE_SHARES = (0.01, 0.02, 0.03, 0.05, 0.1, 0.25, 0.5, 1.0)


def paper_grid(name: str, study: Study) -> dict[str, list[Any]]:
    """The keys that the paper's study `name` varies, with their values."""
    consumptions = [round((study.vehicle.kwh_per_km or _BUS_KWH_PER_KM) * factor, 6) for factor in _CONSUMPTION_FACTORS]
    lane_prices = [round(study.lanes.price_per_m * share, 6) for share in _LANE_PRICE_SHARES]
    grids: dict[str, dict[str, list[Any]]] = {
        "consumption": {"vehicle.kwh_per_km": consumptions},
        "detours": {"vehicle.kwh_per_km": consumptions, "rules.detours": [False, True]},
        "solar": {"vehicle.kwh_per_km": consumptions, "energy.curve": ["flat", "solar"]},
        "lanes": {"lanes.price_per_m": lane_prices, "vehicle.kwh_per_km": consumptions[1:6:2]},
    }
    if name not in grids:
        raise InputError(f'The paper has no study "{name}". Choose {", ".join(grids)}.')
    return grids[name]
