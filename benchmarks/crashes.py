"""Kill runs at random moments, and compare what the next run leaves with an undisturbed one."""

import multiprocessing
import random
import shutil
import sys
import time
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from multiprocessing.process import BaseProcess
from pathlib import Path

from windledger.flows.runners.direct import run_direct
from windledger.flows.runners.supervisor import Supervisor
from windledger.quality import validation
from windledger.schemas.suites import SUITE, FileCheck
from windledger.schemas.tables.catalog import PUBLISHED
from windledger.tasks.project import Project
from windledger.warehouse.lake.fingerprints import digest_of
from windledger.warehouse.publish.database import open_published

Contents = dict[str, tuple[int, int | None]]

# Runs start with their libraries loaded, or most kills would only interrupt an import.
_PROCESSES = multiprocessing.get_context("forkserver")
_PROCESSES.set_forkserver_preload([__name__, "benchmarks.endurance.preload"])

# What tells when the runs were made, and not what the data are.
_HISTORY = ("ingested_at", "written_at", "continues")


def start_run(
    folder: Path,
    prepare: Callable[[], None] | None = None,
    *,
    quiet: bool = False,
    supervised: bool = False,
) -> BaseProcess:
    """Start a direct run in its own process, which first calls `prepare`."""
    process = _PROCESSES.Process(target=_run, args=(folder, prepare, quiet, supervised))
    process.start()
    return process


def _run(folder: Path, prepare: Callable[[], None] | None, quiet: bool, supervised: bool) -> None:
    _remember_passes(folder.parent / "passed-profiles")
    if prepare:
        prepare()
    with Supervisor() if supervised else nullcontext() as supervisor:
        result = run_direct(Project.load(folder), supervisor=supervisor)
    if result.failed:
        sys.exit(1 if quiet else "\n".join([*result.plants[0].problems, *result.notes]))


def _remember_passes(memory: Path) -> None:
    """Ask Great Expectations only once about a profile that passes.

    It writes no file, and would take half of a small run's time.
    """
    validate = validation.validate

    def remembering(
        profiles: Sequence[validation.Profile], suite: Sequence[FileCheck] = SUITE
    ) -> list[list[validation.CheckResult]]:
        marks = [memory / digest_of(profile, [c.metric for c in suite]) for profile in profiles]
        if all(mark.exists() for mark in marks):
            return [
                [validation.CheckResult(c, p[c.metric], True) for c in suite if c.metric in p]
                for p in profiles
            ]
        results = validate(profiles, suite)
        for mark, checks in zip(marks, results, strict=True):
            if all(check.success for check in checks):
                mark.mkdir(parents=True, exist_ok=True)
        return results

    validation.validate = remembering


def finish_run(
    folder: Path, prepare: Callable[[], None] | None = None, **options: bool
) -> int | None:
    """Run to the end, and return the exit code."""
    process = start_run(folder, prepare, **options)
    process.join()
    return process.exitcode


def contents(folder: Path, *, of_parquet: bool = False) -> Contents:
    """Return each published table's row count and a hash of its rows, their history aside."""
    queries = []
    for table in PUBLISHED:
        cells = ", ".join(
            f'round("{c.name}", 4)' if c.kind.sql == "DOUBLE" else f'"{c.name}"'
            for c in table.all_columns
            if c.name not in _HISTORY
        )
        rows = table.name
        if of_parquet and not table.view:
            rows = f"'{folder}/published/{table.name}.parquet'"
        if table.name == "alerts":
            rows += " WHERE status <> 'withdrawn'"
        queries.append(f"SELECT '{table.name}', count(*), sum(hash({cells})) FROM {rows}")
    with open_published(folder / "windledger.duckdb") as connection:
        found = connection.execute(" UNION ALL ".join(queries)).fetchall()
    return {name: (count, digest) for name, count, digest in found}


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
        """Say whether the database is the old one, the new one, or neither.

        The Parquet copies are replaced one by one, and each must be the old or the new.
        """
        found, copies = contents(self.folder), contents(self.folder, of_parquet=True)
        if any(copy not in (self.old[name], self.new[name]) for name, copy in copies.items()):
            return "mixed"
        return "old" if found == self.old else "new" if found == self.new else "mixed"

    def heals(self) -> bool:
        """Tell whether the next run ends as the undisturbed one did, leaving no debris."""
        return (
            finish_run(self.folder) == 0
            and contents(self.folder) == contents(self.folder, of_parquet=True) == self.new
            and not any(self.folder.rglob("*unfinished*"))
        )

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
