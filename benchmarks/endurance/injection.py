"""Fail each file operation of a small run in turn, once as an I/O error and once as a kill."""

from collections import Counter
from pathlib import Path

import pandas as pd

from benchmarks.crashes import CrashScenario, finish_run
from benchmarks.endurance import plant
from benchmarks.endurance.faults import Fault
from windledger.tasks.project import Project
from windledger.warehouse.files import digest_file
from windledger.warehouse.ingest import originals
from windledger.warehouse.ingest.ledger import read_ledger
from windledger.warehouse.lake.store import PlantLake


def waiting_run(folder: Path) -> CrashScenario:
    """Return a published plant whose next run ingests a correction, packs and archives."""
    frame, inbox = plant.records(pd.Timestamp("2021-01-01", tz="UTC"), 20 * 144), folder / "inbox"
    retention = {"ingested_files": "archive", "after_hours": 0}
    plant.write_config(folder, "2021-01-16", retention=retention)
    frame[:-432].to_csv(inbox / "history.csv", index=False)
    for number in range(originals.MOST_LOOSE - 1):
        frame[-432 + 3 * number :][:3].to_csv(inbox / f"{number}.csv", index=False)
    if finish_run(folder):
        raise RuntimeError("the first run failed")
    frame[-440:].assign(power=lambda rows: rows.power + 1).to_csv(inbox / "new.csv", index=False)
    return CrashScenario(folder)


def sweep(scenario: CrashScenario, first: int = 1, every: int = 1) -> list[str]:
    """Try every so many operations, print what happened, and return what went wrong."""
    folder, log = scenario.folder, scenario.folder.with_name("operations.txt")
    scenario.reset()
    log.unlink(missing_ok=True)
    finish_run(folder, Fault(0, "error", log))
    operations, files = log.read_text().replace(f"{folder}/", "").splitlines(), _files(folder)
    print(f"{len(operations)} operations:", dict(Counter(line.split()[0] for line in operations)))
    counts, wrong = Counter[str](), []
    for number in range(first, len(operations) + 1, every):
        print(f"{number}: {operations[number - 1]}", flush=True)
        for how in ("error", "kill"):
            scenario.reset()
            code = finish_run(folder, Fault(number, how), quiet=True)
            seen = scenario.readers_see()
            ending = {0: "passed", 1: "failed"}.get(code, "killed")
            counts[f"{how}: the run {ending}, and readers saw {seen} tables"] += 1
            faults = {
                "readers saw mixed tables": seen == "mixed",
                "it passed without publishing": code == 0 and seen != "new",
                "the next run did not heal": not scenario.heals(),
                "files were lost or left": _files(folder) != files,
            }
            for fault in (fault for fault, happened in faults.items() if happened):
                wrong.append(f"{how} at {number}, {operations[number - 1]}: {fault}")
                print(wrong[-1], flush=True)
    for outcome, count in sorted(counts.items()):
        print(f"{count:5d}  {outcome}")
    return wrong


def _files(folder: Path) -> tuple[dict[Path, str], list[bool]]:
    """Return the hashes of the inbox and the archive, and whether each original is intact."""
    paths = [path for name in ("inbox", "archive") for path in (folder / name).rglob("*.csv")]
    lake = PlantLake(Project.load(folder).lake_root, "north")
    intact = [originals.is_intact(lake, version.sha256) for version in read_ledger(lake)]
    return {path: digest_file(path) for path in paths}, intact
