"""Prefect's engine, as the process of one run, which cannot outlive `serve`."""

import runpy
import sys

from windledger.flows.lifetime import end_with_parent


def run_engine() -> None:
    """Do the flow run that the environment names."""
    from windledger.flows.runners.supervisor import AHEAD, Supervisor

    AHEAD.append(Supervisor())
    sys.argv[1:] = []
    runpy.run_module("prefect.engine", run_name="__main__", alter_sys=True)


if __name__ == "__main__":
    end_with_parent(int(sys.argv[1]))
    run_engine()
