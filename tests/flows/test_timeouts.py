"""Real hangs, crashes and locks, in real worker processes."""

import os
import re
import signal
import socket
import time

import psutil
import pytest

from support import plant_config, write_config
from support.operations import eventually, has_ended, started
from windledger.flows.run import Runner, remote_jobs, run_plant
from windledger.flows.runners.direct import run_direct
from windledger.flows.runners.supervisor import Supervisor
from windledger.tasks.context import Context
from windledger.tasks.project import Project
from windledger.tasks.step import Job, Outcome, Step
from windledger.warehouse.files import locked
from windledger.warehouse.lake.runs import read_runs


def project(folder, seconds, *plants):
    plants = plants or [plant_config(id=name) for name in ("north", "south")]
    return Project.load(write_config(folder, *plants, execution={"timeout_minutes": seconds / 60}))


def run_with(project, build):
    steps = [Step("work", lambda _: [Job("a"), Job("b")], build)]
    with Supervisor() as supervisor:
        return run_direct(project, steps=steps, report=False, supervisor=supervisor).plants


def read_a_pipe(folder):
    os.mkfifo(pipe := folder / f"pipe-{time.time_ns()}")
    pipe.read_bytes()


def hold_the_interpreter_lock(folder):
    import ctypes

    ctypes.PyDLL(None).sleep(1000)


def freeze(folder):
    os.kill(os.getpid(), signal.SIGSTOP)
    time.sleep(1000)  # another thread takes the signal, which on a busy machine can take a while


def wait_for_a_child(folder):
    import subprocess

    child = subprocess.Popen(["sleep", "1000"])
    (folder / f"{child.pid}.pid").touch()
    child.wait()


@pytest.mark.parametrize("hang", [read_a_pipe, hold_the_interpreter_lock, freeze, wait_for_a_child])
def test_a_plant_that_hangs_is_killed_and_the_next_one_is_run(tmp_path, monkeypatch, hang):
    def build(context, job):
        if context.plant_id == "north":
            (tmp_path / f"{os.getpid()}.pid").touch()
            hang(tmp_path)
        return Outcome((f"Did {job.label}.",))

    # The clock jumps once the hang has begun, so that no time limit has to suit the machine.
    monotonic, since = time.monotonic, []

    def clock():
        if not since and any(tmp_path.glob("*.pid")):
            since.append(monotonic())
        return monotonic() + (600 if since and monotonic() - since[0] > 0.3 else 0)

    monkeypatch.setattr(time, "monotonic", clock)
    north, south = run_with(made := project(tmp_path, 600), build)
    assert north.problems[0].startswith("The work step failed: It timed out after 10 minutes")
    assert (south.problems, south.notes) == ([], ["Did a.", "Did b."])
    pids = [int(path.stem) for path in tmp_path.glob("*.pid")]
    assert all(not psutil.pid_exists(pid) or has_ended(psutil.Process(pid)) for pid in pids)
    assert next(read_runs(Context(made, "north").lake)).status == "timed_out"


def test_a_plant_whose_process_crashes_fails_alone(tmp_path):
    def build(context, job):
        if context.plant_id == "north":
            os.kill(os.getpid(), signal.SIGKILL)

    north, south = run_with(project(tmp_path, 600), build)
    assert "crashed with signal 9" in north.problems[0]
    assert (south.problems, south.jobs) == ([], {"work": 2})


def test_one_worker_serves_all_plants_and_hands_back_their_errors(tmp_path):
    def build(context, job):
        raise KeyError(os.getpid())

    north, south = run_with(project(tmp_path, 600), build)
    assert north.errors[0].args == south.errors[0].args != (os.getpid(),)
    assert "in build" in north.errors[0].__notes__[0]


def test_a_run_that_cannot_get_the_lock_names_its_holder(tmp_path):
    context = Context(project(tmp_path, 0.2), "north")
    with locked(context.lock):
        (problem,) = run_plant(context, Runner(), []).problems
    holder = f"process {os.getpid()} on {socket.gethostname()}, which has had it for"
    assert re.search(rf"{re.escape(holder)} \d+ second", problem)


def test_no_run_works_beside_a_job_that_was_abandoned_on_another_machine(tmp_path):
    context = Context(project(tmp_path, 0.2), "north")
    steps = [Step("work", lambda _: [Job("a")], lambda *_: None)]
    with locked(remote_jobs(context) / "abandoned.lock"):
        assert run_plant(context, Runner(), steps).jobs == {}
    context = Context(project(tmp_path, 600), "north")
    assert run_plant(context, Runner(), steps).jobs == {"work": 1}


def test_a_killed_run_takes_its_hung_worker_with_it(tmp_path):
    lock, log = Context(project(tmp_path, 600), "north").lock, tmp_path / "log"
    with locked(lock), started("windledger", "run", "--direct", log=log) as run:
        eventually(lambda: "waiting for" in log.read_text(), pause=0.1)
        (worker,) = run.children()
        worker.suspend()
        run.kill()
        try:
            eventually(lambda: has_ended(worker), 60, pause=0.1)
        finally:
            if not has_ended(worker):
                worker.kill()
