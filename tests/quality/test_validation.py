import numpy as np
import pyarrow as pa
import pytest

from support import RATED_KW, true_power
from support.exports import make_plant
from windledger.quality.validation import FileProfiler, quarantine_reason, validate
from windledger.readers.assets import read_turbines
from windledger.readers.batch import Batch

WIND = np.linspace(4.5, 20, 100)


@pytest.fixture
def profile(tmp_path):
    turbines = {turbine.id: turbine for turbine in read_turbines(make_plant(), tmp_path)}

    def of(*batches):
        profiler = FileProfiler(turbines)
        for power, wind in batches:
            columns = {"turbine_id": ["T1"] * len(wind), "power_kw": power, "wind_speed_ms": wind}
            columns["ts"] = pa.array(np.arange(len(wind)) * 600_000_000, pa.timestamp("us", "UTC"))
            profiler.add(Batch(pa.table(columns), len(wind)))
        return profiler.profile()

    return of


def test_a_repeated_sentinel_counts_once_towards_quarantine(profile):
    found = profile((np.r_[np.arange(9.0), np.full(91, -9999)], WIND))
    assert found["power_impossible_pct"] == pytest.approx(91)
    assert found["power_beyond_rating_pct"] == pytest.approx(10)


def test_early_and_late_batches_of_a_large_file_weigh_alike(profile):
    wind = np.full(50_000, 8.0)
    found = profile((wind * np.nan, wind), *[(wind * 100, wind)] * 3)
    assert found["power_missing_pct"] == pytest.approx(25, abs=0.1)


def test_five_records_are_not_checked_on_their_values(profile):
    assert profile((true_power(WIND[:5]) * 1000, WIND[:5])) == {"readable": 1, "records": 5}


def test_wrong_units_are_quarantined_and_a_stop_is_not(profile):
    noise = np.random.default_rng(0).uniform(0, 1, len(WIND))
    files = {
        "kW": (true_power(WIND), WIND),
        "stopped": (noise, WIND),
        "W": (true_power(WIND) * 1000, WIND),
        "MW": (true_power(WIND) / 1000, WIND),
        "MW at rated": ((RATED_KW + noise) / 1000, WIND + 8),
    }
    results = validate([profile(file) for file in files.values()])
    reasons = dict(zip(files, map(quarantine_reason, results), strict=True))
    assert reasons["kW"] is reasons["stopped"] is None
    assert "power: W" in reasons["W"]
    assert "power: MW" in reasons["MW"] and "power: MW" in reasons["MW at rated"]


def test_a_counter_beyond_the_rating_is_named_and_not_taken_for_watts(profile):
    wind = np.random.default_rng(0).permutation(WIND)
    (results,) = validate([profile((5e6 + true_power(wind).cumsum() / 6, wind))])
    assert "`energy_counter`" in quarantine_reason(results)


def test_tags_that_follow_each_other_through_a_large_file_are_seen_to_conflict(profile):
    wind = np.resize(WIND, 60_000)
    found = profile(*[(wind * tag, wind) for tag in (1, 2, 3)])
    assert found["conflicting_records_pct"] == pytest.approx(200 / 3)
    assert "`tags`" in quarantine_reason(validate([found])[0])


def test_rows_that_repeat_exactly_do_not_conflict(profile):
    assert profile(*[(true_power(WIND), WIND)] * 3)["conflicting_records_pct"] == 0
