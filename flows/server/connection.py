"""Find the Prefect server that the user has set, or start one for the length of a command."""

import os
import secrets
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import IO, Any

import httpx
from prefect import get_client
from prefect.events.worker import EventsWorker
from prefect.logging.handlers import APILogWorker
from prefect.settings import get_current_settings, temporary_settings

from windledger.errors import UsageError, WindledgerError
from windledger.warehouse.files import locked

LOOPBACK = "127.0.0.1"

_LEASES_ON_DISK = "prefect.server.concurrency.lease_storage.filesystem"
_STARTUP_SECONDS = 600  # a judgement: a first start also migrates the database
_SHUTDOWN_SECONDS = 20  # a judgement: longer than the server process gives itself


def configured_url() -> str | None:
    """Return PREFECT_API_URL, from the environment or the user's Prefect profile."""
    return get_current_settings().api.url or None


def shown(url: str) -> str:
    """Return a server's address without any password in it."""
    try:
        return str(httpx.URL(url).copy_with(userinfo=b""))
    except httpx.InvalidURL:
        return "the address in PREFECT_API_URL"


def check_configured_server() -> None:
    """Fail at once, and in plain words, if the user's server is down or refuses us."""
    url = shown(configured_url() or "")
    remedy = "Start it, or unset PREFECT_API_URL to let windledger start its own."
    try:
        with (
            temporary_settings({"client.max_retries": 1}),
            get_client(sync_client=True) as client,
        ):
            client.read_flows(limit=1)
    except httpx.HTTPStatusError as error:
        status = error.response.status_code
        if status in (401, 403):
            remedy = "Set PREFECT_API_AUTH_STRING, or PREFECT_API_KEY for Prefect Cloud."
        elif status < 500:
            remedy = "PREFECT_API_URL usually ends in /api."
        raise WindledgerError(f"The Prefect server at {url} says HTTP {status}. {remedy}") from None
    except (httpx.HTTPError, httpx.InvalidURL, ValueError):
        raise WindledgerError(f"Cannot reach the Prefect server at {url}. {remedy}") from None


@contextmanager
def any_server() -> Iterator[None]:
    """Use the user's server, or else a temporary one that only this process can talk to."""
    if configured_url():
        check_configured_server()
        yield
        return
    password = f"windledger:{secrets.token_urlsafe()}"
    with _running(_claim(0), "temporary", {"PREFECT_SERVER_API_AUTH_STRING": password}):
        yield


@contextmanager
def own_server(
    port: int, pruning: Mapping[str, str] | None = None
) -> Iterator["subprocess.Popen[bytes]"]:
    """Run a server with its UI and its scheduler on a loopback port, and use it.

    `pruning` holds further settings, as environment variables.
    """
    port = _claim(port)
    defaults = {
        # Relative, so that the UI also works through a tunnel to another port.
        "PREFECT_SERVER_UI_API_URL": "/api",
        # Prefect's default lets any web page in the user's browser call the API.
        "PREFECT_SERVER_API_CORS_ALLOWED_ORIGINS": f"http://{LOOPBACK}:{port}",
        # A lease in memory is lost in a crash, which leaves its deployment's slot taken for ever.
        "PREFECT_SERVER_CONCURRENCY_LEASE_STORAGE": _LEASES_ON_DISK,
        "PREFECT_SERVER_UI_V2_ENABLED": "true",
        # Prefect unpacks its UI into its own package, which may be read-only.
        "PREFECT_SERVER_UI_STATIC_DIRECTORY": str(get_current_settings().home / "ui"),
    }
    settings = {name: os.environ.get(name, value) for name, value in defaults.items()}
    current = get_current_settings()
    if password := current.server.api.auth_string or current.api.auth_string:
        settings["PREFECT_SERVER_API_AUTH_STRING"] = password.get_secret_value()
    with _running(port, "full", {**settings, **(pruning or {})}) as process:
        yield process


def _claim(port: int) -> int:
    """Return the port if it is free, or any free port for 0."""
    with socket.socket() as probe:
        if os.name == "posix":
            probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind((LOOPBACK, port))
        except OSError as error:
            raise UsageError(
                f"Cannot listen on port {port}: {error.strerror}. Choose another with --port, or "
                "set PREFECT_API_URL to use a Prefect server that is already running."
            ) from None
        return int(probe.getsockname()[1])


@contextmanager
def _running(
    port: int, kind: str, environment: Mapping[str, str]
) -> Iterator["subprocess.Popen[bytes]"]:
    _bypass_proxies()
    url = f"http://{LOOPBACK}:{port}/api"
    client: dict[Any, Any] = {"api.url": url}
    if password := environment.get("PREFECT_SERVER_API_AUTH_STRING"):
        client["api.auth_string"] = password
    with tempfile.TemporaryFile() as log, temporary_settings(client):
        inherited = get_current_settings().to_environment_variables(exclude_unset=True)
        process = None
        try:
            # Two servers must not migrate one database at the same time.
            with locked(get_current_settings().home / "windledger-start.lock"):
                process = subprocess.Popen(
                    [sys.executable, "-P", "-m", f"{__package__}.process", str(port), kind],
                    env={**os.environ, **inherited, **environment},
                    stdin=subprocess.PIPE,
                    stdout=log,
                    stderr=log,
                    # Ctrl-C must not stop it before the runs have reported how they ended.
                    start_new_session=True,
                )
                _await_health(url, process, log)
            yield process
        finally:
            if process:
                _stop(process)


def _bypass_proxies() -> None:
    hosts = os.environ.get("no_proxy") or os.environ.get("NO_PROXY")
    if hosts != "*":
        for name in ("no_proxy", "NO_PROXY"):
            os.environ[name] = f"{hosts},{LOOPBACK}" if hosts else LOOPBACK


def _await_health(url: str, process: "subprocess.Popen[bytes]", log: IO[bytes]) -> None:
    deadline = time.monotonic() + _STARTUP_SECONDS
    with httpx.Client(trust_env=False) as client:
        while process.poll() is None and time.monotonic() < deadline:
            with suppress(httpx.TransportError):
                if client.get(f"{url}/health").is_success:
                    return
            time.sleep(0.1)
    log.seek(0)
    last_words = log.read().decode(errors="replace").strip().splitlines()[-3:]
    raise WindledgerError(
        "\n".join(
            [
                f"The Prefect server did not start. Its state is in {get_current_settings().home}; "
                "set PREFECT_HOME to use another folder, or run with --direct, which needs none.",
                *last_words,
            ]
        )
    )


def _stop(process: "subprocess.Popen[bytes]") -> None:
    try:
        if process.poll() is None:
            # Logs and task states are sent in the background, and need the server to the last.
            APILogWorker.drain_all(timeout=_SHUTDOWN_SECONDS)
            EventsWorker.drain_all(timeout=_SHUTDOWN_SECONDS)
    finally:
        try:
            process.communicate(timeout=_SHUTDOWN_SECONDS)
        except subprocess.TimeoutExpired:
            process.kill()
            process.wait()
