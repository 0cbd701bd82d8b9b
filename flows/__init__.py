"""Orchestration: the graph of the steps, and running it as Prefect flows or directly."""

import os

# Jobs already run side by side, and on their small matrices more threads only spin: refits took
# four times the CPU. This reaches libraries loaded from now on; `run_plant` limits the others.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
