"""A service by a simulated clock: a file every 10 minutes, and much that goes wrong."""

import json
import os
import random
import threading
import time
from collections import Counter
from dataclasses import dataclass
from functools import partial
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import pandas as pd

from benchmarks.crashes import contents, finish_run
from benchmarks.endurance import plant
from benchmarks.endurance.faults import Fault
from windledger.warehouse.publish.database import open_published

_START = pd.Timestamp("2021-01-31 12:00", tz="UTC")  # so that even a day crosses a month's end
_HISTORY = 20 * 144  # intervals before the start, which hold the reference period
_REFERENCE_END = "2021-01-27"
_OF_FILES = ("ingest_files", "rejected_rows", "rejected_cells", "validation_results")
_EARLY, _OPERATIONS = 40, 200  # file operations that a run makes as it ingests, and at least in all
_MISHAPS = ("kill", "down", "hang", None, None, "error", None, "down", None, None)


class _Webhook(HTTPServer):
    def __init__(self) -> None:
        super().__init__(("127.0.0.1", 0), _Handler)
        self.is_down, self.refused, self.accepted = False, 0, []


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self) -> None:
        body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        if self.server.is_down:
            self.server.refused += 1
        else:
            self.server.accepted.append(body)
        self.send_response(503 if self.server.is_down else 200)
        self.send_header("Content-Length", "0")
        self.end_headers()

    def log_message(self, *_: object) -> None:
        pass


@dataclass(frozen=True)
class _Delivery:
    at: pd.Timestamp
    name: str
    text: str
    kind: str


def _deliveries(live: pd.DataFrame, chance: random.Random) -> list[_Delivery]:
    """Return the files in order of arrival. Each record comes whole in the end."""
    header, *lines = live.to_csv(index=False).splitlines(keepends=True)
    count, found = len(plant.TURBINES), []
    intervals = len(lines) // count
    kinds = ["late", "broken", "cut short", "repeated"] * max(intervals // 300, 1)
    odd = dict(zip(chance.sample(range(intervals), len(kinds)), kinds, strict=True))
    for index in range(intervals):
        at, kind = _START + (index + 1) * plant.STEP, odd.get(index, "on time")
        name, text = f"{at:%Y%m%d-%H%M}.csv", header + "".join(lines[count * index :][:count])
        later = at + chance.randint(1, min(intervals, 288)) * plant.STEP
        if kind == "broken":
            found.append(_Delivery(at, f"broken-{name}", f"<html>{at}</html>\n", kind))
        elif kind == "cut short":
            found.append(_Delivery(at, name, text[:-3], kind))
        elif kind == "repeated":
            found.append(_Delivery(at, chance.choice([name, f"copy-{name}"]), text, kind))
        whole = kind if kind in ("late", "on time") else "sent again"
        found.append(_Delivery(at if kind == "on time" else later, name, text, whole))
    return sorted(found, key=lambda delivery: delivery.at)


def _prepare(environment: dict[str, str], fault: Fault | None) -> None:
    os.environ.update(environment)
    if fault and fault.how == "hang":  # of the worker, which is the process that has a deadline
        os.register_at_fork(after_in_child=fault)
    elif fault:
        fault()


def simulate(folder: Path, days: float, run_minutes: int, seed: int = 0) -> list[str]:
    """Run the service, print what happened, and return what went wrong."""
    with _Webhook() as webhook:
        threading.Thread(target=webhook.serve_forever, args=(0.01,), daemon=True).start()
        try:
            return _simulate(folder, days, run_minutes, random.Random(seed), webhook)
        finally:
            webhook.shutdown()


def _simulate(
    folder: Path, days: float, run_minutes: int, chance: random.Random, webhook: _Webhook
) -> list[str]:
    frame = plant.records(_START - _HISTORY * plant.STEP, _HISTORY + round(days * 144))
    stop = _START + pd.Timedelta(days=days / 4), _START + pd.Timedelta(days=days / 4 + 3)
    frame.loc[frame.time.between(*stop) & (frame.turbine == "T2"), "power"] = 0.0
    waiting, now = _deliveries(frame[frame.time >= _START], chance), _START
    files, runs = Counter(each.kind for each in waiting), Counter[str]()
    broken = sorted(f"inbox/{each.name}" for each in waiting if each.kind == "broken")
    wrong = []

    def run(project: Path, mishap: str | None = None) -> int | None:
        plant.write_config(
            project,
            _REFERENCE_END,
            execution={"workers": 1, "timeout_minutes": 0.05 if mishap == "hang" else 60},
            notifications={"webhook_env": "HOOK"} if project == folder else {},
            retention={"ingested_files": "archive", "after_hours": 6},
        )
        webhook.is_down, fault = mishap == "down", None
        if mishap in ("kill", "error", "hang"):
            fault = Fault(chance.randint(1, _EARLY if mishap == "hang" else _OPERATIONS), mishap)
        url = f"http://127.0.0.1:{webhook.server_port}/"
        environment = {"WINDLEDGER_NOW": now.isoformat(), "HOOK": url, "no_proxy": "127.0.0.1"}
        prepare = partial(_prepare, environment, fault)
        code = finish_run(project, prepare, quiet=True, supervised=mishap == "hang")
        runs[f"{mishap or 'undisturbed'}: exit {code}"] += project == folder
        return code

    folder.joinpath("inbox").mkdir(parents=True)
    frame[frame.time < _START].to_csv(folder / "inbox/history.csv", index=False)
    run(folder)
    end, turn = _START + pd.Timedelta(days=days), 0
    while waiting:
        now += pd.Timedelta(minutes=run_minutes)
        # The last late files come together, so that they do not drag the simulation out.
        while waiting and (waiting[0].at <= now or now >= end):
            path = folder / "inbox" / (each := waiting.pop(0)).name
            path.write_text(each.text)
            os.utime(path, ns=(stamp := time.time_ns() - 10**9, stamp))
        run(folder, _MISHAPS[turn % len(_MISHAPS)])
        turn += 1
    run(folder)
    if run(folder):
        wrong.append("the last run failed")

    backfill = folder.with_name("backfill")
    backfill.joinpath("inbox").mkdir(parents=True)
    frame.to_csv(backfill / "inbox/all.csv", index=False)
    run(backfill)
    ours, theirs = contents(folder), contents(backfill)
    differing = [name for name in ours if ours[name] != theirs[name] and name not in _OF_FILES]
    wrong += [f"{name} differs from the backfill's" for name in differing]
    print("Files:", dict(files), "\nRuns:", dict(sorted(runs.items())))
    print("Notices:", dict(Counter(body["event"] for body in webhook.accepted)))
    print(f"Attempts that the webhook refused: {webhook.refused}")
    wrong += ["no notice met the webhook's outages"] * (not webhook.refused)
    return wrong + _check_notices(folder, webhook.accepted, broken)


def _check_notices(folder: Path, accepted: list[dict], broken: list[str]) -> list[str]:
    def sent(event: str, detail: str) -> list[str]:
        return sorted(n["details"][detail] for n in accepted if n["event"].endswith(event))

    with open_published(folder / "windledger.duckdb") as connection:
        alerts = sorted(
            row[0]
            for row in connection.execute(
                "SELECT alert_id FROM alerts WHERE continues IS NULL"
            ).fetchall()
        )
    troubles: dict[str, list[str]] = {}
    for notice in accepted:
        if ".run." in notice["event"]:
            troubles.setdefault(notice["details"]["summary"], []).append(notice["event"])
    pair = ["windledger.run.failed", "windledger.run.recovered"]
    checks = {
        "a notice came twice": len({notice["id"] for notice in accepted}) == len(accepted),
        "the quarantines sent are not the broken files": sent("quarantined", "path") == broken,
        "the alerts sent are not those raised": sent("raised", "alert_id") == alerts,
        "no trouble was reported": bool(troubles),
        "a trouble did not begin once and end once": all(
            events == pair * (len(events) // 2) for events in troubles.values()
        ),
    }
    return [fault for fault, holds in checks.items() if not holds]
