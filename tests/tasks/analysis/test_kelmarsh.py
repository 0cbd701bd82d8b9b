"""A real Greenbyte log, with the config that `init` drafts."""

import pytest

from support import command, query, run

# The sums of the log's 62 rows with the status `Stop`.
LOGGED_H = {
    "technical_standby": 3.92,
    "out_of_environmental_specification": 62.87,
    "requested_shutdown": 7.20,
    "out_of_electrical_specification": 0.36,
    "scheduled_maintenance": 19.74,
    "forced_outage": 18.17,
}


def test_the_hours_are_the_logs_and_ice_is_booked_as_ice(shared_data, tmp_path):
    files = (shared_data / f"kelmarsh/{name}.csv.gz" for name in ("scada", "status"))
    assert command("init", tmp_path, *files, "--timezone", "UTC").returncode == 0
    run(tmp_path, "list-stops")
    sql = "SELECT iec_category, sum(hours) FROM time_categories_monthly GROUP BY ALL"
    hours = dict(query(tmp_path, sql).to_numpy())
    assert {name: hours[name] for name in LOGGED_H} == pytest.approx(LOGGED_H, abs=0.01)
    assert sum(hours.values()) == pytest.approx(4344)
    ice = query(tmp_path, "FROM stops WHERE message LIKE 'Icing%'")
    assert set(ice.category) == {"icing"}
    assert ice.loss_icing_kwh.sum() > 0.98 * ice.lost_energy_kwh.sum()
    # The calm between two manual stops on 6 and 7 March is no downtime.
    sql = "SELECT downtime_hours FROM deviation_daily WHERE day = '2021-03-06'"
    assert query(tmp_path, sql).iloc[0, 0] == pytest.approx(8.0, abs=0.2)
