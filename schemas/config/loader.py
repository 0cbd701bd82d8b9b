"""Read windledger.yaml, and turn YAML and validation errors into messages that name the key."""

import codecs
import re
import unicodedata
from collections.abc import Hashable
from pathlib import Path
from typing import Any

import yaml
from pydantic import ValidationError
from pydantic_core import ErrorDetails

from windledger.errors import UsageError
from windledger.schemas.config.base import suggest
from windledger.schemas.config.project import Config

_MAX_BYTES = 16 * 2**20  # far above any real config
_KEPT_TAGS = ("tag:yaml.org,2002:null", "tag:yaml.org,2002:merge")


class _TextLoader(yaml.SafeLoader):
    """Leaves scalars as text, and refuses a key given twice."""

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Hashable, Any]:
        seen = set()
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode) and key.tag not in _KEPT_TAGS:
                if key.value in seen:
                    problem = f"the key '{key.value}' is given twice"
                    raise yaml.MarkedYAMLError(problem=problem, problem_mark=key.start_mark)
                seen.add(key.value)
        return super().construct_mapping(node, deep)


_TextLoader.yaml_implicit_resolvers = {
    first: [(tag, pattern) for tag, pattern in resolvers if tag in _KEPT_TAGS]
    for first, resolvers in yaml.SafeLoader.yaml_implicit_resolvers.items()
}


def load_config(path: Path) -> Config:
    """Return the checked config in a file."""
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
    return parse_config(_decode(raw, path), str(path))


def parse_config(text: str, name: str = "windledger.yaml") -> Config:
    """Return the checked config in YAML text."""
    # Text pasted from a web page has no-break spaces, and macOS splits accents from letters.
    text = unicodedata.normalize("NFC", text).replace("\xa0", " ")
    try:
        document = yaml.load(text, _TextLoader)
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        remedy = " Indent with spaces, not tabs." if "\\t" in str(error.problem) else ""
        raise UsageError(f"{name}{line}: {error.problem}.{remedy}") from error
    except yaml.YAMLError as error:
        raise UsageError(f"{name} is not YAML: {error}") from error
    if not isinstance(document, dict):
        raise UsageError(f"{name} must be a YAML mapping with the key 'plants'.")
    try:
        return Config.model_validate(document)
    except ValidationError as error:
        details = _without_other_forms(error.errors())
        lines = dict.fromkeys(f"{name}: {_describe(each, document)}" for each in details)
        raise UsageError("\n".join(lines)) from error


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
        case _ if isinstance(error["input"], str):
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
