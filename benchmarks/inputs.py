"""Reading a country's feed, and heights: python -m benchmarks.inputs"""

import random
import resource
import tempfile
import time
import zipfile
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pandas as pd

import coilplan
from benchmarks.common import DATA, new_city, run_sections, show
from coilplan.case_studies.prepared import prepare

TOWN_STOPS, TOWN_TRIPS, TRIP_STOPS = 200, 1000, 24  # half of a town's trips run on weekdays
TOWNS_IN_2_GB = 1400
CALENDAR = (
    "service_id,monday,tuesday,wednesday,thursday,friday,saturday,sunday,start_date,end_date\n"
    "0,1,1,1,1,1,0,0,20260105,20261231\n1,0,0,0,0,0,1,1,20260105,20261231\n"
)


def _corner(town: int) -> tuple[float, float]:
    return 47 + town // 40 * 0.2, 6 + town % 40 * 0.25


def _stop_times(town: int) -> str:
    draw, rows = random.Random(town), []
    for trip in range(TOWN_TRIPS):
        first, minute = trip // 2 % 8 * TRIP_STOPS, draw.randrange(300, 1380)
        for order in range(TRIP_STOPS):
            clock, stop = f"{minute // 60:02d}:{minute % 60:02d}:00", first + (order if trip % 4 < 2 else -1 - order)
            rows.append(f"{town}-{trip}-j26-1.H,{clock},{clock},de:{town:05d}:{stop % TOWN_STOPS}:1:2,{order},0,0\n")
            minute += 1 + order % 2
    return "".join(rows)


def _write_country(path: Path, towns: int) -> None:
    def stops(town: int) -> str:
        lat, lon = _corner(town)
        places = ((lat + stop // TRIP_STOPS * 0.004, lon + stop % TRIP_STOPS * 0.006) for stop in range(TOWN_STOPS))
        return "".join(f"de:{town:05d}:{at}:1:2,Stop {at},{y:.6f},{x:.6f}\n" for at, (y, x) in enumerate(places))

    tables = {
        "stops": ("stop_id,stop_name,stop_lat,stop_lon", stops),
        "routes": ("route_id,route_short_name,route_type", lambda town: f"{town},{town},3\n"),
        "trips": (
            "route_id,service_id,trip_id",
            lambda town: "".join(f"{town},{trip % 2},{town}-{trip}-j26-1.H\n" for trip in range(TOWN_TRIPS)),
        ),
        "stop_times": (
            "trip_id,arrival_time,departure_time,stop_id,stop_sequence,pickup_type,drop_off_type",
            _stop_times,
        ),
    }
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=4) as archive:
        archive.writestr("calendar.txt", CALENDAR)
        for name, (header, rows_of) in tables.items():
            with archive.open(f"{name}.txt", "w", force_zip64=True) as file:
                file.write(f"{header}\n".encode())
                for town in range(towns):
                    file.write(rows_of(town).encode())


def _one_town(feed: Path, town: int) -> dict:
    """In a process of its own, whose peak memory is then that of the build."""
    began = time.perf_counter()
    with zipfile.ZipFile(feed) as archive, archive.open("stop_times.txt") as file:
        unpacked_gb = sum(entry.file_size for entry in archive.infolist()) / 1e9
        while file.read(1 << 20):
            pass
    unpack_s, (lat, lon) = time.perf_counter() - began, _corner(town)
    with tempfile.TemporaryDirectory() as folder:
        coilplan.new_study(folder, gtfs=feed, roads="none", area=(lat - 0.03, lon - 0.03, lat + 0.08, lon + 0.18))
        began = time.perf_counter()
        trips = len(prepare(Path(folder)).network.trips.trips)
        build_s = time.perf_counter() - began
    peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024
    return {"feed GB": unpacked_gb, "trips": trips, "unpack s": unpack_s, "build s": build_s, "MB": peak_mb}


def country() -> None:
    """one town out of a generated feed, from the zip file to the stored build, against unpacking stop_times.txt"""
    rows = []
    for towns in (TOWNS_IN_2_GB // 10, TOWNS_IN_2_GB):
        with tempfile.TemporaryDirectory() as folder, ProcessPoolExecutor(1, get_context("spawn")) as pool:
            _write_country(Path(folder, "country.zip"), towns)
            rows.append(pool.submit(_one_town, Path(folder, "country.zip"), towns // 2).result())
    table = pd.DataFrame(rows)
    show(table.assign(ratio=table["build s"] / table["unpack s"]), 1)


def _monaco(elevation: str) -> dict:
    with tempfile.TemporaryDirectory() as folder:
        new_city(Path(folder), "monaco")
        began = time.process_time()
        network = prepare(Path(folder), {"roads.elevation": elevation}).network
        build_s = time.process_time() - began
    table = network.trips
    legs = [network.heights(link) for trip in table.trips for link in table.courses[trip.course].links]
    run_m, rise_m = np.concatenate([np.diff(leg, axis=0) for leg in legs]).T
    return {
        "heights": "no" if elevation == "none" else "yes",
        "CPU s": build_s,
        "climb m/km": 1000 * rise_m.clip(0).sum() / run_m.sum(),
        "stop to stop m/km": 1000 * sum(max(0, leg[-1, 1] - leg[0, 1]) for leg in legs) / run_m.sum(),
        "steepest": (np.abs(rise_m) / run_m.clip(1e-3)).max(),
    }


def heights() -> None:
    """Monaco's build without and with SRTM heights, the quickest of five with libraries loaded; climb in service"""
    runs = pd.DataFrame([_monaco(elevation) for _ in range(5) for elevation in ("none", str(DATA / "elevation"))])
    table = runs.groupby("heights", as_index=False).min()
    show(table.assign(ratio=table["CPU s"] / table["CPU s"][0]), 2)


if __name__ == "__main__":
    run_sections([country, heights])
