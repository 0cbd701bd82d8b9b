"""Draft a `scada` source from sample exports, and learn the turbines and their rating."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import product
from pathlib import PurePosixPath

import numpy as np

from windledger.arrays import FloatArray
from windledger.readers.formats.layout import TURBINE_LABEL, stated_fact
from windledger.readers.scada import SIGNALS
from windledger.readers.table.numbers import without_sentinels
from windledger.readers.table.reader import InputTable
from windledger.readers.table.units import ENERGY_KWH, SHARE_OF_RATED, likely_unit, to_kilowatts
from windledger.scaffold.draft_owners import file_owners
from windledger.scaffold.outline import Key
from windledger.scaffold.survey import Excerpt, Survey, is_numeric
from windledger.scaffold.vocabulary import (
    Match,
    find_column,
    find_signals,
    find_templates,
    words_of,
)
from windledger.schemas.config.sources import TURBINE_MARK, TimeColumns
from windledger.schemas.config.units import unit_named, units_of

_ENERGY_WORDS = frozenset({"energy", "energia", "production", "geracao"})


@dataclass(frozen=True)
class Sample:
    """Tables that share their columns."""

    tables: Sequence[InputTable]
    file_names: Sequence[str]
    """The name of the file, or of the archive's member, that each table is in."""
    zone: str | None


@dataclass
class Drafted:
    """A source's keys, and what it tells about the plant."""

    kind: str
    keys: list[Key]
    turbines: list[str] = field(default_factory=list)
    power_kw: list[tuple[str, FloatArray]] = field(default_factory=list)
    """Samples of power, each with its turbine."""
    is_share_of_rated: bool = False


def scada_columns(table: InputTable, file_name: str) -> tuple[dict[str, Match], list[str]]:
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
        wide = {next(iter(named), "power"): Match(TURBINE_MARK, is_sure=False)}
    leader = wide.get("power") or wide.get("wind_speed") or next(iter(wide.values()), None)
    if leader is None or any(found[s].is_sure for s in ("power", "wind_speed") if s in found):
        return found, []
    ids = templates[leader.column]
    wide = {s: match for s, match in wide.items() if set(templates[match.column]) & set(ids)}
    return {s: match for s, match in found.items() if match.is_sure} | wide, ids


def draft_scada(sample: Sample, stamp: TimeColumns) -> Drafted:
    """Return a `scada` source for tables that `scada_columns` finds signals in."""
    first = sample.tables[0]
    signals, wide_ids = scada_columns(first, sample.file_names[0])
    id_column = find_column("turbine", first.columns)
    names = {s: _names(first, match, wide_ids) for s, match in signals.items() if s != "status"}
    numbers = list(dict.fromkeys(name for own in names.values() for name in own.values()))
    survey = Survey(stamp, sample.zone)
    excerpts = [survey.read(t, numbers, [id_column] if id_column else []) for t in sample.tables]
    keys, owners = survey.keys(first), [""] * len(excerpts)
    if not id_column and not wide_ids:
        owners, owner_key = owners_of(sample, survey)
        keys.append(owner_key)
    columns = [Key("timestamp", stamp), *([Key("turbine", id_column)] if id_column else [])]
    columns += [_column_key(signal, match) for signal, match in signals.items()]
    columns += [_absent_key(signal) for signal in ("power", "wind_speed") if signal not in signals]
    units = [key for signal in names if (key := _unit(first, survey, signal, names))]
    keys += [Key("columns", keys=columns), *([Key("units", keys=units)] if units else [])]
    unit = next((str(key.value) for key in units if key.name == "power"), "kW")
    turbines = list(survey.texts.get(id_column, ())) if id_column else wide_ids or owners
    drafted = Drafted("scada", keys, turbines, is_share_of_rated=unit in SHARE_OF_RATED)
    sentinels = survey.sentinels()
    for owner, own in zip(owners, excerpts, strict=True):
        for excerpt, (turbine, name) in product(own, names.get("power", {}).items()):
            for listed, values in _by_turbine(excerpt, name, id_column):
                power = to_kilowatts(without_sentinels(values, sentinels), unit, np.nan, 1 / 6)
                drafted.power_kw.append((listed or turbine or owner, power))
    return drafted


def _names(table: InputTable, match: Match, wide_ids: list[str]) -> dict[str, str]:
    """Return a signal's column for each turbine, or under empty text where there is only one."""
    names = {turbine: match.column.replace(TURBINE_MARK, turbine) for turbine in wide_ids or [""]}
    return {turbine: name for turbine, name in names.items() if name in table.columns}


def _by_turbine(
    excerpt: Excerpt, name: str, id_column: str | None
) -> list[tuple[str | None, FloatArray]]:
    values = excerpt.numbers[name]
    if id_column is None:
        return [(None, values)]
    ids = excerpt.texts[id_column]
    codes = ids.indices.fill_null(-1).to_numpy()
    return [(text, values[codes == code]) for code, text in enumerate(ids.dictionary.to_pylist())]


def _column_key(signal: str, match: Match) -> Key:
    doubt = (
        "" if match.is_sure else f"is this the {signal.replace('_', ' ')}? The name is not sure."
    )
    return Key(signal, match.column, doubt=doubt)


def _absent_key(signal: str) -> Key:
    doubt = f"no column was recognized as {signal}. Name it, unless another source has it."
    return Key(signal, "name of the column", doubt=doubt, is_off=True)


def _unit(
    table: InputTable, survey: Survey, signal: str, names: dict[str, dict[str, str]]
) -> Key | None:
    columns = list(names[signal].values())
    values = np.concatenate([survey.values(name) for name in columns])
    values = without_sentinels(values, survey.sentinels())
    if signal == "power" and not unit_named(table.stated_unit(columns[0]) or "", "power"):
        return _power_unit(values, columns[0])
    return unit_key(table, signal, columns[0], values)


def unit_key(table: InputTable, signal: str, column: str, values: FloatArray) -> Key | None:
    """Return the key that states a column's unit, unless that is the standard one."""
    quantity = SIGNALS[signal][1]
    unit = table.unit_of(column, quantity)
    likely = likely_unit(values, quantity, unit)
    if likely != unit:
        return Key(signal, likely, f"the values are impossible in {unit}")
    return None if unit == units_of(quantity)[0] else Key(signal, unit, "as the header says")


def _power_unit(values: FloatArray, column: str) -> Key | None:
    values = values[values > 0]
    if not len(values):
        return None
    peak = float(np.quantile(values, 0.995))
    scale = 2 if peak > 30_000 else 0 if peak < 20 else 1
    is_energy = bool(_ENERGY_WORDS & {*words_of(column)})
    unit = ("MW", "kW", "W")[scale] + "h" * is_energy
    if 0.95 < peak < 1.05 or 95 < peak < 105:
        share = "fraction" if peak < 2 else "percent"
        doubt = f"power peaks at {peak:.4g}. Write `{share}` if that is a share of rated power."
        return Key("power", unit, doubt=doubt)
    if unit == "kW":
        return None
    per = " in each interval" * (unit in ENERGY_KWH)
    return Key("power", unit, doubt=f"the values peak at {peak:.4g}, which suggests {unit}{per}.")


def owners_of(sample: Sample, survey: Survey) -> tuple[list[str], Key]:
    """Return the turbine of each table that has no column for it, and the key that says so."""
    stated = stated_fact(sample.tables[0].preamble, TURBINE_LABEL)
    return file_owners(sample.file_names, survey.spans, stated)
