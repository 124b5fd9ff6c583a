"""Turn an instance and its jobs into a `FleetProblem`."""

import itertools
import math
from collections import defaultdict

import numpy as np

from coilplan.clock import DAY_S
from coilplan.optimize.core.compiled import dtype_of, records
from coilplan.optimize.core.drains import PEAK, USE
from coilplan.optimize.fleet.jobs import Job, plug_kw
from coilplan.optimize.fleet.problem import (
    DepotRunRow,
    FleetProblem,
    JobRow,
    LinkRow,
    PowerRow,
    SiteWayRow,
    TaskRow,
    TypeRow,
    VariantRow,
    WayUseRow,
)
from coilplan.optimize.fleet.stretches import Stretches, StretchTables
from coilplan.optimize.fleet.tasks import TaskRows
from coilplan.optimize.instance import NONE, Chaining, Instance, TripTable, VehicleType


def pack_fleet(instance: Instance, jobs: list[Job]) -> FleetProblem:
    """Links keep their numbers, and chargers theirs as in a layout."""
    chaining, rules, prices = instance.chaining, instance.rules, instance.planning_prices
    assert chaining
    names = list(dict.fromkeys(vehicle.name for vehicle in instance.vehicles))
    rows = TaskRows(instance, Stretches(instance, np.array([names.index(own.name) for own in instance.vehicles])))
    job_rows = _job_rows(chaining, jobs, rows, names)
    links, ways, numbers = _pack_links(instance, rows)
    way_uses, use_rows = _pack_way_uses(instance, rows, numbers)
    tasks, stretches = np.array(rows.tasks, dtype_of(TaskRow)), rows.stretches.tables()
    tasks["use_kwh"] = stretches.least_kwh[tasks["stretch"]]
    tasks["cost"] += stretches.least_costs[tasks["stretch"]]
    variants, type_rows = _pack_variants(instance, names, stretches, use_rows)
    margin_s = instance.depot_slack_s + chaining.late_s
    margin_s += max(instance.links[run.link][0].time_s for run in chaining.table.depot_runs)
    first_s = (job_rows["start_s"].min() - margin_s) // rules.step_s * rules.step_s
    last_s = job_rows["end_s"].max() + margin_s
    starts_s, road_prices = np.array(prices.road).T
    minutes_s = np.arange(first_s, last_s + 120, 60)
    minute_prices = road_prices[np.searchsorted(starts_s, minutes_s % DAY_S, "right") - 1]
    return FleetProblem(
        tasks=tasks,
        stretches=stretches.rows,
        pieces=stretches.pieces,
        jobs=job_rows,
        links=links,
        ways=ways,
        way_uses=way_uses,
        link_between=_link_matrix(chaining, rows.places),
        depot_runs=_pack_depot_runs(chaining.table, rows.places),
        variants=variants,
        types=type_rows,
        powers=_pack_powers(instance),
        price_sums=np.r_[0.0, np.cumsum(minute_prices)],
        free=chaining.free,
        layover_s=float(chaining.layover_s),
        depot_stay_s=float(max(chaining.depot_stay_s, chaining.layover_s, 1)),
        depot_slack_s=float(instance.depot_slack_s),
        late_s=float(chaining.late_s),
        align_s=float(rules.step_s if rules.whole_steps else rules.align_s),
        efficiency=float(rules.efficiency),
        driver_per_s=prices.driver_per_hour / 3600,
        depot_price=float(prices.depot),
        lowest_price=float(road_prices.min()),
        step_s=float(rules.step_s),
        first_slot_s=float(first_s),
        slots=int((last_s - first_s) // rules.step_s) + 2 if rules.share_pads else 0,
    )


def _job_rows(chaining: Chaining, jobs: list[Job], rows: TaskRows, type_names: list[str]) -> np.ndarray:
    table = chaining.table
    job_of = {job.trips[0]: index for index, job in enumerate(jobs)}
    groups: dict[tuple[int, str], int] = defaultdict(lambda: len(groups))
    packed = []
    for job in jobs:
        type_index, first_task = type_names.index(chaining.types[job.trips[0]]), len(rows.tasks)
        for trip, later in itertools.pairwise([*job.trips, job.successor]):
            rows.add(trip, type_index, NONE if later == NONE else chaining.link_between(trip, later))
        first, last = rows.tasks[first_task], rows.tasks[-1]
        one_line = chaining.free and not chaining.interlining
        packed.append(
            JobRow(
                first_task=first_task,
                end_task=len(rows.tasks),
                type=type_index,
                group=groups[type_index, table.courses[table.trips[job.trips[0]].course].line if one_line else ""],
                successor=job_of.get(job.successor, NONE),
                successor_link=last.link,
                start_s=first.start_s,
                end_s=last.end_s,
                start_place=first.start_place,
                end_place=last.end_place,
            )
        )
    return np.array(packed, dtype_of(JobRow))


def _pack_links(instance: Instance, rows: TaskRows) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The links with their direct way and those by an allowed site; and the instance's number of each such way."""
    table = instance.ways
    is_direct = table.direct == np.arange(len(table.link))
    kept = np.flatnonzero(is_direct | (rows.by_allowed_site & (table.lane == NONE)))
    links, ways = records(LinkRow, len(instance.links)), records(SiteWayRow, len(kept))
    edges = np.searchsorted(kept, table.first_way)
    links["first_way"], links["end_way"] = edges[:-1], edges[1:]
    links["time_s"], links["lane_kwh"] = table.time_s[is_direct], rows.stretches.lane_kwh
    ways["site"], ways["time_s"], ways["there_s"] = table.site[kept], table.time_s[kept], table.there_s[kept]
    return links, ways, kept


def _pack_way_uses(instance: Instance, rows: TaskRows, ways: np.ndarray) -> tuple[np.ndarray, list[int]]:
    """What these ways take at least of each type, and then of each vehicle that differs; and each vehicle's row."""
    table, stretches = instance.ways, rows.stretches
    in_gaps = {task.link for task in rows.tasks} | {run.link for run in rows.chaining.table.run_between.values()}
    # A detour is never made for its lanes, so it may be given up freely.
    counts = np.isin(table.link[ways], list(in_gaps)) & (table.length_m[ways] <= table.length_m[table.direct[ways]])
    has_passes = np.diff(stretches.drains(0).first_pass) > 0
    backs = 2 * ways + (table.site[ways] != NONE)
    least, others, numbers = [], list[np.ndarray](), [0] * len(instance.vehicles)
    types = stretches.types.max() + 1
    for type_index in range(types):
        vehicles = np.flatnonzero(stretches.types == type_index).tolist()
        uses = np.array([stretches.way_uses(vehicle, ways) for vehicle in vehicles], dtype_of(WayUseRow))
        for name, parts in (("there_stretch", backs ^ 1), ("back_stretch", backs)):
            over = np.flatnonzero(counts & has_passes[parts])
            uses[name][:, over] = [stretches.add([part], type_index) for part in parts[over].tolist()]
        least.append(uses[0].copy())
        least[-1]["use_kwh"], least[-1]["cost"] = uses["use_kwh"].min(axis=0), uses["cost"].min(axis=0)
        for vehicle, own in zip(vehicles, uses, strict=True):
            others += [own] * (differs := not np.array_equal(own, least[-1]))
            numbers[vehicle] = types + len(others) - 1 if differs else type_index
    return np.array([*least, *others], dtype_of(WayUseRow)), numbers


def _link_matrix(chaining: Chaining, places: dict[int, int]) -> np.ndarray:
    matrix = np.full((len(places), len(places)), NONE, np.int32)
    for run in chaining.table.empty_runs if chaining.free else ():
        if run.start in places and run.end in places:
            matrix[places[run.start], places[run.end]] = run.link
    return matrix


def _pack_depot_runs(table: TripTable, places: dict[int, int]) -> np.ndarray:
    bases = {stop: 0 if table.depots_assumed else index for index, stop in enumerate(table.depots)}
    rows = records(DepotRunRow, (max(bases.values()) + 1) * len(places)).reshape(-1, len(places))
    rows["out_link"] = rows["home_link"] = NONE
    for run in sorted(table.depot_runs, key=lambda run: -run.straight_m):  # so that the nearest is written last
        if run.start in bases and run.end in places:
            row = rows[bases[run.start], places[run.end]]
            row["out_link"], row["out_depot"] = run.link, table.depots.index(run.start)
        elif run.end in bases and run.start in places:
            row = rows[bases[run.end], places[run.start]]
            row["home_link"], row["home_depot"] = run.link, table.depots.index(run.end)
    return rows


def _pack_variants(
    instance: Instance, type_names: list[str], stretches: StretchTables, use_rows: list[int]
) -> tuple[np.ndarray, np.ndarray]:
    rules = instance.rules
    extras_kwh = np.maximum(0.0, stretches.drains[..., USE] - stretches.least_kwh)
    summits_kwh = stretches.drains[..., PEAK] - stretches.drains[..., USE]
    # Whole steps can leave up to one step's energy of the battery unfilled.
    step_kwh = max((site.power_kw for site in instance.sites), default=0.0) * rules.step_s / 3600 * rules.whole_steps
    variants = [
        VariantRow(
            vehicle=index,
            type=type_names.index(own.name),
            uses=use_rows[index],
            receiver=receiver,
            cost=own.vehicle_cost + own.battery_cost + instance.plug.cost + own.receiver_cost * receiver,
            min_kwh=own.min_kwh,
            max_kwh=own.max_kwh,
            pad_max_kwh=own.max_kwh - step_kwh,
            start_kwh=own.start_kwh,
            end_kwh=max(own.min_kwh, own.end_kwh),
            max_charge_kw=own.max_charge_kw,
            lane_kw=own.top_kw,
            plug_kw=plug_kw(instance, own),
            taper_kwh=own.taper_kwh,
            taper_kwh_per_kw=own.taper_kwh_per_kw,
            slow_night_s=_slow_night_s(own, plug_kw(instance, own)),
            use_factor=1 + 1.5 * extras_kwh[index, driven].sum() / (np.abs(stretches.least_kwh[driven]).sum() + 1e-9),
            hill_kwh=summits_kwh[index, driven].max(initial=0.0),
        )
        for index, own in enumerate(instance.vehicles)
        for driven in [stretches.rows["type"] == type_names.index(own.name)]
        for receiver in (False, True)
    ]
    variants.sort(key=lambda row: (row.type, row.cost, row.receiver, row.max_kwh))
    edges = np.searchsorted([row.type for row in variants], range(len(type_names) + 1))
    return np.array(variants, dtype_of(VariantRow)), np.array(list(itertools.pairwise(edges)), dtype_of(TypeRow))


def _slow_night_s(vehicle: VehicleType, rate_kw: float) -> float:
    slow_kwh, slope = vehicle.start_kwh - vehicle.ceiling_kwh(rate_kw), vehicle.taper_kwh_per_kw
    if slow_kwh <= 0:
        return 0.0
    return 3600 * (slope * math.log(rate_kw / (rate_kw - slow_kwh / slope)) - slow_kwh / rate_kw)


def _pack_powers(instance: Instance) -> np.ndarray:
    efficiency, rows = instance.rules.efficiency, []
    most_drawn_kw = max(vehicle.max_charge_kw for vehicle in instance.vehicles) / efficiency
    for site in instance.sites:
        power_kw = min(site.power_kw, site.grid_kw)
        standing = min(site.max_pads, site.grid_kw / min(power_kw, most_drawn_kw) + 1e-9)
        rows.append(PowerRow(rate_kw=power_kw * efficiency, most_standing=int(standing)))
    rows += [PowerRow(rate_kw=lane.power_kw * efficiency, most_standing=0) for lane in instance.lanes]
    return np.array(rows, dtype_of(PowerRow))
