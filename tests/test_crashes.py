"""Samples of `make bench-endurance`."""

import pytest

from benchmarks.crashes import start_run
from benchmarks.endurance import injection, month

pytestmark = pytest.mark.xdist_group("crashes")


@pytest.fixture(scope="module")
def scenario(tmp_path_factory):
    scenario = injection.waiting_run(tmp_path_factory.mktemp("crashes") / "project")
    assert scenario.new["scada_10min"][0] == 3 * 20 * 144
    assert scenario.new["rejected_rows"][0] == 8 + 3 * 31
    return scenario


def test_a_failed_or_killed_write_leaves_whole_tables_and_the_next_run_heals(scenario):
    assert injection.sweep(scenario, first=30, every=70) == []


def test_two_runs_at_once_end_as_one_would(scenario):
    scenario.reset()
    runs = [start_run(scenario.folder) for _ in range(2)]
    for process in runs:
        process.join()
    assert [process.exitcode for process in runs] == [0, 0]
    assert scenario.readers_see() == "new"


def test_a_day_of_mishaps_gives_a_backfills_tables_and_each_notice_once(tmp_path):
    assert month.simulate(tmp_path / "project", days=0.625, run_minutes=180) == []
