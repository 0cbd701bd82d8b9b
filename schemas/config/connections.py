"""Settings for buckets, SFTP servers and databases. They name secrets, and never hold one."""

import re
from typing import Annotated, Self

from pydantic import AfterValidator, Field, model_validator

from windledger.schemas.config.base import Section


def _variable_name(name: str) -> str:
    # The message does not repeat the value, which may be a secret pasted by mistake.
    if not re.fullmatch(r"[A-Za-z_][A-Za-z0-9_]*", name):
        raise ValueError(
            "give the name of an environment variable. The value itself is a secret, and belongs "
            "in that variable"
        )
    return name


VariableName = Annotated[str, AfterValidator(_variable_name)]
S3_KEYS = frozenset({"endpoint_url", "region", "access_key_env", "secret_key_env", "anonymous"})
SFTP_KEYS = frozenset({"password_env", "key_file", "known_hosts"})


class Connection(Section):
    """How to reach a `path` that starts with `s3://` or `sftp://`."""

    endpoint_url: str | None = Field(None, pattern=r"^https?://[^\s?#@]+$")
    """S3: the address of storage other than Amazon's. By default `AWS_ENDPOINT_URL`."""
    region: str | None = None
    """S3: the bucket's region."""
    access_key_env: VariableName | None = None
    """S3: the environment variable with the access key's id. By default, the usual AWS variables,
    files and roles are used."""
    secret_key_env: VariableName | None = None
    """S3: the environment variable with the secret key."""
    anonymous: bool = False
    """S3: read a public bucket without a key."""
    password_env: VariableName | None = None
    """SFTP: the environment variable with the password, or with the passphrase of `key_file`."""
    key_file: str | None = None
    """SFTP: a private key. With neither this nor a password, the SSH agent and `~/.ssh` serve."""
    known_hosts: str = "~/.ssh/known_hosts"
    """SFTP: the file that holds the server's host key. An unknown or changed key is refused."""
    timeout_seconds: float = Field(30.0, gt=0, le=3600)
    """How long to wait for the server to answer."""
    retries: int = Field(2, ge=0, le=10)
    """Further tries after a time-out or a dropped connection, with a wait that doubles from 1 s."""

    @model_validator(mode="after")
    def _has_both_keys(self) -> Self:
        if bool(self.access_key_env) != bool(self.secret_key_env):
            raise ValueError("access_key_env and secret_key_env go together")
        return self


class Database(Section):
    """A table or a query in a SQL database, in place of `path`."""

    url_env: VariableName
    """The environment variable with a SQLAlchemy URL, such as `postgresql://user:pw@host/db`."""
    table: str | None = Field(None, min_length=1)
    """The table or view, as `name` or `schema.name`."""
    query: str | None = Field(None, min_length=1)
    """A `SELECT` in its place. Leave out `ORDER BY`, and any limit on time that moves."""
    look_back_days: int = Field(3, ge=0, le=3660)
    """How far before the last run's newest row late and corrected rows are still found."""
    batch_rows: int = Field(200_000, ge=1, le=5_000_000)
    """About how many rows are held in memory, and stored as one file."""

    @model_validator(mode="after")
    def _has_one_origin(self) -> Self:
        if bool(self.table) == bool(self.query):
            raise ValueError("give table or query, and not both")
        return self


class Postgres(Section):
    """A PostgreSQL database that gets a copy of the published tables."""

    url_env: VariableName
    """The environment variable with its URL, such as `postgresql://user:pw@host/db`."""
    schema_name: str = Field("windledger", alias="schema", min_length=1, max_length=63)
    """The schema, which is created if it is missing. Give each project its own."""
    ten_minute_tables: bool = False
    """Also copy `scada_10min` and the masts' 10-minute tables, which are large."""
    retries: int = Field(3, ge=0, le=10)
    """Further tries in one run after an outage, with a wait that doubles from 1 s."""


class Publish(Section):
    """Where the tables go, besides `windledger.duckdb` and `published/`."""

    postgres: Postgres | None = None
    """A PostgreSQL database."""
