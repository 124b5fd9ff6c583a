"""Tables as one Excel workbook, in which text never becomes a formula, a number or a date."""

from collections.abc import Iterator, Mapping
from itertools import islice
from pathlib import Path
from typing import Any

import pandas as pd
from openpyxl import Workbook
from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE, WriteOnlyCell
from openpyxl.styles import Font
from openpyxl.utils import get_column_letter

from coilplan.clock import clock_with_seconds
from coilplan.files import replacing
from coilplan.maps import bill, verdict
from coilplan.maps.view import View
from coilplan.tables import as_cell

_MOST_ROWS = 1_048_575  # of a sheet, below its heading
_UNWRITABLE = {0xFFFE: " ", 0xFFFF: " "}  # in XML, besides control characters


def plan_tables(view: View) -> dict[str, pd.DataFrame]:
    """The tables that have no geometry, with their figures unrounded."""
    has_rival, scale = verdict.has_rival(view), view.periods_a_year
    costs = [
        (part.name, part.cost, part.cost * scale, part.depot_only * scale if has_rival else None)
        for part in bill.cost_parts(view)
    ]
    findings = [(each.text, each.place, each.trips, each.major) for each in view.findings]
    tables: dict[str, tuple[str, list[Any]]] = {
        "trips": ("vehicle trip line from to start end km", list(_trips(view))),
        "purchases": ("item quantity purchase_price", bill.purchases(view)),
        "costs": ("part cost cost_a_year depot_only_a_year", costs),
        "findings": ("finding place trips major", findings),
        "assumptions": ("setting value meaning", [*view.assumptions, *((None, None, note) for note in view.assumed)]),
    }
    if not view.network.geographic:  # a published instance has no timetable, no purchase prices and no year
        return {"costs": pd.DataFrame([row[:2] for row in costs], columns=["part", "cost"])}
    return {name: pd.DataFrame(rows, columns=columns.split()) for name, (columns, rows) in tables.items()}


def _trips(view: View) -> Iterator[tuple]:
    """A row for each trip, since one for each stop would be more than a sheet holds in a large city."""
    lengths_m = pd.Series([link[0].length_m for link in view.instance.links]).to_numpy()
    for duty in (trace.duty for trace in view.replay.traces.values()):
        for trip in duty.trips:
            ends, links = (trip.first_stop, trip.last_stop), duty.links[trip.first_stop : trip.last_stop]
            names = [view.network.stop_names[duty.stops[at]] for at in ends]
            times = [clock_with_seconds(round(duty.earliest_s[at])) for at in ends]
            line = view.network.link_lines[links[0]] if len(links) else ""
            yield (duty.id, trip.id, line, *names, *times, round(lengths_m[links].sum() / 1000, 3))


def write_workbook(tables: Mapping[str, pd.DataFrame], path: Path) -> None:
    """A sheet for each table. One that is too long goes on in "NAME 2" and so on."""
    with replacing(path) as scratch, scratch.open("wb") as file:
        book = Workbook(write_only=True)
        for name, table in tables.items():
            rows = table.astype(object).where(table.notna(), None).itertuples(index=False, name=None)
            for number, first in enumerate(range(0, len(table) or 1, _MOST_ROWS), 1):
                sheet = book.create_sheet(name if number == 1 else f"{name} {number}")
                _head(sheet, table.iloc[first : first + _MOST_ROWS])
                for row in islice(rows, _MOST_ROWS):
                    sheet.append([_text(sheet, value) if isinstance(value, str) else value for value in row])
        book.save(file)


def _head(sheet: Any, table: pd.DataFrame) -> None:
    cells = [WriteOnlyCell(sheet, name) for name in table.columns]
    for number, (cell, name) in enumerate(zip(cells, table.columns, strict=True), 1):
        cell.font = Font(bold=True)
        longest = max((len(value) for value in table[name].iloc[:200] if isinstance(value, str)), default=0)
        sheet.column_dimensions[get_column_letter(number)].width = min(max(longest + 2, len(name) + 5, 11), 70)
    sheet.freeze_panes = "A2"
    sheet.auto_filter.ref = f"A1:{get_column_letter(len(cells))}{len(table) + 1}"
    sheet.append(cells)


def _text(sheet: Any, text: str) -> Any:
    text = ILLEGAL_CHARACTERS_RE.sub(" ", text).translate(_UNWRITABLE)
    if as_cell(text) == text and not text.startswith("#"):
        return text
    cell = WriteOnlyCell(sheet, text)
    cell.data_type = "s"  # openpyxl takes "=…" for a formula and "#N/A" for an error
    cell.quotePrefix = True  # so that it stays text when the cell is edited
    return cell
