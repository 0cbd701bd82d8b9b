from dataclasses import replace
from datetime import date

from windledger.monitoring.alerts.register import RegisteredAlert, link_episodes


def episode(start, end=None, turbine="T1", signal="power", seen=20):
    """A sensor fault in June, raised on its first day."""
    first = date(2021, 6, start)
    row = {
        "alert_id": "/".join(filter(None, ("p/sensor_fault", signal, str(first), turbine))),
        "turbine_id": turbine,
        "kind": "sensor_fault",
        "started_on": first,
        "raised_on": first,
        "cleared_on": end and date(2021, 6, end),
    }
    row |= dict.fromkeys(("size_pct", "lost_energy_kwh", "message"))
    return RegisteredAlert.detected(row, "turbine_alerts", date(2021, 6, seen))


def test_a_moved_episode_keeps_its_id_and_another_turbine_or_signal_does_not_take_it():
    old, others = episode(5, 9), [episode(4, 9, turbine="T2"), episode(4, 9, signal="pitch")]
    found, left = link_episodes([old], [*others, episode(3, 9)])
    assert {*found} == {replace(episode(3, 9), alert_id=old.alert_id), *others} and not left


def test_a_part_that_splits_off_names_its_origin_but_a_later_episode_does_not():
    old = episode(1)
    found, _ = link_episodes([old], [episode(1, 5), episode(8, 21), episode(23, seen=25)])
    assert [each.continues for each in found] == [None, old.alert_id, None]


def test_of_episodes_that_merge_one_replaces_the_other():
    first, second = episode(1, 5), episode(8)
    (found,), (left,) = link_episodes([first, second], [episode(1)])
    assert (left.alert_id, left.replaced_by) == (second.alert_id, first.alert_id)
    assert found.alert_id == first.alert_id


def test_a_withdrawn_episode_comes_back_under_its_id_but_lends_it_to_no_later_one():
    old = replace(episode(5, 9), withdrawn_on=date(2021, 6, 20))
    (back,), _ = link_episodes([old], [episode(6, 9)])
    (later,), _ = link_episodes([old], [episode(9, 12)])
    assert (back.alert_id, back.withdrawn_on) == (old.alert_id, None)
    assert later == episode(9, 12)


def test_the_turbines_of_a_dissolved_group_continue_its_alert():
    group = episode(5, turbine=None)
    found, _ = link_episodes([group], [episode(5), episode(5, turbine="T2")])
    assert [each.continues for each in found] == [group.alert_id] * 2
