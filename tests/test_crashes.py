import pytest

from benchmarks.crashes import CrashScenario, finish_run, start_run
from support import run, synthetic_scada, write_project, write_scada

pytestmark = pytest.mark.xdist_group("crashes")


@pytest.fixture(scope="module")
def scenario(tmp_path_factory):
    """A published plant, with new days, a correction and a grown file waiting in its inbox."""
    folder = tmp_path_factory.mktemp("crashes") / "project"
    frame = synthetic_scada(days=45, start="2021-01-10")
    write_project(folder, frame[:8000], reference={"end": "2021-01-31"})
    run(folder)
    write_scada(folder, frame[:12000])
    write_scada(folder, frame[11000:], "later.csv")
    write_scada(folder, frame[100:400].assign(power=lambda rows: rows.power + 1), "fix.csv")
    scenario = CrashScenario(folder)
    assert scenario.new["scada_10min"][0] == len(frame) and scenario.new["rejected_rows"][0] == 300
    return scenario


def test_a_killed_run_leaves_whole_tables_and_the_next_one_heals(scenario):
    counts = scenario.kill(5)
    assert counts["old"] + counts["new"] == counts["healed"] == 5


@pytest.mark.parametrize("largest_file", [20_000, 1_000_000])
def test_a_full_disk_leaves_the_old_tables_and_the_next_run_heals(scenario, largest_file):
    scenario.reset()
    assert finish_run(scenario.folder, largest_file) == 1
    assert scenario.readers_see() == "old"
    assert scenario.heals()


def test_two_runs_at_once_end_as_one_would(scenario):
    scenario.reset()
    runs = [start_run(scenario.folder) for _ in range(2)]
    for process in runs:
        process.join()
    assert [process.exitcode for process in runs] == [0, 0]
    assert scenario.readers_see() == "new"
