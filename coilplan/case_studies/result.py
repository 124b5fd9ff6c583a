"""A study's result, and all the ways to look at it."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from coilplan.case_studies.drawing import map_of
from coilplan.case_studies.study import OUT
from coilplan.errors import InputError
from coilplan.files import write_file
from coilplan.findings import Notes, assumed, by_weight
from coilplan.maps.view import View
from coilplan.optimize.plan import Plan

if TYPE_CHECKING:  # the libraries behind maps and exports are slow to import, so each method imports its own
    import folium
    import geopandas


class Result:
    """A study's plan, with its map and tables. In a notebook it displays as its map.

    Get one from `run` or `load`; the constructor is internal. Coordinates are longitude and latitude (EPSG:4326).
    An instance without real coordinates keeps its own, and its tables have no CRS.
    """

    def __init__(self, view: View, folder: Path) -> None:
        self._view = view
        self._folder = folder

    @property
    def plan(self) -> Plan:
        """The layout, its cost and every vehicle's charging.

        Returns:
            The fields of `plan.json` as attributes.

        Raises:
            InputError: The study had not been run when it was loaded.
        """
        if self._view.plan is None:
            raise InputError(f"{self._folder} has no plan yet. Make one with `coilplan run {self._folder}`.")
        return self._view.plan

    @property
    def notes(self) -> list[str]:
        """What reading and building the study had to assume or repair, and what an export of its feed changed.

        Returns:
            A new list, with one text for each note: the assumptions, and then the faults in the inputs by weight.
        """
        return [
            *filter(None, [self._view.guessed_weather]),
            *assumed(self._view.notes),
            *map(str, by_weight(self._view.notes)),
        ]

    def map(self) -> folium.Map:
        """Draw the interactive map. No file is written.

        Returns:
            The map of the plan or, before any run, of the candidates.

        Raises:
            InputError: The study has no real coordinates.
        """
        return map_of(self._view, self._folder)

    def layout(self) -> geopandas.GeoDataFrame:
        """What is built.

        Returns:
            A point for each site and a line for each segment, with the columns `id`, `name`, `kind`, `pads`,
            `segment`, `length_m`, `power_kw`, `cost`, `purchase_price`, `energy_kwh` and `vehicles`. A lane's first
            built segment carries the inverter's cost.

        Raises:
            InputError: There is no plan yet.
        """
        return self._frame("layout")

    def routes(self) -> geopandas.GeoDataFrame:
        """What each vehicle drives.

        Returns:
            A multi-line for each vehicle, with the columns `vehicle`, `line`, `service_km`, `total_km`, `used_kwh`,
            `type`, `battery_kwh` and `receiver`.

        Raises:
            InputError: There is no plan yet.
        """
        return self._frame("routes")

    def schedule(self) -> geopandas.GeoDataFrame:
        """Every charge that takes energy, by vehicle and then by time.

        Returns:
            A point for each charge, at its site, where its segment begins or at the depot, with the columns
            `vehicle`, `leg`, `charger`, `segment`, `name`, `start`, `end`, `start_s`, `end_s`, `energy_kwh`,
            `grid_kwh` and `cost`. At the depot, `charger` is "depot plug"; the overnight refill is not listed.

        Raises:
            InputError: There is no plan yet.
        """
        return self._frame("schedule")

    def candidates(self) -> geopandas.GeoDataFrame:
        """All candidate sites and segments, built or not. This needs no plan.

        Returns:
            A point for each site and a line for each segment, in the columns that `candidates.files` reads. They
            hold what the candidates' own files say, without the study's `[chargers]`; an empty cell stands for the
            study's general value.
        """
        return self._frame("candidates")

    def export(self, format: str = "geojson", *, candidates: bool = False) -> list[Path]:
        """Write layout, routes and schedule to the study's `out/`, replacing earlier exports.

        Args:
            format: "geojson" or "csv" for a file for each table, or "gpkg" for `plan.gpkg` with layers. For a
                real place, "csv" adds `duties.csv`, which a study can read as its duties. "xlsx" writes the
                workbook `plan.xlsx`, which adds the trips, purchases, costs, findings and assumptions. "gtfs" writes
                only `gtfs.zip`: the study's feed with the plan's duties as its blocks.
            candidates: Write the candidates instead, beside the study file. That file is for editing, so it is
                never replaced.

        Returns:
            The files that were written.

        Raises:
            InputError: The format is unknown, or is a GIS format for a study without real coordinates, or is "gtfs"
                for one without a feed; there is no plan to export; the candidates' file exists already; the export
                would replace the study's own timetable; or a file cannot be written.
        """
        from coilplan.maps import exports

        if format.lower() == "gtfs" and not candidates:
            return [self._export_feed()]
        names = ["candidates"] if candidates else ["layout", "routes", "schedule"]
        stem = self._folder / "candidates" if candidates else self._folder / OUT / "plan"
        for path in exports.export_paths(stem, names, format.lower()):
            if candidates and path.exists():
                raise InputError(f"{path} exists already and may hold your edits. Move or delete it first.")
        frames = {name: self._frame(name, routes_drawn=format.lower() != "xlsx") for name in names}
        if format.lower() == "xlsx":
            return [self._export_workbook(frames, stem.with_suffix(".xlsx"))]
        with_duties = format.lower() == "csv" and not candidates and self._view.network.geographic
        duties = [self._export_duties()] if with_duties else []
        return exports.write_frames(frames, stem, format.lower()) + duties

    def _export_workbook(self, frames: dict[str, geopandas.GeoDataFrame], path: Path) -> Path:
        from coilplan.maps.exports import with_wkt
        from coilplan.maps.workbook import plan_tables, write_workbook

        # A vehicle's route is longer than a cell can hold.
        tables = {name: f.drop(columns="geometry") if name == "routes" else with_wkt(f) for name, f in frames.items()}
        if "layout" in tables:
            path = self._beside_input(path.name, self._view.duty_table)
            tables |= plan_tables(self._view)
        write_workbook(tables, path)
        return path

    def _export_duties(self) -> Path:
        from coilplan.maps.duty_export import duties_frame
        from coilplan.maps.exports import csv_bytes

        path = self._beside_input("duties.csv", self._view.duty_table)
        write_file(path, csv_bytes(duties_frame(self._view)))
        return path

    def _export_feed(self) -> Path:
        from coilplan.maps.feed_export import feed_zip

        if not (self.plan and self._view.feed):
            raise InputError(f"{self._folder} has no GTFS feed to put new blocks in. Use --format csv instead.")
        path, notes = self._beside_input("gtfs.zip", self._view.feed), Notes()
        write_file(path, feed_zip(self._view, self._view.feed, notes))
        self._view.notes.extend(note for note in notes if note not in self._view.notes)
        return path

    def _beside_input(self, name: str, source: Path | None) -> Path:
        """The path of an export, unless the study reads its timetable from there."""
        path = self._folder / OUT / name
        if path.resolve() == source:
            raise InputError(
                f"{path} is this study's timetable, and the export would replace it. Move it out of there."
            )
        return path

    def _frame(self, name: str, routes_drawn: bool = True) -> geopandas.GeoDataFrame:
        from coilplan.maps import exports

        routes = partial(exports.routes_frame, drawn=routes_drawn)
        makers: dict[str, Callable] = {
            "layout": exports.layout_frame,
            "routes": routes,
            "schedule": exports.schedule_frame,
        }
        return makers[name](self._view) if name in makers and self.plan else exports.candidates_frame(self._view)

    def _repr_html_(self) -> str | None:
        return self.map()._repr_html_() if self._view.network.geographic else None
