"""Keep a copy of the published tables in PostgreSQL, changing only the rows that differ.

A table is compared in *parts*, of one plant and month. Their digests are kept in the database
itself, and are written in the same transaction as the rows, so a restored or new database catches
up by itself. Tables are never dropped, so that users' views and grants stay.
"""

import io
import json
import re
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Any

from windledger.credentials import optional_library, secret, without_secrets
from windledger.errors import TransientError, UsageError, WindledgerError
from windledger.schemas.config.connections import Postgres
from windledger.schemas.tables.base import Kind, Table
from windledger.schemas.tables.catalog import PUBLISHED
from windledger.schemas.tables.operations import RUNS
from windledger.timegrid import add_months, first_day
from windledger.warehouse.files import locked
from windledger.warehouse.lake.fingerprints import digest_of
from windledger.warehouse.lake.partition import read_metadata
from windledger.warehouse.publish.database import open_published, queries
from windledger.warehouse.publish.publisher import published_digests, published_snapshots
from windledger.warehouse.publish.snapshots import publishing_lock, table_files

if TYPE_CHECKING:
    from duckdb import DuckDBPyConnection

_STATE = "_windledger_state"
_CONNECT_SECONDS = 10
# A judgement of how long a user's open transaction may hold up a change to a table's columns.
_LOCK_TIMEOUT = "30s"
_ROWS_AT_ONCE = 50_000

Digests = dict[str, str]


def publish_to_postgres(database: Path, published: Path, settings: Postgres) -> bool:
    """Bring the copy up to date in one transaction. Tell whether any table but `runs` changed."""
    from tenacity import Retrying, retry_if_exception_type, stop_after_attempt, wait_exponential

    attempts = stop_after_attempt(settings.retries + 1)
    transient = retry_if_exception_type(TransientError)
    retrying = Retrying(stop=attempts, wait=wait_exponential(), retry=transient, reraise=True)
    return database.is_file() and retrying(_publish_once, database, published, settings)


def _publish_once(database: Path, published: Path, settings: Postgres) -> bool:
    psycopg, url = optional_library("psycopg", "postgres"), secret(settings.url_env)
    try:
        keys = psycopg.conninfo.conninfo_to_dict(re.sub(r"^(postgres\w*)\+\w+:", r"\1:", url))
    except psycopg.Error:
        raise UsageError(f"{settings.url_env} holds no PostgreSQL URL") from None
    usual = {"connect_timeout": _CONNECT_SECONDS, "application_name": "windledger"}
    # No prepared statements, which a connection pooler may refuse.
    usual |= {"client_encoding": "utf8", "prepare_threshold": None}
    try:
        with psycopg.connect(**usual | keys) as target:
            return _publish(target, database, published, settings)
    except psycopg.Error as error:
        words = without_secrets(error, [url])
        is_outage = isinstance(error, psycopg.OperationalError) and "authentication" not in words
        raise (TransientError if is_outage else WindledgerError)(words) from None


def _publish(target: Any, database: Path, published: Path, settings: Postgres) -> bool:
    schema = _quoted(settings.schema_name)
    target.execute("SELECT pg_advisory_xact_lock(hashtext(%s))", [f"windledger {schema}"])
    target.execute(f"SET LOCAL lock_timeout = '{_LOCK_TIMEOUT}'; SET LOCAL TimeZone = 'UTC'")
    if not target.execute("SELECT to_regnamespace(%s)", [schema]).fetchone()[0]:
        target.execute(f"CREATE SCHEMA {schema}")
    target.execute(f"SET LOCAL search_path = {schema}; SET LOCAL extra_float_digits = 3")
    target.execute(f"CREATE TABLE IF NOT EXISTS {_STATE} (name text PRIMARY KEY, digests text)")
    stored = dict(target.execute(f"SELECT name, digests FROM {_STATE}").fetchall())
    listing = "SELECT relname FROM pg_class WHERE relnamespace = to_regnamespace(%s)"
    existing = {name for (name,) in target.execute(listing, [schema])}
    tables = [table for table in PUBLISHED if settings.ten_minute_tables or not table.view]
    # Taken together and after the database's lock, so that an older state never follows a newer.
    with locked(publishing_lock(published)):
        inputs = {table.name: _inputs(table, published) for table in tables}
        source = open_published(database)
    written = False
    with source:
        for table in (*tables, RUNS):
            if table.name in existing and table.name not in stored:
                raise UsageError(
                    f"the schema {schema} has a table '{table.name}' that windledger did not make. "
                    "Choose another schema"
                )
            before = json.loads(stored[table.name] or "{}") if table.name in existing else {}
            copy = _Copy(source, target, table, is_new=table.name not in existing)
            if (after := copy.update(before, inputs.get(table.name))) != before:
                upsert = "ON CONFLICT (name) DO UPDATE SET digests = excluded.digests"
                row = [table.name, json.dumps(after)]
                target.execute(f"INSERT INTO {_STATE} VALUES (%s, %s) {upsert}", row)
                written |= table is not RUNS
    for table in PUBLISHED:
        # A copy that is no longer kept current must not pass for one that is.
        if table not in tables and table.name in existing and stored.get(table.name):
            target.execute(f"DELETE FROM {table.name}")
            target.execute(f"UPDATE {_STATE} SET digests = NULL WHERE name = %s", [table.name])
    return written


def _inputs(table: Table, published: Path) -> Digests:
    """Return digests of what a table is made from: by month for a 10-minute table."""
    if not table.view:
        return {"": digest_of(published_digests(published).get(table.name), queries())}
    months: dict[str, list[object]] = {}
    for plant_id, snapshot in published_snapshots(published).items():
        for file in table_files(snapshot, table):
            metadata = read_metadata(file)
            months.setdefault(file.name[:7], []).append((plant_id, metadata and metadata.digest))
    return {month: digest_of(parts, queries()[table.name]) for month, parts in months.items()}


@dataclass(frozen=True)
class _Copy:
    """One table on both sides."""

    source: "DuckDBPyConnection"
    target: Any
    table: Table
    is_new: bool

    def update(self, before: Mapping[str, Any], inputs: Digests | None) -> dict[str, Any]:
        """Write what differs from the state `before`, and return the new state."""
        table = self.table
        shape = digest_of(
            [(c.name, c.kind.sql, c.comment) for c in table.all_columns], table.comment
        )
        since = date.min
        if before.get("shape") != shape:
            self._define()
            before = {"parts": {}}
        elif inputs is not None:
            changed = {month for month, _ in inputs.items() ^ before["inputs"].items()}
            if not changed:
                return dict(before)
            if table.view:  # its files are of local months, which reach into the one before
                since = first_day(add_months(min(changed), -1))
        found = self._digests(since)
        known = before["parts"] or dict.fromkeys(self._stored_parts(), "")
        kept = {part: own for part, own in known.items() if json.loads(part)[1] < str(since)}
        stale = {part for part, _ in (kept | found).items() ^ known.items()}
        self._set_key(is_unique=not stale or self._has_unique_key(since))
        for part in sorted(stale):
            self._write(*json.loads(part))
        return {"shape": shape, "inputs": inputs, "parts": kept | found}

    @property
    def _names(self) -> list[str]:
        return [_quoted(column.name) for column in self.table.all_columns]

    @property
    def _key(self) -> str:
        return ", ".join(map(_quoted, ("plant_id", *self.table.key)))

    @property
    def _time(self) -> str | None:
        """The column by whose months the table is divided."""
        times = [c.name for c in self.table.columns if c.kind in (Kind.TIME, Kind.DATE)]
        chosen = [name for name in times if name in self.table.key or self.table is RUNS]
        return _quoted(chosen[0]) if chosen else None

    @property
    def _part(self) -> str:
        """SQL, for both databases, for a row's plant and month. Undated rows have the last."""
        month = f"CAST(date_trunc('month', {self._time}) AS date)" if self._time else "NULL"
        return f"plant_id, CAST(coalesce({month}, DATE '{date.max}') AS text)"

    def _within(self, month: str) -> str:
        if month == str(date.max):
            return f"{self._time} IS NULL" if self._time else "true"
        after = first_day(add_months(month[:7], 1))
        return f"{self._time} >= DATE '{month}' AND {self._time} < DATE '{after}'"

    def _rows_since(self, since: date) -> str:
        return self.table.name + (
            f" WHERE {self._time} >= DATE '{since}'" if since > date.min else ""
        )

    def _digests(self, since: date) -> Digests:
        digest = f"CAST(sum(hash(hash({', '.join(self._names)}))) AS text)"
        query = f"SELECT {self._part}, {digest} FROM {self._rows_since(since)} GROUP BY 1, 2"
        return {json.dumps(row[:2]): row[2] for row in self.source.execute(query).fetchall()}

    def _stored_parts(self) -> list[str]:
        rows = self.target.execute(f"SELECT DISTINCT {self._part} FROM {self.table.name}")
        return list(map(json.dumps, rows))

    def _define(self) -> None:
        """Create the table, add the columns that it lacks, and write its comments."""
        from psycopg.sql import quote

        table, name = self.table, self.table.name
        statements = [f"CREATE TABLE {name} ()"] if self.is_new else []
        for column in table.all_columns:
            kind = "double precision" if column.kind is Kind.FLOAT else column.kind.sql
            statements += [
                f"ALTER TABLE {name} ADD IF NOT EXISTS {_quoted(column.name)} {kind}",
                f"COMMENT ON COLUMN {name}.{_quoted(column.name)} IS {quote(column.comment)}",
            ]
        comment = quote(f"{table.comment} One row per {table.grain}.")
        self.target.execute("; ".join([*statements, f"COMMENT ON TABLE {name} IS {comment}"]))
        if self.table.view:
            index = f"{name}_ts ON {name} (plant_id, {self._time})"
            self.target.execute(f"CREATE INDEX IF NOT EXISTS {index}")

    def _has_unique_key(self, since: date) -> bool:
        faulty = f"count(*) > 1 OR {self._key.replace(',', ' IS NULL OR')} IS NULL"
        query = (
            f"SELECT 1 FROM {self._rows_since(since)} GROUP BY {self._key} HAVING {faulty} LIMIT 1"
        )
        return not self.source.execute(query).fetchall()

    def _set_key(self, *, is_unique: bool) -> None:
        """Give a new table its primary key. One with NULL in its key gets an index instead."""
        name = self.table.name
        if is_unique and self.is_new:
            self.target.execute(f"ALTER TABLE {name} ADD PRIMARY KEY ({self._key})")
        elif not is_unique:
            if self.target.execute("SELECT to_regclass(%s)", [f"{name}_key"]).fetchone()[0]:
                return
            loosened = [f"ALTER {column} DROP NOT NULL" for column in self._key.split(", ")]
            self.target.execute(f"ALTER TABLE {name} DROP CONSTRAINT IF EXISTS {name}_pkey")
            self.target.execute(f"ALTER TABLE {name} {', '.join(loosened)}")
            self.target.execute(f"CREATE INDEX {name}_key ON {name} ({self._key})")

    def _write(self, plant_id: str, month: str) -> None:
        """Replace the rows of one part that differ."""
        from psycopg.sql import quote

        name, columns, within = self.table.name, ", ".join(self._names), self._within(month)
        part = f"plant_id = {quote(plant_id)} AND {within}"
        if not self.target.execute(f"SELECT 1 FROM {name} WHERE {part} LIMIT 1").fetchone():
            self._load(name, plant_id, within)
            return
        self.target.execute(f"CREATE TEMP TABLE incoming AS SELECT {columns} FROM {name} LIMIT 0")
        self._load("incoming", plant_id, within)
        ours, theirs = (  # as text, so that NULL equals NULL
            f"CAST(row({', '.join(f'{alias}.{each}' for each in self._names)}) AS text)"
            for alias in "ot"
        )
        self.target.execute(
            f"ANALYZE incoming; DELETE FROM {name} o WHERE {part} AND NOT EXISTS "
            f"(SELECT FROM incoming t WHERE {theirs} = {ours}); "
            f"INSERT INTO {name} ({columns}) SELECT {columns} FROM incoming "
            f"EXCEPT ALL SELECT {columns} FROM {name} WHERE {part}; DROP TABLE incoming"
        )

    def _load(self, name: str, plant_id: str, within: str) -> None:
        from pyarrow import csv

        values = [  # PostgreSQL's text cannot hold the character 0
            f"replace({quoted}, chr(0), '')" if column.kind is Kind.TEXT else quoted
            for quoted, column in zip(self._names, self.table.all_columns, strict=True)
        ]
        query = f"SELECT {', '.join(values)} FROM {self.table.name} WHERE plant_id = ? AND {within}"
        batches: Any = self.source.sql(query, params=[plant_id]).to_arrow_reader(_ROWS_AT_ONCE)
        statement = f"COPY {name} ({', '.join(self._names)}) FROM STDIN (FORMAT csv)"
        with self.target.cursor().copy(statement) as copy:
            for batch in batches:
                csv.write_csv(batch, text := io.BytesIO(), csv.WriteOptions(include_header=False))
                copy.write(text.getbuffer())


def _quoted(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'
