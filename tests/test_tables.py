import io
import zipfile
from datetime import datetime, time, timedelta

import openpyxl
import pytest
from openpyxl.utils.datetime import MAC_EPOCH, WINDOWS_EPOCH

import coilplan
from coilplan import InputError
from coilplan.case_studies.prepared import prepare
from coilplan.tables import Row, read_table


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    return book


def rows_of(book, tmp_path, notes=None):
    book.save(tmp_path / "own.xlsx")
    return read_table(tmp_path / "own.xlsx", ("id", "value"), {}, [] if notes is None else notes)


def price(cell):
    return Row("own.csv, line 2", {"price": cell}).optional_number("price", may_be_large=True)


@pytest.mark.parametrize(
    "text", ["120,500.5", "120.500,5", "120 500,5", "120\u00a0500,5", "120\u202f500.5", "120\u2009500,5", "120'500.5"]
)
def test_thousands_marks(text):
    assert (price(text), price(f"\u2212{text}")) == (120_500.5, -120_500.5)


def test_marks_that_have_one_meaning():
    texts = ["1,200,000", "1.200.000", "1 200", "0,250", "1200,500", "1,25", "1.2E+05", 1.125, "\uff11\uff0e\uff15"]
    assert list(map(price, texts)) == [1.2e6, 1.2e6, 1200, 0.25, 1200.5, 1.25, 1.2e5, 1.125, 1.5]


@pytest.mark.parametrize("text", ["1,250", "+92.000", "12,34.5", "1,200,00", "1.200,000.5", "1 20", "1,200 000", "5 €"])
def test_unclear_numbers_and_wrong_groups_are_refused(text):
    with pytest.raises(InputError, match=r"line 2: price .* (could mean|is not a number)"):
        price(text)


def test_the_first_sheet_with_the_header_is_read(tmp_path):
    table, notes = [["Spring"], [], ["ID", "Value"], [7.0, 1.125, "remark"], [8, None]], []
    book = workbook(Cover=[["Read me"]], Hidden=table[:4], Spring=table, Autumn=table, Blank=[])
    book["Hidden"].sheet_state = "hidden"
    book["Spring"]["A5"].number_format = "000"
    book["Spring"].merge_cells("B4:B5")
    book["Spring"]["Z1000000"].number_format = "0.0"
    rows = rows_of(book, tmp_path, notes)
    assert [(row.text("id"), row.optional_number("value", True)) for row in rows] == [("7", 1.125), ("008", 1.125)]
    assert rows[0].place.endswith('own.xlsx, sheet "Spring", row 4')
    assert notes == [
        'own.xlsx: the sheet "Spring" was read, and not "Cover", "Autumn", "Hidden".',
        "own.xlsx: these columns are not used: number 3 (no name).",
    ]


@pytest.mark.parametrize("epoch", [WINDOWS_EPOCH, MAC_EPOCH])
def test_times_and_durations(tmp_path, epoch):
    cells = [25.5 / 24, time(0), time(7, 5, 30), time(6, 59, 59, 999_000), timedelta(hours=49), "7:05 pm"]
    book = workbook(Times=[["id", "value"], *(["a", cell] for cell in cells)])
    book.epoch, book["Times"]["B2"].number_format = epoch, "hh:mm"
    assert [row.time_s("value") for row in rows_of(book, tmp_path)] == [91_800, 0, 25_530, 25_200, 176_400, 68_700]


def test_dates_count_from_the_first_day(tmp_path):
    book, notes = workbook(Times=[["id", "value"], ["a", datetime(2026, 3, 2, 23)], ["a", datetime(2026, 3, 3)]]), []
    assert [row.time_s("value") for row in rows_of(book, tmp_path, notes)] == [82_800, 86_400]
    assert "2026-03-02" in notes[0]


@pytest.mark.parametrize(
    ("cell", "text"),
    [
        ("=1+1", r"\(cell B2\) is a formula without a stored value"),
        ("#DIV/0!", "holds the error #DIV/0!"),
        (0.25, "is the number 0.25. Format the cell as a time"),
        (datetime(2026, 3, 2), "is not a time"),
    ],
)
def test_faults_in_cells_name_sheet_and_row(tmp_path, cell, text):
    (row,) = rows_of(workbook(Times=[["id", "value", "unused"], ["a", cell, "=1+1"]]), tmp_path)
    with pytest.raises(InputError, match=f'sheet "Times", row 2: .*{text}'):
        row.time_s("value")


def test_formulas_count_by_their_stored_value(tmp_path):
    saved = io.BytesIO()
    workbook(Sums=[["id", "value"], ['=""', "=1+1"]]).save(saved)
    with zipfile.ZipFile(saved) as source, zipfile.ZipFile(tmp_path / "own.xlsx", "w") as target:
        for name in source.namelist():
            content = source.read(name).replace(b'<c r="A2"', b'<c r="A2" t="str"')
            target.writestr(name, content.replace(b"<f>1+1</f>", b"<f>1+1</f><v>2</v>"))
    (row,) = read_table(tmp_path / "own.xlsx", ("id", "value"), {}, [])
    assert (row.text("id"), row.number("value")) == ("", 2)


@pytest.mark.parametrize(
    ("name", "content"), [("own.xls", b"\xd0\xcf\x11\xe0"), ("own.ods", b"PK\3\4"), ("own.xlsx", b"PK\3\4 cut off")]
)
def test_other_spreadsheets_are_told_how_to_save(study, name, content):
    (study / name).write_bytes(content)
    with pytest.raises(InputError, match='use "Save as" with the type'):
        prepare(study, {"candidates.files": name})


def test_one_workbook_holds_all_tables_of_a_study(tmp_path):
    calls = [[1, "West", 50, 10, time(23)], [1, "East", 50, 10.04, timedelta(hours=24.5)]]
    workbook(
        Sites=[["id", "lat", "lon", "pads"], [7, 50, 10, 2]],
        Duties=[["vehicle", "stop", "lat", "lon", "time"], *calls],
        Prices=[["time", "price"], [time(0), 0.125], [time(6), 0.5]],
    ).save(tmp_path / "all.xlsx")
    coilplan.new_study(tmp_path, duties=tmp_path / "all.xlsx", roads="none", vehicle="shuttle")
    instance = prepare(
        tmp_path, dict.fromkeys(("candidates.files", "layout.fixed", "energy.curve"), "all.xlsx")
    ).instance
    assert (instance.duties[0].id, instance.sites[0].id, instance.sites[0].status) == ("1", "7", "required")
    assert instance.prices.road == ((0, 0.125), (21_600, 0.5))
