from datetime import date, datetime, time

import openpyxl
import pytest
import xlwt

from support.exports import EXPECTED, at, read, read_text, values, zipped
from windledger.errors import UnreadableFile


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_workbook_with_a_title_notes_and_mixed_cells(tmp_path):
    data = [
        ["March"],
        [],
        [None, "time", "turbine", "power", "wind", "note"],
        [None, datetime(2024, 3, 14), "T1", 1234.5, "9,25"],
        [None, 45365, "T2", -3.5, 2.5, 'a "b"\nc'],
        [None, "14/03/2024 00:10", "T1", 2001, 13.125],
    ]
    found = read(workbook(tmp_path / "a.xlsx", Notes=[["Read me"]], Data=data))
    assert (values(found), found["line"], found.rejected) == (EXPECTED, [4, 5, 6], [])


def test_workbook_with_dates_and_times_in_two_columns(tmp_path):
    rows = [
        ["day", "clock", "power"],
        [date(2024, 3, 14), time(23, 50), 1],
        [date(2024, 3, 14), "24:00", 2],
    ]
    columns = {"timestamp": ["day", "clock"], "power": "power"}
    found = read(workbook(tmp_path / "a.xlsx", Data=rows), columns=columns, turbine="T1")
    assert found["ts"] == [at("2024-03-14 23:50"), at("2024-03-15 00:00")]


def test_several_sheets_that_fit_need_a_choice(tmp_path):
    sheets = {t: [["time", "power"], ["2024-03-14 00:00", p]] for t, p in (("T1", 1), ("T2", 2))}
    path, columns = workbook(tmp_path / "a.xlsx", **sheets), {"timestamp": "time", "power": "power"}
    with pytest.raises(UnreadableFile, match=r"'T1', 'T2'.*`sheet`"):
        read(path, columns=columns, turbine="T1")
    assert read(path, columns=columns, turbine="T2", sheet="t2")["power_kw"] == [2]
    every = read(path, columns=columns, sheet="*", turbine_pattern=r"T\d")
    assert (every["turbine_id"], every["power_kw"]) == (["T1", "T2"], [1, 2])


CELLS = [[ts.replace(tzinfo=None), turbine, *numbers] for turbine, ts, *numbers in EXPECTED]
SHEET = [["time", "turbine", "power", "wind"], *CELLS]


def test_old_excel_workbook_is_read_whatever_its_name(tmp_path):
    book, dated = xlwt.Workbook(), xlwt.easyxf(num_format_str="yyyy-mm-dd hh:mm")
    sheet = book.add_sheet("Data")
    for row, cells in enumerate(SHEET):
        for column, cell in enumerate(cells):
            sheet.write(row, column, cell, *[dated][: isinstance(cell, datetime)])
    book.save(tmp_path / "export.dat")
    assert values(read(tmp_path / "export.dat")) == EXPECTED


def test_opendocument_spreadsheet_is_read(tmp_path):
    def cell(value):
        kind = {str: "string", datetime: "date"}.get(type(value), "float")
        key = "value" if kind == "float" else f"{kind}-value"
        text = value.isoformat() if kind == "date" else value
        return f'<table:table-cell office:value-type="{kind}" office:{key}="{text}"/>'

    rows = "".join(f"<table:table-row>{''.join(map(cell, r))}</table:table-row>" for r in SHEET)
    table = f'<table:table table:name="A">{rows}</table:table>'
    members = {
        "mimetype": "application/vnd.oasis.opendocument.spreadsheet",
        "META-INF/manifest.xml": "<manifest:manifest/>",
        "content.xml": f"<office:body>{table}</office:body>",
    }
    assert values(read_text(tmp_path, zipped(members), "a.ods")) == EXPECTED


def test_a_cell_in_the_far_corner_refuses_the_file_and_does_not_end_the_run(tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"], book.active["XFD1048576"] = "time", "stray"
    book.save(tmp_path / "a.xlsx")
    with pytest.raises(UnreadableFile, match="far from the table"):
        read(tmp_path / "a.xlsx")
