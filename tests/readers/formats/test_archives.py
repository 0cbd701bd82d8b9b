import gzip

import pytest

from support.exports import COLUMNS, PLAIN, read_text, zipped
from windledger.errors import UnreadableFile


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
