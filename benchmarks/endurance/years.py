"""Time runs of two plants with the same records: one got them in 50 files, the other in 50,000.

The long ledger is made up, not ingested: each of its files has a row, checks, an entry in its
month's metadata, and a packed copy.
"""

import hashlib
import os
import resource
import shutil
import subprocess
import sys
from collections import defaultdict
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from benchmarks.crashes import finish_run
from benchmarks.endurance import plant
from windledger.schemas.tables.ingest import FILE_CHECKS
from windledger.schemas.tables.measurements import SCADA
from windledger.warehouse.ingest import ledger, originals
from windledger.warehouse.lake.fingerprints import digest_of
from windledger.warehouse.lake.store import PlantLake

_START, _REFERENCE_END = pd.Timestamp("2021-01-01", tz="UTC"), "2021-01-31"
_FEW, _REPEATS = 50, 2


def split_ledger(folder: Path, frame: pd.DataFrame, files: int) -> None:
    """Rewrite a lake that ingested one file, as if its records had come in so many."""
    lake, count = PlantLake(folder / "lake", "north"), len(plant.TURBINES)
    (whole,), checks = ledger.read_ledger(lake), lake.read(FILE_CHECKS).drop_columns("version_id")
    (folder / whole.path).unlink()
    header, *lines = frame.to_csv(index=False).splitlines(keepends=True)
    months = frame.time.dt.tz_localize(None).to_numpy().astype("M8[M]").astype(str).tolist()
    bounds = (np.linspace(0, len(frame) // count, files + 1).astype(int) * count).tolist()
    versions, by_month = [], defaultdict(dict)
    for number, (first, end) in enumerate(pairwise(bounds), 1):
        content, path = (header + "".join(lines[first:end])).encode(), f"inbox/{number:06d}.csv"
        (folder / path).write_bytes(content)
        sha256 = hashlib.sha256(content).hexdigest()
        originals.copy_path(lake, sha256).write_bytes(pa.compress(content, "zstd", asbytes=True))
        digests = dict.fromkeys(months[first:end], sha256[:16])
        ids = {"version_id": number, "file_id": number, "arrivals": [[0, number]]}
        sizes = {"size_bytes": len(content), "rows_read": end - first}
        versions.append(replace(whole, path=path, sha256=sha256, months=digests, **ids, **sizes))
        for month, digest in digests.items():
            by_month[month][str(number)] = digest
    for month, held in by_month.items():
        rows, notes = lake.read(SCADA, [month]), lake.metadata(SCADA, month).notes
        owners = pa.array(np.searchsorted(bounds, rows["line"].to_numpy() - 2, "right"))
        for name in ("file_id", "arrival"):
            rows = rows.set_column(rows.column_names.index(name), name, owners)
        lake.write(SCADA, rows, digest_of(held), month, notes={**notes, "files": held})
    ids = range(1, files + 1)
    ledger.write_details(lake, FILE_CHECKS, {number: [checks] for number in ids}, set(ids))
    ledger.write_ledger(lake, versions)
    originals.compact(lake, {version.sha256 for version in versions})


def _cpu_seconds(folder: Path) -> float:
    """Return the CPU time of `windledger run --direct`, imports included."""
    command = [sys.executable, "-m", "windledger", "run", "--direct"]
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    subprocess.run(command, cwd=folder, check=True, stdout=subprocess.DEVNULL)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def compare(folder: Path, files: int) -> None:
    """Print the least CPU time of a few runs, with the old files in the inbox and without."""
    frame, count = plant.records(_START, files + 2 * _REPEATS), len(plant.TURBINES)
    old, projects = (
        frame[: files * count],
        {n: folder.with_name(f"{n}-files") for n in (_FEW, files)},
    )
    plant.write_config(folder, _REFERENCE_END)
    old.to_csv(folder / "inbox/all.csv", index=False)
    finish_run(folder)
    for size, project in projects.items():
        shutil.copytree(folder, project, symlinks=True)
        split_ledger(project, old, size)
        finish_run(project)
    copies = sum(len(names) for _, _, names in os.walk(projects[files] / "lake/_originals"))
    print(f"The copies of {files} files are in {copies} files.")
    new = (frame[first:][:count] for first in range(len(old), len(frame), count))
    for place in ("in the inbox", "archived"):
        seconds = defaultdict(list)
        for project in projects.values() if place == "archived" else ():
            (project / "inbox").rename(project / "archive")
            plant.write_config(project, _REFERENCE_END, retention={"ingested_files": "archive"})
            finish_run(project)
        for _ in range(_REPEATS):
            rows = next(new)
            for size, project in projects.items():
                rows.to_csv(project / f"inbox/new-{rows.index[0]}.csv", index=False)
                seconds["one new file", size].append(_cpu_seconds(project))
                seconds["nothing new", size].append(_cpu_seconds(project))
        for case in ("nothing new", "one new file"):
            few, many = (min(seconds[case, size]) for size in projects)
            print(
                f"{place}, {case}: {few:.2f} s and {many:.2f} s, {many / few:.2f} times", flush=True
            )
