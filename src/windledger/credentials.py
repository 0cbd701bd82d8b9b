"""Secrets from the environment, and messages that do not hold them."""

import os
import re
from collections.abc import Iterable
from importlib import import_module
from typing import Any
from urllib.parse import unquote

from windledger.errors import UsageError

_PASSWORDS = re.compile(r"://[^:/@]*:(.+)@|(?:password|pwd)\s*=\s*'?([^&;'\s]+)", re.IGNORECASE)


def secret(variable: str) -> str:
    """Return an environment variable's value."""
    if not (value := os.environ.get(variable, "").strip()):
        raise UsageError(f"the environment variable {variable} is not set")
    return value


def without_secrets(error: BaseException, secrets: Iterable[str]) -> str:
    """Return a library's message in one line, without some values or the passwords in them."""
    text, hidden = str(error) or type(error).__name__, set(secrets)
    for value in list(hidden):
        for found in _PASSWORDS.finditer(value):
            # A parser may take a part of a password with an unescaped @ for the host.
            password = found[1] or found[2]
            hidden |= {password, unquote(password), *re.findall(r"[^@/:]{3,}", password)}
    for value in sorted(filter(None, hidden), key=len, reverse=True):
        text = text.replace(value, "***")
    return " ".join(text.split())[:400].rstrip(".")


def optional_library(name: str, extra: str) -> Any:
    """Import a library of one of windledger's install extras."""
    try:
        return import_module(name)
    except ImportError as error:
        raise UsageError(
            f"it needs the install extra `{extra}`: pip install '.[{extra}]' in a clone"
        ) from error
