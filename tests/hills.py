"""Put a small instance on hills, and read the energy along its ways for the enumerations."""

import itertools
import random
from dataclasses import replace

import numpy as np

from coilplan.optimize.instance import Body, Climate, Roadway, Weather


def roadway(profiles):
    """From the (at_m, height_m) of each way. All runs are empty ones."""
    firsts = np.cumsum([0, *map(len, profiles)])
    return Roadway(np.full(len(profiles), np.nan), np.array(list(itertools.chain(*profiles)), float), firsts)


def on_hills(case, seed, slows=False):
    """Steep hills, a weight for each battery, and a design day. With `slows`, charging slows from 70% on."""
    draw, profiles = random.Random(f"hills{seed}"), []
    for link in case.links:
        rise_m, known = link[0].length_m * draw.uniform(-0.07, 0.05), {}
        for way in link:
            inner_m = sorted(draw.uniform(0, way.length_m) for _ in range(3 * (way.length_m > 0)))
            passes = [each for other in link if other.length_m == way.length_m for each in other.passes]
            free_m = [m for m in inner_m if not any(p.at_m < m < p.at_m + p.length_m for p in passes)]
            bumps = [(m, rise_m * m / way.length_m + draw.uniform(-0.04, 0.04) * way.length_m) for m in free_m]
            profiles.append(known.setdefault(way.length_m, [(0, 0), *bumps, (way.length_m, rise_m)]))
    vehicles = []
    for own in case.vehicles:
        body = Body(9000 * own.kwh_per_km + 20 * own.battery_kwh, 0, 0.02, 0.5, 0.9, 0.9)
        own = replace(own, kwh_per_km=0.0, body=body, climate=Climate("resistive", draw.choice([0, 0.3]), 0))
        if slows:
            own = replace(
                own, max_charge_kw=min(own.max_charge_kw, 150), taper_kwh=0.7 * own.max_kwh, full_kwh=1.05 * own.max_kwh
            )
        vehicles.append(own)
    return replace(case, vehicles=tuple(vehicles), roadway=roadway(profiles), weather=Weather(10, 0, 20))


def steps_kwh(case, vehicle, way, start, end):
    """What is used from point to point, between two (at_m, at_s) of the instance's way with this number."""
    energy = case.energy(vehicle)
    own = slice(*energy.first_point[way : way + 2])
    inner = [kwh for m, kwh in zip(energy.points_m[own], energy.points_kwh[own], strict=True) if start[0] < m <= end[0]]
    return np.diff([energy.used_kwh(way, *start), *inner, energy.used_kwh(way, *end)]).tolist()
