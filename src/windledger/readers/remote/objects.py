"""List and copy the files of S3-compatible storage and of SFTP servers, through fsspec."""

import logging
import os
import shutil
import stat
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple, Self, TypeVar
from urllib.parse import unquote, urlsplit

from tenacity import Retrying, retry_if_exception_type, stop_after_attempt, wait_exponential

from windledger.credentials import optional_library, secret, without_secrets
from windledger.errors import TransientError, UsageError, WindledgerError
from windledger.readers.sources import RemotePattern
from windledger.schemas.config.connections import Connection

T = TypeVar("T")

# Their own logs repeat each failure that is reported here, with a traceback.
logging.getLogger("paramiko").setLevel(logging.CRITICAL)

_REFUSALS = ("NoCredentialsError", "PartialCredentialsError", "ParamValidationError")


class RemoteFile(NamedTuple):
    """A file as a listing shows it."""

    url: str
    size_bytes: int
    modified_s: float
    etag: str

    @property
    def version(self) -> str:
        """What changes whenever its content does."""
        return f"{self.size_bytes} {self.etag or self.modified_s}"


class Refused(WindledgerError):
    """The server denies the login, a folder or a file. Trying again would not help."""


class RemoteStore:
    """One source's connection. It is made when first needed, and again after it has dropped."""

    def __init__(self, pattern: RemotePattern, settings: Connection, folder: Path) -> None:
        self._pattern, self._settings, self._folder = pattern, settings, folder
        self.is_s3 = pattern.server.startswith("s3:")
        names = settings.access_key_env, settings.secret_key_env, settings.password_env
        self._secrets = {name: secret(name) for name in names if name}
        self._system: Any = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        system, self._system = self._system, None
        if system and not self.is_s3:
            system.client.close()

    def files(self) -> list[RemoteFile]:
        """Return the files that the pattern matches, oldest first."""
        found = self._retried(lambda: list(self._list(self._pattern.base)))
        return sorted(found, key=lambda file: (file.modified_s, file.url))

    def copy(self, file: RemoteFile, target: Path) -> bool:
        """Copy a file, and tell whether it was as listed from start to end."""
        path = self._path(file.url.removeprefix(self._pattern.server))

        def once() -> bool:
            try:
                with self._system.open(path, "rb") as remote, target.open("wb") as local:
                    if not self.is_s3:
                        remote.prefetch(file.size_bytes, max_concurrent_requests=64)
                    shutil.copyfileobj(remote, local, 2**22)
                self._system.invalidate_cache()
                now = _described(file.url, self._system.info(path))
            except FileNotFoundError:
                return False
            if now.version == file.version and target.stat().st_size != file.size_bytes:
                raise ConnectionError(f"{file.url} came only in part")
            return now.version == file.version

        return self._retried(once)

    def _path(self, within: str) -> str:
        if self.is_s3:
            return self._pattern.server.removeprefix("s3://") + within
        return "." + within[2:] if within.startswith("/~") else within or "/"

    def _list(self, folder: str) -> Iterator[RemoteFile]:
        try:
            entries = self._system.ls(self._path(folder), detail=True)
        except FileNotFoundError:
            if folder != self._pattern.base:
                return
            # In a bucket, a folder exists only while it holds something.
            if self.is_s3 and folder and self._system.exists(self._path("")):
                return
            raise Refused(f"there is no {self._pattern.server}{folder}") from None
        for entry in entries:
            if entry["name"].rstrip("/") == self._path(folder).rstrip("/"):
                continue  # the marker of the folder itself
            within = f"{folder}/{entry['name'].rstrip('/').rpartition('/')[2]}"
            url = self._pattern.server + within
            if entry["type"] == "link":
                with suppress(FileNotFoundError):  # links to folders may form a loop
                    if stat.S_ISREG(self._system.ftp.stat(self._path(within)).st_mode):
                        entry = self._system.info(self._path(within))
            if entry["type"] == "directory" and self._pattern.reaches_into(url):
                yield from self._list(within)
            elif entry["type"] == "file" and self._pattern.takes(url):
                yield _described(url, entry)

    def _retried(self, work: Callable[[], T]) -> T:
        def once() -> T:
            try:
                self._system = self._system or (self._s3() if self.is_s3 else self._sftp())
                return work()
            except WindledgerError:
                raise
            except Exception as error:
                self.__exit__()
                keys = [
                    os.environ.get(f"AWS_{n}", "") for n in ("SECRET_ACCESS_KEY", "SESSION_TOKEN")
                ]
                words = without_secrets(error, [*self._secrets.values(), *keys])
                if isinstance(error, PermissionError) or type(error).__name__ in _REFUSALS:
                    raise Refused(f"access was refused ({words})") from None
                raise TransientError(f"the connection failed ({words})") from None

        attempts = stop_after_attempt(self._settings.retries + 1)
        transient = retry_if_exception_type(TransientError)
        return Retrying(stop=attempts, wait=wait_exponential(), retry=transient, reraise=True)(once)

    def _s3(self) -> Any:
        settings, seconds = self._settings, self._settings.timeout_seconds
        system = optional_library("s3fs", "s3").S3FileSystem(
            anon=settings.anonymous,
            key=self._secrets.get(settings.access_key_env or ""),
            secret=self._secrets.get(settings.secret_key_env or ""),
            endpoint_url=settings.endpoint_url,
            client_kwargs={"region_name": settings.region} if settings.region else {},
            config_kwargs={"retries": {"total_max_attempts": 1}},
            skip_instance_cache=True,
            use_listings_cache=False,
            default_cache_type="none",
        )
        system.connect_timeout, system.read_timeout, system.retries = seconds, seconds, 1
        return system

    def _sftp(self) -> Any:
        paramiko, settings = optional_library("paramiko", "sftp"), self._settings
        from fsspec.implementations.sftp import SFTPFileSystem

        address, client = urlsplit(self._pattern.server), paramiko.SSHClient()
        hosts, key = (
            name and self._folder / Path(name).expanduser()
            for name in (settings.known_hosts, settings.key_file)
        )
        if key and not key.is_file():
            raise UsageError(f"there is no key_file {key}")
        if hosts and hosts.is_file():
            client.load_system_host_keys(str(hosts))
        port, seconds = address.port or 22, settings.timeout_seconds

        class Unknown(paramiko.MissingHostKeyPolicy):  # type: ignore[misc,name-defined]
            def missing_host_key(self, client: Any, hostname: str, key: Any) -> None:
                raise Refused(
                    f"its host key, {key.fingerprint}, is not in {hosts}. If the server's owner "
                    f"confirms it, add it there with: ssh-keyscan -p {port} {address.hostname}"
                )

        class Checked(SFTPFileSystem):  # type: ignore[misc]
            def _connect(self) -> None:  # fsspec's own accepts any host key
                self.client, self.ftp = client, client.open_sftp()
                self.ftp.get_channel().settimeout(seconds)

        client.set_missing_host_key_policy(Unknown())
        is_given = bool(key or settings.password_env)
        try:
            client.connect(
                address.hostname,
                port,
                address.username and unquote(address.username),
                self._secrets.get(settings.password_env or ""),
                key_filename=key and str(key),
                allow_agent=not is_given,
                look_for_keys=not is_given,
                **dict.fromkeys(("timeout", "banner_timeout", "auth_timeout"), seconds),
            )
            return Checked(address.hostname, skip_instance_cache=True)
        except Exception as error:
            client.close()
            if isinstance(error, paramiko.BadHostKeyException):
                raise Refused(
                    f"its host key, {error.key.fingerprint}, is not the one in {hosts}. Another "
                    "machine may be posing as the server, so ask its owner"
                ) from None
            is_login = isinstance(error, paramiko.AuthenticationException)
            if is_login or "No authentication methods" in str(error):
                raise Refused("the login was refused. Check the user, password and key") from None
            raise


def _described(url: str, entry: dict[str, Any]) -> RemoteFile:
    modified = entry.get("LastModified") or entry["mtime"]
    return RemoteFile(url, entry["size"], modified.timestamp(), entry.get("ETag") or "")
