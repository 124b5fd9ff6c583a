"""Draw a study's pages: the map, the report and the layout as GeoJSON."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

from coilplan.case_studies.prepared import Prepared
from coilplan.case_studies.pricing import cost_share, study_hours
from coilplan.case_studies.study import OUT
from coilplan.case_studies.template import assumptions
from coilplan.case_studies.weather import weather_warning
from coilplan.errors import InputError
from coilplan.files import write_file
from coilplan.maps.view import PriceList, View
from coilplan.network_build.vehicle_settings import by_type
from coilplan.optimize.check.replay import Replay
from coilplan.optimize.check.stress.summary import Stress
from coilplan.optimize.plan import Plan

if TYPE_CHECKING:  # the libraries behind the pages are slow to import, so each function imports its own
    import folium


def view_of(prepared: Prepared, plan: Plan | None, replay: Replay, stress: Stress | None = None) -> View:
    """What the pages and exports show of a study; without a plan, its candidates."""
    study = prepared.study
    hours, geographic = study_hours(study), prepared.network.geographic
    period = "day" if hours == study.costs.hours_per_day else f"{hours:g}-hour shift"
    return View(
        title=study.name,
        currency=study.costs.currency,
        period=period if geographic else "run",
        periods_a_year=study.costs.days_per_year * study.costs.hours_per_day / hours if geographic else 1.0,
        cost_share=cost_share(study),
        price_lists={
            name: PriceList(own.price, own.battery_price_per_kwh, own.receiver_price)
            for name, own in by_type(study.vehicle, study.fleet).items()
        },
        plug_price=study.depot.plug_price,
        network=prepared.network,
        instance=prepared.instance,
        notes=prepared.notes,
        feed=study.path(study.timetable.gtfs) if study.timetable.gtfs and geographic else None,
        duty_table=study.path(study.timetable.duties) if study.timetable.duties else None,
        encoding=study.encoding,
        assumptions=assumptions(study),
        plan=plan,
        replay=replay,
        stress=stress,
        guessed_weather=weather_warning(study, prepared.instance.weather),
    )


def map_of(view: View, folder: Path) -> folium.Map:
    """The interactive map of the study in `folder`, or an InputError if it has no real coordinates."""
    from coilplan.maps.interactive.notebook import draw_map

    _require_coordinates(view, folder)
    return draw_map(view)


def _require_coordinates(view: View, folder: Path) -> None:
    if not view.network.geographic:
        raise InputError(f"{folder} has no real coordinates, so it has no map. The report shows its layout.")


def write_pages(view: View, folder: Path, out: Path | None = None) -> list[Path]:
    """Write the pages that `view` allows to `out`, by default `folder/out`, and return their paths."""
    from coilplan.maps.interactive.page import map_html
    from coilplan.maps.layout_export import layout_geojson
    from coilplan.maps.report import report_html

    # Everything is drawn first, so that a failure leaves the old pages together.
    contents = {}
    if view.network.geographic or not view.plan:
        _require_coordinates(view, folder)
        contents["map.html"] = map_html(view)
    if view.plan:
        contents["report.html"] = report_html(view, view.plan)
    if view.plan and view.network.geographic:
        contents["layout.geojson"] = layout_geojson(view)
    out = out or folder / OUT
    for name, content in contents.items():
        write_file(out / name, content)
    return [out / name for name in contents]
