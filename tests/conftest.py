import os
import tempfile
from pathlib import Path

import pytest

import windledger  # noqa: F401  (turns library telemetry off before anything imports it)

# No test may reach the developer's own Prefect profile or server.
_PREFECT_HOME = tempfile.TemporaryDirectory(prefix="prefect-home-", ignore_cleanup_errors=True)
os.environ["PREFECT_HOME"] = _PREFECT_HOME.name
os.environ.pop("PREFECT_API_URL", None)
# Nor their AWS keys, or the metadata service of a cloud machine.
for _name in [name for name in os.environ if name.startswith("AWS_")]:
    del os.environ[_name]
os.environ |= dict.fromkeys(("AWS_CONFIG_FILE", "AWS_SHARED_CREDENTIALS_FILE"), os.devnull)
os.environ["AWS_EC2_METADATA_DISABLED"] = "true"


@pytest.fixture(scope="session")
def shared_data():
    """The folder of public data sets that may not be shipped with the project."""
    default = Path(__file__).parents[2] / "shared" / "data"
    folder = Path(os.environ.get("WINDLEDGER_DATA", default))
    if not folder.is_dir():
        pytest.skip(f"no public data at {folder}; set WINDLEDGER_DATA")
    return folder


@pytest.fixture(scope="session")
def demo(tmp_path_factory):
    """The demo project after its run. Its users share `xdist_group("demo")`, so it runs once."""
    from support import command

    folder = tmp_path_factory.mktemp("demo")
    done = command("demo", folder, "--direct", timeout=1800)
    assert done.returncode == 0, done.stdout + done.stderr
    return folder


@pytest.fixture(scope="session")
def postgres():
    """A PostgreSQL server of the tests' own."""
    from support.servers import PostgresServer

    with PostgresServer.started() as server:
        yield server


@pytest.fixture(scope="session", autouse=True)
def steps_keep_to_their_declared_tables():
    """Fail any step, in any test of this process, that touches a table it has not declared."""
    from windledger.flows import run
    from windledger.warehouse.lake.store import PlantLake

    running, attempt = {}, run._attempt

    def watched_attempt(step, context, *rest):
        running[place := (context.project.lake_root, context.plant_id)] = step
        try:
            return attempt(step, context, *rest)
        finally:
            running.pop(place, None)

    def checked(method, *declarations):
        def call(lake, table, *arguments, **options):
            if step := running.get((lake.root, lake.plant_id)):
                declared = any(table in getattr(step, name) for name in declarations)
                assert declared, f"{step.name} does not declare {table.name}"
            return method(lake, table, *arguments, **options)

        return call

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(run, "_attempt", watched_attempt)
        patch.setattr(PlantLake, "write", checked(PlantLake.write, "writes"))
        for name in ("path", "months"):
            method = checked(getattr(PlantLake, name), "reads", "consults", "writes")
            patch.setattr(PlantLake, name, method)
        yield
