"""Short Markdown pages with pictures, in which users' text stays text."""

import base64
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from windledger.warehouse.lake.fingerprints import fingerprint

Row = Mapping[str, Any]

_MARKUP = re.compile(r"[\\`*_\[\]<>|&~#!$@:]|(?<=www)\.")


@dataclass(frozen=True)
class Picture:
    """A picture that is drawn only if its page is shown."""

    caption: str
    draw: Callable[[], bytes]


@dataclass(frozen=True)
class Card:
    """One page about one plant."""

    topic: str
    title: str
    parts: Sequence[str | Picture]

    @property
    def digest(self) -> str:
        """Identifies what the page says."""
        return fingerprint([part for part in self.parts if isinstance(part, str)])

    def markdown(self) -> str:
        """Return the page, with its pictures inside it."""
        return "\n\n".join(
            part if isinstance(part, str) else _image(part) for part in self.parts if part
        )


def _image(picture: Picture) -> str:
    png = base64.b64encode(picture.draw()).decode()
    return f"![{escaped(picture.caption)}](data:image/png;base64,{png})"


def escaped(text: str) -> str:
    """Return text on one line, with nothing in it that Markdown would act on."""
    return _MARKUP.sub(r"\\\g<0>", " ".join(text.split()))


def table(rows: Iterable[Row]) -> str:
    """Return rows as a table headed by their keys, with numbers to the right. NULL is blank."""
    if not (rows := list(rows)):
        return ""
    numeric = [any(isinstance(row[name], int | float) for row in rows) for name in rows[0]]
    lines = [
        list(rows[0]),
        ["--:" if right else ":--" for right in numeric],
        *([_cell(value) for value in row.values()] for row in rows),
    ]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def _cell(value: object) -> str:
    match value:
        case None:
            return ""
        case datetime():
            return f"{value:%Y-%m-%d %H:%M}"
        case int():
            return f"{value:,}"
        case float():
            return f"{value:z,.1f}"
    return escaped(str(value))
