from datetime import UTC, datetime

import pytest

from windledger.errors import UnreadableFile
from windledger.readers.outages import read_outage_table

START, END = (datetime(2025, 5, day, tzinfo=UTC).timestamp() for day in (20, 26))


def read(folder, text, encoding="utf-8"):
    (folder / "outages.csv").write_text(text, encoding)
    return read_outage_table(folder / "outages.csv", {"T1": "T1", "Old 1": "T1"}, "UTC")


@pytest.mark.parametrize(
    "text",
    [
        "turbine,start,end,Power limit (kW)\nT1,2025-05-20,2025-05-25,1500\n",
        "Plan for May\n\nTurbine;Start;End;limit_mw\nold 1;20.05.2025;25.05.2025 24:00;1,5\n",
        "turbine,start,end,limit_kw,lost_mw,note\nT1,2025-05-20,2025-05-25,1500,0.5\n",
    ],
)
def test_forms_of_one_derating(tmp_path, text):
    assert read(tmp_path, text, "utf-16") == [("T1", START, END, 1500, None)]


@pytest.mark.parametrize(
    ("name", "cell", "fault"),
    [
        ("limit_kw", "3.000", "line 2.*thousands"),
        ("Derating (MW)", "3", "unknown column"),
        ("capacity %", "50", "unknown column"),
    ],
)
def test_a_doubtful_limit_is_refused(tmp_path, name, cell, fault):
    with pytest.raises(UnreadableFile, match=fault):
        read(tmp_path, f"turbine;start;end;{name}\n;2025-05-20;2025-05-25;{cell}\n")
