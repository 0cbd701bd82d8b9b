"""`make bench-endurance`: run the parts that are named, or all four."""

import argparse
import sys
import tempfile
from pathlib import Path

from benchmarks.endurance import injection, month, pruning, years

PARTS = ("faults", "month", "years", "pruning")

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("parts", nargs="*", metavar="|".join(PARTS))
parser.add_argument("--every", type=int, default=1, help="faults: try every Nth operation")
parser.add_argument("--first", type=int, default=1, help="faults: the first operation to try")
parser.add_argument("--days", type=float, default=30, help="month: its length")
parser.add_argument("--run-minutes", type=int, default=720, help="month: the time between runs")
parser.add_argument("--seed", type=int, default=0, help="month: decides what goes wrong when")
parser.add_argument("--files", type=int, default=50_000, help="years: the long ledger's length")

if __name__ == "__main__":
    given, wrong = parser.parse_args(), []
    if unknown := set(given.parts) - set(PARTS):
        parser.error(f"no such part: {', '.join(unknown)}")
    for part in given.parts or PARTS:
        with tempfile.TemporaryDirectory(prefix="endurance-") as scratch:
            folder = Path(scratch, "project")
            if part == "faults":
                wrong += injection.sweep(injection.waiting_run(folder), given.first, given.every)
            elif part == "month":
                wrong += month.simulate(folder, given.days, given.run_minutes, given.seed)
            elif part == "years":
                years.compare(folder, given.files)
            else:
                wrong += pruning.measure(folder)
    sys.exit("\n".join(wrong) or 0)
