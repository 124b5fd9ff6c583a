"""The paper's adapted EVRPTW instances: Schneider's text format, two candidate files and a routes file."""

from __future__ import annotations

import math
import re
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from coilplan.decoding import decode
from coilplan.errors import InputError
from coilplan.files import read_file
from coilplan.network_build.network import LaneCandidate, Lines, SiteCandidate
from coilplan.network_build.published.source import SHIFTS_PER_LIFETIME, Published, Run, Visit
from coilplan.network_build.settings import ChargerSettings

ROUTES_FILE = "EVRPTWPR_Distance_details.txt"


@dataclass
class Plain:
    """An EVRPTW file with its routes. Distances are in km and times in hours."""

    points: dict[str, tuple[float, float]]
    windows_h: dict[str, tuple[float, float]]
    stations: list[str]
    parameters: dict[str, float]  # Q, r, g, v
    routes: list[list[str]]


def candidate_files(path: Path) -> tuple[Path, Path]:
    return path.with_name(f"{path.stem}_AddLoc.txt"), path.with_name(f"{path.stem}_AddInfraStruct.txt")


def routes_file(path: Path) -> Path:
    for folder in (path.parent, path.parent.parent):
        if (folder / ROUTES_FILE).exists():
            return folder / ROUTES_FILE
    raise InputError(f"{path} needs its routes in {ROUTES_FILE}, in the same folder or one above. Put that file there.")


def _lines(path: Path, what: str) -> list[tuple[int, list[str]]]:
    lines = decode(read_file(path, what), path, []).split("\n")
    return [(number, line.split()) for number, line in enumerate(lines, 1) if line.strip()][1:]


@contextmanager
def _at(path: Path, number: int, expected: str) -> Iterator[None]:
    try:
        yield
    except (ValueError, IndexError, KeyError) as error:
        raise InputError(f"{path}, line {number}: expected {expected}. Correct that line.") from error


def read_plain(path: Path) -> Plain:
    plain, depot = Plain({}, {}, [], {}, []), None
    for number, cells in _lines(path, "the instance"):
        with _at(path, number, "an EVRPTW row (id, type, x, y, demand, ready, due) or a parameter"):
            if value := re.search(r"/(.*)/", " ".join(cells)):
                plain.parameters[cells[0]] = float(value[1])
                continue
            plain.points[cells[0]], plain.windows_h[cells[0]] = (
                (float(cells[2]), float(cells[3])),
                (float(cells[5]), float(cells[6])),
            )
            depot = cells[0] if cells[1] == "d" else depot
            plain.stations += [cells[0]] if cells[1] == "f" else []
    if depot is None or not all(plain.parameters.get(name, 0) > 0 for name in "Qrv"):
        raise InputError(f"{path} is no EVRPTW instance: it needs a depot row and positive Q, r and v. Check the file.")
    routes = routes_file(path)
    for number, cells in _lines(routes, "the routes"):
        if cells[0].lower() == path.stem.lower():
            with _at(routes, number, f"routes of the stops in {path.name}, joined by semicolons"):
                stops = [stop for stop in cells[-1].split(";") if stop not in plain.stations and plain.points[stop]]
            plain.routes = [
                [depot, *run.split(), depot] for run in re.split(rf"\b{depot}\b", " ".join(stops)) if run.strip()
            ]
    if not plain.routes:
        raise InputError(
            f"{routes} has no routes for {path.stem}. Add a row for it, or give the instance its published name."
        )
    return plain


def read_evrptw(path: Path) -> Published:
    plain = read_plain(path)
    places_path, costs_path = candidate_files(path)
    if not places_path.exists():
        raise InputError(
            f"{places_path} is missing. Put it beside the instance, or make candidates with `coilplan adapt`."
        )
    own = {}
    for number, cells in _lines(costs_path, "the candidates' costs"):
        with _at(costs_path, number, "id, fixed cost, cost per metre and a positive charging rate"):
            price, price_per_m = (float(cell) * SHIFTS_PER_LIFETIME for cell in cells[1:3])
            own[cells[0]] = ChargerSettings(price=price, price_per_m=price_per_m, power_kw=float(cells[3]))
    points, sites = dict(plain.points), []
    lane_nodes: dict[str, list[tuple[int, str]]] = defaultdict(list)
    for number, cells in _lines(places_path, "the candidates' places"):
        with _at(places_path, number, f"id, type, x, y, a charger listed in {costs_path.name}, and a sequence number"):
            name, kind, charger, known = cells[0], cells[1], cells[4], own[cells[4]]
            node = name if kind == "ic" and name in points else f"{charger} {name}"
            points.setdefault(node, (float(cells[2]), float(cells[3])))
            if kind == "x":
                lane_nodes[charger].append((int(cells[5]), node))
            else:
                known.price_per_m = None
                sites.append((SiteCandidate(charger, name, "published", points[node], known), node))
    lanes = [
        (LaneCandidate(charger, charger, Lines.of([]), (), own[charger]), [node for _, node in sorted(nodes)])
        for charger, nodes in lane_nodes.items()
    ]

    def straight(start: str, end: str, speed_kmh: float) -> Run:
        length_km = math.dist(points[start], points[end])
        return Run(length_km * 1000, length_km / speed_kmh * 3600, (start, end))

    routes = {
        f"Route{index}": [Visit(stop, *(hours * 3600 for hours in plain.windows_h[stop])) for stop in route]
        for index, route in enumerate(plain.routes)
    }
    settings = {
        "vehicle.battery_kwh": plain.parameters["Q"],
        "vehicle.min_share": 0,
        "vehicle.max_share": 1,
        "vehicle.kwh_per_km": plain.parameters["r"],
        "vehicle.max_speed_kmh": plain.parameters["v"],
        "energy.price": 0.05,
        "rules.step_s": 3600,
        "rules.detours": True,
    }
    return Published(False, points, routes, sites, lanes, straight, straight, True, settings)
