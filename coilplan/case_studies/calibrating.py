"""Calibrate a study's vehicle, and write down what comes of it."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from coilplan.case_studies.calibration import FOLDS, Calibration, calibrate
from coilplan.case_studies.study import OUT, Study, load_study
from coilplan.case_studies.watcher import Watcher
from coilplan.errors import InputError
from coilplan.files import write_file
from coilplan.findings import Notes
from coilplan.maps.calibration_page import calibration_html
from coilplan.maps.exports import csv_bytes


def calibrate_study(folder: Path, path: Path, overrides: Mapping[str, Any], watcher: Watcher) -> list[Path]:
    """Fit [vehicle] to the rows of `path`. The study file is not changed; the keys to set go to `watcher`."""
    study, notes = load_study(folder, overrides), Notes()
    table_path, page_path = folder / OUT / "calibration.csv", folder / OUT / "calibration.html"
    if path.resolve() == table_path.resolve():
        raise InputError(f"{path} is where the result goes. Copy it to another place, and calibrate with the copy.")
    fit = calibrate(study.vehicle, path, study.encoding, notes)
    summary = _summary(study, fit)
    table = pd.DataFrame([{key: value for key, value in row.cells.items() if key} for row in fit.rows])
    km, temperature_c = (np.array([row.number(name) for row in fit.rows]) for name in ("km", "temperature_c"))
    dots = np.c_[temperature_c, fit.measured_kwh / km, fit.held_out_kwh / km][~np.isnan(fit.measured_kwh)]
    page = calibration_html(study.name, path.name, summary, fit.values, dots)
    for name in table.columns.intersection(["km", "hours", "temperature_c", "kwh", "passengers", "climb_m", "stops"]):
        table[name] = [row.optional_number(name) for row in fit.rows]  # as numbers, so that none is guarded as text
    write_file(table_path, csv_bytes(table.assign(predicted_kwh=fit.predicted_kwh.round(3))))
    write_file(page_path, page)
    keys = [f"{key} = {value:g}" for key, value in fit.values.items()]
    for line in (*map(str, notes), *summary, "Set these under [vehicle] in study.toml:", *keys):
        watcher.say(line)
    return [table_path, page_path]


def _summary(study: Study, fit: Calibration) -> list[str]:
    measured = int(np.count_nonzero(~np.isnan(fit.measured_kwh)))
    lines = [
        f"On rows held out of the fit, the mean absolute error is {fit.error(fit.held_out_kwh):.1%}"
        f" ({measured:,} measured rows, in {FOLDS} turns)."
        f" With the study's own values it is {fit.error(fit.before_kwh):.1%}."
    ]
    if only_predicted := len(fit.rows) - measured:
        lines.append(f"{only_predicted:,} rows have no kwh, and are only predicted.")
    if fit.kept:
        lines.append(f"The rows are too similar to determine {', '.join(fit.kept)}, so the study's values stay.")
    if not study.vehicle.is_physical:
        lines.append("The study sets vehicle.kwh_per_km. Remove that, or these keys have no effect.")
    return lines
