"""Put a study's prices, powers, vehicles and rules on a built network, which makes it an instance."""

from __future__ import annotations

import math
import random
from dataclasses import replace

from coilplan.case_studies.study import FILE_NAME, Study, require_known
from coilplan.case_studies.weather import has_physics, roadway_of, weather_of
from coilplan.clock import DAY_S, clock, parse_time_s
from coilplan.errors import InputError
from coilplan.findings import Notes
from coilplan.network_build.network import LaneCandidate, Network, SiteCandidate
from coilplan.network_build.settings import ChargerSettings
from coilplan.network_build.vehicle_settings import by_type
from coilplan.optimize.instance import (
    PAPER,
    PRESETS,
    Instance,
    Lane,
    Plug,
    Prices,
    Rules,
    Segment,
    Site,
    Status,
    VehicleType,
)
from coilplan.optimize.plan import Layout
from coilplan.tables import read_table

SOLAR_CURVE = ((0.0, 0.3), (8 * 3600.0, 0.04), (13 * 3600.0, 0.2067))  # the paper's: grid, panels, storage
_PRICE_COLUMNS = {"start": "time", "from": "time", "start_time": "time", "price_per_kwh": "price"}


def rules_of(study: Study) -> Rules:
    """The study's preset, with those of its rules that the preset knows."""
    preset = PRESETS[study.rules.preset]
    return Rules(preset, **study.rules.model_dump(include=set(preset.fields)))


def study_hours(study: Study) -> float:
    """The hours that costs are counted for: `costs.study_hours`, else the timetable's chosen hours, else the day."""
    costs, timetable = study.costs, study.timetable
    if costs.study_hours or not (timetable.start or timetable.end):
        return costs.study_hours or costs.hours_per_day
    span_s = (parse_time_s(timetable.end) if timetable.end else DAY_S) - parse_time_s(timetable.start or "00:00")
    return min(costs.hours_per_day, max(span_s / 3600, 1.0))


def cost_share(study: Study, lifetime_years: float | None = None) -> float:
    """The share of a purchase price that falls on the hours of the study; by default for sites and lanes."""
    costs = study.costs
    years = lifetime_years or costs.lifetime_years
    if costs.interest:  # what a payment of 1 a year over that life is worth today
        years = -math.expm1(-years * math.log1p(costs.interest)) / costs.interest
    return study_hours(study) / (years * costs.days_per_year * costs.hours_per_day)


def make_instance(study: Study, network: Network, fixed: Layout | None, notes: Notes) -> Instance:
    """The problem, as yet without duties or chaining. With `fixed`, exactly that layout is built.

    What is assumed is added to `notes`.
    """
    ids = [site.id for site in network.sites] + [lane.id for lane in network.lanes]
    require_known(list(study.chargers), ids, f"{study.folder / FILE_NAME}, [chargers]", "candidate")
    sites = _sample(study, [_site(study, site) for site in network.sites])
    lanes = [_lane(study, lane) for lane in network.lanes]
    if fixed is not None:
        sites, lanes = _fix(study, fixed, sites, lanes)
    plug, efficiency = _plug(study, notes), rules_of(study).efficiency
    powers_kw = [1.0, *(site.power_kw for site in sites), *(lane.power_kw for lane in lanes)]
    strongest_kw = max(plug.power_kw, efficiency * max(powers_kw))
    if has_physics(study) and not network.way_heights:
        notes.append("The town is taken to be flat. Set roads.elevation to count its hills.")
    return Instance(
        rules=rules_of(study),
        prices=_prices(study, notes),
        vehicles=tuple(_vehicles(study, network, strongest_kw, notes)),
        sites=tuple(sites),
        lanes=tuple(lanes),
        links=network.links,
        duties=(),
        stop_names=network.stop_names,
        depot_slack_s=study.timetable.depot_slack_s,
        plug=plug,
        roadway=roadway_of(network) if has_physics(study) else None,
        weather=weather_of(study, network, notes),
    )


def _vehicles(study: Study, network: Network, strongest_kw: float, notes: Notes) -> list[VehicleType]:
    """Each type with each of its batteries, the smallest first."""
    vehicles = []
    for name, own in by_type(study.vehicle, study.fleet).items():
        if len(own.sizes_kwh) > 1 and study.instance and not network.trips:
            key = "vehicle" if own is study.vehicle else f"fleet.{name}"
            raise InputError(
                f"{study.folder / FILE_NAME}: {key}.battery_kwh is a list, but the routes of a published instance "
                "have one battery. Give one size, or compare several with `coilplan sweep`."
            )
        share = cost_share(study, own.lifetime_years)
        vehicles += [
            replace(
                own.as_type(name, size_kwh, strongest_kw),
                vehicle_cost=own.price * share,
                battery_cost=own.battery_price_per_kwh * size_kwh * cost_share(study, own.battery_lifetime_years),
                receiver_cost=own.receiver_price * share,
            )
            for size_kwh in own.sizes_kwh
        ]
    if rules_of(study).preset == PAPER and any(own.taper_kwh < math.inf for own in vehicles):
        notes.append(
            "The paper preset knows only full power and no gain downhill. So batteries are charged only up to where"
            " they would slow down, and a descent only spares the driving that follows it on its leg."
        )
        return [_at_full_power(own, strongest_kw) for own in vehicles]
    return vehicles


def _at_full_power(vehicle: VehicleType, strongest_kw: float) -> VehicleType:
    high_kwh = max(vehicle.end_kwh, float(vehicle.ceiling_kwh(strongest_kw)))
    return replace(vehicle, max_kwh=high_kwh, start_kwh=min(vehicle.start_kwh, high_kwh), taper_kwh=math.inf)


def _plug(study: Study, notes: Notes) -> Plug:
    power_kw = study.depot.power_kw
    if power_kw and rules_of(study).preset == PAPER:
        notes.append("The paper preset has no charging at the depot by day, so depot.power_kw counts as 0.")
        power_kw = 0.0
    return Plug(power_kw, study.depot.plug_price * cost_share(study, study.depot.lifetime_years))


def _known(study: Study, candidate: SiteCandidate | LaneCandidate, foreign: tuple[str, ...]) -> ChargerSettings:
    """A candidate's own settings; those in the study go before those in its file."""
    typed = study.chargers.get(candidate.id, ChargerSettings()).model_dump(exclude_defaults=True)
    for key in foreign:
        if key in typed:
            raise InputError(
                f'{study.folder / FILE_NAME}: {key} does not apply to the charger "{candidate.id}". Remove it.'
            )
    return candidate.own.model_copy(update=typed)


def _or(own: float | None, general: float) -> float:
    return general if own is None else own


def _site(study: Study, candidate: SiteCandidate) -> Site:
    own = _known(study, candidate, ("price_per_m", "segments"))
    general = study.sites
    share = cost_share(study)
    if own.max_pads and (own.pads or 1) > own.max_pads:
        raise InputError(f'Site "{candidate.id}" has pads = {own.pads}, more than its max_pads. Correct one of them.')
    return Site(
        candidate.id,
        cost=_or(own.price, general.price) * share,
        power_kw=own.power_kw or general.power_kw,
        pad_cost=_or(own.pad_price, general.pad_price) * share,
        max_pads=own.max_pads or max(general.max_pads, own.pads or 1),
        grid_kw=own.grid_kw or general.grid_kw or math.inf,
        status=own.status or "candidate",
        pads=own.pads or 1,
        position=candidate.point,
    )


def _lane(study: Study, candidate: LaneCandidate) -> Lane:
    own = _known(study, candidate, ("pads", "max_pads", "pad_price", "grid_kw"))
    general = study.lanes
    share = cost_share(study)
    _require_segments(candidate.id, own.segments, len(candidate.lengths_m))
    segments = tuple(
        Segment(
            length_m,
            length_m * _or(own.price_per_m, general.price_per_m) * share,
            own.status if own.status and (not own.segments or index in own.segments) else "candidate",
        )
        for index, length_m in enumerate(candidate.lengths_m)
    )
    x, y = candidate.segments.points[0].tolist()
    return Lane(candidate.id, _or(own.price, general.price) * share, own.power_kw or general.power_kw, segments, (x, y))


def _require_segments(lane: str, named: list[int], count: int) -> None:
    if not set(named) <= set(range(count)):
        raise InputError(f'Lane "{lane}" has the segments 0 to {count - 1}, not {named}. Correct the list.')


def _sample(study: Study, sites: list[Site]) -> list[Site]:
    optional = [site.id for site in sites if site.status == "candidate"]
    dropped = random.Random(study.layout.sample_seed).sample(
        optional, round(len(optional) * (1 - study.layout.sample_share))
    )
    return [replace(site, status="forbidden") if site.id in dropped else site for site in sites]


def _fix(study: Study, layout: Layout, sites: list[Site], lanes: list[Lane]) -> tuple[list[Site], list[Lane]]:
    """Require what the layout lists and forbid the rest; what exists stays."""
    pads = {site.id: site.pads for site in layout.sites}
    segments = {lane.id: lane.segments for lane in layout.lanes}
    require_known(list(pads), [site.id for site in sites], str(study.layout.fixed), "candidate site")
    require_known(list(segments), [lane.id for lane in lanes], str(study.layout.fixed), "candidate lane")

    def status(current: Status, listed: bool) -> Status:
        return current if current == "existing" else "required" if listed else "forbidden"

    for index, site in enumerate(sites):
        existing = site.pads if site.status == "existing" else 0
        count = max(1, existing, pads.get(site.id, 0))
        if 0 < existing < count:  # only the further pads cost anything
            site = replace(site, status="required", cost=site.pad_cost * (1 - existing))
        sites[index] = replace(site, status=status(site.status, site.id in pads), pads=count, max_pads=count)
    for index, lane in enumerate(lanes):
        listed = segments.get(lane.id, [])
        _require_segments(lane.id, listed, len(lane.segments))
        fixed = tuple(replace(each, status=status(each.status, at in listed)) for at, each in enumerate(lane.segments))
        lanes[index] = replace(lane, segments=fixed)
    return sites, lanes


def _prices(study: Study, notes: Notes) -> Prices:
    energy = study.energy
    if isinstance(energy.curve, list):
        road = _daily(
            [(parse_time_s(time), price, f"{study.folder / FILE_NAME}, energy.curve") for time, price in energy.curve]
        )
    elif energy.curve.lower() in ("flat", "solar"):
        road = SOLAR_CURVE if energy.curve.lower() == "solar" else ((0.0, energy.price),)
    else:
        rows = read_table(study.path(energy.curve), ("time", "price"), _PRICE_COLUMNS, notes, encoding=study.encoding)
        road = _daily([(row.time_s("time"), row.number("price"), row.place) for row in rows])
    costs = study.costs
    prices = Prices(road, per_km=costs.per_km, per_empty_km=costs.per_empty_km, driver_per_hour=costs.driver_per_hour)
    if rules_of(study).preset.pays_for_consumption:
        return replace(prices, consumed=energy.price)
    return replace(prices, depot=_or(energy.depot_price, energy.price))


def _daily(changes: list[tuple[float, float, str]]) -> tuple[tuple[float, float], ...]:
    """Prices from 00:00 on. The day's last price also holds until its first change."""
    prices: dict[float, float] = {}
    for time_s, price, place in changes:
        if price < 0:
            raise InputError(f"{place}: the price {price} is negative, which the model cannot use. Write 0 instead.")
        if prices.setdefault(time_s % DAY_S, price) != price:
            raise InputError(f"{place}: {clock(time_s % DAY_S)} has two prices. Keep one.")
    return tuple(sorted(({0.0: prices[max(prices)]} | prices).items()))
