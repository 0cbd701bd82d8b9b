"""For tests of operations: a webhook receiver, processes, questions for Prefect, and a plant."""

import json
import os
import socket
import subprocess
import sys
import threading
import time
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pandas as pd
import psutil

from support import plant_config, synthetic_scada, write_config, write_scada

SECRET = "s3cr3t-t0k3n"


class Receiver(ThreadingHTTPServer):
    """Answers with each of `statuses` in turn, and then with 200."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url = f"http://127.0.0.1:{self.server_port}/hooks/{SECRET}"
        self.statuses, self.accepted, self.keys, self.pings = [], [], [], []

    @property
    def subjects(self):
        return [body["subject"] for body in self.accepted]

    @property
    def events(self):
        """Each notice's event without its prefix, and its plant."""
        return [(body["event"].partition(".")[2], body["plant_id"]) for body in self.accepted]


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        status = self.server.statuses.pop(0) if self.server.statuses else 200
        self.server.keys.append(self.headers["Idempotency-Key"])
        if status == 200:
            self.server.accepted.append(body)
        self.send_response(status)
        self.send_header("Content-Length", "0")
        self.end_headers()

    def do_GET(self):
        self.server.pings.append(self.path)
        self.send_response(200)
        self.send_header("Content-Length", "0")
        self.end_headers()

    def log_message(self, *_):
        pass


@contextmanager
def receiving():
    with Receiver() as receiver:
        threading.Thread(target=receiver.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield receiver
        finally:
            receiver.shutdown()


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def eventually(look, seconds=400, pause=0.5):
    """Return the first true value that `look` gives."""
    deadline = time.monotonic() + seconds
    while not (found := look()):
        assert time.monotonic() < deadline, f"still {found!r} after {seconds} s"
        time.sleep(pause)
    return found


def has_ended(process):
    try:
        return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@contextmanager
def started(module, *arguments, log, env=None):
    """Run `python -m module`. It and its descendants are killed on the way out."""
    with log.open("wb") as output:
        process = psutil.Popen(
            [sys.executable, "-m", module, *map(str, arguments)],
            env=os.environ | {"PYTHONUNBUFFERED": "1"} | (env or {}),
            cwd=log.parent,
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=output,
        )
    try:
        yield process
    finally:
        with suppress(psutil.NoSuchProcess):
            for each in (*process.children(recursive=True), process):
                with suppress(psutil.NoSuchProcess):
                    each.kill()
        process.wait()


def ask(client, path, **filters):
    return client.request("POST", f"/{path}/filter", json=filters).json()


def children(client, state):
    parent = {"any_": [str(state.state_details.flow_run_id)]}
    found = ask(client, "flow_runs", flow_runs={"parent_flow_run_id": parent})
    return {each["name"]: each for each in found}


def tasks_of(client, flow_run, last):
    """Return a run's tasks by name, once the server has heard how the one named `last` ended."""

    def look():
        found = ask(client, "task_runs", flow_runs={"id": {"any_": [flow_run["id"]]}})
        ended = {t["name"]: t for t in found if t["state_type"] in ("COMPLETED", "FAILED")}
        return ended if last in ended and len(ended) == len(found) else None

    return eventually(look, 120)


def artifacts_of(client, state):
    own = {"flow_run_id": {"any_": [str(state.state_details.flow_run_id)]}}
    return {each["key"]: each["data"] for each in ask(client, "artifacts", artifacts=own)}


def write_windy_project(folder, days=70, **project_keys):
    """A plant with a reference period, a stop of T2 near the end, and a reanalysis."""
    frame = synthetic_scada(days)
    stop = frame["time"] >= frame["time"].max() - pd.Timedelta(days=5)
    frame.loc[stop & (frame["turbine"] == "T2"), "power"] = 0.0
    write_scada(folder, frame)
    hourly = synthetic_scada(days + 3, ["T1"]).iloc[::6]
    angle = np.radians(hourly["direction"])
    wind = {"u": -hourly["wind"] * np.sin(angle), "v": -hourly["wind"] * np.cos(angle)}
    pd.DataFrame({"time": hourly["time"], **wind}).to_csv(folder / "weather.csv", index=False)
    forecast = {"model": "spline_quantile", "products": {"five_day": {"enabled": False}}}
    plant = plant_config(reference={"end": "2021-01-31"}, forecast=forecast)
    plant["sources"].append(
        {
            "kind": "weather",
            "path": "weather.csv",
            "reanalysis_as_forecast": True,
            "columns": {"valid_at": "time", "u_100m": "u", "v_100m": "v"},
        }
    )
    return write_config(folder, plant, **project_keys)
