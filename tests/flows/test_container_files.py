"""What can be checked of the container files without a container engine."""

import re
from pathlib import Path

import pytest
import yaml

ROOT = Path(__file__).parents[2]
COMPOSE = (ROOT / "deploy" / "compose.yaml").read_text()
DOCKERFILE = (ROOT / "deploy" / "Dockerfile").read_text()
SERVICES = yaml.safe_load(COMPOSE)["services"]


def test_only_the_server_and_the_warehouse_have_a_port_and_it_is_on_loopback():
    ports = {name: service["ports"] for name, service in SERVICES.items() if "ports" in service}
    assert ports == {"server": ["127.0.0.1:4200:4200"], "warehouse": ["127.0.0.1:5432:5432"]}


@pytest.mark.parametrize(
    ("service", "name"),
    [
        ("server", "PREFECT_SERVER_API_AUTH_STRING"),
        ("server", "PREFECT_SERVER_DATABASE_PASSWORD"),
        ("database", "POSTGRES_PASSWORD"),
        ("worker", "PREFECT_API_AUTH_STRING"),
    ],
)
def test_passwords_are_required_and_have_no_default(service, name):
    variable = re.fullmatch(r"\$\{(\w+):\?.+\}", SERVICES[service]["environment"][name])[1]
    assert f"\n{variable}=\n" in (ROOT / "deploy" / "env.example").read_text()


def test_every_prefect_variable_is_a_setting_of_the_installed_prefect():
    from prefect.settings import Settings
    from prefect.settings.legacy import _get_valid_setting_names

    names = {name for service in SERVICES.values() for name in service["environment"]}
    names |= set(re.findall(r"(PREFECT_\w+)=", DOCKERFILE))
    assert {name for name in names if name.startswith("PREFECT_")} <= _get_valid_setting_names(
        Settings
    )


def test_the_image_does_not_run_as_root():
    assert re.findall(r"^USER (.+)", DOCKERFILE.rpartition("\nFROM ")[2], re.M) == ["1000:1000"]


def test_all_that_the_image_copies_exists_and_is_in_its_context():
    allowed = re.findall(r"^!(.+)", (ROOT / ".dockerignore").read_text(), re.M)
    copied = [
        source
        for line in re.findall(r"^COPY (?!--from)(.+)", DOCKERFILE, re.M)
        for source in line.split()[:-1]
    ]
    assert sorted(copied) == sorted(allowed)
    assert all((ROOT / source).exists() for source in copied)
