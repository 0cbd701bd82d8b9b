"""A config being drafted: keys with their comments, and how they are written as YAML."""

import json
import re
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

CHECK = "CHECK"

_PLAIN = re.compile(r"[A-Za-z_][\w./*+-]*( [\w./*+-]+)*", re.ASCII)
_KEYWORDS = frozenset({"null", "true", "false", "yes", "no", "on", "off", "y", "n"})
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\xa0\u2028\u2029\ud800-\udfff\ufeff\ufffe\uffff]")

Value = str | float | bool | Sequence["Value"] | Mapping[str, "Value"] | None


@dataclass(frozen=True)
class Key:
    """One key of the draft. It has a value, or keys of its own, or a list of mappings."""

    name: str
    value: Value = None
    note: str = ""
    doubt: str = ""
    """What the files could not tell, and the user must confirm."""
    is_off: bool = False
    """Written as a comment, for the user to fill in."""
    keys: Sequence["Key"] = field(default_factory=tuple)
    items: Sequence[Sequence["Key"]] = field(default_factory=tuple)


def to_yaml(keys: Sequence[Key]) -> str:
    """Return the draft as the text of a config."""
    return "".join(f"{line}\n" for line in _lines(keys, 0))


def doubts(keys: Sequence[Key], within: str = "") -> Iterator[tuple[str, str]]:
    """Yield each key that the user must confirm, with what is in doubt."""
    for key in keys:
        if key.doubt:
            yield within + key.name, key.doubt
        yield from doubts(key.keys, f"{within}{key.name}.")
        for index, item in enumerate(key.items):
            yield from doubts(item, "" if key.name == "plants" else f"{key.name}[{index}].")


def _lines(keys: Sequence[Key], depth: int) -> Iterator[str]:
    indent = "  " * depth
    for key in keys:
        line = f"{indent}{'# ' * key.is_off}{_flow(key.name)}: {_flow(key.value)}".rstrip()
        note = " ".join(_UNPRINTABLE.sub(" ", key.note).split())
        if key.doubt:
            yield from _comment(f"{CHECK}: {key.doubt}", indent)
        if note and len(line) + len(note) > 96:
            yield from _comment(note, indent)
        elif note:
            line += f"  # {note}"
        yield line
        yield from _lines(key.keys, depth + 1)
        for item in key.items:
            lines = list(_lines(item, depth + 2))
            first = next(at for at, text in enumerate(lines) if text.lstrip()[0] != "#")
            lines[first] = f"{indent}  - {lines[first].lstrip()}"
            yield from lines


def _comment(text: str, indent: str) -> list[str]:
    start = f"{indent}# "
    text = _UNPRINTABLE.sub(" ", text)
    return textwrap.wrap(
        text, 100, initial_indent=start, subsequent_indent=start, break_on_hyphens=False
    )


def _flow(value: Value) -> str:
    match value:
        case None:
            return ""
        case bool():
            return str(value).lower()
        case int() | float():
            return f"{value:.10g}"
        case str() if _PLAIN.fullmatch(value) and value.casefold() not in _KEYWORDS:
            return value
        case str():
            quoted = json.dumps(value, ensure_ascii=False)
            return _UNPRINTABLE.sub(lambda found: f"\\u{ord(found[0]):04x}", quoted)
        case Mapping():
            return "{" + ", ".join(f"{_flow(k)}: {_flow(v)}" for k, v in value.items()) + "}"
    return "[" + ", ".join(map(_flow, value)) + "]"
