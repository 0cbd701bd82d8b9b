"""Fitted forecasters as data: a zip archive of one JSON document and plain NumPy arrays."""

import io
import json
import sys
import zipfile
import zlib
from dataclasses import fields, is_dataclass
from types import ModuleType
from typing import Any, TypeVar

import numpy as np

from windledger.forecast.errors import ForecastError

# Raise this when a stored class, or the features that a model reads, change meaning.
FORMAT_VERSION = 1

# Stored models and users' pickles hold the names of release 0.1.0, so a renamed class or field
# is listed here with its stored name.
_STORED_AS = {
    "ColumnLayout": "Layout",
    "TrainingStats": "Norms",
    "statistics": "norms",
    "comparators": "witnesses",
}
_NAMED_NOW = {stored: name for name, stored in _STORED_AS.items()}
# Pickles also hold each class's module in 0.1.0. These had another name than they have now.
_OLD_MODULES = {"check": "guard", "training_statistics": "norms"}

_DOCUMENT = "model.json"
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, KeyError, TypeError, ValueError)
_STORABLE: dict[str, type] = {}
_Class = TypeVar("_Class", bound=type)


def storable(kind: _Class) -> _Class:
    """Allow a dataclass in a stored model. Loading builds these classes and no others.

    The class is also put at its path of 0.1.0, when all modules lay directly in `forecast`. A
    pickle imports its forecaster first, and so finds the nested classes there.
    """
    name, module = _STORED_AS.get(kind.__name__, kind.__name__), kind.__module__.split(".")[-1]
    _STORABLE[name] = kind
    path = f"windledger.forecast.{_OLD_MODULES.get(module, module)}"
    setattr(sys.modules.setdefault(path, ModuleType(path)), name, kind)
    kind.__setstate__ = lambda self, state: vars(self).update(_renamed(state, _NAMED_NOW))  # type: ignore[attr-defined]
    return kind


def _renamed(parts: dict[str, Any], names: dict[str, str]) -> dict[str, Any]:
    return {names.get(key, key): part for key, part in parts.items()}


def pack(name: str, options: dict[str, Any], state: dict[str, Any]) -> bytes:
    """Return the archive. Equal models give equal bytes."""
    members: dict[str, bytes] = {}
    document = {
        "format": FORMAT_VERSION,
        "name": name,
        "options": {key: np.asarray(value).tolist() for key, value in options.items()},
        "state": {key: _encode(value, members) for key, value in state.items()},
    }
    members[_DOCUMENT] = json.dumps(document).encode()
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for path, content in members.items():
            # A bare ZipInfo carries a fixed date in place of the clock's.
            archive.writestr(zipfile.ZipInfo(path), content, zipfile.ZIP_DEFLATED)
    return buffer.getvalue()


def _encode(value: Any, members: dict[str, bytes]) -> Any:
    if isinstance(value, np.ndarray):
        path, buffer = f"{len(members)}.npy", io.BytesIO()
        np.save(buffer, value, allow_pickle=False)
        members[path] = buffer.getvalue()
        return {"array": path}
    if is_dataclass(value):
        parts = {f.name: _encode(getattr(value, f.name), members) for f in fields(value)}
        name = type(value).__name__
        return {"class": _STORED_AS.get(name, name), "fields": _renamed(parts, _STORED_AS)}
    if isinstance(value, list | tuple):
        return [_encode(item, members) for item in value]
    return value.item() if isinstance(value, np.generic) else value


class StoredModel:
    """An archive opened for reading."""

    def __init__(self, data: bytes) -> None:
        try:
            self._archive = zipfile.ZipFile(io.BytesIO(data))
            self._document = json.loads(self._archive.read(_DOCUMENT))
            version = int(self._document["format"])
            self.name: str = self._document["name"]
            self.options: dict[str, Any] = self._document["options"]
        except _DAMAGE as error:
            raise _damaged(error) from error
        if version != FORMAT_VERSION:
            raise ForecastError(
                f"The stored forecaster has format {version} and this windledger reads format "
                f"{FORMAT_VERSION}. Upgrade windledger, or train the model again."
            )

    def state(self) -> dict[str, Any]:
        """Return the learned attributes by name."""
        try:
            items = self._document["state"].items()
            return {key: self._decode(value) for key, value in items if key.endswith("_")}
        except _DAMAGE as error:
            raise _damaged(error) from error

    def _decode(self, value: Any) -> Any:
        if isinstance(value, list):
            return [self._decode(item) for item in value]
        if not isinstance(value, dict):
            return value
        if "array" in value:
            return np.load(io.BytesIO(self._archive.read(value["array"])), allow_pickle=False)
        parts = {key: self._decode(part) for key, part in value["fields"].items()}
        return _STORABLE[value["class"]](**_renamed(parts, _NAMED_NOW))


def _damaged(error: Exception) -> ForecastError:
    return ForecastError(f"This is not a stored forecaster, or it is damaged ({error}).")
