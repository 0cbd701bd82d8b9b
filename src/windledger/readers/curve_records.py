"""Read wind speed and power from any one table, for `windledger curve`, which has no config."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from windledger.arrays import FloatArray
from windledger.curves.outliers import find_inliers
from windledger.curves.records import CurveRecords
from windledger.errors import UnreadableFile, UsageError
from windledger.readers.table.reader import open_table
from windledger.schemas.limits import NEGATIVE_MISSING_CODES, POSSIBLE_POWER

_FEWEST_RECORDS = 20  # a judgement: four for each fold of the cross-validation
_LOWEST_PEAK = 0.02  # of rated; a judgement, as a mistaken unit is out by a factor of 1,000


def read_curve_records(
    path: Path,
    wind_column: str,
    power_column: str,
    extras: Mapping[str, str],
    where: str | None,
    rated: float | None,
    cut_out_ms: float,
) -> tuple[CurveRecords, float, list[str]]:
    """Return the rows with a possible wind speed and power, the rated power, and notes for users.

    Wind is in m/s. Power and `rated` are in the column's unit, and `rated` defaults to the 99.9th
    percentile of the inliers. `extras` names the columns of further inputs; `where` is `COL=TEXT`.
    """
    if not path.is_file():
        raise UsageError(f"There is no file {path}.")
    names = [wind_column, power_column, *extras.values()]
    try:
        wind, power, *others = _read_columns(path, names, where)
    except UnreadableFile as error:
        raise UsageError(f"{path}: {error}") from error
    present = np.isfinite(wind) & np.isfinite(power)
    in_range = present & (wind >= 0) & (wind <= cut_out_ms)
    if in_range.sum() < max(_FEWEST_RECORDS, present.sum() / 2):
        raise UsageError(
            f"{path}: only {in_range.sum():,} of {len(wind):,} rows have power and a wind speed "
            f"from 0 to {cut_out_ms:g} m/s. Check --wind and --power."
        )
    near = find_inliers(wind[in_range], power[in_range])
    level = float(np.quantile(power[in_range][near], 0.999))
    if level <= 0:
        raise UsageError(f"{path}: '{power_column}' shows no production. Check --power.")
    if rated is not None and not _LOWEST_PEAK < level / rated < POSSIBLE_POWER[1]:
        raise UsageError(
            f"--rated is {rated:g}, but '{power_column}' reaches {level:g}. Give it in that unit."
        )
    top = rated or level
    used = in_range & (power >= POSSIBLE_POWER[0] * top) & (power <= POSSIBLE_POWER[1] * top)
    dropped = {
        "without a readable wind speed or power": np.sum(~present),
        f"with wind outside 0 to {cut_out_ms:g} m/s": np.sum(present & ~in_range),
        "with impossible power": np.sum(in_range & ~used),
    }
    notes = [f"{used.sum():,} records from {path.name}."]
    notes += [f"Left out {count:,} rows {why}." for why, count in dropped.items() if count]
    if rated is None:
        notes.append(f"Rated power is taken as {level:.5g}; --rated sets it.")
    rows = np.arange(len(wind))
    every = CurveRecords(wind, power, rows, power <= 0, dict(zip(extras, others, strict=True)))
    return every[used], top, notes


def _read_columns(path: Path, names: list[str], where: str | None) -> FloatArray:
    """Return the columns as (column, row), wind speed first. A bad row or cell is NaN."""
    key, equals, wanted = (where or "").partition("=")
    if where is not None and not (key and equals):
        raise UsageError("--where takes a column and its text, as in --where turbine=T01.")
    table, pieces = open_table(path, None, expect=names), []
    for rows in table.rows(numbers=list(dict.fromkeys(names)), texts=[key] if key else []):
        values = np.array([rows.measure(names[0], "speed"), *map(rows.number, names[1:])])
        values[~rows.kept | np.isin(values, NEGATIVE_MISSING_CODES)] = np.nan
        if key:
            is_wanted = np.array([text == wanted for text in rows.text(key).to_pylist()], bool)
            values = values[:, is_wanted]
        pieces.append(values)
    columns: FloatArray = np.hstack(pieces)
    if key and not columns.size:
        raise UsageError(f"{path}: no row has '{wanted}' in column '{key}'.")
    return columns
