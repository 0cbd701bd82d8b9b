import gzip
import zipfile

import pytest

from support.exports import every_ten_minutes, read, read_text
from windledger.errors import UnreadableFile
from windledger.readers.formats import size_limits

START = "time,turbine,power,wind\n2024-03-14 00:00,T1,1.5,5.5\n"


def test_file_over_the_size_limit_is_refused_unread(tmp_path):
    with (path := tmp_path / "sparse.csv").open("wb") as file:
        file.truncate(size_limits.FILE_BYTES + 1)
    with pytest.raises(UnreadableFile, match="limit is 16 GiB"):
        read(path)


def test_gzip_that_unpacks_too_far_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(size_limits, "FREELY_UNPACKED_BYTES", 10**5)
    with pytest.raises(UnreadableFile, match="250 times its size"):
        read_text(tmp_path, gzip.compress(START.encode() + b"\n" * 10**6))


def test_zip_that_unpacks_too_far_is_refused_unread(tmp_path, monkeypatch):
    monkeypatch.setattr(size_limits, "FREELY_UNPACKED_BYTES", 10**5)
    with zipfile.ZipFile(tmp_path / "a.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("a.csv", START + "\n" * 10**6)
    with pytest.raises(UnreadableFile, match="250 times its size"):
        read(tmp_path / "a.zip")


@pytest.mark.parametrize("after", ["", "\n2024-03-14 00:10,T1,1,5\n"], ids=["last", "inner"])
def test_overlong_line_is_refused_with_its_number(tmp_path, after):
    with pytest.raises(UnreadableFile, match="line 3 is longer than the limit of 1 MiB"):
        read_text(tmp_path, START + "x" * (size_limits.LINE_BYTES + 1) + after)


@pytest.mark.parametrize("title", ["", "a\nb\nc\nd\n"], ids=["top", "below a title"])
def test_too_many_columns_are_refused(tmp_path, title):
    count = size_limits.COLUMNS + 1
    names = ",".join(["time", *(f"c{n}" for n in range(count - 1))])
    with pytest.raises(UnreadableFile, match="20,001 columns"):
        read_text(tmp_path, f"{title}{names}\n2024-03-14 00:00{',1' * (count - 1)}\n")


def test_batches_stay_bounded_where_each_row_gives_many_records(tmp_path, monkeypatch):
    monkeypatch.setattr(size_limits, "BATCH_RECORDS", 1000)
    turbines = [f"T{n}" for n in range(20)]
    rows = [f"{ts:%F %R}" + ",1.5" * 20 for ts in every_ten_minutes("2024-01-01", 500)]
    columns = {"timestamp": "time", "power": "{turbine}"}
    lines = [",".join(["time", *turbines]), *rows]
    found = read_text(tmp_path, lines, columns=columns, turbines=turbines)
    assert len(found.records) == 10_000
    assert found.batches >= 10
