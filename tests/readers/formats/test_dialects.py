import bz2
import csv
import gzip
import io
import zipfile
from datetime import date, datetime, time
from decimal import Decimal

import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from support.exports import COLUMNS, at, every_ten_minutes, read, read_text
from windledger.errors import UnreadableFile
from windledger.readers.formats import size_limits as limits
from windledger.readers.table.reader import open_table

HEADER = "time,turbine,power,wind"
ROWS = [
    "2024-03-14 00:00,T1,1234.5,9.25",
    "2024-03-14 00:00,T2,-3.5,2.5",
    "2024-03-14 00:10,T1,2001,13.125",
]
PLAIN = "".join(f"{line}\n" for line in [HEADER, *ROWS])
EXPECTED = [
    ("T1", at("2024-03-14 00:00"), 1234.5, 9.25),
    ("T2", at("2024-03-14 00:00"), -3.5, 2.5),
    ("T1", at("2024-03-14 00:10"), 2001, 13.125),
]
EUROPEAN = PLAIN.replace(",", ";").replace(".", ",")


def values(found):
    columns = ("turbine_id", "ts", "power_kw", "wind_speed_ms")
    return [tuple(record[name] for name in columns) for record in found.records]


def zipped(members):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return packed.getvalue()


def all_quoted():
    text = io.StringIO()
    csv.writer(text, quoting=csv.QUOTE_ALL).writerows(csv.reader(PLAIN.splitlines()))
    return text.getvalue()


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


FORMS = {
    "byte order mark": PLAIN.encode("utf-8-sig"),
    "utf-16": PLAIN.encode("utf-16"),
    "utf-16 with no mark": PLAIN.encode("utf-16-be"),
    "utf-32": PLAIN.encode("utf-32"),
    "windows line ends": PLAIN.replace("\n", "\r\n"),
    "doubled returns": PLAIN.replace("\n", "\r\r\n"),
    "old mac line ends": PLAIN.replace("\n", "\r"),
    "no last line end": PLAIN.rstrip(),
    "dos end mark": PLAIN + "\x1a",
    "tabs": PLAIN.replace(",", "\t"),
    "bars": PLAIN.replace(",", "|"),
    "aligned": PLAIN.replace(",", "    "),
    "space after separator": PLAIN.replace(",", ", "),
    "quotes": all_quoted(),
    "quotes after spaces": all_quoted().replace('","', '", "'),
    "decimal comma": EUROPEAN,
    "thousands points": EUROPEAN.replace("1234,5", "1.234,5").replace("2001", "2.001"),
    "thousands spaces": EUROPEAN.replace("1234,5", "1\xa0234,5"),
    "thousands commas": PLAIN.replace("1234.5", '"1,234.5"').replace("2001", '"2,001"'),
    "swiss thousands": PLAIN.replace("1234.5", "1'234.5"),
    "typographic minus": PLAIN.replace("-3.5", "−3.5"),
    "negative in brackets": PLAIN.replace("-3.5", "(3.5)"),
    "trailing minus": PLAIN.replace("-3.5", "3.5-"),
    "exponent": PLAIN.replace("1234.5", "1.2345E+03"),
    "title": "Plant report, March; all turbines\nExported,2024-04-01 08:00\n\n" + PLAIN,
    "padded title": "Plant report,,,\n,,,\n" + PLAIN,
    "long preamble": "".join(f"Setting {n}: on\n" for n in range(300)) + PLAIN,
    "excel separator line": "sep=;\n" + EUROPEAN,
    "header behind a hash": "# Exported by a portal\n#\n# " + PLAIN,
    "unit rows": PLAIN.replace(HEADER, f'"TOA5","site"\n{HEADER}\nTS,,kW,m/s\n,,Avg,Avg'),
    "header in other case": PLAIN.replace(HEADER, " TIME , Turbine,Pówer,WIND"),
    "header with units": PLAIN.replace(HEADER, "time,turbine,power (kW),wind [m/s]"),
    "separator ends each row": HEADER + "\n" + "".join(f"{row},\n" for row in ROWS),
    "separator ends the header": PLAIN.replace(HEADER, f"{HEADER},"),
    "blank rows": PLAIN.replace(ROWS[1], f"\n  \n,,,\n{ROWS[1]}") + "\n\n",
    "comment between rows": PLAIN.replace(ROWS[1], f"# logger restarted\n{ROWS[1]}"),
    "files joined": PLAIN.replace(ROWS[1], f"\ufeff{HEADER}\n{ROWS[1]}"),
    "footer": PLAIN + "\nTotal,,3232,8.3\nGenerated 2024-04-01 08:00\nEnd of report\n",
    "padded ids": PLAIN.replace("T1", " t1\0"),
    "ids as formulas": PLAIN.replace("T1", '="T1"'),
    "other marks in a note": f"{HEADER},note\n" + "".join(f"{row},1|2;3\n" for row in ROWS),
    "commas in the title": "Report, a, b, c\nx, 1, 2, 3\n" + EUROPEAN,
    "gzip": gzip.compress(PLAIN.encode()),
    "bzip2": bz2.compress(PLAIN.encode(), 5),
    "zip": zipped({"a/export.csv": PLAIN, "__MACOSX/._export.csv": "x", "README.txt": "Hello"}),
}


@pytest.mark.parametrize("form", FORMS)
def test_resaved_file_gives_the_same_records(tmp_path, form):
    found = read_text(tmp_path, FORMS[form])
    assert (values(found), found.rejected, found.rows) == (EXPECTED, [], 3)


def test_lines_are_those_of_the_file(tmp_path):
    lines = ["Title", "", f"{HEADER},note", f'{ROWS[0]},"two', 'lines"', "", f"{ROWS[1]},", "x,y"]
    found = read_text(tmp_path, [*lines, f"{ROWS[2]},"])
    assert found["line"] == [4, 7, 9]
    assert [(row["line"], row["content"]) for row in found.rejected] == [(8, "x,y")]


def test_bad_rows_deep_in_a_large_file_keep_their_lines(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "BLOCK_BYTES", 100_000)
    stamps = every_ten_minutes("2020-01-01", 9000)
    rows = [f"{stamp:%F %R},T1,{index + 2},5.5" for index, stamp in enumerate(stamps)]
    rows[100], rows[4000], rows[4001], rows[8000] = (
        "",
        "cut,T1",
        rows[4001] + ",9",
        '"' + rows[8000],
    )
    found = read_text(tmp_path, [HEADER, *rows])
    assert found.batches > 2
    assert list(found.reasons) == [4002, 4003, 8002]
    assert found["line"] == found["power_kw"]
    assert len(found.records) == 8996 == found.rows - 3


@pytest.mark.parametrize("row", [",T1,,", "\0" * 3000 + ROWS[0]], ids=["no values", "after zeros"])
def test_first_row_that_is_damaged_is_still_accounted_for(tmp_path, row):
    found = read_text(tmp_path, [HEADER, row, *ROWS])
    assert (values(found), list(found.reasons)) == (EXPECTED, [2])


def test_separator_is_found_without_the_configs_names(tmp_path):
    (tmp_path / "a.csv").write_text(f"{HEADER},note\n" + "".join(f"{r},1|2;3\n" for r in ROWS))
    assert open_table(tmp_path / "a.csv").columns == ["time", "turbine", "power", "wind", "note"]


def test_unreadable_number_rejects_its_row_with_its_content(tmp_path):
    found = read_text(tmp_path, PLAIN.replace("-3.5", "Bad"))
    assert values(found) == [EXPECTED[0], EXPECTED[2]]
    assert found.rejected[0]["content"] == "2024-03-14 00:00,T2,Bad,2.5"
    assert "'power'" in found.reasons[3]


@pytest.mark.parametrize(
    "cell", ["", "NaN", "NAN", "n/a", "null", "#N/A", "-", "INF", "Bad", "-99.990"]
)
def test_no_value_is_null(tmp_path, cell):
    found = read_text(tmp_path, PLAIN.replace("-3.5", cell), missing=["bad", "-99.99"])
    assert found["power_kw"] == [1234.5, None, 2001]


def test_number_that_reads_both_ways_is_asked_about(tmp_path):
    lines = ["time;turbine;power;wind", "2024-03-14 00:00;T1;1.234;9"]
    with pytest.raises(UnreadableFile, match=r"'1\.234'.*`decimal"):
        read_text(tmp_path, lines)
    assert read_text(tmp_path, lines, decimal=",")["power_kw"] == [1234]
    assert read_text(tmp_path, lines, decimal=".")["power_kw"] == [1.234]


def test_decimal_mark_is_decided_by_a_row_far_down(tmp_path):
    rows = [f"{stamp:%F %R};T1;1.234;9" for stamp in every_ten_minutes("2024-03-14", 400)]
    found = read_text(tmp_path, ["time;turbine;power;wind", *rows, "2024-04-01 00:00;T1;7,5;4"])
    assert found["power_kw"][-2:] == [1234, 7.5]


def test_clear_decimal_points_overrule_a_stated_comma(tmp_path):
    assert values(read_text(tmp_path, PLAIN, decimal=",")) == EXPECTED


def test_stray_comma_among_ungrouped_thousands_is_not_guessed(tmp_path):
    rows = [f"{stamp:%F %R};T1;1500.5;9.5" for stamp in every_ten_minutes("2024-03-14", 20)]
    found = read_text(tmp_path, ["time;turbine;power;wind", *rows, "2024-04-01 00:00;T1;1,234;4"])
    assert list(found.reasons) == [22]


def test_decimal_commas_in_a_comma_separated_file_are_refused(tmp_path):
    with pytest.raises(UnreadableFile, match="separator also used inside numbers"):
        read_text(tmp_path, PLAIN.replace(".", ","))


@pytest.mark.parametrize(
    ("name", "encoding"),
    [("São João 1", "cp1252"), ("Łódź 1", "cp1250"), ("ВЭУ-1", "cp1251"), ("风机1", "gbk")],
)
def test_code_page_is_the_one_that_spells_the_configs_turbines(tmp_path, name, encoding):
    found = read_text(tmp_path, PLAIN.replace("T1", name).encode(encoding), turbines=[name, "T2"])
    assert found["turbine_id"] == [name, "T2", name]


def test_stated_encoding_decides_free_text(tmp_path):
    content = "time,status\n2024-03-14 00:00,Błąd\n".encode("cp1250")
    columns = {"timestamp": "time", "status": "status"}
    found = read_text(tmp_path, content, columns=columns, turbine="T1", encoding="windows-1250")
    assert found["status"] == ["Błąd"]


def test_absent_column_is_named_with_the_near_miss(tmp_path):
    with pytest.raises(UnreadableFile, match=r"no column 'powr'\. Did you mean 'power'"):
        read_text(tmp_path, PLAIN, columns=COLUMNS | {"power": "powr"})


def test_two_columns_of_one_name_are_refused(tmp_path):
    with pytest.raises(UnreadableFile, match="'power' fits columns 3"):
        read_text(tmp_path, [f"{HEADER},power", f"{ROWS[0]},7"])


@pytest.mark.parametrize(
    "heading", ["time,turbine,wind,power", "time,turbine,power (MW),wind", "# Turbine: T2"]
)
def test_joined_export_of_another_layout_is_refused(tmp_path, heading):
    with pytest.raises(UnreadableFile, match="another table starts"):
        read_text(tmp_path, ["# Turbine: T1", HEADER, ROWS[0], heading, ROWS[1]])


def test_file_cut_anywhere_invents_no_value(tmp_path):
    stamps = every_ten_minutes("2024-03-14", 12)
    rows = [f"{stamp:%F %R},T1,{1000 + n}.25,{10 + n / 10:.2f}" for n, stamp in enumerate(stamps)]
    whole = "".join(f"{line}\n" for line in [HEADER, *rows])
    expected = values(read_text(tmp_path, whole))
    for cut in range(1, 40):
        found = read_text(tmp_path, whole[:-cut])
        *sound, last = values(found)
        assert sound == expected[: len(sound)]
        assert last in (expected[len(sound)], (*expected[len(sound)][:3], None))
        assert found.rows == len(found.records) + len(found.rejected)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (b"\n \n", "empty"),
        (gzip.compress(PLAIN.encode())[:-12], "cut short"),
        (zipped({"a.csv": PLAIN})[:-30], "cut short"),
        (b"PAR1" + bytes(100), "cut short"),
        (b"\xd0\xcf\x11\xe0" + bytes(600), "Excel"),
        (b"<!DOCTYPE html><html>Log in</html>", "HTML"),
        (bytes(range(256)) * 4, "not text"),
        ("".join(f'"{line}"\n' for line in PLAIN.splitlines()).encode(), "one quoted cell"),
    ],
    ids=range(9),
)
def test_file_that_is_no_table_is_refused_with_its_cause(tmp_path, content, cause):
    with pytest.raises(UnreadableFile, match=cause):
        read_text(tmp_path, content)


def test_header_alone_gives_no_rows(tmp_path):
    found = read_text(tmp_path, [HEADER])
    assert (found.records, found.rows) == ([], 0)


def test_archive_of_one_file_a_turbine_is_read_whole(tmp_path):
    members = {
        f"data_{turbine}.csv": f"time,power,wind\n2024-03-14 00:00,{power},5\nbroken,1,2\n"
        for turbine, power in (("T1", 10), ("T2", 20))
    }
    content = zipped(members | {"status_T1.csv": "time,code\n2024-03-14 00:03,7\n"})
    columns = {key: COLUMNS[key] for key in ("timestamp", "power", "wind_speed")}
    found = read_text(tmp_path, content, columns=columns, turbine_pattern=r"_(T\d)")
    assert (found["turbine_id"], found["power_kw"]) == (["T1", "T2"], [10, 20])
    assert found.rejected[1]["content"] == "data_T2.csv, line 3: broken,1,2"
    assert len({*found["line"], *found.reasons}) == 4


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


def test_parquet_of_any_column_types(tmp_path):
    stamps = [at("2024-03-14 00:00"), None, at("2024-03-14 00:10")]
    table = {
        "time": pa.array(stamps, pa.timestamp("ns", "Asia/Tokyo")),
        "turbine": pa.array([7, 7, 8], pa.int16()),
        "power": pa.array([-99.99, 1, float("nan")], pa.float32()),
        "wind": [Decimal("9.125"), None, Decimal("2.5")],
        "other": [[1], [2], []],
    }
    pq.write_table(pa.table(table), tmp_path / "a.parquet")
    found = read(tmp_path / "a.parquet", turbines=["007", "008"], missing=["-99.99"], timezone=None)
    assert values(found) == [("007", stamps[0], None, 9.125), ("008", stamps[2], None, 2.5)]
    assert list(found.reasons) == [2]


def test_parquet_of_text_in_an_archive(tmp_path):
    rows = list(csv.DictReader(EUROPEAN.splitlines(), delimiter=";"))
    table = pa.Table.from_pylist(rows).cast(pa.schema(dict.fromkeys(rows[0], pa.large_string())))
    pq.write_table(table, tmp_path / "a.parquet")
    packed = zipped({"a.parquet": (tmp_path / "a.parquet").read_bytes()})
    assert values(read_text(tmp_path, packed)) == EXPECTED
