"""Draft an `events` source from status logs, alarm logs or a grid operator's orders."""

import re
from collections import Counter
from collections.abc import Sequence

from windledger.readers.table.reader import InputTable
from windledger.readers.table.rows import column_names
from windledger.scaffold.survey import (
    SampleFiles,
    SampleSurvey,
    SourceDraft,
    cells_of,
    is_numeric,
)
from windledger.scaffold.turbines import turbines_of_files
from windledger.scaffold.vocabulary import find_column, words_of
from windledger.scaffold.yaml_draft import YamlKey
from windledger.schemas.config.sources import TimeColumns

# The words of a log's labels, in English and Portuguese, that suggest each category.
_CATEGORIES = {
    "maintenance": r"maint|manuten|service|repair",
    "curtailed": r"curtail|derat|constrained|restri[cç]",
    "icing": r"\bic(e|ing)\b|gelo",
    "grid": r"^grid|^rede",
    "fault": r"^fault|^error|^falha|forced outage",
    "stopped": r"^stop|^parad",
    "info": r"^warn|^info|^communication|^aviso",
}
_DETAILS = ("iec_category", "component")
_DURATION_UNITS = {
    "s": r"s|secs?|seconds?|seg|segundos|sek|sekunden",
    "min": r"mins?|minutes?|minutos|minuten",
    "h": r"h|hrs?|hours?|horas|std|stunden|heures",
}
_WHOLE_PLANT = (
    r"(?i)\*|all( (turbines|wtgs?))?|(whole |wind ?)?(plant|farm|park|site)|tod[oa]s|alle"
)


def event_columns(table: InputTable, timestamps: Sequence[TimeColumns]) -> dict[str, TimeColumns]:
    """Return the column of each part of an event."""
    by_name = {column_names(timestamp)[0]: timestamp for timestamp in timestamps}
    end = find_column("end", by_name)
    start = find_column("start", by_name) or next((n for n in by_name if n != end), None)
    found = {"start": by_name[start or str(end)]}
    if start and end:
        found["end"] = by_name[end]
    free = [name for name in table.columns if name not in by_name]
    bare = {_split_duration(name)[0]: name for name in free}
    if duration := bare.get(find_column("duration", bare) or ""):
        free.remove(duration)
        found |= {"duration": duration} if "end" not in found and cells_of(table, duration) else {}
    for role in ("turbine", "code", "message", "label", "limit", *_DETAILS):
        if name := find_column(role, free):
            free.remove(name)
            found[role] = name
    if not found.keys() & {"code", "message", "label", "limit"}:
        wordy = [name for name in free if not is_numeric(table, name)]
        longest = sorted(wordy, key=lambda name: -len("".join(cells_of(table, name))))
        found |= {"message": longest[0]} if longest else {}
    return found


def _split_duration(name: str) -> tuple[str, str | None]:
    """Return a column's name without the unit of time at its end, and that unit."""
    *words, last = words_of(re.sub(r"[()\[\]]", " ", name)) or [""]
    unit = next((u for u, known in _DURATION_UNITS.items() if re.fullmatch(known, last)), None)
    return (" ".join(word for word in words if word != "in"), unit) if unit else (name, None)


def _duration_keys(table: InputTable, name: str) -> list[YamlKey]:
    """Return the unit of durations that are plain numbers."""
    if not is_numeric(table, name):
        return []
    unit = _split_duration(name)[1]
    check = "" if unit else f"is '{name}' in s, min or h? The file does not say."
    return [YamlKey("units", {"duration": unit or "h"}, check=check, commented=not unit)]


def draft_events(
    samples: SampleFiles, timestamps: Sequence[TimeColumns], name: str, turbines: Sequence[str]
) -> SourceDraft:
    """Return an `events` source. `turbines` are those that the SCADA samples showed."""
    columns = event_columns(samples.tables[0], timestamps)
    texts = {r: str(columns[r]) for r in ("turbine", "label", "message", "code") if r in columns}
    ends = [columns["end"]] if "end" in columns else []
    duration = str(columns.get("duration", ""))
    units = _duration_keys(samples.tables[0], duration) if duration else []
    numbers = [duration] if units else []  # which shows their decimal mark
    survey = SampleSurvey(samples, columns["start"], numbers, list(texts.values()), ends)
    seen: dict[str, Counter[str]] = {role: survey.texts[column] for role, column in texts.items()}
    ids, id_keys = list(seen.get("turbine", ())), list[YamlKey]()
    if "turbine" not in columns:
        ids, key = turbines_of_files(samples, survey)
        if "limit" in columns and key.name == "turbine":
            check = "the orders name no turbine, so they are taken for the whole plant."
            ids, key = [], YamlKey("whole_plant", True, check=check)
        elif turbines and key.name == "turbine" and ids[0] not in turbines:
            only = turbines[0] if len(turbines) == 1 else None
            key = YamlKey("turbine", only, check="whose log is this? The file does not say.")
        id_keys = [key]
    elif names := [each for each in ids if re.fullmatch(_WHOLE_PLANT, each)]:
        ids = [each for each in ids if each not in names]
        check = "rows with these in place of a turbine are taken for the whole plant."
        id_keys = [YamlKey("plant_names", names, check=check)]
    keys = [YamlKey("name", name), *survey.keys(has_intervals=False), *id_keys, *units]
    keys.append(
        YamlKey("columns", keys=[YamlKey(role, column) for role, column in columns.items()])
    )
    is_decided = "limit" in columns or ("iec_category" in columns and "label" not in columns)
    return SourceDraft("events", keys + ([] if is_decided else _categories(seen)), ids)


def _categories(seen: dict[str, Counter[str]]) -> list[YamlKey]:
    role = next((role for role in ("label", "message", "code") if seen.get(role)), None)
    if role is None:
        return [YamlKey("default_category", "stopped", check="is every row of this log a stop?")]
    common = "; ".join(f"{text[:50]} ({n})" for text, n in seen[role].most_common(12))
    check = f"rows of no category change no record's state. The commonest {role}s are: {common}."
    proposed: dict[str, list[str]] = {}
    for label in sorted(seen.get("label", ())):
        fitting = (name for name, words in _CATEGORIES.items() if re.search(words, label, re.I))
        if category := next(fitting, None):
            proposed.setdefault(category, []).append(label)
    if not proposed.keys() - {"info"}:
        example = {"stopped": {f"{role}s": ["first", "second"]}}
        return [YamlKey("categories", example, check=check, commented=True)]
    keys = [YamlKey(category, {"labels": labels}) for category, labels in proposed.items()]
    return [
        YamlKey("categories", check=f"these follow the log's own labels, and {check}", keys=keys)
    ]
