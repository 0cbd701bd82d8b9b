"""`windledger uplift` and the table `uplift`, on a plant in which T1 gains 4 % on 10 February."""

import json
import shutil

import pytest
from typer.testing import CliRunner

from support import plant_config, query, run, synthetic_scada, write_config, write_scada
from windledger.cli import app
from windledger.errors import UsageError

CHANGED = "2021-02-10"


def records():
    frame = synthetic_scada(days=91, turbines=("T1", "T2", "T3", "T4"))
    frame.loc[(frame.turbine == "T1") & (frame.time >= CHANGED), "power"] *= 1.04
    return frame


def project(folder, frame, until="find-direction-offsets", **keys):
    write_scada(folder, frame)
    write_config(folder, plant_config(frame, **keys))
    run(folder, until)
    return folder


@pytest.fixture(scope="module")
def plant(tmp_path_factory):
    return project(tmp_path_factory.mktemp("uplift"), records())


def uplift(folder, *turbines, changed=CHANGED, output="json"):
    words = [word for name in turbines for word in ("--turbine", name)]
    words += ["--changed", changed, "--format", output, "-c", str(folder)]
    done = CliRunner().invoke(app, ["uplift", *words], catch_exceptions=False)
    return done.exit_code, json.loads(done.stdout) if output == "json" else done.stdout


def test_a_gain_is_found_with_its_interval_placebos_and_picture(plant):
    code, (gained, same) = uplift(plant, "T1", "T2")
    assert (code, gained["turbine_id"], gained["comparators"]) == (0, "T1", "T3, T4")
    assert gained["uplift_pct"] == pytest.approx(4, abs=0.6)
    assert 0 < gained["low_pct"] < 4 < gained["high_pct"] and gained["placebo_passed"]
    assert same["low_pct"] < 0 < same["high_pct"]
    assert next(plant.glob("uplift/*/T1-*.png")).read_bytes().startswith(b"\x89PNG")
    assert "T1, changed on 2021-02-10: a gain" in uplift(plant, "T1", output="table")[1]


def test_the_changed_turbines_anemometer_makes_no_difference(plant, tmp_path):
    frame = records()
    frame.loc[(frame.turbine == "T1") & (frame.time >= CHANGED), "wind"] *= 1.12
    assert uplift(project(tmp_path, frame), "T1") == uplift(plant, "T1")


def test_a_comparator_that_changed_is_found_and_left_out(plant):
    _, (row,) = uplift(plant, "T2")
    assert row["comparators"] == "T3, T4" and "T1 seems to have changed too" in row["message"]
    assert row["uplift_pct"] == pytest.approx(0, abs=0.6)


@pytest.mark.parametrize(
    ("turbines", "changed", "reason"),
    [
        (("T1", "T2", "T3", "T4"), CHANGED, "No turbine near it is unchanged"),
        (("T1",), "2021-03-25", "An estimate needs 150 hours on 21 days"),
        (("T1",), "2022-01-01", "no records after"),
    ],
)
def test_it_says_why_it_cannot_tell(plant, turbines, changed, reason):
    code, rows = uplift(plant, *turbines, changed=changed)
    assert code == 1 and all(row["uplift_pct"] is None and reason in row["message"] for row in rows)


def test_an_unknown_turbine_is_refused(plant):
    with pytest.raises(UsageError, match="unknown turbine 'T9'"):
        uplift(plant, "T9")


def test_a_restart_of_the_reference_gets_its_estimate(plant, tmp_path):
    restart = {"restarts": [{"turbine": "T1", "start": CHANGED}]}
    folder = shutil.copytree(plant, tmp_path / "copy")
    write_config(folder, plant_config(records(), reference=restart))
    run(folder, "estimate-uplift")
    (row,) = query(folder, "FROM uplift").itertuples()
    assert row.uplift_pct == pytest.approx(4, abs=0.6) and str(row.last_day.date()) == "2021-03-31"
