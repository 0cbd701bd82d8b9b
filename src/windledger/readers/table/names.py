"""Match the names in a config to the columns and turbine ids of a file."""

import re
import unicodedata
from collections.abc import Collection, Mapping, Sequence
from functools import cached_property, lru_cache
from itertools import pairwise
from statistics import median

from windledger.errors import UnreadableFile
from windledger.schemas.config.base import suggest
from windledger.schemas.config.units import is_unit

_BRACKETED = re.compile(r"(.*\S)\s*[(\[]([^()\[\]]{1,30})[)\]]\s*")
_WHOLE_NUMBER = re.compile(r"0*(\d+?)(?:[.,]0+)?")


def unaccented(text: str) -> str:
    """Return text without its accents."""
    if text.isascii():
        return text
    return "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))


@lru_cache(maxsize=2**16)
def fold(name: str) -> str:
    """Return a name without case, accents, spaces and punctuation. T1_1 stays apart from T11."""
    text = re.sub(r"(?<=\d)[\W_]+(?=\d)", "\0", unaccented(name).casefold())
    return re.sub(r"[^\w%\0]|_", "", text)


def split_unit(name: str) -> tuple[str, str | None]:
    """Return a column's name without the unit in brackets at its end, and that unit."""
    found = _BRACKETED.fullmatch(name[-200:]) if name.endswith((")", "]")) else None
    if found and is_unit(found[2]):
        return name[:-200] + found[1], found[2]
    return name, None


def unnumbered(name: str) -> str:
    """Return a column's name without the running number that some exports append, as in `(12)`."""
    return re.sub(r"(?<=\S) ?\(\d{1,5}\)$", "", name) if name.endswith(")") else name


def match_id(text: str, ids: Collection[str]) -> str | None:
    """Return the one id that the text names, if only case, spacing or leading zeros differ."""
    if text in ids:
        return text
    key = _id_key(text)
    matches = [name for name in ids if _id_key(name) == key]
    return matches[0] if key and len(matches) == 1 else None


def match_turbine(text: str, ids_by_name: Mapping[str, str]) -> str | None:
    """Return the id of the one turbine whose id or alias the text names, as `match_id` compares."""
    if text in ids_by_name:
        return ids_by_name[text]
    key = _id_key(text)
    matches = {owner for name, owner in ids_by_name.items() if _id_key(name) == key}
    return matches.pop() if key and len(matches) == 1 else None


@lru_cache(maxsize=2**12)
def _id_key(text: str) -> str:
    # A spreadsheet turns 007 into 7, and a data frame turns 7 into 7.0.
    if number := _WHOLE_NUMBER.fullmatch(text.strip()):
        return number[1]
    # Accents stay: they are all that tells some ids apart, or shows a wrong code page.
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split())


class Header:
    """Finds columns by name: exactly, else as `fold` compares, else without unit and number."""

    def __init__(self, names: Sequence[str]) -> None:
        self.names = list(names)

    @cached_property
    def _folded(self) -> dict[str, list[int]]:
        return _positions(self.names)

    @cached_property
    def _without_units(self) -> dict[str, list[int]]:
        return _positions([split_unit(unnumbered(name))[0] for name in self.names])

    @cached_property
    def _unnumbered(self) -> dict[str, list[int]]:
        return _positions(list(map(unnumbered, self.names)))

    def matches(self, name: str) -> list[int]:
        """Return the positions of the columns that fit a name best."""
        key = fold(name)
        close = self._folded.get(key, [])
        exact = [index for index in close if self.names[index] == name]
        if exact or close or not key:
            return exact or (close if key else [])
        return self._without_units.get(key) or self._unnumbered.get(key, [])

    def position_after(self, name: str, place: int) -> int:
        """Return the position of a column. Of several of one name, the next after `place`."""
        if len(found := self.matches(name)) < 2:
            return self.position(name)
        # One that is further off than they are from each other belongs to the next group.
        spacing = median(later - earlier for earlier, later in pairwise(found))
        if not (near := [at for at in found if place < at < place + spacing]):
            raise UnreadableFile(f"no column '{name}' follows '{self.names[place]}'")
        return near[0]

    def position(self, name: str) -> int:
        """Return the position of the one column that a name means."""
        found = self.matches(name)
        if len(found) > 1:
            places = " and ".join(f"{index + 1} ('{self.names[index]}')" for index in found[:5])
            raise UnreadableFile(f"'{name}' fits columns {places}. Give them different names.")
        if not found:
            hint = suggest(name, self.names) or f"The first are: {', '.join(self.names[:20])}."
            raise UnreadableFile(f"there is no column '{name}'. {hint[:1000]}")
        return found[0]


def _positions(names: list[str]) -> dict[str, list[int]]:
    positions: dict[str, list[int]] = {}
    for index, name in enumerate(names):
        positions.setdefault(fold(name), []).append(index)
    return positions
