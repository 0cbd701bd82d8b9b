"""Draft `met`, `events` and `weather` sources from sample files."""

import re
from collections import Counter
from collections.abc import Sequence

from windledger.readers.table.names import split_unit
from windledger.readers.table.reader import InputTable
from windledger.readers.table.rows import column_names
from windledger.readers.weather.open_meteo import locations_above
from windledger.scaffold.outline import Key, Value
from windledger.scaffold.scada import Drafted, Sample, owners_of, unit_key
from windledger.scaffold.survey import Survey, cells_of, is_numeric
from windledger.scaffold.vocabulary import MastColumn, find_column, mast_column, words_of
from windledger.schemas.config.sources import TimeColumns

_CATEGORIES = {
    "maintenance": r"maint|manuten|service|repair",
    "curtailed": r"curtail|derat|constrained|restri[cç]",
    "icing": r"\bic(e|ing)\b|gelo",
    "grid": r"^grid|^rede",
    "fault": r"^fault|^error|^falha|forced outage",
    "stopped": r"^stop|^parad",
}
_COMPONENT = re.compile(r"(?i)([uv])(?:grd|_?wind|_component_of_wind)?[_ ]?(\d{1,3})\s?m?(_ms)?")
_WIND = ("wind_speed", "wind_direction")
_USUAL_HEIGHT_M = 2.0
_REANALYSIS = Key(
    "reanalysis_as_forecast",
    True,
    "the file has no issue times, so it serves air density but no forecast, unless this is set",
    is_off=True,
)


def mast_sensors(table: InputTable) -> dict[str, MastColumn]:
    """Return the columns of a mast's means and standard deviations. Wind must state its height."""
    found = {name: mast_column(name) for name in table.columns if is_numeric(table, name)}
    return {
        name: column
        for name, column in found.items()
        if column and column.statistic != "extreme"
        if column.signal not in _WIND or (column.height_m or 0) >= 1
    }


def draft_met(sample: Sample, stamp: TimeColumns, mast: str) -> Drafted:
    """Return a `met` source for tables that `mast_sensors` finds wind in."""
    first = sample.tables[0]
    columns = mast_sensors(first)
    means = {name: column for name, column in columns.items() if column.statistic == "mean"}
    spreads = {column.identity: name for name, column in columns.items() if name not in means}
    sensors = []
    for name, column in means.items():
        facts: dict[str, Value] = {"signal": column.signal}
        facts["height_m"] = column.height_m or _USUAL_HEIGHT_M
        if column.signal in _WIND and column.identity in spreads:
            facts["std"] = spreads[column.identity]
        if len(name) > 100:
            facts["column"] = name
        doubt = "" if column.height_m else "the column's name does not give the sensor's height."
        sensors.append(Key(name[:100], facts, doubt=doubt))
    survey = _surveyed(sample, stamp, list(means))
    keys = [Key("mast", mast), *survey.keys(first), Key("columns", {"timestamp": stamp})]
    keys.append(Key("sensors", keys=sensors))
    return Drafted("met", keys + _units(first, survey, {n: c.signal for n, c in means.items()}))


def event_columns(table: InputTable, stamps: Sequence[TimeColumns]) -> dict[str, TimeColumns]:
    """Return the column of each part of an event."""
    by_name = {column_names(stamp)[0]: stamp for stamp in stamps}
    end = find_column("end", by_name)
    start = find_column("start", by_name) or next((n for n in by_name if n != end), None)
    found = {"start": by_name[start or str(end)]}
    if start and end:
        found["end"] = by_name[end]
    free = [name for name in table.columns if name not in by_name]
    for role in ("turbine", "duration", "code", "message", "label", "limit"):
        if name := find_column(role, free):
            free.remove(name)
            is_spelled = role != "duration" or ("end" not in found and not is_numeric(table, name))
            found |= {role: name} if is_spelled else {}
    return found


def draft_events(
    sample: Sample, stamps: Sequence[TimeColumns], name: str, turbines: Sequence[str]
) -> Drafted:
    """Return an `events` source. `turbines` are those that the SCADA samples showed."""
    first = sample.tables[0]
    columns = event_columns(first, stamps)
    texts = {r: str(columns[r]) for r in ("turbine", "label", "message", "code") if r in columns}
    survey = _surveyed(sample, columns["start"], [], list(texts.values()))
    seen: dict[str, Counter[str]] = {
        role: survey.texts.get(column, Counter()) for role, column in texts.items()
    }
    owners, owner_keys = list(seen.get("turbine", ())), list[Key]()
    if "turbine" not in columns:
        owners, key = owners_of(sample, survey)
        if "limit" in columns and key.name == "turbine":
            doubt = "the orders name no turbine, so they are taken for the whole plant."
            owners, key = [], Key("whole_plant", True, doubt=doubt)
        elif turbines and key.name == "turbine" and owners[0] not in turbines:
            only = turbines[0] if len(turbines) == 1 else None
            key = Key("turbine", only, doubt="whose log is this? The file does not say.")
        owner_keys = [key]
    keys = [Key("name", name), *survey.keys(first, has_intervals=False), *owner_keys]
    keys.append(Key("columns", keys=[Key(role, column) for role, column in columns.items()]))
    return Drafted("events", keys + ([] if "limit" in columns else _categories(seen)), owners)


def _categories(seen: dict[str, Counter[str]]) -> list[Key]:
    role = next((role for role in ("label", "message", "code") if seen.get(role)), None)
    if role is None:
        return [Key("default_category", "stopped", doubt="is every row of this log a stop?")]
    common = "; ".join(f"{text[:50]} ({n})" for text, n in seen[role].most_common(12))
    doubt = f"rows of no category change nothing. The commonest {role}s are: {common}."
    proposed: dict[str, list[str]] = {}
    for label in sorted(seen.get("label", ())):
        fitting = (name for name, words in _CATEGORIES.items() if re.search(words, label, re.I))
        if category := next(fitting, None):
            proposed.setdefault(category, []).append(label)
    if not proposed:
        example = {"stopped": {f"{role}s": ["first", "second"]}}
        return [Key("categories", example, doubt=doubt, is_off=True)]
    keys = [Key(category, {"labels": labels}) for category, labels in proposed.items()]
    return [Key("categories", doubt=f"these follow the log's own labels, and {doubt}", keys=keys)]


def wind_components(table: InputTable) -> dict[str, str]:
    """Return the columns of eastward and northward wind, by their keys in a `weather` source."""
    matches = ((name, _COMPONENT.fullmatch(split_unit(name)[0])) for name in table.columns)
    found = {(m[1].lower(), int(m[2])): name for name, m in matches if m}
    return {
        f"{part}_{height}m": name
        for (part, height), name in found.items()
        if height and ("u", height) in found and ("v", height) in found
    }


def is_weather(table: InputTable) -> bool:
    """Tell a table of a weather model from one of measurements."""
    has_run = find_column("issued_at", table.columns) or find_column("valid_at", table.columns)
    return bool(locations_above(table.preamble) or wind_components(table) or has_run)


def draft_weather(sample: Sample, stamps: Sequence[TimeColumns], name: str) -> Drafted:
    """Return a `weather` source for tables that `is_weather` accepts."""
    first = sample.tables[0]
    if locations_above(first.preamble):
        keys = [Key("name", name, "Open-Meteo's files state their columns, units and zone")]
        return Drafted("weather", [*keys, _REANALYSIS])
    by_name = {column_names(stamp)[0]: stamp for stamp in stamps}
    issued, lead = find_column("issued_at", by_name), find_column("lead_hours", first.columns)
    valid = find_column("valid_at", by_name) or next((n for n in by_name if n != issued), None)
    times = {"issued_at": issued, "valid_at": valid}
    columns: dict[str, TimeColumns] = {key: by_name[n] for key, n in times.items() if n}
    columns |= {"lead_hours": lead} if lead and len(columns) < 2 else {}
    variables = _variables(first)
    survey = _surveyed(sample, by_name[str(valid or issued)], list(variables.values()))
    keys = [Key("name", name), *survey.keys(first, has_intervals=False)]
    if point := find_column("point", first.columns):
        columns["point"] = point
        doubt = "which point is the plant's own?"
        keys.append(Key("site", next(iter(cells_of(first, point)), "site"), doubt=doubt))
    keys.append(Key("columns", keys=[Key(*pair) for pair in (columns | variables).items()]))
    signals = {name: re.sub(r"_\d+m$", "", key) for key, name in variables.items()}
    signals = {name: "wind_speed" if s in ("u", "v") else s for name, s in signals.items()}
    keys += _units(first, survey, signals)
    if not issued and not lead:
        return Drafted("weather", [*keys, _REANALYSIS])
    doubt = "how long after its issue time can you have a run? Forecasts use none sooner."
    return Drafted("weather", [*keys, Key("delay_minutes", 0, doubt=doubt)])


def draft_grid(name: str) -> Drafted:
    """Return a `weather` source for GRIB, NetCDF or JSON, which describe themselves."""
    doubt = "a forecast run is available some hours after it starts: 300 minutes for GFS."
    return Drafted("weather", [Key("name", name), Key("delay_minutes", 0, doubt=doubt)])


def _variables(table: InputTable) -> dict[str, str]:
    found, polar = wind_components(table), dict[str, str]()
    for name, column in mast_sensors(table).items():
        if column.statistic != "mean" or name in found.values():
            continue
        if column.signal in _WIND:
            polar.setdefault(f"{column.signal}_{column.height_m:.0f}m", name)
        elif "sea" not in words_of(name):
            found.setdefault(column.signal, name)
    for key in [key for key in polar if key.startswith("wind_speed")]:
        direction = key.replace("speed", "direction")
        if direction in polar and key.replace("wind_speed", "u") not in found:
            found |= {key: polar[key], direction: polar[direction]}
    return found


def _surveyed(
    sample: Sample, stamp: TimeColumns, numbers: Sequence[str], texts: Sequence[str] = ()
) -> Survey:
    survey = Survey(stamp, sample.zone)
    for table in sample.tables:
        survey.read(table, numbers, texts)
    return survey


def _units(table: InputTable, survey: Survey, signals: dict[str, str]) -> list[Key]:
    first_columns = {signal: name for name, signal in reversed(signals.items())}
    keys = (unit_key(table, s, name, survey.values(name)) for s, name in first_columns.items())
    stated = [key for key in keys if key]
    return [Key("units", keys=stated)] if stated else []
