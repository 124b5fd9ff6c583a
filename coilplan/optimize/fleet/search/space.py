"""What all walkers of one fleet search share."""

from __future__ import annotations

from functools import cached_property

import numpy as np
import scipy  # which imports its slow parts only when they are used

from coilplan.optimize.core.packing import pack
from coilplan.optimize.core.problem import layout_cost
from coilplan.optimize.fleet.jobs import Job
from coilplan.optimize.fleet.packing import pack_fleet
from coilplan.optimize.fleet.search.neighbours import find_neighbours
from coilplan.optimize.instance import NONE, Instance

_WORKING_DAY_S = 16 * 3600


class Space:
    """The problem, each job's neighbours, and the sizes of its costs, which set temperatures and penalties."""

    def __init__(self, instance: Instance, jobs: list[Job]) -> None:
        assert instance.chaining
        self.instance = instance
        self.table = instance.chaining.table
        self.jobs = jobs
        self.problem = problem = pack_fleet(instance, jobs)
        self.layouts = pack(instance, [instance.duty_of("", jobs[0].trips[:1], 0)])  # for its chargers alone
        self.chargers = self.layouts.chargers
        variants, tasks = problem.variants, problem.tasks
        self.vehicle_cost = vehicle_cost = float(variants["cost"].min())
        self.near = find_neighbours(problem, (vehicle_cost / _WORKING_DAY_S / 2, vehicle_cost / _WORKING_DAY_S / 200))
        direct = problem.way_uses[:, problem.links["first_way"]]
        self.usable_kwh = float((variants["max_kwh"] - variants["min_kwh"]).mean())
        self.kwh_cost = max(direct["cost"].sum() / max(direct["use_kwh"].sum(), 1e-9), 1e-3)
        self.trip_cost = self.kwh_cost * max(tasks["use_kwh"].mean(), 1e-3)
        dearest_kwh = self.kwh_cost + np.diff(problem.price_sums).max() / problem.efficiency
        whole_day = variants["cost"].max() + 24 * 3600 * problem.driver_per_s + 10 * self.usable_kwh * dearest_kwh
        # More than any one duty can cost, whatever is built for it.
        self.dearest_duty = float(whole_day + self.layout_cost(self.chargers["most"]) + 1)

    def layout_cost(self, layout: np.ndarray) -> float:
        return layout_cost(self.layouts, np.ascontiguousarray(layout))

    def first_layout_cost(self) -> float:
        """The least that a layout with any charger costs."""
        least, layouts = self.chargers["least"], []
        for index, charger in enumerate(self.chargers):
            values = [1 << segment for segment in range(charger["segments"])] or [1]
            allowed = [value for value in values if value & charger["most"] or (value == 1 and not charger["is_lane"])]
            layouts += [np.where(np.arange(len(least)) == index, value, 0) for value in allowed if charger["most"]]
        return min(map(self.layout_cost, [least] if least.any() else layouts), default=np.inf)

    @cached_property
    def cheapness(self) -> np.ndarray:
        """For each charger, the inverse of what one pad or all its segments cost, with a tenth of a vehicle added."""
        values = np.where(self.chargers["is_lane"], self.chargers["most"], 1)
        costs = [self.layout_cost(np.where(np.arange(len(values)) == at, values, 0)) for at in range(len(values))]
        return 1 / (np.maximum(costs, 0.0) + self.vehicle_cost / 10 + 1e-9)

    @cached_property
    def users(self) -> scipy.sparse.csr_array:
        """[charger, job]: whether the job passes over the lane, or a gap beside or in it can go by the site."""
        problem, shape = self.problem, (len(self.chargers), len(self.problem.tasks))
        tasks, every = problem.tasks, np.arange(len(problem.tasks))
        link_of = np.repeat(np.arange(len(problem.links)), problem.links["end_way"] - problem.links["first_way"])
        by_site = problem.ways["site"] != NONE
        site_links = _pairs(problem.ways["site"][by_site], link_of[by_site], (shape[0], len(problem.links)))
        own = problem.link_between.diagonal()
        links = np.r_[tasks["link"], own[tasks["start_place"]], own[tasks["end_place"]]]
        for base in problem.depot_runs[:1]:
            links = np.r_[links, base["out_link"][tasks["start_place"]], base["home_link"][tasks["end_place"]]]
        link_tasks = _pairs(
            links[links != NONE], np.resize(every, len(links))[links != NONE], (len(problem.links), shape[1])
        )
        on_lanes = np.flatnonzero(problem.pieces["lane"][0] != NONE)
        stretch_of = np.searchsorted(problem.stretches["end_piece"], on_lanes, "right")
        lane_stretches = _pairs(problem.pieces["lane"][0, on_lanes], stretch_of, (shape[0], len(problem.stretches)))
        stretch_tasks = _pairs(tasks["stretch"], every, (len(problem.stretches), shape[1]))
        task_jobs = _pairs(every, self.job_of_stay[: len(tasks)], (len(tasks), len(problem.jobs)))
        return (site_links @ link_tasks + lane_stretches @ stretch_tasks) @ task_jobs

    @cached_property
    def job_of_stay(self) -> np.ndarray:
        """For each row of `State.stays`."""
        jobs = self.problem.jobs
        return np.r_[np.repeat(np.arange(len(jobs)), jobs["end_task"] - jobs["first_task"]), np.arange(len(jobs))]


def _pairs(rows: np.ndarray, columns: np.ndarray, shape: tuple[int, int]) -> scipy.sparse.csr_array:
    return scipy.sparse.csr_array((np.ones(len(rows), bool), (rows, columns)), shape=shape)
