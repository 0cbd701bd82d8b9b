"""Check that `windledger serve` prunes its database: make runs, age one, and start the service."""

import os
import signal
import socket
import sqlite3
import subprocess
import sys
import time
from contextlib import closing
from pathlib import Path

import pandas as pd

from benchmarks.endurance import plant

_TABLES = ("flow_run", "flow_run_state", "task_run", "task_run_state", "log", "artifact", "events")
_PATIENCE_SECONDS = 300


def measure(folder: Path) -> list[str]:
    """Print the rows of an old run and a recent one, before and after. Return what went wrong."""
    plant.write_config(
        folder, "2021-01-02", schedules=dict.fromkeys(("monitor", "forecast", "refit"), "off")
    )
    frame = plant.records(pd.Timestamp("2021-01-01", tz="UTC"), 3 * 144)
    home, command = folder.with_name("prefect"), [sys.executable, "-m", "windledger"]
    environment = {k: v for k, v in os.environ.items() if not k.startswith("PREFECT_")}
    options = {"cwd": folder, "env": environment | {"PREFECT_HOME": str(home)}}

    def run(rows: pd.DataFrame) -> None:
        rows.to_csv(folder / f"inbox/{rows.index[0]}.csv", index=False)
        subprocess.run([*command, "run"], check=True, stdout=subprocess.DEVNULL, **options)

    def ids() -> dict[str, set[str]]:
        return {t: {row[0] for row in database.execute(f"SELECT id FROM {t}")} for t in _TABLES}

    def kilobytes() -> int:
        return database.execute("SELECT sum(pgsize - unused) FROM dbstat").fetchone()[0] // 1000

    run(frame[:864])
    with closing(
        sqlite3.connect(home / "prefect.db", timeout=60, isolation_level=None)
    ) as database:
        old, sizes = ids(), [kilobytes()]
        run(frame[864:])
        sizes.append(kilobytes())
        recent = {table: found - old[table] for table, found in ids().items()}
        for table, column in (("flow_run", "end_time"), ("events", "occurred")):
            aged = f"UPDATE {table} SET {column} = datetime({column}, '-31 days') WHERE id = ?"
            database.executemany(aged, [(each,) for each in old[table]])
        with socket.create_server(("127.0.0.1", 0)) as free:
            port = str(free.getsockname()[1])
        with subprocess.Popen([*command, "serve", "--port", port], **options) as service:
            give_up = time.monotonic() + _PATIENCE_SECONDS
            while service.poll() is None and time.monotonic() < give_up:
                if not any(found & old[table] for table, found in ids().items()):
                    break
                time.sleep(1)
            service.send_signal(signal.SIGTERM)
        left = ids()
        print(f"kB in use after one run, two runs and pruning: {[*sizes, kilobytes()]}")
    wrong = []
    for table, found in left.items():
        of_old, of_recent = len(found & old[table]), len(found & recent[table])
        print(f"{table}: {of_old} of {len(old[table])} old rows are left,", end=" ")
        print(f"and {of_recent} of {len(recent[table])} recent ones")
        wrong += [f"{table} was pruned wrongly"] * (of_old > 0 or of_recent < len(recent[table]))
    return wrong
