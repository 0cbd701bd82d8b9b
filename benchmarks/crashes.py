"""Kill runs at random moments, and compare what the next run leaves with an undisturbed one."""

import multiprocessing
import random
import resource
import shutil
import sys
import time
from collections import Counter
from multiprocessing.process import BaseProcess
from pathlib import Path

from windledger.flows.runners.direct import run_direct
from windledger.schemas.tables.catalog import PUBLISHED
from windledger.tasks.project import Project
from windledger.warehouse.publish.database import open_published

Contents = dict[str, tuple[int, int | None]]

# Runs start with their libraries loaded, or most kills would only interrupt an import.
_PROCESSES = multiprocessing.get_context("forkserver")
_PROCESSES.set_forkserver_preload(
    [__name__, "great_expectations", "pandas", "sklearn.base", "scipy.optimize", "jinja2"]
)


def start_run(folder: Path, largest_file: int | None = None) -> BaseProcess:
    """Start a direct run in its own process. Writes past `largest_file` fail as on a full disk."""
    process = _PROCESSES.Process(target=_run, args=(folder, largest_file))
    process.start()
    return process


def _run(folder: Path, largest_file: int | None) -> None:
    if largest_file:
        resource.setrlimit(resource.RLIMIT_FSIZE, (largest_file, largest_file))
    result = run_direct(Project.load(folder))
    if result.failed:
        sys.exit("\n".join([*result.plants[0].problems, *result.notes]))


def finish_run(folder: Path, largest_file: int | None = None) -> int | None:
    """Run to the end, and return the exit code."""
    process = start_run(folder, largest_file)
    process.join()
    return process.exitcode


def contents(folder: Path) -> Contents:
    """Return each published table's row count and a hash of its rows, times of ingest aside."""
    found = {}
    with open_published(folder / "windledger.duckdb") as connection:
        for table in PUBLISHED:
            cells = ", ".join(
                f'round("{c.name}", 4)' if c.kind.sql == "DOUBLE" else f'"{c.name}"'
                for c in table.all_columns
                if c.name != "ingested_at"
            )
            sql = f"SELECT count(*), sum(hash({cells})) FROM {table.name}"
            (found[table.name],) = connection.execute(sql).fetchall()
    return found


class CrashScenario:
    """A published project with new files waiting, which can be put back in that state."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.old = contents(folder)
        self._saved = Path(shutil.copytree(folder, f"{folder}-saved", symlinks=True))
        started = time.perf_counter()
        if finish_run(folder):
            raise RuntimeError("the undisturbed run failed")
        self.seconds = time.perf_counter() - started
        self.new = contents(folder)

    def reset(self) -> None:
        """Go back to before the run."""
        shutil.rmtree(self.folder)
        shutil.copytree(self._saved, self.folder, symlinks=True)

    def readers_see(self) -> str:
        """Say whether the published tables are the old ones, the new ones, or neither."""
        found = contents(self.folder)
        return "old" if found == self.old else "new" if found == self.new else "mixed"

    def heals(self) -> bool:
        """Tell whether the next run ends as the undisturbed one did, leaving no debris."""
        healed = finish_run(self.folder) == 0 and self.readers_see() == "new"
        return healed and not any(self.folder.rglob("*unfinished*"))

    def kill(self, times: int, seed: int = 0) -> Counter[str]:
        """Kill that many runs, at moments spread over a run's length, and count what followed."""
        chance, counts = random.Random(seed), Counter[str]()
        for index in range(times):
            delay = self.seconds * (index + chance.random()) / times
            while not self._killed_after(delay):
                delay *= 0.9
            counts[self.readers_see()] += 1
            counts["healed" if self.heals() else "not healed"] += 1
        return counts

    def _killed_after(self, seconds: float) -> bool:
        self.reset()
        process = start_run(self.folder)
        process.join(seconds)
        process.kill()
        process.join()
        return process.exitcode is not None and process.exitcode < 0
