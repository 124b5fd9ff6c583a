"""A time-space network in which each unit of flow is a vehicle, and every plan is a flow.

Each task has a node where it needs a vehicle and one where it frees it. Free vehicles join the line of departures at a
place or a depot, so the arcs grow with jobs times places, not with pairs of jobs. Node 0 stands for the night.
"""

from typing import NamedTuple

import numpy as np

from coilplan.optimize.core.problem import TINY_S
from coilplan.optimize.fleet.problem import FleetProblem
from coilplan.optimize.instance import NONE, Instance

# What a unit of flow on an arc adds up to: the least money and energy, and the most that it could charge.
COST, USE_KWH, PLUG_KWH, WIRELESS_KWH, VEHICLES, EMPTY_KWH = range(6)  # the last leaves out runs that gain
FEATURES = 6


class Graph(NamedTuple):
    """The arcs of the time-space network."""

    tails: np.ndarray
    heads: np.ndarray
    types: np.ndarray  # the vehicle type of each arc
    features: np.ndarray  # [arc, feature]
    barred: np.ndarray  # arcs that would cut a job; they only make the first tree
    tree_arcs: np.ndarray  # of the first tree, in which each task has a vehicle of its own
    tasks: np.ndarray  # those that are served. The i-th needs a vehicle at node 1 + i, and frees it len(tasks) later
    task_features: np.ndarray  # [task, feature]


def time_space_graph(instance: Instance, problem: FleetProblem, served: np.ndarray) -> Graph:
    """`served` marks the jobs that must be run."""
    return _Builder(instance, problem, served).graph()


class _Builder:
    def __init__(self, instance: Instance, problem: FleetProblem, served: np.ndarray) -> None:
        self.problem, self.align_s = problem, instance.rules.align_s
        sizes = problem.jobs["end_task"] - problem.jobs["first_task"]
        self.kept = np.flatnonzero(np.repeat(served, sizes))
        self.tasks = problem.tasks[self.kept]
        self.jobs = problem.jobs[served]
        self.firsts = np.searchsorted(self.kept, self.jobs["first_task"])
        self.lasts = self.firsts + sizes[served] - 1
        self.next_node = 1 + 2 * len(self.tasks)
        self.parts: list[tuple[np.ndarray, ...]] = []
        self.arcs = 0
        self.tree_arcs: list[np.ndarray] = []
        first_ways, variants = problem.links["first_way"], problem.variants
        self.link_costs = np.minimum.reduceat(problem.way_uses["cost"], first_ways, axis=1)
        self.link_kwh = np.minimum.reduceat(problem.way_uses["use_kwh"], first_ways, axis=1)
        by_site_s = np.where(problem.ways["site"] == NONE, np.inf, problem.ways["time_s"])
        self.by_site_s = np.minimum.reduceat(by_site_s, first_ways)  # the quickest way by a site
        most_kw = max(problem.powers["rate_kw"][: len(instance.sites)], default=0.0)
        self.pad_kw = np.minimum(
            most_kw, np.maximum.reduceat(variants["max_charge_kw"], problem.types["first_variant"])
        )
        self.plug_kw = np.maximum.reduceat(variants["plug_kw"], problem.types["first_variant"])
        successors = self.jobs["successor"]
        self.successor_tasks = np.where(  # among the kept tasks; NONE if there is none, or it is not served
            (successors != NONE) & served[successors],
            np.searchsorted(self.kept, problem.jobs["first_task"][successors]),
            NONE,
        )

    def graph(self) -> Graph:
        problem, tasks = self.problem, self.tasks
        barred = self._add_nights()
        self._add_successors()
        if problem.free:
            self._add_place_lines()
            for base in problem.depot_runs:
                self._add_depot_lines(base)
        tails, heads, types, features = (np.concatenate(column) for column in zip(*self.parts, strict=True))
        stretches, own = problem.stretches[tasks["stretch"]], np.zeros((len(tasks), FEATURES))
        own[:, COST], own[:, USE_KWH] = tasks["cost"], tasks["use_kwh"]
        own[:, WIRELESS_KWH] = stretches["lane_kwh"] + self.pad_kw[tasks["type"]] * stretches["spare_s"] / 3600
        barred = np.r_[barred, np.zeros(self.arcs - len(barred), bool)]
        order = np.random.default_rng(0).permutation(self.arcs)  # the simplex method is far quicker on mixed arcs
        return Graph(
            tails=tails[order],
            heads=heads[order],
            types=types[order],
            features=features[order],
            barred=barred[order],
            tree_arcs=np.argsort(order)[np.concatenate(self.tree_arcs)],
            tasks=self.kept,
            task_features=own,
        )

    def _needs(self, tasks: np.ndarray) -> np.ndarray:
        return 1 + tasks

    def _frees(self, tasks: np.ndarray) -> np.ndarray:
        return 1 + len(self.tasks) + tasks

    def _add(self, tails: np.ndarray, heads: np.ndarray, types: np.ndarray, features: np.ndarray) -> np.ndarray:
        self.parts.append((tails, heads, types, features))
        self.arcs += len(tails)
        return np.arange(self.arcs - len(tails), self.arcs)

    def _driving(self, types: np.ndarray, links: np.ndarray, paid_s: np.ndarray) -> np.ndarray:
        """The features of driving these links in the given time, with any stay on a pad that it leaves."""
        problem, features = self.problem, np.zeros((len(links), FEATURES))
        features[:, COST] = self.link_costs[types, links] + problem.driver_per_s * paid_s
        features[:, USE_KWH] = self.link_kwh[types, links]
        features[:, EMPTY_KWH] = np.maximum(0.0, features[:, USE_KWH])
        stay_s = np.maximum(0.0, paid_s + problem.late_s - self.by_site_s[links] - self.align_s)
        features[:, WIRELESS_KWH] = problem.links["lane_kwh"][links] + self.pad_kw[types] * stay_s / 3600
        return features

    def _at_plug(self, types: np.ndarray, stay_s: np.ndarray) -> np.ndarray:
        features = np.zeros((len(types), FEATURES))
        features[:, PLUG_KWH] = self.plug_kw[types] * stay_s / 3600
        return features

    def _add_nights(self) -> np.ndarray:
        """Each task gets the runs from and to its best depot; returns which of these would cut a job."""
        problem, types, every = self.problem, self.tasks["type"], np.arange(len(self.tasks))
        for side, place, slack_s in (("out", "start", 0.0), ("home", "end", problem.late_s)):
            links = problem.depot_runs[f"{side}_link"][:, self.tasks[f"{place}_place"]]
            options = np.array(
                [
                    self._driving(types, own, problem.links["time_s"][own] + problem.depot_slack_s + slack_s)
                    for own in links
                ]
            )
            usable = (links != NONE)[:, :, None]
            features = np.where(usable, options, np.inf).min(axis=0)
            features[:, WIRELESS_KWH] = np.where(usable, options, 0.0).max(axis=0)[:, WIRELESS_KWH]
            features[:, VEHICLES] = side == "out"
            tails, heads = (0 * every, self._needs(every)) if side == "out" else (self._frees(every), 0 * every)
            self.tree_arcs.append(self._add(tails, heads, types, features))
        return np.r_[~np.isin(every, self.firsts), ~np.isin(every, self.lasts)]

    def _add_successors(self) -> None:
        """From each task to the next of its trip or block, straight or by a depot."""
        problem, successors = self.problem, np.arange(1, len(self.tasks) + 1)
        successors[self.lasts] = self.successor_tasks
        befores = np.flatnonzero(successors != NONE)
        one, other = self.tasks[befores], self.tasks[successors[befores]]
        tails, heads, types = self._frees(befores), self._needs(successors[befores]), one["type"]
        gaps_s = other["start_s"] - one["end_s"]
        self._add(tails, heads, types, self._driving(types, one["link"], gaps_s))
        for base in problem.depot_runs:
            home, out = base[one["end_place"]], base[other["start_place"]]
            home_s, out_s = problem.links["time_s"][home["home_link"]], problem.links["time_s"][out["out_link"]]
            fits = one["ends_trip"] & (home["home_link"] != NONE) & (out["out_link"] != NONE)
            fits &= (home["home_depot"] == out["out_depot"]) & (
                home_s + out_s + problem.depot_stay_s <= gaps_s + TINY_S
            )
            features = self._driving(types, home["home_link"], home_s) + self._driving(types, out["out_link"], out_s)
            features += self._at_plug(types, gaps_s - home_s - out_s + problem.late_s)
            self._add(tails[fits], heads[fits], types[fits], features[fits])

    def _add_line(self, jobs: np.ndarray, keys: np.ndarray, leaving: np.ndarray, waiting: np.ndarray) -> np.ndarray:
        """A node for each of the jobs, with an arc to it and one on to the next of the same key; returns the nodes."""
        nodes, types = self.next_node + np.arange(len(jobs)), self.jobs["type"][jobs]
        self.next_node += len(jobs)
        self.tree_arcs.append(self._add(nodes, self._needs(self.firsts[jobs]), types, leaving))
        same = np.flatnonzero(keys[1:] == keys[:-1])
        self._add(nodes[same], nodes[same + 1], types[same], waiting[same])
        return nodes

    def _add_place_lines(self) -> None:
        problem, jobs, places = self.problem, self.jobs, len(self.problem.link_between)
        keys = jobs["group"] * places + jobs["start_place"]
        order = np.argsort(keys, kind="stable")
        has_site = ((problem.link_between != NONE) & (self.by_site_s[problem.link_between] < np.inf)).any(axis=0)
        waits_s, waiting = np.diff(jobs["start_s"][order], append=0.0), np.zeros((len(jobs), FEATURES))
        waiting[:, COST] = problem.driver_per_s * waits_s
        waiting[:, WIRELESS_KWH] = (self.pad_kw[jobs["type"]] * has_site[jobs["start_place"]])[order] * waits_s / 3600
        nodes = self._add_line(order, keys[order], np.zeros_like(waiting), waiting)
        befores, targets = np.nonzero((problem.link_between != NONE)[jobs["end_place"]])
        links = problem.link_between[jobs["end_place"][befores], targets]
        ready_s = jobs["end_s"][befores] + problem.links["time_s"][links] + problem.layover_s - TINY_S
        soonest = np.maximum(np.searchsorted(jobs["start_s"], ready_s), befores + 1)
        found, fits = _first_in_line(keys[order], order, jobs["group"][befores] * places + targets, soonest)
        befores, links, types = befores[fits], links[fits], jobs["type"][befores[fits]]
        features = self._driving(types, links, jobs["start_s"][order[found]] - jobs["end_s"][befores])
        self._add(self._frees(self.lasts[befores]), nodes[found], types, features)

    def _add_depot_lines(self, base: np.ndarray) -> None:
        problem, jobs, times_s = self.problem, self.jobs, self.problem.links["time_s"]
        out, home = base[jobs["start_place"]], base[jobs["end_place"]]
        depots = max(out["out_depot"].max(), home["home_depot"].max()) + 1
        keys, leave_s = jobs["group"] * depots + out["out_depot"], jobs["start_s"] - times_s[out["out_link"]]
        by_time = np.argsort(leave_s, kind="stable")
        ranks = np.argsort(keys[by_time], kind="stable")
        order = by_time[ranks]
        types, links = jobs["type"][order], out["out_link"][order]
        leaving = self._driving(types, links, times_s[links]) + self._at_plug(types, np.full(len(jobs), problem.late_s))
        nodes = self._add_line(order, keys[order], leaving, self._at_plug(types, np.diff(leave_s[order], append=0.0)))
        arrive_s = jobs["end_s"] + times_s[home["home_link"]]
        soonest = np.searchsorted(leave_s[by_time], arrive_s + problem.depot_stay_s - TINY_S)
        found, fits = _first_in_line(keys[order], ranks, jobs["group"] * depots + home["home_depot"], soonest)
        types, links = jobs["type"][fits], home["home_link"][fits]
        features = self._driving(types, links, times_s[links])
        features += self._at_plug(types, leave_s[order[found]] - arrive_s[fits])
        self._add(self._frees(self.lasts[fits]), nodes[found], types, features)


def _first_in_line(
    keys: np.ndarray, ranks: np.ndarray, wanted_keys: np.ndarray, least_ranks: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Among entries sorted by key and rank, the first with each wanted key and least rank; and which have one."""
    span = len(ranks) + 1
    found = np.searchsorted(keys * span + ranks, wanted_keys * span + least_ranks)
    fits = np.r_[keys, NONE][found] == wanted_keys
    return found[fits], fits
