"""Tell a meter's export and a budget from other files, and draft a `meter` source."""

import re

import numpy as np

from windledger.readers.budget import budget_columns
from windledger.readers.meter import row_minutes
from windledger.readers.table.months import names_months
from windledger.readers.table.names import unaccented
from windledger.readers.table.reader import InputTable
from windledger.readers.table.units import energy_unit_of
from windledger.scaffold.survey import (
    SampleFiles,
    SampleSurvey,
    SourceDraft,
    best_timestamp,
    cells_of,
    first_rows,
    is_numeric,
    time_columns,
    with_guesses,
)
from windledger.scaffold.vocabulary import words_of
from windledger.scaffold.yaml_draft import YamlKey
from windledger.schemas.config.meter import interval_name
from windledger.schemas.config.sources import TimeColumns
from windledger.timegrid import INTERVAL_S

# English, Portuguese, Spanish, French and German, as the starts of words.
_DELIVERED = r"\b(export|net\b|deliver|inje[ct]|entreg|einspeis|liefer|feed ?in|sold)"
_METER = r"\b(meter|revenue|settlement|poc\b|poi\b|medidor|contador|compteur|za?e?hler|lastgang)"
_ENERGY = r"\b(energ|produ|generat|reading|register|counter|[kmg] ?wh\b)"
_IMPORTED = r"\b(import|consum|bezug|soutir)"
_OTHER = (
    r"\b(reactiv|blind|[km] ?var|price|loss|avail|curtail|budget|forecast|status|id\b|no\b|serial)"
)
_COUNTER = r"\b(counter|reading|register|cumul|index|stand\b|za?e?hlerstand)"


def _says(pattern: str, name: str) -> bool:
    return bool(re.search(pattern, " ".join(words_of(unaccented(name)))))


def is_budget(table: InputTable) -> bool:
    """Tell whether a table has a budget's columns, and says so or has months of no year."""
    places = budget_columns(table)
    if not (places["month"] and places["energy"]):
        return False
    month = table.columns[places["month"][0]]
    is_dated = places["year"] or names_months(table, month) or time_columns(table)
    return not is_dated or any(_says(r"budget|p ?50", n) for n in (table.name, *table.columns))


def _timestamp(table: InputTable) -> TimeColumns | None:
    if time_columns(table):
        return best_timestamp(table)
    return next((name for name in table.columns if names_months(table, name)), None)


def _delivery_columns(table: InputTable) -> list[str]:
    """Return the columns that may hold the energy delivered, the likeliest first."""
    names = [
        name
        for name in dict.fromkeys(table.columns)
        if table.columns.count(name) == 1 and cells_of(table, name) and is_numeric(table, name)
        if not _says(_OTHER, name) and not _says(_IMPORTED, name)
    ]
    found = (
        name for words in (_DELIVERED, _METER, _ENERGY) for name in names if _says(words, name)
    )
    return list(dict.fromkeys(found))


def _minutes(table: InputTable, timestamp: TimeColumns) -> int | None:
    return with_guesses(table.part(table.settings), lambda own: row_minutes(own, timestamp))[0]


def is_meter(table: InputTable) -> bool:
    """Tell whether a table of no turbine and no wind is a meter's, by its words or by its step."""
    if not (names := _delivery_columns(table)) or not (timestamp := _timestamp(table)):
        return False
    if _says(_DELIVERED, names[0]) or any(_says(_METER, n) for n in (table.name, *table.columns)):
        return True
    return (_minutes(table, timestamp) or 0) * 60 > INTERVAL_S


def draft_meter(samples: SampleFiles, name: str) -> SourceDraft:
    """Return a `meter` source for tables that `is_meter` accepts."""
    table = samples.tables[0]
    timestamp, (energy, *others) = _timestamp(table), _delivery_columns(table)
    assert timestamp
    values = first_rows(table, [energy], []).number(energy)
    steps = np.diff(values[~np.isnan(values)])
    moves = steps[steps != 0]
    # Wind rises as often as it falls. A counter falls only when it starts again.
    is_counter = max((moves > 0).mean(), (moves < 0).mean()) > 0.9 if len(moves) >= 12 else None
    doubt = (
        ""
        if is_counter is not None
        else "write `energy_counter` for a running total, else `energy`."
    )
    role = "energy_counter" if is_counter or (doubt and _says(_COUNTER, energy)) else "energy"
    doubt = doubt or (f"'{others[0]}' may be the energy delivered instead." if others else "")
    columns = [YamlKey("timestamp", timestamp), YamlKey(role, energy, check=doubt)]
    imports = [n for n in table.columns if _says(_IMPORTED, n) and not _says(_OTHER, n)]
    if imports and is_numeric(table, imports[0]) and not _says(r"\bnet\b", energy):
        columns.append(YamlKey("imported", imports[0], "it is subtracted"))

    added = "meters of different names are added up. If these are one meter, remove the name."
    keys = [YamlKey("name", name, check=added)] if name != "meter" else []
    if isinstance(timestamp, str) and names_months(table, timestamp):
        check = "write `start` if the counter was read as its month began."
        keys += [YamlKey("counter_read_at", "end", check=check)] if role != "energy" else []
    else:
        keys += SampleSurvey(samples, timestamp, [energy]).keys(has_intervals=role == "energy")
        if role == "energy" and (minutes := _minutes(table, timestamp)):
            keys.append(YamlKey("interval", interval_name(minutes), "a short file may not show it"))
        elif role == "energy":
            keys.append(YamlKey("interval", "day", check="the time of a row.", commented=True))
    keys.append(YamlKey("columns", keys=columns))
    if not energy_unit_of(energy, table.stated_unit(energy)):
        keys.append(YamlKey("units", {role: "kWh"}, check="the header gives no unit."))
    if role == "energy" and np.nansum(values) < 0 and (values < 0).sum() >= 12:
        keys.append(YamlKey("scale", -1, check="delivery seems to be written as negative."))
    return SourceDraft("meter", keys)
