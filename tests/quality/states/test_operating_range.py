import numpy as np
import pytest

from support import RATED_KW, true_power
from support.states import DAY, SPEC, all_flagged, blow, classified, healthy, learn, states
from windledger.quality.states.reference import first_guess


def light_wind(start_ms):
    """A turbine that runs down to 1.8 m/s, and starts after 20 minutes above a higher wind."""
    frame = healthy(40).drop(columns="pitch")
    frame["wind"] *= 0.6
    wind, running = frame["wind"].to_numpy(), np.ones(len(frame), bool)
    for at in range(1, len(frame)):
        running[at] = wind[at] > 1.8 if running[at - 1] else wind[at - 1 : at + 1].min() > start_ms
    return frame.assign(power=np.where(running, true_power(wind + 1.7), -8.0))


@pytest.mark.parametrize("start_ms", [2.5, 4.0])
def test_waiting_for_the_start_up_wind_is_no_downtime_but_a_failure_to_start_is(start_ms):
    frame, spec = light_wind(start_ms), SPEC.model_copy(update={"cut_in_ms": None})
    envelope = learn(frame, spec)
    assert start_ms < envelope.winds.start_ms < start_ms + 1
    assert classified(frame, envelope, spec=spec)["downtime"].mean() < 0.001
    calm, breeze = blow(frame, 300, 12, 1, spread=0.2), blow(frame, 312, 24, 5.5, spread=0.2)
    frame.loc[calm.append(breeze), "power"] = -8.0
    assert states(classified(frame, envelope, spec=spec), breeze[2:]) == {"stopped"}


def storms(power_at, days=(3, 8, 14)):
    frame = healthy()
    rows = frame.index[np.isin(frame.index // DAY, days)]
    random = np.random.default_rng(0)
    wind = 22 + 8 * np.sin(np.arange(len(rows)) / 23) + random.normal(0, 0.4, len(rows))
    frame.loc[rows, "wind"], frame.loc[rows, "pitch"] = wind, 3 * (wind - 12.5)
    frame.loc[rows, "power"] = power_at(wind) + random.normal(0, 3, len(rows))
    return frame, rows


def ramp(wind):
    return np.interp(wind, [21, 31], [RATED_KW, 0.25 * RATED_KW])


def test_a_storm_ramp_is_learned_from_the_records_alone():
    frame, rows = storms(ramp)
    envelope = learn(frame)
    assert envelope.winds.ramp.at(np.array([20, 26])) == pytest.approx([1, 0.625], abs=0.02)
    assert states(classified(frame, envelope), rows) == {"normal"}


def test_a_ramp_that_was_never_seen_is_neither_curtailment_nor_downtime():
    frame, rows = storms(ramp)
    result, shed = classified(frame), rows[frame.loc[rows, "wind"] > 24]
    assert states(result, rows) == {"normal", "outlier"}
    assert all_flagged(result, shed, "high_wind")


def test_a_cap_during_every_storm_is_no_ramp():
    frame, rows = storms(lambda wind: 0 * wind + 1200)
    envelope = learn(frame)
    assert envelope.winds.ramp is None
    assert (classified(frame, envelope).loc[rows, "state"] == "curtailed").mean() > 0.98


def test_full_power_above_the_configured_cut_out_is_normal():
    frame, rows = storms(lambda wind: 0 * wind + RATED_KW)
    assert states(classified(frame), rows) == {"normal"}
    assert learn(frame).winds.cut_out_ms > 30


def test_a_cut_out_below_the_configured_one_is_learned():
    frame, _ = storms(true_power)
    frame.loc[frame["wind"] > 20, "power"] = -8.0
    envelope = learn(frame)
    assert envelope.winds.cut_out_ms == pytest.approx(20, abs=0.3)
    assert classified(frame, envelope)["downtime"].sum() == 0


def test_a_wait_below_the_learned_restart_wind_is_downtime():
    frame = healthy()
    for day in range(2, 8):
        for first, wind in ((-10, 24.5), (0, 28), (10, 23), (20, 21)):
            blow(frame, day * DAY + first, 10, wind, spread=0.1)
        frame.loc[day * DAY : day * DAY + 19, "power"] = -8.0
    envelope = learn(frame)
    assert envelope.winds.restart_ms == pytest.approx(21, abs=0.3)
    late = blow(frame, 7 * DAY + 20, 12, 19.5, spread=0.1)
    frame.loc[late, "power"] = -8.0
    assert classified(frame, envelope)["downtime"].sum() == 12 - 3  # half an hour to start


@pytest.mark.parametrize(
    ("last_points", "cut_out_ms", "ramp_ms"),
    [({20: 2000}, 25, None), ({20: 2000, 21: 0}, 20, None), ({22: 2000, 30: 600, 31: 0}, 30, 22)],
)
def test_the_manufacturer_curve_gives_the_cut_out_and_the_ramp(last_points, cut_out_ms, ramp_ms):
    points = np.array([*({3: 0, 8: 900, 13: 2000} | last_points).items()], float).T
    winds = first_guess(SPEC, {1.225: points}).winds
    assert (winds.cut_out_ms, winds.ramp and winds.ramp.start_ms) == (cut_out_ms, ramp_ms)


@pytest.mark.parametrize("boosted_days", [4, 16])
def test_running_with_or_without_a_boost_is_normal(boosted_days):
    frame = healthy()
    for day in range(20):
        rows = blow(frame, day * DAY, 36, 16)
        frame.loc[rows, "power"] *= 1.12 if day < boosted_days else 1
    assert states(classified(frame, learn(frame)), frame["wind"] > 15) == {"normal"}
