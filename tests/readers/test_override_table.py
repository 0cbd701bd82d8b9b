"""The overrides file, as people write it."""

import pytest

from support import utc
from windledger.errors import UnreadableFile
from windledger.quality.states.flags import STATES
from windledger.readers.overrides import read_override_table
from windledger.schemas.config.events import CATEGORIES

IDS = {"T1": "T1", "WTG-01": "T1", "T2": "T2"}


def read(tmp_path, *lines, header="turbine,start,end,category,reason,author"):
    (path := tmp_path / "overrides.csv").write_text("\n".join([header, *lines, ""]))
    return read_override_table(path, IDS, "Europe/Paris")


def test_a_spreadsheets_rows_are_read_in_local_time(tmp_path):
    rows = read(
        tmp_path,
        "wtg-01;13.06.2025 08:00;13.06.2025 09:30;Forced outage;Yaw;ops",
        ";01.07.2025;01.07.2025;exclude",
        header="Turbine;Start;End;Category;Reason;Author",
    )
    assert [(r.turbine, r.category, r.author, r.line) for r in rows] == [
        ("T1", "forced_outage", "ops", 2),
        ("T1", "exclude", None, 3),
        ("T2", "exclude", None, 3),
    ]
    assert rows[0].start == utc("2025-06-13 06:00").timestamp()
    assert [row.end - row.start for row in rows] == [5400, 86400, 86400]


def test_every_event_category_and_state_can_be_set_in_periods_that_abut(tmp_path):
    names = [*CATEGORIES, *STATES]
    lines = [f"T1,2025-06-01 {h:02}:00,2025-06-01 {h + 1:02}:00,{n}" for h, n in enumerate(names)]
    assert [row.category for row in read(tmp_path, *lines)] == names


def test_all_faults_are_told_at_once_with_their_lines(tmp_path):
    with pytest.raises(UnreadableFile) as raised:
        read(
            tmp_path,
            "T1,2025-06-01,2025-06-20,grid",
            "T3,2025-06-01,2025-06-02,grid",
            "T2,2025-06-01,2025-06-02,maintenence",
            "WTG-01,2025-06-03,2025-06-04,icing",
            ",2025-06-20,2025-06-21,exclude",
            "T2,2025-07-01,,grid",
        )
    starts = [
        "line 3: unknown turbine 'T3'",
        "line 4: unknown category 'maintenence'. Did you mean 'maintenance'?",
        "line 7: end is empty",
        "lines 2 and 5 overlap for T1",
        "lines 2 and 6 overlap for T1",
    ]
    for fault, start in zip(str(raised.value).splitlines(), starts, strict=True):
        assert fault.startswith(start)


def test_a_quote_that_is_never_closed_does_not_swallow_the_rows_below(tmp_path):
    with pytest.raises(UnreadableFile, match="line 2"):
        read(
            tmp_path,
            'T1,2025-06-01,2025-06-02,grid,"Storm,ops',
            'T2,2025-06-01,2025-06-02,grid,"Storm, again",ops',
        )
