"""Read a manufacturer's power curve: one power column, or one for each air density.

Each curve is audited for what a slip of typing leaves. The thresholds are judgements.
"""

import logging
import re
from pathlib import Path

import numpy as np

from windledger.arrays import FloatArray
from windledger.errors import UnreadableFile
from windledger.readers.formats.layout import cell_kind
from windledger.readers.table.config_table import ConfigTable, as_config_fault
from windledger.readers.table.names import fold, split_unit
from windledger.readers.table.units import to_kilowatts, to_standard
from windledger.schemas.config.plant import TurbineType
from windledger.schemas.config.units import unit_named
from windledger.schemas.limits import POSSIBLE, POSSIBLE_DENSITY_KGM3, POSSIBLE_POWER

Curves = dict[float, tuple[FloatArray, FloatArray]]
_Columns = tuple[int, dict[float | None, int], int | None]

_WIND = re.compile(r"^(v|u|ws|ms|vhub)$|wind|speed|veloc|vento|viento|vitesse")
_POWER = re.compile(r"^(p|pel|[km]?w|p[km]w)$|power|poten|leistung|puissance|output")
_OTHER = re.compile(r"^c[pt]|c[pt]$|coef|thrust|empuxo|rotor|rpm|pitch|noise|sound|std|reactive")
_DENSITY = re.compile(r"(?<![\d.,])[01][.,]\d{1,4}(?![\d.,])")
_DENSITY_NAME = re.compile(r"densi|^rho|dichte")
_WHOLE_DENSITY = re.compile(  # with its point left out, or replaced as in a variable's name
    r"(?i)(?:(?<![a-z])ad|rho|ρ|dens[a-z]*|dichte)[\W_]*(?:([01])[_p]?(\d{1,3})|([6-9]\d\d))(?![\d.,])"
)
_HALF_POWER_MS = (3.0, 14.0)  # turbines reach half of their peak at about 7 to 11 m/s
_NOTCH = 0.04  # of the peak: the deepest dip on the rising flank, or of a single point
_SAG = 0.3  # of the level on both sides: the deepest that a stalled rotor's power sinks
_LOWEST_PEAK = 0.5  # of rated power; a judgement, which leaves room for derated modes

logger = logging.getLogger(__name__)


def read_power_curve(path: Path, spec: TurbineType) -> Curves:
    """Return rising wind speeds in m/s and their power in kW, for each density in kg/m³."""
    with as_config_fault("power curve", path):
        curve = ConfigTable(path)
        names, rows = list(curve.table.columns), curve.rows
        if rows and not rows[0][1][0] and all(map(_density, rows[0][1][1:])):
            names = [names[0], *rows.pop(0)[1][1:]]  # densities in a row of their own
        if len(rows) < 3 or len(names) < 2:
            raise UnreadableFile("it needs columns of wind speed and power, and at least 3 rows")
        wind, powers, density = _find_columns(names, rows)
        places = [wind, *powers.values(), *([] if density is None else [density])]
        decimal = curve.decimal_mark(places)
        # Where 1.234 can be read both ways, only one way can reach the turbine's rating.
        faults = []
        for mark in [decimal] if decimal else [".", ","]:
            try:
                return _curves(curve, (wind, powers, density), mark, spec)
            except UnreadableFile as fault:
                faults.append(fault)
        raise faults[0]


def _find_columns(names: list[str], rows: list[tuple[int, list[str]]]) -> _Columns:
    """Return the positions of wind, of power by density, and of a column of densities."""
    keys = {
        at: fold(split_unit(name)[0])
        for at, name in enumerate(names)
        if any(cell_kind(cells[at]) == "number" for _, cells in rows)
    }
    keys = {at: key for at, key in keys.items() if not _OTHER.search(key)}
    if len(keys) < 2:
        raise UnreadableFile(f"it needs a column of wind speeds and one of power; it has {names}")
    winds = [at for at, key in keys.items() if _WIND.search(key) and not _POWER.search(key)]
    wind = winds[0] if winds else min(keys)
    del keys[wind]
    by_density = [(_density(names[at]), at) for at in keys if _density(names[at])]
    if by_density:
        if len(dict(by_density)) < len(by_density):
            raise UnreadableFile("two columns are for the same air density. Keep one.")
        return wind, dict(by_density), None
    density = next((at for at, key in keys.items() if _DENSITY_NAME.search(key)), None)
    others = [at for at in keys if at != density]
    powers = [at for at in others if _POWER.search(keys[at])] or others
    if len(powers) != 1:
        raise UnreadableFile(
            f"it is not clear which of {[names[at] for at in powers]} is the power. "
            "Keep one and call it 'power', or name each by its air density, such as 1.225."
        )
    return wind, {None: powers[0]}, density


def _density(name: str) -> float | None:
    found = _DENSITY.search(name)
    value = float(found[0].replace(",", ".")) if found else 0
    if not found and (whole := _WHOLE_DENSITY.search(name)):
        value = float(f"{whole[1] or 0}.{whole[2] or whole[3]}")
    return value if POSSIBLE_DENSITY_KGM3[0] <= value <= POSSIBLE_DENSITY_KGM3[1] else None


def _curves(curve: ConfigTable, columns: _Columns, decimal: str, spec: TurbineType) -> Curves:
    def column(at: int) -> FloatArray:
        return np.array([curve.number(row, at, decimal) for row in range(len(curve.rows))])

    table, (wind_at, powers, density_at) = curve.table, columns
    wind = to_standard(column(wind_at), "speed", table.unit_of(table.columns[wind_at], "speed"))
    lines = np.array([line for line, _ in curve.rows])
    curves = {}
    for stated, at in powers.items():
        power = column(at)
        densities = np.full(len(wind), stated or spec.reference_density_kgm3)
        if density_at is not None:
            densities = column(density_at)
        for name, values, (low, high) in (
            ("wind speed", wind, POSSIBLE["wind_speed_ms"]),
            ("air density", densities, POSSIBLE_DENSITY_KGM3),
        ):
            if (bad := ~((values >= low) & (values <= high)) & ~np.isnan(power)).any():
                raise UnreadableFile(f"line {lines[bad][0]}: the {name} is missing or impossible")
        unit = unit_named(table.stated_unit(table.columns[at]) or "", "power")
        power = _in_kilowatts(power, unit, spec.rated_power_kw, table.columns[at])
        for density in np.unique(densities[~np.isnan(power)]):
            own = (densities == density) & ~np.isnan(power)
            curves[float(density)] = _in_order(wind[own], power[own])
            _audit(*curves[float(density)], table.columns[at])
            known = curves[float(density)][0]
            is_empty = (densities == density) & ~own & (wind > known[0]) & (wind < known[-1])
            for speed in np.setdiff1d(wind[is_empty], known):
                message = "Power curve %s: '%s' is empty at %g m/s, and is interpolated there."
                logger.warning(message, table.name, table.columns[at], speed)
    return curves


def _in_kilowatts(power: FloatArray, unit: str | None, rated_kw: float, name: str) -> FloatArray:
    """Convert from the header's unit, and refuse a curve that does not peak near the rating."""
    peak = np.nanmax(np.append(power, 0), keepdims=True)

    def fits(unit: str) -> bool:
        share = to_kilowatts(peak, unit, rated_kw, 1)[0] / rated_kw
        return bool(_LOWEST_PEAK <= share <= POSSIBLE_POWER[1])

    if fits(unit or "kW"):
        return to_kilowatts(power, unit or "kW", rated_kw, 1)
    units = filter(fits, ("kW", "MW", "W", "fraction", "percent"))
    likely = " or ".join(f"'power ({other})'" for other in units)
    remedy = f"If the unit is the cause, call the column {likely}." if likely else ""
    raise UnreadableFile(
        f"'{name}' peaks at {peak[0]:g} {unit or 'kW'}, but the type's `rated_power_kw` is "
        f"{rated_kw:g}. {remedy or 'Is it the curve of another turbine?'}"
    )


def _audit(wind: FloatArray, power: FloatArray, name: str) -> None:
    """Refuse holes, dips and wind in another unit. Power may sink in stall, or fall in storms."""
    peak = power.max()
    before, after = np.maximum.accumulate(power), np.maximum.accumulate(power[::-1])[::-1]
    level = np.minimum(before, after)
    notch = np.pad(np.minimum(power[:-2], power[2:]) - power[1:-1], 1)
    depth = np.where(before < 0.85 * peak, level - power, notch)
    is_hole = (level - power > _SAG * level) & (level > 0.005 * peak)
    if len(dips := np.flatnonzero((depth > _NOTCH * peak) | is_hole)):
        at = dips[0]
        raise UnreadableFile(
            f"'{name}' falls from {power[at - 1]:g} kW at {wind[at - 1]:g} m/s to {power[at]:g} kW "
            f"at {wind[at]:g} m/s, and then rises again. Correct the wrong row, or delete it."
        )
    if power.min() < -_NOTCH * peak:
        raise UnreadableFile(f"'{name}' is {power.min():g} kW at {wind[power.argmin()]:g} m/s")
    rising = slice(int(np.argmax(power >= peak / 2)) + 1)
    half = float(np.interp(peak / 2, before[rising][-2:], wind[rising][-2:]))
    if power[0] < peak / 2 and not _HALF_POWER_MS[0] <= half <= _HALF_POWER_MS[1]:
        raise UnreadableFile(
            f"'{name}' reaches half of its peak at {half:.3g} m/s, which no turbine does. If the "
            "wind is not in m/s, call its column 'wind (knots)', 'wind (mph)' or 'wind (km/h)'."
        )


def _in_order(wind: FloatArray, power: FloatArray) -> tuple[FloatArray, FloatArray]:
    points = np.unique(np.column_stack([wind, power]), axis=0)
    # Tables draw the cut-out as a second point, of no power, at the last wind speed.
    if len(points) > 1 and points[-2, 0] == points[-1, 0] and points[-2, 1] == 0:
        points = np.delete(points, -2, axis=0)
    if len(twice := points[1:, 0][np.diff(points[:, 0]) == 0]):
        raise UnreadableFile(f"it gives two powers at {twice[0]:g} m/s. Keep one curve a column.")
    if len(points) < 3:
        raise UnreadableFile("a curve needs at least 3 points")
    return points[:, 0].copy(), points[:, 1].copy()
