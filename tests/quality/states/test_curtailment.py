import numpy as np
import pytest

from support import RATED_KW, true_power
from support.states import DAY, SPEC, all_flagged, blow, classified, healthy, learn, states
from windledger.quality.states.envelope import WINDS


def capped(frame, level, noise=0.0, share=0.5):
    """Cap a share of the six-hour blocks."""
    random = np.random.default_rng(0)
    active = np.repeat(random.random(len(frame) // 36) < share, 36)
    limit = np.where(active, RATED_KW * random.normal(level, noise, len(frame)), np.inf)
    return frame.assign(power=np.minimum(frame["power"], limit)).drop(columns="pitch")


@pytest.mark.parametrize("noise", [0, 0.005])
@pytest.mark.parametrize("level", [0.1, 0.25, 0.5, 0.8, 0.92])
def test_caps_in_the_reference_period_are_found_from_wind_and_power(level, noise):
    free = healthy(90)
    frame = capped(free, level, noise)
    envelope = learn(frame)
    curtailed = classified(frame, envelope)["state"] == "curtailed"
    lost = free["power"] - frame["power"]
    assert curtailed[lost > 0.05 * RATED_KW].mean() > 0.95
    assert curtailed[(lost == 0) & (free["power"] > 20)].mean() < 0.03
    assert np.abs(envelope.centre - true_power(WINDS) / RATED_KW).max() < 0.02


def test_a_cap_that_is_never_lifted_is_not_taken_for_the_curve():
    free = healthy(60)
    frame = capped(free, 0.6, 0.002, share=1)
    result = classified(frame, learn(frame))
    assert (result["state"][free["power"] > 0.7 * RATED_KW] == "curtailed").mean() > 0.98


def test_a_limit_that_moves_between_plateaus_is_derating():
    frame = healthy().drop(columns="pitch")
    rows = blow(frame, 300, 36, 11)
    frame.loc[rows, "power"] = [*[600] * 12, *(950 + 150 * (-1) ** np.arange(12)), *[500] * 12]
    result = classified(frame)
    assert states(result, rows) == {"curtailed"}
    assert all_flagged(result, rows[13:23], "derated")


def test_a_lasting_shortfall_without_evidence_is_unexplained_and_trains_no_curve():
    frame = healthy().drop(columns=["pitch", "temperature"])
    rows = blow(frame, 2 * DAY, 2 * DAY, 10, spread=1)
    slowed = 0.82 - 0.25 * np.sin(np.linspace(0, np.pi, len(rows)))
    frame.loc[rows, "power"] = true_power(frame.loc[rows, "wind"] * slowed)
    result = classified(frame)
    assert states(result, rows) == {"outlier"}
    assert all_flagged(result, rows, "sustained_shortfall")
    assert np.abs(learn(frame).centre - true_power(WINDS) / RATED_KW).max() < 0.03


def test_pitch_reveals_a_reduction_too_small_for_power_alone():
    frame = healthy()
    rows = blow(frame, 300, 12, 10)
    frame.loc[rows, "power"] = 0.88 * true_power(frame.loc[rows, "wind"])
    frame.loc[rows, "pitch"] = 7.0
    assert states(classified(frame), rows) == {"curtailed"}
    assert states(classified(frame.drop(columns="pitch")), rows) == {"normal"}


def test_a_setpoint_counts_where_it_binds_even_at_zero():
    frame, setpoint = healthy(), np.ones(20 * DAY)
    weak, strong = blow(frame, 300, 6, 6), blow(frame, 306, 6, 11)
    setpoint[300:307], setpoint[310:312] = 0.7, 0
    frame["power"] = np.minimum(frame["power"], setpoint * RATED_KW)
    result = classified(frame, setpoint=setpoint)
    assert states(result, weak) == {"normal"}
    assert states(result, strong[[0, 4, 5]]) == {"curtailed"}


@pytest.mark.parametrize("kind", ["follows the power", "always zero"])
def test_a_setpoint_that_limits_nothing_is_ignored(kind):
    frame = healthy()
    stop = blow(frame, 600, 12, 9)
    frame.loc[stop, "power"] = -5.0
    following = true_power(frame["wind"]) / RATED_KW
    result = classified(frame, setpoint=following * (kind == "follows the power"))
    assert (result["state"] == "curtailed").mean() < 0.01
    assert states(result, stop) == {"stopped"}


@pytest.mark.parametrize("temperature", [15, -8])
@pytest.mark.parametrize(
    ("signal", "factor"), [("power", 0.95), ("power", 0.9), ("wind", 1.05), ("wind", 0.95)]
)
def test_a_uniformly_low_turbine_or_a_drifting_anemometer_stays_normal(signal, factor, temperature):
    frame = healthy(60)
    frame["temperature"] += temperature - 14
    frame.loc[10 * DAY :, signal] *= factor
    later = classified(frame).loc[(16 if temperature < 0 else 10) * DAY :]
    assert (later.loc[later["power"] > 100, "state"] == "normal").mean() > 0.97


def test_a_lasting_large_loss_at_partial_load_is_performance_not_derating():
    frame = healthy(40)
    frame.loc[10 * DAY :, "power"] = true_power(frame.loc[10 * DAY :, "wind"] / 1.13)
    later = classified(frame.drop(columns="pitch")).loc[13 * DAY :]
    assert (later.loc[later["power"] > 100, "state"] == "normal").mean() > 0.97


def test_the_falling_curve_of_a_stall_regulated_turbine_is_not_curtailment():
    frame, spec = (
        healthy(120).drop(columns="pitch"),
        SPEC.model_copy(update={"regulation": "stall"}),
    )
    density = 1.225 + 0.08 * np.sin(frame.index.to_numpy() / 700)
    frame["power"] *= np.interp(frame["wind"], [13, 20], [1, 0.8]) * density / 1.225
    envelope = learn(frame, spec, density=density)
    result = classified(frame, envelope, spec=spec, density=density)
    assert (result.loc[frame["wind"] > 12, "state"] == "normal").mean() > 0.98


def test_the_envelope_is_narrow_where_the_scatter_is():
    frame = healthy()
    blow(frame, 300, 20, 8, spread=0.1), blow(frame, 400, 20, 4, spread=0.1)
    frame.loc[[310, 410], "power"] += 150
    assert classified(frame).loc[[310, 410], "state"].tolist() == ["normal", "outlier"]


def test_no_state_depends_on_a_later_day():
    frame = capped(healthy(30), 0.5, 0.005)
    frame["temperature"] -= 14
    frame.loc[np.isin(frame.index % DAY, [0, 1, 2, 60, 61]), "power"] = -5.0
    frame.loc[(frame.index + 3) % (5 * DAY) < 40, "wind"] = 6.31
    frame.loc[(frame.index + 2) % (4 * DAY) < 30, "power"] *= 0.5
    whole = classified(frame)
    for day in range(1, 30):
        assert classified(frame[: day * DAY]).equals(whole[: day * DAY]), day


def test_a_standing_order_leaves_the_records_normal_that_it_cannot_reach():
    frame = healthy()
    weak, strong = blow(frame, DAY, 72, 5), blow(frame, DAY + 72, 72, 12)
    frame["power"] = frame["power"].clip(upper=1500)
    result = classified(frame, logged={"curtailed": np.ones(len(frame))})
    assert (result.loc[weak, "state"] == "normal").mean() > 0.9
    assert states(result, strong) == {"curtailed"}
