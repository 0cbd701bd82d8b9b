"""Draft a whole config from sample files: sort them by kind, and describe the plant."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from windledger.errors import UnreadableFile, UsageError
from windledger.readers.assets import asset_columns, read_assets
from windledger.readers.formats.archives import parts_of
from windledger.readers.table.reader import InputTable, open_tables
from windledger.readers.weather.open_meteo import locations_above
from windledger.scaffold import draft_others
from windledger.scaffold.outline import Key
from windledger.scaffold.scada import Drafted, Sample, draft_scada, scada_columns
from windledger.scaffold.survey import time_columns
from windledger.scaffold.turbines import Facts, fleet_keys, turbines_of
from windledger.schemas.config.sources import FileSource

_GRID = re.compile(rb'CDF[\x01\x02\x05]|\x89HDF|.{0,200}GRIB...[\x01\x02]|\W{0,9}\{\s*"', re.DOTALL)
_REFERENCE = "The period that defines healthy. By default, each turbine's first 365 days."
_ORDER = ("scada", "met", "events", "weather", "assets", "curve")


@dataclass
class Group:
    """Sample files of one kind and one layout."""

    kind: str
    files: list[Path] = field(default_factory=list)
    tables: list[InputTable] = field(default_factory=list)
    names: list[str] = field(default_factory=list)
    """The name of the file, member or sheet that each table is in."""
    path: str = ""
    """How the config names the files."""


def sort_files(files: Sequence[Path]) -> list[Group]:
    """Return the files in groups, one for each source, asset table or power curve."""
    groups: dict[tuple[str, ...], Group] = {}
    for path in files:
        try:
            found = _tables_of(path)
        except UnreadableFile as error:
            raise UsageError(f"{path}: {error}") from error
        for kind, table in found:
            layout = (kind, *(table.columns if table and kind != "curve" else [path.suffix]))
            layout += (str(path),) if kind in ("assets", "curve") else ()
            group = groups.setdefault(layout, Group(kind))
            group.files += [] if path in group.files else [path]
            if table:
                group.tables.append(table)
                is_only_sheet = "sheet" in table.notes and len(found) == 1
                group.names.append(path.name if is_only_sheet else table.name)
    return sorted(groups.values(), key=lambda group: _ORDER.index(group.kind))


def _tables_of(path: Path) -> list[tuple[str, InputTable | None]]:
    if _GRID.match(parts_of(path, None)[0].start(512)):
        return [("weather", None)]
    tables = open_tables(path, FileSource(path=path.name, sheet="*"))
    kinds = [(_kind_of(table), table) for table in tables]
    # A workbook or an archive of exports often has a page of notes or a list of turbines too.
    timed = [(kind, table) for kind, table in kinds if kind in _ORDER[:4]]
    if found := timed or [(kind, table) for kind, table in kinds if kind][:1]:
        return [(str(kind), table) for kind, table in found]
    raise UnreadableFile(
        "it has no column of stamps, and is neither an asset table nor a power curve. "
        f"Its columns are: {', '.join(tables[0].columns[:20])}"
    )


def _kind_of(table: InputTable) -> str | None:
    stamps, fields = time_columns(table), asset_columns(table)
    signals, wide_ids = scada_columns(table, table.name)
    describes = fields.keys() & {"latitude", "hub_height_m", "rotor_diameter_m"}
    if "id" in fields and describes and "wind_speed" not in signals:
        return "assets"
    if not stamps:
        if len(table.sample) < 100 and len(table.columns) > 1 and "id" not in fields:
            return "curve" if "wind_speed" in signals or len(table.columns) == 2 else None
        return "assets" if "id" in fields else None
    has_power = "power" in signals and signals["power"].is_sure
    parts = draft_others.event_columns(table, stamps).keys()
    sensors = {column.signal for column in draft_others.mast_sensors(table).values()}
    if not has_power and draft_others.is_weather(table):
        return "weather"
    if "wind_speed" in sensors and not ("power" in signals or wide_ids or "turbine" in parts):
        return "met"
    is_measured = has_power or "wind_speed" in signals
    is_log = parts & {"end", "duration", "code", "message", "limit"} or len(table.columns) < 4
    if not is_measured and not wide_ids and is_log and parts - {"start", "turbine"}:
        return "events"
    return "scada"


def draft_config(plant_id: str, groups: Sequence[Group], zone: str | None) -> list[Key]:
    """Return the keys of a config with one plant. Each group must have its `path`."""
    sources, drafts = list[list[Key]](), list[Drafted]()
    for group in (group for group in groups if group.kind in _ORDER[:4]):
        number = sum(drafted.kind == group.kind for drafted in drafts) + 1
        known = turbines_of(drafts, "scada")
        try:
            drafts.append(_draft(group, zone, f"_{number}" * (number > 1), known))
        except UnreadableFile as error:
            raise UsageError(f"{group.files[0]}: {error}") from error
        head = [Key("kind", group.kind), Key("path", group.path), *_choice_of_tables(group)]
        sources.append([*head, *drafts[-1].keys])
    if not sources:
        raise UsageError("None of the files has stamps. Give at least one export of SCADA data.")
    assets = next((group for group in groups if group.kind == "assets"), None)
    facts = _asset_facts(assets)
    curves = {group.path: group.files[0] for group in groups if group.kind == "curve"}
    doubt = "the zone of the plant's days and months, such as Europe/Lisbon."
    plant = [
        Key("id", plant_id),
        Key("timezone", zone or "UTC", doubt="" if zone else doubt),
        *_position(groups, facts),
        *fleet_keys(drafts, facts, assets.path if assets else None, curves),
        Key("reference", {"start": "2024-01-01", "end": "2024-12-31"}, _REFERENCE, is_off=True),
        Key("sources", items=sources),
    ]
    return [Key("plants", items=[plant])]


def _draft(group: Group, zone: str | None, suffix: str, turbines: Sequence[str]) -> Drafted:
    if not group.tables:
        return draft_others.draft_grid(f"weather{suffix}")
    sample, stamps = Sample(group.tables, group.names, zone), time_columns(group.tables[0])
    by_kind: dict[str, Callable[[], Drafted]] = {
        "scada": lambda: draft_scada(sample, stamps[0]),
        "met": lambda: draft_others.draft_met(sample, stamps[0], f"mast{suffix}"),
        "events": lambda: draft_others.draft_events(sample, stamps, f"events{suffix}", turbines),
        "weather": lambda: draft_others.draft_weather(sample, stamps, f"weather{suffix}"),
    }
    return by_kind[group.kind]()


def _choice_of_tables(group: Group) -> list[Key]:
    """Return the key that picks this group's sheets or members, where a file has several."""
    notes = group.tables[0].notes if group.tables else {}
    names = sorted({table.name for table in group.tables})
    if "sheet" in notes and len(group.tables) > len(group.files):
        return [Key("sheet", "*", "every sheet that has the columns")]
    if notes.get("packing") == "zip" and len(parts_of(group.files[0], None)) > 1:
        start = re.match(r"[^\d*?\[]*", Path(names[0]).name)
        if start and start[0] and all(Path(name).name.startswith(start[0]) for name in names):
            return [Key("member", f"{start[0]}*")]
    return []


def _asset_facts(assets: Group | None) -> list[Facts]:
    try:
        return [facts for _, facts in read_assets(assets.files[0])] if assets else []
    except UnreadableFile as error:
        raise UsageError(f"{assets and assets.files[0]}: {error}") from error


def _position(groups: Sequence[Group], facts: Sequence[Facts]) -> list[Key]:
    tables = [table for group in groups for table in group.tables[:1]]
    places = [place for table in tables for place in locations_above(table.preamble).values()]
    needs_place = any(not group.tables for group in groups)
    keys = []
    for key, example, use in (
        ("latitude", 48.45, "gridded and downloaded weather need the position"),
        ("longitude", 5.59, "west is negative"),
        ("elevation_m", 400, "gives air density where no pressure is measured"),
    ):
        if known := [float(turbine[key]) for turbine in facts if key in turbine]:
            keys.append(Key(key, round(float(np.median(known)), 4), "from the asset table"))
        elif places and key != "elevation_m":
            keys.append(Key(key, getattr(places[0], key), "from the weather file"))
        else:
            doubt = "a weather grid cannot be read without the plant's position."
            doubt *= needs_place and key == "latitude"
            keys.append(Key(key, example, use, doubt, is_off=True))
    return keys
