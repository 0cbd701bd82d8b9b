from datetime import timedelta

from support import context_of, run, synthetic_scada, utc, write_project, write_scada
from windledger.schemas.tables.measurements import SCADA


def test_a_period_keeps_its_digest_when_other_hours_change(tmp_path):
    frame = synthetic_scada(days=2)
    write_project(tmp_path, frame)
    run(tmp_path, until="merge")
    measurements, noon = context_of(tmp_path).measurements, utc("2021-01-01 12:00")
    periods = [(None, noon), (noon, noon + timedelta(hours=1)), (noon + timedelta(hours=1), None)]
    before = [measurements.digest(SCADA, *period) for period in periods]
    write_scada(tmp_path, frame[frame.time == noon].assign(power=1.5), "fix.csv")
    run(tmp_path, until="merge")
    after = [measurements.digest(SCADA, *period) for period in periods]
    assert [a == b for a, b in zip(before, after, strict=True)] == [True, False, True]
