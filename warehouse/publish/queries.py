"""The SQL of the published tables, and which lake tables each one depends on."""

import re
from collections.abc import Mapping
from functools import cache
from importlib.resources import files

from windledger.schemas.tables.catalog import PUBLISHED
from windledger.warehouse.lake.fingerprints import digest_of


@cache
def queries() -> dict[str, str]:
    """Return each query by the name that others know it by.

    That is `name` for a published table's `name.sql`, and `lake.name` for a `_name.sql`, which
    holds what several tables share.
    """
    folder = files("windledger.warehouse") / "sql"
    return {
        re.sub("^_", "lake.", name.removesuffix(".sql")): (folder / name).read_text("utf-8")
        for name in sorted(file.name for file in folder.iterdir())
        if name.endswith(".sql")
    }


def names_in(query: str) -> list[str]:
    """Return every word of the named query, which includes each table that it reads."""
    return sorted(set(re.findall(r"(?:lake\.)?\w+", queries()[query])))


def input_digests(stored: Mapping[str, object]) -> dict[str, str]:
    """Return a digest of all that each published table is made from, given each lake table's."""
    known = {f"lake.{name}": digest_of(digest) for name, digest in stored.items()}
    shared = [name for name in queries() if name.startswith("lake.")]
    for name in (*shared, *(table.name for table in PUBLISHED)):
        known[name] = digest_of([known[word] for word in names_in(name) if word in known])
    return {table.name: known[table.name] for table in PUBLISHED}
