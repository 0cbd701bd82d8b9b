import bz2
import csv
import gzip
import io

import pytest

from support.exports import (
    EUROPEAN,
    EXPECTED,
    HEADER,
    PLAIN,
    ROWS,
    every_ten_minutes,
    read_text,
    values,
    zipped,
)
from windledger.errors import UnreadableFile
from windledger.readers.formats import size_limits
from windledger.readers.table.reader import open_table


def all_quoted():
    text = io.StringIO()
    csv.writer(text, quoting=csv.QUOTE_ALL).writerows(csv.reader(PLAIN.splitlines()))
    return text.getvalue()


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
    monkeypatch.setattr(size_limits, "BLOCK_BYTES", 100_000)
    timestamps = every_ten_minutes("2020-01-01", 9000)
    rows = [f"{timestamp:%F %R},T1,{index + 2},5.5" for index, timestamp in enumerate(timestamps)]
    rows[100], rows[4000] = "", "cut,T1"
    rows[4001], rows[8000] = rows[4001] + ",9", '"' + rows[8000]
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


def test_decimal_commas_in_a_comma_separated_file_are_refused(tmp_path):
    with pytest.raises(UnreadableFile, match="separator also used inside numbers"):
        read_text(tmp_path, PLAIN.replace(".", ","))


@pytest.mark.parametrize(
    "heading", ["time,turbine,wind,power", "time,turbine,power (MW),wind", "# Turbine: T2"]
)
def test_joined_export_of_another_layout_is_refused(tmp_path, heading):
    with pytest.raises(UnreadableFile, match="another table starts"):
        read_text(tmp_path, ["# Turbine: T1", HEADER, ROWS[0], heading, ROWS[1]])


def test_file_cut_anywhere_invents_no_value(tmp_path):
    timestamps = every_ten_minutes("2024-03-14", 12)
    rows = [
        f"{timestamp:%F %R},T1,{1000 + n}.25,{10 + n / 10:.2f}"
        for n, timestamp in enumerate(timestamps)
    ]
    whole = "".join(f"{line}\n" for line in [HEADER, *rows])
    expected = values(read_text(tmp_path, whole))
    for cut in range(1, 40):
        found = read_text(tmp_path, whole[:-cut])
        *sound, last = values(found)
        assert sound == expected[: len(sound)]
        assert last in (expected[len(sound)], (*expected[len(sound)][:3], None))
        assert len(found.records) + len(found.rejected) == len(whole[:-cut].splitlines()) - 1


def test_header_alone_gives_no_rows(tmp_path):
    found = read_text(tmp_path, [HEADER])
    assert (found.records, found.rows) == ([], 0)


@pytest.mark.parametrize("blocks", [3, 30, 210])
@pytest.mark.parametrize("form", ["{}:,{}", "{},{},,", "{} = {}"])
def test_header_below_a_long_preamble_of_settings(tmp_path, form, blocks):
    facts = [("Channel", "power"), ("Since", "2023-01-05 00:00:00"), ("Scale", 0.7), ("Height", 80)]
    preamble = "".join(f"{form.format(*fact)}\n" for fact in facts) + "\n"
    found = read_text(tmp_path, f"Logger export\n{preamble * blocks}Data\n{PLAIN}")
    assert (values(found), found.rejected) == (EXPECTED, [])
    assert open_table(tmp_path / "export.csv").columns == ["time", "turbine", "power", "wind"]
