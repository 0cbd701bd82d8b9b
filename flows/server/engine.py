"""Prefect's engine, as the process of one run, which cannot outlive `serve`."""

import runpy
import sys

from windledger.flows.lifetime import end_with_parent

if __name__ == "__main__":
    end_with_parent(int(sys.argv.pop()))

    from windledger.flows.runners.supervisor import AHEAD, Supervisor

    AHEAD.append(Supervisor())
    runpy.run_module("prefect.engine", run_name="__main__", alter_sys=True)
