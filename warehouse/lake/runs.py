"""The permanent record of runs: `lake/_runs/plant=<id>/<YYYY-MM>.jsonl`, a line for each.

A line is appended when a plant's run has ended, so a run costs the same however many came before.
The record is no input of any table, so that a run with nothing new publishes nothing.
"""

import json
import os
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import asdict, dataclass, field, fields
from datetime import datetime
from pathlib import Path
from typing import Literal

from windledger.warehouse.lake.store import PlantLake

RunStatus = Literal["completed", "failed", "timed_out", "crashed", "cancelled"]

_MOST_PROBLEMS = 20  # a judgement: a thousand quarantined files must not make a huge line


@dataclass(frozen=True)
class RunRecord:
    """One plant's run. Later releases may add fields, which must have defaults."""

    run_id: str
    """Shared by the plants of one run. Under Prefect, the id of the flow run."""
    plant_id: str
    stage: str
    """run, monitor, forecast, refit, backfill, or as_of for a run with `--as-of`."""
    status: RunStatus
    """A quarantined file makes it `failed`, as it does the exit code."""
    started_at: datetime
    ended_at: datetime
    """For a run that crashed, when that was noticed."""
    seconds: float | None = None
    """The plant's own part, waits included. Unknown for a run that did not end by itself."""
    jobs: int = 0
    """0 where there was nothing new."""
    published: bool = False
    """Whether the plant's published tables were up to date afterwards."""
    problems: list[str] = field(default_factory=list)


def run_files(lake: PlantLake) -> list[Path]:
    """Return the plant's files of runs, one for each UTC month in which runs ended, in order."""
    return sorted(lake.folder("_runs").glob("*.jsonl"))


def append_run(lake: PlantLake, record: RunRecord) -> None:
    """Add a run to the record. It needs no lock, being a single write to the end of a file."""
    row = asdict(record)
    if (more := len(record.problems) - _MOST_PROBLEMS) > 0:
        row["problems"] = [*record.problems[:_MOST_PROBLEMS], f"... and {more} more"]
    line = json.dumps(row, default=datetime.isoformat, separators=(",", ":")).encode() + b"\n"
    path = lake.folder("_runs") / f"{record.ended_at:%Y-%m}.jsonl"
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("ab+") as file:
        # A full disk or a power cut may have left half a line, which must not spoil this one.
        file.seek(max(file.seek(0, os.SEEK_END) - 1, 0))
        file.write(line if file.read(1) in (b"", b"\n") else b"\n" + line)


def last_run_timed_out(lake: PlantLake) -> bool:
    """Tell whether the plant hung last time, and so may again."""
    with suppress(OSError, StopIteration):
        return next(read_runs(lake)).status == "timed_out"
    return False


def read_runs(lake: PlantLake) -> Iterator[RunRecord]:
    """Yield the plant's runs, the last to end first, reading no more months than are asked for."""
    known = {each.name for each in fields(RunRecord)}
    for path in reversed(run_files(lake)):
        for line in reversed(path.read_bytes().splitlines()):
            with suppress(ValueError, TypeError, KeyError, AttributeError):
                row = {key: value for key, value in json.loads(line).items() if key in known}
                row |= {key: datetime.fromisoformat(row[key]) for key in ("started_at", "ended_at")}
                yield RunRecord(**row)
