"""Draft a `scada` source from sample exports, and collect each turbine's power.

An export is long (a column of turbine ids), wide (columns for each turbine) or one turbine's.
"""

import re
from itertools import product
from pathlib import PurePosixPath

import numpy as np

from windledger.arrays import FloatArray
from windledger.readers.table.cells import without_sentinels
from windledger.readers.table.reader import InputTable
from windledger.readers.table.units import ENERGY_KWH, SHARE_OF_RATED, to_kilowatts
from windledger.scaffold.survey import SampleFiles, SampleSurvey, SourceDraft, is_numeric, unit_key
from windledger.scaffold.turbines import peak_power, turbines_of_files
from windledger.scaffold.vocabulary import (
    ColumnMatch,
    find_column,
    find_signals,
    find_templates,
    words_of,
)
from windledger.scaffold.yaml_draft import YamlKey
from windledger.schemas.config.sources import TURBINE_MARK, TimeColumns
from windledger.schemas.config.units import unit_named
from windledger.timegrid import INTERVALS_PER_HOUR

_ENERGY_WORDS = frozenset({"energy", "energia", "production", "geracao"})


def scada_columns(table: InputTable, file_name: str) -> tuple[dict[str, ColumnMatch], list[str]]:
    """Return the column of each signal, and the turbines' ids if each has columns of its own."""
    numeric = [name for name in table.columns if is_numeric(table, name)]
    found = find_signals(numeric)
    if status := find_signals(table.columns).get("status"):
        found["status"] = status
    if find_column("turbine", table.columns):
        return found, []
    templates = find_templates(numeric)
    wide = {signal: match for signal, match in find_signals(templates).items() if match.is_sure}
    if not wide and len(templates.get(TURBINE_MARK, ())) * 2 > len(numeric):
        # Columns that are bare ids hold the one signal that the file's name tells.
        named = find_signals([re.sub(r"\d+", " ", PurePosixPath(file_name).stem)])
        wide = {next(iter(named), "power"): ColumnMatch(TURBINE_MARK, is_sure=False)}
    leader = wide.get("power") or wide.get("wind_speed") or next(iter(wide.values()), None)
    if leader is None or any(found[s].is_sure for s in ("power", "wind_speed") if s in found):
        return found, []
    ids = templates[leader.column]
    wide = {s: match for s, match in wide.items() if set(templates[match.column]) & set(ids)}
    return {s: match for s, match in found.items() if match.is_sure} | wide, ids


def draft_scada(samples: SampleFiles, timestamp: TimeColumns) -> SourceDraft:
    """Return a `scada` source for tables that `scada_columns` finds signals in."""
    first = samples.tables[0]
    signals, wide_ids = scada_columns(first, samples.names[0])
    id_column = find_column("turbine", first.columns)
    names = {s: _names(first, match, wide_ids) for s, match in signals.items() if s != "status"}
    numbers = list(dict.fromkeys(name for own in names.values() for name in own.values()))
    survey = SampleSurvey(samples, timestamp, numbers, [id_column] if id_column else [])
    keys, file_ids = survey.keys(), [""] * len(samples.tables)
    if not id_column and not wide_ids:
        file_ids, id_key = turbines_of_files(samples, survey)
        keys.append(id_key)
    columns = [
        YamlKey("timestamp", timestamp),
        *([YamlKey("turbine", id_column)] if id_column else []),
    ]
    columns += [_column_key(signal, match) for signal, match in signals.items()]
    columns += [_absent_key(signal) for signal in ("power", "wind_speed") if signal not in signals]
    units = [key for signal in names if (key := _unit(first, survey, signal, names))]
    keys += [YamlKey("columns", keys=columns), *([YamlKey("units", keys=units)] if units else [])]
    unit = next((str(key.value) for key in units if key.name == "power"), "kW")
    turbines = list(survey.texts[id_column]) if id_column else wide_ids or file_ids
    draft = SourceDraft("scada", keys, turbines, is_share_of_rated=unit in SHARE_OF_RATED)
    sentinels, hours = survey.sentinels(), 1 / INTERVALS_PER_HOUR
    for file_id, chunks in zip(file_ids, survey.rows, strict=True):
        for chunk, (wide_id, name) in product(chunks, names.get("power", {}).items()):
            power = without_sentinels(chunk.numbers[name], sentinels)
            power = to_kilowatts(power, unit, np.nan, hours)
            if id_column is None:
                draft.power_kw.append((wide_id or file_id, power))
                continue
            ids = chunk.texts[id_column]
            codes = ids.indices.fill_null(-1).to_numpy()
            listed = enumerate(ids.dictionary.to_pylist())
            draft.power_kw += [(turbine, power[codes == code]) for code, turbine in listed]
    return draft


def _names(table: InputTable, match: ColumnMatch, wide_ids: list[str]) -> dict[str, str]:
    """Return a signal's column for each turbine, or under empty text where there is only one."""
    names = {turbine: match.column.replace(TURBINE_MARK, turbine) for turbine in wide_ids or [""]}
    return {turbine: name for turbine, name in names.items() if name in table.columns}


def _column_key(signal: str, match: ColumnMatch) -> YamlKey:
    check = f"is this the {signal.replace('_', ' ')}? The name is not sure."
    return YamlKey(signal, match.column, check="" if match.is_sure else check)


def _absent_key(signal: str) -> YamlKey:
    check = f"no column was recognized as {signal}. Name it, unless another source has it."
    return YamlKey(signal, "name of the column", check=check, commented=True)


def _unit(
    table: InputTable, survey: SampleSurvey, signal: str, names: dict[str, dict[str, str]]
) -> YamlKey | None:
    columns = list(names[signal].values())
    values = np.concatenate([survey.values(name) for name in columns])
    values = without_sentinels(values, survey.sentinels())
    if signal == "power" and not unit_named(table.stated_unit(columns[0]) or "", "power"):
        return _power_unit(values, columns[0])
    return unit_key(table, signal, columns[0], values)


def _power_unit(values: FloatArray, column: str) -> YamlKey | None:
    """Guess the unit of power from its peak, taking a turbine to have 20 to 30,000 kW."""
    values = values[values > 0]
    if not len(values):
        return None
    peak = peak_power(values)
    scale = 2 if peak > 30_000 else 0 if peak < 20 else 1
    is_energy = bool(_ENERGY_WORDS & {*words_of(column)})
    unit = ("MW", "kW", "W")[scale] + "h" * is_energy
    if 0.95 < peak < 1.05 or 95 < peak < 105:
        share = "fraction" if peak < 2 else "percent"
        check = f"power peaks at {peak:.4g}. Write `{share}` if that is a share of rated power."
        return YamlKey("power", unit, check=check)
    if unit == "kW":
        return None
    per = " in each interval" * (unit in ENERGY_KWH)
    return YamlKey(
        "power", unit, check=f"the values peak at {peak:.4g}, which suggests {unit}{per}."
    )
