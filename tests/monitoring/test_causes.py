from datetime import date

import numpy as np
import pytest

from windledger.monitoring.losses.causes import CAUSES, daily_causes, record_causes
from windledger.quality.days import Days, GridPeriod
from windledger.quality.records import TurbineRecords
from windledger.quality.states.flags import Flag, State
from windledger.schemas.config.plant import TurbineType
from windledger.schemas.tables.losses import BASES


@pytest.mark.parametrize(
    ("state", "flags", "downtime", "log", "cause", "basis"),
    [
        (State.STOPPED, Flag.STOPPED, 1, None, "stopped", "inferred"),
        (State.STOPPED, Flag.CUT_OUT_HYSTERESIS, 1, "stopped", "stopped", "logged"),
        (State.STOPPED, Flag.CUT_OUT_HYSTERESIS, 0, None, "high_wind", "inferred"),
        (State.STOPPED, Flag.STOPPED, 0, "environment", "environment", "logged"),
        (State.CURTAILED, Flag.CAPPED, 0, None, "curtailed", "inferred"),
        (State.CURTAILED, Flag.SETPOINT, 0, None, "curtailed", "logged"),
        (State.CURTAILED, Flag.HOUR_PATTERN, 0, "curtailed", "curtailed", "logged"),
        (State.CURTAILED, Flag.HOUR_PATTERN, 0, None, "curtailed_by_hour", "inferred"),
        (State.CURTAILED, Flag.SECTOR_PATTERN, 0, None, "curtailed_by_sector", "inferred"),
        (State.ICING, Flag.ICED_BLADES, 0, "stopped", "icing", "inferred"),
        (State.ICING, Flag.STATUS, 0, "icing", "icing", "logged"),
        (State.OUTLIER, Flag.SUSTAINED_SHORTFALL, 0, None, "unexplained", "inferred"),
    ],
)
def test_a_record_names_its_cause_and_whether_a_log_shows_it(
    state, flags, downtime, log, cause, basis
):
    one, bits = np.ones(1), np.array([flags], np.uint64)
    spec, logged = TurbineType(rated_power_kw=2000), {log: one} if log else {}
    records = TurbineRecords(spec, Days([1]), bits, 0 * one, one, one, one, logged=logged)
    found = record_causes(records, np.array([state], np.int8), bits, downtime * one)
    assert (CAUSES[found["cause"][0]], BASES[found["basis"][0]]) == (cause, basis)


def test_a_surplus_under_ice_and_the_wind_that_a_waiting_turbine_misses_are_unexplained():
    period = GridPeriod(date(2021, 1, 1), date(2021, 1, 2), "UTC")
    cause, basis = np.full((2, 288), -1, np.int8)
    power, shortfall = np.full((2, 288), np.nan)
    cause[:3] = [CAUSES.index(name) for name in ("stopped", "icing", "standstill_consumption")]
    basis[:3] = BASES.index("inferred")
    power[:4], shortfall[:4] = [0, 660, -6, 570], [600, -60, 18, 30]
    rows = daily_causes(cause, basis, power, shortfall, period)
    assert set(rows["day"].tolist()) == {period.first}
    assert dict(zip(rows["cause"], rows["loss_kwh"], strict=True)) == pytest.approx(
        {"stopped": 100, "standstill_consumption": 1, "unexplained": -10 + 2 + 5}
    )
