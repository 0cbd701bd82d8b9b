import numpy as np
import pytest

from support import RATED_KW, query, run, synthetic_scada, true_power, write_project

REFERENCE = {"start": "2021-01-01", "end": "2021-01-21"}


def power_at(wind):
    return true_power(wind) * np.interp(wind, [22, 32], [1, 0.25])


@pytest.mark.parametrize(
    ("stated", "stormy_days"),
    [
        ({"cut_out_ms": 32, "curve": {"storm_control_ms": 22}}, [3, 8, 22]),
        ({}, [3, 8, 22]),
        ({"power_curve": "curve.csv"}, [22]),
    ],
    ids=["configured", "by the records", "by the manufacturer"],
)
def test_expected_power_follows_a_storm_ramp(tmp_path, stated, stormy_days):
    frame = synthetic_scada(24, ("T1",))
    storm = np.isin(frame.index // 144, stormy_days)
    wind = 23 + 7 * np.sin(np.arange(storm.sum()) / 20)
    noise = np.random.default_rng(0).normal(0, 15, len(wind))
    frame.loc[storm, "wind"], frame.loc[storm, "power"] = wind, power_at(wind) + noise
    points = "".join(f"{wind},{power_at(wind):.0f}\n" for wind in range(3, 33))
    (tmp_path / "curve.csv").write_text("wind,power\n" + points)
    types = {"A": {"rated_power_kw": RATED_KW, **stated}}
    write_project(tmp_path, frame, turbine_types=types, reference=REFERENCE)
    run(tmp_path, until="account-energy")
    later = query(tmp_path, "FROM scada_10min WHERE ts >= '2021-01-22' AND wind_speed_ms > 16")
    later = later[later["wind_speed_ms"] < 29.5]
    assert set(later["state"]) == {"normal"}
    error = later["expected_power_kw"] - power_at(later["wind_speed_ms"].to_numpy())
    assert np.abs(error.to_numpy()).max() < 0.04 * RATED_KW
