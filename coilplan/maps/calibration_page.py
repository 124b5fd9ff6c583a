"""The page of a calibration: measured against predicted."""

import numpy as np

from coilplan.maps import palette, svg
from coilplan.maps.pages import render

_MOST_DOTS = 2000


def calibration_html(title: str, source: str, summary: list[str], values: dict[str, float], rows: np.ndarray) -> str:
    """`rows` hold the temperature, and the measured and the predicted kWh/km."""
    temperature_c, measured, predicted = rows[:: 1 + len(rows) // _MOST_DOTS].T
    ends = [min(measured.min(), predicted.min()), max(measured.max(), predicted.max())]
    return render(
        "calibration.html",
        title=title,
        source=source,
        summary=summary,
        values=values,
        network=None,
        against=svg.xy_chart(
            [svg.Series(predicted, measured, style="dots", opacity=0.45), svg.Series(ends, ends, colour=palette.GREY)],
            svg.Axis("Predicted kWh/km"),
            svg.Axis("Measured kWh/km"),
            height=320,
        ),
        by_temperature=svg.xy_chart(
            [
                svg.Series(temperature_c, measured, "measured", "dots", palette.ACCENT, 0.45),
                svg.Series(temperature_c, predicted, "predicted", "dots", palette.SITE, 0.45),
            ],
            svg.Axis("°C"),
            svg.Axis("kWh/km"),
            height=320,
        ),
    )
