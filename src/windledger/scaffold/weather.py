"""Draft a `weather` source from a vendor's table, a file of Open-Meteo, or a grid."""

import re
from collections.abc import Sequence
from dataclasses import replace

from windledger.readers.table.names import split_unit
from windledger.readers.table.reader import InputTable
from windledger.readers.table.rows import column_names
from windledger.readers.weather.open_meteo import csv_locations
from windledger.readers.weather.places import position_columns
from windledger.scaffold.met import WIND_SIGNALS, mast_sensors
from windledger.scaffold.survey import SampleFiles, SampleSurvey, SourceDraft, cells_of, is_hourly
from windledger.scaffold.vocabulary import find_column, find_signals, words_of
from windledger.scaffold.yaml_draft import YamlKey
from windledger.schemas.config.sources import TimeColumns

_COMPONENT = re.compile(r"(?i)([uv])(?:grd|_?wind|_component_of_wind)?[_ ]?(\d{1,3})\s?m?(_ms)?")
_REANALYSIS = YamlKey(
    "reanalysis_as_forecast",
    True,
    "the file has no issue times, so it serves air density but no forecast, unless this is set",
    commented=True,
)


def _component_columns(table: InputTable) -> dict[str, str]:
    """Return the columns of eastward and northward wind, by their keys in a `weather` source."""
    matches = ((name, _COMPONENT.fullmatch(split_unit(name)[0])) for name in table.columns)
    found = {(m[1].lower(), int(m[2])): name for name, m in matches if m}
    return {
        f"{part}_{height}m": name
        for (part, height), name in found.items()
        if height and ("u", height) in found and ("v", height) in found
    }


def is_weather(table: InputTable, timestamps: Sequence[TimeColumns]) -> bool:
    """Tell a table of a weather model from one of measurements."""
    has_run = find_column("issued_at", table.columns) or find_column("valid_at", table.columns)
    has_wind = any(column.signal == "wind_speed" for column in mast_sensors(table).values())
    has_wind |= "wind_speed" in find_signals(table.columns)
    has_run = has_run or find_column("lead_hours", table.columns) if has_wind else has_run
    is_modelled = (
        has_wind
        and not find_column("turbine", table.columns)
        and (
            position_columns(table)
            or _run_column(table, timestamps)
            or is_hourly(table, timestamps[0])
        )
    )
    return bool(
        csv_locations(table.preamble) or _component_columns(table) or has_run or is_modelled
    )


def _run_column(table: InputTable, timestamps: Sequence[TimeColumns]) -> str | None:
    """Return the column of timestamps that stays the same while another moves on."""
    names = [name for name in timestamps if isinstance(name, str) and cells_of(table, name)]
    counts = {name: len(set(cells_of(table, name))) for name in names}
    names = [name for name in names if ":" in cells_of(table, name)[0]]
    return next((name for name in names if counts[name] * 3 <= max(counts.values())), None)


def draft_weather(
    samples: SampleFiles, timestamps: Sequence[TimeColumns], name: str
) -> SourceDraft:
    """Return a `weather` source for tables that `is_weather` accepts."""
    first = samples.tables[0]
    if csv_locations(first.preamble):
        keys = [YamlKey("name", name, "Open-Meteo's files state their columns, units and zone")]
        return SourceDraft("weather", [*keys, _REANALYSIS])
    by_name = {column_names(timestamp)[0]: timestamp for timestamp in timestamps}
    issued, lead = find_column("issued_at", by_name), find_column("lead_hours", first.columns)
    issued = issued or _run_column(first, timestamps)
    valid = find_column("valid_at", by_name) or next((n for n in by_name if n != issued), None)
    times = {"issued_at": issued, "valid_at": valid}
    columns: dict[str, TimeColumns] = {key: by_name[n] for key, n in times.items() if n}
    columns |= {"lead_hours": lead} if lead and len(columns) < 2 else {}
    variables, check = _variables(first), ""
    if not any(key.startswith(("u_", "wind_speed")) for key in variables):
        winds = {s: m.column for s, m in find_signals(first.columns).items() if s in WIND_SIGNALS}
        variables |= {f"{s}_100m": n for s, n in winds.items() if len(winds) == 2}
        check = "wind needs a speed and a direction, and their height, which is taken as 100 m."
    survey = SampleSurvey(samples, by_name[str(valid or issued)], list(variables.values()))
    keys = [YamlKey("name", name), *survey.keys(has_intervals=False)]
    if point := find_column("point", first.columns):
        columns["point"] = point
        which = "which point is the plant's own?"
        keys.append(YamlKey("site", next(iter(cells_of(first, point)), "site"), check=which))
    keys.append(
        YamlKey(
            "columns", check=check, keys=[YamlKey(*pair) for pair in (columns | variables).items()]
        )
    )
    signals = {name: re.sub(r"_\d+m$", "", key) for key, name in variables.items()}
    signals = {name: "wind_speed" if s in ("u", "v") else s for name, s in signals.items()}
    keys += survey.units(signals)
    if not issued and not lead:
        return SourceDraft("weather", [*keys, _REANALYSIS])
    check = "how long after its issue time can you have a run? Forecasts use none sooner."
    return SourceDraft("weather", [*keys, YamlKey("delay_minutes", 0, check=check)])


def draft_grid(name: str) -> SourceDraft:
    """Return a `weather` source for GRIB, NetCDF or JSON, which describe themselves."""
    check = "a forecast run is available some hours after it starts: 300 minutes for GFS."
    note = "a reanalysis such as ERA5 serves air density but no forecast, unless this is set"
    keys = [YamlKey("name", name), YamlKey("delay_minutes", 0, check=check)]
    return SourceDraft("weather", [*keys, replace(_REANALYSIS, note=note)])


def _variables(table: InputTable) -> dict[str, str]:
    found, polar = _component_columns(table), dict[str, str]()
    for name, column in mast_sensors(table).items():
        if column.statistic != "mean" or name in found.values():
            continue
        if column.signal in WIND_SIGNALS:
            polar.setdefault(f"{column.signal}_{column.height_m:.0f}m", name)
        elif "sea" not in words_of(name):
            found.setdefault(column.signal, name)
    for key in [key for key in polar if key.startswith("wind_speed")]:
        direction = key.replace("speed", "direction")
        if direction in polar and key.replace("wind_speed", "u") not in found:
            found |= {key: polar[key], direction: polar[direction]}
    return found
