"""An operator's list of stops, with test runs in a repair and with labels that no rule maps."""

import numpy as np
import pytest

from support import plant_config, query, run, synthetic_scada, true_power, write_config, write_scada

KW = 1296  # at 9 m/s, each hour's mean from 29 January
LOG = """turbine,on,off,code,kind
T1,2021-01-31 06:00,2021-02-01 20:00,500,Stop
T1,2021-02-03 00:00,2021-02-03 01:00:20,510,Stop
T1,2021-02-03 01:00,2021-02-03 06:00,511,Stop
T2,2021-01-29 06:00,2021-01-30 18:00,600,Stop
T2,2021-02-02 00:00,2021-02-02 12:00,601,Stop
T2,2021-02-02 09:00,2021-02-02 11:00,602,Stop
T3,2021-02-02 00:00,2021-02-02 04:00,700,Utility
T3,2021-02-03 00:00,2021-02-03 04:00,701,Communication
T3,2021-02-04 02:00,2021-02-04 04:00,702,Notice
"""
STANDING = [("T1", "01-31 06", "01-31 10"), ("T2", "01-29 06", "01-29 08")]
STANDING += [
    ("T2", "02-02 00", "02-02 07"),
    ("T2", "02-02 09", "02-02 11"),
    ("T1", "02-03 00", "02-03 06"),
]
SILENT = [("T1", "01-31 12", "01-31 23"), ("T1", "02-01 01", "02-01 20")]
SILENT += [("T2", "01-30 06", "01-30 09")]
SILENT += [("T3", f"02-0{day} 00", f"02-0{day} 04") for day in (2, 3, 4)]


@pytest.fixture(scope="module")
def plant(tmp_path_factory):
    folder, frame = tmp_path_factory.mktemp("list"), synthetic_scada(days=21, start="2021-01-16")
    late = frame.time >= "2021-01-29"
    gusts = np.array([0, 1, -1, 0.5, -0.5, 0])[frame.time[late].dt.minute // 10]
    frame.loc[late, "wind"] = gusts + np.random.default_rng(0).normal(9, 0.03, late.sum())
    frame.loc[late, "power"] = true_power(frame.wind[late])

    def within(periods):
        marks = [
            (frame.turbine == name) & frame.time.between(f"2021-{a}:00", f"2021-{b}:00", "left")
            for name, a, b in periods
        ]
        return sum(marks) > 0

    frame.loc[within(STANDING), "power"] = 0
    write_scada(folder, frame[~within(SILENT)])
    (folder / "log.csv").write_text(LOG)
    columns = {"turbine": "turbine", "start": "on", "end": "off", "code": "code", "label": "kind"}
    log = {"kind": "events", "path": "log.csv", "timezone": "UTC", "columns": columns}
    log["categories"] = {"stopped": {"labels": ["Stop"]}}
    config = plant_config(frame, reference={"end": "2021-01-28"})
    write_config(folder, config | {"sources": [*config["sources"], log]})
    run(folder, "list-stops")
    return folder


@pytest.mark.parametrize(
    ("code", "hours"),
    [
        pytest.param(500, [4, 11, 19], id="a repair resumes after test runs, also in a new month"),
        pytest.param(511, [5 - 20 / 3600], id="a rounded end does not swallow the next row"),
        pytest.param(600, [2], id="an alarm that was closed late does not"),
        pytest.param(601, [7], id="nor one whose next standstill has its own row"),
        pytest.param(602, [2], id="which keeps its code"),
        pytest.param(700, [4], id="a label under which the turbine only ever fell silent"),
        pytest.param(701, [], id="a failed link is no stop"),
        pytest.param(702, [], id="nor is a row that came during a silence"),
    ],
)
def test_a_row_takes_the_time_in_which_it_stopped_the_turbine(plant, code, hours):
    found = query(plant, f"FROM stops WHERE code = '{code}' ORDER BY started_at")
    assert list(found.duration_h) == pytest.approx(hours)
    assert found.lost_energy_kwh.sum() == pytest.approx(sum(hours) * KW, rel=0.03)
