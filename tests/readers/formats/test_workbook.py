from datetime import date, datetime, time

import openpyxl
import pytest

from support.exports import EXPECTED, at, read, values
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
