"""Read windledger.yaml, and turn YAML and validation errors into messages that name the key."""

import codecs
import re
import unicodedata
from collections.abc import Hashable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml
from pydantic import ValidationError
from pydantic_core import ErrorDetails

from windledger.errors import UsageError
from windledger.schemas.config.base import suggest
from windledger.schemas.config.operations import Notifications
from windledger.schemas.config.project import Config

_MAX_BYTES = 16 * 2**20  # far above any real config
_KEPT_TAGS = ("tag:yaml.org,2002:null", "tag:yaml.org,2002:merge")
_LOGIN = re.compile(r":.*@|password|pwd", re.IGNORECASE)  # a value that no message may repeat

_Error = tuple[int | None, str]
"""The position of the plant that an error lies in, if it does, and its message."""


@dataclass(frozen=True)
class PlantFault:
    """A plant whose part of the config is wrong."""

    position: int
    plant_id: str | None
    """None where even that cannot be read."""
    message: str


class _TextLoader(yaml.SafeLoader):
    """Leaves scalars as text, and collects the keys that are given twice."""

    def __init__(self, text: str) -> None:
        super().__init__(text)
        self.repeated: list[yaml.Node] = []

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Hashable, Any]:
        seen = set()
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode) and key.tag not in _KEPT_TAGS:
                if key.value in seen:
                    self.repeated.append(key)
                seen.add(key.value)
        return super().construct_mapping(node, deep)


_TextLoader.yaml_implicit_resolvers = {
    first: [(tag, pattern) for tag, pattern in resolvers if tag in _KEPT_TAGS]
    for first, resolvers in yaml.SafeLoader.yaml_implicit_resolvers.items()
}


def load_config(path: Path) -> Config:
    """Return the checked config in a file."""
    return parse_config(_read(path), str(path))


def load_sound_plants(path: Path) -> tuple[Config, list[PlantFault]]:
    """Return the config without the plants that have faults, and those. Other faults raise."""
    document, errors = _parse(_read(path), str(path))
    config, invalid = _validate(document, str(path))
    if config and not errors:
        return config, []
    errors += invalid
    if any(position is None for position, _ in errors):
        raise UsageError("\n".join(line for _, line in errors))
    faults, sound = [], []
    for position, plant in enumerate(document["plants"]):
        if lines := [line for at, line in errors if at == position]:
            given = plant.get("id") if isinstance(plant, dict) else None
            plant_id = given.strip() if isinstance(given, str) else None
            faults.append(PlantFault(position, plant_id or None, "\n".join(lines)))
        else:
            sound.append(plant)
    if not sound:
        rest = {
            key: field.annotation.model_validate(document[key])  # type: ignore[union-attr]
            for key, field in Config.model_fields.items()
            if key != "plants" and key in document
        }
        return Config.model_construct(plants=[], **rest), faults
    config, errors = _validate(document | {"plants": sound}, str(path))
    if not config:
        raise UsageError("\n".join(line for _, line in errors))
    return config, faults


def load_notifications(path: Path) -> Notifications | None:
    """Return that section of a faulty config, if it is there and sound."""
    with suppress(UsageError, ValidationError, KeyError):
        return Notifications.model_validate(_parse(_read(path), str(path))[0]["notifications"])
    return None


def _read(path: Path) -> str:
    try:
        with path.open("rb") as file:
            raw = file.read(_MAX_BYTES + 1)
    except OSError as error:
        raise UsageError(
            f"Cannot read the config {path}: {error.strerror}. "
            "Name it with -c, or draft one with `windledger init`."
        ) from error
    if len(raw) > _MAX_BYTES:
        raise UsageError(f"{path} is too large for a config. Is it a data file?")
    return _decode(raw, path)


def parse_config(text: str, name: str = "windledger.yaml") -> Config:
    """Return the checked config in YAML text."""
    document, errors = _parse(text, name)
    if not errors:
        config, errors = _validate(document, name)
        if config:
            return config
    raise UsageError("\n".join(line for _, line in errors))


def _parse(text: str, name: str) -> tuple[dict[str, Any], list[_Error]]:
    """Return the document, and an error for each key that is given twice."""
    # Text pasted from a web page has no-break spaces, and macOS splits accents from letters.
    text = unicodedata.normalize("NFC", text).replace("\xa0", " ")
    try:
        loader = _TextLoader(text)
        root = loader.get_single_node()
        document = root and loader.construct_document(root)
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        remedy = " Indent with spaces, not tabs." if "\\t" in str(error.problem) else ""
        raise UsageError(f"{name}{line}: {error.problem}.{remedy}") from error
    except yaml.YAMLError as error:
        raise UsageError(f"{name} is not YAML: {error}") from error
    if not isinstance(document, dict) or not root:
        raise UsageError(f"{name} must be a YAML mapping with the key 'plants'.")
    lists = [node for key, node in root.value if key.value == "plants" and node.id == "sequence"]
    plants = lists[0].value if len(lists) == 1 else []
    errors = []
    for key in loader.repeated:
        mark = key.start_mark
        within = (
            position
            for position, plant in enumerate(plants)
            if plant.start_mark.index <= mark.index < plant.end_mark.index
        )
        message = f"{name}, line {mark.line + 1}: the key '{key.value}' is given twice."
        errors.append((next(within, None), message))
    return document, errors


def _validate(document: dict[str, Any], name: str) -> tuple[Config | None, list[_Error]]:
    try:
        return Config.model_validate(document), []
    except ValidationError as error:
        errors = [
            (_plant_position(each), f"{name}: {_describe(each, document)}")
            for each in _without_other_forms(error.errors())
        ]
        return None, list(dict.fromkeys(errors))


def _plant_position(error: ErrorDetails) -> int | None:
    match error["loc"]:
        case ("plants", int(position), *_):
            return position
    return None


def _decode(raw: bytes, path: Path) -> str:
    for marks, encoding in (
        ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
        ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
    ):
        if raw.startswith(marks):
            return raw.decode(encoding, errors="replace")
    if b"\0" in raw[:2]:
        return raw.decode("utf-16-le" if raw[0] else "utf-16-be", errors="replace")
    try:
        return raw.decode("utf-8-sig")
    except UnicodeDecodeError as error:
        # Lone accents are Western European. Runs of high bytes could be of any code page.
        if re.search(rb"[\x80-\xff]{3}|[\xc2-\xdf][\x80-\xbf]", raw):
            line = raw.count(b"\n", 0, error.start) + 1
            raise UsageError(f"{path}, line {line}: not UTF-8. Save the file as UTF-8.") from error
        return raw.decode("cp1252", errors="replace")


def _without_other_forms(errors: list[ErrorDetails]) -> list[ErrorDetails]:
    """Where a key takes several forms, keep the errors of the form that the user wrote."""
    return [
        error
        for error in errors
        if not error["type"].endswith("_type")
        or not any(
            other["loc"][: len(error["loc"]) - 1] == error["loc"][:-1]
            and other["input"] is not error["input"]
            and error["loc"][-1] in ("str", "constrained-str")
            for other in errors
        )
    ] or errors


def _describe(error: ErrorDetails, document: object) -> str:
    key = _key_path(error, document)
    message = error["msg"].removeprefix("Value error, ").strip()
    context = error.get("ctx", {})
    match error["type"]:
        case "missing":
            message = "this key is required"
        case "union_tag_not_found":
            message = f"the key {context['discriminator']} is required"
        case "literal_error" | "union_tag_invalid":
            given = str(context.get("tag", error["input"]))
            choices = re.findall("'(.*?)'", context.get("expected") or context["expected_tags"])
            message = f"'{given}' is not known. {suggest(given, choices)}"
        case "value_error":
            pass
        case _ if error["input"] is None:
            message = "it has no value. Fill it in, or leave the key out if it is optional"
        case _ if isinstance(error["input"], str) and not _LOGIN.search(error["input"]):
            message += f" (found '{error['input']}')"
    return f"{key}: {message}" if key else message


def _key_path(error: ErrorDetails, node: Any) -> str:
    """Return the key's path, such as `plants[0].id`, without pydantic's union member names."""
    path = ""
    for position, step in enumerate(error["loc"], 1):
        if isinstance(node, list) and isinstance(step, int):
            path, node = f"{path}[{step}]", node[step]
        elif isinstance(node, dict) and step in node:
            path, node = f"{path}.{step}", node[step]
        elif error["type"] == "missing" and position == len(error["loc"]):
            path = f"{path}.{step}"
    return path.lstrip(".")
