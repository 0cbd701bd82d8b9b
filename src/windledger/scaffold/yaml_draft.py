"""A config draft as a tree of keys, and its YAML. PyYAML cannot write the comments it needs."""

import json
import re
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

_PLAIN = re.compile(r"[A-Za-z_][\w./*+-]*( [\w./*+-]+)*", re.ASCII)
_KEYWORDS = frozenset({"null", "true", "false", "yes", "no", "on", "off", "y", "n"})
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\xa0\u2028\u2029\ud800-\udfff\ufeff\ufffe\uffff]")

YamlValue = str | float | bool | Sequence["YamlValue"] | Mapping[str, "YamlValue"] | None


@dataclass(frozen=True)
class YamlKey:
    """One key of the draft. It has a value, or keys of its own, or a list of mappings."""

    name: str
    value: YamlValue = None
    note: str = ""
    check: str = ""
    """What the files could not tell, and the user must confirm. It is marked CHECK."""
    commented: bool = False
    """Written as a comment, for the user to fill in."""
    keys: Sequence["YamlKey"] = ()
    items: Sequence[Sequence["YamlKey"]] = ()


def to_yaml(keys: Sequence[YamlKey]) -> str:
    """Return the draft as the text of a config."""
    return "".join(f"{line}\n" for line in _lines(keys, 0))


def keys_to_check(keys: Sequence[YamlKey], within: str = "") -> Iterator[tuple[str, str]]:
    """Yield each key that the user must confirm, with the reason."""
    for key in keys:
        if key.check:
            yield within + key.name, key.check
        yield from keys_to_check(key.keys, f"{within}{key.name}.")
        for index, item in enumerate(key.items):
            yield from keys_to_check(item, "" if key.name == "plants" else f"{key.name}[{index}].")


def _lines(keys: Sequence[YamlKey], depth: int) -> Iterator[str]:
    indent = "  " * depth
    for key in keys:
        line = f"{indent}{'# ' * key.commented}{_flow(key.name)}: {_flow(key.value)}".rstrip()
        note = " ".join(_UNPRINTABLE.sub(" ", key.note).split())
        if key.check:
            yield from _comment(f"CHECK: {key.check}", indent)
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


def _flow(value: YamlValue) -> str:
    """Return a value in flow style, quoting text that YAML would read as something else."""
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
