"""Charts as plain markup for a page that extends `page.html`, which styles them. All text is escaped."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from markupsafe import Markup
from numpy.typing import ArrayLike

from coilplan.clock import clock
from coilplan.maps import palette

_WIDTH = 420  # so that the text is still legible when a phone shrinks the chart
_TOP, _BOTTOM, _RIGHT = 26, 22, 20
_LETTER = 6.6  # about the width of a digit
_DASHES = {"dashed": "5 4", "dashed steps": "5 4"}


@dataclass(frozen=True)
class Series:
    """Steps hold each y until the next x. Without a colour it takes the next of `palette.LINES`."""

    x: ArrayLike
    y: ArrayLike
    label: str = ""
    style: Literal["line", "dashed", "steps", "dashed steps", "dots", "line and dots"] = "line"
    colour: str = ""
    opacity: float = 1.0


@dataclass(frozen=True)
class Band:
    """The area between two curves, behind all series."""

    x: ArrayLike
    low: ArrayLike
    high: ArrayLike
    label: str = ""
    colour: str = palette.ACCENT
    opacity: float = 0.2
    steps: bool = False


@dataclass(frozen=True)
class Axis:
    """It covers the data unless `low` or `high` is given, beyond which the data is cut off."""

    label: str = ""
    kind: Literal["number", "whole", "clock", "log"] = "number"  # a clock's values are seconds
    low: float | None = None
    high: float | None = None
    names: Sequence[str] = ()  # of the values 0, 1, 2 and so on


class Bar(NamedTuple):
    label: str
    value: float
    text: str = ""  # shown in place of the bare value
    colour: str = palette.ACCENT


class _Scale(NamedTuple):
    share: Callable[[ArrayLike], np.ndarray]  # of the axis's length
    ticks: list[tuple[float, str]]


def xy_chart(series: Sequence[Series], x: Axis, y: Axis, bands: Sequence[Band] = (), height: int = 230) -> Markup:
    """Lines or dots over shaded bands, with a legend of those that have a label. Values must be finite."""
    across = _scale(x, [each.x for each in series] + [band.x for band in bands], widen=False)
    up = _scale(y, [each.y for each in series] + [edge for b in bands for edge in (b.low, b.high)], widen=True)
    left = round(_LETTER * max(3, *(len(text) for _, text in up.ticks)) + 10)
    width, inner = _WIDTH - left - _RIGHT, height - _TOP - _BOTTOM - 16 * bool(x.label)

    def points(xs: ArrayLike, ys: ArrayLike, steps: bool) -> np.ndarray:
        at = np.column_stack(np.broadcast_arrays(width * across.share(xs), inner * (1 - up.share(ys))))
        return np.c_[at[:, 0].repeat(2)[1:], at[:, 1].repeat(2)[:-1]] if steps else at

    frame, marks, keys = [tag("text", y.label, x=-left, y=-13)], [], []
    for value, text in up.ticks:
        level = round(inner * (1 - float(up.share(value))), 1)
        frame += [
            tag("path", d=f"M0 {level}H{width}", stroke="#e5e7eb"),
            tag("text", text, x=-6, y=level + 4, text_anchor="end"),
        ]
    longest = max(len(text) for _, text in across.ticks)
    for value, text in across.ticks[:: math.ceil(len(across.ticks) * longest * _LETTER / width) or 1]:
        at = round(width * float(across.share(value)), 1)
        inside = round(min(at, width + _RIGHT - len(text) * _LETTER / 2), 1)
        frame += [
            tag("path", d=f"M{at} {inner}v4", stroke=palette.GREY),
            tag("text", text, x=inside, y=inner + 17, text_anchor="middle"),
        ]
    frame += [
        tag("path", d=f"M0 {inner}H{width}", stroke=palette.GREY),
        tag("text", x.label, x=width / 2, y=inner + 34, text_anchor="middle"),
    ]
    for band in bands:
        outline = np.r_[points(band.x, band.high, band.steps), points(band.x, band.low, band.steps)[::-1]]
        marks.append(tag("polygon", points=pairs(outline), fill=band.colour, opacity=band.opacity))
        keys.append(key(band.label, band.colour, opacity=band.opacity))
    for index, each in enumerate(series):
        colour = each.colour or palette.LINES[index % len(palette.LINES)]
        line = points(each.x, each.y, "steps" in each.style)
        pen = {"fill": "none", "stroke": colour, "opacity": each.opacity, "stroke_linecap": "round"}
        if each.style != "dots":
            dashes = _DASHES.get(each.style, "none")
            marks.append(tag("polyline", "", points=pairs(line), stroke_width=2, stroke_dasharray=dashes, **pen))
        if "dots" in each.style:
            dots = "".join(f"M{a:.1f} {b:.1f}h0" for a, b in line.tolist())
            marks.append(tag("path", "", d=dots, stroke_width=7, **pen))
        shape = "dot" if "dots" in each.style else "dashed" if each.style in _DASHES else "line"
        keys.append(key(each.label, colour, shape, each.opacity))
    box = {"x": -4, "y": -4, "width": width + 8, "height": inner + 8}  # an inner svg cuts off what lies outside it
    plot = tag("svg", marks, viewBox=" ".join(map(str, box.values())), **box)
    view_box = f"{-left} {-_TOP} {_WIDTH} {height}"
    return legend(keys) + tag("svg", [*frame, plot], viewBox=view_box, class_="xy", role="img", aria_label=y.label)


def bar_chart(bars: Sequence[Bar]) -> Markup:
    """Horizontal bars from zero, each between its label and its value. Negative ones run to the left."""
    low, high = min([0.0, *(bar.value for bar in bars)]), max([0.0, *(bar.value for bar in bars)])
    per_unit, cells = 100 / (high - low or 1), []
    for bar in bars:
        start, length = per_unit * (min(bar.value, 0) - low), per_unit * abs(bar.value)
        style = f"margin-left:{start:.1f}%;width:{length:.1f}%;background:{bar.colour}"
        cells += [
            tag("bdi", bar.label),
            tag("div", tag("div", class_="bar", style=style)),
            tag("span", bar.text or _number(bar.value, 10 ** math.floor(math.log10(high - low or 1) - 2))),
        ]
    return tag("div", cells, class_="bars")


def key(label: str, colour: str, shape: str = "area", opacity: float = 1.0) -> Markup:
    """An entry of a legend, or nothing without a label. The shapes are "area", "line", "dashed" and "dot"."""
    swatch = tag("i", class_=shape, style=f"color:{colour};opacity:{opacity}")
    return tag("span", [swatch, tag("bdi", label)]) if label else Markup()


def legend(keys: Iterable[Markup]) -> Markup:
    return tag("div", list(keys), class_="legend")


def tag(name: str, content: str | list[Markup] = "", **attributes: object) -> Markup:
    """An element. In an attribute's name, `_` stands for `-`, or is dropped at the end."""
    texts = [Markup(' {}="{}"').format(own.rstrip("_").replace("_", "-"), value) for own, value in attributes.items()]
    inside = content if isinstance(content, str) else Markup().join(content)
    return Markup("<{0}{1}>{2}</{0}>").format(name, Markup().join(texts), inside)


def pairs(points: np.ndarray) -> str:
    """The `points` of a polyline, without those that repeat the one before."""
    rounded = points.round(1)
    kept = rounded[np.diff(rounded, axis=0, prepend=np.inf).any(axis=1)]
    return " ".join(f"{x:g},{y:g}" for x, y in kept.tolist())


def clock_ticks_s(first_s: float, last_s: float) -> list[float]:
    """At most seven round times."""
    steps_s = (300, 600, 900, 1800, *(3600 * hours for hours in (1, 2, 3, 4, 6, 12)))
    days_s = 86_400 * math.ceil((last_s - first_s) / 6 / 86_400)
    return _multiples(next((step_s for step_s in steps_s if last_s - first_s < 7 * step_s), days_s), first_s, last_s)


def _scale(axis: Axis, data: list[ArrayLike], widen: bool) -> _Scale:
    """With `widen`, an end that the axis leaves open moves out to the next tick."""
    values = np.concatenate([np.zeros(0), *(np.ravel(each) for each in data)])
    least, most = (float(values.min()), float(values.max())) if len(values) else (1.0, 1.0)
    low, high = least if axis.low is None else axis.low, most if axis.high is None else axis.high
    if axis.names:
        low, high, room = -0.5, len(axis.names) - 0.5, max(6, 48 // len(axis.names))
        ends = [name if len(name) <= room else f"…{name[1 - room :]}" for name in axis.names]  # paths differ there
        ticks: list[tuple[float, str]] = list(enumerate(ends))
    elif axis.kind == "log":
        low, high = math.floor(math.log10(low)), math.log10(max(high, 10 * low))
        ticks = [(10.0**power, _number(10.0**power, 10.0**power)) for power in range(low, math.floor(high) + 1)]
        return _Scale(lambda value: (np.log10(value) - low) / (high - low), ticks)
    elif axis.kind == "clock":
        high = max(high, low + 600)
        ticks = [(time_s, clock(time_s)) for time_s in clock_ticks_s(low, high)]
    else:
        if high - low <= 1e-9 * abs(high):
            margin = 1 if axis.kind == "whole" else abs(high) / 20 or 1
            low, high = low - margin * (axis.low is None and low != 0), max(low, high) + margin
        power = 10.0 ** math.floor(math.log10((high - low) / 5))
        step = next(factor * power for factor in (1, 2, 5, 10) if 5.001 * factor * power >= high - low)
        step = max(step, 1) if axis.kind == "whole" else step
        low = step * math.floor(low / step + 1e-9) if widen and axis.low is None else low
        high = step * math.ceil(high / step - 1e-9) if widen and axis.high is None else high
        ticks = [(value, _number(value, step)) for value in _multiples(step, low, high) or [low]]
    return _Scale(lambda value: (np.asarray(value, float) - low) / (high - low), ticks)


def _multiples(step: float, low: float, high: float) -> list[float]:
    return [step * index for index in range(math.ceil(low / step - 1e-9), math.floor(high / step + 1e-9) + 1)]


def _number(value: float, step: float) -> str:
    return f"{value:,.{max(0, -math.floor(math.log10(step) + 1e-9))}f}"
