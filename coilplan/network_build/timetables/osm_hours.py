"""The times in a route's tags: `interval`, `duration`, and the weekly part of `opening_hours`.

Each function raises ValueError for a value that it cannot read.
"""

import re

from coilplan.clock import DAY_S

Spans = list[tuple[float, float]]
"""Seconds from the start of the service day; an end after midnight lies beyond 24:00."""

_DAYS = ("mo", "tu", "we", "th", "fr", "sa", "su")
_DAY = rf"(?:{'|'.join(_DAYS)})"
_SELECTOR = rf"(?:{_DAY}(?:-{_DAY})?|ph|sh)"
_SPAN = r"\d\d?:[0-5]\d-\d\d?:[0-5]\d"
_RULE = re.compile(rf"(?P<days>{_SELECTOR}(?:,{_SELECTOR})*)?:?(?P<spans>{_SPAN}(?:,{_SPAN})*)?(?P<off>off|closed)?")


def duration_s(value: str) -> float:
    """`MM`, `HH:MM`, `HH:MM:SS`, `10 min` or `PT1H10M`, from a minute to a day."""
    text = value.strip().lower()
    found = (
        re.fullmatch(r"(\d+):([0-5]\d)(?::([0-5]\d))?", text)
        or re.fullmatch(r"()(\d+(?:\.\d+)?)()", text)
        or re.fullmatch(r"(?:pt)?(?:(\d+) ?h(?:ours?)? ?)?(?:(\d+) ?m(?:in|ins|inutes)?)?(?:(\d+)s)?", text)
    )
    hours, minutes, seconds = (float(part or 0) for part in found.groups()) if found else (0, 0, 0)
    if not 60 <= (time_s := hours * 3600 + minutes * 60 + seconds) <= DAY_S:
        raise ValueError(value)
    return time_s


def open_spans(value: str, weekday: int, usual: tuple[float, float] = (0, DAY_S)) -> Spans:
    """The hours on that day of the week, Monday being 0; `usual` if a rule names only days. It is no holiday."""
    text = re.sub(r"\s", "", value.lower()).replace("\N{EN DASH}", "-").replace("24/7", "00:00-24:00")
    spans: Spans = []
    for rules in text.strip(";").split(";"):
        # A rule after a semicolon replaces those before it on its days, and one after a comma adds to them.
        for added, rule in enumerate(re.split(r"(?:(?<=\d)|(?<=off)),(?=[a-z])", rules)):
            if not rule or not (found := _RULE.fullmatch(rule)):
                raise ValueError(value)
            if found["days"] and not any(weekday in _weekdays(days) for days in found["days"].split(",")):
                continue
            own = [_span(span) for span in found["spans"].split(",")] if found["spans"] else [usual]
            if found["off"]:
                for start_s, end_s in own if found["spans"] else [(0, 2 * DAY_S)]:
                    spans = [part for a, b in spans for part in ((a, min(b, start_s)), (max(a, end_s), b))]
            else:
                spans = spans + own if added else own
    return sorted(span for span in spans if span[0] < span[1])


def _weekdays(days: str) -> list[int]:
    if days in ("ph", "sh"):
        return []
    first, last = _DAYS.index(days[:2]), _DAYS.index(days[-2:])
    return [(first + step) % 7 for step in range((last - first) % 7 + 1)]


def _span(text: str) -> tuple[float, float]:
    start_s, end_s = (int(time[:-3]) * 3600 + int(time[-2:]) * 60 for time in text.split("-"))
    if start_s > DAY_S or end_s > 2 * DAY_S:
        raise ValueError(text)
    return start_s, end_s if end_s > start_s else end_s + DAY_S


def conditional_intervals(value: str, weekday: int) -> list[tuple[float, Spans]]:
    """Each interval of a value such as `00:05 @ (Mo-Fr 07:00-09:00); 00:30 @ Su`, with its hours on that day."""
    intervals = []
    for part in re.split(r";(?![^(]*\))", value.strip("; ")):
        interval, condition = part.split("@")
        intervals.append((duration_s(interval), open_spans(condition.strip("() "), weekday)))
    return intervals


def departures_s(spans: Spans, interval_s: float, special: list[tuple[float, Spans]]) -> list[float]:
    """The departures within the spans. Of the special intervals, the last that holds at a time counts."""
    changes_s = sorted({time_s for _, own in special for span in own for time_s in span})

    def interval_at(time_s: float) -> float:
        holding = (own_s for own_s, own in reversed(special) if any(a <= time_s < b for a, b in own))
        return next(holding, interval_s)

    starts_s, free_s = [], -float("inf")
    for start_s, end_s in spans:
        time_s = max(start_s, free_s)
        while time_s < end_s:
            starts_s.append(time_s)
            next_s = time_s + interval_at(time_s)
            # A long interval must not skip the start of the rush hour.
            sooner_s = (max(at_s, time_s + interval_at(at_s)) for at_s in changes_s if time_s < at_s < next_s)
            time_s = min([next_s, *sooner_s])
        free_s = max(free_s, end_s)
    return starts_s
