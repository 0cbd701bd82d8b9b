"""Sort sample files by what they hold, and decide where each goes in the project."""

import filecmp
from collections.abc import Sequence
from itertools import takewhile
from pathlib import Path

import numpy as np

from windledger.errors import UnreadableFile, UsageError
from windledger.readers.assets import asset_columns
from windledger.readers.formats.archives import parts_of
from windledger.readers.table.reader import InputTable, open_tables
from windledger.readers.weather.files import detect_format
from windledger.scaffold.events import event_columns
from windledger.scaffold.historian import tag_columns
from windledger.scaffold.met import mast_sensors
from windledger.scaffold.meter import is_budget, is_meter
from windledger.scaffold.scada import scada_columns
from windledger.scaffold.survey import SampleFiles, is_irregular, is_numeric, time_columns
from windledger.scaffold.vocabulary import find_column
from windledger.scaffold.weather import is_weather
from windledger.schemas.config.sources import FileSource

SOURCE_KINDS = {
    "scada": "SCADA",
    "met": "met mast",
    "events": "event log",
    "weather": "weather",
    "meter": "meter",
}
KINDS = SOURCE_KINDS | {"assets": "asset table", "curve": "power curve", "budget": "budget"}
"""Each kind of file in the order of the draft, with its name for the user."""


def group_files(samples: Sequence[Path], zone: str | None) -> list[SampleFiles]:
    """Return the samples in groups, one for each source, asset table or power curve."""
    groups: dict[tuple[str, ...], SampleFiles] = {}
    for path in _files_in(samples):
        try:
            found = _tables_of(path)
        except UnreadableFile as error:
            raise UsageError(f"{path}: {error}") from error
        for kind, table in found:
            layout = (kind, *(table.columns if table and kind != "curve" else [path.suffix]))
            layout += (str(path),) if kind in ("assets", "curve", "budget") else ()
            group = groups.setdefault(layout, SampleFiles(kind, zone))
            group.files += [] if path in group.files else [path]
            if table:
                group.tables.append(table)
                is_only_sheet = "sheet" in table.notes and len(found) == 1
                group.names.append(path.name if is_only_sheet else table.name)
    return sorted(groups.values(), key=lambda group: list(KINDS).index(group.kind))


def _tables_of(path: Path) -> list[tuple[str, InputTable | None]]:
    if detect_format(parts_of(path, None)[0]):
        return [("weather", None)]
    tables = open_tables(path, FileSource(path=path.name, sheet="*"))
    kinds = [(_kind_of(table), table) for table in tables]
    # A workbook or an archive of exports often has a page of notes or a list of turbines too.
    timed = [(kind, table) for kind, table in kinds if kind in SOURCE_KINDS]
    if found := timed or [(kind, table) for kind, table in kinds if kind][:1]:
        return [(str(kind), table) for kind, table in found]
    raise UnreadableFile(
        "it has no column of timestamps, and is neither an asset table nor a power curve. "
        "A timestamp needs a calendar date in one column, with the time in it or beside it. "
        f"Its columns are: {', '.join(tables[0].columns[:20])}"
    )


def _kind_of(table: InputTable) -> str | None:
    """Return what a table holds, judged by its columns, or None if that cannot be told."""
    timestamps, fields = time_columns(table), asset_columns(table)
    signals, wide_ids = scada_columns(table, table.name, find_column("turbine", table.columns))
    describes = fields.keys() & {"latitude", "hub_height_m", "rotor_diameter_m"}
    if "id" in fields and describes and "wind_speed" not in signals:
        return "assets"
    if is_budget(table):
        return "budget"
    is_of_turbines = wide_ids or "wind_speed" in signals or find_column("turbine", table.columns)
    if not is_of_turbines and not tag_columns(table) and is_meter(table):
        return "meter"
    if not timestamps:
        if len(table.sample) < 100 and len(table.columns) > 1 and "id" not in fields:
            return "curve" if "wind_speed" in signals or len(table.columns) == 2 else None
        return "assets" if "id" in fields else None
    if tag_columns(table):
        return "scada"
    has_power = "energy_counter" in signals or ("power" in signals and signals["power"].is_sure)
    parts = event_columns(table, timestamps).keys()
    sensors = {column.signal for column in mast_sensors(table).values()}
    if parts & {"code", "message"} and is_irregular(table, timestamps[0]):
        return "events"  # even if it gives the wind and the power at each event
    if not has_power and is_weather(table, timestamps):
        return "weather"
    heights = sorted(int(name) for name in wide_ids if name.isdigit())
    if len(heights) == len(wide_ids) > 1 and heights[0] >= 10 and min(np.diff(heights)) >= 5:
        wide_ids = []  # turbines are numbered one after another
    if "wind_speed" in sensors and not ("power" in signals or wide_ids or "turbine" in parts):
        return "met"
    is_measured = has_power or "wind_speed" in signals
    is_log = parts & {"end", "duration", "code", "message", "limit"} or len(table.columns) < 4
    numbers = sum(is_numeric(table, name) for name in table.columns)
    is_named = any(find_column(role, table.columns) for role in ("end", "code", "message", "limit"))
    is_log = is_log and (is_named or numbers < 2 or "duration" in parts)
    if not is_measured and not wide_ids and is_log and parts - {"start", "turbine"}:
        return "events"
    return "scada"


def _files_in(samples: Sequence[Path]) -> list[Path]:
    files = []
    for sample in samples:
        if not sample.exists():
            raise UsageError(f"There is no file {sample}.")
        inside = sorted(sample.iterdir()) if sample.is_dir() else []
        usable = [p for p in inside if p.is_file() and not p.name.startswith((".", "~$"))]
        files += [p for p in usable if p.suffix != ".yaml"] if sample.is_dir() else [sample]
    if not files:
        raise UsageError(f"{samples[0]} holds no files.")
    return list(dict.fromkeys(path.parent.resolve() / path.name for path in files))


def place_files(groups: Sequence[SampleFiles], folder: Path) -> dict[Path, Path]:
    """Give each group its path in the config, and return the copies to make, by their target."""
    home, copies = folder.resolve(), dict[Path, Path]()
    for at, group in enumerate(groups):
        others = {path for other in groups if other is not group for path in other.files}
        if pattern := _in_place(group, home, others - set(group.files)):
            group.path = pattern
            continue
        number = sum(other.kind == group.kind for other in groups[:at]) + 1
        inbox = Path("inbox", group.kind + f"_{number}" * (number > 1))
        is_source = group.kind in SOURCE_KINDS
        group.path = (inbox / "*").as_posix() if is_source else group.files[0].name
        for sample in group.files:
            target = home / (inbox if is_source else "") / sample.name
            _refuse_overwriting(copies.setdefault(target, sample), sample, target)
    return copies


def _refuse_overwriting(planned: Path, sample: Path, target: Path) -> None:
    if planned != sample:
        raise UsageError(f"{planned} and {sample} have the same name. Rename one.")
    if target.exists() and not filecmp.cmp(sample, target, shallow=False):
        raise UsageError(f"{target} exists and differs from {sample}. Move one away.")


def _in_place(group: SampleFiles, home: Path, others: set[Path]) -> str | None:
    """Return a pattern for files that are in the project already, unless it takes in others."""
    parents = {path.parent for path in group.files}
    parent = parents.pop()
    if parents or not parent.is_relative_to(home):
        return None
    names, place = [path.name for path in group.files], parent.relative_to(home)
    if group.kind not in SOURCE_KINDS or (parent == home and len(names) == 1):
        return (place / names[0]).as_posix()
    suffix = group.files[0].suffix if len({path.suffix for path in group.files}) == 1 else ""
    letters = zip(*(name.removesuffix(suffix) for name in names), strict=False)
    prefix = "".join(same[0] for same in takewhile(lambda found: len(set(found)) == 1, letters))
    for start in ("", prefix.rstrip("0123456789-_"), prefix):
        other_names = [path.name.casefold() for path in others if path.parent == parent]
        is_own = not any(n.startswith(start.casefold()) and n.endswith(suffix) for n in other_names)
        if is_own and (start or parent != home) and not set(start) & set("*?["):
            return (place / f"{start}*{suffix}").as_posix()
    return None
