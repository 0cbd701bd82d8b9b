"""Read the two input files of CEPEL's VENTOS program (its manual, sections 3.1 and 3.2)."""

import re
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd

from windledger.errors import UnreadableFile, UsageError
from windledger.readers.formats.archives import parts_of, refuse_foreign
from windledger.readers.formats.layout import split_line
from windledger.readers.formats.size_limits import MIB
from windledger.readers.formats.text import TextFile
from windledger.readers.table.cells import DecimalVote, is_missing, parse_number
from windledger.schemas.ventos import VentosSettings

FIELDS = ("u_ms", "v_ms", "speed_ms", "energy_kwh", "nwp_u_ms", "nwp_v_ms", "nwp_speed_ms")
MODELS = ("gp_ckde", "spline_quantile")

_WIDTH = 13  # characters of a column in the manual's fixed format
_SETTING = re.compile(r"\s*([+-]?\d{1,9})(?![.,]?\d)")
_SETTINGS = ("the method", "the training hours", "the horizon", "the number of simulations")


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
        cells = next(filter(_is_record, _divisions(line)), None)
        if cells is None:
            raise UnreadableFile(
                f"{path}, line {number}: expected seven numbers, separated by blanks or in columns "
                f"of {_WIDTH} characters, but found {line.strip()[:100]!r}."
            )
        rows[number] = cells
    decimal = _decimal_mark(path, rows)
    values = [[parse_number(cell, decimal) for cell in cells] for cells in rows.values()]
    frame = pd.DataFrame(values, index=list(rows), columns=list(FIELDS), dtype=float)
    return frame.where(np.isfinite(frame))


def _lines(path: Path) -> list[tuple[int, str]]:
    """Return the lines that are not empty, with their numbers."""
    try:
        path.open("rb").close()
        part = parts_of(path, None)[0] if path.stat().st_size else None
        refuse_foreign(part.start(512) if part else b"")
        blocks = TextFile(part, None, ()).blocks(MIB) if part else ()
        text = b"".join(block.data for block in blocks).decode(errors="replace")
    except OSError as error:
        raise UsageError(f"Cannot read {path}: {error.strerror}.") from error
    except UnreadableFile as error:
        raise UnreadableFile(f"{path}: {error}") from error
    return [(number, line) for number, line in enumerate(text.splitlines(), 1) if line.strip()]


def _divisions(line: str) -> Iterator[list[str]]:
    """Yield the ways to divide a line: by blanks, as a spreadsheet saves it, and by position."""
    yield line.split()
    yield from (split_line(line, separator) for separator in "\t;")
    yield _columns(line)
    if "." in line:  # otherwise its commas may be decimal marks
        yield split_line(line, ",")


def _columns(line: str) -> list[str]:
    """Cut a line into fixed columns, or return nothing if that would cut a number in two."""
    width = _WIDTH * len(FIELDS)
    padded = line.rstrip().ljust(width)
    cells = [padded[start : start + _WIDTH] for start in range(0, width, _WIDTH)]
    cut = any(a[-1] != " " and b[0] != " " and " " in a and " " in b for a, b in pairwise(cells))
    return [] if cut or "\t" in line or len(padded) > width or len(line) <= _WIDTH else cells


def _is_record(cells: list[str]) -> bool:
    numbers = (is_missing(cell) or parse_number(cell, ".") is not None for cell in cells)
    return len(cells) == len(FIELDS) and all(numbers) and not any(" " in c.strip() for c in cells)


def _decimal_mark(path: Path, rows: dict[int, list[str]]) -> str:
    """Return the file's decimal mark. Wind is never in thousands, so its fields always tell."""
    energy = FIELDS.index("energy_kwh")
    winds = [(n, cell) for n, row in rows.items() for at, cell in enumerate(row) if at != energy]
    vote = DecimalVote()
    vote.add(cell.strip() + "0" for _, cell in winds)
    vote.add(row[energy] for row in rows.values())
    decimal, other = ",." if vote.commas > vote.points else ".,"
    doubtful = [(number, cell) for number, cell in winds if other in cell]
    if not vote.mark:
        doubtful += [(number, row[energy]) for number, row in rows.items()]
    for number, cell in doubtful:
        if len({parse_number(cell, mark) for mark in ".,"}) > 1 and not is_missing(cell):
            raise UnreadableFile(
                f"{path}, line {number}: '{cell.strip()}' can be a decimal or have a thousands "
                "separator. Write all numbers with one decimal mark, and no separator."
            )
    return decimal
