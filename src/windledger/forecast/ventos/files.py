"""Reads the two input files of CEPEL's VENTOS program (its manual, sections 3.1 and 3.2)."""

import codecs
import re
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd

from windledger.errors import UnreadableFile, UsageError

FIELDS = ("u_ms", "v_ms", "speed_ms", "energy_kwh", "nwp_u_ms", "nwp_v_ms", "nwp_speed_ms")
MODELS = ("gp_ckde", "spline_quantile")

_WIDTH = 13  # characters of a column in the manual's fixed format
_MISSING = {"", "nan", "-nan", "na", "n/a", "null"}
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d{1,3})?")
_SETTING = re.compile(r"\s*([+-]?\d{1,9})(?![.,]?\d)")
_SETTINGS = ("the method", "the training hours", "the horizon", "the number of simulations")


@dataclass(frozen=True)
class VentosSettings:
    """The four lines of the general data file."""

    model: str
    training_hours: int
    horizon_hours: int
    simulations: int


def read_settings(path: Path) -> VentosSettings:
    """Read a whole number from the start of each line; what follows it is a remark."""
    lines = _lines(path)
    if len(lines) != len(_SETTINGS):
        raise UsageError(
            f"{path} has {len(lines)} lines, but a settings file has four: {', '.join(_SETTINGS)}. "
            "The data file comes first on the command line."
        )
    values = []
    for position, ((number, line), what) in enumerate(zip(lines, _SETTINGS, strict=True)):
        match = _SETTING.match(line)
        if not match:
            raise UsageError(f"{path}, line {number}: {what} must be a whole number.")
        values.append(value := int(match[1]))
        if position == 0 and value not in (0, 1):
            raise UsageError(
                f"{path}, line {number}: the method must be 0 (Gaussian process and kernel "
                f"density) or 1 (quantile regression), not {value}."
            )
        # Quantile regression simulates nothing.
        if position > 0 and value < 1 and not (position == 3 and values[0] == 1):
            raise UsageError(f"{path}, line {number}: {what} must be at least 1, not {value}.")
    return VentosSettings(MODELS[values[0]], *values[1:])


def read_data(path: Path) -> pd.DataFrame:
    """Return one row for each hour, indexed by its line number; a blank field is NaN."""
    rows = {}
    for number, line in _lines(path):
        cells = next(filter(_is_record, (line.split(), line.split("\t"), _columns(line))), None)
        if cells is None:
            raise UnreadableFile(
                f"{path}, line {number}: expected seven numbers, separated by blanks or in columns "
                f"of {_WIDTH} characters, but found {line.strip()[:100]!r}."
            )
        rows[number] = [_value(cell.strip()) for cell in cells]
    frame = pd.DataFrame(list(rows.values()), index=list(rows), columns=list(FIELDS), dtype=float)
    return frame.where(np.isfinite(frame))


def _lines(path: Path) -> list[tuple[int, str]]:
    """Return the lines that are not empty, with their numbers."""
    try:
        content = path.read_bytes()
    except OSError as error:
        raise UsageError(f"Cannot read {path}: {error.strerror}.") from error
    wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    # Only digits matter, so a remark in another encoding may be garbled. DOS ended files with ^Z.
    text = content.decode("utf-16" if wide else "utf-8-sig", errors="replace").rstrip("\x1a")
    return [(number, line) for number, line in enumerate(text.splitlines(), 1) if line.strip()]


def _columns(line: str) -> list[str]:
    """Cut a line into fixed columns, or return nothing if that would cut a number in two."""
    width = _WIDTH * len(FIELDS)
    padded = line.rstrip().ljust(width)
    cells = [padded[start : start + _WIDTH] for start in range(0, width, _WIDTH)]
    cut = any(a[-1] != " " and b[0] != " " and " " in a and " " in b for a, b in pairwise(cells))
    return [] if cut or "\t" in line or len(padded) > width or len(line) <= _WIDTH else cells


def _is_record(cells: list[str]) -> bool:
    texts = [cell.strip().lower() for cell in cells]
    return len(texts) == len(FIELDS) and all(t in _MISSING or _NUMBER.fullmatch(t) for t in texts)


def _value(text: str) -> float:
    return np.nan if text.lower() in _MISSING else float(text.replace(",", "."))
