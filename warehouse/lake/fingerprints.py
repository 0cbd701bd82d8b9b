"""Content digests, which tell a step that a partition is stale."""

import dataclasses
import json
import os
from datetime import date, time, timedelta
from functools import cache
from pathlib import Path

import xxhash
from pydantic import BaseModel

import windledger

_SOURCE_SUFFIXES = (".py", ".sql", ".html", ".css", ".js")
_MAKE_NO_TABLES = ("cli", "demo", "flows", "report", "scaffold")  # so editing them rebuilds none


def digest_of(*parts: object) -> str:
    """Return a short digest of settings, dates, digests and collections of them."""
    return xxhash.xxh3_128_hexdigest(json.dumps(parts, default=_plain, sort_keys=True).encode())


def fingerprint(*inputs: object) -> str:
    """Return a digest of a derived partition's inputs and of the code that builds it."""
    return digest_of(code_digest(), inputs)


@cache
def code_digest(leaving_out: tuple[str, ...] = _MAKE_NO_TABLES) -> str:
    """Return a digest of the package's source, without some of its top-level folders.

    It is wider than any one step's code, which costs a needless rebuild at worst.
    """
    digest, root = xxhash.xxh3_128(), windledger.__path__[0]
    for folder, inner, files in os.walk(root, followlinks=True):
        skipped = ("__pycache__", *(leaving_out if folder == root else ()))
        inner[:] = sorted(name for name in inner if name not in skipped)
        for name in sorted(name for name in files if name.endswith(_SOURCE_SUFFIXES)):
            # A checkout on Windows has other line ends than a Dask worker's.
            digest.update(name.encode() + Path(folder, name).read_bytes().replace(b"\r", b""))
    return digest.hexdigest()


def _plain(value: object) -> object:
    if isinstance(value, BaseModel):
        return value.model_dump(mode="json")
    if dataclasses.is_dataclass(value):
        return {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    if isinstance(value, date | time | timedelta):
        return str(value)
    if isinstance(value, set | frozenset):
        return sorted(value)
    raise TypeError(f"cannot fingerprint a {type(value).__name__}")
