"""The real flows, under Prefect's test harness."""

import base64
import re
import shutil
import sqlite3
from contextlib import closing, nullcontext
from dataclasses import replace
from datetime import date

import psutil
import pytest

from support import (
    assert_same_tables,
    context_of,
    plant_config,
    query,
    run,
    synthetic_scada,
    write_config,
    write_project,
    write_scada,
)
from support.operations import (
    SECRET,
    artifacts_of,
    ask,
    children,
    eventually,
    free_port,
    receiving,
    started,
    tasks_of,
    write_windy_project,
)
from support.servers import execute
from windledger.errors import TransientError, UsageError, WindledgerError
from windledger.flows import order
from windledger.flows.runners.direct import run_direct
from windledger.tasks.step import Job, Step

pytestmark = pytest.mark.xdist_group("prefect-harness")

ODD_ID = "Côte {d'or} [x](y) <b>|%/"
INGEST_STEPS = [
    s for s in order.PLANT_STEPS if s.name in ("fetch", "ingest", "merge", "describe-plant")
]


@pytest.fixture(scope="module")
def client():
    from prefect import get_client
    from prefect.testing.utilities import prefect_test_harness

    with prefect_test_harness(server_startup_timeout=600), get_client(sync_client=True) as client:
        yield client


@pytest.fixture(scope="module")
def pipeline(client):
    """The flows, doing their work in this process, which has its libraries loaded already."""
    from windledger.flows import pipeline

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("windledger.flows.stage.Supervisor", nullcontext)
        yield pipeline


@pytest.fixture(scope="module")
def launch(pipeline):
    from windledger.flows.launch import run_flows

    return lambda folder: run_flows((context := context_of(folder)).project, [context])


@pytest.fixture
def no_report(monkeypatch):
    monkeypatch.setattr("windledger.flows.run.write_report", lambda project: False)


@pytest.fixture
def ingest_only(monkeypatch, no_report):
    """Leave out the steps that a test of orchestration has no use for."""
    monkeypatch.setattr(order, "PLANT_STEPS", INGEST_STEPS)


@pytest.fixture(scope="module")
def direct(tmp_path_factory):
    folder = tmp_path_factory.mktemp("direct")
    write_windy_project(folder)
    run(folder, until="score-forecasts")
    return folder


@pytest.fixture(scope="module")
def first_run(tmp_path_factory, pipeline):
    folder = tmp_path_factory.mktemp("flows")
    return folder, pipeline.run(str(write_windy_project(folder)), return_state=True)


def test_the_flows_make_the_tables_of_a_direct_run(first_run, direct):
    folder, state = first_run
    assert state.is_completed(), state.message
    assert query(folder, "SELECT count(*) AS n FROM scada_10min").n[0] == 70 * 144 * 3
    assert len(query(folder, "FROM forecasts"))
    assert (folder / "report" / "index.html").is_file()
    assert_same_tables(folder, direct)


def test_runs_are_named_by_plant_and_period_and_steps_are_tasks(first_run, client):
    runs = children(client, first_run[1])
    assert list(runs) == ["test 2021-01-01 to 2021-03-11"]
    tasks = tasks_of(client, *runs.values(), last="describe-plant turbines")
    assert {"ingest inbox/scada.csv", "validate", "account-energy 2021-02"} <= set(tasks)
    assert not [name for name in tasks if name.startswith("download")]


def test_the_graph_links_each_task_to_the_nearest_steps_that_ran_before_it(first_run, client):
    (plant,) = children(client, first_run[1]).values()
    tasks = tasks_of(client, plant, last="describe-plant turbines")
    steps = {task["id"]: name.split()[0] for name, task in tasks.items()}

    def before(name):
        return {steps[edge["id"]] for edge in tasks[name]["task_inputs"]["work"]}

    assert before("ingest inbox/scada.csv") == set()
    assert before("validate") == {"ingest"}
    assert before("merge scada 2021-01") == {"validate"}
    assert before("account-energy 2021-02") == {"fit-reference-curves"}
    assert before("describe-plant turbines") == {
        "refit-curves",
        "split-performance",
        "estimate-yield",
        "score-forecasts",
    }


def test_publishing_follows_the_plants_and_the_other_tasks_follow_it(first_run, client):
    flow_run = {"id": str(first_run[1].state_details.flow_run_id)}
    tasks = tasks_of(client, flow_run, last="show-summaries test")
    (plant,) = children(client, first_run[1]).values()

    def before(name):
        return [edge["id"] for edge in tasks[name]["task_inputs"]["work"]]

    assert before("publish-tables") == [plant["id"]]
    for name in ("send-notices test", "draw-report", "show-summaries test"):
        assert before(name) == [tasks["publish-tables"]["id"]]


def test_the_log_says_what_was_done_and_not_that_it_began_and_finished(first_run, client):
    def lines():
        found = [each["message"] for each in ask(client, "logs")]
        return found if "Drew the report." in found else None

    logged = eventually(lines, 120)
    assert any(line.startswith("Read inbox/scada.csv in ") for line in logged)
    assert not [line for line in logged if line.startswith(("Beginning", "Finished"))]


def test_artifacts_show_files_losses_curves_and_the_forecast(first_run, client):
    folder, state = first_run
    shown = artifacts_of(client, state)
    assert "| inbox/scada.csv | ingested |" in shown["test-ingest"]
    assert "| 30,240 | 0 |" in shown["test-ingest"]
    lost_kwh = query(
        folder,
        "SELECT sum(kwh) AS kwh FROM (SELECT sum(loss_kwh) AS kwh FROM losses_daily "
        "WHERE turbine_id = 'T2' AND day >= '2021-02-10' AND cause != 'weather' GROUP BY cause) "
        "WHERE kwh > 0",
    ).kwh[0]
    assert f"--: |\n| T2 | {lost_kwh / 1000:.1f} |" in shown["test-worst-turbines"]
    assert "| T1 | 2021-03-01 |" in shown["test-curves"]
    assert "A reanalysis st" in shown["test-forecast"]
    for topic in ("worst-turbines", "curves", "forecast"):
        picture = re.search(r"base64,([^)]+)\)", shown[f"test-{topic}"])[1]
        assert base64.b64decode(picture).startswith(b"\x89PNG")


def test_a_second_run_says_that_nothing_changed_and_adds_no_artifact(first_run, pipeline, client):
    state = pipeline.run(str(first_run[0]), return_state=True)
    assert state.message == "Nothing changed."
    assert list(children(client, state)) == ["test up to 2021-03-11"]
    assert artifacts_of(client, state) == {}


@pytest.mark.usefixtures("no_report")
def test_the_scheduled_stages_together_do_what_a_run_does(tmp_path, pipeline, direct):
    config = str(write_windy_project(tmp_path))
    pipeline.monitor(config)
    assert len(query(tmp_path, "FROM alerts"))
    assert not len(query(tmp_path, "FROM forecasts"))
    pipeline.forecast(config)
    assert not len(query(tmp_path, "FROM curve_fits WHERE role = 'current'"))
    pipeline.refit(config)
    assert_same_tables(tmp_path, direct)


@pytest.mark.usefixtures("no_report")
def test_a_backfill_issues_the_days_of_its_form(first_run, tmp_path, pipeline, client):
    folder = shutil.copytree(first_run[0], tmp_path / "copy")
    state = pipeline.backfill("test", "2021-03-04", "2021-03-05", str(folder), return_state=True)
    assert list(children(client, state)) == ["test 2021-03-04 to 2021-03-05"]
    days = query(folder, "SELECT DISTINCT issued_at::DATE::TEXT AS day FROM forecasts").day
    assert {"2021-03-04", "2021-03-05"} <= set(days)
    assert "2021-03-03" not in set(days)


def test_bad_parameters_are_named(first_run, pipeline):
    config = str(first_run[0])
    with pytest.raises(UsageError, match="Did you mean 'test'"):
        pipeline.monitor(config, ["tset"])
    with pytest.raises(UsageError, match="before it starts"):
        pipeline.backfill("test", date(2021, 3, 2), date(2021, 3, 1), config)


@pytest.mark.usefixtures("ingest_only")
def test_a_quarantine_fails_its_run_once_while_other_plants_finish(tmp_path, pipeline, client):
    write_scada(tmp_path, synthetic_scada(2))
    write_scada(tmp_path / "odd", synthetic_scada(2).drop(columns="power"), "{a}|*b*.csv")
    odd = plant_config(id=ODD_ID)
    odd["sources"][0]["path"] = "odd/inbox/*"
    config = str(write_config(tmp_path, odd, plant_config(id="sound")))

    state = pipeline.monitor(config, return_state=True)
    assert state.is_failed()
    assert "{a}|*b*.csv" in state.message
    runs = children(client, state)
    assert {name: each["state_type"] for name, each in runs.items()} == {
        f"{ODD_ID} with no records yet": "FAILED",
        "sound 2021-01-01 to 2021-01-02": "COMPLETED",
    }
    tasks = tasks_of(client, runs[f"{ODD_ID} with no records yet"], last="validate")
    assert (tasks["validate"]["state_type"], tasks["validate"]["run_count"]) == ("FAILED", 1)
    assert set(query(tmp_path, "FROM plants WHERE last_ts NOTNULL").plant_id) == {"sound"}
    assert any(r"{a}\|\*b\*.csv" in page for page in artifacts_of(client, state).values())

    assert pipeline.monitor(config, return_state=True).is_completed()
    about = {"resource": {"id": [f"windledger.plant.{ODD_ID}"]}}
    (event,) = eventually(lambda: ask(client, "events", filter=about)["events"], 120)
    assert event["event"] == "windledger.file.quarantined"
    assert event["payload"]["path"] == "odd/inbox/{a}|*b*.csv"


@pytest.mark.usefixtures("ingest_only")
def test_a_failed_plant_fails_the_run_and_spares_the_others(tmp_path, pipeline):
    write_scada(tmp_path, synthetic_scada(2))
    config = write_config(tmp_path, plant_config(id="lost", turbines="gone.csv"), plant_config())
    state = pipeline.monitor(str(config), return_state=True)
    assert state.is_failed()
    assert state.message.startswith("lost: ")
    assert set(query(tmp_path, "FROM plants").plant_id) == {"test"}


@pytest.mark.parametrize(
    ("error", "attempts", "fails"),
    [(TransientError("busy"), 2, False), (WindledgerError("wrong"), 1, True)],
)
@pytest.mark.usefixtures("no_report")
def test_only_errors_that_can_pass_are_retried(
    tmp_path, launch, monkeypatch, error, attempts, fails
):
    calls = []

    def build(context, job):
        calls.append(job)
        if len(calls) == 1:
            raise error

    monkeypatch.setattr("windledger.flows.runners.prefect.RETRY_DELAYS_SECONDS", [0.01, 0.01])
    monkeypatch.setattr(
        order, "PLANT_STEPS", (Step("masts-and-events", lambda _: [Job("a")], build),)
    )
    write_project(tmp_path)
    (plant,) = launch(tmp_path).plants
    assert (len(calls), plant.errors) == (attempts, [error] * fails)


@pytest.mark.usefixtures("no_report")
def test_jobs_in_order_stop_at_the_first_failure(tmp_path, launch, monkeypatch):
    done = []

    def build(context, job):
        done.append(int(job.label))
        if job.label == "41":
            raise WindledgerError("wrong")

    jobs = [Job(str(number)) for number in range(100)]
    step = Step("masts-and-events", lambda _: jobs, build, in_order=True)
    monkeypatch.setattr(order, "PLANT_STEPS", (step,))
    write_project(tmp_path)
    assert launch(tmp_path).failed
    assert done == list(range(42))


@pytest.mark.usefixtures("ingest_only")
def test_secret_blocks_lead_from_one_database_to_another(tmp_path, launch, monkeypatch, postgres):
    from prefect.blocks.system import Secret

    for name in ("WL_HISTORIAN", "WL_WAREHOUSE"):
        monkeypatch.setenv(name, "")
    Secret(value=(url := postgres.new_database())).save("warehouse")
    Secret(value=f"sqlite:///{SECRET}.db").save("historian")
    with closing(sqlite3.connect(tmp_path / f"{SECRET}.db")) as database:
        synthetic_scada(1).to_sql("ten", database, index=False)
    plant = plant_config()
    plant["sources"][0] |= {"path": "", "database": {"url_env": "WL_HISTORIAN", "table": "ten"}}
    secrets = {"WL_HISTORIAN": "historian", "WL_WAREHOUSE": "secret/warehouse"}
    write_config(
        tmp_path, plant, secrets=secrets, publish={"postgres": {"url_env": "WL_WAREHOUSE"}}
    )
    (result,) = launch(tmp_path).plants
    assert "Fetched 432 rows from database://WL_HISTORIAN/ten/." in result.notes
    assert execute(url, "SELECT rows_read FROM windledger.ingest_files") == [(432,)]


@pytest.mark.parametrize("kind", ["webhook", "custom-webhook", "mattermost-webhook"])
@pytest.mark.usefixtures("ingest_only")
def test_a_block_delivers_once_after_a_failure_and_keeps_its_secret(tmp_path, launch, client, kind):
    from prefect.blocks import notifications, webhook

    with receiving() as receiver:
        blocks = {
            "webhook": lambda: webhook.Webhook(url=receiver.url),
            "custom-webhook": lambda: notifications.CustomWebhookNotificationBlock(
                name="ops", url=receiver.url, json_data={"text": "{{subject}}"}
            ),
            "mattermost-webhook": lambda: notifications.MattermostWebhook(
                hostname="127.0.0.1", port=receiver.server_port, token=SECRET
            ),
        }
        blocks[kind]().save("ops")
        write_config(tmp_path, plant_config(), notifications={"block": f"{kind}/ops"})
        write_scada(tmp_path, synthetic_scada(1).drop(columns="power"))
        receiver.statuses = [403]
        notes = [note for _ in range(3) for note in launch(tmp_path).plants[0].notes]

    (body,) = receiver.accepted
    assert "inbox/scada.csv was quarantined" in body["text"]
    assert sum(note.startswith("Could not send 1 message to the block") for note in notes) == 1

    def logs():
        lines = " ".join(each["message"] for each in ask(client, "logs", sort="TIMESTAMP_DESC"))
        return lines if "Sent 1 message to the block" in lines else None

    assert SECRET not in f"{notes} {eventually(logs, 120)}"
    warnings = ask(client, "logs", logs={"level": {"ge_": 30, "le_": 30}}, sort="TIMESTAMP_DESC")
    assert warnings[0]["message"].startswith("test: Could not send 1 message to the block")


@pytest.mark.usefixtures("ingest_only")
def test_a_missing_block_is_named_in_the_state_of_the_run(tmp_path, pipeline):
    write_config(tmp_path, plant_config(), notifications={"block": "slack-webhook/gone"})
    write_scada(tmp_path, synthetic_scada(1).drop(columns="power"))
    run_direct(context_of(tmp_path).project, steps=INGEST_STEPS)
    state = pipeline.monitor(str(tmp_path), return_state=True)
    assert state.name == "Undelivered"
    assert "has no block slack-webhook/gone" in state.message


@pytest.mark.usefixtures("ingest_only")
def test_a_config_that_breaks_is_told_to_the_last_good_block(tmp_path, pipeline, client):
    from prefect.blocks.webhook import Webhook

    with receiving() as receiver:
        Webhook(url=receiver.url).save("trouble")
        config = write_config(tmp_path, plant_config(), notifications={"block": "webhook/trouble"})
        good = config.read_text()
        for text in (good, "plants: [", "plants: [", good):
            config.write_text(text)
            pipeline.monitor(str(config), return_state=True)
    assert receiver.events == [("run.failed", "test"), ("run.recovered", "test")]
    named = {"event": {"name": ["windledger.run.recovered"]}}
    (event,) = eventually(lambda: ask(client, "events", filter=named)["events"], 120)
    assert event["id"] == receiver.accepted[1]["id"]


def test_a_run_that_a_killed_serve_left_is_ended_and_frees_its_slot(tmp_path, client):
    from prefect.client.schemas.filters import DeploymentFilter
    from prefect.states import Pending

    from windledger.flows.deployments import deployments_of
    from windledger.flows.server.serve import _close_abandoned_runs

    write_project(tmp_path)
    monitor = deployments_of(context_of(tmp_path).project, "killed")[0].apply()

    def start():
        new = client.create_flow_run_from_deployment(monitor)
        client.set_flow_run_state(new.id, Pending())
        return client.read_flow_run(new.id)

    abandoned = start()
    assert start().state_name == "Cancelled"
    _close_abandoned_runs(DeploymentFilter(id={"any_": [monitor]}))
    assert client.read_flow_run(abandoned.id).state_name == "Crashed"
    assert start().state_name == "Pending"


@pytest.fixture
def cluster(tmp_path):
    """A real scheduler with two worker processes, and a client of it."""
    from distributed import Client

    address = f"tcp://127.0.0.1:{free_port()}"
    alone = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
    scheduler = ("dask", "scheduler", *alone, "--port", address.rpartition(":")[2])
    worker = ("dask", "worker", address, *alone, "--no-nanny", "--nthreads", 1)
    env = {"DASK_TEMPORARY_DIRECTORY": str(tmp_path)}
    with (
        started(*scheduler, log=tmp_path / "scheduler.log", env=env),
        started(*worker, "--name", "a", log=tmp_path / "a.log", env=env) as a,
        started(*worker, "--name", "b", log=tmp_path / "b.log", env=env) as b,
        Client(address, timeout=400, set_as_default=False) as client,
    ):
        client.wait_for_workers(2, timeout=400)
        yield address, client, {"a": a, "b": b}


@pytest.mark.usefixtures("no_report")
def test_dask_makes_the_same_tables_also_when_a_worker_is_killed_in_a_job(
    tmp_path, cluster, pipeline, direct, monkeypatch
):
    from windledger.flows.runners.dask import DaskRunner

    address, dask, workers = cluster
    folder, death = tmp_path / "project", tmp_path / "died"
    (account,) = (step for step in order.PLANT_STEPS if step.name == "account-energy")

    def build(context, job):
        import os
        import signal

        (tmp_path / f"{os.getppid()}.pid").touch()
        if job.month == "2021-02" and not death.exists():
            death.touch()
            os.kill(os.getppid(), signal.SIGKILL)
        return account.build(context, job)

    steps = [replace(step, build=build) if step is account else step for step in order.PLANT_STEPS]
    monkeypatch.setattr(order, "PLANT_STEPS", steps)
    config = write_windy_project(folder, execution={"dask": address})
    state = pipeline.run(str(config), return_state=True)

    assert state.is_completed(), state.message
    assert {int(path.stem) for path in tmp_path.glob("*.pid")} == {w.pid for w in workers.values()}
    assert len(dask.nthreads()) == 1
    assert_same_tables(folder, direct)

    # Several plants share what is left of the cluster.
    monkeypatch.setattr(order, "PLANT_STEPS", INGEST_STEPS)
    fleet = tmp_path / "fleet"
    write_scada(fleet, synthetic_scada(2))
    config = write_config(
        fleet, *(plant_config(id=name) for name in "ab"), execution={"dask": address}
    )
    pipeline.monitor(str(config))
    assert query(fleet, "FROM ingest_files").rows_accepted.tolist() == [2 * 144 * 3] * 2

    # A job that hangs is killed on its worker, whose one thread then serves the other plant.
    hung = tmp_path / "hung"

    def plan(context):
        import time

        while context.plant_id == "b" and not hung.exists():
            time.sleep(0.1)
        return [Job("only")]

    def hang(context, job):
        import os
        import time

        if context.plant_id == "a":
            hung.write_text(str(os.getpid()))
            time.sleep(1000)

    # Time is up for a once b has been forgiven its queueing, so no limit has to suit the machine.
    def poll(runner):
        if runner._queued_seconds["b"]:
            runner._deadlines["a"].extend(-3600)
        return count_threads(runner)

    count_threads = DaskRunner._cluster_threads
    monkeypatch.setattr(DaskRunner, "_cluster_threads", poll)
    monkeypatch.setattr(order, "PLANT_STEPS", [Step("masts-and-events", plan, hang)])
    state = pipeline.monitor(str(config), return_state=True)
    assert state.message.startswith("a: The masts-and-events step failed: It timed out")
    assert "more)" not in state.message
    eventually(lambda: not psutil.pid_exists(int(hung.read_text())), 60)


def test_a_dask_worker_refuses_another_version_or_another_disk(tmp_path, client):
    from windledger.flows.runners.dask import _build_name, _on_worker

    with pytest.raises(WindledgerError, match="Install the same version"):
        _on_worker(list, tmp_path, "0.0.0")
    with pytest.raises(WindledgerError, match="Mount the project folder"):
        _on_worker(list, tmp_path / "absent", _build_name())


def test_a_scheduler_that_is_down_is_named(tmp_path, launch):
    import dask

    address = f"tcp://127.0.0.1:{free_port()}"
    write_config(tmp_path, plant_config(), execution={"dask": address})
    with (
        dask.config.set({"distributed.comm.timeouts.connect": "0.2s"}),
        pytest.raises(WindledgerError, match=f"Cannot reach the Dask scheduler at {address}"),
    ):
        launch(tmp_path)


def test_artifact_keys_are_legal_and_tell_similar_plants_apart():
    from windledger.flows.artifacts import slug

    keys = {slug(name) for name in ("a_b", "a-b", "A_B", "a b", "风电", "电风", ODD_ID)}
    assert len(keys) == 7
    assert all(re.fullmatch("[a-z0-9-]+", key) for key in keys)
