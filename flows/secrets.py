"""Secrets that are kept in Prefect's blocks."""

import os
from dataclasses import replace

from prefect.blocks.system import Secret

from windledger.flows.logs import log
from windledger.tasks.project import Project


def with_secrets(project: Project) -> Project:
    """Return the project with the values of its `secrets`, which this process also gets.

    A missing block fails only what needs its variable.
    """
    values = {}
    for variable, name in project.config.secrets.items():
        try:
            block: object = Secret.load(name.removeprefix("secret/"))
            assert isinstance(block, Secret)
            values[variable] = str(block.get())
        except ValueError:
            log((), [f"secrets.{variable}: the Prefect server has no such Secret block."])
    os.environ.update(values)
    return replace(project, secrets=values)
