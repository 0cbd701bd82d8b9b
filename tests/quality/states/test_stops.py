import numpy as np
import pytest

from support.states import DAY, all_flagged, blow, classified, healthy, states


def test_a_healthy_turbine_is_normal_or_idle():
    result = classified(healthy(60))
    assert result["state"].isin(["normal", "idle"]).mean() > 0.999
    assert states(result, result["wind"] < 2.5) == {"idle"}


def test_a_stop_takes_in_the_partial_intervals_at_its_ends():
    frame = healthy()
    rows = blow(frame, 300, 30, 9, spread=0.2)
    frame.loc[310:319, "power"] = -5.0
    frame.loc[[309, 320], "power"] *= 0.4
    result = classified(frame)
    assert states(result, rows[9:21]) == {"stopped"}
    assert states(result, [308, 321]) == {"normal"}
    assert all_flagged(result, [309, 320], "partial_stop")
    assert result.loc[rows, "downtime"].sum() == pytest.approx(10 + 2 * 0.6, abs=0.1)


def test_feathered_blades_reveal_a_stop_within_one_interval():
    frame = healthy()
    blow(frame, 300, 30, 9)
    frame.loc[315, ["power", "pitch"]] = [400.0, 45.0]
    assert classified(frame).loc[315, "state"] == "stopped"
    assert classified(frame.drop(columns="pitch")).loc[315, "state"] == "outlier"


def test_waiting_to_restart_after_a_storm_is_a_stop_but_not_downtime():
    frame = healthy()
    blow(frame, 290, 10, 22)
    storm, easing, overdue = (
        blow(frame, 300, 6, 28),
        blow(frame, 306, 9, 22),
        blow(frame, 315, 9, 14),
    )
    frame.loc[300:323, "power"] = -8.0
    result = classified(frame)
    assert states(result, storm) == {"idle"}
    assert states(result, easing.append(overdue)) == {"stopped"}
    assert all_flagged(result, easing, "cut_out_hysteresis")
    assert result.loc[300:323, "downtime"].tolist() == [0] * 18 + [1] * 6


def test_a_storm_does_not_excuse_a_turbine_that_was_broken_before_and_after():
    frame = healthy()
    for first, wind in ((290, 12), (300, 28), (310, 22), (320, 12)):
        blow(frame, first, 10, wind)
    frame.loc[290:329, "power"] = -8.0
    assert classified(frame).loc[290:329, "downtime"].sum() == 40


def test_a_calm_within_a_long_stop_is_idle_but_counts_as_downtime():
    frame = healthy()
    blow(frame, DAY, 100, 8)
    calm = blow(frame, DAY + 40, 20, 1.5, spread=0.3)
    frame.loc[DAY + 10 : DAY + 89, "power"] = -5.0
    result = classified(frame)
    assert states(result, calm) == {"idle"}
    assert result.loc[DAY : DAY + 99, "downtime"].sum() == 80


def test_a_calm_between_two_logged_stops_is_no_downtime():
    frame, cover = healthy(), np.zeros(20 * DAY)
    blow(frame, DAY, 60, 1.5, spread=0.3)
    cover[DAY + 10 : DAY + 20] = cover[DAY + 40 : DAY + 50] = 1
    assert classified(frame, logged={"stopped": cover}).downtime[DAY : DAY + 60].sum() == 20


def test_a_logged_stop_holds_in_a_calm_and_for_its_share_of_an_interval():
    frame, cover = healthy(), np.zeros(20 * DAY)
    calm, windy = blow(frame, 300, 6, 1.5, spread=0.3), blow(frame, 400, 20, 9)
    frame.loc[410, "power"] *= 0.8
    cover[calm], cover[410], cover[windy[:3]] = 1, 0.2, 1
    result = classified(frame, logged={"stopped": cover})
    assert states(result, [*calm, 410]) == {"stopped"}
    assert result.loc[410, "downtime"] == 0.2
    assert states(result, windy[:3]) == {"normal"}, "full power outweighs the log"


def test_a_stop_with_a_dead_anemometer_is_classified_by_the_neighbours_wind():
    frame = healthy()
    rows = blow(frame, 300, 20, 9)
    true = frame["wind"].to_numpy().copy()
    frame.loc[rows, ["wind", "power"]] = [np.nan, -5.0]
    others = {("neighbours", "a"): true, ("neighbours", "b"): true, ("neighbours", "c"): 3 * true}
    result = classified(frame, other_winds=others)
    assert states(result, rows) == {"stopped"}
    np.testing.assert_allclose(result.loc[rows, "wind_used"], true[rows])
    assert states(classified(frame), rows) == {"sensor_fault"}


def test_an_alarm_that_is_never_closed_does_not_hide_a_running_turbine():
    frame = healthy()
    blow(frame, 0, 12, 8)
    result = classified(frame, logged={"stopped": np.ones(len(frame))})
    assert result["state"].equals(classified(frame)["state"])


def test_a_stop_logged_as_environment_is_not_downtime():
    frame, cover = healthy(), np.zeros(20 * DAY)
    windy, calm = blow(frame, 300, 12, 9), blow(frame, 312, 12, 1.5, spread=0.3)
    frame.loc[windy, "power"], cover[300:324] = -5.0, 1
    result = classified(frame, logged={"environment": cover})
    assert (states(result, windy), states(result, calm)) == ({"stopped"}, {"idle"})
    assert result["downtime"].sum() == 0
