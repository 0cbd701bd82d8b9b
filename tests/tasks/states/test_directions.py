"""Direction offsets and turbulence, through the pipeline."""

import numpy as np
import pandas as pd
import pytest

from support import (
    COLUMNS,
    context_of,
    query,
    run,
    synthetic_scada,
    true_power,
    write_project,
    write_scada,
)
from windledger.tasks.states import directions

STEP_AT = pd.Timestamp("2021-01-29 09:00", tz="UTC")
SHIFTS = "SELECT * FROM alerts WHERE kind = 'direction_shift'"
CORRECTED = "SELECT turbine_id, ts, wind_direction_corrected_deg FROM scada_10min ORDER BY ALL"


def project(folder, frame, columns, **keys):
    source = {"kind": "scada", "path": "inbox/*", "timezone": "UTC", "columns": columns}
    reference = {"start": "2021-01-10", "end": "2021-01-24"}
    write_project(folder, frame, sources=[source], reference=reference, **keys)


def turned(degrees):
    frame = synthetic_scada(days=28, start="2021-01-10").assign(rpm=12.5)
    frame["true"] = frame.direction
    frame["direction"] += degrees * ((frame.turbine == "T2") & (frame.time >= STEP_AT))
    return frame.assign(direction=frame.direction % 360)


def error_deg(folder, frame):
    rows = query(folder, CORRECTED).query("turbine_id == 'T2'").set_index("ts")
    true = frame.query("turbine == 'T2'").set_index("time")["true"]
    return ((rows.wind_direction_corrected_deg - true + 180) % 360 - 180).abs()


def test_a_nacelles_jump_is_published_raised_and_corrected(tmp_path):
    columns = {key: name for key, name in COLUMNS.items() if key != "wind_direction"}
    frame = turned(120)
    project(tmp_path, frame, columns | {"nacelle_direction": "direction", "rotor_speed": "rpm"})
    run(tmp_path, until="account-energy")
    offsets = query(tmp_path, "SELECT * FROM direction_offsets ORDER BY turbine_id, started_at")
    assert offsets.turbine_id.tolist() == ["T1", "T2", "T2", "T3"]
    np.testing.assert_allclose(offsets.offset_deg, [0, 0, 120, 0], atol=1)
    assert offsets.ended_at[1] == offsets.started_at[2] == STEP_AT
    assert query(tmp_path, SHIFTS).alert_id.tolist() == ["test/direction_shift/2021-01-29/T2"]
    assert error_deg(tmp_path, frame).max() < 1.1
    last = query(tmp_path, "FROM scada_10min WHERE turbine_id = 'T2' ORDER BY ts DESC").iloc[0]
    assert last.nacelle_direction_deg == frame.query("turbine == 'T2'").direction.iloc[-1]
    assert last.rotor_speed_rpm == 12.5
    assert pd.isna(last.wind_direction_deg)


def test_a_step_found_in_the_next_month_leaves_the_past_alone_as_in_a_backfill(tmp_path):
    frame, whole, daily = turned(11), tmp_path / "whole", tmp_path / "daily"
    project(whole, frame, COLUMNS)
    run(whole, until="account-energy")
    project(daily, frame[frame.time < "2021-02-01"], COLUMNS)
    run(daily, until="account-energy")
    january = query(daily, CORRECTED)
    assert query(daily, SHIFTS).empty
    write_scada(daily, frame[frame.time >= "2021-02-01"], "later.csv")
    run(daily, until="account-energy")
    for sql in (SHIFTS, CORRECTED, "SELECT * FROM direction_offsets ORDER BY ALL"):
        pd.testing.assert_frame_equal(query(daily, sql), query(whole, sql))
    now = query(daily, CORRECTED).query("ts < '2021-02-01 00:00Z'").reset_index(drop=True)
    pd.testing.assert_frame_equal(now, january)
    (alert,) = query(daily, SHIFTS).itertuples()
    assert (alert.started_on.day, alert.raised_on.month) == (29, 2)
    assert error_deg(daily, frame)[alert.raised_on.tz_localize("UTC") :].max() < 1.1
    assert directions.STEP.plan(context_of(daily)) == []


def test_expected_power_and_refits_follow_turbulence_only_where_it_is_real(tmp_path):
    frame, random = synthetic_scada(32, ("T1", "T2")), np.random.default_rng(0)
    intensity = random.uniform(0.04, 0.24, len(frame))
    gusts = 1 + intensity[:, None] * np.quantile(random.normal(size=9999), np.arange(0.02, 1, 0.04))
    frame["power"] = true_power(frame.wind.to_numpy()[:, None] * gusts).mean(axis=1)
    frame["power"] += random.normal(0, 10, len(frame))
    reading = np.where(frame.turbine == "T1", intensity, random.permutation(intensity))
    project(tmp_path, frame.assign(std=frame.wind * reading), COLUMNS | {"wind_speed_std": "std"})
    run(tmp_path, until="refit-curves")
    fits = query(tmp_path, "FROM curve_fits WHERE in_service ORDER BY turbine_id, role")
    assert fits.role.tolist() == ["current", "reference"] * 2
    assert fits.turbulence_normalized.tolist() == [True, True, False, False]
    assert fits.turbulence_gain_pct[1] > 30 > 0 > fits.turbulence_gain_pct[3]
    assert fits.rmse_kw[0] < 0.7 * fits.rmse_kw[2]
    sql = "SELECT sqrt(avg(deviation_kw ** 2)) AS kw FROM scada_10min GROUP BY turbine_id"
    followed, plain = query(tmp_path, f"{sql} ORDER BY turbine_id").kw
    assert followed == pytest.approx(0, abs=0.7 * plain)
