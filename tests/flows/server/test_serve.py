"""`windledger serve`, a work pool's worker and the temporary server, as real processes."""

import asyncio
import json
import os
import shlex
import signal
import socket
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path
from types import SimpleNamespace

import httpx
import psutil
import pytest
import yaml

from support import command, plant_config, query, synthetic_scada, write_config, write_scada
from support.operations import eventually, free_port, has_ended, started

pytestmark = pytest.mark.xdist_group("prefect-serve")

DEPLOY = Path(__file__).parents[3] / "deploy"
AUTH = "someone:a long password"
SERVER = "windledger.flows.server.process"
# On the 29th of February, so that only the tests start runs.
SCHEDULES = {
    "monitor": "7 3 29 2 *",
    "forecast": "off",
    "refit": "9 4 29 2 *",
    "timezone": "Asia/Tokyo",
}


class Served:
    """A project under `windledger serve`, whose server needs a password."""

    def __init__(self, folder):
        self.folder, self.port = folder, free_port()
        self.url = f"http://127.0.0.1:{self.port}"
        self.env = {"PREFECT_HOME": str(folder / "home"), "PREFECT_API_AUTH_STRING": AUTH}
        self.client_env = self.env | {"PREFECT_API_URL": f"{self.url}/api"}
        self.project = project(folder / "served")
        self.log = folder / "serve.log"

    @contextmanager
    def running(self):
        arguments = "serve", "-c", self.project, "--port", self.port
        with started("windledger", *arguments, log=self.log, env=self.env) as self.process:
            await_ready(self.process, self.log)
            yield self

    def ask(self, path, **body):
        def answer():
            auth = tuple(AUTH.split(":"))
            response = httpx.post(f"{self.url}/api/{path}", json=body, auth=auth, timeout=120)
            # SQLite is busy. Prefect's own client tries again too.
            return None if response.status_code == 503 else response

        response = eventually(answer)
        return response.raise_for_status().json()

    def deployments(self, name="served"):
        found = self.ask("deployments/filter", deployments={"name": {"any_": [name]}})
        return {each["entrypoint"].rpartition(".")[2]: each for each in found}

    def start(self, stage, name="served", **parameters):
        path = f"deployments/{self.deployments(name)[stage]['id']}/create_flow_run"
        return self.ask(path, parameters=parameters, state={"type": "SCHEDULED"})["id"]

    def await_state(self, run_id, *types):
        def look():
            (run,) = self.ask("flow_runs/filter", flow_runs={"id": {"any_": [run_id]}})
            return run if run["state_type"] in (*types, "FAILED", "CRASHED") else None

        return eventually(look, pause=1)


def project(folder):
    write_scada(folder, synthetic_scada(2))
    write_config(folder, plant_config(), schedules=SCHEDULES)
    return folder


def await_ready(process, log):
    eventually(lambda: "Serving at" in log.read_text() or process.poll() is not None)
    assert process.poll() is None, log.read_text()


def crons(deployment):
    return [each["schedule"]["cron"] for each in deployment["schedules"] if each["active"]]


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    with Served(tmp_path_factory.mktemp("serve")).running() as served:
        yield served


def test_schedules_come_from_the_config(served):
    deployments = served.deployments()
    assert {stage: crons(each) for stage, each in deployments.items()} == {
        "monitor": ["7 3 29 2 *"],
        "forecast": [],
        "refit": ["9 4 29 2 *"],
        "backfill": [],
    }
    assert deployments["monitor"]["schedules"][0]["schedule"]["timezone"] == "Asia/Tokyo"


def test_the_backfill_form_offers_plants_and_dates(served):
    form = served.deployments()["backfill"]["parameter_openapi_schema"]["properties"]
    assert form["plant"]["enum"] == ["test"]
    assert form["start"]["format"] == form["end"]["format"] == "date"


def test_the_ui_is_on_loopback_only_and_the_api_wants_its_password(served):
    assert "<html" in httpx.get(served.url, follow_redirects=True, timeout=120).text
    assert httpx.post(f"{served.url}/api/flows/filter", timeout=120).status_code == 401
    listening = {
        each.laddr.ip
        for process in (served.process, *served.process.children(recursive=True))
        for each in process.net_connections()
        if each.status == "LISTEN"
    }
    assert listening == {"127.0.0.1"}


def test_the_compose_files_commands_deploy_to_a_pool_whose_worker_runs(served, tmp_path):
    folder = project(tmp_path / "pooled")
    services = yaml.safe_load((DEPLOY / "compose.yaml").read_text())["services"]
    env = served.client_env | {
        "WINDLEDGER_CONFIG": str(folder / "windledger.yaml"),
        "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
    }
    here = shlex.quote(str(DEPLOY))
    deploy = [word.replace("/opt/windledger", here) for word in services["deploy"]["command"]]
    done = subprocess.run(
        deploy, env=os.environ | env, cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr

    def essentials(deployments):
        return {
            stage: (crons(each), each["concurrency_options"]["collision_strategy"])
            for stage, each in deployments.items()
        }

    assert essentials(served.deployments("pooled")) == essentials(served.deployments())
    run_id = served.start("backfill", "pooled", plant="test", start="2021-01-01", end="2021-01-02")
    with started(*services["worker"]["command"], log=tmp_path / "worker.log", env=env):
        run = served.await_state(run_id, "COMPLETED")
    assert run["state_type"] == "COMPLETED", (tmp_path / "worker.log").read_text()
    assert (run["name"], run["work_pool_name"]) == (
        "backfill test 2021-01-01 to 2021-01-02",
        "windledger",
    )
    assert len(query(folder, "FROM scada_10min")) == 2 * 144 * 3


def process_of(folder, run_id):
    path = folder / ".windledger" / "running" / f"{run_id}.json"
    return psutil.Process(json.loads(eventually(lambda: path.exists() and path.read_text()))["pid"])


def test_serve_attaches_to_a_running_server_and_leaves_it_running(served, tmp_path):
    log = tmp_path / "attached.log"
    arguments = "serve", "-c", served.project, "--name", "guest"
    with started("windledger", *arguments, log=log, env=served.client_env) as process:
        await_ready(process, log)
        assert not any(SERVER in child.cmdline() for child in process.children())
        assert any(SERVER in child.cmdline() for child in served.process.children())
        process.send_signal(signal.SIGINT)
        assert process.wait(120) == 0, log.read_text()
    assert [each["paused"] for each in served.deployments("guest").values()] == [True] * 4


def test_serve_starts_with_a_bad_plant_and_a_kill_leaves_no_run_behind(served, tmp_path):
    write_config(
        tmp_path, plant_config(), plant_config(id="bad", timezone="x"), schedules=SCHEDULES
    )
    log, arguments = tmp_path / "killed.log", ("serve", "-c", tmp_path, "--name", "killed")
    with started("windledger", *arguments, log=log, env=served.client_env) as process:
        await_ready(process, log)
        assert "unknown time zone 'x'" in log.read_text()
        run = process_of(tmp_path, served.start("monitor", "killed"))
        run.suspend()
        family = process.children(recursive=True)
        process.kill()
        try:
            eventually(lambda: all(map(has_ended, [run, *family])), 60)
        finally:
            if not has_ended(run):
                run.kill()


def test_serve_runs_a_deployment_and_says_how_it_ended(served):
    assert served.await_state(served.start("refit", plants=["tset"]))["state_type"] == "FAILED"
    eventually(lambda: "Did you mean 'test'?" in served.log.read_text(), 120)


def test_serve_ends_a_frozen_run_as_failed(served):
    from windledger.warehouse.files import locked

    with locked(served.project / "lake" / "_state" / "plant=test" / "lock"):
        run_id = served.start("monitor")
        path = served.project / ".windledger" / "running" / f"{run_id}.json"
        process = process_of(served.project, run_id)
        family = [process, *eventually(process.children)]
        process.suspend()
        os.utime(path, (0, 0))  # its next sign of life is now long overdue
        run = served.await_state(run_id)
    assert (run["state_type"], "was stuck" in run["state"]["message"]) == ("FAILED", True)
    eventually(lambda: all(map(has_ended, family)), 60)


def test_runs_do_not_pile_up_and_sigterm_ends_everything(served):
    from windledger.warehouse.files import locked

    with locked(served.project / "lake" / "_state" / "plant=test" / "lock"):
        slow = served.start("monitor")
        assert served.await_state(slow, "RUNNING")["state_type"] == "RUNNING"
        assert served.await_state(served.start("monitor"), "CANCELLED")["state_type"] == "CANCELLED"

        family = served.process.children(recursive=True)
        assert len(family) >= 2
        served.process.terminate()
        assert served.process.wait(200) == 0
    assert all(map(has_ended, family))
    assert served.log.read_text().endswith("Stopped.\n")
    assert "Traceback" not in served.log.read_text()


def test_run_starts_a_quiet_temporary_server_whatever_the_proxy(served, tmp_path):
    # The served project's home has a database already, which saves this server ten seconds.
    env = served.env | {
        "HTTP_PROXY": f"http://127.0.0.1:{free_port()}",
        "NO_PROXY": "",
        "no_proxy": "",
    }
    write_scada(project(tmp_path), synthetic_scada(1).drop(columns="power"), "bad.csv")
    done = command("run", "-c", tmp_path, env=env)
    assert done.returncode == 1
    assert "bad.csv" in done.stdout
    assert "Traceback" not in done.stderr
    assert " | " not in done.stderr
    assert len(query(tmp_path, "FROM scada_10min")) == 2 * 144 * 3


def test_the_server_ends_when_its_parent_is_killed(tmp_path):
    env = {"PREFECT_HOME": str(tmp_path / "home")}
    with started(
        "windledger", "run", "-c", project(tmp_path), log=tmp_path / "log", env=env
    ) as run:
        servers = eventually(lambda: [c for c in run.children() if "temporary" in c.cmdline()])
        run.kill()
        try:
            eventually(lambda: all(map(has_ended, servers)), 120)
        finally:
            for server in servers:
                if not has_ended(server):
                    server.kill()


@pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")
def test_a_signal_that_arrives_in_a_finalizer_still_stops_the_service():
    from windledger.flows.server.serve import _exit_on_signal, _run

    class Interrupted:
        def __del__(self):
            signal.raise_signal(signal.SIGTERM)

    runner = SimpleNamespace(start=lambda: asyncio.sleep(30))
    with _exit_on_signal() as signals:
        Interrupted()
        with pytest.raises(SystemExit):
            asyncio.run(_run(runner, None, [], signals))


def test_a_port_in_use_is_named_with_its_remedy():
    from windledger.errors import UsageError
    from windledger.flows.server.connection import own_server

    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        with pytest.raises(UsageError, match=f"port {port}.*--port"), own_server(port):
            pass


def test_a_server_that_is_down_is_named_without_its_password():
    from prefect.settings import temporary_settings

    from windledger.errors import WindledgerError
    from windledger.flows.server.connection import check_configured_server

    port = free_port()
    with (
        temporary_settings({"api.url": f"http://me:hush@127.0.0.1:{port}/api"}),
        pytest.raises(WindledgerError, match=f"server at http://127.0.0.1:{port}/api. Start it"),
    ):
        check_configured_server()
