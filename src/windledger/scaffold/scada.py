"""Draft a `scada` source from sample exports, and collect each turbine's power.

An export is long (a column of turbine ids), wide (columns for each turbine) or one turbine's. A
historian's tags are matched as the columns of a wide one are.
"""

import re
from itertools import product
from pathlib import PurePosixPath

import numpy as np

from windledger.arrays import FloatArray
from windledger.readers.table.cells import without_sentinels
from windledger.readers.table.names import unnumbered
from windledger.readers.table.reader import InputTable
from windledger.readers.table.units import ENERGY_KWH, SHARE_OF_RATED, to_kilowatts
from windledger.scaffold.historian import quality_keys, tag_columns
from windledger.scaffold.survey import (
    RowSample,
    SampleFiles,
    SampleSurvey,
    SourceDraft,
    cells_of,
    is_hourly,
    is_numeric,
    separating_column,
    unit_key,
)
from windledger.scaffold.turbines import peak_power, turbines_of_files
from windledger.scaffold.values import COUNTER, SampleValues, is_label
from windledger.scaffold.vocabulary import (
    ColumnMatch,
    find_column,
    find_signals,
    find_tag_templates,
    find_templates,
    words_of,
)
from windledger.scaffold.yaml_draft import YamlKey
from windledger.schemas.config.sources import TURBINE_MARK, TimeColumns
from windledger.schemas.config.units import unit_named
from windledger.timegrid import INTERVALS_PER_HOUR

_ENERGY_WORDS = frozenset(
    {"energy", "energia", "production", "geracao", "energie", "ertrag", "produccion", "produzione"}
)
_POWER_WORDS = frozenset({"power", "pwr", "potencia", "potenza", "leistung", "puissance"})


def scada_columns(
    table: InputTable, file_name: str, id_column: str | None
) -> tuple[dict[str, ColumnMatch], list[str]]:
    """Return the column of each signal, and the turbines' ids if each has columns of its own."""
    plain = [unnumbered(name) for name in table.columns]
    names = plain if len(set(plain)) == len(plain) else table.columns
    numeric = [
        name for name, own in zip(names, table.columns, strict=True) if is_numeric(table, own)
    ]
    return _match_names(numeric, names, file_name, bool(id_column))


def _match_names(
    numeric: list[str], names: list[str], file_name: str, has_ids: bool
) -> tuple[dict[str, ColumnMatch], list[str]]:
    found = find_signals(numeric)
    if status := find_signals(names).get("status"):
        found["status"] = status
    tagged, tag_ids = find_tag_templates(numeric)
    if has_ids or len(tag_ids) == 1:
        for signal, match in tagged.items() if len(tag_ids) == 1 else ():
            if signal not in found or not found[signal].is_sure:
                found[signal] = ColumnMatch(match.column.replace(TURBINE_MARK, tag_ids[0]))
        if not has_ids and all(match.is_sure for match in tagged.values()):
            return found | tagged, tag_ids
        if has_ids or not find_templates(numeric):
            return found, []
    templates = find_templates(numeric)
    likely = find_signals(templates)
    wide = {signal: match for signal, match in likely.items() if match.is_sure}
    if "power" in likely and not ("power" in found and found["power"].is_sure):
        wide = likely | wide
    most = max((len(templates[match.column]) for match in wide.values()), default=1)
    is_tie = len(tag_ids) == most > 1 and tagged.keys() >= wide.keys()
    if len(tag_ids) > most or (is_tie and not any(map(str.isdigit, tag_ids))):
        wide, templates = tagged, {match.column: tag_ids for match in tagged.values()}
    if not wide and len(templates.get(TURBINE_MARK, ())) * 2 > len(numeric):
        # Columns that are bare ids hold the one signal that the file's name tells.
        named = find_signals([re.sub(r"\d+", " ", PurePosixPath(file_name).stem)])
        wide = {next(iter(named), "power"): ColumnMatch(TURBINE_MARK, is_sure=False)}
    leader = wide.get("power") or wide.get("wind_speed") or next(iter(wide.values()), None)
    if leader is None or any(found[s].is_sure for s in ("power", "wind_speed") if s in found):
        return found, []
    ids = templates[leader.column]
    wide = {s: match for s, match in wide.items() if set(templates[match.column]) & set(ids)}
    if all(map(str.isdigit, ids)) and not wide.keys() >= {"power", "wind_speed"}:
        if found.keys() >= {"power", "wind_speed"}:  # numbered sensors of one turbine
            return found, []
        doubt = f"The numbers {', '.join(ids[:3])} are taken for turbines, but may be sensors."
        wide = {signal: ColumnMatch(match.column, False, doubt) for signal, match in wide.items()}
    return {s: match for s, match in found.items() if match.is_sure} | wide, ids


def draft_scada(samples: SampleFiles, timestamp: TimeColumns) -> SourceDraft:
    """Return a `scada` source for tables of signals or of tags."""
    first = samples.tables[0]
    id_column, tagged = find_column("turbine", first.columns), tag_columns(first)
    if tagged and id_column and id_column.casefold() == "unit":  # may hold `kW` and `m/s`
        id_column = id_column if re.search(r"\d", "".join(cells_of(first, id_column))) else None
    id_check = ""
    if not id_column and not tagged and (id_column := separating_column(first, timestamp)):
        id_check = "timestamps repeat, and this column tells their rows apart. Is it the turbine?"
    texts = [id_column] if id_column else []
    if tagged:
        survey = SampleSurvey(samples, timestamp, [tagged["value"]], [*texts, tagged["tag"]])
        known = list(survey.texts[tagged["tag"]])
        signals, wide_ids = _match_names(known, known, samples.names[0], bool(id_column))
        evidence = SampleValues.of_tags(first, tagged["tag"], tagged["value"], id_column)
    else:
        signals, wide_ids = scada_columns(first, samples.names[0], id_column)
        known = [*first.columns, *map(unnumbered, first.columns)]
        evidence = SampleValues.of_columns(first, id_column)
    signals = evidence.review(signals, wide_ids)
    names = {s: _names(known, match, wide_ids) for s, match in signals.items() if s != "status"}
    if not tagged:
        numbers = list(dict.fromkeys(name for own in names.values() for name in own.values()))
        survey = SampleSurvey(samples, timestamp, numbers, texts)
    keys, file_ids = survey.keys(), [""] * len(samples.tables)
    if not id_column and not wide_ids:
        file_ids, id_key = turbines_of_files(samples, survey)
        keys.append(id_key)
    columns = [YamlKey("timestamp", timestamp)]
    columns += [YamlKey("turbine", name, check=id_check) for name in texts]
    mapped = [_column_key(signal, match) for signal, match in signals.items()]
    present = {"power" if signal == COUNTER else signal for signal in signals}
    mapped += [_absent_key(signal) for signal in ("power", "wind_speed") if signal not in present]
    quality, good = quality_keys(
        first,
        {"value": [tagged["value"]]}
        if tagged
        else {s: [*own.values()] for s, own in names.items()},
    )
    columns += [YamlKey(*pair) for pair in tagged.items()] or mapped
    keys += [YamlKey("columns", keys=[*columns, *quality]), *good]
    keys += [YamlKey("tags", keys=mapped)] if tagged else []

    def values(name: str, chunk: RowSample) -> FloatArray:
        own = chunk.numbers[tagged.get("value", name)]
        if tagged:
            own = np.where(is_label(chunk.texts[tagged["tag"]], name), own, np.nan)
        return without_sentinels(own, sentinels)

    sentinels, units = survey.sentinels(), list[YamlKey]()
    for signal, own in names.items():
        column = next(iter(own.values()))
        if signal == COUNTER:
            pooled = np.concatenate([kw for name in own.values() for _, kw in evidence.rises(name)])
        else:
            pooled = np.concatenate(
                [values(n, c) for n in own.values() for t in survey.rows for c in t]
            )
        key = _unit(first, signal, tagged.get("value", column), pooled)
        if signal == "wind_speed" and not first.stated_unit(tagged.get("value", column)):
            key = key or evidence.wind_unit(signals, wide_ids)
        units += [key] if key else []
    keys += [YamlKey("units", keys=units)] if units else []
    unit = next((str(key.value) for key in units if key.name in ("power", COUNTER)), "kW")
    turbines = list(survey.texts[id_column]) if id_column else wide_ids or file_ids
    draft = SourceDraft("scada", keys, turbines, is_share_of_rated=unit in SHARE_OF_RATED)
    if is_hourly(first, timestamp):
        draft.doubt = "the rows are hours apart, and SCADA must be of 10 minutes or finer."
    elif "power" not in present and not id_column and not wide_ids:
        draft.doubt = "there is no power and no turbine. A mast is `met`, with sensors' heights."
    hours = 1 / INTERVALS_PER_HOUR
    for wide_id, name in names.get(COUNTER, {}).items():
        for turbine, rises in evidence.rises(name):
            power = to_kilowatts(rises, unit, np.nan, hours)
            draft.power_kw.append((turbine or wide_id or file_ids[0], power))
    if COUNTER in names:
        check = "write `end` if a row's count includes the interval that starts at its timestamp."
        if not any(key.name == "stamp" and key.value == "end" for key in keys):
            keys.append(YamlKey("counter_read_at", "start", check=check))
    for file_id, chunks in zip(file_ids, survey.rows, strict=True):
        for chunk, (wide_id, name) in product(chunks, names.get("power", {}).items()):
            power = to_kilowatts(values(name, chunk), unit, np.nan, hours)
            if id_column is None:
                draft.power_kw.append((wide_id or file_id, power))
                continue
            ids = chunk.texts[id_column]
            draft.power_kw += [(t, power[is_label(ids, t)]) for t in ids.dictionary.to_pylist()]
    return draft


def _names(known: list[str], match: ColumnMatch, wide_ids: list[str]) -> dict[str, str]:
    """Return a signal's column for each turbine, or under empty text where there is only one."""
    names = {turbine: match.column.replace(TURBINE_MARK, turbine) for turbine in wide_ids or [""]}
    return {turbine: name for turbine, name in names.items() if name in known}


def _column_key(signal: str, match: ColumnMatch) -> YamlKey:
    check = f"is this the {signal.replace('_', ' ')}? {match.doubt or 'The name is not sure.'}"
    return YamlKey(signal, match.column, check="" if match.is_sure else check)


def _absent_key(signal: str) -> YamlKey:
    check = f"no column was recognized as {signal}. Name it, unless another source has it."
    return YamlKey(signal, "name of the column", check=check, commented=True)


def _unit(table: InputTable, signal: str, column: str, values: FloatArray) -> YamlKey | None:
    """Return the key of a signal's unit, if it needs one. A counter's values are its rises."""
    values, stated = values[~np.isnan(values)], unit_named(table.stated_unit(column) or "", "power")
    peak = peak_power(values[values > 0]) if (values > 0).any() else np.nan
    if signal == COUNTER:
        if stated in ENERGY_KWH:
            return YamlKey(signal, stated, "as the header says")
        unit = "Wh" if peak > 5000 else "MWh" if peak < 3 else "kWh"
        return YamlKey(
            signal, unit, check=f"it rises by up to {peak:.4g} in a row, which suggests {unit}."
        )
    if signal == "power" and not stated:
        return _power_unit(values, column)
    if signal == "power" and peak > {"kW": 30_000, "MW": 30}.get(stated or "", np.inf):
        check = f"the header says {stated}, but no turbine makes {peak:,.0f} {stated}."
        return YamlKey(signal, "W" if peak > 30_000 else "kW", check=check)
    return unit_key(table, signal, column, values)


def _power_unit(values: FloatArray, column: str) -> YamlKey | None:
    """Guess the unit of power from its peak, taking a turbine to have 20 to 30,000 kW."""
    values = values[values > 0]
    if not len(values):
        return None
    peak = peak_power(values)
    scale = 2 if peak > 30_000 else 0 if peak < 20 else 1
    words = {*words_of(column)}
    is_energy = bool(_ENERGY_WORDS & words) and not _POWER_WORDS & words  # "Production Power"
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
