import logging
from datetime import UTC, date, datetime, timedelta

import pytest

from support import context_of, plant_config, run, synthetic_scada, write_config, write_scada
from support.operations import SECRET, free_port, receiving
from windledger.schemas.tables.alerts import FORECAST_ALERTS, TURBINE_ALERTS
from windledger.schemas.tables.ingest import PLANTS
from windledger.schemas.tables.operations import OUTBOX
from windledger.tasks.monitoring import register
from windledger.tasks.notify import channels
from windledger.tasks.notify.send import notify

NOW = datetime(2021, 6, 30, 12, tzinfo=UTC)


@pytest.fixture
def receiver(monkeypatch):
    monkeypatch.setattr(channels, "_FIRST_WAIT_SECONDS", 0)
    with receiving() as receiver:
        monkeypatch.setenv("HOOK", receiver.url)
        yield receiver


@pytest.fixture
def context(tmp_path, receiver):
    return configure(tmp_path)


def configure(folder, **settings):
    write_config(folder, plant_config(), notifications={"webhook_env": "HOOK"} | settings)
    return context_of(folder)


def store_alerts(context, last_day, *alerts, table=TURBINE_ALERTS):
    """Store the alerts, each (turbine, raised, cleared), of a run whose data end on a day."""
    last_ts = datetime.fromisoformat(f"{last_day}T11:50Z")
    context.lake.write(PLANTS, {"timezone": ["UTC"], "last_ts": [last_ts]}, "")
    columns = {
        "alert_id": [f"{turbine}-{raised}" for turbine, raised, _ in alerts],
        "turbine_id": [turbine for turbine, _, _ in alerts],
        "kind": ["long_stop"] * len(alerts),
        "raised_on": [date.fromisoformat(raised) for _, raised, _ in alerts],
        "cleared_on": [cleared and date.fromisoformat(cleared) for _, _, cleared in alerts],
        "message": [f"It stopped, as of {last_day}."] * len(alerts),
    }
    context.lake.write(table, columns | {"started_on": columns["raised_on"]}, "")
    register.STEP.finish(context)


def files_of(folder):
    return {path: path.stat().st_ino for path in folder.rglob("*.parquet")}


def test_an_alert_is_sent_once_although_its_estimates_change(context, receiver):
    store_alerts(context, "2021-06-29", ("T1", "2021-06-29", None))
    assert notify(context, now=NOW).notes == ("Sent 1 message to the webhook.",)
    store_alerts(context, "2021-06-30", ("T1", "2021-06-29", "2021-06-30"))
    assert notify(context, now=NOW).notes == ()

    (body,) = receiver.accepted
    assert (body["event"], body["plant_id"]) == ("windledger.alert.raised", "test")
    assert body["subject"] == "test: long stop at T1"
    assert body["details"]["raised_on"] == "2021-06-29"
    assert receiver.keys == [body["id"]]


def test_forecast_alerts_are_sent_too(context, receiver):
    store_alerts(context, "2021-06-30", (None, "2021-06-30", None), table=FORECAST_ALERTS)
    notify(context, now=NOW)
    assert receiver.subjects == ["test: long stop"]


def test_a_first_run_over_an_archive_sends_nothing_but_its_next_day_does(context, receiver):
    old = [("T1", "2014-03-01", None), ("T2", "2015-12-30", None)]
    store_alerts(context, "2015-12-30", *old)
    notify(context, now=NOW)
    assert receiver.accepted == []

    store_alerts(context, "2015-12-31", *old, ("T3", "2015-12-31", None))
    notify(context, now=NOW)
    assert receiver.subjects == ["test: long stop at T3"]


def test_alerts_found_in_older_files_are_history(context, receiver):
    store_alerts(context, "2021-06-30")
    notify(context, now=NOW)
    store_alerts(
        context, "2021-06-30", ("T1", "2019-05-01", "2019-05-09"), ("T2", "2020-01-01", None)
    )
    notify(context, now=NOW)
    assert receiver.accepted == []


def test_catching_up_after_an_outage_sends_what_still_matters(context, receiver):
    store_alerts(context, "2021-05-01")
    notify(context, now=NOW)
    over, still_open = ("T1", "2021-05-10", "2021-05-12"), ("T2", "2021-05-20", None)
    store_alerts(context, "2021-06-30", over, still_open, ("T3", "2021-06-25", "2021-06-27"))
    notify(context, now=NOW)
    assert receiver.subjects == ["test: long stop at T2", "test: long stop at T3"]


@pytest.mark.parametrize(
    "options", [{"as_of": "2021-06-30"}, {"backfill": (date(2021, 6, 1), date(2021, 6, 30))}]
)
def test_a_run_into_the_past_sends_nothing_and_loses_nothing(tmp_path, context, receiver, options):
    store_alerts(context, "2021-06-30", ("T1", "2021-06-30", None))
    notify(context_of(tmp_path, **options), now=NOW)
    assert receiver.accepted == []
    notify(context, now=NOW)
    assert len(receiver.accepted) == 1


def test_a_busy_receiver_is_tried_again_at_once_with_the_same_key(context, receiver):
    receiver.statuses = [503, 429]
    store_alerts(context, "2021-06-30", ("T1", "2021-06-30", None))
    notify(context, now=NOW)
    assert receiver.keys == [receiver.accepted[0]["id"]] * 3


def test_a_receiver_that_denies_access_is_tried_once_in_a_run(context, receiver):
    receiver.statuses = [403]
    store_alerts(context, "2021-06-30", ("T1", "2021-06-29", None), ("T2", "2021-06-30", None))
    notify(context, now=NOW)
    assert (len(receiver.keys), receiver.accepted) == (1, [])


def test_a_failed_delivery_is_made_up_by_a_later_run_in_order(context, receiver):
    receiver.statuses = [500] * 3
    store_alerts(context, "2021-06-30", ("T1", "2021-06-29", None), ("T2", "2021-06-30", None))
    (note,) = notify(context, now=NOW).notes
    assert note.startswith("Could not send 2 messages to the webhook: HTTP 500.")
    for _ in range(2):
        notify(context, now=NOW + timedelta(days=1))
    assert receiver.subjects == ["test: long stop at T1", "test: long stop at T2"]


def test_a_refused_message_does_not_hold_back_the_next_and_is_given_up(context, receiver):
    receiver.statuses = [400]
    store_alerts(context, "2021-06-30", ("T1", "2021-06-29", None), ("T2", "2021-06-30", None))
    notify(context, now=NOW)
    assert notify(context, now=NOW + timedelta(days=8)).notes == ()
    assert receiver.subjects == ["test: long stop at T2"]


def test_a_redirect_is_not_taken_for_a_delivery(context, receiver):
    receiver.statuses = [302]
    store_alerts(context, "2021-06-30", ("T1", "2021-06-30", None))
    assert "HTTP 302" in notify(context, now=NOW).notes[0]


@pytest.mark.parametrize("fault", ["none", "refused", "closed port", "no scheme", "bad port"])
def test_the_url_reaches_no_log_note_or_table(context, receiver, monkeypatch, caplog, fault):
    urls = {
        "closed port": f"http://127.0.0.1:{free_port()}/{SECRET}",
        "no scheme": SECRET,
        "bad port": f"http://127.0.0.1:{SECRET}/",
    }
    monkeypatch.setenv("HOOK", urls.get(fault, receiver.url))
    receiver.statuses = [403] * (fault == "refused")
    store_alerts(context, "2021-06-30", ("T1", "2021-06-30", None))
    with caplog.at_level(logging.DEBUG):
        (note,) = notify(context, now=NOW).notes
        logging.getLogger("afterwards").info("logging is back")
    assert note.startswith("Sent" if fault == "none" else "Could not send")
    assert "logging is back" in caplog.text
    assert SECRET not in f"{note} {caplog.text} {context.lake.read(OUTBOX).to_pylist()}"


def test_an_unset_variable_is_named(context, monkeypatch):
    monkeypatch.delenv("HOOK")
    store_alerts(context, "2021-06-30", ("T1", "2021-06-30", None))
    assert "the environment variable HOOK is not set" in notify(context, now=NOW).notes[0]


def test_chat_text_cannot_mention_a_channel(context, receiver):
    store_alerts(context, "2021-06-30", ("<!channel>", "2021-06-30", None))
    notify(context, now=NOW)
    assert receiver.accepted[0]["text"].startswith("test: long stop at &lt;!channel&gt;\n")


def test_events_and_blocks_wait_for_a_run_that_has_them(tmp_path, receiver):
    context = configure(tmp_path, block="slack-webhook/ops")
    store_alerts(context, "2021-06-30", ("T1", "2021-06-30", None))
    assert "must wait for a run with Prefect" in notify(context, now=NOW).notes[1]
    events, messages = [], []
    for _ in range(2):
        notify(context, {"event": events.append, "block": messages.append}, now=NOW)
    assert [notice.id for notice in events + messages] == receiver.keys * 2


def test_a_webhook_added_later_gets_no_earlier_notices(tmp_path, receiver):
    context = configure(tmp_path, webhook_env=None)
    store_alerts(context, "2021-06-30", ("T1", "2021-06-30", None))
    notify(context, now=NOW)
    notify(configure(tmp_path), now=NOW)
    assert receiver.accepted == []


def test_a_run_with_nothing_new_writes_nothing(tmp_path, context):
    store_alerts(context, "2021-06-30", ("T1", "2021-06-30", None))
    notify(context, now=NOW)
    before = files_of(tmp_path)
    notify(context, now=NOW + timedelta(days=30))
    assert files_of(tmp_path) == before


def test_each_version_of_a_quarantined_file_is_sent_once(tmp_path, context, receiver):
    frame = synthetic_scada(1).drop(columns="power")
    write_scada(tmp_path, frame, "bad.csv")
    run(tmp_path, until="merge")
    # A change of config has the file tried, and refused, again.
    write_config(tmp_path, plant_config(elevation_m=5), notifications={"webhook_env": "HOOK"})
    run(tmp_path, until="merge")
    assert receiver.subjects == ["test: inbox/bad.csv was quarantined"]
    assert "power" in receiver.accepted[0]["message"]

    write_scada(tmp_path, frame.head(50), "bad.csv")
    run(tmp_path, until="merge")
    assert len(set(receiver.keys)) == 2


def ingest_day(folder, day, now):
    """Ingest a day of June 2021, and notify at a time of our choosing."""
    write_scada(folder, synthetic_scada(1, start=f"2021-06-{day}"), f"{day}.csv")
    run(folder, until="merge", as_of="2022-01-01")
    notify(context_of(folder), now=datetime.fromisoformat(now))


def test_a_feed_that_stops_is_reported_once_for_each_silence(tmp_path, receiver):
    context = configure(tmp_path, silent_after_hours=2)
    ingest_day(tmp_path, "01", now="2021-06-02T00:10Z")
    for now, expected in (("02T01:49", 0), ("02T01:51", 1), ("03T00:00", 1)):
        notify(context, now=datetime.fromisoformat(f"2021-06-{now}Z"))
        assert len(receiver.accepted) == expected
    assert receiver.accepted[0]["details"]["last_ts"] == "2021-06-01T23:50:00+00:00"

    ingest_day(tmp_path, "03", now="2021-06-04T00:10Z")
    notify(context, now=datetime.fromisoformat("2021-06-04T06:00Z"))
    assert receiver.subjects == ["test: SCADA has gone silent"] * 2


def test_an_archive_is_not_silent_and_a_late_feed_is_timed_from_delivery(
    tmp_path, context, receiver
):
    ingest_day(tmp_path, "01", now="2021-06-10T00:00Z")
    notify(context, now=datetime.fromisoformat("2021-06-15T00:00Z"))
    ingest_day(tmp_path, "02", now="2021-06-16T00:00Z")
    notify(context, now=datetime.fromisoformat("2021-06-17T11:00Z"))
    assert receiver.accepted == []
    notify(context, now=datetime.fromisoformat("2021-06-17T13:00Z"))
    assert receiver.subjects == ["test: SCADA has gone silent"]


def test_a_forecast_source_that_stops_is_reported(tmp_path, receiver):
    plant = plant_config()
    columns = {"issued_at": "run", "valid_at": "time", "u_100m": "u", "v_100m": "v"}
    plant["sources"].append(
        {"kind": "weather", "name": "gfs", "path": "gfs.csv", "columns": columns}
    )
    write_config(tmp_path, plant, notifications={"webhook_env": "HOOK"})
    rows = [f"2021-06-30T00:00Z,2021-07-01T{hour:02}:00Z,5,{hour / 9:.1f}\n" for hour in range(24)]
    (tmp_path / "gfs.csv").write_text("".join(["run,time,u,v\n", *rows]))
    run(tmp_path, until="merge", as_of="2022-01-01")
    for hours, expected in ((0, []), (23, []), (25, ["test: weather source gfs has gone silent"])):
        notify(context_of(tmp_path), now=NOW + timedelta(hours=hours))
        assert receiver.subjects == expected


def test_a_real_stop_in_a_new_file_reaches_the_webhook(tmp_path, context, receiver):
    frame = synthetic_scada(35)
    is_new = frame["time"] >= "2021-02-01"
    frame.loc[is_new & (frame["turbine"] == "T2"), "power"] = 0.0
    for name, rows in (("old.csv", ~is_new), ("new.csv", is_new)):
        write_scada(tmp_path, frame[rows], name)
        run(tmp_path, until="detect-alerts")
    assert receiver.subjects == ["test: long stop at T2"]
