import pytest

from support.alerts import DAILY_KWH, SimulatedResiduals, day_of


def subjects(alerts):
    return sorted((alert.turbine_id or "plant", alert.kind) for alert in alerts)


def test_healthy_turbines_raise_under_one_alert_in_five_turbine_years():
    assert len(SimulatedResiduals(turbines=30, days=365).detect().alerts) <= 6


@pytest.mark.parametrize("seed", range(4))
def test_a_loss_is_raised_once_dated_and_sized(seed):
    (alert,) = SimulatedResiduals(seed=seed).lose(seed, 5, first=20).detect().alerts
    assert (alert.turbine_id, alert.kind, alert.cleared_on) == (
        f"T{seed}",
        "underperformance",
        None,
    )
    assert 20 < day_of(alert.raised_on) <= 40
    assert day_of(alert.started_on) == pytest.approx(20, abs=4)
    assert alert.size_pct == pytest.approx(-5, abs=1.2)
    assert alert.lost_energy_kwh == pytest.approx(0.05 * DAILY_KWH * 70, rel=0.25)


@pytest.mark.parametrize("pct", [5, -5])
def test_an_anemometer_error_is_drift_and_costs_no_energy(pct):
    (alert,) = SimulatedResiduals().misread(1, pct, first=20).detect().alerts
    assert (alert.turbine_id, alert.kind, alert.lost_energy_kwh) == ("T1", "anemometer_drift", 0)
    assert alert.size_pct == pytest.approx(pct, abs=0.5)
    assert f"% {'high' if pct > 0 else 'low'} since" in alert.message


def test_a_gain_of_power_is_no_alert():
    assert SimulatedResiduals().lose(2, -12, first=20).detect().alerts == []


def test_a_lasting_loss_is_not_absorbed():
    (alert,) = SimulatedResiduals(days=400).lose(0, 5, first=10).detect().alerts
    assert alert.cleared_on is None
    assert alert.size_pct == pytest.approx(-5, abs=1.2)


def test_a_repair_clears_the_alert_and_a_relapse_is_a_new_one():
    fleet = SimulatedResiduals(days=150).lose(3, 8, first=10, last=59).lose(3, 8, first=110)
    first, second = fleet.detect().alerts
    assert 60 < day_of(first.cleared_on) <= 75
    assert first.size_pct == pytest.approx(-8, abs=1.2)
    assert first.lost_energy_kwh == pytest.approx(0.08 * DAILY_KWH * 50, rel=0.2)
    assert day_of(second.started_on) == pytest.approx(110, abs=3)
    assert first.alert_id != second.alert_id


def test_a_partial_repair_leaves_the_alert_open_at_its_new_size():
    (alert,) = (
        SimulatedResiduals(days=120)
        .lose(0, 5, first=10)
        .lose(0, 12, first=10, last=50)
        .detect()
        .alerts
    )
    assert alert.cleared_on is None
    assert alert.size_pct == pytest.approx(-5, abs=1.2)


def test_a_large_loss_on_top_of_a_small_one_is_raised_too():
    fleet = SimulatedResiduals(turbines=1, days=200).lose(0, 7, first=10)
    small, large = fleet.lose(0, 16, first=90, last=149).detect().alerts
    assert (small.kind, large.kind, small.cleared_on) == (*["underperformance"] * 2, None)
    assert 90 < day_of(large.raised_on) < 105
    assert 150 < day_of(large.cleared_on) < 165
    assert large.size_pct == pytest.approx(-16, abs=3)


def test_a_slow_decline_is_one_alert():
    (alert,) = SimulatedResiduals(days=365).lose(1, 6, first=0, ramp=365).detect().alerts
    assert (alert.turbine_id, alert.kind, alert.cleared_on) == ("T1", "underperformance", None)
    assert day_of(alert.raised_on) < 270


def test_a_slow_anemometer_drift_ends_up_as_drift_with_no_loss_booked():
    alerts = SimulatedResiduals(days=200).misread(2, 5, first=0, ramp=180).detect().alerts
    assert subjects(a for a in alerts if not a.cleared_on) == [("T2", "anemometer_drift")]
    assert sum(alert.lost_energy_kwh for alert in alerts) == 0


def test_a_loss_is_found_behind_a_drift_and_outlasts_its_repair():
    fleet = SimulatedResiduals(days=160).misread(0, 5, first=5, last=119).lose(0, 8, first=60)
    drift, loss = fleet.detect().alerts
    assert (drift.kind, loss.kind) == ("anemometer_drift", "underperformance")
    assert 120 < day_of(drift.cleared_on) < 130
    assert loss.cleared_on is None
    assert loss.size_pct == pytest.approx(-8, abs=1.5)


def test_a_loss_is_found_beside_a_stopped_and_a_misreading_neighbour():
    fleet = (
        SimulatedResiduals(turbines=5)
        .stop(1, first=0)
        .misread(3, -5, first=15)
        .lose(2, 6, first=20)
    )
    assert subjects(fleet.detect().alerts) == [
        ("T2", "underperformance"),
        ("T3", "anemometer_drift"),
    ]


def test_two_wild_days_are_no_alert():
    assert SimulatedResiduals().lose(0, 30, first=20, last=21).detect().alerts == []


def test_a_loss_on_every_turbine_is_one_alert_for_the_plant():
    (alert,) = SimulatedResiduals(turbines=12).lose(slice(None), 8, first=20).detect().alerts
    assert (alert.turbine_id, alert.kind) == (None, "underperformance")
    assert alert.lost_energy_kwh == pytest.approx(12 * 0.08 * DAILY_KWH * 70, rel=0.25)


def test_a_single_turbine_is_judged_by_the_weather_and_says_so():
    (alert,) = SimulatedResiduals(turbines=1).lose(0, 10, first=20).detect().alerts
    assert (alert.turbine_id, alert.kind) == ("T0", "underperformance")
    assert "check the anemometer first" in alert.message


@pytest.mark.parametrize(
    ("fault", "pct", "kind"),
    [("lose", 8, "underperformance"), *(("misread", pct, "anemometer_drift") for pct in (5, -5))],
)
def test_of_two_turbines_only_the_faulty_one_is_blamed(fault, pct, kind):
    fleet = getattr(SimulatedResiduals(turbines=2), fault)(1, pct, first=20)
    assert subjects(fleet.detect().alerts) == [("T1", kind)]


def test_higher_sensitivity_raises_sooner():
    fleet = SimulatedResiduals().lose(0, 4, first=20)
    raised = [
        next(a.raised_on for a in fleet.detect(sensitivity=level).alerts if a.turbine_id == "T0")
        for level in ("high", "medium", "low")
    ]
    assert raised == sorted(raised)
    assert raised[0] < raised[-1]


def test_faults_under_the_minimum_sizes_are_left_alone():
    fleet = SimulatedResiduals(turbines=8).lose(0, 5, first=20).misread(7, 4, first=20)
    assert fleet.detect(min_loss_pct=10, min_drift_pct=6).alerts == []


def test_the_end_of_a_lone_turbines_good_season_is_no_loss():
    fleet = SimulatedResiduals(turbines=1).lose(0, -7, first=-200, last=-1)
    assert fleet.detect().alerts == []


def test_a_drop_that_may_be_a_drift_too_small_to_raise_is_raised_as_a_loss_in_three_weeks():
    fleet = SimulatedResiduals(days=50)
    fleet.curve[:] = fleet.power[:] = 0
    fleet.lose(0, 5, first=20).power[0] /= 10
    (alert,) = fleet.detect().alerts
    assert (alert.turbine_id, alert.kind, day_of(alert.raised_on)) == ("T0", "underperformance", 40)
