"""The plant's turbines, from the config or an asset table.

Every command calls this, so the table reader is imported only where there is a table.
"""

import logging
import math
import re
from collections import defaultdict
from contextlib import suppress
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING

from pydantic import ValidationError

from windledger.errors import UnreadableFile, UsageError
from windledger.readers.table.names import fold, match_id, match_turbine, split_unit
from windledger.schemas.config.base import suggest
from windledger.schemas.config.plant import Plant, TurbineEntry, TurbineType
from windledger.schemas.config.units import unit_named
from windledger.schemas.fleet import DatedType, Turbine

if TYPE_CHECKING:
    from windledger.readers.table.reader import InputTable

# For each field, the names that its column may have, the most specific first.
_NAMES = {
    "id": "turbine_id wind_turbine_name turbine_name turbine wtg wtg_id wtg_name asset_id "
    "aerogerador turbina title name nome id unit tag",
    "type": "turbine_type turbine_model type model modelo tipo",
    "latitude": "latitude lat",
    "longitude": "longitude lon long lng",
    "elevation_m": "elevation_m elevation ground_elevation altitude_m altitude elevacao cota",
    "mast": "mast mast_id",
    "rated_power_kw": "rated_power_kw rated_power rated_power_mw rated_kw nominal_power rating "
    "capacity_kw capacity_mw capacity potencia_nominal potencia",
    "hub_height_m": "hub_height_m hub_height altura_do_cubo",
    "rotor_diameter_m": "rotor_diameter_m rotor_diameter diameter diametro_do_rotor",
    "aliases": "aliases alias",
    "commissioned": "commissioned commissioned_on",
    "retired": "retired retired_on decommissioned",
    "start": "start valid_from",
}
_ASSETS = ("turbine", "windturbine", "tower", "mast", "metmast", "meter", "substation")
_DAYS = ("commissioned", "retired", "start")
_TEXTS = ("id", "type", "mast", "aliases", *_DAYS)
_OF_THE_TYPE = ("rated_power_kw", "hub_height_m", "rotor_diameter_m")
_ALL_NAMES = [name for names in _NAMES.values() for name in names.split()]

AssetFields = dict[str, str | float]

logger = logging.getLogger(__name__)


def read_turbines(plant: Plant, folder: Path) -> list[Turbine]:
    """Return the plant's turbines, in the order in which they are listed."""
    turbines = _listed(plant, folder)
    owners = {turbine.id: turbine.id for turbine in turbines}
    for turbine in turbines:
        for alias in turbine.aliases:
            if (owner := match_turbine(alias, owners)) not in (None, turbine.id):
                raise UsageError(f"turbines.{turbine.id}.aliases: '{alias}' also names {owner}.")
            owners[alias] = turbine.id
    return turbines


def _listed(plant: Plant, folder: Path) -> list[Turbine]:
    if isinstance(plant.turbines, dict):
        return [
            _turbine(plant, name, entry, plant.turbine_types[entry.type])
            for name, entry in plant.turbines.items()
        ]
    from windledger.readers.table.config_table import as_config_fault

    path = folder / Path(plant.turbines).expanduser()
    with as_config_fault("asset table", path):
        listed: dict[str, dict[date, Turbine]] = defaultdict(dict)
        rows = read_assets(path)
        is_uniform = len({fields.get("type") for _, fields in rows}) == 1
        for line, fields in rows:
            turbine = _from_row(plant, fields, line, is_uniform)
            start = _day(fields, "start", line) or date.min
            if listed[turbine.id].setdefault(start, turbine) != turbine:
                raise UnreadableFile(
                    f"line {line} lists turbine '{turbine.id}' a second time. If its type changed, "
                    "give the first day of the new one in a column 'start'."
                )
        return [_with_later_rows(by_start) for by_start in listed.values()]


def _with_later_rows(by_start: dict[date, Turbine]) -> Turbine:
    """Return a turbine that is listed once for each of its types, by that type's first day."""
    (_, first), *later = sorted(by_start.items())
    for start, row in later:
        first = replace(
            _changed(first, start, row.type_name, row.spec),
            aliases=tuple(dict.fromkeys(first.aliases + row.aliases)),
            commissioned=first.commissioned or row.commissioned,
            retired=row.retired,
        )
    return first


def _day(fields: AssetFields, field: str, line: int) -> date | None:
    """Return a row's date. Tables made for other uses hold anything here, so a fault only warns."""
    text = str(fields.get(field, ""))
    if found := re.fullmatch(r"(\d+)[-/.](\d\d?)[-/.](\d+)([ T]\d.*)?", text):
        a, b, c = map(int, found.groups()[:3])
        readings = {(a, b, c)} if a > 31 else {(c, b, a), (c, a, b)}
        days = []
        for year, month, day in readings:
            with suppress(ValueError, OverflowError):
                days += [date(year, month, day)] if year >= 1000 else []
        if len(days) == 1:
            return days[0]
    if text:
        message = "Asset table, line %d: %s '%s' is not used. Write the date as 2021-03-01."
        logger.warning(message, line, field, text)
    return None


def read_assets(path: Path) -> list[tuple[int, AssetFields]]:
    """Return the line of each turbine in an asset table, and the fields that it fills."""
    from windledger.readers.table.config_table import ConfigTable

    assets = ConfigTable(path, _ALL_NAMES)
    table, places = assets.table, asset_columns(assets.table)
    if "id" not in places:
        raise UnreadableFile(
            f"no column names the turbines. Call one 'turbine_id'; it has {table.columns[:20]}"
        )
    if "type" in places and all(fold(cells[places["type"]]) in _ASSETS for _, cells in assets.rows):
        # The column tells turbines from masts, as in OpenOA's tables.
        at = places.pop("type")
        assets.rows = [row for row in assets.rows if fold(row[1][at]).endswith("turbine")]
    if not assets.rows:
        raise UnreadableFile("it lists no turbine")
    numbers = {field: at for field, at in places.items() if field not in _TEXTS}
    decimal = assets.decimal_mark(list(numbers.values()))
    _check_spelling(table, [cells[places["id"]] for _, cells in assets.rows])
    turbines = []
    for row, (line, cells) in enumerate(assets.rows):
        fields: AssetFields = {
            field: cells[at] for field, at in places.items() if field in _TEXTS and cells[at]
        }
        for field, at in numbers.items():
            value = assets.number(row, at, decimal or ".")
            if decimal is None and abs(value - assets.number(row, at, ",")) > 0:
                raise UnreadableFile(
                    f"line {line}: '{cells[at]}' can be a decimal or have a thousands separator. "
                    "Write it without one, or with another number of decimals."
                )
            if field == "rated_power_kw":
                unit = unit_named(table.stated_unit(table.columns[at]) or "", "power")
                value *= {"MW": 1e3, "W": 1e-3}.get(unit or "kW", 1)
            fields |= {} if math.isnan(value) else {field: value}
        if "id" not in fields:
            raise UnreadableFile(f"line {line} names no turbine")
        turbines.append((line, fields))
    return turbines


def asset_columns(table: "InputTable") -> dict[str, int]:
    """Return the position of each field's column."""
    keys = [fold(re.sub(r"[(\[]m[)\]]$", "", split_unit(name)[0])) for name in table.columns]
    places = {}
    for field, names in _NAMES.items():
        if found := [keys.index(fold(name)) for name in names.split() if fold(name) in keys]:
            table.find(table.columns[found[0]])  # refuses a name that two columns have
            places[field] = found[0]
    return places


def _check_spelling(table: "InputTable", ids: list[str]) -> None:
    """Warn where an id depends on a guessed code page, and refuse one that looks garbled."""
    foreign = [name for name in ids if not name.isascii()]
    if not foreign or table.notes.get("encoding", "utf").startswith("utf"):
        return
    message = f"it is not Unicode, and turbine '{foreign[0]}' is spelled as Western European text"
    if any(re.search(r"[^\0-\x7f]{3}|[^\0-\x7fÀ-ÖØ-öø-ÿºª°\xa0–]", name) for name in foreign):
        raise UnreadableFile(f"{message}, which looks wrong. Save it with the UTF-8 encoding.")
    logger.warning("Asset table %s: %s. If that is wrong, save it as UTF-8.", table.name, message)


def _from_row(plant: Plant, fields: AssetFields, line: int, is_uniform: bool) -> Turbine:
    """Return a row's turbine. `is_uniform` says that all the table's rows name one type."""
    types = plant.turbine_types
    named = str(fields.get("type", ""))
    type_name = match_id(named, types) or next((t for t in types if fold(t) == fold(named)), None)
    # With one type on each side, their names need not agree.
    if type_name is None and (len(types) > 1 or (named and not is_uniform)):
        fault = f"type '{named}' is not in `turbine_types`" if named else "no 'type' is given"
        raise UnreadableFile(f"line {line}: {fault}. {suggest(named, types)}")
    type_name = type_name or next(iter(types))
    spec = types[type_name]
    own = {key: value for key, value in fields.items() if key in _OF_THE_TYPE}
    if not 0.1 < float(own.get("rated_power_kw", spec.rated_power_kw)) / spec.rated_power_kw < 10:
        raise UnreadableFile(
            f"line {line}: a rating of {own['rated_power_kw']:g} kW is far from the "
            f"{spec.rated_power_kw:g} kW of type '{type_name}'. "
            "If it is in MW, call the column 'rated_power (MW)'."
        )
    apart = (*_OF_THE_TYPE, "id", "start")
    place: dict[str, object] = {key: value for key, value in fields.items() if key not in apart}
    place |= {key: _day(fields, key, line) for key in ("commissioned", "retired")}
    place["aliases"] = [n for n in re.split(r"[,;|]", str(fields.get("aliases", ""))) if n.strip()]
    try:
        entry = TurbineEntry.model_validate(place | {"type": type_name})
        spec = TurbineType.model_validate(dict(spec) | own) if own else spec
    except ValidationError as error:
        first = error.errors()[0]
        if not first["loc"]:
            raise UnreadableFile(f"line {line}: {first['ctx']['error']}.") from error
        raise UnreadableFile(
            f"line {line}: {first['loc'][0]} is {first['input']}. {first['msg']}."
        ) from error
    return _turbine(plant, str(fields["id"]), entry, spec)


def _turbine(plant: Plant, name: str, entry: TurbineEntry, spec: TurbineType) -> Turbine:
    elevation = plant.elevation_m if entry.elevation_m is None else entry.elevation_m
    place = entry.latitude, entry.longitude, elevation, entry.mast
    turbine = Turbine(
        name, entry.type, spec, *place, tuple(entry.aliases), entry.commissioned, entry.retired
    )
    for change in sorted(entry.changes, key=lambda change: change.start):
        turbine = _changed(turbine, change.start, change.type, plant.turbine_types[change.type])
    return turbine


def _changed(turbine: Turbine, start: date, type_name: str, spec: TurbineType) -> Turbine:
    """Return a turbine with one more change. It keeps its tower, unless the new type has one."""
    if spec.hub_height_m is None:
        spec = spec.model_copy(update={"hub_height_m": turbine.on(start).spec.hub_height_m})
    return replace(turbine, changes=(*turbine.changes, DatedType(start, type_name, spec)))
